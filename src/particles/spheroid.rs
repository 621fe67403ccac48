//! A small spheroid's axis p, by Jeffery's equation: dp/dt = Bp − (p·Bp) p, with B = Ω + ΛS.
//!
//! Ω and S are the antisymmetric and symmetric parts of the gradient, and Λ = (α² − 1)/(α² + 1) for the aspect
//! ratio α. So p is the direction of a q that obeys the linear dq/dt = Bq.

use super::deformation::Gradients;
use super::matrix::{Matrix, Vector, apply, dot, matrix, plus, unit};

fn turning(aspect_ratio: f64, a: &Matrix) -> Matrix {
    let shape = (aspect_ratio * aspect_ratio - 1.0) / (aspect_ratio * aspect_ratio + 1.0);
    matrix(|i, j| 0.5 * (a[i][j] - a[j][i]) + 0.5 * shape * (a[i][j] + a[j][i]))
}

pub fn advance(aspect_ratio: f64, axis: Vector, gradients: &Gradients) -> Vector {
    unit(apply(&gradients.propagator(|a| turning(aspect_ratio, a)), axis))
}

/// dp/dt
pub fn tumbling(aspect_ratio: f64, axis: Vector, gradient: &Matrix) -> Vector {
    let turned = apply(&turning(aspect_ratio, gradient), axis);
    plus(turned, -dot(axis, turned), axis)
}

/// cos² of the angle between the axis and the vorticity.
pub fn alignment(axis: Vector, a: &Matrix) -> f64 {
    let vorticity = [a[2][1] - a[1][2], a[0][2] - a[2][0], a[1][0] - a[0][1]];
    dot(axis, vorticity).powi(2) / dot(vorticity, vorticity).max(f64::MIN_POSITIVE)
}
