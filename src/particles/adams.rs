//! An Adams-Bashforth-Moulton step of fourth order, which needs the flow only at the step's end.
//!
//! The fluid's velocity along the path is taken as the polynomial through its samples, and the particle's
//! response to that is exact. The predictor uses the last three samples. The corrector adds a fourth, at
//! the predicted position. Landing takes that one again, at the corrected position.

use super::drag::Drag;
use super::history::{Past, Samples, Weights, Window, weights};
use super::record::{Layout, POSITION, VELOCITY};
use crate::flow::Step;

pub struct AdamsStep {
    layout: Layout,
    drag: Drag,
    gravity: [f64; 3],
    predictor: Weights,
    /// What the corrector adds to the predicted position.
    correction: Weights,
    to_velocity: Weights,
    is_first: bool,
}

fn difference(a: Weights, b: Weights) -> Weights {
    std::array::from_fn(|sample| a[sample] - b[sample])
}

impl AdamsStep {
    /// A tracer has no response time.
    pub fn new(layout: Layout, step: Step, past: Past, window: &Window, response_time: f64, gravity: [f64; 3]) -> Self {
        let (drag, nodes) = (Drag::new(step.dt, response_time), window.nodes);
        let predictor = weights([None, nodes[1], nodes[2], nodes[3]], drag.to_position);
        let mut correction = difference(weights(nodes, drag.to_position), predictor);
        let mut to_velocity = weights(nodes, drag.to_velocity);
        let is_first = window.after.was_first;
        if past.was_first && !is_first && !step.is_sliver() {
            let [position_error, velocity_error] = Self::errors_of_first_step(past.gaps[0], step.dt, response_time);
            for sample in 0..4 {
                correction[sample] += position_error[sample] + drag.coasting * velocity_error[sample];
                to_velocity[sample] += drag.kept * velocity_error[sample];
            }
        }
        Self { layout, drag, gravity, predictor, correction, to_velocity, is_first }
    }

    /// The first step has a straight line for its polynomial, which would cost the whole path an order. So
    /// the second adds what a parabola would have given instead, to the position and to the velocity.
    fn errors_of_first_step(first_dt: f64, dt: f64, response_time: f64) -> [Weights; 2] {
        let (drag, start, end) = (Drag::new(first_dt, response_time), Some(0.0), Some(1.0));
        let parabola = [Some(1.0 + dt / first_dt), end, start, None];
        [
            difference(weights(parabola, drag.to_position), weights([None, None, start, end], drag.to_position)),
            difference(weights(parabola, drag.to_velocity), weights([None, end, start, None], drag.to_velocity)),
        ]
    }

    /// `kick` is a displacement that the flow does not cause.
    #[inline]
    pub fn predict(&self, record: &mut [f64], kick: [f64; 3]) {
        let samples = Samples::new(record, &self.layout, [0.0; 3]);
        for axis in 0..3 {
            let own = self.drag.coasting * record[VELOCITY + axis] + self.drag.falling * self.gravity[axis];
            record[POSITION + axis] += samples.weighted(&self.predictor, axis) + own + kick[axis];
        }
    }

    #[inline]
    pub fn correct(&self, record: &mut [f64], fluid: [f64; 3]) {
        let samples = Samples::new(record, &self.layout, fluid);
        (0..3).for_each(|axis| record[POSITION + axis] += samples.weighted(&self.correction, axis));
        if let Some(history) = self.layout.history.filter(|_| self.is_first) {
            // The second step needs to know what this one used, and finds it as its oldest sample.
            record[history..][..3].copy_from_slice(&fluid);
        }
    }

    /// Gives an inertial particle its velocity at the end of the step.
    #[inline]
    pub fn accelerate(&self, record: &mut [f64], samples: &Samples) {
        for axis in 0..3 {
            let own = self.drag.kept * record[VELOCITY + axis] + self.drag.coasting * self.gravity[axis];
            record[VELOCITY + axis] = samples.weighted(&self.to_velocity, axis) + own;
        }
    }
}
