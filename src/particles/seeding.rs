//! Where particles start. A position depends on the seed, the population and the id alone.

use std::f64::consts::TAU;
use std::io::{BufWriter, Read, Seek, Write};
use std::ops::Range;
use std::path::Path;

use tempfile::SpooledTempFile;

use super::matrix::{cross, unit};
use super::motion::{Model, particle_key};
use crate::case::{Axis, Kind, Population, Seeding};
use crate::error::{Error, Explain, Result};
use crate::human::counted;
use crate::input::{Found, for_each_particle};
use crate::parallel::{Comm, Partition, Team};
use crate::random::{Purpose, Stream};

/// The particles that a rank makes before it sends them on.
const BATCH: usize = 1 << 16;

/// More positions than fit this wait for their release in a nameless file.
const POSITIONS_IN_MEMORY_BYTES: usize = 64 << 20;

/// How many particles a population has, and on rank 0 the positions that a file gave them.
pub struct Seeds {
    pub count: u64,
    /// Whether each position is followed by the velocity to start with.
    pub has_velocities: bool,
    positions: Option<SpooledTempFile>,
}

impl Seeds {
    pub fn counted(count: u64) -> Self {
        Self { count, has_velocities: false, positions: None }
    }

    /// Reads and checks a file of positions, once and for all, and says what it took. Many of them are kept in the
    /// `folder`. Collective.
    pub fn new(all: &Comm, population: &Population, folder: &Path) -> Result<Self> {
        let Seeding::File { positions: path, dataset } = &population.seeding else {
            return Ok(Self::counted(population.count.unwrap_or(0)));
        };
        let (has_inertia, mut positions) = (matches!(population.kind, Kind::Inertial(_)), None);
        let (count, has_velocities) = all.on_root(|| {
            let (mut kept, mut outcome) =
                (BufWriter::new(SpooledTempFile::new_in(POSITIONS_IN_MEMORY_BYTES, folder)), Ok(()));
            let Found { count, taken, velocities, warnings } =
                for_each_particle(path, dataset.as_deref(), |particle| {
                    for vector in [particle.position].into_iter().chain(particle.velocity.filter(|_| has_inertia)) {
                        if outcome.is_ok() {
                            outcome = kept.write_all(bytemuck::cast_slice(&vector));
                        }
                    }
                })?;
            positions = Some(
                outcome.and_then(|()| kept.into_inner().map_err(|cause| cause.into_error())).or_unwritable(folder)?,
            );
            let used =
                velocities.as_ref().filter(|_| has_inertia).map(|columns| format!(", and {columns} as the velocity"));
            all.say(&format!(
                "{}: {}, with {taken}{}",
                path.display(),
                counted(count as usize, "row"),
                used.as_deref().unwrap_or_default()
            ));
            let unused = velocities.filter(|_| !has_inertia).map(|columns| {
                format!("{columns} are not used, since only inertial particles have a velocity of their own")
            });
            warnings.into_iter().chain(unused).for_each(|warning| all.warn(&format!("{}: {warning}", path.display())));
            Ok((count, used.is_some()))
        })?;
        Ok(Self { count, has_velocities, positions })
    }
}

/// Hands the essential part of the records of some `ids` to `absorb` in batches, equally often on every rank.
/// Collective.
pub fn seed(
    team: &Team,
    model: &Model,
    population: &Population,
    seeds: &mut Seeds,
    ids: Range<usize>,
    absorb: &mut dyn FnMut(&[f64]),
) -> Result<()> {
    let (all, Model { seed, index, .. }, width) = (&team.grid.all, *model, model.layout.essential);
    let push = |batch: &mut Vec<f64>, id: usize, first_values: &[f64]| {
        batch.push(id as f64);
        batch.extend(first_values);
        batch.resize(batch.len() + width - 1 - first_values.len(), 0.0);
    };
    let mut batch = Vec::new();
    let count = seeds.count;
    if !matches!(population.seeding, Seeding::File { .. }) {
        let shares = Partition::new(ids.len(), all.size());
        let mut mine = shares.range(all.rank()).map(|place| ids.start + place);
        for _ in 0..shares.longest().div_ceil(BATCH) {
            mine.by_ref()
                .take(BATCH)
                .for_each(|id| push(&mut batch, id, &position(&population.seeding, seed, index, id)));
            absorb(&std::mem::take(&mut batch));
        }
        return Ok(());
    }

    // Rank 0 has the positions. The others take their part of each batch, however the reading goes.
    let mut file = seeds.positions.take();
    let mut outcome = file.iter_mut().try_for_each(Seek::rewind);
    for first in (0..count as usize).step_by(BATCH) {
        if let Some(file) = file.as_mut().filter(|_| outcome.is_ok()) {
            let reals = if seeds.has_velocities { 6 } else { 3 };
            let mut positions = vec![0.0; reals * BATCH.min(count as usize - first)];
            outcome = file.read_exact(bytemuck::cast_slice_mut(&mut positions));
            (first..).zip(positions.chunks(reals)).for_each(|(id, position)| push(&mut batch, id, position));
        }
        absorb(&std::mem::take(&mut batch));
    }
    outcome
        .map_err(|cause| Error::failure(format!("cannot read back the positions of \"{}\": {cause}", population.name)))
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
    let first = unit(random.normal_vector());
    let second = unit(cross(first, random.normal_vector()));
    [first, second, cross(first, second)]
}
