//! The sources of a virtual dataset. The `hdf5` crate's own way to list them fails on a file that was read back.

#![allow(unsafe_code)]

use std::ffi::c_char;

use hdf5_sys::h5i::hid_t;
use hdf5_sys::h5p::{H5Pget_virtual_count, H5Pget_virtual_dsetname, H5Pget_virtual_filename};

type NameGetter = unsafe extern "C" fn(hid_t, usize, *mut c_char, usize) -> isize;

/// The file and the dataset of each source, in order. There are none if the dataset is not virtual.
pub fn virtual_sources(dataset: &hdf5::Dataset) -> hdf5::Result<Vec<[String; 2]>> {
    let layout = dataset.dcpl()?;
    if layout.layout() != hdf5::dataset::Layout::Virtual {
        return Ok(Vec::new());
    }
    let name = |get: NameGetter, index: usize| {
        let mut text = [0u8; 4096];
        // SAFETY: the property list is live, and the library writes no more than the length that it is given.
        let length = unsafe { get(layout.id(), index, text.as_mut_ptr().cast(), text.len()) };
        String::from_utf8_lossy(&text[..length.clamp(0, 4095) as usize]).into_owned()
    };
    Ok(hdf5::sync::sync(|| {
        let mut count = 0;
        // SAFETY: the property list is live, and `sync` holds the library's lock.
        unsafe { H5Pget_virtual_count(layout.id(), &mut count) };
        (0..count).map(|index| [name(H5Pget_virtual_filename, index), name(H5Pget_virtual_dsetname, index)]).collect()
    }))
}
