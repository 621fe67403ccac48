//! Job scripts for Slurm and for OpenPBS or PBS Professional.

use std::path::Path;

use super::launcher::{Launcher, Library, shell_line};
use super::time_limit::parse_slurm_time;
use super::{Plan, Rates};
use crate::case::{Case, Initial, parse_clock_time};
use crate::error::{Explain, Result, refuse};
use crate::human::{clock_time, warn};
use crate::parallel::{GridShape, Machine};

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Scheduler {
    Slurm,
    Pbs,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Sweep {
    /// The case on 1, 2, 4, … nodes
    Scaling,
    /// Every pinning policy and split into ranks and threads
    Pinning,
}

#[derive(clap::Args)]
pub struct JobOptions {
    #[arg(long, ignore_case = true)]
    scheduler: Scheduler,
    /// The job's time limit; any of Slurm's forms serves
    #[arg(long, value_name = "HH:MM:SS")]
    walltime: String,
    /// Time kept back for the last checkpoint [default: a fifth of the limit, at most 10 minutes]
    #[arg(long, value_name = "HH:MM:SS")]
    margin: Option<String>,
    /// The account or project to charge
    #[arg(long)]
    account: Option<String>,
    /// The queue or partition
    #[arg(long, visible_alias = "partition")]
    queue: Option<String>,
    /// Any other directive, as in --directive=--qos=long or --directive='-l place=group=rack'; repeat it
    #[arg(long = "directive", value_name = "TEXT", allow_hyphen_values = true)]
    directives: Vec<String>,
    /// The memory to ask for on each node [default: all under Slurm, and what the case needs with room to spare under PBS]
    #[arg(long, value_name = "GIB", value_parser = clap::value_parser!(u32).range(1..))]
    memory: Option<u32>,
    /// An environment module to load; repeat it or separate by commas
    #[arg(long = "module", visible_alias = "modules", value_delimiter = ',', value_name = "NAME")]
    modules: Vec<String>,
    /// The launch command; srun, mpirun, mpiexec and aprun get their layout flags added
    #[arg(long, value_name = "COMMAND")]
    launcher: Option<String>,
    /// Whose launcher flags to write [default: the MPI of this binary]
    #[arg(long)]
    mpi: Option<Library>,
    /// The binary that the job runs [default: this one]
    #[arg(long, value_name = "PATH")]
    executable: Option<String>,
    /// Write a timing sweep instead of a production run
    #[arg(long)]
    sweep: Option<Sweep>,
}

fn seconds_of(scheduler: Scheduler, flag: &str, text: &str) -> Result<f64> {
    if scheduler == Scheduler::Pbs && !text.contains([':', '-']) {
        refuse!("--{flag} {text} would be seconds to PBS but minutes to Slurm: write it as HH:MM:SS");
    }
    match parse_slurm_time(text) {
        Some(seconds) => Ok(seconds),
        None => refuse!(
            "--{flag} must be a positive time as HH:MM:SS, D-HH, D-HH:MM, D-HH:MM:SS, MM:SS or minutes, not `{text}`"
        ),
    }
}

/// What to ask PBS for, in GiB a node. Asked for nothing, its cgroup hook grants 256 MB; asked for all, it finds
/// no node.
fn memory_to_ask(options: &JobOptions, plan: &Plan, machine: &Machine) -> u32 {
    const GIB: f64 = (1 << 30) as f64;
    let (needed, most) = (plan.memory_per_node_bytes as f64, 0.85 * machine.memory_bytes as f64);
    let generous = if options.sweep.is_some() { most } else { most.min(1.5 * needed + 4.0 * GIB) };
    (generous / GIB).floor().max((needed / GIB).ceil()) as u32
}

/// Schedulers read directives without a shell: quotes group words, and nothing escapes a quote.
fn directive_value(flag: &str, value: &str) -> Result<String> {
    if value.is_empty() || value.contains(|letter: char| letter.is_control() || "\"\\".contains(letter)) {
        refuse!("--{flag} cannot be empty or hold a line break, a double quote or a backslash");
    }
    let is_plain = value.chars().all(|letter| letter.is_ascii_alphanumeric() || "-_.,@".contains(letter));
    Ok(if is_plain { value.into() } else { format!("\"{value}\"") })
}

fn text_of(path: &Path) -> Result<String> {
    match path.to_str() {
        // A leading dash would read as a flag.
        Some(text) => Ok(if text.starts_with('-') { format!("./{text}") } else { text.into() }),
        None => refuse!("{} is not valid UTF-8", path.display()),
    }
}

struct Job<'a> {
    options: &'a JobOptions,
    launcher: Launcher,
    shape: GridShape,
    cores: usize,
    cpus_per_rank: usize,
    /// In GiB a node. 0 is all.
    memory: u32,
    walltime: f64,
    margin: f64,
    executable: String,
    /// The case file and its overrides.
    input: Vec<String>,
    out: String,
}

/// The script, to be submitted from the folder in which the paths were given.
pub fn script(
    options: &JobOptions,
    (case, path, overrides): (&Case, &Path, &[String]),
    out: &Path,
    nodes: usize,
    machine: &Machine,
) -> Result<String> {
    let shape = GridShape { ranks_per_node: case.parallel.ranks_per_node.unwrap_or(machine.natural_layout().0), nodes };
    shape.check(case.grid.n)?;
    let walltime = seconds_of(options.scheduler, "walltime", &options.walltime)?.ceil();
    let margin = options
        .margin
        .as_ref()
        .map_or(Ok((walltime / 5.0).min(600.0).floor()), |text| seconds_of(options.scheduler, "margin", text))?;
    if walltime - margin < 1.0 {
        refuse!("--margin leaves no time to run within --walltime");
    }
    // Under Slurm a script needs no plan, so it may be written before a file of positions is. The nodes' vectors
    // need not be this host's, and the widest take the most memory.
    let plan = Plan::new(case, nodes, machine, Rates { simd: "avx512".into(), ..Rates::default() });
    let this_binary = || text_of(&std::env::current_exe().or_unreadable(Path::new("this program's path"))?);
    let job = Job {
        launcher: Launcher::new(
            options.launcher.as_deref(),
            options.scheduler == Scheduler::Slurm,
            options.mpi.unwrap_or_else(Library::linked),
        )?,
        cores: machine.cores.len(),
        memory: match (options.memory, options.scheduler) {
            (None, Scheduler::Pbs) => memory_to_ask(options, plan.as_ref().map_err(Clone::clone)?, machine),
            (memory, _) => memory.unwrap_or(0),
        },
        cpus_per_rank: (machine.cpus().len() / shape.ranks_per_node).max(1),
        executable: options.executable.clone().map_or_else(this_binary, Ok)?,
        input: [text_of(path)?]
            .into_iter()
            .chain(overrides.iter().flat_map(|assignment| ["--set".into(), assignment.clone()]))
            .collect(),
        out: text_of(out)?,
        options,
        shape,
        walltime,
        margin,
    };
    let body = match options.sweep {
        None => job.production(case),
        Some(Sweep::Scaling) => job.scaling_sweep(case),
        Some(Sweep::Pinning) => job.pinning_sweep(),
    };
    let text = format!("#!/bin/bash\n{}\n{}\n{body}", job.directives()?, job.preamble());
    if let Some(advice) =
        plan.ok().and_then(|plan| plan.node_advice).filter(|advice| advice.is_warning() && options.sweep.is_none())
    {
        warn(&format!("--nodes {nodes} is a poor choice. {advice}"));
    }
    Ok(text)
}

impl Job<'_> {
    fn directives(&self) -> Result<String> {
        let (GridShape { ranks_per_node, nodes }, time) = (self.shape, clock_time(self.walltime));
        let (prefix, mut lines, [account_flag, queue_flag]) = match self.options.scheduler {
            Scheduler::Slurm => {
                let memory = if self.memory == 0 { "0".into() } else { format!("{}G", self.memory) };
                let mut lines: Vec<String> = format!("--job-name=eddytrace --nodes={nodes} --ntasks-per-node={ranks_per_node} --exclusive --mem={memory} --time={time}")
                    .split(' ')
                    .map(String::from)
                    .collect();
                // A backstop for a slow start. Slurm may send it a minute early, and only srun's tasks take it well.
                if self.options.sweep.is_none() && self.launcher.is_srun() && self.margin >= 240.0 {
                    lines.push(format!("--signal=USR1@{}", (self.margin / 2.0).round()));
                }
                ("#SBATCH", lines, ["--account=", "--partition="])
            }
            Scheduler::Pbs => {
                // The pinning sweep starts up to a rank a core, and needs a slot for each.
                let slots = if self.options.sweep == Some(Sweep::Pinning) { self.cores } else { ranks_per_node };
                let select = format!(
                    "-l select={nodes}:ncpus={}:mpiprocs={slots}:ompthreads={}:mem={}gb",
                    self.cores,
                    (self.cores / slots).max(1),
                    self.memory
                );
                let lines = vec![
                    "-N eddytrace".into(),
                    select,
                    "-l place=scatter:exclhost".into(),
                    format!("-l walltime={time}"),
                    "-j oe".into(),
                ];
                ("#PBS", lines, ["-A ", "-q "])
            }
        };
        for (flag, name, value) in
            [(account_flag, "account", &self.options.account), (queue_flag, "queue", &self.options.queue)]
        {
            if let Some(value) = value {
                lines.push(format!("{flag}{}", directive_value(name, value)?));
            }
        }
        for directive in &self.options.directives {
            if !directive.starts_with('-') || directive.contains(char::is_control) {
                refuse!(
                    "--directive must be one line that starts with a dash, as it would follow {prefix}, not {directive:?}"
                );
            }
            // PBS takes one selection only.
            lines.retain(|line| !(line.starts_with("-l select=") && directive.contains("select=")));
            lines.push(directive.clone());
        }
        Ok(lines.iter().map(|line| format!("{prefix} {line}\n")).collect())
    }

    fn preamble(&self) -> String {
        let folder = if self.options.scheduler == Scheduler::Slurm { "SLURM_SUBMIT_DIR" } else { "PBS_O_WORKDIR" };
        let modules: String = self
            .options
            .modules
            .iter()
            .map(|name| format!("module load {} || exit 1\n", shell_line(&[name])))
            .collect();
        let own_path = if self.options.sweep.is_none() { "script=$(realpath -- \"$0\")\n" } else { "" };
        format!("{own_path}cd \"${{{folder}:-.}}\" || exit 1\n{modules}")
    }

    fn run_line(&self, nodes: usize, out: &str, flags: &str) -> String {
        let launch = shell_line(&self.launcher.line(nodes, self.shape.ranks_per_node, self.cpus_per_rank));
        format!(
            "{launch} \\\n    {} run {} --out {} {flags}",
            shell_line(&[&self.executable]),
            shell_line(&self.input),
            shell_line(&[out])
        )
    }

    fn production(&self, case: &Case) -> String {
        let own_limit = case
            .time
            .wall_limit
            .as_ref()
            .filter(|text| parse_clock_time(text).is_some_and(|limit| limit < self.walltime - self.margin));
        let limit = own_limit.cloned().unwrap_or_else(|| clock_time(self.walltime - self.margin));
        format!(
            r#"ending=$(mktemp -- "$PWD/.eddytrace-status.XXXXXX") || exit 1
trap 'rm -f -- "$ending"' EXIT

{resubmit}
# One rank for each NUMA domain. The ranks start unbound, and pin their threads within their domains.
{run}
status=$?

# Status 75 is an early stop with a checkpoint. A failure ends the chain of jobs.
if [ "$status" -ne 0 ] && [ "$status" -ne 75 ]; then
    exit "$status"
fi
# Launchers may give 0 for a run that stopped early or never started, so the run's own word decides.
case $(cat -- "$ending") in
finished) ;;
wall-limit | signal) resubmit ;;
stop-file) echo "Stopped by a STOP file; submit this script again to continue." ;;
*) echo "error: the launcher gave status $status, but eddytrace did not run to an end" >&2 && exit 1 ;;
esac
"#,
            run = self.run_line(
                self.shape.nodes,
                &self.out,
                &format!(
                    "--resume --status-file \"$ending\" --set {}",
                    shell_line(&[format!("time.wall_limit={limit}")])
                )
            ),
            resubmit = if self.options.scheduler == Scheduler::Slurm {
                include_str!("resubmit_slurm.sh")
            } else {
                include_str!("resubmit_pbs.sh")
            },
        )
    }

    fn scaling_sweep(&self, case: &Case) -> String {
        let counts = std::iter::successors(Some(1), |&nodes| {
            (nodes < self.shape.nodes).then(|| self.shape.nodes.min(2 * nodes))
        });
        let mut text =
            "# Twenty steps without output on each node count. Status 2 is a count that the case does not fit.\n\
             timed=(--set time.steps=20 --set output.stats_every=0 --set output.particles_every=0\n    \
             --set output.eulerian_every=0 --set output.field_every=0 --set output.checkpoint_every=0)\nruns=()\n"
                .to_string();
        if matches!(case.initial, Initial::Random { spin_up: Some(_), .. }) {
            text += "timed+=(--set initial.spin_up=0)\n";
        }
        for nodes in counts {
            let out = format!("{}/nodes-{nodes}", self.out);
            text += &format!(
                "\n{}\ncase $? in 0) runs+=({}) ;; 2) ;; *) exit 1 ;; esac\n",
                self.run_line(nodes, &out, "\"${timed[@]}\""),
                shell_line(&[&out])
            );
        }
        text + &format!(
            "\n{} report \"${{runs[@]}}\" --out {}\n",
            shell_line(&[&self.executable]),
            shell_line(&[format!("{}/report.html", self.out)])
        )
    }

    fn pinning_sweep(&self) -> String {
        let (executable, out) = (shell_line(&[&self.executable]), shell_line(&[&self.out]));
        format!(
            "# bench finds the allocation, and launches each split into ranks and threads itself.\n\
             {executable} bench {} --sweep pinning --out {out} --launcher {} || exit 1\n{executable} report {out}\n",
            shell_line(&self.input),
            shell_line(&[self.launcher.command()]),
        )
    }
}
