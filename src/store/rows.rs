//! A small HDF5 file whose datasets gain a row together. It is held in memory, and written whole.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::{dimensions, hdf, publish};
use crate::error::{Explain, Result};
use crate::flow::Measured;

pub type AxesOf = fn(&str) -> &'static [&'static str];

pub struct Rows {
    path: PathBuf,
    /// The datasets that have no rows.
    axes: Vec<Measured>,
    /// The names of the axes of a dataset's row.
    axes_of: AxesOf,
    count: usize,
    /// The shape of a row of each dataset, and all its values. Rows from before a dataset began are NaN.
    datasets: BTreeMap<String, (Vec<usize>, Vec<f64>)>,
}

impl Rows {
    pub fn count_in(path: &Path) -> usize {
        hdf::open(path).ok().and_then(|file| file.dataset("time").ok()).map_or(0, |times| times.size())
    }

    /// Keeps the file's first `count` rows.
    pub fn open(path: PathBuf, axes: Vec<Measured>, axes_of: AxesOf, count: usize) -> Result<Self> {
        let mut datasets = BTreeMap::new();
        if count > 0 {
            for dataset in hdf::open(&path)?.datasets().or_unreadable(&path)? {
                let name = dataset.name()[1..].to_string();
                let (shape, mut values) = (dataset.shape(), dataset.read_raw::<f64>().or_unreadable(&path)?);
                let entry = shape.get(1..).unwrap_or_default().to_vec();
                values.resize(count * entry.iter().product::<usize>(), f64::NAN);
                if axes.iter().all(|axis| axis.name != name) && !values.iter().all(|value| value.is_nan()) {
                    datasets.insert(name, (entry, values));
                }
            }
        }
        Ok(Self { path, axes, axes_of, count, datasets })
    }

    pub fn append(&mut self, time: f64, row: Vec<Measured>) {
        for Measured { name, shape, values } in row.into_iter().chain([Measured::number("time", time)]) {
            let (_, all) = self.datasets.entry(name).or_insert((shape, Vec::new()));
            all.resize(self.count * values.len(), f64::NAN);
            all.extend(values);
        }
        self.count += 1;
        for (shape, all) in self.datasets.values_mut() {
            all.resize(self.count * shape.iter().product::<usize>(), f64::NAN);
        }
    }

    pub fn publish(&self) -> Result<()> {
        if self.count == 0 {
            // What a leg wrote that has been taken back.
            let _ = std::fs::remove_file(&self.path);
            return Ok(());
        }
        let fill = |file: &hdf5::File| {
            self.axes.iter().try_for_each(|axis| hdf::write_array(file, &axis.name, &axis.shape, &axis.values))?;
            self.datasets.iter().try_for_each(|(name, (shape, values))| {
                hdf::write_array(file, name, &[&[self.count], &shape[..]].concat(), values)
            })?;
            self.axes.iter().try_for_each(|axis| dimensions::name(file, &axis.name, &[&axis.name]))?;
            self.datasets
                .keys()
                .try_for_each(|name| dimensions::name(file, name, &[&["time"], (self.axes_of)(name)].concat()))
        };
        publish(&self.path, |draft| hdf::create(draft, fill))
    }
}

/// Such a file, for reading.
pub struct StoredRows {
    path: PathBuf,
    file: hdf5::File,
    pub times: Vec<f64>,
}

impl StoredRows {
    pub fn open(path: &Path) -> Result<Self> {
        let file = hdf::open(path)?;
        let times = file.dataset("time").and_then(|times| times.read_raw()).or_unreadable(path)?;
        Ok(Self { path: path.into(), file, times })
    }

    /// A dataset, whole and flat. It is empty if the file lacks it.
    pub fn values(&self, name: &str) -> Result<Vec<f64>> {
        self.file.dataset(name).map_or(Ok(Vec::new()), |dataset| dataset.read_raw().or_unreadable(&self.path))
    }

    /// The mean of a dataset's rows from `start` on, or else the last, and the span of their times.
    pub fn mean_since(&self, name: &str, start: f64) -> Result<(Vec<f64>, [f64; 2])> {
        let values = self.values(name)?;
        let rows = values.chunks_exact((values.len() / self.times.len().max(1)).max(1)).zip(&self.times);
        let known: Vec<_> = rows.filter(|(row, _)| !row[0].is_nan()).collect();
        let late = &known[known.partition_point(|(_, time)| **time < start).min(known.len().saturating_sub(1))..];
        let (Some((first, from)), Some((_, to))) = (late.first(), late.last()) else {
            return Ok((Vec::new(), [start; 2]));
        };
        let mean = |place: usize| late.iter().map(|(row, _)| row[place]).sum::<f64>() / late.len() as f64;
        Ok(((0..first.len()).map(mean).collect(), [**from, **to]))
    }
}
