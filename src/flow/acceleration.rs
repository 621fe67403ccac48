//! The pressure, and the fluid's acceleration Du/Dt = −∇p + ν∇²u + f, with the case's other terms.
//!
//! This form avoids the cancellation between ∂u/∂t and u·∇u, which sweeping makes far larger than
//! their sum.

use fearless_simd::{Simd, SimdBase};

use super::band::k_squared;
use super::terms::Terms;
use super::wavevectors::{Modes3, Wavevectors, read_vector};
use super::{Flow, equation};
use crate::case::Dealias;
use crate::spectral::{
    Bundle, Complex, Lines, Modes, Multiplier, Real, SpectralField, Traffic, load_mode, store_mode, vectorized,
};

impl<T: Real> Flow<'_, T> {
    /// The shifted grids over whose mean a product is free of aliases.
    pub(super) fn grids(&self) -> usize {
        if self.velocity.modes.rule == Dealias::PhaseShift { 2 } else { 1 }
    }

    /// The part of −∇p that advection causes, summed over the grids.
    fn pressure_gradients(&mut self) -> SpectralField<T> {
        let (modes, isa) = (self.velocity.modes, self.transform.isa);
        let mut field = SpectralField::zeros_like(&self.velocity);
        for offset in (0..self.grids()).map(|stage| self.offset(0, stage)).collect::<Vec<_>>() {
            let (shift, unshift) = (self.shift(offset), self.unshift(offset));
            let (transform, velocity) = self.lend();
            for (products, is_stress) in [(equation::stress(), true), (equation::vertical_square(), false)] {
                transform.emit(velocity, [&shift; 3]);
                transform.multiply(&products, false);
                transform.bundle_pass(Traffic { incoming: products.terms.len(), outgoing: 0 }, &mut field.parts_mut(), |bundle, data, lines| {
                    vectorized!(isa, simd => add_pressure_gradient(simd, &modes, bundle, is_stress, &unshift, lines, data))
                });
            }
        }
        field
    }

    /// Between steps.
    pub fn acceleration(&mut self) -> SpectralField<T> {
        let (mut field, grids) = (self.pressure_gradients(), self.grids() as f64);
        let (modes, isa, terms, force) =
            (self.velocity.modes, self.transform.isa, &self.terms, self.forcer.present_force());
        let parts = self.velocity.bundles.iter().zip(self.velocity.parts()).zip(self.scalars.parts());
        self.team.workers.for_each(parts.zip(field.parts_mut()), |(((bundle, velocity), scalars), data)| {
            modes.for_each_in(bundle, |slot, k| {
                let (u, pressure, f) =
                    (load_mode(velocity, modes.lanes, slot), load_mode(data, modes.lanes, slot), force(k));
                let total =
                    |axis: usize| pressure[axis] / grids - u[axis] * (terms.fluid.viscosity * k_squared(k)) + f[axis];
                store_mode(data, modes.lanes, slot, std::array::from_fn(total));
            });
            if terms.has_forces() || terms.hyperviscosity.is_some() {
                vectorized!(isa, simd => add_other_terms(simd, terms, &modes, bundle, [velocity, scalars], data));
            }
        });
        field
    }

    /// Between steps: the retained modes of the pressure, with zero mean.
    pub fn pressure(&mut self) -> SpectralField<T> {
        let (gradients, scale) = (self.pressure_gradients(), T::of((self.grids() as f64).recip()));
        let (modes, isa, terms) = (self.velocity.modes, self.transform.isa, &self.terms);
        let mut field = SpectralField::with_components(modes, &self.velocity.bundles, 1);
        let sources = self.velocity.parts().into_iter().zip(self.scalars.parts()).zip(gradients.parts());
        let parts = self.velocity.bundles.iter().zip(sources).zip(field.parts_mut());
        self.team.workers.for_each(parts, |((bundle, ((velocity, scalars), gradients)), data)| {
            vectorized!(isa, simd => {
                let wavevectors = Wavevectors::<T, _>::new(simd, &modes, bundle);
                for index in 0..bundle.levels() {
                    // With φ(v) = −k·v/k², the pressure is iφ(other forces) − iφ(−∇p of advection).
                    let (level, forces) = (wavevectors.at(index), forces_at(simd, terms, [velocity, scalars], index));
                    let advective = level.potential(&read_vector(simd, gradients, index)).scaled(SimdBase::splat(simd, scale));
                    ((level.potential(&forces) - advective) * Complex::splat(simd, [T::zero(), T::one()])).write(data, index);
                }
            })
        });
        field
    }
}

#[inline(always)]
fn forces_at<T: Real, S: Simd>(simd: S, terms: &Terms, [velocity, scalars]: [&[T]; 2], index: usize) -> Modes3<T, S> {
    let zero = Complex::zero(simd);
    let first_scalar =
        if scalars.is_empty() { zero } else { Complex::read(simd, scalars, terms.scalars.len() * index) };
    terms.add_forces(simd, [zero; 3], &read_vector(simd, velocity, index), first_scalar)
}

/// Adds the case's other terms, with the pressure that they cause.
#[inline(always)]
fn add_other_terms<T: Real, S: Simd>(
    simd: S,
    terms: &Terms,
    modes: &Modes,
    bundle: &Bundle,
    fields: [&[T]; 2],
    data: &mut [T],
) {
    let wavevectors = Wavevectors::<T, S>::new(simd, modes, bundle);
    for index in 0..bundle.levels() {
        let level = wavevectors.at(index);
        for (point, force) in (3 * index..).zip(level.project(forces_at(simd, terms, fields, index))) {
            let mut sum = Complex::read(simd, data, point) + force;
            if let Some(term) = &terms.hyperviscosity {
                sum = sum.plus_scaled(Complex::read(simd, fields[0], point), -term.rate::<T, S>(level.k_squared));
            }
            sum.write(data, point);
        }
    }
}

/// Adds the share of −∇p that one kind of product brings: what projection removes from −∇·T, and ∇w².
#[inline(always)]
fn add_pressure_gradient<T: Real, S: Simd>(
    simd: S,
    modes: &Modes,
    bundle: &Bundle,
    is_stress: bool,
    unshift: &Multiplier<T>,
    lines: &mut Lines<T>,
    data: &mut [T],
) {
    let wavevectors = Wavevectors::<T, S>::new(simd, modes, bundle);
    let (across, along_z) = unshift.for_bundle(simd, bundle);
    for (index, mode) in data.chunks_exact_mut(6 * modes.lanes).enumerate() {
        lines.beat();
        let (level, factor) = (wavevectors.at(index), across * Complex::splat(simd, along_z[index]));
        let potential = match is_stress {
            true => level.potential(&level.contract(simd, lines, index, factor)),
            false => (lines.read(simd, 0, index) * factor).scaled(-level.retained),
        };
        for axis in 0..3 {
            Complex::read(simd, mode, axis).plus_scaled(potential, level.k[axis]).write(mode, axis);
        }
    }
}
