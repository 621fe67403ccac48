//! An array with a segment on every rank of a node, in an MPI shared-memory window.

use std::ffi::c_void;
use std::ptr::null_mut;
use std::sync::atomic::{Ordering, fence};

use bytemuck::Pod;
use mpi::ffi;

use super::fetch::Remote;
use super::{Buffer, Comm, Span, Team, Transport, Wanted, pages};

/// Segments start on a cache line.
const ALIGNMENT: usize = 64;

#[derive(Clone, Copy, PartialEq)]
enum Access {
    Own,
    Read,
    Scatter,
}

enum Backing<T> {
    /// A node of one rank needs no window, and so gets huge pages and spares `/dev/shm`.
    Private {
        _memory: Buffer<T>,
    },
    Window(ffi::MPI_Win),
}

/// The array is used in phases that all ranks enter together: each writes its own segment, all
/// read everything, or all write disjoint parts anywhere. A change of phase is a barrier, and the
/// borrow that a phase hands out ends before the next phase begins.
pub struct SharedArray<T> {
    backing: Backing<T>,
    segments: Vec<(*mut T, usize)>,
    seat: usize,
    /// The ranks that can see the array, and so must agree on its phase.
    viewers: Comm,
    remote: Remote,
    access: Access,
}

impl<T: Pod + Send + Sync> SharedArray<T> {
    /// Allocates `length` zeros on this rank, placed by first touch from its workers. Collective.
    pub fn new(team: &Team, length: usize) -> Self {
        let row = &team.grid.row;
        let (backing, segments) = match row.raw() {
            Some(comm) => allocate_window(comm, &row.all_gather(length)),
            None => {
                let mut memory = Buffer::zeroed(length);
                let segments = vec![(memory.as_mut_ptr(), length)];
                (Backing::Private { _memory: memory }, segments)
            }
        };
        let (seat, viewers) = (row.rank(), row.clone());
        let mut array = Self { backing, segments, seat, viewers, remote: Remote::None, access: Access::Own };
        if matches!(array.backing, Backing::Window(_)) && length > 0 {
            pages::note_segment(array.segments[seat].0.addr(), Some(length * size_of::<T>()));
        }
        team.workers.for_each(array.own().chunks_mut(1 << 19), |part| part.fill(T::zeroed()));
        array
    }

    /// Lets the ranks of other nodes [fetch](Readable::fetch) from the array. Collective.
    pub fn expose(&mut self, team: &Team, allow_rma: bool) {
        if team.grid.shape.nodes > 1 {
            self.viewers = team.grid.all.clone();
            let (start, length) = self.segments[self.seat];
            self.remote = Remote::open(&self.viewers, start.cast(), length * size_of::<T>(), allow_rma);
            if self.transport() == Transport::Rma && !self.gets_work(team) {
                self.remote = Remote::TwoSided;
            }
        }
    }

    /// Tries an indexed get of known values from the next node, since a library that gets this
    /// wrong says nothing. The array must still be zero. Collective.
    fn gets_work(&mut self, team: &Team) -> bool {
        let (all, spans) = (&team.grid.all, [0, 2].map(|start| Span { start, length: 1 }));
        let marked = |rank: usize, span: &Span| {
            let mut item = T::zeroed();
            bytemuck::bytes_of_mut(&mut item).fill((1 + (rank + span.start) % 255) as u8);
            item
        };
        // Ranks with the same seat are all empty or all long enough.
        let spans = if self.own().len() > 2 { &spans[..] } else { &[] };
        let own = self.own();
        spans.iter().for_each(|span| own[span.start] = marked(all.rank(), span));
        let (rank, mut found) =
            ((all.rank() + team.grid.shape.ranks_per_node) % all.size(), vec![T::zeroed(); spans.len()]);
        self.read().fetch(&[Wanted { rank, spans: spans.into() }], &mut found, |_| ());
        let own = self.own();
        spans.iter().for_each(|span| own[span.start] = T::zeroed());
        !all.any(
            spans
                .iter()
                .zip(&found)
                .any(|(span, found)| bytemuck::bytes_of(found) != bytemuck::bytes_of(&marked(rank, span))),
        )
    }

    pub fn transport(&self) -> Transport {
        self.remote.transport()
    }

    fn enter(&mut self, access: Access) {
        if self.access != access || access == Access::Scatter {
            self.order_memory();
            self.viewers.barrier();
            self.order_memory();
        }
        self.access = access;
    }

    fn order_memory(&self) {
        fence(Ordering::SeqCst);
        if let Backing::Window(window) = self.backing {
            // SAFETY: the window is live and in a passive-target epoch.
            unsafe { ffi::MPI_Win_sync(window) };
        }
        self.remote.synchronise();
    }

    /// This rank's segment, while no other rank looks at it. Collective.
    pub fn own(&mut self) -> &mut [T] {
        self.enter(Access::Own);
        let (start, length) = self.segments[self.seat];
        // SAFETY: in this phase every rank touches its own segment alone.
        unsafe { std::slice::from_raw_parts_mut(start, length) }
    }

    /// Every segment, while no rank writes. Collective.
    pub fn read(&mut self) -> Readable<'_, T> {
        self.enter(Access::Read);
        // SAFETY: no rank writes before the barrier of the next phase, which this borrow delays.
        let segment = |&(start, length): &(*mut T, usize)| unsafe { std::slice::from_raw_parts(start, length) };
        let segments = self.segments.iter().map(segment).collect();
        Readable { segments, seat: self.seat, remote: &self.remote, viewers: &self.viewers }
    }

    /// Every segment, for kernels that divide them among the node's workers. Collective.
    pub fn scatter(&mut self) -> Scattered<'_, T> {
        self.enter(Access::Scatter);
        Scattered { segments: &self.segments }
    }
}

/// Whether MPI can make a shared window for the ranks of a node. Collective.
pub(super) fn windows_work(row: &Comm) -> bool {
    let Some(comm) = row.raw() else { return true };
    // SAFETY: collective calls on a live communicator. The window is freed only if every rank has it.
    unsafe {
        let (mut start, mut window) = (null_mut::<c_void>(), ffi::RSMPI_WIN_NULL);
        ffi::MPI_Comm_set_errhandler(comm, ffi::RSMPI_ERRORS_RETURN);
        let mut status =
            ffi::MPI_Win_allocate_shared(64, 1, ffi::RSMPI_INFO_NULL, comm, (&raw mut start).cast(), &mut window);
        ffi::MPI_Comm_set_errhandler(comm, ffi::RSMPI_ERRORS_ARE_FATAL);
        if row.any(status != 0) {
            return false;
        }
        // Some components make the window, but cannot say where the others' segments are.
        let (mut size, mut unit, other) = (0, 0, ((row.rank() + 1) % row.size()) as i32);
        ffi::MPI_Win_set_errhandler(window, ffi::RSMPI_ERRORS_RETURN);
        status = ffi::MPI_Win_shared_query(window, other, &mut size, &mut unit, (&raw mut start).cast());
        ffi::MPI_Win_free(&mut window);
        status == 0 && size > 0
    }
}

fn allocate_window<T>(comm: ffi::MPI_Comm, lengths: &[usize]) -> (Backing<T>, Vec<(*mut T, usize)>) {
    // SAFETY: collective calls on a live communicator. Every segment has `ALIGNMENT` spare bytes,
    // so it is never empty and holds its length after alignment. All ranks map it at the same
    // offset in a page, so they align it alike.
    unsafe {
        let (mut seat, mut info, mut window) = (0, ffi::RSMPI_INFO_NULL, ffi::RSMPI_WIN_NULL);
        ffi::MPI_Comm_rank(comm, &mut seat);
        ffi::MPI_Info_create(&mut info);
        ffi::MPI_Info_set(info, c"alloc_shared_noncontig".as_ptr(), c"true".as_ptr());
        let bytes = lengths[seat as usize] * size_of::<T>() + ALIGNMENT;
        let mut start = null_mut::<c_void>();
        ffi::MPI_Win_allocate_shared(bytes as ffi::MPI_Aint, 1, info, comm, (&raw mut start).cast(), &mut window);
        ffi::MPI_Info_free(&mut info);
        ffi::MPI_Win_lock_all(0, window);
        let locate = |(seat, &length): (usize, &usize)| {
            let (mut size, mut unit, mut start) = (0, 0, null_mut::<u8>());
            ffi::MPI_Win_shared_query(window, seat as i32, &mut size, &mut unit, (&raw mut start).cast());
            advise_huge_pages(start, size as usize);
            (start.add(start.align_offset(ALIGNMENT)).cast(), length)
        };
        (Backing::Window(window), lengths.iter().enumerate().map(locate).collect())
    }
}

/// Takes effect where `/dev/shm` is mounted with `huge=advise`.
fn advise_huge_pages(start: *mut u8, bytes: usize) {
    let skipped = start.align_offset(1 << 16).min(bytes);
    #[cfg(target_os = "linux")]
    // SAFETY: advice on a mapped range changes no content.
    unsafe {
        libc::madvise(start.add(skipped).cast(), bytes - skipped, libc::MADV_HUGEPAGE)
    };
}

impl<T> Drop for SharedArray<T> {
    fn drop(&mut self) {
        self.viewers.barrier();
        self.remote = Remote::None;
        if let Backing::Window(window) = &mut self.backing {
            pages::note_segment(self.segments[self.seat].0.addr(), None);
            // SAFETY: past the barrier no rank uses the window, and all free it together.
            unsafe {
                ffi::MPI_Win_unlock_all(*window);
                ffi::MPI_Win_free(window);
            }
        }
    }
}

/// A [`SharedArray`] in its read phase.
pub struct Readable<'a, T> {
    /// By seat.
    pub segments: Vec<&'a [T]>,
    pub(super) seat: usize,
    pub(super) remote: &'a Remote,
    pub(super) viewers: &'a Comm,
}

/// A [`SharedArray`] that the workers of a node read and write in disjoint parts.
pub struct Scattered<'a, T> {
    segments: &'a [(*mut T, usize)],
}

// SAFETY: it only hands out pointers; whoever dereferences them keeps the parts disjoint.
unsafe impl<T> Sync for Scattered<'_, T> {}

impl<T> Scattered<'_, T> {
    /// The address of `length` items from `offset` in a seat's segment.
    #[inline]
    pub fn pointer(&self, seat: usize, offset: usize, length: usize) -> *mut T {
        let (start, available) = self.segments[seat];
        assert!(offset + length <= available);
        start.wrapping_add(offset)
    }
}
