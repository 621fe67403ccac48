//! A scalar on a mean gradient G: ∂θ/∂t = −u·∇θ − G·u + κ∇²θ, with κ = ν/Sc.

use fearless_simd::{Simd, SimdBase, SimdFloat};

use crate::flow::equation::{advection_term, gradient_field};
use crate::flow::wavevectors::{Level, Modes3, Wavevectors, half_mean, read_vector};
use crate::spectral::{Bundle, Complex, Lines, Modes, Multiplier, Real};

pub struct ScalarTerm {
    pub name: String,
    /// Among all that the flow carries.
    pub number: usize,
    pub diffusivity: f64,
    pub mean_gradient: [f64; 3],
}

impl ScalarTerm {
    /// Hands the transform what it makes ∇θ of.
    #[inline(always)]
    pub fn emit<T: Real, S: Simd>(
        &self,
        level: &Level<T, S>,
        lines: &mut Lines<T>,
        index: usize,
        value: Complex<T, S>,
    ) {
        lines.write(gradient_field(self.number), index, value.times_i());
        lines.write(gradient_field(self.number) + 1, index, value.times_i().scaled(level.k[2]));
    }

    /// The same for a whole bundle of the `scalars`, on a shifted grid.
    #[inline(always)]
    pub fn emit_bundle<T: Real, S: Simd>(
        &self,
        simd: S,
        (modes, bundle): (&Modes, &Bundle),
        shift: &Multiplier<T>,
        scalars: &[T],
        lines: &mut Lines<T>,
    ) {
        let (wavevectors, (across, along_z)) = (Wavevectors::new(simd, modes, bundle), shift.for_bundle(simd, bundle));
        for (index, scalars) in scalars.chunks_exact(scalars.len() / bundle.levels()).enumerate() {
            let shift = across * Complex::splat(simd, along_z[index]);
            self.emit(&wavevectors.at(index), lines, index, Complex::read(simd, scalars, self.number) * shift);
        }
    }

    /// −u·∇θ. The `factor` holds a −i, as for the stress.
    #[inline(always)]
    pub fn advection<T: Real, S: Simd>(
        &self,
        simd: S,
        level: &Level<T, S>,
        lines: &Lines<T>,
        index: usize,
        factor: Complex<T, S>,
    ) -> Complex<T, S> {
        // Zero at k = 0, where nothing would damp the rounding errors, and one for any other retained mode.
        let has_waves = level.retained.min(level.k_squared);
        (lines.read(simd, advection_term(self.number), index) * factor).times_i().scaled(-has_waves)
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
