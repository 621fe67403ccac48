//! Timing sweeps, and the calibration of `plan`'s machine description.
//!
//! Under a launcher, `bench` uses the ranks that it is given. Started alone, it launches itself once
//! for each split into ranks and threads, on the scheduler's allocation if there is one.

mod calibrate;
mod launch;
mod share;
mod sweep;

use std::path::{Path, PathBuf};

use clap::ValueEnum;

use crate::case::{Case, Initial};
use crate::error::{Explain, Result, refuse};
use crate::human::{self, figure};
use crate::parallel::World;
use crate::timing::TimingReport;

pub use self::launch::launch;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Sweep {
    /// Strategy × particle density × ranks a node
    Exchange,
    /// Pinning policy × ranks by threads
    Pinning,
    /// Our pairwise transposes against the MPI library's all-to-all
    Transpose,
    /// The case as it is
    Case,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Variant {
    OneSided,
    Ghost,
    Static,
    Auto,
    /// One-sided with one get for every run, as in the paper
    PerRun,
    /// Static with the hierarchical all-gather and the one-sided tree
    StaticTree,
}

#[derive(clap::Args)]
pub struct BenchOptions {
    /// The case to time [default: forced turbulence on 64³]
    case: Option<PathBuf>,
    /// Override a key of the case
    #[arg(long = "set", value_name = "KEY=VALUE")]
    overrides: Vec<String>,
    /// What to vary
    #[arg(long = "sweep", value_delimiter = ',', default_value = "exchange,pinning")]
    sweeps: Vec<Sweep>,
    /// The strategies of the exchange sweep
    #[arg(long, value_delimiter = ',', default_value = "one-sided,ghost,static,auto")]
    strategies: Vec<Variant>,
    /// The densities of the exchange sweep, as grid points for each particle
    #[arg(long, value_delimiter = ',', default_value = "2048,128,8", value_parser = clap::value_parser!(u64).range(1..))]
    points_per_particle: Vec<u64>,
    /// The layouts of the exchange sweep [default: whole hosts, and one rank a node]
    #[arg(long, value_delimiter = ',')]
    ranks_per_node: Vec<usize>,
    /// Timed steps in each run
    #[arg(long, default_value_t = 16, value_parser = clap::value_parser!(u32).range(1..))]
    steps: u32,
    /// Untimed steps before them
    #[arg(long, default_value_t = 2)]
    warmup: u32,
    /// Runs of each point, taken in turn with the other points'
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    repeats: u32,
    /// Measure the rates for `plan --machine` instead, into machine.json
    #[arg(long)]
    calibrate: bool,
    /// Time one node's share of the case on this many nodes instead, without the network, into machine.json
    #[arg(long, value_name = "NODES", conflicts_with = "calibrate", value_parser = clap::value_parser!(u32).range(1..))]
    share_of: Option<u32>,
    /// The folder for the timing reports
    #[arg(long, value_name = "DIR", default_value = "runs/bench")]
    out: PathBuf,
    /// Replace the reports of an earlier sweep
    #[arg(long)]
    overwrite: bool,
    /// The launch command [default: srun under Slurm, else mpirun]
    #[arg(long, value_name = "COMMAND")]
    launcher: Option<String>,
    /// Marks a process that `bench` launched, and gives it its one sweep
    #[arg(long, hide = true)]
    pub launched_for: Option<Sweep>,
}

const DEFAULT_CASE: &str =
    "grid.n = 64\nflow.viscosity = 0.025\ninitial.kind = 'random'\nforcing.kind = 'constant-power'\n";

impl BenchOptions {
    /// The case for one point: no output, and as many steps as are timed.
    fn case_with(&self, settings: &[String]) -> Result<Case> {
        let silent =
            ["stats", "eulerian", "particles", "field", "checkpoint"].map(|output| format!("output.{output}_every=0"));
        let steps = [format!("time.steps={}", u64::from(self.warmup) + u64::from(self.steps))];
        let overrides = [&self.overrides[..], &silent, &steps, settings].concat();
        let mut case = self
            .case
            .as_ref()
            .map_or_else(|| Case::parse(DEFAULT_CASE, &overrides), |path| Case::load(path, &overrides))?;
        (case.time.end, case.time.wall_limit, case.output.particles_interval) = (None, None, None);
        (case.output.field_interval, case.parent) = (None, None);
        if let Initial::Random { spin_up, .. } = &mut case.initial {
            *spin_up = None;
        }
        case.particles.iter_mut().for_each(|population| population.release_time = 0.0);
        Ok(case)
    }

    fn measures_rates(&self) -> bool {
        self.calibrate || self.share_of.is_some()
    }

    /// The files in the folder that such a sweep or calibration writes.
    fn results(&self) -> Vec<PathBuf> {
        match self.measures_rates() {
            true => [self.out.join(calibrate::FILE)].into_iter().filter(|path| path.exists()).collect(),
            false => points_in(&self.out).into_iter().map(|(folder, _)| folder.join("timing.json")).collect(),
        }
    }

    /// Checks the case, and clears the folder of earlier points if that is allowed.
    fn prepare(&self) -> Result<()> {
        self.case_with(&[])?;
        let earlier = self.results();
        if !earlier.is_empty() && !self.overwrite {
            refuse!(
                "{} already holds results of bench. Pass --overwrite to replace them, or another --out",
                self.out.display()
            );
        }
        earlier.iter().try_for_each(|path| std::fs::remove_file(path).or_unwritable(path))
    }

    fn summary(&self) -> String {
        if self.measures_rates() {
            std::fs::read_to_string(self.out.join(calibrate::FILE)).unwrap_or_default()
        } else {
            table_of(&self.out)
        }
    }
}

/// Runs the sweeps on the ranks of the `world`, and returns what rank 0 should print.
pub fn run(world: &World, options: &BenchOptions) -> Result<String> {
    let is_whole = options.launched_for.is_none();
    if is_whole {
        world.comm.on_root(|| options.prepare())?;
        if world.comm.size() == 1 {
            human::say(
                "note: the launcher started one rank, so one is timed. Without a launcher, bench starts its own",
            );
        }
    }
    if let Some(nodes) = options.share_of {
        share::run(world, options, nodes as usize)?;
    } else if options.calibrate {
        calibrate::run(world, options)?;
    } else {
        options
            .launched_for
            .as_ref()
            .map_or(&options.sweeps[..], std::slice::from_ref)
            .iter()
            .try_for_each(|&kind| sweep::run(world, options, kind))?;
    }
    Ok(if is_whole && world.is_root() { options.summary() } else { String::new() })
}

/// The points of a sweep, in the order of their names.
pub fn points_in(out: &Path) -> Vec<(PathBuf, TimingReport)> {
    let folders = std::fs::read_dir(out).into_iter().flatten().flatten().map(|entry| entry.path());
    let read = |folder: PathBuf| {
        Some((
            folder.clone(),
            TimingReport::read(&folder.join("timing.json")).ok().filter(|report| report.bench.is_some())?,
        ))
    };
    let mut points: Vec<_> = folders.filter_map(read).collect();
    points.sort_by_key(|(folder, report)| {
        (
            folder.file_name().and_then(|name| name.to_str()?.split('-').next().map(String::from)),
            report.layout.process_grid,
            report.problem.particles,
            folder.clone(),
        )
    });
    points
}

fn table_of(out: &Path) -> String {
    let header = [
        "point",
        "step ms",
        "spread %",
        "flow",
        "splines",
        "interpolation",
        "of it exchange",
        "migration",
        "bytes a rank",
        "calls a rank",
        "local pages %",
        "across domains",
    ];
    let row = |(folder, report): &(PathBuf, TimingReport)| {
        let milliseconds = |seconds: f64| figure(1e3 * seconds);
        let repeats = report.bench.iter().flat_map(|bench| bench.step_seconds.iter().copied());
        let spread = repeats.clone().fold(0.0, f64::max) - repeats.fold(f64::INFINITY, f64::min);
        let (step, per_rank) = (report.phase("step").mean, |total: u64| {
            figure(total as f64 / report.steps as f64 / report.layout.ranks as f64)
        });
        let mut cells = vec![
            folder.file_name().unwrap_or_default().display().to_string(),
            milliseconds(step),
            format!("{:.1}", 100.0 * spread / step),
        ];
        cells.extend(["flow", "splines", "interpolation"].map(|phase| milliseconds(report.phase(phase).mean)));
        cells.extend([milliseconds(report.exchange_seconds()), milliseconds(report.phase("migration").mean)]);
        cells.extend([report.tracking.counters.remote_bytes, report.tracking.counters.remote_calls].map(per_rank));
        cells.extend([figure(100.0 * report.local_page_share()), human::bytes(report.cross_domain_bytes_per_step())]);
        cells
    };
    human::table(
        &[header.map(String::from).into()].into_iter().chain(points_in(out).iter().map(row)).collect::<Vec<_>>(),
    )
}
