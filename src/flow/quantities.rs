//! Quantities on the grid: what each is called, the linear fields that it is made of, and how.

use fearless_simd::{Simd, SimdBase};

use super::Flow;
use super::equation::VECTOR;
use super::wavevectors::Wavevectors;
use crate::spectral::{Bundle, Complex, Modes, Multiplier, Real, RowGroup, vectorized};

/// A weight, the axis of a derivative if any, and a field: the velocity's three, then the scalars.
pub type Part = (f64, Option<usize>, usize);
/// A sum of parts.
pub type Linear = Vec<Part>;

pub fn plain(field: usize) -> Linear {
    vec![(1.0, None, field)]
}

pub fn derivative(component: usize, axis: usize) -> Linear {
    vec![(1.0, Some(axis), component)]
}

pub fn vorticity() -> Vec<Linear> {
    [(1, 2), (2, 0), (0, 1)].map(|(a, b)| vec![(1.0, Some(a), b), (-1.0, Some(b), a)]).into()
}

pub const STRAIN_FIELDS: usize = 5;

/// s_xx, s_yy, s_yz, s_zx and s_xy. Incompressibility gives s_zz.
pub fn strain() -> Vec<Linear> {
    let shears = [(1, 2), (2, 0), (0, 1)].map(|(a, b)| vec![(0.5, Some(a), b), (0.5, Some(b), a)]);
    [derivative(0, 0), derivative(1, 1)].into_iter().chain(shears).collect()
}

/// s_ij s_ij
#[inline(always)]
pub fn strain_squared(s: &[f64]) -> f64 {
    s[0] * s[0] + s[1] * s[1] + (s[0] + s[1]) * (s[0] + s[1]) + 2.0 * (s[2] * s[2] + s[3] * s[3] + s[4] * s[4])
}

/// ½ω²
#[inline(always)]
pub fn enstrophy(vorticity: &[f64]) -> f64 {
    0.5 * (vorticity[0] * vorticity[0] + vorticity[1] * vorticity[1] + vorticity[2] * vorticity[2])
}

#[derive(Clone, Copy, PartialEq)]
pub enum Quantity {
    Velocity,
    Vorticity,
    Pressure,
    /// 2ν s_ij s_ij
    Dissipation,
    Enstrophy,
    /// ½(½ω² − s_ij s_ij)
    Q,
    /// By its number among those that the flow carries.
    Scalar(usize),
}

impl Quantity {
    pub const NAMED: [(&'static str, Self); 6] = [
        ("velocity", Self::Velocity),
        ("vorticity", Self::Vorticity),
        ("pressure", Self::Pressure),
        ("dissipation", Self::Dissipation),
        ("enstrophy", Self::Enstrophy),
        ("q", Self::Q),
    ];

    pub fn components(self) -> usize {
        if matches!(self, Self::Velocity | Self::Vorticity) { VECTOR } else { 1 }
    }

    pub fn ingredients(self) -> Vec<Linear> {
        match self {
            Self::Velocity => (0..VECTOR).map(plain).collect(),
            Self::Vorticity | Self::Enstrophy => vorticity(),
            // It stands in for the scalars.
            Self::Pressure => vec![plain(VECTOR)],
            Self::Dissipation => strain(),
            Self::Q => [strain(), vorticity()].concat(),
            Self::Scalar(number) => vec![plain(VECTOR + number)],
        }
    }

    /// One component, from the values of the ingredients at a point.
    #[inline]
    fn form(self, values: &[f64], component: usize, viscosity: f64) -> f64 {
        match self {
            Self::Dissipation => 2.0 * viscosity * strain_squared(values),
            Self::Enstrophy => enstrophy(values),
            Self::Q => 0.5 * (enstrophy(&values[STRAIN_FIELDS..]) - strain_squared(values)),
            _ => values[component],
        }
    }
}

/// Evenly spaced points of one axis of the grid.
#[derive(Clone, Copy)]
pub struct Points {
    pub first: usize,
    pub stride: usize,
    pub count: usize,
}

impl Points {
    pub fn every(stride: usize, n: usize) -> Self {
        Self { first: 0, stride, count: n.div_ceil(stride) }
    }

    pub fn indices(self) -> impl Iterator<Item = usize> {
        (0..self.count).map(move |place| self.first + place * self.stride)
    }

    fn place_of(self, index: usize) -> Option<usize> {
        let distance = index.checked_sub(self.first).filter(|distance| distance.is_multiple_of(self.stride))?;
        Some(distance / self.stride).filter(|&place| place < self.count)
    }
}

#[inline(always)]
fn fill_line<T: Real, S: Simd>(
    simd: S,
    modes: &Modes,
    bundle: &Bundle,
    sources: [&[T]; 2],
    parts: &[Part],
    line: &mut [T],
) {
    let wavevectors = Wavevectors::<T, S>::new(simd, modes, bundle);
    let scalars = sources[1].len() / line.len();
    for index in 0..bundle.levels() {
        let (level, mut sum) = (wavevectors.at(index), Complex::<T, S>::zero(simd));
        for &(weight, axis, field) in parts {
            let value = match field.checked_sub(VECTOR) {
                None => Complex::<T, S>::read(simd, sources[0], VECTOR * index + field),
                Some(number) => Complex::read(simd, sources[1], scalars * index + number),
            };
            sum = match axis {
                None => sum.plus_scaled(value, SimdBase::splat(simd, T::of(weight))),
                Some(axis) => sum.plus_scaled(value.times_i(), level.k[axis] * T::of(weight)),
            };
        }
        sum.write(line, index);
    }
}

impl<T: Real> Flow<'_, T> {
    /// Shows some linear fields on the grid, between steps, in any order and on any thread.
    pub(super) fn inspect(&mut self, fields: &[Linear], with_pressure: bool, visit: impl Fn(RowGroup<T>) + Sync) {
        let pressure = with_pressure.then(|| self.pressure());
        self.lend();
        let (modes, isa) = (self.velocity.modes, self.transform.isa);
        let sources = [&self.velocity, pressure.as_ref().unwrap_or(&self.scalars)];
        self.transform.emit_from(sources, fields.len(), |bundle, sources, lines| {
            for (field, parts) in fields.iter().enumerate() {
                vectorized!(isa, simd => fill_line(simd, &modes, bundle, sources, parts, lines.field(field)));
            }
        });
        self.transform.inspect(fields.len(), visit);
    }

    /// Shows a quantity at the chosen points along x, y and z, in whole rows of an array `[z][y][x][component]`,
    /// with the place of their first value. Any thread may get any rows.
    pub fn sample(&mut self, quantity: Quantity, [xs, ys, zs]: [Points; 3], visit: impl Fn(usize, &[T]) + Sync) {
        let (fields, components, viscosity) =
            (quantity.ingredients(), quantity.components(), self.terms.fluid.viscosity);
        self.inspect(&fields, quantity == Quantity::Pressure, |group| {
            let mut rows = (0..group.rows).filter_map(|row| Some((row, ys.place_of(group.first_y + row)?))).peekable();
            let (Some(z), Some(&(_, y))) = (zs.place_of(group.z), rows.peek()) else { return };
            let (mut formed, mut values) =
                (Vec::with_capacity(group.rows * xs.count * components), vec![0.0; fields.len()]);
            for (row, x) in rows.flat_map(|(row, _)| xs.indices().map(move |x| (row, x))) {
                for (field, value) in values.iter_mut().enumerate() {
                    *value = group.values[group.index(field, x, row)].widen();
                }
                formed.extend((0..components).map(|component| T::of(quantity.form(&values, component, viscosity))));
            }
            visit((z * ys.count + y) * xs.count * components, &formed);
        });
    }

    /// Puts a vector into the slab whose first component is a scalar, or else the pressure, times a multiplier.
    pub fn emit_scalar(&mut self, number: Option<usize>, multiplier: &Multiplier<T>) {
        let (pressure, isa) = (number.is_none().then(|| self.pressure()), self.transform.isa);
        self.lend();
        self.transform.emit_from(
            [pressure.as_ref().unwrap_or(&self.scalars); 2],
            VECTOR,
            |bundle, [data, _], lines| {
                multiplier.apply(isa, bundle, data, number.unwrap_or(0), lines.field(0));
                (1..VECTOR).for_each(|field| lines.field(field).fill(T::zero()));
            },
        );
    }

    /// Each scalar's name and quantity.
    pub fn scalar_quantities(&self) -> Vec<(String, Quantity)> {
        self.terms.scalars.iter().map(|scalar| (scalar.name.clone(), Quantity::Scalar(scalar.number))).collect()
    }
}
