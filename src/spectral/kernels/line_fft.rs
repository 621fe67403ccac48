//! A complex FFT of one line per lane, Σ x e^(−ikx), from anywhere in memory to anywhere. A source that
//! lists index −k in the place of k makes it the inverse.
//!
//! One side of the transform is in the natural order, and the other *shuffled*: with the digits of its indices
//! reversed. It runs either way, in place:
//!
//! ```text
//! natural   ── split, then finish_tile for each tile ──►   shuffled     (decimation in frequency)
//!           ◄── start_tile for each tile, then merge ──                 (decimation in time)
//! ```
//!
//! The first pass reads the source and the last writes the sink, so gathering, pruning and the shuffle cost no pass of
//! their own. A *tile* is a few adjacent positions of the shuffled side. A caller can take several fields through
//! one tile before the next, and so visits each page of a scattered source or sink once. Lengths without
//! a plan of small radices go through rustfft, a lane at a time.

use std::ops::Range;
use std::sync::Arc;

use rustfft::num_complex::Complex as Scalar;

use super::Prefetch;
use super::line_plan::{LineLayout, LinePlan};
use super::passes::{MERGING, SPLITTING, even_pass, pass_in_place, plain_pass};
use super::points::{Contiguous, Points};
use super::simd::{Isa, Real};

#[derive(Clone, Copy, PartialEq)]
pub enum Direction {
    Forward,
    Inverse,
}

enum Algorithm<T> {
    Radices(LinePlan<T>),
    Library(Arc<dyn rustfft::Fft<T>>),
}

pub struct LineFft<T> {
    length: usize,
    isa: Isa,
    /// The reals in a point.
    point: usize,
    algorithm: Algorithm<T>,
    tiles: Vec<Tile>,
}

pub struct Tile {
    pub positions: Range<usize>,
    /// Of its first point in the line, in reals.
    pub start: usize,
    /// Its butterflies without twiddles, and the points from one to the next in the line.
    butterflies: usize,
    stride: usize,
    /// How many of the middle passes have a block that starts here, and one that ends here.
    opens: usize,
    closes: usize,
}

/// A worker's scratch for any of its transforms. Every butterfly writes to it, so it shares no cache
/// line with another worker's.
#[repr(align(128))]
pub struct Work<T> {
    library: Vec<Scalar<T>>,
    pub ahead: Prefetch,
}

impl<T> Default for Work<T> {
    fn default() -> Self {
        Self { library: Vec::new(), ahead: Prefetch::default() }
    }
}

impl<T: Real> LineFft<T> {
    /// The points of a longer line may lie on more pages than the processor keeps addresses for, and a task's
    /// lines no longer fit in its own cache.
    const LONG: usize = 1024;

    pub fn new(length: usize, isa: Isa) -> Self {
        let point = 2 * isa.lanes::<T>();
        let Some(plan) = LinePlan::new(length, isa.lanes::<T>()) else {
            let whole = Tile { positions: 0..length, start: 0, butterflies: 0, stride: 0, opens: 0, closes: 0 };
            let algorithm = Algorithm::Library(rustfft::FftPlanner::new().plan_fft_forward(length));
            return Self { length, isa, point, algorithm, tiles: vec![whole] };
        };
        let size = plan.middle.last().map_or(length, |pass| pass.block());
        let borders = |position: usize| plan.middle.iter().filter(|pass| position.is_multiple_of(pass.block())).count();
        let tile = |first: usize| Tile {
            positions: first..first + size,
            start: plan.layout.place(first) * point,
            butterflies: size / plan.last_radix,
            stride: plan.layout.place(plan.last_radix),
            opens: borders(first),
            closes: borders(first + size),
        };
        let tiles = (0..length).step_by(size).map(tile).collect();
        Self { length, isa, point, algorithm: Algorithm::Radices(plan), tiles }
    }

    /// That of the line in which it transforms.
    pub fn layout(&self) -> LineLayout {
        match &self.algorithm {
            Algorithm::Radices(plan) => plan.layout,
            Algorithm::Library(_) => LineLayout::unbroken(self.length),
        }
    }

    /// The index at each position of the shuffled side.
    pub fn shuffle(&self) -> Vec<usize> {
        match &self.algorithm {
            Algorithm::Radices(plan) => plan.shuffle.clone(),
            Algorithm::Library(_) => (0..self.length).collect(),
        }
    }

    /// The position of each index.
    pub fn positions(&self) -> Vec<usize> {
        let mut positions = vec![0; self.length];
        self.shuffle().into_iter().enumerate().for_each(|(position, index)| positions[index] = position);
        positions
    }

    pub fn tiles(&self) -> &[Tile] {
        &self.tiles
    }

    /// Whether it pays to visit scattered points tile by tile. Otherwise their natural order is faster, which the
    /// processor's own prefetcher follows.
    pub fn is_long(&self) -> bool {
        self.length >= Self::LONG && self.tiles.len() > 1
    }

    /// How often [`Self::finish_tile`] or [`Self::start_tile`] beats its [`Prefetch`], at least.
    pub fn tile_beats(&self) -> usize {
        let Algorithm::Radices(plan) = &self.algorithm else { return 0 };
        plan.middle.last().map_or(0, |pass| pass.span) + self.tiles[0].butterflies
    }

    /// The same for all tiles together.
    pub fn beats(&self) -> usize {
        let Algorithm::Radices(plan) = &self.algorithm else { return 0 };
        plan.middle.iter().map(|pass| self.length / pass.radix).sum::<usize>() + self.length / plan.last_radix
    }

    /// The first pass from the natural side, which cuts the line into parts. Without a source it is in place.
    ///
    /// # Safety
    /// Here and below, the line must be writable in the transform's [layout](Self::layout), every point of a source
    /// readable and every point of a sink writable, by this thread alone. They must lie apart from the line.
    pub unsafe fn split(&self, source: Option<Points<T>>, line: *mut T) {
        // This pass waits for its own loads, which prefetches would hold up.
        let (isa, none) = (self.isa, &mut Prefetch::default());
        // SAFETY: as the caller promises.
        unsafe {
            match (&self.algorithm, source) {
                (Algorithm::Radices(LinePlan { first, .. }), Some(source)) => {
                    let input = (source.listed(0..self.length), first.span);
                    even_pass::<T, SPLITTING>(isa, first, input, (Contiguous(line), first.pitch), none)
                }
                (Algorithm::Radices(plan), None) => pass_in_place::<T, SPLITTING>(isa, &plan.first, line, none),
                (Algorithm::Library(_), Some(source)) => self.copy_in(source, line),
                (Algorithm::Library(_), None) => (),
            }
        }
    }

    /// The remaining passes for one tile, which must be the next in turn. Without a sink it stays in the line.
    ///
    /// # Safety
    /// As for [`Self::split`].
    pub unsafe fn finish_tile(&self, tile: &Tile, line: *mut T, sink: Option<Points<T>>, work: &mut Work<T>) {
        // SAFETY: the plan stays within the layout, and the caller vouches for the rest.
        unsafe {
            let LinePlan { middle, last_radix, .. } = match &self.algorithm {
                Algorithm::Radices(plan) => plan,
                Algorithm::Library(fft) => return self.run_library(fft.as_ref(), line, sink, work),
            };
            let (isa, ahead, here) = (self.isa, &mut work.ahead, (Contiguous(line.add(tile.start)), tile.stride));
            for pass in &middle[middle.len() - tile.opens..] {
                pass_in_place::<T, SPLITTING>(isa, pass, line.add(tile.start), ahead);
            }
            match sink.map(|sink| (sink.listed(tile.positions.clone()), *last_radix)) {
                Some(sink) => plain_pass(isa, *last_radix, tile.butterflies, here, sink, ahead),
                None => plain_pass(isa, *last_radix, tile.butterflies, here, here, ahead),
            }
        }
    }

    /// Takes in the next tile of the shuffled side, and does the middle passes that this completes a block of. Without
    /// a source it is in the line already.
    ///
    /// # Safety
    /// As for [`Self::split`].
    pub unsafe fn start_tile(&self, tile: &Tile, source: Option<Points<T>>, line: *mut T, work: &mut Work<T>) {
        // SAFETY: the plan stays within the layout, and the caller vouches for the rest.
        unsafe {
            let Algorithm::Radices(LinePlan { middle, last_radix, .. }) = &self.algorithm else {
                return source.into_iter().for_each(|source| self.copy_in(source, line));
            };
            let (isa, ahead, here) = (self.isa, &mut work.ahead, (Contiguous(line.add(tile.start)), tile.stride));
            match source.map(|source| (source.listed(tile.positions.clone()), *last_radix)) {
                Some(source) => plain_pass(isa, *last_radix, tile.butterflies, source, here, ahead),
                None => plain_pass(isa, *last_radix, tile.butterflies, here, here, ahead),
            }
            for pass in middle.iter().rev().take(tile.closes) {
                let block = line.add(tile.start).sub((pass.block() - tile.positions.len()) * self.point);
                pass_in_place::<T, MERGING>(isa, pass, block, ahead);
            }
        }
    }

    /// The last pass to the natural side, after all tiles. Without a sink it is in place.
    ///
    /// # Safety
    /// As for [`Self::split`].
    pub unsafe fn merge(&self, line: *mut T, sink: Option<Points<T>>, work: &mut Work<T>) {
        let (isa, none) = (self.isa, &mut Prefetch::default());
        // SAFETY: as the caller promises.
        unsafe {
            match (&self.algorithm, sink) {
                (Algorithm::Radices(LinePlan { first, .. }), Some(sink)) => {
                    let output = (sink.listed(0..self.length), first.span);
                    even_pass::<T, MERGING>(isa, first, (Contiguous(line), first.pitch), output, none)
                }
                (Algorithm::Radices(plan), None) => pass_in_place::<T, MERGING>(isa, &plan.first, line, none),
                (Algorithm::Library(fft), _) => self.run_library(fft.as_ref(), line, sink, work),
            }
        }
    }

    /// Finishes every tile.
    ///
    /// # Safety
    /// As for [`Self::split`].
    pub unsafe fn finish(&self, line: *mut T, sink: Option<Points<T>>, work: &mut Work<T>) {
        // SAFETY: as the caller promises.
        self.tiles.iter().for_each(|tile| unsafe { self.finish_tile(tile, line, sink, work) });
    }

    /// Starts every tile.
    ///
    /// # Safety
    /// As for [`Self::split`].
    pub unsafe fn start(&self, source: Option<Points<T>>, line: *mut T, work: &mut Work<T>) {
        // SAFETY: as the caller promises.
        self.tiles.iter().for_each(|tile| unsafe { self.start_tile(tile, source, line, work) });
    }

    unsafe fn copy_in(&self, source: Points<T>, line: *mut T) {
        for (index, address) in source.addresses[..self.length].iter().enumerate() {
            // SAFETY: the caller vouches for the source and the line.
            unsafe { line.add(index * self.point).copy_from_nonoverlapping(address.0.add(source.offset), self.point) };
        }
    }

    unsafe fn run_library(&self, fft: &dyn rustfft::Fft<T>, line: *mut T, sink: Option<Points<T>>, work: &mut Work<T>) {
        let (lanes, length) = (self.point / 2, self.length);
        let needed = lanes * length + fft.get_inplace_scratch_len();
        work.library.resize(needed.max(work.library.len()), Scalar::new(T::zero(), T::zero()));
        let (lines, scratch) = work.library.split_at_mut(lanes * length);
        // SAFETY: the caller vouches for the line, which is read to its end before anything is written.
        let points = unsafe { std::slice::from_raw_parts(line, 2 * lanes * length) };
        for (lane, line) in lines.chunks_exact_mut(length).enumerate() {
            for (value, point) in line.iter_mut().zip(points.chunks_exact(2 * lanes)) {
                *value = Scalar::new(point[lane], point[lanes + lane]);
            }
            // One call a line: rustfft may treat the lines of a batch differently.
            fft.process_with_scratch(line, scratch);
        }
        for index in 0..length {
            // SAFETY: the caller vouches for the sink.
            unsafe {
                let point = sink.map_or(line.add(index * self.point), |sink| sink.addresses[index].0.add(sink.offset));
                for (lane, value) in lines[index..].iter().step_by(length).enumerate() {
                    (*point.add(lane), *point.add(lanes + lane)) = (value.re, value.im);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::points::Address;
    use super::*;
    use crate::random::Stream;

    /// With `in_place`, the result is left in the line.
    fn worst_error<T: Real>(length: usize, isa: Isa, from_shuffled: bool, in_place: bool) -> f64 {
        let (lanes, fft, work) = (isa.lanes::<T>(), LineFft::<T>::new(length, isa), &mut Work::default());
        let mut random = Stream::for_test(length as u64);
        let mut input: Vec<T> = (0..2 * lanes * length).map(|_| T::of(random.normal())).collect();
        let (mut output, mut line) = (input.clone(), vec![T::zero(); 2 * lanes * fft.layout().place(length)]);
        let (natural, shuffled) = (Vec::from_iter(0..length), fft.shuffle());
        let (from, to) = if from_shuffled { (shuffled, natural) } else { (natural, shuffled) };
        let table = |data: &mut [T], order: &[usize]| {
            let start = data.as_mut_ptr();
            Vec::from_iter(order.iter().map(|index| Address(start.wrapping_add(2 * lanes * index))))
        };
        let tables = [table(&mut input, &from), table(&mut output, &to)];
        let [source, sink] = tables.each_ref().map(|addresses| Points { addresses, offset: 0 });
        let (sink, start) = ((!in_place).then_some(sink), line.as_mut_ptr());
        // SAFETY: the points are those of `input` and `output`, and the line has the layout's length.
        unsafe {
            if from_shuffled {
                fft.start(Some(source), start, work);
                fft.merge(start, sink, work);
            } else {
                fft.split(Some(source), start);
                fft.finish(start, sink, work);
            }
        }
        for (position, index) in to.into_iter().enumerate().filter(|_| in_place) {
            let point = &line[2 * lanes * fft.layout().place(position)..][..2 * lanes];
            output[2 * lanes * index..][..2 * lanes].copy_from_slice(point);
        }

        let lane_of = |data: &[T], lane: usize| -> Vec<Scalar<f64>> {
            data.chunks(2 * lanes).map(|point| Scalar::new(point[lane].widen(), point[lanes + lane].widen())).collect()
        };
        let oracle = rustfft::FftPlanner::new().plan_fft_forward(length);
        let lane_error = |lane| {
            let mut expected = lane_of(&input, lane);
            oracle.process(&mut expected);
            expected.iter().zip(lane_of(&output, lane)).map(|(a, b)| (a - b).norm()).fold(0.0, f64::max)
        };
        (0..lanes).map(lane_error).fold(0.0, f64::max) / (length as f64).sqrt()
    }

    #[test]
    fn every_length_matches_rustfft_both_ways_on_every_instruction_set() {
        for length in (1..=130).chain([144, 160, 192, 256, 320, 384, 400, 512, 576, 768, 1024, 1500, 3072, 8192]) {
            for isa in Isa::available() {
                for (from_shuffled, in_place) in [(false, false), (false, true), (true, false), (true, true)] {
                    let errors = (
                        worst_error::<f64>(length, isa, from_shuffled, in_place),
                        worst_error::<f32>(length, isa, from_shuffled, in_place),
                    );
                    assert!(errors.0 < 5e-15 && errors.1 < 3e-6, "{length} on {}: {errors:?}", isa.name());
                }
            }
        }
    }
}
