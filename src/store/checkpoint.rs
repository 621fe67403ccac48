//! Checkpoints: one HDF5 file with all that a run needs to go on, in a form that no layout shapes.
//!
//! `/modes` has the lines along k_z, ordered by k_y and then k_x. `/particles-I` has population I's
//! records in any order. `/header` is JSON. `/checksum` covers every byte of those.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::Marks;
use super::folder::{step_file, step_files};
use super::hdf::{self, Raw};
use crate::case::{Case, Precision};
use crate::error::{Error, Explain, Result, refuse};
use crate::flow::{Clock, FlowMemory};
use crate::parallel::{Comm, Partition, Team};
use crate::particles::{Integrator, Layout, Stored, Swarm};
use crate::spectral::{Bundle, Modes, Real, SpectralField};

/// The records, or checksummed words, that a rank handles at a time.
const BATCH: usize = 1 << 16;

#[derive(Clone, Serialize, Deserialize)]
pub struct Header {
    /// As in `case.toml`.
    pub case: String,
    pub clock: Clock,
    pub flow: FlowMemory,
    pub marks: Marks,
    /// The index and the count of each released population.
    pub populations: Vec<(usize, u64)>,
    /// Their records, in the same order. Version 1 has none, and stores the essential part.
    #[serde(default)]
    pub records: Vec<Stored>,
    /// The step of the last checkpoint at which the energy budget was sound, if that is an earlier one.
    #[serde(default)]
    pub last_sound: Option<u64>,
}

/// Each word is hashed with its place in the file, so any division among ranks gives the same XOR.
fn checksum<V: bytemuck::Pod>(offset: u64, values: &[V]) -> u64 {
    let words = bytemuck::cast_slice::<V, u8>(values).as_chunks::<8>().0;
    words.iter().zip((offset..).step_by(8)).fold(0, |sum, (word, place)| sum ^ xxh3_64_with_seed(word, place))
}

/// Where each line of modes starts in `/modes`.
struct LineIndex {
    modes: Modes,
    /// By k_y from the lowest, and then the total.
    row_starts: Vec<usize>,
}

impl LineIndex {
    fn new(modes: Modes) -> Self {
        let mut index = Self { modes, row_starts: vec![0] };
        for ky in -modes.axis_reach()..=modes.axis_reach() {
            index.row_starts.push(index.start(modes.axis_reach() + 1, ky));
        }
        index
    }

    fn length(&self, kx: i32, ky: i32) -> usize {
        self.modes.reach(kx, ky).map_or(0, |reach| 2 * reach as usize + 1)
    }

    fn start(&self, kx: i32, ky: i32) -> usize {
        self.row_starts[(ky + self.modes.axis_reach()) as usize] + (0..kx).map(|kx| self.length(kx, ky)).sum::<usize>()
    }

    /// A bundle's lines are adjacent: where they start, and where each lane's starts among them.
    fn lanes_of(&self, bundle: &Bundle, lanes: usize) -> (usize, Vec<usize>) {
        let mut starts = vec![0];
        (0..lanes).for_each(|lane| starts.push(starts[lane] + self.length(bundle.first_kx + lane as i32, bundle.ky)));
        (if starts[lanes] > 0 { self.start(bundle.first_kx, bundle.ky) } else { 0 }, starts)
    }
}

/// The place among a bundle's lines of a lane's mode, if its line reaches that far.
fn place_in_lines(starts: &[usize], lane: usize, kz: i32) -> Option<usize> {
    let length = starts[lane + 1] - starts[lane];
    (2 * (kz.unsigned_abs() as usize) < length).then(|| (starts[lane] + length / 2).wrapping_add_signed(kz as isize))
}

/// Writes and publishes a checkpoint, then removes all but the last `kept` and the last sound one. Collective.
pub fn write<T: Real>(
    team: &Team,
    out: &Path,
    header: &Header,
    velocity: &SpectralField<T>,
    swarms: &[Swarm],
    kept: usize,
) -> Result<()> {
    let (all, modes, folder) = (&team.grid.all, velocity.modes, out.join("checkpoints"));
    let index = LineIndex::new(modes);
    let mut text = serde_json::to_vec(header).or_unwritable(&folder)?;
    text.resize(text.len().next_multiple_of(8), b' ');
    let lay_out = |file: &hdf5::File| {
        file.attr("format_version")?.write_scalar(&hdf::NEWEST_VERSION)?;
        hdf::set_attribute(file, "time", header.clock.time)?;
        hdf::set_attribute(file, "step", header.clock.step)?;
        let mode_count = index.row_starts.last().copied().unwrap_or(0);
        let fixed = [
            hdf::reserve::<u64>(file, "checksum", &[1]),
            hdf::reserve::<u8>(file, "header", &[text.len()]),
            hdf::reserve::<T>(file, "modes", &[mode_count, 3, 2]),
        ];
        let records = |swarm: &Swarm| {
            hdf::reserve::<f64>(
                file,
                &format!("particles-{}", swarm.index),
                &[swarm.count as usize, swarm.layout.stored],
            )
        };
        fixed.into_iter().chain(swarms.iter().map(records)).collect()
    };
    hdf::write_together(all, &step_file(&folder, header.clock.step), lay_out, |raw, offsets| {
        let put = |sum: &mut Result<u64>, offset: u64, bytes: &[u8]| {
            *sum = sum.clone().and_then(|sum| raw.write(offset, bytes).map(|()| sum ^ checksum(offset, bytes)));
        };
        let mut sums =
            team.workers.fold(velocity.bundles.iter().zip(velocity.parts()), Ok(0), |sum, (bundle, data)| {
                let (first, starts) = index.lanes_of(bundle, modes.lanes);
                let mut lines = vec![[T::zero(); 6]; starts[modes.lanes]];
                modes.for_each_in(bundle, |slot, k| {
                    let place = place_in_lines(&starts, slot.lane, k[2]).expect("the mode is retained");
                    lines[place] = std::array::from_fn(|part| data[(6 * slot.level + part) * modes.lanes + slot.lane]);
                });
                put(sum, offsets[2] + (first * size_of::<[T; 6]>()) as u64, bytemuck::cast_slice(&lines));
            });
        for (swarm, offset) in swarms.iter().zip(&offsets[3..]) {
            let (before, stored) =
                (all.all_gather(swarm.len())[..all.rank()].iter().sum::<usize>(), swarm.layout.stored);
            for (batch, records) in swarm.records.chunks(BATCH * swarm.layout.width).enumerate() {
                let records: Vec<f64> =
                    records.chunks_exact(swarm.layout.width).flat_map(|record| &record[..stored]).copied().collect();
                put(
                    &mut sums[0],
                    offset + (8 * stored * (before + batch * BATCH)) as u64,
                    bytemuck::cast_slice(&records),
                );
            }
        }
        if all.is_root() {
            put(&mut sums[0], offsets[1], &text);
        }
        let mut total = [all.agree(sums.into_iter().try_fold(0, |total, sum| Ok(total ^ sum?)))?];
        all.xor(&mut total);
        if all.is_root() { raw.write(offsets[0], &total) } else { Ok(()) }
    })?;
    all.on_root(|| {
        let (sound, other): (Vec<_>, Vec<_>) =
            step_files(&folder).into_iter().partition(|(_, ending, _)| ending == "h5");
        let old = sound.into_iter().rev().skip(kept).filter(|(step, ..)| Some(*step) != header.last_sound);
        let stale = old.chain(other.into_iter().filter(|(_, ending, _)| ending == "h5.partial"));
        stale.into_iter().try_for_each(|(.., path)| std::fs::remove_file(&path).or_unwritable(&path))
    })
}

/// Gives the checkpoints after a step another `ending`, so that they are neither resumed nor counted
/// among those kept. For rank 0.
pub fn set_aside_after(out: &Path, step: u64, ending: &str) -> Result<()> {
    let mut later = step_files(&out.join("checkpoints"));
    later.retain(|(other, ending, _)| *other > step && ending == "h5");
    later
        .into_iter()
        .try_for_each(|(.., path)| std::fs::rename(&path, path.with_extension(ending)).or_unwritable(&path))
}

/// A checkpoint whose checksum has been verified.
pub struct Checkpoint {
    pub path: PathBuf,
    pub header: Header,
    pub case: Case,
    /// The offset and the bytes of the header, the modes and each population.
    extents: Vec<(u64, usize)>,
}

/// Whether a file is a checkpoint rather than a field.
pub fn is_checkpoint(path: &Path) -> Result<bool> {
    Ok(hdf::open(path)?.link_exists("checksum"))
}

impl Checkpoint {
    /// Collective.
    pub fn open(all: &Comm, path: &Path) -> Result<Self> {
        let (expected, header, extents): (u64, Header, Vec<(u64, usize)>) = all.on_root(|| {
            let file = hdf::open(path)?;
            let header: Header =
                serde_json::from_slice(&file.dataset("header").and_then(|text| text.read_raw()).or_unreadable(path)?)
                    .or_unreadable(path)?;
            let names = ["header".into(), "modes".into()]
                .into_iter()
                .chain(header.populations.iter().map(|(index, _)| format!("particles-{index}")));
            let extent = |name: String| {
                file.dataset(&name).map(|dataset| (dataset.offset().unwrap_or(0), dataset.storage_size() as usize))
            };
            let extents = names.map(extent).collect::<hdf5::Result<_>>().or_unreadable(path)?;
            let expected = file.dataset("checksum").and_then(|sum| sum.read_raw::<u64>()).or_unreadable(path)?;
            Ok((expected.first().copied().unwrap_or_default(), header, extents))
        })?;
        let own_share = Raw::for_reading(path).and_then(|raw| {
            let mut sum = 0;
            for &(offset, bytes) in &extents {
                let words = Partition::new(bytes / 8, all.size()).range(all.rank());
                for first in words.clone().step_by(BATCH) {
                    let offset = offset + 8 * first as u64;
                    sum ^= checksum(offset, &raw.read::<u64>(offset, BATCH.min(words.end - first))?);
                }
            }
            Ok(sum)
        });
        let mut found = [all.agree(own_share)?];
        all.xor(&mut found);
        if found[0] != expected {
            refuse!("the checksum of {} does not match its content", path.display());
        }
        Ok(Self { path: path.into(), case: Case::parse(&header.case, &[""; 0])?, header, extents })
    }

    /// The newest sound checkpoint of a run, saying which were not. Collective.
    pub fn newest(all: &Comm, out: &Path) -> Result<Option<Self>> {
        let folder = out.join("checkpoints");
        let steps: Vec<u64> = all.on_root(|| {
            Ok(step_files(&folder).into_iter().filter(|(_, ending, _)| ending == "h5").map(|(step, ..)| step).collect())
        })?;
        let mut faults = Vec::new();
        for &step in steps.iter().rev() {
            match Self::open(all, &step_file(&folder, step)) {
                Ok(checkpoint) => {
                    faults.iter().for_each(|fault| all.warn(&format!("{fault}; using the one before, of step {step}")));
                    return Ok(Some(checkpoint));
                }
                Err(newer) if newer.to_string().contains(hdf::LATER_RELEASE) => return Err(newer),
                Err(fault) => faults.push(format!("the checkpoint of step {step} is damaged ({fault})")),
            }
        }
        if faults.is_empty() {
            Ok(None)
        } else {
            Err(Error::input(format!("no checkpoint can be resumed: {}", faults.join("; "))))
        }
    }

    /// Fills `field`, of any size and precision, with the modes that both have. Collective.
    pub fn read_velocity<T: Real>(&self, team: &Team, field: &mut SpectralField<T>) -> Result<()> {
        team.grid.all.agree(match self.case.grid.precision {
            Precision::F64 => self.read_modes::<f64, T>(team, field),
            Precision::F32 => self.read_modes::<f32, T>(team, field),
        })
    }

    fn read_modes<Kept: Real, T: Real>(&self, team: &Team, field: &mut SpectralField<T>) -> Result<()> {
        let (modes, bundles, raw) = (field.modes, field.bundles.clone(), Raw::for_reading(&self.path)?);
        let (index, offset) =
            (LineIndex::new(Modes { n: self.case.grid.n, rule: self.case.grid.dealias, ..modes }), self.extents[1].0);
        let outcomes = team.workers.fold(bundles.iter().zip(field.parts_mut()), Ok(()), |outcome, (bundle, data)| {
            let (first, starts) = index.lanes_of(bundle, modes.lanes);
            match raw.read::<[Kept; 6]>(offset + (first * size_of::<[Kept; 6]>()) as u64, starts[modes.lanes]) {
                Err(error) => *outcome = Err(error),
                Ok(lines) => modes.for_each_in(bundle, |slot, k| {
                    for (part, value) in
                        place_in_lines(&starts, slot.lane, k[2]).into_iter().flat_map(|place| lines[place]).enumerate()
                    {
                        data[(6 * slot.level + part) * modes.lanes + slot.lane] = T::of(value.widen());
                    }
                }),
            }
        });
        outcomes.into_iter().collect()
    }

    /// The records of the `position`-th released population.
    pub fn stored(&self, position: usize) -> Stored {
        self.header.records.get(position).copied().unwrap_or_else(|| {
            let population = &self.case.particles[self.header.populations[position].0];
            Stored { width: Layout::new(population, Integrator::of(&self.case)).essential(), past: Default::default() }
        })
    }

    /// Hands this rank's share of the `position`-th released population to `absorb`, in as many
    /// batches as every other rank, also after a failure.
    pub fn read_particles(&self, all: &Comm, position: usize, absorb: &mut dyn FnMut(&[f64])) -> Result<()> {
        let (_, count) = self.header.populations[position];
        let (width, shares) = (self.stored(position).width, Partition::new(count as usize, all.size()));
        let (raw, mine, mut outcome) = (all.agree(Raw::for_reading(&self.path))?, shares.range(all.rank()), Ok(()));
        for first in (0..shares.longest()).step_by(BATCH) {
            let offset = self.extents[2 + position].0 + (8 * width * (mine.start + first)) as u64;
            let batch = raw.read(offset, width * mine.len().saturating_sub(first).min(BATCH));
            absorb(batch.as_deref().unwrap_or_default());
            outcome = outcome.and(batch.map(drop));
        }
        outcome
    }
}
