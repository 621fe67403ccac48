//! The products of the Navier-Stokes equations, as the transform takes them. Every size in it derives from these.
//!
//! The pressure absorbs any isotropic part of the stress, so T = uu − w²I serves. It has five components, and
//! after the transforms along x and y, four combinations of them give its divergence:
//!
//! ```text
//! k·T = (k_x T_xx + k_y T_xy + k_z T_xz,  k_y T_yy + k_x T_xy + k_z T_yz,  k_x T_xz + k_y T_yz)
//! ```
//!
//! A scalar θ is advected as u·∇θ. That takes as many transforms as ∇·(uθ), but it sends two fields to the grid and
//! gets one back. The velocity sends three and gets four, so together they need one field less of the slab.

use super::quantities::STRAIN_FIELDS;
use crate::case::Case;
use crate::spectral::Horizontal::{X, Y};
use crate::spectral::Quadratic::{Dot, Product, SquareDifference};
use crate::spectral::Term::{Derivatives, Plain};
use crate::spectral::{Field, Products, Room};

/// The fields of the velocity.
pub const VECTOR: usize = 3;
const U: usize = 0;
const V: usize = 1;
const W: usize = 2;
const STRESS_TERMS: usize = 4;

pub fn stress() -> Products {
    let [yy, yz, xy, xz, xx] = [0, 1, 2, 3, 4];
    Products {
        fields: vec![Field::Plain; VECTOR],
        // In this order, each shares a field with the one before, which is still in the cache.
        quadratics: vec![SquareDifference(V, W), Product(V, W), Product(U, V), Product(U, W), SquareDifference(U, W)],
        terms: vec![Derivatives([(X, xx), (Y, xy)]), Derivatives([(Y, yy), (X, xy)]), Plain(xz), Plain(yz)],
    }
}

/// w², which the pressure needs besides.
pub fn vertical_square() -> Products {
    Products { fields: vec![Field::Plain; VECTOR], quadratics: vec![Product(W, W)], terms: vec![Plain(0)] }
}

/// All that a stage of this case forms. A scalar θ adds the fields iθ and ik_z θ, whose factors are ∇θ.
pub fn products(case: &Case) -> Products {
    let mut all = stress();
    for _ in case.carried() {
        all.terms.push(Plain(all.quadratics.len()));
        all.quadratics.push(Dot(U, all.factors()));
        all.fields.extend([Field::Derivatives, Field::Plain]);
    }
    all
}

/// The first of a scalar's two fields.
#[inline(always)]
pub fn gradient_field(scalar: usize) -> usize {
    VECTOR + 2 * scalar
}

#[inline(always)]
pub fn advection_term(scalar: usize) -> usize {
    STRESS_TERMS + scalar
}

/// The velocity's components and the scalars.
pub fn unknowns(case: &Case) -> usize {
    VECTOR + case.carried().len()
}

pub fn room(case: &Case) -> Room {
    Room::new(&products(case), VECTOR).inspecting(if case.output.eulerian_every > 0 { STRAIN_FIELDS } else { 0 })
}
