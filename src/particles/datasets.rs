//! What a population writes: each dataset's name, its shape, and where its values come from.

use super::exchange::{Probes, Sensed};
use super::matrix;
use super::motion::Model;
use super::record::{Integrator, Layout, POSITION, VELOCITY, vector};
use super::swarm::{CHUNK, Swarm};
use super::{Tracker, spheroid};
use crate::case::{Case, Kind, Population, Sample};
use crate::error::Result;
use crate::flow::Flow;
use crate::spectral::Real;
use crate::timing::TrackingCounters;

pub struct Dataset {
    pub name: String,
    /// Of one particle's entry.
    pub shape: &'static [usize],
    source: Source,
}

#[derive(Clone, Copy)]
enum Source {
    /// This place in the record.
    Record(usize),
    Derived(fn(&Model, &[f64], &mut [f64])),
    Field(Field),
}

/// What is splined just for output.
#[derive(Clone, Copy, PartialEq)]
enum Field {
    Acceleration,
    /// The exact gradient, which is more accurate than that of the velocity's spline.
    Gradient,
    Pressure,
    Scalar(usize),
}

/// One quantity for every particle of a rank: the id first in each record, the values from `offset`.
pub struct Readings<'a> {
    pub records: &'a [f64],
    pub width: usize,
    pub offset: usize,
}

/// A reading has the id and the position before its values.
const VALUES: usize = POSITION + 3;

fn axis_and_gradient(layout: &Layout, record: &[f64]) -> (matrix::Vector, matrix::Matrix) {
    let (axis, gradient) = layout.orientation.zip(layout.gradients).expect("a spheroid has both");
    (vector(record, axis), matrix::read(record, gradient))
}

fn tumbling(model: &Model, record: &[f64], values: &mut [f64]) {
    if let (Kind::Spheroid { aspect_ratio }, (axis, gradient)) = (model.kind, axis_and_gradient(&model.layout, record))
    {
        values.copy_from_slice(&spheroid::tumbling(aspect_ratio, axis, &gradient));
    }
}

fn alignment(model: &Model, record: &[f64], values: &mut [f64]) {
    let (axis, gradient) = axis_and_gradient(&model.layout, record);
    values[0] = spheroid::alignment(axis, &gradient);
}

pub fn datasets(case: &Case, population: &Population) -> Vec<Dataset> {
    let layout = Layout::new(population, Integrator::of(case));
    let dataset = |name: &str, shape, source| Dataset { name: name.into(), shape, source };
    let mut all = vec![dataset("position", &[3], Source::Record(POSITION))];
    for sample in &population.sample {
        let (shape, source): (&[usize], _) = match sample {
            Sample::Velocity => (&[3], Source::Record(VELOCITY)),
            Sample::Acceleration => {
                (&[3], layout.acceleration.map_or(Source::Field(Field::Acceleration), Source::Record))
            }
            Sample::Gradient => (&[3, 3], Source::Field(Field::Gradient)),
            Sample::Pressure => (&[], Source::Field(Field::Pressure)),
            Sample::Stretching => (&[3], Source::Record(layout.stretching.expect("it is sampled"))),
            Sample::Scalar(name) => {
                let number = case.carried().iter().position(|scalar| scalar.name == *name);
                (&[], Source::Field(Field::Scalar(number.expect("the case was checked"))))
            }
        };
        all.push(dataset(sample.name(), shape, source));
    }
    if let Some(place) = layout.orientation {
        all.push(dataset("orientation", &[3], Source::Record(place)));
        all.push(dataset("tumbling", &[3], Source::Derived(tumbling)));
        all.push(dataset("alignment", &[], Source::Derived(alignment)));
    }
    all
}

impl Dataset {
    pub fn reals(&self) -> usize {
        self.shape.iter().product()
    }

    /// The reals that a particle takes besides its record while this is written.
    pub fn passing_reals(&self) -> usize {
        if matches!(self.source, Source::Record(_)) { 0 } else { VALUES + 2 * self.reals() }
    }
}

impl<T: Real> Tracker<'_, T> {
    /// Each particle's id and position, and what `fill` makes of its record.
    fn readings(&self, swarm: &Swarm, reals: usize, fill: impl Fn(&[f64], &mut [f64]) + Sync) -> Vec<f64> {
        let (width, own_width) = (VALUES + reals, swarm.model.layout.width);
        let mut readings = vec![0.0; swarm.len() * width];
        self.team.workers.for_each(
            readings.chunks_mut(CHUNK * width).zip(swarm.records.chunks(CHUNK * own_width)),
            |(readings, records)| {
                for (reading, record) in readings.chunks_exact_mut(width).zip(records.chunks_exact(own_width)) {
                    reading[..VALUES].copy_from_slice(&record[..VALUES]);
                    fill(record, &mut reading[VALUES..]);
                }
            },
        );
        readings
    }

    /// For the gradient, that is the derivative along an axis.
    fn spline_for_output(&mut self, flow: &mut Flow<T>, field: Field, axis: usize) {
        match field {
            Field::Acceleration => {
                let acceleration = flow.acceleration();
                return self.spline_field(flow.lend().0, &acceleration, None);
            }
            Field::Gradient => {
                let (transform, velocity) = flow.lend();
                return self.spline_field(transform, velocity, Some(axis));
            }
            Field::Pressure => flow.emit_scalar(None, &self.spline.filter(None)),
            Field::Scalar(number) => flow.emit_scalar(Some(number), &self.spline.filter(None)),
        }
        self.build(flow.lend().0);
    }

    /// Hands every dataset of the `chosen` swarms to `take`, between steps, with its population and its number there.
    pub fn read(
        &mut self,
        chosen: &[usize],
        flow: &mut Flow<T>,
        mut take: impl FnMut(usize, usize, Readings) -> Result<()>,
    ) -> Result<()> {
        let mut from_fields = Vec::new();
        for &place in chosen {
            let (swarm, model) = (&self.swarms[place], self.swarms[place].model);
            for (number, dataset) in datasets(self.case, &self.case.particles[model.index]).iter().enumerate() {
                match dataset.source {
                    Source::Record(offset) => take(
                        model.index,
                        number,
                        Readings { records: &swarm.records, width: model.layout.width, offset },
                    )?,
                    Source::Derived(derive) => {
                        let records =
                            &self.readings(swarm, dataset.reals(), |record, values| derive(&model, record, values));
                        take(
                            model.index,
                            number,
                            Readings { records, width: VALUES + dataset.reals(), offset: VALUES },
                        )?
                    }
                    Source::Field(field) => from_fields.push((field, dataset.reals(), place, number)),
                }
            }
        }
        // Each field is splined once for all the swarms that want it.
        while let Some(&(field, reals, ..)) = from_fields.first() {
            let wanting = from_fields.extract_if(.., |wish| wish.0 == field);
            let mut all: Vec<_> = wanting
                .map(|(.., place, number)| (place, number, self.readings(&self.swarms[place], reals, |_, _| ())))
                .collect();
            let axes = reals.div_ceil(3);
            for axis in 0..axes {
                self.spline_for_output(flow, field, axis);
                let apply = |reading: &mut [f64], sensed: Sensed| {
                    reading[VALUES + axis..]
                        .iter_mut()
                        .step_by(axes)
                        .zip(sensed[0])
                        .for_each(|(place, value)| *place = value)
                };
                for (.., records) in &mut all {
                    let probes = Probes::once(records, VALUES + reals, &apply);
                    self.exchange.interpolate(&mut self.spline, probes, &mut TrackingCounters::default());
                }
            }
            for (place, number, records) in &all {
                take(
                    self.swarms[*place].model.index,
                    *number,
                    Readings { records, width: VALUES + reals, offset: VALUES },
                )?;
            }
        }
        Ok(())
    }
}
