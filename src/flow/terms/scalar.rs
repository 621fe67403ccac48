//! A scalar on a mean gradient G: ∂θ/∂t = −∇·(uθ) − G·u + κ∇²θ, with κ = ν/Sc.

use fearless_simd::{Simd, SimdBase, SimdFloat};

use crate::flow::equation::first_flux_term;
use crate::flow::wavevectors::{Level, Modes3, Wavevectors, half_mean, read_vector};
use crate::spectral::{Bundle, Complex, Lines, Modes, Real};

pub struct ScalarTerm {
    pub name: String,
    /// Among all that the flow carries.
    pub number: usize,
    pub diffusivity: f64,
    pub mean_gradient: [f64; 3],
}

impl ScalarTerm {
    /// −∇·(uθ). The `factor` holds the −i.
    #[inline(always)]
    pub fn advection<T: Real, S: Simd>(
        &self,
        simd: S,
        level: &Level<T, S>,
        lines: &Lines<T>,
        index: usize,
        factor: Complex<T, S>,
    ) -> Complex<T, S> {
        let first = first_flux_term(self.number);
        lines.read(simd, first, index).plus_scaled(lines.read(simd, first + 1, index), level.k[2])
            * factor.scaled(level.retained)
    }

    /// Adds −G·u.
    #[inline(always)]
    pub fn add_source<T: Real, S: Simd>(
        &self,
        simd: S,
        mut sum: Complex<T, S>,
        velocity: &Modes3<T, S>,
    ) -> Complex<T, S> {
        for (component, gradient) in velocity.iter().zip(self.mean_gradient) {
            sum = sum.plus_scaled(*component, SimdBase::splat(simd, T::of(-gradient)));
        }
        sum
    }

    /// A bundle's share of ⟨θ²⟩, ⟨|∇θ|²⟩, ⟨(∇²θ)²⟩ and the production −2G·⟨uθ⟩.
    #[inline(always)]
    pub fn tally<T: Real, S: Simd>(
        &self,
        simd: S,
        modes: &Modes,
        bundle: &Bundle,
        velocity: &[T],
        scalars: &[T],
    ) -> [f64; 4] {
        let (wavevectors, zero) = (Wavevectors::<T, S>::new(simd, modes, bundle), Complex::<T, S>::zero(simd));
        let mut sums = [zero.re; 4];
        for (index, scalars) in scalars.chunks_exact(scalars.len() / bundle.levels()).enumerate() {
            let (value, k_squared) =
                (Complex::<T, S>::read(simd, scalars, self.number), wavevectors.at(index).k_squared);
            let (square, source) =
                (value.add_square_to(zero.re), self.add_source(simd, zero, &read_vector(simd, velocity, index)));
            sums = [
                sums[0] + square,
                square.mul_add(k_squared, sums[1]),
                (square * k_squared).mul_add(k_squared, sums[2]),
                value.re.mul_add(source.re, value.im.mul_add(source.im, sums[3])),
            ];
        }
        let [variance, gradient, curvature, source] = sums.map(|sums| 2.0 * half_mean(bundle, sums.as_slice()));
        [variance, gradient, curvature, 2.0 * source]
    }
}
