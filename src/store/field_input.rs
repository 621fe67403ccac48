//! Bringing a field file's arrays into Fourier space.

use std::ops::Range;
use std::sync::{Mutex, OnceLock};

use crate::error::{Error, Result, refuse};
use crate::flow::equation::VECTOR;
use crate::flow::initial::divergent_shares;
use crate::human::figure;
use crate::input::{Array, FieldLayout, Location, Order};
use crate::parallel::{ExactSum, Team};
use crate::spectral::{Real, RowGroup, SpectralField, Traffic, Transform, load_value, store_value};

/// Every method is collective.
pub struct FieldReader<'a, T> {
    team: &'a Team,
    layout: &'a FieldLayout,
    /// Of the file's size.
    transform: Transform<'a, T>,
    order: Order,
}

impl<'a, T: Real> FieldReader<'a, T> {
    pub fn new(team: &'a Team, layout: &'a FieldLayout, transform: Transform<'a, T>) -> Self {
        Self { team, layout, transform, order: layout.given_order.unwrap_or(Order::ZYX) }
    }

    /// Returns the energy in the file. The divergence shows whether the axes were taken in the right order.
    pub fn velocity(&mut self, field: &mut SpectralField<T>) -> Result<f64> {
        let (layout, all) = (self.layout, &self.team.grid.all);
        let energy = 0.5 * self.read(&layout.velocity, field, 0..VECTOR)?;
        let taken_as = |Order(order): Order| {
            order.map(|place| self.order.0.iter().position(|&own| own == place).expect("it is an order"))
        };
        let shares = divergent_shares(self.team, field, &Order::ALL.map(taken_as));
        let least = shares.iter().copied().fold(1.0, f64::min);
        let fitting: Vec<Order> = Order::ALL
            .into_iter()
            .zip(&shares)
            .filter(|(_, share)| **share <= 10.0 * least + 1e-4)
            .map(|(order, _)| order)
            .collect();
        // A flow with symmetries may fit several orders, of which programs write two.
        let best = match fitting[..] {
            [Order::ZYX, Order::XYZ, ..] => None,
            [only] | [only @ (Order::ZYX | Order::XYZ), ..] => Some(only),
            _ => None,
        };
        let options =
            || fitting.iter().map(|&order| format!("\"{}\"", layout.axes(order))).collect::<Vec<_>>().join(" or ");
        let (path, own) =
            (layout.path.display(), Order::ALL.iter().position(|&order| order == self.order).unwrap_or(0));
        let misfit = || {
            let [own, least] = [shares[own], least].map(|share| figure(100.0 * share));
            format!(
                "read as \"{}\", {own} % of the energy in {path} is divergent, but {least} % with initial.axes = {}",
                layout.axes(self.order),
                options()
            )
        };
        match (layout.given_order, layout.usual_order, best) {
            (Some(given), ..) if !fitting.contains(&given) => all.warn(&misfit()),
            (None, Some(usual), _) if !fitting.contains(&usual) => refuse!("{}. Set that key", misfit()),
            (None, None, None) => refuse!(
                "the divergence does not show the order of the axes in {path}. Set initial.axes = {}",
                options()
            ),
            (None, None, Some(best)) if best != self.order => {
                self.order = best;
                self.read(&layout.velocity, field, 0..VECTOR)?;
            }
            _ => (),
        }
        let reason = if layout.given_order.or(layout.usual_order).is_none() { ", as the divergence shows" } else { "" };
        let notes: String = layout.notes.iter().map(|note| format!("; {note}")).collect();
        all.say(&format!(
            "{path}: {} with {}³ points, in the order \"{}\"{reason}{notes}",
            layout.names(),
            layout.n,
            layout.axes(self.order)
        ));
        Ok(energy)
    }

    /// Returns its mean square in the file.
    pub fn scalar(&mut self, held: usize, field: &mut SpectralField<T>, number: usize) -> Result<f64> {
        self.read(std::slice::from_ref(&self.layout.scalars[held].1), field, number..number + 1)
    }

    /// Fills some `components` of a field with the modes that it shares with the arrays, and returns their mean square.
    fn read(&mut self, locations: &[Location], field: &mut SpectralField<T>, components: Range<usize>) -> Result<f64> {
        let (team, layout, order, count) = (self.team, self.layout, self.order, components.len());
        let (all, path, n) = (&team.grid.all, &layout.path, layout.n);
        let arrays: Vec<Array> =
            all.agree(locations.iter().map(|location| Array::open(path, location, all.is_root())).collect())?;
        let (failure, squares) = (OnceLock::new(), Mutex::new(ExactSum::ZERO));
        let fill = |group: RowGroup<T>| {
            let mut sum = 0.0;
            for (component, rows) in layout
                .rows(&arrays, count, order, group.z, group.first_y..group.first_y + group.rows)?
                .iter()
                .enumerate()
            {
                for ((row, x), &value) in rows.indexed_iter() {
                    if value.is_nan() || value.abs() > 1e15 {
                        let (name, advice) = match &locations[component % locations.len()] {
                            Location::Dataset(name) => (name.as_str(), ""),
                            Location::Bytes { .. } => ("the array", ". For raw binary, check `initial.byte_order`"),
                        };
                        let (y, z) = (group.first_y + row, group.z);
                        refuse!(
                            "{name} in {} is {value:e} at the point ({x}, {y}, {z}), in component {component}{advice}",
                            path.display()
                        );
                    }
                    group.values[group.index(component, x, row)] = T::of(value);
                    sum += value * value;
                }
            }
            squares.lock().expect("no worker has panicked").add(sum);
            Ok::<(), Error>(())
        };
        self.transform.provide(count, |group| {
            if failure.get().is_none()
                && let Err(error) = fill(group)
            {
                failure.get_or_init(|| error);
            }
        });
        all.agree(failure.into_inner().map_or(Ok(()), Err))?;

        let (modes, width, scale) = (field.modes, field.components, T::of(self.transform.normalisation()).widen());
        self.transform.bundle_pass(
            Traffic { incoming: count, outgoing: 0 },
            &mut field.parts_mut(),
            |bundle, data, lines| {
                modes.for_each_in(bundle, |slot, k| {
                    for (line, component) in
                        components.clone().enumerate().filter(|_| k.iter().all(|k| (k.unsigned_abs() as usize) < n / 2))
                    {
                        let value = load_value(lines.field(line), modes.lanes, slot.level, slot.lane) * scale;
                        store_value(data, modes.lanes, width * slot.level + component, slot.lane, value);
                    }
                });
            },
        );
        let total = ExactSum::totals(all, &mut [squares.into_inner().expect("no worker has panicked")]);
        Ok(total[0] / (n as f64).powi(3))
    }
}
