//! Which coefficients of other nodes are wanted, and where each lands once fetched.
//!
//! A bit for every point of the few planes beyond the pencil's faces merges duplicates and
//! neighbours without sorting, and counting bits finds a run in the packed buffer without a search.
//! The workers share all work that grows with the particles or with the planes' area.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::parallel::{Span, Wanted, Workers};
use crate::spline::{Basis, Pencils};

/// Past this fraction of a target's plane, one contiguous get of it all is the faster.
pub const DENSE_FRACTION: f64 = 0.25;
/// The most lines in a task.
const BAND_LINES: usize = 32;

/// Lines of one remote plane that follow each other here and in their owner's memory.
struct Band {
    rank: usize,
    /// Where the first starts in that rank's segment.
    start: usize,
    lines: Range<usize>,
}

/// Planes and rows are counted as in the [`Neighbourhood`](super::neighbourhood::Neighbourhood). A *line* is a row
/// of one of the remote planes.
pub struct RemoteRuns {
    pub basis: Basis,
    own_planes: usize,
    own_rows: usize,
    /// The distinct rows within reach.
    rows: usize,
    words: usize,
    row_length: usize,
    points_in_row: usize,
    /// In the order of their owners and their places there.
    bands: Vec<Band>,
    /// For each remote plane, a bit for the corner of each stencil that reaches it. The workers share them.
    corners: Vec<AtomicU64>,
    /// For each word of each line: the points that are wanted, and where the first of them is in the packed buffer.
    words_wanted: Vec<(u64, usize)>,
    /// One entry for each target rank.
    pub wanted: Vec<Wanted>,
    /// The reals in the packed buffer.
    pub length: usize,
}

/// What a band wants.
#[derive(Clone, Copy, Default)]
struct Need {
    points: usize,
    spans: usize,
    is_dense: bool,
}

impl RemoteRuns {
    pub fn new(pencils: &Pencils) -> Self {
        let (own_planes, own_rows, basis) = (pencils.planes.len(), pencils.rows.len(), pencils.basis);
        let (rows, words) =
            (pencils.reach_of(&pencils.rows).count().min(pencils.n), (pencils.n + basis.margin()).div_ceil(64));
        let (planes, mut bands) = (Vec::from_iter(pencils.reach_of(&pencils.planes)), Vec::<Band>::new());
        let faces = [&planes[..basis.below()], &planes[basis.below() + own_planes..]].concat();
        let homes = faces.into_iter().flat_map(|z| {
            pencils.reach_of(&pencils.rows).take(rows).map(move |y| (pencils.owner(z, y), pencils.offset(z, y)))
        });
        for (line, (rank, start)) in homes.enumerate() {
            let follows = |band: &&mut Band| {
                (band.rank, band.start + band.lines.len() * pencils.row_length) == (rank, start)
                    && band.lines.len() < BAND_LINES
                    && line % rows > 0
            };
            match bands.last_mut().filter(follows) {
                Some(band) => band.lines.end += 1,
                None => bands.push(Band { rank, start, lines: line..line + 1 }),
            }
        }
        // A plane of a small grid may lie beyond both faces, and is then fetched twice.
        bands.sort_by_key(|band| (band.rank, band.start));
        Self {
            corners: (0..basis.margin() * own_rows * words).map(|_| AtomicU64::new(0)).collect(),
            words_wanted: vec![(0, 0); basis.margin() * rows * words],
            row_length: pencils.row_length,
            points_in_row: pencils.n + basis.margin(),
            basis,
            wanted: Vec::new(),
            length: 0,
            own_planes,
            own_rows,
            rows,
            words,
            bands,
        }
    }

    /// Which of the remote planes a plane is, or `None` if it is on this node.
    #[inline(always)]
    fn face(&self, plane: usize) -> Option<usize> {
        if plane < self.basis.below() {
            Some(plane)
        } else {
            plane.checked_sub(self.own_planes).filter(|&face| face >= self.basis.below())
        }
    }

    #[inline(always)]
    fn line(&self, plane: usize, row: usize) -> Option<usize> {
        Some(self.face(plane)? * self.rows + if row < self.rows { row } else { row - self.rows })
    }

    /// Asks for the remote part of the stencil with this corner, from any thread.
    #[inline(always)]
    pub fn add_stencil(&self, plane: usize, row: usize, x: usize) {
        for face in (plane..plane + self.basis.points).filter_map(|plane| self.face(plane)) {
            let (word, bit) = (&self.corners[(face * self.own_rows + row) * self.words + x / 64], 1 << (x % 64));
            if word.load(Relaxed) & bit == 0 {
                word.fetch_or(bit, Relaxed);
            }
        }
    }

    /// Each band's part of [`Self::words_wanted`], in the order of the bands.
    fn parts<'a>(bands: &[Band], words: usize, mut rest: &'a mut [(u64, usize)]) -> Vec<&'a mut [(u64, usize)]> {
        let mut order: Vec<usize> = (0..bands.len()).collect();
        order.sort_unstable_by_key(|&band| bands[band].lines.start);
        let mut parts: Vec<&mut [_]> = bands.iter().map(|_| Default::default()).collect();
        order.into_iter().for_each(|band| {
            parts[band] = rest.split_off_mut(..bands[band].lines.len() * words).expect("the bands tile the lines")
        });
        parts
    }

    /// Widens the corners that reach a line into its wanted points, and counts those.
    fn widen(&self, line: usize, wanted: &mut [(u64, usize)], need: &mut Need) {
        let (face, row) = (line / self.rows, line % self.rows);
        wanted.fill((0, 0));
        // In a pencil as wide as the box, the last rows' stencils come round to the first.
        let corner_rows = [row, row + self.rows]
            .into_iter()
            .flat_map(|row| row.saturating_sub(self.basis.margin())..self.own_rows.min(row + 1));
        for corner_row in corner_rows {
            let corners = &self.corners[(face * self.own_rows + corner_row) * self.words..];
            wanted.iter_mut().zip(corners).for_each(|((bits, _), corners)| *bits |= corners.load(Relaxed));
        }
        let (mut earlier_corners, mut earlier_point) = (0, 0);
        for (bits, _) in wanted.iter_mut() {
            if *bits | earlier_corners == 0 {
                continue;
            }
            let corners = u128::from(*bits) << 64 | u128::from(std::mem::replace(&mut earlier_corners, *bits));
            *bits = ((0..self.basis.points).fold(0, |reached, point| reached | corners << point) >> 64) as u64;
            need.points += bits.count_ones() as usize;
            need.spans += (*bits & !(*bits << 1 | earlier_point)).count_ones() as usize;
            earlier_point = *bits >> 63;
        }
    }

    /// Lists the spans of a band's wanted points, which are packed from `packed` on.
    fn list(&self, band: &Band, mut packed: usize, wanted: &mut [(u64, usize)], spans: &mut [Span]) {
        let mut listed = 0;
        for (line, words) in wanted.chunks_exact_mut(self.words).enumerate() {
            let first_of_line = listed;
            for (word, &mut (mut bits, ref mut place)) in words.iter_mut().enumerate() {
                *place = packed;
                while bits != 0 {
                    let (first, points) = (bits.trailing_zeros(), (bits >> bits.trailing_zeros()).trailing_ones());
                    let (start, length) =
                        (band.start + line * self.row_length + 3 * (64 * word + first as usize), 3 * points as usize);
                    if listed == first_of_line || spans[listed - 1].start + spans[listed - 1].length != start {
                        spans[listed] = Span { start, length: 0 };
                        listed += 1;
                    }
                    spans[listed - 1].length += length;
                    packed += length;
                    bits &= u64::MAX.checked_shl(first + points).unwrap_or(0);
                }
            }
        }
    }

    /// Turns the stencils that were added into [`Self::wanted`], and forgets them.
    pub fn settle(&mut self, workers: &Workers) {
        let (mut words_wanted, mut wanted) = (std::mem::take(&mut self.words_wanted), std::mem::take(&mut self.wanted));
        let (mut parts, mut needs) =
            (Self::parts(&self.bands, self.words, &mut words_wanted), vec![Need::default(); self.bands.len()]);
        workers.for_each(self.bands.iter().zip(&mut parts).zip(&mut needs), |((band, part), need)| {
            band.lines
                .clone()
                .zip(part.chunks_exact_mut(self.words))
                .for_each(|(line, words)| self.widen(line, words, need));
        });
        workers
            .for_each(self.corners.chunks(1 << 14), |corners| corners.iter().for_each(|word| word.store(0, Relaxed)));

        let mut rest = &mut needs[..];
        for plane in
            self.bands.chunk_by(|a, b| (a.rank, a.lines.start / self.rows) == (b.rank, b.lines.start / self.rows))
        {
            let needs = rest.split_off_mut(..plane.len()).expect("a need for each band");
            let (points, lines) = (
                needs.iter().map(|need| need.points).sum::<usize>(),
                plane.iter().map(|band| band.lines.len()).sum::<usize>(),
            );
            if points as f64 > DENSE_FRACTION * (lines * self.points_in_row) as f64 {
                needs.fill(Need { points: 0, spans: 1, is_dense: true });
            }
        }
        let by_rank = || self.bands.chunk_by(|a, b| a.rank == b.rank);
        wanted.resize_with(by_rank().count(), || Wanted { rank: 0, spans: Vec::new() });
        let (mut tasks, mut packed, mut each) = (Vec::new(), 0, needs.iter().zip(parts));
        for (bands, one) in by_rank().zip(&mut wanted) {
            let own: Vec<_> = bands.iter().zip(&mut each).collect();
            one.rank = bands[0].rank;
            one.spans.resize(own.iter().map(|(_, (need, _))| need.spans).sum(), Span { start: 0, length: 0 });
            let mut spans = &mut one.spans[..];
            for (band, (need, part)) in own {
                tasks.push((
                    band,
                    need.is_dense,
                    packed,
                    part,
                    spans.split_off_mut(..need.spans).expect("counted above"),
                ));
                packed += if need.is_dense { band.lines.len() * self.row_length } else { 3 * need.points };
            }
        }
        workers.for_each(tasks.into_iter(), |(band, is_dense, packed, part, spans)| {
            if !is_dense {
                return self.list(band, packed, part, spans);
            }
            spans[0] = Span { start: band.start, length: band.lines.len() * self.row_length };
            for (line, words) in part.chunks_exact_mut(self.words).enumerate() {
                words
                    .iter_mut()
                    .enumerate()
                    .for_each(|(word, wanted)| *wanted = (u64::MAX, packed + line * self.row_length + 3 * 64 * word));
            }
        });
        // Whole planes come in one piece, which a network can fetch without a list.
        for one in wanted.iter_mut().filter(|one| one.spans.len() <= self.bands.len()) {
            one.spans.dedup_by(|next, span| {
                (span.start + span.length == next.start).then(|| span.length += next.length).is_some()
            });
        }
        wanted.retain(|one| !one.spans.is_empty());
        (self.words_wanted, self.wanted, self.length) = (words_wanted, wanted, packed);
    }

    /// Where a wanted run is in the packed buffer, or `None` if it is on this node.
    #[inline(always)]
    pub fn place(&self, plane: usize, row: usize, x: usize) -> Option<usize> {
        let (bits, start) = self.words_wanted[self.line(plane, row)? * self.words + x / 64];
        Some(start + 3 * (bits & ((1 << (x % 64)) - 1)).count_ones() as usize)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::parallel::GridShape;
    use crate::random::Stream;

    #[test]
    fn every_wanted_run_is_found_where_the_gets_put_it_and_no_other_is_fetched() {
        let (mut random, workers) = (Stream::for_test(4), Workers::new(2).unwrap());
        for _ in 0..200 {
            let n = [8, 62, 130][random.below(3)];
            let shape = GridShape { ranks_per_node: 1 + random.below(8), nodes: 2 + random.below(7) };
            let basis = Basis::of_degree(if n == 8 { 3 } else { 3 + 2 * random.below(3) });
            let (points, below) = (basis.points, basis.below());
            let pencils = Pencils::new(n, basis, shape, random.below(shape.ranks()));
            let mut remote = RemoteRuns::new(&pencils);
            for count in [n * n / 16, 1, 0] {
                let cell = |_| (random.below(pencils.planes.len()), random.below(pencils.rows.len()), random.below(n));
                let cells: Vec<_> = (0..count).map(cell).collect();
                cells.iter().for_each(|&(plane, row, x)| remote.add_stencil(plane, row, x));
                remote.settle(&workers);
                let origins = |one: &Wanted| {
                    Vec::from_iter(
                        one.spans.iter().flat_map(|span| span.start..span.start + span.length).map(|at| (one.rank, at)),
                    )
                };
                let packed: Vec<_> = remote.wanted.iter().flat_map(origins).collect();
                assert!(packed.len() == remote.length && packed.is_sorted_by(|a, b| a < b), "nothing is fetched twice");
                assert!(n == 8 || count > 1 || packed.len() <= count * basis.margin() * points * basis.run());
                for (&(plane, row, x), point) in
                    cells.iter().flat_map(|cell| (0..points * points).map(move |point| (cell, point)))
                {
                    let (plane, row) = (plane + point / points, row + point % points);
                    let (z, y) =
                        ((pencils.planes.start + plane + n - below) % n, (pencils.rows.start + row + n - below) % n);
                    let expected = (!pencils.planes.contains(&z))
                        .then(|| (pencils.owner(z, y), pencils.offset(z, y) + 3 * x + basis.run() - 1));
                    assert_eq!(remote.place(plane, row, x).map(|place| packed[place + basis.run() - 1]), expected);
                }
            }
        }
    }
}
