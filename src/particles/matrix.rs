//! Vectors of three, and 3 × 3 matrices by rows.

use std::array::from_fn;

pub type Vector = [f64; 3];
pub type Matrix = [Vector; 3];

pub const IDENTITY: Matrix = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]];

#[inline]
pub fn dot(a: Vector, b: Vector) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

#[inline]
pub fn length(a: Vector) -> f64 {
    dot(a, a).sqrt()
}

#[inline]
pub fn unit(a: Vector) -> Vector {
    let length = length(a);
    a.map(|component| component / length)
}

#[inline]
pub fn cross(a: Vector, b: Vector) -> Vector {
    [(1, 2), (2, 0), (0, 1)].map(|(i, j)| a[i] * b[j] - a[j] * b[i])
}

/// a + factor · b
#[inline]
pub fn plus(a: Vector, factor: f64, b: Vector) -> Vector {
    from_fn(|axis| a[axis] + factor * b[axis])
}

#[inline]
pub fn apply(a: &Matrix, b: Vector) -> Vector {
    a.map(|row| dot(row, b))
}

#[inline]
pub fn matrix(entry: impl Fn(usize, usize) -> f64) -> Matrix {
    from_fn(|row| from_fn(|column| entry(row, column)))
}

#[inline]
pub fn product(a: &Matrix, b: &Matrix) -> Matrix {
    a.map(|row| from_fn(|column| row[0] * b[0][column] + row[1] * b[1][column] + row[2] * b[2][column]))
}

/// By the series for a fraction of the matrix, and then by squaring.
pub fn exponential(a: &Matrix) -> Matrix {
    let (mut fraction, mut squarings) = (1.0, 0);
    let norm_squared: f64 = a.iter().map(|&row| dot(row, row)).sum();
    while norm_squared * fraction * fraction > 0.0625 && squarings < 64 {
        (fraction, squarings) = (0.5 * fraction, squarings + 1);
    }
    let series = (1..=9).rev().fold(IDENTITY, |sum, order| {
        let (term, factor) = (product(a, &sum), fraction * f64::from(order).recip());
        matrix(|row, column| IDENTITY[row][column] + factor * term[row][column])
    });
    (0..squarings).fold(series, |power, _| product(&power, &power))
}

#[inline]
pub fn read(record: &[f64], place: usize) -> Matrix {
    matrix(|row, column| record[place + 3 * row + column])
}

#[inline]
pub fn write(record: &mut [f64], place: usize, a: &Matrix) {
    record[place..][..9].copy_from_slice(a.as_flattened());
}
