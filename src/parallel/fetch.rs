//! Reading another node's part of a shared array: by RMA gets, or else by request and reply.

use std::collections::BTreeMap;
use std::ffi::c_void;

use bytemuck::{Pod, Zeroable};
use mpi::ffi;

use super::comm::count;
use super::{Comm, Messages, Readable};
use crate::timing::Stopwatch;

/// The most bytes in one get, well inside MPI's 32-bit counts.
const GET_BYTES: usize = 1 << 28;
/// Libraries slow down badly with very many open requests.
const GETS_IN_FLIGHT: u64 = 256;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Transport {
    None,
    Rma,
    TwoSided,
}

impl Transport {
    pub fn name(self) -> &'static str {
        match self {
            Self::None => "none",
            Self::Rma => "rma",
            Self::TwoSided => "two-sided",
        }
    }
}

/// Consecutive items of a segment.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct Span {
    pub start: usize,
    pub length: usize,
}

/// What one get reads from one rank.
pub struct Wanted {
    pub rank: usize,
    pub spans: Vec<Span>,
}

impl Wanted {
    pub fn length(&self) -> usize {
        self.spans.iter().map(|span| span.length).sum()
    }
}

pub(super) enum Remote {
    None,
    Rma(ffi::MPI_Win),
    TwoSided,
}

impl Remote {
    /// The memory must outlive the result.
    pub fn open(all: &Comm, start: *mut c_void, bytes: usize, allow_rma: bool) -> Self {
        let Some(comm) = all.raw().filter(|_| allow_rma) else { return Self::TwoSided };
        // SAFETY: a collective call over memory that `SharedArray` keeps until it drops this.
        let (status, window) = unsafe {
            let mut window = ffi::RSMPI_WIN_NULL;
            ffi::MPI_Comm_set_errhandler(comm, ffi::RSMPI_ERRORS_RETURN);
            let status = ffi::MPI_Win_create(start, bytes as ffi::MPI_Aint, 1, ffi::RSMPI_INFO_NULL, comm, &mut window);
            ffi::MPI_Comm_set_errhandler(comm, ffi::RSMPI_ERRORS_ARE_FATAL);
            (status, window)
        };
        // A window that only some ranks got is leaked, since freeing it needs them all.
        if all.any(status != 0) {
            return Self::TwoSided;
        }
        // SAFETY: every rank has the window, and no rank ever locks it exclusively.
        unsafe { ffi::MPI_Win_lock_all(ffi::MPI_MODE_NOCHECK as i32, window) };
        Self::Rma(window)
    }

    pub fn transport(&self) -> Transport {
        match self {
            Self::None => Transport::None,
            Self::Rma(_) => Transport::Rma,
            Self::TwoSided => Transport::TwoSided,
        }
    }

    pub fn synchronise(&self) {
        if let Self::Rma(window) = self {
            // SAFETY: the window is live and in a passive-target epoch.
            unsafe { ffi::MPI_Win_sync(*window) };
        }
    }
}

impl Drop for Remote {
    fn drop(&mut self) {
        if let Self::Rma(window) = self {
            // SAFETY: all ranks drop their arrays together, with no get in flight.
            unsafe {
                ffi::MPI_Win_unlock_all(*window);
                ffi::MPI_Win_free(window);
            }
        }
    }
}

impl<T: Pod> Readable<'_, T> {
    /// Fills `into` with the wanted spans, in order, and runs `meanwhile` while they travel. That
    /// should often call the function it is given, which serves other ranks. Collective.
    ///
    /// Returns the number of gets or requests made.
    pub fn fetch(&self, wanted: &[Wanted], mut into: &mut [T], meanwhile: impl FnOnce(&mut dyn FnMut())) -> u64 {
        let _not_serial = Stopwatch::in_mpi();
        let replies = match self.remote {
            Remote::TwoSided => self.gather_replies(wanted),
            _ => BTreeMap::new(),
        };
        let mut transfers = Messages::new(self.viewers);
        let mut calls = 0;
        // One reply answers all that is wanted from a rank.
        for from_one_rank in wanted.chunk_by(|a, b| a.rank == b.rank) {
            let length = from_one_rank.iter().map(Wanted::length).sum();
            let mut room = into.split_off_mut(..length).expect("room for all that is wanted");
            if let Remote::Rma(window) = self.remote {
                for one in from_one_rank {
                    let room = room.split_off_mut(..one.length()).expect("counted above");
                    calls += get(&mut transfers, *window, one, room);
                    if calls.is_multiple_of(GETS_IN_FLIGHT) {
                        transfers.complete();
                    }
                }
            } else {
                transfers.receive(from_one_rank[0].rank, room);
                calls += 1;
            }
        }
        for (&rank, reply) in &replies {
            transfers.send(rank, reply);
        }
        meanwhile(&mut || {
            if transfers.poll() {
                self.viewers.progress();
            }
        });
        if let Remote::Rma(window) = self.remote {
            transfers.complete();
            // MPICH 4.0 completes the request of an indexed get before its data has arrived.
            // SAFETY: the window is live and in a passive-target epoch, and `into` is still borrowed.
            unsafe { ffi::MPI_Win_flush_all(*window) };
        }
        calls
    }

    /// Exchanges the requests, and packs what each rank wants from this one.
    fn gather_replies(&self, wanted: &[Wanted]) -> BTreeMap<usize, Vec<T>> {
        let mut requests: BTreeMap<usize, Vec<Span>> = BTreeMap::new();
        for one in wanted {
            requests.entry(one.rank).or_default().extend(&one.spans);
        }
        let own = self.segments[self.seat];
        let pack = |(rank, spans): (usize, Vec<Span>)| {
            let pieces: Vec<&[T]> = spans.iter().map(|span| &own[span.start..][..span.length]).collect();
            (rank, pieces.concat())
        };
        self.viewers.deliver(requests).into_iter().map(pack).collect()
    }
}

/// Reads the spans with one get, or as few as 32-bit counts allow, and returns how many.
fn get<'a, T: Pod>(transfers: &mut Messages<'a>, window: ffi::MPI_Win, wanted: &Wanted, into: &'a mut [T]) -> u64 {
    let mut pieces = wanted.spans.iter().flat_map(|span| {
        let (start, end) = (span.start * size_of::<T>(), (span.start + span.length) * size_of::<T>());
        (start..end).step_by(GET_BYTES).map(move |at| (at, GET_BYTES.min(end - at)))
    });
    let mut room = bytemuck::cast_slice_mut::<T, u8>(into);
    let mut calls = 0;
    while !room.is_empty() {
        let (mut starts, mut lengths, mut total) = (Vec::new(), Vec::new(), 0);
        while total < GET_BYTES
            && let Some((start, length)) = pieces.next()
        {
            starts.push(start as ffi::MPI_Aint);
            lengths.push(count(length));
            total += length;
        }
        let origin = room.split_off_mut(..total).expect("room for the spans").as_mut_ptr().cast();
        // SAFETY: the origin holds `total` bytes and stays borrowed by `transfers`; the target is in
        // its read phase; MPI keeps a freed datatype for as long as the get needs it.
        transfers.post(|_, request| unsafe {
            let (byte, total, rank) = (ffi::RSMPI_UINT8_T, count(total), count(wanted.rank));
            if let [start] = starts[..] {
                return ffi::MPI_Rget(origin, total, byte, rank, start, total, byte, window, request);
            }
            let mut layout = ffi::RSMPI_DATATYPE_NULL;
            ffi::MPI_Type_create_hindexed(count(starts.len()), lengths.as_ptr(), starts.as_ptr(), byte, &mut layout);
            ffi::MPI_Type_commit(&mut layout);
            ffi::MPI_Rget(origin, total, byte, rank, 0, 1, layout, window, request);
            ffi::MPI_Type_free(&mut layout)
        });
        calls += 1;
    }
    calls
}
