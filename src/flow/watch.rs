//! Closes the budgets after each step, and fails the run when one of them does.

use super::budget::{Entry, OtherTerms, Squares};
use super::scalar_budget::ScalarBudget;
use super::terms::buoyancy;
use super::{Drift, Flow, Step};
use crate::error::{Error, Result};
use crate::parallel::ExactSum;
use crate::spectral::Real;

impl<T: Real> Flow<'_, T> {
    /// The sums over all ranks of the bundles' [tallies](super::terms::Terms::tally). Collective.
    pub(super) fn total_tallies<'a>(&self, of_bundles: impl Iterator<Item = &'a Vec<f64>>) -> Vec<f64> {
        let mut sums = vec![ExactSum::ZERO; self.terms.tally_length()];
        if sums.is_empty() {
            return Vec::new();
        }
        of_bundles.for_each(|tally| sums.iter_mut().zip(tally).for_each(|(sum, &term)| sum.add(term)));
        ExactSum::totals(&self.team.grid.all, &mut sums)
    }

    fn present_terms(&self, tallies: &[f64]) -> (OtherTerms, Vec<ScalarBudget>) {
        let (of_scalars, of_hyperviscosity) = tallies.as_chunks::<4>();
        let budgets = self.scalar_budgets.iter().zip(&self.terms.scalars).zip(of_scalars);
        let scalars: Vec<_> = budgets.map(|((budget, term), &tally)| budget.at(term.diffusivity, tally)).collect();
        let mut others = OtherTerms::default();
        if let [dissipation, damping_squared] = *of_hyperviscosity {
            (others.hyperviscous_dissipation, others.damping_squared) = (dissipation, damping_squared);
        }
        if self.terms.is_stratified() {
            others.potential_energy = buoyancy::as_energy(self.terms.fluid.stratification, scalars[0].variance);
            others.buoyancy_flux = -buoyancy::as_energy(self.terms.fluid.stratification, scalars[0].production);
        }
        (others, scalars)
    }

    /// Brings the budgets' present values up to date with fields that no step has made.
    pub(super) fn retally(&mut self) {
        let (terms, isa, modes) = (&self.terms, self.transform.isa, self.velocity.modes);
        if terms.tally_length() == 0 {
            return;
        }
        let parts = self.velocity.bundles.iter().zip(self.velocity.parts()).zip(self.scalars.parts());
        let tallies = self.team.workers.fold(parts, Vec::new(), |tallies, ((bundle, velocity), scalars)| {
            tallies.push(terms.tally(isa, &modes, bundle, velocity, scalars))
        });
        (self.budget.others, self.scalar_budgets) = self.present_terms(&self.total_tallies(tallies.iter().flatten()));
    }

    /// The drift of the budget that is furthest off, and what to tell of it.
    pub fn drift(&self) -> (Drift, String) {
        let scalars = self.scalar_budgets.iter().zip(&self.terms.scalars);
        let worst = scalars.max_by(|a, b| a.0.drift.0.abs().total_cmp(&b.0.drift.0.abs()));
        match worst.filter(|(budget, _)| budget.drift.0.abs() > self.budget.drift.0.abs()) {
            Some((ScalarBudget { drift, .. }, term)) => {
                let (name, change) = (&term.name, drift.in_words());
                (*drift, format!("\"{name}\" has {change} of its variance from neither production nor diffusion"))
            }
            None => (self.budget.drift, self.budget.drift.to_string()),
        }
    }

    /// Past a size, the next products overflow, and so may what is derived from the fields.
    pub fn is_finite(&self) -> bool {
        let budget = &self.budget;
        let of_scalars: f64 = self.scalar_budgets.iter().map(|budget| budget.variance + budget.dissipation).sum();
        let size = budget.energy + budget.enstrophy + budget.injection.abs() + of_scalars;
        size < if size_of::<T>() == 4 { 1e30 } else { 1e120 } && budget.residual.is_finite()
    }

    /// Fails if a budget does.
    pub(super) fn close_budgets(&mut self, step: Step, squares: Squares, tallies: &[f64]) -> Result<()> {
        let rescaled = self.forcer.end_step(step, &mut self.velocity);
        let (others, mut scalars) = self.present_terms(tallies);
        // Errors do not count where they are round-off of a mean flow, of underflow, or far below what the forcing
        // is about to bring.
        let underflow = if size_of::<T>() == 4 { 1e-25 } else { 1e-200 };
        let negligible = 1e-3 * self.mean_energy + underflow + 0.1 * self.forcer.speed_scale().powi(2);
        for ((now, before), term) in scalars.iter_mut().zip(&self.scalar_budgets).zip(&self.terms.scalars) {
            // The buoyancy can take all the kinetic energy. Others gain this by a displacement of 0.1.
            let in_reach = match term.mean_gradient {
                [.., gradient] if term.number == 0 && self.terms.is_stratified() => {
                    2.0 * gradient * (squares[0] + negligible)
                }
                gradient => 0.01 * gradient.iter().map(|part| part * part).sum::<f64>(),
            };
            let resolves_diffusion = before.limit(term.diffusivity, self.vorticity_wavenumber()).tolerates(step.dt);
            *now = before.after(*now, step.dt, resolves_diffusion, in_reach + underflow);
        }
        let entry = Entry {
            dt: step.dt,
            squares,
            rescaled,
            injection: self.forcer.injection(),
            others,
            resolves_viscosity: self.viscous_limit().tolerates(step.dt),
            inert_energy: self.mean_energy - negligible,
        };
        (self.budget, self.scalar_budgets) = (self.budget.after(&entry, self.terms.fluid.viscosity), scalars);
        if rescaled.is_some() {
            self.retally();
        }
        let fault = match self.drift() {
            _ if !self.is_finite() => "a field became non-finite".into(),
            (drift, _) if !drift.has_failed() => return Ok(()),
            (drift, told) if drift.0 > 0.0 => format!("{told}, on the way to non-finite values"),
            (_, told) => told,
        };
        Err(Error::failure(format!("the energy budget failed at step {} (Δt = {:.3e}): {fault}", self.step, step.dt)))
    }
}
