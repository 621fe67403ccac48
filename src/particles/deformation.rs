//! Equations dq/dt = B q along a path, where B is made of the velocity gradient A_ij = ∂u_i/∂x_j.
//!
//! Magnus's expansion gives q ← exp(∫B dt + Δt²/12 [B_end, B_start]) q. With the parabola through the last three
//! gradients, that is of third order, and needs the flow only at the ends of steps.

use super::exchange::Sensed;
use super::history::{Weights, Window, weights};
use super::matrix::{self, Matrix, exponential, matrix, product};

pub const REALS: usize = 18;

/// A spline's gradient has a small trace, which the flow's has not.
pub fn gradient(sensed: Sensed) -> Matrix {
    let third_of_trace = (sensed[1][0] + sensed[2][1] + sensed[3][2]) / 3.0;
    matrix(|row, column| sensed[1 + column][row] - if row == column { third_of_trace } else { 0.0 })
}

pub fn start(record: &mut [f64], place: usize, sensed: Sensed) {
    [place, place + 9].into_iter().for_each(|place| matrix::write(record, place, &gradient(sensed)));
}

pub struct DeformationStep {
    place: usize,
    dt: f64,
    to_integral: Weights,
    replaces_latest: bool,
}

/// What one particle met in a step.
pub struct Gradients {
    dt: f64,
    start: Matrix,
    end: Matrix,
    integral: Matrix,
}

impl DeformationStep {
    pub fn new(place: usize, dt: f64, window: &Window) -> Self {
        let [end, start, older, _] = window.nodes;
        let to_integral = weights([end, start, older, None], [1.0, 2.0, 3.0, 4.0].map(|power| dt / power));
        Self { place, dt, to_integral, replaces_latest: window.replaces_latest }
    }

    /// Takes the gradient at the end of the step.
    pub fn land(&self, record: &mut [f64], sensed: Sensed) -> Gradients {
        let samples = [gradient(sensed), matrix::read(record, self.place), matrix::read(record, self.place + 9)];
        let ([end, start, _], weights) = (samples, self.to_integral);
        matrix::write(record, self.place, &end);
        if !self.replaces_latest {
            matrix::write(record, self.place + 9, &start);
        }
        let integral = matrix(|row, column| (0..3).map(|sample| weights[sample] * samples[sample][row][column]).sum());
        Gradients { dt: self.dt, start, end, integral }
    }
}

impl Gradients {
    /// What the step multiplies q by, where B is this linear function of A.
    pub fn propagator(&self, of_gradient: impl Fn(&Matrix) -> Matrix) -> Matrix {
        let [start, end, integral] = [&self.start, &self.end, &self.integral].map(of_gradient);
        let (forth, back, factor) = (product(&end, &start), product(&start, &end), self.dt * self.dt / 12.0);
        exponential(&matrix(|row, column| integral[row][column] + factor * (forth[row][column] - back[row][column])))
    }
}
