//! The points of a sweep, and timing them on the ranks at hand.

use std::path::Path;

use clap::ValueEnum;

use super::{BenchOptions, Sweep, Variant};
use crate::case::{Case, Choice, Pin, Transpose};
use crate::error::{Error, Result};
use crate::human::Meter;
use crate::parallel::World;
use crate::simulation::{Outcome, run_with};
use crate::store::{Start, write_json};
use crate::timing::{BenchRepeats, TimingReport};

/// The settings that replace the case's particles by uniform tracers.
pub fn tracers(count: u64) -> String {
    format!("particles=[{{count={count}}}]")
}

fn settings_of(variant: Variant) -> &'static [&'static str] {
    match variant {
        Variant::OneSided => &["exchange=one-sided"],
        Variant::Ghost => &["exchange=ghost"],
        Variant::Static => &["exchange=static"],
        Variant::Auto => &["exchange=auto"],
        Variant::PerRun => &["exchange=one-sided", "gets=per-run"],
        Variant::StaticTree => &["exchange=static", "allgather=hierarchical", "reduce_scatter=tree"],
    }
}

/// The name and the settings of each point.
fn points(options: &BenchOptions, kind: Sweep, ranks: usize, per_host: usize) -> Result<Vec<(String, Vec<String>)>> {
    let n = options.case_with(&[])?.grid.n;
    let pinned = |(pin, _): &(&str, Pin)| {
        (format!("pinning-{per_host}-ranks-a-host-{pin}"), vec![format!("parallel.pin={pin}")])
    };
    let mut points = match kind {
        Sweep::Case => vec![(format!("case-{ranks}-ranks"), Vec::new())],
        Sweep::Pinning => Pin::OPTIONS.iter().map(pinned).collect(),
        Sweep::Transpose => {
            // On one host, only nodes of one rank have anything to transpose.
            let seats = if ranks == per_host { 1 } else { per_host };
            let settings =
                |method| vec![format!("parallel.transpose={method}"), format!("parallel.ranks_per_node={seats}")];
            Transpose::OPTIONS
                .iter()
                .map(|(method, _)| (format!("transpose-{seats}x{}-{method}", ranks / seats), settings(method)))
                .collect()
        }
        Sweep::Exchange => Vec::new(),
    };
    let usual = [per_host].into_iter().chain((per_host > 1 && ranks <= n).then_some(1)).collect();
    let layouts = if options.ranks_per_node.is_empty() { &usual } else { &options.ranks_per_node };
    for seats in layouts.iter().filter(|_| kind == Sweep::Exchange) {
        for (sparseness, &variant) in options
            .points_per_particle
            .iter()
            .flat_map(|sparseness| options.strategies.iter().map(move |variant| (sparseness, variant)))
        {
            let strategy = variant.to_possible_value().map(|value| value.get_name().to_string()).unwrap_or_default();
            let mut settings =
                vec![format!("parallel.ranks_per_node={seats}"), tracers((n as u64).pow(3).div_ceil(*sparseness))];
            settings.extend(settings_of(variant).iter().map(|setting| format!("tracking.{setting}")));
            points.push((format!("exchange-{seats}x{}-1in{sparseness}-{strategy}", ranks / seats.max(&1)), settings));
        }
    }
    Ok(points)
}

/// One quiet run. Collective.
pub fn time(world: &World, case: &Case, out: &Path, warmup: u32) -> Result<TimingReport> {
    match run_with(world, case, out, Start::Overwrite, Some(warmup.into()), &mut |_| ())? {
        (Outcome::Finished, Some(report)) => Ok(report),
        _ => Err(Error::failure("the sweep was stopped")),
    }
}

/// Collective.
pub fn run(world: &World, options: &BenchOptions, kind: Sweep) -> Result<()> {
    let per_host = world.comm.largest(world.comm.split_by_host().size());
    let points = world.comm.agree(points(options, kind, world.comm.size(), per_host))?;
    let cases: Vec<Case> =
        world.comm.agree(points.iter().map(|(_, settings)| options.case_with(settings)).collect())?;
    let mut reports = vec![Vec::new(); points.len()];
    let (runs, mut meter) = (options.repeats as usize * points.len(), world.is_root().then(Meter::new));
    // Repeats take turns, so that a slow spell of the machine falls on all points alike.
    for (run, point) in (0..points.len()).cycle().take(runs).enumerate() {
        reports[point].push(time(world, &cases[point], &options.out.join(&points[point].0), options.warmup)?);
        meter.iter_mut().for_each(|meter| meter.show((run + 1) as f64 / runs as f64, || points[point].0.clone()));
    }
    world.comm.on_root(|| {
        for ((name, _), mut reports) in points.iter().zip(reports) {
            let each = |seconds: fn(&TimingReport) -> f64| reports.iter().map(seconds).collect();
            let bench = BenchRepeats {
                warmup_steps: options.warmup,
                step_seconds: each(|report| report.phase("step").mean),
                particle_seconds: each(|report| report.phase("interpolation").mean + report.phase("migration").mean),
            };
            reports.sort_by(|a, b| a.phase("step").mean.total_cmp(&b.phase("step").mean));
            let middle = reports.swap_remove((reports.len() - 1) / 2);
            write_json(&options.out.join(name).join("timing.json"), &TimingReport { bench: Some(bench), ..middle })?;
        }
        Ok(())
    })
}
