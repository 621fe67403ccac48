//! Writing a checkpoint through a few writers, and removing the old ones.

use std::ops::Range;
use std::path::Path;

use super::lines::{LineIndex, place_in_lines};
use super::{BATCH, FOLDER, Header, checksum};
use crate::case::Case;
use crate::error::{Explain, Result};
use crate::parallel::{GridShape, Team};
use crate::particles::{Integrator, Layout, Swarm};
use crate::spectral::{Modes, Real, SpectralField};
use crate::store::gather::{Run, Writers};
use crate::store::hdf;
use crate::store::names::{own_files, step_file};
use crate::timing::Written;

/// The writers of a checkpoint with populations of these `counts`, and what they would do.
pub fn cost(case: &Case, shape: GridShape, modes: Modes, counts: &[u64]) -> (Writers, Written) {
    let of_modes = (LineIndex::new(modes).mode_count() * 6 * case.grid.precision.bytes() / 8, modes.bundle_count());
    let of_population =
        |(population, &count)| (count as usize * Layout::new(population, Integrator::of(case)).stored, shape.ranks());
    let datasets: Vec<_> = [of_modes].into_iter().chain(case.particles.iter().zip(counts).map(of_population)).collect();
    let writers = Writers::new(shape, case.output.writers, datasets.iter().map(|(words, _)| words).sum());
    (writers, datasets.into_iter().map(|(words, runs)| writers.cost_of_runs(words, runs)).sum())
}

/// Gives the lines of this rank's bundles that reach into a window.
fn mode_runs<T: Real>(team: &Team, index: &LineIndex, field: &SpectralField<T>) -> impl Fn(&Range<usize>) -> Vec<Run> {
    let (modes, words) = (field.modes, size_of::<[T; 6]>() / 8);
    let places: Vec<_> = field.bundles.iter().map(|bundle| index.lanes_of(bundle, modes.lanes)).collect();
    move |window| {
        let bundles = field.bundles.iter().zip(field.parts()).zip(&places);
        let wanted = bundles.filter(|(_, (first, starts))| {
            first * words < window.end && (first + starts[modes.lanes]) * words > window.start
        });
        let runs = team.workers.fold(wanted, Vec::new(), |runs, ((bundle, data), (first, starts))| {
            let mut run = vec![0; starts[modes.lanes] * words];
            let lines: &mut [[T; 6]] = bytemuck::cast_slice_mut(&mut run);
            modes.for_each_in(bundle, |slot, k| {
                let place = place_in_lines(starts, slot.lane, k[2]).expect("the mode is retained");
                lines[place] = std::array::from_fn(|part| data[(6 * slot.level + part) * modes.lanes + slot.lane]);
            });
            runs.push((first * words, run));
        });
        runs.into_iter().flatten().collect()
    }
}

/// Gives this rank's records that reach into a window. The ranks' records follow each other. Collective.
fn record_runs(team: &Team, swarm: &Swarm) -> impl Fn(&Range<usize>) -> Vec<Run> {
    let (all, stored) = (&team.grid.all, swarm.layout.stored);
    let before: usize = all.all_gather(swarm.len())[..all.rank()].iter().sum();
    move |window| {
        let (first, end) = ((window.start / stored).max(before), window.end.div_ceil(stored));
        let records = swarm.iter().skip(first - before).take(end.saturating_sub(first));
        vec![(first * stored, records.flat_map(|record| &record[..stored]).map(|real| real.to_bits()).collect())]
    }
}

/// Writes and publishes a checkpoint, and returns this rank's part in that. Collective.
pub fn write<T: Real>(
    team: &Team,
    case: &Case,
    out: &Path,
    header: &Header,
    velocity: &SpectralField<T>,
    swarms: &[Swarm],
) -> Result<Written> {
    let (all, index, path) =
        (&team.grid.all, LineIndex::new(velocity.modes), step_file(out, FOLDER, header.clock.step));
    let mut text = serde_json::to_vec(header).or_unwritable(&path)?;
    text.resize(text.len().next_multiple_of(8), b' ');
    let lay_out = |file: &hdf5::File| {
        file.attr("format_version")?.write_scalar(&hdf::NEWEST_VERSION)?;
        hdf::set_attribute(file, "time", header.clock.time)?;
        hdf::set_attribute(file, "step", header.clock.step)?;
        let fixed = [
            hdf::reserve::<u64>(file, "checksum", &[1]),
            hdf::reserve::<u8>(file, "header", &[text.len()]),
            hdf::reserve::<T>(file, "modes", &[index.mode_count(), 3, 2]),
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
    let lengths = swarms.iter().map(|swarm| swarm.count as usize * swarm.layout.stored);
    let lengths: Vec<usize> = [index.mode_count() * size_of::<[T; 6]>() / 8].into_iter().chain(lengths).collect();
    let (writers, mut tally) =
        (Writers::new(team.grid.shape, case.output.writers, lengths.iter().sum()), Written::default());
    hdf::write_together(all, &path, writers.number_of(all.rank()).is_some(), lay_out, |raw, offsets| {
        let mut total = [if all.is_root() { checksum(offsets[1], &text) } else { 0 }];
        let mut fill = |dataset: usize, produce: &dyn Fn(&Range<usize>) -> Vec<Run>| {
            writers.write_runs(all, lengths[dataset], &mut tally, produce, |start, piece| {
                let offset = offsets[2 + dataset] + 8 * start as u64;
                let batches = piece.chunks(BATCH).zip((offset..).step_by(8 * BATCH));
                let sums = team.workers.fold(batches, 0, |sum, (words, offset)| *sum ^= checksum(offset, words));
                sums.iter().for_each(|sum| total[0] ^= sum);
                raw.expect("a writer has the file open").write(offset, piece)
            })
        };
        fill(0, &mode_runs(team, &index, velocity))?;
        swarms.iter().enumerate().try_for_each(|(position, swarm)| fill(1 + position, &record_runs(team, swarm)))?;
        all.xor(&mut total);
        raw.filter(|_| all.is_root())
            .map_or(Ok(()), |raw| raw.write(offsets[1], &text).and_then(|()| raw.write(offsets[0], &total)))
    })?;
    all.on_root(|| prune(out, case.output.checkpoints_kept, header.last_sound))?;
    Ok(tally)
}

/// Removes all but the last `kept`, and the one that is `spared`.
fn prune(out: &Path, kept: usize, spared: Option<u64>) -> Result<()> {
    let (whole, other): (Vec<_>, Vec<_>) = own_files(out, FOLDER).into_iter().partition(|file| file.ending == "h5");
    let old = whole.into_iter().rev().skip(kept).filter(|file| Some(file.number) != spared);
    let mut stale = old.chain(other.into_iter().filter(|file| file.ending == "h5.partial"));
    stale.try_for_each(|file| std::fs::remove_file(&file.path).or_unwritable(&file.path))
}
