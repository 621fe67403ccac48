//! One step of a particle of any kind, by any integrator: launch, the slopes, and landing.

use super::adams::AdamsStep;
use super::deformation::{self, DeformationStep};
use super::drag::Drag;
use super::exchange::Sensed;
use super::history::{Samples, Weights, Window, weights};
use super::inertia::InertialStep;
use super::matrix::{plus, unit};
use super::passive::PassiveStep;
use super::record::{ID, Integrator, Layout, POSITION, VELOCITY, set_vector, vector};
use super::slip::{Slip, SlipStep};
use super::swarm::Swarm;
use super::{spheroid, stretching};
use crate::case::{Inertia, Kind, Population};
use crate::flow::Step;
use crate::random::{Purpose, Stream};

/// What a population's motion depends on.
#[derive(Clone, Copy)]
pub struct Model {
    pub kind: Kind,
    pub layout: Layout,
    pub slip: Option<Slip>,
    /// The population's place in the case.
    pub index: usize,
    pub seed: u64,
}

/// What a particle brings along when it starts.
#[derive(Clone, Copy, Default)]
pub struct Has {
    pub velocity: bool,
    pub orientation: bool,
    pub stretching: bool,
}

impl Model {
    pub fn new(population: &Population, index: usize, integrator: Integrator, viscosity: f64, seed: u64) -> Self {
        let layout = Layout::new(population, integrator);
        Self { kind: population.kind, slip: layout.slip.and(Slip::of(population, viscosity)), layout, index, seed }
    }

    pub fn needs_gradient(&self) -> bool {
        self.layout.gradients.is_some() || self.slip.is_some_and(|slip| slip.needs_gradient())
    }

    /// The inertia of a particle whose whole equation the integrator takes. Others move as tracers, less any slip.
    fn heavy(&self) -> Option<Inertia> {
        if let (Kind::Inertial(inertia), None) = (self.kind, self.slip) { Some(inertia) } else { None }
    }

    #[inline(never)]
    fn kick(&self, step: u64, record: &[f64]) -> [f64; 3] {
        self.random(Purpose::Diffusion, step, record).normal_vector()
    }

    pub fn random(&self, purpose: Purpose, step: u64, record: &[f64]) -> Stream {
        Stream::new(self.seed, purpose, step, particle_key(self.index, record[ID] as u64))
    }

    /// Gives a particle the velocity of the fluid, a past in which nothing changed, and whatever else it does not
    /// have already.
    pub fn start(&self, record: &mut [f64], sensed: Sensed, has: Has) {
        let layout = &self.layout;
        let past = layout.history.into_iter().flat_map(|history| [history, history + 3]);
        let places = [layout.fluid].into_iter().chain((!has.velocity).then_some(VELOCITY)).chain(past);
        places.for_each(|place| set_vector(record, place, |axis| sensed[0][axis]));
        self.set_acceleration_from_slip(record);
        self.slip.zip(layout.slip).into_iter().for_each(|(slip, place)| slip.start(record, place, sensed));
        layout.gradients.into_iter().for_each(|place| deformation::start(record, place, sensed));
        layout
            .stretching
            .into_iter()
            .filter(|_| !has.stretching)
            .for_each(|place| stretching::start(&mut record[place..]));
        if let Some(place) = layout.orientation.filter(|_| !has.orientation) {
            let axis = unit(self.random(Purpose::Orientation, 0, record).normal_vector());
            set_vector(record, place, |component| axis[component]);
        }
    }

    /// dv/dt = (u − v)/τ + g, for a record that keeps it.
    pub fn set_acceleration_from_slip(&self, record: &mut [f64]) {
        if let (Kind::Inertial(Inertia { response_time, gravity, .. }), Some(place)) =
            (self.kind, self.layout.acceleration)
        {
            let (fluid, own) = (vector(record, self.layout.fluid), vector(record, VELOCITY));
            set_vector(record, place, |axis| (fluid[axis] - own[axis]) / response_time + gravity[axis]);
        }
    }
}

/// An item number for a particle that no other population shares.
pub fn particle_key(population: usize, id: u64) -> u64 {
    (population as u64) << 48 | id
}

enum Method {
    Passive(PassiveStep),
    Inertial(InertialStep),
    Adams(AdamsStep),
}

pub struct Motion {
    model: Model,
    method: Method,
    slip: Option<SlipStep>,
    deformation: Option<DeformationStep>,
    step: Step,
    last_slope: usize,
    /// √(2κ/Δt). In dx = u dt + √(2κ) dW, the noise acts as a velocity that is constant through the step.
    noise: f64,
    pub window: Window,
    /// What is kept of the acceleration a, and what the samples add, by da/dt = (du/dt − a)/τ. This serves
    /// where τ is below the step: there u − v is mostly the step's error, which (u − v)/τ would magnify.
    stiff_acceleration: Option<(f64, Weights)>,
}

impl Motion {
    pub fn new(swarm: &Swarm, integrator: Integrator, step: Step) -> Self {
        let (model, layout, window) = (swarm.model, swarm.model.layout, swarm.past.window(step));
        let (response_time, gravity) =
            model.heavy().map_or((0.0, [0.0; 3]), |heavy| (heavy.response_time, heavy.gravity));
        let method = match (integrator, model.heavy()) {
            (Integrator::Adams, _) => {
                Method::Adams(AdamsStep::new(layout, step, swarm.past, &window, response_time, gravity))
            }
            (Integrator::RungeKutta(scheme), Some(_)) => {
                Method::Inertial(InertialStep::new(layout, scheme, step.dt, response_time, gravity))
            }
            (Integrator::RungeKutta(scheme), None) => Method::Passive(PassiveStep::new(layout, scheme, step.dt)),
        };
        let stiff_acceleration = (response_time < step.dt.max(swarm.past.gaps[0])).then(|| {
            let (drag, mut nodes) = (Drag::new(step.dt, response_time), window.nodes);
            // A derivative from two samples so close together would be noise.
            nodes[1] = nodes[1].filter(|_| !window.replaces_latest);
            (drag.kept, weights(nodes, drag.to_acceleration))
        });
        Self {
            slip: model.slip.and_then(|slip| SlipStep::new(slip, layout, step.dt, &window)),
            deformation: layout.gradients.map(|place| DeformationStep::new(place, step.dt, &window)),
            last_slope: integrator.interpolations() - 1,
            noise: if let Kind::Brownian { diffusivity } = model.kind {
                (2.0 * diffusivity / step.dt).sqrt()
            } else {
                0.0
            },
            model,
            method,
            step,
            window,
            stiff_acceleration,
        }
    }

    /// Adds what a particle has besides the fluid's velocity, and is constant through the step.
    #[inline(always)]
    fn with_drift(&self, record: &[f64], velocity: [f64; 3]) -> [f64; 3] {
        match &self.slip {
            Some(slip) => plus(velocity, 1.0, slip.drift(record)),
            None if self.noise == 0.0 => velocity,
            None => plus(velocity, self.noise, self.model.kick(self.step.number, record)),
        }
    }

    /// Takes the first slope from what the record holds.
    #[inline]
    pub fn launch(&self, record: &mut [f64]) {
        if let Some(origin) = self.model.layout.origin {
            record.copy_within(POSITION..POSITION + 3, origin);
        }
        if let Some(slip) = &self.slip {
            slip.predict(record);
        }
        match &self.method {
            Method::Adams(adams) => {
                adams.predict(record, self.with_drift(record, [0.0; 3]).map(|speed| speed * self.step.dt))
            }
            _ => self.take_slope(0, record, &[vector(record, self.model.layout.fluid)]),
        }
    }

    /// Takes a slope with what was sensed at the particle's position, and moves the position on
    /// to where the next slope is taken or, after the last, to the end of the step.
    #[inline]
    pub fn take_slope(&self, slope: usize, record: &mut [f64], sensed: Sensed) {
        match &self.method {
            Method::Passive(passive) => passive.take_slope(slope, record, self.with_drift(record, sensed[0])),
            Method::Inertial(inertial) => inertial.take_slope(slope, record, sensed[0]),
            Method::Adams(adams) => adams.correct(record, sensed[0]),
        }
        if let Some(slip) = self.slip.as_ref().filter(|_| slope == self.last_slope) {
            slip.correct(record, sensed);
        }
    }

    #[inline(never)]
    fn deform(&self, step: &DeformationStep, record: &mut [f64], sensed: Sensed) {
        let (layout, gradients) = (&self.model.layout, step.land(record, sensed));
        if let (Kind::Spheroid { aspect_ratio }, Some(place)) = (self.model.kind, layout.orientation) {
            let axis = spheroid::advance(aspect_ratio, vector(record, place), &gradients);
            set_vector(record, place, |component| axis[component]);
        }
        if let Some(place) = layout.stretching {
            stretching::advance(&mut record[place..], &gradients);
        }
    }

    /// Takes what was sensed at the end of the step.
    #[inline]
    pub fn land(&self, record: &mut [f64], sensed: Sensed) {
        let (layout, fluid) = (&self.model.layout, sensed[0]);
        if let Some(step) = &self.deformation {
            self.deform(step, record, sensed);
        }
        if layout.history.is_none() {
            return set_vector(record, layout.fluid, |axis| fluid[axis]);
        }
        let samples = Samples::new(record, layout, fluid);
        if let Some(slip) = &self.slip {
            slip.land(record, &samples, sensed);
            return samples.store(record, layout, &self.window);
        }
        if let (Method::Adams(adams), Kind::Inertial(_)) = (&self.method, &self.model.kind) {
            adams.accelerate(record, &samples);
        }
        samples.store(record, layout, &self.window);
        match (layout.acceleration, &self.stiff_acceleration) {
            (None, _) => (),
            (Some(_), None) => self.model.set_acceleration_from_slip(record),
            (Some(place), Some((kept, weights))) => {
                let before = vector(record, place);
                set_vector(record, place, |axis| kept * before[axis] + samples.weighted(weights, axis));
            }
        }
    }
}
