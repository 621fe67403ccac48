//! Particles that happen to be close: their dispersion forward and backward in time.

use std::f64::consts::TAU;

use serde_json::{Value, json};

use super::ensemble::{Blocks, Ensemble, GROUPS};
use super::paths::{Paths, difference, square};
use super::search::{LARGEST_RADIUS, PIECE, Search, group_of, octant, uniform_pairs};
use super::session::{Session, add_into};
use crate::error::Result;

const MOST_CLASSES: usize = 6;
/// Its two ids and their positions at worst, its first separation, and its places.
const BYTES_PER_PAIR: f64 = 128.0;
/// A pair is summed by its members' groups, and again by the octant of the box that it starts in.
const CELLS: usize = GROUPS * GROUPS;
const PARTS: usize = CELLS + 8;

struct Pair {
    /// Places among the ids that are read.
    members: [u32; 2],
    /// Its two places among the parts of all classes.
    parts: [u16; 2],
    /// Between the unwrapped positions.
    first_gap: [f64; 3],
}

/// The outer radii of the classes, which are powers of two times the `unit`. The last holds at most one pair
/// for each particle, or 10⁵; the first is the smallest that would still hold a few dozen.
fn class_radii(count: usize, unit: f64) -> Vec<f64> {
    let radii = (-60..60).rev().map(|power| unit * 2f64.powi(power));
    let fitting =
        radii.filter(|&radius| radius <= LARGEST_RADIUS && uniform_pairs(count, radius) <= (count as f64).max(1e5));
    let useful = fitting
        .take(MOST_CLASSES)
        .enumerate()
        .filter(|&(order, radius)| order == 0 || uniform_pairs(count, radius) >= 30.0);
    let mut radii: Vec<f64> = useful.map(|(_, radius)| radius).collect();
    radii.reverse();
    radii
}

fn nearest_image(gap: [f64; 3]) -> [f64; 3] {
    gap.map(|gap| gap - TAU * ((gap / TAU + 0.5f64.copysign(gap)) as i64) as f64)
}

/// The positions in a row of some rising `ids`.
fn fetch(session: &Session, paths: &Paths, row: usize, ids: &[usize], positions: &mut [[f64; 3]]) -> Result<()> {
    let mut rest = positions;
    let pieces = ids
        .chunk_by(|a, b| a / PIECE == b / PIECE)
        .map(|ids| (ids, rest.split_off_mut(..ids.len()).expect("a place for each id")));
    let outcome = session.try_fold(pieces, Vec::new(), |piece, (ids, positions)| {
        let (span, mut reader) = (ids[0]..ids[ids.len() - 1] + 1, paths.reader("position"));
        reader.announce(row, &(span.end..paths.count.min(span.end + 4 * PIECE)));
        piece.resize(span.len(), [0.0; 3]);
        reader.read(row, &span, piece.as_flattened_mut())?;
        positions.iter_mut().zip(ids).for_each(|(position, id)| *position = piece[id - span.start]);
        Ok(())
    });
    outcome.map(drop)
}

/// Adds the pairs to the `sums` of their parts: their number, and r² and |r − r₀|² at each of the `rows`.
fn follow(
    session: &Session,
    paths: &Paths,
    rows: &[usize],
    mut found: Vec<([usize; 2], usize)>,
    sums: &mut [Vec<f64>],
) -> Result<()> {
    found.sort_unstable_by_key(|(members, _)| members[0]);
    let mut ids: Vec<usize> = found.iter().flat_map(|(members, _)| *members).collect();
    ids.sort_unstable();
    ids.dedup();
    ids.shrink_to_fit();
    let mut positions = vec![[0.0; 3]; ids.len()];
    fetch(session, paths, rows[0], &ids, &mut positions)?;
    // Where each 64 ids start, which saves a long search for every member.
    let signposts: Vec<u32> = (0..=ids.last().map_or(0, |last| last / 64 + 1))
        .map(|block| ids.partition_point(|id| id / 64 < block) as u32)
        .collect();
    let place =
        |id: usize| (signposts[id / 64] as usize..).find(|&place| ids[place] == id).expect("every member was listed");
    let pair = |([a, b], class): ([usize; 2], usize)| {
        let members = [place(a), place(b)];
        let parts = [group_of(a) * GROUPS + group_of(b), CELLS + octant(positions[members[0]])]
            .map(|part| class * PARTS + part);
        parts.iter().for_each(|&part| sums[part][0] += 1.0);
        let first_gap = difference(positions[members[1]], positions[members[0]]);
        Pair { members: members.map(|place| place as u32), parts: parts.map(|part| part as u16), first_gap }
    };
    let pairs: Vec<Pair> = found.into_iter().map(pair).collect();
    for (place, &row) in rows.iter().enumerate() {
        fetch(session, paths, row, &ids, &mut positions)?;
        let partial = session.workers.fold(pairs.chunks(4096), vec![[0.0; 2]; sums.len()], |partial, pairs| {
            for Pair { members: [a, b], parts, first_gap } in pairs {
                let change = difference(difference(positions[*b as usize], positions[*a as usize]), *first_gap);
                let first = nearest_image(*first_gap);
                let squares = [square([0, 1, 2].map(|axis| first[axis] + change[axis])), square(change)];
                parts.iter().for_each(|&part| add_into(&mut partial[part as usize], &squares));
            }
        });
        for partial in partial {
            sums.iter_mut().zip(partial).for_each(|(sums, squares)| add_into(&mut sums[1 + 2 * place..], &squares));
        }
    }
    Ok(())
}

/// Follows all pairs that are close at the first row, or if `backward` at the last, away from it. Collective.
pub fn dispersion(session: &Session, paths: &Paths, eta: f64, backward: bool) -> Result<Value> {
    let last = paths.times.len() - 1;
    let rows: Vec<usize> =
        paths.spreading_rows(4).into_iter().map(|row| if backward { last - row } else { row }).collect();
    let radii = class_radii(paths.count, if eta.is_normal() { eta } else { 1.0 });
    let Some(&radius) = radii.last() else { return Ok(json!([])) };
    let search = session.all.agree(Search::new(session, paths, rows[0], paths.count, radius, BYTES_PER_PAIR))?;
    let mut sums = vec![vec![0.0; 1 + 2 * rows.len()]; radii.len() * PARTS];
    let outcome = session.own(search.slabs()).try_for_each(|slab| {
        let found = search.for_each_pair(slab, Vec::new(), |found, [a, b], distance_squared| {
            found.push(([a.min(b), a.max(b)], radii.partition_point(|radius| radius * radius < distance_squared)));
        })?;
        follow(session, paths, &rows, found.into_iter().flatten().collect(), &mut sums)
    });
    let mut flat = sums.concat();
    session.total(outcome, [&mut flat])?;
    let sums: Vec<Vec<f64>> = flat.chunks(1 + 2 * rows.len()).map(Vec::from).collect();
    let describe = |(class, parts): (usize, &[Vec<f64>])| {
        let ensemble = Ensemble::of_pairs(&parts[..CELLS], Blocks::OfSums(parts[CELLS..].into()));
        let (count, range) = (ensemble.total[0], [if class == 0 { 0.0 } else { radii[class - 1] }, radii[class]]);
        (count > 0.0).then(|| {
            json!({
                "separation": (ensemble.total[1] / count).sqrt(),
                "range": range,
                "range_in_eta": range.map(|radius| radius / eta),
                "count": count as u64,
                "particles": search.count,
                "lag": rows.iter().map(|&row| (paths.times[row] - paths.times[rows[0]]).abs()).collect::<Vec<_>>(),
                "mean_square_separation": ensemble.column_means(2, 0),
                "mean_square_change": ensemble.column_means(2, 1),
            })
        })
    };
    Ok(sums.chunks(PARTS).enumerate().filter_map(describe).collect())
}
