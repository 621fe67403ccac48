//! The product as its users meet it: the binary, under real launchers, and the files that it writes.
//!
//! `MPIRUN` names the launcher of the MPI that the binary was built with.

mod analysis;
mod branching;
mod collisions;
mod errors;
mod extract;
mod faults;
mod fields;
mod files;
mod flow;
mod harness;
mod layouts;
mod library;
mod models;
mod particles;
mod physics;
mod planning;
mod reports;
mod restart;
mod schedulers;
mod splines;
mod stepping;
mod study;
mod timing;
