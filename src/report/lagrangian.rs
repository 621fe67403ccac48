//! The statistics of `lagrangian.json` beside their theoretical limits.

use std::f64::consts::TAU;

use serde_json::Value;

use super::models;
use super::page::Page;
use super::plot::Plot;
use super::plot::Scale::{Linear, Log};
use crate::case::{Case, Kind};
use crate::human::figure;

pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or(f64::NAN)
}

fn numbers(list: &Value) -> impl Iterator<Item = f64> {
    list.as_array().into_iter().flatten().map(number)
}

/// The flow's own variation comes on top of the particles', and its estimate holds most of theirs.
pub fn larger_error(of_particles: &Value, of_flow: &Value) -> f64 {
    number(of_particles).max(number(of_flow))
}

/// A curve with its errors against `xs`, each value multiplied by `factor(x)`.
pub fn curve(xs: &Value, ys: &Value, factor: impl Fn(f64) -> f64) -> Vec<(f64, f64, f64)> {
    let values =
        numbers(&ys["value"]).zip((0..).map(|place| larger_error(&ys["error"][place], &ys["flow_error"][place])));
    numbers(xs).zip(values).map(|(x, (value, error))| (x, value * factor(x), error * factor(x))).collect()
}

pub fn add(page: &mut Page, statistics: &Value, mut caveat: Option<&str>, case: Option<&Case>) {
    for (name, results) in statistics["populations"]
        .as_object()
        .into_iter()
        .flatten()
        .filter(|(_, results)| results["time_blocks"].is_object())
    {
        let kind = case
            .iter()
            .flat_map(|case| &case.particles)
            .find(|population| population.name == *name)
            .map(|population| population.kind);
        let [from, to] = [0, 1].map(|end| figure(number(&results["time_span"][end])));
        page.section(&format!("Particles: {name}"));
        caveat.take().into_iter().for_each(|caveat| page.paragraph(caveat));
        page.paragraph(&format!(
            "{} particles at {} times from t = {from} to {to}. {}",
            results["count"],
            results["rows"],
            about_errors(results)
        ));
        if number(&results["analysed"]) < number(&results["count"]) {
            page.paragraph(&format!(
                "This is from a sample, the first {} particles. `eddytrace analyze` takes them all.",
                results["analysed"]
            ));
        }
        summary(page, results);
        one_particle(page, results, if let Some(Kind::Brownian { diffusivity }) = kind { diffusivity } else { 0.0 });
        several_particles(page, results);
        models::add(page, results);
    }
    models::against_stokes(page, &statistics["by_stokes_number"]);
}

fn about_errors(results: &Value) -> String {
    let Some(blocks) = results["time_blocks"]["count"].as_u64() else {
        return "Errors and bands are one standard error over particles alone; `eddytrace analyze` adds the flow's own.".into();
    };
    let turnovers = number(&results["time_blocks"]["turnovers"]);
    format!(
        "Errors and bands are one standard error, with the flow's own variation: over {blocks} blocks of time, each of {} eddy turnovers{}. For pairs they are over octants of the box.",
        figure(turnovers),
        if turnovers >= 2.0 { "" } else { ", which is so short that the true errors are larger" }
    )
}

fn summary(page: &mut Page, results: &Value) {
    let (flow, velocity, acceleration) = (&results["flow"], &results["velocity"], &results["acceleration"]);
    let eulerian = |value: f64| format!("Eulerian {}", figure(value));
    let unfinished =
        if velocity["has_decorrelated"] == true { "" } else { "; a lower bound, as the record is too short" };
    let in_kolmogorov_times = number(&velocity["integral_time"]["value"]) / number(&flow["kolmogorov_time"]);
    let rows = [
        ("velocity variance σ²", &velocity["variance"], eulerian(number(&flow["velocity_variance"]))),
        ("integral time T_L", &velocity["integral_time"], format!("{} τ_η{unfinished}", figure(in_kolmogorov_times))),
        ("C₀, the peak of D₂/(ετ)", &velocity["c0"], "rises with R_λ".into()),
        ("acceleration a₀", &acceleration["a0"], "rises with R_λ".into()),
        ("acceleration flatness", &acceleration["flatness"], "Gaussian 3".into()),
        ("dissipation on paths", &results["dissipation"]["mean"], eulerian(number(&flow["dissipation"]))),
        (
            "enstrophy on paths",
            &results["enstrophy"]["mean"],
            eulerian(number(&flow["dissipation"]) / (2.0 * number(&flow["viscosity"]))),
        ),
        (
            "settling speed",
            &results["settling"]["speed"],
            format!("still fluid {}", figure(number(&results["settling"]["still_fluid_speed"]))),
        ),
    ];
    let rows = rows.map(|(name, estimate, beside)| (name.to_string(), estimate.clone(), beside));
    let known: Vec<_> = rows
        .into_iter()
        .chain(models::estimates(results))
        .filter(|(_, estimate, _)| estimate["value"].is_number())
        .collect();
    if known.is_empty() {
        return;
    }
    page.table(
        &["quantity", "value", "error", "of particles alone", "beside"],
        known.into_iter().map(|(name, estimate, beside)| {
            let error = larger_error(&estimate["error"], &estimate["flow_error"]);
            vec![name, figure(number(&estimate["value"])), figure(error), figure(number(&estimate["error"])), beside]
        }),
    );
}

fn one_particle(page: &mut Page, results: &Value, diffusivity: f64) {
    let (lags, velocity, acceleration) = (&results["lag"], &results["velocity"], &results["acceleration"]);
    let [variance, integral_time, acceleration_variance] =
        [&velocity["variance"], &velocity["integral_time"], &acceleration["variance"]]
            .map(|estimate| number(&estimate["value"]));
    let (dissipation, drift) = (
        number(&results["flow"]["dissipation"]),
        numbers(&velocity["mean"]["value"]).map(|mean| mean * mean).sum::<f64>(),
    );
    let early = |ys: &Value| {
        curve(lags, ys, |_| 1.0)
            .into_iter()
            .filter(|&(lag, ..)| lag <= 6.0 * integral_time || integral_time.is_nan())
            .collect::<Vec<_>>()
    };
    page.plot(
        Plot::new("Autocorrelations", ("τ", Linear), ("ρ", Linear))
            .band("velocity", early(&velocity["autocorrelation"]))
            .limit("exp(−τ/T_L)", |lag| (-lag / integral_time).exp())
            .band("acceleration", early(&acceleration["autocorrelation"]))
            .band("dissipation", early(&results["dissipation"]["autocorrelation"]))
            .band("enstrophy", early(&results["enstrophy"]["autocorrelation"])),
    );
    page.plot(
        Plot::new("Structure function", ("τ", Log), ("D₂ / (ετ)", Log))
            .band("measured", curve(lags, &velocity["structure_function"], |lag| 1.0 / (dissipation * lag)))
            .limit("⟨a²⟩τ²", |lag| acceleration_variance * lag / dissipation)
            .limit("2σ²", |lag| 2.0 * variance / (dissipation * lag)),
    );
    let plot = Plot::new("Structure functions to order 6", ("τ", Log), ("⟨|Δv|^p⟩^(1/p)", Log));
    page.plot((1..=6).fold(plot, |plot, order| {
        let (root, moments) =
            (1.0 / order as f64, curve(&velocity["orders_lag"], &velocity["orders"][order - 1], |_| 1.0));
        let roots = moments
            .into_iter()
            .map(|(lag, moment, error)| (lag, moment.powf(root), root * moment.powf(root - 1.0) * error));
        plot.band(&format!("p = {order}"), roots.collect())
    }));
    page.plot(
        Plot::new("Flatness of velocity increments", ("τ", Log), ("D₄ / D₂²", Linear))
            .band("measured", curve(&velocity["orders_lag"], &velocity["increment_flatness"], |_| 1.0))
            .law("Gaussian", |_| 3.0),
    );
    let molecular = if diffusivity > 0.0 { " + 6κτ" } else { "" };
    let besides = |lag: f64| 6.0 * diffusivity * lag + drift * lag * lag;
    page.plot(
        Plot::new("Single-particle dispersion", ("τ", Log), ("⟨|Δx|²⟩", Log))
            .band("measured", curve(lags, &results["dispersion"]["mean_square"], |_| 1.0))
            .limit(&format!("ballistic, 3σ²τ²{molecular}"), |lag| 3.0 * variance * lag * lag + besides(lag))
            .limit(&format!("diffusive, 6σ²T_L τ{molecular}"), |lag| {
                6.0 * variance * integral_time * lag + besides(lag)
            })
            .note("Both limits include the mean drift."),
    );
    page.plot(
        Plot::new("Acceleration PDF", ("a / σ", Linear), ("density", Log))
            .band("all components", curve(&acceleration["pdf_bin"], &acceleration["pdf"], |_| 1.0))
            .limit("Gaussian", |a| (-0.5 * a * a).exp() / TAU.sqrt()),
    );
}

fn several_particles(page: &mut Page, results: &Value) {
    let classes = |list: &Value| list.as_array().cloned().unwrap_or_default();
    let add_class = |plot: Plot, label: &str, class: &Value, column: &str| {
        plot.band(
            &format!("{label}, r₀ = {}", figure(number(&class["separation"]))),
            curve(&class["lag"], &class[column], |_| 1.0),
        )
    };
    let pairs = &results["pair_dispersion"];
    let mut plot = Plot::new("Pair dispersion", ("|τ|", Log), ("⟨|r − r₀|²⟩", Log)).note("Forward pairs are close at the first time, backward pairs at the last. Richardson's law needs a long inertial range.");
    for direction in ["forward", "backward"] {
        plot = classes(&pairs[direction])
            .iter()
            .find(|class| {
                number(&class["count"]) >= 1000.0
                    || Some(*class) == pairs[direction].as_array().and_then(|all| all.last())
            })
            .into_iter()
            .fold(plot, |plot, class| add_class(plot, direction, class, "mean_square_change"));
    }
    plot = classes(&pairs["seeded"])
        .iter()
        .fold(plot, |plot, class| add_class(plot, "seeded", class, "mean_square_change"));
    page.plot(plot.limit("Richardson, 0.5 ετ³", |lag| 0.5 * number(&results["flow"]["dissipation"]) * lag.powi(3)));

    let tetrads = classes(&results["tetrads"]);
    page.plot(tetrads.iter().fold(Plot::new("Tetrad size", ("τ", Log), ("⟨R²⟩", Log)), |plot, class| {
        add_class(plot, "tetrads", class, "size_squared")
    }));
    if let Some(class) = tetrads.first() {
        let plot = Plot::new("Tetrad shape", ("τ", Log), ("share of R²", Linear))
            .note("The principal axes' shares: ⅓ each for a regular tetrad, and 1, 0, 0 for a needle.");
        page.plot(
            [("I₁", "shape_1"), ("I₂", "shape_2"), ("I₃", "shape_3")]
                .into_iter()
                .fold(plot, |plot, (label, column)| add_class(plot, label, class, column)),
        );
    }
    let clustering = &results["radial_distribution"];
    page.plot(
        Plot::new("Radial distribution function", ("r", Log), ("g(r)", Linear))
            .band("measured", curve(&clustering["radius"], &clustering["g"], |_| 1.0))
            .limit("uniform", |_| 1.0),
    );
}
