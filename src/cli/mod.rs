//! Arguments in, exit status out.

mod arguments;
mod status_file;

use std::io::Write;
use std::process::ExitCode;
use std::time::Duration;

use clap::Parser;

use self::arguments::{Arguments, Command, RunArguments};
use self::status_file::StatusFile;
use crate::cluster::{Plan, Rates, Survey};
use crate::error::{Error, Result};
use crate::parallel::{World, launched_ranks, limits};
use crate::simulation::run_with;
use crate::simulation::stop::catch_signals;
use crate::timing::TimingReport;
use crate::{Case, Outcome, Start, analysis, bench, cluster, extract, human, report};

const FINISHED: u8 = 0;
const FAILED: u8 = 1;
const BAD_INPUT: u8 = 2;
const STOPPED: u8 = 75;

/// The `eddytrace` command, on this process's arguments. It sets environment variables, so call it
/// first thing in `main`, before any thread starts.
pub fn command_line() -> ExitCode {
    limits::waive_hdf5_locks();
    let command = match Arguments::try_parse() {
        Ok(arguments) => arguments.command,
        Err(complaint) => return ExitCode::from(before_mpi(complaint.exit_code() as u8, || drop(complaint.print()))),
    };
    ExitCode::from(match command {
        Command::Run(arguments) => with_mpi(catch_signals, |world| run(world, &arguments)),
        Command::Analyze { dir, options } if launched_ranks().is_some_and(|ranks| ranks > 1) => {
            with_mpi(|| Ok(()), |world| analysis::analyze(&world.comm, &dir, &options).map(|()| FINISHED))
        }
        Command::Extract(options) => {
            with_mpi(|| Ok(()), |world| extract::extract(&world.comm, &options).map(|()| FINISHED))
        }
        Command::Bench(options) if launched_ranks().is_some() || options.launched_for.is_some() => {
            with_mpi(catch_signals, |world| print(&bench::run(world, &options)?))
        }
        command => answer(command).and_then(|text| print(&text)).unwrap_or_else(|error| complain(&error, true)),
    })
}

/// Does a command that needs no MPI, and returns what it prints.
fn answer(command: Command) -> Result<String> {
    fn show(value: impl serde::Serialize + std::fmt::Display, json: bool) -> String {
        if json { serde_json::to_string_pretty(&value).expect("plain data encodes") + "\n" } else { value.to_string() }
    }
    match command {
        Command::Init(options) => cluster::case_for(&options),
        Command::Topo { topology, json } => Ok(show(Survey::new(&topology.machine()?), json)),
        Command::Plan { case, allocation, threads, machine, json } => {
            let rates = machine.map_or_else(|| Ok(Rates::default()), |path| Rates::read(&path))?;
            Ok(show(
                Plan::new(&case.load(threads)?, allocation.nodes as usize, &allocation.topology.machine()?, rates)?,
                json,
            ))
        }
        Command::Job { case, allocation, out, options } => {
            let (loaded, out) = (case.load(None)?, out.unwrap_or_else(|| case.default_out()));
            let machine = allocation.topology.machine()?;
            let script = cluster::script(
                &options,
                (&loaded, &case.path, &case.overrides()),
                &out,
                allocation.nodes as usize,
                &machine,
            )?;
            if allocation.topology.topo.is_none() {
                let (domains, cores) = (
                    human::counted(machine.natural_layout().0, "NUMA domain"),
                    human::counted(machine.cores.len(), "core"),
                );
                human::warn(&format!(
                    "without --topo, the script is for nodes like this host, with {domains} and {cores}. If this is a \
                     login node, run `lstopo node.xml` on a compute node and pass that"
                ));
            }
            Ok(script)
        }
        Command::Bench(options) => bench::launch(&options),
        Command::Analyze { dir, options } => {
            analysis::analyze(&World::alone().comm, &dir, &options).map(|()| String::new())
        }
        Command::Report { dirs, out } => report::write(&dirs, out).map(|()| String::new()),
        Command::Run(_) | Command::Extract(_) => unreachable!("it needs MPI"),
    }
}

fn print(text: &str) -> Result<u8> {
    match std::io::stdout().write_all(text.as_bytes()) {
        Err(cause) if cause.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(Error::failure(format!("cannot print: {cause}")))
        }
        _ => Ok(FINISHED),
    }
}

fn complain(error: &Error, aloud: bool) -> u8 {
    if aloud {
        human::say(&format!("error: {error}"));
    }
    if error.is_bad_input() { BAD_INPUT } else { FAILED }
}

/// Has the first of a launcher's processes `speak`. The others linger, or the launcher would end it first.
fn before_mpi(status: u8, speak: impl FnOnce()) -> u8 {
    let rank = ["OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID"]
        .iter()
        .find_map(|name| std::env::var(name).ok());
    if rank.is_none_or(|rank| rank == "0") {
        speak();
    } else {
        std::thread::sleep(Duration::from_millis(500));
    }
    status
}

fn with_mpi(catch_signals: fn() -> Result<()>, work: impl FnOnce(&World) -> Result<u8>) -> u8 {
    // Twice, since some MPI libraries take signals over as they start.
    let world = match catch_signals().and_then(|()| World::start()).and_then(|world| catch_signals().map(|()| world)) {
        Ok(world) => world,
        Err(error) => return before_mpi(complain(&error, false), || _ = complain(&error, true)),
    };
    let (is_root, has_peers) = (world.is_root(), world.comm.size() > 1);
    let status = work(&world).unwrap_or_else(|error| complain(&error, is_root));
    drop(world);
    // srun kills the tasks that outlive a non-zero exit and reports that instead, so 75 must come last.
    if status == STOPPED && has_peers && std::env::var_os("SLURM_STEP_ID").is_some() {
        if !is_root {
            return FINISHED;
        }
        std::thread::sleep(Duration::from_secs(2));
    }
    status
}

fn run(world: &World, arguments: &RunArguments) -> Result<u8> {
    // Only rank 0 reads the file, so all ranks run the same case.
    let (text, warnings) =
        world.comm.on_root(|| arguments.case.load(arguments.threads).map(|case| (case.to_toml(), case.warnings)))?;
    let case = Case { warnings, ..Case::parse(&text, &[""; 0])? };
    let start = match (arguments.resume, arguments.overwrite) {
        (true, _) => Start::Resume,
        (_, true) => Start::Overwrite,
        _ => Start::Fresh,
    };
    let out = arguments.out.clone().unwrap_or_else(|| arguments.case.default_out());
    let status_path = arguments.status_file.as_deref().filter(|_| world.is_root());
    let status_file = world.comm.agree(status_path.map(StatusFile::open).transpose())?;
    let (outcome, report) = run_with(world, &case, &out, start, None, &mut |_| ())?;
    let status = report.as_ref().map_or(TimingReport::FINISHED, |report| &report.status);
    world.comm.agree(status_file.map(|file| file.record(status)).transpose())?;
    Ok(if outcome == Outcome::Finished { FINISHED } else { STOPPED })
}
