//! The sizes of the standard errors, against the scatter of what they claim to describe.

use serde_json::Value;

use crate::harness::*;

const FORCED: &str = "grid.n = 16\nflow.viscosity = 0.03\ninitial.kind = 'random'\nforcing.kind = 'eswaran-pope'\ntime.dt = 'auto'\n\
    output = { particles_interval = 0.5, checkpoint_every = 0 }\n";

/// The scatter of some estimates over their r.m.s. stated error, pooled over the JSON `pointers`. An `@` in
/// one stands for `value` or the error's name.
fn scatter_over_error(results: &[Value], pointers: &[String], error: &str) -> f64 {
    let squared_ratio = |pointer: &String| {
        let all = |name: &str| {
            results
                .iter()
                .map(|one| number(one.pointer(&pointer.replace('@', name)).expect(pointer)))
                .collect::<Vec<_>>()
        };
        let (values, count) = (all("value"), results.len() as f64);
        let mean = values.iter().sum::<f64>() / count;
        let scatter = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1.0);
        scatter / (all(error).iter().map(|error| error * error).sum::<f64>() / count)
    };
    (pointers.iter().map(squared_ratio).sum::<f64>() / pointers.len() as f64).sqrt()
}

fn assert_honest(results: &[Value], error: &str, statistics: &[(&str, &[usize])]) {
    let ratio = |&(path, places): &(&str, &[usize])| {
        let pointers: Vec<String> = places.iter().map(|place| format!("{path}/@/{place}")).collect();
        scatter_over_error(results, &if places.is_empty() { vec![format!("{path}/@")] } else { pointers }, error)
    };
    let ratios: Vec<(&str, f64)> = statistics.iter().map(|statistic| (statistic.0, ratio(statistic))).collect();
    println!("{error}: {ratios:?}");
    // The scatter of 24 values is itself uncertain by 15 %.
    assert!(ratios.iter().all(|(_, ratio)| (0.6..1.55).contains(ratio)));
}

#[test]
fn errors_over_particles_match_the_scatter_of_like_populations_in_one_flow() {
    let population = "[[particles]]\ncount = 3000\nkind = 'inertial'\nresponse_time = 0.8\n";
    let lab = Lab::new(&format!("{FORCED}time.end = 20\n{}", population.repeat(24)));
    lab.run("out").succeeds();
    lab.eddytrace("analyze out --from 10").succeeds();
    let results: Vec<Value> =
        lab.json("out/lagrangian.json")["populations"].as_object().unwrap().values().cloned().collect();
    let statistics: [(_, &[usize]); 6] = [
        ("/velocity/variance", &[]),
        ("/dispersion/mean_square", &[1, 10]),
        ("/radial_distribution/g", &[1, 2, 3, 4]),
        ("/radial_distribution/g", &[9, 11, 13]),
        ("/pair_dispersion/forward/1/mean_square_change", &[1, 5, 9]),
        ("/pair_dispersion/backward/2/mean_square_change", &[1, 5, 9]),
    ];
    assert_honest(&results, "error", &statistics);
}

#[test]
fn errors_over_time_match_the_scatter_of_independent_runs() {
    let lab = Lab::new(&format!(
        "{FORCED}time.end = 110\n[[particles]]\ncount = 2000\nkind = 'inertial'\nresponse_time = 0.8\nsample = 'acceleration'"
    ));
    let analysed = |seed: usize| {
        lab.run("out").flags("--overwrite").set(&format!("seed={seed}")).succeeds();
        lab.eddytrace("analyze out --from 10 --threads 1").succeeds();
        lab.json("out/lagrangian.json")["populations"]["tracers"].clone()
    };
    let results: Vec<Value> = (1..=24).map(analysed).collect();
    let statistics: [(_, &[usize]); 7] = [
        ("/velocity/variance", &[]),
        ("/velocity/c0", &[]),
        ("/velocity/autocorrelation", &[1, 3, 6]),
        ("/dispersion/mean_square", &[1, 6]),
        ("/acceleration/variance", &[]),
        ("/acceleration/flatness", &[]),
        ("/radial_distribution/g", &[4, 7, 10]),
    ];
    assert_honest(&results, "flow_error", &statistics);
    assert!(scatter_over_error(&results, &["/velocity/variance/@".into()], "error") > 3.0);
}
