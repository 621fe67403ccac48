//! A rank's share of a field in Fourier space, and separable operators on it.

use rustfft::num_complex::Complex64;

use super::{Bundle, Complex, Isa, Modes, Real, Slot, vectorized};
use crate::parallel::{Buffer, Workers};

/// The three components of one mode.
pub type Vector = [Complex64; 3];

pub struct SpectralField<T> {
    pub modes: Modes,
    pub bundles: Vec<Bundle>,
    /// Three for a vector. A set of scalars may have any number.
    pub components: usize,
    data: Buffer<T>,
}

impl<T: Real> SpectralField<T> {
    /// A vector field.
    pub fn zeros(modes: Modes, bundles: &[Bundle]) -> Self {
        Self::with_components(modes, bundles, 3)
    }

    pub fn with_components(modes: Modes, bundles: &[Bundle], components: usize) -> Self {
        let length = bundles.iter().map(Bundle::levels).sum::<usize>() * 2 * components * modes.lanes;
        Self { modes, bundles: bundles.to_vec(), components, data: Buffer::zeroed(length) }
    }

    pub fn zeros_like(other: &Self) -> Self {
        Self::with_components(other.modes, &other.bundles, other.components)
    }

    /// The data of each bundle.
    pub fn parts(&self) -> Vec<&[T]> {
        let (mut rest, level) = (&self.data[..], 2 * self.components * self.modes.lanes);
        let part = |bundle: &Bundle| rest.split_off(..bundle.levels() * level).expect("sized by the bundles");
        self.bundles.iter().map(part).collect()
    }

    pub fn parts_mut(&mut self) -> Vec<&mut [T]> {
        let (mut rest, level) = (&mut self.data[..], 2 * self.components * self.modes.lanes);
        let part = |bundle: &Bundle| rest.split_off_mut(..bundle.levels() * level).expect("sized by the bundles");
        self.bundles.iter().map(part).collect()
    }

    /// Replaces one component of every retained mode.
    pub fn update_component(
        &mut self,
        workers: &Workers,
        component: usize,
        change: impl Fn([i32; 3], Complex64) -> Complex64 + Sync,
    ) {
        let (modes, bundles, components) = (self.modes, self.bundles.clone(), self.components);
        workers.for_each(bundles.iter().zip(self.parts_mut()), |(bundle, data)| {
            modes.for_each_in(bundle, |slot, k| {
                let point = slot.level * components + component;
                let value = change(k, load_value(data, modes.lanes, point, slot.lane));
                store_value(data, modes.lanes, point, slot.lane, value);
            });
        });
    }

    /// Replaces every retained mode of a vector field.
    pub fn update(&mut self, workers: &Workers, change: impl Fn([i32; 3], Vector) -> Vector + Sync) {
        let (modes, bundles) = (self.modes, self.bundles.clone());
        workers.for_each(bundles.iter().zip(self.parts_mut()), |(bundle, data)| {
            modes.for_each_in(bundle, |slot, k| {
                store_mode(data, modes.lanes, slot, change(k, load_mode(data, modes.lanes, slot)));
            });
        });
    }

    #[cfg(test)]
    pub fn for_each_mode(&self, mut visit: impl FnMut([i32; 3], Vector)) {
        for (bundle, data) in self.bundles.iter().zip(self.parts()) {
            self.modes.for_each_in(bundle, |slot, k| visit(k, load_mode(data, self.modes.lanes, slot)));
        }
    }
}

/// One lane of a point. A component's point is `level × components + component`.
#[inline]
pub fn load_value<T: Real>(data: &[T], lanes: usize, point: usize, lane: usize) -> Complex64 {
    Complex64::new(data[2 * point * lanes + lane].widen(), data[(2 * point + 1) * lanes + lane].widen())
}

#[inline]
pub fn store_value<T: Real>(data: &mut [T], lanes: usize, point: usize, lane: usize, value: Complex64) {
    [data[2 * point * lanes + lane], data[(2 * point + 1) * lanes + lane]] = [value.re, value.im].map(T::of);
}

#[inline]
pub fn load_mode<T: Real>(data: &[T], lanes: usize, slot: Slot) -> Vector {
    let at = |part: usize| data[(slot.level * 6 + part) * lanes + slot.lane].widen();
    [0, 2, 4].map(|real| Complex64::new(at(real), at(real + 1)))
}

#[inline]
pub fn store_mode<T: Real>(data: &mut [T], lanes: usize, slot: Slot, mode: Vector) {
    for (part, value) in mode.into_iter().flat_map(|value| [value.re, value.im]).enumerate() {
        data[(slot.level * 6 + part) * lanes + slot.lane] = T::of(value);
    }
}

/// A factor m_x(k_x) m_y(k_y) m_z(k_z): a grid shift, the spline filter or a derivative.
#[derive(Clone)]
pub struct Multiplier<T> {
    /// By block, laid out as a lane vector of complex numbers.
    along_x: Vec<T>,
    along_y: Vec<[T; 2]>,
    along_z: Vec<[T; 2]>,
}

impl<T: Real> Multiplier<T> {
    /// Tabulates `factor(axis, k)`.
    pub fn new(modes: Modes, factor: impl Fn(usize, f64) -> Complex64) -> Self {
        let reach = modes.axis_reach();
        let parts = |value: Complex64| [T::of(value.re), T::of(value.im)];
        let table = |axis| (-reach..=reach).map(|k| parts(factor(axis, k.into()))).collect();
        let mut along_x = vec![T::zero(); 2 * modes.lanes * modes.blocks()];
        for kx in 0..=reach as usize {
            let at = kx / modes.lanes * 2 * modes.lanes + kx % modes.lanes;
            [along_x[at], along_x[at + modes.lanes]] = parts(factor(0, kx as f64));
        }
        Self { along_x, along_y: table(1), along_z: table(2) }
    }

    /// The x- and y-factors of a bundle's lanes, and the z-factors of its levels.
    #[inline(always)]
    pub fn for_bundle<S: fearless_simd::Simd>(&self, simd: S, bundle: &Bundle) -> (Complex<T, S>, &[[T; 2]]) {
        let middle = (self.along_z.len() / 2) as i32;
        let along_x = Complex::read(simd, &self.along_x[2 * bundle.first_kx as usize..], 0);
        let across = along_x * Complex::splat(simd, self.along_y[(middle + bundle.ky) as usize]);
        (across, &self.along_z[(middle - bundle.reach) as usize..][..bundle.levels()])
    }

    /// Writes the multiplied `component` of a bundle's data to a line.
    pub fn apply(&self, isa: Isa, bundle: &Bundle, data: &[T], component: usize, line: &mut [T]) {
        vectorized!(isa, simd => {
            let (across, along_z) = self.for_bundle(simd, bundle);
            for (level, mode) in data.chunks_exact(data.len() / bundle.levels()).enumerate() {
                let factor = across * Complex::splat(simd, along_z[level]);
                (Complex::read(simd, mode, component) * factor).write(line, level);
            }
        })
    }
}
