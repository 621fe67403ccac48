//! What happens to a bundle between its forward and its inverse transform: the divergence of the
//! stress, the scalars' advection, forcing, projection, the Runge-Kutta update, and the next shift.

use fearless_simd::{Simd, SimdBase, SimdFloat};

use super::budget::Squares;
use super::decay::{self, Decay};
use super::terms::{HyperviscousDecay, Terms};
use super::update::{Registers, Update};
use super::wavevectors::{Wavevectors, half_mean, read_vector};
use crate::spectral::{Bundle, Complex, Isa, Lines, Modes, Multiplier, Operator, Real, align_stack, vectorized};

/// In the place of a number of passive scalars.
const ANY_TERMS: usize = usize::MAX;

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

    fn apply(&self, bundle: &Bundle, data: &mut StageData<T>, lines: &mut Lines<T>) {
        // The commonest flows get loops of their own, free of the other terms' branches.
        match self.terms.scalars.len() {
            0 if self.terms.are_passive() => return self.update_bundle::<0>(bundle, data, lines),
            1 if self.terms.are_passive() => self.update_bundle::<1>(bundle, data, lines),
            _ => self.update_bundle::<ANY_TERMS>(bundle, data, lines),
        }
        if self.update.is_last() {
            data.tallies = self.terms.tally(self.isa, &self.modes, bundle, data.velocity.stored, data.scalars.stored);
        }
    }
}

impl<T: Real> StageKernel<'_, T> {
    /// For a flow with so many `PASSIVE` scalars and no other terms, or with [`ANY_TERMS`].
    fn update_bundle<const PASSIVE: usize>(&self, bundle: &Bundle, data: &mut StageData<T>, lines: &mut Lines<T>) {
        // Naming the updates here gives each a loop of its own, free of the others' branches.
        macro_rules! sweep_for {
            ($($update:ident),*) => {
                match self.update {
                    $(Update::$update(dt) => vectorized!(self.isa, simd => {
                        self.sweep::<_, PASSIVE>(simd, Update::$update(dt), bundle, data, lines)
                    })),*
                }
            };
        }
        sweep_for!(HeunPredict, HeunCorrect, First, Second, Third, Fourth)
    }

    #[inline(always)]
    fn sweep<S: Simd, const PASSIVE: usize>(
        &self,
        simd: S,
        update: Update,
        bundle: &Bundle,
        data: &mut StageData<T>,
        lines: &mut Lines<T>,
    ) {
        align_stack();
        let (terms, wavevectors) = (self.terms, Wavevectors::<T, S>::new(simd, &self.modes, bundle));
        let (unshift, unshift_z) = self.unshift.for_bundle(simd, bundle);
        let (outgoing, outgoing_z) = self.outgoing.for_bundle(simd, bundle);
        let (zero, decay_xy) = (Complex::<T, S>::zero(simd), self.decay.across(simd, bundle));
        let [mut energy, mut enstrophy, mut palinstrophy] = [zero.re; 3];
        let (mut velocity, mut scalars, force) = (data.velocity.reborrow(), data.scalars.reborrow(), data.force);
        let mut lines = lines.reborrow();
        let (count, has_forces) =
            if PASSIVE == ANY_TERMS { (terms.scalars.len(), terms.has_forces()) } else { (PASSIVE, false) };
        let (scalar_terms, scalar_decays) = (&terms.scalars[..count], &self.scalar_decays[..count]);

        for index in 0..bundle.levels() {
            lines.beat();
            let (level, kz) = (wavevectors.at(index), index as i32 - bundle.reach);
            let incoming = unshift * Complex::splat(simd, unshift_z[index]);
            let outgoing = outgoing * Complex::splat(simd, outgoing_z[index]);
            let mut slope = level.contract(simd, &lines, index, incoming);
            if let Some(force) = force {
                let force = read_vector(simd, force, index);
                slope = [slope[0] + force[0], slope[1] + force[1], slope[2] + force[2]];
            }
            let mut present = [zero; 3];
            if (has_forces || count > 0) && update.knows_its_field() {
                for (axis, present) in present.iter_mut().enumerate() {
                    *present = velocity.present(simd, update, 3 * index + axis);
                }
                if has_forces {
                    let first_scalar = if count > 0 { scalars.present(simd, update, count * index) } else { zero };
                    slope = terms.add_forces(simd, slope, &present, first_scalar);
                }
            }
            let mut decay = if update.decays() { self.decay.at::<S>(decay_xy, kz) } else { zero.re };
            if PASSIVE == ANY_TERMS
                && update.decays()
                && let Some(hyperviscous) = &self.hyperviscous_decay
            {
                decay = decay::combine::<T, S>(decay, hyperviscous.at::<T, S>(simd, level.k_squared));
            }

            let (mut next, mut square) = (level.project(slope), zero.re);
            for (axis, value) in next.iter_mut().enumerate() {
                *value = velocity.advance(simd, update, 3 * index + axis, *value, decay);
                square = value.add_square_to(square);
                lines.write(axis, index, *value * outgoing);
            }
            if update.is_last() {
                energy += square;
                enstrophy = square.mul_add(level.k_squared, enstrophy);
                palinstrophy = (square * level.k_squared).mul_add(level.k_squared, palinstrophy);
            }

            let mut next_first_scalar = zero;
            // From the last, or a scalar's gradient would overwrite the advection of those after it.
            for (number, (scalar, decay)) in scalar_terms.iter().zip(scalar_decays).enumerate().rev() {
                let point = count * index + number;
                let decay = if update.decays() { decay.at::<S>(decay.across(simd, bundle), kz) } else { zero.re };
                let mut slope = scalar.advection(simd, &level, &lines, index, incoming);
                if update.knows_its_field() {
                    slope = scalar.add_source(simd, slope, &present);
                }
                let value = scalars.advance(simd, update, point, slope, decay);
                scalar.emit(&level, &mut lines, index, value * outgoing);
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
