//! `analyze` on synthetic trajectories with known answers. All have uneven times.

use std::f64::consts::{PI, TAU};

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::Value;

use crate::harness::*;

type Random = Xoshiro256PlusPlus;

fn normal(random: &mut Random) -> f64 {
    random.sample(rand_distr::StandardNormal)
}

/// Spacings that swing between half and one and a half times their mean.
fn uneven_times(rows: usize, spacing: f64) -> Vec<f64> {
    (0..rows).map(|row| spacing * (row as f64 + 2.0 * (0.25 * row as f64).sin())).collect()
}

/// A run folder with ν = 0.01 and ε = 0.5. `path` gives, for each dataset, one particle's entries at all times.
fn synthetic(
    population: &str,
    times: &[f64],
    count: usize,
    names: &[&str],
    mut path: impl FnMut(usize, &mut Random) -> Vec<Vec<f64>>,
) -> Lab {
    let lab = Lab::new(&format!(
        "{}particles = {{ name = 'p', count = {count}, {population} }}",
        ABC.replace("0.05", "0.01")
    ));
    lab.write("stats.csv", "time,dissipation\n0,0.5\n1000,0.5\n");
    let mut random = Random::seed_from_u64(1);
    let paths: Vec<_> = (0..count).map(|id| path(id, &mut random)).collect();
    let group = hdf5::File::create(lab.path("particles.h5")).unwrap().create_group("p").unwrap();
    group.new_dataset_builder().with_data(times).create("time").unwrap();
    for (index, &name) in names.iter().enumerate() {
        let (entry, width) = if name == "gradient" { (&[3, 3][..], 9) } else { (&[3][..], 3) };
        let values: Vec<f64> = (0..times.len())
            .flat_map(|row| paths.iter().flat_map(move |path| &path[index][row * width..][..width]))
            .copied()
            .collect();
        group
            .new_dataset::<f64>()
            .shape([&[times.len(), count], entry].concat())
            .create(name)
            .unwrap()
            .write_raw(&values)
            .unwrap();
    }
    lab
}

fn analyze(lab: &Lab, flags: &str) -> Value {
    lab.eddytrace("analyze .").flags(flags).succeeds();
    lab.json("lagrangian.json")["populations"]["p"].clone()
}

/// Within four of its own standard errors and `bias`, and with an error that is neither zero nor useless.
fn assert_estimates(value: &Value, error: &Value, expected: f64, bias: f64) {
    assert_close(number(value), expected, 4.0 * number(error) + bias * expected.abs());
    assert!(number(error) > 0.0 && number(error) < 0.1 * expected.abs(), "{value} ± {error}");
}

fn along(times: &[f64], entry: impl Fn(f64, usize) -> f64) -> Vec<f64> {
    times.iter().flat_map(|&time| [0, 1, 2].map(|axis| entry(time, axis))).collect()
}

#[test]
fn an_ornstein_uhlenbeck_velocity_gives_its_correlation_and_taylors_dispersion() {
    let (times, variance, memory) = (uneven_times(200, 0.05), 2.0f64, 0.8);
    let lab = synthetic("kind = 'tracer'", &times, 2000, &["position", "velocity"], |_, random| {
        let (mut x, mut u) = (
            [(); 3].map(|()| TAU * random.random::<f64>()).to_vec(),
            [(); 3].map(|()| variance.sqrt() * normal(random)).to_vec(),
        );
        for place in 0..3 * (times.len() - 1) {
            let dt = times[place / 3 + 1] - times[place / 3];
            let kept = (-dt / memory).exp();
            u.push(kept * u[place] + (variance * (1.0 - kept * kept)).sqrt() * normal(random));
            x.push(x[place] + 0.5 * dt * (u[place] + u[place + 3]));
        }
        vec![x, u]
    });
    let results = analyze(&lab, "");
    let (velocity, dispersion, lags) =
        (&results["velocity"], &results["dispersion"]["mean_square"], numbers(&results["lag"]));
    assert_estimates(&velocity["variance"]["value"], &velocity["variance"]["error"], variance, 0.0);
    assert_estimates(&velocity["integral_time"]["value"], &velocity["integral_time"]["error"], memory, 0.01);
    assert_estimates(
        &velocity["c0"]["value"],
        &velocity["c0"]["error"],
        2.0 * variance * (1.0 - (-lags[1] / memory).exp()) / (0.5 * lags[1]),
        0.005,
    );
    for index in [1, 2, 7, 20] {
        let (lag, correlation) = (lags[index], (-lags[index] / memory).exp());
        let check =
            |curve: &Value, expected| assert_estimates(&curve["value"][index], &curve["error"][index], expected, 0.012);
        check(&velocity["autocorrelation"], correlation);
        check(&velocity["structure_function"], 2.0 * variance * (1.0 - correlation));
        check(dispersion, 6.0 * variance * memory * (lag - memory * (1.0 - correlation)));
    }
    let in_small_blocks = analyze(&lab, "--memory 1 --threads 4");
    assert_close(
        largest_difference(
            &numbers(&in_small_blocks["dispersion"]["mean_square"]["value"]),
            &numbers(&dispersion["value"]),
        ),
        0.0,
        1e-11,
    );
    assert_eq!(analyze(&lab, "--from 5")["rows"], times.iter().filter(|&&time| time >= 5.0).count());
}

#[test]
fn accelerations_and_gradients_give_their_moments_weighted_by_time() {
    let times = uneven_times(60, 0.1);
    let lab = synthetic(
        "kind = 'tracer'",
        &times,
        3000,
        &["position", "velocity", "acceleration", "gradient"],
        |_, random| {
            // Laplace's distribution, with variance 2b² = 8 and flatness 6.
            let acceleration =
                (0..3 * times.len()).map(|_| 2.0 * (random.random::<f64>() / random.random::<f64>()).ln()).collect();
            // A shear du/dy = √t has 2S:S = t and ω²/2 = t/2; the stretching adds 4 to the first alone.
            let gradient =
                times.iter().flat_map(|time| [1.0, time.sqrt(), 0.0, 0.0, -1.0, 0.0, 0.0, 0.0, 0.0]).collect();
            vec![along(&times, |_, _| 1.0), along(&times, |_, _| 0.0), acceleration, gradient]
        },
    );
    let results = analyze(&lab, "");
    let acceleration = &results["acceleration"];
    for (name, expected) in [("variance", 8.0), ("flatness", 6.0), ("a0", 8.0 * 0.1 / 0.5f64.powf(1.5))] {
        assert_estimates(&acceleration[name]["value"], &acceleration[name]["error"], expected, 0.0);
    }
    let bins = numbers(&acceleration["pdf_bin"]);
    for bin in [-2.0, 1.0].map(|a| bins.partition_point(|&bin| bin < a)) {
        assert_estimates(
            &acceleration["pdf"]["value"][bin],
            &acceleration["pdf"]["error"][bin],
            (-(2f64.sqrt()) * bins[bin].abs()).exp() / 2f64.sqrt(),
            0.01,
        );
    }
    assert_close(number(&results["dissipation"]["mean"]["value"]), 0.01 * (times[59] / 2.0 + 4.0), 1e-12);
    assert_close(number(&results["enstrophy"]["mean"]["value"]), times[59] / 4.0, 1e-12);
}

#[test]
fn free_flight_gives_ballistic_pairs_forward_and_backward() {
    let times = uneven_times(30, 0.1);
    let lab = synthetic("kind = 'tracer'", &times, 4000, &["position", "velocity"], |_, random| {
        let (x, u) = ([(); 3].map(|()| TAU * random.random::<f64>()), [(); 3].map(|()| normal(random)));
        vec![along(&times, |time, axis| x[axis] + u[axis] * time), along(&times, |_, axis| u[axis])]
    });
    let results = analyze(&lab, "");
    let (lags, spread) = (numbers(&results["lag"]), numbers(&results["dispersion"]["mean_square"]["value"]));
    (1..lags.len())
        .for_each(|index| assert_close(spread[index] / lags[index].powi(2), spread[1] / lags[1].powi(2), 1e-10));
    for (direction, first_lag) in [("forward", times[1]), ("backward", times[29] - times[28])] {
        let class = results["pair_dispersion"][direction].as_array().unwrap().last().unwrap();
        let (lags, separations) = (numbers(&class["lag"]), numbers(&class["mean_square_separation"]["value"]));
        assert!(lags[1] == first_lag && separations[0] < 1.0);
        assert_close(separations[9] / (separations[0] + 6.0 * lags[9].powi(2)), 1.0, 0.04);
        assert_eq!(numbers(&class["range_in_eta"]), [8.0, 16.0]);
    }
}

#[test]
fn seeded_pairs_and_tetrads_in_a_pure_strain_give_its_stretching() {
    let times = uneven_times(12, 0.1);
    let corners = [[1.0, 1.0, 1.0], [1.0, -1.0, -1.0], [-1.0, 1.0, -1.0], [-1.0, -1.0, 1.0]];
    let [pairs, tetrads] = [("pairs", 2), ("tetrads", 4)].map(|(seeding, size)| {
        let lab = synthetic(
            &format!("seeding = '{seeding}', separations = [0.1, 0.2]"),
            &times,
            48,
            &["position", "velocity"],
            |id, _| {
                let scale = [0.1, 0.2][id / size % 2] / 8f64.sqrt();
                vec![
                    along(&times, |time, axis| {
                        (id / size) as f64 + scale * corners[id % size][axis] * (time * [1.0, 0.0, -1.0][axis]).exp()
                    }),
                    along(&times, |_, _| 0.0),
                ]
            },
        );
        analyze(&lab, "")
    });
    let stretches = [(2.0 * times[11]).exp(), 1.0, (-2.0 * times[11]).exp()];
    let at_end = |class: &Value, name: &str| *numbers(&class[name]["value"]).last().unwrap();
    assert_close(
        at_end(&pairs["pair_dispersion"]["seeded"][1], "mean_square_separation"),
        0.02 * (stretches[1] + stretches[2]),
        1e-12,
    );
    let (class, total) = (&tetrads["tetrads"][0], stretches.iter().sum::<f64>());
    assert_close(at_end(class, "size_squared"), 0.005 * total, 1e-12);
    assert_close(at_end(class, "volume"), 0.001 / 72f64.sqrt(), 1e-12);
    (0..3).for_each(|axis| assert_close(at_end(class, &format!("shape_{}", axis + 1)), stretches[axis] / total, 1e-10));
}

#[test]
fn particles_on_a_sheet_give_its_radial_distribution_and_their_settling_speed() {
    let times = uneven_times(4, 1.0);
    let lab = synthetic(
        "kind = 'inertial', response_time = 0.1, gravity = [0, -3, -4]",
        &times,
        4000,
        &["position", "velocity"],
        |_, random| {
            let x = [TAU * random.random::<f64>(), TAU * random.random::<f64>(), 0.0];
            vec![
                along(&times, |time, axis| x[axis] + time * [0.0, -0.36, -0.48][axis]),
                along(&times, |_, axis| [0.0, -0.36, -0.48][axis]),
            ]
        },
    );
    let results = analyze(&lab, "");
    assert_close(number(&results["settling"]["speed"]["value"]), 0.6, 1e-12);
    assert_close(number(&results["settling"]["still_fluid_speed"]), 0.5, 1e-12);
    let (radii, g) = (numbers(&results["radial_distribution"]["radius"]), &results["radial_distribution"]["g"]);
    // Pairs on a plane of area 4π² against pairs in a volume of 8π³: g = π/r.
    for bin in [0.04, 0.2, 1.5].map(|radius| radii.partition_point(|&other| other < radius)) {
        assert_estimates(&g["value"][bin], &g["error"][bin], PI / radii[bin], 0.02);
    }
}

/// Clumps, a sheet and far-flung images put the slabs, the cells and the periodic faces to work.
#[test]
fn close_pairs_are_all_those_that_a_plain_search_finds_with_any_memory_and_ranks() {
    const COUNT: usize = 20_000;
    let mut ends = Vec::new();
    let lab = synthetic(
        "kind = 'inertial', response_time = 1",
        &[0.0, 1.0],
        COUNT,
        &["position", "velocity"],
        |id, random| {
            let mut x = [(); 3].map(|()| 5.0 * TAU * (random.random::<f64>() - 0.5));
            match id % 20 {
                0 => x = [(); 3].map(|()| 0.5 * normal(random)),
                1 => x[2] = 0.0,
                _ => (),
            }
            let u = [(); 3].map(|()| normal(random));
            ends.push((x, u));
            vec![
                along(&[0.0, 1.0], |time, axis| x[axis] + (time - 1.0) * u[axis]),
                along(&[0.0, 1.0], |_, axis| u[axis]),
            ]
        },
    );
    let mut pairs = Vec::new();
    for (index, (x, u)) in ends.iter().enumerate() {
        for (y, v) in &ends[..index] {
            let gap = |axis: usize| x[axis] - y[axis] - TAU * ((x[axis] - y[axis]) / TAU).round();
            if gap(0).abs() < 0.31 {
                pairs.push((
                    (0..3).map(|axis| gap(axis).powi(2)).sum::<f64>().sqrt(),
                    (0..3).map(|axis| (u[axis] - v[axis]).powi(2)).sum::<f64>(),
                ));
            }
        }
    }
    pairs.retain(|(distance, _)| *distance < 0.31);
    let within = |range: &[f64]| {
        pairs.iter().filter(|pair| range[0] < pair.0 && pair.0 <= range[1]).map(|pair| pair.1).collect::<Vec<_>>()
    };
    for (ranks, flags) in [(1, ""), (1, "--memory 1 --threads 3"), (3, "--memory 1")] {
        lab.eddytrace("analyze .").flags(flags).ranks(ranks).succeeds();
        let results = &lab.json("lagrangian.json")["populations"]["p"];
        let classes = results["pair_dispersion"]["backward"].as_array().unwrap();
        assert!(classes.len() >= 3 && numbers(&classes[0]["range"])[0] == 0.0);
        for class in classes {
            let changes = within(&numbers(&class["range"]));
            assert_eq!(class["count"], changes.len());
            assert_close(
                number(&class["mean_square_change"]["value"][1]),
                changes.iter().sum::<f64>() / changes.len() as f64,
                1e-10,
            );
        }
        let (edges, g) =
            (numbers(&results["radial_distribution"]["edges"]), numbers(&results["radial_distribution"]["g"]["value"]));
        for (shell, g) in edges.windows(2).zip(g).filter(|(shell, _)| shell[1] < 0.3) {
            let uniform =
                (COUNT * (COUNT - 1) / 2) as f64 * 4.0 / 3.0 * PI * (shell[1].powi(3) - shell[0].powi(3)) / TAU.powi(3);
            assert_close(g * uniform, within(shell).len() as f64, 1e-6);
        }
        let mean_square = ends.iter().flat_map(|(_, u)| u).map(|u| u * u).sum::<f64>() / COUNT as f64;
        assert_close(number(&results["dispersion"]["mean_square"]["value"][1]), mean_square, 1e-12);
    }
}

#[test]
fn enough_particles_take_the_radial_distribution_down_to_a_tenth_of_eta() {
    let lab =
        synthetic("kind = 'inertial', response_time = 1", &[0.0], 400_000, &["position", "velocity"], |_, random| {
            vec![(0..3).map(|_| TAU * random.random::<f64>()).collect(), vec![0.0; 3]]
        });
    let results = analyze(&lab, "");
    let (clustering, closest) = (&results["radial_distribution"], &results["pair_dispersion"]["forward"][0]);
    assert!(
        number(&clustering["edges"][0]) <= 0.1 * number(&results["flow"]["kolmogorov_length"])
            && closest["particles"] == 400_000
    );
    for (g, error) in numbers(&clustering["g"]["value"]).into_iter().zip(numbers(&clustering["g"]["error"])) {
        assert_close(g, 1.0, 4.5 * error);
    }
}

#[test]
fn a_lag_is_taken_only_from_rows_that_resolve_it() {
    // A velocity that turns at the rate ω has the correlation cos ωτ.
    for (fine, coarse) in [(100, 60), (20, 100)] {
        let times: Vec<f64> =
            (0..coarse).map(f64::from).chain((0..fine).map(|row| f64::from(coarse) + 0.1 * f64::from(row))).collect();
        let lab = synthetic("kind = 'tracer'", &times, 64, &["position", "velocity"], |id, _| {
            let velocity = along(&times, |time, axis| {
                [1.0, 1.0, 0.0][axis] * (2.5 * time + TAU * (id + 16 * axis) as f64 / 64.0).cos()
            });
            vec![velocity.clone(), velocity]
        });
        let results = analyze(&lab, "");
        let (lags, correlation) = (numbers(&results["lag"]), &results["velocity"]["autocorrelation"]["value"]);
        assert_close(lags[1], 0.1, 1e-9);
        (0..=17).for_each(|index| assert_close(number(&correlation[index]), (2.5 * lags[index]).cos(), 1e-9));
        let from_start = &results["dispersion"]["mean_square_from_start"]["value"];
        assert!(from_start[5].is_null() && from_start[10].is_number() && from_start[15].is_null());
    }
}

#[test]
fn missing_trajectories_are_an_error_and_never_a_result() {
    let lab = Lab::new(BUSY);
    lab.eddytrace("analyze .").is_refused("no particles.h5");
    lab.run("out").succeeds();
    std::fs::remove_file(lab.path("out/particles/population-1-00000.h5")).unwrap();
    lab.eddytrace("analyze out").is_refused("particles/ folder");
}
