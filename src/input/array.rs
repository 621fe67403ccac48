//! An array of numbers in an HDF5, .npy or raw binary file.

use std::fs::File;
use std::io::Seek;
use std::ops::Range;
use std::path::{Path, PathBuf};

use hdf5::types::TypeDescriptor;
use hdf5::{Hyperslab, SliceOrIndex};
use ndarray::{ArrayD, Dimension, IxDyn};
use serde::{Deserialize, Serialize};

use super::kind::{explain, open_hdf5};
use super::virtual_sources;
use crate::error::{Explain, Result, refuse};
use crate::parallel::files;

#[derive(Clone, Serialize, Deserialize)]
pub enum Location {
    Dataset(String),
    Bytes { offset: usize, shape: Vec<usize>, real_bytes: usize, is_big_endian: bool, is_column_major: bool },
}

impl Location {
    pub fn of_npy(path: &Path) -> Result<Self> {
        let mut file = File::open(path).or_unreadable(path)?;
        let header = npyz::NpyHeader::from_reader(&mut file).or_unreadable(path)?;
        let kind = header.dtype().descr().replace('\'', "");
        if !["<f4", "<f8", ">f4", ">f8"].contains(&kind.as_str()) {
            refuse!("{} holds numbers of type {kind}, but must hold float32 or float64", path.display());
        }
        Ok(Self::Bytes {
            offset: file.stream_position().or_unreadable(path)? as usize,
            shape: header.shape().iter().map(|&length| length as usize).collect(),
            real_bytes: if kind.ends_with('4') { 4 } else { 8 },
            is_big_endian: kind.starts_with('>'),
            is_column_major: header.order() == npyz::Order::Fortran,
        })
    }

    /// The file's length tells the precision, and whether it is one Fortran record with its two markers.
    pub fn of_raw(path: &Path, shape: &[usize], is_big_endian: bool) -> Result<Self> {
        let (bytes, count) = (
            path.metadata().or_unreadable(path)?.len() as f64,
            shape.iter().map(|&length| length as f64).product::<f64>(),
        );
        let fits = |&(real_bytes, offset): &(usize, usize)| count * real_bytes as f64 + 2.0 * offset as f64 == bytes;
        let Some((real_bytes, offset)) = [(4, 0), (8, 0), (4, 4), (8, 4)].into_iter().find(fits) else {
            refuse!(
                "{} has {bytes} bytes, but `initial.shape` = {shape:?} takes {} in f32 or {} in f64",
                path.display(),
                4.0 * count,
                8.0 * count
            );
        };
        Ok(Self::Bytes { offset, shape: shape.into(), real_bytes, is_big_endian, is_column_major: false })
    }

    /// Every dataset of an HDF5 file, with its shape.
    pub fn datasets(path: &Path) -> Result<Vec<(String, Vec<usize>)>> {
        let (file, mut found, mut groups) = (open_hdf5(path)?, Vec::new(), vec![String::new()]);
        while let Some(group) = groups.pop() {
            let members = file.group(&format!("{group}/")).and_then(|group| group.member_names());
            for name in
                members.map_err(|cause| explain(path, &cause))?.into_iter().map(|name| format!("{group}/{name}"))
            {
                match file.dataset(&name) {
                    Ok(dataset) => found.push((name, dataset.shape())),
                    // Links can form circles.
                    Err(_) if file.group(&name).is_ok() => {
                        groups.extend(Some(name).filter(|name| name.matches('/').count() < 5))
                    }
                    Err(cause) => match explain(path, &cause) {
                        error if error.to_string().contains("newer HDF5") => return Err(error),
                        _ => (),
                    },
                }
            }
        }
        Ok(found)
    }
}

enum Data {
    /// A value is `scale` times what is stored plus `offset`, unless that is the mark of a missing one.
    Dataset {
        dataset: hdf5::Dataset,
        scale: f64,
        offset: f64,
        missing: Option<f64>,
    },
    Bytes {
        map: memmap2::Mmap,
        offset: usize,
        strides: Vec<usize>,
        is_big_endian: bool,
    },
}

pub struct Array {
    pub shape: Vec<usize>,
    pub real_bytes: usize,
    path: PathBuf,
    data: Data,
}

/// HDF5 gives zeros, and no error, for data that is not there.
fn check_is_whole(path: &Path, dataset: &hdf5::Dataset, depth: usize) -> Result<()> {
    let name = format!("{} in {}", dataset.name(), path.display());
    if let Some(filter) = dataset.filters().iter().find(|filter| !filter.is_available()) {
        let filter = if filter.id() == 32000 { "h5py's LZF".into() } else { format!("filter {}", filter.id()) };
        refuse!(
            "{name} is compressed with {filter}, which this HDF5 library lacks. Write it with gzip, or uncompressed"
        );
    }
    let sources = virtual_sources(dataset).or_unreadable(path)?;
    for [file, source] in sources.iter().filter(|_| depth < 4) {
        let beside = if file == "." { path.into() } else { path.with_file_name("").join(file) };
        let file = if beside.exists() || !Path::new(file).exists() { beside } else { file.into() };
        let Some(found) =
            file.exists().then(|| open_hdf5(&file)).transpose()?.and_then(|file| file.dataset(source).ok())
        else {
            refuse!("{name} is a virtual dataset, and its source {source} in {} is missing", file.display());
        };
        check_is_whole(&file, &found, depth + 1)?;
    }
    let chunks = dataset.chunk().map(|chunk| {
        dataset.shape().iter().zip(chunk).map(|(length, chunk)| length.div_ceil(chunk)).product::<usize>()
    });
    if sources.is_empty() && dataset.size() > 0 && dataset.storage_size() == 0 {
        refuse!("{name} was created but never written");
    }
    if let Some((written, all)) = dataset.num_chunks().zip(chunks).filter(|(written, all)| written < all) {
        refuse!("{name} was never written in full: it has {written} of its {all} chunks");
    }
    Ok(())
}

impl Array {
    /// With `check`, it makes sure that all the data is there, which one rank alone need do.
    pub fn open(path: &Path, location: &Location, check: bool) -> Result<Self> {
        let (shape, real_bytes, data) = match location {
            Location::Dataset(name) => {
                let dataset = open_hdf5(path)?.dataset(name).map_err(|cause| explain(path, &cause))?;
                let kind = dataset.dtype().map_err(|cause| explain(path, &cause))?;
                let number =
                    |name: &str| dataset.attr(name).and_then(|value| value.read_raw::<f64>()).ok()?.first().copied();
                match kind.to_descriptor() {
                    Ok(TypeDescriptor::Integer(_) | TypeDescriptor::Unsigned(_))
                        if number("scale_factor").is_none() =>
                    {
                        refuse!(
                            "{name} in {} holds integers, and has no attribute scale_factor to unpack them",
                            path.display()
                        )
                    }
                    Ok(TypeDescriptor::Integer(_) | TypeDescriptor::Unsigned(_) | TypeDescriptor::Float(_))
                    | Err(_) => (),
                    Ok(other) => refuse!("{name} in {} holds {other}, but must hold real numbers", path.display()),
                }
                if check {
                    check_is_whole(path, &dataset, 0)?;
                }
                let (scale, offset, missing) =
                    (number("scale_factor").unwrap_or(1.0), number("add_offset").unwrap_or(0.0), number("_FillValue"));
                (dataset.shape(), kind.size(), Data::Dataset { dataset, scale, offset, missing })
            }
            &Location::Bytes { offset, ref shape, real_bytes, is_big_endian, is_column_major } => {
                let map = File::open(path).and_then(|file| files::map(&file)).or_unreadable(path)?;
                if (map.len() as f64)
                    < offset as f64 + shape.iter().fold(real_bytes as f64, |bytes, &length| bytes * length as f64)
                {
                    refuse!("{} is cut short, as by a copy that did not finish", path.display());
                }
                let faster = |axis: usize| if is_column_major { &shape[..axis] } else { &shape[axis + 1..] };
                let strides =
                    (0..shape.len()).map(|axis| real_bytes * faster(axis).iter().product::<usize>()).collect();
                (shape.clone(), real_bytes, Data::Bytes { map, offset, strides, is_big_endian })
            }
        };
        Ok(Self { shape, real_bytes, path: path.into(), data })
    }

    pub fn read(&self, ranges: &[Range<usize>]) -> Result<ArrayD<f64>> {
        match &self.data {
            &Data::Dataset { ref dataset, scale, offset, missing } => {
                let slab = Hyperslab::from(ranges.iter().cloned().map(SliceOrIndex::from).collect::<Vec<_>>());
                let stored = dataset.read_slice::<f64, _, IxDyn>(slab).map_err(|cause| explain(&self.path, &cause))?;
                Ok(stored.mapv_into(|value| if Some(value) == missing { f64::NAN } else { scale * value + offset }))
            }
            Data::Bytes { map, offset, strides, is_big_endian } => {
                Ok(ArrayD::from_shape_fn(Vec::from_iter(ranges.iter().map(Range::len)), |index| {
                    let steps = index
                        .slice()
                        .iter()
                        .zip(ranges)
                        .zip(strides)
                        .map(|((index, range), stride)| (range.start + index) * stride);
                    let mut bytes = [0; 8];
                    bytes[..self.real_bytes].copy_from_slice(&map[offset + steps.sum::<usize>()..][..self.real_bytes]);
                    if *is_big_endian {
                        bytes[..self.real_bytes].reverse();
                    }
                    let bits = u64::from_le_bytes(bytes);
                    if self.real_bytes == 4 { f32::from_bits(bits as u32).into() } else { f64::from_bits(bits) }
                }))
            }
        }
    }
}
