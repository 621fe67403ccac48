//! Two-time statistics from rows that need not be evenly spaced in time.
//!
//! Paths are never interpolated, which would smooth them. The mean square increment is taken
//! between true rows, and *that* is interpolated to each lag as a power law. So both the ballistic
//! and the diffusive limit come out exactly. A lag uses only the origins whose rows resolve it.

use std::collections::BTreeSet;

use super::blocks::TimeBlocks;
use super::ensemble::Sample;
use crate::timing::median;

const ORIGINS_BY_TIME: usize = 48;
/// Where a part of the record is much finer than the rest, it gets these too.
const ORIGINS_OF_FINE_ROWS: usize = 16;

/// The two rows whose increments from an origin give one lag.
struct Bracket {
    origin: usize,
    weight: f64,
    rows: [usize; 2],
    /// Their places in [`Lags::pairs`].
    pairs: [usize; 2],
}

/// The orders of the structure functions. They cost more than the second alone, so only some lags and origins give them.
pub const ORDERS: usize = 6;
const ORIGINS_FOR_ONE_WITH_ORDERS: usize = 3;

/// The sums of one quantity are: the particles, then Σv and Σ|v|² for each row, then Σ|Δv|² for each pair.
pub struct Lags<'a> {
    times: &'a [f64],
    blocks: &'a TimeBlocks,
    /// Each row's share of the time.
    pub weights: Vec<f64>,
    /// From zero, in multiples of the spacing.
    pub lags: Vec<f64>,
    pub origins: Vec<usize>,
    /// The later row and the origin of each increment, in order.
    pub pairs: Vec<(usize, usize)>,
    brackets: Vec<Vec<Bracket>>,
    /// The places among the lags, and among the pairs, of those that give all orders.
    pub lags_with_orders: Vec<usize>,
    pub pairs_with_orders: Vec<usize>,
}

/// The share of the whole span that is nearest to each time.
fn time_weights(times: &[f64]) -> Vec<f64> {
    let last = times.len() - 1;
    let width =
        |row: usize| (times[last.min(row + 1)] - times[row.saturating_sub(1)]) / (2.0 * (times[last] - times[0]));
    (0..=last).map(|row| if last == 0 { 1.0 } else { width(row) }).collect()
}

/// The usual gap between rows, or that of a stretch of rows that is much finer.
fn spacing(gaps: &[f64]) -> f64 {
    let usual = median(&mut gaps.to_vec());
    let finest = gaps.windows(8).map(|stretch| stretch.iter().copied().fold(0.0, f64::max)).fold(usual, f64::min);
    if finest < 0.4 * usual { finest } else { usual }
}

/// The rows that give a lag from an origin, if they lie close enough to it.
fn rows_for(times: &[f64], origin: usize, lag: f64, spacing: f64) -> Option<[usize; 2]> {
    let (target, slack) = (times[origin] + lag, 1e-9 * spacing + 1e-13 * times[origin]);
    let after = times.partition_point(|&time| time < target - slack);
    if *times.get(after)? <= target + slack {
        return Some([after; 2]);
    }
    let gap = times[after] - times[after - 1];
    if after == origin + 1 {
        // Short of the first row, the power law comes from the first two.
        return (gap <= 1.6 * spacing).then_some([after, (times.len() - 1).min(after + 1)]);
    }
    (gap <= (2.0 * spacing).max(0.25 * lag)).then_some([after - 1, after])
}

impl<'a> Lags<'a> {
    pub fn new(times: &'a [f64], blocks: &'a TimeBlocks) -> Self {
        let (span, gaps) =
            (times[times.len() - 1] - times[0], times.windows(2).map(|two| two[1] - two[0]).collect::<Vec<_>>());
        let spacing = spacing(&gaps);
        let multiples = std::iter::successors(Some(0usize), |multiple| Some(multiple + 1 + multiple / 16));
        let lags: Vec<f64> = multiples
            .map(|multiple| multiple as f64 * spacing)
            .take_while(|&lag| span > 0.0 && lag <= span + 1e-9 * spacing)
            .collect();
        let by_time = |index: usize| {
            times.partition_point(|&time| {
                time < times[0] + span * index as f64 / ORIGINS_BY_TIME as f64 - 1e-9 * spacing
            })
        };
        let mut origins: BTreeSet<usize> = (0..ORIGINS_BY_TIME).map(by_time).collect();
        let fine: Vec<usize> = (0..gaps.len()).filter(|&row| gaps[row] <= 1.6 * spacing).collect();
        if (fine.len() as f64) * spacing < 0.5 * span {
            origins.extend(fine.iter().step_by(fine.len().div_ceil(ORIGINS_OF_FINE_ROWS).max(1)));
        }
        let origins = Vec::from_iter(origins);
        let origin_weights = time_weights(&origins.iter().map(|&row| times[row]).collect::<Vec<_>>());
        let of_lag = |&lag: &f64| {
            let bracket = |(&origin, &weight)| {
                Some(Bracket { origin, weight, rows: rows_for(times, origin, lag, spacing)?, pairs: [0; 2] })
            };
            origins.iter().zip(&origin_weights).filter_map(bracket).collect::<Vec<_>>()
        };
        let mut brackets: Vec<_> = lags.iter().map(of_lag).collect();
        let pairs = brackets.iter().flatten().flat_map(|bracket| bracket.rows.map(|row| (row, bracket.origin)));
        let pairs = Vec::from_iter(BTreeSet::from_iter(pairs));
        for bracket in brackets.iter_mut().flatten() {
            bracket.pairs = bracket.rows.map(|row| pairs.partition_point(|&pair| pair < (row, bracket.origin)));
        }
        let next_lag = |&lag: &usize| {
            Some(lags.partition_point(|&other| other < 1.4 * lags[lag])).filter(|&next| next < lags.len())
        };
        let lags_with_orders: Vec<usize> =
            std::iter::successors(Some(1).filter(|_| lags.len() > 1), next_lag).collect();
        let with_orders =
            lags_with_orders.iter().flat_map(|&lag| brackets[lag].iter().step_by(ORIGINS_FOR_ONE_WITH_ORDERS));
        let pairs_with_orders = Vec::from_iter(BTreeSet::from_iter(with_orders.flat_map(|bracket| bracket.pairs)));
        Self {
            times,
            blocks,
            weights: time_weights(times),
            lags,
            origins,
            pairs,
            brackets,
            lags_with_orders,
            pairs_with_orders,
        }
    }

    /// Where the sums of a row start. Those of the pairs follow the last row's.
    pub fn row_place(&self, row: usize) -> usize {
        1 + 4 * row
    }

    pub fn pair_place(&self, pair: usize) -> usize {
        self.row_place(self.times.len()) + pair
    }

    fn row_means(&self, sums: &[f64], row: usize) -> [f64; 4] {
        std::array::from_fn(|place| sums[self.row_place(row) + place] / sums[0])
    }

    fn keeps(&self, sample: Sample, row: usize) -> bool {
        sample.without != Some(self.blocks.block[row])
    }

    /// The first component's mean at each row.
    pub fn history(&self, sample: Sample) -> Vec<f64> {
        (0..self.times.len()).map(|row| self.row_means(sample.sums, row)[0]).collect()
    }

    /// The share of the time that a sample covers.
    pub fn coverage(&self, sample: Sample) -> f64 {
        (0..self.times.len()).filter(|&row| self.keeps(sample, row)).map(|row| self.weights[row]).sum()
    }

    /// The means of the components and of |v|², over particles and time.
    fn moments(&self, sample: Sample) -> [f64; 4] {
        let (mut moments, coverage) = ([0.0; 4], self.coverage(sample));
        for row in (0..self.times.len()).filter(|&row| self.keeps(sample, row)) {
            let means = self.row_means(sample.sums, row);
            (0..4).for_each(|place| moments[place] += self.weights[row] * means[place]);
        }
        moments.map(|moment| moment / coverage)
    }

    pub fn mean(&self, sample: Sample) -> [f64; 3] {
        let [x, y, z, _] = self.moments(sample);
        [x, y, z]
    }

    /// Summed over the components, like the next.
    pub fn mean_square(&self, sample: Sample) -> f64 {
        self.moments(sample)[3]
    }

    pub fn variance(&self, sample: Sample) -> f64 {
        let [x, y, z, squares] = self.moments(sample);
        squares - x * x - y * y - z * z
    }

    fn lags_of(&self, bracket: &Bracket) -> [f64; 2] {
        bracket.rows.map(|row| self.times[row] - self.times[bracket.origin])
    }

    fn increment(&self, sums: &[f64], bracket: &Bracket, lag: f64) -> f64 {
        self.between(bracket.pairs.map(|pair| sums[self.pair_place(pair)] / sums[0]), bracket, lag)
    }

    /// From a moment of the increments at a bracket's two rows.
    fn between(&self, [near, far]: [f64; 2], bracket: &Bracket, lag: f64) -> f64 {
        let [short, long] = self.lags_of(bracket);
        match () {
            () if short == long => near * if short > 0.0 { (lag / short).powi(2) } else { 0.0 },
            () if near > 0.0 && far > 0.0 => {
                let exponent = (far / near).ln() / (long / short).ln();
                // Towards zero lag an increment can only shrink.
                near * (lag / short).powf(if lag < short { exponent.max(0.0) } else { exponent })
            }
            () => (near + (far - near) * (lag - short) / (long - short)).max(0.0),
        }
    }

    /// NaN at a lag that no origin gives.
    fn over_origins(&self, uses: impl Fn(usize) -> bool, value: impl Fn(&Bracket, f64) -> f64) -> Vec<f64> {
        let mean = |(brackets, &lag): (&Vec<Bracket>, &f64)| {
            let brackets = || brackets.iter().filter(|bracket| uses(bracket.origin));
            brackets().map(|bracket| bracket.weight * value(bracket, lag)).sum::<f64>()
                / brackets().map(|bracket| bracket.weight).sum::<f64>()
        };
        self.brackets.iter().zip(&self.lags).map(mean).collect()
    }

    /// ⟨|v(t + τ) − v(t)|²⟩ at each lag, over all origins t.
    pub fn increments(&self, sample: Sample) -> Vec<f64> {
        self.over_origins(|origin| self.keeps(sample, origin), |bracket, lag| self.increment(sample.sums, bracket, lag))
    }

    /// ⟨|Δv_i|ᵖ⟩ of a component, at the lags with orders. Their sums follow those of the pairs.
    pub fn increments_of_order(&self, sample: Sample, order: usize) -> Vec<f64> {
        let moment = |pair: usize| {
            let place = self.pairs_with_orders.partition_point(|&other| other < pair);
            sample.sums[self.pair_place(self.pairs.len()) + ORDERS * place + order - 1] / (3.0 * sample.sums[0])
        };
        let mean = |&lag: &usize| {
            let brackets = || {
                self.brackets[lag]
                    .iter()
                    .step_by(ORIGINS_FOR_ONE_WITH_ORDERS)
                    .filter(|bracket| self.keeps(sample, bracket.origin))
            };
            let value = |bracket: &Bracket| self.between(bracket.pairs.map(moment), bracket, self.lags[lag]);
            brackets().map(|bracket| bracket.weight * value(bracket)).sum::<f64>()
                / brackets().map(|bracket| bracket.weight).sum::<f64>()
        };
        self.lags_with_orders.iter().map(mean).collect()
    }

    /// How fast each component's mean grows, from a time on.
    pub fn growth_rates(&self, sample: Sample, from: f64) -> Vec<f64> {
        let rows = || (1..self.times.len()).filter(|&row| self.times[row - 1] >= from && self.keeps(sample, row));
        let gain = |row: usize, axis: usize| {
            self.row_means(sample.sums, row)[axis] - self.row_means(sample.sums, row - 1)[axis]
        };
        let span: f64 = rows().map(|row| self.times[row] - self.times[row - 1]).sum();
        (0..3).map(|axis| rows().map(|row| gain(row, axis)).sum::<f64>() / span).collect()
    }

    /// The mean square increment from the first row alone.
    pub fn increments_from_start(&self, sample: Sample) -> Vec<f64> {
        self.over_origins(|origin| origin == 0, |bracket, lag| self.increment(sample.sums, bracket, lag))
    }

    /// 1 − ⟨|Δv|²⟩ / (the variances at both ends).
    pub fn autocorrelation(&self, sample: Sample) -> Vec<f64> {
        let mean = self.mean(sample);
        let spread = |row: usize| {
            let means = self.row_means(sample.sums, row);
            means[3] + (0..3).map(|axis| mean[axis] * (mean[axis] - 2.0 * means[axis])).sum::<f64>()
        };
        let both_ends = self.over_origins(
            |origin| self.keeps(sample, origin),
            |bracket, lag| {
                let ([near, far], [short, long]) = (bracket.rows.map(spread), self.lags_of(bracket));
                spread(bracket.origin)
                    + if short == long { near } else { near + (far - near) * ((lag - short) / (long - short)).max(0.0) }
            },
        );
        self.increments(sample)
            .iter()
            .zip(both_ends)
            .map(|(increment, variances)| 1.0 - increment / variances)
            .collect()
    }

    /// The integral of a correlation up to its first zero, or to the last lag.
    pub fn integral_time(&self, correlation: &[f64]) -> f64 {
        let known: Vec<_> = self.lags.iter().zip(correlation).filter(|(_, value)| !value.is_nan()).collect();
        let mut integral = if known.len() < 2 { f64::NAN } else { 0.0 };
        for (&(lag, value), &(next_lag, next)) in known.iter().zip(known.iter().skip(1)) {
            if *next <= 0.0 {
                return integral + 0.5 * value * (next_lag - lag) * value / (value - next);
            }
            integral += 0.5 * (value + next) * (next_lag - lag);
        }
        integral
    }
}
