//! The collision kernel from a run's own counts, beside its kinematic form.

use std::f64::consts::{PI, TAU};

use serde_json::{Value, json};

use super::blocks::TimeBlocks;
use super::ensemble::{Blocks, Ensemble, Sample, total};
use super::paths::Paths;
use crate::case::Population;
use crate::particles::Contacts;

/// Nothing if the population counted none.
pub fn kernel(paths: &Paths, population: &Population, blocks: &TimeBlocks) -> Option<Value> {
    let [counts, crowding, speeds, times] = Contacts::NAMES.map(|name| paths.totals(name));
    let (counts, crowding, speeds, times, distance) = (counts?, crowding?, speeds?, times?, 2.0 * population.radius?);
    let so_far = |row: usize| {
        // The file has means since the counting began, which are NaN where there has been nothing.
        let (time, known) = (times[row], |mean: f64| if mean.is_nan() { 0.0 } else { mean });
        [time, counts[row], time * known(crowding[row]), time * known(crowding[row] * speeds[row])]
    };
    // For each block: the time, the collisions, and the time integrals of g and of g⟨|w_r|⟩.
    let mut sums = vec![vec![0.0; 4]; blocks.count];
    for row in 1..paths.times.len() {
        (0..4).for_each(|place| sums[blocks.block[row]][place] += so_far(row)[place] - so_far(row - 1)[place]);
    }
    let (ensemble, count) = (Ensemble::new(vec![total(&sums)], Blocks::OfSums(sums)), paths.stored_count as f64);
    let kernel = |Sample { sums, .. }: Sample| sums[1] / sums[0] * TAU.powi(3) / (0.5 * count * (count - 1.0));
    let mut counted = ensemble.number(kernel);
    counted["error"] = json!(kernel(ensemble.whole()) / ensemble.total[1].sqrt());
    Some(json!({
        "count": ensemble.total[1],
        "distance": distance,
        "kernel": counted,
        "kinematic_kernel": ensemble.number(|Sample { sums, .. }| TAU * distance * distance * sums[3] / sums[0]),
        "g": ensemble.number(|Sample { sums, .. }| sums[2] / sums[0]),
        "radial_speed": ensemble.number(|Sample { sums, .. }| sums[3] / sums[2]),
        "saffman_turner": (8.0 * PI / 15.0).sqrt() * distance.powi(3) / blocks.kolmogorov_time(None),
    }))
}
