//! Everything that can be refused before a field is allocated or a file is changed.

use std::path::Path;

use super::footprint::Footprint;
use crate::case::{Case, Change, Initial, Reached, Seeding, Strategy};
use crate::error::{Result, refuse};
use crate::human::{bytes, warn};
use crate::parallel::{Comm, Team, limits};
use crate::particles::Seeds;
use crate::particles::exchange::cost;
use crate::spectral::Isa;
use crate::store::checkpoint::{self, Checkpoint};
use crate::store::{Folder, History, Marks, Start, field};
use crate::timing::TimingReport;

pub enum Origin {
    /// The case's `initial.kind`, other than a file.
    Formula,
    /// A field file, with its N.
    Field(usize),
    /// Another run's checkpoint, for its field alone.
    Checkpoint(Checkpoint),
    Resumed(Checkpoint),
}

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
        let own = all.agree(all.is_root().then(|| Seeds::new(population, out)).transpose())?;
        let count = all.share(0, own.as_ref().map(|seeds| seeds.count));
        Ok(own.unwrap_or(Seeds::counted(count)))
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
        let known = resumed.as_ref().map_or(Vec::new(), |checkpoint| checkpoint.header.populations.clone());
        if let Some(Checkpoint { header, case: earlier, .. }) = &mut resumed {
            let released: Vec<usize> = known.iter().map(|&(index, _)| index).collect();
            header.late = case.correct_release_times(
                earlier,
                &Reached { time: header.clock.time, released: &released, late: &header.late },
            );
            case.check_continues(earlier, &released)?;
        }
        let case = &*case;
        let origin = match (resumed, &case.initial) {
            (Some(mut checkpoint), _) => {
                checkpoint.header.marks = all.on_root(|| check_resumable(case, &checkpoint, out))?;
                Origin::Resumed(checkpoint)
            }
            _ if start == Start::Resume && all.any(folder.as_ref().is_some_and(Folder::has_results)) => {
                refuse!(
                    "{} holds a run without a checkpoint, so it cannot be resumed. Pass --overwrite to start it again",
                    out.display()
                )
            }
            (None, Initial::File { path }) if all.on_root(|| checkpoint::is_checkpoint(path))? => {
                Origin::Checkpoint(Checkpoint::open(all, path)?)
            }
            (None, Initial::File { path }) => Origin::Field(all.on_root(|| field::grid_size(path))?),
            (None, _) => Origin::Formula,
        };
        let seeds = seeds(all, case, &known, out)?;
        let counts: Vec<u64> = seeds.iter().map(|seeds| seeds.count).collect();

        let file_size = if let Origin::Field(n) = origin { Some(n) } else { None };
        let footprint =
            |strategy| Footprint::new(case, shape, team.most_workers, isa.name(), &counts, strategy, file_size);
        let nodes_here = (team.grid.host.size() / shape.ranks_per_node) as f64;
        let memory = limits::host_memory();
        let room = memory.map_or(f64::INFINITY, |(room, _)| room as f64 / nodes_here);
        let spare = -all.max(footprint(Strategy::OneSided).total() - room);
        let (strategy, reason) = cost::choose(case, shape, counts.iter().sum(), spare);
        all.agree(check_memory(&footprint(strategy), memory, nodes_here, shape.ranks_per_node))?;

        case.warnings.iter().chain(&team.warnings).for_each(|warning| all.warn(warning));
        reason.iter().filter(|_| !counts.is_empty()).for_each(|reason| all.say(reason));
        Ok(Self { folder, origin, seeds, isa, strategy })
    }

    /// Names every key that differs from the run so far: a forgotten `--set` must not pass unseen.
    pub fn name_changes(&self, team: &Team, case: &Case) {
        let Origin::Resumed(checkpoint) = &self.origin else { return };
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
        let Origin::Resumed(Checkpoint { header, .. }) = &self.origin else { return false };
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
        if let Seeding::File { positions } = &population.seeding { Some(positions.as_path()) } else { None }
    });
    seeds.chain(if let Initial::File { path } = &case.initial { Some(path.as_path()) } else { None }).collect()
}

/// Bundles are as wide as a vector, so unlike processors must settle on the narrowest.
fn common_isa(team: &Team, case: &Case) -> Result<Isa> {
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
    History::check(out, marks.stats_rows).map(|_| marks)
}

fn check_memory(
    footprint: &Footprint,
    memory: Option<(u64, &str)>,
    nodes_here: f64,
    ranks_per_node: usize,
) -> Result<()> {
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
