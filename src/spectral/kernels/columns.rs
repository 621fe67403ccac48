//! The bundle pass over one chunk: forward along z, the caller's operator, inverse along z.

use std::ops::Range;

use fearless_simd::Simd;

use super::Prefetch;
use super::line_fft::{Direction, LineFft, Work};
use super::points::{Address, Points};
use super::simd::{Complex, Isa, Real};
use crate::parallel::{Buffer, Workers};
use crate::spectral::sharing::short_wave;
use crate::spectral::slab::{Piece, plane_slot};
use crate::spectral::{Bundle, Room, Traffic};

/// The fields of one bundle in Fourier space, each with a point for every k_z.
pub struct Lines<'a, T> {
    values: &'a mut [T],
    stride: usize,
    length: usize,
}

impl<T> Lines<'_, T> {
    #[inline(always)]
    pub fn field(&mut self, field: usize) -> &mut [T] {
        &mut self.values[field * self.stride..][..self.length]
    }
}

impl<T: Real> Lines<'_, T> {
    #[inline(always)]
    pub fn read<S: Simd>(&self, simd: S, field: usize, level: usize) -> Complex<T, S> {
        Complex::read(simd, &self.values[field * self.stride..], level)
    }

    #[inline(always)]
    pub fn write<S: Simd>(&mut self, field: usize, level: usize, value: Complex<T, S>) {
        value.write(&mut self.values[field * self.stride..], level);
    }
}

pub struct BundleLines<'a, T> {
    pub fields: Lines<'a, T>,
    /// An operator that takes fields in should beat this every fourth level.
    pub ahead: &'a mut Prefetch,
}

/// What a bundle pass does between its two transforms.
pub trait Operator<T, Item>: Sync {
    /// Shows the memory that [`Self::apply`] will use for an item, so that it is prefetched.
    fn touches(&self, item: &Item, show: &mut dyn FnMut(&[T]));

    fn apply(&self, bundle: &Bundle, item: &mut Item, lines: &mut BundleLines<T>);
}

pub struct ColumnKernel<T> {
    n: usize,
    point: usize,
    /// The reals in a line: a point for every k_z, then one of zeros, then a dump.
    line_length: usize,
    room: Room,
    fft: LineFft<T>,
    scratch: Vec<Scratch<T>>,
    /// The lines of each worker.
    lines: Vec<Buffer<T>>,
}

struct Scratch<T> {
    work: Work<T>,
    levels: Vec<Address<T>>,
    lines: Address<T>,
}

/// A chunk of bundles, with all their planes.
struct Chunk<'a, T> {
    n: usize,
    point: usize,
    line_length: usize,
    room: Room,
    fft: &'a LineFft<T>,
    bundles: &'a [Bundle],
    /// Where the first bundle is in each plane, for each group of fields.
    starts: Vec<Vec<Address<T>>>,
    /// The planes in each piece.
    pieces: Vec<usize>,
}

impl<T: Real> ColumnKernel<T> {
    pub fn new(n: usize, most_levels: usize, room: Room, workers: usize, isa: Isa) -> Self {
        let point = 2 * isa.lanes::<T>();
        let line_length = (most_levels + 2) * point;
        let mut lines: Vec<_> = (0..workers).map(|_| Buffer::<T>::zeroed(room.slab() * line_length)).collect();
        let scratch = |lines: &mut Buffer<T>| Scratch {
            work: Work::new(n, isa),
            levels: Vec::new(),
            lines: Address(lines.as_mut_ptr()),
        };
        Self {
            n,
            point,
            line_length,
            room,
            fft: LineFft::new(n, isa),
            scratch: lines.iter_mut().map(scratch).collect(),
            lines,
        }
    }

    /// Passes over the bundles and their items, whose planes the `pieces` hold in order. The calling thread
    /// runs `between` after each of its tasks.
    pub fn run<Item: Send>(
        &mut self,
        workers: &Workers,
        pieces: Vec<Piece<T>>,
        (bundles, items): (&[Bundle], &mut [Item]),
        traffic: Traffic,
        operator: &impl Operator<T, Item>,
        between: &mut dyn FnMut(),
    ) {
        assert!(traffic.incoming.max(traffic.outgoing) <= self.room.slab() && self.lines.len() == workers.count());
        let Self { n, point, line_length, room, ref fft, ref mut scratch, .. } = *self;
        let mut chunk = Chunk { n, point, line_length, room, fft, bundles, starts: Vec::new(), pieces: Vec::new() };
        chunk.locate(pieces);
        let whole = bundles.len() - short_wave(bundles.len(), workers.count()).0;
        let (items, last_items) = items.split_at_mut(whole);
        let workers_alone = workers.count() == 1;
        let batch = (whole / (4 * workers.count())).clamp(1, 32);
        workers.share_polling(items.chunks_mut(batch).enumerate(), scratch, between, |scratch, (number, items)| {
            for offset in 0..items.len() {
                let (index, lines) = (number * batch + offset, scratch.lines);
                scratch.work.ahead.clear();
                if offset + 1 < items.len() || (workers_alone && index + 1 < whole) {
                    chunk.queue(&mut scratch.work.ahead, index + 1, traffic);
                }
                if let Some(next) = items.get(offset + 1) {
                    operator.touches(next, &mut |data| scratch.work.ahead.push(data.as_ptr(), data.len()));
                }
                let operator_beats = if traffic.incoming > 0 { bundles[index].levels() / 4 } else { 0 };
                scratch.work.ahead.spread_over((traffic.incoming + traffic.outgoing) * fft.beats() + operator_beats);
                // SAFETY: the pieces are borrowed for this call, and no other task has this bundle or these lines.
                unsafe {
                    chunk.transform(Direction::Forward, 0..traffic.incoming, index, lines, scratch);
                    operator.apply(&bundles[index], &mut items[offset], &mut chunk.lines_of(index, lines, scratch));
                    chunk.transform(Direction::Inverse, 0..traffic.outgoing, index, lines, scratch);
                }
            }
        });
        if last_items.is_empty() {
            return;
        }

        // The last few bundles borrow a worker's lines each, and all workers share their transforms.
        let lent: Vec<Address<T>> = scratch.iter().map(|scratch| scratch.lines).take(last_items.len()).collect();
        scratch.iter_mut().for_each(|scratch| scratch.work.ahead.clear());
        let transform_all = |direction, fields: usize, scratch: &mut [Scratch<T>], between: &mut dyn FnMut()| {
            workers.share_polling(0..lent.len() * fields, scratch, between, |scratch, task| {
                let (bundle, field) = (task / fields, task % fields);
                // SAFETY: no other task has this field of this bundle, in the pieces or in the lines.
                unsafe { chunk.transform(direction, field..field + 1, whole + bundle, lent[bundle], scratch) };
            });
        };
        transform_all(Direction::Forward, traffic.incoming, scratch, between);
        workers.share_polling(last_items.iter_mut().enumerate(), scratch, between, |scratch, (bundle, item)| {
            // SAFETY: no other task has this bundle's lines.
            let mut lines = unsafe { chunk.lines_of(whole + bundle, lent[bundle], scratch) };
            operator.apply(&bundles[whole + bundle], item, &mut lines);
        });
        transform_all(Direction::Inverse, traffic.outgoing, scratch, between);
    }
}

impl<T: Real> Chunk<'_, T> {
    fn locate(&mut self, pieces: Vec<Piece<T>>) {
        let field = self.bundles.len() * self.point;
        self.starts.resize(self.room.groups(usize::MAX).count(), Vec::new());
        for Piece { data, planes } in pieces {
            assert_eq!(data.len(), self.room.slab() * planes * field);
            let start = data.as_mut_ptr();
            for (starts, group) in self.starts.iter_mut().zip(self.room.groups(usize::MAX)) {
                let place = |plane| (group.first * planes + group.fields * plane_slot(plane, planes)) * field;
                starts.extend((0..planes).map(|plane| Address(start.wrapping_add(place(plane)))));
            }
            self.pieces.push(planes);
        }
        assert_eq!(self.starts[0].len(), self.n);
    }

    /// # Safety
    /// The lines must be a worker's, and no one else may use them meanwhile.
    unsafe fn lines_of<'a>(&self, index: usize, lines: Address<T>, scratch: &'a mut Scratch<T>) -> BundleLines<'a, T> {
        // SAFETY: as the caller promises.
        let values = unsafe { std::slice::from_raw_parts_mut(lines.0, self.room.slab() * self.line_length) };
        let fields = Lines { values, stride: self.line_length, length: self.bundles[index].levels() * self.point };
        BundleLines { fields, ahead: &mut scratch.work.ahead }
    }

    /// Has the planes of a bundle prefetched.
    fn queue(&self, ahead: &mut Prefetch, index: usize, traffic: Traffic) {
        for (starts, group) in self.starts.iter().zip(self.room.groups(traffic.incoming.max(traffic.outgoing))) {
            let (length, mut plane) = (group.fields * self.point, 0);
            for &planes in self.pieces.iter().filter(|&&planes| planes > 0) {
                ahead.push_strided(
                    starts[plane].0.wrapping_add(index * length),
                    length,
                    self.bundles.len() * length,
                    planes,
                );
                plane += planes;
            }
        }
    }

    /// Transforms some `fields` of a bundle: forward from the planes to the lines, or back.
    ///
    /// # Safety
    /// The lines must be a worker's, and no one else may use these fields of them or of the bundle meanwhile.
    unsafe fn transform(
        &self,
        direction: Direction,
        fields: Range<usize>,
        index: usize,
        lines: Address<T>,
        scratch: &mut Scratch<T>,
    ) {
        let (forward, bundle) = (direction == Direction::Forward, &self.bundles[index]);
        assert!((bundle.levels() + 2) * self.point <= self.line_length);
        // Each index of the transform points at its level of the first line, or else at a spare point.
        let at = |level: usize| Address(lines.0.wrapping_add(level * self.point));
        let (middle, reach) = (bundle.reach as usize, (bundle.reach as usize).min(self.n / 2 - 1));
        scratch.levels.clear();
        scratch.levels.extend((middle..middle + reach + 1).map(at));
        scratch.levels.resize(self.n - reach, at(self.line_length / self.point - if forward { 1 } else { 2 }));
        scratch.levels.extend((middle - reach..middle).map(at));
        for (starts, group) in self.starts.iter().zip(self.room.groups(fields.end)) {
            for field in fields.start.max(group.first)..fields.end.min(group.first + group.fields) {
                let slab = Points {
                    addresses: starts,
                    offset: ((index * group.fields + field - group.first) * self.point) as isize,
                };
                let line = Points { addresses: &scratch.levels, offset: (field * self.line_length) as isize };
                let (source, sink) = if forward { (slab, line) } else { (line, slab) };
                // SAFETY: the caller owns these points, and the levels lie in the lines.
                unsafe { self.fft.run(direction, source, sink, &mut scratch.work) };
            }
        }
    }
}
