//! A branch: a new run that goes on from another's checkpoint, with its time, its fields and its particles in flight.

use std::path::Path;

use crate::case::{Case, Change, Population};
use crate::error::{Result, refuse};
use crate::flow::FlowMemory;
use crate::human::figure;
use crate::parallel::Comm;
use crate::store::checkpoint::{self, Checkpoint};

pub struct Parent {
    pub checkpoint: Checkpoint,
    /// For each population in flight: its place in this case, and among the checkpoint's.
    pub populations: Vec<(usize, usize)>,
    /// For each scalar that this case carries, its number in the checkpoint.
    pub scalars: Vec<Option<usize>>,
}

impl Parent {
    /// Populations and scalars are matched by name. The case gets the checkpoint's path and the true release times.
    /// Collective.
    pub fn open(all: &Comm, case: &mut Case, path: &Path, out: &Path) -> Result<Self> {
        let is_folder = all.on_root(|| {
            if out.canonicalize().is_ok_and(|out| path == out || path.parent() == Some(&out.join("checkpoints"))) {
                refuse!(
                    "a branch needs a folder of its own, but --out is its parent's. To go on there, pass --resume alone"
                );
            }
            if !path.is_dir() && !checkpoint::is_checkpoint(path)? {
                refuse!("{} is no checkpoint. To start from a field file, use initial.kind = \"file\"", path.display());
            }
            Ok(path.is_dir())
        })?;
        let Some(checkpoint) =
            (if is_folder { Checkpoint::newest(all, path)? } else { Some(Checkpoint::open(all, path)?) })
        else {
            refuse!("{} has no checkpoint to branch from", path.display());
        };
        let (clock, earlier) = (checkpoint.header.clock, &checkpoint.case);
        if clock.is_finished(case) && !(case.time.steps == Some(clock.step) && case.time.end.is_none()) {
            refuse!(
                "the parent is at step {}, t = {}, and a branch counts on from there, so raise `time.end` or `time.steps`",
                clock.step,
                clock.time
            );
        }
        case.parent = Some(checkpoint.path.clone());
        let mut populations = Vec::new();
        for (position, &(old_index, count)) in checkpoint.header.populations.iter().enumerate() {
            let Population { name, release_time, release_rate, .. } = &earlier.particles[old_index];
            let Some(index) = case.particles.iter().position(|population| population.name == *name) else {
                all.warn(&format!(
                    "the parent's particles \"{name}\" are left behind, as this case has no population of that name"
                ));
                continue;
            };
            let population = &mut case.particles[index];
            if population.count.is_some_and(|own| own != count) || population.release_rate != *release_rate {
                refuse!(
                    "\"{name}\" is in flight with {count} particles, so `particles.{index}.count` and its `release_rate` cannot change. Give another name to seed anew"
                );
            }
            population.release_time = *release_time;
            populations.push((index, position));
        }
        for (index, population) in case.particles.iter_mut().enumerate() {
            if populations.iter().all(|&(in_flight, _)| in_flight != index) {
                population.release_time = population.release_time.max(clock.time);
            }
        }
        let (own, held) = (case.carried(), earlier.carried());
        for scalar in held.iter().filter(|held| own.iter().all(|own| own.name != held.name)) {
            all.warn(&format!(
                "the parent's scalar \"{}\" is left behind, as this case has none of that name",
                scalar.name
            ));
        }
        let scalars = own.iter().map(|own| held.iter().position(|held| held.name == own.name)).collect();
        Ok(Self { checkpoint, populations, scalars })
    }

    /// The populations whose release time in the case is not the user's.
    pub fn late(&self, case: &Case) -> Vec<usize> {
        (0..case.particles.len())
            .filter(|&index| case.particles[index].release_time <= self.checkpoint.header.clock.time)
            .collect()
    }

    pub fn memory(&self, case: &Case) -> FlowMemory {
        self.checkpoint.header.flow.for_branch(&self.scalars, self.checkpoint.case.grid == case.grid)
    }

    /// Where the branch comes from, and each thing that it changes.
    pub fn ancestry(&self, case: &Case) -> Vec<String> {
        let (Checkpoint { path, header, case: earlier, .. }, in_flight) = (&self.checkpoint, self.populations.len());
        let origin = format!(
            "{} at step {}, t = {}, with {} in flight",
            path.display(),
            header.clock.step,
            figure(header.clock.time),
            crate::human::counted(in_flight, "population")
        );
        let changes = case
            .changes_since(earlier)
            .into_iter()
            .filter(|change| change.affects_results() && !change.is_within("initial"));
        [origin].into_iter().chain(changes.map(|change: Change| format!("this run changes {change}"))).collect()
    }
}
