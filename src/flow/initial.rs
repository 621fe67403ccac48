//! Initial fields, set mode by mode.

use std::f64::consts::FRAC_1_SQRT_2;

use rustfft::num_complex::Complex64;

use super::band::{k_squared, mode_energy, multiplicity, project};
use super::spectra::{binned, sum_bins};
use super::statistics::squares;
use crate::case::Precision;
use crate::parallel::Team;
use crate::random::{Purpose, Stream, mode_key};
use crate::spectral::{Real, SpectralField, Vector, load_mode};

/// A solenoidal mode of a real Gaussian field, with unit variance in both of its directions.
pub(super) fn gaussian_mode(seed: u64, purpose: Purpose, step: u64, k: [i32; 3]) -> Vector {
    if k < [0; 3] {
        return gaussian_mode(seed, purpose, step, k.map(|k| -k)).map(|component| component.conj());
    }
    let mut random = Stream::new(seed, purpose, step, mode_key(k));
    project(k, [(); 3].map(|()| Complex64::new(random.normal(), random.normal()) * FRAC_1_SQRT_2))
}

/// A Gaussian field with E(k) ∝ k⁴ exp(−2k²/k_p²) and the given energy.
pub fn random<T: Real>(team: &Team, field: &mut SpectralField<T>, seed: u64, energy: f64, peak_wavenumber: f64) {
    field.update(&team.workers, |k, _| {
        let ratio_squared = k_squared(k) / peak_wavenumber.powi(2);
        // The far tail would be subnormal numbers, which are slow and add nothing.
        if k == [0; 3] || ratio_squared > 40.0 {
            return Vector::default();
        }
        let amplitude = k_squared(k).sqrt() * (-ratio_squared).exp();
        gaussian_mode(seed, Purpose::InitialField, 0, k).map(|component| component * amplitude)
    });
    let factor = (energy / squares(team, field)[0]).sqrt();
    field.update(&team.workers, |_, mode| mode.map(|component| component * factor));
}

/// Makes one scalar a Gaussian field of unit variance, with the spectrum k⁴ exp(−k²/2).
pub fn random_scalar<T: Real>(team: &Team, scalars: &mut SpectralField<T>, number: usize, seed: u64) {
    scalars.update_component(&team.workers, number, |k, _| {
        // Both of a conjugate pair draw the same numbers.
        let drawn = k.max(k.map(|k| -k));
        let mut random = Stream::new(seed, Purpose::InitialScalar, number as u64, mode_key(drawn));
        let amplitude = if k_squared(k) > 160.0 { 0.0 } else { k_squared(k).sqrt() * (-k_squared(k) / 4.0).exp() };
        Complex64::new(random.normal(), if k == drawn { 1.0 } else { -1.0 } * random.normal()) * amplitude
    });
    let factor = mean_square(team, scalars, number).sqrt().recip();
    scalars.update_component(&team.workers, number, |_, value| value * factor);
}

fn mean_square<T: Real>(team: &Team, scalars: &SpectralField<T>, number: usize) -> f64 {
    binned(team, scalars, number..number + 1, 1.0, |_| 0)[0]
}

/// Warns of what a scalar from a file has lost.
pub fn admit_scalar<T: Real>(team: &Team, scalars: &SpectralField<T>, number: usize, name: &str, in_file: f64) {
    let lost = in_file - mean_square(team, scalars, number);
    if lost > 2e-6 * in_file {
        let percent = crate::human::figure(100.0 * lost / in_file);
        team.grid
            .all
            .warn(&format!("truncation to the retained modes removed {percent} % of the variance of \"{name}\""));
    }
}

/// (sin x cos y cos z, −cos x sin y cos z, 0)
pub fn taylor_green<T: Real>(team: &Team, field: &mut SpectralField<T>) {
    field.update(&team.workers, |k, _| match k {
        [1, ky @ (1 | -1), 1 | -1] => [-0.125, 0.125 * f64::from(ky), 0.0].map(|im| Complex64::new(0.0, im)),
        _ => Vector::default(),
    });
}

/// (sin z + cos y, sin x + cos z, sin y + cos x)
pub fn abc<T: Real>(team: &Team, field: &mut SpectralField<T>) {
    field.update(&team.workers, |k, _| {
        let mut mode = Vector::default();
        if k_squared(k) == 1.0
            && let Some(axis) = k.iter().position(|&k| k != 0)
        {
            mode[(axis + 1) % 3] = Complex64::new(0.0, -0.5 * f64::from(k[axis]));
            mode[(axis + 2) % 3] = Complex64::new(0.5, 0.0);
        }
        mode
    });
}

/// The share of a field's fluctuating energy that would be divergent, if its three components lay along other axes.
pub fn divergent_shares<T: Real>(team: &Team, field: &SpectralField<T>, choices: &[[usize; 3]]) -> Vec<f64> {
    let modes = field.modes;
    let sums = sum_bins(team, 1 + choices.len(), field.bundles.iter().zip(field.parts()), |(bundle, data), sums| {
        modes.for_each_in(bundle, |slot, k| {
            let mode = load_mode(data, modes.lanes, slot);
            // Round-off of a mean flow is no fluctuation.
            sums[0] += mode_energy(k, mode) * if k == [0; 3] { 1e-6 } else { 1.0 };
            for (sum, axes) in sums[1..].iter_mut().zip(choices) {
                let divergence: Complex64 =
                    mode.iter().zip(axes).map(|(component, &axis)| component * f64::from(k[axis])).sum();
                *sum += 0.5 * multiplicity(k) * divergence.norm_sqr() / k_squared(k).max(1.0);
            }
        });
    });
    sums[1..].iter().map(|sum| sum / sums[0].max(f64::MIN_POSITIVE)).collect()
}

/// Projects a field that came from a file, and warns of what was lost. The file's energy was summed
/// in the given precision.
pub fn admit<T: Real>(team: &Team, field: &mut SpectralField<T>, file_energy: f64, summed_in: Precision) {
    let [retained, ..] = squares(team, field);
    field.update(&team.workers, project);
    let [solenoidal, ..] = squares(team, field);
    let round_off = if size_of::<T>().min(summed_in.bytes()) == 4 { 2e-6 } else { 1e-12 };
    let losses = [
        (file_energy - retained, "truncation to the retained modes"),
        (retained - solenoidal, "projection onto a solenoidal field"),
    ];
    for (lost, cause) in losses {
        if lost > round_off * file_energy {
            let percent = crate::human::figure(100.0 * lost / file_energy);
            team.grid.all.warn(&format!("{cause} removed {percent} % of the initial field's energy"));
        }
    }
}
