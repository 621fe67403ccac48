//! The viscous factor exp(−νk²τ) along one axis, in a form that single precision does not lose.
//!
//! At 8192³ a step damps the largest scales by a hundredth of f32's resolution, so rounding would
//! undo the decay every time. Such decay is saved up, and applied in lumps that rounding keeps.

use std::ops::Range;

use fearless_simd::{Simd, SimdBase, SimdFloat};

use crate::spectral::{Bundle, Complex, Modes, Real};

/// Below this exponent, f32 would round the decay by more than 0.4 % of itself.
const TOO_FAINT: f64 = 1.0 / (1 << 16) as f64;
/// The mean size of a lump, and so of the relative error that waits to be applied.
const LUMP: f64 = 1.0 / (1 << 20) as f64;

/// exp(−νk²τ) − 1, from one factor for each axis.
pub struct Decay<T>(Vec<T>);

impl<T: Real> Decay<T> {
    pub fn new(modes: Modes, viscosity: f64, start: f64, duration: f64) -> Self {
        Self(along_axis(viscosity, start, duration, 0..modes.blocks() * modes.lanes))
    }

    /// The part of k_x and k_y.
    #[inline(always)]
    pub fn across<S: Simd>(&self, simd: S, bundle: &Bundle) -> T::Lanes<S> {
        let along_x = T::Lanes::<S>::from_slice(simd, &self.0[bundle.first_kx as usize..][..Complex::<T, S>::LANES]);
        self.at::<S>(along_x, bundle.ky)
    }

    /// With the part of one more axis.
    #[inline(always)]
    pub fn at<S: Simd>(&self, so_far: T::Lanes<S>, k: i32) -> T::Lanes<S> {
        let along = self.0[k.unsigned_abs() as usize];
        so_far.mul_add(along, so_far + along)
    }
}

/// (1 + a)(1 + b) − 1
#[inline(always)]
pub fn combine<T: Real, S: Simd>(a: T::Lanes<S>, b: T::Lanes<S>) -> T::Lanes<S> {
    a.mul_add(b, a + b)
}

/// exp(−νk²τ) − 1 over a span of time, for k = 0, 1, … Without the one, it keeps its digits.
fn along_axis<T: Real>(viscosity: f64, start: f64, duration: f64, wavenumbers: Range<usize>) -> Vec<T> {
    let decay = |k: usize| {
        let exponent = viscosity * duration * (k * k) as f64;
        let applied_by = |time: f64| whole_lumps(viscosity * time * (k * k) as f64);
        let is_faint = size_of::<T>() == 4 && exponent < TOO_FAINT;
        T::of((-if is_faint { applied_by(start + duration) - applied_by(start) } else { exponent }).exp_m1())
    };
    wavenumbers.map(decay).collect()
}

/// The part of a total exponent that makes up whole lumps. They vary in size, since equal ones
/// would all be rounded the same way.
fn whole_lumps(exponent: f64) -> f64 {
    let end_of = |lump: f64| {
        let scrambled = (lump as u64).wrapping_pow(2).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        LUMP * (lump + scrambled as f64 / u64::MAX as f64)
    };
    let lump = (exponent / LUMP).floor();
    if end_of(lump) <= exponent { end_of(lump) } else { end_of(lump - 1.0) }
}

#[cfg(test)]
mod tests {
    #[test]
    fn single_precision_keeps_any_rate_of_decay() {
        for (per_step, start) in [(6e-10, 0.7f32), (3e-8, 1.01), (4e-7, 1.99), (1e-5, 0.3), (1e-4, 0.6)] {
            let (mut amplitude, steps) = (start, 200_000);
            for step in 0..steps {
                amplitude += amplitude * super::along_axis::<f32>(per_step, f64::from(step), 1.0, 1..2)[0];
            }
            let (exponent, exact) = (-f64::from(amplitude / start).ln(), per_step * f64::from(steps));
            assert!((exponent - exact).abs() < 3e-6 + 2e-4 * exact, "{exponent} for {exact}");
        }
    }
}
