//! Random numbers keyed by what they are for, so that no layout or restart changes them.

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;
use xxhash_rust::xxh3::xxh3_64;

/// The numbers are part of every stored run's meaning: never renumber them.
#[derive(Clone, Copy)]
pub enum Purpose {
    InitialField = 1,
    GridShift = 2,
    Forcing = 3,
    Seeding = 4,
    Diffusion = 5,
    InitialScalar = 6,
    Orientation = 7,
    FirstDiffusion = 8,
}

pub struct Stream(Xoshiro256PlusPlus);

impl Stream {
    /// The stream of one `item` (a mode or a particle) at one step.
    #[inline]
    pub fn new(seed: u64, purpose: Purpose, step: u64, item: u64) -> Self {
        let key = [seed, purpose as u64, step, item].map(u64::to_le_bytes);
        Self(Xoshiro256PlusPlus::seed_from_u64(xxh3_64(key.as_flattened())))
    }

    /// Uniform on [0, 1).
    #[inline]
    pub fn uniform(&mut self) -> f64 {
        self.0.random()
    }

    #[inline]
    pub fn normal(&mut self) -> f64 {
        self.0.sample(StandardNormal)
    }

    #[inline]
    pub fn normal_vector(&mut self) -> [f64; 3] {
        [self.normal(), self.normal(), self.normal()]
    }

    #[cfg(test)]
    pub fn for_test(seed: u64) -> Self {
        Self::new(seed, Purpose::Seeding, u64::MAX, 0)
    }

    #[cfg(test)]
    pub fn below(&mut self, bound: usize) -> usize {
        self.0.random_range(0..bound)
    }
}

/// An item number for a wavevector that is the same on every grid.
pub fn mode_key(k: [i32; 3]) -> u64 {
    k.iter().fold(0, |key, &component| key << 20 | (component + (1 << 19)) as u64)
}
