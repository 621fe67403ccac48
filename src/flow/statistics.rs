//! One-point statistics and the spectrum. All sums are exact, so no layout changes a digit.

use std::f64::consts::PI;
use std::sync::Mutex;

use rustfft::num_complex::Complex64;

use super::Flow;
use super::band::{k_squared, mode_energy};
use super::budget::Squares;
use super::equation::VECTOR;
use super::spectra::sum_bins;
use super::terms::buoyancy;
use crate::parallel::{ExactSum, Team};
use crate::spectral::{Multiplier, Real, SpectralField, load_mode, vectorized};

/// The state of the flow at one step. The fields are the columns of `stats.csv`.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Statistics {
    /// ½⟨u²⟩
    pub energy: f64,
    /// ½⟨ω²⟩
    pub enstrophy: f64,
    /// ε = ν⟨ω²⟩, and what hyperviscosity takes
    pub dissipation: f64,
    /// ⟨f·u⟩
    pub injection: f64,
    /// u′λ/ν, where 3u′² is the variance of the velocity about its mean.
    pub re_lambda: f64,
    /// The resolution, k_max η.
    pub kmax_eta: f64,
    /// Of the longitudinal derivative, over all three axes.
    pub skewness: f64,
    /// Of the longitudinal derivative, over all three axes.
    pub flatness: f64,
    /// π/(2u′²) Σ E/|k|, over the modes
    pub integral_length: f64,
    /// λ = u′ √(15ν/ε)
    pub taylor_length: f64,
    /// η = (ν³/ε)^¼
    pub kolmogorov_length: f64,
    /// τ_η = √(ν/ε)
    pub kolmogorov_time: f64,
    /// ΔE/Δt − injection + dissipation over the last step.
    pub budget_residual: f64,
    /// The time integral of the injection.
    pub injected: f64,
    /// The time integral of the dissipation.
    pub dissipated: f64,
    /// The energy in each shell round(|k|) = 0, 1, …
    pub spectrum: Vec<f64>,
    /// The columns that only some cases have, such as a scalar's, with their names.
    pub further: Vec<(String, f64)>,
}

impl Statistics {
    pub(crate) fn columns(&self) -> Vec<(&str, f64)> {
        let common = [
            ("energy", self.energy),
            ("enstrophy", self.enstrophy),
            ("dissipation", self.dissipation),
            ("injection", self.injection),
            ("re_lambda", self.re_lambda),
            ("kmax_eta", self.kmax_eta),
            ("skewness", self.skewness),
            ("flatness", self.flatness),
            ("integral_length", self.integral_length),
            ("taylor_length", self.taylor_length),
            ("kolmogorov_length", self.kolmogorov_length),
            ("kolmogorov_time", self.kolmogorov_time),
            ("budget_residual", self.budget_residual),
            ("injected", self.injected),
            ("dissipated", self.dissipated),
        ];
        common.into_iter().chain(self.further.iter().map(|(name, value)| (name.as_str(), *value))).collect()
    }

    pub(crate) fn column(&self, name: &str) -> Option<f64> {
        self.columns().into_iter().find_map(|(other, value)| (other == name).then_some(value))
    }

    /// Whether the spectrum rises again towards `k_max`, with over 1 % of the enstrophy in the last two
    /// shells. Truncation always causes a smaller rise.
    pub(crate) fn piles_up(&self, k_max: f64) -> bool {
        let last = (k_max - 0.5) as usize;
        let pair = |shell: usize| self.spectrum[shell] + self.spectrum[shell - 1];
        let trough = ((last / 2).max(2)..last).map(pair).fold(f64::INFINITY, f64::min);
        pair(last) > 1.5 * trough && pair(last) * (last * last) as f64 > 0.01 * self.enstrophy
    }
}

/// Summed line by line along k_z, so that not even the SIMD width matters.
pub fn squares<T: Real>(team: &Team, field: &SpectralField<T>) -> Squares {
    let modes = field.modes;
    let partial =
        team.workers.fold(field.bundles.iter().zip(field.parts()), [ExactSum::ZERO; 3], |sums, (bundle, data)| {
            let mut lines = vec![[0.0; 3]; modes.lanes];
            modes.for_each_in(bundle, |slot, k| {
                let (energy, line) = (mode_energy(k, load_mode(data, modes.lanes, slot)), &mut lines[slot.lane]);
                *line = [line[0] + energy, line[1] + energy * k_squared(k), line[2] + energy * k_squared(k).powi(2)];
            });
            lines.iter().for_each(|line| sums.iter_mut().zip(line).for_each(|(sum, &term)| sum.add(term)));
        });
    let mut sums = [ExactSum::ZERO; 3];
    partial.iter().for_each(|others| sums.iter_mut().zip(others).for_each(|(sum, other)| sum.merge(other)));
    let totals = ExactSum::totals(&team.grid.all, &mut sums);
    [totals[0], totals[1], totals[2]]
}

/// ½|⟨u⟩|²
pub fn mean_energy<T: Real>(team: &Team, field: &SpectralField<T>) -> f64 {
    let (lanes, mean) = (field.modes.lanes, [0; 3]);
    let held =
        field.bundles.iter().zip(field.parts()).find_map(|(bundle, data)| Some((data, bundle.slot_of(mean, lanes)?)));
    team.grid.all.max(held.map_or(0.0, |(data, slot)| mode_energy(mean, load_mode(data, lanes, slot))))
}

/// Zero where a flow at rest would give 0/0.
fn ratio(numerator: f64, denominator: f64) -> f64 {
    if numerator == 0.0 { 0.0 } else { numerator / denominator }
}

impl<T: Real> Flow<'_, T> {
    pub fn statistics(&mut self) -> Statistics {
        let (budget, viscosity) = (self.budget, self.terms.fluid.viscosity);
        let (spectrum, large_scales) = self.spectrum();
        // Beside a strong mean flow, the difference would lose its digits.
        let fluctuating =
            if spectrum[0] > 1e-3 * budget.energy { spectrum[1..].iter().sum() } else { budget.energy - spectrum[0] };
        let [variance, third, fourth] = self.derivative_moments();
        let (mean_square, dissipation) = (2.0 * fluctuating / 3.0, budget.dissipation(viscosity));
        let taylor_length = ratio(15.0 * mean_square, 2.0 * budget.enstrophy).sqrt();
        let kolmogorov_time = (2.0 * budget.enstrophy).sqrt().recip();
        let kolmogorov_length = ratio(viscosity, kolmogorov_time.recip()).sqrt();
        Statistics {
            energy: budget.energy,
            enstrophy: budget.enstrophy,
            dissipation,
            injection: budget.injection,
            re_lambda: ratio(mean_square.sqrt() * taylor_length, viscosity),
            kmax_eta: self.velocity.modes.k_max() * kolmogorov_length,
            skewness: ratio(third, variance.powf(1.5)),
            flatness: ratio(fourth, variance * variance),
            integral_length: ratio(PI * large_scales, 2.0 * mean_square),
            taylor_length,
            kolmogorov_length,
            kolmogorov_time,
            budget_residual: budget.residual,
            injected: budget.injected,
            dissipated: budget.dissipated,
            spectrum,
            further: self.further_columns(),
        }
    }

    /// Those of the passive scalars come last, since a resumed run may add some.
    pub fn further_columns(&self) -> Vec<(String, f64)> {
        let (budget, fluid, k_max) = (&self.budget, &self.terms.fluid, self.velocity.modes.k_max());
        let mut columns = Vec::new();
        if let Some(term) = &self.terms.hyperviscosity {
            let dissipation = budget.others.hyperviscous_dissipation;
            columns.extend([
                ("hyperviscous_dissipation", dissipation),
                ("hyperviscous_kmax_eta", k_max * term.length(dissipation)),
            ]);
        }
        if self.terms.is_stratified() {
            columns.extend([
                ("potential_energy", budget.others.potential_energy),
                (
                    "potential_dissipation",
                    buoyancy::as_energy(fluid.stratification, self.scalar_budgets[0].dissipation),
                ),
                ("buoyancy_flux", budget.others.buoyancy_flux),
                ("buoyancy_work", budget.buoyancy_work),
            ]);
        }
        let of_scalars = self.terms.scalars.iter().zip(&self.scalar_budgets).flat_map(|(term, own)| {
            // The Batchelor length is η_B = √(κτ_η).
            let kmax_eta = k_max * ratio(term.diffusivity, (2.0 * budget.enstrophy).sqrt()).sqrt();
            [
                ("variance", own.variance),
                ("dissipation", own.dissipation),
                ("production", own.production),
                ("produced", own.produced),
                ("dissipated", own.dissipated),
                ("kmax_eta", kmax_eta),
            ]
            .map(|(ending, value)| (format!("{}_{ending}", term.name), value))
        });
        columns.into_iter().map(|(name, value)| (name.to_string(), value)).chain(of_scalars).collect()
    }

    /// The energy in each shell, and Σ E/|k| over the modes.
    fn spectrum(&self) -> (Vec<f64>, f64) {
        let modes = self.velocity.modes;
        let last = modes.shells();
        let parts = self.velocity.bundles.iter().zip(self.velocity.parts());
        let totals = sum_bins(self.team, last + 1, parts, |(bundle, data), shells| {
            modes.for_each_in(bundle, |slot, k| {
                let (length, energy) = (k_squared(k).sqrt(), mode_energy(k, load_mode(data, modes.lanes, slot)));
                shells[(length + 0.5) as usize] += energy;
                shells[last] += if length > 0.0 { energy / length } else { 0.0 };
            });
        });
        (totals[..last].to_vec(), totals[last])
    }

    /// The second, third and fourth moments of ∂u/∂x, ∂v/∂y and ∂w/∂z together.
    fn derivative_moments(&mut self) -> [f64; 3] {
        let team = self.team;
        let (transform, velocity) = self.lend();
        let derivative = |along| {
            Multiplier::new(
                velocity.modes,
                move |axis, k| if axis == along { Complex64::I * k } else { Complex64::ONE },
            )
        };
        transform.emit(velocity, [0, 1, 2].map(derivative).each_ref());
        let (sums, isa) = (Mutex::new([ExactSum::ZERO; 3]), transform.isa);
        transform.inspect(VECTOR, |group| {
            let powers = vectorized!(isa, _simd => sum_powers(group.values));
            sums.lock().expect("no worker has panicked").iter_mut().zip(powers).for_each(|(sum, power)| sum.add(power));
        });
        let totals = ExactSum::totals(&team.grid.all, &mut sums.into_inner().expect("no worker has panicked"));
        std::array::from_fn(|power| totals[power] / (3.0 * (transform.n as f64).powi(3)))
    }
}

#[inline(always)]
fn sum_powers<T: Real>(values: &[T]) -> [f64; 3] {
    const WAYS: usize = 16;
    let mut sums = [[0.0; WAYS]; 3];
    let (whole, rest) = values.as_chunks::<WAYS>();
    let padded = std::array::from_fn(|way| rest.get(way).copied().unwrap_or(T::zero()));
    for chunk in whole.iter().chain([&padded]) {
        for (way, value) in chunk.iter().enumerate() {
            let (value, square) = (value.widen(), value.widen() * value.widen());
            sums[0][way] += square;
            sums[1][way] += square * value;
            sums[2][way] += square * square;
        }
    }
    sums.map(|ways| ways.iter().sum())
}
