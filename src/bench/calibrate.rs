//! Measures the rates that `plan` projects from.

use std::time::Instant;

use super::BenchOptions;
use super::sweep::{time, tracers};
use crate::cluster::Rates;
use crate::error::Result;
use crate::flow::equation;
use crate::parallel::{Buffer, Comm, Messages, Team, World};
use crate::particles::Integrator;
use crate::particles::exchange::cost;
use crate::simulation::footprint::deal_for;
use crate::spectral::{Isa, in_cache_transform_seconds};
use crate::store::write_json;
use crate::timing::median;

pub const FILE: &str = "machine.json";
/// Well beyond any cache.
const LARGE_BYTES: usize = 256 << 20;

/// The median of five trials of the slowest rank's seconds. Collective.
fn seconds(all: &Comm, mut work: impl FnMut()) -> f64 {
    let mut trial = || {
        all.barrier();
        let start = Instant::now();
        work();
        all.max(start.elapsed().as_secs_f64())
    };
    trial();
    median(&mut [(); 5].map(|()| trial()))
}

/// A node's bytes a second when, like the passes, its workers read every line and write it back. Collective.
pub fn memory_bandwidth(team: &Team) -> f64 {
    let mut memory = Buffer::<u8>::zeroed(LARGE_BYTES);
    let update = |part: &mut [u8]| part.iter_mut().for_each(|byte| *byte = byte.wrapping_add(1));
    (2 * LARGE_BYTES * team.grid.shape.ranks_per_node) as f64
        / seconds(&team.grid.all, || team.workers.for_each(memory.chunks_mut(1 << 21), update))
}

/// Sends `from` to the other nodes in turn, a `message` at a time.
fn all_to_all(column: &Comm, from: &[u8], into: &mut [u8], message: usize) {
    for (turn, (from, into)) in from.chunks(message).zip(into.chunks_mut(message)).enumerate() {
        let (distance, mut messages) = (1 + turn % (column.size() - 1), Messages::new(column));
        messages.receive((column.rank() + column.size() - distance) % column.size(), into);
        messages.send((column.rank() + distance) % column.size(), from);
    }
}

/// Collective.
pub fn run(world: &World, options: &BenchOptions) -> Result<()> {
    let n = world.comm.agree(options.case_with(&[]))?.grid.n;
    let (points, mut rates) = ((n as u64).pow(3), Rates::default());
    let case_with = |count| {
        world.comm.agree(options.case_with(&[
            tracers(count),
            "grid.precision=f64".into(),
            "tracking.exchange=one-sided".into(),
        ]))
    };
    let (dense_case, sparse_case) = (case_with(points / 64)?, case_with(points.div_ceil(1024))?);
    let dense = time(world, &dense_case, &options.out.join("calibration-dense"), options.warmup)?;
    let sparse = time(world, &sparse_case, &options.out.join("calibration-sparse"), options.warmup)?;

    let (cores, stages) = (dense.cores() as f64, dense_case.time.scheme.stages() as f64);
    let integrator = Integrator::of(&dense_case);
    let work = points as f64 * (n as f64).log2();
    let core_seconds = |phases: &[&str]| cores * phases.iter().map(|phase| dense.phase(phase).mean).sum::<f64>();
    rates.stage_seconds = core_seconds(&["flow_transforms"]) / stages / work;
    rates.spline_seconds =
        core_seconds(&["splines_x", "splines_y", "splines_z", "splines_packing"]) / integrator.builds() as f64 / work;
    rates.interpolation_seconds =
        core_seconds(&["interpolation_compute"]) / integrator.interpolations() as f64 / dense.problem.particles as f64;
    rates.migration_seconds = core_seconds(&["migration"]) / dense.problem.particles as f64;
    rates.simd = dense.layout.simd.clone();

    let team = Team::assemble(&world.comm, &dense_case.parallel)?;
    let (all, column, shape) = (&team.grid.all, &team.grid.column, team.grid.shape);
    let modes = deal_for(&dense_case, shape, team.most_workers, &rates.simd).modes;
    rates.in_cache_stage_seconds = Some(
        in_cache_transform_seconds::<f64>(modes, &equation::products(&dense_case), Isa::named(&rates.simd)?) / work,
    );
    rates.memory_bytes_per_second = Some(memory_bandwidth(&team));
    if shape.nodes > 1 {
        const SMALL_MESSAGES: usize = 1000;
        let (mut from, mut into) = (Buffer::<u8>::zeroed(LARGE_BYTES), Buffer::<u8>::zeroed(LARGE_BYTES));
        from.fill(1);
        rates.latency_seconds =
            seconds(all, || all_to_all(column, &from[..8 * SMALL_MESSAGES], &mut into[..8 * SMALL_MESSAGES], 8))
                / SMALL_MESSAGES as f64;
        let fastest = [1 << 19, 1 << 23]
            .map(|message| seconds(all, || all_to_all(column, &from, &mut into, message)))
            .into_iter()
            .fold(f64::INFINITY, f64::min);
        rates.bandwidth_bytes_per_second = (LARGE_BYTES * shape.ranks_per_node) as f64 / fastest;
        let volume = cost::volume(&sparse_case, sparse_case.tracking.exchange, shape, &[sparse.problem.particles]);
        let explained = volume.bytes / shape.nodes as f64 / rates.bandwidth_bytes_per_second
            + volume.calls / shape.ranks() as f64 * rates.latency_seconds;
        rates.span_seconds = (sparse.phase("interpolation_fetch").mean - explained).max(0.0) * shape.ranks() as f64
            / volume.spans.max(1.0);
    }
    let network = if shape.nodes > 1 { "its network" } else { "an assumed 100 Gbit/s network" };
    rates.description = format!("rates measured at {n}³ on {}, with {network}", dense.environment.cpu);
    all.on_root(|| write_json(&options.out.join(FILE), &rates))
}
