//! Checkpoints: resuming, changing the case, and damage.

use crate::harness::*;

#[test]
fn a_run_resumed_on_other_layouts_equals_the_unbroken_one() {
    let lab = Lab::new(BUSY);
    for options in [
        "forcing.kind=eswaran-pope",
        "forcing.kind=donzis-yeung time.scheme=rk4",
        "forcing.kind=constant-power grid.precision=f32 time.dt=0.03",
        "time.dt=auto particles.1.sample=acceleration particles.1.response_time=0.01 particles.2.release_time=0.3",
    ] {
        let options = format!("{options} output.field_every=0 output.particles_every=1 time.steps=20");
        lab.run("unbroken").flags("--overwrite").set(&options).succeeds();
        let _ = std::fs::remove_dir_all(lab.path("legs"));
        for (steps, per_node, nodes, setting) in
            [(5, 2, 1, "parallel.threads=2"), (16, 1, 3, "tracking.exchange=ghost"), (20, 1, 1, "")]
        {
            lab.run("legs")
                .flags("--resume")
                .set(&options)
                .set(&format!("time.steps={steps} {setting}"))
                .grid(per_node, nodes)
                .succeeds();
        }
        lab.assert_same("legs", "unbroken", 0.0);
    }
    assert_eq!(lab.list("legs/checkpoints"), ["step-00000016.h5", "step-00000020.h5"]);
    assert_eq!(lab.list("legs/legs"), ["leg-0001.json", "leg-0001.toml", "leg-0002.json", "leg-0002.toml"]);
}

#[test]
fn the_schemes_may_change_on_resume() {
    let lab = Lab::new(BUSY);
    let common = "particles.1.gravity=[0,0,-1] particles.1.sample=acceleration particles.2.diffusivity=0 time.dt=0.01";
    lab.run("unbroken").set(common).set("time.steps=20 time.scheme=rk4").succeeds();
    for (steps, schemes) in
        [(4, "rk2"), (8, "rk4 tracking.scheme=adams"), (9, "rk4"), (10, "rk2 tracking.scheme=adams"), (20, "rk4")]
    {
        lab.run("legs")
            .flags("--resume")
            .set(common)
            .set(&format!("time.steps={steps} time.scheme={schemes}"))
            .succeeds();
    }
    let (legs, unbroken) = (lab.results("legs"), lab.results("unbroken"));
    for (name, tolerance) in [
        ("tracers/position", 1e-5),
        ("brownian/position", 1e-5),
        ("heavy/velocity", 1e-4),
        ("heavy/acceleration", 1e-3),
    ] {
        let name = format!("particles.h5/{name}");
        assert_close(largest_difference(&legs[&name], &unbroken[&name]), 0.0, tolerance);
    }
}

#[test]
fn checkpoints_move_between_all_strategies() {
    let lab = Lab::new(BUSY);
    lab.run("unbroken").set("time.steps=15").succeeds();
    for (steps, setting) in [(5, "exchange=static"), (10, "splines=tridiagonal"), (15, "exchange=static")] {
        lab.run("legs").flags("--resume").set(&format!("time.steps={steps} tracking.{setting}")).grid(1, 2).succeeds();
    }
    lab.assert_same("legs", "unbroken", 1e-11);
}

#[test]
fn resuming_a_finished_run_changes_nothing() {
    let lab = Lab::new(BUSY);
    lab.run("out").flags("--resume").succeeds();
    let before = (lab.results("out"), lab.text("out/timing.json"));
    assert!(lab.run("out").flags("--resume").succeeds().stderr.contains("finished already"));
    assert!(before == (lab.results("out"), lab.text("out/timing.json")));
}

#[test]
fn a_resumed_run_takes_new_forcing_output_and_particles_and_refuses_the_rest_by_name() {
    let lab = Lab::new(ABC);
    lab.run("out").succeeds();
    let later = || {
        lab.run("out")
            .flags("--resume")
            .set("time.end=2 forcing.kind=constant-power output.stats_every=1 particles.0.count=7")
    };
    later().ranks(2).succeeds();
    let times = lab.column("out", "time");
    assert!(times.contains(&1.0) && times.is_sorted_by(|a, b| a < b));
    assert_close(*lab.column("out", "injection").last().unwrap(), 0.1, 1e-15);
    assert_eq!(lab.dataset("out/particles.h5", "tracers/time")[0], 1.0);

    let before = lab.results("out");
    for change in [
        "grid.n=32",
        "grid.precision=f32",
        "flow.viscosity=1",
        "seed=2",
        "initial.kind=random",
        "particles.0.count=8",
        "particles.0.sample=gradient",
        "time.end=1.5",
    ] {
        later().set(change).is_refused(&format!("`{}`", change.split('=').next().unwrap()));
    }
    lab.run("out").flags("--resume").set("time.end=3").is_refused("cannot be removed");
    assert!(before == lab.results("out"));
}

#[test]
fn a_run_without_checkpoints_is_not_restarted_by_resume() {
    let lab = Lab::new(&format!("{ABC}output.checkpoint_every = 0"));
    lab.run("out").succeeds();
    lab.run("out").flags("--resume").is_refused("without a checkpoint");
}

#[test]
fn a_damaged_checkpoint_is_named_and_the_one_before_is_used() {
    let lab = Lab::new(BUSY);
    lab.run("unbroken").set("time.steps=12").succeeds();
    let newest = "out/checkpoints/step-00000010.h5";
    // In thousandths of the file: HDF5's own records, the header, the modes and the particles.
    for place in [None, Some(0), Some(1), Some(70), Some(400), Some(999)] {
        lab.run("out").flags("--overwrite").succeeds();
        let mut bytes = std::fs::read(lab.path(newest)).unwrap();
        let length = bytes.len();
        match place {
            None => bytes.truncate(length - 100),
            Some(place) => bytes[length * place / 1000] ^= 4,
        }
        lab.write(newest, bytes);
        let log = lab.run("out").flags("--resume").set("time.steps=12").ranks(2).succeeds().stderr;
        assert!(log.contains("step 10 is damaged") && log.contains("resuming at step 8"), "{place:?}: {log}");
        lab.assert_same("out", "unbroken", 0.0);
    }
    ["08", "12"].iter().for_each(|step| lab.write(&format!("out/checkpoints/step-000000{step}.h5"), "ruined"));
    lab.run("out").flags("--resume").is_refused("no checkpoint can be resumed");
    lab.assert_same("out", "unbroken", 0.0);
}

#[test]
fn the_checkpoints_alone_are_enough_to_go_on() {
    let lab = Lab::new(BUSY);
    lab.run("unbroken").set("time.steps=15").succeeds();
    lab.run("out").succeeds();
    std::fs::remove_file(lab.path("out/spectra.h5")).unwrap();
    lab.run("out").flags("--resume").set("time.steps=15").is_refused("move both away");
    lab.program(&["sh", "-c", "mkdir moved && cp -r out/checkpoints moved"]).succeeds();
    assert!(lab.run("moved").flags("--resume").set("time.steps=15").succeeds().stderr.contains("begin again"));
    let (moved, unbroken) = (lab.results("moved"), lab.results("unbroken"));
    assert_eq!(moved["stats.csv/step"], [12.0, 15.0]);
    assert!(unbroken["stats.csv/energy"].ends_with(&moved["stats.csv/energy"]));
    assert!(unbroken["particles.h5/heavy/position"].ends_with(&moved["particles.h5/heavy/position"][120..]));
}

/// `tests/stored` holds a run of each released format, which is never made again.
#[test]
fn a_run_stored_in_format_1_still_opens_and_continues() {
    let lab = Lab::new("");
    lab.program(&["cp", "-r", &repository("tests/stored/format-1"), "old"]).succeeds();
    lab.eddytrace("report old").succeeds();
    assert!(!lab.text("old/report.html").contains("Not shown"));
    lab.eddytrace("run old/case.toml --out old --resume").set("time.steps=6").succeeds();
    lab.eddytrace("run old/case.toml --out new").succeeds();
    // Version 1 took each mode to lie on its shell in the integral length, and its rows stay as they are.
    lab.assert_same_but(&["stats.csv/integral_length", "spectra.h5/flux", "spectra.h5/transfer"], "old", "new", 1e-11);
    let [old, new] = ["old", "new"].map(|out| lab.dataset(&format!("{out}/spectra.h5"), "flux"));
    assert!(old[0].is_nan() && (old[old.len() - 2] - new[new.len() - 2]).abs() < 1e-11);
}

#[test]
fn a_run_stored_in_format_2_still_opens_and_continues() {
    let lab = Lab::new("");
    lab.program(&["cp", "-r", &repository("tests/stored/format-2"), "old"]).succeeds();
    lab.eddytrace("report old").succeeds();
    assert!(!lab.text("old/report.html").contains("Not shown"));
    lab.eddytrace("run old/case.toml --out old --resume").set("time.steps=6").succeeds();
    lab.eddytrace("run old/case.toml --out new").succeeds();
    // A value on the edge of a bin may fall to either side with another instruction set.
    let pdfs: Vec<String> = lab.results("new").into_keys().filter(|name| name.contains("/pdf_")).collect();
    lab.assert_same_but(&Vec::from_iter(pdfs.iter().map(String::as_str)), "old", "new", 1e-9);
}
