//! Hands the tasks of a plane pass to a node's workers, as [`Sharing`] divides them.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use super::planes::{Plane, PlaneJob, PlaneKernel, PlaneScratch, Speeds, Stage, Task};
use super::points::Address;
use super::sheet::{Cached, SheetShape};
use super::simd::{Isa, Real, finish_streaming};
use crate::parallel::{Buffer, Partition, Rota, Scattered, SharedArray, Team};
use crate::spectral::sharing::{Crew, Sharing, together_order};
use crate::spectral::slab::SlabMap;
use crate::spectral::{Modes, Room};
use crate::timing::Part;

struct Worker<T> {
    scratch: PlaneScratch<T>,
    /// The blocks of its own sheet, if it has one.
    sheet: Vec<Address<T>>,
    along_x: Duration,
    along_y: Duration,
}

impl<T: Real> Worker<T> {
    /// # Safety
    /// As for [`PlaneKernel::work`].
    unsafe fn work(
        &mut self,
        kernel: &PlaneKernel<T>,
        job: PlaneJob<T>,
        stage: Stage,
        plane: &Plane<T>,
        tasks: impl Iterator<Item = Task>,
    ) {
        let began = Instant::now();
        // SAFETY: as the caller promises.
        tasks.for_each(|task| unsafe { kernel.work(job, stage, task, plane, &mut self.scratch) });
        finish_streaming();
        *if stage == Stage::AlongX { &mut self.along_x } else { &mut self.along_y } += began.elapsed();
    }
}

/// Counts tasks as done when it is dropped, so that a panic leaves no other worker waiting.
struct Done<'a>(&'a AtomicUsize, usize);

impl Drop for Done<'_> {
    fn drop(&mut self) {
        self.0.fetch_add(if std::thread::panicking() { usize::MAX / 4096 } else { self.1 }, Ordering::Release);
    }
}

pub struct PlanePass<T> {
    kernel: PlaneKernel<T>,
    sharing: Sharing,
    workers: Vec<Worker<T>>,
    rota: Rota,
    /// This rank's sheets for whole planes, and where each one's blocks are.
    _memory: Vec<Buffer<T>>,
    sheets: Vec<Vec<Address<T>>>,
    /// The blocks of the split planes' sheets, each in the segment of the rank that transforms it along y.
    split_sheets: Option<SharedArray<T>>,
}

impl<T: Real> PlanePass<T> {
    /// Collective.
    pub fn new(team: &Team, n: usize, planes: usize, modes: Modes, room: Room, isa: Isa) -> Self {
        let shape = SheetShape::new(n, modes, room);
        let sharing = Sharing::new(planes, team.grid.row.size(), team.most_workers, shape.blocks);
        let sheet_bytes = sharing.sheets(team.workers.count()).max(1) * shape.length() * size_of::<T>();
        let kernel = PlaneKernel::new(n, modes, room, isa, Cached::of(sheet_bytes, team.workers.count()));
        let mut memory: Vec<_> =
            (0..sharing.sheets(team.workers.count())).map(|_| Buffer::<T>::zeroed(shape.length())).collect();
        let blocks = |sheet: &mut Buffer<T>| {
            sheet.chunks_mut(shape.block_length).map(|block| Address(block.as_mut_ptr())).collect()
        };
        let sheets: Vec<Vec<_>> = memory.iter_mut().map(blocks).collect();
        let worker = |index: usize| Worker {
            scratch: kernel.scratch(),
            sheet: sheets.get(index).cloned().unwrap_or_default(),
            along_x: Duration::ZERO,
            along_y: Duration::ZERO,
        };
        let own_blocks = sharing.split_tasks(shape.blocks, team.grid.seat()).len();
        Self {
            workers: (0..team.workers.count()).map(worker).collect(),
            split_sheets: (sharing.split > 0).then(|| SharedArray::new(team, own_blocks * shape.block_length)),
            rota: Rota::new(team),
            _memory: memory,
            kernel,
            sharing,
            sheets,
        }
    }

    /// Does the job on the planes that fall to this rank, and returns the largest speeds it found.
    pub fn run(&mut self, team: &Team, slab: &Scattered<T>, map: &SlabMap, job: PlaneJob<T>) -> Speeds {
        self.workers.iter_mut().for_each(|worker| worker.scratch.speeds = Speeds::default());
        let charge = team.clocks.part(Part::AlongX);
        match self.sharing.crew {
            _ if self.sharing.whole.length == 0 => (),
            Crew::Apart => self.work_apart(team, slab, map, job),
            Crew::Together { batch } => self.work_together(team, slab, map, job, batch),
        }
        team.clocks.note_reads((6 * self.sharing.whole.longest() / self.sheets.len().max(1)) as u64);
        let along_x: Duration = self.workers.iter_mut().map(|worker| std::mem::take(&mut worker.along_x)).sum();
        let along_y: Duration = self.workers.iter_mut().map(|worker| std::mem::take(&mut worker.along_y)).sum();
        if !along_y.is_zero() {
            team.clocks.divert(Part::AlongY, along_y.div_duration_f64(along_x + along_y));
        }
        drop(charge);
        self.work_on_split_planes(team, slab, map, job);
        self.workers.iter().map(|worker| worker.scratch.speeds).fold(Speeds::default(), Speeds::max)
    }

    fn work_apart(&mut self, team: &Team, slab: &Scattered<T>, map: &SlabMap, job: PlaneJob<T>) {
        let (kernel, planes) = (&self.kernel, self.rota.tasks(self.sharing.whole.length));
        team.workers.share_polling(planes, &mut self.workers, &mut || (), |worker, index| {
            let sheet = std::mem::take(&mut worker.sheet);
            for &stage in job.stages() {
                let tasks = (0..kernel.tasks(stage)).map(|number| Task { number, stride: 1 });
                // SAFETY: this worker alone has the plane and the sheet.
                unsafe { worker.work(kernel, job, stage, &Plane { slab, map, index, sheet: &sheet }, tasks) };
            }
            worker.sheet = sheet;
        });
    }

    /// Each worker takes every so-manyth task, so it knows its next one and can prefetch for it. It waits
    /// only for the earlier stages on the same sheet, never for all workers.
    fn work_together(&mut self, team: &Team, slab: &Scattered<T>, map: &SlabMap, job: PlaneJob<T>, batch: usize) {
        let (kernel, sheets, stride, stages) = (&self.kernel, &self.sheets, team.workers.count(), job.stages());
        let (planes, finished) =
            (self.sharing.whole.range(team.grid.seat()), Vec::from_iter((0..batch).map(|_| AtomicUsize::new(0))));
        team.workers.share_polling(0..stride, &mut self.workers, &mut || (), |worker, role| {
            let (mut issued, mut turn) = (vec![0; batch], 0);
            for (offset, stage) in together_order(planes.len(), batch, stages.len()) {
                let (sheet, count) = (offset % batch, kernel.tasks(stages[stage]));
                let numbers = ((role + stride - turn % stride) % stride..count).step_by(stride);
                if numbers.len() > 0 {
                    while finished[sheet].load(Ordering::Acquire) < issued[sheet] {
                        std::thread::yield_now();
                    }
                    let (_done, plane) = (
                        Done(&finished[sheet], numbers.len()),
                        Plane { slab, map, index: planes.start + offset, sheet: &sheets[sheet] },
                    );
                    // SAFETY: no other role has these tasks, and all earlier ones on this sheet are finished.
                    unsafe {
                        worker.work(kernel, job, stages[stage], &plane, numbers.map(|number| Task { number, stride }))
                    };
                }
                issued[sheet] += count;
                turn += count;
            }
        });
    }

    fn work_on_split_planes(&mut self, team: &Team, slab: &Scattered<T>, map: &SlabMap, job: PlaneJob<T>) {
        let Self { kernel, sharing, workers, split_sheets: Some(sheets), .. } = self else { return };
        let (shape, stride, first_plane) = (kernel.shape, team.workers.count(), sharing.whole.length);
        let homes = Partition::new(sharing.split * shape.blocks, team.grid.row.size());
        for &stage in job.stages() {
            let waiting = team.clocks.part(Part::Waiting);
            let sheets = sheets.scatter();
            drop(waiting);
            let address = |block: usize| {
                let seat = homes.owner(block);
                Address(sheets.pointer(
                    seat,
                    (block - homes.range(seat).start) * shape.block_length,
                    shape.block_length,
                ))
            };
            let blocks: Vec<_> = (0..homes.length).map(address).collect();
            let _charge = team.clocks.part(if stage == Stage::AlongX { Part::AlongX } else { Part::AlongY });
            let (count, own) = (kernel.tasks(stage), sharing.split_tasks(kernel.tasks(stage), team.grid.seat()));
            team.workers.share_polling(0..stride, workers, &mut || (), |worker, role| {
                for task in own.clone().skip(role).step_by(stride) {
                    let sheet = &blocks[task / count * shape.blocks..][..shape.blocks];
                    let plane = Plane { slab, map, index: first_plane + task / count, sheet };
                    // SAFETY: each task goes to one worker of one rank, and `scatter` is a barrier between stages.
                    unsafe {
                        kernel.work(job, stage, Task { number: task % count, stride }, &plane, &mut worker.scratch)
                    };
                }
                finish_streaming();
            });
        }
    }

    /// Adds the bytes of sheets that this rank reads and writes in a job to the `bytes` of the seats that hold
    /// them, and returns the planes that it transforms along y.
    pub fn count_bytes(&self, job: PlaneJob<T>, seat: usize, bytes: &mut [f64]) -> f64 {
        let (shape, sharing) = (self.kernel.shape, self.sharing);
        let block_bytes = (job.sheet_fields().iter().sum::<usize>() * shape.column_length * size_of::<T>()) as f64;
        let (whole, own_blocks) = (sharing.whole.range(seat).len(), sharing.split_tasks(shape.blocks, seat).len());
        bytes[seat] += (2 * whole * shape.blocks + own_blocks) as f64 * block_bytes;
        let (homes, groups) =
            (Partition::new(sharing.split * shape.blocks, bytes.len()), self.kernel.tasks(Stage::AlongX));
        let own_groups = sharing.split_tasks(groups, seat);
        for plane in 0..sharing.split {
            let share = own_groups.end.min((plane + 1) * groups).saturating_sub(own_groups.start.max(plane * groups))
                as f64
                / groups as f64;
            (plane * shape.blocks..(plane + 1) * shape.blocks)
                .for_each(|block| bytes[homes.owner(block)] += share * block_bytes);
        }
        whole as f64 + own_blocks as f64 / shape.blocks as f64
    }
}
