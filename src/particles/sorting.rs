//! Keeps particles in the order of their rows, so that neighbours share their stencils' cache lines.
//! Order changes speed, never results.

use super::swarm::{SURVEY, Swarm, plane_and_row};
use crate::parallel::{Team, Workers};
use crate::spectral::{Isa, vectorized};
use crate::spline::Pencils;

/// This many rows stay together through all planes, so that their stencils stay in cache.
const TILE_ROWS: usize = 16;
const MOST_BUCKETS: usize = 1 << 20;
const BANDS_PER_WORKER: usize = 4;

impl Swarm {
    pub(super) fn sort(&mut self, team: &Team, isa: Isa, pencils: &Pencils, within_pencil: bool) {
        let (n, width) = (pencils.n, self.model.layout.width);
        let (planes, rows) = if within_pencil { (pencils.planes.clone(), pencils.rows.clone()) } else { (0..n, 0..n) };
        let cells = rows.len().next_multiple_of(TILE_ROWS) * planes.len();
        let coarsening = cells.div_ceil(MOST_BUCKETS).next_power_of_two().ilog2();
        sort_records(&team.workers, &mut self.records, width, cells.div_ceil(1 << coarsening), |records, buckets| {
            vectorized!(isa, _simd => for (bucket, record) in buckets.iter_mut().zip(records.chunks_exact(width)) {
                let (z, y) = plane_and_row(record, pencils.cells);
                let (z, y) = (z - planes.start, y - rows.start);
                *bucket = (((y / TILE_ROWS * planes.len() + z) * TILE_ROWS + y % TILE_ROWS) >> coarsening) as u32;
            })
        });
    }
}

/// A stable counting sort with no serial pass: workers deal the records into bands of buckets, then sort a band each.
/// `classify` gives the bucket of each of some records.
fn sort_records(
    workers: &Workers,
    records: &mut [f64],
    width: usize,
    buckets: usize,
    classify: impl Fn(&[f64], &mut [u32]) + Sync,
) {
    let per_band = buckets.div_ceil(BANDS_PER_WORKER * workers.count()).next_power_of_two();
    let (bands, shift) = (buckets.div_ceil(per_band), per_band.ilog2());
    // For each task and band: a record's bucket within the band, and its index within the task.
    let mut dealt: Vec<Vec<Vec<(u32, u32)>>> = vec![Vec::new(); records.len().div_ceil(SURVEY * width)];
    workers.for_each(records.chunks(SURVEY * width).zip(&mut dealt), |(records, lists)| {
        let mut found = vec![0; records.len() / width];
        classify(records, &mut found);
        lists.resize(bands, Vec::new());
        for (index, bucket) in found.into_iter().enumerate() {
            lists[(bucket >> shift) as usize].push((bucket & (per_band as u32 - 1), index as u32));
        }
    });
    let mut sorted = vec![Vec::new(); bands];
    workers.for_each(sorted.iter_mut().enumerate(), |(band, sorted)| {
        let mut next = vec![0; per_band];
        dealt.iter().flat_map(|lists| &lists[band]).for_each(|&(bucket, _)| next[bucket as usize] += 1);
        let count = next.iter_mut().fold(0, |start, count| start + std::mem::replace(count, start));
        *sorted = vec![0.0; count * width];
        for (lists, records) in dealt.iter().zip(records.chunks(SURVEY * width)) {
            for &(bucket, index) in &lists[band] {
                let place = &mut next[bucket as usize];
                sorted[*place * width..][..width].copy_from_slice(&records[index as usize * width..][..width]);
                *place += 1;
            }
        }
    });
    workers.for_each(dealt.into_iter(), drop);
    let mut rest = records;
    let places = sorted.into_iter().map(|band| (rest.split_off_mut(..band.len()).expect("the same records"), band));
    workers.for_each(places, |(place, band)| place.copy_from_slice(&band));
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Stream;

    #[test]
    fn the_order_is_that_of_a_stable_sort() {
        let mut random = Stream::for_test(11);
        for (threads, count, buckets) in [(1, 0, 1), (1, 100, 3), (2, 3 * SURVEY + 5, 64), (3, SURVEY, 1001)] {
            let mut pairs = Vec::from_iter((0..count).map(|id| [random.below(buckets) as f64, id as f64]));
            let mut records = pairs.concat();
            sort_records(&Workers::new(threads).unwrap(), &mut records, 2, buckets, |records, found| {
                found.iter_mut().zip(records.chunks(2)).for_each(|(bucket, record)| *bucket = record[0] as u32)
            });
            pairs.sort_by_key(|pair| pair[0] as usize);
            assert_eq!(records, pairs.concat());
        }
    }
}
