//! How the planes of a node are divided among its ranks, and a rank's among its workers.
//!
//! A rank's planes go through sheets in its own NUMA domain, so a value crosses domains only between the
//! slab and the sheet. Planes that are left over, as when there are fewer than ranks, are split instead:
//! each rank holds some blocks of k_x, so the transforms along y are local and those along x cross once more.

use std::ops::Range;

use crate::parallel::Partition;

/// Ranks may have unequal numbers of planes if that costs no more than this.
const TOLERATED_IMBALANCE: f64 = 0.05;

#[derive(Clone, Copy, PartialEq)]
pub enum Crew {
    /// Each worker takes whole planes through a sheet of its own, which may stay in its cache.
    Apart,
    /// A rank's workers take this many planes at a time through the stages together.
    Together { batch: usize },
}

#[derive(Clone, Copy)]
pub struct Sharing {
    /// The planes that go whole to the ranks. They come first.
    pub whole: Partition,
    /// The planes that are split.
    pub split: usize,
    pub crew: Crew,
}

impl Sharing {
    pub fn new(planes: usize, ranks: usize, workers: usize, blocks: usize) -> Self {
        let is_even =
            |among: usize| planes.next_multiple_of(among) as f64 <= (1.0 + TOLERATED_IMBALANCE) * planes as f64;
        let whole = Partition::new(if is_even(ranks) { planes } else { planes / ranks * ranks }, ranks);
        // With fewer planes to a worker, their sheets would be a large part of the memory.
        let apart = workers == 1 || (planes >= 4 * ranks * workers && is_even(ranks * workers));
        // Enough planes that a worker need not wait for the stage before its task.
        let batch = (1 + workers.div_ceil(blocks)).min(whole.longest());
        Self { whole, split: planes - whole.length, crew: if apart { Crew::Apart } else { Crew::Together { batch } } }
    }

    /// The sheets that a rank keeps for whole planes.
    pub fn sheets(&self, workers: usize) -> usize {
        match self.crew {
            _ if self.whole.length == 0 => 0,
            Crew::Apart => workers,
            Crew::Together { batch } => batch,
        }
    }

    /// A rank's tasks of one stage on the split planes, of which each has `tasks`. They count on from plane to plane.
    pub fn split_tasks(&self, tasks: usize, seat: usize) -> Range<usize> {
        Partition::new(self.split * tasks, self.whole.parts).range(seat)
    }

    /// The time of the slowest worker of a node in a pass, given each stage's tasks on a plane and the time of one.
    pub fn longest_time(&self, workers: usize, stages: &[(usize, f64)]) -> f64 {
        let of_split = |&(tasks, time): &(usize, f64)| self.split_tasks(tasks, 0).len().div_ceil(workers) as f64 * time;
        let of_whole = match self.crew {
            Crew::Apart => {
                let plane: f64 = stages.iter().map(|&(tasks, time)| tasks as f64 * time).sum();
                self.whole.length.div_ceil(self.whole.parts * workers) as f64 * plane
            }
            Crew::Together { batch } => {
                let (mut workers_free, mut sheets_ready, mut turn) = (vec![0.0f64; workers], vec![0.0; batch], 0);
                for (plane, stage) in together_order(self.whole.longest(), batch, stages.len()) {
                    let (ready, (tasks, time)) = (sheets_ready[plane % batch], stages[stage]);
                    for worker in (turn..turn + tasks).map(|task| task % workers) {
                        workers_free[worker] = workers_free[worker].max(ready) + time;
                        sheets_ready[plane % batch] = workers_free[worker].max(sheets_ready[plane % batch]);
                    }
                    turn += tasks;
                }
                workers_free.into_iter().fold(0.0, f64::max)
            }
        };
        of_whole + stages.iter().map(of_split).sum::<f64>()
    }
}

/// The order of planes and stages for a crew that works together. Its workers take the tasks in turn.
pub fn together_order(planes: usize, batch: usize, stages: usize) -> impl Iterator<Item = (usize, usize)> {
    let of_batch = move |first: usize| {
        (0..stages).flat_map(move |stage| (first..planes.min(first + batch)).map(move |plane| (plane, stage)))
    };
    (0..planes).step_by(batch.max(1)).flat_map(of_batch)
}

/// The bundles at the end of a chunk that are too few for the workers. They are shared field by field, which
/// takes this many eighths of the time of one bundle.
pub fn short_wave(bundles: usize, workers: usize) -> (usize, usize) {
    let rest = bundles % workers;
    let eighths = (4 * rest).div_ceil(workers) + 1 + (3 * rest).div_ceil(workers);
    if rest > 0 && eighths < 8 && bundles < 8 * workers { (rest, eighths) } else { (0, 0) }
}
