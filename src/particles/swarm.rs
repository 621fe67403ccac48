//! A rank's particles of one population, and keeping them on the right rank.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::collisions::Contacts;
use super::history::Past;
use super::motion::Model;
use super::record::{ID, POSITION};
use crate::parallel::{Partition, Team, Workers};
use crate::spectral::{Isa, vectorized};
use crate::spline::{Cells, Pencils};

/// The particles in one task of a worker.
pub const CHUNK: usize = 1024;
/// The particles in one task that only looks where they are.
pub const SURVEY: usize = 8 * CHUNK;

/// The plane and the row of a particle's cell.
#[inline(always)]
pub fn plane_and_row(record: &[f64], cells: Cells) -> (usize, usize) {
    (cells.find(record[POSITION + 2]).0, cells.find(record[POSITION + 1]).0)
}

/// The particles of one task that have left the pencil: where they were, and their records by new owner.
#[derive(Default)]
struct Leavers {
    indices: Vec<usize>,
    parcels: BTreeMap<usize, Vec<f64>>,
}

/// What a checkpoint says of a population's records.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Stored {
    pub width: usize,
    pub past: Past,
    /// How many there are, if not yet the whole population.
    #[serde(default)]
    pub released: Option<u64>,
    #[serde(default)]
    pub contacts: Contacts,
}

pub struct Swarm {
    pub model: Model,
    /// These two are of all ranks together.
    pub count: u64,
    pub released: u64,
    pub past: Past,
    pub contacts: Contacts,
    pub records: Vec<f64>,
}

impl Swarm {
    pub fn stored(&self) -> Stored {
        Stored {
            width: self.model.layout.stored,
            past: self.past,
            released: Some(self.released),
            contacts: self.contacts,
        }
    }

    pub fn len(&self) -> usize {
        self.records.len() / self.model.layout.width
    }

    pub fn iter(&self) -> impl Iterator<Item = &[f64]> {
        self.records.chunks_exact(self.model.layout.width)
    }

    pub(super) fn chunks_mut(&mut self) -> impl Iterator<Item = &mut [f64]> + Send {
        self.records.chunks_mut(CHUNK * self.model.layout.width)
    }

    /// Sends records that are `stored` reals long to their owners, by position in `pencils` or else by id.
    /// Of records that another integrator stored, only the essential part is kept. Collective.
    pub(super) fn absorb(&mut self, team: &Team, pencils: Option<&Pencils>, batch: &[f64], stored: usize) {
        let (layout, by_id) = (self.model.layout, Partition::new(self.count as usize, team.grid.all.size()));
        let mut parcels: BTreeMap<usize, Vec<f64>> = BTreeMap::new();
        for record in batch.chunks_exact(stored) {
            let by_position = |pencils: &Pencils| {
                let (z, y) = plane_and_row(record, pencils.cells);
                pencils.owner(z, y)
            };
            parcels
                .entry(pencils.map_or_else(|| by_id.owner(record[ID] as usize), by_position))
                .or_default()
                .extend(record);
        }
        for record in team.grid.all.deliver(parcels).values().flat_map(|parcel| parcel.chunks_exact(stored)) {
            let start = self.records.len();
            self.records.extend(if stored == layout.stored { record } else { &record[..layout.essential] });
            self.records.resize(start + layout.width, 0.0);
            if stored != layout.stored {
                self.model.set_acceleration_from_slip(&mut self.records[start..]);
            }
        }
    }

    /// Sends every particle that has left the pencil to whichever rank now holds it, however far
    /// away, and returns how many left. Collective.
    pub(super) fn migrate(&mut self, team: &Team, isa: Isa, pencils: &Pencils) -> u64 {
        if team.grid.all.size() == 1 {
            return 0;
        }
        let width = self.model.layout.width;
        let mut found: Vec<Leavers> = self.records.chunks(SURVEY * width).map(|_| Leavers::default()).collect();
        team.workers.for_each(
            self.records.chunks(SURVEY * width).zip(&mut found).enumerate(),
            |(task, (records, leavers))| {
                vectorized!(isa, _simd => for (offset, record) in records.chunks_exact(width).enumerate() {
                    let (z, y) = plane_and_row(record, pencils.cells);
                    if !(pencils.planes.contains(&z) && pencils.rows.contains(&y)) {
                        leavers.indices.push(task * SURVEY + offset);
                        leavers.parcels.entry(pencils.owner(z, y)).or_default().extend(record);
                    }
                })
            },
        );
        let mut pieces: BTreeMap<usize, Vec<&[f64]>> = BTreeMap::new();
        found
            .iter()
            .flat_map(|leavers| &leavers.parcels)
            .for_each(|(&owner, piece)| pieces.entry(owner).or_default().push(piece));
        let parcels = pieces.into_iter().map(|(owner, pieces)| (owner, team.workers.concat(&pieces))).collect();
        let arrived = team.grid.all.deliver(parcels);
        let indices = team.workers.concat(&Vec::from_iter(found.iter().map(|leavers| &leavers.indices[..])));
        self.replace(&team.workers, &indices, arrived.values().map(Vec::as_slice));
        team.workers.for_each(found.into_iter(), drop);
        indices.len() as u64
    }

    /// A copy of the particles at these indices.
    pub(super) fn subset(&self, workers: &Workers, indices: &[usize]) -> Self {
        let (width, all) = (self.model.layout.width, &self.records);
        let mut records = vec![0.0; indices.len() * width];
        workers.for_each(records.chunks_mut(CHUNK * width).zip(indices.chunks(CHUNK)), |(records, indices)| {
            records
                .chunks_exact_mut(width)
                .zip(indices)
                .for_each(|(record, index)| record.copy_from_slice(&all[index * width..][..width]));
        });
        Self { records, ..*self }
    }

    /// Removes the particles at these rising indices and adds those of the `parcels`. The new ones take the
    /// places of the old, since both are at the pencil's faces.
    pub(super) fn replace<'a>(
        &mut self,
        workers: &Workers,
        mut holes: &[usize],
        parcels: impl Iterator<Item = &'a [f64]>,
    ) {
        let (width, mut fillings, mut surplus) = (self.model.layout.width, Vec::new(), Vec::new());
        let (mut rest, mut first) = (&mut self.records[..], 0);
        for records in parcels.flat_map(|parcel| parcel.chunks(CHUNK * width)) {
            let places = holes.split_off(..holes.len().min(records.len() / width)).expect("no more than there are");
            surplus.push(&records[places.len() * width..]);
            if let Some(last) = places.last() {
                fillings.push((
                    rest.split_off_mut(..(last + 1 - first) * width).expect("the indices rise"),
                    first,
                    places,
                    records,
                ));
                first = last + 1;
            }
        }
        workers.for_each(fillings.into_iter(), |(part, first, places, records)| {
            for (place, record) in places.iter().zip(records.chunks_exact(width)) {
                part[(place - first) * width..][..width].copy_from_slice(record);
            }
        });
        surplus.into_iter().for_each(|records| self.records.extend(records));
        for hole in holes.iter().rev() {
            let last = self.records.len() - width;
            self.records.copy_within(last.., hole * width);
            self.records.truncate(last);
        }
    }
}
