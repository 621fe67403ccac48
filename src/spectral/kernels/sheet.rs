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
        // Odd numbers of tiles spread the columns and the blocks over the sets of the cache.
        let (tile, tiles) = (2 * modes.lanes * modes.lanes, (n + LineLayout::MOST_GAPS).div_ceil(modes.lanes) | 1);
        let blocks = modes.blocks().min((n / 2).div_ceil(modes.lanes));
        Self { blocks, column_length: tiles * tile, block_length: ((room.sheet * tiles) | 1) * tile }
    }

    pub fn length(&self) -> usize {
        self.blocks * self.block_length
    }
}
