//! In which NUMA domains this process's own memory lies, as the kernel tells it.

use std::collections::BTreeMap;
use std::sync::Mutex;

/// The start and the bytes of this rank's segment of every live window.
static SEGMENTS: Mutex<BTreeMap<usize, usize>> = Mutex::new(BTreeMap::new());
/// The pages of a segment that are asked about.
const SAMPLE: usize = 4096;
const PAGE: usize = 4096;
/// A larger mapping is a reservation of addresses, too long to walk.
const LARGEST_MOVED: usize = 1 << 30;

pub(super) fn note_segment(start: usize, bytes: Option<usize>) {
    let mut segments = SEGMENTS.lock().expect("no thread has panicked");
    match bytes {
        Some(bytes) => segments.insert(start, bytes),
        None => segments.remove(&start),
    };
}

/// The domain of each page that is present, after moving it to `target` if one is given and the kernel agrees.
fn domains_of(pages: &[usize], target: Option<usize>) -> Vec<usize> {
    const MOVE_IF_PRIVATE: libc::c_int = 2;
    let targets = target.map(|domain| vec![domain as libc::c_int; pages.len()]);
    let mut domains = vec![-1 as libc::c_int; pages.len()];
    // SAFETY: the arrays have an entry for each page, and a page that moves keeps its address and its content.
    unsafe {
        let targets = targets.as_ref().map_or(std::ptr::null(), Vec::as_ptr);
        libc::syscall(
            libc::SYS_move_pages,
            0,
            pages.len(),
            pages.as_ptr(),
            targets,
            domains.as_mut_ptr(),
            MOVE_IF_PRIVATE,
        )
    };
    domains.into_iter().filter_map(|domain| usize::try_from(domain).ok()).collect()
}

/// The domains of evenly spaced pages of a range.
fn sampled_domains(start: usize, bytes: usize) -> Vec<usize> {
    let count = bytes.div_ceil(PAGE).min(SAMPLE);
    domains_of(&Vec::from_iter((0..count).map(|page| start + bytes / count * page)), None)
}

/// The lines of `numa_maps` for memory that no file backs.
fn private_mappings() -> Vec<String> {
    let maps = std::fs::read_to_string("/proc/self/numa_maps").unwrap_or_default();
    maps.lines().filter(|line| !line.contains(" file=")).map(String::from).collect()
}

/// The numbers of such a line, by name.
fn entries(line: &str) -> impl Iterator<Item = (&str, u64)> {
    line.split(' ').filter_map(|word| word.split_once('=').and_then(|(key, value)| Some((key, value.parse().ok()?))))
}

fn pages_by_domain(line: &str) -> impl Iterator<Item = (usize, u64)> {
    entries(line).filter_map(|(key, pages)| Some((key.strip_prefix('N')?.parse().ok()?, pages)))
}

/// Moves to `domain` what the process touched before it was pinned: the heap, which it goes on using, and MPI's
/// buffers. Memory that has a policy, as from `numactl`, stays where the user put it.
pub(super) fn bring_home(domain: usize) {
    let maps = std::fs::read_to_string("/proc/self/maps").unwrap_or_default();
    let address = |digits: &str| usize::from_str_radix(digits, 16).ok();
    let ends: BTreeMap<&str, &str> = maps.lines().filter_map(|line| line.split(' ').next()?.split_once('-')).collect();
    for line in private_mappings().iter().filter(|line| pages_by_domain(line).any(|(found, _)| found != domain)) {
        if let [start, "default", ..] = Vec::from_iter(line.split(' '))[..]
            && let (Some(first), Some(end)) = (address(start), ends.get(start).and_then(|end| address(end)))
            && end - first <= LARGEST_MOVED
        {
            domains_of(&Vec::from_iter((first..end).step_by(PAGE)), Some(domain));
        }
    }
}

/// The bytes in each domain: of private memory, and of this rank's segments of the windows. Empty if the kernel
/// does not tell.
pub fn bytes_by_domain() -> BTreeMap<usize, u64> {
    let mut bytes = BTreeMap::new();
    for line in private_mappings() {
        let kibibytes = entries(&line).find(|(key, _)| *key == "kernelpagesize_kB").map(|(_, size)| size);
        let page_bytes = kibibytes.map_or(PAGE as u64, |size| 1024 * size);
        pages_by_domain(&line).for_each(|(domain, pages)| *bytes.entry(domain).or_default() += pages * page_bytes);
    }
    for (&start, &length) in SEGMENTS.lock().expect("no thread has panicked").iter() {
        let domains = sampled_domains(start, length);
        domains.iter().for_each(|&domain| *bytes.entry(domain).or_default() += (length / domains.len()) as u64);
    }
    bytes
}
