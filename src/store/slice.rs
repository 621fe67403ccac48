//! `slice.h5`: the latest vorticity and scalars in one plane, small enough for a report of any run.

use std::path::Path;
use std::sync::Mutex;

use ndarray::Array2;

use super::field::write_coordinates;
use super::{dimensions, hdf, publish};
use crate::error::{Explain, Result};
use crate::flow::quantities::{Points, Quantity};
use crate::flow::{Clock, Flow};
use crate::parallel::Team;
use crate::spectral::Real;

const MOST_POINTS: usize = 1024;

/// Collective.
pub fn write<T: Real>(team: &Team, out: &Path, flow: &mut Flow<T>, clock: &Clock) -> Result<()> {
    let n = flow.velocity.modes.n;
    let side = Points::every(n.div_ceil(MOST_POINTS), n);
    let mut slices = Vec::new();
    for (name, quantity) in [("vorticity".into(), Quantity::Enstrophy)].into_iter().chain(flow.scalar_quantities()) {
        let slice = Mutex::new(vec![f64::NEG_INFINITY; side.count * side.count]);
        let shown =
            |value: &T| if quantity == Quantity::Enstrophy { (2.0 * value.widen()).sqrt() } else { value.widen() };
        flow.sample(quantity, [side, side, Points::every(n, n)], |first, values| {
            let mut slice = slice.lock().expect("no worker has panicked");
            slice[first..].iter_mut().zip(values).for_each(|(place, value)| *place = shown(value));
        });
        let mut slice = slice.into_inner().expect("no worker has panicked");
        team.grid.all.max_each(&mut slice);
        slices.push((name, slice));
    }
    let fill = |file: &hdf5::File| {
        hdf::set_attribute(file, "time", clock.time)?;
        ["x", "y"].iter().try_for_each(|name| write_coordinates(file, name, side, n))?;
        slices.iter().try_for_each(|(name, values)| {
            hdf::write_array(file, name, &[side.count; 2], values)
                .and_then(|()| dimensions::name(file, name, &["y", "x"]))
        })
    };
    team.grid.all.on_root(|| publish(&out.join("slice.h5"), |draft| hdf::create(draft, fill)))
}

/// A name, and values as `[y, x]`.
pub type Slice = (String, Array2<f64>);

/// The time, and |ω| and each scalar.
pub fn read(out: &Path) -> Result<(f64, Vec<Slice>)> {
    let path = out.join("slice.h5");
    let file = hdf::open(&path)?;
    let slice = |name: String| file.dataset(&name)?.read_2d().map(|values| (name, values));
    let slices: hdf5::Result<Vec<Slice>> = file
        .member_names()
        .and_then(|names| names.into_iter().filter(|name| name != "x" && name != "y").map(slice).collect());
    Ok((hdf::attribute(&file, "time").or_unreadable(&path)?, slices.or_unreadable(&path)?))
}
