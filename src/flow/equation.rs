//! The products of the Navier-Stokes equations, as the transform takes them. Every size in it derives from these.
//!
//! The pressure absorbs any isotropic part of the stress, so T = uu − w²I serves. It has five components, and
//! after the transforms along x and y, four combinations of them give its divergence:
//!
//! ```text
//! k·T = (k_x T_xx + k_y T_xy + k_z T_xz,  k_y T_yy + k_x T_xy + k_z T_yz,  k_x T_xz + k_y T_yz)
//! ```

use crate::case::Case;
use crate::spectral::Horizontal::{X, Y};
use crate::spectral::Quadratic::{Product, SquareDifference};
use crate::spectral::Term::{Derivatives, Plain};
use crate::spectral::{Products, Room};

/// The fields of the velocity.
pub const VECTOR: usize = 3;
const U: usize = 0;
const V: usize = 1;
const W: usize = 2;

pub fn stress() -> Products {
    let [yy, yz, xy, xz, xx] = [0, 1, 2, 3, 4];
    Products {
        fields: VECTOR,
        // In this order, each shares a field with the one before, which is still in the cache.
        quadratics: vec![SquareDifference(V, W), Product(V, W), Product(U, V), Product(U, W), SquareDifference(U, W)],
        terms: vec![Derivatives([(X, xx), (Y, xy)]), Derivatives([(Y, yy), (X, xy)]), Plain(xz), Plain(yz)],
    }
}

/// w², which the pressure needs besides.
pub fn vertical_square() -> Products {
    Products { fields: VECTOR, quadratics: vec![Product(W, W)], terms: vec![Plain(0)] }
}

/// All that a stage of this case forms.
pub fn products(_case: &Case) -> Products {
    stress()
}

pub fn room(case: &Case) -> Room {
    Room::new(&products(case), VECTOR)
}
