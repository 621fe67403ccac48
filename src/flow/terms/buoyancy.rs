//! Boussinesq stratification: the force b ẑ, with ∂b/∂t + u·∇b = −N²w + (ν/Pr)∇²b.
//!
//! So b is the first [scalar](super::scalar), with the mean gradient N²ẑ.

use fearless_simd::Simd;

use crate::flow::wavevectors::Modes3;
use crate::spectral::{Complex, Real};

#[inline(always)]
pub fn add_force<T: Real, S: Simd>(sum: Modes3<T, S>, buoyancy: Complex<T, S>) -> Modes3<T, S> {
    [sum[0], sum[1], sum[2] + buoyancy]
}

/// Turns a term of the budget of ⟨b²⟩ into that of the potential energy, ⟨b²⟩/2N².
pub fn as_energy(stratification: f64, of_variance: f64) -> f64 {
    of_variance / (2.0 * stratification * stratification)
}
