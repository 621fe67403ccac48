//! The transforms along y of one block of k_x, between its bundles in the slab and its columns in the sheet.

use std::ops::Range;

use super::Prefetch;
use super::derivatives::{add_derivatives, differentiate};
use super::line_fft::{LineFft, Work};
use super::planes::{Plane, Task};
use super::points::{Address, Points};
use super::sheet::{Cached, SheetShape};
use super::simd::{Isa, Real, vectorized};
use crate::parallel::Buffer;
use crate::spectral::products::Group;
use crate::spectral::{Field, Room, Term};

/// The side of the transform that is in the [shuffled order](super::line_fft).
#[derive(Clone, Copy, PartialEq)]
pub enum Shuffled {
    /// The rows of the sheet, for work that takes them in any order.
    Rows,
    /// The bundles of the slab, which are then visited tile by tile.
    Bundles,
}

/// An order of the k_y in the transform.
struct Order<T> {
    /// Of each index. The inverse takes −k_y for k_y.
    forward_positions: Vec<usize>,
    inverse_positions: Vec<usize>,
    /// For each position, its k_y and its place in a column, in reals.
    wavenumbers: Vec<(T, usize)>,
}

impl<T: Real> Order<T> {
    fn new(indices: Vec<usize>, place: impl Fn(usize) -> usize) -> Self {
        let n = indices.len();
        let (mut forward_positions, mut inverse_positions, mut wavenumbers) = (vec![0; n], vec![0; n], Vec::new());
        for (position, index) in indices.into_iter().enumerate() {
            (forward_positions[index], inverse_positions[(n - index) % n]) = (position, position);
            let ky = if 2 * index < n { index as f64 } else { index as f64 - n as f64 };
            wavenumbers.push((T::of(ky), place(position)));
        }
        Self { forward_positions, inverse_positions, wavenumbers }
    }
}

pub struct AlongY<T> {
    pub fft: LineFft<T>,
    n: usize,
    isa: Isa,
    /// The reals in a point.
    point: usize,
    room: Room,
    shape: SheetShape,
    cached: Cached,
    natural: Order<T>,
    shuffled: Order<T>,
}

pub struct BlockScratch<T> {
    /// A point of zeros for each field of the slab, and as many to dump into.
    spare: Buffer<T>,
    /// For each group of the slab, where its fields are at each position.
    bundles: Vec<Vec<Address<T>>>,
    /// Where each field of the slab is: its group, and the reals before it there.
    homes: Vec<(usize, usize)>,
    /// The columns that are transformed in place, since derivatives are made of them.
    kept: Vec<usize>,
}

impl<T> BlockScratch<T> {
    fn slab(&self, field: usize) -> Points<'_, T> {
        let (group, offset) = self.homes[field];
        Points { addresses: &self.bundles[group], offset }
    }
}

impl<T: Real> AlongY<T> {
    pub fn new(n: usize, room: Room, shape: SheetShape, isa: Isa, cached: Cached) -> Self {
        let (fft, point) = (LineFft::new(n, isa), 2 * isa.lanes::<T>());
        let order = |indices| Order::new(indices, |position| fft.layout().place(position) * point);
        let (natural, shuffled) = (order(Vec::from_iter(0..n)), order(fft.shuffle()));
        Self { fft, n, isa, point, room, shape, cached, natural, shuffled }
    }

    pub fn scratch(&self) -> BlockScratch<T> {
        let homes = |(number, group): (usize, Group)| (0..group.fields).map(move |field| (number, field * self.point));
        BlockScratch {
            spare: Buffer::zeroed(2 * self.room.slab() * self.point),
            bundles: self.room.groups(usize::MAX).map(|_| Vec::new()).collect(),
            homes: self.room.groups(usize::MAX).enumerate().flat_map(homes).collect(),
            kept: Vec::new(),
        }
    }

    fn order(&self, shuffled: Shuffled) -> &Order<T> {
        if shuffled == Shuffled::Bundles { &self.shuffled } else { &self.natural }
    }

    fn column(&self, plane: &Plane<T>, field: usize, block: usize) -> *mut T {
        plane.sheet[block].0.wrapping_add(field * self.shape.column_length)
    }

    /// Points each position at its bundle's first `fields`, or else at `spare`.
    fn map_bundles(
        &self,
        plane: &Plane<T>,
        block: usize,
        fields: usize,
        (positions, spare): (&[usize], *mut T),
        tables: &mut [Vec<Address<T>>],
    ) {
        for (group, table) in self.room.groups(fields).zip(tables) {
            table.clear();
            table.resize(self.n, Address(spare));
            let table = &mut table[..];
            plane.map.for_each_bundle(plane.slab, plane.index, block, group, |index, fields| {
                table[positions[index]] = Address(fields)
            });
        }
    }

    /// Queues the first `fields` of the slab and the first `columns` for the worker's next block, unless lines are
    /// long. A lone worker's may be in the next plane.
    fn queue_block(&self, plane: &Plane<T>, task: Task, fields: usize, columns: usize, ahead: &mut Prefetch) {
        if self.fft.is_long() {
            return;
        }
        let (next, blocks) = (task.number + task.stride, self.shape.blocks);
        if let Some(block) = plane.sheet.get(next) {
            let length = self.fft.layout().place(self.n) * self.point;
            ahead.push_strided(block.0, length, self.shape.column_length, columns);
        }
        let index = plane.index + next / blocks;
        if next < blocks || (task.stride == 1 && index < plane.map.planes.len()) {
            for group in self.room.groups(fields) {
                plane.map.for_each_stretch(plane.slab, index, next % blocks, group, |start, bundles| {
                    ahead.push(start, bundles * group.fields * self.point)
                });
            }
        }
    }

    /// Queues the first `fields` of the slab for the tile after this one, if lines are long.
    fn queue_tile(&self, number: usize, fields: usize, lines: usize, scratch: &BlockScratch<T>, ahead: &mut Prefetch) {
        if let Some(next) = self.fft.tiles().get(number + 1).filter(|_| self.fft.is_long()) {
            ahead.clear();
            for Group { first, fields: held } in self.room.groups(fields) {
                ahead.push_points(scratch.slab(first), next.positions.clone(), held.min(fields - first) * self.point);
            }
            ahead.spread_over(lines * self.fft.tile_beats());
        }
    }

    /// Fills the first `columns` with the factors of the `fields`.
    ///
    /// # Safety
    /// No one else may use the block's bundles or columns meanwhile.
    pub unsafe fn inverse(
        &self,
        (fields, columns, shuffled): (&[Field], usize, Shuffled),
        task: Task,
        plane: &Plane<T>,
        scratch: &mut BlockScratch<T>,
        work: &mut Work<T>,
    ) {
        let (fft, block, order, zeros) = (&self.fft, task.number, self.order(shuffled), scratch.spare.as_mut_ptr());
        // These columns are only written, which waits for memory less than reading does.
        let prefetched = if self.cached == Cached::No { columns } else { 0 };
        self.queue_block(plane, task, fields.len(), prefetched, &mut work.ahead);
        work.ahead.spread_over(columns * fft.beats());
        self.map_bundles(plane, block, fields.len(), (&order.inverse_positions, zeros), &mut scratch.bundles);

        let line = |column: usize| self.column(plane, column, block);
        // Gives every factor at some positions to a `transform`: in the slab, or else in its column already.
        let take_factors = |positions: Range<usize>, transform: &mut dyn FnMut(Option<Points<T>>, *mut T)| {
            let factors = |(number, field): (usize, &Field)| field.factors().iter().map(move |&axis| (number, axis));
            for (column, (field, axis)) in fields.iter().enumerate().flat_map(factors).enumerate() {
                let source = scratch.slab(field);
                let Some(axis) = axis else {
                    transform(Some(source), line(column));
                    continue;
                };
                let source = Points { addresses: &source.addresses[positions.clone()], ..source };
                let (wavenumbers, line) = (&order.wavenumbers[positions.clone()], line(column));
                // SAFETY: the caller owns the columns and the bundles.
                vectorized!(self.isa, simd => unsafe { differentiate(simd, (block, wavenumbers), source, (axis, line)) });
                transform(None, line);
            }
        };
        // SAFETY: as the caller promises.
        unsafe {
            if shuffled == Shuffled::Rows {
                return take_factors(0..self.n, &mut |source, line| {
                    fft.split(source, line);
                    fft.finish(line, None, work);
                });
            }
            for (number, tile) in fft.tiles().iter().enumerate() {
                self.queue_tile(number, fields.len(), columns, scratch, &mut work.ahead);
                take_factors(tile.positions.clone(), &mut |source, line| fft.start_tile(tile, source, line, work));
            }
            (0..columns).for_each(|column| fft.merge(line(column), None, work));
        }
    }

    /// Makes the `terms` of the first `columns`, and leaves them in the slab.
    ///
    /// # Safety
    /// As for [`Self::inverse`].
    pub unsafe fn forward(
        &self,
        (columns, terms, shuffled): (usize, &[Term], Shuffled),
        task: Task,
        plane: &Plane<T>,
        scratch: &mut BlockScratch<T>,
        work: &mut Work<T>,
    ) {
        let (fft, block, order) = (&self.fft, task.number, self.order(shuffled));
        let dump = scratch.spare[self.room.slab() * self.point..].as_mut_ptr();
        let prefetched = if self.cached == Cached::Wholly { 0 } else { columns };
        self.queue_block(plane, task, terms.len(), prefetched, &mut work.ahead);
        work.ahead.spread_over(columns * fft.beats());
        self.map_bundles(plane, block, terms.len(), (&order.forward_positions, dump), &mut scratch.bundles);
        scratch.kept.clear();
        scratch.kept.extend((0..columns).filter(|&column| !terms.contains(&Term::Plain(column))));

        let line = |column: usize| self.column(plane, column, block);
        // Makes every term at some positions, given a way to `transform` a column there, in place or into a sink.
        let make_terms = |positions: Range<usize>, transform: &mut dyn FnMut(*mut T, Option<Points<T>>)| {
            scratch.kept.iter().for_each(|&column| transform(line(column), None));
            for (field, term) in terms.iter().enumerate() {
                let sink = scratch.slab(field);
                let parts = match *term {
                    Term::Plain(column) => {
                        transform(line(column), Some(sink));
                        continue;
                    }
                    Term::Derivatives(parts) => parts.map(|(axis, column)| (axis, line(column))),
                };
                let sink = Points { addresses: &sink.addresses[positions.clone()], ..sink };
                let wavenumbers = &order.wavenumbers[positions.clone()];
                // SAFETY: the caller owns the columns and the bundles.
                vectorized!(self.isa, simd => unsafe { add_derivatives(simd, (block, wavenumbers), parts, sink, dump) })
            }
        };
        // SAFETY: as the caller promises.
        unsafe {
            if shuffled == Shuffled::Rows {
                return make_terms(0..self.n, &mut |line, sink| {
                    fft.start(None, line, work);
                    fft.merge(line, sink, work);
                });
            }
            (0..columns).for_each(|column| fft.split(None, line(column)));
            for (number, tile) in fft.tiles().iter().enumerate() {
                self.queue_tile(number, terms.len(), columns, scratch, &mut work.ahead);
                make_terms(tile.positions.clone(), &mut |line, sink| fft.finish_tile(tile, line, sink, work));
            }
        }
    }
}
