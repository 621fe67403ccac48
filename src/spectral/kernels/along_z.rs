//! The transforms along z of one bundle, between its planes in a chunk of the slab and its lines in Fourier space.

use std::ops::Range;

use super::Prefetch;
use super::line_fft::{Direction, LineFft, Work};
use super::points::{Address, Points};
use super::simd::{Isa, Real};
use crate::parallel::Buffer;
use crate::spectral::slab::{Piece, plane_slot};
use crate::spectral::{Bundle, Room};

pub struct AlongZ<T> {
    pub fft: LineFft<T>,
    n: usize,
    /// The reals in a point.
    pub point: usize,
    /// The reals in a line: a point for every k_z, then one of zeros, then a dump.
    pub line_length: usize,
    pub room: Room,
    /// Of each index in the transform's shuffled order.
    positions: Vec<usize>,
}

pub struct BundleScratch<T> {
    /// The lines in which the transforms work: one for each field if they are long.
    in_transit: Buffer<T>,
    levels: Vec<Address<T>>,
}

/// Where some bundles are, with all their planes.
pub struct Chunk<'a, T> {
    bundles: &'a [Bundle],
    /// Where the first bundle is in each plane, for each group of fields. Then the same in the shuffled order.
    natural: Vec<Vec<Address<T>>>,
    shuffled: Vec<Vec<Address<T>>>,
    /// The planes in each piece.
    pieces: Vec<usize>,
}

impl<T: Real> AlongZ<T> {
    pub fn new(n: usize, most_levels: usize, room: Room, isa: Isa) -> Self {
        let (fft, point) = (LineFft::new(n, isa), 2 * isa.lanes::<T>());
        Self { positions: fft.positions(), fft, n, point, line_length: (most_levels + 2) * point, room }
    }

    fn transit_length(&self) -> usize {
        self.fft.layout().place(self.n) * self.point
    }

    pub fn scratch(&self) -> BundleScratch<T> {
        let lines = if self.fft.is_long() { self.room.slab() } else { 1 };
        BundleScratch { in_transit: Buffer::zeroed(lines * self.transit_length()), levels: Vec::new() }
    }

    /// The `pieces` hold the bundles' planes in order.
    pub fn locate<'a>(&self, bundles: &'a [Bundle], pieces: Vec<Piece<'a, T>>) -> Chunk<'a, T> {
        let (field, counts) = (bundles.len() * self.point, pieces.iter().map(|piece| piece.planes).collect());
        let mut natural = vec![Vec::new(); self.room.groups(usize::MAX).count()];
        for Piece { data, planes } in pieces {
            assert_eq!(data.len(), self.room.slab() * planes * field);
            let start = data.as_mut_ptr();
            for (starts, group) in natural.iter_mut().zip(self.room.groups(usize::MAX)) {
                let place = |plane| (group.first * planes + group.fields * plane_slot(plane, planes)) * field;
                starts.extend((0..planes).map(|plane| Address(start.wrapping_add(place(plane)))));
            }
        }
        assert_eq!(natural[0].len(), self.n);
        let mut shuffled = natural.clone();
        for (shuffled, natural) in shuffled.iter_mut().zip(&natural) {
            self.positions.iter().zip(natural).for_each(|(&position, &start)| shuffled[position] = start);
        }
        Chunk { bundles, natural, shuffled, pieces: counts }
    }

    /// Queues the first `fields` of a bundle's planes.
    pub fn queue(&self, chunk: &Chunk<T>, index: usize, fields: usize, ahead: &mut Prefetch) {
        for (starts, group) in chunk.natural.iter().zip(self.room.groups(fields)) {
            let (length, mut plane) = (group.fields * self.point, 0);
            for &planes in chunk.pieces.iter().filter(|&&planes| planes > 0) {
                let first = starts[plane].0.wrapping_add(index * length);
                ahead.push_strided(first, length, chunk.bundles.len() * length, planes);
                plane += planes;
            }
        }
    }

    /// Points each index of the transform at its level of the first of the `lines`, or else at a spare point.
    fn map_levels(&self, direction: Direction, bundle: &Bundle, lines: *mut T, levels: &mut Vec<Address<T>>) {
        assert!((bundle.levels() + 2) * self.point <= self.line_length);
        let at = |level: usize| Address(lines.wrapping_add(level * self.point));
        let (middle, reach) = (bundle.reach as usize, (bundle.reach as usize).min(self.n / 2 - 1));
        let (zeros, dump) = (at(self.line_length / self.point - 2), at(self.line_length / self.point - 1));
        levels.clear();
        match direction {
            // The inverse takes −k_z for k_z.
            Direction::Inverse => {
                levels.extend((middle - reach..middle + 1).rev().map(at));
                levels.resize(self.n - reach, zeros);
                levels.extend((middle + 1..middle + reach + 1).rev().map(at));
            }
            Direction::Forward if self.fft.is_long() => {
                levels.extend((middle..middle + reach + 1).map(at));
                levels.resize(self.n - reach, dump);
                levels.extend((middle - reach..middle).map(at));
            }
            Direction::Forward => {
                levels.resize(self.n, dump);
                let positions = self.positions[self.n - reach..].iter().chain(&self.positions[..reach + 1]);
                let levels = &mut levels[..];
                positions.enumerate().for_each(|(level, &position)| levels[position] = at(middle - reach + level));
            }
        }
    }

    /// Transforms some `fields` of a chunk's bundle: forward from the planes to the lines, or back.
    ///
    /// # Safety
    /// There must be a line for every field of the slab. No one else may use these fields of them or of the bundle
    /// meanwhile.
    pub unsafe fn transform(
        &self,
        (direction, fields): (Direction, Range<usize>),
        (chunk, index): (&Chunk<T>, usize),
        lines: Address<T>,
        scratch: &mut BundleScratch<T>,
        work: &mut Work<T>,
    ) {
        self.map_levels(direction, &chunk.bundles[index], lines.0, &mut scratch.levels);
        let (fft, transit) = (&self.fft, scratch.in_transit.as_mut_ptr());
        // The planes are read in the natural order if lines are short, and always written in the shuffled one.
        let starts = if direction == Direction::Forward && !fft.is_long() { &chunk.natural } else { &chunk.shuffled };
        for (starts, group) in starts.iter().zip(self.room.groups(fields.end)) {
            let wanted = fields.start.max(group.first)..fields.end.min(group.first + group.fields);
            let sides = |field: usize| {
                let in_plane = (index * group.fields + field - group.first) * self.point;
                let line = Points { addresses: &scratch.levels, offset: field * self.line_length };
                (Points { addresses: starts, offset: in_plane }, line)
            };
            // SAFETY: the caller owns these points, the levels lie in the lines, and there are enough lines in transit.
            unsafe {
                if fft.is_long() {
                    self.transform_together(direction, wanted.map(sides), transit, work);
                    continue;
                }
                for (planes, line) in wanted.map(sides) {
                    let (source, sink) = if direction == Direction::Forward { (planes, line) } else { (line, planes) };
                    fft.split(Some(source), transit);
                    fft.finish(transit, Some(sink), work);
                }
            }
        }
    }

    /// Takes adjacent fields, each given as its shuffled planes and its line, through each tile together.
    ///
    /// # Safety
    /// All points must be this thread's alone, and `transit` must hold a line for each field.
    unsafe fn transform_together<'a>(
        &self,
        direction: Direction,
        fields: impl ExactSizeIterator<Item = (Points<'a, T>, Points<'a, T>)> + Clone,
        transit: *mut T,
        work: &mut Work<T>,
    ) {
        let (fft, count, length) = (&self.fft, fields.len(), self.transit_length());
        let Some((first_planes, _)) = fields.clone().next() else { return };
        let fields = || fields.clone().zip((0..count).map(|field| transit.wrapping_add(field * length)));
        // SAFETY: as the caller promises.
        unsafe {
            if direction == Direction::Inverse {
                fields().for_each(|((_, line), transit)| fft.split(Some(line), transit));
            }
            for (number, tile) in fft.tiles().iter().enumerate() {
                if let Some(next) = fft.tiles().get(number + 1) {
                    work.ahead.clear();
                    work.ahead.push_points(first_planes, next.positions.clone(), count * self.point);
                    work.ahead.spread_over(count * fft.tile_beats());
                }
                fields().for_each(|((planes, _), transit)| match direction {
                    Direction::Forward => fft.start_tile(tile, Some(planes), transit, work),
                    Direction::Inverse => fft.finish_tile(tile, transit, Some(planes), work),
                });
            }
            if direction == Direction::Forward {
                fields().for_each(|((_, line), transit)| fft.merge(transit, Some(line), work));
            }
        }
    }
}
