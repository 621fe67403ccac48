//! Where particles start. A position depends on the seed, the population and the id alone.

use std::f64::consts::TAU;

use super::motion::particle_key;
use crate::case::{Axis, Population, Seeding, for_each_position};
use crate::error::{Result, refuse};
use crate::parallel::{Partition, Team};
use crate::random::{Purpose, Stream};

/// The particles that a rank makes before it sends them on.
const BATCH: usize = 1 << 16;

/// Hands records that are `width` long to `absorb` in batches, equally often on every rank. Collective.
pub fn seed(
    team: &Team,
    seed: u64,
    index: usize,
    width: usize,
    population: &Population,
    count: u64,
    absorb: &mut dyn FnMut(&[f64]),
) -> Result<()> {
    let all = &team.grid.all;
    let push = |batch: &mut Vec<f64>, id: usize, position: [f64; 3]| {
        batch.push(id as f64);
        batch.extend(position);
        batch.resize(batch.len() + width - 4, 0.0);
    };
    let mut batch = Vec::new();
    let Seeding::File { positions } = &population.seeding else {
        let ids = Partition::new(count as usize, all.size());
        let mut mine = ids.range(all.rank());
        for _ in 0..ids.longest().div_ceil(BATCH) {
            mine.by_ref()
                .take(BATCH)
                .for_each(|id| push(&mut batch, id, position(&population.seeding, seed, index, id)));
            absorb(&std::mem::take(&mut batch));
        }
        return Ok(());
    };

    // Rank 0 streams the file. The others take their part of each batch, however the reading goes.
    let (mut id, mut batches_left) = (0, (count as usize).div_ceil(BATCH));
    let mut take = |position| {
        if id < count as usize {
            push(&mut batch, id, position);
            id += 1;
            if id.is_multiple_of(BATCH) || id == count as usize {
                absorb(&std::mem::take(&mut batch));
                batches_left -= 1;
            }
        }
    };
    let found = if all.is_root() { for_each_position(positions, &mut take) } else { Ok(count) };
    (0..batches_left).for_each(|_| absorb(&[]));
    if found? != count {
        refuse!("{} has changed since the run began", positions.display());
    }
    Ok(())
}

fn position(seeding: &Seeding, seed: u64, population: usize, id: usize) -> [f64; 3] {
    let size = seeding.groups().map_or(1, |(size, _)| size);
    let mut random = Stream::new(seed, Purpose::Seeding, 0, particle_key(population, (id / size) as u64));
    let mut position = [(); 3].map(|()| TAU * random.uniform());
    match seeding {
        Seeding::Uniform | Seeding::File { .. } => (),
        Seeding::Point { origin } => position = *origin,
        Seeding::Plane { origin, normal } => {
            let axis = [Axis::X, Axis::Y, Axis::Z].iter().position(|axis| axis == normal).unwrap_or_default();
            position[axis] = origin[axis];
        }
        Seeding::Pairs { separations } | Seeding::Tetrads { separations } => {
            // Any two corners of this regular tetrahedron are √8 apart, so its first two make a pair.
            let corner = [[1.0, 1.0, 1.0], [1.0, -1.0, -1.0], [-1.0, 1.0, -1.0], [-1.0, -1.0, 1.0]][id % size];
            let scale = separations[id / size % separations.len()] / 8f64.sqrt();
            for (length, direction) in corner.into_iter().zip(random_frame(&mut random)) {
                (0..3).for_each(|axis| position[axis] += scale * length * direction[axis]);
            }
        }
    }
    position
}

/// Three orthogonal unit vectors of uniformly random orientation.
fn random_frame(random: &mut Stream) -> [[f64; 3]; 3] {
    let cross = |a: [f64; 3], b: [f64; 3]| [(1, 2), (2, 0), (0, 1)].map(|(i, j)| a[i] * b[j] - a[j] * b[i]);
    let unit = |a: [f64; 3]| a.map(|component| component / a.iter().map(|a| a * a).sum::<f64>().sqrt());
    let first = unit(random.normal_vector());
    let second = unit(cross(first, random.normal_vector()));
    [first, second, cross(first, second)]
}
