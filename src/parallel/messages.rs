//! Point-to-point messages.

use std::collections::{BTreeMap, VecDeque};
use std::ffi::c_int;
use std::marker::PhantomData;
use std::mem::MaybeUninit;

use bytemuck::Pod;
use mpi::ffi;

use super::Comm;
use super::comm::{count, is_complete, wait};
use crate::timing::Stopwatch;

/// Longer messages travel in pieces, because MPI counts are 32-bit.
const PIECE_BYTES: usize = 1 << 30;
const EXPECTED: c_int = 1;
const UNANNOUNCED: c_int = 2;

/// Transfers in flight. They borrow their buffers, and dropping this completes them.
/// Messages between two ranks match in the order in which they were posted.
pub struct Messages<'buffers> {
    comm: Comm,
    pending: VecDeque<ffi::MPI_Request>,
    buffers: PhantomData<&'buffers mut [u8]>,
}

impl<'buffers> Messages<'buffers> {
    pub fn new(comm: &Comm) -> Self {
        Self { comm: comm.clone(), pending: VecDeque::new(), buffers: PhantomData }
    }

    pub(super) fn post(&mut self, start: impl FnOnce(ffi::MPI_Comm, &mut ffi::MPI_Request) -> c_int) {
        // SAFETY: reads a constant of the library.
        let mut request = unsafe { ffi::RSMPI_REQUEST_NULL };
        start(self.comm.raw().expect("a lone rank has no peer"), &mut request);
        self.pending.push_back(request);
    }

    pub fn send<T: Pod>(&mut self, to: usize, values: &'buffers [T]) {
        for piece in bytemuck::cast_slice::<T, u8>(values).chunks(PIECE_BYTES) {
            // SAFETY: the buffer stays borrowed until `drop` has completed the request.
            self.post(|comm, request| unsafe {
                let (data, length) = (piece.as_ptr().cast(), count(piece.len()));
                ffi::MPI_Isend(data, length, ffi::RSMPI_UINT8_T, count(to), EXPECTED, comm, request)
            });
        }
    }

    pub fn receive<T: Pod>(&mut self, from: usize, values: &'buffers mut [T]) {
        for piece in bytemuck::cast_slice_mut::<T, u8>(values).chunks_mut(PIECE_BYTES) {
            // SAFETY: the buffer stays borrowed until `drop` has completed the request.
            self.post(|comm, request| unsafe {
                let (data, length) = (piece.as_mut_ptr().cast(), count(piece.len()));
                ffi::MPI_Irecv(data, length, ffi::RSMPI_UINT8_T, count(from), EXPECTED, comm, request)
            });
        }
    }

    /// Advances the transfers, and says whether all are complete.
    pub fn poll(&mut self) -> bool {
        while self.pending.front_mut().is_some_and(is_complete) {
            self.pending.pop_front();
        }
        self.pending.is_empty()
    }

    /// The requests that are not known to be complete.
    pub fn open(&self) -> usize {
        self.pending.len()
    }

    /// Waits for all the transfers so far.
    pub fn complete(&mut self) {
        self.pending.drain(..).for_each(|mut request| wait(&mut request));
    }
}

impl Drop for Messages<'_> {
    fn drop(&mut self) {
        self.complete();
    }
}

impl Comm {
    /// Delivers each parcel to its rank, which need not expect it, and returns what arrived by
    /// sender. This is the non-blocking consensus of Hoefler, Siebert and Lumsdaine: no rank
    /// keeps or sends a count for every other.
    pub fn deliver<T: Pod>(&self, mut parcels: BTreeMap<usize, Vec<T>>) -> BTreeMap<usize, Vec<T>> {
        let mut arrived: BTreeMap<_, _> = parcels.remove_entry(&self.rank()).into_iter().collect();
        let Some(raw) = self.raw() else { return arrived };
        let (_not_serial, mut sends) = (Stopwatch::in_mpi(), Messages::new(self));
        for (&to, parcel) in &parcels {
            for piece in parcel.chunks(PIECE_BYTES / size_of::<T>()) {
                // SAFETY: `parcels` outlives `sends`, which completes the request.
                sends.post(|comm, request| unsafe {
                    let (data, length) = (piece.as_ptr().cast(), count(size_of_val(piece)));
                    ffi::MPI_Issend(data, length, ffi::RSMPI_UINT8_T, count(to), UNANNOUNCED, comm, request)
                });
            }
        }
        let mut receive_until = |awaited: &mut Messages| {
            while !awaited.poll() {
                if !receive_unannounced(raw, &mut arrived) {
                    std::thread::yield_now();
                }
            }
        };
        receive_until(&mut sends);
        // SAFETY: no buffers.
        sends.post(|comm, request| unsafe { ffi::MPI_Ibarrier(comm, request) });
        receive_until(&mut sends);
        // No rank may start the next delivery while another still listens for this one.
        self.barrier();
        arrived
    }
}

fn receive_unannounced<T: Pod>(comm: ffi::MPI_Comm, arrived: &mut BTreeMap<usize, Vec<T>>) -> bool {
    let (mut found, mut bytes) = (0, 0);
    let mut status = MaybeUninit::<ffi::MPI_Status>::zeroed();
    // SAFETY: a successful probe fills the status; the parcel is grown to hold the probed message,
    // and the receive completes before it is touched again.
    unsafe {
        ffi::MPI_Iprobe(ffi::RSMPI_ANY_SOURCE, UNANNOUNCED, comm, &mut found, status.as_mut_ptr());
        if found == 0 {
            return false;
        }
        let (from, byte) = (status.assume_init_ref().MPI_SOURCE, ffi::RSMPI_UINT8_T);
        ffi::MPI_Get_count(status.as_ptr(), byte, &mut bytes);
        let parcel = arrived.entry(from as usize).or_default();
        let start = parcel.len();
        parcel.resize(start + bytes as usize / size_of::<T>(), T::zeroed());
        let mut request = ffi::RSMPI_REQUEST_NULL;
        ffi::MPI_Irecv(parcel[start..].as_mut_ptr().cast(), bytes, byte, from, UNANNOUNCED, comm, &mut request);
        wait(&mut request);
    }
    true
}
