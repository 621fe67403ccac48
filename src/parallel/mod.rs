//! Ranks, threads and the memory they share: the only user of `mpi::ffi` and `hwloc2`.

#![allow(unsafe_code)]

mod all_to_all;
mod buffer;
mod comm;
mod exact_sum;
mod fetch;
pub mod files;
mod grid;
mod library;
pub mod limits;
mod messages;
pub mod pages;
mod partition;
pub mod placement;
mod rota;
mod team;
mod topology;
mod window;
mod workers;
mod world;

pub use all_to_all::AllToAll;
pub use buffer::Buffer;
pub use comm::Comm;
pub use exact_sum::ExactSum;
pub use fetch::{Span, Transport, Wanted};
pub use grid::{GridShape, ProcessGrid};
pub use library::{is_open_mpi, library_version};
pub use messages::Messages;
pub use partition::Partition;
pub use rota::Rota;
pub use team::Team;
pub use topology::Machine;
pub use window::{Readable, Scattered, SharedArray};
pub use workers::Workers;
pub use world::{World, is_in_srun_shell, launched_ranks};
