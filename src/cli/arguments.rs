//! The commands and their flags.

use std::path::{Path, PathBuf};

use clap::{Args, Parser, Subcommand, value_parser};

use crate::analysis::AnalysisOptions;
use crate::bench::BenchOptions;
use crate::cluster::{InitOptions, JobOptions};
use crate::extract::ExtractOptions;
use crate::parallel::Machine;
use crate::{Case, Result};

/// Turbulence in a periodic box, with particles tracked by splines
#[derive(Parser)]
#[command(
    name = "eddytrace",
    version,
    after_help = "Exit status: 0 finished, 2 bad input, 75 stopped with a checkpoint, 1 anything else."
)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Print a commented case for a Reynolds number, a resolution and Stokes numbers
    Init(InitOptions),
    /// Simulate a case, alone or under mpirun or srun
    Run(RunArguments),
    /// Show the NUMA domains and cores, and the ranks and threads that suit them
    Topo {
        #[command(flatten)]
        topology: TopologyArgument,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Show the process grid, pinning, memory, traffic, cost and disk of a run, without running it
    Plan {
        #[command(flatten)]
        case: CaseArguments,
        #[command(flatten)]
        allocation: Allocation,
        /// Threads a rank [default: the cores of its domain]
        #[arg(long, value_name = "T")]
        threads: Option<usize>,
        /// Rates for the projected times, as `bench --calibrate` writes them
        #[arg(long, value_name = "FILE.json")]
        machine: Option<PathBuf>,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Print a job script that resubmits itself until the run finishes
    Job {
        #[command(flatten)]
        case: CaseArguments,
        #[command(flatten)]
        allocation: Allocation,
        /// The run's output folder [default: runs/ and the case's name]
        #[arg(long, value_name = "DIR")]
        out: Option<PathBuf>,
        #[command(flatten)]
        options: JobOptions,
    },
    /// Time kernels, exchange strategies and pinning policies, and write timing reports
    Bench(BenchOptions),
    /// Compute Lagrangian statistics into DIR/lagrangian.json
    Analyze {
        /// A run's output folder
        dir: PathBuf,
        #[command(flatten)]
        options: AnalysisOptions,
    },
    /// Write derived fields, such as the vorticity and the pressure, from a checkpoint or a field file
    Extract(ExtractOptions),
    /// Write one self-contained HTML page about a run, or comparing several
    Report {
        /// Output folders of runs, or of bench
        #[arg(required = true, value_name = "DIR")]
        dirs: Vec<PathBuf>,
        /// The page [default: report.html in the first DIR]
        #[arg(long, value_name = "FILE.html")]
        out: Option<PathBuf>,
    },
}

#[derive(Args)]
pub struct RunArguments {
    #[command(flatten)]
    pub case: CaseArguments,
    /// The output folder [default: runs/ and the case's name]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Threads a rank [default: the cores that the rank may use]
    #[arg(long, value_name = "T")]
    pub threads: Option<usize>,
    /// Continue from the newest checkpoint, or start if there is no run yet
    #[arg(long, conflicts_with = "overwrite")]
    pub resume: bool,
    /// Replace the run in the output folder
    #[arg(long)]
    pub overwrite: bool,
    /// Add a line to this file when the run has ended well: finished, wall-limit, signal or stop-file
    #[arg(long, value_name = "FILE")]
    pub status_file: Option<PathBuf>,
}

#[derive(Args)]
pub struct CaseArguments {
    /// A TOML or JSON case file
    #[arg(value_name = "CASE")]
    pub path: PathBuf,
    /// Override a key of the case, as in time.steps=20 or particles.0.count=100
    #[arg(long = "set", value_name = "KEY=VALUE")]
    overrides: Vec<String>,
    /// Branch: go on from this run or checkpoint, with its time and its particles
    #[arg(long, value_name = "RUN")]
    from: Option<String>,
}

impl CaseArguments {
    pub fn overrides(&self) -> Vec<String> {
        let parent = self.from.iter().map(|path| format!("parent={}", toml::Value::from(path.as_str())));
        self.overrides.iter().cloned().chain(parent).collect()
    }

    pub fn load(&self, threads: Option<usize>) -> Result<Case> {
        let threads = threads.map(|threads| format!("parallel.threads={threads}"));
        Case::load(&self.path, &self.overrides().iter().chain(&threads).collect::<Vec<_>>())
    }

    pub fn default_out(&self) -> PathBuf {
        Path::new("runs").join(self.path.file_stem().unwrap_or_default())
    }
}

#[derive(Args)]
pub struct Allocation {
    /// The number of nodes
    #[arg(long, value_name = "K", value_parser = value_parser!(u32).range(1..))]
    pub nodes: u32,
    #[command(flatten)]
    pub topology: TopologyArgument,
}

#[derive(Args)]
pub struct TopologyArgument {
    /// A node as `lstopo` describes it [default: this host]
    #[arg(long, value_name = "FILE.xml")]
    pub topo: Option<PathBuf>,
}

impl TopologyArgument {
    pub fn machine(&self) -> Result<Machine> {
        self.topo.as_deref().map_or_else(Machine::granted, Machine::from_xml)
    }
}
