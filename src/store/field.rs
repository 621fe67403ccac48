//! Velocity fields on the grid: `/velocity [z, y, x, 3]`.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Mutex, OnceLock};

use ndarray::{Array3, s};

use super::hdf::Raw;
use super::names::{own_files, step_file};
use super::{hdf, publish, xdmf};
use crate::error::{Error, Explain, Result, refuse};
use crate::flow::equation::VECTOR;
use crate::flow::{Clock, Flow};
use crate::parallel::{ExactSum, Team};
use crate::spectral::{Multiplier, Real, RowGroup, SpectralField, Traffic, Transform};
use crate::timing::Written;

/// Shows the velocity on the grid as `(z, first y, [y][x][component])`, on any thread. Collective.
pub fn for_each_row_group<T: Real>(flow: &mut Flow<T>, visit: impl Fn(usize, usize, &[T]) + Sync) {
    let (transform, velocity) = flow.lend();
    let n = transform.n;
    transform.emit(velocity, [&Multiplier::identity(velocity.modes); 3]);
    transform.inspect(VECTOR, |group| {
        let mut rows = Vec::with_capacity(group.rows * n * 3);
        for row in 0..group.rows {
            rows.extend((0..3 * n).map(|real| group.values[group.index(real % 3, real / 3, row)]));
        }
        visit(group.z, group.first_y, &rows);
    });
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

/// Each node's planes are one stretch of the file, so its ranks write them directly. Collective.
pub fn write<T: Real>(team: &Team, out: &Path, flow: &mut Flow<T>, clock: &Clock) -> Result<Written> {
    let (n, path) = (flow.velocity.modes.n, step_file(out, "fields", clock.step));
    let lay_out = |file: &hdf5::File| {
        let offset = hdf::reserve::<T>(file, "velocity", &[n, n, n, 3])?;
        for place in [&**file as &hdf5::Location, &*file.dataset("velocity")?] {
            hdf::set_attribute(place, "time", clock.time)?;
            hdf::set_attribute(place, "step", clock.step)?;
        }
        Ok(vec![offset])
    };
    let mut tally = Written::default();
    hdf::write_together(&team.grid.all, &path, true, lay_out, |raw, offsets| {
        let joiner = Joiner {
            raw: raw.expect("every rank writes"),
            waiting: Mutex::default(),
            most_waiting: team.workers.count(),
            outcome: Mutex::new(Ok(tally)),
        };
        for_each_row_group(flow, |z, y, rows| {
            joiner.add(offsets[0] + ((z * n + y) * n * 3 * size_of::<T>()) as u64, rows)
        });
        joiner.finish().map(|written| tally = written)
    })?;
    let text = xdmf::field(&path, n, size_of::<T>(), clock.time);
    let describe = || publish(&path.with_extension("xdmf"), |draft| std::fs::write(draft, text).or_unwritable(draft));
    team.grid.all.on_root(describe).map(|()| tally)
}

/// Removes the fields of a future that a resumed run is about to compute again.
pub fn discard_after(out: &Path, step: u64) -> Result<()> {
    let mut stale = own_files(out, "fields").into_iter().filter(|file| file.number > step);
    stale.try_for_each(|file| std::fs::remove_file(&file.path).or_unwritable(&file.path))
}

fn open_velocity(path: &Path) -> Result<(hdf5::Dataset, usize)> {
    let file = hdf::open(path)?;
    let Ok(dataset) = file.dataset("velocity") else {
        refuse!("{} has no dataset /velocity; it holds {:?}", path.display(), file.member_names().unwrap_or_default());
    };
    match dataset.shape()[..] {
        [z, y, x, 3] if z == y && y == x && x >= 4 && x.is_multiple_of(2) => Ok((dataset, x)),
        ref shape => refuse!(
            "/velocity in {} has the shape {shape:?}, but must be [N, N, N, 3] as [z, y, x, component], with N even and at least 4",
            path.display()
        ),
    }
}

/// The N of a field file.
pub fn grid_size(path: &Path) -> Result<usize> {
    Ok(open_velocity(path)?.1)
}

/// Fills `field` with the modes that it shares with a file of the transform's size, and returns the
/// energy in the file. Collective.
pub fn read<T: Real>(
    team: &Team,
    path: &Path,
    transform: &mut Transform<T>,
    field: &mut SpectralField<T>,
) -> Result<f64> {
    let (dataset, n) = team.grid.all.agree(open_velocity(path))?;
    let (failure, squares) = (OnceLock::new(), Mutex::new(ExactSum::ZERO));
    let fill = |group: RowGroup<T>| {
        let rows: Array3<f64> =
            dataset.read_slice(s![group.z, group.first_y..group.first_y + group.rows, .., ..]).or_unreadable(path)?;
        for ((row, x, axis), &value) in rows.indexed_iter() {
            if value.is_nan() || value.abs() > 1e15 {
                refuse!(
                    "/velocity[{}, {}, {x}, {axis}] in {} is {value:e}",
                    group.z,
                    group.first_y + row,
                    path.display()
                );
            }
            group.values[group.index(axis, x, row)] = T::of(value);
        }
        squares.lock().expect("no worker has panicked").add(rows.iter().map(|value| value * value).sum());
        Ok::<(), Error>(())
    };
    transform.provide(VECTOR, |group| {
        if failure.get().is_none()
            && let Err(error) = fill(group)
        {
            failure.get_or_init(|| error);
        }
    });
    team.grid.all.agree(failure.into_inner().map_or(Ok(()), Err))?;

    let (modes, scale) = (field.modes, T::of(transform.normalisation()));
    transform.bundle_pass(Traffic { incoming: VECTOR, outgoing: 0 }, &mut field.parts_mut(), |bundle, data, lines| {
        modes.for_each_in(bundle, |slot, k| {
            for part in (0..6).filter(|_| k.iter().all(|k| (k.unsigned_abs() as usize) < n / 2)) {
                data[(6 * slot.level + part) * modes.lanes + slot.lane] =
                    scale * lines.fields.field(part / 2)[(2 * slot.level + part % 2) * modes.lanes + slot.lane];
            }
        });
    });
    let total = ExactSum::totals(&team.grid.all, &mut [squares.into_inner().expect("no worker has panicked")]);
    Ok(0.5 * total[0] / (n as f64).powi(3))
}
