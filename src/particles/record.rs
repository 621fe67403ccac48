//! What a particle's record holds, and where.

use crate::case::{Case, Kind, ParticleScheme, Population, Sample, Scheme};

/// The id is a whole number held as an `f64`.
pub const ID: usize = 0;
/// Unwrapped. Within a step, the point at which the next slope is taken.
pub const POSITION: usize = 1;
pub const VELOCITY: usize = 4;

/// How particles are advanced through a step of the flow.
#[derive(Clone, Copy, PartialEq)]
pub enum Integrator {
    RungeKutta(Scheme),
    Adams,
}

impl Integrator {
    pub fn of(case: &Case) -> Self {
        match case.tracking.scheme {
            ParticleScheme::RungeKutta => Self::RungeKutta(case.time.scheme),
            ParticleScheme::Adams => Self::Adams,
        }
    }

    /// Spline builds in a step. All but RK4 do with the field at its end.
    pub fn builds(self) -> usize {
        if self == Self::RungeKutta(Scheme::Rk4) { 4 } else { 1 }
    }

    /// Interpolations of each particle in a step.
    pub fn interpolations(self) -> usize {
        self.builds().max(2)
    }
}

/// The places in a record after the id, the position and the velocity. Each holds vectors of three.
#[derive(Clone, Copy, PartialEq)]
pub struct Layout {
    /// The fluid's velocity. For a particle without inertia that is its own, at [`VELOCITY`].
    pub fluid: usize,
    /// dv/dt, for inertial particles that sample it.
    pub acceleration: Option<usize>,
    /// The fluid's velocity at the particle, one step ago and two steps ago.
    pub history: Option<usize>,
    /// The length of the part that matters between steps. A step's working values follow.
    pub stored: usize,
    pub width: usize,
}

impl Layout {
    pub fn new(population: &Population, integrator: Integrator) -> Self {
        let is_inertial = matches!(population.kind, Kind::Inertial { .. });
        let keeps_acceleration = is_inertial && population.sample.contains(&Sample::Acceleration);
        let mut stored = VELOCITY + 3;
        let mut claim = |wanted: bool, reals: usize| {
            wanted.then(|| {
                stored += reals;
                stored - reals
            })
        };
        let fluid = claim(is_inertial, 3).unwrap_or(VELOCITY);
        let acceleration = claim(keeps_acceleration, 3);
        let history = claim(keeps_acceleration || integrator == Integrator::Adams, 6);
        let working = match integrator {
            Integrator::Adams => 0,
            Integrator::RungeKutta(_) if is_inertial => 9,
            Integrator::RungeKutta(Scheme::Rk4) => 3,
            Integrator::RungeKutta(Scheme::Rk2) => 0,
        };
        Self { fluid, acceleration, history, stored, width: stored + working }
    }

    /// The length of the part that every integrator and every release has.
    pub fn essential(&self) -> usize {
        self.fluid + 3
    }
}

#[inline(always)]
pub fn vector(record: &[f64], place: usize) -> [f64; 3] {
    *record[place..].first_chunk().expect("a record holds the place")
}

#[inline(always)]
pub fn set_vector(record: &mut [f64], place: usize, value: impl FnMut(usize) -> f64) {
    record[place..place + 3].copy_from_slice(&std::array::from_fn::<f64, 3, _>(value));
}
