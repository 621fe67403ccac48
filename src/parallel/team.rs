//! Everything a rank works with: its place in the grid, its pinned workers and its clocks.

use std::collections::BTreeMap;
use std::sync::Mutex;

use super::placement::{Cpus, place};
use super::topology::Binder;
use super::window::windows_work;
use super::{Comm, Machine, ProcessGrid, Workers, limits, pages};
use crate::case::{Parallel, Pin};
use crate::error::{Result, refuse};
use crate::timing::{Clocks, RankPlacement};

pub struct Team {
    pub grid: ProcessGrid,
    pub workers: Workers,
    pub clocks: Clocks,
    /// The most workers that any rank has. Choices that all ranks must make alike rest on it.
    pub most_workers: usize,
    /// Where this rank's threads really are.
    pub placement: RankPlacement,
    /// The share of those threads in each NUMA domain. One that may roam counts in all that it may use.
    pub threads_by_domain: BTreeMap<usize, f64>,
    /// What is amiss with the placement, on rank 0.
    pub warnings: Vec<String>,
    binder: Mutex<Binder>,
    granted: Cpus,
}

impl Team {
    /// Forms the process grid, then starts and pins this rank's workers. Collective.
    pub fn assemble(world: &Comm, wishes: &Parallel) -> Result<Self> {
        let grid = ProcessGrid::new(world, wishes.ranks_per_node)?;
        if grid.all.any(!windows_work(&grid.row)) {
            refuse!(
                "MPI cannot make the shared-memory windows that the ranks of a node need. With Open MPI, add `sm` to the \
                 one-sided components, as in `mpirun --mca osc sm,ucx` or OMPI_MCA_osc=sm,ucx. Or set \
                 parallel.ranks_per_node = 1, which needs none"
            );
        }
        let machine = grid.all.agree(Machine::this_host())?;
        let binder = Binder::new();
        let granted = binder.current();
        let grants = grid.host.collect(&if binder.is_real() { granted.clone() } else { machine.cpus() });
        let plan = place(&machine, &grid.host.share(0, Some(grants)), wishes.threads, wishes.pin);
        let wanted = &plan.ranks[grid.host.rank()];
        let workers = grid.all.agree(Workers::new(wanted.len()))?;

        let binder = Mutex::new(binder);
        let thread_cpus = workers.on_each(|worker| {
            let mut binder = binder.lock().expect("no worker has panicked");
            if wishes.pin != Pin::None {
                binder.bind(&wanted[worker]);
            }
            binder.current()
        });
        let refused = wishes.pin != Pin::None && thread_cpus != *wanted;
        let refusal = refused
            .then(|| "the system refused to pin a thread, so it runs unpinned; timing.json shows where".to_string());
        let host = limits::host_name();
        let complaints = grid.all.collect(&[plan.warning, refusal].map(|fault| Some(format!("on {host}, {}", fault?))));
        let first_of_kind = |kind: usize| complaints.iter().find_map(|faults| faults[kind].clone());
        let mut threads_by_domain = BTreeMap::new();
        for cores in thread_cpus.iter().map(|cpus| machine.within(cpus).cores) {
            let share = 1.0 / (cores.len() * thread_cpus.len()) as f64;
            cores.iter().for_each(|core| *threads_by_domain.entry(core.numa).or_default() += share);
        }
        if let [&domain] = Vec::from_iter(threads_by_domain.keys())[..] {
            pages::bring_home(domain);
        }
        let placement = RankPlacement {
            rank: grid.all.rank(),
            host,
            numa: machine.within(&thread_cpus[0]).cores.first().map_or(0, |core| core.numa),
            thread_cpus: thread_cpus.into_iter().map(Vec::from_iter).collect(),
            local_page_share: None,
        };
        Ok(Self {
            most_workers: grid.all.largest(workers.count()),
            warnings: (0..2).filter_map(first_of_kind).collect(),
            clocks: Clocks::default(),
            grid,
            workers,
            placement,
            threads_by_domain,
            binder,
            granted,
        })
    }

    #[cfg(test)]
    pub fn for_test(threads: usize) -> Self {
        let wishes = Parallel { pin: Pin::None, threads: Some(threads), ..Parallel::default() };
        Self::assemble(&Comm::alone(), &wishes).expect("one rank always fits")
    }
}

/// The calling thread gets its CPUs back, so that a later run in this process finds them all.
impl Drop for Team {
    fn drop(&mut self) {
        if let Ok(binder) = self.binder.get_mut() {
            binder.bind(&self.granted);
        }
    }
}
