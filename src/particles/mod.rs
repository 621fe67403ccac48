//! Populations of particles: their seeding, motion, migration and what they see of the flow.

mod adams;
mod collisions;
mod datasets;
mod deformation;
mod drag;
pub mod exchange;
mod history;
mod inertia;
mod matrix;
mod motion;
mod passive;
mod record;
mod release;
mod seeding;
mod slip;
mod sorting;
mod spheroid;
mod stretching;
mod swarm;

pub use self::collisions::Contacts;
pub use self::datasets::{Dataset, Readings, datasets};
use self::exchange::{Apply, Exchange, Probes, Sensed};
use self::motion::Motion;
pub use self::record::{ID, Integrator, Layout, POSITION, VELOCITY};
pub use self::seeding::Seeds;
pub use self::slip::Slip;
pub use self::swarm::{Stored, Swarm};
use crate::case::{Case, Kind, Strategy};
use crate::error::Result;
use crate::flow::{Limit, Step};
use crate::parallel::{Team, Transport};
use crate::spectral::{Isa, Multiplier, Real, SpectralField, Transform};
use crate::spline::Spline;
use crate::timing::{Part, Phase, Stopwatch, TrackingCounters};

/// Steps between sorts. Particles move a fraction of a cell a step, so their order decays slowly.
const SORT_INTERVAL: u64 = 8;

/// Carries the released populations through the flow. Every `&mut self` method is collective.
pub struct Tracker<'team, T> {
    team: &'team Team,
    case: &'team Case,
    isa: Isa,
    integrator: Integrator,
    /// Of the flow.
    stages: usize,
    search: collisions::Search,
    pub strategy: Strategy,
    exchange: Box<dyn Exchange<T> + 'team>,
    pub spline: Spline<'team, T>,
    /// In the order of the case's populations, which is how they are known.
    pub swarms: Vec<Swarm>,
    pub counters: TrackingCounters,
    /// The CPU time of the particles' steps outside MPI: of the main thread alone, and of all workers.
    pub serial_and_shared_seconds: [f64; 2],
}

/// Settling particles cross the small scales, of wavenumber `k`, faster than any fluid does, and added mass turns
/// a particle's slip at β times the velocity `gradient`. A Brownian particle sets no limit: where it outruns the step,
/// its diffusion dwarfs the error.
pub fn step_limits(case: &Case, time: f64, k: f64, gradient: f64) -> impl Iterator<Item = Limit> {
    let of_population = move |population| {
        let (slip, Kind::Inertial(inertia)) = (Slip::of(population, case.flow.viscosity)?, population.kind) else {
            return None;
        };
        let age = (time - population.release_time).max(0.0);
        let turning = if time < population.release_time || inertia.added_mass() == 1.0 {
            0.0
        } else {
            inertia.added_mass() * gradient
        };
        Some([
            Limit::new("settling of particles", k * slip.speed_after(age), 0.5, 2.0).advective(),
            Limit::new("added mass of particles", turning, 0.75, 2.0).advective(),
        ])
    };
    case.particles.iter().filter_map(of_population).flatten()
}

impl<'team, T: Real> Tracker<'team, T> {
    /// The `strategy` is the case's, with `auto` resolved.
    pub fn new(team: &'team Team, case: &'team Case, strategy: Strategy, transform: &Transform<T>) -> Self {
        let mut spline = Spline::new(team, transform.deal.modes, &case.tracking);
        Self {
            exchange: exchange::create(team, strategy, &case.tracking, &mut spline, transform.isa),
            isa: transform.isa,
            integrator: Integrator::of(case),
            stages: case.time.scheme.stages(),
            search: Default::default(),
            case,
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
            let motion = Motion::new(swarm, self.integrator, step);
            let land = |record: &mut [f64], sensed: Sensed| motion.land(record, sensed);
            let slope = if self.integrator.builds() == 1 { 1 } else { stage + 1 };
            if slope == 1 {
                self.launch(swarm, &motion);
            }
            self.relocate(swarm, slope == 1 && step.number.is_multiple_of(SORT_INTERVAL));
            let take_slope = |record: &mut [f64], sensed: Sensed| motion.take_slope(slope, record, sensed);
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
        let width = swarm.model.layout.width;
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
            Probes {
                records: &mut swarm.records,
                width: swarm.model.layout.width,
                wants_gradient: swarm.model.needs_gradient(),
                apply,
                again,
            },
            &mut self.counters,
        )
    }

    /// Counts the contacts of the step just taken.
    pub fn count_collisions(&mut self, dt: f64) -> Result<()> {
        for swarm in &mut self.swarms {
            let population = &self.case.particles[swarm.model.index];
            if let Some(radius) = population.radius.filter(|_| population.collisions) {
                let _phase = self.team.clocks.phase(Phase::Migration);
                let _part = self.team.clocks.part(Part::Collisions);
                collisions::count(self.team, self.isa, &self.spline.pencils, &mut self.search, swarm, radius, dt)?;
            }
        }
        Ok(())
    }
}
