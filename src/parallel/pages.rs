//! In which NUMA domains this process's own memory lies, as the kernel tells it.

use std::collections::BTreeMap;
use std::sync::Mutex;

/// The start and the bytes of this rank's segment of every live window.
static SEGMENTS: Mutex<BTreeMap<usize, usize>> = Mutex::new(BTreeMap::new());
/// The pages of a segment that are asked about.
const SAMPLE: usize = 4096;

pub(super) fn note_segment(start: usize, bytes: Option<usize>) {
    let mut segments = SEGMENTS.lock().expect("no thread has panicked");
    match bytes {
        Some(bytes) => segments.insert(start, bytes),
        None => segments.remove(&start),
    };
}

/// The domains of evenly spaced pages of a range. Those that are absent or unknown are left out.
fn sampled_domains(start: usize, bytes: usize) -> Vec<usize> {
    let count = bytes.div_ceil(4096).min(SAMPLE);
    let pages: Vec<usize> = (0..count).map(|page| start + bytes / count * page).collect();
    let mut domains = vec![-1 as libc::c_int; count];
    // SAFETY: without target nodes the call moves nothing, and fills a status for each address.
    unsafe {
        libc::syscall(
            libc::SYS_move_pages,
            0,
            count,
            pages.as_ptr(),
            std::ptr::null::<libc::c_int>(),
            domains.as_mut_ptr(),
            0,
        )
    };
    domains.into_iter().filter_map(|domain| usize::try_from(domain).ok()).collect()
}

/// The bytes in each domain: of private memory, and of this rank's segments of the windows. Empty if the kernel
/// does not tell.
pub fn bytes_by_domain() -> BTreeMap<usize, u64> {
    let mut bytes = BTreeMap::new();
    let maps = std::fs::read_to_string("/proc/self/numa_maps").unwrap_or_default();
    for line in maps.lines().filter(|line| !line.contains(" file=")) {
        let entries = || {
            line.split(' ').filter_map(|word| {
                word.split_once('=').and_then(|(key, value)| Some((key, value.parse::<u64>().ok()?)))
            })
        };
        let page_bytes = entries().find(|(key, _)| *key == "kernelpagesize_kB").map_or(4096, |(_, size)| 1024 * size);
        for (domain, pages) in entries().filter_map(|(key, pages)| Some((key.strip_prefix('N')?.parse().ok()?, pages)))
        {
            *bytes.entry(domain).or_default() += pages * page_bytes;
        }
    }
    for (&start, &length) in SEGMENTS.lock().expect("no thread has panicked").iter() {
        let domains = sampled_domains(start, length);
        domains.iter().for_each(|&domain| *bytes.entry(domain).or_default() += (length / domains.len()) as u64);
    }
    bytes
}
