//! The fluid's acceleration, Du/Dt = −∇p + ν∇²u + f.
//!
//! This form avoids the cancellation between ∂u/∂t and u·∇u, which sweeping makes far larger than
//! their sum.

use fearless_simd::Simd;

use super::band::k_squared;
use super::stage::Wavevectors;
use super::{Flow, equation};
use crate::case::Dealias;
use crate::spectral::{
    Bundle, BundleLines, Complex, Modes, Multiplier, Real, SpectralField, Traffic, load_mode, store_mode, vectorized,
};

impl<T: Real> Flow<'_, T> {
    /// Between steps. The pressure is free of aliases: it is the mean over two shifted grids.
    pub fn acceleration(&mut self) -> SpectralField<T> {
        let (modes, isa) = (self.velocity.modes, self.transform.isa);
        let mut field = SpectralField::zeros_like(&self.velocity);
        let grids = if modes.rule == Dealias::PhaseShift { 2 } else { 1 };
        for offset in (0..grids).map(|stage| self.offset(0, stage)).collect::<Vec<_>>() {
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
        let (force, viscosity) = (self.forcer.present_force(), self.viscosity);
        let parts = self.velocity.bundles.iter().zip(self.velocity.parts()).zip(field.parts_mut());
        self.team.workers.for_each(parts, |((bundle, velocity), data)| {
            modes.for_each_in(bundle, |slot, k| {
                let (u, pressure, f) =
                    (load_mode(velocity, modes.lanes, slot), load_mode(data, modes.lanes, slot), force(k));
                let total =
                    |axis: usize| pressure[axis] / grids as f64 - u[axis] * (viscosity * k_squared(k)) + f[axis];
                store_mode(data, modes.lanes, slot, std::array::from_fn(total));
            });
        });
        field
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
    lines: &mut BundleLines<T>,
    data: &mut [T],
) {
    let wavevectors = Wavevectors::<T, S>::new(simd, modes, bundle);
    let (across, along_z) = unshift.for_bundle(simd, bundle);
    let fields = lines.fields.pick([0, 1, 2, 3]);
    for (index, mode) in data.chunks_exact_mut(6 * modes.lanes).enumerate() {
        let (level, factor) = (wavevectors.at(index), across * Complex::splat(simd, along_z[index]));
        let potential = match is_stress {
            true => level.potential(&level.contract(simd, &fields, index, factor)),
            false => (Complex::read(simd, fields[0], index) * factor).scaled(-level.retained),
        };
        for axis in 0..3 {
            Complex::read(simd, mode, axis).plus_scaled(potential, level.k[axis]).write(mode, axis);
        }
    }
}
