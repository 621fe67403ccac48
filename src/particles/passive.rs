//! A Runge-Kutta step of dx/dt = u, slope by slope.

use super::record::{Layout, POSITION, VELOCITY, set_vector, vector};
use crate::case::Scheme;

/// During a step the velocity is not needed, so its place gathers the final position.
const FINAL_POSITION: usize = VELOCITY;

pub struct PassiveStep {
    scheme: Scheme,
    dt: f64,
    /// Where RK4 keeps the first position.
    origin: usize,
}

impl PassiveStep {
    pub fn new(layout: Layout, scheme: Scheme, dt: f64) -> Self {
        Self { scheme, dt, origin: layout.stored }
    }

    #[inline]
    pub fn take_slope(&self, slope: usize, record: &mut [f64], velocity: [f64; 3]) {
        let position = vector(record, POSITION);
        let mut advance = |place: usize, from: usize, fraction: f64| {
            let start = vector(record, from);
            set_vector(record, place, |axis| start[axis] + fraction * self.dt * velocity[axis]);
        };
        match (self.scheme, slope) {
            (Scheme::Rk2, 0) => {
                advance(FINAL_POSITION, POSITION, 0.5);
                advance(POSITION, POSITION, 1.0);
            }
            (Scheme::Rk2, _) => advance(POSITION, FINAL_POSITION, 0.5),
            (Scheme::Rk4, 0) => {
                advance(FINAL_POSITION, POSITION, 1.0 / 6.0);
                advance(POSITION, POSITION, 0.5);
                set_vector(record, self.origin, |axis| position[axis]);
            }
            (Scheme::Rk4, 1 | 2) => {
                advance(FINAL_POSITION, FINAL_POSITION, 1.0 / 3.0);
                advance(POSITION, self.origin, 0.5 * slope as f64);
            }
            (Scheme::Rk4, _) => advance(POSITION, FINAL_POSITION, 1.0 / 6.0),
        }
    }
}
