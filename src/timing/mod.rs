//! Phase clocks, and the timing report made from them.

mod clocks;
mod report;

pub use clocks::{Clocks, Part, Phase, ROWS};
pub use report::{
    BenchRepeats, Environment, Layout, OutputReport, Problem, RankPlacement, Spread, StepHistory, Stepping,
    TimingReport, TrackingCounters, TrackingReport, TransposeCounters, Written, median,
};
