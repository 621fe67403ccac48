//! How the main thread's time divides into work that all workers share, MPI, and the rest.

use std::cell::Cell;
use std::time::Instant;

#[derive(Clone, Copy)]
enum Kind {
    /// What only the main thread does. It bounds what more threads can gain.
    Serial,
    Mpi,
    Shared,
}

thread_local! {
    static NOW: Cell<(Kind, Option<Instant>)> = const { Cell::new((Kind::Serial, None)) };
    static SECONDS: Cell<[f64; 3]> = const { Cell::new([0.0; 3]) };
}

fn switch(kind: Kind) -> Kind {
    let (now, mut seconds) = (Instant::now(), SECONDS.get());
    let (before, since) = NOW.replace((kind, Some(now)));
    seconds[before as usize] += since.map_or(0.0, |since| (now - since).as_secs_f64());
    SECONDS.set(seconds);
    before
}

/// While it lives, the thread's time counts as its kind.
#[must_use]
pub struct Stopwatch(Kind);

impl Stopwatch {
    pub fn in_mpi() -> Self {
        Self(switch(Kind::Mpi))
    }

    pub fn in_workers() -> Self {
        Self(switch(Kind::Shared))
    }

    /// This thread's serial, MPI and shared seconds so far.
    pub fn read() -> [f64; 3] {
        switch(NOW.get().0);
        SECONDS.get()
    }
}

impl Drop for Stopwatch {
    fn drop(&mut self) {
        switch(self.0);
    }
}
