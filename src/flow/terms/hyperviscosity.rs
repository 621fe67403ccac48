//! Hyperviscosity, −ν_h |k|^(2p) û. Like viscosity it is integrated exactly, but its factor is not separable.

use fearless_simd::{Simd, SimdBase, SimdFloat};

use crate::flow::wavevectors::{Wavevectors, half_mean, read_vector};
use crate::spectral::{Bundle, Complex, Modes, Real};

/// Rates are capped here, so that their squares fit single precision.
const FASTEST: f64 = 1e15;
/// Nothing is left after a decay by this exponent.
const LARGEST_EXPONENT: f64 = 64.0;
/// Up to this exponent, so many terms of the series give double precision.
const SERIES_RANGE: f64 = 0.125;
const SERIES_TERMS: i32 = 10;

#[derive(Clone, Copy)]
pub struct Hyperviscosity {
    /// ν_h^(1/p). Scaling k² by it first keeps the power in range.
    root: f64,
    largest_base: f64,
    order: u32,
}

/// exp(−ν_h |k|^(2p) τ) − 1, by a series for a fraction of τ and then by squaring.
pub struct HyperviscousDecay {
    term: Hyperviscosity,
    duration: f64,
    squarings: i32,
    /// 1/2^squarings
    fraction: f64,
}

impl Hyperviscosity {
    pub fn new(coefficient: f64, order: u32) -> Self {
        let root_of = |value: f64| value.powf(f64::from(order).recip());
        Self { root: root_of(coefficient.min(FASTEST)), largest_base: root_of(FASTEST), order }
    }

    /// ν_h |k|^(2p)
    #[inline(always)]
    pub fn rate<T: Real, S: Simd>(&self, k_squared: T::Lanes<S>) -> T::Lanes<S> {
        let base = (k_squared * T::of(self.root)).min(T::of(self.largest_base));
        let mut power = base;
        for _ in 1..self.order {
            power *= base;
        }
        power
    }

    /// (ν_h³/ε)^(1/(6p − 2)), which takes the place of η.
    pub fn length(&self, dissipation: f64) -> f64 {
        let order = f64::from(self.order);
        ((3.0 * order * self.root.ln() - dissipation.ln()) / (6.0 * order - 2.0)).exp()
    }

    pub fn decay(self, modes: Modes, duration: f64) -> HyperviscousDecay {
        let largest =
            (self.root * (modes.shells() as f64).powi(2)).min(self.largest_base).powi(self.order as i32) * duration;
        let squarings = (largest.min(LARGEST_EXPONENT) / SERIES_RANGE).log2().ceil().max(0.0) as i32;
        HyperviscousDecay { term: self, duration, squarings, fraction: 0.5f64.powi(squarings) }
    }

    /// A bundle's share of the hyperviscous dissipation, and of Σ r²E with r = 2νk² + 2ν_h|k|^(2p).
    #[inline(always)]
    pub fn tally<T: Real, S: Simd>(
        &self,
        simd: S,
        modes: &Modes,
        bundle: &Bundle,
        viscosity: f64,
        velocity: &[T],
    ) -> [f64; 2] {
        let (wavevectors, zero) = (Wavevectors::<T, S>::new(simd, modes, bundle), Complex::<T, S>::zero(simd).re);
        let mut sums = [zero; 2];
        for index in 0..bundle.levels() {
            let ([u, v, w], k_squared) = (read_vector::<T, S>(simd, velocity, index), wavevectors.at(index).k_squared);
            let (square, rate) =
                (u.add_square_to(v.add_square_to(w.add_square_to(zero))), self.rate::<T, S>(k_squared));
            let both = k_squared.mul_add(T::of(viscosity), rate);
            sums = [square.mul_add(rate, sums[0]), (square * both).mul_add(both, sums[1])];
        }
        [2.0 * half_mean(bundle, sums[0].as_slice()), 4.0 * half_mean(bundle, sums[1].as_slice())]
    }
}

impl HyperviscousDecay {
    #[inline(always)]
    pub fn at<T: Real, S: Simd>(&self, simd: S, k_squared: T::Lanes<S>) -> T::Lanes<S> {
        // Lanes that hold no mode may lie beyond the largest exponent.
        let x = -(self.term.rate::<T, S>(k_squared) * T::of(self.duration * self.fraction)).min(T::of(SERIES_RANGE));
        let mut series = T::Lanes::<S>::splat(simd, T::one());
        for term in (2..=SERIES_TERMS).rev() {
            series = (series * x).mul_add(T::of(f64::from(term).recip()), T::one());
        }
        let mut decay = series * x;
        for _ in 0..self.squarings {
            decay = decay.mul_add(decay, decay + decay);
        }
        decay
    }
}
