//! Multiplying by k_x or k_y, between the slab and the columns of a block. Each position of the transform
//! along y comes with its k_y and its place in a column.

use fearless_simd::{Simd, SimdBase};

use super::points::Points;
use super::simd::{Complex, Real};
use crate::spectral::Horizontal;

#[inline(always)]
fn kx_of_block<T: Real, S: Simd>(simd: S, block: usize) -> T::Lanes<S> {
    T::Lanes::<S>::from_fn(simd, |lane| T::of(lane as f64)) + T::of((block * Complex::<T, S>::LANES) as f64)
}

/// Writes the source times its k to a column, for the inverse transform.
///
/// # Safety
/// The source must be readable, and the column hold a point at the place of each of the `wavenumbers`.
#[inline(always)]
pub unsafe fn differentiate<T: Real, S: Simd>(
    simd: S,
    (block, wavenumbers): (usize, &[(T, usize)]),
    source: Points<T>,
    (axis, column): (Horizontal, *mut T),
) {
    let kx = kx_of_block::<T, S>(simd, block);
    for (address, &(ky, place)) in source.addresses.iter().zip(wavenumbers) {
        // The inverse takes −k_y for k_y.
        let k = if axis == Horizontal::X { kx } else { SimdBase::splat(simd, -ky) };
        // SAFETY: as the caller promises.
        unsafe { Complex::<T, S>::load(simd, address.0.add(source.offset)).scaled(k).store(column.add(place)) };
    }
}

/// Writes the sum of two transformed columns of a block, each times its k, to those points of the sink that are
/// not the dump.
///
/// # Safety
/// The columns must hold a point at the place of each of the `wavenumbers`, and the sink be writable.
#[inline(always)]
pub unsafe fn add_derivatives<T: Real, S: Simd>(
    simd: S,
    (block, wavenumbers): (usize, &[(T, usize)]),
    [(first_axis, first), (second_axis, second)]: [(Horizontal, *mut T); 2],
    sink: Points<T>,
    dump: *mut T,
) {
    let kx = kx_of_block::<T, S>(simd, block);
    for (address, &(ky, place)) in sink.addresses.iter().zip(wavenumbers) {
        if address.0 == dump {
            continue;
        }
        let ky = SimdBase::splat(simd, ky);
        let k = |axis| if axis == Horizontal::X { kx } else { ky };
        // SAFETY: as the caller promises.
        unsafe {
            let (a, b) = (Complex::<T, S>::load(simd, first.add(place)), Complex::load(simd, second.add(place)));
            a.scaled(k(first_axis)).plus_scaled(b, k(second_axis)).store(address.0.add(sink.offset));
        }
    }
}
