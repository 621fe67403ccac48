//! One pass over a dataset, for the sums of [`Lags`].
//!
//! A thread follows a block of particles through time. It holds only the origins' rows and a batch of
//! others, so the block is large and the reads are long, however many rows there are.

use std::ops::Range;
use std::sync::Mutex;

use super::ensemble::GROUPS;
use super::lags::{Lags, ORDERS};
use super::paths::Paths;
use super::session::{Session, add_into};
use crate::error::Result;
use crate::parallel::Partition;
use crate::spectral::vectorized;

/// The rows that are worked on together, so that an origin is fetched into the cache once for all of them.
const BATCH: usize = 16;
/// The particles whose rows stay in the cache meanwhile.
const TILE: usize = 256;
/// Longer reads than these particles give are no faster.
const LARGEST_BLOCK: usize = 1 << 16;
/// Independent sums, enough to fill the vector units. Three divides it, so each keeps to one component.
const WAYS: usize = 24;

/// What is followed along the paths.
#[derive(Clone, Copy)]
pub enum Quantities {
    /// The dataset's own entries.
    Stored,
    /// The same, with the higher orders of their increments.
    WithOrders,
    /// Two numbers that are derived from each entry.
    Derived(fn(&[f64]) -> [f64; 2]),
}

/// More sums for each group, which `add(row, entries, sums)` forms. They follow those of the first quantity.
pub struct Extra<'a> {
    pub length: usize,
    pub add: &'a AddRow<'a>,
}

type AddRow<'a> = dyn Fn(usize, &[f64], &mut [f64]) + Sync + 'a;

#[inline(always)]
fn sum_ways(a: &[f64], b: &[f64], term: impl Fn(f64, f64) -> f64) -> [f64; WAYS] {
    let mut ways = [0.0; WAYS];
    let ((whole_a, rest_a), (whole_b, rest_b)) = (a.as_chunks::<WAYS>(), b.as_chunks::<WAYS>());
    for (a, b) in whole_a.iter().zip(whole_b) {
        for way in 0..WAYS {
            ways[way] += term(a[way], b[way]);
        }
    }
    let mut tail = [0.0; WAYS];
    tail.iter_mut().zip(rest_a.iter().zip(rest_b)).for_each(|(way, (&a, &b))| *way = term(a, b));
    std::array::from_fn(|way| ways[way] + tail[way])
}

#[inline(always)]
fn sum_of(ways: [f64; WAYS]) -> f64 {
    let eight: [f64; 8] = std::array::from_fn(|way| ways[way] + ways[way + 8] + ways[way + 16]);
    ((eight[0] + eight[4]) + (eight[2] + eight[6])) + ((eight[1] + eight[5]) + (eight[3] + eight[7]))
}

/// Σ|a − b|ᵖ for p = 1 to 6.
#[inline(always)]
fn sum_orders(a: &[f64], b: &[f64]) -> [f64; ORDERS] {
    let powers = |size: f64| {
        [size, size * size, size * size * size, (size * size).powi(2), size.powi(5), (size * size * size).powi(2)]
    };
    let (mut sums, (whole_a, rest_a), (whole_b, rest_b)) = ([[0.0; 8]; ORDERS], a.as_chunks::<8>(), b.as_chunks::<8>());
    for (a, b) in whole_a.iter().zip(whole_b) {
        for way in 0..8 {
            let powers = powers((a[way] - b[way]).abs());
            for order in 0..ORDERS {
                sums[order][way] += powers[order];
            }
        }
    }
    let mut sums = sums.map(|ways| ways.iter().sum());
    rest_a.iter().zip(rest_b).for_each(|(a, b)| add_into(&mut sums, &powers((a - b).abs())));
    sums
}

/// The rows of one quantity that a thread holds: the origins', and then the batch's.
#[derive(Clone)]
struct Held {
    values: Vec<f64>,
    width: usize,
    stride: usize,
}

impl Held {
    fn slot(lags: &Lags, row: usize) -> usize {
        lags.origins.binary_search(&row).unwrap_or(lags.origins.len() + row % BATCH)
    }

    #[inline(always)]
    fn part(&self, slot: usize, particles: &Range<usize>) -> &[f64] {
        &self.values[slot * self.stride..][particles.start * self.width..particles.end * self.width]
    }

    /// Σv and Σ|v|² for each of the `rows`, then Σ|Δv|² for each of the `pairs`, then the orders of the
    /// `rich` ones. All name slots.
    #[inline(always)]
    fn sums(&self, particles: Range<usize>, rows: &[usize], pairs: &[[usize; 2]], rich: &[[usize; 2]]) -> Vec<f64> {
        let mut sums = vec![0.0; 4 * rows.len() + pairs.len() + ORDERS * rich.len()];
        for first in particles.clone().step_by(TILE) {
            let (tile, (of_rows, of_pairs)) =
                (first..particles.end.min(first + TILE), sums.split_at_mut(4 * rows.len()));
            for (&row, sums) in rows.iter().zip(of_rows.chunks_exact_mut(4)) {
                let values = self.part(row, &tile);
                for ways in sum_ways(values, values, |value, _| value).chunks_exact(self.width) {
                    add_into(sums, ways);
                }
                sums[3] += sum_of(sum_ways(values, values, |a, b| a * b));
            }
            for (&[later, origin], sum) in pairs.iter().zip(&mut *of_pairs) {
                *sum += sum_of(sum_ways(self.part(later, &tile), self.part(origin, &tile), |a, b| (a - b) * (a - b)));
            }
            for (&[later, origin], sums) in rich.iter().zip(of_pairs[pairs.len()..].chunks_exact_mut(ORDERS)) {
                add_into(sums, &sum_orders(self.part(later, &tile), self.part(origin, &tile)));
            }
        }
        sums
    }
}

/// The ids of each group. Clusters that were seeded together stay together.
fn group_ranges(count: usize) -> Vec<Range<usize>> {
    let unit = if count >= 4 * GROUPS { 4 } else { 1 };
    let units = Partition::new(count.div_ceil(unit), count.div_ceil(unit).min(GROUPS));
    units.ranges().map(|units| units.start * unit..count.min(units.end * unit)).collect()
}

/// The sums of each quantity, for each group of particles. The pass is this `share` of all work. Collective.
pub fn sums(
    session: &Session,
    paths: &Paths,
    lags: &Lags,
    dataset: &str,
    quantities: Quantities,
    extra: Option<Extra>,
    share: f64,
) -> Result<Vec<Vec<Vec<f64>>>> {
    let (groups, rows, stored) = (group_ranges(paths.count), paths.times.len(), paths.reader(dataset).width());
    let widths = if let Quantities::Derived(_) = quantities { vec![1, 1] } else { vec![stored] };
    let rich = if let Quantities::WithOrders = quantities { &lags.pairs_with_orders[..] } else { &[] };
    let (own_length, slots) = (lags.pair_place(lags.pairs.len()) + ORDERS * rich.len(), lags.origins.len() + BATCH);
    let length = own_length + extra.as_ref().map_or(0, |extra| extra.length);
    let totals = Mutex::new(vec![vec![vec![0.0; length]; groups.len()]; widths.len()]);

    // The sums take their part of the memory, but never all of it.
    let room =
        session.memory_bytes.saturating_sub(8 * length * groups.len() * widths.len()).max(session.memory_bytes / 4);
    let (threads, ranks) = (session.workers.count(), session.all.size());
    let most = (room * 7 / 8 / threads / (8 * (slots * widths.iter().sum::<usize>() + stored))).clamp(1, LARGEST_BLOCK);
    let blocks = Partition::new(paths.count, paths.count.div_ceil(most).next_multiple_of(threads * ranks));
    let (isa, progress) = (session.isa, &session.progress);
    let follow = |(held, entries): &mut (Vec<Held>, Vec<f64>), ids: Range<usize>| {
        // A length that is no multiple of a page keeps the rows in different sets of the cache.
        let stride = |width: usize| (blocks.longest() * width).next_multiple_of(16) + 8;
        if held.is_empty() {
            held.extend(widths.iter().map(|&width| Held {
                values: vec![0.0; slots * stride(width)],
                width,
                stride: stride(width),
            }));
        }
        let own_part = |group: &Range<usize>| {
            group.start.max(ids.start) - ids.start..group.end.min(ids.end).saturating_sub(ids.start)
        };
        let parts: Vec<_> = groups.iter().map(own_part).enumerate().filter(|(_, part)| !part.is_empty()).collect();
        let mut extras = vec![vec![0.0; length - own_length]; parts.len()];
        let mut reader = paths.reader(dataset);
        (0..rows.min(BATCH)).for_each(|row| reader.announce(row, &ids));
        for batch in (0..rows).step_by(BATCH).map(|first| first..rows.min(first + BATCH)) {
            (batch.end..rows.min(batch.end + BATCH)).for_each(|row| reader.announce(row, &ids));
            let row_slots: Vec<usize> = batch.clone().map(|row| Held::slot(lags, row)).collect();
            for (row, &slot) in batch.clone().zip(&row_slots) {
                let Quantities::Derived(derive) = quantities else {
                    reader.read(row, &ids, &mut held[0].values[slot * stride(stored)..][..ids.len() * stored])?;
                    for (extra, ((_, part), sums)) in extra.iter().cycle().zip(parts.iter().zip(&mut extras)) {
                        (extra.add)(row, held[0].part(slot, part), sums);
                    }
                    continue;
                };
                entries.resize(ids.len() * stored, 0.0);
                reader.read(row, &ids, entries)?;
                for (place, entry) in (slot * stride(1)..).zip(entries.chunks_exact(stored)) {
                    [held[0].values[place], held[1].values[place]] = derive(entry);
                }
            }
            let [first_pair, end] = [batch.start, batch.end].map(|row| lags.pairs.partition_point(|pair| pair.0 < row));
            let pairs: Vec<_> = lags.pairs[first_pair..end]
                .iter()
                .map(|&(row, origin)| [row, origin].map(|row| Held::slot(lags, row)))
                .collect();
            let [first_rich, end] = [first_pair, end].map(|pair| rich.partition_point(|&other| other < pair));
            let rich: Vec<_> = rich[first_rich..end].iter().map(|pair| pairs[pair - first_pair]).collect();
            for (quantity, held) in held.iter().enumerate() {
                for (group, part) in &parts {
                    let sums = vectorized!(isa, _simd => held.sums(part.clone(), &row_slots, &pairs, &rich));
                    let total = &mut totals.lock().expect("no worker has panicked")[quantity][*group];
                    add_into(&mut total[lags.row_place(batch.start)..], &sums[..4 * batch.len()]);
                    add_into(&mut total[lags.pair_place(first_pair)..], &sums[4 * batch.len()..][..pairs.len()]);
                    add_into(
                        &mut total[lags.pair_place(lags.pairs.len()) + ORDERS * first_rich..],
                        &sums[4 * batch.len() + pairs.len()..],
                    );
                }
            }
            progress
                .advance(share * (ranks * ids.len() * batch.len()) as f64 / (paths.count * rows) as f64, &paths.name);
        }
        let first_quantity = &mut totals.lock().expect("no worker has panicked")[0];
        parts
            .iter()
            .zip(extras)
            .for_each(|((group, _), sums)| add_into(&mut first_quantity[*group][own_length..], &sums));
        Ok(())
    };
    let outcome =
        session.try_fold(session.own(blocks.ranges()).filter(|ids| !ids.is_empty()), Default::default(), follow);
    let mut totals = totals.into_inner().expect("no worker has panicked");
    session.total(outcome.map(drop), totals.iter_mut().flatten())?;
    totals.iter_mut().for_each(|sums| sums.iter_mut().zip(&groups).for_each(|(sums, ids)| sums[0] = ids.len() as f64));
    Ok(totals)
}
