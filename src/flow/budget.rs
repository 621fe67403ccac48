//! The energy budget, dE/dt = injection + buoyancy flux − dissipation, which shows when a run has gone wrong.

use serde::{Deserialize, Serialize};

/// ½⟨u²⟩, ½⟨ω²⟩ and ½⟨|∇×ω|²⟩: the sums of the modes' energies times 1, k² and k⁴.
pub type Squares = [f64; 3];

/// The terms of the budget, kept up to date at every step.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Budget {
    pub energy: f64,
    pub enstrophy: f64,
    #[serde(default)]
    pub palinstrophy: f64,
    pub injection: f64,
    /// Time integrals since step 0.
    pub injected: f64,
    pub dissipated: f64,
    /// ΔE/Δt − injection + dissipation over the last step.
    pub residual: f64,
    #[serde(default)]
    pub drift: Drift,
    /// The time integral of the buoyancy flux.
    #[serde(default)]
    pub buoyancy_work: f64,
    #[serde(skip)]
    pub others: OtherTerms,
}

/// What stratification and hyperviscosity add to the budget.
#[derive(Clone, Copy, Default)]
pub struct OtherTerms {
    /// ⟨wb⟩
    pub buoyancy_flux: f64,
    pub potential_energy: f64,
    pub hyperviscous_dissipation: f64,
    /// Σ r²E, where a mode's energy decays at the rate r.
    pub damping_squared: f64,
}

/// The share of the flow's energy, or of a scalar's variance, that its budget does not account for.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Drift(pub f64);

impl Drift {
    /// Above this, results are not fit to publish.
    const DOUBTFUL: f64 = 0.02;
    /// Above this, a run stops.
    const FAILED: f64 = 0.2;

    /// After a span of time in which `unexplained` energy appeared in a flow that holds `energy`.
    /// Viscosity drains false energy like any other, so a long sound run does not add up its errors:
    /// d(drift)/dt = (residual − ε·drift)/E.
    pub fn after(self, unexplained: f64, dissipated: f64, energy: f64) -> Self {
        let turnovers = (dissipated / energy).clamp(1e-300, 1e300);
        Self(self.0 * (-turnovers).exp() - unexplained / energy * (-turnovers).exp_m1() / turnovers)
    }

    pub fn is_doubtful(self) -> bool {
        self.0.abs() > Self::DOUBTFUL || self.0.is_nan()
    }

    pub fn has_failed(self) -> bool {
        self.0.abs() > Self::FAILED || self.0.is_nan()
    }

    /// Such as "lost 3 %".
    pub fn in_words(self) -> String {
        format!("{} {} %", if self.0 < 0.0 { "lost" } else { "gained" }, crate::human::figure(100.0 * self.0.abs()))
    }
}

impl std::fmt::Display for Drift {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "the flow has {} of its energy from neither forcing nor viscosity", self.in_words())
    }
}

/// What one step did to the budget.
pub struct Entry {
    pub dt: f64,
    /// Before any rescaling.
    pub squares: Squares,
    /// What a forcing that rescales the field added to them.
    pub rescaled: Option<Squares>,
    pub injection: f64,
    pub others: OtherTerms,
    /// Whether the step was short enough for the trapezoidal rule to give the dissipated energy.
    pub resolves_viscosity: bool,
    /// Errors count against the energy less this, which is roughly that of the mean flow.
    pub inert_energy: f64,
}

impl Budget {
    pub fn dissipation(&self, viscosity: f64) -> f64 {
        2.0 * viscosity * self.enstrophy + self.others.hyperviscous_dissipation
    }

    pub fn after(&self, entry: &Entry, viscosity: f64) -> Self {
        let Entry { dt, squares, rescaled, injection, others, .. } = *entry;
        let [energy, enstrophy, palinstrophy] = [0, 1, 2].map(|sum| squares[sum] + rescaled.unwrap_or_default()[sum]);
        let injected = rescaled.map_or(0.5 * dt * (self.injection + injection), |added| added[0]);
        let dissipated = dt * viscosity * (self.enstrophy + squares[1])
            + 0.5 * dt * (self.others.hyperviscous_dissipation + others.hyperviscous_dissipation);
        let buoyancy_work = 0.5 * dt * (self.others.buoyancy_flux + others.buoyancy_flux);
        let gain = energy - self.energy - injected - buoyancy_work;
        // Viscosity is integrated exactly, so the field may be right even where `dissipated` is not.
        let lost = if entry.resolves_viscosity { dissipated } else { (-gain).max(0.0) };
        let at_stake = energy.max(self.energy) + others.potential_energy - entry.inert_energy;
        Self {
            energy,
            enstrophy,
            palinstrophy,
            injection,
            others,
            buoyancy_work: self.buoyancy_work + buoyancy_work,
            injected: self.injected + injected,
            dissipated: self.dissipated + dissipated,
            residual: (gain + dissipated) / dt,
            // Explosive growth raises the dissipation too, which must not hide it.
            drift: self.drift.after(gain + lost, lost.min(self.energy), at_stake),
        }
    }
}
