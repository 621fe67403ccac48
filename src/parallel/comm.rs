//! A communicator and its collective operations.
//!
//! A communicator of one rank never calls MPI. All others wait by polling and yielding, so that
//! ranks that share a core do not spin away each other's time slices.

use std::ffi::{c_int, c_void};
use std::ptr::null_mut;
use std::rc::Rc;

use bytemuck::Pod;
use mpi::ffi;
use serde::{Serialize, de::DeserializeOwned};

use crate::error::Result;
use crate::timing::Stopwatch;

/// Not `Send`: MPI is only called from the thread that started it.
#[derive(Clone)]
pub struct Comm {
    handle: Option<Rc<Handle>>,
    rank: usize,
    size: usize,
}

struct Handle(ffi::MPI_Comm);

impl Drop for Handle {
    fn drop(&mut self) {
        // SAFETY: the handle is ours alone, and `World` outlives every communicator.
        unsafe { ffi::MPI_Comm_free(&mut self.0) };
    }
}

/// A count as MPI takes it. Callers bound or split their messages, so overflow is a bug.
pub(super) fn count(length: usize) -> c_int {
    c_int::try_from(length).expect("an MPI count fits 32 bits")
}

pub(super) fn is_complete(request: &mut ffi::MPI_Request) -> bool {
    let mut done = 0;
    // SAFETY: the request is live or null, and its buffer is still borrowed by whoever holds it.
    unsafe { ffi::MPI_Test(request, &mut done, ffi::RSMPI_STATUS_IGNORE) };
    done != 0
}

pub(super) fn wait(request: &mut ffi::MPI_Request) {
    while !is_complete(request) {
        std::thread::yield_now();
    }
}

impl Comm {
    pub fn alone() -> Self {
        Self { handle: None, rank: 0, size: 1 }
    }

    pub(super) fn world() -> Self {
        // SAFETY: `World` has started MPI.
        Self::create(|new| unsafe { ffi::MPI_Comm_dup(ffi::RSMPI_COMM_WORLD, new) })
    }

    fn create(fill: impl FnOnce(&mut ffi::MPI_Comm) -> c_int) -> Self {
        let (mut rank, mut size) = (0, 0);
        // SAFETY: `fill` leaves a valid communicator, or MPI has aborted.
        let raw = unsafe {
            let mut raw = ffi::RSMPI_COMM_NULL;
            fill(&mut raw);
            ffi::MPI_Comm_rank(raw, &mut rank);
            ffi::MPI_Comm_size(raw, &mut size);
            raw
        };
        let handle = Some(Rc::new(Handle(raw))).filter(|_| size > 1);
        Self { handle, rank: rank as usize, size: size as usize }
    }

    pub(super) fn raw(&self) -> Option<ffi::MPI_Comm> {
        self.handle.as_ref().map(|handle| handle.0)
    }

    pub fn rank(&self) -> usize {
        self.rank
    }

    pub fn size(&self) -> usize {
        self.size
    }

    pub fn is_root(&self) -> bool {
        self.rank == 0
    }

    /// Groups the ranks by `colour` and orders each group by `key`.
    pub fn split(&self, colour: usize, key: usize) -> Self {
        let Some(raw) = self.raw() else { return Self::alone() };
        // SAFETY: a collective call on a live communicator.
        Self::create(|new| unsafe { ffi::MPI_Comm_split(raw, count(colour), count(key), new) })
    }

    /// The ranks that can share memory with this one.
    pub fn split_by_host(&self) -> Self {
        let Some(raw) = self.raw() else { return Self::alone() };
        // SAFETY: a collective call on a live communicator.
        Self::create(|new| unsafe {
            let (shared, key) = (ffi::RSMPI_COMM_TYPE_SHARED, count(self.rank));
            ffi::MPI_Comm_split_type(raw, shared, key, ffi::RSMPI_INFO_NULL, new)
        })
    }

    /// Starts a non-blocking collective and completes it, so its buffers need only outlive this call.
    fn complete(&self, start: impl FnOnce(ffi::MPI_Comm, *mut ffi::MPI_Request) -> c_int) {
        if let Some(raw) = self.raw() {
            let _not_serial = Stopwatch::in_mpi();
            // SAFETY: reads a constant of the library.
            let mut request = unsafe { ffi::RSMPI_REQUEST_NULL };
            start(raw, &mut request);
            wait(&mut request);
        }
    }

    pub fn barrier(&self) {
        // SAFETY: no buffers.
        self.complete(|comm, request| unsafe { ffi::MPI_Ibarrier(comm, request) });
    }

    /// Lets MPI serve other ranks' gets and advance pending messages.
    pub fn progress(&self) {
        if let Some(raw) = self.raw() {
            let mut found = 0;
            // SAFETY: a probe receives nothing.
            unsafe {
                let (source, tag) = (ffi::RSMPI_ANY_SOURCE, ffi::RSMPI_ANY_TAG);
                ffi::MPI_Iprobe(source, tag, raw, &mut found, ffi::RSMPI_STATUS_IGNORE);
            }
        }
    }

    fn reduce<T: Pod>(&self, values: &mut [T], how: impl Fn() -> (ffi::MPI_Datatype, ffi::MPI_Op)) {
        self.complete(|comm, request| {
            let (datatype, operation) = how();
            let (mine, length) = (values.to_vec(), count(values.len()));
            // SAFETY: both buffers hold `length` items of `datatype`; `mine` outlives the wait.
            unsafe {
                let (from, into) = (mine.as_ptr().cast(), values.as_mut_ptr().cast());
                ffi::MPI_Iallreduce(from, into, length, datatype, operation, comm, request);
                wait(&mut *request);
            }
            0
        });
    }

    /// Sums over the ranks, which for integers is exact in any order.
    pub fn sum_integers(&self, values: &mut [i64]) {
        // SAFETY: reads constants of the library.
        self.reduce(values, || unsafe { (ffi::RSMPI_INT64_T, ffi::RSMPI_SUM) });
    }

    /// Combines values of which at most one rank holds anything but zero bits.
    pub fn merge_bits(&self, values: &mut [u64]) {
        // SAFETY: reads constants of the library.
        self.reduce(values, || unsafe { (ffi::RSMPI_UINT64_T, ffi::RSMPI_BOR) });
    }

    /// Combines checksums, in any order.
    pub fn xor(&self, values: &mut [u64]) {
        // SAFETY: reads constants of the library.
        self.reduce(values, || unsafe { (ffi::RSMPI_UINT64_T, ffi::RSMPI_BXOR) });
    }

    /// Sums in an order that depends on the layout: not for anything that feeds the state.
    pub fn sum_roughly(&self, values: &mut [f64]) {
        // SAFETY: reads constants of the library.
        self.reduce(values, || unsafe { (ffi::RSMPI_DOUBLE, ffi::RSMPI_SUM) });
    }

    pub fn max_each(&self, values: &mut [f64]) {
        // SAFETY: reads constants of the library.
        self.reduce(values, || unsafe { (ffi::RSMPI_DOUBLE, ffi::RSMPI_MAX) });
    }

    pub fn max(&self, value: f64) -> f64 {
        let mut values = [value];
        self.max_each(&mut values);
        values[0]
    }

    pub fn largest(&self, value: usize) -> usize {
        self.max(value as f64) as usize
    }

    pub fn total(&self, value: u64) -> u64 {
        let mut values = [value as i64];
        self.sum_integers(&mut values);
        values[0] as u64
    }

    pub fn any(&self, flag: bool) -> bool {
        self.largest(flag.into()) > 0
    }

    pub fn broadcast<T: Pod>(&self, root: usize, values: &mut [T]) {
        for piece in bytemuck::cast_slice_mut::<T, u8>(values).chunks_mut(1 << 30) {
            // SAFETY: the buffer holds that many bytes on every rank.
            self.complete(|comm, request| unsafe {
                let (data, length) = (piece.as_mut_ptr().cast(), count(piece.len()));
                ffi::MPI_Ibcast(data, length, ffi::RSMPI_UINT8_T, count(root), comm, request)
            });
        }
    }

    /// Gives every rank the root's vector, whatever its length.
    pub fn broadcast_vec<T: Pod>(&self, root: usize, values: &mut Vec<T>) {
        let mut length = [values.len()];
        self.broadcast(root, &mut length);
        values.resize(length[0], T::zeroed());
        self.broadcast(root, values);
    }

    /// Concatenates equally long blocks in rank order, on every rank.
    pub fn all_gather_into<T: Pod>(&self, mine: &[T], all: &mut [T]) {
        assert_eq!(all.len(), mine.len() * self.size);
        all[..mine.len()].copy_from_slice(mine);
        // SAFETY: `all` has room for every rank's block.
        self.complete(|comm, request| unsafe {
            let (length, byte) = (count(size_of_val(mine)), ffi::RSMPI_UINT8_T);
            let (from, into) = (mine.as_ptr().cast(), all.as_mut_ptr().cast());
            ffi::MPI_Iallgather(from, length, byte, into, length, byte, comm, request)
        });
    }

    pub fn all_gather<T: Pod>(&self, mine: T) -> Vec<T> {
        let mut all = vec![mine; self.size];
        self.all_gather_into(&[mine], &mut all);
        all
    }

    /// Concatenates equally long blocks in rank order, on rank 0; `all` is unused elsewhere.
    pub fn gather_into<T: Pod>(&self, mine: &[T], all: &mut [T]) {
        let mut into = null_mut::<c_void>();
        if self.is_root() {
            assert_eq!(all.len(), mine.len() * self.size);
            all[..mine.len()].copy_from_slice(mine);
            into = all.as_mut_ptr().cast();
        }
        // SAFETY: on the root, `all` has room for every rank's block.
        self.complete(|comm, request| unsafe {
            let (length, byte) = (count(size_of_val(mine)), ffi::RSMPI_UINT8_T);
            ffi::MPI_Igather(mine.as_ptr().cast(), length, byte, into, length, byte, 0, comm, request)
        });
    }

    /// Sums `all` over the ranks, and leaves each rank its block of the sum.
    pub fn reduce_scatter(&self, all: &[f64], mine: &mut [f64]) {
        assert_eq!(all.len(), mine.len() * self.size);
        mine.copy_from_slice(&all[..mine.len()]);
        // SAFETY: `all` holds a block for every rank.
        self.complete(|comm, request| unsafe {
            let (from, into) = (all.as_ptr().cast(), mine.as_mut_ptr().cast());
            let (datatype, sum) = (ffi::RSMPI_DOUBLE, ffi::RSMPI_SUM);
            ffi::MPI_Ireduce_scatter_block(from, into, count(mine.len()), datatype, sum, comm, request)
        });
    }

    /// Gives every rank the value that `root` holds.
    pub fn share<V: Serialize + DeserializeOwned>(&self, root: usize, value: Option<V>) -> V {
        let mut text = value.map(|value| encode(&value)).unwrap_or_default();
        self.broadcast_vec(root, &mut text);
        serde_json::from_slice(&text).expect("a shared value decodes")
    }

    /// Every rank's value in rank order on rank 0, and nothing elsewhere.
    pub fn collect<V: Serialize + DeserializeOwned>(&self, value: &V) -> Vec<V> {
        let mut text = encode(value);
        text.resize(self.largest(text.len()), b' ');
        let mut all = vec![0; if self.is_root() { text.len() * self.size } else { 0 }];
        self.gather_into(&text, &mut all);
        let decode = |text| serde_json::from_slice(text).expect("a collected value decodes");
        all.chunks(text.len()).map(decode).collect()
    }

    /// Succeeds on all ranks, or fails on all with the error of the lowest rank that failed.
    pub fn agree<V>(&self, result: Result<V>) -> Result<V> {
        match self.largest(if result.is_err() { self.size - self.rank } else { 0 }) {
            0 => result,
            from_the_end => Err(self.share(self.size - from_the_end, result.err())),
        }
    }

    /// Runs `work` on rank 0 alone, and gives every rank its outcome.
    pub fn on_root<V: Serialize + DeserializeOwned>(&self, work: impl FnOnce() -> Result<V>) -> Result<V> {
        self.share(0, self.is_root().then(work))
    }

    pub fn say(&self, line: &str) {
        if self.is_root() {
            crate::human::say(line);
        }
    }

    pub fn warn(&self, message: &str) {
        if self.is_root() {
            crate::human::warn(message);
        }
    }
}

fn encode(value: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec(value).expect("a value for other ranks encodes")
}
