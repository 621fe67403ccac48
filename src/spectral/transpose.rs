//! The all-to-all that brings the slab, chunk by chunk, to the bundles' owners and back.

use std::ops::Range;

use super::slab::Piece;
use super::{Deal, Real, Traffic};
use crate::case::Transpose;
use crate::parallel::{AllToAll, Buffer, Partition, Team};
use crate::timing::{Part, TransposeCounters};

/// A pipeline: while one chunk is transformed, the next arrives and the last leaves.
pub struct Transposer<T> {
    deal: Deal,
    planes: Partition,
    method: Transpose,
    /// The other nodes' pieces of the chunk that arrives, the one that is transformed and the one that leaves.
    buffers: [Buffer<T>; 3],
    pub sent: TransposeCounters,
}

/// A piece for every node.
type Pieces<'a, T> = Vec<&'a mut [T]>;

fn cut<T>(mut whole: &mut [T], lengths: impl Iterator<Item = usize>) -> Pieces<'_, T> {
    lengths.map(|length| whole.split_off_mut(..length).expect("sized by the deal")).collect()
}

impl<T: Real> Transposer<T> {
    pub fn new(deal: Deal, n: usize, node: usize, method: Transpose) -> Self {
        let planes = deal.shape.planes(n);
        let length = deal.chunk * (n - planes.range(node).len()) * 2 * deal.room.slab() * deal.modes.lanes;
        let buffers = std::array::from_fn(|_| Buffer::zeroed(length));
        Self { deal, planes, method, buffers, sent: TransposeCounters::default() }
    }

    /// Calls `transform` for each chunk of this rank's bundles, with all its planes. That should
    /// often call the function it is given, which keeps the messages moving.
    pub fn run(
        &mut self,
        team: &Team,
        segment: &mut [T],
        traffic: Traffic,
        mut transform: impl FnMut(Range<usize>, Vec<Piece<T>>, &mut dyn FnMut()),
    ) {
        let (deal, planes, grid, point) = (self.deal, self.planes, &team.grid, 2 * self.deal.modes.lanes);
        let (here, rounds, nodes) = (grid.node(), deal.rounds(), 0..planes.parts);
        let chunk_of = |node: usize, round: usize| deal.in_round(deal.shape.rank_of(node, grid.seat()), round);
        // The planes of one node, of the chunk that another owns.
        let piece = |holder: usize, owner: usize, round| {
            chunk_of(owner, round).len() * planes.range(holder).len() * deal.room.slab() * point
        };
        let in_slab = |round: usize| nodes.clone().map(move |owner| piece(here, owner, round));
        let in_buffer =
            |round: usize| nodes.clone().map(move |holder| if holder == here { 0 } else { piece(holder, here, round) });
        let mut slab = cut(segment, (0..rounds).map(|round| in_slab(round).sum()));

        for tick in 0..rounds + 2 {
            let _charge = team.clocks.part(Part::ColumnTranspose);
            let mut regions = slab.iter_mut().enumerate().skip(tick.saturating_sub(2)).peekable();
            let mut stage = |age: usize, buffer| {
                let (round, region) = regions.next_if(|(round, _)| round + age == tick)?;
                Some((round, cut(region, in_slab(round)), cut(buffer, in_buffer(round))))
            };
            let [arriving, working, leaving] = self.buffers.each_mut().map(|buffer| &mut buffer[..]);
            let (leaving, working, arriving) = (stage(2, leaving), stage(1, working), stage(0, arriving));

            let mut messages = AllToAll::new(&grid.column, self.method, point * size_of::<T>());
            let mut start = |from, into, fields: usize| {
                let share = |node: usize, length: usize| {
                    if node == here { 0 } else { length / deal.room.slab() * deal.room.travelling(fields) }
                };
                let [from, into] = [from, into].map(|pieces| shortened(pieces, share));
                self.sent.bytes += from.iter().map(|piece| size_of_val(*piece) as u64).sum::<u64>();
                self.sent.messages += from.iter().filter(|piece| !piece.is_empty()).count() as u64;
                if fields > 0 {
                    messages.start(from, into);
                }
            };
            if let Some((_, own, foreign)) = leaving {
                start(foreign, own, traffic.outgoing);
            }
            if let Some((_, own, foreign)) = arriving {
                start(own, foreign, traffic.incoming);
            }
            if let Some((round, mut own, mut pieces)) = working {
                let _charge = team.clocks.part(Part::AlongZ);
                pieces[here] = own.swap_remove(here);
                let pieces =
                    pieces.into_iter().zip(planes.ranges()).map(|(data, planes)| Piece { data, planes: planes.len() });
                transform(chunk_of(here, round), pieces.collect(), &mut || {
                    let _charge = team.clocks.part(Part::ColumnTranspose);
                    messages.poll();
                });
            }
            drop(messages);
            self.buffers.rotate_right(1);
        }
    }
}

fn shortened<T>(pieces: Pieces<'_, T>, length: impl Fn(usize, usize) -> usize) -> Pieces<'_, T> {
    pieces.into_iter().enumerate().map(|(node, piece)| piece.split_at_mut(length(node, piece.len())).0).collect()
}
