//! Chooses each step by the case's rule, and tells the user when that is too long or wasteful.

use std::collections::BTreeSet;
use std::f64::consts::TAU;

use crate::case::{Case, Scheme, StepSize};
use crate::flow::{Clock, Drift, Flow, Length, Limit};
use crate::human::figure;
use crate::parallel::Comm;
use crate::particles::{Integrator, step_limits};
use crate::spectral::{Real, Speeds};
use crate::timing::Stepping;

/// What to do about a step that is too long.
pub const REMEDY: &str = "Use time.dt = \"auto\" with time.scheme = \"rk4\", or a shorter step (time.max_dt caps any); \
    if that does not help, raise grid.n or flow.viscosity";

pub struct Pacer<'a> {
    all: &'a Comm,
    case: &'a Case,
    /// The subjects of the warnings so far.
    told: BTreeSet<&'static str>,
    pub report: Stepping,
}

/// The time of a step in stages of RK2, as `docs/performance.md` measures them.
fn cost(case: &Case, scheme: Scheme, integrator: Integrator) -> f64 {
    let builds = if case.particles.is_empty() { 0 } else { integrator.builds() };
    (if scheme == Scheme::Rk4 { 4.4 } else { 2.0 }) + 0.5 * builds as f64
}

impl<'a> Pacer<'a> {
    pub fn new(all: &'a Comm, case: &'a Case) -> Self {
        let rule = match case.time.step_size {
            StepSize::Courant(_) => "courant",
            StepSize::Fixed(_) => "fixed",
            StepSize::Auto => "auto",
        };
        let report =
            Stepping { rule: rule.into(), particle_scheme: case.tracking.scheme.to_string(), ..Default::default() };
        Self { all, case, told: BTreeSet::new(), report }
    }

    /// Leaves the steps so far out of the report.
    pub fn forget_steps(&mut self) {
        self.report = Self::new(self.all, self.case).report;
    }

    fn limits<T: Real>(&self, clock: &Clock, flow: &Flow<T>, scheme: Scheme, speeds: Speeds) -> Vec<Limit> {
        let settling = step_limits(self.case, clock.time + clock.dt, flow.vorticity_wavenumber(), flow.gradient_rate());
        flow.limits(scheme, speeds).into_iter().chain(settling).collect()
    }

    /// The clock after the coming step. It is the same on every rank.
    pub fn next<T: Real>(&mut self, clock: &Clock, flow: &Flow<T>, mut speeds: Speeds) -> Clock {
        let case = self.case;
        // A fluid at rest sets no limit, but particles may still move through it.
        if speeds.summed == 0.0 && !matches!(case.time.step_size, StepSize::Fixed(_)) {
            speeds = Speeds { euclidean: 1.0, summed: 1.0 };
        }
        let limits = self.limits(clock, flow, case.time.scheme, speeds);
        let (mut next, mut cause) = match case.time.step_size {
            StepSize::Fixed(dt) => (clock.next(case, Length::Exactly(dt)), "time.dt"),
            StepSize::Courant(courant) => {
                (clock.next(case, Length::AtMost(courant * TAU / case.grid.n as f64 / speeds.summed)), "time.courant")
            }
            StepSize::Auto => self.within(clock, &limits),
        };
        let overlooked: Vec<Limit> =
            limits.iter().copied().filter(|limit| !limit.is_advective && !limit.tolerates(next.dt)).collect();
        if matches!(case.time.step_size, StepSize::Courant(_)) && !overlooked.is_empty() {
            let asked = figure(next.dt);
            (next, cause) = self.within(clock, &overlooked);
            if self.told.insert(cause) {
                let (time, dt) = (figure(clock.time), figure(next.dt));
                self.all.say(&format!(
                    "note: at t = {time}, the {cause} needs Δt = {dt} instead of the Courant rule's {asked}"
                ));
            }
        }
        if case.time.max_dt.is_some_and(|cap| next.dt >= cap) {
            cause = "time.max_dt";
        }
        *self.report.set_by.entry(cause.into()).or_default() += 1;
        self.report.simulated_time += next.dt;
        limits.iter().filter(|limit| !limit.tolerates(next.dt)).for_each(|limit| self.warn_of(limit, clock, next.dt));
        if clock.step == 0 {
            let automatic = self.within(clock, &self.limits(clock, flow, Scheme::Rk4, speeds)).0.dt;
            self.advise(next.dt, self.within(clock, &limits).0.dt, automatic);
        }
        next
    }

    /// The longest step that is safe under all these limits, and which of them sets it.
    fn within(&self, clock: &Clock, limits: &[Limit]) -> (Clock, &'static str) {
        let tightest = limits.iter().min_by(|a, b| a.safe_dt().total_cmp(&b.safe_dt())).expect("there is a limit");
        (clock.next(self.case, Length::AtMost(tightest.safe_dt())), tightest.cause)
    }

    fn warn_of(&mut self, limit: &Limit, clock: &Clock, dt: f64) {
        *self.report.too_long_for.entry(limit.cause.into()).or_default() += 1;
        if self.told.insert(limit.cause) {
            let [time, dt, safe] = [clock.time, dt, limit.safe_dt()].map(figure);
            self.all.warn(&format!(
                "at t = {time}, the step Δt = {dt} is too long for the {}, which needs {safe}. \
                 Use time.dt = \"auto\", or a shorter step",
                limit.cause
            ));
        }
    }

    /// Tells a case that lacks any of the fastest settings what they would do for its first step. Its own scheme
    /// would need `safe_dt` to be as accurate.
    fn advise(&self, dt: f64, safe_dt: f64, automatic_dt: f64) {
        let (case, integrator) = (self.case, Integrator::of(self.case));
        let lacking = [
            (case.time.step_size != StepSize::Auto, "time.dt = \"auto\""),
            (case.time.scheme != Scheme::Rk4, "time.scheme = \"rk4\""),
            (integrator != Integrator::Adams && !case.particles.is_empty(), "tracking.scheme = \"adams\""),
        ];
        let settings: Vec<&str> = lacking.into_iter().filter_map(|(lacks, setting)| lacks.then_some(setting)).collect();
        let speed_up =
            cost(case, case.time.scheme, integrator) / cost(case, Scheme::Rk4, Integrator::Adams) * automatic_dt;
        let saving = |dt: f64| (100.0 * (1.0 - dt / speed_up)).min(99.0);
        let effect = match (saving(dt), saving(safe_dt)) {
            (saving @ 10.0.., _) => format!("would save about {saving:.0} % of the time"),
            (_, saving @ 10.0..) => {
                format!("would save about {saving:.0} % of the time that the same accuracy takes now")
            }
            _ => "would save no time here, but keep every step safe".into(),
        };
        if !settings.is_empty() {
            let [dt, automatic_dt] = [dt, automatic_dt].map(figure);
            self.all.say(&format!(
                "note: {} {effect} (Δt = {automatic_dt} instead of {dt} at the start)",
                settings.join(", ")
            ));
        }
    }

    /// Takes note of the budget after a step.
    pub fn watch(&mut self, clock: &Clock, (drift, told): (Drift, String)) {
        self.report.largest_budget_drift = self.report.largest_budget_drift.max(drift.0.abs());
        if drift.is_doubtful() && self.told.insert("budget") {
            self.all.warn(&format!("at t = {}, {told}. {REMEDY}", figure(clock.time)));
        }
    }
}
