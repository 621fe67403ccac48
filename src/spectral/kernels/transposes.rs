//! The transpose of a square of vectors, in registers.

use fearless_simd::{Simd, SimdBase};

use super::simd::Real;

/// Transposes the square whose rows are the first `LEN` vectors.
#[inline(always)]
pub fn transpose<T: Real, S: Simd>(rows: &mut [T::Lanes<S>; 16]) {
    #[cfg(target_arch = "x86_64")]
    if size_of::<T::Lanes<S>>() == 32 {
        // SAFETY: only AVX2 has vectors of 32 bytes, and they are plain data.
        return unsafe { avx2::transpose::<T, S>(rows) };
    }
    let lanes = T::Lanes::<S>::LEN;
    for _ in 0..lanes.ilog2() {
        let old = *rows;
        for row in 0..lanes / 2 {
            (rows[2 * row], rows[2 * row + 1]) = old[row].interleave(old[row + lanes / 2]);
        }
    }
}

/// AVX2 shuffles within each half of a vector, so a whole interleave takes it twice the instructions.
#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::*;
    use std::mem::transmute_copy;

    use super::super::simd::{settled, unrolled};
    use super::*;

    /// # Safety
    /// The vectors must be AVX2's.
    #[inline(always)]
    pub unsafe fn transpose<T: Real, S: Simd>(rows: &mut [T::Lanes<S>; 16]) {
        let half = T::Lanes::<S>::LEN / 2;
        // SAFETY: the processor has AVX2, and all of these types are 32 bytes of plain data.
        unsafe {
            // Each quarter of the square is transposed where it is.
            let mut quarters = [_mm256_setzero_ps(); 16];
            unrolled!(row < 2 * half => quarters[row] = transmute_copy(&settled::<T, S>(rows[row])));
            if half == 4 {
                unrolled!(side < 2 => {
                    let at = |row: usize| (4 * side + row) % 16;
                    let [a, b, c, d] = [quarters[at(0)], quarters[at(1)], quarters[at(2)], quarters[at(3)]];
                    let (low, high) = ((_mm256_unpacklo_ps(a, b), _mm256_unpacklo_ps(c, d)), (_mm256_unpackhi_ps(a, b), _mm256_unpackhi_ps(c, d)));
                    [quarters[at(0)], quarters[at(1)]] = interleave_eight_bytes(low.0, low.1);
                    [quarters[at(2)], quarters[at(3)]] = interleave_eight_bytes(high.0, high.1);
                });
            } else {
                [quarters[0], quarters[1]] = interleave_eight_bytes(quarters[0], quarters[1]);
                [quarters[2], quarters[3]] = interleave_eight_bytes(quarters[2], quarters[3]);
            }
            // Then the two that are off the diagonal change places.
            unrolled!(row < half => {
                let (top, bottom) = (quarters[row], quarters[(row + half) % 16]);
                rows[row] = transmute_copy(&_mm256_permute2f128_ps::<0x20>(top, bottom));
                rows[(row + half) % 16] = transmute_copy(&_mm256_permute2f128_ps::<0x31>(top, bottom));
            });
        }
    }

    #[inline(always)]
    unsafe fn interleave_eight_bytes(a: __m256, b: __m256) -> [__m256; 2] {
        // SAFETY: the caller vouches for AVX2.
        unsafe { [_mm256_shuffle_ps::<0x44>(a, b), _mm256_shuffle_ps::<0xee>(a, b)] }
    }
}
