//! What a run would need, from the decomposition that the run itself would use.

use std::fmt::{self, Display};

use serde::Serialize;

use super::advice::Advice;
use super::topo::cpu_list;
use super::{Rates, load};
use crate::case::{Case, Population, Precision, Seeding, Simd, Splines, Strategy};
use crate::error::Result;
use crate::flow::equation;
use crate::human::{bytes, clock_time, counted, figure, table};
use crate::input::for_each_particle;
use crate::parallel::placement::place;
use crate::parallel::{GridShape, Machine};
use crate::particles::exchange::cost;
use crate::particles::{Integrator, Layout};
use crate::simulation::footprint::{Footprint, deal_for};
use crate::simulation::forecast::Forecast;
use crate::simulation::spin_up;
use crate::spline::solver_traffic;

/// What each core of a full node gets of its memory, unless the rates say.
const BYTES_PER_CORE_SECOND: f64 = 3e9;

#[derive(Serialize)]
struct Between {
    transposes: u64,
    particles: u64,
}

#[derive(Serialize)]
struct Seconds {
    step: f64,
    flow: f64,
    /// The longer of the arithmetic and the next.
    flow_transforms: f64,
    flow_memory: f64,
    flow_transposes: f64,
    splines: f64,
    interpolation_compute: f64,
    /// Gets, halos or collectives.
    interpolation_exchange: f64,
    migration: f64,
}

#[derive(Serialize)]
pub struct Plan {
    format_version: u32,
    n: usize,
    particles: u64,
    nodes: usize,
    ranks: usize,
    process_grid: [usize; 2],
    threads: usize,
    /// The CPUs of each thread of each rank of a node.
    pinning: Vec<Vec<Vec<usize>>>,
    planes_per_node: usize,
    bundles_per_rank: usize,
    /// The busiest core's transform work over the mean, less one.
    imbalance: f64,
    exchange: String,
    pub memory_per_node_bytes: u64,
    memory_parts: Footprint,
    /// Summed over the ranks.
    bytes_per_step: Between,
    messages_per_step: Between,
    /// What the flow reads and writes in a node's main memory.
    memory_bytes_per_step: u64,
    projected_seconds_per_step: Seconds,
    /// These four are of the whole run, and absent from the plan of just a step.
    #[serde(flatten)]
    forecast: Option<Forecast>,
    wall_seconds: f64,
    core_hours: f64,
    pub node_advice: Option<Advice>,
    rates: Rates,
    notes: Vec<String>,
}

fn particle_counts(case: &Case) -> Result<Vec<u64>> {
    let count = |population: &Population| match &population.seeding {
        Seeding::File { positions, dataset } => {
            for_each_particle(positions, dataset.as_deref(), drop).map(|found| found.count)
        }
        _ => Ok(population.count.unwrap_or(0)),
    };
    case.particles.iter().map(count).collect()
}

impl Plan {
    pub fn new(case: &Case, nodes: usize, machine: &Machine, rates: Rates) -> Result<Self> {
        let counts = particle_counts(case)?;
        let whole = |case: &Case, counts: &[u64], nodes: usize| {
            let plan = Self::of_step(case, counts, nodes, machine, rates.clone())?;
            let shape = GridShape { ranks_per_node: plan.process_grid[0], nodes };
            let forecast = Forecast::new(case, shape, deal_for(case, shape, plan.threads, &rates.simd).modes, counts);
            Ok(Self { wall_seconds: forecast.steps as f64 * plan.seconds_per_step(), forecast: Some(forecast), ..plan })
        };
        let mut plan = whole(case, &counts, nodes)?;
        for stage in spin_up::stages(case) {
            plan.wall_seconds += whole(&stage, &[], nodes.min(stage.grid.n))?.wall_seconds;
        }
        plan.core_hours = plan.wall_seconds / 3600.0 * (nodes * machine.cores.len()) as f64;
        plan.node_advice = Advice::new(case.grid.n, nodes, machine, |nodes| {
            Self::of_step(case, &counts, nodes, machine, rates.clone())
        });
        Ok(plan)
    }

    pub fn seconds_per_step(&self) -> f64 {
        self.projected_seconds_per_step.step
    }

    fn of_step(case: &Case, counts: &[u64], nodes: usize, machine: &Machine, rates: Rates) -> Result<Self> {
        let n = case.grid.n;
        let shape =
            GridShape { ranks_per_node: case.parallel.ranks_per_node.unwrap_or(machine.natural_layout().0), nodes };
        shape.check(n)?;
        let placement =
            place(machine, &vec![machine.cpus(); shape.ranks_per_node], case.parallel.threads, case.parallel.pin);
        let threads = placement.ranks.iter().map(Vec::len).max().unwrap_or(1);
        let simd = if case.parallel.simd == Simd::Auto { rates.simd.clone() } else { case.parallel.simd.to_string() };
        let deal = deal_for(case, shape, threads, &simd);
        let particles: u64 = counts.iter().sum();
        let footprint = |strategy| Footprint::new(case, deal, threads, counts, strategy, None);
        let memory = machine.memory_bytes as f64;
        let (strategy, reason) = cost::choose(case, shape, particles, memory - footprint(Strategy::OneSided).total());
        let footprint = footprint(strategy);
        let mut notes: Vec<String> = case.warnings.iter().cloned().chain(placement.warning).chain(reason).collect();
        if footprint.total() > memory {
            notes.push(format!(
                "this does not fit the node's {}: it takes at least {} nodes",
                bytes(memory),
                (nodes as f64 * footprint.total() / memory).ceil()
            ));
        }

        let (real, stages) = (case.grid.precision.bytes() as u64, case.time.scheme.stages() as u64);
        let interpolations = Integrator::of(case).interpolations() as u64;
        let builds = if counts.is_empty() { 0 } else { Integrator::of(case).builds() as u64 };
        let products = equation::products(case);
        let [(field_reals, pass_messages), (term_reals, _), (vector_reals, _)] =
            [products.fields.len(), products.terms.len(), equation::VECTOR].map(|fields| deal.traffic(fields));
        let solves = if case.tracking.splines == Splines::Tridiagonal {
            solver_traffic(n, shape, real as usize)
        } else {
            Default::default()
        };
        let flow_traffic = (stages * (field_reals + term_reals) * real, stages * 2 * pass_messages);
        let spline_traffic =
            (builds * (vector_reals * real + solves.bytes), builds * (pass_messages + solves.messages));
        let fetched = cost::volume(case, strategy, shape, counts);

        let (imbalance, ranks) = (load::imbalance(case, &deal, threads), shape.ranks() as f64);
        let cores = ranks * threads as f64;
        let precision = if case.grid.precision == Precision::F32 { 0.5 } else { 1.0 };
        let work = precision * (n as f64).powi(3) * (n as f64).log2() / cores * (1.0 + imbalance);
        let network = |bytes: f64, messages: f64| {
            bytes / nodes as f64 / rates.bandwidth_bytes_per_second + messages / ranks * rates.latency_seconds
        };
        let moved = stages as f64 * load::memory_bytes(case, &deal, threads);
        let flow_memory = moved / rates.memory_bytes_per_second.unwrap_or(BYTES_PER_CORE_SECOND * cores / nodes as f64);
        let stage_work = work * products.transforms() as f64 / equation::stress().transforms() as f64;
        let flow_transforms = flow_memory.max(stages as f64 * stage_work * rates.stage_seconds);
        let flow_transposes = network(flow_traffic.0 as f64, flow_traffic.1 as f64);
        let splines =
            builds as f64 * work * rates.spline_seconds + network(spline_traffic.0 as f64, spline_traffic.1 as f64);
        // Under `static` every rank looks at every particle, which costs about a tenth of summing it.
        let looks = if strategy == Strategy::Static { 1.0 + 0.1 * ranks } else { 1.0 };
        // As `docs/performance.md` measures them: wider stencils, and the work of a model or of collisions.
        let widening = ((case.tracking.degree + 1) as f64 / 4.0).powi(2);
        let effort = |(population, &count): (&Population, &u64)| {
            let layout = Layout::new(population, Integrator::of(case));
            let extras = [layout.slip, layout.orientation, layout.stretching, layout.origin].iter().flatten().count();
            count as f64 * (interpolations as f64 * widening + 3.0 * extras as f64)
        };
        let interpolation_compute =
            case.particles.iter().zip(counts).map(effort).sum::<f64>() / cores * rates.interpolation_seconds * looks;
        let interpolation_exchange = network(fetched.bytes, fetched.calls) + fetched.spans / ranks * rates.span_seconds;
        let consensus = if counts.is_empty() || strategy == Strategy::Static {
            0.0
        } else {
            2.0 * interpolations as f64 * ranks.log2() * rates.latency_seconds
        };
        let migration = particles as f64 / cores * rates.migration_seconds + consensus;
        let flow = flow_transforms + flow_transposes;
        let step = flow + splines + interpolation_compute + interpolation_exchange + migration;
        Ok(Self {
            format_version: 1,
            ranks: shape.ranks(),
            process_grid: [shape.ranks_per_node, nodes],
            pinning: placement
                .ranks
                .into_iter()
                .map(|threads| threads.into_iter().map(Vec::from_iter).collect())
                .collect(),
            planes_per_node: shape.planes(n).longest(),
            bundles_per_rank: deal.most_per_rank(),
            exchange: strategy.to_string(),
            memory_per_node_bytes: footprint.total() as u64,
            memory_parts: footprint,
            memory_bytes_per_step: moved as u64,
            bytes_per_step: Between {
                transposes: flow_traffic.0 + spline_traffic.0,
                particles: fetched.bytes.round() as u64,
            },
            messages_per_step: Between {
                transposes: flow_traffic.1 + spline_traffic.1,
                particles: fetched.calls.round() as u64,
            },
            projected_seconds_per_step: Seconds {
                step,
                flow,
                flow_transforms,
                flow_memory,
                flow_transposes,
                splines,
                interpolation_compute,
                interpolation_exchange,
                migration,
            },
            forecast: None,
            wall_seconds: 0.0,
            core_hours: 0.0,
            node_advice: None,
            n,
            particles,
            nodes,
            threads,
            imbalance,
            rates,
            notes,
        })
    }
}

impl Display for Plan {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [seats, nodes] = self.process_grid;
        writeln!(out, "{}³ with {} particles ({})", self.n, self.particles, self.exchange)?;
        writeln!(
            out,
            "Process grid: {seats} × {nodes} (ranks a node × nodes), {} a rank",
            counted(self.threads, "thread")
        )?;
        writeln!(
            out,
            "Shares: {} a node, {} a rank, imbalance {:.1} %",
            counted(self.planes_per_node, "plane"),
            counted(self.bundles_per_rank, "bundle"),
            100.0 * self.imbalance
        )?;
        for (seat, threads) in self.pinning.iter().enumerate() {
            writeln!(out, "  rank {seat} of each node: CPUs {}", cpu_list(threads))?;
        }
        let parts = &self.memory_parts;
        writeln!(
            out,
            "Memory a node: {} (modes {}, transform {}, splines {}, particles {}, exchange {}), of which {} in /dev/shm",
            bytes(parts.total()),
            bytes(parts.modes),
            bytes(parts.transform),
            bytes(parts.splines),
            bytes(parts.particles),
            bytes(parts.exchange),
            bytes(parts.in_windows)
        )?;
        let (sent, messages) = (&self.bytes_per_step, &self.messages_per_step);
        writeln!(
            out,
            "Sent between nodes a step: transposes {} in {} messages, particles {} in {}",
            bytes(sent.transposes as f64),
            messages.transposes,
            bytes(sent.particles as f64),
            messages.particles
        )?;
        self.forecast.iter().try_for_each(|forecast| write!(out, "{forecast}"))?;
        let seconds = &self.projected_seconds_per_step;
        let names = [
            "step",
            "flow transforms",
            "their memory alone",
            "flow transposes",
            "splines",
            "interpolation",
            "exchange",
            "migration",
        ];
        let values = [
            seconds.step,
            seconds.flow_transforms,
            seconds.flow_memory,
            seconds.flow_transposes,
            seconds.splines,
            seconds.interpolation_compute,
            seconds.interpolation_exchange,
            seconds.migration,
        ];
        write!(
            out,
            "Projected seconds, from {}:\n{}",
            self.rates.description,
            table(&[names.map(String::from).into(), values.map(figure).into()])
        )?;
        let (steps, wall) =
            (self.forecast.as_ref().map_or(0, |forecast| forecast.steps), clock_time(self.wall_seconds));
        writeln!(
            out,
            "Projected run: about {steps} steps, {wall} of wall time and {} core-hours",
            figure(self.core_hours)
        )?;
        self.node_advice.iter().try_for_each(|advice| writeln!(out, "{advice}"))?;
        self.notes.iter().try_for_each(|note| writeln!(out, "Note: {note}"))
    }
}
