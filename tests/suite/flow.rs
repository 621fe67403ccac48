//! The flow against analytic and published values.

use std::f64::consts::TAU;

use crate::harness::*;

pub fn abc_velocity([x, y, z]: [f64; 3]) -> [f64; 3] {
    [z.sin() + y.cos(), x.sin() + z.cos(), y.sin() + x.cos()]
}

/// In the order of a field file.
pub fn grid_points(n: usize) -> impl Iterator<Item = [f64; 3]> {
    (0..n * n * n)
        .map(move |index| [index % n, index / n % n, index / n / n].map(|index| TAU * index as f64 / n as f64))
}

#[test]
fn the_abc_flow_decays_exactly() {
    let lab = Lab::new(ABC);
    let variants = [
        (8, "time.scheme=rk2", 1e-14),
        (14, "time.scheme=rk4", 1e-14),
        (20, "grid.dealias=two-thirds", 1e-14),
        (24, "grid.precision=f32", 5e-6),
    ];
    for (n, setting, tolerance) in variants {
        let out = format!("n{n}");
        lab.run(&out).set(&format!("grid.n={n} {setting} output.field_every=1000")).succeeds();
        assert_eq!(lab.column(&out, "time").last(), Some(&1.0));
        let last = format!("{out}/fields/step-{:08}.h5", lab.column(&out, "step").last().unwrap());
        let exact: Vec<f64> = grid_points(n).flat_map(abc_velocity).map(|u| u * (-0.05f64).exp()).collect();
        assert_close(largest_difference(&lab.dataset(&last, "velocity"), &exact), 0.0, tolerance);
    }
}

/// From the 512³ solution of the International Workshop on High-Order CFD Methods, case C3.5.
#[test]
fn taylor_green_gives_the_published_figures() {
    let lab = Lab::new(
        "grid.n = 48\nflow.viscosity = 0.000625\ninitial.kind = 'taylor-green'\ntime = { scheme = 'rk4', dt = 0.01, end = 1 }",
    );
    lab.run("out").succeeds();
    let (energy, enstrophy) = (lab.column("out", "energy"), lab.column("out", "enstrophy"));
    assert_close(energy[1], 0.124953117517, 2e-12);
    assert_close(enstrophy[1], 0.375249931, 1e-9);
    assert_close(energy[10], 0.124515267367, 1e-10);
    assert_close(enstrophy[10], 0.415054960369, 1e-7);
}

#[test]
fn each_forcing_does_what_it_promises_and_closes_the_budget() {
    let lab =
        Lab::new("grid.n = 24\nflow.viscosity = 0.05\ninitial.kind = 'random'\ntime = { courant = 0.3, steps = 60 }");
    for kind in ["constant-power", "donzis-yeung", "eswaran-pope"] {
        lab.run(kind).set(&format!("forcing.kind={kind}")).succeeds();
        assert!(lab.column(kind, "budget_residual").iter().all(|residual| residual.abs() < 2e-3), "{kind}");
        let (spectra, shells) = (
            lab.dataset(&format!("{kind}/spectra.h5"), "energy"),
            lab.dataset(&format!("{kind}/spectra.h5"), "k").len(),
        );
        let sums: Vec<f64> = spectra.chunks(shells).map(|row| row.iter().sum()).collect();
        assert_close(largest_difference(&sums, &lab.column(kind, "energy")), 0.0, 1e-14);
        if kind == "donzis-yeung" {
            assert_close(largest_difference(&spectra[shells + 1..shells + 3], &[0.3, 0.15]), 0.0, 1e-14);
        }
    }
    // Without viscosity, all the power shows in the energy.
    lab.run("inviscid")
        .set("forcing.kind=constant-power flow.viscosity=0 time.scheme=rk4 grid.dealias=two-thirds")
        .succeeds();
    let expected: Vec<f64> = lab.column("inviscid", "time").iter().map(|time| 0.5 + 0.1 * time).collect();
    assert_close(largest_difference(&lab.column("inviscid", "energy"), &expected), 0.0, 1e-6);
}

#[test]
fn the_first_step_follows_the_courant_rule() {
    let lab = Lab::new(ABC);
    lab.run("out").set("grid.dealias=two-thirds output.stats_every=1").succeeds();
    let speed =
        grid_points(16).map(|point| abc_velocity(point).iter().map(|u| u.abs()).sum::<f64>()).fold(0.0, f64::max);
    assert_close(lab.column("out", "dt")[1], 0.6 * TAU / 16.0 / speed, 1e-15);
}

#[test]
fn poor_resolution_is_warned_of_once_and_good_resolution_never() {
    let lab = Lab::new(
        "grid.n = 32\nflow.viscosity = 0.001\ninitial.kind = 'random'\nforcing.kind = 'constant-power'\ntime = { steps = 600, courant = 0.3 }",
    );
    let log = lab.run("coarse").ranks(2).succeeds().stderr;
    assert!(log.matches("are not resolved").count() == 1 && log.matches("piles up").count() == 1, "{log}");
    let log = lab.run("fine").set("flow.viscosity=0.025").succeeds().stderr;
    assert!(
        !log.contains("resolved") && !log.contains("piles up") && log.contains("left") && log.contains("throughput"),
        "{log}"
    );
}

#[test]
fn a_field_that_blows_up_stops_the_run_on_every_rank() {
    let lab = Lab::new(BUSY);
    for precision in ["f64", "f32"] {
        let ended = lab
            .run(precision)
            .set(&format!("time.dt=50 time.steps=200 flow.viscosity=1e-6 grid.precision={precision}"))
            .grid(1, 2)
            .finish()
            .expect(1);
        assert_eq!(ended.stderr.matches("non-finite").count(), 1, "{}", ended.stderr);
    }
}

#[test]
fn the_stored_case_repeats_the_run_and_a_run_is_not_overwritten_unasked() {
    let lab = Lab::new(BUSY);
    lab.run("first").set("seed=5").succeeds();
    lab.eddytrace("run first/case.toml --out again").succeeds();
    lab.run("first").ranks(2).is_refused("--overwrite");
    lab.run("first").flags("--overwrite").set("grid.n=15").is_refused("must be even");
    lab.assert_same("again", "first", 0.0);

    lab.write("first/fields/notes.txt", "mine");
    lab.run("first").flags("--overwrite").set("time.steps=1").succeeds();
    assert_eq!(lab.list("first/checkpoints"), ["step-00000000.h5", "step-00000001.h5"]);
    assert_eq!(lab.text("first/fields/notes.txt"), "mine");
    lab.run(".").succeeds();
    assert_eq!(lab.text("case.original-1.toml"), BUSY);
}
