//! The tables of the [real transform](super::real_rows): where each value is, and what turns it.

use super::line_fft::LineFft;
use super::line_plan::{LineLayout, root_of_unity};
use super::real_butterflies::frequency;
use super::simd::Real;

/// Where a line holds its data on one side of the transform of its parts, in reals from its start.
pub struct Places {
    /// By index within a part.
    pub points: Vec<usize>,
    /// For each k_x of the blocks.
    pub modes: Vec<usize>,
}

pub struct RowPlan<T> {
    /// The vector of each x in a physical line. A butterfly's are adjacent.
    pub order: Vec<usize>,
    pub layout: LineLayout,
    pub before: Places,
    pub after: Places,
    /// The places, before the transform, of the k_x past the blocks.
    pub absent: Vec<usize>,
    /// For each k_x of the blocks, −1 if its part holds its conjugate.
    pub signs: Vec<T>,
    /// For each real butterfly, twice the twiddles of its points above 0.
    pub twiddles: Vec<[T; 2]>,
    /// exp(−2πi k/2M) for parts of M points, with k up to M/2.
    pub turns: Vec<[T; 2]>,
}

/// The point of the parts' spectra that holds a k_x.
struct Home {
    part: usize,
    index: usize,
    is_conjugate: bool,
}

impl Home {
    fn of(k: usize, n: usize, parts: usize) -> Self {
        let radix = 2 * parts;
        let part_of = |k: usize| (1..parts).find(|&part| frequency(radix, part) == k % radix);
        match (part_of(k), part_of(n - k)) {
            (Some(part), _) => Self { part, index: k / radix, is_conjugate: false },
            (_, Some(part)) => Self { part, index: (n - k) / radix, is_conjugate: true },
            _ => Self { part: 0, index: k / parts, is_conjugate: false },
        }
    }
}

impl<T: Real> RowPlan<T> {
    /// For rows twice as long as the `fft`, with `blocks` of `lanes` k_x.
    pub fn new(fft: &LineFft<T>, blocks: usize, lanes: usize) -> Self {
        let (layout, positions, modes) = (fft.layout(), fft.positions(), blocks * lanes);
        let (parts, length, half) = (layout.parts, layout.part_length, positions.len());
        let (n, radix, point) = (2 * half, 2 * parts, 2 * lanes);
        let home = |k: usize| Home::of(k % half, n, parts);
        let before = |Home { part, index, .. }| point * layout.place(part * length + index);
        let after = |Home { part, index, .. }| point * layout.place(positions[part + index * parts]);
        let first_part = || (0..half).step_by(parts).map(home);
        // The last block may reach past the modes that the grid can hold.
        let dump = point * layout.place(half);
        let powers = (0..length).flat_map(|index| (1..parts).map(move |part| index * frequency(radix, part)));
        Self {
            order: (0..n).map(|x| x % length * radix + x / length).collect(),
            before: Places {
                points: first_part().map(before).collect(),
                modes: (0..modes).map(|k| if k < half { before(home(k)) } else { dump }).collect(),
            },
            after: Places {
                points: first_part().map(after).collect(),
                modes: (0..modes).map(home).map(after).collect(),
            },
            absent: (modes..half).map(home).map(before).collect(),
            signs: (0..modes).map(|k| if home(k).is_conjugate { -T::one() } else { T::one() }).collect(),
            twiddles: powers.map(|power| root_of_unity(power, n).map(|part| T::of(2.0 * part))).collect(),
            turns: (0..=length / 2).map(|k| root_of_unity(k, 2 * length).map(T::of)).collect(),
            layout,
        }
    }
}
