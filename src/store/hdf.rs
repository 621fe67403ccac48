//! Parallel output through serial HDF5: one rank lays a file out, and all write their bytes into it.

use std::fs::File;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use hdf5::dataset::{AllocTime, FillTime};
use hdf5::{Group, H5Type, Location};

use super::folder::{conclude, create_parent, partial};
use crate::error::{Explain, Result, refuse};
use crate::parallel::{Comm, files};

/// A file carries the lowest format version that describes it, so that earlier releases read what they can.
const FIRST_VERSION: u32 = 1;
pub const NEWEST_VERSION: u32 = 2;
/// A dataset of this many bytes or more starts on a multiple of it.
pub const ALIGNMENT: u64 = 1 << 20;
/// Tells a file from the future from a damaged one.
pub const LATER_RELEASE: &str = "needs a later release of eddytrace";

/// Creates a file, has `fill` lay it out, and closes it. The 1.8 format checksums its metadata.
pub fn create<V>(path: &Path, fill: impl FnOnce(&hdf5::File) -> hdf5::Result<V>) -> Result<V> {
    // A reader that has an earlier file of this name open keeps that one.
    let _ = std::fs::remove_file(path);
    // HDF5 reports a full disk obscurely, so the plain error is provoked first.
    std::fs::write(path, [0; 8192]).or_unwritable(path)?;
    let write = || -> hdf5::Result<V> {
        let file = hdf5::File::with_options()
            .with_fapl(|access| access.libver_v18().alignment(ALIGNMENT, ALIGNMENT))
            .create(path)?;
        set_attribute(&file, "format_version", FIRST_VERSION)?;
        let value = fill(&file)?;
        file.flush()?;
        file.close()?;
        Ok(value)
    };
    write().or_unwritable(path)
}

/// Opens a file for reading, unless a later release wrote it.
pub fn open(path: &Path) -> Result<hdf5::File> {
    let file = crate::input::open_hdf5(path)?;
    match attribute::<u32>(&file, "format_version") {
        Ok(version) if version > NEWEST_VERSION => {
            refuse!("{} has format version {version}, which {LATER_RELEASE}", path.display())
        }
        _ => Ok(file),
    }
}

pub fn set_attribute<V: H5Type>(place: &Location, name: &str, value: V) -> hdf5::Result<()> {
    place.new_attr::<V>().create(name)?.write_scalar(&value)
}

pub fn attribute<V: H5Type>(place: &Location, name: &str) -> hdf5::Result<V> {
    place.attr(name)?.read_scalar()
}

pub fn write_array<V: H5Type>(group: &Group, name: &str, shape: &[usize], values: &[V]) -> hdf5::Result<()> {
    group.new_dataset::<V>().shape(shape).create(name)?.write_raw(values)
}

/// Makes room for a contiguous dataset, and returns where its bytes start.
pub fn reserve<V: H5Type>(group: &Group, name: &str, shape: &[usize]) -> hdf5::Result<u64> {
    let builder = group.new_dataset::<V>().alloc_time(Some(AllocTime::Early)).fill_time(FillTime::Never);
    Ok(builder.shape(shape).create(name)?.offset().unwrap_or(0))
}

/// Access to the bytes of reserved datasets.
pub struct Raw {
    file: File,
    path: PathBuf,
}

impl Raw {
    /// For a file that other ranks write too. `O_DSYNC` makes an NFS client send just the bytes written.
    pub fn for_writing(path: &Path) -> Result<Self> {
        let open = |flags| File::options().write(true).custom_flags(flags).open(path).or_unwritable(path);
        let plain = open(0)?;
        Ok(Self {
            file: if files::keeps_disjoint_writes(&plain) { plain } else { open(libc::O_DSYNC)? },
            path: path.into(),
        })
    }

    pub fn for_reading(path: &Path) -> Result<Self> {
        Ok(Self { file: File::open(path).or_unreadable(path)?, path: path.into() })
    }

    pub fn write<V: bytemuck::Pod>(&self, offset: u64, values: &[V]) -> Result<()> {
        self.file.write_all_at(bytemuck::cast_slice(values), offset).or_unwritable(&self.path)
    }

    pub fn read<V: bytemuck::Pod>(&self, offset: u64, count: usize) -> Result<Vec<V>> {
        let mut values = vec![V::zeroed(); count];
        self.file.read_exact_at(bytemuck::cast_slice_mut(&mut values), offset).or_unreadable(&self.path)?;
        Ok(values)
    }

    pub fn sync(&self) -> Result<()> {
        self.file.sync_all().or_unwritable(&self.path)
    }
}

/// Writes a file from many ranks and publishes it atomically. `lay_out` runs on rank 0 and returns
/// the offsets that `write` gets on every rank. Only the ranks that are writers open the file. Collective.
pub fn write_together(
    all: &Comm,
    path: &Path,
    is_writer: bool,
    lay_out: impl FnOnce(&hdf5::File) -> hdf5::Result<Vec<u64>>,
    write: impl FnOnce(Option<&Raw>, &[u64]) -> Result<()>,
) -> Result<()> {
    let draft = partial(path);
    let written = all.on_root(|| create_parent(path).and_then(|()| create(&draft, lay_out))).and_then(|offsets| {
        let raw = all.agree(is_writer.then(|| Raw::for_writing(&draft)).transpose())?;
        all.agree(write(raw.as_ref(), &offsets).and_then(|()| raw.iter().try_for_each(Raw::sync)))
    });
    all.on_root(|| conclude(path, written))
}
