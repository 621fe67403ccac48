//! Populations of particles: their seeding, motion, migration and what they see of the flow.

mod adams;
mod drag;
pub mod exchange;
mod history;
mod inertia;
mod motion;
mod passive;
mod record;
mod seeding;
mod swarm;

use self::exchange::{Apply, Exchange, Probes};
use self::motion::Motion;
pub use self::record::{ID, Integrator, Layout, POSITION, VELOCITY};
pub use self::seeding::Seeds;
pub use self::swarm::{Stored, Swarm};
use crate::case::{Case, Kind, Population, Sample, Strategy};
use crate::error::Result;
use crate::flow::{Flow, Limit, Step};
use crate::parallel::{Team, Transport};
use crate::spectral::{Isa, Multiplier, Real, SpectralField, Transform};
use crate::spline::Spline;
use crate::timing::{Part, Phase, Stopwatch, TrackingCounters};

/// Steps between sorts. Particles move a fraction of a cell a step, so their order decays slowly.
const SORT_INTERVAL: u64 = 8;

/// Carries the released populations through the flow. Every `&mut self` method is collective.
pub struct Tracker<'team, T> {
    team: &'team Team,
    isa: Isa,
    integrator: Integrator,
    /// Of the flow.
    stages: usize,
    seed: u64,
    pub strategy: Strategy,
    exchange: Box<dyn Exchange<T> + 'team>,
    pub spline: Spline<'team, T>,
    /// In the order of the case's populations, which is how they are known.
    pub swarms: Vec<Swarm>,
    pub counters: TrackingCounters,
    /// The CPU time of the particles' steps outside MPI: of the main thread alone, and of all workers.
    pub serial_and_shared_seconds: [f64; 2],
}

/// Settling particles cross the small scales, of wavenumber `k`, faster than any fluid does. A Brownian
/// particle sets no limit: where it outruns the step, its diffusion dwarfs the error.
pub fn step_limits(case: &Case, time: f64, k: f64) -> impl Iterator<Item = Limit> {
    case.particles.iter().filter_map(move |population| {
        let Kind::Inertial { response_time, gravity } = population.kind else { return None };
        let age = (time - population.release_time).max(0.0);
        let speed =
            gravity.iter().map(|g| g * g).sum::<f64>().sqrt() * response_time * -(-age / response_time).exp_m1();
        Some(Limit::new("settling of particles", k * speed, 0.5, 2.0).advective())
    })
}

/// One quantity for every particle of a rank: the id first in each record, the values from `offset`.
pub struct Readings<'a> {
    pub records: &'a [f64],
    pub width: usize,
    pub offset: usize,
}

impl<'team, T: Real> Tracker<'team, T> {
    /// The `strategy` is the case's, with `auto` resolved.
    pub fn new(team: &'team Team, case: &Case, strategy: Strategy, transform: &Transform<T>) -> Self {
        let mut spline = Spline::new(team, transform.deal.modes, case.tracking.splines);
        Self {
            exchange: exchange::create(team, strategy, &case.tracking, &mut spline, transform.isa),
            isa: transform.isa,
            integrator: Integrator::of(case),
            stages: case.time.scheme.stages(),
            seed: case.seed,
            swarms: Vec::new(),
            counters: TrackingCounters::default(),
            serial_and_shared_seconds: [0.0; 2],
            team,
            strategy,
            spline,
        }
    }

    pub fn transport(&self) -> Transport {
        self.exchange.transport()
    }

    pub fn buffer_bytes(&self) -> usize {
        self.exchange.buffer_bytes()
    }

    /// Adds a population whose stored records come in batches. `produce` hands each to its argument,
    /// equally often on every rank.
    pub fn adopt(
        &mut self,
        index: usize,
        population: &Population,
        count: u64,
        stored: Stored,
        produce: impl FnOnce(&mut dyn FnMut(&[f64])) -> Result<()>,
    ) -> Result<()> {
        let layout = Layout::new(population, self.integrator);
        let mut past = if stored.width == layout.stored { stored.past } else { Default::default() };
        past.was_first &= self.integrator == Integrator::Adams;
        let mut swarm = Swarm { index, kind: population.kind, count, layout, past, records: Vec::new() };
        let pencils = self.exchange.follows_position().then_some(&self.spline.pencils);
        let outcome = produce(&mut |batch| swarm.absorb(self.team, pencils, batch, stored.width));
        self.team.grid.all.agree(outcome)?;
        swarm.sort(self.team, self.isa, &self.spline.pencils, pencils.is_some());
        self.swarms.insert(self.swarms.partition_point(|other| other.index < index), swarm);
        Ok(())
    }

    /// Seeds a population, and gives its particles the fluid's velocity.
    pub fn release(
        &mut self,
        index: usize,
        population: &Population,
        seeds: &mut Seeds,
        flow: &mut Flow<T>,
    ) -> Result<()> {
        let (team, seed, count) = (self.team, self.seed, seeds.count);
        let layout = Layout::new(population, self.integrator);
        let stored = Stored { width: layout.essential(), past: Default::default() };
        self.adopt(index, population, count, stored, |absorb| {
            seeding::seed(team, seed, index, stored.width, population, seeds, absorb)
        })?;
        let (transform, velocity) = flow.lend();
        self.spline_field(transform, velocity, None);
        let swarm = self.swarms.iter_mut().find(|swarm| swarm.index == index).expect("just adopted");
        let start = |record: &mut [f64], fluid| motion::start(population.kind, &layout, record, fluid);
        let probes = Probes::once(&mut swarm.records, swarm.layout.width, &start);
        self.exchange.interpolate(&mut self.spline, probes, &mut TrackingCounters::default());
        Ok(())
    }

    fn spline_field(&mut self, transform: &mut Transform<T>, field: &SpectralField<T>, derivative: Option<usize>) {
        transform.emit(field, [&self.spline.filter(derivative); 3]);
        self.build(transform);
    }

    fn build(&mut self, transform: &mut Transform<T>) {
        self.spline.build(transform);
        self.exchange.field_changed();
    }

    /// The filter for [`Flow::end_stage`], if the particles need the field that this stage gives.
    pub fn filter_after(&self, stage: usize) -> Option<Multiplier<T>> {
        (!self.swarms.is_empty() && (self.integrator.builds() > 1 || stage + 1 == self.stages))
            .then(|| self.spline.filter(None))
    }

    /// Follows a stage that ended with [`Self::filter_after`]'s filter, whose field is in the slab.
    pub fn follow_stage(&mut self, transform: &mut Transform<T>, step: Step, stage: usize) {
        let building = self.team.clocks.phase(Phase::Splines);
        self.build(transform);
        drop(building);
        let (mut swarms, before) = (std::mem::take(&mut self.swarms), Stopwatch::read());
        for swarm in &mut swarms {
            let motion = Motion::new(swarm, self.integrator, step, self.seed);
            let land = |record: &mut [f64], fluid| motion.land(record, fluid);
            let slope = if self.integrator.builds() == 1 { 1 } else { stage + 1 };
            if slope == 1 {
                self.launch(swarm, &motion);
            }
            self.relocate(swarm, slope == 1 && step.number.is_multiple_of(SORT_INTERVAL));
            let take_slope = |record: &mut [f64], fluid| motion.take_slope(slope, record, fluid);
            match (self.integrator.builds(), slope) {
                (1, _) => self.correct_and_land(swarm, &take_slope, &land),
                (_, 4) => _ = self.interpolate(swarm, &land, None),
                _ => _ = self.interpolate(swarm, &take_slope, None),
            }
            if stage + 1 == self.stages {
                swarm.past = motion.window.after;
                swarm.past.was_first &= self.integrator == Integrator::Adams;
            }
        }
        self.swarms = swarms;
        let [serial, _, shared] = [0, 1, 2].map(|kind| Stopwatch::read()[kind] - before[kind]);
        self.serial_and_shared_seconds[0] += serial;
        self.serial_and_shared_seconds[1] += shared * self.team.workers.count() as f64;
    }

    /// The corrector and the final velocity come from the same coefficients at nearly the same
    /// place, so most particles get both in one visit. The rest follow, after migrating.
    fn correct_and_land(&mut self, swarm: &mut Swarm, correct: Apply, land: Apply) {
        if !self.exchange.can_revisit(&self.spline.pencils) {
            self.interpolate(swarm, correct, None);
            self.relocate(swarm, false);
            self.interpolate(swarm, land, None);
            return;
        }
        let left_over = self.interpolate(swarm, correct, Some(land));
        let _charge = self.team.clocks.phase(Phase::Migration);
        let mut stragglers = swarm.subset(&self.team.workers, &left_over);
        self.relocate(&mut stragglers, false);
        self.interpolate(&mut stragglers, land, None);
        swarm.replace(&self.team.workers, &left_over, std::iter::once(&stragglers.records[..]));
    }

    /// The first slope is the velocity that the last step ended with.
    fn launch(&mut self, swarm: &mut Swarm, motion: &Motion) {
        let _charge = self.team.clocks.phase(Phase::Interpolation);
        let width = swarm.layout.width;
        self.counters.particle_steps += swarm.len() as u64;
        self.team.workers.for_each(swarm.chunks_mut(), |records| {
            records.chunks_exact_mut(width).for_each(|record| motion.launch(record))
        });
        let _charge = self.team.clocks.part(Part::Waiting);
        self.team.grid.all.barrier();
    }

    fn relocate(&mut self, swarm: &mut Swarm, sort: bool) {
        let _charge = self.team.clocks.phase(Phase::Migration);
        let follows = self.exchange.follows_position();
        if follows {
            self.counters.migrated += swarm.migrate(self.team, self.isa, &self.spline.pencils);
        }
        if sort {
            let _charge = self.team.clocks.part(Part::Sorting);
            swarm.sort(self.team, self.isa, &self.spline.pencils, follows);
            self.team.grid.all.barrier();
        }
    }

    fn interpolate(&mut self, swarm: &mut Swarm, apply: Apply, again: Option<Apply>) -> Vec<usize> {
        let _charge = self.team.clocks.phase(Phase::Interpolation);
        self.exchange.interpolate(
            &mut self.spline,
            Probes { records: &mut swarm.records, width: swarm.layout.width, apply, again },
            &mut self.counters,
        )
    }

    /// Evaluates the acceleration or the gradient for the `chosen` swarms, between steps, and hands
    /// each swarm's readings to `take`.
    pub fn read(
        &mut self,
        sample: Sample,
        chosen: &[usize],
        flow: &mut Flow<T>,
        mut take: impl FnMut(&Swarm, Readings) -> Result<()>,
    ) -> Result<()> {
        const VALUES: usize = POSITION + 3;
        let (width, axes) = if sample == Sample::Gradient { (VALUES + 9, 3) } else { (VALUES + 3, 1) };
        let own_acceleration = |swarm: &Swarm| swarm.layout.acceleration.filter(|_| sample == Sample::Acceleration);
        let blank = |swarm: &Swarm| {
            let mut records = vec![0.0; swarm.len() * width];
            for (reading, record) in records.chunks_exact_mut(width).zip(swarm.iter()) {
                reading[..VALUES].copy_from_slice(&record[..VALUES]);
                if let Some(place) = own_acceleration(swarm) {
                    reading[VALUES..].copy_from_slice(&record[place..][..3]);
                }
            }
            records
        };
        let mut readings: Vec<Vec<f64>> = chosen.iter().map(|&index| blank(&self.swarms[index])).collect();
        let interpolated: Vec<bool> =
            chosen.iter().map(|&index| own_acceleration(&self.swarms[index]).is_none()).collect();
        for axis in (0..axes).filter(|_| interpolated.contains(&true)) {
            let acceleration = (sample == Sample::Acceleration).then(|| flow.acceleration());
            let (transform, velocity) = flow.lend();
            self.spline_field(
                transform,
                acceleration.as_ref().unwrap_or(velocity),
                acceleration.is_none().then_some(axis),
            );
            let apply = |reading: &mut [f64], value: [f64; 3]| {
                (0..3).for_each(|component| reading[VALUES + axes * component + axis] = value[component])
            };
            for (records, _) in readings.iter_mut().zip(&interpolated).filter(|(_, interpolated)| **interpolated) {
                self.exchange.interpolate(
                    &mut self.spline,
                    Probes::once(records, width, &apply),
                    &mut TrackingCounters::default(),
                );
            }
        }
        chosen
            .iter()
            .zip(&readings)
            .try_for_each(|(&index, records)| take(&self.swarms[index], Readings { records, width, offset: VALUES }))
    }
}
