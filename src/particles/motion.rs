//! One step of a particle of any kind, by any integrator: launch, the slopes, and landing.

use super::adams::AdamsStep;
use super::drag::Drag;
use super::history::{Samples, Weights, Window, weights};
use super::inertia::InertialStep;
use super::passive::PassiveStep;
use super::record::{ID, Integrator, Layout, VELOCITY, set_vector, vector};
use super::swarm::Swarm;
use crate::case::Kind;
use crate::flow::Step;
use crate::random::{Purpose, Stream};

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
    kind: Kind,
    layout: Layout,
    method: Method,
    step: Step,
    seed: u64,
    population: usize,
    /// √(2κ/Δt). In dx = u dt + √(2κ) dW, the noise acts as a velocity that is constant through the step.
    noise: f64,
    pub window: Window,
    /// What is kept of the acceleration a, and what the samples add, by da/dt = (du/dt − a)/τ. This serves
    /// where τ is below the step: there u − v is mostly the step's error, which (u − v)/τ would magnify.
    stiff_acceleration: Option<(f64, Weights)>,
}

/// A released particle takes the velocity of the fluid.
pub fn start(kind: Kind, layout: &Layout, record: &mut [f64], fluid: [f64; 3]) {
    set_vector(record, VELOCITY, |axis| fluid[axis]);
    set_vector(record, layout.fluid, |axis| fluid[axis]);
    set_acceleration_from_slip(kind, layout, record);
}

/// dv/dt = (u − v)/τ + g, for a record that keeps it.
pub fn set_acceleration_from_slip(kind: Kind, layout: &Layout, record: &mut [f64]) {
    if let (Kind::Inertial { response_time, gravity }, Some(place)) = (kind, layout.acceleration) {
        let (fluid, own) = (vector(record, layout.fluid), vector(record, VELOCITY));
        set_vector(record, place, |axis| (fluid[axis] - own[axis]) / response_time + gravity[axis]);
    }
}

impl Motion {
    pub fn new(swarm: &Swarm, integrator: Integrator, step: Step, seed: u64) -> Self {
        let (kind, layout, window) = (swarm.kind, swarm.layout, swarm.past.window(step));
        let (response_time, gravity) = if let Kind::Inertial { response_time, gravity } = kind {
            (response_time, gravity)
        } else {
            (0.0, [0.0; 3])
        };
        let method = match (integrator, kind) {
            (Integrator::Adams, _) => {
                Method::Adams(AdamsStep::new(layout, step, swarm.past, &window, response_time, gravity))
            }
            (Integrator::RungeKutta(scheme), Kind::Inertial { .. }) => {
                Method::Inertial(InertialStep::new(layout, scheme, step.dt, response_time, gravity))
            }
            (Integrator::RungeKutta(scheme), _) => Method::Passive(PassiveStep::new(layout, scheme, step.dt)),
        };
        let stiff_acceleration = (response_time < step.dt.max(swarm.past.gaps[0])).then(|| {
            let (drag, mut nodes) = (Drag::new(step.dt, response_time), window.nodes);
            // A derivative from two samples so close together would be noise.
            nodes[1] = nodes[1].filter(|_| !window.replaces_latest);
            (drag.kept, weights(nodes, drag.to_acceleration))
        });
        let noise = if let Kind::Brownian { diffusivity } = kind { (2.0 * diffusivity / step.dt).sqrt() } else { 0.0 };
        Self { kind, layout, method, step, seed, population: swarm.index, noise, window, stiff_acceleration }
    }

    #[inline]
    fn with_noise(&self, record: &[f64], velocity: [f64; 3]) -> [f64; 3] {
        if self.noise == 0.0 {
            return velocity;
        }
        let key = particle_key(self.population, record[ID] as u64);
        let kick = Stream::new(self.seed, Purpose::Diffusion, self.step.number, key).normal_vector();
        std::array::from_fn(|axis| velocity[axis] + self.noise * kick[axis])
    }

    /// Takes the first slope from what the record holds.
    #[inline]
    pub fn launch(&self, record: &mut [f64]) {
        match &self.method {
            Method::Adams(adams) => {
                adams.predict(record, self.with_noise(record, [0.0; 3]).map(|speed| speed * self.step.dt))
            }
            _ => self.take_slope(0, record, vector(record, self.layout.fluid)),
        }
    }

    /// Takes a slope with the `fluid` velocity at the particle's position, and moves the position on
    /// to where the next slope is taken or, after the last, to the end of the step.
    #[inline]
    pub fn take_slope(&self, slope: usize, record: &mut [f64], fluid: [f64; 3]) {
        match &self.method {
            Method::Passive(passive) => passive.take_slope(slope, record, self.with_noise(record, fluid)),
            Method::Inertial(inertial) => inertial.take_slope(slope, record, fluid),
            Method::Adams(adams) => adams.correct(record, fluid),
        }
    }

    /// Takes the fluid's velocity at the end of the step.
    #[inline]
    pub fn land(&self, record: &mut [f64], fluid: [f64; 3]) {
        let layout = &self.layout;
        if layout.history.is_none() {
            return set_vector(record, layout.fluid, |axis| fluid[axis]);
        }
        let samples = Samples::new(record, layout, fluid);
        if let (Method::Adams(adams), Kind::Inertial { .. }) = (&self.method, self.kind) {
            adams.accelerate(record, &samples);
        }
        samples.store(record, layout, &self.window);
        match (layout.acceleration, &self.stiff_acceleration) {
            (None, _) => (),
            (Some(_), None) => set_acceleration_from_slip(self.kind, layout, record),
            (Some(place), Some((kept, weights))) => {
                let before = vector(record, place);
                set_vector(record, place, |axis| kept * before[axis] + samples.weighted(weights, axis));
            }
        }
    }
}
