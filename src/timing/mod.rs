//! Phase clocks, and the timing report made from them.

mod clocks;
mod report;
mod stopwatch;

pub use stopwatch::Stopwatch;

pub use clocks::{Clocks, Part, Phase, ROWS};
pub use report::{
    BenchRepeats, Environment, Layout, Locality, OutputReport, Problem, RankPlacement, Spread, StepHistory, Stepping,
    TimingReport, TrackingCounters, TrackingReport, TransposeCounters, Written, median,
};
