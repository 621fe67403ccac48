//! The Coriolis force of a frame that turns about +z: −2Ω ẑ×u = 2Ω (v, −u, 0).

use fearless_simd::{Simd, SimdBase};

use crate::flow::wavevectors::Modes3;
use crate::spectral::Real;

#[inline(always)]
pub fn add_force<T: Real, S: Simd>(
    simd: S,
    rotation: f64,
    sum: Modes3<T, S>,
    [u, v, _]: &Modes3<T, S>,
) -> Modes3<T, S> {
    let twice = T::Lanes::<S>::splat(simd, T::of(2.0 * rotation));
    [sum[0].plus_scaled(*v, twice), sum[1].plus_scaled(*u, -twice), sum[2]]
}
