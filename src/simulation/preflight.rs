//! Everything that can be refused before a field is allocated or a file is changed.

use std::path::Path;

use super::branch::Parent;
use super::footprint::{Footprint, deal_for};
use super::forecast::Forecast;
use super::origin::{Origin, Source};
use crate::case::{Case, Change, Initial, Reached, Seeding, Strategy};
use crate::error::{Result, refuse};
use crate::human::{bytes, warn};
use crate::parallel::{Comm, Team, limits};
use crate::particles::Seeds;
use crate::particles::exchange::cost;
use crate::spectral::Isa;
use crate::store::checkpoint::Checkpoint;
use crate::store::{Folder, History, Marks, Start};
use crate::timing::TimingReport;

pub struct Preflight {
    /// On rank 0.
    pub folder: Option<Folder>,
    pub origin: Origin,
    pub seeds: Vec<Seeds>,
    pub isa: Isa,
    pub strategy: Strategy,
}

/// The seeds of each population. Those whose counts are `known` have been released. Collective.
fn seeds(all: &Comm, case: &Case, known: &[(usize, u64)], out: &Path) -> Result<Vec<Seeds>> {
    let of_population = |(index, population)| {
        if let Some(&(_, count)) = known.iter().find(|(known, _)| *known == index) {
            return Ok(Seeds::counted(count));
        }
        Seeds::new(all, population, out)
    };
    case.particles.iter().enumerate().map(of_population).collect()
}

impl Preflight {
    /// On resume, it gives the case's populations their true release times. Collective.
    pub fn new(team: &Team, case: &mut Case, out: &Path, start: Start) -> Result<Self> {
        let (all, shape) = (&team.grid.all, team.grid.shape);
        shape.check(case.grid.n)?;
        let isa = common_isa(team, case)?;
        let folder = all.agree(all.is_root().then(|| Folder::claim(out, start, &inputs(case))).transpose())?;
        let mut resumed = if start == Start::Resume { Checkpoint::newest(all, out)? } else { None };
        let mut known = resumed.as_ref().map_or(Vec::new(), |checkpoint| checkpoint.header.populations.clone());
        if let Some(Checkpoint { header, case: earlier, .. }) = &mut resumed {
            if let Some(parent) = case
                .parent
                .as_ref()
                .filter(|&parent| earlier.parent.as_ref().is_none_or(|own| !own.starts_with(parent)))
            {
                if earlier.parent.is_none() {
                    refuse!(
                        "{} holds a run that is no branch, so --resume cannot go with --from. Choose another --out",
                        out.display()
                    );
                }
                all.warn(&format!("{} is resumed, and it did not branch from {}", out.display(), parent.display()));
            }
            case.parent.clone_from(&earlier.parent);
            let released: Vec<usize> = known.iter().map(|&(index, _)| index).collect();
            header.late = case.correct_release_times(
                earlier,
                &Reached { time: header.clock.time, released: &released, late: &header.late },
            );
            case.check_continues(earlier, &released)?;
        }
        let parent = case
            .parent
            .clone()
            .filter(|_| resumed.is_none())
            .map(|path| Parent::open(all, case, &path, out))
            .transpose()?;
        if let Some(Parent { checkpoint, populations, .. }) = &parent {
            known = populations
                .iter()
                .map(|&(index, position)| (index, checkpoint.header.populations[position].1))
                .collect();
        }
        let case = &*case;
        if let Some(checkpoint) = &mut resumed {
            checkpoint.header.marks = all.on_root(|| check_resumable(case, checkpoint, out))?;
        } else if start == Start::Resume && all.any(folder.as_ref().is_some_and(Folder::has_results)) {
            refuse!(
                "{} holds a run without a checkpoint, so it cannot be resumed. Pass --overwrite to start it again",
                out.display()
            )
        }
        let origin = Origin::new(all, case, resumed, parent)?;
        let seeds = seeds(all, case, &known, out)?;
        let counts: Vec<u64> = seeds.iter().map(|seeds| seeds.count).collect();

        let file_size = origin.source.as_ref().and_then(Source::grid_size);
        let deal = deal_for(case, shape, team.most_workers, isa.name());
        let footprint = |strategy| Footprint::new(case, deal, team.most_workers, &counts, strategy, file_size);
        let room = limits::host_memory().map_or(f64::INFINITY, |(room, _)| room as f64 / nodes_here(team));
        let spare = -all.max(footprint(Strategy::OneSided).total() - room);
        let (strategy, reason) = cost::choose(case, shape, counts.iter().sum(), spare);
        all.agree(check_memory(team, &footprint(strategy)))?;
        let (forecast, done) = (
            Forecast::new(case, shape, deal.modes, &counts),
            origin.continued().map(|checkpoint| checkpoint.header.clock),
        );
        all.on_root(|| forecast.check_disk(out, done, start == Start::Fresh))?;

        case.warnings.iter().for_each(|warning| all.warn(warning));
        case.flow.caveats().iter().for_each(|caveat| all.say(&format!("note: {caveat}")));
        reason.iter().filter(|_| !counts.is_empty()).for_each(|reason| all.say(reason));
        Ok(Self { folder, origin, seeds, isa, strategy })
    }

    /// Says where the first fields come from, if the user may expect otherwise.
    pub fn tell_of_origin(&self, team: &Team, case: &Case, out: &Path, start: Start) {
        let (all, origin) = (&team.grid.all, &self.origin);
        if let Some(parent) = &origin.parent {
            all.say(&format!("Branching from {}", parent.ancestry(case).join("; ")));
        }
        if origin.continued().is_none() && start == Start::Resume {
            all.say(&format!("note: {} holds no run to resume, so one starts from [initial]. To go on from another folder, pass that as --from", out.display()));
        }
        if let Some(losses) =
            origin.source.as_ref().filter(|_| origin.continued().is_none()).and_then(|source| source.losses(case))
        {
            all.say(&format!("note: {losses}"));
        }
    }

    /// Names every key that differs from the run so far: a forgotten `--set` must not pass unseen.
    pub fn name_changes(&self, team: &Team, case: &Case) {
        let Some(checkpoint) = &self.origin.resumed else { return };
        let (physical, other): (Vec<_>, Vec<_>) =
            case.changes_since(&checkpoint.case).into_iter().partition(Change::affects_results);
        if !physical.is_empty() {
            let step = checkpoint.header.clock.step;
            team.grid.all.warn(&format!("from step {step} on, the run changes {}", Change::list(&physical)));
        }
        if !other.is_empty() {
            team.grid.all.say(&format!("note: this leg changes {}", Change::list(&other)));
        }
    }

    /// Whether this resumes a run that has reached the case's end and written all its outputs. Collective.
    pub fn finds_nothing_to_do(&self, team: &Team, case: &Case, out: &Path) -> bool {
        let Some(Checkpoint { header, .. }) = &self.origin.resumed else { return false };
        let ended_here = |report: TimingReport| {
            report.status == TimingReport::FINISHED && report.first_step + report.steps == header.clock.step
        };
        header.clock.is_finished(case)
            && team
                .grid
                .all
                .any(team.grid.all.is_root() && TimingReport::read(&out.join("timing.json")).is_ok_and(ended_here))
    }
}

fn inputs(case: &Case) -> Vec<&Path> {
    let seeds = case.particles.iter().filter_map(|population| {
        if let Seeding::File { positions, .. } = &population.seeding { Some(positions.as_path()) } else { None }
    });
    seeds.chain(if let Initial::File { path, .. } = &case.initial { Some(path.as_path()) } else { None }).collect()
}

/// Bundles are as wide as a vector, so unlike processors must settle on the narrowest.
pub fn common_isa(team: &Team, case: &Case) -> Result<Isa> {
    let own = team.grid.all.agree(Isa::named(&case.parallel.simd.to_string()))?;
    let lanes = -team.grid.all.max(-(own.lanes::<u8>() as f64)) as usize;
    Ok(Isa::available().into_iter().find(|isa| isa.lanes::<u8>() == lanes).unwrap_or(own))
}

/// Returns the marks that the outputs will be cut back to.
fn check_resumable(case: &Case, checkpoint: &Checkpoint, out: &Path) -> Result<Marks> {
    let header = &checkpoint.header;
    if let Some(steps) = case.time.steps.filter(|&steps| steps < header.clock.step) {
        refuse!("`time.steps` = {steps} counts from step 0, and the run is already at step {}", header.clock.step);
    }
    if let Some(end) = case.time.end.filter(|&end| end < header.clock.time) {
        refuse!("`time.end` = {end} is before the time that the run has reached, {}", header.clock.time);
    }
    let mut marks = header.marks.clone();
    if marks.forget_removed(out) {
        warn(&format!(
            "some earlier outputs are no longer in {}, so those begin again from the checkpoint",
            out.display()
        ));
    }
    History::check(out, &marks).map(|()| marks)
}

/// The nodes of the process grid that share this host.
fn nodes_here(team: &Team) -> f64 {
    (team.grid.host.size() / team.grid.shape.ranks_per_node) as f64
}

pub fn check_memory(team: &Team, footprint: &Footprint) -> Result<()> {
    let (memory, nodes_here, ranks_per_node) =
        (limits::host_memory(), nodes_here(team), team.grid.shape.ranks_per_node);
    let (needed, host) = (footprint.total() * nodes_here, limits::host_name());
    let remedy = "Use more nodes, a smaller grid.n, grid.precision = \"f32\" or fewer particles; `eddytrace plan` shows the need";
    if let Some((room, source)) = memory.filter(|&(room, _)| needed > room as f64) {
        refuse!(
            "the run needs {} of memory on {host}, but {} is {source}. {remedy}",
            bytes(needed),
            bytes(room as f64)
        );
    }
    let mapped = footprint.address_space(ranks_per_node);
    if let Some(room) = limits::address_space_left().filter(|&room| mapped > room as f64) {
        refuse!(
            "a rank needs {} of virtual memory, but `ulimit -v` leaves {}. {remedy}",
            bytes(mapped),
            bytes(room as f64)
        );
    }
    let (shared, folder) = (footprint.in_windows * nodes_here, limits::window_folder());
    // Open MPI wants a twentieth to spare.
    if let Some(room) = limits::free_space(&folder).filter(|&room| 1.05 * shared > room as f64) {
        refuse!(
            "the shared-memory windows need {} in {} on {host}, which has {} free. Enlarge it (in Docker, --shm-size), or run one rank a node with threads, which needs none",
            bytes(1.05 * shared),
            folder.display(),
            bytes(room as f64)
        );
    }
    Ok(())
}
