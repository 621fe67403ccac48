//! All-to-all exchanges that go on in the background.

use std::collections::VecDeque;
use std::ffi::c_int;

use bytemuck::Pod;
use mpi::ffi;

use super::comm::count;
use super::{Comm, Messages};
use crate::case::Transpose;

/// Libraries search their open requests for every message, so thousands of them are slow.
const MOST_REQUESTS: usize = 256;

struct Swap<'a> {
    to: usize,
    leaving: &'a [u8],
    from: usize,
    arriving: &'a mut [u8],
}

/// Dropping it completes the exchanges.
pub struct AllToAll<'a> {
    comm: Comm,
    method: Transpose,
    unit_bytes: usize,
    waiting: VecDeque<Swap<'a>>,
    messages: Messages<'a>,
    /// The counts and displacements, which the library reads until it has finished.
    tables: Vec<[Vec<c_int>; 4]>,
}

impl<'a> AllToAll<'a> {
    /// All pieces must be whole units long, and whole units apart.
    pub fn new(comm: &Comm, method: Transpose, unit_bytes: usize) -> Self {
        Self {
            comm: comm.clone(),
            method,
            unit_bytes,
            waiting: VecDeque::new(),
            messages: Messages::new(comm),
            tables: Vec::new(),
        }
    }

    /// Sends each rank its piece of `from`, and takes its piece of `into` from it. The pieces of each must follow
    /// each other in one array. A lone rank exchanges nothing, whatever the pieces. Collective.
    pub fn start<T: Pod>(&mut self, from: Vec<&'a mut [T]>, into: Vec<&'a mut [T]>) {
        let (rank, size) = (self.comm.rank(), self.comm.size());
        let [mut from, mut into] =
            [from, into].map(|pieces| Vec::from_iter(pieces.into_iter().map(bytemuck::cast_slice_mut::<T, u8>)));
        if size > 1 && self.method == Transpose::Alltoall {
            return self.start_in_library(&from, &mut into);
        }
        // Every rank goes through the distances in the same order, so the oldest swap can always finish.
        for (to, source) in (1..size).map(|distance| ((rank + distance) % size, (rank + size - distance) % size)) {
            let (leaving, arriving) = (std::mem::take(&mut from[to]), std::mem::take(&mut into[source]));
            self.waiting.push_back(Swap { to, leaving, from: source, arriving });
        }
        self.poll();
    }

    fn start_in_library(&mut self, from: &[&'a mut [u8]], into: &mut [&'a mut [u8]]) {
        assert!(from.len() == self.comm.size() && into.len() == from.len());
        let units = |bytes: usize| count(bytes / self.unit_bytes);
        let describe = |pieces: &[&mut [u8]]| {
            let displacement = |piece: &&mut [u8]| units(piece.as_ptr().addr() - pieces[0].as_ptr().addr());
            [
                pieces.iter().map(|piece| units(piece.len())).collect::<Vec<_>>(),
                pieces.iter().map(displacement).collect(),
            ]
        };
        let ([send_counts, send_places], [receive_counts, receive_places]) = (describe(from), describe(into));
        let tables = [send_counts, send_places, receive_counts, receive_places];
        let ([send_counts, send_places, receive_counts, receive_places], unit_bytes) =
            (tables.each_ref().map(|table| table.as_ptr()), self.unit_bytes);
        let (from, into) = (from[0].as_ptr().cast(), into[0].as_mut_ptr().cast());
        self.tables.push(tables);
        // SAFETY: the tables describe pieces that stay borrowed, and live themselves, until `drop` has completed
        // the request. MPI keeps a freed datatype for as long as it needs it.
        self.messages.post(|comm, request| unsafe {
            let mut unit = ffi::RSMPI_DATATYPE_NULL;
            ffi::MPI_Type_contiguous(count(unit_bytes), ffi::RSMPI_UINT8_T, &mut unit);
            ffi::MPI_Type_commit(&mut unit);
            ffi::MPI_Ialltoallv(
                from,
                send_counts,
                send_places,
                unit,
                into,
                receive_counts,
                receive_places,
                unit,
                comm,
                request,
            );
            ffi::MPI_Type_free(&mut unit)
        });
    }

    /// Advances the exchanges, and says whether all are complete.
    pub fn poll(&mut self) -> bool {
        self.messages.poll();
        while self.messages.open() + 2 <= MOST_REQUESTS
            && let Some(swap) = self.waiting.pop_front()
        {
            self.messages.receive(swap.from, swap.arriving);
            self.messages.send(swap.to, swap.leaving);
        }
        self.waiting.is_empty() && self.messages.open() == 0
    }
}

impl Drop for AllToAll<'_> {
    fn drop(&mut self) {
        while !self.poll() {
            std::thread::yield_now();
        }
    }
}
