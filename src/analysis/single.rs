//! One-particle statistics: a pass over each dataset, and what follows from its sums.

use serde_json::{Value, json};

use super::blocks::TimeBlocks;
use super::ensemble::{Blocks, Ensemble, Sample};
use super::lags::{Lags, ORDERS};
use super::paths::{Paths, square};
use super::session::Session;
use super::stream::{self, Extra, Quantities};
use crate::case::{Kind, Population};
use crate::error::Result;
use crate::particles::Slip;

/// The acceleration's histogram, in units of a rough standard deviation. The outermost bins take the tails.
const BIN_WIDTH: f64 = 0.25;
const BINS: usize = 481;

/// 2 S:S, which is ε/ν, and ½ω².
fn strain_and_enstrophy(gradient: &[f64]) -> [f64; 2] {
    let across = [(1, 3), (2, 6), (5, 7)];
    let paired = |sign: f64| square(across.map(|(upper, lower)| gradient[upper] + sign * gradient[lower]));
    [2.0 * square([gradient[0], gradient[4], gradient[8]]) + paired(1.0), 0.5 * paired(-1.0)]
}

pub struct Single<'a> {
    session: &'a Session,
    paths: &'a Paths,
    blocks: &'a TimeBlocks,
    lags: Lags<'a>,
    /// Of all the work, for each byte that a particle has.
    share_per_byte: f64,
}

impl<'a> Single<'a> {
    /// These statistics are this `share` of all the work.
    pub fn new(session: &'a Session, paths: &'a Paths, blocks: &'a TimeBlocks, share: f64) -> Self {
        let share_per_byte = share / paths.bytes_per_particle() as f64;
        Self { session, paths, blocks, lags: Lags::new(&paths.times, blocks), share_per_byte }
    }

    fn pass(&self, dataset: &str, quantities: Quantities, extra: Option<Extra>) -> Result<Vec<Ensemble>> {
        let share = self.share_per_byte * (8 * self.paths.times.len() * self.paths.reader(dataset).width()) as f64;
        let sums = stream::sums(self.session, self.paths, &self.lags, dataset, quantities, extra, share)?;
        Ok(sums.into_iter().map(|groups| Ensemble::new(groups, Blocks::OfTime(self.blocks.count))).collect())
    }

    /// Adds the statistics to `results`. Collective.
    pub fn describe(&self, population: Option<&Population>, results: &mut Value) -> Result<()> {
        results["lag"] = json!(self.lags.lags);
        self.velocity(population, results)?;
        results["dispersion"] = self.dispersion()?;
        if self.paths.has("acceleration") {
            results["acceleration"] = self.acceleration()?;
        }
        if self.paths.has("gradient") {
            let ensembles = self.pass("gradient", Quantities::Derived(strain_and_enstrophy), None)?;
            results["dissipation"] = self.scalar(&ensembles[0], self.blocks.viscosity);
            results["enstrophy"] = self.scalar(&ensembles[1], 1.0);
        }
        for name in self.paths.numbers().filter(|&name| name != "alignment") {
            let ensemble = self.stored(name)?;
            results["along_paths"][name] = self.scalar(&ensemble, 1.0);
            results["along_paths"][name]["variance"] = ensemble.number(|sample| self.lags.variance(sample));
        }
        if self.paths.has("tumbling") && self.paths.has("alignment") {
            results["rotation"] = self.rotation()?;
        }
        if self.paths.has("stretching") {
            results["lyapunov"] = self.lyapunov(population.map_or(0.0, |population| population.release_time))?;
        }
        Ok(())
    }

    fn stored(&self, dataset: &str) -> Result<Ensemble> {
        Ok(self.pass(dataset, Quantities::Stored, None)?.remove(0))
    }

    fn rotation(&self) -> Result<Value> {
        let (lags, tumbling, alignment) = (&self.lags, self.stored("tumbling")?, self.stored("alignment")?);
        Ok(json!({
            "mean_square_tumbling": tumbling.number(|sample| lags.mean_square(sample)),
            "in_kolmogorov_units": tumbling.number(|sample| lags.mean_square(sample) * self.blocks.kolmogorov_time(sample.without).powi(2)),
            "autocorrelation": tumbling.curve(|sample| lags.autocorrelation(sample)),
            "alignment": self.scalar(&alignment, 1.0),
        }))
    }

    /// An element needs some ten Kolmogorov times to turn into the stretching directions, which are left out.
    fn lyapunov(&self, release_time: f64) -> Result<Value> {
        let (ensemble, times) = (self.stored("stretching")?, &self.paths.times);
        let aligned = release_time + 10.0 * self.blocks.kolmogorov_time(None);
        let from = aligned.min(times[(times.len() - 1) / 2]).max(times[0]);
        let in_units = |sample: Sample| {
            let rates = self.lags.growth_rates(sample, from).into_iter();
            rates.map(|rate| rate * self.blocks.kolmogorov_time(sample.without)).collect()
        };
        Ok(json!({
            "from": from,
            "has_aligned": from >= aligned,
            "exponents": ensemble.curve(|sample| self.lags.growth_rates(sample, from)),
            "in_kolmogorov_units": ensemble.curve(in_units),
        }))
    }

    fn dispersion(&self) -> Result<Value> {
        let ensemble = self.stored("position")?;
        Ok(json!({
            "mean_square": ensemble.curve(|sample| self.lags.increments(sample)),
            "mean_square_from_start": ensemble.curve_of_one_flow(|sample| self.lags.increments_from_start(sample)),
        }))
    }

    fn velocity(&self, population: Option<&Population>, results: &mut Value) -> Result<()> {
        let (ensemble, lags) = (self.pass("velocity", Quantities::WithOrders, None)?.remove(0), &self.lags);
        let structure =
            |sample: Sample| lags.increments(sample).into_iter().map(|increment| increment / 3.0).collect::<Vec<_>>();
        let c0 = |sample: Sample| {
            let compensated =
                structure(sample).into_iter().zip(&lags.lags).skip(1).map(|(structure, lag)| structure / lag);
            compensated.fold(f64::NAN, f64::max) / self.blocks.dissipation(sample.without)
        };
        results["velocity"] = json!({
            "mean": ensemble.curve(|sample| lags.mean(sample).into()),
            "variance": ensemble.number(|sample| lags.variance(sample) / 3.0),
            "autocorrelation": ensemble.curve(|sample| lags.autocorrelation(sample)),
            "integral_time": ensemble.number(|sample| lags.integral_time(&lags.autocorrelation(sample))),
            "has_decorrelated": lags.autocorrelation(ensemble.whole()).iter().any(|&value| value < 0.05),
            "structure_function": ensemble.curve(structure),
            "c0": ensemble.number(c0),
            "orders_lag": lags.lags_with_orders.iter().map(|&lag| lags.lags[lag]).collect::<Vec<_>>(),
            "orders": (1..=ORDERS).map(|order| ensemble.curve(|sample| lags.increments_of_order(sample, order))).collect::<Vec<_>>(),
            "increment_flatness": ensemble.curve(|sample| {
                let [second, fourth] = [2, 4].map(|order| lags.increments_of_order(sample, order));
                fourth.iter().zip(second).map(|(fourth, second)| fourth / (second * second)).collect()
            }),
        });
        if let Some(population @ Population { kind: Kind::Inertial(inertia), .. }) = population {
            let (response_time, gravity) = (inertia.response_time, inertia.gravity);
            let terminal =
                Slip::of(population, self.blocks.viscosity).map_or(0.0, |slip| slip.speed_after(f64::INFINITY));
            let strength = square(gravity).sqrt();
            let downward =
                |sample: Sample| lags.mean(sample).iter().zip(gravity).map(|(mean, g)| mean * g / strength).sum();
            results["settling"] = json!({
                "stokes_number": response_time / self.blocks.kolmogorov_time(None),
                "speed": ensemble.number(downward),
                "still_fluid_speed": terminal.copysign(1.0 - inertia.added_mass()),
            });
        }
        Ok(())
    }

    /// Of a quantity with one component, times a `factor`.
    fn scalar(&self, ensemble: &Ensemble, factor: f64) -> Value {
        let lags = &self.lags;
        json!({
            "mean": ensemble.number(|sample| factor * lags.mean(sample)[0]),
            "relative_variance": ensemble.number(|sample| lags.variance(sample) / lags.mean(sample)[0].powi(2)),
            "autocorrelation": ensemble.curve(|sample| lags.autocorrelation(sample)),
            "time": self.paths.times,
            "history": ensemble.curve_of_one_flow(|sample| lags.history(sample).into_iter().map(|mean| factor * mean).collect()),
        })
    }

    /// The root mean square of a component of the acceleration, from a few particles at a few times.
    fn rough_scale(&self) -> Result<f64> {
        let rows = self.paths.times.len();
        let sample =
            self.paths.vectors("acceleration", (0..rows).step_by(rows.div_ceil(32)), 0..self.paths.count.min(512))?;
        Ok((sample.iter().map(|&a| square(a)).sum::<f64>() / (3 * sample.len()) as f64).sqrt().max(1e-300))
    }

    fn acceleration(&self) -> Result<Value> {
        let (lags, blocks, scale) = (&self.lags, self.blocks, self.session.all.on_root(|| self.rough_scale())?);
        // For each block of time: the fourth moment, and then the histogram.
        let add = |row: usize, components: &[f64], sums: &mut [f64]| {
            let (sums, weight, per_bin) =
                (&mut sums[blocks.block[row] * (1 + BINS)..][..1 + BINS], lags.weights[row], 1.0 / (scale * BIN_WIDTH));
            let mut fourth = 0.0;
            for component in components {
                fourth += (component * component).powi(2);
                sums[1 + ((component * per_bin + 0.5 * BINS as f64) as u32 as usize).min(BINS - 1)] += weight;
            }
            sums[0] += weight * fourth;
        };
        let extra = Extra { length: blocks.count * (1 + BINS), add: &add };
        let ensemble = self.pass("acceleration", Quantities::Stored, Some(extra))?.remove(0);
        let extra_means = |sample: Sample| {
            let of_blocks = sample.sums[lags.pair_place(lags.pairs.len())..].chunks_exact(1 + BINS).enumerate();
            let kept: Vec<_> =
                of_blocks.filter(|(block, _)| sample.without != Some(*block)).map(|(_, sums)| sums).collect();
            let components = 3.0 * sample.sums[0] * lags.coverage(sample);
            (0..=BINS).map(|place| kept.iter().map(|sums| sums[place]).sum::<f64>() / components).collect::<Vec<_>>()
        };
        let variance = |sample: Sample| lags.variance(sample) / 3.0;
        let (shares, width) = (extra_means(ensemble.whole()), BIN_WIDTH * scale / variance(ensemble.whole()).sqrt());
        let used = shares[1..].iter().position(|&share| share > 0.0).unwrap_or(0)
            ..shares[1..].iter().rposition(|&share| share > 0.0).map_or(0, |last| last + 1);
        Ok(json!({
            "variance": ensemble.number(variance),
            "a0": ensemble.number(|sample| variance(sample) * blocks.viscosity.sqrt() / blocks.dissipation(sample.without).powf(1.5)),
            "flatness": ensemble.number(|sample| extra_means(sample)[0] / (lags.mean_square(sample) / 3.0).powi(2)),
            "autocorrelation": ensemble.curve(|sample| lags.autocorrelation(sample)),
            "pdf_bin": used.clone().map(|bin| (bin as f64 - (BINS / 2) as f64) * width).collect::<Vec<_>>(),
            "pdf": ensemble.curve(|sample| extra_means(sample)[1..][used.clone()].iter().map(|share| share / width).collect()),
        }))
    }
}
