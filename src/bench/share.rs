//! Times one node's real share of a large run: its planes, its bundles and their long lines, without the network.

use std::time::Instant;

use super::BenchOptions;
use super::calibrate::{FILE, memory_bandwidth};
use crate::case::{Case, Forcing, Precision, Splines, Strategy, Tracking};
use crate::cluster::Rates;
use crate::error::{Result, refuse};
use crate::flow::{Fields, Flow, Step};
use crate::human::bytes;
use crate::parallel::{Team, World, limits};
use crate::simulation::footprint::{Footprint, deal_for};
use crate::spectral::{Isa, Real, Transform};
use crate::spline::Spline;
use crate::store::write_json;
use crate::timing::median;

/// The median seconds of a stage and of a spline build. The field is zero, since what other nodes would send is
/// missing, and the arithmetic takes the same time for any numbers.
fn time<T: Real>(team: &Team, case: &Case, isa: Isa, options: &BenchOptions) -> Result<[f64; 2]> {
    let (all, deal) = (&team.grid.all, deal_for(case, team.grid.shape, team.most_workers, isa.name()));
    let transform = Transform::<T>::new(team, case.grid.n, deal, isa, case.parallel.transpose);
    let fields = Fields::zeros(case, &deal, all.rank());
    let (mut flow, mut spline) = (
        Flow::new(team, case, transform, fields, None)?,
        Spline::new(team, deal.modes, &Tracking { splines: Splines::Spectral, ..case.tracking }),
    );
    let (mut stages, mut builds) = (Vec::new(), Vec::new());
    for number in 0..u64::from(options.warmup + options.steps) {
        flow.prepare();
        let began = Instant::now();
        for _ in 0..case.time.scheme.stages() {
            flow.begin_stage();
            flow.end_stage(Step { number, start: 0.0, dt: 1e-3, previous_dt: 1e-3 }, None)?;
        }
        stages.push(all.max(began.elapsed().as_secs_f64()) / case.time.scheme.stages() as f64);
        let (began, (transform, velocity)) = (Instant::now(), flow.lend());
        transform.emit(velocity, [&spline.filter(None); 3]);
        spline.build(transform);
        builds.push(all.max(began.elapsed().as_secs_f64()));
    }
    Ok([stages, builds].map(|mut seconds| median(&mut seconds[options.warmup as usize..])))
}

/// Collective.
pub fn run(world: &World, options: &BenchOptions, nodes: usize) -> Result<()> {
    let case =
        Case { forcing: Forcing::None, ..world.comm.agree(options.case_with(&["particles=[{count=0}]".into()]))? };
    let mut team = Team::assemble(&world.comm, &case.parallel)?;
    if team.grid.shape.nodes > 1 {
        refuse!("--share-of times one node, but these ranks make {}", team.grid.shape.nodes);
    }
    team.grid.shape.nodes = nodes;
    let (all, shape, n) = (&team.grid.all, team.grid.shape, case.grid.n);
    shape.check(n)?;
    let isa = Isa::named(&case.parallel.simd.to_string())?;
    let deal = deal_for(&case, shape, team.most_workers, isa.name());
    let needed = Footprint::new(&case, deal, team.most_workers, &[0], Strategy::OneSided, None).total();
    if let Some((room, source)) =
        all.on_root(|| Ok(limits::host_memory().map(|(room, source)| (room as f64, source.to_string()))))?
        && needed > room
    {
        refuse!("a node's share needs {} of memory, but {} is {source}", bytes(needed), bytes(room));
    }
    let (seconds, to_f64) = match case.grid.precision {
        Precision::F64 => (time::<f64>(&team, &case, isa, options)?, 1.0),
        Precision::F32 => (time::<f32>(&team, &case, isa, options)?, 2.0),
    };
    let work = (shape.planes(n).longest() * n * n) as f64 * (n as f64).log2() / (all.size() * team.most_workers) as f64;
    let [stage_seconds, spline_seconds] = seconds.map(|seconds| to_f64 * seconds / work);
    let rates = Rates {
        description: format!(
            "rates measured for one of {nodes} nodes at {n}³ on {}, with an assumed 100 Gbit/s network",
            limits::cpu_model()
        ),
        simd: isa.name().into(),
        memory_bytes_per_second: Some(memory_bandwidth(&team)),
        stage_seconds,
        spline_seconds,
        ..Rates::default()
    };
    all.on_root(|| write_json(&options.out.join(FILE), &rates))
}
