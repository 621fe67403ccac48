//! The stretching of a material element, whose edges obey dl/dt = Al.
//!
//! The edges start along x, y and z. After each step Gram-Schmidt makes them orthonormal again, and the logarithms
//! of their lengths are added up. These sums grow at the Lyapunov exponents.

use super::deformation::Gradients;
use super::matrix::{self, IDENTITY, apply, dot, length, plus};

/// The three logarithms, and then the edges.
pub const REALS: usize = 12;

pub fn start(state: &mut [f64]) {
    state[..3].fill(0.0);
    matrix::write(state, 3, &IDENTITY);
}

pub fn advance(state: &mut [f64], gradients: &Gradients) {
    let propagator = gradients.propagator(|a| *a);
    let mut edges = matrix::read(state, 3).map(|edge| apply(&propagator, edge));
    for own in 0..3 {
        let edge = edges[..own].iter().fold(edges[own], |edge, &earlier| plus(edge, -dot(edge, earlier), earlier));
        let stretch = length(edge);
        state[own] += stretch.ln();
        edges[own] = edge.map(|component| component / stretch);
    }
    matrix::write(state, 3, &edges);
}
