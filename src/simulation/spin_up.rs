//! `initial.spin_up`: the flow develops on coarser grids before t = 0, each an ordinary run in a folder of its own.
//!
//! A grid of half the size takes a sixteenth of the time. Its viscosity is raised to keep k_max·η.

use std::path::{Path, PathBuf};

use super::origin::Source;
use super::preflight::Preflight;
use super::stop::{STOP_FILE, Watch};
use super::{Outcome, run_on};
use crate::case::{Case, Initial, Output, Scheme, StepSize, Time};
use crate::error::{Result, refuse};
use crate::parallel::Team;
use crate::store::{Folder, Start, checkpoint};
use crate::timing::TimingReport;

/// The new small scales of a finer grid fill in this fraction of the spin-up.
const LATER_FRACTION: f64 = 0.2;

/// The runs of a spin-up, coarsest first. All but the first still lack their initial path.
pub fn stages(case: &Case) -> Vec<Case> {
    let (Initial::Random { energy, peak_wavenumber, spin_up: Some(time) }, None) = (&case.initial, &case.parent) else {
        return Vec::new();
    };
    let stage = |(order, n): (usize, usize)| {
        let (mut stage, ratio) = (case.clone(), case.grid.n as f64 / n as f64);
        stage.grid.n = n;
        // Another seed, or Eswaran and Pope's noise would repeat.
        stage.seed = (case.seed + n as u64) % (1 << 62);
        stage.flow.viscosity *= ratio.powf(4.0 / 3.0);
        stage.flow.hyperviscosity *=
            ratio.powf(2.0 * f64::from(case.flow.hyperviscosity_order.unwrap_or(1)) - 2.0 / 3.0);
        stage.initial = Initial::Random { energy: *energy, peak_wavenumber: *peak_wavenumber, spin_up: None };
        let end = Some(if order == 0 { *time } else { LATER_FRACTION * time });
        stage.time =
            Time { scheme: Scheme::Rk4, step_size: StepSize::Auto, max_dt: None, end, steps: None, wall_limit: None };
        stage.output = Output {
            stats_every: 50,
            eulerian_every: 0,
            field_every: 0,
            field_interval: None,
            checkpoint_every: 1000,
            checkpoints_kept: 1,
            ..case.output
        };
        (stage.particles, stage.scalars, stage.warnings) = Default::default();
        stage
    };
    case.grid.coarser(&case.forcing).into_iter().enumerate().map(stage).collect()
}

fn folder_of(out: &Path, stage: &Case) -> PathBuf {
    out.join("spin-up").join(format!("n{}", stage.grid.n))
}

/// Makes the last stage the source of the run's fields, or returns the report of a stage that was stopped. Collective.
pub fn run(
    team: &Team,
    case: &Case,
    out: &Path,
    start: Start,
    preflight: &mut Preflight,
    watch: &mut Watch,
) -> Result<Option<TimingReport>> {
    let (all, stages) = (&team.grid.all, if preflight.origin.resumed.is_none() { stages(case) } else { Vec::new() });
    let Some(coarsest) = stages.first() else { return Ok(None) };
    if team.grid.shape.nodes > coarsest.grid.n {
        let n = coarsest.grid.n;
        refuse!(
            "`initial.spin_up` starts on {n}³, which takes at most {n} nodes. Run with time.steps = 0 on fewer, and then --resume on all"
        );
    }
    // From here on, a stopped run must not be taken for the one that was in the folder before.
    all.on_root(|| {
        preflight.folder.iter_mut().try_for_each(|folder| folder.begin(case, None, &[]))?;
        let mut stale = stages.iter().filter(|stage| start != Start::Resume && folder_of(out, stage).exists());
        stale
            .try_for_each(|stage| Folder::claim(&folder_of(out, stage), Start::Overwrite, &[])?.begin(stage, None, &[]))
    })?;
    let mut latest: Option<PathBuf> = None;
    for mut stage in stages {
        let folder = folder_of(out, &stage);
        latest.into_iter().for_each(|path| stage.initial = Initial::File { path, format: Default::default() });
        all.say(&format!("Spinning up in {}", folder.display()));
        if let (Outcome::Stopped, report) =
            run_on(team, &stage, &folder, Start::Resume, watch, super::Role::SpinUp, &mut |_| ())?
        {
            all.on_root(|| Ok(std::fs::remove_file(out.join(STOP_FILE)).is_ok()))?;
            return Ok(report);
        }
        latest = all.on_root(|| Ok(checkpoint::latest(&folder).and_then(|path| path.canonicalize().ok())))?;
    }
    preflight.origin.source = latest.map(|path| Source::open(all, &path, &Default::default())).transpose()?;
    Ok(None)
}
