//! The output folder at the size of a campaign: who writes, what is kept, and what is on record.

use crate::harness::*;

#[test]
fn few_writers_make_the_same_files_with_the_planned_messages_and_writes() {
    let lab = Lab::new(
        "grid.n = 64\nflow.viscosity = 0.05\ninitial.kind = 'random'\ntime.steps = 1\n\
         output = { particles_every = 1, checkpoint_every = 9 }\nparticles = { count = 200001, sample = 'gradient' }",
    );
    lab.run("serial").set("time.steps=2").succeeds();
    for (writers, wish) in [(1.0, ""), (4.0, "output.writers=4")] {
        lab.run("out").flags("--overwrite").set(wish).grid(2, 8).succeeds();
        let call = lab.eddytrace("plan case.toml --json --nodes 8").set("parallel.ranks_per_node=2").set(wish);
        let (plan, counted) = (call.succeeds().json(), &lab.json("out/timing.json")["output"]);
        // Two rows of three datasets, each with a message from every other rank and one between any two writers.
        assert_eq!(number(&counted["trajectories"]["messages"]), 6.0 * (16.0 - writers + writers * (writers - 1.0)));
        assert_eq!(number(&counted["trajectories"]["writes"]), 6.0 * writers);
        for (planned, counted) in
            [("trajectory_row", "trajectories"), ("checkpoint", "checkpoints")].map(|(a, b)| (&plan[a], &counted[b]))
        {
            assert!(
                ["writes", "bytes"].iter().all(|name| 2.0 * number(&planned[name]) == number(&counted[name])),
                "{planned} {counted}"
            );
            assert!(
                number(&counted["messages"]) <= 2.0 * number(&planned["messages"])
                    && number(&counted["bytes"]) > 9e5 * number(&counted["writes"])
            );
        }
        lab.run("out").flags("--resume").set("time.steps=2").succeeds();
        lab.assert_same("out", "serial", 0.0);
    }
}

#[test]
fn the_largest_cases_need_few_files_messages_and_writes() {
    let lab = Lab::new("");
    for (n, nodes) in [(4096, 1024), (8192, 8192)] {
        let call = lab
            .eddytrace(&format!("plan --json --nodes {nodes}"))
            .word(&repository(&format!("configs/production-{n}.toml")));
        let plan = call.word("--topo").word(&repository("topo/xe6.xml")).succeeds().json();
        let (row, checkpoint) = (&plan["trajectory_row"], &plan["checkpoint"]);
        assert!((20.0..=64.0).contains(&number(&plan["trajectory_files"])) && number(&row["messages"]) < 2e5, "{row}");
        assert!(
            [row, checkpoint].iter().all(|cost| number(&cost["bytes"]) / number(&cost["writes"]) > 3e7),
            "{row} {checkpoint}"
        );
    }
}

#[test]
fn only_files_that_a_run_wrote_are_removed() {
    let lab = Lab::new(BUSY);
    lab.run("out").succeeds();
    let theirs = [
        "fields/step-00000010.png",
        "fields/step-10.h5",
        "fields/step-00000020-vorticity.h5",
        "checkpoints/step-00000020.h5.bak",
        "checkpoints/step-+0000020.h5",
        "particles/population-0-00000.h5.gz",
        "particles/population-notes.h5",
        "legs/leg-0001.txt",
    ];
    theirs.iter().for_each(|name| lab.write(&format!("out/{name}"), "mine"));
    std::fs::remove_file(lab.path("out/checkpoints/step-00000010.h5")).unwrap();
    lab.run("out").flags("--resume").set("time.steps=9").succeeds();
    assert!(!lab.path("out/fields/step-00000010.h5").exists());
    lab.run("out").flags("--overwrite").set("time.steps=1").succeeds();
    assert!(theirs.iter().all(|name| lab.text(&format!("out/{name}")) == "mine"));
    assert_eq!(lab.list("out/legs"), ["leg-0001.txt"]);
}

#[test]
fn fields_come_at_their_interval_and_as_many_checkpoints_stay_as_asked() {
    let lab = Lab::new(ABC);
    lab.run("out").set("output.field_interval=0.3 output.checkpoint_every=1 output.checkpoints_kept=5").succeeds();
    let time = |name: &String| {
        hdf5::File::open(lab.path(&format!("out/fields/{name}")))
            .unwrap()
            .attr("time")
            .unwrap()
            .read_scalar::<f64>()
            .unwrap()
    };
    assert_eq!(lab.list("out/fields").iter().step_by(2).map(time).collect::<Vec<_>>(), [0.0, 0.3, 0.6, 0.9, 1.0]);
    assert_eq!(lab.list("out/checkpoints").len(), 5);
    lab.run("none").set("output.checkpoints_kept=0").is_refused("`output.checkpoints_kept`");
}

#[test]
fn a_resumed_run_names_every_change_and_keeps_a_true_record() {
    let lab = Lab::new(ABC);
    lab.run("out").set("forcing.kind=constant-power forcing.power=0.3 output.stats_every=7").succeeds();
    let later = |end: f64| lab.run("out").flags("--resume").set(&format!("time.end={end} particles.0.count=5"));
    let log = later(2.0).ranks(2).succeeds().stderr;
    let physical = [
        "`forcing.kind` from \"constant-power\" to \"none\"",
        "`forcing.power` from 0.3 to nothing",
        "`particles.0` from nothing",
    ];
    for change in physical.into_iter().chain(["`output.stats_every` from 7 to 10", "`time.end` from 1.0 to 2.0"]) {
        assert_eq!(log.matches(change).count(), 1, "{change} in {log}");
    }
    // Both the user's case and the record itself go on.
    assert!(!later(2.5).succeeds().stderr.contains("the run changes"));
    lab.eddytrace("run out/case.toml --out out --resume").set("time.end=3").succeeds();
    later(3.5).succeeds();
    let record = lab.text("out/case.toml");
    assert!(
        record.contains("\nrelease_time = 1.0\n") && physical.iter().all(|change| record.contains(change)),
        "{record}"
    );
    let refusal = later(4.0).set("seed=3 flow.viscosity=0.1 particles.0.release_time=1.5").finish().expect(2).stderr;
    assert!(
        ["`seed` from 1 to 3", "`flow.viscosity` from 0.05 to 0.1", "from 1.0 to 1.5"]
            .iter()
            .all(|change| refusal.contains(change))
    );
}

/// As on a file system whose locks do not reach other hosts.
#[test]
fn a_run_on_another_host_keeps_the_folder_while_it_lives() {
    let lab = Lab::new(BUSY);
    lab.write("out/.lock", "far-away 1 1\n0\n");
    let second = lab.run("out").spawn();
    wait_until("the second run gives up", || {
        lab.write("out/next", format!("far-away 1 1\n{:?}\n", std::time::Instant::now()));
        std::fs::rename(lab.path("out/next"), lab.path("out/.lock")).unwrap();
        second.has_said("error:")
    });
    assert!(second.finish().expect(2).stderr.contains("another run is writing to out from far-away"));

    let lock = std::fs::File::options().write(true).open(lab.path("out/.lock")).unwrap();
    lock.set_modified(std::time::SystemTime::UNIX_EPOCH).unwrap();
    let running = lab.run("out").set("time.steps=1000000000 output.field_every=0").spawn();
    wait_until("the run is under way", || lab.path("out/checkpoints").exists());
    wait_until("the run sees that it has lost the folder", || {
        lab.write("out/.lock", "far-away 2 2\n0\n");
        running.has_said("error:")
    });
    assert!(running.finish().expect(1).stderr.contains("has taken over"));
}

#[test]
fn the_wall_limit_leaves_time_for_a_checkpoint_as_slow_as_the_last() {
    let lab = Lab::new(BUSY);
    lab.run("out").succeeds();
    let mut report = lab.json("out/timing.json");
    assert!(number(&report["output"]["checkpoint_seconds"]) > 0.0);
    report["output"]["checkpoint_seconds"] = 3000.into();
    lab.write("out/timing.json", report.to_string());
    lab.run("out").flags("--resume").set("time.steps=20 time.wall_limit=01:00:00").ranks(2).finish().expect(75);
    assert_eq!(lab.json("out/timing.json")["steps"], 1);
    lab.run("out").flags("--resume").set("time.steps=20 time.wall_limit=02:00:00").succeeds();
}
