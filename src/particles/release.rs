//! How particles enter a run: from a checkpoint, from another run, all at once, or at a rate.

use super::exchange::{Apply, Probes, Sensed};
use super::matrix::plus;
use super::motion::{Has, Model};
use super::record::{ID, Integrator, Layout, POSITION, VELOCITY, set_vector, vector};
use super::slip::Slip;
use super::swarm::{Stored, Swarm};
use super::{Seeds, Tracker, seeding, stretching};
use crate::case::{Case, Kind, Population};
use crate::error::Result;
use crate::flow::Flow;
use crate::random::Purpose;
use crate::spectral::Real;
use crate::timing::{Phase, TrackingCounters};

impl<T: Real> Tracker<'_, T> {
    fn model(&self, index: usize) -> Model {
        Model::new(&self.case.particles[index], index, self.integrator, self.case.flow.viscosity, self.case.seed)
    }

    /// A population whose stored records come in batches. `produce` hands each to its argument,
    /// equally often on every rank.
    fn gather(
        &self,
        model: Model,
        count: u64,
        stored: Stored,
        produce: impl FnOnce(&mut dyn FnMut(&[f64])) -> Result<()>,
    ) -> Result<Swarm> {
        let mut past = if stored.width == model.layout.stored { stored.past } else { Default::default() };
        past.was_first &= self.integrator == Integrator::Adams;
        let (released, contacts) = (stored.released.unwrap_or(count), stored.contacts);
        let mut swarm = Swarm { model, count, released, past, contacts, records: Vec::new() };
        let pencils = self.exchange.follows_position().then_some(&self.spline.pencils);
        let outcome = produce(&mut |batch| swarm.absorb(self.team, pencils, batch, stored.width));
        self.team.grid.all.agree(outcome).map(|()| swarm)
    }

    fn insert(&mut self, swarm: Swarm) {
        self.swarms.insert(self.swarms.partition_point(|other| other.model.index < swarm.model.index), swarm);
    }

    /// Takes on a population in flight.
    pub fn adopt(
        &mut self,
        index: usize,
        count: u64,
        stored: Stored,
        produce: impl FnOnce(&mut dyn FnMut(&[f64])) -> Result<()>,
    ) -> Result<()> {
        let mut swarm = self.gather(self.model(index), count, stored, produce)?;
        swarm.sort(self.team, self.isa, &self.spline.pencils, self.exchange.follows_position());
        self.insert(swarm);
        Ok(())
    }

    /// The particles from `first` on that are due by a time, where they are seeded.
    fn seed(&self, index: usize, seeds: &mut Seeds, first: u64, time: f64) -> Result<Swarm> {
        let (model, population, count) = (self.model(index), &self.case.particles[index], seeds.count);
        let released = population.released_by(count, time);
        let stored = Stored { width: model.layout.essential, released: Some(released), ..Default::default() };
        self.gather(model, count, stored, |absorb| {
            seeding::seed(self.team, &model, population, seeds, first as usize..released as usize, absorb)
        })
    }

    /// An interpolation that is not counted as a step's.
    fn visit(&mut self, swarm: &mut Swarm, apply: Apply) {
        let wants_gradient = swarm.model.needs_gradient();
        let probes = Probes { wants_gradient, ..Probes::once(&mut swarm.records, swarm.model.layout.width, apply) };
        self.exchange.interpolate(&mut self.spline, probes, &mut TrackingCounters::default());
    }

    /// Seeds a population, and sets its particles off.
    pub fn release(&mut self, index: usize, seeds: &mut Seeds, flow: &mut Flow<T>) -> Result<()> {
        let swarm = self.seed(index, seeds, 0, self.case.particles[index].release_time)?;
        self.set_off(swarm, Has { velocity: seeds.has_velocities, ..Has::default() }, flow);
        Ok(())
    }

    /// Takes on the particles of another run's population. Unless they would move on just as there, they keep their own
    /// state but start anew with what they have seen of the flow.
    pub fn inherit(
        &mut self,
        index: usize,
        (parent, earlier): (&Case, &Population),
        (count, mut stored): (u64, Stored),
        flow: &mut Flow<T>,
        produce: impl FnOnce(&mut dyn FnMut(&[f64])) -> Result<()>,
    ) -> Result<()> {
        let (population, model, old) =
            (&self.case.particles[index], self.model(index), Layout::new(earlier, Integrator::of(parent)));
        if (population.radius, population.collisions) != (earlier.radius, earlier.collisions) {
            stored.contacts = Default::default();
        }
        let motion = |case: &Case, population: &Population| {
            (case.grid, case.flow, case.tracking.degree, population.kind, population.radius)
        };
        if motion(parent, earlier) == motion(self.case, population) && old == model.layout && stored.width == old.stored
        {
            return self.adopt(index, count, stored, produce);
        }
        let (new, old_width) = (model.layout, stored.width);
        let velocity = (old.fluid != VELOCITY && new.fluid != VELOCITY).then_some((VELOCITY, VELOCITY));
        let (orientation, stretching) = (old.orientation.zip(new.orientation), old.stretching.zip(new.stretching));
        let moves = [(Some((ID, ID)), 4), (velocity, 3), (orientation, 3), (stretching, stretching::REALS)];
        let convert = |batch: &[f64]| {
            let mut records = vec![0.0; batch.len() / old_width * new.essential];
            for (record, old) in records.chunks_exact_mut(new.essential).zip(batch.chunks_exact(old_width)) {
                for (places, reals) in moves {
                    places
                        .into_iter()
                        .for_each(|(from, to)| record[to..][..reals].copy_from_slice(&old[from..][..reals]));
                }
            }
            records
        };
        let stored = Stored { width: new.essential, past: Default::default(), ..stored };
        let swarm = self.gather(model, count, stored, |absorb| produce(&mut |batch| absorb(&convert(batch))))?;
        self.set_off(
            swarm,
            Has { velocity: velocity.is_some(), orientation: orientation.is_some(), stretching: stretching.is_some() },
            flow,
        );
        Ok(())
    }

    fn set_off(&mut self, mut swarm: Swarm, has: Has, flow: &mut Flow<T>) {
        let model = swarm.model;
        swarm.sort(self.team, self.isa, &self.spline.pencils, self.exchange.follows_position());
        let (transform, velocity) = flow.lend();
        self.spline_field(transform, velocity, None);
        self.visit(&mut swarm, &|record, sensed| model.start(record, sensed, has));
        if let (Some(slip), Some(slip_place), Some(place)) = (model.slip, model.layout.slip, model.layout.acceleration)
        {
            // There is no past yet to give Du/Dt.
            let acceleration = flow.acceleration();
            self.spline_field(flow.lend().0, &acceleration, None);
            self.visit(&mut swarm, &|record, sensed| {
                let own = slip.acceleration(sensed[0], Slip::drag(record, slip_place));
                set_vector(record, place, |axis| own[axis]);
            });
        }
        self.insert(swarm);
    }

    /// Adds the particles that a source has released during the step to this time, whose field the spline holds.
    /// Each has moved since its own instant, by one Euler step.
    pub fn release_at_rates(&mut self, time: f64) -> Result<()> {
        for place in 0..self.swarms.len() {
            let Swarm { model, count, released, .. } = self.swarms[place];
            let population = &self.case.particles[model.index];
            let Some(rate) = population.release_rate.filter(|_| population.released_by(count, time) > released) else {
                continue;
            };
            let _charge = self.team.clocks.phase(Phase::Migration);
            let mut new = self.seed(model.index, &mut Seeds::counted(count), released, time)?;
            let diffusivity = if let Kind::Brownian { diffusivity } = model.kind { diffusivity } else { 0.0 };
            let since_first = time - population.release_time;
            self.visit(&mut new, &|record: &mut [f64], sensed: Sensed| {
                let age = (since_first - record[ID] / rate).max(0.0);
                let kick = model.random(Purpose::FirstDiffusion, 0, record).normal_vector();
                let position =
                    plus(plus(vector(record, POSITION), age, sensed[0]), (2.0 * diffusivity * age).sqrt(), kick);
                set_vector(record, POSITION, |axis| position[axis]);
            });
            self.relocate(&mut new, false);
            self.visit(&mut new, &|record, sensed| model.start(record, sensed, Has::default()));
            self.swarms[place].records.extend(&new.records);
            self.swarms[place].released = new.released;
        }
        Ok(())
    }
}
