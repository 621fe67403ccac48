//! What happens to a bundle between its forward and its inverse transform: the divergence of the
//! stress, forcing, projection, the Runge-Kutta update with its integrating factor, and the next shift.

use fearless_simd::{Select, Simd, SimdBase, SimdFloat};

use super::budget::Squares;
use crate::case::Scheme;
use crate::spectral::{Bundle, BundleLines, Complex, Isa, Modes, Multiplier, Operator, Real, vectorized};

/// One stage of integrating-factor Heun or RK4. With the slope N, the decay D = exp(−νk²τ), the
/// stored velocity u and RK4's sum s, each gives the next stage's velocity v.
#[derive(Clone, Copy)]
pub enum Update {
    /// v = D(u + Δt N), u ← D(u + ½Δt N)
    HeunPredict(f64),
    /// v = u ← u + ½Δt N
    HeunCorrect(f64),
    /// v = D(u + ½Δt N), s ← D(u + ⅙Δt N), u ← Du
    First(f64),
    /// v = u + ½Δt N, s ← s + ⅓Δt N
    Second(f64),
    /// v = D(u + Δt N), s ← D(s + ⅓Δt N)
    Third(f64),
    /// v = u ← s + ⅙Δt N
    Fourth(f64),
}

impl Update {
    /// A stage's update, the fraction of the step at which its slope is taken, and its τ.
    pub fn of(scheme: Scheme, stage: usize, dt: f64) -> (Self, f64, f64) {
        match (scheme, stage) {
            (Scheme::Rk2, 0) => (Self::HeunPredict(dt), 0.0, dt),
            (Scheme::Rk2, _) => (Self::HeunCorrect(dt), 1.0, 0.0),
            (Scheme::Rk4, 0) => (Self::First(dt), 0.0, 0.5 * dt),
            (Scheme::Rk4, 1) => (Self::Second(dt), 0.5, 0.0),
            (Scheme::Rk4, 2) => (Self::Third(dt), 0.5, 0.5 * dt),
            (Scheme::Rk4, _) => (Self::Fourth(dt), 1.0, 0.0),
        }
    }

    /// The weights of the slope in v and in what is stored.
    fn weights(self) -> [f64; 2] {
        match self {
            Self::HeunPredict(dt) => [dt, dt / 2.0],
            Self::HeunCorrect(dt) => [dt / 2.0, 0.0],
            Self::First(dt) => [dt / 2.0, dt / 6.0],
            Self::Second(dt) => [dt / 2.0, dt / 3.0],
            Self::Third(dt) => [dt, dt / 3.0],
            Self::Fourth(dt) => [dt / 6.0, 0.0],
        }
    }
}

/// One bundle's part of everything a stage reads and writes.
pub struct StageData<'a, T> {
    pub velocity: &'a mut [T],
    pub sum: &'a mut [T],
    pub stage_velocity: Option<&'a mut [T]>,
    pub force: Option<&'a [T]>,
    /// Of the bundle, after the last stage.
    pub squares: Squares,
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
    pub fn contract(&self, simd: S, fields: &[&mut [T]; 4], level: usize, factor: Complex<T, S>) -> [Complex<T, S>; 3] {
        let [kx, ky, kz] = self.k;
        let (xz, yz) = (Complex::read(simd, fields[2], level), Complex::read(simd, fields[3], level));
        let factor = factor.scaled(self.retained);
        [
            Complex::read(simd, fields[0], level).plus_scaled(xz, kz) * factor,
            Complex::read(simd, fields[1], level).plus_scaled(yz, kz) * factor,
            xz.scaled(kx).plus_scaled(yz, ky) * factor,
        ]
    }

    /// −k·v / k², which times k removes the divergence of v. Zero for the mean.
    #[inline(always)]
    pub fn potential(&self, vector: &[Complex<T, S>; 3]) -> Complex<T, S> {
        let along = vector[0].scaled(self.k[0]).plus_scaled(vector[1], self.k[1]).plus_scaled(vector[2], self.k[2]);
        along.scaled(-self.k_squared.max(T::one()).recip())
    }
}

pub struct StageKernel<'a, T> {
    modes: Modes,
    isa: Isa,
    update: Update,
    /// exp(−νk²τ) − 1 along one axis, by |k|.
    decay: Vec<T>,
    unshift: &'a Multiplier<T>,
    outgoing: &'a Multiplier<T>,
}

impl<'a, T: Real> StageKernel<'a, T> {
    pub fn new(
        modes: Modes,
        isa: Isa,
        update: Update,
        decay: Vec<T>,
        unshift: &'a Multiplier<T>,
        outgoing: &'a Multiplier<T>,
    ) -> Self {
        Self { modes, isa, update, decay, unshift, outgoing }
    }
}

impl<T: Real> Operator<T, StageData<'_, T>> for StageKernel<'_, T> {
    fn touches(&self, data: &StageData<T>, show: &mut dyn FnMut(&[T])) {
        show(data.velocity);
        show(data.sum);
    }

    fn apply(&self, bundle: &Bundle, data: &mut StageData<T>, lines: &mut BundleLines<T>) {
        // Naming the updates here gives each a loop of its own, free of the others' branches.
        vectorized!(self.isa, simd => match self.update {
            Update::HeunPredict(dt) => self.sweep(simd, Update::HeunPredict(dt), bundle, data, lines),
            Update::HeunCorrect(dt) => self.sweep(simd, Update::HeunCorrect(dt), bundle, data, lines),
            Update::First(dt) => self.sweep(simd, Update::First(dt), bundle, data, lines),
            Update::Second(dt) => self.sweep(simd, Update::Second(dt), bundle, data, lines),
            Update::Third(dt) => self.sweep(simd, Update::Third(dt), bundle, data, lines),
            Update::Fourth(dt) => self.sweep(simd, Update::Fourth(dt), bundle, data, lines),
        })
    }
}

impl<T: Real> StageKernel<'_, T> {
    #[inline(always)]
    fn sweep<S: Simd>(
        &self,
        simd: S,
        update: Update,
        bundle: &Bundle,
        data: &mut StageData<T>,
        lines: &mut BundleLines<T>,
    ) {
        let (lanes, wavevectors) = (Complex::<T, S>::LANES, Wavevectors::<T, S>::new(simd, &self.modes, bundle));
        let (unshift, unshift_z) = self.unshift.for_bundle(simd, bundle);
        let (outgoing, outgoing_z) = self.outgoing.for_bundle(simd, bundle);
        let Complex { re: weight, im: stored_weight } = Complex::<T, S>::splat(simd, update.weights().map(T::of));
        let decay_x = T::Lanes::<S>::from_slice(simd, &self.decay[bundle.first_kx as usize..][..lanes]);
        let decay_xy = combine_decays::<T, S>(decay_x, self.decay[bundle.ky.unsigned_abs() as usize]);
        let [mut energy, mut enstrophy, mut palinstrophy] = [Complex::<T, S>::zero(simd).re; 3];
        let fields = lines.fields.pick([0, 1, 2, 3]).map(|field| &mut field[..2 * lanes * bundle.levels()]);
        let (mut fields, stored) = (fields, &mut *data.velocity);

        for (index, stored) in stored.chunks_exact_mut(6 * lanes).enumerate() {
            if index % 4 == 0 {
                lines.ahead.beat();
            }
            let level = wavevectors.at(index);
            let mut slope = level.contract(simd, &fields, index, unshift * Complex::splat(simd, unshift_z[index]));
            if let Some(force) = data.force {
                for (component, slope) in slope.iter_mut().enumerate() {
                    *slope = *slope + Complex::read(simd, force, 3 * index + component);
                }
            }
            let potential = level.potential(&slope);
            let decay =
                combine_decays::<T, S>(decay_xy, self.decay[(index as i32 - bundle.reach).unsigned_abs() as usize]);
            let factor = outgoing * Complex::splat(simd, outgoing_z[index]);
            let mut square = Complex::<T, S>::zero(simd).re;
            for (component, line) in fields[..3].iter_mut().enumerate() {
                let (slope, place) =
                    (slope[component].plus_scaled(potential, level.k[component]), 3 * index + component);
                let u = Complex::read(simd, stored, component);
                let mut next = u.plus_scaled(slope, weight);
                match update {
                    Update::HeunPredict(_) => {
                        next = decayed(next, decay);
                        decayed(u.plus_scaled(slope, stored_weight), decay).write(stored, component);
                    }
                    Update::HeunCorrect(_) => next.write(stored, component),
                    Update::First(_) => {
                        next = decayed(next, decay);
                        decayed(u.plus_scaled(slope, stored_weight), decay).write(data.sum, place);
                        decayed(u, decay).write(stored, component);
                    }
                    Update::Second(_) => {
                        Complex::read(simd, data.sum, place).plus_scaled(slope, stored_weight).write(data.sum, place)
                    }
                    Update::Third(_) => {
                        next = decayed(next, decay);
                        decayed(Complex::read(simd, data.sum, place).plus_scaled(slope, stored_weight), decay)
                            .write(data.sum, place);
                    }
                    Update::Fourth(_) => {
                        next = Complex::read(simd, data.sum, place).plus_scaled(slope, weight);
                        next.write(stored, component);
                    }
                }
                if let Some(stage_velocity) = &mut data.stage_velocity {
                    next.write(stage_velocity, place);
                }
                square = next.add_square_to(square);
                (next * factor).write(line, index);
            }
            if matches!(update, Update::HeunCorrect(_) | Update::Fourth(_)) {
                energy += square;
                enstrophy = square.mul_add(level.k_squared, enstrophy);
                palinstrophy = (square * level.k_squared).mul_add(level.k_squared, palinstrophy);
            }
        }
        // A mode with k_x > 0 stands for its conjugate too.
        let share = |lane: usize| if bundle.first_kx == 0 && lane == 0 { 0.5 } else { 1.0 };
        let total = |sums: &[T]| sums.iter().enumerate().map(|(lane, sum)| share(lane) * sum.widen()).sum();
        data.squares = [total(energy.as_slice()), total(enstrophy.as_slice()), total(palinstrophy.as_slice())];
    }
}

/// (1 + a)(1 + b) − 1
#[inline(always)]
fn combine_decays<T: Real, S: Simd>(a: T::Lanes<S>, b: T) -> T::Lanes<S> {
    a.mul_add(b, a + b)
}

#[inline(always)]
fn decayed<T: Real, S: Simd>(value: Complex<T, S>, decay: T::Lanes<S>) -> Complex<T, S> {
    value.plus_scaled(value, decay)
}
