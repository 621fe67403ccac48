//! Heavy particles with Stokes drag and gravity: dx/dt = v, dv/dt = (w − v)/τ, with w = u + τg.
//!
//! The drag is integrated exactly, by exponential Runge-Kutta methods: Cox and Matthews's of second
//! order and Krogstad's of fourth. They are stable for every τ, and as τ → 0 they become Heun's
//! method and the classical RK4, so the particles become tracers.

use super::drag::{phi, stiffness};
use super::record::{Layout, POSITION, VELOCITY, set_vector, vector};
use crate::case::Scheme;

/// What a unit of w adds to the position and to the velocity.
#[derive(Clone, Copy, Default)]
struct Response {
    position: f64,
    velocity: f64,
}

#[derive(Clone, Copy, Default)]
struct Slope {
    /// The next probe is the origin plus these times v₀, w₀ and this slope's w.
    probe: [f64; 3],
    weight: Response,
}

pub struct InertialStep {
    layout: Layout,
    slopes: Vec<Slope>,
    /// What a unit of v₀ adds over the whole step.
    coasting: Response,
    terminal_velocity: [f64; 3],
}

impl InertialStep {
    pub fn new(layout: Layout, scheme: Scheme, dt: f64, response_time: f64, gravity: [f64; 3]) -> Self {
        let z = stiffness(dt, response_time);
        // The response to Σ mix[k] φₖ₊₁(c Δt L), for the linear operator L of the two equations.
        let response = |c: f64, mix: [f64; 3]| {
            let phi = phi(c * z);
            let sum = |first: usize| (0..3).map(|k| mix[k] * phi[k + first]).sum::<f64>();
            Response { position: -dt * c * z * sum(1), velocity: -z * sum(0) }
        };
        let coast = |c: f64| c * dt * phi(c * z)[0];
        let slope = |c: f64, first: [f64; 3], own: [f64; 3], weight: [f64; 3]| Slope {
            probe: [coast(c), response(c, first).position, response(c, own).position],
            weight: response(1.0, weight),
        };
        // A row of the tableau: where the next probe lies in the step; the φ-mixes that carry the first slope and
        // this one to that probe; and this slope's mix in the final sum.
        let none = [0.0; 3];
        let slopes = match scheme {
            Scheme::Rk2 => {
                vec![slope(1.0, none, [1.0, 0.0, 0.0], [1.0, -1.0, 0.0]), slope(1.0, none, none, [0.0, 1.0, 0.0])]
            }
            Scheme::Rk4 => vec![
                slope(0.5, none, [0.5, 0.0, 0.0], [1.0, -3.0, 4.0]),
                slope(0.5, [0.5, -1.0, 0.0], [0.0, 1.0, 0.0], [0.0, 2.0, -4.0]),
                slope(1.0, [1.0, -2.0, 0.0], [0.0, 2.0, 0.0], [0.0, 2.0, -4.0]),
                slope(1.0, none, none, [0.0, -1.0, 4.0]),
            ],
        };
        Self {
            layout,
            slopes,
            coasting: Response { position: coast(1.0), velocity: z.exp() },
            terminal_velocity: gravity.map(|g| g * response_time),
        }
    }

    pub fn take_slope(&self, index: usize, record: &mut [f64], fluid: [f64; 3]) {
        let velocity = vector(record, VELOCITY);
        let [origin_place, position_sum, velocity_sum] = [0, 3, 6].map(|offset| self.layout.stored + offset);
        if index == 0 {
            let origin = vector(record, POSITION);
            set_vector(record, origin_place, |axis| origin[axis]);
            set_vector(record, position_sum, |axis| origin[axis] + self.coasting.position * velocity[axis]);
            set_vector(record, velocity_sum, |axis| self.coasting.velocity * velocity[axis]);
        }
        let Slope { probe: [coast, first, own], weight } = self.slopes[index];
        for axis in 0..3 {
            let (w, first_w) = (
                fluid[axis] + self.terminal_velocity[axis],
                record[self.layout.fluid + axis] + self.terminal_velocity[axis],
            );
            record[position_sum + axis] += weight.position * w;
            record[velocity_sum + axis] += weight.velocity * w;
            record[POSITION + axis] = record[origin_place + axis] + coast * velocity[axis] + first * first_w + own * w;
        }
        if index + 1 == self.slopes.len() {
            record.copy_within(position_sum..position_sum + 3, POSITION);
            record.copy_within(velocity_sum..velocity_sum + 3, VELOCITY);
        }
    }
}
