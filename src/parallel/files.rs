//! What the standard library does not offer on files.

use std::fs::File;
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::AsRawFd;

/// Takes a write lock on the whole file, by `fcntl`, which GPFS and NFS honour across hosts. It lasts
/// until this handle closes.
pub fn lock_across_hosts(file: &File) -> io::Result<()> {
    // SAFETY: all zeros is a valid `flock`, and means the whole file.
    let mut whole: libc::flock = unsafe { std::mem::zeroed() };
    whole.l_type = libc::F_WRLCK as _;
    // SAFETY: the descriptor is open, and the call only reads `whole`.
    match unsafe { libc::fcntl(file.as_raw_fd(), libc::F_OFD_SETLK, &whole) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

/// Whether the file system is one that is known to store exactly the bytes that each host wrote. An NFS
/// client instead sends back whole cached pages, over what other hosts put there meanwhile.
pub fn keeps_disjoint_writes(file: &File) -> bool {
    // ext4, XFS, Btrfs, ZFS, tmpfs, overlayfs, Lustre, GPFS, BeeGFS
    const KNOWN: [u32; 9] = [
        0xef53,
        0x5846_5342,
        0x9123_683e,
        0x2fc1_2fc1,
        0x0102_1994,
        0x794c_7630,
        0x0bd0_0bd0,
        0x4750_4653,
        0x1983_0326,
    ];
    let mut facts = MaybeUninit::<libc::statfs>::zeroed();
    // SAFETY: the descriptor is open, and success fills `facts`.
    unsafe {
        libc::fstatfs(file.as_raw_fd(), facts.as_mut_ptr()) == 0 && KNOWN.contains(&(facts.assume_init().f_type as u32))
    }
}

fn advise(file: &File, offset: u64, bytes: u64, advice: i32) {
    // SAFETY: the descriptor is open, and advice touches no memory.
    unsafe { libc::posix_fadvise(file.as_raw_fd(), offset as _, bytes as _, advice) };
}

/// Stops the kernel from reading ahead by guesswork.
pub fn read_only_what_is_asked(file: &File) {
    advise(file, 0, 0, libc::POSIX_FADV_RANDOM);
}

/// Starts reading these bytes into the page cache, without waiting for them.
pub fn read_ahead(file: &File, offset: u64, bytes: u64) {
    // The kernel cuts longer requests short.
    const PIECE: u64 = 1 << 20;
    for start in (0..bytes).step_by(PIECE as usize) {
        advise(file, offset + start, PIECE.min(bytes - start), libc::POSIX_FADV_WILLNEED);
    }
}

/// A whole file as memory, for reading in any order.
pub fn map(file: &File) -> io::Result<memmap2::Mmap> {
    // SAFETY: this is for users' input files, which must not be changed while a run reads them.
    unsafe { memmap2::Mmap::map(file) }
}
