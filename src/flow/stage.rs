//! What happens to a bundle between its forward and its inverse transform: the divergence of the
//! stress and of the scalars' fluxes, forcing, projection, the Runge-Kutta update, and the next shift.

use fearless_simd::{Simd, SimdBase, SimdFloat};

use super::budget::Squares;
use super::decay::{self, Decay};
use super::equation::VECTOR;
use super::terms::{HyperviscousDecay, Terms};
use super::update::{Registers, Update};
use super::wavevectors::{Wavevectors, half_mean, read_vector};
use crate::spectral::{Bundle, BundleLines, Complex, Isa, Modes, Multiplier, Operator, Real, vectorized};

/// One bundle's part of everything a stage reads and writes.
pub struct StageData<'a, T> {
    pub velocity: Registers<'a, T>,
    pub scalars: Registers<'a, T>,
    pub force: Option<&'a [T]>,
    /// These two are of the bundle, after the last stage.
    pub squares: Squares,
    pub tallies: Vec<f64>,
}

pub struct StageKernel<'a, T> {
    pub modes: Modes,
    pub isa: Isa,
    pub update: Update,
    pub terms: &'a Terms,
    pub decay: Decay<T>,
    pub scalar_decays: Vec<Decay<T>>,
    pub hyperviscous_decay: Option<HyperviscousDecay>,
    pub unshift: &'a Multiplier<T>,
    pub outgoing: &'a Multiplier<T>,
}

impl<T: Real> Operator<T, StageData<'_, T>> for StageKernel<'_, T> {
    fn touches(&self, data: &StageData<T>, show: &mut dyn FnMut(&[T])) {
        for field in [&data.velocity, &data.scalars].into_iter().filter(|field| !field.stored.is_empty()) {
            show(field.stored);
            show(field.sum);
        }
    }

    fn apply(&self, bundle: &Bundle, data: &mut StageData<T>, lines: &mut BundleLines<T>) {
        if !self.terms.is_plain() {
            vectorized!(self.isa, simd => self.sweep::<_, true>(simd, self.update, bundle, data, lines));
            if self.update.is_last() {
                data.tallies =
                    self.terms.tally(self.isa, &self.modes, bundle, data.velocity.stored, data.scalars.stored);
            }
            return;
        }
        // Naming the updates here gives each a loop of its own, free of the others' branches.
        vectorized!(self.isa, simd => match self.update {
            Update::HeunPredict(dt) => self.sweep::<_, false>(simd, Update::HeunPredict(dt), bundle, data, lines),
            Update::HeunCorrect(dt) => self.sweep::<_, false>(simd, Update::HeunCorrect(dt), bundle, data, lines),
            Update::First(dt) => self.sweep::<_, false>(simd, Update::First(dt), bundle, data, lines),
            Update::Second(dt) => self.sweep::<_, false>(simd, Update::Second(dt), bundle, data, lines),
            Update::Third(dt) => self.sweep::<_, false>(simd, Update::Third(dt), bundle, data, lines),
            Update::Fourth(dt) => self.sweep::<_, false>(simd, Update::Fourth(dt), bundle, data, lines),
        })
    }
}

impl<T: Real> StageKernel<'_, T> {
    #[inline(always)]
    fn sweep<S: Simd, const HAS_TERMS: bool>(
        &self,
        simd: S,
        update: Update,
        bundle: &Bundle,
        data: &mut StageData<T>,
        lines: &mut BundleLines<T>,
    ) {
        let (terms, wavevectors) = (self.terms, Wavevectors::<T, S>::new(simd, &self.modes, bundle));
        let (unshift, unshift_z) = self.unshift.for_bundle(simd, bundle);
        let (outgoing, outgoing_z) = self.outgoing.for_bundle(simd, bundle);
        let (zero, decay_xy) = (Complex::<T, S>::zero(simd), self.decay.across(simd, bundle));
        let [mut energy, mut enstrophy, mut palinstrophy] = [zero.re; 3];
        let StageData { velocity, scalars, force, .. } = data;
        let (count, has_forces) = if HAS_TERMS { (terms.scalars.len(), terms.has_forces()) } else { (0, false) };

        for index in 0..bundle.levels() {
            if index % 4 == 0 {
                lines.ahead.beat();
            }
            let (level, kz) = (wavevectors.at(index), index as i32 - bundle.reach);
            let incoming = unshift * Complex::splat(simd, unshift_z[index]);
            let outgoing = outgoing * Complex::splat(simd, outgoing_z[index]);
            let mut slope = level.contract(simd, &lines.fields, index, incoming);
            if let Some(force) = force {
                let force = read_vector(simd, force, index);
                slope = [slope[0] + force[0], slope[1] + force[1], slope[2] + force[2]];
            }
            let mut present = [zero; 3];
            if HAS_TERMS && update.knows_its_field() {
                for (axis, present) in present.iter_mut().enumerate() {
                    *present = velocity.present(simd, update, 3 * index + axis);
                }
                if has_forces {
                    let first_scalar = if count > 0 { scalars.present(simd, update, count * index) } else { zero };
                    slope = terms.add_forces(simd, slope, &present, first_scalar);
                }
            }
            let mut decay = self.decay.at::<S>(decay_xy, kz);
            if HAS_TERMS && let Some(hyperviscous) = &self.hyperviscous_decay {
                decay = decay::combine::<T, S>(decay, hyperviscous.at::<T, S>(simd, level.k_squared));
            }

            let (mut next, mut square) = (level.project(slope), zero.re);
            for (axis, value) in next.iter_mut().enumerate() {
                *value = velocity.advance(simd, update, 3 * index + axis, *value, decay);
                square = value.add_square_to(square);
                lines.fields.write(axis, index, *value * outgoing);
            }
            if update.is_last() {
                energy += square;
                enstrophy = square.mul_add(level.k_squared, enstrophy);
                palinstrophy = (square * level.k_squared).mul_add(level.k_squared, palinstrophy);
            }

            let mut next_first_scalar = zero;
            for (number, (scalar, decay)) in terms.scalars.iter().zip(&self.scalar_decays).enumerate().take(count) {
                let (point, decay) = (count * index + number, decay.at::<S>(decay.across(simd, bundle), kz));
                let advection = scalar.advection(simd, &level, &lines.fields, index, incoming);
                let value = scalars.advance(simd, update, point, scalar.add_source(simd, advection, &present), decay);
                // This line's flux has been read by now.
                lines.fields.write(VECTOR + number, index, value * outgoing);
                if update.anticipates() {
                    scalars.anticipate(simd, update, point, scalar.add_source(simd, zero, &next));
                }
                if number == 0 {
                    next_first_scalar = value;
                }
            }
            if has_forces && update.anticipates() {
                let forces = level.project(terms.add_forces(simd, [zero; 3], &next, next_first_scalar));
                for (axis, force) in forces.into_iter().enumerate() {
                    velocity.anticipate(simd, update, 3 * index + axis, force);
                }
            }
        }
        data.squares = [energy, enstrophy, palinstrophy].map(|sums| half_mean(bundle, sums.as_slice()));
    }
}
