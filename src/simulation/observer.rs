//! What a user's own diagnostics can see of a running simulation.

use ndarray::{ArrayView1, ArrayView2, s};

use super::Simulation;
use crate::flow::quantities::{Points, Quantity};
use crate::flow::{Clock, Statistics};
use crate::particles::{ID, POSITION, Swarm, VELOCITY};
use crate::spectral::Real;

type RowVisitor<'a> = &'a (dyn Fn(usize, usize, ArrayView2<f64>) + Sync);

/// Hides the precision from the public type.
trait Observed {
    fn clock(&self) -> Clock;
    fn statistics(&mut self) -> Statistics;
    fn for_each_row(&mut self, visit: RowVisitor);
    fn swarm(&self, name: &str) -> Option<&Swarm>;
}

impl<T: Real> Observed for Simulation<'_, T> {
    fn clock(&self) -> Clock {
        self.clock
    }

    fn statistics(&mut self) -> Statistics {
        self.flow.statistics()
    }

    fn for_each_row(&mut self, visit: RowVisitor) {
        let n = self.case.grid.n;
        self.flow.sample(Quantity::Velocity, [Points::every(1, n); 3], |first, rows| {
            for (number, row) in (first / (3 * n)..).zip(rows.chunks_exact(3 * n)) {
                let row: Vec<f64> = row.iter().map(|value| value.widen()).collect();
                visit(number / n, number % n, ArrayView2::from_shape((n, 3), &row).expect("a row has N points"));
            }
        });
    }

    fn swarm(&self, name: &str) -> Option<&Swarm> {
        self.tracker.as_ref()?.swarms.iter().find(|swarm| self.case.particles[swarm.model.index].name == name)
    }
}

/// The simulation between two steps. Looking at it never changes its results.
pub struct Snapshot<'a>(&'a mut dyn Observed);

/// This rank's particles of one population, in no particular order.
#[non_exhaustive]
pub struct ParticleView<'a> {
    /// Whole numbers.
    pub ids: ArrayView1<'a, f64>,
    /// Unwrapped, as `[particle, axis]`.
    pub positions: ArrayView2<'a, f64>,
    /// As `[particle, axis]`.
    pub velocities: ArrayView2<'a, f64>,
}

impl<'a> Snapshot<'a> {
    pub(super) fn new<T: Real>(simulation: &'a mut Simulation<T>) -> Self {
        Self(simulation)
    }

    /// The steps taken since step 0.
    pub fn step(&self) -> u64 {
        self.0.clock().step
    }

    /// The simulated time.
    pub fn time(&self) -> f64 {
        self.0.clock().time
    }

    /// The statistics of the whole box. All ranks must call this together.
    pub fn statistics(&mut self) -> Statistics {
        self.0.statistics()
    }

    /// Calls `visit(z, y, velocity)` for this rank's share of the grid's rows, on its threads, with
    /// the velocity as `[x, component]`. All ranks must call this together.
    pub fn for_each_row(&mut self, visit: impl Fn(usize, usize, ArrayView2<f64>) + Sync) {
        self.0.for_each_row(&visit);
    }

    /// The population with this name, once it has been released.
    pub fn particles(&self, name: &str) -> Option<ParticleView<'_>> {
        let swarm = self.0.swarm(name)?;
        let records = ArrayView2::from_shape((swarm.len(), swarm.model.layout.width), &swarm.records).ok()?;
        let vector = |place: usize| records.slice_move(s![.., place..place + 3]);
        Some(ParticleView {
            ids: records.slice_move(s![.., ID]),
            positions: vector(POSITION),
            velocities: vector(VELOCITY),
        })
    }
}
