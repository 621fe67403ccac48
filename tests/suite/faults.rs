//! Stops, kills and a hostile machine.

use std::time::Duration;

use crate::harness::*;

const ENDLESS: &str = "time.steps=1000000000 output.field_every=0 output.checkpoint_every=100000000";

fn last_checkpoint(lab: &Lab) -> Option<u64> {
    lab.list("out/checkpoints")
        .iter()
        .filter_map(|name| name.strip_prefix("step-")?.strip_suffix(".h5")?.parse().ok())
        .max()
}

fn rows(lab: &Lab) -> usize {
    std::fs::read_to_string(lab.path("out/stats.csv")).map_or(0, |table| table.lines().count())
}

/// Resumes an endless run, and returns once it is stepping.
fn start(lab: &Lab, call: Call) -> Running {
    let (before, running) = (rows(lab), call.flags("--resume").set(ENDLESS).spawn());
    wait_until("the run is under way", || rows(lab) > before + 2);
    running
}

fn assert_continues_as_if_unbroken(lab: &Lab) {
    let end = format!("time.steps={}", last_checkpoint(lab).unwrap() + 3);
    lab.run("out").flags("--resume").set(ENDLESS).set(&end).succeeds();
    lab.run("unbroken").set(ENDLESS).set(&end).succeeds();
    lab.assert_same("out", "unbroken", 0.0);
}

#[test]
fn every_request_to_stop_gives_a_checkpoint_and_status_75() {
    let lab = Lab::new(BUSY);
    for name in ["TERM", "USR1", "INT"] {
        let alone = start(&lab, lab.run("out"));
        signal(name, &[alone.pid()]);
        alone.finish().expect(75);
        let launched = start(&lab, lab.run("out").grid(1, 2));
        signal(name, &launched.ranks()[1..]);
        launched.finish().expect(75);
        assert_eq!(lab.json("out/timing.json")["status"], "signal");
    }
    let running = start(&lab, lab.run("out").ranks(2));
    lab.write("out/STOP", "");
    running.finish().expect(75);
    assert!(lab.json("out/timing.json")["status"] == "stop-file" && !lab.path("out/STOP").exists());
    lab.run("out").flags("--resume").set(ENDLESS).set("time.wall_limit=00:00:00.3").ranks(2).finish().expect(75);
    assert_eq!(lab.json("out/timing.json")["status"], "wall-limit");
    assert_continues_as_if_unbroken(&lab);
}

#[test]
fn signals_sent_to_the_launcher_lose_nothing() {
    let lab = Lab::new(BUSY);
    for name in ["USR1", "TERM", "INT"] {
        let running = start(&lab, lab.run("out").ranks(2));
        let before = last_checkpoint(&lab);
        signal(name, &[running.pid()]);
        let ended = running.finish();
        // Open MPI forwards only USR1. For the others it ends the job itself, with its own status,
        // and kills the ranks a second later whether or not they have written a checkpoint.
        if name == "USR1" || !*IS_OPEN_MPI {
            assert!(last_checkpoint(&lab) > before, "{name}: {}", ended.stderr);
            assert_eq!(lab.json("out/timing.json")["status"], "signal");
        }
        // Once MPICH's launcher has forwarded a signal, it may report 0 whatever the ranks returned.
        if name == "USR1" && *IS_OPEN_MPI {
            ended.expect(75);
        }
    }
    assert_continues_as_if_unbroken(&lab);
}

#[test]
fn kills_at_any_moment_lose_nothing() {
    // Every step writes everything, so most kills fall in a write.
    let lab = Lab::new(
        &BUSY.replace("every = 3", "every = 1").replace("every = 4", "every = 1").replace("every = 5", "every = 1"),
    );
    for attempt in 0..14 {
        let (before, ranks) = (last_checkpoint(&lab), 1 + attempt % 2);
        let running = lab.run("out").flags("--resume").set("time.steps=1000000").grid(1, ranks).spawn();
        // The first kills come as soon as the folder exists, the later ones among the steps.
        wait_until("there is work to lose", || {
            if attempt < 3 {
                lab.path("out/case.toml").exists() && running.ranks().len() >= ranks
            } else {
                last_checkpoint(&lab) > before
            }
        });
        std::thread::sleep(Duration::from_micros(attempt as u64 * 7919 % 30_000));
        running.kill();
    }
    let end = format!("time.steps={}", last_checkpoint(&lab).unwrap() + 2);
    lab.run("out").flags("--resume").set(&end).succeeds();
    lab.run("unbroken").set(&end).succeeds();
    lab.assert_same("out", "unbroken", 0.0);
}

#[test]
fn when_one_rank_dies_all_end_and_a_second_run_is_kept_out() {
    let lab = Lab::new(BUSY);
    let running = start(&lab, lab.run("out").grid(1, 3));
    for flag in ["--resume", "--overwrite", ""] {
        lab.run("out").flags(flag).is_refused("another run is writing");
    }
    let ranks = running.ranks();
    signal("KILL", &ranks[2..]);
    assert_ne!(running.finish().status, Some(0));
    wait_until("no rank is left", || ranks.iter().all(|pid| std::fs::read_link(format!("/proc/{pid}/exe")).is_err()));
}

/// Runs a shell script with a small file system mounted, in a mount namespace of its own.
fn with_small(lab: &Lab, folder: &str, size: &str, script: &str, call: Call) -> Option<Ended> {
    if lab.program(&["unshare", "--map-root-user", "--mount", "mount", "-t", "tmpfs", "none", folder]).finish().status
        != Some(0)
    {
        skip("no privilege to mount a file system");
        return None;
    }
    let script = format!("mount -t tmpfs -o size={size} none {folder} && {script}");
    Some(call.under(&["unshare", "--map-root-user", "--mount", "sh", "-c", &script, "sh"]).finish())
}

#[test]
fn a_full_disk_is_reported_and_the_run_resumes_once_there_is_room() {
    let lab = Lab::new(&BUSY.replace("steps = 10", "steps = 40"));
    lab.run("unbroken").succeeds();
    lab.write("disk/mount-point", "");
    for size in ["100k", "420k", "700k", "1000k"] {
        let script = "\"$@\"; status=$?; rm -rf out; cp -r disk/out out; exit $status";
        let Some(ended) = with_small(&lab, "disk", size, script, lab.run("disk/out").grid(1, 2)) else { return };
        let log = ended.expect(1).stderr;
        assert!(log.matches("error:").count() == 1 && log.contains("No space left"), "{log}");
        lab.run("out").flags("--resume").succeeds();
        lab.assert_same("out", "unbroken", 0.0);
    }
}

#[test]
fn a_small_dev_shm_is_refused_unless_no_window_is_needed() {
    let lab = Lab::new(&format!("{ABC}time.steps = 1\noutput.checkpoint_every = 0"));
    let Some(ended) = with_small(&lab, "/dev/shm", "64m", "\"$@\"", lab.run("out").set("grid.n=160").ranks(2)) else {
        return;
    };
    assert!(ended.expect(2).stderr.contains("--shm-size"));
    with_small(&lab, "/dev/shm", "64m", "\"$@\"", lab.run("out").set("grid.n=160")).unwrap().expect(0);
}

#[test]
fn a_run_too_large_for_the_memory_is_refused_before_allocating() {
    let lab = Lab::new(ABC);
    lab.run("out").set("grid.n=65536").ranks(2).is_refused("of memory");
    lab.run("out").set("particles.0.count=1e13").is_refused("of memory");
    lab.run("out").set("grid.n=256").env("SLURM_MEM_PER_NODE", "200").is_refused("granted by Slurm");
    lab.run("out")
        .set("grid.n=384")
        .under(&["sh", "-c", "ulimit -v 2000000 && exec \"$@\"", "sh"])
        .is_refused("ulimit -v");
    assert!(!lab.path("out").exists());
}

#[test]
fn bad_input_is_reported_once_under_a_launcher() {
    let lab = Lab::new(ABC);
    lab.write("seeds.csv", "1,2,3\n4,five,6\n");
    lab.run("out").set("particles.0.positions=seeds.csv").ranks(3).is_refused("seeds.csv, line 2: `five`");
    lab.run("out").set("time.stpes=3").ranks(3).is_refused("did you mean `time.steps`");
    lab.run("out").flags("--resume --overwrite").ranks(3).is_refused("cannot be used with");
    lab.run("out")
        .set("initial.kind=random initial.energy=0 forcing.kind=constant-power")
        .ranks(2)
        .is_refused("no energy there");
    lab.run("case.toml").is_refused("as the output folder");
}

#[test]
fn an_mpi_of_the_other_family_is_refused_instead_of_crashing() {
    let lab = Lab::new(ABC);
    let other = if *IS_OPEN_MPI { "libmpich.so.12" } else { "libmpi.so.40" };
    if !lab.program(&["true"]).env("LD_PRELOAD", other).succeeds().stderr.is_empty() {
        return skip("needs both Open MPI and MPICH");
    }
    lab.run("out").env("LD_PRELOAD", other).is_refused("was built for");
}

#[test]
fn an_mpi_without_shared_windows_is_told_what_to_add() {
    if !*IS_OPEN_MPI {
        return skip("only Open MPI can be told to do without them");
    }
    let lab = Lab::new(ABC);
    lab.run("out").env("OMPI_MCA_osc", "^sm").ranks(2).is_refused("--mca osc sm,ucx");
    lab.run("out").env("OMPI_MCA_osc", "^sm").grid(1, 2).succeeds();
}
