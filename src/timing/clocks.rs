//! Every instant of a step is charged to exactly one part of one phase, so the parts add up.

use std::cell::{Cell, RefCell};
use std::time::Instant;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    Flow,
    Splines,
    Interpolation,
    Migration,
    Output,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Part {
    Compute,
    AlongX,
    AlongY,
    AlongZ,
    Packing,
    RowTranspose,
    ColumnTranspose,
    Waiting,
    Fetch,
    Allgather,
    ReduceScatter,
    Collisions,
    Sorting,
}

const PHASES: usize = Phase::Output as usize + 1;
const PARTS: usize = Part::Sorting as usize + 1;

/// A row of the report: its name, its phase (or all), and the parts it sums (or all).
type Row = (&'static str, Option<Phase>, &'static [Part]);

pub const ROWS: [Row; 26] = {
    use {Part::*, Phase::*};
    [
        ("step", None, &[]),
        ("flow", Some(Flow), &[]),
        ("flow_transforms", Some(Flow), &[AlongX, AlongY, AlongZ, Compute]),
        ("flow_x", Some(Flow), &[AlongX]),
        ("flow_y", Some(Flow), &[AlongY]),
        ("flow_z", Some(Flow), &[AlongZ]),
        ("flow_transposes", Some(Flow), &[ColumnTranspose]),
        ("flow_waiting", Some(Flow), &[Waiting]),
        ("splines", Some(Splines), &[]),
        ("splines_x", Some(Splines), &[AlongX]),
        ("splines_y", Some(Splines), &[AlongY]),
        ("splines_z", Some(Splines), &[AlongZ]),
        ("splines_packing", Some(Splines), &[Packing, Compute]),
        ("splines_row_transpose", Some(Splines), &[RowTranspose]),
        ("splines_column_transpose", Some(Splines), &[ColumnTranspose]),
        ("splines_waiting", Some(Splines), &[Waiting]),
        ("interpolation", Some(Interpolation), &[]),
        ("interpolation_compute", Some(Interpolation), &[Compute]),
        ("interpolation_fetch", Some(Interpolation), &[Fetch]),
        ("interpolation_allgather", Some(Interpolation), &[Allgather]),
        ("interpolation_reduce_scatter", Some(Interpolation), &[ReduceScatter]),
        ("interpolation_waiting", Some(Interpolation), &[Waiting]),
        ("migration", Some(Migration), &[]),
        ("migration_sorting", Some(Migration), &[Sorting]),
        ("migration_collisions", Some(Migration), &[Collisions]),
        ("output", Some(Output), &[]),
    ]
};

pub struct Clocks {
    account: Cell<(Phase, Part)>,
    since: Cell<Instant>,
    seconds: RefCell<[[f64; PARTS]; PHASES]>,
    reads: Cell<u64>,
}

/// Returns the clocks to the account they were on before.
#[must_use]
pub struct Charge<'a> {
    clocks: &'a Clocks,
    previous: (Phase, Part),
}

impl Drop for Charge<'_> {
    fn drop(&mut self) {
        self.clocks.switch(self.previous);
    }
}

impl Default for Clocks {
    fn default() -> Self {
        Self {
            account: Cell::new((Phase::Output, Part::Compute)),
            since: Cell::new(Instant::now()),
            seconds: RefCell::default(),
            reads: Cell::new(0),
        }
    }
}

impl Clocks {
    pub fn phase(&self, phase: Phase) -> Charge<'_> {
        Charge { clocks: self, previous: self.switch((phase, Part::Compute)) }
    }

    pub fn part(&self, part: Part) -> Charge<'_> {
        Charge { clocks: self, previous: self.switch((self.account.get().0, part)) }
    }

    /// Charges a `fraction` of the time since the last switch to `part`, for work that the workers
    /// interleave too finely to switch accounts.
    pub fn divert(&self, part: Part, fraction: f64) {
        let diverted = self.since.get().elapsed().mul_f64(fraction.clamp(0.0, 1.0));
        self.seconds.borrow_mut()[self.account.get().0 as usize][part as usize] += diverted.as_secs_f64();
        self.since.set(self.since.get() + diverted);
    }

    /// Notes clock reads made elsewhere, so that the reported overhead covers them.
    pub fn note_reads(&self, reads: u64) {
        self.reads.set(self.reads.get() + reads);
    }

    fn switch(&self, account: (Phase, Part)) -> (Phase, Part) {
        let now = Instant::now();
        let (phase, part) = self.account.replace(account);
        self.seconds.borrow_mut()[phase as usize][part as usize] += (now - self.since.replace(now)).as_secs_f64();
        self.note_reads(1);
        (phase, part)
    }

    /// The seconds of each of [`ROWS`] since the last lap.
    pub fn lap(&self) -> [f64; ROWS.len()] {
        self.switch(self.account.get());
        let seconds = self.seconds.take();
        ROWS.map(|(_, phase, parts)| match (phase, parts) {
            (None, _) => seconds.as_flattened().iter().sum(),
            (Some(phase), []) => seconds[phase as usize].iter().sum(),
            (Some(phase), _) => parts.iter().map(|&p| seconds[phase as usize][p as usize]).sum(),
        })
    }

    /// The seconds spent on timing itself: the reads so far, at a cost measured now.
    pub fn overhead(&self) -> f64 {
        const TRIALS: u32 = 100;
        let spare = Self::default();
        let trial = |_| {
            let start = Instant::now();
            for _ in 0..TRIALS {
                spare.switch(spare.account.get());
            }
            start.elapsed().as_secs_f64() / f64::from(TRIALS)
        };
        (0..5).map(trial).fold(f64::INFINITY, f64::min) * self.reads.get() as f64
    }
}
