//! Simulated time: the size of each step, and landing exactly on the times that matter.

use serde::{Deserialize, Serialize};

use crate::case::Case;

/// A step that would end this close to an event, as a fraction of itself, ends on it.
const CLOSE: f64 = 1e-9;
/// Rates over less than this fraction of a step are mostly round-off.
const SLIVER: f64 = 1e-3;

/// What a rule asks of the coming step.
#[derive(Clone, Copy)]
pub enum Length {
    Exactly(f64),
    AtMost(f64),
}

/// One step, as the flow and the particles need to know it.
#[derive(Clone, Copy)]
pub struct Step {
    /// The steps before it.
    pub number: u64,
    pub start: f64,
    pub dt: f64,
    /// Zero for the first.
    pub previous_dt: f64,
}

impl Step {
    /// Whether it only bridges two events that nearly coincide.
    pub fn is_sliver(&self) -> bool {
        self.dt < SLIVER * self.previous_dt
    }
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Clock {
    pub step: u64,
    pub time: f64,
    /// Of the step that led here.
    pub dt: f64,
    /// Whether that step was cut short to land on the end.
    pub cut_short: bool,
    /// The time and the count of a series of equal steps, so that their round-off does not add up.
    series_start: f64,
    series_steps: u64,
}

/// To 15 digits, which makes three steps of 0.1 end at 0.3.
fn tidy(time: f64) -> f64 {
    format!("{time:.14e}").parse().expect("a formatted number parses")
}

impl Clock {
    pub fn is_finished(&self, case: &Case) -> bool {
        case.time.steps.is_some_and(|steps| self.step >= steps) || case.time.end.is_some_and(|end| self.time >= end)
    }

    /// Whether the time is a whole multiple of `interval`.
    pub fn is_on_tick(&self, interval: f64) -> bool {
        (self.time - (self.time / interval).round() * interval).abs() <= 1e-13 * self.time
    }

    fn next_tick(&self, interval: f64) -> f64 {
        let ticks = self.time / interval;
        tidy(interval * (1.0 + if self.is_on_tick(interval) { ticks.round() } else { ticks.floor() }))
    }

    pub fn step_to(&self, next: &Self) -> Step {
        Step { number: self.step, start: self.time, dt: next.dt, previous_dt: self.dt }
    }

    /// The clock after the coming step, which `time.max_dt` and the next event may shorten.
    pub fn next(&self, case: &Case, length: Length) -> Self {
        let intervals =
            [case.output.particles_interval.filter(|_| !case.particles.is_empty()), case.output.field_interval];
        let tick = intervals.into_iter().flatten().map(|interval| self.next_tick(interval)).reduce(f64::min);
        let releases = case.particles.iter().map(|population| population.release_time);
        let event =
            releases.chain(case.time.end).chain(tick).filter(|&event| event > self.time).fold(f64::INFINITY, f64::min);
        let cap = case.time.max_dt.unwrap_or(f64::INFINITY);
        let mut next = Self { step: self.step + 1, cut_short: false, ..*self };
        let mut would_leave_sliver = false;
        match length {
            Length::Exactly(dt) => {
                let dt = dt.min(cap);
                if dt != self.dt || self.series_steps == 0 {
                    (next.series_start, next.series_steps) = (self.time, 0);
                }
                next.series_steps += 1;
                (next.dt, next.time) = (dt, tidy(next.series_start + next.series_steps as f64 * dt));
                would_leave_sliver = event - next.time < SLIVER * dt;
            }
            Length::AtMost(limit) => {
                let limit = limit.min(cap);
                // Equal steps up to a tick avoid a sliver before every one.
                let steps_to = |tick: f64| ((tick - self.time) / limit - CLOSE).ceil().max(1.0);
                next.dt = tick.map_or(limit, |tick| (tick - self.time) / steps_to(tick));
                (next.time, next.series_steps) = (self.time + next.dt, 0);
            }
        }
        let (slack, gap) = (CLOSE * next.dt + 1e-14 * next.time, event - self.time);
        if (next.time - event).abs() <= slack {
            next.time = event;
        } else if would_leave_sliver && gap > cap {
            (next.dt, next.time, next.series_steps) = (0.5 * gap, self.time + 0.5 * gap, 0);
        } else if would_leave_sliver || next.time > event {
            (next.dt, next.time, next.series_steps, next.cut_short) = (gap, event, 0, Some(event) == case.time.end);
        }
        next
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::case::StepSize;

    fn clocks(settings: &[&str]) -> Vec<Clock> {
        let case = Case::parse("grid.n = 16\nflow.viscosity = 0\ninitial.kind = 'abc'\nparticles.count = 1", settings)
            .unwrap();
        let length =
            if let StepSize::Fixed(dt) = case.time.step_size { Length::Exactly(dt) } else { Length::AtMost(0.08) };
        std::iter::successors(Some(Clock::default()), |clock| {
            (!clock.is_finished(&case)).then(|| clock.next(&case, length))
        })
        .collect()
    }

    #[test]
    fn fixed_steps_end_exactly_and_without_a_sliver() {
        let whole = clocks(&["time.dt=0.001", "time.end=7.7"]);
        assert_eq!((whole.len(), whole[300].time, whole[7700].time), (7701, 0.3, 7.7));
        assert!(whole[1..].iter().all(|clock| clock.dt == 0.001));
        let last = *clocks(&["time.dt=0.4", "time.end=1"]).last().unwrap();
        assert!(last.time == 1.0 && last.cut_short && (last.dt - 0.2).abs() < 1e-15);
    }

    #[test]
    fn courant_steps_land_on_every_tick_and_stay_within_the_limit() {
        let clocks = clocks(&["time.end=3", "output.particles_interval=0.1"]);
        assert_eq!(clocks.iter().filter(|clock| clock.is_on_tick(0.1)).count(), 31);
        assert!(clocks[1..].iter().all(|clock| (clock.dt - 0.05).abs() < 1e-12));
    }

    #[test]
    fn a_step_that_nearly_divides_the_interval_leaves_no_slivers_and_keeps_the_cap() {
        for (cap, steps) in [("time.max_dt=1", 30), ("time.max_dt=0.0333333", 40)] {
            let clocks = clocks(&["time.dt=0.0333333", "time.end=1", "output.particles_interval=0.1", cap]);
            assert_eq!(clocks.len(), 1 + steps);
            assert!(clocks[1..].iter().all(|clock| clock.dt > 0.016 && (steps == 30 || clock.dt <= 0.0333333)));
        }
    }

    #[test]
    fn any_two_intervals_are_both_met() {
        let mut random = crate::random::Stream::new(1, crate::random::Purpose::Seeding, 0, 0);
        for _ in 0..50 {
            let [particles, fields] = [(); 2].map(|()| (1.0 + (40.0 * random.uniform()).floor()) / 100.0);
            let settings =
                [format!("output.particles_interval={particles}"), format!("output.field_interval={fields}")];
            let clocks = clocks(&["time.end=2.001", "time.max_dt=0.07", &settings[0], &settings[1]]);
            for interval in [particles, fields] {
                let met = clocks.iter().filter(|clock| clock.is_on_tick(interval)).count();
                assert_eq!(met, 1 + (2.001 / interval) as usize, "{settings:?}");
            }
            assert!(clocks[1..].iter().all(|clock| (9e-4..0.070001).contains(&clock.dt)), "{settings:?}");
        }
    }
}
