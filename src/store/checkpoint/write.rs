//! Writing a checkpoint through a few writers, and removing the old ones.

use std::ops::Range;
use std::path::Path;

use super::lines::{LineIndex, place_in_lines};
use super::{BATCH, FOLDER, Header, checksum};
use crate::case::Case;
use crate::error::{Explain, Result};
use crate::flow::Flow;
use crate::parallel::{GridShape, Team};
use crate::particles::{Integrator, Layout, Swarm};
use crate::spectral::{Modes, Real, SpectralField};
use crate::store::gather::{Run, Writers};
use crate::store::names::{own_files, step_file};
use crate::store::{dimensions, hdf};
use crate::timing::Written;

/// The writers of a checkpoint with populations of these `counts`, and what they would do.
pub fn cost(case: &Case, shape: GridShape, modes: Modes, counts: &[u64]) -> (Writers, Written) {
    let words = LineIndex::new(modes).mode_count() * 2 * case.grid.precision.bytes() / 8;
    let of_modes = [3, case.carried().len()]
        .into_iter()
        .filter(|&count| count > 0)
        .map(|count| (count * words, modes.bundle_count()));
    let of_population =
        |(population, &count)| (count as usize * Layout::new(population, Integrator::of(case)).stored, shape.ranks());
    let datasets: Vec<_> = of_modes.chain(case.particles.iter().zip(counts).map(of_population)).collect();
    let writers = Writers::new(shape, case.output.writers, datasets.iter().map(|(words, _)| words).sum());
    (writers, datasets.into_iter().map(|(words, runs)| writers.cost_of_runs(words, runs)).sum())
}

/// Gives the lines of this rank's bundles that reach into a window.
fn mode_runs<T: Real>(team: &Team, index: &LineIndex, field: &SpectralField<T>) -> impl Fn(&Range<usize>) -> Vec<Run> {
    let (modes, reals) = (field.modes, 2 * field.components);
    let words = reals * size_of::<T>() / 8;
    let places: Vec<_> = field.bundles.iter().map(|bundle| index.lanes_of(bundle, modes.lanes)).collect();
    move |window| {
        let bundles = field.bundles.iter().zip(field.parts()).zip(&places);
        let wanted = bundles.filter(|(_, (first, starts))| {
            first * words < window.end && (first + starts[modes.lanes]) * words > window.start
        });
        let runs = team.workers.fold(wanted, Vec::new(), |runs, ((bundle, data), (first, starts))| {
            let mut run = vec![0; starts[modes.lanes] * words];
            let lines: &mut [T] = bytemuck::cast_slice_mut(&mut run);
            modes.for_each_in(bundle, |slot, k| {
                let place = place_in_lines(starts, slot.lane, k[2]).expect("the mode is retained");
                for (part, real) in lines[place * reals..][..reals].iter_mut().enumerate() {
                    *real = data[(reals * slot.level + part) * modes.lanes + slot.lane];
                }
            });
            runs.push((first * words, run));
        });
        runs.into_iter().flatten().collect()
    }
}

/// Gives this rank's records that reach into a window. The ranks' records follow each other. Collective.
fn record_runs(team: &Team, swarm: &Swarm) -> impl Fn(&Range<usize>) -> Vec<Run> {
    let (all, stored) = (&team.grid.all, swarm.model.layout.stored);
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
    flow: &Flow<T>,
    swarms: &[Swarm],
) -> Result<Written> {
    let (all, index, path) =
        (&team.grid.all, LineIndex::new(flow.velocity.modes), step_file(out, FOLDER, header.clock.step));
    let fields = Vec::from_iter(
        [("modes", &flow.velocity), ("scalars", &flow.scalars)].into_iter().filter(|(_, field)| field.components > 0),
    );
    let mut text = serde_json::to_vec(header).or_unwritable(&path)?;
    text.resize(text.len().next_multiple_of(8), b' ');
    let lay_out = |file: &hdf5::File| {
        file.attr("format_version")?.write_scalar(&hdf::NEWEST_VERSION)?;
        hdf::set_attribute(file, "time", header.clock.time)?;
        hdf::set_attribute(file, "step", header.clock.step)?;
        let fixed = [hdf::reserve::<u64>(file, "checksum", &[1]), hdf::reserve::<u8>(file, "header", &[text.len()])];
        let modes = fields
            .iter()
            .map(|(name, field)| hdf::reserve::<T>(file, name, &[index.mode_count(), field.components, 2]));
        let records = |swarm: &Swarm| {
            hdf::reserve::<f64>(
                file,
                &format!("particles-{}", swarm.model.index),
                &[swarm.released as usize, swarm.model.layout.stored],
            )
        };
        let offsets = fixed.into_iter().chain(modes).chain(swarms.iter().map(records)).collect::<hdf5::Result<_>>()?;
        dimensions::name(file, "checksum", &["word"]).and_then(|()| dimensions::name(file, "header", &["byte"]))?;
        for ((name, _), components) in fields.iter().zip(["component", "scalar"]) {
            dimensions::name(file, name, &["mode", components, "part"])?;
        }
        for index in swarms.iter().map(|swarm| swarm.model.index) {
            dimensions::name(
                file,
                &format!("particles-{index}"),
                &[&format!("particle-{index}"), &format!("place-{index}")],
            )?;
        }
        Ok(offsets)
    };
    let lengths = swarms.iter().map(|swarm| swarm.released as usize * swarm.model.layout.stored);
    let of_fields = fields.iter().map(|(_, field)| index.mode_count() * field.components * size_of::<[T; 2]>() / 8);
    let lengths: Vec<usize> = of_fields.chain(lengths).collect();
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
        (0..).zip(&fields).try_for_each(|(dataset, (_, field))| fill(dataset, &mode_runs(team, &index, field)))?;
        (fields.len()..).zip(swarms).try_for_each(|(dataset, swarm)| fill(dataset, &record_runs(team, swarm)))?;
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
