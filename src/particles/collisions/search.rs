//! Finds the pairs of particles whose paths in a step have overlapping bounding boxes, each pair on one rank and once.
//!
//! The pencil is cut into columns along x. Every periodic image of a box enters each column that it touches, and a
//! sweep along x finds the overlaps. A pair belongs to the column that holds the lowest corner of its overlap.
//! Boxes are in whole numbers, so that no rounding can give a pair to two columns or to none.

use std::f64::consts::TAU;
use std::ops::Range;

use crate::parallel::Workers;
use crate::particles::record::POSITION;
use crate::particles::swarm::CHUNK;
use crate::spectral::{Isa, vectorized};
use crate::spline::Pencils;

/// The units of length in a cell.
const UNITS: i32 = 1 << 10;
/// The boxes in a task of sweeping, which then stay in the cache.
const BAND_BOXES: usize = 4096;

#[derive(Clone, Copy)]
pub struct Paths<'a> {
    pub records: &'a [f64],
    pub width: usize,
    /// The place of the position at the start of the step.
    pub origin: usize,
}

impl<'a> Paths<'a> {
    pub fn len(self) -> usize {
        self.records.len() / self.width
    }

    pub fn record(self, index: usize) -> &'a [f64] {
        &self.records[index * self.width..][..self.width]
    }
}

/// One periodic image of a particle's box, in one column. Its corners count from the pencil's.
#[derive(Clone, Copy, Default)]
pub struct Image {
    low: [i32; 3],
    high: [i32; 3],
    column: u32,
    particle: u32,
}

impl Image {
    pub fn index(&self) -> usize {
        self.particle as usize
    }
}

pub struct Grid<'a> {
    pencils: &'a Pencils,
    per_length: f64,
    /// What a box reaches beyond its path.
    padding: f64,
    period: i32,
    /// The pencil's lowest corner and its size.
    corner: [i32; 3],
    size: [i32; 3],
    /// A column's side and a band's columns, as powers of two.
    side: u32,
    band: u32,
    columns_along_z: i32,
    columns: usize,
}

impl<'a> Grid<'a> {
    /// For particles like these, which count as near if their paths come within twice the `reach`.
    pub fn new(pencils: &'a Pencils, reach: f64, paths: Paths) -> Self {
        let (period, ranges) = (pencils.n as i32 * UNITS, [&(0..pencils.n), &pencils.rows, &pencils.planes]);
        let (per_length, size) = (f64::from(period) / TAU, ranges.map(|range| range.len() as i32 * UNITS));
        let moves = paths.records.chunks_exact(paths.width).step_by(1 + paths.len() / 256);
        let moves: Vec<f64> = moves.map(|record| (record[POSITION + 1] - record[paths.origin + 1]).abs()).collect();
        let typical = per_length * (2.0 * reach + moves.iter().sum::<f64>() / moves.len().max(1) as f64) + 2.0;
        let volume_each = size.iter().map(|&size| f64::from(size)).product::<f64>() / paths.len().max(1) as f64;
        // Wider columns have more boxes that overlap along x alone, and narrower ones cut more boxes.
        let side =
            (0.3 * volume_each / typical).sqrt().max(2.0 * typical).max((2.0 * volume_each / f64::from(period)).sqrt());
        let side = side.log2().round().clamp(1.0, 27.0) as u32;
        let [_, along_y, along_z] = size.map(|size| (size >> side) + 1);
        let columns = along_y as usize * along_z as usize;
        Self {
            padding: reach * per_length + 1.0,
            corner: ranges.map(|range| range.start as i32 * UNITS),
            band: (BAND_BOXES * columns / paths.len().max(1)).clamp(1, columns).next_power_of_two().ilog2(),
            columns_along_z: along_z,
            pencils,
            per_length,
            period,
            size,
            side,
            columns,
        }
    }

    /// Along one axis: the lower end of a particle's box, unwrapped, and its length.
    #[inline(always)]
    fn span(&self, paths: Paths, record: &[f64], axis: usize) -> (f64, f64) {
        let (start, end) = (record[paths.origin + axis] * self.per_length, record[POSITION + axis] * self.per_length);
        let low = (if start < end { start } else { end } - self.padding).floor();
        (low, (if start < end { end } else { start } + self.padding).floor() - low)
    }

    /// The box with its lowest corner folded into the first period, unless it is longer than two.
    #[inline(always)]
    fn folded(&self, paths: Paths, record: &[f64]) -> Option<Image> {
        /// Adding it leaves a small whole number in the low bits, faster than a saturating cast.
        const SHIFT: f64 = (1u64 << 52) as f64;
        let (period, mut image, mut fits) = (f64::from(self.period), Image::default(), true);
        for axis in 0..3 {
            let (low, length) = self.span(paths, record, axis);
            let low = low - period * ((low + 0.5) * period.recip()).floor();
            fits &= length < 2.0 * period;
            image.low[axis] = ((low + SHIFT).to_bits() as i32).wrapping_sub(self.corner[axis]);
            image.high[axis] = image.low[axis].wrapping_add((length + SHIFT).to_bits() as i32);
        }
        fits.then_some(image)
    }

    /// The periods by which an image lies below its particle.
    pub fn turns(&self, paths: Paths, record: &[f64], image: &Image) -> [i64; 3] {
        let below = |axis: usize| self.span(paths, record, axis).0 - f64::from(image.low[axis] + self.corner[axis]);
        [0, 1, 2].map(|axis| (below(axis) / f64::from(self.period) + 0.5f64.copysign(below(axis))) as i64)
    }

    pub fn other_ranks(&self, paths: Paths, record: &[f64]) -> Vec<usize> {
        let (image, n) = (self.folded(paths, record).unwrap_or_default(), self.pencils.n);
        let cell = |end: [i32; 3], axis: usize| ((end[axis] + self.corner[axis]) / UNITS) as usize;
        let cells = |axis: usize| (cell(image.low, axis)..=cell(image.high, axis)).take(n).map(move |cell| cell % n);
        let mut ranks: Vec<usize> = cells(2).flat_map(|z| cells(1).map(move |y| self.pencils.owner(z, y))).collect();
        ranks.sort_unstable();
        ranks.dedup();
        ranks.retain(|&rank| rank != self.pencils.rank);
        ranks
    }

    #[inline(always)]
    fn column_at(&self, y: i32, z: i32) -> u32 {
        ((y >> self.side) * self.columns_along_z + (z >> self.side)) as u32
    }

    /// Puts an image into the columns that it touches.
    #[inline(always)]
    fn place(&self, image: Image, bands: &mut [Vec<Image>]) {
        let columns = |axis: usize| {
            image.low[axis].max(0) >> self.side..(image.high[axis].min(self.size[axis] - 1) >> self.side) + 1
        };
        for y in columns(1) {
            for z in columns(2) {
                let column = (y * self.columns_along_z + z) as u32;
                bands[(column >> self.band) as usize].push(Image { column, ..image });
            }
        }
    }

    /// The same for all images of a box that reach into the pencil.
    fn place_images(&self, folded: Image, bands: &mut [Vec<Image>]) {
        let shifts = |axis: usize| {
            let reaches =
                move |shift: &i32| folded.low[axis] - shift < self.size[axis] && folded.high[axis] - shift >= 0;
            (0..3).map(|turn| turn * self.period).filter(reaches)
        };
        for shift in shifts(0).flat_map(|x| shifts(1).flat_map(move |y| shifts(2).map(move |z| [x, y, z]))) {
            let [low, high] = [folded.low, folded.high].map(|corner| [0, 1, 2].map(|axis| corner[axis] - shift[axis]));
            self.place(Image { low, high, ..folded }, bands);
        }
    }
}

/// What one worker has entered.
#[derive(Clone, Default)]
struct Entered {
    bands: Vec<Vec<Image>>,
    strays: Vec<usize>,
    has_failed: bool,
}

/// It keeps its memory from step to step.
#[derive(Default)]
pub struct Search {
    entered: Vec<Entered>,
    bands: usize,
}

impl Search {
    /// Enters the boxes of some particles, numbered from `first`; from zero, it starts afresh. Returns those that
    /// reach beyond the pencil, or nothing if a box is too long.
    pub fn enter(
        &mut self,
        workers: &Workers,
        isa: Isa,
        grid: &Grid,
        paths: Paths,
        first: usize,
    ) -> Option<Vec<usize>> {
        self.bands = (grid.columns >> grid.band) + 1;
        self.entered.resize(workers.count(), Entered::default());
        for entered in &mut self.entered {
            entered.bands.resize(self.bands, Vec::new());
            entered.bands.iter_mut().filter(|_| first == 0).for_each(Vec::clear);
            (entered.strays, entered.has_failed) = (Vec::new(), false);
        }
        let tasks = paths.records.chunks(CHUNK * paths.width).enumerate();
        workers.share_polling(tasks, &mut self.entered, &mut || (), |entered, (task, records)| {
            vectorized!(isa, _simd => for (index, record) in (task * CHUNK..).zip(records.chunks_exact(paths.width)) {
                let Some(image) = grid.folded(paths, record) else {
                    entered.has_failed = true;
                    continue;
                };
                let image = Image { particle: (first + index) as u32, ..image };
                if (0..3).all(|axis| image.low[axis] >= 0 && image.high[axis] < grid.size[axis]) {
                    grid.place(image, &mut entered.bands);
                } else {
                    grid.place_images(image, &mut entered.bands);
                    entered.strays.push(index);
                }
            })
        });
        let strays = self.entered.iter().flat_map(|entered| &entered.strays).copied();
        self.entered.iter().all(|entered| !entered.has_failed).then(|| strays.collect())
    }

    /// Orders a band's boxes by column and then along x: into about a bucket each by counting, and then within those.
    fn sort(&self, grid: &Grid, band: usize, sorted: &mut Vec<Image>, ends: &mut Vec<u32>) {
        let images = || self.entered.iter().map(|entered| &entered.bands[band]);
        let count: usize = images().map(Vec::len).sum();
        let pieces = ((2 * count) >> grid.band).max(1).ilog2();
        let (shift, columns) = ((grid.period.ilog2() + 1).saturating_sub(pieces), (1 << grid.band) - 1);
        let bucket =
            |image: &Image| ((image.column as usize & columns) << pieces) + (image.low[0].max(0) >> shift) as usize;
        ends.clear();
        ends.resize(1 << (grid.band + pieces), 0);
        images().flatten().for_each(|image| ends[bucket(image)] += 1);
        let crowded: Vec<Range<usize>> = {
            let (mut start, mut crowded) = (0, Vec::new());
            for count in ends.iter_mut() {
                if *count > 16 {
                    crowded.push(start as usize..(start + *count) as usize);
                }
                start += std::mem::replace(count, start);
            }
            crowded
        };
        sorted.resize(count, Image::default());
        for image in images().flatten() {
            let end = &mut ends[bucket(image)];
            sorted[*end as usize] = *image;
            *end += 1;
        }
        crowded.into_iter().for_each(|bucket| sorted[bucket].sort_unstable_by_key(|image| image.low[0]));
        for mut place in 1..count {
            while place > 0
                && (sorted[place - 1].low[0] > sorted[place].low[0])
                    & (sorted[place - 1].column == sorted[place].column)
            {
                sorted.swap(place - 1, place);
                place -= 1;
            }
        }
    }

    /// Visits the pairs that belong to this rank, and returns each worker's sum.
    pub fn for_each_pair<Sum: Clone + Send>(
        &self,
        workers: &Workers,
        grid: &Grid,
        zero: Sum,
        visit: impl Fn(&mut Sum, [&Image; 2]) + Sync,
    ) -> Vec<Sum> {
        let sums = workers.fold(0..self.bands, (zero, Vec::new(), Vec::new()), |(sum, sorted, ends), band| {
            self.sort(grid, band, sorted, ends);
            for (place, a) in sorted.iter().enumerate() {
                for b in sorted[place + 1..].iter().take_while(|b| (b.column == a.column) & (b.low[0] <= a.high[0])) {
                    let [y, z] = [a.low[1].max(b.low[1]), a.low[2].max(b.low[2])];
                    let overlap = (y <= a.high[1].min(b.high[1])) & (z <= a.high[2].min(b.high[2]));
                    if overlap && b.low[0].min(y).min(z) >= 0 && grid.column_at(y, z) == a.column {
                        visit(sum, [a, b]);
                    }
                }
            }
        });
        sums.into_iter().map(|(sum, ..)| sum).collect()
    }
}
