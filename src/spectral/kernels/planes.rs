//! The plane pass: inverse along y and x, work on the physical values, forward along x and y.

use fearless_simd::{Simd, SimdBase, SimdFloat};

use super::Prefetch;
use super::along_y::{AlongY, BlockScratch, Shuffled};
use super::line_fft::Work;
use super::points::{Address, Points, Source};
use super::real_rows::{RealRows, Squares};
use super::sheet::{Cached, SheetShape};
use super::simd::{Complex, Isa, Real, vectorized};
use super::stored_rows::{STORED_FIELDS, StoredRows, row_length};
use crate::parallel::{Buffer, Partition, Scattered};
use crate::spectral::slab::SlabMap;
use crate::spectral::{Field, Modes, Products, Quadratic, Room, Term};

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

    /// The fields that it takes from the slab, and that it leaves there.
    pub fn slab_fields(&self) -> [usize; 2] {
        match *self {
            Self::Multiply { products, .. } => [products.fields.len(), products.terms.len()],
            Self::Inspect(fields, _) => [fields, 0],
            Self::Provide(fields, _) => [0, fields],
            Self::Store { .. } => [STORED_FIELDS, 0],
        }
    }

    /// The fields that pass through the sheet on their way to the grid, and on their way back.
    pub fn sheet_fields(&self) -> [usize; 2] {
        match *self {
            Self::Multiply { products, .. } => [products.factors(), products.quadratics.len()],
            _ => self.slab_fields(),
        }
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
    prefetches_rows: bool,
    isa: Isa,
    along_y: AlongY<T>,
    along_x: RealRows<T>,
    stored_rows: StoredRows,
    /// The y of each row of a sheet whose rows are shuffled.
    shuffled_rows: Vec<usize>,
    /// Each field as it is, both ways.
    plain_fields: Vec<Field>,
    plain_terms: Vec<Term>,
}

pub struct PlaneScratch<T> {
    work: Work<T>,
    spectrum: Buffer<T>,
    physical: Buffer<T>,
    block: BlockScratch<T>,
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

    pub fn new(n: usize, modes: Modes, room: Room, isa: Isa, cached: Cached) -> Self {
        let shape = SheetShape::new(n, modes, room);
        let along_x = RealRows::new(n, shape.blocks, isa);
        let along_y = AlongY::new(n, room, shape, isa, cached);
        Self {
            stored_rows: StoredRows::new(along_x.order(), isa),
            prefetches_rows: cached != Cached::Wholly && !along_y.fft.is_long(),
            shuffled_rows: along_y.fft.shuffle(),
            plain_fields: vec![Field::Plain; room.slab()],
            plain_terms: (0..room.slab()).map(Term::Plain).collect(),
            n,
            modes,
            room,
            shape,
            isa,
            along_y,
            along_x,
        }
    }

    pub fn scratch(&self) -> PlaneScratch<T> {
        PlaneScratch {
            work: Work::default(),
            spectrum: self.along_x.spectrum(),
            physical: Buffer::zeroed(self.room.physical * self.n * self.modes.lanes),
            block: self.along_y.scratch(),
            speeds: Speeds::default(),
        }
    }

    fn point(&self) -> usize {
        2 * self.modes.lanes
    }

    fn shuffled(&self, job: PlaneJob<T>) -> Shuffled {
        match job {
            PlaneJob::Multiply { .. } | PlaneJob::Store { .. } if !self.along_y.fft.is_long() => Shuffled::Rows,
            _ => Shuffled::Bundles,
        }
    }

    /// The independent tasks of a stage on one plane.
    pub fn tasks(&self, stage: Stage) -> usize {
        if stage == Stage::AlongX { self.n.div_ceil(self.modes.lanes) } else { self.shape.blocks }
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
        let ([taken, left], [inverse, forward]) = (job.slab_fields(), job.sheet_fields());
        assert!(inverse <= self.room.physical && forward <= self.room.sheet && taken.max(left) <= self.room.slab());
        scratch.work.ahead.clear();
        let (fields, terms) = match job {
            PlaneJob::Multiply { products, .. } => (&products.fields[..], &products.terms[..]),
            _ => (&self.plain_fields[..taken], &self.plain_terms[..left]),
        };
        let PlaneScratch { block, work, .. } = scratch;
        // SAFETY: tasks of one stage touch disjoint parts of the slab, the sheet and the pencils.
        unsafe {
            match stage {
                Stage::InverseY => {
                    self.along_y.inverse((fields, inverse, self.shuffled(job)), task, plane, block, work)
                }
                Stage::AlongX => self.work_on_rows(job, task, plane, scratch),
                Stage::ForwardY => self.along_y.forward((forward, terms, self.shuffled(job)), task, plane, block, work),
            }
        }
    }

    unsafe fn work_on_rows(&self, job: PlaneJob<T>, task: Task, plane: &Plane<T>, scratch: &mut PlaneScratch<T>) {
        let (lanes, [taken, forward], line) = (self.modes.lanes, job.sheet_fields(), self.n * self.modes.lanes);
        let place = |group: usize| self.along_y.fft.layout().place(group * lanes) * self.point();
        let squares = |field: usize| Squares {
            blocks: plane.sheet,
            offset: field * self.shape.column_length + place(task.number),
        };
        let PlaneScratch { work, spectrum, physical, speeds, .. } = scratch;
        // Each transform fetches the squares of the one after it. Sooner than that, they would be pushed out again.
        let queue = |ahead: &mut Prefetch, field: usize, group: usize| {
            ahead.clear();
            if self.prefetches_rows && group * lanes < self.n {
                let squares =
                    Points { addresses: plane.sheet, offset: field * self.shape.column_length + place(group) };
                ahead.push_points(squares, 0..plane.sheet.len(), lanes * self.point());
                ahead.spread_over(self.along_x.beats());
            }
        };
        let next_group = task.number + task.stride;

        let physical = &mut physical[..line * if taken > 0 { taken } else { forward }];
        if taken == 0 {
            physical.fill(T::zero());
        }
        for (field, line) in physical.chunks_exact_mut(line).enumerate().take(taken) {
            if field + 1 < taken {
                queue(&mut work.ahead, field + 1, task.number);
            } else if forward == 0 {
                queue(&mut work.ahead, 0, next_group);
            }
            // SAFETY: this task owns the group's squares.
            unsafe { self.along_x.inverse(squares(field), line, spectrum, work) };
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
                let y = |row: usize| if self.shuffled(job) == Shuffled::Rows { self.shuffled_rows[row] } else { row };
                let addresses: Vec<_> = (first_y..first_y + rows).map(y).map(address).collect();
                let past_the_cache = plane.map.planes.len() * self.n * length * size_of::<T>() > Self::STREAMING_BYTES;
                // SAFETY: this task owns these rows, which start on cache lines as segments do.
                unsafe { self.stored_rows.store(physical, reach, &addresses, past_the_cache) };
            }
        }

        let field = |field: usize| physical[field * line..][..line].as_ptr();
        let vector = |first: usize| physical[first * line..][..3 * line].as_ptr();
        for column in 0..forward {
            let source = match job {
                PlaneJob::Multiply { products, .. } => match products.quadratics[column] {
                    Quadratic::Product(a, b) => Source::Product(field(a), field(b)),
                    Quadratic::SquareDifference(a, b) => Source::SquareDifference(field(a), field(b)),
                    Quadratic::Dot(a, b) => Source::Dot(vector(a), vector(b), line),
                },
                _ => Source::Plain(field(column)),
            };
            if column + 1 == forward {
                queue(&mut work.ahead, 0, next_group);
            } else if column + 1 >= taken {
                queue(&mut work.ahead, column + 1, task.number);
            }
            // SAFETY: the physical lines hold N vectors each, and this task owns the group's squares.
            unsafe { self.along_x.forward(source, squares(column), spectrum, work) };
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
