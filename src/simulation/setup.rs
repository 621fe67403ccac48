//! From a checked case to a simulation that is ready to step.

use std::path::Path;

use super::Simulation;
use super::footprint::deal_for;
use super::output::Output;
use super::pacing::Pacer;
use super::preflight::{Origin, Preflight};
use crate::case::{Case, Initial, Precision};
use crate::error::Result;
use crate::flow::{Flow, initial};
use crate::parallel::Team;
use crate::particles::Tracker;
use crate::spectral::{Real, SpectralField, Transform};
use crate::store::field;

impl<'a, T: Real> Simulation<'a, T> {
    /// The output folder is changed last, when nothing can be refused any more. Collective.
    pub(super) fn new(team: &'a Team, case: &'a Case, out: &Path, preflight: Preflight) -> Result<Self> {
        let Preflight { folder, origin, seeds, isa, strategy } = preflight;
        let (all, deal) = (&team.grid.all, deal_for(case, team.grid.shape, team.most_workers, isa.name()));
        let mut velocity = SpectralField::zeros(deal.modes, &deal.bundles_of(all.rank()));
        match (&origin, &case.initial) {
            (Origin::Resumed(checkpoint), _) => checkpoint.read_velocity(team, &mut velocity)?,
            (Origin::Checkpoint(checkpoint), _) => {
                checkpoint.read_velocity(team, &mut velocity)?;
                initial::admit(team, &mut velocity, checkpoint.header.flow.energy(), checkpoint.case.grid.precision);
            }
            (&Origin::Field(n), Initial::File { path }) => {
                let energy = field::read(
                    team,
                    path,
                    &mut Transform::new(team, n, deal, isa, case.parallel.transpose),
                    &mut velocity,
                )?;
                initial::admit(team, &mut velocity, energy, Precision::F64);
            }
            (_, &Initial::Random { energy, peak_wavenumber }) => {
                initial::random(team, &mut velocity, case.seed, energy, peak_wavenumber)
            }
            (_, Initial::TaylorGreen) => initial::taylor_green(team, &mut velocity),
            (_, Initial::Abc) => initial::abc(team, &mut velocity),
            (_, Initial::File { .. }) => unreachable!("the preflight has opened the file"),
        }
        let resumed = if let Origin::Resumed(checkpoint) = &origin { Some(checkpoint) } else { None };
        let memory = resumed.map(|checkpoint| (checkpoint.header.clock.step, &checkpoint.header.flow));
        let flow = Flow::new(
            team,
            case,
            Transform::new(team, case.grid.n, deal, isa, case.parallel.transpose),
            velocity,
            memory,
        )?;
        let mut tracker = (!seeds.is_empty()).then(|| Tracker::new(team, case, strategy, flow.transform()));
        if let (Some(tracker), Some(checkpoint)) = (&mut tracker, resumed) {
            for (position, &(index, count)) in checkpoint.header.populations.iter().enumerate() {
                tracker.adopt(index, &case.particles[index], count, checkpoint.stored(position), |absorb| {
                    checkpoint.read_particles(all, position, absorb)
                })?;
            }
        }
        Ok(Self {
            output: Output::open(team, case, out, folder, resumed)?,
            clock: resumed.map(|checkpoint| checkpoint.header.clock).unwrap_or_default(),
            pacer: Pacer::new(all, case),
            resumed: resumed.is_some(),
            sent_for_output: Default::default(),
            team,
            case,
            flow,
            tracker,
            seeds,
        })
    }
}
