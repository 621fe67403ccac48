//! A bundle's wavevectors, a SIMD vector at a time, and the projection onto solenoidal fields.

use fearless_simd::{Select, Simd, SimdBase, SimdFloat};

use crate::spectral::{Bundle, Complex, Lines, Modes, Real};

/// The three components of the modes of one level.
pub type Modes3<T, S> = [Complex<T, S>; 3];

#[inline(always)]
pub fn read_vector<T: Real, S: Simd>(simd: S, data: &[T], level: usize) -> Modes3<T, S> {
    [
        Complex::read(simd, data, 3 * level),
        Complex::read(simd, data, 3 * level + 1),
        Complex::read(simd, data, 3 * level + 2),
    ]
}

/// A bundle's share of ½⟨|a|²⟩ from each lane's Σ|â|². A mode with k_x > 0 stands for its conjugate too.
pub fn half_mean<T: Real>(bundle: &Bundle, lane_sums: &[T]) -> f64 {
    let share = |lane: usize| if bundle.first_kx == 0 && lane == 0 { 0.5 } else { 1.0 };
    lane_sums.iter().enumerate().map(|(lane, sum)| share(lane) * sum.widen()).sum()
}

/// The wavevectors of a bundle's lanes.
#[derive(Clone, Copy)]
pub struct Wavevectors<T: Real, S: Simd> {
    simd: S,
    kx: T::Lanes<S>,
    ky: T::Lanes<S>,
    reaches: T::Lanes<S>,
    lowest_kz: i32,
}

/// The wavevectors at one k_z.
#[derive(Clone, Copy)]
pub struct Level<T: Real, S: Simd> {
    pub k: [T::Lanes<S>; 3],
    pub k_squared: T::Lanes<S>,
    /// One in the lanes whose mode is retained, and zero in the others.
    pub retained: T::Lanes<S>,
}

impl<T: Real, S: Simd> Wavevectors<T, S> {
    #[inline(always)]
    pub fn new(simd: S, modes: &Modes, bundle: &Bundle) -> Self {
        let reaches = modes.lane_reaches(bundle);
        Self {
            simd,
            kx: SimdBase::from_fn(simd, |lane| T::of(f64::from(bundle.first_kx + lane as i32))),
            ky: SimdBase::splat(simd, T::of(bundle.ky.into())),
            reaches: SimdBase::from_fn(simd, |lane| T::of(reaches[lane].into())),
            lowest_kz: -bundle.reach,
        }
    }

    #[inline(always)]
    pub fn at(&self, level: usize) -> Level<T, S> {
        let kz = T::Lanes::<S>::splat(self.simd, T::of(f64::from(self.lowest_kz + level as i32)));
        let flags = Complex::<T, S>::splat(self.simd, [T::one(), T::zero()]);
        Level {
            k: [self.kx, self.ky, kz],
            k_squared: kz.mul_add(kz, self.kx.mul_add(self.kx, self.ky * self.ky)),
            retained: kz.abs().simd_le(self.reaches).select(flags.re, flags.im),
        }
    }
}

impl<T: Real, S: Simd> Level<T, S> {
    /// k·T from the four fields of the [stress](super::equation::stress), times `factor`.
    #[inline(always)]
    pub fn contract(&self, simd: S, lines: &Lines<T>, level: usize, factor: Complex<T, S>) -> Modes3<T, S> {
        let [kx, ky, kz] = self.k;
        let (xz, yz) = (lines.read(simd, 2, level), lines.read(simd, 3, level));
        let factor = factor.scaled(self.retained);
        [
            lines.read(simd, 0, level).plus_scaled(xz, kz) * factor,
            lines.read(simd, 1, level).plus_scaled(yz, kz) * factor,
            xz.scaled(kx).plus_scaled(yz, ky) * factor,
        ]
    }

    /// −k·v / k², which times k removes the divergence of v. Zero for the mean.
    #[inline(always)]
    pub fn potential(&self, vector: &Modes3<T, S>) -> Complex<T, S> {
        let along = vector[0].scaled(self.k[0]).plus_scaled(vector[1], self.k[1]).plus_scaled(vector[2], self.k[2]);
        along.scaled(-self.k_squared.max(T::one()).recip())
    }

    #[inline(always)]
    pub fn project(&self, vector: Modes3<T, S>) -> Modes3<T, S> {
        let ([x, y, z], potential) = (vector, self.potential(&vector));
        [x.plus_scaled(potential, self.k[0]), y.plus_scaled(potential, self.k[1]), z.plus_scaled(potential, self.k[2])]
    }
}
