//! One-point probability densities. Their bins widen outwards and span a range that no resolved flow leaves;
//! the share that does, and the extremes, are kept too.

use std::ops::Range;
use std::sync::Mutex;

use super::Flow;
use super::equation::VECTOR;
use super::quantities::{self, Linear, derivative, plain};
use super::spectra::{Measured, binned, shell_of};
use crate::parallel::Comm;
use crate::spectral::{Real, load_value, vectorized};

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
                // The sign is random, so a branch on it would be slow.
                (BINS / 2).wrapping_add(outward ^ usize::from(x < 0.0).wrapping_neg())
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

    /// Adds the value at each of so many places. Their bins are found first, in a loop that vectorises.
    #[inline(always)]
    fn add(&mut self, places: &[Range<usize>], value: impl Fn(usize) -> f64) {
        const BATCH: usize = 256;
        // Floats of one sign order as their bits do, and the largest of whole numbers is found faster.
        let ordered = |bits: i64| bits ^ ((bits >> 63) & i64::MAX);
        let (bins, centre, factor) = (self.bins, self.centre, self.factor);
        let (mut found, mut least, mut most) = ([0u32; BATCH], i64::MAX, i64::MIN);
        for batch in places
            .iter()
            .flat_map(|places| places.clone().step_by(BATCH).map(|first| first..places.end.min(first + BATCH)))
        {
            for (bin, place) in found.iter_mut().zip(batch.clone()) {
                let x = (value(place) - centre) * factor;
                *bin = bins.place(x) as u32;
                (least, most) = (least.min(ordered(x.to_bits() as i64)), most.max(ordered(x.to_bits() as i64)));
            }
            found[..batch.len()].iter().for_each(|&bin| self.counts[bin as usize] += 1);
        }
        let [least, most] = [least, most].map(|bits| f64::from_bits(ordered(bits) as u64));
        self.extremes = [self.extremes[0].max(-least), self.extremes[1].max(most)];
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
            Measured::list(format!("pdf_{name}"), density.collect()),
            Measured::number(format!("outside_{name}"), self.counts[BINS] as f64 / total),
            Measured::list(format!("extremes_{name}"), vec![0.0 - self.extremes[0], self.extremes[1] + 0.0]),
        ]
    }
}

impl<T: Real> Flow<'_, T> {
    /// Has `add` put the values of some fields, at the places that are grid points, into the histograms.
    fn count(
        &mut self,
        fields: &[Linear],
        empty: Vec<Histogram>,
        add: impl Fn(&mut [Histogram], &[Range<usize>], &[&[T]]) + Sync,
    ) -> impl Iterator<Item = Measured> {
        let (totals, n) = (Mutex::new(empty.clone()), self.transform.n);
        self.inspect(fields, false, |group| {
            let (mut own, length) = (empty.clone(), group.values.len() / fields.len());
            let mut places: Vec<_> = (0..n).map(|x| x * length / n..x * length / n + group.rows).collect();
            places.dedup_by(|next, joined| (joined.end == next.start).then(|| joined.end = next.end).is_some());
            add(&mut own, &places, &Vec::from_iter(group.values.chunks_exact(length)));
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
        let (mut row, isa) = (Vec::new(), self.transform.isa);
        let empty = vec![gradient("longitudinal", 1.0), square("dissipation")];
        row.extend(self.count(&quantities::strain(), empty, |pdfs, places, strain| {
            let [xx, yy, yz, zx, xy] = [0, 1, 2, 3, 4].map(|field| strain[field]);
            vectorized!(isa, _simd => {
                pdfs[0].add(places, |place| xx[place].widen());
                pdfs[0].add(places, |place| yy[place].widen());
                pdfs[0].add(places, |place| -xx[place].widen() - yy[place].widen());
                pdfs[1].add(places, |place| quantities::strain_squared(&[xx, yy, yz, zx, xy].map(|field| field[place].widen())));
            })
        }));
        let fields = [quantities::vorticity(), vec![derivative(1, 0), derivative(2, 0)]].concat();
        row.extend(self.count(
            &fields,
            vec![gradient("transverse", 2.0), square("enstrophy")],
            |pdfs, places, values| {
                let [x, y, z, v, w] = [0, 1, 2, 3, 4].map(|field| values[field]);
                vectorized!(isa, _simd => {
                    pdfs[0].add(places, |place| v[place].widen());
                    pdfs[0].add(places, |place| w[place].widen());
                    pdfs[1].add(places, |place| quantities::enstrophy(&[x, y, z].map(|field| field[place].widen())));
                })
            },
        ));
        for number in 0..self.scalars.components {
            let (mean, deviation) = self.spread(number);
            let empty = vec![Histogram::new(&self.terms.scalars[number].name, Bins::Signed, mean, deviation)];
            row.extend(self.count(&[plain(VECTOR + number)], empty, |pdfs, places, values| {
                let scalar = values[0];
                vectorized!(isa, _simd => pdfs[0].add(places, |place| scalar[place].widen()))
            }));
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
