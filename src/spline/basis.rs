//! The B-spline basis of degree 3, 5 or 7, and the sum over a stencil's coefficients.

use std::f64::consts::TAU;

use fearless_simd::{Simd, SimdBase, SimdFloat};

use crate::spectral::Real;

pub const MOST_POINTS: usize = 8;

/// All else follows from the points that a stencil has along an axis, which is the degree plus one.
#[derive(Clone, Copy)]
pub struct Basis {
    pub points: usize,
}

/// Runs the body with `$points` as a constant, so that the kernels' loops unroll.
macro_rules! with_points {
    ($basis:expr, $points:ident => $body:expr) => {
        match $basis.points {
            4 => {
                const $points: usize = 4;
                $body
            }
            6 => {
                const $points: usize = 6;
                $body
            }
            _ => {
                const $points: usize = 8;
                $body
            }
        }
    };
}
pub(crate) use with_points;

/// `[m][j]` is the coefficient of tᵐ in d! times the weight of point j, at the fraction t of a cell, for degree d:
/// Σᵢ (−1)ⁱ C(d + 1, i) (t + d − j − i)ᵈ, over i ≤ d − j.
const fn whole_polynomials(points: usize) -> [[i64; MOST_POINTS]; MOST_POINTS] {
    const fn choose(n: usize, k: usize) -> i64 {
        if k == 0 { 1 } else { choose(n - 1, k - 1) * n as i64 / k as i64 }
    }
    let (degree, mut table, mut index) = (points - 1, [[0; MOST_POINTS]; MOST_POINTS], 0);
    while index < points.pow(3) {
        let (power, point, i) = (index % points, index / points % points, index / points / points);
        if point + i <= degree {
            let term =
                choose(points, i) * choose(degree, power) * ((degree - point - i) as i64).pow((degree - power) as u32);
            table[power][point] += if i % 2 == 0 { term } else { -term };
        }
        index += 1;
    }
    table
}

/// The same for the weights themselves, or for their derivatives.
const fn polynomials(points: usize, derivative: bool) -> [[f64; MOST_POINTS]; MOST_POINTS] {
    let (whole, mut table, mut factorial, mut index) =
        (whole_polynomials(points), [[0.0; MOST_POINTS]; MOST_POINTS], 0, 0);
    while index < points {
        factorial += whole[0][index];
        index += 1;
    }
    index = if derivative { points } else { 0 };
    while index < points * points {
        let (power, point) = (index / points, index % points);
        let (place, factor) = if derivative { (power - 1, power as i64) } else { (power, 1) };
        table[place][point] = (factor * whole[power][point]) as f64 / factorial as f64;
        index += 1;
    }
    table
}

impl Basis {
    pub fn of_degree(degree: usize) -> Self {
        Self { points: degree + 1 }
    }

    /// The points of a stencil before its cell's own.
    pub fn below(self) -> usize {
        self.points / 2 - 1
    }

    /// The points that the stencils of some cells reach beyond them, on both sides together.
    pub fn margin(self) -> usize {
        self.points - 1
    }

    /// The reals in a *run*: a stencil's x-adjacent coefficients of three components.
    pub fn run(self) -> usize {
        3 * self.points
    }

    /// The system Σⱼ wⱼ(0) cᵢ₊ⱼ = uᵢ is cyclic, so diagonal in Fourier space: this factor for each axis solves it.
    pub fn gain(self, phase_per_cell: f64) -> f64 {
        let at_nodes = whole_polynomials(self.points)[0];
        let beside =
            |distance: usize| 2.0 * at_nodes[self.below() + distance] as f64 * (phase_per_cell * distance as f64).cos();
        at_nodes.iter().sum::<i64>() as f64
            / (at_nodes[self.below()] as f64 + (1..=self.below()).map(beside).sum::<f64>())
    }
}

/// The N cells along an axis of the box.
#[derive(Clone, Copy)]
pub struct Cells {
    count: f64,
    per_length: f64,
    inverse_count: f64,
    last: usize,
}

impl Cells {
    pub fn new(n: usize) -> Self {
        Self { count: n as f64, per_length: n as f64 / TAU, inverse_count: 1.0 / n as f64, last: n - 1 }
    }

    /// The cell that holds a coordinate after folding it into the box, and the fraction of the way
    /// through it. Folding the whole number of cells is exact, so no position falls between cells.
    #[inline(always)]
    pub fn find(self, coordinate: f64) -> (usize, f64) {
        /// Adding it leaves a small whole number in the low bits, faster than a saturating cast.
        const SHIFT: f64 = (1u64 << 52) as f64;
        let scaled = coordinate * self.per_length;
        let cell = scaled.floor();
        let folded = cell - self.count * ((cell + 0.5) * self.inverse_count).floor();
        (((folded + SHIFT).to_bits() as u32 as usize).min(self.last), scaled - cell)
    }
}

/// The coefficients around a point.
pub struct Stencil {
    pub cell: [usize; 3],
    fractions: [f64; 3],
}

/// The weights of the `P` points at a fraction `t` of a cell, by Horner's rule.
#[inline(always)]
fn weights<T: Real, S: Simd, const P: usize>(
    simd: S,
    table: &[[f64; MOST_POINTS]; MOST_POINTS],
    t: f64,
) -> [T; MOST_POINTS] {
    let mut weights = [T::zero(); MOST_POINTS];
    for quad in 0..P.div_ceil(4) {
        let mut value = T::Quad::<S>::from_slice(simd, &table[P - 1].map(T::of)[4 * quad..][..4]);
        for power in (0..P - 1).rev() {
            value = value.mul_add(T::of(t), T::Quad::<S>::from_slice(simd, &table[power].map(T::of)[4 * quad..][..4]));
        }
        weights[4 * quad..][..4].copy_from_slice(value.as_slice());
    }
    weights
}

/// A run in vectors of four. If it does not fill the last, that overlaps the one before.
type RunSum<T, S> = [<T as Real>::Quad<S>; 3 * MOST_POINTS / 4];

#[inline(always)]
fn quad_start<const P: usize>(quad: usize) -> usize {
    (4 * quad).min(3 * P - 4)
}

#[inline(always)]
fn along_x<T: Real, S: Simd, const P: usize>(total: &RunSum<T, S>, weights: &[T; MOST_POINTS], scale: f64) -> [f64; 3] {
    let mut value = [T::zero(); 3];
    for (point, &weight) in weights[..P].iter().enumerate() {
        for (component, value) in value.iter_mut().enumerate() {
            let real = 3 * point + component;
            *value += total[real / 4][real - quad_start::<P>(real / 4)] * weight;
        }
    }
    [value[0].widen() * scale, value[1].widen() * scale, value[2].widen() * scale]
}

impl Stencil {
    #[inline(always)]
    pub fn at(position: [f64; 3], cells: Cells) -> Self {
        let [x, y, z] = [cells.find(position[0]), cells.find(position[1]), cells.find(position[2])];
        Self { cell: [x.0, y.0, z.0], fractions: [x.1, y.1, z.1] }
    }

    /// Where the stencil's runs start in their rows, which begin with periodic images.
    #[inline(always)]
    pub fn offset_in_row(&self) -> usize {
        3 * self.cell[0]
    }

    /// The spline's value and, if `V` is 4 rather than 1, its derivatives along x, y and z, from `run(z, y)` for both
    /// below `P`. Every strategy sums in this one order, which is why they agree to the bit.
    #[inline(always)]
    pub fn evaluate<'a, T: Real, S: Simd, const P: usize, const V: usize>(
        &self,
        simd: S,
        cells: Cells,
        mut run: impl FnMut(usize, usize) -> &'a [T],
    ) -> [[f64; 3]; V] {
        let ([x, y, z], values, slopes) =
            (self.fractions, &const { polynomials(P, false) }, &const { polynomials(P, true) });
        let (of_x, of_y, of_z) = (
            weights::<T, S, P>(simd, values, x),
            weights::<T, S, P>(simd, values, y),
            weights::<T, S, P>(simd, values, z),
        );
        let (slope_y, slope_z) = (weights::<T, S, P>(simd, slopes, y), weights::<T, S, P>(simd, slopes, z));
        let (zero, quads): (RunSum<T, S>, _) = ([SimdBase::splat(simd, T::zero()); _], (3 * P).div_ceil(4));
        let [mut total, mut total_y, mut total_z] = [zero; 3];
        for plane in 0..P {
            let [mut in_plane, mut in_plane_y] = [zero; 2];
            for row in 0..P {
                let run = &run(plane, row)[..3 * P];
                for quad in 0..quads {
                    let coefficients = T::Quad::<S>::from_slice(simd, &run[quad_start::<P>(quad)..][..4]);
                    in_plane[quad] = coefficients.mul_add(of_y[row], in_plane[quad]);
                    if V > 1 {
                        in_plane_y[quad] = coefficients.mul_add(slope_y[row], in_plane_y[quad]);
                    }
                }
            }
            for quad in 0..quads {
                total[quad] = in_plane[quad].mul_add(of_z[plane], total[quad]);
                if V > 1 {
                    total_y[quad] = in_plane_y[quad].mul_add(of_z[plane], total_y[quad]);
                    total_z[quad] = in_plane[quad].mul_add(slope_z[plane], total_z[quad]);
                }
            }
        }
        let mut sensed = [along_x::<T, S, P>(&total, &of_x, 1.0); V];
        if let [_, by_x, by_y, by_z] = &mut sensed[..] {
            *by_x = along_x::<T, S, P>(&total, &weights::<T, S, P>(simd, slopes, x), cells.per_length);
            *by_y = along_x::<T, S, P>(&total_y, &of_x, cells.per_length);
            *by_z = along_x::<T, S, P>(&total_z, &of_x, cells.per_length);
        }
        sensed
    }
}
