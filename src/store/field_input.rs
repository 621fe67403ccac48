//! Reading fields on the grid: `/velocity [z, y, x, 3]`, and scalars as `/NAME [z, y, x]`.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, OnceLock};

use hdf5::{Hyperslab, SliceOrIndex};
use ndarray::IxDyn;
use serde::{Deserialize, Serialize};

use super::hdf;
use crate::error::{Error, Explain, Result, refuse};
use crate::parallel::{ExactSum, Team};
use crate::spectral::{Real, RowGroup, SpectralField, Traffic, Transform, load_value, store_value};

#[derive(Serialize, Deserialize)]
pub struct FieldFile {
    pub path: PathBuf,
    pub n: usize,
    /// The datasets that have the shape of a scalar.
    pub scalars: Vec<String>,
}

impl FieldFile {
    pub fn open(path: &Path) -> Result<Self> {
        let file = hdf::open(path)?;
        let names = file.member_names().unwrap_or_default();
        let Ok(dataset) = file.dataset("velocity") else {
            refuse!("{} has no dataset /velocity; it holds {names:?}", path.display());
        };
        let n = match dataset.shape()[..] {
            [z, y, x, 3] if z == y && y == x && x >= 4 && x.is_multiple_of(2) => x,
            ref shape => refuse!(
                "/velocity in {} has the shape {shape:?}, but must be [N, N, N, 3] as [z, y, x, component], with N even and at least 4",
                path.display()
            ),
        };
        let is_scalar = |name: &String| file.dataset(name).is_ok_and(|dataset| dataset.shape() == [n; 3]);
        Ok(Self { path: path.into(), n, scalars: names.into_iter().filter(is_scalar).collect() })
    }

    /// Fills some `components` of a field with the modes that it shares with a dataset, and returns the dataset's
    /// mean square. The transform has the file's size. Collective.
    pub fn read<T: Real>(
        &self,
        team: &Team,
        name: &str,
        transform: &mut Transform<T>,
        field: &mut SpectralField<T>,
        components: Range<usize>,
    ) -> Result<f64> {
        let (path, n, count) = (&self.path, self.n, components.len());
        let dataset = team.grid.all.agree(hdf::open(path).and_then(|file| file.dataset(name).or_unreadable(path)))?;
        let (failure, squares) = (OnceLock::new(), Mutex::new(ExactSum::ZERO));
        let fill = |group: RowGroup<T>| {
            let axes = [group.z..group.z + 1, group.first_y..group.first_y + group.rows, 0..n, 0..count];
            let slab =
                Hyperslab::from(axes.into_iter().take(dataset.ndim()).map(SliceOrIndex::from).collect::<Vec<_>>());
            let rows = dataset.read_slice::<f64, _, IxDyn>(slab).or_unreadable(path)?;
            for (place, &value) in rows.iter().enumerate() {
                let (row, x, component) = (place / count / n, place / count % n, place % count);
                if value.is_nan() || value.abs() > 1e15 {
                    let (y, last) =
                        (group.first_y + row, if count > 1 { format!(", {component}") } else { String::new() });
                    refuse!("/{name}[{}, {y}, {x}{last}] in {} is {value:e}", group.z, path.display());
                }
                group.values[group.index(component, x, row)] = T::of(value);
            }
            squares.lock().expect("no worker has panicked").add(rows.iter().map(|value| value * value).sum());
            Ok::<(), Error>(())
        };
        transform.provide(count, |group| {
            if failure.get().is_none()
                && let Err(error) = fill(group)
            {
                failure.get_or_init(|| error);
            }
        });
        team.grid.all.agree(failure.into_inner().map_or(Ok(()), Err))?;

        let (modes, width, scale) = (field.modes, field.components, T::of(transform.normalisation()).widen());
        transform.bundle_pass(
            Traffic { incoming: count, outgoing: 0 },
            &mut field.parts_mut(),
            |bundle, data, lines| {
                modes.for_each_in(bundle, |slot, k| {
                    for (line, component) in
                        components.clone().enumerate().filter(|_| k.iter().all(|k| (k.unsigned_abs() as usize) < n / 2))
                    {
                        let value = load_value(lines.fields.field(line), modes.lanes, slot.level, slot.lane) * scale;
                        store_value(data, modes.lanes, width * slot.level + component, slot.lane, value);
                    }
                });
            },
        );
        let total = ExactSum::totals(&team.grid.all, &mut [squares.into_inner().expect("no worker has panicked")]);
        Ok(total[0] / (n as f64).powi(3))
    }
}
