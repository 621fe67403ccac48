//! Particles from a text table, a .npy array or an HDF5 file.

use std::path::Path;

use super::array::{Array, Location};
use super::kind::FileKind;
use super::{columns, text_table};
use crate::case::COORDINATE;
use crate::error::{Result, refuse};

/// The particles that are read from an array at a time.
const BATCH: usize = 1 << 16;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Particle {
    pub position: [f64; 3],
    pub velocity: Option<[f64; 3]>,
}

/// What to tell the user of a file.
#[derive(Default)]
pub struct Found {
    pub count: u64,
    /// Where the positions were, and the velocities if there are any.
    pub taken: String,
    pub velocities: Option<String>,
    pub warnings: Vec<String>,
}

/// Streams the particles of a file in order.
pub fn for_each_particle(path: &Path, dataset: Option<&str>, visit: impl FnMut(Particle)) -> Result<Found> {
    let found = match FileKind::of(path)? {
        FileKind::Other => text_table::read(path, visit)?,
        FileKind::Npy => from_arrays(path, &[Location::of_npy(path)?], &[], visit)?,
        FileKind::Hdf5 => {
            let [positions, velocities] = find_datasets(path, dataset)?;
            from_arrays(path, &positions, &velocities, visit)?
        }
    };
    if found.count == 0 {
        refuse!("{} holds no positions: each row should give x, y and z", path.display());
    }
    Ok(found)
}

/// One table or three lists for the positions, and as many or none for the velocities.
fn find_datasets(path: &Path, wished: Option<&str>) -> Result<[Vec<Location>; 2]> {
    let (all, wished) = (Location::datasets(path)?, wished.map(|name| format!("/{}", name.trim_matches('/'))));
    let split = |name: &str| {
        name.rsplit_once('/').map(|(group, own)| (group.to_string(), own.to_lowercase())).unwrap_or_default()
    };
    let is_wished = |name: &String| wished.as_ref().is_none_or(|wished| name == wished || split(name).0 == *wished);
    let tables = || {
        all.iter()
            .filter(|(_, shape)| (2..=3).contains(&shape.len()) && (shape.contains(&3) || shape.contains(&6)))
            .map(|(name, _)| name)
    };
    let named = |words: &[&str]| {
        Vec::from_iter(tables().filter(|name| words.iter().any(|word| split(name).1.starts_with(word))))
    };
    let at = |name: &String| Location::Dataset(name.clone());

    let lists: Vec<String> =
        all.iter().filter(|(name, shape)| shape.len() == 1 && is_wished(name)).map(|(name, _)| name.clone()).collect();
    let mut candidates: Vec<&String> =
        named(&["pos", "coord", "point", "xyz"]).into_iter().filter(|name| is_wished(name)).collect();
    if candidates.is_empty() {
        if let Ok(Some(columns)) = columns::choose(&Vec::from_iter(lists.iter().map(|name| split(name).1)))
            && all.iter().all(|(_, shape)| shape.len() < 3)
        {
            let of = |places: [usize; 3]| places.map(|place| at(&lists[place])).to_vec();
            return Ok([of(columns.position), columns.velocity.map(of).unwrap_or_default()]);
        }
        candidates =
            tables().filter(|name| is_wished(name) && (wished.is_some() || !named(&["vel"]).contains(name))).collect();
    }
    let [positions] = candidates[..] else {
        let listed: Vec<String> = all.iter().take(12).map(|(name, shape)| format!("{name} {shape:?}")).collect();
        refuse!(
            "{} has no one dataset of positions [N, 3], so give the population's `dataset`; it holds {}",
            path.display(),
            listed.join(", ")
        );
    };
    let beside: Vec<_> =
        named(&["vel"]).into_iter().filter(|name| split(name).0 == split(positions).0 && *name != positions).collect();
    Ok([vec![at(positions)], if let [velocities] = beside[..] { vec![at(velocities)] } else { Vec::new() }])
}

/// Columns of numbers, however the arrays hold them.
struct Columns {
    arrays: Vec<Array>,
    count: usize,
    width: usize,
    is_transposed: bool,
}

impl Columns {
    fn open(path: &Path, locations: &[Location]) -> Result<Self> {
        let arrays = locations.iter().map(|location| Array::open(path, location, true)).collect::<Result<Vec<_>>>()?;
        let (count, width, is_transposed) = match arrays[0].shape[..] {
            [count] if arrays.len() == 3 && arrays.iter().all(|array| array.shape == [count]) => (count, 3, false),
            [count, width @ (3 | 6)] => (count, width, false),
            [times, count, 3] if times > 0 => (count, 3, false),
            [width @ (3 | 6), count] => (count, width, true),
            ref shape => refuse!(
                "{} has an array of shape {shape:?}, but positions are [N, 3], or [N, 6] with velocities",
                path.display()
            ),
        };
        Ok(Self { arrays, count, width, is_transposed })
    }

    /// As `[particle][column]`.
    fn read(&self, rows: std::ops::Range<usize>) -> Result<Vec<f64>> {
        let (array, columns) = (&self.arrays[0], 0..self.width);
        Ok(match array.shape[..] {
            [_] => {
                let lists = self
                    .arrays
                    .iter()
                    .map(|array| array.read(std::slice::from_ref(&rows)))
                    .collect::<Result<Vec<_>>>()?;
                (0..rows.len()).flat_map(|row| lists.iter().map(move |list| list[row])).collect()
            }
            [times, _, _] => array.read(&[times - 1..times, rows, columns])?.into_iter().collect(),
            _ if self.is_transposed => array.read(&[columns, rows])?.t().iter().copied().collect(),
            _ => array.read(&[rows, columns])?.into_iter().collect(),
        })
    }
}

fn from_arrays(
    path: &Path,
    positions: &[Location],
    velocities: &[Location],
    mut visit: impl FnMut(Particle),
) -> Result<Found> {
    let (main, beside) = (
        Columns::open(path, positions)?,
        (!velocities.is_empty()).then(|| Columns::open(path, velocities)).transpose()?,
    );
    if beside.as_ref().is_some_and(|beside| (beside.count, beside.width) != (main.count, 3)) {
        refuse!("{} has not one velocity for each position", path.display());
    }
    for rows in (0..main.count).step_by(BATCH).map(|first| first..main.count.min(first + BATCH)) {
        let (values, more) = (
            main.read(rows.clone())?,
            beside.as_ref().map(|beside| beside.read(rows.clone())).transpose()?.unwrap_or_default(),
        );
        for (place, row) in values.chunks_exact(main.width).enumerate() {
            let velocity = row[3..].first_chunk().or(more.as_chunks().0.get(place)).copied();
            if let Some(value) = row.iter().chain(velocity.iter().flatten()).find(|&&value| !COORDINATE.1(value)) {
                refuse!("{}, particle {}: {value:e} is not {}", path.display(), rows.start + place, COORDINATE.0);
            }
            visit(Particle { position: [row[0], row[1], row[2]], velocity });
        }
    }
    let name =
        |location: &Location| if let Location::Dataset(name) = location { name.clone() } else { "the array".into() };
    let names = |locations: &[Location]| locations.iter().map(name).collect::<Vec<_>>().join(", ");
    let shape = &main.arrays[0].shape;
    let part = match shape.len() {
        1 => "",
        3 => "the last time of ",
        _ if main.is_transposed => "rows 1, 2, 3 of ",
        _ => "columns 1, 2, 3 of ",
    };
    let is_doubtful = shape.len() == 2 && [3, 6].contains(&main.count);
    Ok(Found {
        count: main.count as u64,
        taken: format!("{part}{} as x, y, z", names(positions)),
        velocities: beside.map(|_| names(velocities)).or((main.width == 6).then(|| "the other three".into())),
        warnings: is_doubtful
            .then(|| format!("the shape {shape:?} could be read either way; each row is taken as a particle"))
            .into_iter()
            .collect(),
    })
}
