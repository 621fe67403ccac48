//! A rank's threads.

use std::sync::Mutex;

use crate::error::{Error, Result};
use crate::timing::Stopwatch;

/// The calling thread, which is worker 0 and the only one to call MPI, and a rayon pool of the rest.
pub struct Workers {
    helpers: Option<rayon::ThreadPool>,
}

impl Workers {
    pub fn new(count: usize) -> Result<Self> {
        let builder = || rayon::ThreadPoolBuilder::new().num_threads(count - 1).build();
        let helpers = (count > 1).then(builder).transpose();
        let refused = |cause| Error::failure(format!("cannot start {count} threads: {cause}"));
        Ok(Self { helpers: helpers.map_err(refused)? })
    }

    pub fn count(&self) -> usize {
        1 + self.helpers.as_ref().map_or(0, rayon::ThreadPool::current_num_threads)
    }

    /// Runs `work` once on every worker, with its index.
    pub fn on_each<R: Send>(&self, work: impl Fn(usize) -> R + Sync) -> Vec<R> {
        let mut results = vec![work(0)];
        if let Some(helpers) = &self.helpers {
            results.extend(helpers.broadcast(|context| work(context.index() + 1)));
        }
        results
    }

    /// Hands out `tasks` as workers come free. Worker `i` uses `scratch[i]`, and the calling thread
    /// runs `between` after each of its tasks, to keep MPI moving.
    pub fn share_polling<Task, Scratch: Send>(
        &self,
        tasks: impl Iterator<Item = Task> + Send,
        scratch: &mut [Scratch],
        between: &mut dyn FnMut(),
        work: impl Fn(&mut Scratch, Task) + Sync,
    ) {
        let _not_serial = Stopwatch::in_workers();
        let tasks = Mutex::new(tasks);
        let next = || tasks.lock().expect("no worker has panicked").next();
        let (mine, theirs) = scratch.split_first_mut().expect("scratch for every worker");
        let mut own_share = || {
            while let Some(task) = next() {
                work(mine, task);
                between();
            }
        };
        let Some(helpers) = &self.helpers else { return own_share() };
        let theirs: Vec<_> = theirs.iter_mut().map(Mutex::new).collect();
        helpers.in_place_scope(|scope| {
            scope.spawn_broadcast(|_, context| {
                let mut scratch = theirs[context.index()].lock().expect("one user");
                while let Some(task) = next() {
                    work(&mut scratch, task);
                }
            });
            own_share();
        });
    }

    /// Hands out `tasks`, and returns each worker's accumulator.
    pub fn fold<Task, Sum: Clone + Send>(
        &self,
        tasks: impl Iterator<Item = Task> + Send,
        zero: Sum,
        work: impl Fn(&mut Sum, Task) + Sync,
    ) -> Vec<Sum> {
        let mut sums = vec![zero; self.count()];
        self.share_polling(tasks, &mut sums, &mut || (), work);
        sums
    }

    pub fn for_each<Task>(&self, tasks: impl Iterator<Item = Task> + Send, work: impl Fn(Task) + Sync) {
        self.fold(tasks, (), |(), task| work(task));
    }

    /// Joins the pieces. Zeroing the whole first would be serial work.
    #[allow(unsafe_code)]
    pub fn concat<T: Copy + Send + Sync>(&self, pieces: &[&[T]]) -> Vec<T> {
        let length = pieces.iter().map(|piece| piece.len()).sum();
        let mut whole = Vec::with_capacity(length);
        let mut rest = whole.spare_capacity_mut();
        let places = pieces.iter().map(|piece| (rest.split_off_mut(..piece.len()).expect("room for all"), piece));
        self.for_each(places, |(places, piece)| {
            places.iter_mut().zip(*piece).for_each(|(place, &value)| _ = place.write(value))
        });
        // SAFETY: the pieces tile the first `length` places, and each has been written.
        unsafe { whole.set_len(length) };
        whole
    }
}
