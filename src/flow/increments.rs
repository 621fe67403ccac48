//! Structure functions: the moments of δa = a(x + r x̂) − a(x) over all points.

use std::f64::consts::TAU;
use std::sync::Mutex;

use fearless_simd::{Simd, SimdBase, SimdFloat};

use super::Flow;
use super::equation::VECTOR;
use super::pdfs::Bins;
use super::quantities::plain;
use super::spectra::Measured;
use crate::parallel::ExactSum;
use crate::spectral::{Complex, Real, RowGroup, vectorized};

const ORDERS: usize = 6;
/// The powers 1 to 6, the absolute powers 1, 3 and 5, and δu δa².
const SUMS: usize = ORDERS + 4;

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
    let centres = |bins: Bins| bins.edges().windows(2).map(|ends| 0.5 * (ends[0] + ends[1])).collect();
    vec![
        Measured::list("separation", separations(n).into_iter().map(|cells| cells as f64 * TAU / n as f64).collect()),
        Measured::list("order", (1..=ORDERS).map(|order| order as f64).collect()),
        Measured::list("signed_edges", Bins::Signed.edges()),
        Measured::list("positive_edges", Bins::Positive.edges()),
        Measured::list("signed_bin", centres(Bins::Signed)),
        Measured::list("positive_bin", centres(Bins::Positive)),
        Measured::list("end", vec![-1.0, 1.0]),
    ]
}

/// Those of a row of each other dataset.
pub fn axes_of_eulerian(name: &str) -> &'static [&'static str] {
    match name.split_once('_').unwrap_or_default() {
        ("structure" | "absolute", _) => &["separation", "order"],
        ("yaglom", _) => &["separation"],
        ("pdf", "dissipation" | "enstrophy") => &["positive_bin"],
        ("pdf", _) => &["signed_bin"],
        ("extremes", _) => &["end"],
        _ => &[],
    }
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
fn sum_increments<S: Simd>(simd: S, a: &[f64], u: &[f64], length: usize, distance: usize) -> [f64; SUMS] {
    let (lanes, mut sums) = (Complex::<f64, S>::LANES, [S::f64s::splat(simd, 0.0); SUMS]);
    let [a_here, a_there, u_here, u_there] = [(a, 0), (a, distance), (u, 0), (u, distance)]
        .map(|(values, first)| values[first..][..length].chunks_exact(lanes));
    for ((a_here, a_there), (u_here, u_there)) in a_here.zip(a_there).zip(u_here.zip(u_there)) {
        let change = S::f64s::from_slice(simd, a_there) - S::f64s::from_slice(simd, a_here);
        let along = S::f64s::from_slice(simd, u_there) - S::f64s::from_slice(simd, u_here);
        let (square, size) = (change * change, change.abs());
        let fourth = square * square;
        sums = [
            sums[0] + change,
            sums[1] + square,
            square.mul_add(change, sums[2]),
            sums[3] + fourth,
            fourth.mul_add(change, sums[4]),
            fourth.mul_add(square, sums[5]),
            sums[6] + size,
            square.mul_add(size, sums[7]),
            fourth.mul_add(size, sums[8]),
            square.mul_add(along, sums[9]),
        ];
    }
    sums.map(|lanes| lanes.as_slice().iter().sum())
}

impl<T: Real> Flow<'_, T> {
    /// A row of `eulerian.h5`.
    pub fn eulerian(&mut self) -> Vec<Measured> {
        let (n, isa, lanes) = (self.transform.n, self.transform.isa, self.velocity.modes.lanes);
        let (fields, separations) = (Vec::from_iter((0..VECTOR + self.scalars.components).map(plain)), separations(n));
        let totals = Mutex::new(vec![ExactSum::ZERO; fields.len() * separations.len() * SUMS]);
        self.inspect(&fields, false, |group| {
            let (u, mut sums) = (unrolled(&group, 0), Vec::new());
            for a in (0..fields.len()).map(|field| unrolled(&group, field)) {
                for cells in &separations {
                    sums.extend(vectorized!(isa, simd => sum_increments(simd, &a, &u, n * lanes, cells * lanes)));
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
                    name: format!("{group}_{name}"),
                    shape: vec![separations.len(), ORDERS],
                    values: means(&of, &sums),
                });
            }
            if of[0] >= VECTOR {
                row.push(Measured::list(format!("yaglom_{name}"), means(&of, &[SUMS - 1])));
            }
        }
        row.extend(self.pdfs());
        row
    }
}
