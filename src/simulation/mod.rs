//! The time loop.

mod branch;
pub mod footprint;
pub mod forecast;
mod locality;
mod observer;
pub mod origin;
mod output;
mod pacing;
pub mod preflight;
mod progress;
mod recorder;
mod resolution;
mod setup;
pub mod spin_up;
pub mod stop;

use std::path::Path;

pub use self::observer::{ParticleView, Snapshot};
use self::output::Output;
use self::pacing::Pacer;
use self::preflight::Preflight;
use self::progress::Progress;
use self::recorder::Recorder;
use self::stop::{Reason, Watch};
use crate::case::{Case, Precision};
use crate::error::Result;
use crate::flow::{Clock, Flow};
use crate::parallel::{Team, World, limits};
use crate::particles::{Seeds, Tracker};
use crate::spectral::Real;
use crate::store::Start;
use crate::timing::{Phase, TimingReport, TransposeCounters};

/// How a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outcome {
    /// It reached the case's end.
    Finished,
    /// It was asked to stop, and left a checkpoint for [`Start::Resume`].
    Stopped,
}

/// Runs a case on all ranks of the `world`, writing to the folder `out`.
///
/// The `observer` is called on every rank at step 0 and after every step.
///
/// ```
/// use eddytrace::{Case, Start, World};
///
/// let text = "grid.n = 8\nflow.viscosity = 0.1\ninitial.kind = 'abc'\ntime.end = 1";
/// let (case, out) = (Case::parse(text, &["parallel.threads=1"])?, tempfile::tempdir()?);
/// eddytrace::run(&World::alone(), &case, out.path(), Start::Fresh, |now| {
///     let exact = 1.5 * (-0.2 * now.time()).exp();
///     assert!((now.statistics().energy - exact).abs() < 1e-13);
/// })?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn run(
    world: &World,
    case: &Case,
    out: impl AsRef<Path>,
    start: Start,
    mut observer: impl FnMut(&mut Snapshot),
) -> Result<Outcome> {
    Ok(run_with(world, case, out.as_ref(), start, None, &mut observer)?.0)
}

/// With a `warmup`, the run is a benchmark: it prints nothing, and does not time that many steps.
/// There is no report if a resumed run had finished already.
pub(crate) fn run_with(
    world: &World,
    case: &Case,
    out: &Path,
    start: Start,
    warmup: Option<u64>,
    observer: Observer,
) -> Result<(Outcome, Option<TimingReport>)> {
    let mut watch = Watch::new(case, out);
    let _silence = warmup.map(|_| crate::human::Silence::begin());
    limits::forget_peak_memory();
    let team = Team::assemble(&world.comm, &case.parallel)?;
    run_on(&team, case, out, start, &mut watch, Role::Main { warmup }, observer)
}

#[derive(Clone, Copy)]
enum Role {
    Main { warmup: Option<u64> },
    SpinUp,
}

fn run_on(
    team: &Team,
    case: &Case,
    out: &Path,
    start: Start,
    watch: &mut Watch,
    role: Role,
    observer: Observer,
) -> Result<(Outcome, Option<TimingReport>)> {
    let mut case = case.clone();
    let mut preflight = Preflight::new(team, &mut case, out, start)?;
    let (case, warmup) = (&case, if let Role::Main { warmup } = role { warmup } else { None });
    if preflight.finds_nothing_to_do(team, case, out) {
        let advice = if matches!(role, Role::SpinUp) { "" } else { ". Raise time.end or time.steps to extend it" };
        team.grid.all.say(&format!("The run in {} has finished already{advice}", out.display()));
        return Ok((Outcome::Finished, None));
    }
    preflight.name_changes(team, case);
    if matches!(role, Role::Main { .. }) {
        team.warnings.iter().for_each(|warning| team.grid.all.warn(warning));
        preflight.tell_of_origin(team, case, out, start);
    }
    if let Some(report) = spin_up::run(team, case, out, start, &mut preflight, watch)? {
        return Ok((Outcome::Stopped, Some(report)));
    }
    let (outcome, report) = match case.grid.precision {
        Precision::F64 => Simulation::<f64>::new(team, case, out, preflight)?.run(watch, warmup, observer),
        Precision::F32 => Simulation::<f32>::new(team, case, out, preflight)?.run(watch, warmup, observer),
    }?;
    Ok((outcome, Some(report)))
}

type Observer<'a> = &'a mut dyn FnMut(&mut Snapshot);

struct Simulation<'a, T> {
    team: &'a Team,
    case: &'a Case,
    clock: Clock,
    pacer: Pacer<'a>,
    flow: Flow<'a, T>,
    tracker: Option<Tracker<'a, T>>,
    /// Of each population of the case.
    seeds: Vec<Seeds>,
    output: Output,
    resumed: bool,
    /// The part of the transposes' traffic that no step caused.
    sent_for_output: TransposeCounters,
}

impl<T: Real> Simulation<'_, T> {
    fn run(mut self, watch: &mut Watch, warmup: Option<u64>, observer: Observer) -> Result<(Outcome, TimingReport)> {
        let mut progress = Progress::begin(self.team, self.case, &self.clock);
        self.arrive(!self.resumed, None, observer)?;
        let mut recorder = Recorder::begin(&mut self);
        let mut stop = None;
        watch.begin_stepping();
        while stop.is_none() && !self.clock.is_finished(self.case) {
            if let Err(fault) = self.step() {
                return Err(self.abandon(&fault));
            }
            stop = watch
                .poll(self.team, self.output.written.checkpoint_seconds)
                .filter(|_| !self.clock.is_finished(self.case));
            self.arrive(true, stop, observer)?;
            progress.show(&self.clock, self.output.latest.as_ref());
            recorder.end_step(self.team);
            if warmup == Some(self.clock.step) {
                recorder = Recorder::begin(&mut self);
            }
        }
        let report = recorder.report(&self, stop);
        if stop.is_none() {
            self.write_slice()?;
            self.warn_of_unreleased_populations();
        }
        self.output.finish(self.team, &report, stop)?;
        progress.summarise(&report, &self.clock, &self.flow.statistics(), &self.output.path, stop);
        Ok((if stop.is_some() { Outcome::Stopped } else { Outcome::Finished }, report))
    }

    /// Advances the flow and the particles by one step. It fails if the energy budget does.
    fn step(&mut self) -> Result<()> {
        let (clocks, before) = (&self.team.clocks, self.clock);
        for stage in 0..self.case.time.scheme.stages() {
            let _charge = clocks.phase(Phase::Flow);
            if let Some(speeds) = self.flow.begin_stage() {
                self.clock = self.pacer.next(&before, &self.flow, speeds);
            }
            let step = before.step_to(&self.clock);
            let filter = self.tracker.as_ref().and_then(|tracker| tracker.filter_after(stage));
            self.flow.end_stage(step, filter.as_ref())?;
            if let (Some(tracker), Some(_)) = (&mut self.tracker, filter) {
                tracker.follow_stage(self.flow.lend().0, step, stage);
                // The flow's pass transformed for the splines instead of for itself, so they pay for this one.
                let _charge = clocks.phase(Phase::Splines);
                self.flow.prepare();
            }
        }
        if let Some(tracker) = &mut self.tracker {
            tracker.count_collisions(self.clock.dt)?;
            tracker.release_at_rates(self.clock.time)?;
        }
        self.pacer.watch(&self.clock, self.flow.drift());
        Ok(())
    }

    /// Does all that is due at the present step. A resumed run's first is not `new`: it has its outputs.
    fn arrive(&mut self, new: bool, stop: Option<Reason>, observer: Observer) -> Result<()> {
        let before = self.sent();
        self.release_due_populations()?;
        if new {
            observer(&mut Snapshot::new(self));
        }
        self.write_due_outputs(new, stop.is_some())?;
        self.flow.prepare();
        self.sent_for_output = self.sent_for_output + self.sent() - before;
        Ok(())
    }

    fn warn_of_unreleased_populations(&self) {
        for population in self.case.particles.iter().filter(|population| population.release_time > self.clock.time) {
            self.team.grid.all.warn(&format!("the run ended before the release_time of \"{}\"", population.name));
        }
        for swarm in
            self.tracker.iter().flat_map(|tracker| &tracker.swarms).filter(|swarm| swarm.released < swarm.count)
        {
            let name = &self.case.particles[swarm.model.index].name;
            self.team
                .grid
                .all
                .say(&format!("note: {} of the {} of \"{name}\" have been released", swarm.released, swarm.count));
        }
    }

    fn release_due_populations(&mut self) -> Result<()> {
        let Some(tracker) = &mut self.tracker else { return Ok(()) };
        for (index, (population, seeds)) in self.case.particles.iter().zip(&mut self.seeds).enumerate() {
            if population.release_time <= self.clock.time
                && tracker.swarms.iter().all(|swarm| swarm.model.index != index)
            {
                tracker.release(index, seeds, &mut self.flow)?;
                self.output.trajectories.add(self.team, self.case, index, seeds.count, 0)?;
            }
        }
        Ok(())
    }
}
