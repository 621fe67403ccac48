//! The order of the modes in a checkpoint.

use crate::spectral::{Bundle, Modes};

/// Where each line of modes starts in `/modes`.
pub struct LineIndex {
    modes: Modes,
    /// By k_y from the lowest, and then the total.
    row_starts: Vec<usize>,
}

impl LineIndex {
    pub fn new(modes: Modes) -> Self {
        let mut index = Self { modes, row_starts: vec![0] };
        for ky in -modes.axis_reach()..=modes.axis_reach() {
            index.row_starts.push(index.start(modes.axis_reach() + 1, ky));
        }
        index
    }

    fn length(&self, kx: i32, ky: i32) -> usize {
        self.modes.reach(kx, ky).map_or(0, |reach| 2 * reach as usize + 1)
    }

    fn start(&self, kx: i32, ky: i32) -> usize {
        self.row_starts[(ky + self.modes.axis_reach()) as usize] + (0..kx).map(|kx| self.length(kx, ky)).sum::<usize>()
    }

    pub fn mode_count(&self) -> usize {
        self.row_starts.last().copied().unwrap_or(0)
    }

    /// A bundle's lines are adjacent: where they start, and where each lane's starts among them.
    pub fn lanes_of(&self, bundle: &Bundle, lanes: usize) -> (usize, Vec<usize>) {
        let mut starts = vec![0];
        (0..lanes).for_each(|lane| starts.push(starts[lane] + self.length(bundle.first_kx + lane as i32, bundle.ky)));
        (if starts[lanes] > 0 { self.start(bundle.first_kx, bundle.ky) } else { 0 }, starts)
    }
}

/// The place among a bundle's lines of a lane's mode, if its line reaches that far.
pub fn place_in_lines(starts: &[usize], lane: usize, kz: i32) -> Option<usize> {
    let length = starts[lane + 1] - starts[lane];
    (2 * (kz.unsigned_abs() as usize) < length).then(|| (starts[lane] + length / 2).wrapping_add_signed(kz as isize))
}
