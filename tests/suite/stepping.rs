//! The choice of the step, and the watch on the energy budget.

use crate::flow::grid_points;
use crate::harness::*;

const RANDOM: &str = "grid.n = 16\nflow.viscosity = 0.05\ninitial.kind = 'random'\n";
const RULES: [&str; 3] = ["time.courant=0.6", "time.scheme=rk4", "time.dt=auto"];

fn last(lab: &Lab, name: &str) -> f64 {
    *lab.column("out", name).last().unwrap()
}

/// Runs afresh, and returns the log.
fn run(lab: &Lab, settings: &str) -> String {
    lab.run("out").flags("--overwrite").set(settings).succeeds().stderr
}

#[test]
fn constant_power_from_a_faint_field_adds_what_it_injects() {
    let lab = Lab::new(&format!("{RANDOM}forcing.kind = 'constant-power'\ntime.end = 1"));
    for energy in [1e-4, 1e-6, 1e-9] {
        run(&lab, &format!("grid.n=32 initial.energy={energy} time.courant=0.03 time.scheme=rk4"));
        let fine = last(&lab, "energy");
        assert_close(fine, 0.083, 0.001);
        for rule in RULES {
            let log = run(&lab, &format!("grid.n=32 initial.energy={energy} {rule}"));
            assert_close(last(&lab, "energy") / fine, 1.0, 0.005);
            assert!(last(&lab, "step") < 150.0 && !log.contains("neither forcing"), "{log}");
        }
    }
}

#[test]
fn short_lived_random_forcing_has_its_power() {
    let lab = Lab::new(&format!("{RANDOM}forcing = {{ kind = 'eswaran-pope', correlation_time = 0.01 }}"));
    for rule in [RULES[0], RULES[2]] {
        run(&lab, &format!("time.end=30 output.stats_every=1000 {rule}"));
        assert_close(last(&lab, "injected") / 30.0, 0.1, 0.012);
    }
}

#[test]
fn a_slow_viscous_flow_dissipates_and_disperses_what_it_should() {
    let lab = Lab::new(&format!("{RANDOM}time.end = 20\n[[particles]]\ncount = 500"));
    let spread = |settings: &str| {
        run(&lab, &format!("initial.energy=1e-4 flow.viscosity=0.5 {settings}"));
        assert_close(last(&lab, "dissipated"), 1e-4, 1e-6);
        let positions = lab.dataset("out/particles.h5", "tracers/position");
        positions.iter().zip(&positions[positions.len() - 1500..]).map(|(a, b)| (a - b).powi(2)).sum::<f64>()
    };
    let fine = spread("time.dt=0.01");
    RULES.iter().for_each(|rule| assert_close(spread(rule) / fine, 1.0, 0.01));
}

#[test]
fn rescaling_from_a_faint_field_takes_proper_steps() {
    let lab = Lab::new(&format!("{RANDOM}forcing.kind = 'donzis-yeung'\ntime.end = 10"));
    for rule in RULES {
        run(&lab, &format!("initial.energy=1e-6 {rule}"));
        assert!(last(&lab, "step") > 100.0, "{rule}: {}", last(&lab, "step"));
    }
}

#[test]
fn no_sliver_of_a_step_spoils_the_injection() {
    let lab = Lab::new(&format!("{RANDOM}forcing.kind = 'donzis-yeung'\n[[particles]]\ncount = 10"));
    let settings = "grid.precision=f32 time.dt=0.0333333 time.end=6 output.particles_interval=0.1 output.stats_every=1";
    for (more, shortest) in [("", 0.033), ("particles.0.release_time=4.0000001", 9e-8)] {
        run(&lab, &format!("{settings} {more}"));
        assert!(lab.column("out", "dt")[1..].iter().all(|&dt| dt > shortest));
        let injection = &lab.column("out", "injection")[60..];
        assert!(injection.iter().all(|power| (0.13..0.19).contains(power)), "{injection:?}");
    }
}

#[test]
fn a_mean_flow_is_no_turbulence() {
    let lab = Lab::new(&format!("{RANDOM}time.end = 1"));
    let moving = |[x, y, z]: [f64; 3]| [2.0 + x.sin() * y.cos() * z.cos(), -x.cos() * y.sin() * z.cos(), 0.0];
    let file = hdf5::File::create(lab.path("moving.h5")).unwrap();
    let values: Vec<f64> = grid_points(16).flat_map(moving).collect();
    file.new_dataset::<f64>().shape([16, 16, 16, 3]).create("velocity").unwrap().write_raw(&values).unwrap();
    file.close().unwrap();
    lab.run("still").set("initial.kind=taylor-green time.dt=auto").succeeds();
    run(&lab, "initial.kind=file initial.path=moving.h5 time.dt=auto");
    // u′² = 1/12 and ⟨ω²⟩ = 3/4.
    assert_close(lab.column("out", "re_lambda")[0], 20f64.sqrt() / 12.0 / 0.05, 1e-10);
    for name in ["re_lambda", "taylor_length", "integral_length"] {
        assert_close(last(&lab, name) / lab.column("still", name).last().unwrap(), 1.0, 1e-3);
    }
}

#[test]
fn single_precision_keeps_the_decay_of_the_largest_grids() {
    let lab = Lab::new(ABC);
    for scheme in ["rk2", "rk4"] {
        let settings =
            "grid.n=8 grid.precision=f32 flow.viscosity=1.32e-5 time.dt=2e-4 time.end=8 output.stats_every=40000";
        run(&lab, &format!("{settings} time.scheme={scheme} output.checkpoint_every=0"));
        assert_close(-(last(&lab, "energy") / 1.5).ln() / (2.0 * 1.32e-5 * 8.0), 1.0, 0.02);
    }
}

#[test]
fn a_fixed_step_that_is_too_long_is_named_once_and_graded() {
    let lab = Lab::new(&format!("{RANDOM}time.steps = 5"));
    for (settings, cause) in [
        ("time.dt=0.05 forcing.kind=eswaran-pope forcing.correlation_time=0.01", "forcing"),
        ("time.dt=5 initial.energy=1e-6 flow.viscosity=0.5", "viscous decay"),
        ("time.dt=0.15", "advection"),
        (
            "time.dt=0.05 particles.0={kind='inertial',count=1,response_time=0.1,gravity=[0,0,900]}",
            "settling of particles",
        ),
    ] {
        let log = lab.run("out").flags("--overwrite").set(settings).ranks(2).succeeds().stderr;
        assert_eq!(log.matches(&format!("too long for the {cause}")).count(), 1, "{log}");
        assert!(number(&lab.json("out/timing.json")["stepping"]["too_long_for"][cause]) > 0.0);
        lab.eddytrace("report out").succeeds();
        assert!(lab.text("out/report.html").contains(&format!("too long for the {cause}")));
    }
    assert!(!run(&lab, "time.dt=auto").contains("Δt"));
    lab.eddytrace("report out").succeeds();
    assert!(lab.text("out/report.html").contains("The time step is sound"));
}

#[test]
fn a_failing_budget_stops_the_run_and_leaves_a_sound_checkpoint() {
    let lab = Lab::new(&format!("{RANDOM}time.end = 100"));
    for (settings, most_steps) in [("time.courant=3", 10.0), ("time.courant=1.9 output.checkpoint_every=1", 200.0)] {
        let call = lab.run("out").set("flow.viscosity=0.002 output.stats_every=1");
        let log = call.clone().flags("--overwrite").set(settings).ranks(2).finish().expect(1).stderr;
        assert!(log.matches("energy budget failed").count() == 1 && last(&lab, "step") < most_steps, "{log}");
        lab.eddytrace("report out").succeeds();
        assert!(lab.text("out/report.html").contains("The energy budget fails"));

        call.flags("--resume").set("time.dt=auto").succeeds();
        let [energy, dissipated] = ["energy", "dissipated"].map(|name| lab.column("out", name));
        assert!(energy.iter().zip(dissipated).all(|(left, lost)| (left + lost - 0.5).abs() < 0.025), "{settings}");
    }
}

#[test]
fn the_automatic_step_is_at_the_limit_of_rk4_and_the_cap_binds_every_rule() {
    let lab = Lab::new(&format!("{ABC}output.stats_every = 1"));
    run(&lab, "grid.n=32 time.dt=auto");
    // The ABC flow's largest speed is √6.
    let turn = lab.column("out", "dt")[1] * 6f64.sqrt() * 2f64.sqrt() * 32.0 / 3.0;
    assert!((2.7..8f64.sqrt()).contains(&turn), "{turn}");
    assert!(lab.text("out/case.toml").contains("\"rk4\"") && lab.text("out/case.toml").contains("\"adams\""));
    for rule in ["time.dt=auto", "time.dt=0.05", "time.courant=0.6"] {
        run(&lab, &format!("{rule} time.max_dt=0.015625"));
        assert_eq!(lab.column("out", "dt")[1..], [0.015625; 64]);
    }
}

#[test]
fn other_settings_are_told_once_what_the_automatic_step_would_save() {
    let lab = Lab::new(&format!("{RANDOM}time = {{ courant = 0.3, steps = 4 }}\n[[particles]]\ncount = 1"));
    let log = lab.run("out").ranks(2).succeeds().stderr;
    assert!(
        log.matches("would save about").count() == 1 && log.contains("\"auto\"") && log.contains("\"adams\""),
        "{log}"
    );
    assert!(!lab.run("out").flags("--resume").set("time.steps=8").succeeds().stderr.contains("would save"));
}
