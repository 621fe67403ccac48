//! Where a file has a field's components, and what its axes are.

use std::ops::Range;
use std::path::{Path, PathBuf};

use ndarray::{Array3, Axis};
use serde::{Deserialize, Serialize};

use super::array::{Array, Location};
use super::kind::FileKind;
use crate::case::{ByteOrder, FieldFormat};
use crate::error::{Result, refuse};

/// For x, y and z: which of the array's three spatial axes it is, slowest first.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Order(pub [usize; 3]);

impl Order {
    pub const ZYX: Self = Self([2, 1, 0]);
    pub const XYZ: Self = Self([0, 1, 2]);
    pub const ALL: [Self; 6] =
        [Self::ZYX, Self::XYZ, Self([1, 0, 2]), Self([0, 2, 1]), Self([1, 2, 0]), Self([2, 0, 1])];
}

#[derive(Clone, Serialize, Deserialize)]
pub struct FieldLayout {
    pub path: PathBuf,
    /// One array with an axis for the component, or three.
    pub velocity: Vec<Location>,
    /// The arrays that have the shape of a scalar, by name.
    pub scalars: Vec<(String, Location)>,
    /// Without a repeated end point.
    pub n: usize,
    pub is_single: bool,
    /// The place of the component among the four axes.
    component_axis: Option<usize>,
    /// What the case says.
    pub given_order: Option<Order>,
    /// What the layout suggests, until the divergence has been seen.
    pub usual_order: Option<Order>,
    pub notes: Vec<String>,
}

/// The lengths of the axes that are no time, and among them the component's place, if this is a cubic field.
fn cube(shape: &[usize], is_vector: bool) -> Option<(usize, Option<usize>)> {
    let own =
        shape.get(shape.len().checked_sub(3 + usize::from(is_vector))?..).filter(|own| shape.len() <= own.len() + 1)?;
    let component = if is_vector { Some(own.iter().position(|&length| length == 3)?) } else { None };
    let sides: Vec<usize> = (0..own.len()).filter(|&axis| Some(axis) != component).map(|axis| own[axis]).collect();
    (sides[0] >= 4 && sides == [sides[0]; 3] && !shape.contains(&0)).then_some((sides[0], component))
}

fn last_part(name: &str) -> &str {
    name.rsplit('/').next().unwrap_or(name)
}

/// The sets of datasets that could be the velocity.
fn candidates(datasets: &[(String, Vec<usize>)]) -> Vec<Vec<String>> {
    let vectors = datasets.iter().filter(|(_, shape)| cube(shape, true).is_some()).map(|(name, _)| vec![name.clone()]);
    let triples = datasets.iter().filter(|(_, shape)| cube(shape, false).is_some()).flat_map(|(name, shape)| {
        let places = name.char_indices().filter(move |(place, _)| *place >= name.len() - last_part(name).len());
        places.filter_map(move |(place, letter)| {
            let series = ["uvw", "UVW", "xyz", "XYZ", "123"].into_iter().find(|series| series.starts_with(letter))?;
            let names: Vec<String> =
                series.chars().map(|letter| format!("{}{letter}{}", &name[..place], &name[place + 1..])).collect();
            names.iter().all(|name| datasets.contains(&(name.clone(), shape.clone()))).then_some(names)
        })
    });
    let is_velocity = |names: &Vec<String>| {
        let name = last_part(&names[0]).to_lowercase();
        name.contains("vel")
            || name.starts_with(['u', 'v']) && name.chars().filter(|letter| letter.is_alphabetic()).count() <= 2
    };
    let is_another = |names: &Vec<String>| {
        let name = last_part(&names[0]).to_lowercase();
        ["vort", "omega", "rot", "curl", "mag", "forc", "grad", "acc"].iter().any(|word| name.contains(word))
            || ["b", "bx", "x", "wx"].contains(&name.as_str())
    };
    let all: Vec<Vec<String>> = vectors.chain(triples).filter(|names| !is_another(names)).collect();
    if all.iter().any(is_velocity) { all.into_iter().filter(is_velocity).collect() } else { all }
}

fn find_datasets(path: &Path, wished: &[String], datasets: &[(String, Vec<usize>)]) -> Result<Vec<String>> {
    let wished: Vec<String> = wished.iter().map(|name| format!("/{}", name.trim_matches('/'))).collect();
    let has = |name: &String| datasets.iter().any(|(other, _)| other == name);
    let chosen = if wished.is_empty() { vec!["/velocity".into()] } else { wished.clone() };
    if chosen.iter().all(has) {
        return Ok(chosen);
    }
    // One name may be a group's.
    let within: Vec<_> = datasets
        .iter()
        .filter(|(name, _)| wished.iter().all(|group| name.starts_with(&format!("{group}/"))))
        .cloned()
        .collect();
    let listed: Vec<String> = datasets.iter().take(12).map(|(name, shape)| format!("{name} {shape:?}")).collect();
    match &candidates(&within)[..] {
        [only] => Ok(only.clone()),
        [] if wished.is_empty() => refuse!(
            "{} has no dataset /velocity, nor another that is clearly a velocity on a cubic grid. Name one in `initial.dataset`; it holds {}",
            path.display(),
            listed.join(", ")
        ),
        [] => refuse!("{} lacks `initial.dataset` = {wished:?}; it holds {}", path.display(), listed.join(", ")),
        several => refuse!(
            "{} holds several fields, so name one in `initial.dataset`: {:?}",
            path.display(),
            &several[..several.len().min(8)]
        ),
    }
}

impl FieldLayout {
    pub fn find(path: &Path, format: &FieldFormat) -> Result<Self> {
        let (mut datasets, mut notes) = (Vec::new(), Vec::new());
        let velocity: Vec<Location> = match FileKind::of(path)? {
            FileKind::Hdf5 => {
                datasets = Location::datasets(path)?;
                find_datasets(path, &format.dataset, &datasets)?.into_iter().map(Location::Dataset).collect()
            }
            FileKind::Npy => vec![Location::of_npy(path)?],
            FileKind::Other if format.shape.is_empty() => {
                refuse!(
                    "{} is neither HDF5 nor .npy. If it is raw binary, give its `initial.shape`, slowest axis first",
                    path.display()
                )
            }
            FileKind::Other => vec![Location::of_raw(path, &format.shape, format.byte_order == Some(ByteOrder::Big))?],
        };
        let arrays = velocity.iter().map(|location| Array::open(path, location, true)).collect::<Result<Vec<_>>>()?;
        let (shape, is_vector) = (&arrays[0].shape, arrays.len() == 1);
        let Some((side, component_axis)) =
            cube(shape, is_vector).filter(|_| arrays.iter().all(|array| array.shape == *shape))
        else {
            let shapes: Vec<_> = arrays.iter().map(|array| format!("{:?}", array.shape)).collect();
            refuse!(
                "the velocity in {} has the shape {}, but must be a cube of at least 4 points with 3 components, such as [N, N, N, 3], or three [N, N, N]",
                path.display(),
                shapes.join(", ")
            );
        };
        if shape.len() > 3 + usize::from(is_vector) && shape[0] > 1 {
            notes.push(format!("the first axis is taken for time, and the last of its {} fields is used", shape[0]));
        }
        let scalars = datasets.iter().filter(|(name, shape)| {
            cube(shape, false) == Some((side, None))
                && !velocity.iter().any(|location| matches!(location, Location::Dataset(own) if own == name))
        });
        let mut layout = Self {
            scalars: scalars.map(|(name, _)| (last_part(name).into(), Location::Dataset(name.clone()))).collect(),
            path: path.into(),
            n: side - side % 2,
            is_single: arrays[0].real_bytes <= 4,
            given_order: None,
            usual_order: (component_axis == Some(3)).then_some(Order::ZYX),
            velocity,
            component_axis,
            notes,
        };
        if let Some(axes) = &format.axes {
            if axes.find('c') != component_axis {
                refuse!(
                    "`initial.axes` = \"{axes}\" does not fit the shape {shape:?} in {}; \"{}\" would",
                    path.display(),
                    layout.axes(Order::ZYX)
                );
            }
            layout.given_order = Some(Order(
                ['x', 'y', 'z'].map(|axis| axes.replace('c', "").find(axis).expect("the case was checked")),
            ));
        }
        layout.check_ends(&arrays, side)?;
        Ok(layout)
    }

    /// An order as `initial.axes` gives it.
    pub fn axes(&self, Order(order): Order) -> String {
        let mut letters = vec!['?'; 3];
        order.into_iter().zip(['x', 'y', 'z']).for_each(|(place, letter)| letters[place] = letter);
        self.component_axis.into_iter().for_each(|place| letters.insert(place, 'c'));
        letters.into_iter().collect()
    }

    /// What has been taken as the velocity.
    pub fn names(&self) -> String {
        let name = |location: &Location| {
            if let Location::Dataset(name) = location { name.clone() } else { "the array".into() }
        };
        self.velocity.iter().map(name).collect::<Vec<_>>().join(", ")
    }

    /// Part of an array, with its spatial axes in their own order. A vector's must be given a component.
    fn block(&self, array: &Array, component: Option<usize>, ranges: [Range<usize>; 3]) -> Result<Array3<f64>> {
        let (mut all, component) = (ranges.to_vec(), component.zip(self.component_axis));
        component.into_iter().for_each(|(component, place)| all.insert(place, component..component + 1));
        if array.shape.len() > all.len() {
            all.insert(0, array.shape[0] - 1..array.shape[0]);
        }
        Ok(array.read(&all)?.into_shape_clone(ranges.map(|range| range.len())).expect("the other axes have one entry"))
    }

    /// Some rows of one plane as `[row][x]`, for each component that the arrays have.
    pub fn rows(
        &self,
        arrays: &[Array],
        components: usize,
        Order(order): Order,
        z: usize,
        ys: Range<usize>,
    ) -> Result<Vec<ndarray::Array2<f64>>> {
        let mut ranges = [0..0, 0..0, 0..0];
        order.into_iter().zip([0..self.n, ys, z..z + 1]).for_each(|(place, range)| ranges[place] = range);
        let turned =
            |block: Array3<f64>| block.permuted_axes([order[2], order[1], order[0]]).index_axis_move(Axis(0), 0);
        if let ([array], 3, Some(3)) = (arrays, components, self.component_axis) {
            // Components that lie side by side are read together.
            let mut all = ranges.to_vec();
            all.push(0..3);
            if array.shape.len() > 4 {
                all.insert(0, array.shape[0] - 1..array.shape[0]);
            }
            let [a, b, c] = ranges.map(|range| range.len());
            let together = array.read(&all)?.into_shape_clone([a, b, c, 3]).expect("the other axes have one entry");
            return Ok(together.axis_iter(Axis(3)).map(|component| turned(component.to_owned())).collect());
        }
        let of_component = |component: usize| match arrays {
            [array] => self.block(array, Some(component).filter(|_| components > 1), ranges.clone()),
            _ => self.block(&arrays[component], None, ranges.clone()),
        };
        (0..components).map(|component| of_component(component).map(turned)).collect()
    }

    /// An odd number of points must repeat the first at the end, and an even number must not.
    fn check_ends(&mut self, arrays: &[Array], side: usize) -> Result<()> {
        // Over a patch of each face: the largest change across the seam, one cell further out, and across a cell.
        let (pairs, mut changes) = ([(0, side - 1), (1, side - 2), (0, 1)], [0.0f64; 3]);
        for (axis, component) in (0..3).flat_map(|axis| (0..3).map(move |component| (axis, component))) {
            let plane = |index: usize| {
                let mut ranges = [(); 3].map(|()| 0..side.min(16));
                ranges[axis] = index..index + 1;
                self.block(&arrays[component % arrays.len()], Some(component), ranges)
            };
            for (largest, (one, other)) in changes.iter_mut().zip(pairs) {
                *largest =
                    (plane(one)? - plane(other)?).iter().fold(*largest, |largest, change| largest.max(change.abs()));
            }
        }
        let ([across_seam, further_out, across_cell], path) = (changes, self.path.display());
        let [repeats, is_mirrored] = [across_seam, further_out].map(|change| change <= 1e-3 * across_cell);
        match (side % 2, repeats) {
            (1, true) => self.notes.push(format!("the last of the {side} points repeats the first, and is dropped")),
            (1, false) => refuse!(
                "the velocity in {path} has the shape {:?}, but N must be even, unless the last point repeats the first",
                arrays[0].shape
            ),
            // So is a cosine at the centres of the cells.
            (_, true) if is_mirrored && across_cell > 0.0 => {
                self.notes.push("the last point equals the first, and is kept".into())
            }
            (_, true) if across_cell > 0.0 => refuse!(
                "in {path} the last of the {side} points repeats the first, which leaves {}, but N must be even. Sample [0, 2π) without its end",
                side - 1
            ),
            _ => (),
        }
        Ok(())
    }
}
