//! Starting and ending MPI.

use mpi::environment::Universe;
use mpi::{Threading, ffi};

use super::Comm;
use super::library::{check_kind, is_open_mpi, library_version};
use crate::error::{Error, Result, refuse};

/// The ranks that run a simulation together.
pub struct World {
    pub(crate) comm: Comm,
    _universe: Option<Universe>,
}

impl World {
    /// Starts MPI, which a process can do once. From here on a panic on any rank aborts them all.
    pub fn start() -> Result<Self> {
        check_kind()?;
        let Some((universe, threading)) = mpi::initialize_with_threading(Threading::Funneled) else {
            return Err(Error::failure("MPI has been started before in this process"));
        };
        if threading < Threading::Funneled {
            return Err(Error::failure("the MPI library does not offer MPI_THREAD_FUNNELED"));
        }
        let world = Self { comm: Comm::world(), _universe: Some(universe) };
        abort_on_panic();
        match launched_ranks() {
            Some(ranks) if ranks > 1 && world.comm.size() == 1 => refuse!(
                "the launcher started {ranks} processes, but MPI sees each alone. Use the launcher \
                 of the MPI that eddytrace was built with ({}); with srun, try --mpi=pmix or --mpi=pmi2",
                library_version()
            ),
            _ => Ok(world),
        }
    }

    /// This process alone, with its threads and without MPI.
    pub fn alone() -> Self {
        Self { comm: Comm::alone(), _universe: None }
    }

    /// Whether this is the one rank that should print.
    pub fn is_root(&self) -> bool {
        self.comm.is_root()
    }
}

/// MPICH 4.0 over UCX and TCP deadlocks as it finalises if one rank starts to close its connections
/// while another is still inside an earlier call. A pause after a barrier keeps the two apart.
impl Drop for World {
    fn drop(&mut self) {
        self.comm.barrier();
        if self.comm.size() > 1 && !is_open_mpi() {
            std::thread::sleep(std::time::Duration::from_millis(250));
        }
    }
}

/// Unwinding would finalise MPI on this rank and leave the others waiting for it.
fn abort_on_panic() {
    let report = std::panic::take_hook();
    let mpi_thread = std::thread::current().id();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        if std::thread::current().id() == mpi_thread {
            // SAFETY: this thread started MPI, so it may call it.
            unsafe { ffi::MPI_Abort(ffi::RSMPI_COMM_WORLD, 1) };
        }
        // SAFETY: ends the process at once; launchers then end the other ranks.
        unsafe { libc::_exit(1) }
    }));
}

/// Whether this process was started from an interactive shell that `srun` started, whose variables it inherits.
pub fn is_in_srun_shell() -> bool {
    let variable = |name| std::env::var(name).ok();
    let is_one_task =
        variable("SLURM_PTY_PORT").is_some() || variable("SLURM_STEP_NUM_TASKS").is_some_and(|tasks| tasks == "1");
    let has_launcher = variable("OMPI_COMM_WORLD_SIZE").or(variable("MPI_LOCALNRANKS")).is_some();
    is_one_task
        && !has_launcher
        && variable("SLURM_TASK_PID").is_some_and(|task| task != std::process::id().to_string())
}

/// How many processes a launcher says it started, if one started this process.
pub fn launched_ranks() -> Option<usize> {
    // Under srun itself only: a batch script's own shell has no step.
    let counts = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"];
    counts.iter().find_map(|name| std::env::var(name).ok()?.parse().ok()).filter(|_| !is_in_srun_shell())
}
