//! The rows that the stencils of a pencil's particles can reach, and the SIMD kernel that sums them.

#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::ops::Range;

use fearless_simd::Simd;

use super::{Apply, Probes, with_stencil};
use crate::parallel::Workers;
use crate::particles::record::{POSITION, vector};
use crate::particles::swarm::CHUNK;
use crate::spectral::{Isa, Prefetch, Real, vectorized};
use crate::spline::{Basis, Cells, Pencils, Stencil};

/// Stencils are located, and their runs prefetched, this many particles before they are summed.
const LOOKAHEAD: usize = 8;
/// A particle's second interpolation waits this many particles, so that it need not wait for the first.
const LAG: usize = 2;
/// With a particle in so many cells, those before it have brought all but a stencil's last plane into the cache.
const CROWDED_CELLS: usize = 8;

/// For each corner of a stencil, how many of its planes and of its rows a rank holds.
pub struct Holdings {
    pub planes: Vec<u8>,
    pub rows: Vec<u8>,
    /// The rows within reach, as the first and the count of those that follow each other in one pencil.
    stretches: Vec<(usize, usize)>,
    cells: usize,
}

fn stretches(pencils: &Pencils) -> Vec<(usize, usize)> {
    let rows: Vec<usize> = pencils.reach_of(&pencils.rows).collect();
    let adjacent = rows.chunk_by(|&a, &b| a + 1 == b && pencils.owner(0, a) == pencils.owner(0, b));
    adjacent.map(|rows| (rows[0], rows.len())).collect()
}

impl Holdings {
    pub fn of_pencil(pencils: &Pencils) -> Self {
        let counts = |own: &Range<usize>| {
            let reach: Vec<usize> = pencils.reach_of(own).collect();
            reach
                .windows(pencils.basis.points)
                .map(|stencil| stencil.iter().filter(|index| own.contains(index)).count() as u8)
                .collect()
        };
        Self {
            planes: counts(&pencils.planes),
            rows: counts(&pencils.rows),
            stretches: stretches(pencils),
            cells: pencils.n * pencils.planes.len() * pencils.rows.len(),
        }
    }

    pub fn with_halo(pencils: &Pencils) -> Self {
        let all = pencils.basis.points as u8;
        Self {
            planes: vec![all; pencils.planes.len()],
            rows: vec![all; pencils.rows.len()],
            stretches: stretches(pencils),
            cells: pencils.n * pencils.planes.len() * pencils.rows.len(),
        }
    }
}

#[derive(Clone, Default)]
pub struct Tally {
    pub runs: u64,
    pub local_runs: u64,
    pub runs_on_node: u64,
    /// The records that [`Probes::again`] was not applied to.
    pub left_over: Vec<usize>,
}

/// The pencil widened by what its stencils reach. The stencil of the cell in local
/// plane `z` and row `y` has its corner at (`z`, `y`) here.
pub struct Neighbourhood<'a, T> {
    basis: Basis,
    pub cells: Cells,
    first_cell: (usize, usize),
    pub holdings: &'a Holdings,
    rows_per_plane: usize,
    /// Each is readable for a whole row, unless it is null.
    rows: Vec<*const T>,
    memory: PhantomData<&'a [T]>,
}

// SAFETY: the pointers stand for shared borrows.
unsafe impl<T: Sync> Sync for Neighbourhood<'_, T> {}

impl<'a, T: Real> Neighbourhood<'a, T> {
    /// `row_at(z, y)` starts at that row of the grid and goes on with the next rows of the same owner, or is `None` if the row is on another node.
    pub fn new(pencils: &Pencils, holdings: &'a Holdings, row_at: impl Fn(usize, usize) -> Option<&'a [T]>) -> Self {
        let (stretches, rows_per_plane) = (&holdings.stretches, pencils.reach_of(&pencils.rows).size_hint().0);
        let (mut rows, mut present) =
            (Vec::with_capacity((pencils.planes.len() + pencils.basis.margin()) * rows_per_plane), Vec::new());
        for z in pencils.reach_of(&pencils.planes) {
            present.push(true);
            for &(y, count) in stretches {
                match row_at(z, y) {
                    Some(first) => rows.extend(
                        first[..count * pencils.row_length].chunks_exact(pencils.row_length).map(<[T]>::as_ptr),
                    ),
                    None => {
                        rows.resize(rows.len() + count, std::ptr::null());
                        present.last_mut().into_iter().for_each(|present| *present = false);
                    }
                }
            }
        }
        assert!(holdings.planes.len() == pencils.planes.len() && holdings.rows.len() == pencils.rows.len());
        assert!(holdings.planes.iter().zip(present.windows(pencils.basis.points)).all(|(&held, present)| usize::from(
            held
        )
            < present.len()
            || !present.contains(&false)));
        let first_cell = (pencils.planes.start, pencils.rows.start);
        Self {
            basis: pencils.basis,
            cells: pencils.cells,
            first_cell,
            holdings,
            rows_per_plane,
            rows,
            memory: PhantomData,
        }
    }

    /// A record's stencil, and the plane and the row of its corner. These are out of range if the
    /// record is outside the pencil.
    #[inline(always)]
    pub fn locate(&self, record: &[f64]) -> (Stencil, usize, usize) {
        let stencil = Stencil::at(vector(record, POSITION), self.cells);
        let (plane, row) =
            (stencil.cell[2].wrapping_sub(self.first_cell.0), stencil.cell[1].wrapping_sub(self.first_cell.1));
        (stencil, plane, row)
    }

    /// One run of a stencil that reaches other nodes too.
    #[inline(always)]
    pub fn run(&self, plane: usize, row: usize, stencil: &Stencil) -> &'a [T] {
        let start = self.rows[plane * self.rows_per_plane + row];
        assert!(!start.is_null());
        // SAFETY: a row holds the run of every cell.
        unsafe { std::slice::from_raw_parts(start.add(stencil.offset_in_row()), self.basis.run()) }
    }

    /// Interpolates for the records whose stencils lie on this node, and returns each worker's tally.
    pub fn interpolate(
        &self,
        workers: &Workers,
        isa: Isa,
        probes: &mut Probes,
        between: &mut dyn FnMut(),
    ) -> Vec<Tally> {
        let (width, wants_gradient, actions) = (probes.width, probes.wants_gradient, (probes.apply, probes.again));
        let is_crowded = CROWDED_CELLS * probes.records.len() / width >= self.holdings.cells;
        let mut tallies = vec![Tally::default(); workers.count()];
        workers.share_polling(probes.records.chunks_mut(CHUNK * width).enumerate(), &mut tallies, between, |tally, (chunk, records)| {
            with_stencil!(self.basis, wants_gradient, P, V => {
                vectorized!(isa, simd => self.sweep::<_, P, V>(simd, (chunk * CHUNK, records, width), actions, is_crowded, tally))
            })
        });
        tallies
    }

    /// # Safety
    /// The corner must be in the pencil, and all its planes held.
    #[inline(always)]
    unsafe fn run_unchecked(&self, corner: usize, plane: usize, row: usize, stencil: &Stencil) -> *const T {
        // SAFETY: the table holds every corner's whole stencil, and `new` checked these rows.
        unsafe { self.rows.get_unchecked(corner + plane * self.rows_per_plane + row).add(stencil.offset_in_row()) }
    }

    /// # Safety
    /// As for [`Self::run_unchecked`], and `P` must be the points of the basis.
    #[inline(always)]
    unsafe fn evaluate<S: Simd, const P: usize, const V: usize>(
        &self,
        simd: S,
        corner: usize,
        stencil: &Stencil,
    ) -> [[f64; 3]; V] {
        stencil.evaluate::<T, S, P, V>(
            simd,
            self.cells,
            #[inline(always)]
            // SAFETY: a row holds the run of every cell.
            |z, y| unsafe { std::slice::from_raw_parts(self.run_unchecked(corner, z, y, stencil), 3 * P) },
        )
    }

    #[inline(always)]
    fn sweep<S: Simd, const P: usize, const V: usize>(
        &self,
        simd: S,
        (first, records, width): (usize, &mut [f64], usize),
        (apply, again): (Apply, Option<Apply>),
        is_crowded: bool,
        tally: &mut Tally,
    ) {
        let (count, Holdings { planes, rows, .. }) = (records.len() / width, self.holdings);
        let (mut stencils, mut local_runs, mut runs_on_node) = (count as u64, 0, 0);
        assert_eq!(P, self.basis.points);
        let mut pending = [const { None::<(Stencil, usize)> }; LOOKAHEAD];
        let mut summed = [false; LOOKAHEAD];
        for ahead in 0..count + LOOKAHEAD + LAG {
            let slot = ahead % LOOKAHEAD;
            summed[slot] = pending[slot].is_some();
            if let Some((stencil, corner)) = pending[slot].take() {
                // SAFETY: only corners in the pencil with all planes held are pending.
                let sensed = unsafe { self.evaluate::<S, P, V>(simd, corner, &stencil) };
                apply(&mut records[(ahead - LOOKAHEAD) * width..][..width], &sensed);
            }
            if ahead < count {
                Prefetch::line(records.as_ptr().wrapping_add((ahead + 2 * LOOKAHEAD) * width));
                let (stencil, plane, row) = self.locate(&records[ahead * width..][..width]);
                local_runs += u64::from(planes[plane] * rows[row]);
                runs_on_node += u64::from(planes[plane]) * P as u64;
                if usize::from(planes[plane]) == P {
                    let corner = plane * self.rows_per_plane + row;
                    for z in if is_crowded { P - 1 } else { 0 }..P {
                        for y in 0..P {
                            // SAFETY: indexing the holdings has checked the corner.
                            let run = unsafe { self.run_unchecked(corner, z, y, &stencil) };
                            (0..3 * P * size_of::<T>())
                                .step_by(64)
                                .for_each(|byte| Prefetch::line(run.wrapping_byte_add(byte)));
                            Prefetch::line(run.wrapping_add(3 * P - 1));
                        }
                    }
                    pending[slot] = Some((stencil, corner));
                }
            }
            if let (Some(again), Some(index)) = (again, ahead.checked_sub(LOOKAHEAD + LAG)) {
                let record = &mut records[index * width..][..width];
                let (stencil, plane, row) = self.locate(record);
                let (true, true, Some(&held_rows)) =
                    (summed[(ahead - LAG) % LOOKAHEAD], planes.get(plane) == Some(&(P as u8)), rows.get(row))
                else {
                    tally.left_over.push(first + index);
                    continue;
                };
                let corner = plane * self.rows_per_plane + row;
                // SAFETY: the holdings have this corner, with all planes held.
                again(record, &unsafe { self.evaluate::<S, P, V>(simd, corner, &stencil) });
                (stencils, local_runs, runs_on_node) =
                    (stencils + 1, local_runs + P as u64 * u64::from(held_rows), runs_on_node + (P * P) as u64);
            }
        }
        tally.runs += stencils * (P * P) as u64;
        tally.local_runs += local_runs;
        tally.runs_on_node += runs_on_node;
    }
}

/// Adds the workers' tallies to the counters, and returns the records left over, in order.
pub fn settle(tallies: Vec<Tally>, counters: &mut crate::timing::TrackingCounters) -> Vec<usize> {
    let mut left_over = Vec::new();
    for tally in tallies {
        counters.local_runs += tally.local_runs;
        counters.shared_runs += tally.runs_on_node - tally.local_runs;
        counters.remote_runs += tally.runs - tally.runs_on_node;
        left_over.extend(tally.left_over);
    }
    // Each worker's are in order, which a stable sort merges in one pass.
    left_over.sort();
    left_over
}
