//! Global periodic splines of a vector field.

mod basis;
mod pencil;
mod tridiagonal;

use std::f64::consts::TAU;

use rustfft::num_complex::Complex64;

pub(crate) use self::basis::with_points;
pub use self::basis::{Basis, Cells, MOST_POINTS, Stencil};
pub use self::pencil::Pencils;
use self::tridiagonal::Solver;
pub use self::tridiagonal::{SOLVER_BATCH_BYTES, solver_traffic};
use crate::case::{Splines, Tracking};
use crate::parallel::{Readable, SharedArray, Team};
use crate::spectral::{Modes, Multiplier, Real, Transform};
use crate::timing::{Part, TransposeCounters};

/// The coefficients, in a shared window without ghost layers. Every method is collective.
pub struct Spline<'team, T> {
    team: &'team Team,
    modes: Modes,
    pub pencils: Pencils,
    pub coefficients: SharedArray<T>,
    /// Absent when the filter does its work.
    solver: Option<Solver<T>>,
}

impl<'team, T: Real> Spline<'team, T> {
    pub fn new(team: &'team Team, modes: Modes, settings: &Tracking) -> Self {
        let pencils = Pencils::new(modes.n, Basis::of_degree(settings.degree), team.grid.shape, team.grid.all.rank());
        let solver = (settings.splines == Splines::Tridiagonal).then(Solver::default);
        Self { team, modes, coefficients: SharedArray::new(team, pencils.own_length()), pencils, solver }
    }

    /// What to multiply a field by before [`Self::build`], to spline it or its derivative along an axis.
    pub fn filter(&self, derivative: Option<usize>) -> Multiplier<T> {
        Multiplier::new(self.modes, |axis, k| {
            let gain = if self.solver.is_some() { 1.0 } else { self.pencils.basis.gain(k * TAU / self.modes.n as f64) };
            if derivative == Some(axis) { Complex64::I * k * gain } else { gain.into() }
        })
    }

    /// Takes the coefficients from the filtered field in the transform's slab.
    pub fn build(&mut self, transform: &mut Transform<T>) {
        transform.store(&mut self.coefficients, self.pencils.basis.points);
        if let Some(solver) = &mut self.solver {
            let waiting = self.team.clocks.part(Part::Waiting);
            let own = self.coefficients.own();
            drop(waiting);
            solver.solve(self.team, &self.pencils, own);
        }
        let _charge = self.team.clocks.part(Part::Waiting);
        self.coefficients.read();
    }

    /// What the tridiagonal solves have sent between nodes.
    pub fn sent(&self) -> TransposeCounters {
        self.solver.as_ref().map(|solver| solver.sent).unwrap_or_default()
    }

    pub fn read(&mut self) -> (&Pencils, Readable<'_, T>) {
        (&self.pencils, self.coefficients.read())
    }
}
