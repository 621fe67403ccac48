//! Reading one population's trajectories. Their bytes are read straight from the segment files, since
//! HDF5 serves one thread at a time and opens every segment for every read.

use std::collections::{BTreeMap, VecDeque};
use std::fs::File;
use std::ops::{Range, RangeInclusive};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use hdf5::{Hyperslab, SliceOrIndex};
use ndarray::IxDyn;

use crate::case::released_by;
use crate::error::{Error, Explain, Result, refuse};
use crate::input::virtual_sources;
use crate::parallel::files;
use crate::store::hdf;

/// Consecutive rows that lie one after the other in a file.
struct Segment {
    first_row: usize,
    path: PathBuf,
    offset: u64,
}

struct Source {
    /// The numbers in a particle's entry.
    width: usize,
    /// Empty where only HDF5 can read the data, as after a user has compressed it.
    segments: Vec<Segment>,
}

pub struct Paths {
    pub name: String,
    /// The particles that are used: all, or the first so many.
    pub count: usize,
    pub stored_count: usize,
    /// Of the rows within the window, which are numbered from zero.
    pub times: Vec<f64>,
    /// The time of the first release and the rate, if there is one.
    pub release: Option<(f64, f64)>,
    first_row: usize,
    sources: BTreeMap<String, Source>,
    group: hdf5::Group,
    file: PathBuf,
}

/// Where a dataset's bytes start, if they are plain `f64` in one piece.
fn plain_offset(dataset: &hdf5::Dataset) -> Option<u64> {
    let is_native = dataset.dtype().is_ok_and(|kind| kind.is::<f64>());
    dataset.offset().filter(|_| is_native && dataset.dcpl().is_ok_and(|layout| layout.external().is_empty()))
}

fn find_segments(dataset: &hdf5::Dataset, path: &Path) -> Result<Vec<Segment>> {
    let mappings = virtual_sources(dataset).or_unreadable(path)?;
    if mappings.is_empty() {
        return Ok(plain_offset(dataset)
            .map(|offset| Segment { first_row: 0, path: path.into(), offset })
            .into_iter()
            .collect());
    }
    let (mut segments, mut first_row) = (Vec::new(), 0);
    for [file, name] in mappings {
        let source_path = path.with_file_name(&file);
        if !source_path.exists() {
            refuse!("{} is missing. Copy the particles/ folder along with particles.h5", source_path.display());
        }
        let source = hdf::open(&source_path)?.dataset(&name).or_unreadable(&source_path)?;
        if source.shape().get(1..) != dataset.shape().get(1..) {
            refuse!("{} does not belong to {}", source_path.display(), path.display());
        }
        // Only our own segments are known to follow each other whole.
        let is_ours = file.starts_with("particles/population-");
        let Some(offset) = plain_offset(&source).filter(|_| is_ours) else { return Ok(Vec::new()) };
        segments.push(Segment { first_row, path: source_path, offset });
        first_row += source.shape()[0];
    }
    Ok(segments)
}

impl Paths {
    /// Every population of a run, within a window of time.
    pub fn open_all(dir: &Path, window: &RangeInclusive<f64>) -> Result<Vec<Self>> {
        let path = dir.join("particles.h5");
        if !path.exists() {
            refuse!("{} has no particles.h5: it is not the folder of a run with particle output", dir.display());
        }
        let groups = hdf::open(&path)?.groups().or_unreadable(&path)?;
        groups.into_iter().map(|group| Self::open(group, &path, window)).collect()
    }

    fn open(group: hdf5::Group, path: &Path, window: &RangeInclusive<f64>) -> Result<Self> {
        let name = group.name()[1..].to_string();
        let times: Vec<f64> = group.dataset("time").and_then(|times| times.read_raw()).or_unreadable(path)?;
        if !times.is_sorted_by(|a, b| a < b) {
            refuse!("/{name}/time in {} does not increase from row to row", path.display());
        }
        let count = group.dataset("position").or_unreadable(path)?.shape().get(1).copied().unwrap_or(0);
        let mut sources = BTreeMap::new();
        let known = [
            ("position", &[3][..]),
            ("velocity", &[3]),
            ("acceleration", &[3]),
            ("gradient", &[3, 3]),
            ("stretching", &[3]),
            ("tumbling", &[3]),
        ];
        let has_a_number_each =
            |name: &String| group.dataset(name).is_ok_and(|data| data.shape() == [times.len(), count]);
        let numbers: Vec<String> =
            group.member_names().or_unreadable(path)?.into_iter().filter(has_a_number_each).collect();
        for (dataset, entry) in known.into_iter().chain(numbers.iter().map(|name| (name.as_str(), &[][..]))) {
            if dataset != "velocity" && !group.link_exists(dataset) {
                continue;
            }
            let (data, expected) =
                (group.dataset(dataset).or_unreadable(path)?, [&[times.len(), count], entry].concat());
            if data.shape() != expected {
                refuse!("/{name}/{dataset} in {} should have the shape {expected:?}", path.display());
            }
            sources.insert(
                dataset.into(),
                Source { width: entry.iter().product(), segments: find_segments(&data, path)? },
            );
        }
        let release = hdf::attribute(&group, "release_time").ok().zip(hdf::attribute(&group, "release_rate").ok());
        let first_row = times.partition_point(|time| time < window.start());
        let times = times.into_iter().filter(|time| window.contains(time)).collect();
        Ok(Self { name, count, stored_count: count, times, release, first_row, sources, group, file: path.into() })
    }

    /// The particles that have been released by a row. The others are NaN there.
    pub fn released(&self, row: usize) -> usize {
        let count = self.stored_count as u64;
        self.release.map_or(count, |(start, rate)| released_by(count, rate, self.times[row] - start)) as usize
    }

    /// The datasets with one number for each particle.
    pub fn numbers(&self) -> impl Iterator<Item = &str> {
        self.sources.iter().filter(|(_, source)| source.width == 1).map(|(name, _)| name.as_str())
    }

    /// A dataset with one number for each row, within the window.
    pub fn totals(&self, name: &str) -> Option<Vec<f64>> {
        Some(self.group.dataset(name).ok()?.read_raw().ok()?.get(self.first_row..)?.get(..self.times.len())?.into())
    }

    pub fn span(&self) -> Option<[f64; 2]> {
        Some([*self.times.first()?, *self.times.last()?])
    }

    pub fn has(&self, dataset: &str) -> bool {
        self.sources.contains_key(dataset)
    }

    pub fn bytes_per_particle(&self) -> usize {
        8 * self.times.len() * self.sources.values().map(|source| source.width).sum::<usize>()
    }

    pub fn reader<'a>(&'a self, dataset: &'a str) -> Reader<'a> {
        Reader { paths: self, dataset, source: &self.sources[dataset], open: VecDeque::new() }
    }

    /// A few vectors, as `[row][particle]`.
    pub fn vectors(
        &self,
        dataset: &str,
        rows: impl Iterator<Item = usize> + Clone,
        ids: Range<usize>,
    ) -> Result<Vec<[f64; 3]>> {
        let (mut reader, mut values) = (self.reader(dataset), vec![[0.0; 3]; rows.clone().count() * ids.len()]);
        rows.clone().for_each(|row| reader.announce(row, &ids));
        for (row, values) in rows.zip(values.chunks_mut(ids.len().max(1))) {
            reader.read(row, &ids, values.as_flattened_mut())?;
        }
        Ok(values)
    }

    /// Rows from the first to the last, dense at the start and then apart by a `1/thinning` of their number.
    pub fn spreading_rows(&self, thinning: usize) -> Vec<usize> {
        let last = self.times.len() - 1;
        std::iter::successors(Some(0), |&row| (row < last).then(|| last.min(row + 1 + row / thinning))).collect()
    }
}

/// One thread's access to one dataset.
pub struct Reader<'a> {
    paths: &'a Paths,
    dataset: &'a str,
    source: &'a Source,
    /// The segments that were used last.
    open: VecDeque<(usize, File)>,
}

impl Reader<'_> {
    pub fn width(&self) -> usize {
        self.source.width
    }

    fn locate(&mut self, row: usize, first_id: usize) -> Result<(&File, u64, &Path)> {
        let row = self.paths.first_row + row;
        let number = self.source.segments.partition_point(|segment| segment.first_row <= row) - 1;
        let segment = &self.source.segments[number];
        if self.open.iter().all(|(open, _)| *open != number) {
            let file = File::open(&segment.path).or_unreadable(&segment.path)?;
            files::read_only_what_is_asked(&file);
            self.open.truncate(2);
            self.open.push_front((number, file));
        }
        let (_, file) = self.open.iter().find(|(open, _)| *open == number).expect("just opened");
        let entries = (row - segment.first_row) * self.paths.stored_count + first_id;
        Ok((file, segment.offset + (8 * entries * self.source.width) as u64, &segment.path))
    }

    /// Has the disk start on what will be read soon. A failure shows when it is read.
    pub fn announce(&mut self, row: usize, ids: &Range<usize>) {
        let bytes = (8 * ids.len() * self.source.width) as u64;
        if !self.source.segments.is_empty()
            && let Ok((file, offset, _)) = self.locate(row, ids.start)
        {
            files::read_ahead(file, offset, bytes);
        }
    }

    /// Fills `values` with the entries of some particles in one row.
    pub fn read(&mut self, row: usize, ids: &Range<usize>, values: &mut [f64]) -> Result<()> {
        let paths = self.paths;
        if self.source.segments.is_empty() {
            let data = paths.group.dataset(self.dataset).or_unreadable(&paths.file)?;
            let axes =
                [paths.first_row + row..paths.first_row + row + 1, ids.clone(), 0..3, 0..3].map(SliceOrIndex::from);
            let block = data.read_slice::<f64, _, IxDyn>(Hyperslab::from(axes[..data.ndim()].to_vec()));
            values.iter_mut().zip(block.or_unreadable(&paths.file)?).for_each(|(value, read)| *value = read);
        } else {
            let (file, offset, path) = self.locate(row, ids.start)?;
            file.read_exact_at(bytemuck::cast_slice_mut(values), offset).or_unreadable(path)?;
        }
        // The exponent of every NaN and infinity overflows into the sign.
        let released = self.source.width * paths.released(row).saturating_sub(ids.start);
        let carried = values[..released.min(values.len())]
            .iter()
            .fold(0, |bits, value| bits | (value.abs().to_bits() + (1 << 52)));
        if carried >> 63 == 0 {
            return Ok(());
        }
        let (name, dataset, file) = (&paths.name, self.dataset, paths.file.display());
        Err(Error::input(format!("/{name}/{dataset} in {file} is not finite at t = {}", paths.times[row])))
    }
}

pub fn difference<const N: usize>(a: [f64; N], b: [f64; N]) -> [f64; N] {
    std::array::from_fn(|axis| a[axis] - b[axis])
}

pub fn square<const N: usize>(vector: [f64; N]) -> f64 {
    vector.iter().map(|component| component * component).sum()
}
