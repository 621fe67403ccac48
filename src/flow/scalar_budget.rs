//! A scalar's budget, d⟨θ²⟩/dt = production − dissipation.

use serde::{Deserialize, Serialize};

use super::{Drift, Limit};

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct ScalarBudget {
    /// ⟨θ²⟩
    pub variance: f64,
    /// 2κ⟨|∇θ|²⟩
    pub dissipation: f64,
    /// −2G·⟨uθ⟩
    pub production: f64,
    /// The r.m.s. wavenumber of the gradient, or 0 if there is none.
    pub wavenumber: f64,
    /// Time integrals since the scalar began.
    pub produced: f64,
    pub dissipated: f64,
    pub drift: Drift,
}

impl ScalarBudget {
    /// With the present values from a [tally](super::terms::ScalarTerm::tally).
    pub fn at(self, diffusivity: f64, [variance, gradient, curvature, production]: [f64; 4]) -> Self {
        let wavenumber = if gradient > 0.0 { (curvature / gradient).sqrt() } else { 0.0 };
        Self { variance, dissipation: 2.0 * diffusivity * gradient, production, wavenumber, ..self }
    }

    /// After a step to `now`. Errors count against the variance plus `in_reach`, which it can readily gain.
    pub fn after(&self, now: Self, dt: f64, resolves_diffusion: bool, in_reach: f64) -> Self {
        let produced = 0.5 * dt * (self.production + now.production);
        let dissipated = 0.5 * dt * (self.dissipation + now.dissipation);
        let gain = now.variance - self.variance - produced;
        let lost = if resolves_diffusion { dissipated } else { (-gain).max(0.0) };
        Self {
            produced: self.produced + produced,
            dissipated: self.dissipated + dissipated,
            drift: self.drift.after(gain + lost, lost.min(self.variance), now.variance.max(self.variance) + in_reach),
            ..now
        }
    }

    /// As for viscosity. A scalar that has no gradient yet will take on the wavenumber of the `flow`.
    pub fn limit(&self, diffusivity: f64, flow: f64) -> Limit {
        let k = if self.wavenumber > 0.0 { self.wavenumber } else { flow };
        Limit::new("diffusion of a scalar", 2.0 * diffusivity * k * k, 0.2, 0.6)
    }
}
