//! What a user prepares on a login node: topologies, plans and job scripts.

mod advice;
mod init;
mod job;
mod launcher;
mod load;
mod plan;
mod rates;
mod time_limit;
mod topo;

pub use init::{InitOptions, case_for};
pub use job::{JobOptions, script};
pub use launcher::{Launcher, Library};
pub use plan::Plan;
pub use rates::Rates;
pub use topo::{Survey, cpu_list};
