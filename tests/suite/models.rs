//! Bubbles, nonlinear drag, spheroids, stretching and sources, against plain integrations of their equations.

use crate::flow::abc_velocity;
use crate::harness::*;
use crate::particles::{AT_REST, SCHEMES, last, root_mean_square_difference, rows};

/// One population of each new sort.
pub const MODELS: &str = "scalars=[{mean_gradient=[0,1,0]}] particles=[\
    {name='bubbles',kind='inertial',response_time=0.1,density_ratio=0,gravity=[0,0,-2],count=200,sample=['acceleration','pressure']},\
    {name='drops',kind='inertial',response_time=0.3,drag='schiller-naumann',radius=0.2,collisions=true,gravity=[0,0,-9],count=900},\
    {name='rods',kind='spheroid',aspect_ratio=5,count=200,sample=['stretching','theta']},\
    {name='smoke',kind='brownian',diffusivity=0.1,seeding='point',count=150,release_rate=300,release_time=0.02,sample=['stretching']}]";

/// The decaying ABC flow's velocity and gradient.
fn flow_at(state: &[f64], time: f64) -> ([f64; 3], [[f64; 3]; 3]) {
    let (decay, [x, y, z]) = ((-0.05 * time).exp(), [state[0], state[1], state[2]]);
    let gradient = [[0.0, -y.sin(), z.cos()], [x.cos(), 0.0, -z.sin()], [-x.sin(), y.cos(), 0.0]];
    (abc_velocity([x, y, z]).map(|u| u * decay), gradient.map(|row| row.map(|entry| entry * decay)))
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// Midpoint steps from a time to t = 1.
fn integrate(mut state: Vec<f64>, start: f64, slope: impl Fn(&[f64], f64) -> Vec<f64>) -> Vec<f64> {
    let (steps, dt) = (20_000, (1.0 - start) / 20_000.0);
    let ahead = |state: &[f64], slope: Vec<f64>, by: f64| {
        Vec::from_iter(state.iter().zip(slope).map(|(value, slope)| value + by * slope))
    };
    for time in (0..steps).map(|step| start + f64::from(step) * dt) {
        state = ahead(&state, slope(&ahead(&state, slope(&state, time), 0.5 * dt), time + 0.5 * dt), dt);
    }
    state
}

fn drag_factor(radius: f64, viscosity: f64, speed: f64) -> f64 {
    1.0 + 0.15 * (2.0 * radius * speed / viscosity).powf(0.687)
}

#[test]
fn particles_of_any_density_and_drag_follow_their_equation() {
    let lab = Lab::new(&format!("{ABC}tracking.degree = 7\n"));
    for (ratio, radius, tau) in [(0.0, 0.0, 0.3), (5.0, 0.2, 0.5), (f64::INFINITY, 0.3, 0.2), (0.2, 0.1, 0.004)] {
        let beta = 3.0 / (1.0 + 2.0 * ratio);
        let slope = |state: &[f64], time: f64| {
            let (u, gradient) = flow_at(state, time);
            let slip = [0, 1, 2].map(|axis| u[axis] - state[3 + axis]);
            let rate = drag_factor(radius, 0.05, dot(&slip, &slip).sqrt()) / tau;
            let own = |axis: usize| {
                beta * (dot(&gradient[axis], &u) - 0.05 * u[axis])
                    + rate * slip[axis]
                    + (1.0 - beta) * [0.5, 0.0, -2.0][axis]
            };
            [&state[3..], &[0, 1, 2].map(own)].concat()
        };
        let drag = if radius > 0.0 { format!(",drag='schiller-naumann',radius={radius}") } else { String::new() };
        let population = format!(
            "particles={{kind='inertial',count=8,sample='acceleration',gravity=[0.5,0,-2],response_time={tau},density_ratio={ratio}{drag}}}"
        );
        for (scheme, least_order) in SCHEMES.into_iter().zip([1.7, 1.7, 2.5]) {
            let errors = [0.02, 0.01].map(|dt| {
                lab.run("out")
                    .flags("--overwrite")
                    .set(&format!("{population} time.dt={dt} time.scheme={scheme}"))
                    .succeeds();
                let starts = rows(&lab, "out", "tracers", "position").swap_remove(0);
                let starts: Vec<_> = starts.chunks(3).map(|start| [start, &flow_at(start, 0.0).0].concat()).collect();
                let first: Vec<f64> = starts.iter().flat_map(|state| slope(state, 0.0).split_off(3)).collect();
                assert_close(largest_difference(&rows(&lab, "out", "tracers", "acceleration")[0], &first), 0.0, 1e-6);
                let ends: Vec<_> = starts.into_iter().map(|start| integrate(start, 0.0, slope)).collect();
                let error = |dataset: &str, exact: &dyn Fn(&[f64]) -> Vec<f64>| {
                    root_mean_square_difference(
                        &last(&lab, "out", "tracers", dataset),
                        &ends.iter().flat_map(|end| exact(end)).collect::<Vec<_>>(),
                    )
                };
                assert_close(error("velocity", &|end| end[3..].into()), 0.0, 2e-3);
                assert_close(error("acceleration", &|end| slope(end, 1.0).split_off(3)), 0.0, 0.01);
                error("position", &|end| end[..3].into())
            });
            let least_order = if tau < 0.01 { 1.5 } else { least_order };
            assert!(errors[1] < 1e-4 && (errors[0] / errors[1]).log2() > least_order, "{ratio} {scheme}: {errors:?}");
        }
    }
}

#[test]
fn bubbles_rise_and_drops_fall_at_their_terminal_speeds_for_any_response_time() {
    let lab = Lab::new(AT_REST);
    let taus = [1e-200, 1e-9, 1e-3, 0.02, 0.05, 0.1, 0.3, 1.0];
    for (scheme, ratio, radius) in
        [(SCHEMES[0], 0.0f64, 0.0), (SCHEMES[1], 1000.0, 0.5), (SCHEMES[2], 0.0, 0.5), (SCHEMES[2], 1000.0, 0.05)]
    {
        let drag = if radius > 0.0 { format!(",drag='schiller-naumann',radius={radius}") } else { String::new() };
        // Each would have a linear terminal speed of 100 or more, where the response time allows.
        let gravity = |tau: f64| (100.0 / tau).min(1e9);
        let population = |tau: f64| {
            format!(
                "{{name='{tau:e}',kind='inertial',count=1,response_time={tau:e},density_ratio={ratio},gravity=[0,0,{}]{drag}}}",
                -gravity(tau)
            )
        };
        lab.run("out")
            .flags("--overwrite")
            .set(&format!("time.scheme={scheme} time.end=40 particles=[{}]", taus.map(population).join(",")))
            .succeeds();
        for tau in taus {
            let (linear, name) = ((3.0 / (1.0 + 2.0 * ratio) - 1.0) * gravity(tau) * tau, format!("{tau:e}"));
            let speed = (0..200).fold(linear, |speed: f64, _| linear / drag_factor(radius, 0.1, speed.abs()));
            let (positions, tolerance) = (rows(&lab, "out", &name, "position"), 1e-8 * speed.abs() + 1e-14);
            assert_close(last(&lab, "out", &name, "velocity")[2], speed, tolerance);
            assert_close(positions[40][2] - positions[39][2], speed, tolerance);
            assert!(
                (0.3..1.02).contains(&((positions[1][2] - positions[0][2]) / speed)) || tau < 1e-100,
                "{tau}: {positions:?}"
            );
        }
    }
}

#[test]
fn a_neutral_particle_is_a_tracer() {
    let lab = Lab::new(
        "grid.n = 16\nflow.viscosity = 0.05\ninitial.kind = 'random'\ntime.steps = 30\n[[particles]]\ncount = 100",
    );
    for scheme in SCHEMES {
        let neutral = "particles.0.kind=inertial particles.0.response_time=5 particles.0.density_ratio=1 particles.0.gravity=[0,0,-9]";
        for (out, kind) in [("tracers", ""), ("neutral", neutral)] {
            lab.run(out).flags("--overwrite").set(&format!("time.scheme={scheme} {kind}")).succeeds();
        }
        lab.assert_same("neutral", "tracers", 0.0);
    }
}

#[test]
fn in_turbulence_bubbles_seek_vortices_drops_leave_them_and_rods_align() {
    let lab = Lab::new(
        "grid.n = 32\nflow.viscosity = 0.02\ninitial.kind = 'random'\nforcing.kind = 'constant-power'\n\
         time = { dt = 'auto', end = 25 }\noutput.particles_interval = 0.25",
    );
    let inertial = |name: &str, tau: f64, ratio: &str| {
        format!(
            "{{name='{name}',kind='inertial',response_time={tau},density_ratio={ratio},count=1000,sample='gradient'}}"
        )
    };
    let others = "{name='tracers',count=1000,sample=['gradient','stretching','pressure']},{name='rods',kind='spheroid',aspect_ratio=20,count=1000},\
        {name='spheres',kind='spheroid',aspect_ratio=1,count=1000}";
    let all =
        [inertial("bubbles", 0.2, "0"), inertial("drops", 0.3, "inf"), inertial("mist", 0.1, "inf"), others.into()];
    lab.run("out").set(&format!("particles=[{}]", all.join(","))).succeeds();
    lab.eddytrace("analyze out --from 8").succeeds();
    let results = lab.json("out/lagrangian.json");
    let value = |pointer: &str| number(results["populations"].pointer(pointer).unwrap());
    let enstrophy =
        |name: &str| value(&format!("/{name}/enstrophy/mean/value")) / value("/tracers/enstrophy/mean/value");
    assert!(enstrophy("bubbles") > 1.5 && enstrophy("drops") < 0.8, "{} {}", enstrophy("bubbles"), enstrophy("drops"));
    // A sphere turns at half the vorticity, in which a random axis sees two thirds.
    assert_close(value("/spheres/rotation/in_kolmogorov_units/value"), 1.0 / 6.0, 0.012);
    assert_close(value("/spheres/rotation/alignment/mean/value"), 1.0 / 3.0, 0.02);
    assert!(
        value("/rods/rotation/in_kolmogorov_units/value") < 0.12 && value("/rods/rotation/alignment/mean/value") > 0.5
    );
    let exponents = numbers(&results["populations"]["tracers"]["lyapunov"]["exponents"]["value"]);
    let stretching = rows(&lab, "out", "tracers", "stretching");
    assert_close(
        exponents[0],
        (0..1000).map(|id| stretching[100][3 * id] - stretching[32][3 * id]).sum::<f64>() / 17_000.0,
        1e-12,
    );
    assert!(
        exponents.iter().sum::<f64>().abs() < 1e-11 && exponents[0] > 2.0 * exponents[1] && exponents[1] > 0.0,
        "{exponents:?}"
    );

    assert_eq!(results["by_stokes_number"][1]["populations"], serde_json::json!(["tracers", "mist", "drops"]));
    lab.eddytrace("report out").succeeds();
    for shown in
        ["Lyapunov exponent", "tumbling", "Against the Stokes number", "variance of pressure on paths", "to order 6"]
    {
        assert!(lab.text("out/report.html").contains(shown), "{shown}");
    }

    lab.eddytrace("analyze out --from 24.7").succeeds();
    let (velocities, results) = (rows(&lab, "out", "tracers", "velocity"), lab.json("out/lagrangian.json"));
    for order in 1..=6 {
        let direct =
            velocities[99].iter().zip(&velocities[100]).map(|(a, b)| (a - b).abs().powi(order)).sum::<f64>() / 3000.0;
        assert_close(
            number(&results["populations"]["tracers"]["velocity"]["orders"][order as usize - 1]["value"][0]) / direct,
            1.0,
            1e-12,
        );
    }
}

#[test]
fn spheroids_and_material_elements_follow_their_equations() {
    let lab = Lab::new(&format!(
        "{ABC}tracking.degree = 7\nparticles = {{ kind = 'spheroid', count = 10, sample = ['stretching', 'pressure'] }}"
    ));
    for (aspect_ratio, scheme, order) in [(10.0f64, SCHEMES[2], 2.7), (0.2, SCHEMES[1], 2.7), (3.0, SCHEMES[0], 1.8)] {
        let shape = (aspect_ratio.powi(2) - 1.0) / (aspect_ratio.powi(2) + 1.0);
        // The position, the axis and three edges.
        let slope = |state: &[f64], time: f64| {
            let ((u, a), axis) = (flow_at(state, time), &state[3..6]);
            let turned = [0, 1, 2].map(|i| {
                (0..3).map(|j| 0.5 * (a[i][j] - a[j][i] + shape * (a[i][j] + a[j][i])) * axis[j]).sum::<f64>()
            });
            let edges = state[6..].chunks(3).flat_map(|edge| a.map(|row| dot(&row, edge)));
            u.into_iter()
                .chain([0, 1, 2].map(|i| turned[i] - dot(axis, &turned) * axis[i]))
                .chain(edges)
                .collect::<Vec<_>>()
        };
        let errors = [0.04, 0.02].map(|dt| {
            let steps = format!("time.dt={dt} output.particles_interval={}", 2.4 * dt);
            lab.run("out")
                .flags("--overwrite")
                .set(&format!("particles.aspect_ratio={aspect_ratio} {steps} time.scheme={scheme}"))
                .succeeds();
            let [positions, axes] =
                ["position", "orientation"].map(|dataset| rows(&lab, "out", "tracers", dataset).swap_remove(0));
            let start =
                |(position, axis)| [position, axis, &[1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0][..]].concat();
            let ends: Vec<_> =
                positions.chunks(3).zip(axes.chunks(3)).map(|pair| integrate(start(pair), 0.0, slope)).collect();
            let error = |dataset: &str, exact: &dyn Fn(&[f64]) -> Vec<f64>| {
                largest_difference(
                    &last(&lab, "out", "tracers", dataset),
                    &ends.iter().flat_map(|end| exact(end)).collect::<Vec<_>>(),
                )
            };
            let logarithms = |end: &[f64]| {
                let (a, b) = (&end[6..9], &end[9..12]);
                let (length, area) = (0.5 * dot(a, a).ln(), 0.5 * (dot(a, a) * dot(b, b) - dot(a, b).powi(2)).ln());
                vec![length, area - length, -area]
            };
            assert!(
                last(&lab, "out", "tracers", "stretching")
                    .chunks(3)
                    .all(|three| three.iter().sum::<f64>().abs() < 1e-12)
            );
            assert_close(error("tumbling", &|end| slope(end, 1.0)[3..6].into()), 0.0, 2e-3);
            // In a Beltrami flow, p + u²/2 is uniform.
            assert_close(
                error("pressure", &|end| {
                    vec![1.5 * (-0.1f64).exp() - 0.5 * dot(&slope(end, 1.0)[..3], &slope(end, 1.0)[..3])]
                }),
                0.0,
                2e-3,
            );
            error("orientation", &|end| end[3..6].into()).max(error("stretching", &logarithms))
        });
        assert!(errors[1] < 3e-4 && (errors[0] / errors[1]).log2() > order, "{scheme}: {errors:?}");
    }
}

#[test]
fn a_scalar_without_diffusion_is_constant_along_paths() {
    let lab = Lab::new(&format!(
        "{ABC}tracking.degree = 5\nscalars = {{ schmidt = 1e9, mean_gradient = [0, 0, 2] }}\nparticles = {{ count = 50, sample = 'theta' }}"
    ));
    lab.run("out").set("grid.n=32 time.dt=auto time.max_dt=0.02").succeeds();
    let positions = rows(&lab, "out", "tracers", "position");
    let expected: Vec<f64> =
        (0..50).map(|id| -2.0 * (positions.last().unwrap()[3 * id + 2] - positions[0][3 * id + 2])).collect();
    assert_close(largest_difference(&last(&lab, "out", "tracers", "theta"), &expected), 0.0, 1e-5);
}

#[test]
fn a_source_releases_each_particle_at_its_own_time() {
    let lab = Lab::new(&format!(
        "{ABC}particles = {{ count = 50, seeding = 'point', origin = [1, 2, 3], release_time = 0.1, release_rate = 37 }}"
    ));
    for scheme in SCHEMES {
        let log =
            lab.run("out").flags("--overwrite").set(&format!("time.dt=0.01 time.scheme={scheme}")).succeeds().stderr;
        let positions = last(&lab, "out", "tracers", "position");
        assert!(log.contains("34 of the 50") && positions[3 * 34..].iter().all(|value| value.is_nan()), "{log}");
        let path = |id: i32| {
            integrate(vec![1.0, 2.0, 3.0], 0.1 + f64::from(id) / 37.0, |state, time| flow_at(state, time).0.into())
        };
        assert_close(largest_difference(&positions[..3 * 34], &(0..34).flat_map(path).collect::<Vec<_>>()), 0.0, 3e-4);
    }
    let lab = Lab::new(&format!(
        "{AT_REST}particles = {{ kind = 'brownian', diffusivity = 3, seeding = 'plane', count = 80000, release_rate = 40000 }}"
    ));
    lab.run("out").set("output.particles_every=2").succeeds();
    lab.eddytrace("analyze out").ranks(2).succeeds();
    let plume = &lab.json("out/lagrangian.json")["populations"]["tracers"]["plume"];
    for (age, spread) in
        numbers(&plume["age"]).into_iter().zip(numbers(&plume["mean_square_distance"]["value"])).skip(8)
    {
        assert_close(spread / (6.0 * age), 1.0, 0.15);
    }
    lab.eddytrace("report out").succeeds();
    assert!(lab.text("out/report.html").contains("Spread from the source"));
}

#[test]
fn all_models_have_the_same_bits_on_any_layout_and_across_restarts() {
    let lab = Lab::new(BUSY);
    for (name, settings) in
        [("rk2", "tracking.degree=5"), ("auto", "time.dt=auto"), ("rk4", "time.scheme=rk4 grid.precision=f32")]
    {
        let run = |out: &str| lab.run(out).set(MODELS).set(settings);
        run(name).succeeds();
        run("parts").flags("--overwrite").set("time.steps=5 parallel.threads=2").grid(2, 2).succeeds();
        run("parts").flags("--resume").set("tracking.exchange=ghost").grid(1, 3).succeeds();
        lab.assert_same("parts", name, 0.0);
        assert!(lab.dataset(&format!("{name}/particles.h5"), "drops/collisions")[2] > 10.0);
    }
    // Another scheme keeps what the particles carry.
    let before = ["orientation", "stretching"].map(|dataset| (dataset, last(&lab, "rk4", "rods", dataset)));
    lab.run("rk4")
        .flags("--resume")
        .set(MODELS)
        .set("time.steps=12 grid.precision=f32 time.dt=0.001 tracking.scheme=adams")
        .succeeds();
    for (dataset, before) in before {
        assert!((1e-5..0.05).contains(&largest_difference(&last(&lab, "rk4", "rods", dataset), &before)));
    }
}

#[test]
fn bad_values_are_refused_by_their_keys() {
    let lab = Lab::new(&format!("{ABC}[[particles]]\nkind = 'inertial'\nresponse_time = 1\ncount = 1"));
    for (setting, key) in [
        ("density_ratio=-1", "density_ratio"),
        ("drag=schiller-naumann", "radius"),
        ("collisions=true", "radius"),
        ("collisions=1", "collisions"),
        ("radius=0", "radius"),
        ("kind=spheroid", "aspect_ratio"),
        ("sample=theta", "sample"),
        ("release_rate=5", "release_rate"),
    ] {
        lab.run("out").set(&format!("particles.0.{setting}")).is_refused(&format!("`particles.0.{key}`"));
    }
    lab.run("out").set("tracking.degree=4").is_refused("3, 5 or 7");
}
