//! Prefetching spread through the arithmetic, so that memory and the vector units work at once.

use std::ops::Range;

use super::points::Points;

const CACHE_LINE: usize = 64;
/// Lines are asked for in pairs.
const PAIR: usize = 2 * CACHE_LINE;
const FRACTION_BITS: u32 = 3;

/// Memory that will soon be needed, asked for a little at each beat of a kernel's loop.
#[derive(Default)]
pub struct Prefetch {
    /// The address of each pair of cache lines.
    pairs: Vec<usize>,
    /// The pairs asked for so far, and those of a beat, with [`FRACTION_BITS`] after the point.
    done: usize,
    pace: usize,
}

impl Prefetch {
    /// Asks for the cache line of `item`, which need not be valid memory.
    #[inline(always)]
    pub fn line<T>(item: *const T) {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: a prefetch never faults.
        unsafe {
            std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(item.cast())
        };
        #[cfg(target_arch = "aarch64")]
        // SAFETY: a prefetch never faults.
        unsafe {
            std::arch::asm!("prfm pldl2keep, [{0}]", in(reg) item, options(nostack, readonly, preserves_flags))
        };
    }

    pub(super) fn clear(&mut self) {
        self.pairs.clear();
        (self.done, self.pace) = (0, 0);
    }

    /// Queues `length` items at each of the `starts`.
    #[inline]
    fn push_each<T>(&mut self, starts: impl ExactSizeIterator<Item = *mut T>, length: usize) {
        let bytes = length * size_of::<T>();
        // An odd line shares its pair with the one before, so as to ask for nothing that is not needed.
        let last = bytes.saturating_sub(PAIR);
        match bytes.div_ceil(PAIR) {
            1 => self.pairs.extend(starts.map(|start| start.addr())),
            2 => self.pairs.extend(starts.flat_map(|start| [start.addr(), start.addr() + last])),
            _ => starts.for_each(|start| self.push(start, length)),
        }
    }

    /// Queues `count` pieces of `length` items, `stride` items apart.
    #[inline]
    pub(super) fn push_strided<T>(&mut self, start: *mut T, length: usize, stride: usize, count: usize) {
        self.push_each((0..count).map(|piece| start.wrapping_add(piece * stride)), length);
    }

    /// Queues `length` items at each of some points.
    pub(super) fn push_points<T>(&mut self, points: Points<T>, range: Range<usize>, length: usize) {
        self.push_each(points.addresses[range].iter().map(|address| address.0.wrapping_add(points.offset)), length);
    }

    #[inline]
    pub(super) fn push<T>(&mut self, start: *const T, length: usize) {
        self.pairs.extend((0..(length * size_of::<T>()).div_ceil(PAIR)).map(|pair| start.addr() + pair * PAIR));
    }

    pub(super) fn spread_over(&mut self, beats: usize) {
        self.pace = (self.pairs.len() << FRACTION_BITS).div_ceil(beats.max(1));
        // The last beat may reach past the end.
        let last = self.pairs.last().copied().unwrap_or_default();
        self.pairs.resize(self.pairs.len() + (self.pace >> FRACTION_BITS), last);
    }

    #[inline(always)]
    pub(super) fn beat(&mut self) {
        let due = self.done + self.pace;
        if let Some(pairs) = self.pairs.get(self.done >> FRACTION_BITS..due >> FRACTION_BITS) {
            self.done = due;
            for &pair in pairs {
                Self::line(pair as *const u8);
                Self::line((pair + CACHE_LINE) as *const u8);
                // Keeps the compiler from unrolling a loop of one or two turns.
                std::hint::black_box(());
            }
        }
    }
}
