//! Requests to stop early with a checkpoint.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use signal_hook::consts::{SIGINT, SIGTERM, SIGUSR1, SIGUSR2, SIGXFSZ};

use crate::case::{Case, parse_clock_time};
use crate::error::{Error, Result};
use crate::parallel::Team;

pub const STOP_FILE: &str = "STOP";
/// Looking for a file is slow on a parallel file system.
const LOOK_INTERVAL: Duration = Duration::from_millis(200);
/// A shared file system may be this many times slower than it was.
const RESERVE: f64 = 1.5;

static SIGNALLED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// From now on, the usual signals ask for a checkpoint instead of ending the process.
pub fn catch_signals() -> Result<()> {
    let catch = |signal, flag| {
        signal_hook::flag::register(signal, flag)
            .map(drop)
            .map_err(|cause| Error::failure(format!("cannot catch signal {signal}: {cause}")))
    };
    // Caught, a file-size limit becomes a write error with a message.
    catch(SIGXFSZ, Arc::default())?;
    [SIGTERM, SIGINT, SIGUSR1, SIGUSR2].into_iter().try_for_each(|signal| catch(signal, SIGNALLED.clone()))
}

#[derive(Clone, Copy, PartialEq)]
pub enum Reason {
    WallLimit = 1,
    Signal,
    StopFile,
}

impl Reason {
    /// The `status` in `timing.json` and in the status file, where job scripts look for it.
    pub fn name(self) -> &'static str {
        match self {
            Self::WallLimit => "wall-limit",
            Self::Signal => "signal",
            Self::StopFile => "stop-file",
        }
    }
}

pub struct Watch {
    began: Instant,
    wall_limit: f64,
    last_poll: Option<Instant>,
    stop_file: PathBuf,
    next_look: Instant,
}

impl Watch {
    pub fn new(case: &Case, out: &Path) -> Self {
        let wall_limit = case.time.wall_limit.as_deref().and_then(parse_clock_time).unwrap_or(f64::INFINITY);
        Self {
            began: Instant::now(),
            wall_limit,
            last_poll: None,
            stop_file: out.join(STOP_FILE),
            next_look: Instant::now(),
        }
    }

    /// What came before is no step.
    pub fn begin_stepping(&mut self) {
        self.last_poll = None;
    }

    /// The same answer on every rank, whichever of them was told. The wall limit counts as met when
    /// one more step would leave too little time for a checkpoint. Collective.
    pub fn poll(&mut self, team: &Team, checkpoint_seconds: f64) -> Option<Reason> {
        let now = Instant::now();
        let step = self.last_poll.replace(now).map_or(Duration::ZERO, |last| now - last);
        let looks = team.grid.all.is_root() && now >= self.next_look;
        if looks {
            self.next_look = now + LOOK_INTERVAL;
        }
        let reasons = [
            (Reason::StopFile, looks && self.stop_file.exists()),
            (Reason::Signal, SIGNALLED.load(Ordering::Relaxed)),
            (
                Reason::WallLimit,
                (now + step - self.began).as_secs_f64() + RESERVE * checkpoint_seconds >= self.wall_limit,
            ),
        ];
        let strongest =
            team.grid.all.largest(reasons.iter().find(|(_, holds)| *holds).map_or(0, |(reason, _)| *reason as usize));
        reasons.map(|(reason, _)| reason).into_iter().find(|&reason| reason as usize == strongest)
    }
}
