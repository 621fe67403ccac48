//! Sums over shells of wavevectors: the spectra, and the transfer of energy among them.

use fearless_simd::{Simd, SimdBase, SimdFloat};

use super::Flow;
use super::band::{k_squared, multiplicity};
use super::equation::{self, VECTOR};
use super::wavevectors::{Wavevectors, read_vector};
use crate::parallel::{ExactSum, Team};
use crate::spectral::{
    Bundle, Complex, Lines, Modes, Multiplier, Real, SpectralField, Traffic, load_value, vectorized,
};
use crate::timing::Phase;

/// One time's values of a dataset.
pub struct Measured {
    pub name: String,
    pub shape: Vec<usize>,
    pub values: Vec<f64>,
}

impl Measured {
    pub fn list(name: impl Into<String>, values: Vec<f64>) -> Self {
        Self { name: name.into(), shape: vec![values.len()], values }
    }

    pub fn number(name: impl Into<String>, value: f64) -> Self {
        Self { name: name.into(), shape: Vec::new(), values: vec![value] }
    }
}

pub fn shell_of(k: [i32; 3]) -> usize {
    (k_squared(k).sqrt() + 0.5) as usize
}

/// The sums over all ranks of what each task adds to so many bins. No layout changes a digit.
pub fn sum_bins<Task>(
    team: &Team,
    bins: usize,
    tasks: impl Iterator<Item = Task> + Send,
    add: impl Fn(Task, &mut [f64]) + Sync,
) -> Vec<f64> {
    let partial = team.workers.fold(tasks, (vec![ExactSum::ZERO; bins], vec![0.0; bins]), |(sums, terms), task| {
        add(task, terms);
        sums.iter_mut()
            .zip(terms)
            .filter(|(_, term)| **term != 0.0)
            .for_each(|(sum, term)| sum.add(std::mem::take(term)));
    });
    let mut partial = partial.into_iter().map(|(sums, _)| sums);
    let mut sums = partial.next().expect("there is a worker");
    partial.for_each(|others| sums.iter_mut().zip(&others).for_each(|(sum, other)| sum.merge(other)));
    ExactSum::totals(&team.grid.all, &mut sums)
}

/// The mean square of some components of a field, times `weight`, by the shell that each mode is in.
pub fn binned<T: Real>(
    team: &Team,
    field: &SpectralField<T>,
    components: std::ops::Range<usize>,
    weight: f64,
    shell: impl Fn([i32; 3]) -> usize + Sync,
) -> Vec<f64> {
    let (modes, width) = (field.modes, field.components);
    sum_bins(team, modes.shells(), field.bundles.iter().zip(field.parts()), |(bundle, data), shells| {
        modes.for_each_in(bundle, |slot, k| {
            let square =
                |component| load_value(data, modes.lanes, slot.level * width + component, slot.lane).norm_sqr();
            shells[shell(k)] += weight * multiplicity(k) * components.clone().map(square).sum::<f64>();
        });
    })
}

/// A bundle's velocity, and each shell's gain so far.
struct Gains<'a, T>(&'a [T], &'a mut Vec<f64>);

impl<T> AsRef<[T]> for Gains<'_, T> {
    fn as_ref(&self) -> &[T] {
        self.0
    }
}

/// Adds Re(û*·N̂) to the shells. The pressure does no work, so N needs no projection.
#[inline(always)]
fn add_gains<T: Real, S: Simd>(
    simd: S,
    modes: &Modes,
    bundle: &Bundle,
    unshift: &Multiplier<T>,
    Gains(velocity, shells): &mut Gains<T>,
    lines: &mut Lines<T>,
) {
    let (wavevectors, (across, along_z)) =
        (Wavevectors::<T, S>::new(simd, modes, bundle), unshift.for_bundle(simd, bundle));
    shells.resize(modes.shells(), 0.0);
    for (index, &along_z) in along_z.iter().enumerate() {
        lines.beat();
        let level = wavevectors.at(index);
        let slope = level.contract(simd, lines, index, across * Complex::splat(simd, along_z));
        let mut gains = Complex::<T, S>::zero(simd).re;
        for (u, slope) in read_vector::<T, S>(simd, velocity, index).iter().zip(slope) {
            gains = u.re.mul_add(slope.re, u.im.mul_add(slope.im, gains));
        }
        let kz = index as i32 - bundle.reach;
        for (kx, gain) in (bundle.first_kx..).zip(gains.as_slice()).filter(|(_, gain)| **gain != T::zero()) {
            shells[shell_of([kx, bundle.ky, kz]).min(modes.shells() - 1)] += multiplicity([kx, 0, 0]) * gain.widen();
        }
    }
}

impl<T: Real> Flow<'_, T> {
    /// Each shell's gain of energy by advection, free of aliases. The last grid is that of the coming stage,
    /// which then finds its products ready.
    pub(super) fn transfer(&mut self) -> Vec<f64> {
        let (modes, isa, stress) = (self.velocity.modes, self.transform.isa, equation::stress());
        let mut gains = vec![Vec::new(); self.velocity.bundles.len()];
        for stage in (0..self.grids()).rev() {
            let offset = self.offset(self.step, stage);
            if stage == 0 {
                self.prepare();
                let _charge = self.team.clocks.phase(Phase::Flow);
                self.multiply();
            } else {
                let shift = self.shift(offset);
                let (transform, velocity) = self.lend();
                transform.emit(velocity, [&shift; VECTOR]);
                transform.multiply(&stress, false);
            }
            let unshift = self.unshift(offset);
            let mut items: Vec<_> =
                self.velocity.parts().into_iter().zip(&mut gains).map(|(u, gains)| Gains(u, gains)).collect();
            self.transform.bundle_pass(
                Traffic { incoming: stress.terms.len(), outgoing: 0 },
                &mut items,
                |bundle, item, lines| vectorized!(isa, simd => add_gains(simd, &modes, bundle, &unshift, item, lines)),
            );
        }
        let totals = sum_bins(self.team, modes.shells(), gains.iter(), |gains, shells| shells.copy_from_slice(gains));
        totals.into_iter().map(|total| total / self.grids() as f64).collect()
    }

    /// A row of `spectra.h5`, given the spectrum of the `energy`.
    pub fn spectra(&mut self, energy: &[f64]) -> Vec<Measured> {
        let (team, transfer) = (self.team, self.transfer());
        let running = transfer.iter().scan(0.0, |flux, gain| {
            *flux -= gain;
            Some(*flux)
        });
        let mut row = vec![Measured::list("energy", energy.to_vec()), Measured::list("flux", running.collect())];
        row.push(Measured::list("transfer", transfer));
        for scalar in &self.terms.scalars {
            let own = scalar.number..scalar.number + 1;
            row.push(Measured::list(&scalar.name, binned(team, &self.scalars, own, 1.0, shell_of)));
        }
        let energy = self.terms.has_forces().then_some(("energy", &self.velocity, VECTOR, 0.5));
        let buoyancy = self.terms.is_stratified().then_some(("buoyancy", &self.scalars, 1, 1.0));
        for (name, field, components, weight) in energy.into_iter().chain(buoyancy) {
            let perpendicular = binned(team, field, 0..components, weight, |[kx, ky, _]| shell_of([kx, ky, 0]));
            let vertical = binned(team, field, 0..components, weight, |k| k[2].unsigned_abs() as usize);
            row.push(Measured::list(format!("{name}_perpendicular"), perpendicular));
            row.push(Measured::list(format!("{name}_vertical"), vertical));
        }
        row
    }
}
