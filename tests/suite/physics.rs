//! Scalars, rotation, stratification and hyperviscosity, against analytic solutions.

use std::f64::consts::PI;

use crate::flow::{abc_velocity, grid_points};
use crate::harness::*;

/// Everything at once, on top of `BUSY`.
pub const RICH: &str = "flow.rotation=0.7 flow.stratification=1.2 flow.prandtl=0.7 flow.hyperviscosity=1e-4 \
    scalars=[{mean_gradient=[1,0,0.5]},{name='dye',schmidt=0.8,initial='random'}] output.eulerian_every=4";

const FROM_FILE: &str = "grid.n = 16\nflow.viscosity = 0.02\ninitial = { kind = 'file', path = 'start.h5' }\n\
    time = { dt = 'auto', end = 3 }\noutput.field_every = 100000\n";

fn write_start(lab: &Lab, velocity: impl Fn([f64; 3]) -> [f64; 3], scalar: (&str, &dyn Fn([f64; 3]) -> f64)) {
    let file = hdf5::File::create(lab.path("start.h5")).unwrap();
    let values: Vec<f64> = grid_points(16).flat_map(velocity).collect();
    file.new_dataset::<f64>().shape([16, 16, 16, 3]).create("velocity").unwrap().write_raw(&values).unwrap();
    let values: Vec<f64> = grid_points(16).map(scalar.1).collect();
    file.new_dataset::<f64>().shape([16, 16, 16]).create(scalar.0).unwrap().write_raw(&values).unwrap();
}

pub fn last_field(lab: &Lab, out: &str) -> String {
    format!("{out}/fields/step-{:08}.h5", lab.column(out, "step").last().unwrap())
}

fn assert_field(lab: &Lab, out: &str, name: &str, expected: impl Iterator<Item = f64>, tolerance: f64) {
    assert_close(
        largest_difference(&lab.dataset(&last_field(lab, out), name), &expected.collect::<Vec<_>>()),
        0.0,
        tolerance,
    );
}

#[test]
fn a_scalar_mode_is_advected_and_diffused() {
    let lab =
        Lab::new(&format!("{FROM_FILE}scalars = [{{ schmidt = 0.5, initial = 'file', mean_gradient = [0, 0, 2] }}]"));
    let phase = |[x, y, z]: [f64; 3]| 2.0 * x - y + 3.0 * z;
    write_start(&lab, |_| [0.4, 0.3, -0.5], ("theta", &|point| phase(point).sin()));
    // k·U = −1, κk² = 0.56, and the mean gradient feeds the mean at −G·U = 1.
    let exact = || grid_points(16).map(|point| (phase(point) + 3.0).sin() * (-0.56f64 * 3.0).exp() + 3.0);
    for (out, settings, tolerance) in [
        ("auto", "", 1e-4),
        ("fine", "time.max_dt=0.01", 1e-9),
        ("single", "grid.precision=f32 time.scheme=rk2 grid.dealias=two-thirds", 3e-3),
    ] {
        assert!(!lab.run(out).set(settings).succeeds().stderr.contains("warning: at t"));
        assert_field(&lab, out, "theta", exact(), tolerance);
    }
    assert_close(*lab.column("fine", "theta_variance").last().unwrap(), 9.0 + 0.5 * (-0.56f64 * 6.0).exp(), 1e-9);
    assert_close(lab.column("fine", "theta_dissipation")[0], 0.56, 1e-14);
    assert_close(*lab.column("fine", "theta_production").last().unwrap(), 6.0, 1e-12);
}

/// A plane wave solves the nonlinear equations. With k = (2, 0, 1), its frequency is √((4N² + 4Ω²)/5).
#[test]
fn inertial_and_gravity_waves_have_their_frequencies_and_polarisation() {
    for (rotation, stratification) in [(8.0f64, 0.0f64), (0.0, 7.0), (-5.0, 4.0)] {
        let (lab, frequency) = (Lab::new(FROM_FILE), (0.8 * (stratification.powi(2) + rotation.powi(2))).sqrt());
        let phase = |[x, _, z]: [f64; 3], time: f64| 2.0 * x + z - frequency * time;
        let amplitude = |time: f64| 0.1 * (-0.1 * time).exp();
        let velocity = |point, time| {
            let (sin, cos) = phase(point, time).sin_cos();
            [cos, 2.0 * rotation / frequency * sin, -2.0 * cos].map(|value| amplitude(time) * value)
        };
        let buoyancy =
            |point, time| -2.0 * stratification.powi(2) / frequency * amplitude(time) * phase(point, time).sin();
        write_start(&lab, |point| velocity(point, 0.0), ("buoyancy", &|point| buoyancy(point, 0.0)));
        for (out, rule, tolerance) in
            [("auto", "", 1e-4), ("rk2", "time.scheme=rk2", 2e-3), ("courant", "time.courant=0.6", 3e-2)]
        {
            let log = lab
                .run(out)
                .set(&format!("flow.rotation={rotation} flow.stratification={stratification} {rule}"))
                .succeeds()
                .stderr;
            assert!(!log.contains("warning: at t"), "{log}");
            assert_field(&lab, out, "velocity", grid_points(16).flat_map(|point| velocity(point, 3.0)), tolerance);
            if stratification > 0.0 {
                assert_field(&lab, out, "buoyancy", grid_points(16).map(|point| buoyancy(point, 3.0)), 7.0 * tolerance);
            }
        }
        let set_by = &lab.json("auto/timing.json")["stepping"]["set_by"];
        assert_eq!(set_by["frequency of the waves"], lab.json("auto/timing.json")["steps"]);
        let (across, along) =
            (lab.dataset("auto/spectra.h5", "energy_perpendicular"), lab.dataset("auto/spectra.h5", "energy_vertical"));
        assert_close(largest_difference(&[across[2], along[1]], &[lab.column("auto", "energy")[0]; 2]), 0.0, 1e-15);
    }
}

#[test]
fn hyperviscosity_damps_each_mode_at_its_rate() {
    let lab = Lab::new(FROM_FILE);
    write_start(&lab, |point| abc_velocity(point.map(|x| 3.0 * x)).map(|u| 0.1 * u), ("unused", &|_| 0.0));
    for (out, order, coefficient, tolerance) in [("f64", 2, 2e-3, 1e-15), ("f32", 8, 5e-9, 1e-6)] {
        let rate = 0.18 + coefficient * 9f64.powi(order);
        lab.run(out)
            .set(&format!("grid.precision={out} flow.hyperviscosity={coefficient} flow.hyperviscosity_order={order}"))
            .succeeds();
        let exact = grid_points(16)
            .flat_map(|point| abc_velocity(point.map(|x| 3.0 * x)))
            .map(|u| 0.1 * u * (-3.0 * rate).exp());
        assert_field(&lab, out, "velocity", exact, tolerance);
        assert_close(lab.column(out, "dissipation")[0], 2.0 * rate * 0.015, tolerance);
        assert_close(lab.column(out, "dissipated").last().unwrap() / 0.015, -(-6.0 * rate).exp_m1(), 4e-3);
    }
}

#[test]
fn without_friction_the_invariants_hold_and_the_transfer_is_the_spectrum_s_rate() {
    let lab = Lab::new(
        "grid = { n = 16, dealias = 'two-thirds' }\nflow.viscosity = 0\ninitial.kind = 'random'\nscalars.initial = 'random'\n\
         time = { scheme = 'rk4', dt = 0.004, steps = 200 }\noutput.stats_every = 1",
    );
    lab.run("waves").set("flow.rotation=2 flow.stratification=3").succeeds();
    let potential = lab.column("waves", "potential_energy");
    let total: Vec<f64> =
        lab.column("waves", "energy").iter().zip(&potential).map(|(kinetic, potential)| kinetic + potential).collect();
    assert!(potential[200] > 0.05);
    assert_close(largest_difference(&total, &[0.5; 201]), 0.0, 1e-9);
    assert_close(largest_difference(&lab.column("waves", "theta_variance"), &[1.0; 201]), 0.0, 1e-9);

    for (rule, tolerance) in [("two-thirds", 1e-5), ("phase-shift", 5e-4)] {
        lab.run(rule).set(&format!("grid.dealias={rule}")).succeeds();
        let [k, energy, transfer, flux] =
            ["k", "energy", "transfer", "flux"].map(|name| lab.dataset(&format!("{rule}/spectra.h5"), name));
        let at = |row: usize| row * k.len()..(row + 1) * k.len();
        let rate: Vec<f64> =
            energy[at(151)].iter().zip(&energy[at(149)]).map(|(after, before)| (after - before) / 0.008).collect();
        assert_close(largest_difference(&transfer[at(150)], &rate), 0.0, tolerance);
        assert!(flux[at(150)][3] > 0.02 && flux[at(150)].last().unwrap().abs() < 1e-15);
        assert_close(flux[at(150)][2], -transfer[at(150)][..3].iter().sum::<f64>(), 1e-16);
    }
}

#[test]
fn every_budget_closes_under_every_forcing() {
    let lab = Lab::new("grid.n = 24\nflow.viscosity = 0.04\ninitial.kind = 'random'\ntime = { dt = 'auto', end = 4 }");
    for (kind, precision) in [("constant-power", "f64"), ("donzis-yeung", "f32"), ("eswaran-pope", "f64")] {
        let log =
            lab.run(kind).set(RICH).set(&format!("forcing.kind={kind} grid.precision={precision}")).succeeds().stderr;
        assert!(
            !log.contains("warning: at t") && log.contains("assume isotropy") && log.contains("assume plain viscosity"),
            "{log}"
        );
        let change = |name: &str| lab.column(kind, name).last().unwrap() - lab.column(kind, name)[0];
        assert_close(
            change("energy"),
            change("injected") + change("buoyancy_work") - change("dissipated"),
            5e-3 * change("dissipated"),
        );
        assert_close(change("potential_energy"), -change("buoyancy_work") - change("buoyancy_dissipated") / 2.88, 1e-3);
        for name in ["theta", "dye"] {
            let [variance, produced, dissipated] =
                ["variance", "produced", "dissipated"].map(|term| change(&format!("{name}_{term}")));
            assert_close(variance, produced - dissipated, 5e-3 * dissipated);
            let (spectra, shells) = (
                lab.dataset(&format!("{kind}/spectra.h5"), name),
                lab.dataset(&format!("{kind}/spectra.h5"), "k").len(),
            );
            assert_close(
                spectra.iter().rev().take(shells).sum(),
                *lab.column(kind, &format!("{name}_variance")).last().unwrap(),
                1e-5,
            );
        }
    }
}

#[test]
fn a_scalar_that_is_unresolved_or_unstable_is_reported() {
    let lab = Lab::new(&format!("{ABC}scalars = {{ name = 'dye', schmidt = 1000, initial = 'random' }}"));
    let log = lab.run("coarse").ranks(2).succeeds().stderr;
    assert!(log.matches("k_max·η_B").count() == 1 && !log.contains("k_max·η = 0"), "{log}");
    // The flow is smooth and takes this step. The scalar does not.
    let log = lab.run("unstable").set("time.dt=0.3 time.end=30 flow.viscosity=1e-3").finish().expect(1).stderr;
    assert!(log.contains("\"dye\" has gained"), "{log}");
}

#[test]
fn all_of_it_has_the_same_bits_on_any_layout_and_across_restarts() {
    let lab = Lab::new(BUSY);
    for (name, settings) in [
        ("rk2", "grid.precision=f32"),
        ("auto", "time.dt=auto forcing.kind=donzis-yeung"),
        ("rk4", "time.scheme=rk4 grid.dealias=two-thirds"),
    ] {
        let run = |out: &str| lab.run(out).set(RICH).set(settings);
        run(name).succeeds();
        run("parts").flags("--overwrite").set("time.steps=5 parallel.threads=2").grid(2, 2).succeeds();
        run("parts").flags("--resume").set("parallel.transpose=alltoall").grid(1, 3).succeeds();
        lab.assert_same("parts", name, 0.0);
    }
}

#[test]
fn a_scalar_may_join_on_resume_and_is_resampled_with_the_flow() {
    let lab = Lab::new(BUSY);
    let first = "flow.stratification=2 output.eulerian_every=4 time.dt=0.02 output.stats_every=1";
    lab.run("plain").set(first).succeeds();
    lab.run("out").set(first).set("time.steps=4").succeeds();
    let joined = || lab.run("out").flags("--resume").set(first).set("scalars.0.mean_gradient=[0,1,0]");
    joined().ranks(2).succeeds();
    assert_eq!(lab.column("out", "energy"), lab.column("plain", "energy"));
    let (variance, pdf) = (lab.column("out", "theta_variance"), lab.dataset("out/eulerian.h5", "pdf_theta"));
    assert!(
        variance[..5].iter().all(|value| value.is_nan()) && variance[5] > 0.0 && pdf[639].is_nan() && pdf[800] > 0.0
    );
    lab.eddytrace("report out").succeeds();
    lab.run("out").flags("--resume").set(first).set("time.steps=12").is_refused("cannot change or be removed");
    joined().set("scalars.0.schmidt=2 time.steps=12").is_refused("`scalars.0.schmidt` from 1.0 to 2.0");

    for (out, path) in [("a", "out/checkpoints/step-00000010.h5"), ("b", "out/fields/step-00000010.h5")] {
        let from = || {
            lab.run(out)
                .set(&format!("flow.stratification=2 grid.n=20 time.steps=0 initial.kind=file initial.path={path}"))
        };
        from().set("scalars=[{name='ink',initial='file'}]").is_refused("`scalars.0.initial`");
        from().set("scalars=[{name='new',initial='random'},{name='theta',initial='file'}]").grid(1, 2).succeeds();
        for column in ["theta_variance", "theta_dissipation", "potential_energy", "buoyancy_flux"] {
            assert_close(lab.column(out, column)[0] / lab.column("out", column)[10], 1.0, 1e-12);
        }
    }
}

#[test]
fn bad_values_are_refused_by_their_keys() {
    let lab = Lab::new(ABC);
    let faults = "flow.rotation=fast flow.stratification=-1 flow.prandtl=0 flow.hyperviscosity=-1 flow.hyperviscosity_order=2.5 \
        scalars.0.schmidt=0 scalars.0.mean_gradient=[0,1] scalars.0.initial=file scalars.0.initial=blob scalars.0.name=energy \
        scalars.0.name=a,b scalars.0.name=-x output.eulerian_every=-1";
    for setting in faults.split_whitespace() {
        lab.run("out").set(setting).is_refused(&format!("`{}`", setting.split('=').next().unwrap()));
    }
}

#[test]
fn structure_functions_and_pdfs_match_sums_over_the_grid() {
    let lab = Lab::new(BUSY);
    lab.run("out").set(RICH).set("grid.n=18 particles=[]").succeeds();
    let field = last_field(&lab, "out");
    lab.eddytrace(&format!("extract {field} --fields dissipation,enstrophy --out more.h5")).succeeds();
    let (velocity, dye) = (lab.dataset(&field, "velocity"), lab.dataset(&field, "dye"));
    let last = |name: &str| {
        let all = lab.dataset("out/eulerian.h5", name);
        all[all.len() / 4 * 3..].to_vec()
    };
    let mean = |term: &dyn Fn(usize) -> f64| (0..5832).map(term).sum::<f64>() / 5832.0;
    for (place, separation) in lab.dataset("out/eulerian.h5", "separation").into_iter().enumerate() {
        let further = |point: usize| point / 18 * 18 + (point + (separation * 9.0 / PI).round() as usize) % 18;
        let change = |point: usize, axis: usize| velocity[3 * further(point) + axis] - velocity[3 * point + axis];
        for (order, index) in (1..=6).zip(6 * place..) {
            assert_close(last("structure_longitudinal")[index], mean(&|point| change(point, 0).powi(order)), 1e-12);
            let transverse = |point| 0.5 * (change(point, 1).abs().powi(order) + change(point, 2).abs().powi(order));
            assert_close(last("absolute_transverse")[index], mean(&transverse), 1e-12);
            assert_close(
                last("structure_dye")[index],
                mean(&|point| (dye[further(point)] - dye[point]).powi(order)),
                1e-10,
            );
        }
        assert_close(
            last("yaglom_dye")[place],
            mean(&|point| change(point, 0) * (dye[further(point)] - dye[point]).powi(2)),
            1e-12,
        );
    }
    for (name, values, edges) in [
        ("dye", dye.clone(), "signed_edges"),
        ("dissipation", lab.dataset("more.h5", "dissipation"), "positive_edges"),
        ("enstrophy", lab.dataset("more.h5", "enstrophy"), "positive_edges"),
    ] {
        let scale = if name == "dye" { mean(&|point| dye[point].powi(2)).sqrt() } else { mean(&|point| values[point]) };
        for (ends, density) in lab.dataset("out/eulerian.h5", edges).windows(2).zip(last(&format!("pdf_{name}"))) {
            assert_close(
                density * (ends[1] - ends[0]),
                mean(&|point| f64::from((ends[0]..ends[1]).contains(&(values[point] / scale)))),
                1e-12,
            );
        }
        assert_close(last(&format!("extremes_{name}"))[1], values.iter().copied().fold(0.0, f64::max) / scale, 1e-10);
    }
    // Incompressibility ties the longitudinal derivatives' skewness to what the table has.
    let edges = lab.dataset("out/eulerian.h5", "signed_edges");
    let moment = |name: &str, power| -> f64 {
        edges
            .windows(2)
            .zip(last(name))
            .map(|(ends, density)| density * (ends[1] - ends[0]) * (0.5 * (ends[0] + ends[1])).powi(power))
            .sum()
    };
    assert_close(
        moment("pdf_longitudinal", 3) / moment("pdf_longitudinal", 2).powf(1.5),
        *lab.column("out", "skewness").last().unwrap(),
        0.01,
    );
    assert_close(moment("pdf_transverse", 2), 1.0, 0.25);
}
