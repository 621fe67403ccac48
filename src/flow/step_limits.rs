//! Every rate in the flow that a time step must resolve. A new term of the equations adds its own here.

use super::Flow;
use crate::case::{Dealias, Fluid, Scheme};
use crate::spectral::{Real, Speeds};

/// A bound on Δt × `rate`.
#[derive(Clone, Copy)]
pub struct Limit {
    /// What has the rate, as messages and `timing.json` name it.
    pub cause: &'static str,
    pub rate: f64,
    /// What the automatic step takes.
    pub safe: f64,
    /// Beyond this the results are wrong.
    pub tolerated: f64,
    /// Whether the rate grows with the speed, so that the user's Courant number already answers for it.
    pub is_advective: bool,
}

impl Limit {
    /// A rate that the Courant number knows nothing of.
    pub fn new(cause: &'static str, rate: f64, safe: f64, tolerated: f64) -> Self {
        Self { cause, rate, safe, tolerated, is_advective: false }
    }

    pub fn advective(self) -> Self {
        Self { is_advective: true, ..self }
    }

    pub fn safe_dt(&self) -> f64 {
        self.safe / self.rate
    }

    pub fn tolerates(&self, dt: f64) -> bool {
        dt * self.rate <= self.tolerated
    }
}

/// At the safe step, a wave's phase errs by 1e-4 radians a period under RK4, and by 3e-3 under RK2.
pub fn wave_limit(fluid: &Fluid, scheme: Scheme) -> Limit {
    let [safe, tolerated] = if scheme == Scheme::Rk4 { [0.2, 0.5] } else { [0.05, 0.2] };
    Limit::new("frequency of the waves", fluid.wave_frequency(), safe, tolerated)
}

impl<T: Real> Flow<'_, T> {
    /// The r.m.s. wavenumber of the vorticity, √(Σk⁴E / Σk²E), or 0 if there is none.
    pub fn vorticity_wavenumber(&self) -> f64 {
        let (budget, k_max) = (&self.budget, self.velocity.modes.k_max());
        if budget.enstrophy > 0.0 {
            (budget.palinstrophy / budget.enstrophy).sqrt().clamp(1.0, 2.0 * k_max)
        } else {
            0.0
        }
    }

    /// √⟨ω²⟩, which is the r.m.s. size of the velocity gradient too.
    pub fn gradient_rate(&self) -> f64 {
        (2.0 * self.budget.enstrophy).sqrt()
    }

    /// The dissipation decays at 2νk². The trapezoidal rule for it, and for paths, errs by (2νk²Δt)²/12.
    pub(super) fn viscous_limit(&self) -> Limit {
        let k = self.vorticity_wavenumber().max(self.forcer.radius());
        let (viscosity, damping_squared) = (self.terms.fluid.viscosity, self.budget.others.damping_squared);
        let with_hyperviscosity = damping_squared / self.budget.dissipation(viscosity).max(f64::MIN_POSITIVE);
        Limit::new("viscous decay", with_hyperviscosity.max(2.0 * viscosity * k * k), 0.2, 0.6)
    }

    /// The limits on the coming step, if it were taken with `scheme`.
    pub fn limits(&self, scheme: Scheme, speeds: Speeds) -> Vec<Limit> {
        let modes = self.velocity.modes;
        // A mode turns at k·u, which is largest on the surface of the sphere or at a corner of the cube.
        let turning = match modes.rule {
            Dealias::PhaseShift => modes.k_max() * speeds.euclidean,
            Dealias::TwoThirds => f64::from(modes.axis_reach()) * speeds.summed,
        };
        // RK4 is stable up to √8. RK2 amplifies by (k·uΔt)⁴/8 at any step, and relies on viscosity.
        let [safe, tolerated] = if scheme == Scheme::Rk4 { [2.75, 8f64.sqrt()] } else { [0.55, 2.0] };
        // Where most points are about as fast as the fastest, as in a mean flow, a stable step is not accurate.
        let (k, fluid) = (self.vorticity_wavenumber(), &self.terms.fluid);
        let finest = self.scalar_budgets.iter().map(|scalar| scalar.wavenumber).fold(k, f64::max);
        let sweeping = (2.0 / 3.0 * self.budget.energy).sqrt() * finest;
        let own = [
            Limit::new("advection", turning + fluid.wave_frequency(), safe, tolerated).advective(),
            Limit::new("sweeping of the small scales", sweeping, 0.25, f64::INFINITY).advective(),
            self.viscous_limit(),
            wave_limit(fluid, scheme),
        ];
        let scalars = self.scalar_budgets.iter().zip(&self.terms.scalars);
        let diffusion = scalars.map(|(budget, term)| budget.limit(term.diffusivity, k));
        own.into_iter().chain(diffusion).chain(self.forcer.limit(self.budget.dissipation(fluid.viscosity))).collect()
    }
}
