//! Physical values leave the lanes here, as the rows that particles interpolate in.

use fearless_simd::Simd;

use super::simd::{Complex, Isa, Real, load, store, stream, unrolled, vectorized};
use super::transposes::transpose;

/// The fields that are stored side by side: the components of a vector.
pub const STORED_FIELDS: usize = 3;

/// The most periodic images before a row's first point.
const MOST_BEFORE: usize = 3;

/// The reals in a stored row, padded to whole vectors. It has the periodic images that make any `reach` points
/// around a cell adjacent: reach/2 − 1 before the N, and reach/2 after.
pub fn row_length(n: usize, reach: usize) -> usize {
    (STORED_FIELDS * (n + reach - 1)).next_multiple_of(16)
}

pub struct StoredRows {
    n: usize,
    isa: Isa,
    /// For each real of the widest stored row, its vector among the three physical lines.
    interleaving: Vec<usize>,
}

impl StoredRows {
    /// `order` gives the vector of each x in a physical line.
    pub fn new(order: &[usize], isa: Isa) -> Self {
        let n = order.len();
        Self {
            n,
            isa,
            interleaving: (0..row_length(n, 4 * MOST_BEFORE))
                .map(|real| real % 3 * n + order[(real / 3 + n - MOST_BEFORE) % n])
                .collect(),
        }
    }

    /// Stores the three physical lines as rows of [`row_length`], one for each of `rows`.
    ///
    /// # Safety
    /// Each row must be writable and start on a cache line, and `finish_streaming` must follow.
    pub unsafe fn store<T: Real>(&self, physical: &[T], reach: usize, rows: &[*mut T], past_the_cache: bool) {
        assert!(physical.len() >= 3 * self.n * self.isa.lanes::<T>());
        let interleaving = &self.interleaving[3 * (MOST_BEFORE + 1 - reach / 2)..][..row_length(self.n, reach)];
        // SAFETY: the interleaving stays within the physical lines, and the caller vouches for the rows.
        vectorized!(self.isa, simd => unsafe { Self::interleave(simd, interleaving, physical.as_ptr(), rows, past_the_cache) });
    }

    #[inline(always)]
    unsafe fn interleave<T: Real, S: Simd>(
        simd: S,
        interleaving: &[usize],
        physical: *const T,
        rows: &[*mut T],
        past_the_cache: bool,
    ) {
        let lanes = Complex::<T, S>::LANES;
        let mut square = [Complex::<T, S>::zero(simd).re; 16];
        for (piece, vectors) in interleaving.chunks_exact(lanes).enumerate() {
            // SAFETY: as `store` requires.
            unsafe {
                unrolled!(lane < lanes => square[lane] = load(simd, physical.add(vectors[lane] * lanes)));
                transpose::<T, S>(&mut square);
                unrolled!(lane < lanes => match rows.get(lane) {
                    Some(row) if past_the_cache => stream::<T, S>(square[lane], row.add(piece * lanes)),
                    Some(row) => store::<T, S>(square[lane], row.add(piece * lanes)),
                    None => (),
                });
            }
        }
    }
}
