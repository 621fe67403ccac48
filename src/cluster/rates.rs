//! The small machine description from which `plan` projects seconds.

use std::io::Read;
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::case::open_text;
use crate::error::{Explain, Result, refuse};

/// Kernel rates are one core's, in f64. A file may leave any field out.
#[derive(Clone, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Rates {
    pub format_version: u32,
    pub description: String,
    /// The instruction set, which fixes the width of a bundle.
    pub simd: String,
    /// Of one small message between nodes.
    pub latency_seconds: f64,
    /// What a node sends in an all-to-all.
    pub bandwidth_bytes_per_second: f64,
    /// Of one more piece in an indexed get.
    pub span_seconds: f64,
    /// Of a Runge-Kutta stage, and of a spline build, for each N³ log₂N.
    pub stage_seconds: f64,
    pub spline_seconds: f64,
    /// For each particle: of one interpolation, and of a step's migration and sorting.
    pub interpolation_seconds: f64,
    pub migration_seconds: f64,
    /// What a node's memory reads and writes. Without it, a core gets 3 GB/s.
    pub memory_bytes_per_second: Option<f64>,
    /// A limit that `bench --calibrate` found, for comparison.
    pub in_cache_stage_seconds: Option<f64>,
}

impl Default for Rates {
    fn default() -> Self {
        Self {
            format_version: 1,
            description: "assumed rates of a recent core and a 100 Gbit/s network".into(),
            simd: "auto".into(),
            latency_seconds: 2e-6,
            bandwidth_bytes_per_second: 8e9,
            span_seconds: 2e-7,
            stage_seconds: 2.5e-9,
            spline_seconds: 1.2e-9,
            interpolation_seconds: 7e-8,
            migration_seconds: 2e-8,
            memory_bytes_per_second: None,
            in_cache_stage_seconds: None,
        }
    }
}

impl Rates {
    pub fn read(path: &Path) -> Result<Self> {
        let mut text = String::new();
        open_text(path)?.read_to_string(&mut text).or_unreadable(path)?;
        let rates: Self = serde_json::from_str(&text).or_unreadable(path)?;
        let seconds = [
            rates.latency_seconds,
            rates.span_seconds,
            rates.stage_seconds,
            rates.spline_seconds,
            rates.interpolation_seconds,
            rates.migration_seconds,
        ];
        if rates.format_version != 1 {
            refuse!("{} has format version {}, and this release reads 1", path.display(), rates.format_version);
        }
        if rates.bandwidth_bytes_per_second.min(rates.memory_bytes_per_second.unwrap_or(1.0)) <= 0.0
            || seconds.iter().any(|&seconds| seconds < 0.0)
        {
            refuse!("in {}, the bandwidths must be positive and no time may be negative", path.display());
        }
        if !["auto", "avx512", "avx2", "sse2", "neon", "scalar"].contains(&rates.simd.as_str()) {
            refuse!("in {}, `simd` must be auto, avx512, avx2, sse2 or neon, not \"{}\"", path.display(), rates.simd);
        }
        Ok(rates)
    }
}
