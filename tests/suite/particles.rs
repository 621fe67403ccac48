//! Motion, seeding and what particles see, against analytic answers.

use std::f64::consts::TAU;

use crate::flow::abc_velocity;
use crate::harness::*;

pub const AT_REST: &str =
    "grid.n = 8\nflow.viscosity = 0.1\ninitial = { kind = 'random', energy = 0 }\ntime = { dt = 0.1, end = 2 }\n";

pub const SCHEMES: [&str; 3] = ["rk2", "rk4", "rk4 tracking.scheme=adams"];

/// The rows of a dataset with three numbers a particle.
pub fn rows(lab: &Lab, out: &str, population: &str, dataset: &str) -> Vec<Vec<f64>> {
    let file = format!("{out}/particles.h5");
    let values = lab.dataset(&file, &format!("{population}/{dataset}"));
    values.chunks(values.len() / lab.dataset(&file, &format!("{population}/time")).len()).map(Vec::from).collect()
}

pub fn last(lab: &Lab, out: &str, population: &str, dataset: &str) -> Vec<f64> {
    rows(lab, out, population, dataset).pop().unwrap()
}

pub fn root_mean_square_difference(a: &[f64], b: &[f64]) -> f64 {
    (a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f64>() / a.len() as f64).sqrt()
}

/// A plain integration through the exact decaying ABC flow, in tiny midpoint steps. A tracer has no response time.
fn exact_end(start: &[f64], response_time: Option<f64>, gravity: [f64; 3]) -> Vec<f64> {
    const STEPS: usize = 50_000;
    let slope = |state: [f64; 6], time: f64| -> [f64; 6] {
        let fluid = abc_velocity([state[0], state[1], state[2]]).map(|u| u * (-0.05 * time).exp());
        std::array::from_fn(|part| match (response_time, part) {
            (None, _) => fluid[part % 3],
            (Some(_), 0..3) => state[part + 3],
            (Some(tau), _) => (fluid[part - 3] - state[part]) / tau + gravity[part - 3],
        })
    };
    let follow = |&position: &[f64; 3]| {
        let (mut state, dt): ([f64; 6], _) =
            ([position, abc_velocity(position)].concat().try_into().unwrap(), 1.0 / STEPS as f64);
        let ahead =
            |state: [f64; 6], slope: [f64; 6], by: f64| std::array::from_fn(|part| state[part] + by * slope[part]);
        for time in (0..STEPS).map(|step| step as f64 * dt) {
            state = ahead(state, slope(ahead(state, slope(state, time), 0.5 * dt), time + 0.5 * dt), dt);
        }
        [state[0], state[1], state[2]]
    };
    start.as_chunks().0.iter().flat_map(follow).collect()
}

#[test]
fn trajectories_converge_to_the_exact_ones_at_the_order_of_the_flow() {
    let lab = Lab::new(&format!(
        "{ABC}particles = [{{ count = 20 }}, {{ name = 'heavy', kind = 'inertial', response_time = 0.7, gravity = [0.5, 0, -1], count = 20 }}]"
    ));
    for (scheme, order, steps) in [("rk2", 2.0, [0.05, 0.025]), ("rk4", 4.0, [0.25, 0.125])] {
        let errors = steps.map(|dt| {
            // Viscosity damps the round-off that steps this long would amplify.
            lab.run("out")
                .flags("--overwrite")
                .set(&format!("grid.n=96 time.scheme={scheme} time.dt={dt} output.checkpoint_every=0"))
                .succeeds();
            [("tracers", None), ("heavy", Some(0.7))].map(|(name, response_time)| {
                let rows = rows(&lab, "out", name, "position");
                root_mean_square_difference(rows.last().unwrap(), &exact_end(&rows[0], response_time, [0.5, 0.0, -1.0]))
            })
        });
        (0..2).for_each(|kind| assert_close((errors[0][kind] / errors[1][kind]).log2(), order, 0.2));
    }
}

/// A step of lower order at the release would leave an error of third order.
#[test]
fn adams_has_fourth_order_from_the_release_on_uneven_steps_for_any_response_time() {
    let lab = Lab::new(&format!("{ABC}tracking.scheme = 'adams'\n"));
    let kinds = [None, Some(0.7), Some(0.2), Some(1e-3)];
    let population = |(index, tau): (usize, &Option<f64>)| match tau {
        None => format!("particles.{index}={{name='0',count=20}}"),
        Some(tau) => format!(
            "particles.{index}={{name='{index}',count=20,kind='inertial',response_time={tau},gravity=[0.5,0,-1]}}"
        ),
    };
    let populations = kinds.iter().enumerate().map(population).collect::<Vec<_>>().join(" ");
    // With 2.4 steps to an interval, every third is short.
    for steps_to_interval in [100.0, 2.4] {
        let errors = [0.1, 0.05].map(|dt| {
            let steps = format!("time.dt={dt} output.particles_interval={}", steps_to_interval * dt);
            let settings = format!(
                "grid.n=96 time.scheme=rk4 output.checkpoint_every=0 output.stats_every=0 {steps} {populations}"
            );
            lab.run("out").flags("--overwrite").set(&settings).succeeds();
            [0, 1, 2, 3].map(|index| {
                let rows = rows(&lab, "out", &index.to_string(), "position");
                root_mean_square_difference(rows.last().unwrap(), &exact_end(&rows[0], kinds[index], [0.5, 0.0, -1.0]))
            })
        });
        let orders: Vec<f64> = errors[0].iter().zip(errors[1]).map(|(coarse, fine)| (coarse / fine).log2()).collect();
        assert!(orders.iter().all(|order| (3.4..4.6).contains(order)), "{steps_to_interval}: {orders:?} {errors:?}");
    }
}

#[test]
fn a_sliver_between_two_events_costs_adams_no_accuracy() {
    let lab = Lab::new(&format!(
        "{ABC}output.particles_interval = 0.5\nparticles = [{{ count = 20 }}, {{ count = 1, release_time = 0.500000001 }}]"
    ));
    lab.run("out").set("grid.n=48 grid.precision=f32 time.dt=auto").succeeds();
    let rows = rows(&lab, "out", "tracers", "position");
    assert_close(root_mean_square_difference(&rows[2], &exact_end(&rows[0], None, [0.0; 3])), 0.0, 5e-6);
}

#[test]
fn particles_of_tiny_inertia_have_the_acceleration_of_tracers() {
    let lab = Lab::new(
        "grid.n = 16\nflow.viscosity = 0.05\ninitial.kind = 'random'\nforcing.kind = 'constant-power'\ntime.end = 3\n\
         [[particles]]\ncount = 1000\nsample = 'acceleration'",
    );
    // On the coarse grid, the splines' own error shows in the rate at which a particle's velocity changes.
    let rules = ["time.courant=0.6", "time.scheme=rk4", "time.dt=auto", "time.dt=auto grid.precision=f32"];
    for (rule, (n, tolerance)) in rules.into_iter().flat_map(|rule| [(16, 0.05), (32, 0.01)].map(|size| (rule, size))) {
        let end = |kind: &str| {
            lab.run("out").flags("--overwrite").set(&format!("grid.n={n} {rule} {kind}")).succeeds();
            last(&lab, "out", "tracers", "acceleration")
        };
        let (tracers, size) = (end(""), |values: &[f64]| root_mean_square_difference(values, &[0.0; 3000]));
        for tau in [7e-5, 1e-20] {
            let inertial = end(&format!("particles.0.kind=inertial particles.0.response_time={tau:e}"));
            assert_close((size(&inertial) / size(&tracers)).powi(2), 1.0, tolerance);
            assert_close(root_mean_square_difference(&inertial, &tracers) / size(&tracers), 0.0, 4.0 * tolerance);
        }
    }
}

#[test]
fn in_a_changing_flow_the_orders_hold_too() {
    let lab = Lab::new(
        "grid = { n = 16, dealias = 'two-thirds' }\nflow.viscosity = 0.05\ninitial.kind = 'random'\ntime.end = 1\nparticles.count = 500",
    );
    for (scheme, order) in SCHEMES.into_iter().zip([2.0, 4.0, 4.0]) {
        let [coarse, middle, fine] = [0.05, 0.025, 0.0125].map(|dt| {
            lab.run("out").flags("--overwrite").set(&format!("time.scheme={scheme} time.dt={dt}")).succeeds();
            last(&lab, "out", "tracers", "position")
        });
        assert_close(
            (root_mean_square_difference(&coarse, &middle) / root_mean_square_difference(&middle, &fine)).log2(),
            order,
            0.2,
        );
    }
}

#[test]
fn gradient_and_acceleration_match_the_abc_flow() {
    let lab = Lab::new(&format!("{ABC}particles = {{ count = 200, sample = ['acceleration', 'gradient'] }}"));
    lab.run("out").set("grid.n=48").grid(1, 2).succeeds();
    let (decay, mut gradients, mut accelerations) = ((-0.05f64).exp(), Vec::new(), Vec::new());
    for &[x, y, z] in last(&lab, "out", "tracers", "position").as_chunks().0 {
        let gradient = [[0.0, -y.sin(), z.cos()], [x.cos(), 0.0, -z.sin()], [-x.sin(), y.cos(), 0.0]]
            .map(|row| row.map(|entry| entry * decay));
        let u = abc_velocity([x, y, z]).map(|u| u * decay);
        gradients.extend(gradient.as_flattened());
        accelerations.extend((0..3).map(|i| (0..3).map(|j| u[j] * gradient[i][j]).sum::<f64>() - 0.05 * u[i]));
    }
    assert_close(largest_difference(&last(&lab, "out", "tracers", "gradient"), &gradients), 0.0, 1e-6);
    assert_close(largest_difference(&last(&lab, "out", "tracers", "acceleration"), &accelerations), 0.0, 4e-6);
}

#[test]
fn the_acceleration_is_the_rate_of_change_of_the_velocity_under_every_forcing() {
    let lab = Lab::new(
        "grid.n = 48\nflow.viscosity = 0.05\ninitial.kind = 'random'\ntime = { dt = 0.001, steps = 6 }\noutput.particles_every = 1\n\
         particles = [{ count = 300, sample = 'acceleration' }, { name = 'heavy', kind = 'inertial', response_time = 0.02, gravity = [0, 0, -1], count = 300, sample = 'acceleration' }]",
    );
    for forcing in ["constant-power", "donzis-yeung", "eswaran-pope forcing.correlation_time=100 forcing.power=30"] {
        lab.run("out").flags("--overwrite").set(&format!("forcing.kind={forcing}")).succeeds();
        for name in ["tracers", "heavy"] {
            let (velocity, acceleration) =
                (rows(&lab, "out", name, "velocity"), &rows(&lab, "out", name, "acceleration")[5]);
            let differenced: Vec<f64> =
                velocity[6].iter().zip(&velocity[4]).map(|(later, earlier)| (later - earlier) / 0.002).collect();
            let size = root_mean_square_difference(acceleration, &[0.0; 900]);
            assert_close(root_mean_square_difference(acceleration, &differenced) / size, 0.0, 0.01);
        }
    }
}

#[test]
fn heavy_particles_settle_exactly_for_any_response_time() {
    let lab = Lab::new(&format!("{AT_REST}particles = {{ kind = 'inertial', gravity = [0, 0, -3], count = 5 }}"));
    for (scheme, tau) in SCHEMES.into_iter().flat_map(|scheme| [1e-9, 0.05, 30.0].map(|tau| (scheme, tau))) {
        lab.run("out")
            .flags("--overwrite")
            .set(&format!("time.scheme={scheme} particles.response_time={tau}"))
            .succeeds();
        let (positions, speed) = (rows(&lab, "out", "tracers", "position"), 3.0 * tau * -(-2.0f64 / tau).exp_m1());
        assert_close(last(&lab, "out", "tracers", "velocity")[2], -speed, 1e-13 * speed);
        assert_close(positions[2][2] - positions[0][2], tau * (speed - 6.0), 1e-12);
    }
}

#[test]
fn inertial_particles_become_tracers_as_their_response_time_vanishes() {
    let lab = Lab::new(
        "grid.n = 16\nflow.viscosity = 0.05\ninitial.kind = 'random'\ntime.steps = 10\n[[particles]]\ncount = 100",
    );
    for scheme in SCHEMES {
        let end = |kind: &str| {
            lab.run("out").flags("--overwrite").set(&format!("time.scheme={scheme} {kind}")).succeeds();
            last(&lab, "out", "tracers", "position")
        };
        let tracers = end("");
        let [small, smaller, nil] = [1e-4, 1e-5, 1e-300].map(|tau| {
            root_mean_square_difference(
                &end(&format!("particles.0.kind=inertial particles.0.response_time={tau:e}")),
                &tracers,
            )
        });
        assert_close(small / smaller, 10.0, 0.1);
        assert_close(nil, 0.0, 1e-14);
    }
}

#[test]
fn brownian_particles_at_rest_spread_as_six_kappa_t() {
    let lab = Lab::new(&format!("{AT_REST}particles = {{ kind = 'brownian', diffusivity = 3, count = 20000 }}"));
    for scheme in SCHEMES {
        lab.run("out").flags("--overwrite").set(&format!("time.scheme={scheme}")).grid(1, 4).succeeds();
        let positions = rows(&lab, "out", "tracers", "position");
        for time in [1, 2] {
            // The standard error is √(2/60000) = 0.6 %.
            assert_close(
                3.0 * root_mean_square_difference(&positions[time], &positions[0]).powi(2) / (18.0 * time as f64),
                1.0,
                0.02,
            );
        }
    }
}

#[test]
fn every_seeding_has_its_geometry_and_its_release_time() {
    let lab = Lab::new(&format!(
        "{ABC}output.particles_interval = 0.25\nparticles = [{{ count = 8000 }}, {{ name = 'pairs', count = 40, seeding = 'pairs', separations = [0.1, 0.3], release_time = 0.33 }},\n\
         {{ name = 'tetrads', count = 40, seeding = 'tetrads', separations = 0.2 }}, {{ name = 'sheet', count = 40, seeding = 'plane', normal = 'y', origin = [0, 2, 0] }}]"
    ));
    lab.run("out").ranks(3).succeeds();
    assert_eq!(lab.dataset("out/particles.h5", "pairs/time"), [0.33, 0.5, 0.75, 1.0]);
    let start = |name| rows(&lab, "out", name, "position").swap_remove(0).as_chunks::<3>().0.to_vec();
    let distance = |a: &[f64; 3], b: &[f64; 3]| 3f64.sqrt() * root_mean_square_difference(a, b);
    for (index, pair) in start("pairs").chunks(2).enumerate() {
        assert_close(distance(&pair[0], &pair[1]), [0.1, 0.3][index % 2], 1e-14);
    }
    for tetrad in start("tetrads").chunks(4) {
        (0..4)
            .flat_map(|a| (0..a).map(move |b| (a, b)))
            .for_each(|(a, b)| assert_close(distance(&tetrad[a], &tetrad[b]), 0.2, 1e-14));
    }
    assert!(start("sheet").windows(2).all(|two| two[0][1] == 2.0 && two[0][0] != two[1][0]));
    let mut octants = [0.0; 8];
    start("tracers")
        .iter()
        .for_each(|point| octants[point.iter().fold(0, |octant, x| 2 * octant + (2.0 * x / TAU) as usize)] += 1.0);
    octants.iter().for_each(|&count| assert_close(count, 1000.0, 120.0));
}
