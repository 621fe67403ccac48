//! Which rank owns each bundle, and the chunks in which bundles cross the network.

use std::ops::Range;

use super::{Bundle, Modes, Room};
use crate::parallel::{GridShape, Partition};

/// Bundles are dealt like cards, longest first and to and fro, so every rank gets nearly the same
/// number of bundles and of modes.
#[derive(Clone, Copy)]
pub struct Deal {
    pub modes: Modes,
    pub room: Room,
    pub shape: GridShape,
    bundles: usize,
    /// The bundles that a rank transposes and transforms in one round.
    pub chunk: usize,
}

impl Deal {
    /// Messages of this size reach a network's full rate.
    const MESSAGE_BYTES: usize = 256 << 10;
    const LEAST_MESSAGE_BYTES: usize = 16 << 10;

    pub fn new(modes: Modes, room: Room, shape: GridShape, workers: usize, real_bytes: usize) -> Self {
        let bundles = modes.bundle_count();
        let per_rank = bundles.div_ceil(shape.ranks());
        let piece_bytes = shape.planes(modes.n).longest() * 2 * room.slab() * modes.lanes * real_bytes;
        let wished = Self::MESSAGE_BYTES.div_ceil(piece_bytes).max(4 * workers);
        // Three chunks are in flight, so eight rounds bound their memory. On thousands of nodes that
        // would make messages so small that their number costs more than the memory.
        let bounded =
            wished.min(per_rank.div_ceil(8)).max((Self::LEAST_MESSAGE_BYTES / piece_bytes).min(per_rank.div_ceil(2)));
        let chunk = match (shape.nodes, workers) {
            (1, _) => per_rank,
            // An odd chunk keeps the planes of a bundle out of each other's cache sets.
            (_, 1) => bounded | 1,
            _ => bounded.next_multiple_of(workers),
        };
        Self { modes, room, shape, bundles, chunk }
    }

    /// The rank that gets the card at `position` of the pack.
    fn receiver(&self, position: usize) -> usize {
        let ranks = self.shape.ranks();
        let (lap, place) = (position / ranks, position % ranks);
        let turn = if lap.is_multiple_of(2) { place } else { ranks - 1 - place };
        // Consecutive turns go to different nodes, so that nodes balance too.
        self.shape.rank_of(turn % self.shape.nodes, turn / self.shape.nodes)
    }

    pub fn count(&self, rank: usize) -> usize {
        let ranks = self.shape.ranks();
        let turn = rank % self.shape.ranks_per_node * self.shape.nodes + rank / self.shape.ranks_per_node;
        let full_laps = self.bundles / ranks;
        let place = if full_laps.is_multiple_of(2) { turn } else { ranks - 1 - turn };
        full_laps + usize::from(place < self.bundles % ranks)
    }

    /// Every bundle in the order of [`Modes::bundles`], with its owner.
    pub fn owners(&self) -> impl Iterator<Item = (Bundle, usize)> {
        let mut next_position = vec![0; self.modes.axis_reach() as usize + 1];
        self.modes.bundles().for_each(|bundle| next_position[bundle.reach as usize] += 1);
        let mut longer = 0;
        for position in next_position.iter_mut().rev() {
            longer += std::mem::replace(position, longer);
        }
        self.modes.bundles().map(move |bundle| {
            next_position[bundle.reach as usize] += 1;
            (bundle, self.receiver(next_position[bundle.reach as usize] - 1))
        })
    }

    pub fn bundles_of(&self, rank: usize) -> Vec<Bundle> {
        self.owners().filter(|&(_, owner)| owner == rank).map(|(bundle, _)| bundle).collect()
    }

    pub fn most_per_rank(&self) -> usize {
        Partition::new(self.bundles, self.shape.ranks()).longest()
    }

    pub fn rounds(&self) -> usize {
        self.most_per_rank().div_ceil(self.chunk)
    }

    /// Which of its bundles a rank handles in a round.
    pub fn in_round(&self, rank: usize, round: usize) -> Range<usize> {
        let count = self.count(rank);
        count.min(round * self.chunk)..count.min((round + 1) * self.chunk)
    }

    /// The bundles of all ranks with this seat.
    pub fn column_count(&self, seat: usize) -> usize {
        (0..self.shape.nodes).map(|node| self.count(self.shape.rank_of(node, seat))).sum()
    }

    /// The reals that all ranks send, and their messages, to move `fields` one way between the
    /// planes and the bundles' owners.
    pub fn traffic(&self, fields: usize) -> (u64, u64) {
        let of_rank = |rank: usize| {
            let remote_planes = self.modes.n - self.shape.pencil(self.modes.n, rank).0.len();
            let reals = self.count(rank) * remote_planes * self.room.travelling(fields) * 2 * self.modes.lanes;
            (reals as u64, (self.count(rank).div_ceil(self.chunk) * (self.shape.nodes - 1)) as u64)
        };
        (0..self.shape.ranks()).map(of_rank).fold((0, 0), |sum, one| (sum.0 + one.0, sum.1 + one.1))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::case::Dealias;

    #[test]
    fn any_rank_count_gets_even_shares_that_match_the_formula() {
        let modes = Modes { n: 96, rule: Dealias::PhaseShift, lanes: 4 };
        for (ranks_per_node, nodes) in [(1, 1), (3, 1), (1, 7), (5, 3), (4, 6)] {
            let deal = Deal::new(
                modes,
                Room { group_ends: [1; 4], physical: 1, sheet: 1 },
                GridShape { ranks_per_node, nodes },
                1,
                8,
            );
            let levels = |rank| {
                let bundles = deal.bundles_of(rank);
                assert_eq!(bundles.len(), deal.count(rank));
                bundles.iter().map(Bundle::levels).sum::<usize>() as f64
            };
            let levels: Vec<f64> = (0..deal.shape.ranks()).map(levels).collect();
            let mean = modes.approximate_levels() / levels.len() as f64;
            assert!(levels.iter().all(|levels| (levels / mean - 1.0).abs() < 0.02), "{levels:?}");
        }
    }
}
