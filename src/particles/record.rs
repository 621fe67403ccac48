//! What a particle's record holds, and where.

use super::{deformation, slip, stretching};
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

/// The places in a record after the id, the position and the velocity. What a population does not need takes no room.
#[derive(Clone, Copy, PartialEq)]
pub struct Layout {
    /// The fluid's velocity. For a particle without inertia that is its own, at [`VELOCITY`].
    pub fluid: usize,
    pub slip: Option<usize>,
    /// The velocity gradient at the particle, now and a step ago.
    pub gradients: Option<usize>,
    pub orientation: Option<usize>,
    pub stretching: Option<usize>,
    /// The length of the part so far, which every integrator and every release has.
    pub essential: usize,
    /// dv/dt, for inertial particles that sample it.
    pub acceleration: Option<usize>,
    /// The fluid's velocity at the particle, one step ago and two steps ago.
    pub history: Option<usize>,
    /// The length of the part that matters between steps. The integrator's working values follow, and then these two.
    pub stored: usize,
    pub slip_work: Option<usize>,
    /// Where the step began.
    pub origin: Option<usize>,
    pub width: usize,
}

/// Hands out the places of a record in turn.
struct Places(usize);

impl Places {
    fn claim(&mut self, wanted: bool, reals: usize) -> Option<usize> {
        wanted.then(|| {
            self.0 += reals;
            self.0 - reals
        })
    }
}

impl Layout {
    pub fn new(population: &Population, integrator: Integrator) -> Self {
        let inertia = if let Kind::Inertial(inertia) = population.kind { Some(inertia) } else { None };
        let slips = inertia.is_some_and(|inertia| !inertia.is_heavy_and_linear());
        let (turns, stretches) =
            (matches!(population.kind, Kind::Spheroid { .. }), population.sample.contains(&Sample::Stretching));
        let keeps_acceleration = inertia.is_some() && population.sample.contains(&Sample::Acceleration);
        let working = match integrator {
            Integrator::Adams => 0,
            Integrator::RungeKutta(_) if inertia.is_some() && !slips => 9,
            Integrator::RungeKutta(Scheme::Rk4) => 3,
            Integrator::RungeKutta(Scheme::Rk2) => 0,
        };
        let mut next = Places(VELOCITY + 3);
        Self {
            fluid: next.claim(inertia.is_some(), 3).unwrap_or(VELOCITY),
            slip: next.claim(slips, slip::REALS),
            gradients: next.claim(turns || stretches, deformation::REALS),
            orientation: next.claim(turns, 3),
            stretching: next.claim(stretches, stretching::REALS),
            essential: next.0,
            acceleration: next.claim(keeps_acceleration, 3),
            history: next.claim(keeps_acceleration || slips || integrator == Integrator::Adams, 6),
            stored: next.claim(true, working).expect("it is wanted"),
            slip_work: next.claim(slips, slip::WORKING_REALS),
            origin: next.claim(population.collisions, 3),
            width: next.0,
        }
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
