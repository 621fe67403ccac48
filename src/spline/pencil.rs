//! Where each row of coefficients lives.

use std::ops::Range;

use super::{Basis, Cells};
use crate::parallel::{GridShape, Partition};
use crate::spectral::row_length;

/// A rank's pencil is `[plane][row][x][component]`. A row has a few more points than N, which are
/// its own periodic images, so that a run never wraps.
pub struct Pencils {
    pub n: usize,
    pub basis: Basis,
    pub cells: Cells,
    pub shape: GridShape,
    pub rank: usize,
    /// This rank's.
    pub planes: Range<usize>,
    pub rows: Range<usize>,
    pub row_length: usize,
    by_plane: Vec<Share>,
    by_row: Vec<Share>,
}

/// The part of an axis that holds an index.
#[derive(Clone, Copy)]
struct Share {
    part: u32,
    /// The index counted from the part's start.
    local: u32,
    length: u32,
}

fn shares(partition: Partition) -> Vec<Share> {
    let of_part = |(part, range): (usize, Range<usize>)| {
        let (part, length) = (part as u32, range.len() as u32);
        (0..length).map(move |local| Share { part, local, length })
    };
    partition.ranges().enumerate().flat_map(of_part).collect()
}

impl Pencils {
    pub fn new(n: usize, basis: Basis, shape: GridShape, rank: usize) -> Self {
        let (planes, rows) = shape.pencil(n, rank);
        Self {
            n,
            basis,
            cells: Cells::new(n),
            shape,
            rank,
            planes,
            rows,
            row_length: row_length(n, basis.points),
            by_plane: shares(shape.planes(n)),
            by_row: shares(shape.rows(n)),
        }
    }

    pub fn own_length(&self) -> usize {
        self.planes.len() * self.rows.len() * self.row_length
    }

    /// The rank that holds row `y` of plane `z`.
    #[inline(always)]
    pub fn owner(&self, z: usize, y: usize) -> usize {
        self.shape.rank_of(self.by_plane[z].part as usize, self.by_row[y].part as usize)
    }

    /// Where that row starts in its owner's segment.
    #[inline(always)]
    pub fn offset(&self, z: usize, y: usize) -> usize {
        let (plane, row) = (self.by_plane[z], self.by_row[y]);
        (plane.local as usize * row.length as usize + row.local as usize) * self.row_length
    }

    /// What the stencils of a range of cells reach along an axis, folded into the box.
    /// On a short axis an index can come twice.
    pub fn reach_of(&self, cells: &Range<usize>) -> impl Iterator<Item = usize> + use<> {
        let (n, below, length) =
            (self.n, self.basis.below(), if cells.is_empty() { 0 } else { cells.len() + self.basis.margin() });
        (cells.start..cells.start + length).map(move |index| (index + n - below) % n)
    }
}
