//! The layout of the *slab*, which holds a node's planes of every bundle between the two passes.
//!
//! A rank's segment has the bundles of the ranks in its column, round by round and then node by node, as one
//! [`Piece`] for each of their chunks. A piece is a message as it stands, so nothing is ever packed.

use std::ops::Range;

use super::products::Group;
use super::{Deal, Room};
use crate::parallel::Scattered;

/// One node's planes of a chunk of bundles, as `[group of fields][plane][bundle][field]` points.
pub struct Piece<'a, T> {
    pub data: &'a mut [T],
    pub planes: usize,
}

/// Where a plane lies among the `planes` of a [`Piece`]. Each group of 32 is turned one place further
/// than the last, or the points of a butterfly along z would all compete for one set of the cache.
#[inline(always)]
pub fn plane_slot(plane: usize, planes: usize) -> usize {
    let group = plane / 32;
    if group < planes / 32 { 32 * group + (plane + group) % 32 } else { plane }
}

/// Bundles of one block that follow each other in the slab.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Stretch {
    seat: u32,
    /// The bundles in the segment before their piece, and in it.
    before_piece: u32,
    in_piece: u32,
    /// The first one's place in the piece.
    first: u32,
    length: u32,
}

/// Where the bundles of one block of k_x are.
struct Block {
    stretches: Vec<Stretch>,
    /// For each bundle of the stretches in turn, the index of its k_y in a transform along y.
    wavenumbers: Vec<u32>,
}

pub struct SlabMap {
    /// This node's.
    pub planes: Range<usize>,
    blocks: Vec<Block>,
    room: Room,
    point: usize,
}

/// For each rank and round, the bundles that come before its piece in a segment.
fn piece_starts(deal: &Deal) -> Vec<Vec<usize>> {
    let (mut starts, mut filled) = (vec![Vec::new(); deal.shape.ranks()], vec![0; deal.shape.ranks_per_node]);
    for round in 0..deal.rounds() {
        for (rank, starts) in starts.iter_mut().enumerate() {
            let filled = &mut filled[rank % deal.shape.ranks_per_node];
            starts.push(*filled);
            *filled += deal.in_round(rank, round).len();
        }
    }
    starts
}

impl SlabMap {
    /// Leaves out the bundles whose k_y a grid of size `n` cannot hold.
    pub fn new(deal: &Deal, n: usize, planes: Range<usize>) -> Self {
        let narrow = |number: usize| u32::try_from(number).expect("grid.n allows fewer than 2³² bundles");
        let (starts, mut dealt, mut owners) = (piece_starts(deal), vec![0; deal.shape.ranks()], deal.owners());
        let block = |block: usize| {
            let mut places = Vec::new();
            for (bundle, owner) in owners.by_ref().take(2 * deal.modes.block_reach(block) as usize + 1) {
                let (round, first) = (dealt[owner] / deal.chunk, dealt[owner] % deal.chunk);
                dealt[owner] += 1;
                let alone = Stretch {
                    seat: narrow(owner % deal.shape.ranks_per_node),
                    before_piece: narrow(starts[owner][round]),
                    in_piece: narrow(deal.in_round(owner, round).len()),
                    first: narrow(first),
                    length: 1,
                };
                if (bundle.ky.unsigned_abs() as usize) < n / 2 {
                    places.push((alone, bundle.ky.rem_euclid(n as i32) as u32));
                }
            }
            places.sort_unstable();
            let adjacent = places.chunk_by(|(a, _), (b, _)| Stretch { first: a.first + 1, ..*a } == *b);
            let mut stretches: Vec<_> =
                adjacent.map(|places| Stretch { length: places.len() as u32, ..places[0].0 }).collect();
            stretches.shrink_to_fit();
            Block { stretches, wavenumbers: places.iter().map(|&(_, wavenumber)| wavenumber).collect() }
        };
        let blocks = (0..deal.modes.blocks()).map(block).collect();
        Self { planes, point: 2 * deal.modes.lanes, room: deal.room, blocks }
    }

    /// Shows where each stretch of a block has a `group` of fields in one of the node's planes, and its bundles.
    #[inline(always)]
    pub fn for_each_stretch<T>(
        &self,
        slab: &Scattered<T>,
        plane: usize,
        block: usize,
        group: Group,
        mut visit: impl FnMut(*mut T, usize),
    ) {
        let (planes, slot) = (self.planes.len(), plane_slot(plane, self.planes.len()));
        for stretch in &self.blocks[block].stretches {
            let [before_piece, in_piece, first, length] =
                [stretch.before_piece, stretch.in_piece, stretch.first, stretch.length].map(|count| count as usize);
            let group_start = (self.room.slab() * before_piece + group.first * in_piece) * planes;
            let (points, reals) =
                (group_start + group.fields * (slot * in_piece + first), length * group.fields * self.point);
            visit(slab.pointer(stretch.seat as usize, points * self.point, reals), length);
        }
    }

    /// The same for each bundle, with the index of its k_y.
    #[inline(always)]
    pub fn for_each_bundle<T>(
        &self,
        slab: &Scattered<T>,
        plane: usize,
        block: usize,
        group: Group,
        mut visit: impl FnMut(usize, *mut T),
    ) {
        let (mut wavenumbers, step) = (&self.blocks[block].wavenumbers[..], group.fields * self.point);
        self.for_each_stretch(
            slab,
            plane,
            block,
            group,
            #[inline(always)]
            |mut start, bundles| {
                for &wavenumber in wavenumbers.split_off(..bundles).expect("one for each bundle") {
                    visit(wavenumber as usize, start);
                    start = start.wrapping_add(step);
                }
            },
        );
    }
}
