//! `run --from`, and `initial.spin_up`.

use crate::harness::*;
use crate::models::MODELS;
use crate::particles::{last, rows};

#[test]
fn a_branch_without_changes_is_the_parent_s_own_future() {
    let lab = Lab::new(BUSY);
    let run = |out: &str| lab.run(out).set(MODELS).set("time.dt=auto flow.stratification=1");
    run("whole").succeeds();
    run("parent").set("time.steps=5").succeeds();
    run("branch").flags("--from parent").set("time.steps=7").grid(2, 2).succeeds();
    std::fs::remove_dir_all(lab.path("parent")).unwrap();
    run("branch").flags("--resume").succeeds();
    assert_eq!(lab.column("branch", "step"), [5.0, 6.0, 9.0, 10.0]);
    for column in ["time", "energy", "injected", "theta_dissipated"] {
        assert_eq!(lab.column("branch", column)[1..], lab.column("whole", column)[2..]);
    }
    for (name, dataset) in [("bubbles", "velocity"), ("rods", "stretching"), ("smoke", "position")] {
        assert_eq!(largest_difference(&last(&lab, "branch", name, dataset), &last(&lab, "whole", name, dataset)), 0.0);
    }
    assert_eq!(
        lab.dataset("branch/particles.h5", "drops/collisions").last(),
        lab.dataset("whole/particles.h5", "drops/collisions").last()
    );
    let case = lab.text("branch/case.toml");
    assert!(case.contains("# Parent: ") && case.contains("parent/checkpoints/step-00000005.h5\""), "{case}");
}

#[test]
fn a_branch_may_change_the_grid_the_flow_and_the_particles() {
    let lab = Lab::new(BUSY);
    lab.run("parent").succeeds();
    let changes = "grid.n=24 flow.viscosity=0.05 forcing={kind='constant-power'} time.steps=12 time.dt=1e-4 particles=[\
        {name='late',count=5},{name='heavy',kind='inertial',response_time=0.5,gravity=[0,0,7],density_ratio=1e12,count=40},{name='tracers',count=300,kind='spheroid',aspect_ratio=2}]";
    let branch = |out: &str| lab.run(out).flags("--from parent/checkpoints/step-00000010.h5").set(changes);
    let log = branch("branch").grid(1, 3).succeeds().stderr;
    assert!(log.contains("`grid.n` from 16 to 24") && log.contains("\"brownian\" are left behind"), "{log}");
    let time = *lab.column("parent", "time").last().unwrap();
    assert_eq!([lab.column("branch", "time")[0], lab.dataset("branch/particles.h5", "late/time")[0]], [time; 2]);
    assert_close(lab.column("branch", "energy")[0], *lab.column("parent", "energy").last().unwrap(), 1e-14);
    for (name, dataset) in [("tracers", "position"), ("heavy", "position"), ("heavy", "velocity")] {
        assert_eq!(rows(&lab, "branch", name, dataset)[0], last(&lab, "parent", name, dataset));
    }
    // The particles fall at about 20, so drag and the new gravity slow them at about 47.
    let velocities = rows(&lab, "branch", "heavy", "velocity");
    assert_close((velocities[1][2] - velocities[0][2]) / 2e-4, 7.0 - velocities[0][2] / 0.5, 4.0);
    branch("branch").flags("--resume").set("time.steps=13").succeeds();

    branch("no").set("particles.1.count=41").is_refused("`particles.1.count`");
    branch("parent").flags("--resume").is_refused("is no branch");
    branch("no").set("time.steps=9").is_refused("raise `time.end` or `time.steps`");
    branch("parent").flags("--overwrite").is_refused("a folder of its own");
    lab.run("no").flags("--from parent/fields/step-00000010.h5").is_refused("is no checkpoint");
    lab.run("no").flags("--from parent/fields").ranks(2).is_refused("has no checkpoint");
    lab.run("old").flags("--from").word(&repository("tests/stored/format-1")).set("particles=[]").succeeds();
    assert_eq!(lab.column("old", "step")[0], 4.0);
}

#[test]
fn the_obvious_attempts_say_what_they_do() {
    let lab = Lab::new(BUSY);
    let log = lab.run("parent").flags("--resume").succeeds().stderr;
    assert!(log.contains("holds no run to resume") && log.contains("--from"), "{log}");
    let log = lab.run("out").set("initial={kind='file',path='parent/checkpoints/step-00000010.h5'}").succeeds().stderr;
    assert!(
        log.contains("3 populations dropped") && log.contains("replays its noise") && log.contains("--from"),
        "{log}"
    );
}

#[test]
fn a_spin_up_on_coarser_grids_gives_developed_turbulence_and_can_be_stopped() {
    let lab = Lab::new(
        "grid.n = 64\nflow.viscosity = 0.01\ninitial = { kind = 'random', energy = 0.01, spin_up = 10 }\nforcing.kind = 'constant-power'\n\
         time = { dt = 'auto', steps = 2 }\nparticles.count = 10",
    );
    lab.run("whole").succeeds();
    let first = |column: &str| lab.column("whole", column)[0];
    assert!(
        first("time") == 0.0 && (0.35..0.6).contains(&first("energy")) && first("skewness") < -0.3,
        "{}",
        first("energy")
    );
    assert_eq!(lab.list("whole/spin-up"), ["n16", "n32"]);
    assert_close(*lab.column("whole/spin-up/n32", "kmax_eta").last().unwrap(), 1.7, 0.2);

    lab.run("parts").set("seed=9 initial.spin_up=0.1").succeeds();
    lab.write("parts/STOP", "");
    lab.run("parts").flags("--overwrite").ranks(2).finish().expect(75);
    lab.run("parts").flags("--resume").grid(1, 2).succeeds();
    lab.assert_same("parts", "whole", 0.0);
    lab.run("no").set("forcing={}").is_refused("`initial.spin_up`");
}
