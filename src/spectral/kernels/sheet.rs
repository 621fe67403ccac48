//! Between y and x a plane lives in a *sheet*, indexed `[block of k_x][field][y]`. The stages along y divide
//! it by block and the stage along x by group of rows, so that many workers can share one plane.

use super::line_plan::LineLayout;
use crate::spectral::{Modes, Room};

/// Lengths are in reals.
#[derive(Clone, Copy)]
pub struct SheetShape {
    pub blocks: usize,
    /// One field of a block: whole groups of rows, and the gaps of a [`LineLayout`].
    pub column_length: usize,
    pub block_length: usize,
}

impl SheetShape {
    pub fn new(n: usize, modes: Modes, room: Room) -> Self {
        // Odd numbers of squares spread the columns and the blocks over the sets of the cache.
        let (square, squares) = (2 * modes.lanes * modes.lanes, (n + LineLayout::MOST_GAPS).div_ceil(modes.lanes) | 1);
        let blocks = modes.blocks().min((n / 2).div_ceil(modes.lanes));
        Self { blocks, column_length: squares * square, block_length: ((room.sheet * squares) | 1) * square }
    }

    pub fn length(&self) -> usize {
        self.blocks * self.block_length
    }
}

/// Whether the sheets in use stay in the last-level cache. Prefetching from there costs more than it saves.
#[derive(Clone, Copy, PartialEq)]
pub enum Cached {
    Wholly,
    Partly,
    No,
}

impl Cached {
    /// Eight workers are taken to share such a cache, through which the slab streams too.
    pub fn of(sheet_bytes: usize, workers: usize) -> Self {
        match (sheet_bytes / workers.div_ceil(8)) >> 20 {
            ..6 => Self::Wholly,
            6..16 => Self::Partly,
            16.. => Self::No,
        }
    }
}
