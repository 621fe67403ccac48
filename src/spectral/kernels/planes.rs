//! The plane pass: inverse along y and x, work on the physical values, forward along x and y.

use fearless_simd::{Simd, SimdBase, SimdFloat};

use super::Prefetch;
use super::line_fft::{Direction, LineFft, Work};
use super::points::{Address, LinePoints, Points, Source};
use super::real_rows::{RealRows, Tiles};
use super::sheet::SheetShape;
use super::simd::{Complex, Isa, Real, vectorized};
use super::stored_rows::{STORED_FIELDS, StoredRows, row_length};
use crate::parallel::{Buffer, Partition, Scattered};
use crate::spectral::products::Group;
use crate::spectral::slab::SlabMap;
use crate::spectral::{Horizontal, Modes, Products, Quadratic, Room, Term};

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
    /// One field as `[x][row]`, with zeros for the rows that the group lacks.
    pub fn along_x(&self, field: usize) -> impl Iterator<Item = &[T]> {
        (0..self.order.len()).map(move |x| &self.values[self.index(field, x, 0)..][..self.lanes])
    }

    #[inline]
    pub fn index(&self, component: usize, x: usize, row: usize) -> usize {
        (component * self.order.len() + self.order[x]) * self.lanes + row
    }
}

pub type Visitor<'a, T> = &'a (dyn Fn(RowGroup<T>) + Sync);

#[derive(Clone, Copy)]
pub enum PlaneJob<'a, T> {
    Multiply {
        products: &'a Products,
        /// Of the vector that the first three fields make.
        find_speed: bool,
    },
    /// Shows every group of rows of so many fields to the function.
    Inspect(usize, Visitor<'a, T>),
    /// Has the function fill every group of rows of so many fields, and transforms them forward.
    Provide(usize, Visitor<'a, T>),
    /// Stores the rows in the ranks' pencils, indexed `[plane][y][x][component]`.
    Store { pencils: &'a Scattered<'a, T>, rows: Partition, reach: usize },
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
            Self::Inspect(..) | Self::Store { .. } => &[Stage::InverseY, Stage::AlongX],
            Self::Provide(..) => &[Stage::AlongX, Stage::ForwardY],
        }
    }

    /// The fields that it takes from the slab, that it transforms forward, and that it leaves in the slab.
    pub fn counts(&self) -> [usize; 3] {
        match *self {
            Self::Multiply { products, .. } => [products.fields, products.quadratics.len(), products.terms.len()],
            Self::Inspect(fields, _) => [fields, 0, 0],
            Self::Provide(fields, _) => [0, fields, fields],
            Self::Store { .. } => [STORED_FIELDS, 0, 0],
        }
    }

    /// The fields that pass through the sheet, in both directions together.
    pub fn sheet_fields(&self) -> usize {
        self.counts()[0] + self.counts()[1]
    }
}

/// A block of k_x, or a group of rows.
#[derive(Clone, Copy)]
pub struct Task {
    pub number: usize,
    /// How much further the worker's next one is.
    pub stride: usize,
}

pub struct PlaneKernel<T> {
    n: usize,
    modes: Modes,
    room: Room,
    pub shape: SheetShape,
    prefetches_sheets: bool,
    isa: Isa,
    along_y: LineFft<T>,
    along_x: RealRows<T>,
    stored_rows: StoredRows,
    /// A column of the sheet in the order of y, and as a transform in place leaves it.
    column: LinePoints<T>,
    resting_column: LinePoints<T>,
}

pub struct PlaneScratch<T> {
    work: Work<T>,
    spectrum: Buffer<T>,
    physical: Buffer<T>,
    /// A point of zeros for each field of the slab, and as many to dump into.
    spare: Buffer<T>,
    /// Where each k_y is in one group of the slab.
    bundles: Vec<Address<T>>,
    /// The columns of a block that have been transformed in place.
    transformed: Vec<usize>,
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
    /// Where each block of its sheet starts.
    pub sheet: &'a [Address<T>],
}

impl<T: Real> PlaneKernel<T> {
    /// Pencils larger than this would only push the transform's own data out of the cache.
    const STREAMING_BYTES: usize = 16 << 20;

    pub fn new(n: usize, modes: Modes, room: Room, isa: Isa, prefetches_sheets: bool) -> Self {
        let shape = SheetShape::new(n, modes, room);
        let (along_y, along_x) = (LineFft::new(n, isa), RealRows::new(n, shape.blocks, isa));
        Self {
            stored_rows: StoredRows::new(along_x.order(), isa),
            column: LinePoints::new(along_y.layout().places(), modes.lanes),
            resting_column: LinePoints::new(along_y.resting_places(), modes.lanes),
            n,
            modes,
            room,
            shape,
            prefetches_sheets,
            isa,
            along_y,
            along_x,
        }
    }

    pub fn scratch(&self) -> PlaneScratch<T> {
        PlaneScratch {
            work: Work::new(self.n, self.isa),
            spectrum: self.along_x.spectrum(),
            physical: Buffer::zeroed(self.room.physical * self.n * self.modes.lanes),
            spare: Buffer::zeroed(2 * self.room.slab() * self.point()),
            bundles: Vec::new(),
            transformed: Vec::new(),
            speeds: Speeds::default(),
        }
    }

    fn point(&self) -> usize {
        2 * self.modes.lanes
    }

    /// The independent tasks of a stage on one plane.
    pub fn tasks(&self, stage: Stage) -> usize {
        if stage == Stage::AlongX { self.n.div_ceil(self.modes.lanes) } else { self.shape.blocks }
    }

    fn sheet_column(&self, plane: &Plane<T>, field: usize, block: usize) -> *mut T {
        plane.sheet[block].0.wrapping_add(field * self.shape.column_length)
    }

    /// # Safety
    /// The sheet must have this kernel's shape. No one else may do this task meanwhile, nor a
    /// task of another stage on this plane or sheet. `finish_streaming` must follow on this thread.
    pub unsafe fn work(
        &self,
        job: PlaneJob<T>,
        stage: Stage,
        task: Task,
        plane: &Plane<T>,
        scratch: &mut PlaneScratch<T>,
    ) {
        let [taken, forward, left] = job.counts();
        assert!(taken <= self.room.physical && forward <= self.room.sheet && left <= self.room.slab());
        scratch.work.ahead.clear();
        // SAFETY: tasks of one stage touch disjoint parts of the slab, the sheet and the pencils.
        unsafe {
            match stage {
                Stage::InverseY => self.inverse_y(taken, task, plane, scratch),
                Stage::AlongX => self.work_on_rows(job, task, plane, scratch),
                Stage::ForwardY => self.forward_y(job, task, plane, scratch),
            }
        }
    }

    /// Points each index of the y-transform at its bundle's `group` of fields, or else at `spare`.
    fn map_bundles(&self, plane: &Plane<T>, block: usize, group: Group, spare: *mut T, table: &mut Vec<Address<T>>) {
        table.clear();
        table.resize(self.n, Address(spare));
        plane.map.for_each_bundle(plane.slab, plane.index, block, group, |wavenumber, fields| {
            table[wavenumber] = Address(fields)
        });
    }

    /// Queues the columns of the first `fields` for the worker's next block.
    fn queue_columns(&self, plane: &Plane<T>, task: Task, fields: usize, ahead: &mut Prefetch) {
        if let Some(block) = plane.sheet.get(task.number + task.stride).filter(|_| self.prefetches_sheets) {
            ahead.push_strided(
                block.0,
                self.along_y.layout().place(self.n) * self.point(),
                self.shape.column_length,
                fields,
            );
        }
    }

    /// Queues the first `fields` of the slab for the worker's next block. A lone worker's may be in the next plane.
    fn queue_bundles(&self, plane: &Plane<T>, task: Task, fields: usize, ahead: &mut Prefetch) {
        let (next, blocks) = (task.number + task.stride, self.shape.blocks);
        let index = plane.index + next / blocks;
        if next < blocks || (task.stride == 1 && index < plane.map.planes.len()) {
            for group in self.room.groups(fields) {
                plane
                    .map
                    .for_each_stretch(plane.slab, index, next % blocks, group, |start, reals| ahead.push(start, reals));
            }
        }
    }

    unsafe fn inverse_y(&self, fields: usize, task: Task, plane: &Plane<T>, scratch: &mut PlaneScratch<T>) {
        self.queue_bundles(plane, task, fields, &mut scratch.work.ahead);
        self.queue_columns(plane, task, fields, &mut scratch.work.ahead);
        scratch.work.ahead.spread_over(fields * self.along_y.beats());
        for group in self.room.groups(fields) {
            self.map_bundles(plane, task.number, group, scratch.spare.as_mut_ptr(), &mut scratch.bundles);
            for field in group.first..fields.min(group.first + group.fields) {
                let source =
                    Points { addresses: &scratch.bundles, offset: ((field - group.first) * self.point()) as isize };
                let sink = self.column.at(self.sheet_column(plane, field, task.number));
                // SAFETY: this task owns the block's bundles and columns.
                unsafe { self.along_y.run(Direction::Inverse, source, sink, &mut scratch.work) };
            }
        }
    }

    unsafe fn forward_y(&self, job: PlaneJob<T>, task: Task, plane: &Plane<T>, scratch: &mut PlaneScratch<T>) {
        let ([_, columns, terms], block) = (job.counts(), task.number);
        let PlaneScratch { work, spare, bundles, transformed, .. } = scratch;
        self.queue_columns(plane, task, columns, &mut work.ahead);
        self.queue_bundles(plane, task, terms, &mut work.ahead);
        work.ahead.spread_over(columns * self.along_y.beats());
        let dump = spare[self.room.slab() * self.point()..].as_mut_ptr();
        transformed.clear();
        let mut transform = |column: usize, sink: Points<T>| {
            let line = self.sheet_column(plane, column, block);
            // SAFETY: this task owns the block's bundles and columns.
            unsafe { self.along_y.run_in(Direction::Forward, self.column.at(line), line, sink, work) };
        };
        for group in self.room.groups(terms) {
            self.map_bundles(plane, block, group, dump, bundles);
            for field in group.first..terms.min(group.first + group.fields) {
                let offset = (field - group.first) * self.point();
                let term = if let PlaneJob::Multiply { products, .. } = job {
                    products.terms[field]
                } else {
                    Term::Plain(field)
                };
                let parts = match term {
                    Term::Plain(column) => {
                        transform(column, Points { addresses: bundles, offset: offset as isize });
                        continue;
                    }
                    Term::Derivatives(parts) => parts,
                };
                let lines = parts.map(|(axis, column)| {
                    let line = self.resting_column.at(self.sheet_column(plane, column, block));
                    if !transformed.contains(&column) {
                        transform(column, line);
                        transformed.push(column);
                    }
                    (axis, line)
                });
                // SAFETY: this task owns the block's bundles and columns.
                vectorized!(self.isa, simd => unsafe { self.add_derivatives(simd, plane, block, group, offset, lines) });
            }
        }
    }

    /// Writes the sum of two transformed columns, each times its k, to the field at `offset` in a group of the slab.
    #[inline(always)]
    unsafe fn add_derivatives<S: Simd>(
        &self,
        simd: S,
        plane: &Plane<T>,
        block: usize,
        group: Group,
        offset: usize,
        [(first_axis, first), (second_axis, second)]: [(Horizontal, Points<T>); 2],
    ) {
        let lanes = Complex::<T, S>::LANES;
        let kx = T::Lanes::<S>::from_fn(simd, |lane| T::of((block * lanes + lane) as f64));
        plane.map.for_each_bundle(
            plane.slab,
            plane.index,
            block,
            group,
            #[inline(always)]
            |index, fields| {
                let signed = if 2 * index < self.n { index as i32 } else { index as i32 - self.n as i32 };
                let ky = SimdBase::splat(simd, T::of(signed.into()));
                let k = |axis| if matches!(axis, Horizontal::X) { kx } else { ky };
                // SAFETY: both columns hold N points, and a bundle's place holds the group's fields.
                unsafe {
                    let [first, second] =
                        [Complex::<T, S>::load(simd, first.address(index)), Complex::load(simd, second.address(index))];
                    first.scaled(k(first_axis)).plus_scaled(second, k(second_axis)).store(fields.add(offset));
                }
            },
        );
    }

    unsafe fn work_on_rows(&self, job: PlaneJob<T>, task: Task, plane: &Plane<T>, scratch: &mut PlaneScratch<T>) {
        let (lanes, [taken, forward, _], line) = (self.modes.lanes, job.counts(), self.n * self.modes.lanes);
        let place = |group: usize| self.along_y.layout().place(group * lanes) * self.point();
        let tiles =
            |field: usize| Tiles { blocks: plane.sheet, offset: field * self.shape.column_length + place(task.number) };
        let PlaneScratch { work, spectrum, physical, speeds, .. } = scratch;
        let next = task.number + task.stride;
        if self.prefetches_sheets && next * lanes < self.n {
            for block in plane.sheet {
                work.ahead.push_strided(
                    block.0.wrapping_add(place(next)),
                    lanes * self.point(),
                    self.shape.column_length,
                    taken.max(forward),
                );
            }
        }
        work.ahead.spread_over((taken + forward) * self.along_x.beats());

        let physical = &mut physical[..line * if taken > 0 { taken } else { forward }];
        if taken == 0 {
            physical.fill(T::zero());
        }
        for (field, line) in physical.chunks_exact_mut(line).enumerate().take(taken) {
            // SAFETY: this task owns the group's tiles.
            unsafe { self.along_x.inverse(tiles(field), line, spectrum, work) };
        }
        let (first_y, z) = (task.number * lanes, plane.map.planes.start + plane.index);
        let rows = lanes.min(self.n - first_y);
        match job {
            PlaneJob::Multiply { find_speed: true, .. } => {
                *speeds = speeds.max(self.largest_speeds(&physical[..3 * line]))
            }
            PlaneJob::Multiply { .. } => (),
            PlaneJob::Inspect(_, visit) | PlaneJob::Provide(_, visit) => {
                visit(RowGroup { z, first_y, rows, values: physical, lanes, order: self.along_x.order() })
            }
            PlaneJob::Store { pencils, rows: owners, reach } => {
                let length = row_length(self.n, reach);
                let address = |y: usize| {
                    let (seat, pencil) = (owners.owner(y), owners.range(owners.owner(y)));
                    pencils.pointer(seat, (plane.index * pencil.len() + y - pencil.start) * length, length)
                };
                let addresses: Vec<_> = (first_y..first_y + rows).map(address).collect();
                let past_the_cache = plane.map.planes.len() * self.n * length * size_of::<T>() > Self::STREAMING_BYTES;
                // SAFETY: this task owns these rows, which start on cache lines as segments do.
                unsafe { self.stored_rows.store(physical, reach, &addresses, past_the_cache) };
            }
        }

        let field = |field: usize| physical[field * line..][..line].as_ptr();
        for column in 0..forward {
            let source = match job {
                PlaneJob::Multiply { products, .. } => match products.quadratics[column] {
                    Quadratic::Product(a, b) => Source::Product(field(a), field(b)),
                    Quadratic::SquareDifference(a, b) => Source::SquareDifference(field(a), field(b)),
                },
                _ => Source::Plain(field(column)),
            };
            // SAFETY: the physical lines hold N vectors each, and this task owns the group's tiles.
            unsafe { self.along_x.forward(source, tiles(column), spectrum, work) };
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
