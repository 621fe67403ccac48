//! The paper's way to the coefficients: cyclic tridiagonal solves along x, y and z in turn, with
//! a transpose there and back for each axis that is split among ranks.

use std::ops::Range;

use super::Pencils;
use crate::parallel::{Comm, GridShape, Messages, Partition, Team};
use crate::spectral::{Real, row_length};
use crate::timing::{Part, TransposeCounters};

/// Only cubic splines give tridiagonal systems.
const CUBIC_POINTS: usize = 4;
/// √3 − 2, the root of z² + 4z + 1 inside the unit circle.
const POLE: f64 = -0.267_949_192_431_122_7;
/// The pole to this power is below the round-off of an `f64`.
const MEMORY: usize = 30;
/// The reals across one task's systems, which then stay in cache between the two sweeps.
const TASK_WIDTH: usize = 128;

/// Solves (c₋ + 4c + c₊)/6 = u in place, cyclically over the `rows` and for each column.
///
/// The matrix factors into a forward and a backward first-order recursion. Each starts from its
/// periodic sum, which the pole's powers cut short.
fn solve_cyclic<T: Real, Row: AsMut<[T]>>(rows: &mut [Row], carry: &mut [T]) {
    let (n, pole) = (rows.len(), T::of(POLE));
    for (backward, gain) in [(false, T::one()), (true, T::of(-6.0 * POLE))] {
        carry.fill(T::zero());
        let mut position = (n - MEMORY % n) % n;
        for turn in 0..MEMORY + n {
            for (carry, value) in
                carry.iter_mut().zip(rows[if backward { n - 1 - position } else { position }].as_mut())
            {
                *carry = *value + pole * *carry;
                if turn >= MEMORY {
                    *value = gain * *carry;
                }
            }
            position = if position + 1 == n { 0 } else { position + 1 };
        }
    }
}

/// The most that a rank sends in one transpose, which bounds the buffers.
pub const SOLVER_BATCH_BYTES: usize = 8 << 20;

/// How many rows at each of its `indices` along an axis a rank transposes at a time.
fn batch_rows(indices: Partition, real_bytes: usize) -> usize {
    (SOLVER_BATCH_BYTES / (indices.longest() * row_length(indices.length, CUBIC_POINTS) * real_bytes)).max(1)
}

/// What all ranks send between nodes for one solve.
pub fn solver_traffic(n: usize, shape: GridShape, real_bytes: usize) -> TransposeCounters {
    let (planes, mut sent) = (shape.planes(n), TransposeCounters::default());
    let batch = batch_rows(planes, real_bytes);
    for rows in shape
        .rows(n)
        .ranges()
        .flat_map(|rows| rows.clone().step_by(batch).map(move |first| batch.min(rows.end - first)))
    {
        let columns = Partition::new(rows * row_length(n, CUBIC_POINTS), shape.nodes);
        for (own_planes, share) in planes.ranges().zip(columns.ranges()) {
            sent.bytes += (2 * own_planes.len() * (columns.length - share.len()) * real_bytes) as u64;
            sent.messages += if share.is_empty() { 0 } else { 2 * (shape.nodes as u64 - 1) };
        }
    }
    sent
}

pub struct Solver<T> {
    packed: Vec<T>,
    gathered: Vec<T>,
    pub sent: TransposeCounters,
}

impl<T> Default for Solver<T> {
    fn default() -> Self {
        Self { packed: Vec::new(), gathered: Vec::new(), sent: TransposeCounters::default() }
    }
}

/// An axis along which systems run: the ranks that share it, and how its work is charged.
struct Axis<'a> {
    sharers: &'a Comm,
    indices: Partition,
    solving: Part,
    transposing: Part,
}

impl<T: Real> Solver<T> {
    /// Turns the grid values in this rank's pencil into coefficients. Collective.
    pub fn solve(&mut self, team: &Team, pencils: &Pencils, own: &mut [T]) {
        let (n, length, grid) = (pencils.n, pencils.row_length, &team.grid);
        let along_x = team.clocks.part(Part::AlongX);
        team.workers.for_each(own.chunks_mut(16 * length), |rows| {
            for row in rows.chunks_exact_mut(length) {
                solve_cyclic(row[3..3 * n + 3].as_chunks_mut::<3>().0, &mut [T::zero(); 3]);
                row.copy_within(3 * n..3 * n + 3, 0);
                row.copy_within(3..9, 3 * n + 3);
            }
        });
        drop(along_x);

        let (planes, rows) = (pencils.planes.len(), pencils.rows.len());
        let y = Axis {
            sharers: &grid.row,
            indices: grid.shape.rows(n),
            solving: Part::AlongY,
            transposing: Part::RowTranspose,
        };
        let batch = batch_rows(y.indices, size_of::<T>());
        for first in (0..planes).step_by(batch) {
            let batch = batch.min(planes - first);
            let mut lines: Vec<Vec<&mut [T]>> = (0..rows).map(|_| Vec::new()).collect();
            for (index, row) in
                own[first * rows * length..][..batch * rows * length].chunks_exact_mut(length).enumerate()
            {
                lines[index % rows].push(row);
            }
            self.solve_along(team, &y, lines, (batch, length));
        }

        let z = Axis {
            sharers: &grid.column,
            indices: grid.shape.planes(n),
            solving: Part::AlongZ,
            transposing: Part::ColumnTranspose,
        };
        let batch = batch_rows(z.indices, size_of::<T>());
        for first in (0..rows).step_by(batch) {
            let batch = batch.min(rows - first);
            let lines = own
                .chunks_exact_mut(rows * length)
                .map(|plane| plane[first * length..][..batch * length].chunks_exact_mut(length).collect());
            self.solve_along(team, &z, lines.collect(), (batch, length));
        }
    }

    /// `lines` has, for each of this rank's indices along the axis, `batch` rows of `length` reals.
    fn solve_along(
        &mut self,
        team: &Team,
        axis: &Axis,
        mut lines: Vec<Vec<&mut [T]>>,
        (batch, length): (usize, usize),
    ) {
        if axis.sharers.size() == 1 {
            let _charge = team.clocks.part(axis.solving);
            for row in 0..batch {
                solve_in_parallel(team, lines.iter_mut().map(|rows| &mut *rows[row]), length);
            }
            return;
        }
        // Each sharer takes a share of the columns, along the whole axis.
        let columns = Partition::new(batch * length, axis.sharers.size());
        let width = columns.range(axis.sharers.rank()).len();
        self.packed.resize(lines.len() * columns.length, T::zero());
        self.gathered.resize(axis.indices.length * width, T::zero());

        self.repack(team, &mut lines, columns, |row, packed| packed.copy_from_slice(row));
        self.transpose(team, axis, columns, true);
        let solving = team.clocks.part(axis.solving);
        solve_in_parallel(team, self.gathered.chunks_exact_mut(width.max(1)), width);
        drop(solving);
        self.transpose(team, axis, columns, false);
        self.repack(team, &mut lines, columns, |row, packed| row.copy_from_slice(packed));
    }

    /// Pairs every piece of the rows with its place in the packed order, `[sharer][line][column]`.
    fn repack(
        &mut self,
        team: &Team,
        lines: &mut [Vec<&mut [T]>],
        columns: Partition,
        copy: impl Fn(&mut [T], &mut [T]) + Sync,
    ) {
        let _charge = team.clocks.part(Part::Packing);
        let mut places: Vec<Vec<&mut [T]>> = lines.iter().map(|_| Vec::new()).collect();
        let mut rest = &mut self.packed[..];
        for share in columns.ranges() {
            places.iter_mut().for_each(|places| places.extend(rest.split_off_mut(..share.len())));
        }
        team.workers.for_each(lines.iter_mut().zip(places), |(rows, places)| {
            let (mut rows, mut row) = (rows.iter_mut(), &mut [][..]);
            for mut place in places {
                while !place.is_empty() {
                    if row.is_empty() {
                        row = rows.next().expect("the shares cover the rows");
                    }
                    let common = ..row.len().min(place.len());
                    copy(row.split_off_mut(common).expect("in range"), place.split_off_mut(common).expect("in range"));
                }
            }
        });
    }

    fn transpose(&mut self, team: &Team, axis: &Axis, columns: Partition, gathering: bool) {
        let _charge = team.clocks.part(axis.transposing);
        let me = axis.sharers.rank();
        let size = |indices: Range<usize>, columns: Range<usize>| ..indices.len() * columns.len();
        let (mut packed, mut gathered) = (&mut self.packed[..], &mut self.gathered[..]);
        let mut messages = Messages::new(axis.sharers);
        for sharer in 0..axis.sharers.size() {
            let mine = packed.split_off_mut(size(axis.indices.range(me), columns.range(sharer))).expect("sized to fit");
            let theirs =
                gathered.split_off_mut(size(axis.indices.range(sharer), columns.range(me))).expect("sized to fit");
            let (from, into) = if gathering { (mine, theirs) } else { (theirs, mine) };
            if sharer == me {
                into.copy_from_slice(from);
                continue;
            }
            if axis.transposing == Part::ColumnTranspose {
                self.sent.bytes += size_of_val(from) as u64;
                self.sent.messages += u64::from(!from.is_empty());
            }
            messages.receive(sharer, into);
            messages.send(sharer, from);
        }
    }
}

/// Solves the systems that run across `rows` of `width` reals.
fn solve_in_parallel<'a, T: Real>(team: &Team, rows: impl Iterator<Item = &'a mut [T]>, width: usize) {
    let mut tasks: Vec<Vec<&mut [T]>> = (0..width.div_ceil(TASK_WIDTH)).map(|_| Vec::new()).collect();
    for row in rows {
        tasks.iter_mut().zip(row.chunks_mut(TASK_WIDTH)).for_each(|(task, piece)| task.push(piece));
    }
    team.workers.for_each(tasks.into_iter(), |mut rows| solve_cyclic(&mut rows, &mut [T::zero(); TASK_WIDTH]));
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Stream;

    #[test]
    fn the_solution_satisfies_the_cyclic_system() {
        let mut random = Stream::for_test(3);
        for n in [8, 10, 30, 31, 64] {
            let values: Vec<[f64; 1]> = (0..n).map(|_| [random.normal()]).collect();
            let mut c = values.clone();
            solve_cyclic(&mut c, &mut [0.0]);
            for i in 0..n {
                assert!(
                    ((c[(i + n - 1) % n][0] + 4.0 * c[i][0] + c[(i + 1) % n][0]) / 6.0 - values[i][0]).abs() < 2e-15
                );
            }
        }
    }
}
