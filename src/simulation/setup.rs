//! From a checked case to a simulation that is ready to step.

use std::path::Path;

use super::Simulation;
use super::branch::Parent;
use super::footprint::deal_for;
use super::output::Output;
use super::pacing::Pacer;
use super::preflight::Preflight;
use crate::case::Case;
use crate::error::Result;
use crate::flow::Flow;
use crate::parallel::Team;
use crate::particles::Tracker;
use crate::spectral::{Real, Transform};

impl<'a, T: Real> Simulation<'a, T> {
    /// The output folder is changed last, when nothing can be refused any more. Collective.
    pub(super) fn new(team: &'a Team, case: &'a Case, out: &Path, preflight: Preflight) -> Result<Self> {
        let Preflight { folder, origin, seeds, isa, strategy } = preflight;
        let (all, deal) = (&team.grid.all, deal_for(case, team.grid.shape, team.most_workers, isa.name()));
        let (fields, resumed) = (origin.fields(team, case, deal, isa)?, origin.resumed.as_ref());
        let clock = origin.continued().map(|checkpoint| checkpoint.header.clock);
        let inherited = origin.parent.as_ref().map(|parent| parent.memory(case));
        let memory =
            clock.map(|clock| clock.step).zip(resumed.map(|checkpoint| &checkpoint.header.flow).or(inherited.as_ref()));
        let mut flow = Flow::new(
            team,
            case,
            Transform::new(team, case.grid.n, deal, isa, case.parallel.transpose),
            fields,
            memory,
        )?;
        let mut tracker = (!seeds.is_empty()).then(|| Tracker::new(team, case, strategy, flow.transform()));
        if let (Some(tracker), Some(checkpoint)) = (&mut tracker, resumed) {
            for (position, &(index, count)) in checkpoint.header.populations.iter().enumerate() {
                tracker.adopt(index, count, checkpoint.stored(position), |absorb| {
                    checkpoint.read_particles(all, position, absorb)
                })?;
            }
        }
        if let (Some(tracker), Some(Parent { checkpoint, populations, .. })) = (&mut tracker, &origin.parent) {
            for &(index, position) in populations {
                let (old_index, count) = checkpoint.header.populations[position];
                let earlier = (&checkpoint.case, &checkpoint.case.particles[old_index]);
                tracker.inherit(index, earlier, (count, checkpoint.stored(position)), &mut flow, |absorb| {
                    checkpoint.read_particles(all, position, absorb)
                })?;
            }
        }
        Ok(Self {
            output: Output::open(team, case, out, folder, &origin, &flow)?,
            clock: clock.unwrap_or_default(),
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
