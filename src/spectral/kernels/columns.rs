//! The bundle pass over one chunk: forward along z, the caller's operator, inverse along z.

use fearless_simd::Simd;

use super::Prefetch;
use super::along_z::{AlongZ, BundleScratch};
use super::line_fft::Direction::{Forward, Inverse};
use super::line_fft::Work;
use super::points::Address;
use super::simd::{Complex, Isa, Real};
use crate::parallel::{Buffer, Workers};
use crate::spectral::sharing::short_wave;
use crate::spectral::slab::Piece;
use crate::spectral::{Bundle, Room, Traffic};

/// The fields of one bundle in Fourier space, each with a point for every k_z.
pub struct Lines<'a, T> {
    values: &'a mut [T],
    /// From one field to the next, in reals and in points.
    stride: usize,
    points: usize,
    length: usize,
    ahead: &'a mut Prefetch,
}

impl<T> Lines<'_, T> {
    /// A copy for a loop, which the compiler may then keep in registers.
    #[inline(always)]
    pub fn reborrow(&mut self) -> Lines<'_, T> {
        Lines { values: self.values, ahead: self.ahead, ..*self }
    }

    /// Fetches a little of the next bundle. An operator that takes fields in should do so at every level.
    #[inline(always)]
    pub fn beat(&mut self) {
        self.ahead.beat();
    }

    #[inline(always)]
    pub fn field(&mut self, field: usize) -> &mut [T] {
        &mut self.values[field * self.stride..][..self.length]
    }
}

impl<T: Real> Lines<'_, T> {
    #[inline(always)]
    pub fn read<S: Simd>(&self, simd: S, field: usize, level: usize) -> Complex<T, S> {
        Complex::read(simd, self.values, field * self.points + level)
    }

    #[inline(always)]
    pub fn write<S: Simd>(&mut self, field: usize, level: usize, value: Complex<T, S>) {
        value.write(self.values, field * self.points + level);
    }
}

/// What a bundle pass does between its two transforms.
pub trait Operator<T, Item>: Sync {
    /// Shows the memory that [`Self::apply`] will use for an item, so that it is prefetched and counted.
    fn touches(&self, item: &Item, show: &mut dyn FnMut(&[T]));

    fn apply(&self, bundle: &Bundle, item: &mut Item, lines: &mut Lines<T>);
}

pub struct ColumnKernel<T> {
    along_z: AlongZ<T>,
    scratch: Vec<Scratch<T>>,
    /// The lines of each worker.
    lines: Vec<Buffer<T>>,
}

struct Scratch<T> {
    work: Work<T>,
    bundle: BundleScratch<T>,
    lines: Address<T>,
}

impl<T: Real> ColumnKernel<T> {
    pub fn new(n: usize, most_levels: usize, room: Room, workers: usize, isa: Isa) -> Self {
        let along_z = AlongZ::new(n, most_levels, room, isa);
        let mut lines: Vec<_> = (0..workers).map(|_| Buffer::<T>::zeroed(room.slab() * along_z.line_length)).collect();
        let scratch = |lines: &mut Buffer<T>| Scratch {
            work: Work::default(),
            bundle: along_z.scratch(),
            lines: Address(lines.as_mut_ptr()),
        };
        Self { scratch: lines.iter_mut().map(scratch).collect(), along_z, lines }
    }

    /// Passes over the bundles and their items, whose planes the `pieces` hold in order. The calling thread
    /// runs `between` after each of its tasks.
    pub fn run<Item: Send>(
        &mut self,
        workers: &Workers,
        pieces: Vec<Piece<T>>,
        (bundles, items): (&[Bundle], &mut [Item]),
        Traffic { incoming, outgoing }: Traffic,
        operator: &impl Operator<T, Item>,
        between: &mut dyn FnMut(),
    ) {
        let (along_z, scratch) = (&self.along_z, &mut self.scratch);
        assert!(incoming.max(outgoing) <= along_z.room.slab() && self.lines.len() == workers.count());
        let chunk = along_z.locate(bundles, pieces);
        let whole = bundles.len() - short_wave(bundles.len(), workers.count()).0;
        let (items, last_items) = items.split_at_mut(whole);
        let workers_alone = workers.count() == 1;
        let batch = (whole / (4 * workers.count())).clamp(1, 32);
        workers.share_polling(items.chunks_mut(batch).enumerate(), scratch, between, |scratch, (number, items)| {
            let (Scratch { work, bundle: transit, lines }, end) = (scratch, number * batch + items.len());
            for (offset, index) in (number * batch..end).enumerate() {
                let (bundle, ahead) = (&bundles[index], &mut work.ahead);
                ahead.clear();
                if !along_z.fft.is_long() {
                    // The item that the operator takes next, if any transform comes before that.
                    if let Some(item) = items.get(offset + usize::from(incoming == 0)) {
                        operator.touches(item, &mut |data| ahead.push(data.as_ptr(), data.len()));
                    }
                    if index + 1 < if workers_alone { whole } else { end } {
                        along_z.queue(&chunk, index + 1, incoming.max(outgoing), ahead);
                    }
                    let operator_beats = if incoming > 0 { bundle.levels() } else { 0 };
                    ahead.spread_over((incoming + outgoing) * along_z.fft.beats() + operator_beats);
                }
                // SAFETY: the pieces are borrowed for this call, and no other task has this bundle or these lines.
                unsafe {
                    along_z.transform((Forward, 0..incoming), (&chunk, index), *lines, transit, work);
                    operator.apply(bundle, &mut items[offset], &mut lines_of(along_z, bundle, *lines, work));
                    along_z.transform((Inverse, 0..outgoing), (&chunk, index), *lines, transit, work);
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
            workers.share_polling(0..lent.len() * fields, scratch, between, |Scratch { work, bundle, .. }, task| {
                let (last, field) = (task / fields, task % fields);
                // SAFETY: no other task has this field of this bundle, in the pieces or in the lines.
                unsafe {
                    along_z.transform((direction, field..field + 1), (&chunk, whole + last), lent[last], bundle, work)
                };
            });
        };
        transform_all(Forward, incoming, scratch, between);
        workers.share_polling(last_items.iter_mut().enumerate(), scratch, between, |scratch, (last, item)| {
            let bundle = &bundles[whole + last];
            // SAFETY: no other task has this bundle's lines.
            operator.apply(bundle, item, &mut unsafe { lines_of(along_z, bundle, lent[last], &mut scratch.work) });
        });
        transform_all(Inverse, outgoing, scratch, between);
    }
}

/// # Safety
/// The lines must be a worker's, and no one else may use them meanwhile.
unsafe fn lines_of<'a, T>(
    along_z: &AlongZ<T>,
    bundle: &Bundle,
    lines: Address<T>,
    work: &'a mut Work<T>,
) -> Lines<'a, T> {
    let (stride, point) = (along_z.line_length, along_z.point);
    // SAFETY: as the caller promises.
    let values = unsafe { std::slice::from_raw_parts_mut(lines.0, along_z.room.slab() * stride) };
    Lines { values, stride, points: stride / point, length: bundle.levels() * point, ahead: &mut work.ahead }
}
