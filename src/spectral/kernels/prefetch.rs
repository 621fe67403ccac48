//! Prefetching spread through the arithmetic, so that memory and the vector units work at once.

const CACHE_LINE: usize = 64;
/// Lines are asked for in pairs.
const PAIR: usize = 2 * CACHE_LINE;

/// Evenly spaced pieces of memory, of which the first may be partly done.
#[derive(Clone, Copy, Default)]
struct Pieces {
    next: usize,
    pairs_left: usize,
    pieces_left: usize,
    pairs: usize,
    /// From the end of one piece to the start of the next.
    gap: usize,
}

/// Memory that will soon be needed, asked for a little at each beat of a kernel's loop.
#[derive(Default)]
pub struct Prefetch {
    current: Pieces,
    /// Last first, once spread.
    waiting: Vec<Pieces>,
    pairs_per_beat: usize,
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
        self.waiting.clear();
        (self.current, self.pairs_per_beat) = Default::default();
    }

    /// Queues `count` pieces of `length` items, `stride` items apart.
    #[inline]
    pub(super) fn push_strided<T>(&mut self, start: *const T, length: usize, stride: usize, count: usize) {
        let pairs = (length * size_of::<T>()).div_ceil(PAIR);
        let gap = (stride * size_of::<T>()).wrapping_sub(pairs * PAIR);
        if pairs > 0 && count > 0 {
            self.waiting.push(Pieces { next: start.addr(), pairs_left: pairs, pieces_left: count - 1, pairs, gap });
        }
    }

    #[inline]
    pub(in crate::spectral) fn push<T>(&mut self, start: *const T, length: usize) {
        self.push_strided(start, length, 0, 1);
    }

    pub(super) fn spread_over(&mut self, beats: usize) {
        let pairs: usize = self.waiting.iter().map(|pieces| pieces.pairs * (1 + pieces.pieces_left)).sum();
        self.pairs_per_beat = pairs.div_ceil(beats.max(1));
        self.waiting.reverse();
    }

    #[inline(always)]
    pub fn beat(&mut self) {
        let current = &mut self.current;
        for _ in 0..self.pairs_per_beat {
            if current.pairs_left == 0 {
                if current.pieces_left > 0 {
                    (current.next, current.pairs_left) = (current.next.wrapping_add(current.gap), current.pairs);
                    current.pieces_left -= 1;
                } else if let Some(pieces) = self.waiting.pop() {
                    *current = pieces;
                } else {
                    self.pairs_per_beat = 0;
                    return;
                }
            }
            Self::line(current.next as *const u8);
            Self::line((current.next + CACHE_LINE) as *const u8);
            current.next += PAIR;
            current.pairs_left -= 1;
        }
    }
}
