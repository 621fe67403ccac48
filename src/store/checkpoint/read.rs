//! Finding, verifying and reading a checkpoint.

use std::path::{Path, PathBuf};

use rustfft::num_complex::Complex64;

use super::lines::{LineIndex, place_in_lines};
use super::{BATCH, FOLDER, Header, checksum};
use crate::case::{Case, Precision};
use crate::error::{Error, Explain, Result, refuse};
use crate::input::FileKind;
use crate::parallel::{Comm, Partition, Team};
use crate::particles::{Integrator, Layout, Stored};
use crate::spectral::{Modes, Real, SpectralField, store_value};
use crate::store::hdf::{self, Raw};
use crate::store::names::{own_files, step_file};

/// A checkpoint whose checksum has been verified.
pub struct Checkpoint {
    pub path: PathBuf,
    pub header: Header,
    pub case: Case,
    /// The offset and the bytes of the header, the modes, each population, and the scalars if any.
    extents: Vec<(u64, usize)>,
}

/// A dataset of modes.
struct Source {
    offset: u64,
    components: usize,
}

/// Whether a file is a checkpoint rather than a field.
pub fn is_checkpoint(path: &Path) -> Result<bool> {
    Ok(FileKind::of(path)? == FileKind::Hdf5 && hdf::open(path)?.link_exists("checksum"))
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
                .chain(header.populations.iter().map(|(index, _)| format!("particles-{index}")))
                .chain(file.link_exists("scalars").then(|| "scalars".into()));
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
        let steps: Vec<u64> = all.on_root(|| {
            Ok(own_files(out, FOLDER).into_iter().filter(|file| file.ending == "h5").map(|file| file.number).collect())
        })?;
        let mut faults = Vec::new();
        for &step in steps.iter().rev() {
            match Self::open(all, &step_file(out, FOLDER, step)) {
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
        self.read_modes(team, Source { offset: self.extents[1].0, components: 3 }, field, &[(0, 0), (1, 1), (2, 2)])
    }

    /// The same for scalars, each from a number in the checkpoint to one in the field.
    pub fn read_scalars<T: Real>(
        &self,
        team: &Team,
        field: &mut SpectralField<T>,
        moves: &[(usize, usize)],
    ) -> Result<()> {
        let source = Source { offset: self.extents[self.extents.len() - 1].0, components: self.case.carried().len() };
        if moves.is_empty() { Ok(()) } else { self.read_modes(team, source, field, moves) }
    }

    fn read_modes<T: Real>(
        &self,
        team: &Team,
        source: Source,
        field: &mut SpectralField<T>,
        moves: &[(usize, usize)],
    ) -> Result<()> {
        team.grid.all.agree(match self.case.grid.precision {
            Precision::F64 => self.read_as::<f64, T>(team, source, field, moves),
            Precision::F32 => self.read_as::<f32, T>(team, source, field, moves),
        })
    }

    fn read_as<Kept: Real, T: Real>(
        &self,
        team: &Team,
        Source { offset, components }: Source,
        field: &mut SpectralField<T>,
        moves: &[(usize, usize)],
    ) -> Result<()> {
        let (modes, bundles, width, raw) =
            (field.modes, field.bundles.clone(), field.components, Raw::for_reading(&self.path)?);
        let index = LineIndex::new(Modes { n: self.case.grid.n, rule: self.case.grid.dealias, ..modes });
        let outcomes = team.workers.fold(bundles.iter().zip(field.parts_mut()), Ok(()), |outcome, (bundle, data)| {
            let (first, starts) = index.lanes_of(bundle, modes.lanes);
            match raw.read::<[Kept; 2]>(
                offset + (first * components * size_of::<[Kept; 2]>()) as u64,
                components * starts[modes.lanes],
            ) {
                Err(error) => *outcome = Err(error),
                Ok(lines) => modes.for_each_in(bundle, |slot, k| {
                    let Some(place) = place_in_lines(&starts, slot.lane, k[2]) else { return };
                    for &(from, to) in moves {
                        let [re, im] = lines[place * components + from].map(Kept::widen);
                        store_value(data, modes.lanes, slot.level * width + to, slot.lane, Complex64::new(re, im));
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
            Stored { width: Layout::new(population, Integrator::of(&self.case)).essential, ..Default::default() }
        })
    }

    /// Hands this rank's share of the `position`-th released population to `absorb`, in as many
    /// batches as every other rank, also after a failure.
    pub fn read_particles(&self, all: &Comm, position: usize, absorb: &mut dyn FnMut(&[f64])) -> Result<()> {
        let count = self.stored(position).released.unwrap_or(self.header.populations[position].1);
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
