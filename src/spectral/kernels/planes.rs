//! The plane pass: inverse along y and x, work on the physical values, forward along x and y.
//!
//! Between y and x a plane lives in a *sheet*, indexed `[field][block of k_x][y]`. The y-stages
//! divide it by block and the x-stage by group of rows, so that many workers can share one plane.

use fearless_simd::{Simd, SimdBase, SimdFloat};

use super::Prefetch;
use super::line_fft::{Direction, LineFft, Work};
use super::line_plan::LineLayout;
use super::points::{Address, LinePoints, Points, Source};
use super::real_rows::{RealRows, Tiles};
use super::simd::{Complex, Isa, Real, vectorized};
use super::stored_rows::{StoredRows, row_length};
use crate::parallel::{Buffer, Partition, Scattered};
use crate::spectral::Modes;
use crate::spectral::transpose::SlabMap;

/// The quadratic terms that a pass leaves in the slab.
#[derive(Clone, Copy, PartialEq)]
pub enum Products {
    /// With T = uu − w²I: k_x T_xx + k_y T_xy, k_x T_xy + k_y T_yy, T_xz and T_yz.
    Stress,
    /// w², which the pressure needs besides, as the first field.
    VerticalSquare,
}

/// Physical values of adjacent rows of one plane.
pub struct RowGroup<'a, T> {
    pub z: usize,
    pub first_y: usize,
    pub rows: usize,
    /// In the order of [`Self::index`]. The rest are zero.
    pub values: &'a mut [T],
    lanes: usize,
    order: &'a [usize],
}

impl<T> RowGroup<'_, T> {
    #[inline]
    pub fn index(&self, component: usize, x: usize, row: usize) -> usize {
        (component * self.order.len() + self.order[x]) * self.lanes + row
    }
}

#[derive(Clone, Copy)]
pub enum PlaneJob<'a, T> {
    Multiply {
        products: Products,
        find_speed: bool,
    },
    /// Shows every group of rows to the function.
    Inspect(&'a (dyn Fn(RowGroup<T>) + Sync)),
    /// Has the function fill every group of rows, and transforms them forward.
    Provide(&'a (dyn Fn(RowGroup<T>) + Sync)),
    /// Stores the rows in the ranks' pencils, indexed `[plane][y][x][component]`.
    Store {
        pencils: &'a Scattered<'a, T>,
        rows: Partition,
    },
}

#[derive(Clone, Copy, PartialEq)]
pub enum Stage {
    InverseY,
    AlongX,
    ForwardY,
}

impl<T> PlaneJob<'_, T> {
    pub fn stages(&self) -> &'static [Stage] {
        match self {
            Self::Multiply { .. } => &[Stage::InverseY, Stage::AlongX, Stage::ForwardY],
            Self::Inspect(_) | Self::Store { .. } => &[Stage::InverseY, Stage::AlongX],
            Self::Provide(_) => &[Stage::AlongX, Stage::ForwardY],
        }
    }
}

fn blocks_on(n: usize, modes: Modes) -> usize {
    modes.blocks().min((n / 2).div_ceil(modes.lanes))
}

/// Room for whole row groups and the gaps of a [`LineLayout`]. An odd number of groups spreads the
/// columns over the cache sets.
fn column_length(n: usize, lanes: usize) -> usize {
    ((n + LineLayout::MOST_GAPS).div_ceil(lanes) | 1) * 2 * lanes * lanes
}

pub fn sheet_length(n: usize, modes: Modes) -> usize {
    5 * blocks_on(n, modes) * column_length(n, modes.lanes)
}

pub struct PlaneKernel<T> {
    n: usize,
    modes: Modes,
    blocks: usize,
    isa: Isa,
    along_y: LineFft<T>,
    along_x: RealRows<T>,
    stored_rows: StoredRows,
    column: LinePoints<T>,
}

pub struct PlaneScratch<T> {
    work: Work<T>,
    spectrum: Buffer<T>,
    physical: Buffer<T>,
    /// Three points of zeros, three to dump into, and a line.
    spare: Buffer<T>,
    bundles: [Vec<Address<T>>; 2],
    pub speeds: Speeds,
}

/// The largest speed at any point, in two norms.
#[derive(Clone, Copy, Default)]
pub struct Speeds {
    /// √(u² + v² + w²)
    pub euclidean: f64,
    /// |u| + |v| + |w|
    pub summed: f64,
}

impl Speeds {
    pub fn max(self, other: Self) -> Self {
        Self { euclidean: self.euclidean.max(other.euclidean), summed: self.summed.max(other.summed) }
    }
}

/// One plane in a pass.
pub struct Plane<'a, T> {
    pub slab: &'a Scattered<'a, T>,
    pub map: &'a SlabMap,
    /// Counted from the node's first.
    pub index: usize,
    pub sheet: *mut T,
}

impl<T: Real> PlaneKernel<T> {
    /// Pencils larger than this would only push the transform's own data out of the cache.
    const STREAMING_BYTES: usize = 16 << 20;
    /// Prefetching a smaller sheet costs more than it saves.
    const CACHED_SHEET_BYTES: usize = 1 << 20;

    pub fn new(n: usize, modes: Modes, isa: Isa) -> Self {
        let blocks = blocks_on(n, modes);
        let (along_y, along_x) = (LineFft::new(n, isa), RealRows::new(n, blocks, isa));
        let stored_rows = StoredRows::new(along_x.order(), isa);
        let column = LinePoints::new(along_y.layout().places(), modes.lanes);
        Self { n, modes, blocks, isa, along_y, along_x, stored_rows, column }
    }

    pub fn scratch(&self) -> PlaneScratch<T> {
        PlaneScratch {
            work: Work::new(self.n, self.isa),
            spectrum: self.along_x.spectrum(),
            physical: Buffer::zeroed(3 * self.n * self.modes.lanes),
            spare: Buffer::zeroed(6 * self.point() + column_length(self.n, self.modes.lanes)),
            bundles: Default::default(),
            speeds: Speeds::default(),
        }
    }

    fn point(&self) -> usize {
        2 * self.modes.lanes
    }

    /// The independent tasks of a stage on one plane.
    pub fn tasks(&self, stage: Stage) -> usize {
        if stage == Stage::AlongX { self.n.div_ceil(self.modes.lanes) } else { self.blocks }
    }

    fn sheet_column(&self, plane: &Plane<T>, field: usize, block: usize) -> *mut T {
        plane.sheet.wrapping_add((field * self.blocks + block) * column_length(self.n, self.modes.lanes))
    }

    /// # Safety
    /// The sheet must be [`sheet_length`] long. No one else may do this task meanwhile, nor a
    /// task of another stage on this plane or sheet. `finish_streaming` must follow on this thread.
    pub unsafe fn work(
        &self,
        job: PlaneJob<T>,
        stage: Stage,
        task: usize,
        plane: &Plane<T>,
        scratch: &mut PlaneScratch<T>,
    ) {
        // SAFETY: tasks of one stage touch disjoint parts of the slab, the sheet and the pencils.
        unsafe {
            match stage {
                Stage::InverseY => self.inverse_y(task, plane, scratch),
                Stage::AlongX => self.work_on_rows(job, task, plane, scratch),
                Stage::ForwardY => self.forward_y(job, task, plane, scratch),
            }
        }
    }

    /// The largest |k_y| of a block that this grid can hold.
    fn reach(&self, block: usize) -> usize {
        (self.modes.block_reach(block) as usize).min(self.n / 2 - 1)
    }

    /// Points each index of the y-transform at its bundle's `group` of fields, or else at `spare`.
    fn map_bundles(&self, plane: &Plane<T>, block: usize, group: usize, spare: *mut T, table: &mut Vec<Address<T>>) {
        table.clear();
        table.resize(self.n, Address(spare));
        let mut wavenumbers = plane.map.blocks[block].wavenumbers.iter();
        for stretch in &plane.map.blocks[block].stretches {
            let (start, reals) = plane.map.locate(plane.slab, stretch, plane.index, group);
            for (bundle, &wavenumber) in (0..stretch.length as usize).zip(&mut wavenumbers) {
                table[wavenumber as usize] = Address(start.wrapping_add(bundle * reals));
            }
        }
    }

    /// Queues `length` reals from `first` in `count` columns of the sheet, `step` columns apart,
    /// if sheets are too large to stay in cache.
    fn queue_sheet(&self, first: *mut T, length: usize, (count, step): (usize, usize), ahead: &mut Prefetch) {
        if sheet_length(self.n, self.modes) * size_of::<T>() > Self::CACHED_SHEET_BYTES {
            ahead.push_strided(first, length, step * column_length(self.n, self.modes.lanes), count);
        }
    }

    /// Queues the columns of a block's first `fields`, if there is such a block.
    fn queue_columns(&self, plane: &Plane<T>, block: usize, fields: usize, ahead: &mut Prefetch) {
        if block < self.blocks {
            let length = self.along_y.layout().place(self.n) * self.point();
            self.queue_sheet(self.sheet_column(plane, 0, block), length, (fields, self.blocks), ahead);
        }
    }

    /// Queues a block's `group` of fields in the node's plane `index`, if there are such.
    fn queue_bundles(&self, plane: &Plane<T>, index: usize, block: usize, group: usize, ahead: &mut Prefetch) {
        if block < self.blocks && index < plane.map.planes.len() {
            for stretch in &plane.map.blocks[block].stretches {
                let (start, reals) = plane.map.locate(plane.slab, stretch, index, group);
                ahead.push(start, reals * stretch.length as usize);
            }
        }
    }

    /// Queues the first three fields of the next block, which may be in the next plane.
    fn queue_next_block(&self, plane: &Plane<T>, block: usize, ahead: &mut Prefetch) {
        self.queue_bundles(plane, plane.index + (block + 1) / self.blocks, (block + 1) % self.blocks, 0, ahead);
    }

    unsafe fn inverse_y(&self, block: usize, plane: &Plane<T>, scratch: &mut PlaneScratch<T>) {
        scratch.work.ahead.clear();
        self.queue_next_block(plane, block, &mut scratch.work.ahead);
        self.queue_columns(plane, block + 1, 3, &mut scratch.work.ahead);
        scratch.work.ahead.spread_over(3 * self.along_y.beats());
        self.map_bundles(plane, block, 0, scratch.spare.as_mut_ptr(), &mut scratch.bundles[0]);
        for field in 0..3 {
            let source = Points { addresses: &scratch.bundles[0], offset: (field * self.point()) as isize };
            let sink = self.column.at(self.sheet_column(plane, field, block));
            // SAFETY: this task owns the block's bundles and columns.
            unsafe { self.along_y.run(Direction::Inverse, source, sink, &mut scratch.work) };
        }
    }

    unsafe fn forward_y(&self, job: PlaneJob<T>, block: usize, plane: &Plane<T>, scratch: &mut PlaneScratch<T>) {
        scratch.work.ahead.clear();
        self.queue_next_block(plane, block, &mut scratch.work.ahead);
        self.queue_bundles(plane, plane.index, block + 1, 1, &mut scratch.work.ahead);
        self.queue_columns(plane, block + 1, 5, &mut scratch.work.ahead);
        scratch.work.ahead.spread_over(5 * self.along_y.beats());
        let dump = scratch.spare[3 * self.point()..].as_mut_ptr();
        let shear = self.column.at(scratch.spare[6 * self.point()..].as_mut_ptr());
        for group in 0..2 {
            self.map_bundles(plane, block, group, dump, &mut scratch.bundles[group]);
        }
        let mut transform = |field: usize, sink: Points<T>| {
            let column = self.sheet_column(plane, field, block);
            let source = self.column.at(column);
            // SAFETY: this task owns the block's bundles and columns.
            unsafe { self.along_y.run_in(Direction::Forward, source, column, sink, &mut scratch.work) };
        };
        let slab = |field: usize| Points {
            addresses: &scratch.bundles[field / 3],
            offset: (field % 3 * self.point()) as isize,
        };
        match job {
            PlaneJob::Multiply { products: Products::Stress, .. } => {
                (0..2).for_each(|field| transform(field, slab(field)));
                transform(4, shear);
                // SAFETY: as above, and `shear` is a line of the scratch.
                vectorized!(self.isa, simd => unsafe { self.contract(simd, block, &scratch.bundles[0], shear) });
                (2..4).for_each(|field| transform(field, slab(field)));
            }
            PlaneJob::Multiply { products: Products::VerticalSquare, .. } => transform(0, slab(0)),
            _ => (0..3).for_each(|field| transform(field, slab(field))),
        }
    }

    /// Folds T_xy into the first two fields, which hold T_xx and T_yy.
    #[inline(always)]
    unsafe fn contract<S: Simd>(&self, simd: S, block: usize, bundles: &[Address<T>], shear: Points<T>) {
        let (lanes, reach) = (Complex::<T, S>::LANES, self.reach(block) as isize);
        let kx = T::Lanes::<S>::from_fn(simd, |lane| T::of((block * lanes + lane) as f64));
        for ky in -reach..reach + 1 {
            let index = if ky < 0 { self.n.wrapping_add_signed(ky) } else { ky as usize };
            let (ky, fields) = (SimdBase::splat(simd, T::of(ky as f64)), bundles[index].0);
            // SAFETY: a bundle's place holds three points, and `shear` holds N.
            unsafe {
                let xy = Complex::<T, S>::load(simd, shear.address(index));
                Complex::load(simd, fields).scaled(kx).plus_scaled(xy, ky).store(fields);
                let second = fields.add(2 * lanes);
                Complex::load(simd, second).scaled(ky).plus_scaled(xy, kx).store(second);
            }
        }
    }

    unsafe fn work_on_rows(&self, job: PlaneJob<T>, group: usize, plane: &Plane<T>, scratch: &mut PlaneScratch<T>) {
        let lanes = self.modes.lanes;
        let (tile, stride) = (lanes * self.point(), column_length(self.n, lanes));
        let [here, next] = [group, group + 1].map(|group| self.along_y.layout().place(group * lanes) * self.point());
        let tiles = |field: usize| Tiles { first: self.sheet_column(plane, field, 0).wrapping_add(here), stride };
        let PlaneScratch { work, spectrum, physical, speeds, .. } = scratch;
        let (fields, transforms) = if matches!(job, PlaneJob::Multiply { .. }) { (5, 8) } else { (3, 3) };
        work.ahead.clear();
        self.queue_sheet(plane.sheet.wrapping_add(next), tile, (fields * self.blocks, 1), &mut work.ahead);
        work.ahead.spread_over(transforms * self.along_x.beats());

        if matches!(job, PlaneJob::Provide(_)) {
            physical.fill(T::zero());
        } else {
            for (field, line) in physical.chunks_exact_mut(self.n * lanes).enumerate() {
                // SAFETY: this task owns the group's tiles.
                unsafe { self.along_x.inverse(tiles(field), line, spectrum, work) };
            }
        }
        let (first_y, z) = (group * lanes, plane.map.planes.start + plane.index);
        let rows = lanes.min(self.n - first_y);
        match job {
            PlaneJob::Multiply { find_speed: true, .. } => *speeds = speeds.max(self.largest_speeds(physical)),
            PlaneJob::Multiply { .. } => (),
            PlaneJob::Inspect(visit) | PlaneJob::Provide(visit) => {
                visit(RowGroup { z, first_y, rows, values: physical, lanes, order: self.along_x.order() })
            }
            PlaneJob::Store { pencils, rows: owners } => {
                let length = row_length(self.n);
                let address = |y: usize| {
                    let (seat, pencil) = (owners.owner(y), owners.range(owners.owner(y)));
                    pencils.pointer(seat, (plane.index * pencil.len() + y - pencil.start) * length, length)
                };
                let addresses: Vec<_> = (first_y..first_y + rows).map(address).collect();
                let past_the_cache = plane.map.planes.len() * self.n * length * size_of::<T>() > Self::STREAMING_BYTES;
                // SAFETY: this task owns these rows, which start on cache lines as segments do.
                unsafe { self.stored_rows.store(physical, &addresses, past_the_cache) };
            }
        }

        let [u, v, w] = [0, 1, 2].map(|component| physical.as_ptr().wrapping_add(component * self.n * lanes));
        let sources: &[(usize, Source<T>)] = match job {
            PlaneJob::Multiply { products: Products::Stress, .. } => &[
                (1, Source::SquareDifference(v, w)),
                (3, Source::Product(v, w)),
                (4, Source::Product(u, v)),
                (2, Source::Product(u, w)),
                (0, Source::SquareDifference(u, w)),
            ],
            PlaneJob::Multiply { products: Products::VerticalSquare, .. } => &[(0, Source::Product(w, w))],
            PlaneJob::Provide(_) => &[(0, Source::Plain(u)), (1, Source::Plain(v)), (2, Source::Plain(w))],
            _ => &[],
        };
        for &(field, source) in sources {
            // SAFETY: the physical lines hold N vectors each, and this task owns the group's tiles.
            unsafe { self.along_x.forward(source, tiles(field), spectrum, work) };
        }
    }

    fn largest_speeds(&self, physical: &[T]) -> Speeds {
        vectorized!(self.isa, simd => largest_speeds(simd, physical))
    }
}

#[inline(always)]
fn largest_speeds<T: Real, S: Simd>(simd: S, physical: &[T]) -> Speeds {
    let point = 2 * Complex::<T, S>::LANES;
    let (u, rest) = physical.split_at(physical.len() / 3);
    let (v, w) = rest.split_at(u.len());
    let [mut largest, mut square] = [Complex::<T, S>::zero(simd); 2];
    for ((u, v), w) in u.chunks_exact(point).zip(v.chunks_exact(point)).zip(w.chunks_exact(point)) {
        let [u, v, w] = [Complex::<T, S>::read(simd, u, 0), Complex::read(simd, v, 0), Complex::read(simd, w, 0)];
        largest.re = largest.re.max(u.re.abs() + v.re.abs() + w.re.abs());
        largest.im = largest.im.max(u.im.abs() + v.im.abs() + w.im.abs());
        square.re = square.re.max(u.re.mul_add(u.re, v.re.mul_add(v.re, w.re * w.re)));
        square.im = square.im.max(u.im.mul_add(u.im, v.im.mul_add(v.im, w.im * w.im)));
    }
    let [summed, square] = [largest, square].map(|halves| halves.re.max(halves.im).reduce_max().widen());
    Speeds { euclidean: square.sqrt(), summed }
}
