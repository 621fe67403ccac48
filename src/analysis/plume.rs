//! A population that is released at a rate: how far its particles are from the source at each age.

use serde_json::{Value, json};

use super::blocks::TimeBlocks;
use super::ensemble::{Blocks, Ensemble, GROUPS, Sample};
use super::paths::{Paths, difference, square};
use super::search::PIECE;
use super::session::{Session, add_into};
use crate::case::{Axis, Seeding};
use crate::error::Result;

const MOST_ROWS: usize = 256;
/// Two to each doubling of the age.
const BINS: usize = 24;
/// All that were seen, and then for each bin the particles, their ages and their squared distances.
const LENGTH: usize = 1 + 3 * BINS;

/// Collective.
pub fn spread(session: &Session, paths: &Paths, seeding: &Seeding, blocks: &TimeBlocks) -> Result<Value> {
    let (Some((start, rate)), rows) = (paths.release, paths.times.len()) else { return Ok(Value::Null) };
    let oldest = paths.times[rows - 1] - start;
    let distance_squared = |position: [f64; 3]| match *seeding {
        Seeding::Plane { origin, normal } => {
            let axis = [Axis::X, Axis::Y, Axis::Z].iter().position(|axis| *axis == normal).unwrap_or_default();
            (position[axis] - origin[axis]).powi(2)
        }
        Seeding::Point { origin } => square(difference(position, origin)),
        _ => f64::NAN,
    };
    let pieces = |row: usize| {
        let count = paths.released(row).min(paths.count);
        (0..count).step_by(PIECE).map(move |first| (row, first..count.min(first + PIECE)))
    };
    let tasks = session.own((0..rows).rev().step_by(rows.div_ceil(MOST_ROWS)).flat_map(pieces));
    let found = session.try_fold(tasks, vec![0.0; (GROUPS + blocks.count) * LENGTH], |sums, (row, ids)| {
        for (id, position) in ids.clone().zip(paths.vectors("position", row..row + 1, ids)?) {
            let age = paths.times[row] - start - id as f64 / rate;
            let Some(bin) = (BINS - 1).checked_sub((2.0 * (oldest / age).log2()) as usize).filter(|_| age > 0.0) else {
                continue;
            };
            for part in [id % GROUPS, GROUPS + blocks.block[row]] {
                sums[part * LENGTH] += 1.0;
                add_into(&mut sums[part * LENGTH + 1 + 3 * bin..], &[1.0, age, distance_squared(position)]);
            }
        }
        Ok(())
    });
    let mut sums = vec![0.0; (GROUPS + blocks.count) * LENGTH];
    session.total(found.map(|found| found.iter().for_each(|found| add_into(&mut sums, found))), [&mut sums])?;
    let parts: Vec<Vec<f64>> = sums.chunks(LENGTH).map(Vec::from).collect();
    let ensemble = Ensemble::new(parts[..GROUPS].into(), Blocks::OfSums(parts[GROUPS..].into()));
    let means = |Sample { sums, .. }: Sample, place: usize| {
        sums[1..].chunks_exact(3).map(|bin| bin[place] / bin[0]).collect::<Vec<_>>()
    };
    Ok(json!({ "age": means(ensemble.whole(), 1), "mean_square_distance": ensemble.curve(|sample| means(sample, 2)) }))
}
