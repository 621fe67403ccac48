//! How the workers of a node divide a plane pass.

use std::time::{Duration, Instant};

use super::planes::{Plane, PlaneJob, PlaneKernel, PlaneScratch, Speeds, Stage, sheet_length};
use super::simd::{Isa, Real, finish_streaming};
use crate::case::Precision;
use crate::parallel::{Buffer, GridShape, Rota, Scattered, SharedArray, Team};
use crate::spectral::Modes;
use crate::spectral::transpose::SlabMap;
use crate::timing::Part;

#[derive(Clone, Copy, PartialEq)]
pub enum PlaneSharing {
    /// Each worker takes whole planes through a sheet of its own, which stays in its cache.
    Whole,
    /// All workers of the node take this many planes at a time through the stages together.
    Shared { batch: usize },
}

impl PlaneSharing {
    /// Shared sheets up to this size stay in a node's cache.
    const BATCH_BYTES: usize = 8 << 20;

    /// Whole planes where they balance to within a few percent and their sheets are a small part of the memory.
    fn choose(n: usize, modes: Modes, shape: GridShape, workers: usize, real_bytes: usize) -> Self {
        let (planes, crew) = (shape.planes(n).longest(), shape.ranks_per_node * workers);
        if crew == 1 || planes >= 16 * crew || (planes >= 4 * crew && planes.is_multiple_of(crew)) {
            return Self::Whole;
        }
        let sheet_bytes = sheet_length(n, modes) * real_bytes;
        Self::Shared { batch: (Self::BATCH_BYTES / sheet_bytes).clamp(1, planes) }
    }

    /// The choice, and the reals in a node's sheets under it.
    pub fn with_sheets_in(
        precision: Precision,
        n: usize,
        modes: Modes,
        shape: GridShape,
        workers: usize,
    ) -> (Self, usize) {
        let sharing = Self::choose(n, modes, shape, workers, precision.bytes());
        let sheets = if let Self::Shared { batch } = sharing { batch } else { shape.ranks_per_node * workers };
        (sharing, sheets * sheet_length(n, modes))
    }
}

struct Worker<T> {
    scratch: PlaneScratch<T>,
    sheet: Buffer<T>,
    along_x: Duration,
    along_y: Duration,
}

pub struct PlanePass<T> {
    kernel: PlaneKernel<T>,
    sheet_length: usize,
    workers: Vec<Worker<T>>,
    rota: Rota,
    /// All in the first rank's segment.
    shared_sheets: Option<(SharedArray<T>, usize)>,
}

impl<T: Real> PlanePass<T> {
    pub fn new(team: &Team, n: usize, modes: Modes, isa: Isa) -> Self {
        let kernel = PlaneKernel::new(n, modes, isa);
        let sheet_length = sheet_length(n, modes);
        let shared_sheets = match PlaneSharing::choose(n, modes, team.grid.shape, team.most_workers, size_of::<T>()) {
            PlaneSharing::Whole => None,
            PlaneSharing::Shared { batch } => {
                Some((SharedArray::new(team, if team.grid.row.is_root() { batch * sheet_length } else { 0 }), batch))
            }
        };
        let worker = |_| Worker {
            scratch: kernel.scratch(),
            sheet: Buffer::zeroed(if shared_sheets.is_some() { 0 } else { sheet_length }),
            along_x: Duration::ZERO,
            along_y: Duration::ZERO,
        };
        let workers = (0..team.workers.count()).map(worker).collect();
        Self { kernel, sheet_length, workers, rota: Rota::new(team), shared_sheets }
    }

    /// Does the job on the planes that fall to this rank, and returns the largest speeds it found.
    pub fn run(&mut self, team: &Team, slab: &Scattered<T>, map: &SlabMap, job: PlaneJob<T>) -> Speeds {
        self.workers.iter_mut().for_each(|worker| worker.scratch.speeds = Speeds::default());
        if self.shared_sheets.is_some() {
            self.share_planes(team, slab, map, job);
        } else {
            self.take_whole_planes(team, slab, map, job);
        }
        self.workers.iter().map(|worker| worker.scratch.speeds).fold(Speeds::default(), Speeds::max)
    }

    fn take_whole_planes(&mut self, team: &Team, slab: &Scattered<T>, map: &SlabMap, job: PlaneJob<T>) {
        let _charge = team.clocks.part(Part::AlongX);
        let kernel = &self.kernel;
        team.clocks.note_reads((4 * map.planes.len() / (team.grid.row.size() * team.workers.count())) as u64);
        team.workers.share_polling(
            self.rota.tasks(map.planes.len()),
            &mut self.workers,
            &mut || (),
            |worker, index| {
                let plane = Plane { slab, map, index, sheet: worker.sheet.as_mut_ptr() };
                let mut since = Instant::now();
                for &stage in job.stages() {
                    for task in 0..kernel.tasks(stage) {
                        // SAFETY: this worker alone has the plane and the sheet.
                        unsafe { kernel.work(job, stage, task, &plane, &mut worker.scratch) };
                    }
                    let now = Instant::now();
                    *if stage == Stage::AlongX { &mut worker.along_x } else { &mut worker.along_y } += now - since;
                    since = now;
                }
                finish_streaming();
            },
        );
        let along_x: Duration = self.workers.iter_mut().map(|worker| std::mem::take(&mut worker.along_x)).sum();
        let along_y: Duration = self.workers.iter_mut().map(|worker| std::mem::take(&mut worker.along_y)).sum();
        if !along_y.is_zero() {
            team.clocks.divert(Part::AlongY, along_y.div_duration_f64(along_x + along_y));
        }
    }

    fn share_planes(&mut self, team: &Team, slab: &Scattered<T>, map: &SlabMap, job: PlaneJob<T>) {
        let Self { kernel, sheet_length, workers, rota, shared_sheets: Some((sheets, batch)) } = self else { return };
        for first in (0..map.planes.len()).step_by(*batch) {
            let planes = (map.planes.len() - first).min(*batch);
            for &stage in job.stages() {
                let waiting = team.clocks.part(Part::Waiting);
                let sheets = sheets.scatter();
                drop(waiting);
                let _charge = team.clocks.part(if stage == Stage::AlongX { Part::AlongX } else { Part::AlongY });
                let tasks = kernel.tasks(stage);
                team.workers.share_polling(rota.tasks(planes * tasks), workers, &mut || (), |worker, number| {
                    let sheet = sheets.pointer(0, number / tasks * *sheet_length, *sheet_length);
                    let plane = Plane { slab, map, index: first + number / tasks, sheet };
                    // SAFETY: each task goes to one worker of one rank, and `scatter` is a barrier between stages.
                    unsafe { kernel.work(job, stage, number % tasks, &plane, &mut worker.scratch) };
                    finish_streaming();
                });
            }
        }
    }
}
