//! Trajectories. Rows go into segment files that are laid out once and then only filled, so a
//! crash cannot damage them; `particles.h5` joins the finished rows as virtual datasets.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::gather::Writers;
use super::hdf::{self, Raw};
use super::names::own_files;
use super::series::Series;
use super::{publish, xdmf};
use crate::case::Case;
use crate::error::{Explain, Result};
use crate::flow::Clock;
use crate::parallel::{Comm, Team};
use crate::particles::Readings;
use crate::timing::Written;

/// HDF5 reads and keeps this many numbers beyond what a reader asks for.
const SIEVE: usize = 8192;

/// A series, and its last segment once this leg has written to it.
struct Track {
    series: Series,
    writers: Writers,
    /// On the writers.
    file: Option<Raw>,
    /// Of the time, the step, the datasets and the totals.
    offsets: Vec<u64>,
}

impl Track {
    /// The rows that the last segment has, and has room for.
    fn filling(&self) -> (usize, usize) {
        self.series.rooms.last().map_or((0, 0), |room| (self.series.times.len() - room.start, room.len()))
    }

    /// A reader that keeps the file open would later be served what HDF5 saw beyond the last row. That
    /// must be NaN, not plausible zeros.
    fn poison_the_room_ahead(&self, file: &Raw) -> Result<()> {
        let (rows, room) = self.filling();
        self.series.widths().zip(&self.offsets[2..]).try_for_each(|(width, offset)| {
            let row = width * self.series.count;
            file.write(offset + (8 * rows * row) as u64, &vec![f64::NAN; SIEVE.min((room - rows) * row)])
        })
    }
}

/// Every method that takes a communicator or a team is collective.
pub struct Trajectories {
    out: PathBuf,
    tracks: BTreeMap<usize, Track>,
    pub written: Written,
}

impl Trajectories {
    pub fn new(out: &Path) -> Self {
        Self { out: out.into(), tracks: BTreeMap::new(), written: Written::default() }
    }

    /// Takes a population on, with the `rows` that it has already.
    pub fn add(&mut self, team: &Team, case: &Case, index: usize, count: u64, rows: usize) -> Result<()> {
        let mut series = Series::new(case, index, count);
        series.restore(team.grid.all.on_root(|| series.recall(&self.out, rows))?);
        let writers = Writers::new(team.grid.shape, case.output.writers, 3 * series.count);
        self.tracks.insert(index, Track { series, writers, file: None, offsets: Vec::new() });
        Ok(())
    }

    fn series(&self) -> impl Iterator<Item = &Series> {
        self.tracks.values().map(|track| &track.series)
    }

    pub fn rows(&self) -> BTreeMap<usize, usize> {
        self.series().map(|series| (series.index, series.times.len())).collect()
    }

    pub fn last_step(&self, index: usize) -> Option<u64> {
        self.tracks[&index].series.steps.last().copied()
    }

    /// Removes the segments that hold no row of this run. For rank 0.
    pub fn discard_unused(&self) -> Result<()> {
        let names = self.series().flat_map(|series| (0..series.rooms.len()).map(|segment| series.file_name(segment)));
        let used: Vec<_> = names.map(|name| self.out.join(name)).collect();
        let indexes = ["particles.h5", "particles.xdmf", "particles-in-box.xdmf"].map(|name| self.out.join(name));
        let segments = own_files(&self.out, "particles").into_iter().map(|file| file.path);
        let mut unused = segments
            .filter(|path| !used.contains(path))
            .chain(indexes.into_iter().filter(|path| used.is_empty() && path.exists()));
        unused.try_for_each(|path| std::fs::remove_file(&path).or_unwritable(&path))
    }

    /// Starts a row, which [`Self::write`] then fills for every dataset.
    pub fn begin_row(&mut self, all: &Comm, index: usize, clock: &Clock, totals: [f64; 4]) -> Result<()> {
        let track = self.tracks.get_mut(&index).expect("the population was added");
        track.series.make_room(track.series.times.len() + 1);
        let (row, _) = track.filling();
        if row == 0 || track.offsets.is_empty() {
            let path = self.out.join(track.series.file_name(track.series.rooms.len() - 1));
            all.agree(track.file.take().iter().try_for_each(Raw::sync))?;
            track.offsets = all.on_root(|| track.series.last_segment_offsets(&path))?;
            track.file = all.agree(track.writers.number_of(all.rank()).map(|_| Raw::for_writing(&path)).transpose())?;
        }
        all.on_root(|| {
            let (file, [times, steps]) =
                (track.file.as_ref().expect("rank 0 is a writer"), [0, 1].map(|which| track.offsets[which]));
            let mut of_totals = track.offsets[2 + track.series.datasets.len()..].iter().zip(totals);
            of_totals.try_for_each(|(offset, total)| file.write(offset + 8 * row as u64, &[total]))?;
            file.write(times + 8 * row as u64, &[clock.time])
                .and_then(|()| file.write(steps + 8 * row as u64, &[clock.step]))
        })?;
        track.series.totals.iter_mut().zip(totals).for_each(|((_, values), total)| values.push(total));
        track.series.times.push(clock.time);
        track.series.steps.push(clock.step);
        Ok(())
    }

    pub fn write(&mut self, all: &Comm, index: usize, dataset: usize, readings: Readings) -> Result<()> {
        let track = &self.tracks[&index];
        let reals = track.series.datasets[dataset].reals();
        let (rows, length) = (track.filling().0, track.series.count * reals);
        let file = track.file.as_ref().map(|file| (file, track.offsets[2 + dataset]));
        track.writers.write_row(all, file, (rows - 1) * length..rows * length, &readings, reals, &mut self.written)
    }

    /// Makes every row so far durable.
    pub fn sync(&self, all: &Comm) -> Result<()> {
        let mut open = self.tracks.values().filter_map(|track| Some((track, track.file.as_ref()?)));
        all.agree(open.try_for_each(|(track, file)| {
            if all.is_root() {
                track.poison_the_room_ahead(file)?;
            }
            file.sync()
        }))
    }

    /// Makes every row so far visible. For rank 0.
    pub fn publish(&self) -> Result<()> {
        if self.series().all(|series| series.times.is_empty()) {
            return Ok(());
        }
        publish(&self.out.join("particles.h5"), |draft| {
            hdf::create(draft, |file| self.series().try_for_each(|series| series.describe(file)))
        })?;
        [("particles.xdmf", false), ("particles-in-box.xdmf", true)].into_iter().try_for_each(|(name, in_box)| {
            let text =
                xdmf::particles(self.series().filter(|series| series.count > 0).map(|series| series.xdmf(in_box)));
            publish(&self.out.join(name), |draft| std::fs::write(draft, text).or_unwritable(draft))
        })
    }
}
