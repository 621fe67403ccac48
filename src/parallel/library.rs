//! Which MPI library this process has loaded, and whether it is of the kind that it was built for.

use std::ffi::CStr;
use std::mem::MaybeUninit;

use mpi::ffi;

use crate::error::{Result, refuse};

/// The first line of the library's description of itself. Needs no running MPI.
pub fn library_version() -> String {
    // Longer than any library's limit, since the headers' may be of another.
    let (mut text, mut length) = (vec![0u8; 1 << 16], 0);
    // SAFETY: the call writes a terminated text, and may come before MPI starts.
    unsafe { ffi::MPI_Get_library_version(text.as_mut_ptr().cast(), &mut length) };
    let text = String::from_utf8_lossy(&text);
    text.split(['\n', ',', '\0']).next().unwrap_or_default().split_whitespace().collect::<Vec<_>>().join(" ")
}

/// Whether the headers were Open MPI's or its kin's, whose handles are addresses and not small numbers.
pub fn is_open_mpi() -> bool {
    // SAFETY: reads a constant, as an integer of its own size.
    size_of::<ffi::MPI_Comm>() == size_of::<usize>()
        && unsafe { (&raw const ffi::RSMPI_COMM_WORLD).cast::<usize>().read_unaligned() } > 1 << 16
}

/// The shared library that serves MPI's calls, and whether it is Open MPI's or its kin's.
fn loaded() -> Option<(String, bool)> {
    let mut place = MaybeUninit::<libc::Dl_info>::zeroed();
    // SAFETY: the names are terminated; success fills `place` with a name that lives as long as the library,
    // and `RTLD_NOLOAD` opens only what is open already.
    unsafe {
        if libc::dladdr(libc::dlsym(libc::RTLD_DEFAULT, c"PMPI_Init".as_ptr()), place.as_mut_ptr()) == 0 {
            return None;
        }
        let path = place.assume_init().dli_fname;
        let library =
            Some(libc::dlopen(path, libc::RTLD_LAZY | libc::RTLD_NOLOAD)).filter(|library| !library.is_null())?;
        Some((
            CStr::from_ptr(path).to_string_lossy().into(),
            !libc::dlsym(library, c"ompi_mpi_comm_world".as_ptr()).is_null(),
        ))
    }
}

/// The two families' handles differ, so a mixture would crash in the first call.
pub(super) fn check_kind() -> Result<()> {
    match loaded() {
        Some((path, is_open)) if is_open != is_open_mpi() => refuse!(
            "eddytrace was built for {}, but has loaded {path} ({}). Load the MPI module that it was built with, \
             check LD_LIBRARY_PATH and LD_PRELOAD, or set MPICC and build it again after `cargo clean`",
            if is_open_mpi() { "Open MPI" } else { "an MPI of the MPICH family" },
            library_version()
        ),
        _ => Ok(()),
    }
}
