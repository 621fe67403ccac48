//! Direct numerical simulation of turbulence in a periodic box, with particles tracked by
//! splines, on MPI ranks and threads.
//!
//! Most users need only the `eddytrace` command. The library adds one thing: [`run`] takes an
//! observer, which sees a [`Snapshot`] of the flow and the particles after every step.

#![deny(unsafe_code, missing_docs, clippy::undocumented_unsafe_blocks)]

mod analysis;
mod bench;
mod case;
mod cli;
mod cluster;
mod error;
mod extract;
mod flow;
mod human;
mod input;
mod parallel;
mod particles;
mod random;
mod report;
mod simulation;
mod spectral;
mod spline;
mod store;
mod timing;

pub use case::Case;
pub use cli::command_line;
pub use error::{Error, Result};
pub use flow::Statistics;
pub use parallel::World;
pub use simulation::{Outcome, ParticleView, Snapshot, run};
pub use store::Start;
