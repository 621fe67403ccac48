//! Job scripts: on a real Slurm, and under a stand-in for PBS.

use std::os::unix::fs::PermissionsExt;

use crate::harness::*;

fn write_program(lab: &Lab, name: &str, body: &str) {
    lab.write(name, format!("#!/bin/bash\n{body}\n"));
    std::fs::set_permissions(lab.path(name), std::fs::Permissions::from_mode(0o755)).unwrap();
}

/// Two ranks of one core each, whatever this machine is.
fn job(lab: &Lab, scheduler: &str) -> Call {
    lab.eddytrace(&format!("job case.toml --nodes 1 --walltime 00:10:00 --scheduler {scheduler}"))
        .env("HWLOC_SYNTHETIC", "pack:2 [numa] core:1 pu:1")
}

/// A limit that has passed before the first step ends, so that every job takes exactly one.
const THREE_LEGS: &str = "time.steps=3 time.wall_limit=00:00:00.001";

#[test]
fn the_shipped_scripts_are_the_generators_output() {
    let lab = Lab::new("");
    lab.program(&[&repository("jobscripts/generate.sh"), &BINARY, lab.path("made").to_str().unwrap()]).succeeds();
    let made = lab.list("made");
    assert_eq!(made.len(), 6);
    for name in made {
        assert_eq!(
            lab.text(&format!("made/{name}")),
            lab.text(&repository(&format!("jobscripts/{name}"))),
            "run jobscripts/generate.sh"
        );
    }
}

#[test]
fn real_slurm_runs_the_script_through_its_resubmissions_but_not_past_a_failure() {
    let lab = Lab::new(BUSY);
    let submit = |settings: &str| {
        lab.write(
            "job.sh",
            job(&lab, "slurm").flags("--queue short --account physics --out out").set(settings).succeeds().stdout,
        );
        lab.program(&[&repository("tests/slurm.sh"), "job.sh"]).finish()
    };
    let ended = submit(THREE_LEGS);
    if ended.status == Some(77) {
        return skip("needs slurmctld, slurmd, munge and the privilege to make namespaces");
    }
    assert_eq!(ended.expect(0).stdout, "COMPLETED\n".repeat(3), "{}", lab.text("slurm-1.out"));
    lab.run("unbroken").set("time.steps=3").succeeds();
    lab.assert_same("out", "unbroken", 0.0);
    let timing = lab.json("out/timing.json");
    assert!(timing["environment"]["job_id"] == "3" && timing["layout"]["ranks"] == 2, "{timing}");
    assert_eq!(submit("grid.n=32").expect(0).stdout, "FAILED\n");
    assert!(lab.text("slurm-1.out").contains("grid.n"), "{}", lab.text("slurm-1.out"));
}

#[test]
fn under_real_slurm_signals_stop_the_run_and_bench_finds_the_allocation() {
    let lab = Lab::new(BUSY);
    let binary = &*BINARY;
    let srun = if *IS_OPEN_MPI { "srun --mpi=pmix" } else { "srun --mpi=pmi2" };
    lab.write(
        "job.sh",
        format!(
            r#"#!/bin/bash
#SBATCH --ntasks=2 --mem=0
for signal in USR1 TERM; do
    {srun} --kill-on-bad-exit=1 '{binary}' run case.toml --out $signal --set time.steps=1000000000 &
    until [ -e $signal/slice.h5 ]; do sleep 0.05; done
    scancel --signal=$signal $SLURM_JOB_ID
    wait $!
    echo $? >>statuses
done
'{binary}' bench case.toml --sweep case --steps 1 --repeats 1 --out sweep
srun --ntasks=1 --mpi=none bash -c '"$0" bench case.toml --sweep exchange --strategies ghost --points-per-particle 8 --steps 1 --repeats 1 --out shell; exit' '{binary}'
"#
        ),
    );
    let ended = lab.program(&[&repository("tests/slurm.sh"), "job.sh"]).finish();
    if ended.status == Some(77) {
        return skip("needs slurmctld, slurmd, munge and the privilege to make namespaces");
    }
    assert_eq!(
        (ended.expect(0).stdout, lab.text("statuses")),
        ("COMPLETED\n".into(), "75\n75\n".into()),
        "{}",
        lab.text("slurm-1.out")
    );
    assert_eq!(lab.json(&format!("sweep/{}/timing.json", lab.list("sweep")[0]))["environment"]["job_id"], "1");
    let from_shell = lab.json(&format!("shell/{}/timing.json", lab.list("shell")[0]));
    assert_eq!(from_shell["layout"]["ranks"], 2, "{}", lab.text("slurm-1.out"));
}

/// The node has two cores of two hardware threads, and this Slurm counts the cores.
#[test]
fn real_slurm_keeps_the_options_of_sbatch_and_never_requeues_a_job_that_has_a_successor() {
    let lab = Lab::new(BUSY);
    let call =
        job(&lab, "slurm").env("HWLOC_SYNTHETIC", "pack:2 [numa] core:1 pu:2").flags("--out out --directive --nice=5");
    let ended = call.set(THREE_LEGS).set("time.steps=2").succeeds();
    assert!(ended.stderr.contains("without --topo") && ended.stdout.contains("\n#SBATCH --nice=5\n"));
    lab.write("job.sh", ended.stdout);
    // From 24.05 on, Slurm does this by itself to a job that was pre-empted.
    let afterwards =
        "scontrol requeue 1 2>refusal; squeue --noheader --states=all --sort=i --format='%a %f %k %y' >options";
    let submit = lab.program(&[
        &repository("tests/slurm.sh"),
        "--requeue",
        "--account=physics",
        "--constraint=fast|new",
        "--comment=a b",
        "job.sh",
    ]);
    let ended = submit.env("AFTERWARDS", afterwards).finish();
    if ended.status == Some(77) {
        return skip("needs slurmctld, slurmd, munge and the privilege to make namespaces");
    }
    assert_eq!(ended.expect(0).stdout, "COMPLETED\n".repeat(2), "{}", lab.text("slurm-1.out"));
    assert!(lab.text("refusal").contains("disabled"), "{}", lab.text("refusal"));
    assert_eq!(lab.text("options"), "physics fast|new a b 5\n".repeat(2));
}

#[test]
fn scripts_take_every_time_form_and_the_flags_of_their_launcher() {
    let lab = Lab::new(BUSY);
    let script =
        |flags: &str| lab.eddytrace("job case.toml --nodes 2 --topo").word(&repository("topo/epyc.xml")).flags(flags);
    for (form, limit) in [("2-0", "48:00:00"), ("2880", "48:00:00"), ("1-06:30", "30:30:00")] {
        let ended = script(&format!("--scheduler slurm --walltime {form}")).succeeds();
        assert!(
            ended.stdout.contains(&format!("--time={limit}\n"))
                && !ended.stderr.contains("--topo")
                && !ended.stdout.contains("cpus-per-task")
        );
    }
    script("--scheduler pbs --walltime 2880").is_refused("seconds to PBS");
    script("--scheduler slurm --walltime 5").word("--directive=--qos=a\ntouch hacked").is_refused("one line");
    let cray = script("--scheduler pbs --walltime 1:00:00 --mpi cray --memory 200").succeeds().stdout;
    assert!(cray.contains("mpiexec -n 16 --ppn 8 --cpu-bind none") && cray.contains(":mem=200gb\n"), "{cray}");
}

/// Runs a spooled copy of the script from the home folder, as PBS does, until `qsub` queues no more.
fn stand_in_pbs(lab: &Lab, script: &str) -> Vec<Option<i32>> {
    write_program(lab, "bin/qsub", "cp -- \"$1\" \"$PBS_O_WORKDIR/queued\"");
    write_program(lab, "bin/module", "printf '%s\\n' \"$2\" >>\"$PBS_O_WORKDIR/modules\"");
    lab.write("queued", script);
    lab.write("home/nodes", "localhost\nlocalhost\n");
    let mut statuses = Vec::new();
    while std::fs::rename(lab.path("queued"), lab.path("home/job.SC")).is_ok() {
        let call = lab
            .program(&["env", "--chdir=home", "bash", "job.SC"])
            .env("PATH", &format!("{}:{}", lab.path("bin").display(), std::env::var("PATH").unwrap()));
        let call = call
            .env("PBS_O_WORKDIR", lab.path("").to_str().unwrap())
            .env("PBS_JOBID", &format!("{}.server", statuses.len()));
        statuses.push(
            call.env("PBS_NODEFILE", lab.path("home/nodes").to_str().unwrap())
                .env("OMPI_MCA_rmaps_base_oversubscribe", "1")
                .finish()
                .status,
        );
    }
    statuses
}

#[test]
fn the_pbs_script_resubmits_until_done_and_keeps_awkward_text_as_text() {
    let lab = Lab::new(BUSY);
    let awkward = "it's $(touch hacked) `touch hacked`; \"x\" *";
    let script = |settings: &str| {
        let call = job(&lab, "pbs")
            .flags("--launcher")
            .word(&LAUNCHER)
            .word("--out")
            .word(awkward)
            .word("--module")
            .word(awkward);
        call.word("--account").word("a b$(touch hacked)").set(settings).succeeds().stdout
    };
    assert!(
        script("").contains("#PBS -l select=1:ncpus=2:mpiprocs=2:ompthreads=1:mem=1gb\n")
            && script("").contains("time.wall_limit=00:08:00")
    );
    assert_eq!(stand_in_pbs(&lab, &script(THREE_LEGS)), [Some(0); 3]);
    lab.run("unbroken").set("time.steps=3").succeeds();
    lab.assert_same(awkward, "unbroken", 0.0);
    assert!(lab.text("modules") == format!("{awkward}\n").repeat(3) && !lab.path("hacked").exists());

    lab.write(&format!("{awkward}/STOP"), "");
    assert_eq!(stand_in_pbs(&lab, &script("time.steps=100")), [Some(0)]);
    assert_eq!(stand_in_pbs(&lab, &script("grid.n=32")), [Some(2)]);
    job(&lab, "slurm").word("--queue").word("a\ntouch hacked").is_refused("line break");
}

#[test]
fn a_launcher_that_always_gives_0_neither_hides_a_failure_nor_ends_the_chain() {
    let lab = Lab::new(BUSY);
    write_program(&lab, "bin/forgetful", "\"$@\" --threads 1 --set parallel.pin=none; exit 0");
    let statuses = |flags: &str, settings: &str| {
        stand_in_pbs(&lab, &job(&lab, "pbs").flags(flags).set(settings).succeeds().stdout)
    };
    assert_eq!(statuses("--launcher forgetful --out out", THREE_LEGS), [Some(0); 3]);
    assert_eq!(statuses("--launcher forgetful --out out", THREE_LEGS), [Some(0)], "a finished run is no failure");
    // The folder's report says "finished", but of the shorter run.
    assert_eq!(statuses("--launcher true --out out", "time.steps=6"), [Some(1)]);
    assert_eq!(statuses("--launcher forgetful --out out", "grid.n=32"), [Some(1)]);
    assert_eq!(statuses("--launcher true --out scaling --sweep scaling", ""), [Some(2)]);
    assert_eq!(statuses("--launcher true --out pinning --sweep pinning", ""), [Some(1)]);
    assert!(lab.list("").iter().all(|name| !name.starts_with(".eddytrace")), "{:?}", lab.list(""));
    lab.run("other").flags("--status-file missing/status").is_refused("missing/status");
    assert!(!lab.path("other").exists());
}

#[test]
fn the_sweep_scripts_end_in_a_report() {
    for sweep in ["scaling", "pinning"] {
        let lab = Lab::new(&format!("{ABC}parallel.threads = 1"));
        let script =
            job(&lab, "pbs").flags(&format!("--sweep {sweep} --out out --launcher")).word(&LAUNCHER).succeeds().stdout;
        assert_eq!(stand_in_pbs(&lab, &script), [Some(0)]);
        assert!(lab.text("out/report.html").contains(if sweep == "scaling" { "Timing" } else { "<h2>Pinning</h2>" }));
    }
}
