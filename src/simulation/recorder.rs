//! Gathers the ranks' clocks and counters into a timing report.

use super::stop::Reason;
use super::{Simulation, locality};
use crate::parallel::{Team, Transport, library_version, limits};
use crate::spectral::Real;
use crate::timing::{
    Environment, Layout, Problem, ROWS, RankPlacement, Spread, StepHistory, TimingReport, TrackingCounters,
    TrackingReport, TransposeCounters,
};

/// The ranks compare their clocks once in this many steps.
const STEPS_PER_REDUCTION: usize = 128;

pub struct Recorder {
    first_step: u64,
    pending: Vec<[f64; ROWS.len()]>,
    history: StepHistory,
}

impl<T: Real> Simulation<'_, T> {
    /// What this rank's transposes have sent so far.
    pub(super) fn sent(&self) -> TransposeCounters {
        self.flow.transform().sent() + self.tracker.as_ref().map(|tracker| tracker.spline.sent()).unwrap_or_default()
    }
}

impl Recorder {
    /// Starts every clock and counter from zero. Collective.
    pub fn begin<T: Real>(simulation: &mut Simulation<T>) -> Self {
        simulation.sent_for_output = simulation.sent();
        simulation
            .tracker
            .iter_mut()
            .for_each(|tracker| (tracker.counters, tracker.serial_and_shared_seconds) = Default::default());
        simulation.flow.forget_bytes();
        simulation.pacer.forget_steps();
        simulation.team.grid.all.barrier();
        simulation.team.clocks.lap();
        Self { first_step: simulation.clock.step, pending: Vec::new(), history: StepHistory::default() }
    }

    /// Collective.
    pub fn end_step(&mut self, team: &Team) {
        // Otherwise one rank's output would be charged a second time, as the others' waiting.
        team.grid.all.barrier();
        self.pending.push(team.clocks.lap());
        if self.pending.len() == STEPS_PER_REDUCTION {
            self.reduce(team);
        }
    }

    fn reduce(&mut self, team: &Team) {
        let (mut slowest, mut total) = (self.pending.clone(), std::mem::take(&mut self.pending));
        team.grid.all.max_each(slowest.as_flattened_mut());
        team.grid.all.sum_roughly(total.as_flattened_mut());
        for (slowest, total) in slowest.iter().zip(total) {
            self.history.record(slowest, &total.map(|seconds| seconds / team.grid.all.size() as f64));
        }
    }

    /// Complete on rank 0. Collective.
    pub fn report<T: Real>(mut self, simulation: &Simulation<T>, stop: Option<Reason>) -> TimingReport {
        let (team, case) = (simulation.team, simulation.case);
        let (all, shape) = (&team.grid.all, team.grid.shape);
        self.reduce(team);
        let phases = self.history.phases();
        let seconds = phases["step"].mean * self.history.steps() as f64;
        let (overhead, sent) = (all.max(team.clocks.overhead()), simulation.sent() - simulation.sent_for_output);
        let (local_page_share, locality) = locality::measure(team, &simulation.flow.transform().bytes_by_seat);
        TimingReport {
            locality,
            format_version: TimingReport::FORMAT_VERSION,
            status: stop.map_or(TimingReport::FINISHED, Reason::name).into(),
            problem: Problem {
                n: case.grid.n,
                precision: case.grid.precision.to_string(),
                scheme: case.time.scheme.to_string(),
                dealias: case.grid.dealias.to_string(),
                particles: simulation.tracker.iter().flat_map(|tracker| &tracker.swarms).map(|swarm| swarm.count).sum(),
            },
            environment: Environment {
                version: env!("CARGO_PKG_VERSION").into(),
                host: limits::host_name(),
                cpu: limits::cpu_model(),
                mpi_library: library_version(),
                job_id: ["SLURM_JOB_ID", "PBS_JOBID"].iter().find_map(|name| std::env::var(name).ok()),
            },
            layout: Layout {
                ranks: shape.ranks(),
                nodes: shape.nodes,
                process_grid: [shape.ranks_per_node, shape.nodes],
                threads: team.most_workers,
                simd: simulation.flow.transform().isa.name().into(),
                pin: case.parallel.pin.to_string(),
                placement: all.collect(&RankPlacement { local_page_share, ..team.placement.clone() }),
                transpose: case.parallel.transpose.to_string(),
            },
            first_step: self.first_step,
            steps: self.history.steps(),
            stepping: simulation.pacer.report.clone(),
            clock_overhead_fraction: if seconds > 0.0 { overhead / seconds } else { 0.0 },
            transposes: TransposeCounters { bytes: all.total(sent.bytes), messages: all.total(sent.messages) },
            tracking: tracking_report(simulation),
            output: simulation.output.report(all),
            peak_memory_bytes: all.largest(team.grid.row.total(limits::peak_memory_share()) as usize) as u64,
            bench: None,
            phases,
        }
    }
}

fn tracking_report<T: Real>(simulation: &Simulation<T>) -> TrackingReport {
    let (all, tracker, settings) = (&simulation.team.grid.all, simulation.tracker.as_ref(), simulation.case.tracking);
    let own = tracker.map(|tracker| tracker.counters).unwrap_or_default();
    let counters = TrackingCounters {
        local_runs: all.total(own.local_runs),
        shared_runs: all.total(own.shared_runs),
        remote_runs: all.total(own.remote_runs),
        remote_bytes: all.total(own.remote_bytes),
        remote_calls: all.total(own.remote_calls),
        migrated: all.total(own.migrated),
        particle_steps: all.total(own.particle_steps),
    };
    let held: usize = tracker.iter().flat_map(|tracker| &tracker.swarms).map(|swarm| swarm.len()).sum();
    let mut seconds = tracker.map(|tracker| tracker.serial_and_shared_seconds).unwrap_or_default();
    all.sum_roughly(&mut seconds);
    TrackingReport {
        serial_percent: 100.0 * seconds[0] / (seconds[0] + seconds[1]).max(f64::MIN_POSITIVE),
        exchange: tracker.map_or(settings.exchange, |tracker| tracker.strategy).to_string(),
        transport: tracker.map_or(Transport::None, |tracker| tracker.transport()).name().into(),
        splines: settings.splines.to_string(),
        migrating_percent: 100.0 * counters.migrated as f64 / counters.particle_steps.max(1) as f64,
        particles_per_rank: Spread {
            min: -all.max(-(held as f64)),
            mean: all.total(held as u64) as f64 / all.size() as f64,
            max: all.max(held as f64),
        },
        buffer_bytes: all.largest(tracker.map_or(0, |tracker| tracker.buffer_bytes())) as u64,
        counters,
    }
}
