//! Structure functions: the moments of δa = a(x + r x̂) − a(x) over all points.

use std::f64::consts::TAU;
use std::sync::Mutex;

use super::Flow;
use super::equation::VECTOR;
use super::pdfs::Bins;
use super::quantities::plain;
use super::spectra::Measured;
use crate::parallel::ExactSum;
use crate::spectral::{Real, RowGroup, vectorized};

const ORDERS: usize = 6;
/// The powers 1 to 6, the absolute powers 1, 3 and 5, and δu δa².
const SUMS: usize = ORDERS + 4;
/// Sums are kept apart in so many ways, for the compiler to vectorise.
const WAYS: usize = 8;

/// In cells: 1, 2, 3, 4, 6, 8, 12, … up to half the box.
fn separations(n: usize) -> Vec<usize> {
    let mut all: Vec<usize> =
        (0..16).flat_map(|power| [2 << power, 3 << power]).filter(|&cells| cells < n / 2).collect();
    all.insert(0, 1);
    all.push(n / 2);
    all
}

/// The datasets of `eulerian.h5` that have no rows.
pub fn eulerian_axes(n: usize) -> Vec<Measured> {
    vec![
        Measured::list("separation", separations(n).into_iter().map(|cells| cells as f64 * TAU / n as f64).collect()),
        Measured::list("order", (1..=ORDERS).map(|order| order as f64).collect()),
        Measured::list("signed_edges", Bins::Signed.edges()),
        Measured::list("positive_edges", Bins::Positive.edges()),
    ]
}

/// A field's rows as `[x][row]`, continued periodically for half the box.
fn unrolled<T: Real>(group: &RowGroup<T>, field: usize) -> Vec<f64> {
    let mut values = Vec::with_capacity(2 * group.values.len() / VECTOR);
    group.along_x(field).for_each(|rows| values.extend(rows.iter().map(|value| value.widen())));
    values.extend_from_within(..values.len() / 2);
    values
}

/// Over the first `length` values of a and of u, which are paired with those `distance` further on.
#[inline(always)]
fn sum_increments(a: &[f64], u: &[f64], length: usize, distance: usize) -> [f64; SUMS] {
    let mut sums = [[0.0; WAYS]; SUMS];
    let [(a_here, rest), (a_there, _), (u_here, _), (u_there, _)] = [(a, 0), (a, distance), (u, 0), (u, distance)]
        .map(|(values, first)| values[first..][..length].as_chunks::<WAYS>());
    let terms = |change: f64, along: f64| {
        let (square, cube) = (change * change, change * change * change);
        let fifth = square * cube;
        [
            change,
            square,
            cube,
            square * square,
            fifth,
            cube * cube,
            change.abs(),
            cube.abs(),
            fifth.abs(),
            along * square,
        ]
    };
    for ((a_here, a_there), (u_here, u_there)) in a_here.iter().zip(a_there).zip(u_here.iter().zip(u_there)) {
        for way in 0..WAYS {
            let terms = terms(a_there[way] - a_here[way], u_there[way] - u_here[way]);
            for sum in 0..SUMS {
                sums[sum][way] += terms[sum];
            }
        }
    }
    for place in length - rest.len()..length {
        let terms = terms(a[place + distance] - a[place], u[place + distance] - u[place]);
        sums.iter_mut().zip(terms).for_each(|(sum, term)| sum[0] += term);
    }
    sums.map(|ways| ways.iter().sum())
}

impl<T: Real> Flow<'_, T> {
    /// A row of `eulerian.h5`.
    pub fn eulerian(&mut self) -> Vec<Measured> {
        let (n, isa, lanes) = (self.transform.n, self.transform.isa, self.velocity.modes.lanes);
        let (fields, separations) = (Vec::from_iter((0..self.products.fields).map(plain)), separations(n));
        let totals = Mutex::new(vec![ExactSum::ZERO; fields.len() * separations.len() * SUMS]);
        self.inspect(&fields, false, |group| {
            let (u, mut sums) = (unrolled(&group, 0), Vec::new());
            for a in (0..fields.len()).map(|field| unrolled(&group, field)) {
                for cells in &separations {
                    sums.extend(vectorized!(isa, _simd => sum_increments(&a, &u, n * lanes, cells * lanes)));
                }
            }
            totals.lock().expect("no worker has panicked").iter_mut().zip(sums).for_each(|(total, sum)| total.add(sum));
        });
        let totals = ExactSum::totals(&self.team.grid.all, &mut totals.into_inner().expect("no worker has panicked"));
        let means = |of: &[usize], sums: &[usize]| -> Vec<f64> {
            let mean = |separation: usize, sum: usize| {
                let of_field = |field: &usize| totals[(field * separations.len() + separation) * SUMS + sum];
                of.iter().map(of_field).sum::<f64>() / (of.len() as f64 * (n as f64).powi(3))
            };
            (0..separations.len()).flat_map(|separation| sums.iter().map(move |&sum| mean(separation, sum))).collect()
        };

        let mut row = Vec::new();
        let scalars = self.terms.scalars.iter().map(|scalar| (scalar.name.as_str(), vec![VECTOR + scalar.number]));
        for (name, of) in [("longitudinal", vec![0]), ("transverse", vec![1, 2])].into_iter().chain(scalars) {
            for (group, sums) in [("structure", [0, 1, 2, 3, 4, 5]), ("absolute", [6, 1, 7, 3, 8, 5])] {
                row.push(Measured {
                    name: format!("{group}/{name}"),
                    shape: vec![separations.len(), ORDERS],
                    values: means(&of, &sums),
                });
            }
            if of[0] >= VECTOR {
                row.push(Measured::list(format!("yaglom/{name}"), means(&of, &[SUMS - 1])));
            }
        }
        row.extend(self.pdfs());
        row
    }
}
