//! A rank's particles of one population, and keeping them on the right rank and in cell order.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::history::Past;
use super::motion::set_acceleration_from_slip;
use super::record::{ID, Layout, POSITION};
use crate::case::Kind;
use crate::parallel::{Partition, Team};
use crate::spectral::{Isa, vectorized};
use crate::spline::{Cells, Pencils};

/// The particles in one task of a worker.
pub const CHUNK: usize = 1024;
/// Sorting keeps this many rows together through all planes, so that their stencils stay in cache.
const TILE_ROWS: usize = 16;
const MOST_BUCKETS: usize = 1 << 20;

/// The plane and the row of a particle's cell.
#[inline(always)]
pub fn plane_and_row(record: &[f64], cells: Cells) -> (usize, usize) {
    (cells.find(record[POSITION + 2]).0, cells.find(record[POSITION + 1]).0)
}

/// What a checkpoint says of a population's records.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Stored {
    pub width: usize,
    pub past: Past,
}

pub struct Swarm {
    /// The population's place in the case.
    pub index: usize,
    pub kind: Kind,
    /// On all ranks together.
    pub count: u64,
    pub layout: Layout,
    pub past: Past,
    pub records: Vec<f64>,
}

impl Swarm {
    pub fn stored(&self) -> Stored {
        Stored { width: self.layout.stored, past: self.past }
    }

    pub fn len(&self) -> usize {
        self.records.len() / self.layout.width
    }

    pub fn iter(&self) -> impl Iterator<Item = &[f64]> {
        self.records.chunks_exact(self.layout.width)
    }

    pub(super) fn chunks_mut(&mut self) -> impl Iterator<Item = &mut [f64]> + Send {
        self.records.chunks_mut(CHUNK * self.layout.width)
    }

    /// Sends records that are `stored` reals long to their owners, by position in `pencils` or else by id.
    /// Of records that another integrator stored, only the essential part is kept. Collective.
    pub(super) fn absorb(&mut self, team: &Team, pencils: Option<&Pencils>, batch: &[f64], stored: usize) {
        let (layout, by_id) = (self.layout, Partition::new(self.count as usize, team.grid.all.size()));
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
            self.records.extend(if stored == layout.stored { record } else { &record[..layout.essential()] });
            self.records.resize(start + layout.width, 0.0);
            if stored != layout.stored {
                set_acceleration_from_slip(self.kind, &layout, &mut self.records[start..]);
            }
        }
    }

    /// Sends every particle that has left the pencil to whichever rank now holds it, however far
    /// away, and returns how many left. Collective.
    pub(super) fn migrate(&mut self, team: &Team, isa: Isa, pencils: &Pencils) -> u64 {
        if team.grid.all.size() == 1 {
            return 0;
        }
        let width = self.layout.width;
        let found = team.workers.fold(
            self.records.chunks(CHUNK * width).enumerate(),
            Vec::new(),
            |leavers, (chunk, records)| {
                vectorized!(isa, _simd => for (offset, record) in records.chunks_exact(width).enumerate() {
                    let (z, y) = plane_and_row(record, pencils.cells);
                    if !(pencils.planes.contains(&z) && pencils.rows.contains(&y)) {
                        leavers.push((chunk * CHUNK + offset, pencils.owner(z, y)));
                    }
                })
            },
        );
        let mut leavers = found.concat();
        leavers.sort_unstable();
        let mut parcels: BTreeMap<usize, Vec<f64>> = BTreeMap::new();
        for &(index, owner) in &leavers {
            parcels.entry(owner).or_default().extend(&self.records[index * width..][..width]);
        }
        let arrived = team.grid.all.deliver(parcels);
        self.replace(
            leavers.iter().map(|&(index, _)| index),
            arrived.values().flat_map(|parcel| parcel.chunks_exact(width)),
        );
        leavers.len() as u64
    }

    /// A copy of the particles at these indices.
    pub(super) fn subset(&self, indices: &[usize]) -> Self {
        let records = indices
            .iter()
            .flat_map(|index| &self.records[index * self.layout.width..][..self.layout.width])
            .copied()
            .collect();
        Self { records, ..*self }
    }

    /// Removes the particles at these rising indices and adds others. The new ones take the places of
    /// the old, since both are at the pencil's faces.
    pub(super) fn replace<'a>(
        &mut self,
        indices: impl DoubleEndedIterator<Item = usize>,
        records: impl Iterator<Item = &'a [f64]>,
    ) {
        let width = self.layout.width;
        let mut holes = indices.map(|index| index * width);
        for record in records {
            match holes.next() {
                Some(hole) => self.records[hole..][..width].copy_from_slice(record),
                None => self.records.extend(record),
            }
        }
        for hole in holes.rev() {
            let last = self.records.len() - width;
            self.records.copy_within(last.., hole);
            self.records.truncate(last);
        }
    }

    /// Orders the particles by row, with a counting sort. Order changes speed, never results.
    pub(super) fn sort(&mut self, team: &Team, isa: Isa, pencils: &Pencils, within_pencil: bool) {
        let (n, width) = (pencils.n, self.layout.width);
        let (planes, rows) = if within_pencil { (pencils.planes.clone(), pencils.rows.clone()) } else { (0..n, 0..n) };
        let cells = rows.len().next_multiple_of(TILE_ROWS) * planes.len();
        let coarsening = cells.div_ceil(MOST_BUCKETS).next_power_of_two().ilog2();
        let mut keys = vec![0u32; self.len()];
        team.workers.for_each(keys.chunks_mut(CHUNK).zip(self.records.chunks(CHUNK * width)), |(keys, records)| {
            vectorized!(isa, _simd => for (key, record) in keys.iter_mut().zip(records.chunks_exact(width)) {
                let (z, y) = plane_and_row(record, pencils.cells);
                let (z, y) = (z - planes.start, y - rows.start);
                *key = (((y / TILE_ROWS * planes.len() + z) * TILE_ROWS + y % TILE_ROWS) >> coarsening) as u32;
            })
        });
        let mut next = vec![0; (cells >> coarsening) + 1];
        keys.iter().for_each(|&key| next[key as usize] += 1);
        next.iter_mut().fold(0, |start, count| start + std::mem::replace(count, start));
        let mut order = vec![0; keys.len()];
        for (index, key) in keys.into_iter().enumerate() {
            order[next[key as usize]] = index;
            next[key as usize] += 1;
        }
        let mut sorted = vec![0.0; self.records.len()];
        team.workers.for_each(sorted.chunks_mut(CHUNK * width).zip(order.chunks(CHUNK)), |(sorted, order)| {
            for (record, index) in sorted.chunks_exact_mut(width).zip(order) {
                record.copy_from_slice(&self.records[index * width..][..width]);
            }
        });
        self.records = sorted;
    }
}
