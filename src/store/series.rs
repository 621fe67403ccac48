//! The rows of one population, and the segment files that hold them.

use std::ops::Range;
use std::path::Path;

use hdf5::{Hyperslab, SliceOrIndex};

use super::folder::{create_parent, sync_parent};
use super::{dimensions, hdf, xdmf};
use crate::case::{Case, Population};
use crate::error::{Explain, Result, refuse};
use crate::particles::{Contacts, Dataset, datasets};

/// Segments double up to this size, so that a short run leaves little room unused.
const SMALL_SEGMENT_BYTES: usize = 4 << 30;

pub struct Series {
    pub index: usize,
    name: String,
    pub count: usize,
    pub datasets: Vec<Dataset>,
    /// The names of the numbers that each row has for the whole population, and all rows' values.
    pub totals: Vec<(&'static str, Vec<f64>)>,
    /// The time of the first release and the rate, if there is one.
    source: Option<[f64; 2]>,
    pub times: Vec<f64>,
    pub steps: Vec<u64>,
    /// The rows that each segment so far has room for.
    pub rooms: Vec<Range<usize>>,
}

/// A series' times, steps and rooms, and its totals' bits, since JSON has no NaN.
pub type Recalled = (Vec<f64>, Vec<u64>, Vec<Range<usize>>, Vec<Vec<u64>>);

impl Series {
    pub fn new(case: &Case, index: usize, count: u64) -> Self {
        let (population @ Population { release_time, release_rate, collisions, .. }, (times, steps, rooms, _)) =
            (&case.particles[index], Recalled::default());
        Self {
            name: population.name.clone(),
            count: count as usize,
            datasets: datasets(case, population),
            totals: Contacts::NAMES.into_iter().filter(|_| *collisions).map(|name| (name, Vec::new())).collect(),
            source: release_rate.map(|rate| [*release_time, rate]),
            index,
            times,
            steps,
            rooms,
        }
    }

    /// The numbers in a particle's entry of each dataset.
    pub fn widths(&self) -> impl Iterator<Item = usize> {
        self.datasets.iter().map(Dataset::reals)
    }

    pub fn restore(&mut self, (times, steps, rooms, totals): Recalled) {
        (self.times, self.steps, self.rooms) = (times, steps, rooms);
        self.totals.iter_mut().zip(totals).for_each(|((_, values), bits)| *values = bytemuck::cast_vec(bits));
    }

    /// Adds segments until there is room for this many rows. A reader of `particles.h5` holds them all open,
    /// so they must stay few: large ones grow by a quarter, and after the fortieth they double again.
    pub fn make_room(&mut self, rows: usize) {
        let small = (SMALL_SEGMENT_BYTES / (8 * self.widths().sum::<usize>() * self.count).max(1)).max(1);
        while let Some(start) = Some(self.rooms.last().map_or(0, |room| room.end)).filter(|&start| start < rows) {
            let length = if self.rooms.len() < 40 { start.max(16).min(small).max(start.div_ceil(4)) } else { start };
            self.rooms.push(start..start + length);
        }
    }

    pub fn file_name(&self, segment: usize) -> String {
        format!("particles/population-{}-{segment:05}.h5", self.index)
    }

    fn shape(&self, rows: usize, entry: &[usize]) -> Vec<usize> {
        [&[rows, self.count], entry].concat()
    }

    /// Finds the first `rows` in a run's folder. Each segment tells its own room.
    pub fn recall(&self, out: &Path, rows: usize) -> Result<Recalled> {
        let ((mut times, mut steps, mut rooms, _), mut totals) =
            (Recalled::default(), vec![Vec::new(); self.totals.len()]);
        while times.len() < rows {
            let (path, start) = (out.join(self.file_name(rooms.len())), times.len());
            let file = hdf::open(&path)?;
            times.extend(file.dataset("time").and_then(|dataset| dataset.read_raw::<f64>()).or_unreadable(&path)?);
            steps.extend(file.dataset("step").and_then(|dataset| dataset.read_raw::<u64>()).or_unreadable(&path)?);
            rooms.push(start..times.len());
            for ((name, _), bits) in self.totals.iter().zip(&mut totals) {
                let values = file.dataset(name).and_then(|dataset| dataset.read_raw::<f64>()).or_unreadable(&path)?;
                bits.extend(values.into_iter().take(rows - start).map(f64::to_bits));
            }
            let fits = |Dataset { name, shape: entry, .. }: &Dataset| {
                file.dataset(name).is_ok_and(|dataset| dataset.shape() == self.shape(times.len() - start, entry))
            };
            if times.len() == start || !self.datasets.iter().all(fits) || !steps[..rows.min(steps.len())].is_sorted() {
                refuse!("{} does not belong to this run", path.display());
            }
        }
        times.truncate(rows);
        steps.truncate(rows);
        Ok((times, steps, rooms, totals))
    }

    /// Lays out the last segment, or finds its layout if it has rows already. Returns the offsets of the
    /// time, the step, the datasets and the totals.
    pub fn last_segment_offsets(&self, path: &Path) -> Result<Vec<u64>> {
        let room = self.rooms.last().expect("room was made");
        let names = ["time", "step"].into_iter().chain(self.datasets.iter().map(|dataset| dataset.name.as_str()));
        let names = names.chain(self.totals.iter().map(|(name, _)| *name));
        if room.start < self.times.len() {
            let file = hdf::open(path)?;
            return names.map(|name| Ok(file.dataset(name).or_unreadable(path)?.offset().unwrap_or(0))).collect();
        }
        create_parent(path)?;
        let offsets = hdf::create(path, |file| {
            let clock =
                [hdf::reserve::<f64>(file, "time", &[room.len()]), hdf::reserve::<u64>(file, "step", &[room.len()])];
            let reserve =
                |dataset: &Dataset| hdf::reserve::<f64>(file, &dataset.name, &self.shape(room.len(), dataset.shape));
            let totals = self.totals.iter().map(|(name, _)| hdf::reserve::<f64>(file, name, &[room.len()]));
            let offsets = clock
                .into_iter()
                .chain(self.datasets.iter().map(reserve))
                .chain(totals)
                .collect::<hdf5::Result<_>>()?;
            self.name_dimensions(file).map(|()| offsets)
        });
        sync_parent(path);
        offsets
    }

    /// Joins the rows so far as virtual datasets.
    pub fn describe(&self, file: &hdf5::File) -> hdf5::Result<()> {
        let (group, rows) = (file.create_group(&self.name)?, self.times.len());
        hdf::write_array(&group, "time", &[rows], &self.times)?;
        hdf::write_array(&group, "step", &[rows], &self.steps)?;
        for (name, values) in &self.totals {
            match *name {
                "collisions" => {
                    hdf::write_array(&group, name, &[rows], &Vec::from_iter(values.iter().map(|&count| count as u64)))?
                }
                _ => hdf::write_array(&group, name, &[rows], values)?,
            }
        }
        for (name, value) in ["release_time", "release_rate"].into_iter().zip(self.source.into_iter().flatten()) {
            hdf::set_attribute(&group, name, value)?;
        }
        for Dataset { name, shape: entry, .. } in &self.datasets {
            let shape = self.shape(rows, entry);
            let slab = |rows: Range<usize>| {
                let axes = [rows].into_iter().chain(shape[1..].iter().map(|&length| 0..length));
                Hyperslab::from(axes.map(SliceOrIndex::from).collect::<Vec<_>>())
            };
            // A segment that has gone missing must not read as zeros.
            let mut builder = group.new_dataset::<f64>().fill_value(f64::NAN);
            for (segment, room) in self.rooms.iter().enumerate().filter(|_| self.count > 0) {
                let (filled, source) = (room.start..room.end.min(rows), self.shape(room.len(), entry));
                builder = builder.virtual_map(
                    self.file_name(segment),
                    name,
                    source,
                    slab(0..filled.len()),
                    &shape[..],
                    slab(filled),
                );
            }
            builder.shape(&shape[..]).create(name.as_str())?;
        }
        self.name_dimensions(&group)
    }

    fn name_dimensions(&self, group: &hdf5::Group) -> hdf5::Result<()> {
        let mut names = self
            .datasets
            .iter()
            .map(|dataset| dataset.name.as_str())
            .chain(self.totals.iter().map(|total| total.0))
            .chain(["step"]);
        names.try_for_each(|name| dimensions::name(group, name, &["time", "particle", "component", "direction"]))
    }

    pub fn xdmf(&self, in_box: bool) -> String {
        let shown: Vec<_> = self.datasets.iter().filter(|dataset| dataset.shape.len() < 2).collect();
        let frames = self.rooms.iter().enumerate().flat_map(|(segment, room)| {
            let times = self.times[room.start..].iter().take(room.len()).enumerate();
            times.map(move |(row, &time)| xdmf::Frame {
                time,
                file: self.file_name(segment),
                row,
                capacity: room.len(),
            })
        });
        xdmf::population(&self.name, self.count as u64, &shown, frames, in_box)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_population_needs_more_than_64_files() {
        let text = "grid.n = 8\nflow.viscosity = 1\ninitial.kind = 'abc'\ntime.end = 1\nparticles = { count = 1, sample = 'gradient' }";
        let case = Case::parse(text, &[""; 0]).unwrap();
        for count in (0..=44).map(|power| 1 << power) {
            let mut series = Series::new(&case, 0, count);
            series.make_room(10_000);
            assert!(series.rooms.len() <= 38 && series.rooms.last().unwrap().end < 20_000, "{count}");
            series.make_room(1 << 36);
            assert!(
                series.rooms.len() <= 64 && series.rooms.windows(2).all(|two| two[0].end == two[1].start),
                "{count}"
            );
        }
    }
}
