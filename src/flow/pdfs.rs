//! One-point probability densities. Their bins widen outwards and span a range that no resolved flow leaves;
//! the share that does, and the extremes, are kept too.

use std::sync::Mutex;

use super::Flow;
use super::equation::VECTOR;
use super::quantities::{self, Linear, derivative, plain};
use super::spectra::{Measured, binned, shell_of};
use crate::parallel::Comm;
use crate::spectral::{Real, load_value};

const BINS: usize = 320;

/// A float's exponent and first digits number its bin, which needs no logarithm.
#[derive(Clone, Copy)]
pub enum Bins {
    /// 16 to each doubling of 1 + |x|, up to |x| = 1023.
    Signed,
    /// 8 to each doubling, up to 2²⁰. The first starts at zero.
    Positive,
}

impl Bins {
    const ONE: u64 = 1023 << 52;
    const LEAST_POSITIVE: u64 = Self::ONE - (20 << 52);

    /// [`BINS`] if it is outside.
    #[inline(always)]
    fn place(self, x: f64) -> usize {
        let place = match self {
            Self::Signed => {
                let outward = (((1.0 + x.abs()).to_bits() - Self::ONE) >> 48) as usize;
                if x < 0.0 { (BINS / 2 - 1).wrapping_sub(outward) } else { BINS / 2 + outward }
            }
            Self::Positive => (x.to_bits().saturating_sub(Self::LEAST_POSITIVE) >> 49) as usize,
        };
        place.min(BINS)
    }

    pub fn edges(self) -> Vec<f64> {
        let outward = |place: usize| f64::from_bits(Self::ONE + ((place as u64) << 48)) - 1.0;
        let edge = |place: usize| match self {
            Self::Signed if place < BINS / 2 => -outward(BINS / 2 - place),
            Self::Signed => outward(place - BINS / 2),
            Self::Positive if place == 0 => 0.0,
            Self::Positive => f64::from_bits(Self::LEAST_POSITIVE + ((place as u64) << 49)),
        };
        (0..=BINS).map(edge).collect()
    }
}

/// Of (value − centre)/scale.
#[derive(Clone)]
struct Histogram {
    name: String,
    bins: Bins,
    centre: f64,
    /// 1/scale, or 0 for a field that is constant.
    factor: f64,
    counts: [i64; BINS + 1],
    /// The largest −x and x.
    extremes: [f64; 2],
}

impl Histogram {
    fn new(name: &str, bins: Bins, centre: f64, scale: f64) -> Self {
        let factor = if scale > 1e-150 { scale.recip() } else { 0.0 };
        Self { name: name.into(), bins, centre, factor, counts: [0; BINS + 1], extremes: [f64::NEG_INFINITY; 2] }
    }

    #[inline(always)]
    fn add(&mut self, value: f64) {
        let x = (value - self.centre) * self.factor;
        self.counts[self.bins.place(x)] += 1;
        if -x > self.extremes[0] || x > self.extremes[1] {
            self.extremes = [self.extremes[0].max(-x), self.extremes[1].max(x)];
        }
    }

    fn merge(&mut self, other: &Self) {
        self.counts.iter_mut().zip(other.counts).for_each(|(count, other)| *count += other);
        self.extremes = [0, 1].map(|end| self.extremes[end].max(other.extremes[end]));
    }

    /// Collective.
    fn measured(mut self, all: &Comm) -> [Measured; 3] {
        all.sum_integers(&mut self.counts);
        all.max_each(&mut self.extremes);
        let (total, edges, name) = (self.counts.iter().sum::<i64>() as f64, self.bins.edges(), &self.name);
        let density =
            self.counts.iter().zip(edges.windows(2)).map(|(&count, ends)| count as f64 / total / (ends[1] - ends[0]));
        [
            Measured::list(format!("pdf/{name}"), density.collect()),
            Measured::number(format!("outside/{name}"), self.counts[BINS] as f64 / total),
            Measured::list(format!("extremes/{name}"), vec![0.0 - self.extremes[0], self.extremes[1] + 0.0]),
        ]
    }
}

impl<T: Real> Flow<'_, T> {
    /// Has `add` put the values of some fields at each point into the histograms.
    fn count(
        &mut self,
        fields: &[Linear],
        empty: Vec<Histogram>,
        add: impl Fn(&mut [Histogram], &[f64]) + Sync,
    ) -> impl Iterator<Item = Measured> {
        let (totals, n) = (Mutex::new(empty.clone()), self.transform.n);
        self.inspect(fields, false, |group| {
            let (mut own, mut values) = (empty.clone(), vec![0.0; fields.len()]);
            let field_length = group.values.len() / fields.len();
            for place in (0..n).flat_map(|x| group.index(0, x, 0)..group.index(0, x, group.rows)) {
                for (field, value) in values.iter_mut().enumerate() {
                    *value = group.values[field * field_length + place].widen();
                }
                add(&mut own, &values);
            }
            totals
                .lock()
                .expect("no worker has panicked")
                .iter_mut()
                .zip(&own)
                .for_each(|(total, own)| total.merge(own));
        });
        let all = &self.team.grid.all;
        totals
            .into_inner()
            .expect("no worker has panicked")
            .into_iter()
            .flat_map(move |histogram| histogram.measured(all))
    }

    /// A scalar's mean and standard deviation.
    fn spread(&self, number: usize) -> (f64, f64) {
        let (field, lanes) = (&self.scalars, self.scalars.modes.lanes);
        let held = field.bundles.iter().zip(field.parts()).find_map(|(bundle, data)| {
            Some(load_value(data, lanes, bundle.slot_of([0; 3], lanes)?.level * field.components + number, 0).re)
        });
        let shells = binned(self.team, field, number..number + 1, 1.0, shell_of);
        (self.team.grid.all.max(held.unwrap_or(f64::NEG_INFINITY)), shells[1..].iter().sum::<f64>().sqrt())
    }

    pub(super) fn pdfs(&mut self) -> Vec<Measured> {
        // In isotropic turbulence, ⟨(∂u/∂x)²⟩ = ⟨ω²⟩/15 and ⟨(∂u/∂y)²⟩ is twice that.
        let enstrophy = self.budget.enstrophy;
        let gradient =
            |name, share: f64| Histogram::new(name, Bins::Signed, 0.0, (share * 2.0 * enstrophy / 15.0).sqrt());
        let square = |name| Histogram::new(name, Bins::Positive, 0.0, enstrophy);
        let mut row = Vec::new();
        row.extend(self.count(
            &quantities::strain(),
            vec![gradient("longitudinal", 1.0), square("dissipation")],
            |pdfs, strain| {
                [strain[0], strain[1], -strain[0] - strain[1]].into_iter().for_each(|value| pdfs[0].add(value));
                pdfs[1].add(quantities::strain_squared(strain));
            },
        ));
        let fields = [quantities::vorticity(), vec![derivative(1, 0), derivative(2, 0)]].concat();
        row.extend(self.count(&fields, vec![gradient("transverse", 2.0), square("enstrophy")], |pdfs, values| {
            values[VECTOR..].iter().for_each(|&value| pdfs[0].add(value));
            pdfs[1].add(quantities::enstrophy(values));
        }));
        for number in 0..self.scalars.components {
            let (mean, deviation) = self.spread(number);
            let empty = Histogram::new(&self.terms.scalars[number].name, Bins::Signed, mean, deviation);
            row.extend(self.count(&[plain(VECTOR + number)], vec![empty], |pdfs, values| pdfs[0].add(values[0])));
        }
        row
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_value_falls_between_the_edges_of_its_bin_or_is_counted_outside() {
        let mut random = crate::random::Stream::for_test(1);
        for _ in 0..20_000 {
            let value = random.normal() * 10f64.powf(16.0 * random.uniform() - 8.0);
            for (bins, x) in [(Bins::Signed, value), (Bins::Positive, value.abs())] {
                let (edges, place) = (bins.edges(), bins.place(x));
                assert_eq!(place == BINS, x < edges[0] || x >= edges[BINS], "{x}");
                assert!(place == BINS || (edges[place]..=edges[place + 1]).contains(&x), "{x}");
            }
        }
    }
}
