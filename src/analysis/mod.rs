//! Lagrangian statistics from a run's trajectories, streamed in bounded memory.

mod clusters;
mod ensemble;
mod lags;
mod neighbours;
mod paths;
mod single;

use std::path::Path;
use std::sync::Mutex;

use serde_json::{Map, Value, json};

pub use self::paths::Paths;
use crate::case::{Case, Kind, Population};
use crate::error::{Explain, Result, refuse};
use crate::human::{Meter, say};
use crate::parallel::Workers;
use crate::store::{Table, hdf, write_json};

pub const FILE: &str = "lagrangian.json";

#[derive(clap::Args)]
pub struct AnalysisOptions {
    /// Leave out the rows before this time, such as a spin-up
    #[arg(long, value_name = "TIME")]
    from: Option<f64>,
    /// Leave out the rows after this time
    #[arg(long, value_name = "TIME")]
    to: Option<f64>,
    /// The most trajectory data to hold at once
    #[arg(long, value_name = "MIB", default_value_t = Self::DEFAULT_MEBIBYTES, value_parser = clap::value_parser!(u32).range(1..))]
    memory: u32,
    /// [default: all cores]
    #[arg(long, value_name = "T", value_parser = clap::value_parser!(u16).range(1..))]
    threads: Option<u16>,
}

impl AnalysisOptions {
    const DEFAULT_MEBIBYTES: u32 = 256;
}

impl Default for AnalysisOptions {
    fn default() -> Self {
        Self { from: None, to: None, memory: Self::DEFAULT_MEBIBYTES, threads: None }
    }
}

/// The flow over the time of the trajectories. NaN where the folder does not tell.
#[derive(Clone, Copy)]
struct Scales {
    viscosity: f64,
    dissipation: f64,
}

/// What all parts of an analysis share.
struct Session {
    workers: Workers,
    memory_bytes: usize,
    /// The meter, and the fraction of the work that is done.
    progress: Mutex<(Meter, f64)>,
}

impl Session {
    fn advance(&self, fraction: f64, name: &str) {
        let (meter, done) = &mut *self.progress.lock().expect("no worker has panicked");
        *done += fraction;
        meter.show(done.min(1.0), || name.into());
    }
}

/// Writes `lagrangian.json`.
pub fn analyze(dir: &Path, options: &AnalysisOptions) -> Result<()> {
    write_json(&dir.join(FILE), &statistics(dir, options)?)?;
    say(&format!("Wrote {}", dir.join(FILE).display()));
    Ok(())
}

pub fn statistics(dir: &Path, options: &AnalysisOptions) -> Result<Value> {
    let path = dir.join("particles.h5");
    if !path.exists() {
        refuse!("{} has no particles.h5: it is not the folder of a run with particle output", dir.display());
    }
    let file = hdf::open(&path)?;
    let optional = |name: &str| Some(dir.join(name)).filter(|path| path.exists());
    let case = optional("case.toml").map(|path| Case::load(path, &[""; 0])).transpose()?;
    let table = optional("stats.csv").map(|path| Table::read(&path)).transpose()?;
    let cores = std::thread::available_parallelism().map_or(1, usize::from).min(ensemble::MOST_GROUPS);
    let session = Session {
        workers: Workers::new(options.threads.map_or(cores, usize::from))?,
        memory_bytes: (options.memory as usize) << 20,
        progress: Mutex::new((Meter::new(), 0.0)),
    };
    let window = options.from.unwrap_or(f64::NEG_INFINITY)..=options.to.unwrap_or(f64::INFINITY);
    let names =
        file.groups().or_unreadable(&path)?.iter().map(|group| group.name()[1..].to_string()).collect::<Vec<_>>();
    let all_paths =
        names.iter().map(|name| Paths::open(&file, &path, name, window.clone())).collect::<Result<Vec<_>>>()?;
    if all_paths.iter().all(|paths| paths.times.is_empty()) {
        refuse!(
            "{} has no rows{}",
            path.display(),
            if options.from.or(options.to).is_some() { " between --from and --to" } else { "" }
        );
    }
    let mut populations = Map::new();
    for paths in &all_paths {
        let population = case.iter().flat_map(|case| &case.particles).find(|population| population.name == paths.name);
        let mean = |column| table.as_ref().zip(paths.span()).map_or(f64::NAN, |(table, span)| table.mean(column, span));
        let scales = Scales {
            viscosity: case.as_ref().map_or(f64::NAN, |case| case.flow.viscosity),
            dissipation: mean("dissipation"),
        };
        let mut results = json!({
            "count": paths.count,
            "rows": paths.times.len(),
            "time_span": paths.span(),
            "flow": {
                "viscosity": scales.viscosity,
                "dissipation": scales.dissipation,
                "kolmogorov_time": (scales.viscosity / scales.dissipation).sqrt(),
                "kolmogorov_length": (scales.viscosity.powi(3) / scales.dissipation).powf(0.25),
                "velocity_variance": mean("velocity_variance"),
                "re_lambda": mean("re_lambda"),
            },
        });
        if paths.count > 0 && !paths.times.is_empty() {
            describe(&session, paths, population, scales, 1.0 / all_paths.len() as f64, &mut results)?;
        }
        populations.insert(paths.name.clone(), results);
    }
    Ok(json!({ "format_version": 1, "populations": populations }))
}

/// Adds all that applies to a population, which is this `share` of the work.
fn describe(
    session: &Session,
    paths: &Paths,
    population: Option<&Population>,
    scales: Scales,
    share: f64,
    results: &mut Value,
) -> Result<()> {
    let kind = population.map_or(Kind::Tracer, |population| population.kind);
    single::describe(session, paths, kind, scales, 0.8 * share, results)?;
    results["pair_dispersion"] = json!({
        "forward": neighbours::dispersion(session, paths, false)?,
        "backward": neighbours::dispersion(session, paths, true)?,
    });
    if let Some((size, separations)) = population.and_then(|population| population.seeding.groups()) {
        let classes = clusters::describe(session, paths, size, separations)?;
        *if size == 2 { &mut results["pair_dispersion"]["seeded"] } else { &mut results["tetrads"] } = classes;
    }
    if matches!(kind, Kind::Inertial { .. }) {
        results["radial_distribution"] = neighbours::radial_distribution(session, paths)?;
    }
    session.advance(0.2 * share, &paths.name);
    Ok(())
}
