//! Lagrangian statistics from a run's trajectories, streamed in bounded memory.

mod blocks;
mod close_pairs;
mod clusters;
mod collisions;
mod ensemble;
mod lags;
mod paths;
mod plume;
mod radial;
mod search;
mod session;
mod single;
mod stokes;
mod stored;
mod stream;

use std::ops::RangeInclusive;
use std::path::Path;

use serde_json::{Map, Value, json};

use self::blocks::TimeBlocks;
pub use self::paths::Paths;
use self::session::Session;
use self::single::Single;
pub use self::stored::for_report;
use crate::case::{Case, Kind, Population};
use crate::error::{Result, refuse};
use crate::parallel::Comm;
use crate::store::{Table, write_json};

pub const FILE: &str = "lagrangian.json";

#[derive(clap::Args)]
pub struct AnalysisOptions {
    /// Leave out the rows before this time, such as a spin-up
    #[arg(long, value_name = "TIME")]
    from: Option<f64>,
    /// Leave out the rows after this time
    #[arg(long, value_name = "TIME")]
    to: Option<f64>,
    /// The most trajectory data that a rank holds at once
    #[arg(long, value_name = "MIB", default_value_t = Self::DEFAULT_MEBIBYTES, value_parser = clap::value_parser!(u32).range(1..))]
    memory: u32,
    /// Threads a rank [default: its share of the cores]
    #[arg(long, value_name = "T", value_parser = clap::value_parser!(u16).range(1..))]
    threads: Option<u16>,
}

impl AnalysisOptions {
    const DEFAULT_MEBIBYTES: u32 = 256;

    fn window(&self) -> RangeInclusive<f64> {
        self.from.unwrap_or(f64::NEG_INFINITY)..=self.to.unwrap_or(f64::INFINITY)
    }
}

impl Default for AnalysisOptions {
    fn default() -> Self {
        Self { from: None, to: None, memory: Self::DEFAULT_MEBIBYTES, threads: None }
    }
}

/// Writes `lagrangian.json`. Collective.
pub fn analyze(all: &Comm, dir: &Path, options: &AnalysisOptions) -> Result<()> {
    let path = dir.join(FILE);
    let results = statistics(all, dir, options, None)?;
    all.on_root(|| write_json(&path, &results))?;
    if !dir.join("case.toml").exists() {
        all.warn(&missing_case(dir));
    }
    all.say(&format!("Wrote {}", path.display()));
    Ok(())
}

pub fn missing_case(dir: &Path) -> String {
    format!("{} has no case.toml, so all that needs the viscosity or a population's kind is left out", dir.display())
}

/// With `sample_bytes`, from no more particles than have that much data. Collective.
fn statistics(all: &Comm, dir: &Path, options: &AnalysisOptions, sample_bytes: Option<usize>) -> Result<Value> {
    let mut all_paths = all.agree(Paths::open_all(dir, &options.window()))?;
    let optional = |name: &str| Some(dir.join(name)).filter(|path| path.exists());
    let case = all.agree(optional("case.toml").map(|path| Case::load(path, &[""; 0])).transpose())?;
    let table = all.agree(optional("stats.csv").map(|path| Table::read(&path)).transpose())?;
    // A run that goes on may add rows while the ranks open its files.
    let rows = all_paths.iter().map(|paths| paths.times.len()).sum::<usize>();
    if all.any(all.largest(rows) != rows) {
        refuse!("the trajectories in {} changed while they were being opened. Give --to, or try again", dir.display());
    }
    if rows == 0 {
        let between = if options.from.or(options.to).is_some() { " between --from and --to" } else { "" };
        refuse!("{} has no rows{between}", dir.join("particles.h5").display());
    }
    let session = Session::new(all, options.threads.map(usize::from), (options.memory as usize) << 20)?;
    let (mut populations, shares) = (Map::new(), all_paths.len());
    for paths in &mut all_paths {
        if let Some(bytes) = sample_bytes {
            let affordable = bytes / shares / paths.bytes_per_particle().max(1);
            paths.count = paths.count.min(affordable.clamp(64, 1 << 20) / 4 * 4);
        }
        let population = case.iter().flat_map(|case| &case.particles).find(|population| population.name == paths.name);
        let mean = |column| table.as_ref().zip(paths.span()).map_or(f64::NAN, |(table, span)| table.mean(column, span));
        let (viscosity, dissipation) =
            (case.as_ref().map_or(f64::NAN, |case| case.flow.viscosity), mean("dissipation"));
        let mut results = json!({
            "count": paths.stored_count,
            "analysed": paths.count,
            "rows": paths.times.len(),
            "time_span": paths.span(),
            "fingerprint": all.on_root(|| stored::fingerprint(paths))?,
            "flow": {
                "viscosity": viscosity,
                "dissipation": dissipation,
                "kolmogorov_time": (viscosity / dissipation).sqrt(),
                "kolmogorov_length": (viscosity.powi(3) / dissipation).powf(0.25),
                "velocity_variance": mean("velocity_variance"),
                "re_lambda": mean("re_lambda"),
            },
        });
        if paths.count > 0 && !paths.times.is_empty() {
            let blocks = TimeBlocks::new(&paths.times, viscosity, table.as_ref());
            describe(&session, paths, population, &blocks, 1.0 / shares as f64, &mut results)?;
        }
        populations.insert(paths.name.clone(), results);
    }
    let by_stokes = case.as_ref().map(|case| stokes::families(case, &populations)).unwrap_or_default();
    let (window, caveats) = (json!({ "from": options.from, "to": options.to }), case.map(|case| case.flow.caveats()));
    Ok(
        json!({ "format_version": 1, "window": window, "caveats": caveats.unwrap_or_default(), "populations": populations, "by_stokes_number": by_stokes }),
    )
}

/// Adds all that applies to a population, which is this `share` of the work.
fn describe(
    session: &Session,
    paths: &Paths,
    population: Option<&Population>,
    blocks: &TimeBlocks,
    share: f64,
    results: &mut Value,
) -> Result<()> {
    let kind = population.map_or(Kind::Tracer, |population| population.kind);
    results["time_blocks"] = json!({ "count": blocks.count, "turnovers": blocks.turnovers });
    if paths.release.is_some() {
        // The other statistics assume that all particles are there at all times.
        if let Some(population) = population {
            results["plume"] = plume::spread(session, paths, &population.seeding, blocks)?;
        }
        return Ok(());
    }
    Single::new(session, paths, blocks, 0.8 * share).describe(population, results)?;
    if let Some(kernel) = population.and_then(|population| collisions::kernel(paths, population, blocks)) {
        results["collisions"] = kernel;
    }
    results["pair_dispersion"] = json!({
        "forward": close_pairs::dispersion(session, paths, blocks.kolmogorov_length(), false)?,
        "backward": close_pairs::dispersion(session, paths, blocks.kolmogorov_length(), true)?,
    });
    if let Some((size, separations)) = population.and_then(|population| population.seeding.groups()) {
        let classes = clusters::describe(session, paths, size, separations)?;
        *if size == 2 { &mut results["pair_dispersion"]["seeded"] } else { &mut results["tetrads"] } = classes;
    }
    if matches!(kind, Kind::Inertial(_)) {
        results["radial_distribution"] = radial::distribution(session, paths, blocks)?;
    }
    session.progress.advance(0.2 * share, &paths.name);
    Ok(())
}
