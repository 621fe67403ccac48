//! Which CPUs each thread of each rank on a host should use. Plain arithmetic, for runs and plans.

use std::collections::BTreeSet;

use super::topology::Core;
use super::{Machine, Partition};
use crate::case::Pin;
use crate::human::counted;

pub type Cpus = BTreeSet<usize>;

pub struct Placement {
    /// The CPUs of every thread of every rank.
    pub ranks: Vec<Vec<Cpus>>,
    /// What is wrong with the launch, and the flags that mend it.
    pub warning: Option<String>,
}

/// Places the ranks of a host, each within the CPUs that the launcher granted it.
pub fn place(machine: &Machine, grants: &[Cpus], threads: Option<usize>, pin: Pin) -> Placement {
    let mut used_cores = Vec::new();
    let mut straddling = 0;
    let mut ranks = Vec::new();
    for (rank, grant) in grants.iter().enumerate() {
        let granted = Some(machine.within(grant)).filter(|granted| !granted.cores.is_empty());
        let granted = granted.unwrap_or_else(|| machine.clone());
        // Ranks with the same grant divide it.
        let position = grants[..rank].iter().filter(|other| *other == grant).count();
        let sharers = grants.iter().filter(|other| *other == grant).count();
        let share = share_of(&granted, position, sharers);
        let cores: Vec<&Core> = share.iter().cycle().take(threads.unwrap_or(share.len())).collect();
        straddling += usize::from(cores.iter().any(|core| core.numa != cores[0].numa));
        used_cores
            .extend(cores.iter().map(|core| machine.cores.iter().position(|whole| whole.cpus.contains(&core.cpus[0]))));
        let cpus_of = |core: &&Core| match pin {
            Pin::Cores => core.cpus.iter().copied().collect(),
            Pin::Numa => {
                granted.cores.iter().filter(|near| near.numa == core.numa).flat_map(|near| near.cpus.clone()).collect()
            }
            Pin::None => granted.cpus(),
        };
        ranks.push(cores.iter().map(cpus_of).collect());
    }
    let busy = used_cores.iter().collect::<BTreeSet<_>>().len();
    let mut faults = Vec::new();
    if straddling > 0 {
        faults.push(format!("NUMA domains are straddled by {}", counted(straddling, "rank")));
    }
    if used_cores.len() > busy {
        faults.push(format!("{} share {}", counted(used_cores.len(), "thread"), counted(busy, "core")));
    }
    if busy < machine.cores.len() {
        faults.push(format!("{} of {} cores idle", machine.cores.len() - busy, machine.cores.len()));
    }
    let warning = (!faults.is_empty()).then(|| {
        let [open_mpi, mpich, slurm] = launch_lines(machine).map(|(_, line)| line);
        format!("{}. To give each thread a core and each rank a domain, leave the thread count unset and launch with `{open_mpi}` (Open MPI), `{mpich}` (MPICH) or, in a job with whole nodes, `{slurm}`", faults.join("; "))
    });
    Placement { ranks, warning }
}

/// The cores for one of `sharers` ranks: whole domains, or a part of one domain.
fn share_of(granted: &Machine, position: usize, sharers: usize) -> Vec<Core> {
    let domains = granted.domains();
    if sharers <= domains.len() {
        return domains[Partition::new(domains.len(), sharers).range(position)].concat();
    }
    let mut tenants = vec![1; domains.len()];
    for _ in domains.len()..sharers {
        let room = |domain: usize| domains[domain].len() as f64 / (tenants[domain] + 1) as f64;
        let roomiest = (0..domains.len()).rev().max_by(|&a, &b| room(a).total_cmp(&room(b)));
        tenants[roomiest.expect("a grant has a core")] += 1;
    }
    let seats = tenants.iter().enumerate().flat_map(|(domain, &count)| (0..count).map(move |seat| (domain, seat)));
    let (domain, seat) = seats.into_iter().nth(position).expect("a seat for every sharer");
    let cores = domains[domain];
    if tenants[domain] > cores.len() {
        return vec![cores[seat % cores.len()].clone()];
    }
    cores[Partition::new(cores.len(), tenants[domain]).range(seat)].to_vec()
}

/// How each launcher starts a rank for every domain of this machine.
pub fn launch_lines(machine: &Machine) -> [(&'static str, String); 3] {
    let (ranks, _) = machine.natural_layout();
    [
        ("open_mpi", format!("mpirun --map-by ppr:{ranks}:node --bind-to none")),
        ("mpich", format!("mpiexec -ppn {ranks} -bind-to none")),
        ("slurm", format!("srun --ntasks-per-node={ranks} --cpu-bind=none")),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Stream;

    /// Domains of four cores with two hardware threads each, numbered as Linux does.
    fn machine(domains: &[usize]) -> Machine {
        let count = 4 * domains.len();
        let core = |index: usize| Core { numa: domains[index / 4], cpus: vec![index, index + count] };
        Machine { cores: (0..count).map(core).collect(), memory_bytes: 0 }
    }

    #[test]
    fn unbound_ranks_take_a_domain_each_even_where_numbers_are_skipped() {
        let machine = machine(&[0, 3]);
        let placement = place(&machine, &vec![machine.cpus(); 2], None, Pin::Cores);
        assert_eq!(placement.ranks[1], [[4, 12], [5, 13], [6, 14], [7, 15]].map(Cpus::from));
        assert_eq!(placement.warning, None);
        let placement = place(&machine, &vec![machine.cpus(); 2], None, Pin::Numa);
        assert_eq!(placement.ranks[0], vec![Cpus::from([0, 1, 2, 3, 8, 9, 10, 11]); 4]);
    }

    #[test]
    fn each_fault_of_a_launch_is_named_with_the_flags_that_mend_it() {
        let machine = machine(&[0, 1]);
        let warning = |grants: &[Cpus], threads| place(&machine, grants, threads, Pin::Cores).warning.unwrap();
        assert!(warning(&[machine.cpus()], None).starts_with("NUMA domains are straddled by 1 rank."));
        assert!(warning(&vec![machine.cpus(); 2], Some(8)).starts_with("16 threads share 8 cores."));
        let siblings = warning(&[Cpus::from([0]), Cpus::from([8])], None);
        assert!(siblings.starts_with("2 threads share 1 core; 7 of 8 cores idle."), "{siblings}");
        assert!(siblings.contains("--ntasks-per-node=2 --cpu-bind=none"));
    }

    #[test]
    fn any_restricted_set_is_respected_and_filled_without_sharing() {
        let machine = machine(&[0, 1, 2, 3]);
        let mut random = Stream::for_test(2);
        for _ in 0..300 {
            let grant: Cpus = (0..1 + random.below(24)).map(|_| random.below(32)).collect();
            let cores = machine.within(&grant).cores.len();
            let grants = vec![grant.clone(); 1 + random.below(cores)];
            let threads = place(&machine, &grants, None, Pin::Cores).ranks.concat();
            assert_eq!(threads.len(), cores);
            assert_eq!(threads.into_iter().flatten().collect::<Cpus>(), grant);
        }
    }
}
