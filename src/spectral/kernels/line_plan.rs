//! The passes of a line transform, and where they keep their points.

use std::cmp::Reverse;
use std::f64::consts::TAU;

use super::simd::Real;

/// Radices with twiddles after them, and radices for the last pass. With twiddles, a radix above 8
/// spills so many registers that one more pass is faster.
const LEADING: [usize; 4] = [8, 4, 3, 5];
const LAST: [usize; 8] = [16, 12, 8, 6, 4, 5, 3, 2];

/// Where the points of a line lie in memory.
///
/// The first pass cuts a line into independent *parts*, and a butterfly takes a point from each. In a
/// plain array these would all compete for one set of the cache, so a spare point follows each part.
#[derive(Clone, Copy)]
pub struct LineLayout {
    pub parts: usize,
    pub part_length: usize,
    gap: usize,
}

impl LineLayout {
    /// No line has more spare points.
    pub const MOST_GAPS: usize = LEADING[0];
    /// Half a way of a first-level cache.
    const CRITICAL_BYTES: usize = 2048;

    pub fn unbroken(length: usize) -> Self {
        Self { parts: 1, part_length: length, gap: 0 }
    }

    /// A gap falls only before an index that is a multiple of the lanes.
    pub fn place(self, index: usize) -> usize {
        index + index / self.part_length * self.gap
    }
}

/// A pass with twiddles, on blocks of `radix · span` points.
pub struct Pass<T> {
    pub radix: usize,
    /// The distance between a butterfly's points.
    pub span: usize,
    /// The same in the line, with its gaps.
    pub pitch: usize,
    /// `radix − 1` for each of the `span` butterflies of a block.
    pub twiddles: Vec<[T; 2]>,
}

impl<T> Pass<T> {
    pub fn block(&self) -> usize {
        self.radix * self.span
    }
}

/// The passes from the natural order to the shuffled one.
pub struct LinePlan<T> {
    pub layout: LineLayout,
    pub first: Pass<T>,
    pub middle: Vec<Pass<T>>,
    pub last_radix: usize,
    /// The index at each position of the shuffled order.
    pub shuffle: Vec<usize>,
}

/// exp(−2πi · power/period)
pub fn root_of_unity(power: usize, period: usize) -> [f64; 2] {
    let (sin, cos) = (-TAU * (power % period) as f64 / period as f64).sin_cos();
    [cos, sin]
}

/// The fewest passes that make up `length`, and of those the plan with the smallest radices.
fn choose_radices(length: usize, first: bool) -> Option<Vec<usize>> {
    if !first && LAST.contains(&length) {
        return Some(vec![length]);
    }
    let usable =
        |radix: &usize| length.is_multiple_of(*radix) && length > *radix && (!first || radix.is_power_of_two());
    let plan = |radix| Some([vec![radix], choose_radices(length / radix, false)?].concat());
    let cost = |radices: &Vec<usize>| {
        (radices.len(), radices.iter().sum::<usize>(), Reverse(radices[radices.len() - 1]), radices[0])
    };
    LEADING.into_iter().filter(usable).filter_map(plan).min_by_key(cost)
}

impl<T: Real> LinePlan<T> {
    /// There is none unless the length has a factor of 4, and no prime factor above 5.
    pub fn new(length: usize, lanes: usize) -> Option<Self> {
        let mut radices = choose_radices(length, true)?;
        let (last_radix, part_length) = (radices.pop()?, length / radices[0]);
        let is_critical = (part_length * 2 * lanes * size_of::<T>()).is_multiple_of(LineLayout::CRITICAL_BYTES);
        let layout = LineLayout { parts: radices[0], part_length, gap: usize::from(is_critical) };

        let (mut block, mut outputs) = (length, vec![0]);
        let pass = |radix: usize| {
            let (span, weight) = (block / radix, length / block);
            let powers = (0..span).flat_map(|butterfly| (1..radix).map(move |leg| butterfly * leg));
            let twiddles = powers.map(|power| root_of_unity(power, block).map(T::of)).collect();
            outputs = outputs.iter().flat_map(|first| (0..radix).map(move |leg| first + leg * weight)).collect();
            block = span;
            Pass { radix, span, pitch: layout.place(span), twiddles }
        };
        let mut passes: Vec<_> = radices.into_iter().map(pass).collect();
        let legs = |first| (0..last_radix).map(move |leg| first + leg * (length / last_radix));
        let shuffle = outputs.into_iter().flat_map(legs).collect();
        Some(Self { layout, first: passes.remove(0), middle: passes, last_radix, shuffle })
    }
}
