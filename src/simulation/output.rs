//! What is written when.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::origin::Origin;
use super::pacing::REMEDY;
use super::stop::{Reason, STOP_FILE};
use super::{Simulation, resolution};
use crate::case::Case;
use crate::error::{Error, Result};
use crate::flow::{Flow, Statistics};
use crate::human::figure;
use crate::parallel::{Comm, Team};
use crate::particles::Swarm;
use crate::spectral::Real;
use crate::store::checkpoint::{self, Checkpoint, Header};
use crate::store::{Folder, History, Marks, Trajectories, field, slice, write_json};
use crate::timing::{OutputReport, TimingReport, Written};

/// Between checkpoints the HDF5 indexes are refreshed this often, or less if that takes over 1 % of the time.
const REFRESH: Duration = Duration::from_secs(10);

pub struct Output {
    pub path: PathBuf,
    /// These two are on rank 0.
    folder: Option<Folder>,
    history: Option<History>,
    pub trajectories: Trajectories,
    pub latest: Option<Statistics>,
    /// This rank's part. The trajectories count their own.
    pub written: OutputReport,
    /// The populations that were added after their release time.
    late: Vec<usize>,
    /// It gets every output that the case has at all.
    first_step: u64,
    /// But for the trajectories', which they keep.
    marks: Marks,
    /// The step of the last checkpoint at which the energy budget was sound.
    last_sound: Option<u64>,
    next_refresh: Instant,
    warned: BTreeSet<String>,
}

impl Output {
    /// Clears the folder for a new run, or cuts its outputs back to a checkpoint. Collective.
    pub fn open<T: Real>(
        team: &Team,
        case: &Case,
        out: &Path,
        mut folder: Option<Folder>,
        origin: &Origin,
        flow: &Flow<T>,
    ) -> Result<Self> {
        let (all, resumed, parent) = (&team.grid.all, origin.resumed.as_ref(), origin.parent.as_ref());
        let marks = resumed.map(|checkpoint| checkpoint.header.marks.clone()).unwrap_or_default();
        let mut trajectories = Trajectories::new(out);
        for &(index, count) in resumed.iter().flat_map(|checkpoint| &checkpoint.header.populations) {
            trajectories.add(team, case, index, count, marks.particle_rows[&index])?;
        }
        if let Some(parent) = parent {
            for &(index, position) in &parent.populations {
                trajectories.add(team, case, index, parent.checkpoint.header.populations[position].1, 0)?;
            }
        }
        // Until this leg has timed a checkpoint of its own.
        let last_leg =
            resumed.filter(|_| all.is_root()).and_then(|_| TimingReport::read(&out.join("timing.json")).ok());
        let checkpoint_seconds = last_leg.map_or(0.0, |report| report.output.checkpoint_seconds);
        let begin = |folder: &mut Folder| {
            let changes = resumed.map(|checkpoint| case.changes_since(&checkpoint.case)).unwrap_or_default();
            let ancestry = parent.map(|parent| parent.ancestry(case)).unwrap_or_default();
            folder.begin(case, resumed.map(|checkpoint| (checkpoint.header.clock.step, &changes[..])), &ancestry)?;
            if let Some(checkpoint) = resumed {
                checkpoint::set_aside_after(out, checkpoint.header.clock.step, "h5.damaged")?;
                field::discard_after(out, checkpoint.header.clock.step)?;
                trajectories.publish()?;
                trajectories.discard_unused()?;
            }
            History::open(out, &marks, flow.velocity.modes, flow.further_columns())
        };
        Ok(Self {
            history: all.agree(folder.as_mut().map(begin).transpose())?,
            path: out.into(),
            folder,
            written: OutputReport { checkpoint_seconds, ..Default::default() },
            late: resumed
                .map(|checkpoint| checkpoint.header.late.clone())
                .or(parent.map(|parent| parent.late(case)))
                .unwrap_or_default(),
            first_step: parent.map_or(0, |parent| parent.checkpoint.header.clock.step),
            latest: None,
            marks,
            last_sound: resumed.map(|Checkpoint { header, .. }| header.last_sound.unwrap_or(header.clock.step)),
            next_refresh: Instant::now(),
            warned: BTreeSet::new(),
            trajectories,
        })
    }

    fn marks(&self) -> Marks {
        Marks { particle_rows: self.trajectories.rows(), ..self.marks }
    }

    /// Makes all rows durable and visible. Collective.
    fn publish(&mut self, team: &Team) -> Result<()> {
        let start = Instant::now();
        team.grid.all.agree(self.folder.iter().try_for_each(|folder| folder.lock.check()))?;
        self.trajectories.sync(&team.grid.all)?;
        team.grid.all.on_root(|| {
            self.history.iter().try_for_each(History::publish).and_then(|()| self.trajectories.publish())
        })?;
        self.next_refresh = Instant::now() + REFRESH.max(100 * start.elapsed());
        Ok(())
    }

    /// Collective.
    pub fn report(&self, all: &Comm) -> OutputReport {
        let total = |own: Written| Written {
            messages: all.total(own.messages),
            writes: all.total(own.writes),
            bytes: all.total(own.bytes),
        };
        OutputReport {
            trajectories: total(self.trajectories.written),
            checkpoints: total(self.written.checkpoints),
            fields: total(self.written.fields),
            checkpoint_seconds: all.max(self.written.checkpoint_seconds),
        }
    }

    pub fn finish(&self, team: &Team, report: &TimingReport, stop: Option<Reason>) -> Result<()> {
        team.grid.all.on_root(|| {
            if stop.is_some() {
                // The request is met, and must not stop the resumed run too.
                let _ = std::fs::remove_file(self.path.join(STOP_FILE));
            }
            write_json(&self.path.join("timing.json"), report)
        })
    }
}

impl<T: Real> Simulation<'_, T> {
    pub(super) fn write_due_outputs(&mut self, new: bool, stopping: bool) -> Result<()> {
        let (settings, clock, finished) = (self.case.output, self.clock, self.clock.is_finished(self.case));
        let is_first = clock.step == self.output.first_step;
        let due = |every: u64| every > 0 && (is_first || clock.step.is_multiple_of(every));
        let due_by = |every, interval: Option<f64>| {
            interval.map_or(due(every), |interval| is_first || clock.is_on_tick(interval))
        };
        let rows_before = self.output.marks();
        let wants_fields = settings.field_every > 0 || settings.field_interval.is_some();
        if wants_fields && (finished || new && due_by(settings.field_every, settings.field_interval)) {
            self.output.written.fields +=
                field::write(self.team, self.case, &self.output.path, &mut self.flow, &clock)?;
        }
        self.write_particles(new && due_by(settings.particles_every, settings.particles_interval))?;
        // These come last, since they leave the slab ready for the next step.
        self.write_statistics(new && due(settings.eulerian_every), new && due(settings.stats_every))?;
        let mut marks = self.output.marks();
        if finished {
            self.write_particles(true)?;
            self.write_statistics(settings.eulerian_every > 0, settings.stats_every > 0)?;
            // If the run is extended, rows that an unbroken run would lack are taken back. After a
            // step that was cut short there is no such run, and the rows at the old end stay.
            if clock.cut_short {
                marks = self.output.marks();
            }
        }

        let saving = stopping || new && settings.checkpoint_every > 0 && (finished || due(settings.checkpoint_every));
        let refreshing = self.output.marks() != rows_before
            && self.team.grid.all.any(self.team.grid.all.is_root() && Instant::now() >= self.output.next_refresh);
        let began = Instant::now();
        if saving || finished || refreshing {
            self.output.publish(self.team)?;
        }
        if saving {
            self.write_checkpoint(marks)?;
            if !finished {
                self.write_slice()?;
            }
            let longest = &mut self.output.written.checkpoint_seconds;
            *longest = longest.max(began.elapsed().as_secs_f64());
        }
        Ok(())
    }

    fn write_checkpoint(&mut self, marks: Marks) -> Result<()> {
        let swarms = self.tracker.as_ref().map_or(&[][..], |tracker| &tracker.swarms);
        let header = Header {
            case: self.case.to_toml(),
            clock: self.clock,
            flow: self.flow.memory(),
            marks,
            populations: swarms.iter().map(|swarm| (swarm.model.index, swarm.count)).collect(),
            records: swarms.iter().map(Swarm::stored).collect(),
            late: self.output.late.clone(),
            last_sound: self.output.last_sound.filter(|_| self.flow.drift().0.is_doubtful()),
        };
        self.output.last_sound = header.last_sound.or(Some(self.clock.step));
        self.output.written.checkpoints +=
            checkpoint::write(self.team, self.case, &self.output.path, &header, &self.flow, swarms)?;
        Ok(())
    }

    /// Ends a run whose budget has failed, so that its table shows the failure and `--resume` goes on from
    /// before it. Returns what to tell the user.
    pub(super) fn abandon(&mut self, fault: &Error) -> Error {
        let mut tidy_up = || {
            self.write_statistics(false, self.case.output.stats_every > 0 && self.flow.is_finite())?;
            self.output.publish(self.team)?;
            let Some(step) = self.output.last_sound else { return Ok("There is no checkpoint".into()) };
            self.team.grid.all.on_root(|| checkpoint::set_aside_after(&self.output.path, step, "h5.unsound"))?;
            Ok(format!("--resume goes on from the sound checkpoint of step {step}"))
        };
        let sequel = tidy_up().unwrap_or_else(|error: Error| format!("Besides, {error}"));
        Error::failure(format!("{fault}. {REMEDY}. {sequel}"))
    }

    /// The picture for the report.
    pub(super) fn write_slice(&mut self) -> Result<()> {
        match self.case.output.stats_every {
            0 => Ok(()),
            _ => slice::write(self.team, &self.output.path, &mut self.flow, &self.clock),
        }
    }

    /// Adds the rows asked for, unless this step has them already.
    fn write_statistics(&mut self, eulerian: bool, common: bool) -> Result<()> {
        let (all, output, clock) = (&self.team.grid.all, &mut self.output, &self.clock);
        if eulerian && output.marks.eulerian_step.replace(clock.step) != Some(clock.step) {
            let row = self.flow.eulerian();
            for outside in
                row.iter().filter(|measured| measured.name.starts_with("outside_") && measured.values[0] > 0.0)
            {
                if output.warned.insert(outside.name.clone()) {
                    all.warn(&format!(
                        "at t = {}, some values lie beyond a PDF's bins: see /{} in eulerian.h5",
                        figure(clock.time),
                        outside.name
                    ));
                }
            }
            if let Some(history) = &mut output.history {
                history.eulerian.append(clock.time, row);
            }
            output.marks.eulerian_rows += 1;
        }
        if common && output.marks.stats_step.replace(clock.step) != Some(clock.step) {
            let statistics = self.flow.statistics();
            let spectra = self.flow.spectra(&statistics.spectrum);
            all.agree(output.history.as_mut().map_or(Ok(()), |history| history.append(clock, &statistics, spectra)))?;
            for (subject, fault) in resolution::faults(self.case, &statistics) {
                if output.warned.insert(subject) {
                    all.warn(&format!("at t = {}, {fault}", figure(clock.time)));
                }
            }
            (output.marks.stats_rows, output.latest) = (output.marks.stats_rows + 1, Some(statistics));
        }
        Ok(())
    }

    /// Adds a row if one is `due`, and a new population's first, unless this step has it already.
    fn write_particles(&mut self, due: bool) -> Result<()> {
        let (all, output, clock) = (&self.team.grid.all, &mut self.output, &self.clock);
        let wanted = self.case.output.particles_every > 0 || self.case.output.particles_interval.is_some();
        let Some(tracker) = self.tracker.as_mut().filter(|_| wanted) else { return Ok(()) };
        let trajectories = &mut output.trajectories;
        let is_due = |&swarm: &usize| {
            trajectories.last_step(tracker.swarms[swarm].model.index).is_none_or(|last| due && last != clock.step)
        };
        let due: Vec<usize> = (0..tracker.swarms.len()).filter(is_due).collect();
        for swarm in due.iter().map(|&swarm| &tracker.swarms[swarm]) {
            trajectories.begin_row(all, swarm.model.index, clock, swarm.contacts.values())?;
        }
        tracker.read(&due, &mut self.flow, |index, dataset, readings| trajectories.write(all, index, dataset, readings))
    }
}
