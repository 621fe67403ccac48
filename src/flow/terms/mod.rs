//! The terms that a case may add to the Navier-Stokes equations, a file each.

pub mod buoyancy;
mod hyperviscosity;
mod rotation;
mod scalar;

use fearless_simd::Simd;

pub use self::hyperviscosity::{Hyperviscosity, HyperviscousDecay};
pub use self::scalar::ScalarTerm;
use super::wavevectors::Modes3;
use crate::case::{Case, Fluid, Scalar};
use crate::spectral::{Bundle, Complex, Isa, Modes, Real, vectorized};

pub struct Terms {
    pub fluid: Fluid,
    pub hyperviscosity: Option<Hyperviscosity>,
    /// The buoyancy, if any, comes first.
    pub scalars: Vec<ScalarTerm>,
}

impl Terms {
    pub fn new(case: &Case) -> Self {
        let term = |(number, Scalar { name, schmidt, mean_gradient, .. })| ScalarTerm {
            name,
            number,
            diffusivity: case.flow.viscosity / schmidt,
            mean_gradient,
        };
        Self {
            fluid: case.flow,
            hyperviscosity: case
                .flow
                .hyperviscosity_order
                .map(|order| Hyperviscosity::new(case.flow.hyperviscosity, order)),
            scalars: case.carried().into_iter().enumerate().map(term).collect(),
        }
    }

    /// Whether none of them acts on the velocity.
    pub fn are_passive(&self) -> bool {
        !self.has_forces() && self.hyperviscosity.is_none()
    }

    pub fn has_forces(&self) -> bool {
        self.fluid.is_anisotropic()
    }

    pub fn is_stratified(&self) -> bool {
        self.fluid.stratification > 0.0
    }

    /// Adds the forces that are linear in the fields, before projection.
    #[inline(always)]
    pub fn add_forces<T: Real, S: Simd>(
        &self,
        simd: S,
        sum: Modes3<T, S>,
        velocity: &Modes3<T, S>,
        first_scalar: Complex<T, S>,
    ) -> Modes3<T, S> {
        let sum = rotation::add_force(simd, self.fluid.rotation, sum, velocity);
        if self.is_stratified() { buoyancy::add_force(sum, first_scalar) } else { sum }
    }

    /// The length of a [tally](Self::tally).
    pub fn tally_length(&self) -> usize {
        4 * self.scalars.len() + 2 * usize::from(self.hyperviscosity.is_some())
    }

    /// A bundle's share of what the budgets need: four sums for each scalar, then two for hyperviscosity.
    pub fn tally<T: Real>(&self, isa: Isa, modes: &Modes, bundle: &Bundle, velocity: &[T], scalars: &[T]) -> Vec<f64> {
        let mut sums = Vec::with_capacity(self.tally_length());
        for scalar in &self.scalars {
            sums.extend(vectorized!(isa, simd => scalar.tally(simd, modes, bundle, velocity, scalars)));
        }
        if let Some(term) = &self.hyperviscosity {
            sums.extend(vectorized!(isa, simd => term.tally(simd, modes, bundle, self.fluid.viscosity, velocity)));
        }
        sums
    }
}
