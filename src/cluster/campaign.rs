//! What a whole run would write. Steps and times are estimates for stationary turbulence.

use std::fmt::{self, Display};

use serde::Serialize;

use crate::case::{Case, Forcing, Initial, Population, Scheme, StepSize};
use crate::flow::wave_limit;
use crate::human::{bytes, counted};
use crate::parallel::GridShape;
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
pub struct Campaign {
    steps: u64,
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

fn typical_dt(case: &Case) -> f64 {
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

impl Campaign {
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
        let (mut trajectory_files, mut trajectory_row) = (0, Writing { writers: 0, cost: Written::default() });
        for (index, (population, &count)) in case.particles.iter().zip(counts).enumerate() {
            let mut series = Series::new(case, index, count);
            series.make_room(rows(population));
            let writers = Writers::new(shape, case.output.writers, 3 * series.count);
            trajectory_files = trajectory_files.max(series.rooms.len());
            trajectory_row.writers = trajectory_row.writers.max(writers.count());
            trajectory_row.cost += series.widths().map(|reals| writers.cost_of_row(series.count, reals)).sum();
        }
        let (writers, cost) = checkpoint::cost(case, shape, modes, counts);
        Self { steps, trajectory_files, trajectory_row, checkpoint: Writing { writers: writers.count(), cost } }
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

impl Display for Campaign {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.trajectory_files > 0 {
            writeln!(
                out,
                "A row of trajectories: {}; {} a population",
                self.trajectory_row,
                counted(self.trajectory_files, "file")
            )?;
        }
        writeln!(out, "A checkpoint: {}", self.checkpoint)
    }
}
