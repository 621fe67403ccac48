//! The Runge-Kutta update of one field, with its integrating factor.
//!
//! A stage's field goes straight into the slab and is not kept. Yet linear terms that couple the fields, L v, need
//! it. So a stage either finds its field in what is stored, or the stage before has added L v ahead of time.

use fearless_simd::{Simd, SimdBase};

use crate::case::Scheme;
use crate::spectral::{Complex, Real};

/// One stage of integrating-factor Heun or RK4. With the slope N, the decay D = exp(−νk²τ), the
/// stored field u and RK4's sum s, each gives the next stage's field v.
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

    #[inline(always)]
    pub fn is_last(self) -> bool {
        matches!(self, Self::HeunCorrect(_) | Self::Fourth(_))
    }

    #[inline(always)]
    pub fn decays(self) -> bool {
        matches!(self, Self::HeunPredict(_) | Self::First(_) | Self::Third(_))
    }

    /// Whether this stage's field follows from what is stored.
    #[inline(always)]
    pub fn knows_its_field(self) -> bool {
        matches!(self, Self::HeunPredict(_) | Self::First(_) | Self::Second(_))
    }

    /// Whether the next stage's does not.
    #[inline(always)]
    pub fn anticipates(self) -> bool {
        matches!(self, Self::HeunPredict(_) | Self::Second(_) | Self::Third(_))
    }

    /// The weights of the slope in v and in what is stored.
    #[inline(always)]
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

/// One bundle's part of a field.
pub struct Registers<'a, T> {
    /// u
    pub stored: &'a mut [T],
    /// s
    pub sum: &'a mut [T],
    /// v, where it must be kept after all.
    pub stage: Option<&'a mut [T]>,
}

#[inline(always)]
fn splat<T: Real, S: Simd>(simd: S, value: f64) -> T::Lanes<S> {
    SimdBase::splat(simd, T::of(value))
}

/// With `decay` = D − 1.
#[inline(always)]
fn decayed<T: Real, S: Simd>(value: Complex<T, S>, decay: T::Lanes<S>) -> Complex<T, S> {
    value.plus_scaled(value, decay)
}

impl<T: Real> Registers<'_, T> {
    /// A copy for a loop, which the compiler may then keep in registers.
    #[inline(always)]
    pub fn reborrow(&mut self) -> Registers<'_, T> {
        Registers { stored: self.stored, sum: self.sum, stage: self.stage.as_deref_mut() }
    }

    /// Updates one point, and returns the next stage's v.
    #[inline(always)]
    pub fn advance<S: Simd>(
        &mut self,
        simd: S,
        update: Update,
        point: usize,
        slope: Complex<T, S>,
        decay: T::Lanes<S>,
    ) -> Complex<T, S> {
        let [weight, stored_weight] = update.weights();
        let (weight, stored_weight) = (splat::<T, S>(simd, weight), splat::<T, S>(simd, stored_weight));
        let u = Complex::read(simd, self.stored, point);
        let mut next = u.plus_scaled(slope, weight);
        match update {
            Update::HeunPredict(_) => {
                next = decayed(next, decay);
                decayed(u.plus_scaled(slope, stored_weight), decay).write(self.stored, point);
            }
            Update::HeunCorrect(_) => next.write(self.stored, point),
            Update::First(_) => {
                next = decayed(next, decay);
                decayed(u.plus_scaled(slope, stored_weight), decay).write(self.sum, point);
                decayed(u, decay).write(self.stored, point);
            }
            Update::Second(_) => {
                Complex::read(simd, self.sum, point).plus_scaled(slope, stored_weight).write(self.sum, point)
            }
            Update::Third(_) => {
                next = decayed(next, decay);
                decayed(Complex::read(simd, self.sum, point).plus_scaled(slope, stored_weight), decay)
                    .write(self.sum, point);
            }
            Update::Fourth(_) => {
                next = Complex::read(simd, self.sum, point).plus_scaled(slope, weight);
                next.write(self.stored, point);
            }
        }
        if let Some(stage) = &mut self.stage {
            next.write(stage, point);
        }
        next
    }

    /// This stage's own v, if the update [knows](Update::knows_its_field) it. Call it before advancing.
    #[inline(always)]
    pub fn present<S: Simd>(&self, simd: S, update: Update, point: usize) -> Complex<T, S> {
        let u = Complex::read(simd, self.stored, point);
        match update {
            // By the first stage's formulas, v = 3s − 2u.
            Update::Second(_) => u.plus_scaled(Complex::read(simd, self.sum, point) - u, splat::<T, S>(simd, 3.0)),
            _ => u,
        }
    }

    /// Adds what the next stage would do with a `slope`, if the update [anticipates](Update::anticipates).
    #[inline(always)]
    pub fn anticipate<S: Simd>(&mut self, simd: S, update: Update, point: usize, slope: Complex<T, S>) {
        let [to_stored, to_sum] = match update {
            Update::HeunPredict(dt) => [Some(dt / 2.0), None],
            Update::Second(dt) => [Some(dt), Some(dt / 3.0)],
            Update::Third(dt) => [None, Some(dt / 6.0)],
            _ => [None, None],
        };
        if let Some(weight) = to_stored {
            Complex::read(simd, self.stored, point)
                .plus_scaled(slope, splat::<T, S>(simd, weight))
                .write(self.stored, point);
        }
        if let Some(weight) = to_sum {
            Complex::read(simd, self.sum, point).plus_scaled(slope, splat::<T, S>(simd, weight)).write(self.sum, point);
        }
    }
}
