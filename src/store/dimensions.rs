//! Names for the axes of datasets, as HDF5's dimension scales, which netCDF and so xarray read.

#![allow(unsafe_code)]

use std::ffi::CStr;

use hdf5::types::VarLenArray;
use hdf5::{Dataset, Group, ObjectReference1};
use hdf5_sys::h5a::{H5Aclose, H5Acreate2, H5Awrite};
use hdf5_sys::h5p::H5P_DEFAULT;
use hdf5_sys::h5t::{H5T_C_S1, H5Tclose, H5Tcopy, H5Tset_size};

/// By these words netCDF knows a dimension that has no coordinates.
const BARE: &CStr = c"This is a netCDF dimension but not a netCDF variable.";

/// The standard wants strings that end in a zero byte, which the `hdf5` crate cannot write.
fn set_text(dataset: &Dataset, name: &CStr, text: &CStr) -> hdf5::Result<()> {
    let space = hdf5::Dataspace::try_new(())?;
    // SAFETY: the identifiers are live or invalid, which the library checks, and `sync` holds its lock. The type is as
    // long as the text with its zero.
    let status = hdf5::sync::sync(|| unsafe {
        let kind = H5Tcopy(*H5T_C_S1);
        H5Tset_size(kind, text.count_bytes() + 1);
        let attribute = H5Acreate2(dataset.id(), name.as_ptr(), kind, space.id(), H5P_DEFAULT, H5P_DEFAULT);
        H5Awrite(attribute, kind, text.as_ptr().cast()).min(H5Aclose(attribute)).min(H5Tclose(kind))
    });
    if status < 0 { Err("cannot name a dimension".into()) } else { Ok(()) }
}

/// Names the axes of a dataset in a group. A dataset there of an axis's name gives its coordinates.
pub fn name(group: &Group, dataset: &str, dimensions: &[&str]) -> hdf5::Result<()> {
    let (dataset, mut references) = (group.dataset(dataset)?, Vec::new());
    for (&dimension, length) in dimensions.iter().zip(dataset.shape()) {
        let is_bare = !group.link_exists(dimension);
        // One that is never written takes no room.
        let scale = if is_bare {
            group.new_dataset::<f32>().shape([length]).create(dimension)
        } else {
            group.dataset(dimension)
        }?;
        if scale.attr("CLASS").is_err() {
            let own_name = std::ffi::CString::new(dimension).unwrap_or_default();
            set_text(&scale, c"CLASS", c"DIMENSION_SCALE")?;
            set_text(&scale, c"NAME", if is_bare { BARE } else { &own_name })?;
        }
        references.push(VarLenArray::from_slice(&[group.reference::<ObjectReference1>(dimension)?]));
    }
    if references.is_empty() || dataset.attr("CLASS").is_ok() {
        return Ok(());
    }
    dataset
        .new_attr::<VarLenArray<ObjectReference1>>()
        .shape([references.len()])
        .create("DIMENSION_LIST")?
        .write_raw(&references)
}
