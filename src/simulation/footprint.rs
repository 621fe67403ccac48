//! The peak memory of the fullest node, from the same formulas that size the arrays.

use serde::Serialize;

use crate::case::{Case, Population, Sample, Scheme, Splines, Strategy};
use crate::flow::equation;
use crate::parallel::GridShape;
use crate::particles::exchange::cost;
use crate::particles::{Dataset, Integrator, Layout, datasets};
use crate::spectral::{Deal, Isa, Modes, Sharing, SheetShape, row_length};
use crate::spline::SOLVER_BATCH_BYTES;

/// A process with its libraries and MPI's own buffers, and a worker's stack and scratch lines.
const RANK_BYTES: f64 = 20e6;
const WORKER_BYTES: f64 = 1e6;
/// A particle's boxes in the search for collisions.
const COLLISION_BYTES: f64 = 64.0;

/// In bytes.
#[derive(Serialize)]
pub struct Footprint {
    pub modes: f64,
    pub transform: f64,
    pub splines: f64,
    pub particles: f64,
    pub exchange: f64,
    pub runtime: f64,
    /// The part of the above that lies in shared-memory windows.
    pub in_windows: f64,
}

/// How a case's modes are dealt on a layout, with vectors of the named instruction set.
pub fn deal_for(case: &Case, shape: GridShape, workers: usize, simd: &str) -> Deal {
    let real = case.grid.precision.bytes();
    Deal::new(
        Modes { n: case.grid.n, rule: case.grid.dealias, lanes: Isa::vector_bytes(simd) / real },
        equation::room(case),
        shape,
        workers,
        real,
    )
}

impl Footprint {
    /// `file_size` is the N of an initial field, which is transformed at its own size.
    pub fn new(
        case: &Case,
        deal: Deal,
        workers: usize,
        counts: &[u64],
        strategy: Strategy,
        file_size: Option<usize>,
    ) -> Self {
        let shape = deal.shape;
        let (modes, n, real) = (deal.modes, case.grid.n, case.grid.precision.bytes() as f64);
        let (seats, nodes, tracking) = (shape.ranks_per_node as f64, shape.nodes as f64, !counts.is_empty());
        let samples = |sample| case.particles.iter().any(|population| population.sample.contains(&sample));

        let integrator = Integrator::of(case);
        let rk4_fields =
            if case.time.scheme == Scheme::Rk4 { 1 + usize::from(tracking && integrator.builds() > 1) } else { 0 };
        // The pressure is found from its gradient.
        let for_output = if samples(Sample::Pressure) { 4 } else { 3 * usize::from(samples(Sample::Acceleration)) };
        let components = (1 + rk4_fields) * equation::unknowns(case) + for_output;
        let largest = n.max(file_size.unwrap_or(0));
        let (planes, bundle_plane) =
            (shape.planes(largest).longest(), (2 * deal.room.slab() * modes.lanes) as f64 * real);
        let slab = modes.bundle_count() as f64 * planes as f64 * bundle_plane;
        let in_flight = seats * (deal.rounds().min(3) * deal.chunk) as f64 * (largest - planes) as f64 * bundle_plane;
        let sheet = SheetShape::new(largest, modes, deal.room);
        let sharing = Sharing::new(planes, shape.ranks_per_node, workers, sheet.blocks);
        let split_sheets = (sharing.split * sheet.length()) as f64 * real;
        let sheets = split_sheets + seats * (sharing.sheets(workers) * sheet.length()) as f64 * real;
        let tables = seats * 24.0 * modes.bundle_count() as f64;

        let coefficients = if tracking {
            shape.planes(n).longest() as f64 * (n * row_length(n, case.tracking.degree + 1)) as f64 * real
        } else {
            0.0
        };
        let solver = if tracking && case.tracking.splines == Splines::Tridiagonal && shape.ranks() > 1 {
            2.0 * seats * SOLVER_BATCH_BYTES as f64
        } else {
            0.0
        };
        let per_node =
            || case.particles.iter().zip(counts).map(|(population, &count)| (population, count as f64 / nodes));
        let record_bytes = |population: &Population| 8.0 * Layout::new(population, integrator).width as f64;
        let sorting =
            per_node().map(|(population, count)| count * (record_bytes(population) + 8.0)).fold(0.0, f64::max);
        let reading = |(population, count): (_, f64)| {
            8.0 * count * datasets(case, population).iter().map(Dataset::passing_reals).max().unwrap_or(0) as f64
        };
        let colliding =
            per_node().filter(|(population, _)| population.collisions).map(|(_, count)| count).fold(0.0, f64::max);
        let passing = sorting.max(per_node().map(reading).sum()) + COLLISION_BYTES * colliding;
        let most = counts.iter().copied().max().unwrap_or(0);
        let exchange = match strategy {
            _ if !tracking => 0.0,
            Strategy::Ghost => cost::halo_bytes(case, shape),
            Strategy::Static => seats * 48.0 * (most as f64).min(case.tracking.batch as f64),
            _ => cost::volume(case, strategy, shape, &[most]).bytes / nodes / integrator.interpolations() as f64,
        };
        let windows = slab + coefficients + split_sheets;
        Self {
            modes: components as f64 * modes.approximate_levels() * (2 * modes.lanes) as f64 * real / nodes,
            transform: slab + in_flight + sheets + tables,
            splines: coefficients + solver.min(2.0 * coefficients),
            particles: per_node().map(|(population, count)| count * record_bytes(population)).sum::<f64>() + passing,
            exchange,
            runtime: seats * (RANK_BYTES + workers as f64 * (WORKER_BYTES + 8.0 * largest as f64 * bundle_plane / 4.0)),
            in_windows: if shape.ranks_per_node > 1 { windows } else { 0.0 },
        }
    }

    pub fn total(&self) -> f64 {
        self.modes + self.transform + self.splines + self.particles + self.exchange + self.runtime
    }

    /// What one rank maps: every window whole, and a stage's field that it may never touch.
    pub fn address_space(&self, ranks_per_node: usize) -> f64 {
        self.in_windows + (self.total() - self.in_windows + self.modes) / ranks_per_node as f64
    }
}
