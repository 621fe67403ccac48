//! Brings the ranks' data to a few writers, each of which writes long, aligned, contiguous pieces.
//!
//! Places in a file count words of 8 bytes from the start of a dataset.

use std::collections::BTreeMap;
use std::ops::Range;

use super::hdf::{ALIGNMENT, Raw};
use crate::error::Result;
use crate::parallel::{Comm, GridShape, Partition};
use crate::particles::{ID, Readings};
use crate::timing::Written;

/// Pieces start and end on multiples of this many words, which suits the stripes of a parallel file system.
const STRIPE: usize = ALIGNMENT as usize / 8;
/// By default, no more ranks write than this, than there are nodes, or than there are 32 MiB to write.
const MOST_WRITERS: usize = 512;
/// The particles that a rank sends on at a time.
const BATCH: usize = 1 << 18;

/// Words, and the place of the first.
pub type Run = (usize, Vec<u64>);

/// The ranks in consecutive groups, the first of each being a writer. Rank 0 is always one.
#[derive(Clone, Copy)]
pub struct Writers(Partition);

fn overlap(a: &Range<usize>, b: &Range<usize>) -> Range<usize> {
    a.start.max(b.start)..a.end.min(b.end)
}

/// `count` pieces of whole stripes that cover a range. Only its own two ends may be unaligned.
struct Pieces {
    whole: Range<usize>,
    stripes: Partition,
}

impl Pieces {
    fn new(whole: Range<usize>, count: usize) -> Self {
        Self { stripes: Partition::new(whole.end.div_ceil(STRIPE) - whole.start / STRIPE, count), whole }
    }

    fn range(&self, piece: usize) -> Range<usize> {
        let (stripes, first) = (self.stripes.range(piece), self.whole.start / STRIPE);
        overlap(&((first + stripes.start) * STRIPE..(first + stripes.end) * STRIPE), &self.whole)
    }

    /// The pieces that hold any of some words.
    fn holding(&self, words: &Range<usize>) -> Range<usize> {
        let owner = |word: usize| self.stripes.owner(word / STRIPE - self.whole.start / STRIPE);
        if words.is_empty() { 0..0 } else { owner(words.start)..owner(words.end - 1) + 1 }
    }
}

fn deliver<V: bytemuck::Pod>(
    all: &Comm,
    parcels: BTreeMap<usize, Vec<V>>,
    tally: &mut Written,
) -> BTreeMap<usize, Vec<V>> {
    tally.messages += parcels.keys().filter(|&&to| to != all.rank()).count() as u64;
    all.deliver(parcels)
}

impl Writers {
    /// For writing this many words at a time, by as many ranks as the case wishes, if it does.
    pub fn new(shape: GridShape, wished: Option<usize>, words: usize) -> Self {
        let by_default = shape.nodes.min(MOST_WRITERS).min(words / (32 * STRIPE));
        let count = wished.map_or(by_default, |wished| wished.min(shape.ranks()).min(words.div_ceil(STRIPE)));
        Self(Partition::new(shape.ranks(), count.max(1)))
    }

    pub fn count(self) -> usize {
        self.0.parts
    }

    fn rank_of(self, writer: usize) -> usize {
        self.0.range(writer).start
    }

    /// Which writer a rank is, if any.
    pub fn number_of(self, rank: usize) -> Option<usize> {
        Some(self.0.owner(rank)).filter(|&writer| self.rank_of(writer) == rank)
    }

    /// The words that a writer holds at a time of a dataset of `length`: from 4 to 64 MiB.
    pub fn piece_length(self, length: usize) -> usize {
        (length / self.count() / STRIPE / 16).clamp(4, 64) * STRIPE
    }

    /// The words that the writers cover together, round by round.
    fn windows(self, length: usize) -> impl Iterator<Item = Range<usize>> {
        let window = self.piece_length(length) * self.count();
        (0..length).step_by(window).map(move |start| start..length.min(start + window))
    }

    /// What [`Self::write_runs`] does with this many runs: its writes, and at most its messages.
    pub fn cost_of_runs(self, length: usize, runs: usize) -> Written {
        let pieces = |window: Range<usize>| window.len().div_ceil(STRIPE).min(self.count());
        let (writes, others) = (self.windows(length).map(pieces).sum::<usize>(), self.0.length - 1);
        Written {
            messages: (runs + writes).min(others * writes) as u64,
            writes: writes as u64,
            bytes: 8 * length as u64,
        }
    }

    /// Fills a dataset of `length` words. In each round, `produce` gives this rank's runs that reach into a
    /// window, and `write` gets a writer's piece of it. Collective.
    pub fn write_runs(
        self,
        all: &Comm,
        length: usize,
        tally: &mut Written,
        mut produce: impl FnMut(&Range<usize>) -> Vec<Run>,
        mut write: impl FnMut(usize, &[u64]) -> Result<()>,
    ) -> Result<()> {
        let mut piece = Vec::new();
        for window in self.windows(length) {
            let (pieces, mut parcels) = (Pieces::new(window.clone(), self.count()), BTreeMap::<_, Vec<u64>>::new());
            for (start, words) in produce(&window) {
                let within = overlap(&(start..start + words.len()), &window);
                for writer in pieces.holding(&within) {
                    let (part, parcel) =
                        (overlap(&within, &pieces.range(writer)), parcels.entry(self.rank_of(writer)).or_default());
                    parcel.extend([part.start as u64, part.len() as u64]);
                    parcel.extend(&words[part.start - start..part.end - start]);
                }
            }
            let arrived = deliver(all, parcels, tally);
            let own = self.number_of(all.rank()).map_or(0..0, |writer| pieces.range(writer));
            piece.resize(own.len(), 0);
            let mut filled = 0;
            for mut rest in arrived.values().map(Vec::as_slice) {
                while let [start, length, later @ ..] = rest {
                    let words;
                    (words, rest) = later.split_at(*length as usize);
                    piece[*start as usize - own.start..][..words.len()].copy_from_slice(words);
                    filled += words.len();
                }
            }
            assert_eq!(filled, own.len(), "the runs tile the dataset");
            tally.count_write(8 * piece.len());
            all.agree(if piece.is_empty() { Ok(()) } else { write(own.start, &piece) })?;
        }
        Ok(())
    }

    /// What [`Self::write_row`] does with evenly spread particles.
    pub fn cost_of_row(self, count: usize, reals: usize) -> Written {
        let (ranks, writers) = (self.0.length, self.count());
        let batches = count.div_ceil(ranks).div_ceil(BATCH);
        let messages = batches * ((ranks - writers).min(count) + writers * (writers - 1));
        Written { messages: messages as u64, writes: writers.min(count) as u64, bytes: (8 * count * reals) as u64 }
    }

    /// Writes `reals` numbers for each particle, in the order of their ids, into the words `row` of the
    /// dataset at the byte `offset`. Any rank holds particles for every writer, so direct messages would
    /// be countless and tiny. Instead each rank sends one, to its group's writer, and the writers exchange.
    /// Collective; only writers need the `file`.
    pub fn write_row(
        self,
        all: &Comm,
        file: Option<(&Raw, u64)>,
        row: Range<usize>,
        readings: &Readings,
        reals: usize,
        tally: &mut Written,
    ) -> Result<()> {
        let pieces = Pieces::new(row.clone(), self.count());
        let own = self.number_of(all.rank()).map_or(0..0, |writer| pieces.range(writer));
        let mut piece = vec![f64::NAN; own.len()];
        let words_of = |id: f64| row.start + id as usize * reals..row.start + (id as usize + 1) * reals;
        // A particle's entry may lie across the end of a piece.
        let mut place = |id: f64, values: &[f64]| {
            let (words, part) = (words_of(id), overlap(&words_of(id), &own));
            piece[part.start - own.start..][..part.len()]
                .copy_from_slice(&values[part.start - words.start..][..part.len()]);
        };
        let mut records = readings.records.chunks_exact(readings.width);
        for _ in 0..all.largest(records.len()).div_ceil(BATCH) {
            let entries = records.by_ref().take(BATCH).map(|record| (record[ID], &record[readings.offset..][..reals]));
            if all.size() == 1 {
                entries.for_each(|(id, values)| place(id, values));
                continue;
            }
            let mut parcel = Vec::with_capacity(entries.len() * (1 + reals));
            entries.for_each(|(id, values)| parcel.extend([id].iter().chain(values)));
            let own_writer = self.rank_of(self.0.owner(all.rank()));
            let mut arrived = deliver(
                all,
                [(own_writer, parcel)].into_iter().filter(|(_, parcel)| !parcel.is_empty()).collect(),
                tally,
            );
            if self.count() > 1 {
                let mut parcels = BTreeMap::<_, Vec<f64>>::new();
                for entry in arrived.values().flat_map(|parcel| parcel.chunks_exact(1 + reals)) {
                    pieces
                        .holding(&words_of(entry[0]))
                        .for_each(|writer| parcels.entry(self.rank_of(writer)).or_default().extend(entry));
                }
                arrived = deliver(all, parcels, tally);
            }
            arrived
                .values()
                .flat_map(|parcel| parcel.chunks_exact(1 + reals))
                .for_each(|entry| place(entry[0], &entry[1..]));
        }
        tally.count_write(8 * piece.len());
        all.agree(file.map_or(Ok(()), |(raw, offset)| raw.write(offset + 8 * own.start as u64, &piece)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pieces_tile_any_range_and_meet_on_stripes() {
        let mut random = crate::random::Stream::for_test(4);
        for _ in 0..500 {
            let [start, length, count] = [9e6, 3e6, 9.0].map(|most| 1 + (most * random.uniform()) as usize);
            let (pieces, mut next) = (Pieces::new(start..start + length, count), start);
            for (index, piece) in
                (0..count).map(|index| (index, pieces.range(index))).filter(|(_, piece)| !piece.is_empty())
            {
                assert!(piece.start == next && (next == start || next.is_multiple_of(STRIPE)));
                assert_eq!(pieces.holding(&piece), index..index + 1);
                next = piece.end;
            }
            assert_eq!(next, start + length);
        }
    }
}
