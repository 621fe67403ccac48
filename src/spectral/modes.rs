//! Which modes the dealiasing rule keeps, and their grouping into bundles.

use crate::case::Dealias;

/// The retained modes with k_x ≥ 0 of an N³ grid.
#[derive(Clone, Copy)]
pub struct Modes {
    pub n: usize,
    pub rule: Dealias,
    /// The SIMD width, and so the number of adjacent k_x in a bundle.
    pub lanes: usize,
}

/// Adjacent k_x at one k_y, with all k_z that the first of them keeps. Its data is indexed
/// `[k_z + reach][component][real, imaginary][lane]`; modes that are not retained stay zero.
#[derive(Clone, Copy, Debug)]
pub struct Bundle {
    pub first_kx: i32,
    pub ky: i32,
    pub reach: i32,
}

/// The place of one mode in its bundle.
#[derive(Clone, Copy)]
pub struct Slot {
    pub level: usize,
    pub lane: usize,
}

impl Bundle {
    /// The number of k_z.
    pub fn levels(&self) -> usize {
        2 * self.reach as usize + 1
    }

    pub fn slot_of(&self, k: [i32; 3], lanes: usize) -> Option<Slot> {
        let lane = usize::try_from(k[0] - self.first_kx).ok().filter(|&lane| lane < lanes)?;
        (k[1] == self.ky && k[2].abs() <= self.reach).then(|| Slot { level: (k[2] + self.reach) as usize, lane })
    }
}

impl Modes {
    /// The largest |k| kept on the third axis, given the other two, or `None` if none is kept.
    pub fn reach(&self, a: i32, b: i32) -> Option<i32> {
        let (n, a, b) = (self.n as i64, i64::from(a), i64::from(b));
        match self.rule {
            Dealias::PhaseShift => Some(((2 * n * n - 1) / 9 - a * a - b * b).checked_isqrt()? as i32),
            Dealias::TwoThirds => (3 * a.abs().max(b.abs()) < n).then_some(((n - 1) / 3) as i32),
        }
    }

    /// The largest |k_i| of any retained mode.
    pub fn axis_reach(&self) -> i32 {
        self.reach(0, 0).expect("the mean is always kept")
    }

    /// The radius of the largest sphere of retained modes.
    pub fn k_max(&self) -> f64 {
        self.rule.k_max(self.n)
    }

    /// The number of shells round(|k|) = 0, 1, … that cover the retained modes.
    pub fn shells(&self) -> usize {
        let farthest = match self.rule {
            Dealias::PhaseShift => self.k_max(),
            Dealias::TwoThirds => 3f64.sqrt() * f64::from(self.axis_reach()),
        };
        farthest.round() as usize + 1
    }

    /// The number of blocks of `lanes` adjacent k_x.
    pub fn blocks(&self) -> usize {
        self.axis_reach() as usize / self.lanes + 1
    }

    /// The largest |k_y| of a block's bundles.
    pub fn block_reach(&self, block: usize) -> i32 {
        self.reach((block * self.lanes) as i32, 0).expect("a block starts on a retained mode")
    }

    pub fn bundle_count(&self) -> usize {
        (0..self.blocks()).map(|block| 2 * self.block_reach(block) as usize + 1).sum()
    }

    /// The sum of every bundle's levels, to a fraction of a percent, without visiting them.
    pub fn approximate_levels(&self) -> f64 {
        let in_block = |block: usize| match self.rule {
            Dealias::PhaseShift => {
                std::f64::consts::PI * (self.k_max().powi(2) - ((block * self.lanes) as f64).powi(2))
            }
            Dealias::TwoThirds => f64::from(2 * self.axis_reach() + 1).powi(2),
        };
        (0..self.blocks()).map(in_block).sum()
    }

    /// All bundles, by block and then by k_y.
    pub fn bundles(self) -> impl Iterator<Item = Bundle> {
        (0..self.blocks()).flat_map(move |block| {
            let (first_kx, ky_reach) = ((block * self.lanes) as i32, self.block_reach(block));
            let reach = move |ky| self.reach(first_kx, ky).expect("within the block's reach");
            (-ky_reach..=ky_reach).map(move |ky| Bundle { first_kx, ky, reach: reach(ky) })
        })
    }

    /// The largest retained |k_z| of each lane, or −1 for a lane without modes.
    pub fn lane_reaches(&self, bundle: &Bundle) -> [i32; Self::MOST_LANES] {
        let reach =
            |lane: usize| (lane < self.lanes).then(|| self.reach(bundle.first_kx + lane as i32, bundle.ky)).flatten();
        std::array::from_fn(|lane| reach(lane).unwrap_or(-1))
    }

    pub const MOST_LANES: usize = 16;

    /// Visits the retained modes of a bundle, with their wavevectors.
    #[inline]
    pub fn for_each_in(&self, bundle: &Bundle, mut visit: impl FnMut(Slot, [i32; 3])) {
        let reaches = self.lane_reaches(bundle);
        for (level, kz) in (-bundle.reach..=bundle.reach).enumerate() {
            for lane in (0..self.lanes).take_while(|&lane| kz.abs() <= reaches[lane]) {
                visit(Slot { level, lane }, [bundle.first_kx + lane as i32, bundle.ky, kz]);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn bundles_hold_exactly_the_modes_that_the_rule_keeps() {
        for (n, lanes) in [(8, 16), (12, 2), (18, 4), (30, 8)] {
            for rule in [Dealias::PhaseShift, Dealias::TwoThirds] {
                let modes = Modes { n: n as usize, rule, lanes };
                let mut held = BTreeSet::new();
                modes.bundles().for_each(|bundle| modes.for_each_in(&bundle, |_, k| assert!(held.insert(k))));
                let kept = |k: &[i32; 3]| match rule {
                    Dealias::PhaseShift => 9 * k.iter().map(|k| k * k).sum::<i32>() < 2 * n * n,
                    Dealias::TwoThirds => k.iter().all(|k| 3 * k.abs() < n),
                };
                let cube = (0..n).flat_map(|x| (-n..n).flat_map(move |y| (-n..n).map(move |z| [x, y, z])));
                assert_eq!(held, cube.filter(kept).collect());
            }
        }
    }
}
