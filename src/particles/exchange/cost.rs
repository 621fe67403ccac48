//! What each strategy moves between nodes for uniformly scattered particles, and `auto`'s choice.

use super::remote_runs::DENSE_FRACTION;
use crate::case::{Case, Gets, ReduceScatter, Strategy};
use crate::human;
use crate::parallel::GridShape;
use crate::particles::Integrator;
use crate::spectral::row_length;
use crate::spline::{Basis, Pencils};

/// Ghost layers overtake one-sided gets above this many particles a cell, for cubic splines. `docs/performance.md`
/// has the measurement.
const GHOST_DENSITY: f64 = 1.0 / 80.0;

/// Sums over all ranks for one step.
#[derive(Clone, Copy, Default)]
pub struct Volume {
    pub bytes: f64,
    pub calls: f64,
    /// The separate pieces of indexed gets.
    pub spans: f64,
}

impl Volume {
    fn plus(self, other: Self, times: f64) -> Self {
        Self {
            bytes: self.bytes + times * other.bytes,
            calls: self.calls + times * other.calls,
            spans: self.spans + times * other.spans,
        }
    }
}

/// The distinct rows within a seat's reach, by owner: how many, and how many of the seat's rows of
/// cells reach each.
fn rows_within_reach(pencils: &Pencils) -> Vec<Vec<usize>> {
    let mut cell_rows = std::collections::BTreeMap::<usize, usize>::new();
    let reach: Vec<usize> = pencils.reach_of(&pencils.rows).collect();
    reach.windows(pencils.basis.points).flatten().for_each(|&y| *cell_rows.entry(y).or_default() += 1);
    let rows: Vec<_> = cell_rows.into_iter().collect();
    rows.chunk_by(|a, b| pencils.owner(0, a.0) == pencils.owner(0, b.0))
        .map(|rows| rows.iter().map(|row| row.1).collect())
        .collect()
}

fn basis(case: &Case) -> Basis {
    Basis::of_degree(case.tracking.degree)
}

/// For each plane beyond the faces of a pencil of so many planes, the layers of its cells that reach it.
fn layers(basis: Basis, planes: usize) -> Vec<usize> {
    (1..=basis.below()).chain((1..=basis.below() + 1).rev()).map(|layers| layers.min(planes)).collect()
}

/// Sums `of_rank(targets, layers, nodes)` over the ranks, given the rows within a rank's reach, its [`layers`],
/// and the nodes that hold those planes.
fn over_ranks(case: &Case, shape: GridShape, of_rank: impl Fn(&[Vec<usize>], &[usize], usize) -> Volume) -> Volume {
    let (n, basis, planes) = (case.grid.n, basis(case), shape.planes(case.grid.n));
    let mut kinds_of_node = std::collections::BTreeMap::<_, f64>::new();
    for own in planes.ranges().filter(|_| shape.nodes > 1) {
        let beyond = (own.start + n - basis.below()..own.start + n).chain(own.end..=own.end + basis.below());
        let owners = std::collections::BTreeSet::from_iter(beyond.map(|z| planes.owner(z % n)));
        *kinds_of_node.entry((layers(basis, own.len()), owners.len())).or_default() += 1.0;
    }
    (0..shape.ranks_per_node).fold(Volume::default(), |total, seat| {
        let targets = rows_within_reach(&Pencils::new(n, basis, shape, seat));
        kinds_of_node
            .iter()
            .fold(total, |total, ((layers, nodes), &count)| total.plus(of_rank(&targets, layers, *nodes), count))
    })
}

/// One interpolation of one population. Particles are a Poisson process, so a point that `c` cells
/// reach is wanted with probability 1 − exp(−c · density).
fn one_sided(case: &Case, shape: GridShape, count: u64) -> Volume {
    let (n, real) = (case.grid.n, case.grid.precision.bytes() as f64);
    let density = count as f64 / (n as f64).powi(3);
    let (width, margin) = (basis(case).points, basis(case).margin());
    over_ranks(case, shape, |targets, layers, nodes| {
        let mut volume = Volume::default();
        for rows in targets {
            let runs = |layers: usize| density * (n * layers * rows.iter().sum::<usize>()) as f64;
            if case.tracking.gets == Gets::PerRun {
                let runs = runs(layers.iter().sum());
                volume = volume.plus(Volume { bytes: basis(case).run() as f64 * real, calls: 1.0, spans: 0.0 }, runs);
                continue;
            }
            for &layers in layers {
                let chance = |cells: usize| -(-density * cells as f64).exp_m1();
                // The points at either end of a row are reached by fewer cells.
                let in_row = |&across: &usize| {
                    (n - margin) as f64 * chance(width * across * layers)
                        + (1..width).map(|along| 2.0 * chance(along * across * layers)).sum::<f64>()
                };
                let points: f64 = rows.iter().map(in_row).sum();
                let fraction = points / (rows.len() * (n + margin)) as f64;
                // Near the threshold, chance decides whether a plane is fetched whole. The logistic
                // curve stands in for the normal distribution of the wanted fraction.
                let scatter = (1.0 - fraction) * -(-fraction).ln_1p() / (runs(layers) / width as f64).sqrt();
                let dense = if scatter > 0.0 {
                    1.0 / (1.0 + (1.7 * (DENSE_FRACTION - fraction) / scatter).exp())
                } else {
                    fraction.round()
                };
                let whole = Volume { bytes: (rows.len() * row_length(n, width)) as f64 * real, calls: 0.0, spans: 1.0 };
                let in_pieces =
                    Volume { bytes: 3.0 * points * real, calls: 0.0, spans: runs(layers) * (1.0 - fraction) };
                volume = volume.plus(whole, dense).plus(in_pieces, 1.0 - dense);
            }
            let stencils = runs(layers.iter().sum()) / rows.len().min(width) as f64 / nodes as f64;
            volume.calls += nodes as f64 * -(-stencils).exp_m1();
        }
        volume
    })
}

fn ghost(case: &Case, shape: GridShape) -> Volume {
    let row_bytes = row_length(case.grid.n, basis(case).points) * case.grid.precision.bytes();
    over_ranks(case, shape, |targets, layers, nodes| Volume {
        bytes: (layers.len() * targets.iter().map(Vec::len).sum::<usize>() * row_bytes) as f64,
        calls: (nodes + layers.len() * targets.len().saturating_sub(1)) as f64,
        spans: 0.0,
    })
}

fn static_owner(case: &Case, shape: GridShape, count: u64) -> Volume {
    let (ranks, per_rank) = (shape.ranks() as f64, (count as usize).div_ceil(shape.ranks()));
    let batches = per_rank.div_ceil(case.tracking.batch.div_ceil(shape.ranks())) as f64;
    let reductions = if case.tracking.reduce_scatter == ReduceScatter::Tree {
        (shape.nodes as f64).log2()
    } else {
        f64::from(shape.nodes > 1)
    };
    let bytes = 2.0 * 24.0 * ranks * (shape.ranks() - shape.ranks_per_node) as f64 * per_rank as f64;
    Volume { bytes, calls: ranks * batches * (f64::from(shape.nodes > 1) + reductions), spans: 0.0 }
}

/// What a step of these populations moves between nodes.
pub fn volume(case: &Case, strategy: Strategy, shape: GridShape, counts: &[u64]) -> Volume {
    let interpolations = Integrator::of(case).interpolations() as f64;
    let over_populations = |one: fn(&Case, GridShape, u64) -> Volume| {
        counts.iter().fold(Volume::default(), |total, &count| total.plus(one(case, shape, count), interpolations))
    };
    match strategy {
        Strategy::OneSided | Strategy::Auto => over_populations(one_sided),
        Strategy::Static => over_populations(static_owner),
        Strategy::Ghost => Volume::default()
            .plus(ghost(case, shape), if counts.is_empty() { 0.0 } else { Integrator::of(case).builds() as f64 }),
    }
}

/// The bytes of a node's halos.
pub fn halo_bytes(case: &Case, shape: GridShape) -> f64 {
    let (n, planes, margin) = (case.grid.n, shape.planes(case.grid.n).longest(), basis(case).margin());
    let halo_rows = |rows: std::ops::Range<usize>| {
        if rows.is_empty() { 0 } else { (planes + margin).min(n) * (rows.len() + margin).min(n) - planes * rows.len() }
    };
    (shape.rows(n).ranges().map(halo_rows).sum::<usize>() * row_length(n, margin + 1) * case.grid.precision.bytes())
        as f64
}

/// The strategy to use, and for `auto` the reason. `spare_bytes` is what a node has left for halos.
pub fn choose(case: &Case, shape: GridShape, particles: u64, spare_bytes: f64) -> (Strategy, Option<String>) {
    if case.tracking.exchange != Strategy::Auto {
        return (case.tracking.exchange, None);
    }
    let cells_per_particle = (case.grid.n as f64).powi(3) / particles as f64;
    // A halo serves both interpolations of an RK2 or Adams step, but only one of RK4's.
    let sharing = (Integrator::of(case).interpolations() / Integrator::of(case).builds()) as f64;
    // Gets grow as the fourth power of a stencil's points, and halos as its margin.
    let widening = (basis(case).points.pow(4) * 3) as f64 / (256 * basis(case).margin()) as f64;
    let (threshold, halos) = ((widening * sharing / 2.0 / GHOST_DENSITY).round(), halo_bytes(case, shape));
    let density = format!("a particle every {} cells is", human::figure(cells_per_particle));
    let (strategy, reason) = match () {
        () if shape.nodes == 1 => (Strategy::OneSided, "on one node every coefficient is a plain load".into()),
        () if cells_per_particle > threshold => {
            (Strategy::OneSided, format!("{density} sparser than the break-even of {threshold}"))
        }
        () if halos > spare_bytes => {
            (Strategy::OneSided, format!("halos of {} a node would not fit in memory", human::bytes(halos)))
        }
        () => (
            Strategy::Ghost,
            format!(
                "{density} denser than the break-even of {threshold}, and halos of {} a node fit",
                human::bytes(halos)
            ),
        ),
    };
    (strategy, Some(format!("exchange auto chose {strategy}: {reason}")))
}
