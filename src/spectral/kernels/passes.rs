//! The passes of a [line transform](super::line_fft), compiled for each radix.

use fearless_simd::Simd;

use super::Prefetch;
use super::butterflies::Butterflies;
use super::line_plan::Pass;
use super::points::{Contiguous, Line};
use super::simd::{Complex, Isa, Real, vectorized};

/// When a pass multiplies by its twiddles: after its butterflies on the way to the shuffled order, and
/// before them on the way from it.
pub const SPLITTING: bool = false;
pub const MERGING: bool = true;

/// A line, and the distance between the points of a butterfly, or between butterflies in a plain pass.
pub type Strided<L> = (L, usize);

/// One block of a pass with twiddles, whose radix is 4 or 8.
///
/// # Safety
/// Both lines must hold the block, for this thread alone. They may be the same points.
#[inline(always)]
pub unsafe fn even_pass<T: Real, const MERGES: bool>(
    isa: Isa,
    pass: &Pass<T>,
    input: Strided<impl Line<T>>,
    output: Strided<impl Line<T>>,
    ahead: &mut Prefetch,
) {
    // SAFETY: as the caller promises.
    unsafe {
        match pass.radix {
            4 => twiddled::<T, 4, MERGES>(isa, &pass.twiddles, input, output, ahead),
            _ => twiddled::<T, 8, MERGES>(isa, &pass.twiddles, input, output, ahead),
        }
    }
}

/// The same in place, for any radix.
///
/// # Safety
/// As for [`even_pass`].
#[inline(always)]
pub unsafe fn pass_in_place<T: Real, const MERGES: bool>(
    isa: Isa,
    pass: &Pass<T>,
    block: *mut T,
    ahead: &mut Prefetch,
) {
    let line = (Contiguous(block), pass.pitch);
    // SAFETY: as the caller promises.
    unsafe {
        match pass.radix {
            3 => twiddled::<T, 3, MERGES>(isa, &pass.twiddles, line, line, ahead),
            5 => twiddled::<T, 5, MERGES>(isa, &pass.twiddles, line, line, ahead),
            _ => even_pass::<T, MERGES>(isa, pass, line, line, ahead),
        }
    }
}

/// `count` butterflies without twiddles, each of adjacent points.
///
/// # Safety
/// As for [`even_pass`].
#[inline(always)]
pub unsafe fn plain_pass<T: Real>(
    isa: Isa,
    radix: usize,
    count: usize,
    input: Strided<impl Line<T>>,
    output: Strided<impl Line<T>>,
    ahead: &mut Prefetch,
) {
    // SAFETY: as the caller promises.
    unsafe {
        match radix {
            2 => plain::<T, 2>(isa, count, input, output, ahead),
            3 => plain::<T, 3>(isa, count, input, output, ahead),
            4 => plain::<T, 4>(isa, count, input, output, ahead),
            5 => plain::<T, 5>(isa, count, input, output, ahead),
            6 => plain::<T, 6>(isa, count, input, output, ahead),
            8 => plain::<T, 8>(isa, count, input, output, ahead),
            12 => plain::<T, 12>(isa, count, input, output, ahead),
            _ => plain::<T, 16>(isa, count, input, output, ahead),
        }
    }
}

#[inline(always)]
unsafe fn twiddled<T: Real, const RADIX: usize, const MERGES: bool>(
    isa: Isa,
    twiddles: &[[T; 2]],
    input: Strided<impl Line<T>>,
    output: Strided<impl Line<T>>,
    ahead: &mut Prefetch,
) {
    // SAFETY: the caller vouches for the lines.
    vectorized!(isa, simd => unsafe { twiddled_butterflies::<T, _, RADIX, MERGES>(simd, twiddles, input, output, ahead) })
}

#[inline(always)]
unsafe fn plain<T: Real, const RADIX: usize>(
    isa: Isa,
    count: usize,
    input: Strided<impl Line<T>>,
    output: Strided<impl Line<T>>,
    ahead: &mut Prefetch,
) {
    // SAFETY: the caller vouches for the lines.
    vectorized!(isa, simd => unsafe { plain_butterflies::<T, _, RADIX>(simd, count, input, output, ahead) })
}

#[inline(always)]
unsafe fn twiddled_butterflies<T: Real, S: Simd, const RADIX: usize, const MERGES: bool>(
    simd: S,
    twiddles: &[[T; 2]],
    (mut input, input_stride): Strided<impl Line<T>>,
    (mut output, output_stride): Strided<impl Line<T>>,
    ahead: &mut Prefetch,
) {
    for twiddles in twiddles.chunks_exact(RADIX - 1) {
        ahead.beat();
        Butterflies::new(simd).apply::<RADIX>(
            #[inline(always)]
            |leg| {
                // SAFETY: every leg lies within the block.
                let value = unsafe { Complex::<T, S>::load(simd, input.address::<S>(leg * input_stride)) };
                if MERGES && leg > 0 { value * Complex::splat(simd, twiddles[leg - 1]) } else { value }
            },
            #[inline(always)]
            |leg, value| {
                let value = if !MERGES && leg > 0 { value * Complex::splat(simd, twiddles[leg - 1]) } else { value };
                // SAFETY: as above.
                unsafe { value.store(output.address::<S>(leg * output_stride)) }
            },
        );
        // Walking pointers compile to fewer instructions than indices do.
        (input, output) = (input.after::<S>(1), output.after::<S>(1));
    }
}

#[inline(always)]
unsafe fn plain_butterflies<T: Real, S: Simd, const RADIX: usize>(
    simd: S,
    count: usize,
    (mut input, input_stride): Strided<impl Line<T>>,
    (mut output, output_stride): Strided<impl Line<T>>,
    ahead: &mut Prefetch,
) {
    for _ in 0..count {
        ahead.beat();
        Butterflies::new(simd).apply::<RADIX>(
            // SAFETY: the lines hold `count` butterflies.
            #[inline(always)]
            |leg| unsafe { Complex::<T, S>::load(simd, input.address::<S>(leg)) },
            // SAFETY: as above.
            #[inline(always)]
            |leg, value| unsafe { value.store(output.address::<S>(leg)) },
        );
        (input, output) = (input.after::<S>(input_stride), output.after::<S>(output_stride));
    }
}
