//! Finds all pairs of particles within a distance at one time, in bounded memory: slab by slab of the box.

use std::f64::consts::{PI, TAU};
use std::ops::Range;

use super::ensemble::GROUPS;
use super::paths::{Paths, difference, square};
use super::session::Session;
use crate::error::Result;

/// No search reaches further, so that a pair has one nearest image.
pub const LARGEST_RADIUS: f64 = 2.0;
/// The particles that are read at a time.
pub const PIECE: usize = 1 << 14;
/// Crowded particles are thinned until each has no more than this many others in its cell.
const MOST_COMPANIONS: f64 = 32.0;

#[derive(Clone, Copy, Default)]
pub struct Point {
    pub position: [f64; 3],
    pub id: usize,
}

/// Clusters that were seeded together share a group.
pub fn group_of(id: usize) -> usize {
    id / 4 % GROUPS
}

pub fn octant(position: [f64; 3]) -> usize {
    position.iter().fold(0, |octant, &x| 2 * octant + usize::from(fold(x) >= PI))
}

/// The fraction of the box within a distance.
pub fn ball_fraction(radius: f64) -> f64 {
    4.0 / 3.0 * PI * (radius / TAU).powi(3)
}

/// The pairs within a distance among uniformly scattered particles.
pub fn uniform_pairs(count: usize, radius: f64) -> f64 {
    0.5 * count as f64 * (count as f64 - 1.0) * ball_fraction(radius)
}

/// Into [0, 2π).
#[inline(always)]
fn fold(x: f64) -> f64 {
    // Through an integer, since the baseline instruction set has no floor.
    let folded = x - TAU * ((x * (1.0 / TAU)) as i64) as f64;
    let folded = if folded < 0.0 { folded + TAU } else { folded };
    if folded < TAU { folded } else { 0.0 }
}

pub struct Search<'a> {
    session: &'a Session,
    paths: &'a Paths,
    row: usize,
    radius: f64,
    /// The first this many particles take part: all that were asked for, unless they crowd together.
    pub count: usize,
    /// The axis that is cut, and where.
    axis: usize,
    edges: Vec<f64>,
}

impl<'a> Search<'a> {
    /// Plans the search from a sample. The caller will keep `bytes_per_pair` for each pair of a slab.
    pub fn new(
        session: &'a Session,
        paths: &'a Paths,
        row: usize,
        mut count: usize,
        radius: f64,
        bytes_per_pair: f64,
    ) -> Result<Self> {
        // Every fourth, to pass over the companions that seeding gives a particle.
        let positions = paths.vectors("position", row..row + 1, 0..count.min(4 * PIECE))?;
        let sample: Vec<[f64; 3]> = positions.into_iter().step_by(4).map(|position| position.map(fold)).collect();
        let crowding = |side: f64| {
            let mut cells: Vec<[u32; 3]> = sample.iter().map(|position| position.map(|x| (x / side) as u32)).collect();
            cells.sort_unstable();
            let together: usize = cells.chunk_by(|a, b| a == b).map(|crowd| crowd.len() * (crowd.len() - 1)).sum();
            // The chance that two particles share a cell, less what may be luck.
            together.saturating_sub(8) as f64 / (sample.len() as f64).powi(2)
        };
        while count > 2000
            && count as f64 * crowding(Self::cell_side(count, radius)) > MOST_COMPANIONS.max(2e6 / count as f64)
        {
            count /= 2;
        }
        let pairs = uniform_pairs(count, radius).max(2.1 * (count as f64).powi(2) * crowding(radius));
        let images = (1.0 + radius / TAU).powi(3);
        let bytes = (2 * size_of::<Point>() + 8) as f64 * count as f64 * images + bytes_per_pair * pairs;
        let slabs = (1.25 * bytes / session.memory_bytes as f64).ceil().clamp(1.0, sample.len() as f64) as usize;
        // Equal shares of the particles, along the axis on which they are most spread out.
        let quantiles = |axis: usize| {
            let mut sorted: Vec<f64> = sample.iter().map(|position| position[axis]).collect();
            sorted.sort_unstable_by(f64::total_cmp);
            let inner = (1..slabs).map(|slab| sorted[slab * sorted.len() / slabs]);
            (axis, [0.0].into_iter().chain(inner).chain([TAU]).collect::<Vec<_>>())
        };
        let thinnest = |edges: &[f64]| edges.windows(2).map(|two| two[1] - two[0]).fold(TAU, f64::min);
        let (axis, edges) = match slabs {
            1 => (2, vec![0.0, TAU]),
            _ => {
                (0..3).map(quantiles).max_by(|a, b| thinnest(&a.1).total_cmp(&thinnest(&b.1))).expect("there are axes")
            }
        };
        Ok(Self { session, paths, row, radius, count, axis, edges })
    }

    /// Cells hold a particle each on average, or are as wide as the radius.
    fn cell_side(count: usize, radius: f64) -> f64 {
        radius.max(TAU / (count as f64).cbrt())
    }

    pub fn slabs(&self) -> Range<usize> {
        0..self.edges.len() - 1
    }

    /// The particles of a slab and those within the radius above it, with z along the cut axis and from the
    /// slab's floor. Particles near a lower face of the box also get an image beyond the upper one.
    fn load(&self, slab: usize, size: [f64; 3]) -> Result<Vec<Vec<Point>>> {
        let (paths, row, count, radius, floor) = (self.paths, self.row, self.count, self.radius, self.edges[slab]);
        let axes = [1, 2, 0].map(|turn| (self.axis + turn) % 3);
        let pieces = (0..count).step_by(PIECE).map(|first| first..count.min(first + PIECE));
        let found = self.session.try_fold(pieces, (Vec::new(), Vec::new()), |(found, positions), ids| {
            let (mut reader, mut points) = (paths.reader("position"), Vec::new());
            reader.announce(row, &(ids.end..count.min(ids.end + 4 * PIECE)));
            positions.resize(ids.len(), [0.0; 3]);
            reader.read(row, &ids, positions.as_flattened_mut())?;
            for (id, position) in ids.zip(&*positions) {
                let z = fold(position[axes[2]]);
                let z = if z < floor { z - floor + TAU } else { z - floor };
                if z >= size[2] + radius {
                    continue;
                }
                let first = points.len();
                points.push(Point { position: [fold(position[axes[0]]), fold(position[axes[1]]), z], id });
                for (axis, length) in size.iter().enumerate() {
                    if points[first].position[axis] + TAU < length + radius {
                        let end = points.len();
                        points.extend_from_within(first..end);
                        points[end..].iter_mut().for_each(|image| image.position[axis] += TAU);
                    }
                }
            }
            points.shrink_to_fit();
            found.push(points);
            Ok(())
        })?;
        Ok(found.into_iter().flat_map(|(found, _)| found).collect())
    }

    /// Visits each pair that belongs to a slab, with the ids and the square of the distance. Returns each
    /// worker's `state`.
    pub fn for_each_pair<State: Clone + Send>(
        &self,
        slab: usize,
        state: State,
        visit: impl Fn(&mut State, [usize; 2], f64) + Sync,
    ) -> Result<Vec<State>> {
        let (radius, size) = (self.radius, [TAU, TAU, self.edges[slab + 1] - self.edges[slab]]);
        let per_side = Self::cell_side(self.count, radius).recip();
        // A spare cell on every side saves testing for the ends.
        let [columns, rows, layers] = size.map(|length| ((length + radius) * per_side) as usize + 3);
        let cell = |point: &Point| {
            let [x, y, z] = point.position.map(|x| 1 + (x * per_side) as u32 as usize);
            (z * rows + y) * columns + x
        };
        let found = self.load(slab, size)?;
        let mut starts = vec![0u32; columns * rows * layers + 2];
        found.iter().flatten().for_each(|point| starts[cell(point) + 2] += 1);
        (1..starts.len()).for_each(|cell| starts[cell] += starts[cell - 1]);
        let mut points = vec![Point::default(); starts[starts.len() - 1] as usize];
        for point in found.into_iter().flatten() {
            let next = &mut starts[cell(&point) + 1];
            points[*next as usize] = point;
            *next += 1;
        }
        // The rows of cells that come later than a cell's own, each from one cell to the left.
        let later = [columns, (rows - 1) * columns, rows * columns, (rows + 1) * columns].map(|step| step - 1);
        Ok(self.session.workers.fold((0..points.len()).step_by(1024), state, |state, first| {
            for (index, a) in points.iter().enumerate().skip(first).take(1024) {
                let (home, start) = (cell(a), |cell: usize| starts[cell] as usize);
                let others = later.map(|step| start(home + step)..start(home + step + 3));
                for candidates in std::iter::once(index + 1..start(home + 2)).chain(others) {
                    for b in &points[candidates] {
                        let distance_squared = square(difference(a.position, b.position));
                        // Of a pair's images, only the lowest counts.
                        if distance_squared <= radius * radius
                            && (0..3).all(|axis| a.position[axis].min(b.position[axis]) < size[axis])
                        {
                            visit(state, [a.id, b.id], distance_squared);
                        }
                    }
                }
            }
        }))
    }
}
