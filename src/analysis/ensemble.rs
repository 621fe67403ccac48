//! Estimates with two standard errors, both by the jackknife: the scatter when each part is left out in turn.
//!
//! `error` leaves out groups of particles: it is how other particles in the same flow would differ.
//! `flow_error` leaves out blocks of time or of space: it is how another run would differ.

use serde_json::{Value, json};

use super::session::add_into;

pub const GROUPS: usize = 16;

/// Sums over particles, from which a statistic follows.
#[derive(Clone, Copy)]
pub struct Sample<'a> {
    pub sums: &'a [f64],
    /// A block of time that the statistic must leave out.
    pub without: Option<usize>,
}

pub fn total(parts: &[Vec<f64>]) -> Vec<f64> {
    let mut total = vec![0.0; parts.first().map_or(0, Vec::len)];
    parts.iter().for_each(|part| add_into(&mut total, part));
    total
}

/// The variance of each value, from its trials.
fn jackknife(trials: impl Iterator<Item = Vec<f64>>, length: usize) -> Vec<f64> {
    let trials: Vec<_> = trials.collect();
    let count = trials.len() as f64;
    let variance = |place: usize| {
        let mean = trials.iter().map(|trial| trial[place]).sum::<f64>() / count;
        let scatter: f64 = trials.iter().map(|trial| (trial[place] - mean).powi(2)).sum();
        if count > 1.0 { scatter * (count - 1.0) / count } else { f64::NAN }
    };
    (0..length).map(variance).collect()
}

/// What the flow's own variation is judged by.
pub enum Blocks {
    /// The statistic knows how to leave out each of this many blocks of time.
    OfTime(usize),
    /// The sums, divided in a second way.
    OfSums(Vec<Vec<f64>>),
}

pub struct Ensemble {
    pub total: Vec<f64>,
    /// All that each group of particles takes part in.
    groups: Vec<Vec<f64>>,
    /// For pairs: classes that each hold every particle equally often, so that only the chance of the
    /// pairings is left in their scatter.
    pairings: Option<Vec<Vec<f64>>>,
    blocks: Blocks,
}

impl Ensemble {
    pub fn new(groups: Vec<Vec<f64>>, blocks: Blocks) -> Self {
        Self { total: total(&groups), groups, pairings: None, blocks }
    }

    /// From the sums over the pairs of each two groups, as `[first * GROUPS + second]`.
    pub fn of_pairs(cells: &[Vec<f64>], blocks: Blocks) -> Self {
        let parts = |belongs: fn(usize, usize, usize) -> bool| {
            let mut parts = vec![vec![0.0; cells[0].len()]; GROUPS];
            for (cell, sums) in cells.iter().enumerate() {
                (0..GROUPS)
                    .filter(|&part| belongs(part, cell / GROUPS, cell % GROUPS))
                    .for_each(|part| add_into(&mut parts[part], sums));
            }
            parts
        };
        let (groups, pairings) = (parts(|part, a, b| a == part || b == part), parts(|part, a, b| a ^ b == part));
        Self { total: total(cells), groups, pairings: Some(pairings), blocks }
    }

    pub fn whole(&self) -> Sample<'_> {
        Sample { sums: &self.total, without: None }
    }

    fn estimate(&self, statistic: &dyn Fn(Sample) -> Vec<f64>) -> [Vec<f64>; 3] {
        let values = statistic(self.whole());
        let leaving_out = |parts: &[Vec<f64>]| {
            let trial = |part: &Vec<f64>| {
                let sums: Vec<f64> = self.total.iter().zip(part).map(|(total, part)| total - part).collect();
                statistic(Sample { sums: &sums, without: None })
            };
            jackknife(parts.iter().filter(|part| part[0] > 0.0).map(trial), values.len())
        };
        let mut of_particles = leaving_out(&self.groups);
        if let Some(pairings) = &self.pairings {
            // A pair is left out with either member, which counts the chance of the pairings twice.
            let surplus = GROUPS as f64 / (GROUPS - 2) as f64;
            for (variance, chance) in of_particles.iter_mut().zip(leaving_out(pairings)) {
                *variance = (*variance - surplus * chance).max(chance);
            }
        }
        let of_flow = match &self.blocks {
            Blocks::OfSums(blocks) => leaving_out(blocks),
            &Blocks::OfTime(blocks) => jackknife(
                (0..blocks).map(|block| statistic(Sample { without: Some(block), ..self.whole() })),
                values.len(),
            ),
        };
        let [error, flow_error] =
            [of_particles, of_flow].map(|variances| variances.into_iter().map(f64::sqrt).collect());
        [values, error, flow_error]
    }

    pub fn curve(&self, statistic: impl Fn(Sample) -> Vec<f64>) -> Value {
        let [value, error, flow_error] = self.estimate(&statistic);
        json!({ "value": value, "error": error, "flow_error": flow_error })
    }

    /// For a statistic of given times, which no block of time can be left out of.
    pub fn curve_of_one_flow(&self, statistic: impl Fn(Sample) -> Vec<f64>) -> Value {
        let [value, error, _] = self.estimate(&statistic);
        json!({ "value": value, "error": error })
    }

    pub fn number(&self, statistic: impl Fn(Sample) -> f64) -> Value {
        let [value, error, flow_error] = self.estimate(&|sample| vec![statistic(sample)]).map(|values| values[0]);
        json!({ "value": value, "error": error, "flow_error": flow_error })
    }

    /// For sums that are a count and then `[row][column]`: one column's means.
    pub fn column_means(&self, columns: usize, column: usize) -> Value {
        self.curve(|Sample { sums, .. }| sums[1..].chunks_exact(columns).map(|row| row[column] / sums[0]).collect())
    }
}
