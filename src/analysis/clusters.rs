//! Pairs and tetrads that were seeded as such.

use std::f64::consts::TAU;

use serde_json::{Value, json};

use super::ensemble::{Blocks, Ensemble, GROUPS};
use super::paths::{Paths, difference, square};
use super::search::{PIECE, octant};
use super::session::{Session, add_into};
use crate::error::Result;

/// A pair's columns are the first two; a tetrad's are all.
const COLUMNS: [&str; 7] =
    ["mean_square_separation", "mean_square_change", "size_squared", "volume", "shape_1", "shape_2", "shape_3"];

fn determinant([a, b, c]: [[f64; 3]; 3]) -> f64 {
    (0..3).map(|axis| a[axis] * (b[(axis + 1) % 3] * c[(axis + 2) % 3] - b[(axis + 2) % 3] * c[(axis + 1) % 3])).sum()
}

/// Of a symmetric matrix, from the largest, by the trigonometric solution of its cubic.
fn eigenvalues(mut matrix: [[f64; 3]; 3]) -> [f64; 3] {
    let mean = (0..3).map(|axis| matrix[axis][axis]).sum::<f64>() / 3.0;
    (0..3).for_each(|axis| matrix[axis][axis] -= mean);
    let radius = (matrix.into_iter().map(square).sum::<f64>() / 6.0).sqrt();
    let angle = if radius > 0.0 {
        (determinant(matrix.map(|row| row.map(|entry| entry / radius))) / 2.0).clamp(-1.0, 1.0).acos()
    } else {
        0.0
    };
    [0.0, -TAU, TAU].map(|turn| mean + 2.0 * radius * ((angle + turn) / 3.0).cos())
}

fn measure(now: &[[f64; 3]], start: &[[f64; 3]]) -> [f64; COLUMNS.len()] {
    const EDGES: [(usize, usize); 6] = [(1, 0), (2, 0), (2, 1), (3, 0), (3, 1), (3, 2)];
    let edges = &EDGES[..now.len() * (now.len() - 1) / 2];
    let edge = |corners: &[[f64; 3]], &(a, b): &(usize, usize)| difference(corners[a], corners[b]);
    let mut values = [0.0; COLUMNS.len()];
    for (edge, first) in edges.iter().map(|ends| (edge(now, ends), edge(start, ends))) {
        values[0] += square(edge) / edges.len() as f64;
        values[1] += square(difference(edge, first)) / edges.len() as f64;
    }
    if now.len() == 4 {
        // The inertia tensor about the centroid is a quarter of the sum over the edges.
        let inertia = std::array::from_fn(|i| {
            std::array::from_fn(|j| edges.iter().map(|ends| edge(now, ends)[i] * edge(now, ends)[j]).sum::<f64>() / 4.0)
        });
        let axes = eigenvalues(inertia);
        let size: f64 = axes.iter().sum();
        let volume = determinant([1, 2, 3].map(|corner| difference(now[corner], now[0]))).abs() / 6.0;
        values[2..].copy_from_slice(&[size, volume, axes[0] / size, axes[1] / size, axes[2] / size]);
    }
    values
}

/// One entry for each separation, which the clusters of `size` take in turn. Collective.
pub fn describe(session: &Session, paths: &Paths, size: usize, separations: &[f64]) -> Result<Value> {
    // A cluster is summed in its group, and again in the octant of the box that it starts in.
    const PARTS: usize = GROUPS + 8;
    let (rows, classes, used) = (paths.spreading_rows(12), separations.len(), paths.count / size * size);
    let length = 1 + rows.len() * COLUMNS.len();
    let blocks = session.own((0..used).step_by(PIECE)).map(|first| first..used.min(first + PIECE));
    let partial = session.try_fold(blocks, vec![0.0; classes * PARTS * length], |sums, ids| {
        let start = paths.vectors("position", 0..1, ids.clone())?;
        for (place, &row) in rows.iter().enumerate() {
            let now = paths.vectors("position", row..row + 1, ids.clone())?;
            for (cluster, (now, start)) in
                (ids.start / size..).zip(now.chunks_exact(size).zip(start.chunks_exact(size)))
            {
                let values = measure(now, start);
                for part in [cluster / classes % GROUPS, GROUPS + octant(start[0])] {
                    let sums = &mut sums[(cluster % classes * PARTS + part) * length..];
                    sums[0] += f64::from(place == 0);
                    add_into(&mut sums[1 + place * COLUMNS.len()..], &values);
                }
            }
        }
        Ok(())
    });
    let mut sums = vec![0.0; classes * PARTS * length];
    let outcome = partial.map(|partial| partial.iter().for_each(|own| add_into(&mut sums, own)));
    session.total(outcome, [&mut sums])?;
    let describe_class = |(class, separation): (usize, &f64)| {
        let parts: Vec<Vec<f64>> = sums.chunks(length).skip(class * PARTS).take(PARTS).map(Vec::from).collect();
        let ensemble = Ensemble::new(parts[..GROUPS].into(), Blocks::OfSums(parts[GROUPS..].into()));
        let lags: Vec<f64> = rows.iter().map(|&row| paths.times[row] - paths.times[0]).collect();
        let mut entry = json!({ "separation": separation, "count": ensemble.total[0] as u64, "lag": lags });
        for (column, name) in COLUMNS.iter().enumerate().take(if size == 2 { 2 } else { COLUMNS.len() }) {
            entry[name] = ensemble.column_means(COLUMNS.len(), column);
        }
        entry
    };
    Ok(separations.iter().enumerate().map(describe_class).collect())
}
