//! The radial distribution function g(r): the pairs at each distance over those of a uniform scatter.

use serde_json::{Value, json};

use super::blocks::TimeBlocks;
use super::ensemble::{Blocks, Ensemble, GROUPS, Sample};
use super::paths::Paths;
use super::search::{LARGEST_RADIUS, Search, ball_fraction, group_of, uniform_pairs};
use super::session::{Session, add_into};
use crate::error::Result;

const MOST_ROWS: usize = 16;
/// A bin's outer edge over its inner is 2^(1/this).
const BINS_PER_OCTAVE: i32 = 3;
/// The lowest edge is this many bins below η, just under 0.1 η.
const BINS_BELOW_ETA: i32 = 10;
const CELLS: usize = GROUPS * GROUPS;

/// The edges of the bins: from 0.1 η, or from where a uniform scatter would give a bin ten pairs in all.
fn edges(count: usize, rows: usize, eta: f64) -> Vec<f64> {
    let (unit, lowest) = if eta.is_normal() { (eta, -BINS_BELOW_ETA) } else { (1.0, -60) };
    let all = (lowest..).map(|bin| unit * 2f64.powf(f64::from(bin) / f64::from(BINS_PER_OCTAVE)));
    let mut edges: Vec<f64> = all.take_while(|&edge| edge <= LARGEST_RADIUS).collect();
    let too_small = edges.partition_point(|&edge| rows as f64 * uniform_pairs(count, edge) < 10.0);
    edges.drain(..too_small.min(edges.len().saturating_sub(4)));
    edges
}

/// The pairs that the first `count` particles can form between two groups, taken in that order.
fn possible_pairs(count: usize, cell: usize) -> f64 {
    let size =
        |group: usize| (count / (4 * GROUPS) * 4 + (count % (4 * GROUPS)).saturating_sub(4 * group).min(4)) as f64;
    let (first, second) = (cell / GROUPS, cell % GROUPS);
    if first > second {
        0.0
    } else if first == second {
        0.5 * size(first) * (size(first) - 1.0)
    } else {
        size(first) * size(second)
    }
}

/// From times in the second half of the record. Collective.
pub fn distribution(session: &Session, paths: &Paths, blocks: &TimeBlocks) -> Result<Value> {
    let stored = paths.times.len();
    let rows: Vec<usize> = (stored / 2..stored).rev().step_by(stored.div_ceil(2 * MOST_ROWS)).collect();
    let edges = edges(paths.count, rows.len(), blocks.kolmogorov_length());
    let (bins, squares) = (edges.len().saturating_sub(1), edges.iter().map(|edge| edge * edge).collect::<Vec<_>>());
    // The sums are all possible pairs, and then for each bin those that were found and those that were possible.
    let (length, times) = (1 + 2 * bins, (blocks.count / 2).max(4).min(rows.len()));
    let mut sums = vec![0.0; (CELLS + times) * length];

    // The closest bins take all particles. Further ones hold so many pairs that ever fewer particles serve.
    let (mut stages, mut count, mut first_bin) = (Vec::new(), paths.count, 0);
    while first_bin < bins && count > 1 {
        let end = edges
            .partition_point(|&edge| uniform_pairs(count, edge) <= (0.5 * count as f64).max(1e5))
            .saturating_sub(1);
        if end > first_bin {
            stages.push((count, first_bin..end));
            first_bin = end;
        }
        count /= 4;
    }
    let mut turn = 0..;
    let mut tasks = rows.iter().enumerate().flat_map(|row| stages.iter().map(move |stage| (row, stage)));
    let outcome = tasks.try_for_each(|((order, &row), (count, bins))| {
        let search = Search::new(session, paths, row, *count, edges[bins.end], 0.0)?;
        for slab in
            search.slabs().filter(|_| turn.next().is_some_and(|turn| turn % session.all.size() == session.all.rank()))
        {
            let mut found =
                search.for_each_pair(slab, vec![0.0; CELLS * length], |found, [a, b], distance_squared| {
                    let (a, b) = (group_of(a), group_of(b));
                    if let Some(bin) = bins.clone().rev().find(|&bin| distance_squared > squares[bin]) {
                        found[(a.min(b) * GROUPS + a.max(b)) * length + 1 + 2 * bin] += 1.0;
                    }
                })?;
            for (cell, sums) in found[0].chunks_exact_mut(length).enumerate().filter(|_| slab == 0) {
                sums[0] = possible_pairs(search.count, cell);
                bins.clone().for_each(|bin| sums[2 + 2 * bin] = sums[0]);
            }
            for (cell, found) in found.iter().flat_map(|found| found.chunks_exact(length).enumerate()) {
                [cell, CELLS + order * times / rows.len()]
                    .iter()
                    .for_each(|part| add_into(&mut sums[part * length..], found));
            }
        }
        Ok(())
    });
    session.total(outcome, [&mut sums])?;
    let parts: Vec<Vec<f64>> = sums.chunks(length).map(Vec::from).collect();
    let relative = |Sample { sums, .. }: Sample| {
        let shells = edges.windows(2).map(|shell| ball_fraction(shell[1]) - ball_fraction(shell[0]));
        sums[1..].chunks_exact(2).zip(shells).map(|(pairs, shell)| pairs[0] / pairs[1] / shell).collect()
    };
    let radii: Vec<f64> = edges.windows(2).map(|shell| (shell[0] * shell[1]).sqrt()).collect();
    Ok(json!({
        "radius": radii,
        "radius_in_eta": radii.iter().map(|radius| radius / blocks.kolmogorov_length()).collect::<Vec<_>>(),
        "edges": edges,
        "g": Ensemble::of_pairs(&parts[..CELLS], Blocks::OfSums(parts[CELLS..].into())).curve(relative),
    }))
}
