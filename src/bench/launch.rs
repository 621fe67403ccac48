//! `bench` started alone: it launches itself on the machine, or on the scheduler's allocation.

use std::collections::BTreeSet;
use std::process::Command;

use clap::ValueEnum;

use super::{BenchOptions, Sweep};
use crate::cluster::{Launcher, Library};
use crate::error::{Error, Result, refuse};
use crate::parallel::{Machine, is_in_srun_shell};

fn allocated_nodes() -> usize {
    let slurm = std::env::var("SLURM_JOB_NUM_NODES").ok().and_then(|nodes| nodes.parse().ok());
    let pbs = || {
        Some(
            std::fs::read_to_string(std::env::var_os("PBS_NODEFILE")?)
                .ok()?
                .split_whitespace()
                .collect::<BTreeSet<_>>()
                .len(),
        )
    };
    slurm.or_else(pbs).unwrap_or(1).max(1)
}

/// Returns what to print.
pub fn launch(options: &BenchOptions) -> Result<String> {
    let launcher =
        Launcher::new(options.launcher.as_deref(), std::env::var_os("SLURM_JOB_ID").is_some(), Library::linked())?;
    options.prepare()?;
    // Such a shell may be bound to one core, and its own step holds CPUs that the new ones must share.
    let in_shell = is_in_srun_shell();
    let (machine, nodes) = (if in_shell { Machine::this_host() } else { Machine::granted() }?, allocated_nodes());
    let (cores, (domains, _)) = (machine.cores.len(), machine.natural_layout());
    let this_binary =
        std::env::current_exe().map_err(|cause| Error::failure(format!("cannot find this program: {cause}")))?;
    let asked =
        |sweep: &&Sweep| if options.measures_rates() { **sweep == Sweep::Case } else { options.sweeps.contains(sweep) };
    for &sweep in Sweep::value_variants().iter().filter(asked) {
        let splits: Vec<usize> = match sweep {
            // Strategies differ only where there are several ranks.
            Sweep::Exchange | Sweep::Transpose if nodes * domains == 1 => {
                vec![cores.min(options.ranks_per_node.iter().copied().max().unwrap_or(2).max(2))]
            }
            Sweep::Exchange | Sweep::Transpose | Sweep::Case => vec![domains],
            Sweep::Pinning => (1..=cores)
                .filter(|&ranks| {
                    cores.is_multiple_of(ranks) && (ranks.is_power_of_two() || ranks == domains || ranks == cores)
                })
                .collect(),
        };
        for ranks in splits {
            let mut line = launcher.line(nodes, ranks, machine.cpus().len() / ranks);
            line.extend((in_shell && launcher.is_srun()).then(|| "--overlap".into()));
            let name = sweep.to_possible_value().map(|value| value.get_name().to_string()).unwrap_or_default();
            let earlier = options.results().len();
            let status = Command::new(&line[0])
                .args(&line[1..])
                .arg(&this_binary)
                .args(std::env::args_os().skip(1))
                .args(["--launched-for", &name])
                .status();
            match status.map(|status| status.code()) {
                // srun may give 0 when no task could start.
                Ok(Some(0)) if options.results().len() > earlier => (),
                Ok(Some(2)) => refuse!("the {name} sweep was refused; see above"),
                Ok(_) => return Err(Error::failure(format!("the {name} sweep failed under `{}`", line.join(" ")))),
                Err(cause) => refuse!("cannot start `{}`: {cause}. Name the launch command with --launcher", line[0]),
            }
        }
    }
    Ok(options.summary())
}
