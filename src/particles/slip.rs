//! Particles of any density, and nonlinear drag: dv/dt = β Du/Dt + f (u − v)/τ + (1 − β) g.
//!
//! Along the path Du/Dt = du/dt + As, with the slip s = u − v and the gradient A, so no pressure is needed:
//!
//! ```text
//! dx/dt = u − s,    ds/dt = −(f₀/τ) s + (1 − β)(du/dt − g) − βAs − (f − f₀) s/τ
//! ```
//!
//! The particle moves as a tracer does, less its slip. The first term, with a drag factor f₀ that is fixed for the
//! step, is integrated exactly. The others are polynomials through their samples, of which the newest is implicit.
//! So the step is stable for any τ, and a neutral particle is a tracer to the bit.

use std::array::from_fn;

use super::deformation::gradient;
use super::drag::{FACTORIALS, quick_phi};
use super::exchange::Sensed;
use super::history::{Nodes, Samples, Weights, Window, weights};
use super::matrix::{Vector, apply, length, plus};
use super::record::{Layout, POSITION, VELOCITY, set_vector, vector};
use crate::case::{DragLaw, Inertia, Kind, Population};

/// s, βAs and f, now and a step ago.
pub const REALS: usize = 2 * SAMPLE;
const SAMPLE: usize = 7;
/// The predicted ∫s dt, and f₀.
pub const WORKING_REALS: usize = 4;
/// Schiller and Naumann's f = 1 + 0.15 Re^0.687.
const EXPONENT: f64 = 0.687;

#[derive(Clone, Copy)]
pub struct Slip {
    added_mass: f64,
    response_time: f64,
    /// (1 − β) g
    weight: Vector,
    /// f = 1 + this · |s|^0.687
    nonlinearity: f64,
}

impl Slip {
    pub fn of(population: &Population, viscosity: f64) -> Option<Self> {
        let Kind::Inertial(inertia @ Inertia { response_time, gravity, drag, .. }) = population.kind else {
            return None;
        };
        let radius = population.radius.filter(|_| drag == DragLaw::SchillerNaumann);
        Some(Self {
            added_mass: inertia.added_mass(),
            response_time: response_time.max(1e-100),
            weight: gravity.map(|g| (1.0 - inertia.added_mass()) * g),
            nonlinearity: radius.map_or(0.0, |radius| 0.15 * (2.0 * radius / viscosity).powf(EXPONENT)),
        })
    }

    pub fn needs_gradient(&self) -> bool {
        self.added_mass > 0.0
    }

    /// The speed |s| and f that solve |s| (1 + c (f − f₀)) = `linear`, by Newton's method from above.
    fn solve(&self, linear: f64, c: f64, reference: f64) -> (f64, f64) {
        if self.nonlinearity == 0.0 || linear == 0.0 {
            return (linear, 1.0);
        }
        let least = (1.0 + c * (1.0 - reference)).max(1e-9);
        let (mut speed, mut excess) = (linear / least, 0.0);
        for _ in 0..100 {
            excess = self.nonlinearity * speed.powf(EXPONENT);
            let change = (speed * (least + c * excess) - linear) / (least + (1.0 + EXPONENT) * c * excess);
            excess *= 1.0 - EXPONENT * change / speed;
            speed -= change;
            if change <= 1e-6 * speed {
                break;
            }
        }
        (speed, 1.0 + excess)
    }

    /// The speed through a fluid at rest, so long after its release, or less.
    pub fn speed_after(&self, age: f64) -> f64 {
        let terminal = length(self.weight) * self.response_time;
        self.solve(terminal, 1.0, 1.0).0.min(-terminal * (-age / self.response_time).exp_m1())
    }

    pub fn start(&self, record: &mut [f64], place: usize, sensed: Sensed) {
        let slip = plus(sensed[0], -1.0, vector(record, VELOCITY));
        let turning = if self.needs_gradient() {
            apply(&gradient(sensed), slip).map(|part| self.added_mass * part)
        } else {
            [0.0; 3]
        };
        for sample in record[place..][..REALS].chunks_exact_mut(SAMPLE) {
            sample[..6].copy_from_slice([slip, turning].as_flattened());
            sample[6] = 1.0 + self.nonlinearity * length(slip).powf(EXPONENT);
        }
    }

    /// f s, from a record.
    pub fn drag(record: &[f64], place: usize) -> Vector {
        vector(record, place).map(|slip| record[place + 6] * slip)
    }

    /// dv/dt, given Du/Dt and f s.
    pub fn acceleration(&self, of_fluid: Vector, drag: Vector) -> Vector {
        from_fn(|axis| self.added_mass * of_fluid[axis] + drag[axis] / self.response_time + self.weight[axis])
    }
}

/// For each power of time, its coefficient in the polynomial through some samples, as weights of them.
type Powers = [Weights; 4];

fn powers(nodes: Nodes) -> Powers {
    from_fn(|power| weights(nodes, from_fn(|other| f64::from(other == power))))
}

/// Which samples of u, and of the other terms, a pass has.
struct Fit {
    fluid: Powers,
    others: Powers,
}

/// What a step gives either s or ∫s dt: all that is known, and the weights of the newest βAs and (f − f₀)s.
struct Sum {
    known: Vector,
    of_turning: f64,
    of_excess: f64,
}

impl Sum {
    fn with(&self, turning: Vector, excess: f64, slip: Vector) -> Vector {
        plus(plus(self.known, -self.of_turning, turning), -self.of_excess * excess, slip)
    }
}

pub struct SlipStep {
    model: Slip,
    layout: Layout,
    place: usize,
    work: usize,
    dt: f64,
    predictor: Fit,
    corrector: Fit,
    to_derivative: Weights,
    replaces_latest: bool,
    /// φ₁ … φ₅ for f₀ = 1.
    linear_phi: [f64; 5],
}

// Its steps are kept out of line, so that those of plain particles stay short.
impl SlipStep {
    pub fn new(model: Slip, layout: Layout, dt: f64, window: &Window) -> Option<Self> {
        let [end, start, older, oldest] = window.nodes;
        // A derivative from two samples so close together would be noise.
        let apart = [end, start.filter(|_| !window.replaces_latest), older, oldest];
        Some(Self {
            place: layout.slip?,
            work: layout.slip_work?,
            predictor: Fit { fluid: powers([None, start, older, oldest]), others: powers([None, start, older, None]) },
            corrector: Fit { fluid: powers(window.nodes), others: powers([end, start, older, None]) },
            to_derivative: weights(apart, [0.0, 1.0, 2.0, 3.0].map(|power| power / dt)),
            replaces_latest: window.replaces_latest,
            linear_phi: quick_phi(-dt / model.response_time),
            model,
            layout,
            dt,
        })
    }

    /// The sums for s at the end of the step, and for ∫s dt. With z = −f₀Δt/τ, a term (t/Δt)ᵐ of ds/dt adds
    /// Δt m! φₘ₊₁(z) to the first and Δt² m! φₘ₊₂(z) to the second.
    fn sums(&self, record: &[f64], fit: &Fit, fluid: &Samples) -> [Sum; 2] {
        let (model, reference) = (&self.model, record[self.work + 3]);
        let z = -reference * self.dt / model.response_time;
        let phi = if reference == 1.0 { self.linear_phi } else { quick_phi(z) };
        let kept = if z > -1.0 { 1.0 + z * phi[0] } else { z.exp() };
        [(0, 1.0, kept), (1, self.dt, phi[0])].map(|(shift, scale, of_first)| {
            let response = |power: usize| scale * FACTORIALS[power] * phi[power + shift];
            let of_fluid: Weights =
                from_fn(|sample| (1..4).map(|m| m as f64 * response(m - 1) * fit.fluid[m][sample]).sum());
            let of_others: Vector =
                from_fn(|sample| (0..3).map(|m| self.dt * response(m) * fit.others[m][sample]).sum());
            let mut known: Vector = from_fn(|axis| {
                scale * of_first * record[self.place + axis] + (1.0 - model.added_mass) * fluid.change(&of_fluid, axis)
                    - self.dt * response(0) * model.weight[axis]
            });
            for (sample, weight) in record[self.place..][..REALS].chunks_exact(SAMPLE).zip(&of_others[1..]) {
                known = plus(
                    plus(known, -weight, vector(sample, 3)),
                    -weight / model.response_time * (sample[6] - reference),
                    vector(sample, 0),
                );
            }
            Sum { known, of_turning: of_others[0], of_excess: of_others[0] / model.response_time }
        })
    }

    /// Solves for the newest s, βAs and f.
    fn newest(&self, record: &[f64], sum: &Sum, sensed: Sensed) -> (Vector, Vector, f64) {
        let gradient = self.model.needs_gradient().then(|| gradient(sensed));
        let (mut slip, mut turning, mut factor) = ([0.0; 3], vector(record, self.place + 3), 1.0);
        for _ in 0..if gradient.is_some() { 3 } else { 1 } {
            slip = plus(sum.known, -sum.of_turning, turning);
            if self.model.nonlinearity > 0.0 {
                let (linear, speed);
                linear = length(slip);
                (speed, factor) = self.model.solve(linear, sum.of_excess, record[self.work + 3]);
                slip = slip.map(|component| component * speed / linear.max(f64::MIN_POSITIVE));
            }
            turning = gradient.map_or([0.0; 3], |a| apply(&a, slip).map(|component| self.model.added_mass * component));
        }
        (slip, turning, factor)
    }

    #[inline(never)]
    pub fn predict(&self, record: &mut [f64]) {
        // A backward Euler step foresees how far gravity will raise the drag.
        let stiffness = self.dt / self.model.response_time;
        let linear = length(plus(vector(record, self.place), -self.dt, self.model.weight)) / (1.0 + stiffness);
        record[self.work + 3] =
            self.model.solve(linear, stiffness / (1.0 + stiffness), 1.0).1.max(record[self.place + 6]);
        let [_, lag] = self.sums(record, &self.predictor, &Samples::new(record, &self.layout, [0.0; 3]));
        set_vector(record, self.work, |axis| lag.known[axis]);
    }

    /// What the prediction adds to a tracer's velocity throughout the step.
    pub fn drift(&self, record: &[f64]) -> Vector {
        vector(record, self.work).map(|lag| -lag / self.dt)
    }

    /// With what was sensed at the predicted end of the step.
    #[inline(never)]
    pub fn correct(&self, record: &mut [f64], sensed: Sensed) {
        let [at_end, lag] = self.sums(record, &self.corrector, &Samples::new(record, &self.layout, sensed[0]));
        let (slip, turning, factor) = self.newest(record, &at_end, sensed);
        let lag = lag.with(turning, factor - record[self.work + 3], slip);
        (0..3).for_each(|axis| record[POSITION + axis] += record[self.work + axis] - lag[axis]);
    }

    #[inline(never)]
    pub fn land(&self, record: &mut [f64], fluid: &Samples, sensed: Sensed) {
        let [at_end, _] = self.sums(record, &self.corrector, fluid);
        let (slip, turning, factor) = self.newest(record, &at_end, sensed);
        if !self.replaces_latest {
            record.copy_within(self.place..self.place + SAMPLE, self.place + SAMPLE);
        }
        set_vector(record, self.place, |axis| slip[axis]);
        set_vector(record, self.place + 3, |axis| turning[axis]);
        record[self.place + 6] = factor;
        set_vector(record, VELOCITY, |axis| sensed[0][axis] - slip[axis]);
        if let Some(place) = self.layout.acceleration {
            let along_path = from_fn(|axis| fluid.change(&self.to_derivative, axis));
            let acceleration = self.model.acceleration(along_path, slip.map(|component| factor * component));
            set_vector(record, place, |axis| acceleration[axis] + turning[axis]);
        }
    }
}
