//! What a file is, by its first bytes, and why it cannot be opened.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::error::{Error, Explain, Result, refuse};

#[derive(Clone, Copy, PartialEq)]
pub enum FileKind {
    Hdf5,
    Npy,
    /// Text, or raw binary.
    Other,
}

const HDF5: &[u8] = b"\x89HDF\r\n\x1a\n";
const FOREIGN: [(&[u8], &str); 8] = [
    (b"PK\x03\x04", "a zip archive, such as .npz or .xlsx. Save the array by itself, as with numpy.save"),
    (b"\x1f\x8b\x08", "compressed with gzip. Unpack it first"),
    (b"CDF\x01", "classic netCDF, which is not HDF5. Convert it with `nccopy -k nc4`"),
    (b"CDF\x02", "classic netCDF, which is not HDF5. Convert it with `nccopy -k nc4`"),
    (b"CDF\x05", "classic netCDF, which is not HDF5. Convert it with `nccopy -k nc4`"),
    (b"MATLAB 5.0", "in MATLAB's old format, which is not HDF5. Save it with -v7.3"),
    (b"<?xml", "XML, such as an XDMF description. Name the file that holds the data"),
    (b"# vtk DataFile", "a VTK file. Save the array as HDF5 or .npy"),
];

impl FileKind {
    pub fn of(path: &Path) -> Result<Self> {
        if path.is_dir() {
            refuse!("{} is a folder; name a file in it. To go on from a run, pass it as --from", path.display());
        }
        // A pipe can be read only once.
        if !path.metadata().or_unreadable(path)?.is_file() {
            return Ok(Self::Other);
        }
        let mut start = Vec::new();
        File::open(path).and_then(|file| file.take(8192).read_to_end(&mut start)).or_unreadable(path)?;
        // The signature may follow a block of the user's, as MATLAB has.
        if [0, 512, 1024, 2048, 4096].iter().any(|&place| start.get(place..).is_some_and(|rest| rest.starts_with(HDF5)))
        {
            return Ok(Self::Hdf5);
        }
        if let Some((_, what)) = FOREIGN.iter().find(|(magic, _)| start.starts_with(magic)) {
            refuse!("{} is {what}", path.display());
        }
        Ok(if start.starts_with(b"\x93NUMPY") { Self::Npy } else { Self::Other })
    }
}

/// HDF5's own message, or what it means.
pub fn explain(path: &Path, cause: &hdf5::Error) -> Error {
    let whole = cause.stack().map(|frames| frames.iter().map(|frame| frame.desc()).collect::<String>());
    let (told, (major, minor, release)) =
        (format!("{cause} {}", whole.unwrap_or_default()).to_lowercase(), hdf5::library_version());
    Error::input(match () {
        () if told.contains("truncated") => {
            format!("{} is cut short, as by a copy that did not finish", path.display())
        }
        () if told.contains("version") => format!(
            "{} has a newer HDF5 format than this build's HDF5 {major}.{minor}.{release} reads. Write it with libver=\"v108\", or convert it with `h5repack --low=0 --high=1`",
            path.display()
        ),
        () => format!("cannot read {}: {cause}", path.display()),
    })
}

pub fn open_hdf5(path: &Path) -> Result<hdf5::File> {
    if FileKind::of(path)? != FileKind::Hdf5 {
        refuse!("{} is not an HDF5 file", path.display());
    }
    // Compressed chunks that span many rows should be unpacked once.
    let file = hdf5::File::with_options().with_fapl(|access| access.chunk_cache(12_007, 256 << 20, 1.0)).open(path);
    file.map_err(|cause| explain(path, &cause))
}
