//! The ranks, threads and memory that an analysis works with.

use std::sync::Mutex;

use crate::error::Result;
use crate::human::Meter;
use crate::parallel::{Comm, Workers};
use crate::spectral::Isa;

pub struct Session {
    pub all: Comm,
    pub workers: Workers,
    pub isa: Isa,
    /// For each rank.
    pub memory_bytes: usize,
    pub progress: Progress,
}

/// On rank 0: the meter, and the fraction of the rank's work that is done.
pub struct Progress(Option<Mutex<(Meter, f64)>>);

impl Progress {
    pub fn advance(&self, fraction: f64, name: &str) {
        if let Some(state) = &self.0 {
            let (meter, done) = &mut *state.lock().expect("no worker has panicked");
            *done += fraction;
            meter.show(done.min(1.0), || name.into());
        }
    }
}

impl Session {
    /// Collective.
    pub fn new(all: &Comm, threads: Option<usize>, memory_bytes: usize) -> Result<Self> {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let own_cores = (cores / all.split_by_host().size()).max(1);
        Ok(Self {
            workers: all.agree(Workers::new(threads.unwrap_or(own_cores)))?,
            progress: Progress(all.is_root().then(|| Mutex::new((Meter::new(), 0.0)))),
            all: all.clone(),
            isa: Isa::widest(),
            memory_bytes,
        })
    }

    /// This rank's turns of some tasks.
    pub fn own<I: Iterator>(&self, tasks: I) -> impl Iterator<Item = I::Item> + use<I> {
        tasks.skip(self.all.rank()).step_by(self.all.size())
    }

    /// Hands tasks to this rank's workers, each with a `state` of its own, until one fails.
    pub fn try_fold<Task, State: Clone + Send>(
        &self,
        tasks: impl Iterator<Item = Task> + Send,
        state: State,
        work: impl Fn(&mut State, Task) -> Result<()> + Sync,
    ) -> Result<Vec<State>> {
        let outcomes = self.workers.fold(tasks, Ok(state), |outcome, task| {
            if let Ok(state) = outcome
                && let Err(error) = work(state, task)
            {
                *outcome = Err(error);
            }
        });
        outcomes.into_iter().collect()
    }

    /// Adds up the ranks' sums, unless one of them failed. Collective.
    pub fn total<'a>(&self, outcome: Result<()>, sums: impl IntoIterator<Item = &'a mut Vec<f64>>) -> Result<()> {
        self.all.agree(outcome)?;
        sums.into_iter().for_each(|sums| self.all.sum_roughly(sums));
        Ok(())
    }
}

pub fn add_into(sums: &mut [f64], terms: &[f64]) {
    sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
}
