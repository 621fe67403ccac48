//! Writing quantities on the grid, as `/NAME [z, y, x]` or `[z, y, x, 3]`.

use std::collections::BTreeMap;
use std::f64::consts::TAU;
use std::path::Path;
use std::sync::Mutex;

use super::hdf::Raw;
use super::names::{own_files, step_file};
use super::{dimensions, hdf, publish, xdmf};
use crate::case::{Case, Dealias};
use crate::error::{Explain, Result};
use crate::flow::quantities::{Points, Quantity};
use crate::flow::{Clock, Flow};
use crate::parallel::Team;
use crate::spectral::Real;
use crate::timing::Written;

pub struct Content {
    pub quantities: Vec<(String, Quantity)>,
    /// Along x, y and z.
    pub points: [Points; 3],
    pub time: Option<f64>,
    pub step: Option<u64>,
}

/// Joins a rank's groups of rows into long writes.
struct Joiner<'a, T> {
    raw: &'a Raw,
    /// The values that wait for their sequel, by the byte at which that starts.
    waiting: Mutex<BTreeMap<u64, Vec<T>>>,
    most_waiting: usize,
    outcome: Mutex<Result<Written>>,
}

impl<T: Real> Joiner<'_, T> {
    const LONG_BYTES: usize = 4 << 20;

    fn add(&self, offset: u64, values: &[T]) {
        let mut waiting = self.waiting.lock().expect("no worker has panicked");
        let (mut run, end) = (waiting.remove(&offset).unwrap_or_default(), offset + size_of_val(values) as u64);
        run.extend(values);
        let due = if size_of_val(&run[..]) >= Self::LONG_BYTES {
            Some((end, run))
        } else {
            waiting.insert(end, run);
            (waiting.len() > self.most_waiting).then(|| waiting.pop_first()).flatten()
        };
        drop(waiting);
        due.into_iter().for_each(|(end, run)| self.write(end, &run));
    }

    fn write(&self, end: u64, run: &[T]) {
        let written = self.raw.write(end - size_of_val(run) as u64, run);
        match (&mut *self.outcome.lock().expect("no worker has panicked"), written) {
            (Ok(tally), Ok(())) => tally.count_write(size_of_val(run)),
            (outcome, Err(error)) => *outcome = Err(error),
            (Err(_), Ok(())) => (),
        }
    }

    fn finish(self) -> Result<Written> {
        self.waiting.lock().expect("no worker has panicked").iter().for_each(|(&end, run)| self.write(end, run));
        self.outcome.into_inner().expect("no worker has panicked")
    }
}

pub fn write_coordinates(file: &hdf5::File, name: &str, points: Points, n: usize) -> hdf5::Result<()> {
    hdf::write_array(
        file,
        name,
        &[points.count],
        &Vec::from_iter(points.indices().map(|index| index as f64 * TAU / n as f64)),
    )
}

/// A run's own field file, with the velocity and every scalar. Collective.
pub fn write<T: Real>(team: &Team, case: &Case, out: &Path, flow: &mut Flow<T>, clock: &Clock) -> Result<Written> {
    let content = Content {
        quantities: [("velocity".into(), Quantity::Velocity)].into_iter().chain(flow.scalar_quantities()).collect(),
        points: [Points::every(1, case.grid.n); 3],
        time: Some(clock.time),
        step: Some(clock.step),
    };
    // What `extract` needs, wherever the file goes.
    let describe_flow = |file: &hdf5::File| {
        hdf::set_attribute(file, "viscosity", case.flow.viscosity)?;
        hdf::set_attribute(file, "rotation", case.flow.rotation)?;
        hdf::set_attribute(file, "two_thirds_rule", u8::from(case.grid.dealias == Dealias::TwoThirds))
    };
    write_content(team, &step_file(out, "fields", clock.step), flow, &content, describe_flow)
}

/// Writes a file and its XDMF. Each node's planes are one stretch of a dataset, so its ranks write them directly.
/// Collective.
pub fn write_content<T: Real>(
    team: &Team,
    path: &Path,
    flow: &mut Flow<T>,
    content: &Content,
    add_more: impl FnOnce(&hdf5::File) -> hdf5::Result<()>,
) -> Result<Written> {
    let n = flow.velocity.modes.n;
    let stamp = |place: &hdf5::Location| {
        content.time.into_iter().try_for_each(|time| hdf::set_attribute(place, "time", time))?;
        content.step.into_iter().try_for_each(|step| hdf::set_attribute(place, "step", step))
    };
    let lay_out = |file: &hdf5::File| {
        stamp(file).and_then(|()| add_more(file))?;
        ["x", "y", "z"]
            .iter()
            .zip(content.points)
            .try_for_each(|(name, points)| write_coordinates(file, name, points, n))?;
        let reserve = |(name, quantity): &(String, Quantity)| {
            let components = Some(quantity.components()).filter(|&components| components > 1);
            let shape: Vec<usize> = content.points.iter().rev().map(|points| points.count).chain(components).collect();
            let offset = hdf::reserve::<T>(file, name, &shape)?;
            dimensions::name(file, name, &["z", "y", "x", "component"])?;
            stamp(&*file.dataset(name)?).map(|()| offset)
        };
        content.quantities.iter().map(reserve).collect()
    };
    let mut tally = Written::default();
    hdf::write_together(&team.grid.all, path, true, lay_out, |raw, offsets| {
        let joiner = Joiner {
            raw: raw.expect("every rank writes"),
            waiting: Mutex::default(),
            most_waiting: team.workers.count(),
            outcome: Mutex::new(Ok(tally)),
        };
        for (&(_, quantity), offset) in content.quantities.iter().zip(offsets) {
            flow.sample(quantity, content.points, |first, values| {
                joiner.add(offset + (first * size_of::<T>()) as u64, values)
            });
        }
        joiner.finish().map(|written| tally = written)
    })?;
    let text = xdmf::field(path, content, TAU / n as f64, size_of::<T>());
    let describe = || publish(&path.with_extension("xdmf"), |draft| std::fs::write(draft, text).or_unwritable(draft));
    team.grid.all.on_root(describe).map(|()| tally)
}

/// Removes the fields of a future that a resumed run is about to compute again.
pub fn discard_after(out: &Path, step: u64) -> Result<()> {
    let mut stale = own_files(out, "fields").into_iter().filter(|file| file.number > step);
    stale.try_for_each(|file| std::fs::remove_file(&file.path).or_unwritable(&file.path))
}
