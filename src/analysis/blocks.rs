//! The division of a record into blocks of time, and the flow's scales over it.

use crate::store::Table;

/// A block should last this many eddy turnovers, to be nearly independent of the next.
const TURNOVERS: f64 = 4.0;

pub struct TimeBlocks {
    pub count: usize,
    /// Of each row.
    pub block: Vec<usize>,
    /// How many eddy turnovers a block lasts. NaN where the folder does not tell, like the next two.
    pub turnovers: f64,
    pub viscosity: f64,
    /// The mean without each block, and then over all.
    dissipations: Vec<f64>,
}

impl TimeBlocks {
    pub fn new(times: &[f64], viscosity: f64, table: Option<&Table>) -> Self {
        let (first, last) = (times[0], times[times.len() - 1]);
        let mean = |column, span| table.map_or(f64::NAN, |table| table.mean(column, span));
        let turnover = mean("integral_length", [first, last]) / mean("velocity_variance", [first, last]).sqrt();
        let wanted = (last - first) / turnover / TURNOVERS;
        let count = if wanted.is_nan() { 8 } else { (wanted as usize).clamp(4, 16) }.min(times.len());
        let length = (last - first) / count as f64;
        let whole = mean("dissipation", [first, last]);
        let without = |block: usize| {
            let own = mean("dissipation", [block, block + 1].map(|edge| first + edge as f64 * length));
            (whole * count as f64 - own) / (count - 1) as f64
        };
        Self {
            block: times.iter().map(|time| (((time - first) / length) as usize).min(count - 1)).collect(),
            turnovers: length / turnover,
            dissipations: (0..count).map(without).chain([whole]).collect(),
            count,
            viscosity,
        }
    }

    pub fn dissipation(&self, without: Option<usize>) -> f64 {
        self.dissipations[without.unwrap_or(self.count)]
    }

    /// η = (ν³/ε)^¼
    pub fn kolmogorov_length(&self) -> f64 {
        (self.viscosity.powi(3) / self.dissipation(None)).powf(0.25)
    }

    /// τ_η = √(ν/ε)
    pub fn kolmogorov_time(&self, without: Option<usize>) -> f64 {
        (self.viscosity / self.dissipation(without)).sqrt()
    }
}
