//! What a whole run would write. Steps and times are estimates for stationary turbulence.

use std::fmt::{self, Display};
use std::path::Path;

use serde::Serialize;

use crate::case::{Case, Forcing, Initial, Population, Scheme, StepSize};
use crate::error::{Result, refuse};
use crate::flow::{Clock, wave_limit};
use crate::human::{bytes, counted, warn};
use crate::parallel::{GridShape, limits};
use crate::spectral::Modes;
use crate::store::{Series, Writers, checkpoint};
use crate::timing::Written;

#[derive(Serialize)]
struct Writing {
    writers: usize,
    #[serde(flatten)]
    cost: Written,
}

#[derive(Serialize)]
pub struct Forecast {
    pub steps: u64,
    #[serde(skip)]
    dt: f64,
    /// At its fullest, while a checkpoint is being written.
    disk_bytes: u64,
    /// The part of that which grows with the run.
    #[serde(skip)]
    growing_bytes: f64,
    /// Of the population that has most.
    trajectory_files: usize,
    /// Of all populations together.
    trajectory_row: Writing,
    /// Its messages are an upper bound.
    checkpoint: Writing,
}

/// The energy that the flow will typically have.
fn typical_energy(case: &Case) -> f64 {
    match (&case.forcing, &case.initial) {
        // ε ≈ 0.5 u′³/L, with L ≈ 2.5/k_f.
        (Forcing::ConstantPower { power, k_f }, _) => 1.5 * (5.0 * power / k_f).powf(2.0 / 3.0),
        (Forcing::EswaranPope { power, k_f, .. }, _) => 1.5 * (4.0 * power / k_f).powf(2.0 / 3.0),
        (Forcing::DonzisYeung { shell_energies }, _) => 1.5 * shell_energies.iter().sum::<f64>(),
        (Forcing::None, Initial::Random { energy, .. }) => *energy,
        (Forcing::None, Initial::TaylorGreen) => 0.125,
        (Forcing::None, _) => 0.5,
    }
}

pub fn typical_dt(case: &Case) -> f64 {
    let (n, rms) = (case.grid.n as f64, (2.0 / 3.0 * typical_energy(case)).sqrt().max(1e-3));
    // The largest of N³ Gaussian speeds grows slowly with N.
    let largest = rms * (1.6 + 0.4 * n.log2());
    let dt = match case.time.step_size {
        StepSize::Fixed(dt) => dt,
        StepSize::Courant(courant) => courant * std::f64::consts::TAU / n / (1.6 * largest),
        StepSize::Auto => {
            (if case.time.scheme == Scheme::Rk4 { 2.75 } else { 0.55 })
                / (case.grid.dealias.k_max(case.grid.n) * largest)
        }
    };
    let dt = if case.time.step_size == StepSize::Auto {
        dt.min(wave_limit(&case.flow, case.time.scheme).safe_dt())
    } else {
        dt
    };
    let dt = dt.min(case.time.max_dt.unwrap_or(f64::INFINITY));
    let interval = case.output.particles_interval.filter(|_| !case.particles.is_empty());
    interval.map_or(dt, |interval| interval / (interval / dt - 1e-9).ceil())
}

impl Forecast {
    pub fn new(case: &Case, shape: GridShape, modes: Modes, counts: &[u64]) -> Self {
        let dt = typical_dt(case);
        let steps = case
            .time
            .end
            .map(|end| (end / dt - 1e-9).ceil() as u64)
            .into_iter()
            .chain(case.time.steps)
            .min()
            .unwrap_or(0);
        let spacing = case.output.particles_interval.unwrap_or(case.output.particles_every as f64 * dt);
        let rows = |population: &Population| match steps as f64 * dt - population.release_time {
            span if span >= 0.0 && spacing > 0.0 => 1 + (span / spacing - 1e-9).ceil() as usize,
            _ => 0,
        };
        let (output, fields) = (case.output, 3 + case.carried().len());
        let times = |every: u64, interval: Option<f64>| match interval.unwrap_or(every as f64 * dt) {
            0.0 => 0.0,
            spacing => 1.0 + (steps as f64 * dt / spacing - 1e-9).ceil(),
        };
        let field_bytes = (case.grid.n as f64).powi(3) * (fields * case.grid.precision.bytes()) as f64;
        let mut growing_bytes = times(output.field_every, output.field_interval) * field_bytes
            + times(output.stats_every, None) * (400 + 8 * fields * modes.shells()) as f64
            + times(output.eulerian_every, None) * (4000 * (1 + fields)) as f64;
        let (mut trajectory_files, mut trajectory_row) = (0, Writing { writers: 0, cost: Written::default() });
        for (index, (population, &count)) in case.particles.iter().zip(counts).enumerate() {
            let mut series = Series::new(case, index, count);
            series.make_room(rows(population));
            let writers = Writers::new(shape, case.output.writers, 3 * series.count);
            growing_bytes +=
                rows(population) as f64 * (8.0 * count as f64 * series.widths().sum::<usize>() as f64 + 2000.0);
            trajectory_files = trajectory_files.max(series.rooms.len());
            trajectory_row.writers = trajectory_row.writers.max(writers.count());
            trajectory_row.cost += series.widths().map(|reals| writers.cost_of_row(series.count, reals)).sum();
        }
        let (writers, cost) = checkpoint::cost(case, shape, modes, counts);
        let checkpoints = times(output.checkpoint_every, None).min(output.checkpoints_kept as f64 + 1.0);
        let (disk_bytes, checkpoint) =
            ((growing_bytes + checkpoints * cost.bytes as f64) as u64, Writing { writers: writers.count(), cost });
        Self { steps, dt, disk_bytes, growing_bytes, trajectory_files, trajectory_row, checkpoint }
    }

    /// Warns if the rest of a run may not fit, and refuses a new one that cannot even save itself. Quotas are not seen.
    pub fn check_disk(&self, out: &Path, done: Option<Clock>, is_empty: bool) -> Result<()> {
        let Some(free) = limits::free_space(out).map(|free| free as f64) else { return Ok(()) };
        let (checkpoint, saves) = (self.checkpoint.cost.bytes as f64, self.disk_bytes > self.growing_bytes as u64);
        let left = 1.0 - done.map_or(0.0, |clock| clock.time / (self.steps as f64 * self.dt)).min(1.0);
        let needed = if done.is_none() || is_empty { self.disk_bytes as f64 - self.growing_bytes } else { checkpoint }
            + left * self.growing_bytes;
        let (place, remedy) = (out.display(), "Write less or elsewhere; `eddytrace plan` shows the need");
        if is_empty && saves && checkpoint > free {
            refuse!(
                "a checkpoint takes {}, but the disk of {place} has {} free. {remedy}",
                bytes(checkpoint),
                bytes(free)
            );
        }
        if needed > free {
            warn(&format!(
                "the run will write about {}, but the disk of {place} has {} free. {remedy}",
                bytes(needed),
                bytes(free)
            ));
        }
        Ok(())
    }
}

impl Display for Writing {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Written { messages, writes, bytes: size } = self.cost;
        write!(
            out,
            "{} in {messages} messages and {writes} writes, by {}",
            bytes(size as f64),
            counted(self.writers, "rank")
        )
    }
}

impl Display for Forecast {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.trajectory_files > 0 {
            writeln!(
                out,
                "A row of trajectories: {}; {} a population",
                self.trajectory_row,
                counted(self.trajectory_files, "file")
            )?;
        }
        writeln!(out, "A checkpoint: {}", self.checkpoint)?;
        writeln!(out, "On disk: about {}", bytes(self.disk_bytes as f64))
    }
}
