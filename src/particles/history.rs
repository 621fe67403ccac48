//! The fluid velocities that a particle has seen, and the polynomial in time through them.

use serde::{Deserialize, Serialize};

use super::drag::Moments;
use super::record::{Layout, vector};
use crate::flow::Step;

/// Samples closer than this fraction of a step would make the polynomial swing.
const CLOSEST: f64 = 0.1;

/// A number for each sample: at the end of the step, at its start, and the two before.
pub type Weights = [f64; 4];
/// The time of each sample that is used, in steps since the start of this one.
pub type Nodes = [Option<f64>; 4];

/// What a population's history is worth. It is the same for all its particles.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Past {
    /// The times from the latest sample to the one before, and from that to the oldest. 0 where there is none.
    pub gaps: [f64; 2],
    /// Whether the last step was taken without a history, and waits for its correction.
    pub was_first: bool,
}

/// How one step uses the history, and leaves it.
#[derive(Clone, Copy)]
pub struct Window {
    pub nodes: Nodes,
    /// After a suddenly short step, the new sample takes the place of the latest instead of joining it.
    pub replaces_latest: bool,
    pub after: Past,
}

impl Past {
    pub fn window(&self, step: Step) -> Window {
        let ([recent, earlier], dt) = (self.gaps, step.dt);
        let older = (recent >= CLOSEST * dt).then_some(-recent / dt);
        let oldest = older.filter(|_| earlier >= CLOSEST * dt).map(|older| older - earlier / dt);
        let replaces_latest = older.is_some() && dt < CLOSEST * step.previous_dt;
        let gaps = match older {
            None => [dt, 0.0],
            Some(_) if replaces_latest => [recent + dt, earlier],
            Some(_) => [dt, recent],
        };
        Window {
            nodes: [Some(1.0), Some(0.0), older, oldest],
            replaces_latest,
            after: Self { gaps, was_first: older.is_none() },
        }
    }
}

/// The weights that apply `moments` to the polynomial through the nodes, by Lagrange's formula.
pub fn weights(nodes: Nodes, moments: Moments) -> Weights {
    std::array::from_fn(|own| {
        let Some(here) = nodes[own] else { return 0.0 };
        let mut coefficients = [1.0, 0.0, 0.0, 0.0];
        for there in (0..4).filter(|&other| other != own).filter_map(|other| nodes[other]) {
            // Times (s − there)/(here − there).
            let lower = |power: usize| if power > 0 { coefficients[power - 1] } else { 0.0 };
            coefficients = std::array::from_fn(|power| (lower(power) - there * coefficients[power]) / (here - there));
        }
        coefficients.iter().zip(moments).map(|(coefficient, moment)| coefficient * moment).sum()
    })
}

/// A particle's samples, in the order of [`Weights`].
pub struct Samples([[f64; 3]; 4]);

impl Samples {
    #[inline(always)]
    pub fn new(record: &[f64], layout: &Layout, newest: [f64; 3]) -> Self {
        let history = layout.history.expect("the record has a history");
        Self([newest, vector(record, layout.fluid), vector(record, history), vector(record, history + 3)])
    }

    #[inline(always)]
    pub fn weighted(&self, weights: &Weights, axis: usize) -> f64 {
        (0..4).map(|sample| weights[sample] * self.0[sample][axis]).sum()
    }

    /// The same for weights that sum to zero, without the round-off of what the samples have in common.
    #[inline(always)]
    pub fn change(&self, weights: &Weights, axis: usize) -> f64 {
        (0..4).map(|sample| weights[sample] * (self.0[sample][axis] - self.0[1][axis])).sum()
    }

    /// Makes the newest sample the latest.
    #[inline(always)]
    pub fn store(&self, record: &mut [f64], layout: &Layout, window: &Window) {
        record[layout.fluid..][..3].copy_from_slice(&self.0[0]);
        if let Some(history) = layout.history.filter(|_| !window.replaces_latest) {
            record[history..][..6].copy_from_slice(self.0[1..3].as_flattened());
        }
    }
}
