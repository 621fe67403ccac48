//! The content of `timing.json`. `docs/timing.schema.json` describes the same shape.

use std::collections::BTreeMap;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::ROWS;
use crate::error::{Explain, Result, refuse};

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct TimingReport {
    pub format_version: u32,
    /// `finished`, or why the run stopped early.
    pub status: String,
    pub problem: Problem,
    pub environment: Environment,
    pub layout: Layout,
    pub first_step: u64,
    pub steps: u64,
    pub stepping: Stepping,
    pub phases: BTreeMap<String, PhaseTimes>,
    pub clock_overhead_fraction: f64,
    pub transposes: TransposeCounters,
    pub tracking: TrackingReport,
    pub output: OutputReport,
    pub locality: Option<Locality>,
    pub peak_memory_bytes: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bench: Option<BenchRepeats>,
}

/// How the steps were chosen, and whether they were short enough.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Stepping {
    pub rule: String,
    pub particle_scheme: String,
    pub simulated_time: f64,
    /// The number of steps, by cause.
    pub set_by: BTreeMap<String, u64>,
    pub too_long_for: BTreeMap<String, u64>,
    pub largest_budget_drift: f64,
}

/// What it took to get some data into a file.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Written {
    pub messages: u64,
    pub writes: u64,
    pub bytes: u64,
}

impl Written {
    pub fn count_write(&mut self, bytes: usize) {
        self.writes += u64::from(bytes > 0);
        self.bytes += bytes as u64;
    }
}

impl std::ops::AddAssign for Written {
    fn add_assign(&mut self, other: Self) {
        self.messages += other.messages;
        self.writes += other.writes;
        self.bytes += other.bytes;
    }
}

impl std::iter::Sum for Written {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        let mut total = Self::default();
        parts.for_each(|part| total += part);
        total
    }
}

/// Sums over the ranks and the whole leg.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct OutputReport {
    pub trajectories: Written,
    pub checkpoints: Written,
    pub fields: Written,
    /// The longest that a checkpoint took, with making the other outputs durable.
    pub checkpoint_seconds: f64,
}

/// The mean of every repeat of a point of `bench`. The report itself is the median repeat's.
#[derive(Clone, Serialize, Deserialize)]
pub struct BenchRepeats {
    pub warmup_steps: u32,
    pub step_seconds: Vec<f64>,
    /// Interpolation and migration.
    pub particle_seconds: Vec<f64>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Problem {
    pub n: usize,
    pub precision: String,
    pub scheme: String,
    pub dealias: String,
    pub particles: u64,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Environment {
    pub version: String,
    pub host: String,
    pub cpu: String,
    pub mpi_library: String,
    pub job_id: Option<String>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Layout {
    pub ranks: usize,
    pub nodes: usize,
    pub process_grid: [usize; 2],
    pub threads: usize,
    pub simd: String,
    pub pin: String,
    pub transpose: String,
    pub placement: Vec<RankPlacement>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct RankPlacement {
    pub rank: usize,
    pub host: String,
    pub numa: usize,
    pub thread_cpus: Vec<Vec<usize>>,
    /// The chance that a page of the rank's own and one of its threads are in the same NUMA domain.
    #[serde(default)]
    pub local_page_share: Option<f64>,
}

/// Sums over the nodes, by the number of the NUMA domain. Traffic is that of the transforms in the timed steps.
#[derive(Clone, Serialize, Deserialize)]
pub struct Locality {
    pub bytes_held: Vec<u64>,
    pub bytes_served: Vec<u64>,
    pub cross_domain_bytes: u64,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct PhaseTimes {
    pub mean: f64,
    pub median: f64,
    pub min: f64,
    pub max: f64,
    /// The slowest rank's time over the mean rank's, less one.
    pub imbalance: f64,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct TransposeCounters {
    pub bytes: u64,
    pub messages: u64,
}

impl std::ops::Add for TransposeCounters {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { bytes: self.bytes + other.bytes, messages: self.messages + other.messages }
    }
}

impl std::ops::Sub for TransposeCounters {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self { bytes: self.bytes - other.bytes, messages: self.messages - other.messages }
    }
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct TrackingCounters {
    pub local_runs: u64,
    pub shared_runs: u64,
    pub remote_runs: u64,
    pub remote_bytes: u64,
    pub remote_calls: u64,
    pub migrated: u64,
    pub particle_steps: u64,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct TrackingReport {
    pub exchange: String,
    pub transport: String,
    pub splines: String,
    #[serde(flatten)]
    pub counters: TrackingCounters,
    pub migrating_percent: f64,
    /// Of the particle steps' CPU time outside MPI, the part that only the main threads can do.
    pub serial_percent: f64,
    pub particles_per_rank: Spread,
    /// The largest rank's halos, fetch buffer or batches.
    pub buffer_bytes: u64,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Spread {
    pub min: f64,
    pub mean: f64,
    pub max: f64,
}

impl TimingReport {
    /// The `status` of a run that reached its end. Job scripts look for it.
    pub const FINISHED: &str = "finished";

    pub const FORMAT_VERSION: u32 = 1;

    pub fn read(path: &Path) -> Result<Self> {
        let text = std::fs::read(path).or_unreadable(path)?;
        let report: Self = serde_json::from_slice(&text).or_unreadable(path)?;
        if !(1..=Self::FORMAT_VERSION).contains(&report.format_version) {
            refuse!("{} is not a timing report that this release knows", path.display());
        }
        Ok(report)
    }

    pub fn phase(&self, name: &str) -> PhaseTimes {
        self.phases.get(name).copied().unwrap_or_default()
    }

    /// The part of the interpolation that moves coefficients, positions or sums.
    pub fn exchange_seconds(&self) -> f64 {
        ["interpolation_fetch", "interpolation_allgather", "interpolation_reduce_scatter"]
            .iter()
            .map(|name| self.phase(name).mean)
            .sum()
    }

    /// Of the rank that has least.
    pub fn local_page_share(&self) -> f64 {
        self.layout.placement.iter().filter_map(|rank| rank.local_page_share).fold(f64::NAN, f64::min)
    }

    pub fn cross_domain_bytes_per_step(&self) -> f64 {
        self.locality.as_ref().map_or(f64::NAN, |locality| locality.cross_domain_bytes as f64 / self.steps as f64)
    }

    pub fn cores(&self) -> usize {
        self.layout.ranks * self.layout.threads
    }
}

pub fn median(values: &mut [f64]) -> f64 {
    values.sort_by(f64::total_cmp);
    match values.len() {
        0 => 0.0,
        count => 0.5 * (values[(count - 1) / 2] + values[count / 2]),
    }
}

/// Statistics of every row over the steps, in bounded memory.
#[derive(Default)]
pub struct StepHistory {
    steps: u64,
    /// Sums in the place of means, until [`Self::phases`] divides them.
    totals: [PhaseTimes; ROWS.len()],
    mean_rank_totals: [f64; ROWS.len()],
    samples: Vec<Vec<f64>>,
    thinnings: u32,
}

impl StepHistory {
    /// Past this many steps, medians come from evenly spaced steps.
    const MOST_SAMPLES: usize = 1 << 14;

    pub fn record(&mut self, slowest_rank: &[f64], mean_rank: &[f64]) {
        for (row, total) in self.totals.iter_mut().enumerate() {
            let seconds = slowest_rank[row];
            total.mean += seconds;
            total.max = total.max.max(seconds);
            total.min = if self.steps == 0 { seconds } else { total.min.min(seconds) };
            self.mean_rank_totals[row] += mean_rank[row];
        }
        // A stride coprime to the usual output intervals keeps output steps in proportion.
        if self.steps.is_multiple_of(3u64.pow(self.thinnings)) {
            self.samples.push(slowest_rank.to_vec());
        }
        if self.samples.len() > Self::MOST_SAMPLES {
            self.samples = self.samples.drain(..).step_by(3).collect();
            self.thinnings += 1;
        }
        self.steps += 1;
    }

    pub fn steps(&self) -> u64 {
        self.steps
    }

    pub fn phases(&self) -> BTreeMap<String, PhaseTimes> {
        let times = |row: usize| {
            let (total, mean_rank) = (self.totals[row], self.mean_rank_totals[row]);
            PhaseTimes {
                mean: total.mean / self.steps.max(1) as f64,
                median: median(&mut self.samples.iter().map(|step| step[row]).collect::<Vec<_>>()),
                imbalance: if mean_rank > 0.0 { (total.mean / mean_rank - 1.0).max(0.0) } else { 0.0 },
                ..total
            }
        };
        ROWS.iter().enumerate().map(|(row, (name, ..))| (name.to_string(), times(row))).collect()
    }
}
