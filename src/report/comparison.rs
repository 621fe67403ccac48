//! The timings of several runs side by side, in the terms of Buaria and Yeung's tables.

use std::collections::BTreeMap;

use super::Named;
use super::page::Page;
use super::performance::{PHASES, phase_bars};
use super::plot::Plot;
use super::plot::Scale::{Linear, Log};
use crate::human::{bytes, figure};
use crate::timing::TimingReport;

const SCALED: [&str; 4] = ["step", "flow", "splines", "interpolation"];

fn seconds(report: &TimingReport, phase: &str) -> f64 {
    report.phase(phase).mean
}

fn percent(fraction: f64) -> String {
    if fraction.is_finite() { format!("{:.1} %", 100.0 * fraction) } else { "–".into() }
}

/// What must be equal for two runs' times to be comparable, but for the size.
fn method(report: &TimingReport) -> String {
    let exchange = if report.problem.particles > 0 {
        format!(", {}, {} splines", report.tracking.exchange, report.tracking.splines)
    } else {
        String::new()
    };
    format!("{}, {}, {}{exchange}", report.problem.precision, report.problem.scheme, report.problem.dealias)
}

fn problem(report: &TimingReport) -> String {
    format!("{}³, {} particles, {}", report.problem.n, report.problem.particles, method(report))
}

/// The groups of runs with the same key in which `varied` takes several values, each by rising core count.
fn groups<V: PartialEq>(
    runs: &[Named],
    key: impl Fn(&TimingReport) -> String,
    varied: impl Fn(&TimingReport) -> V,
) -> BTreeMap<String, Vec<&Named>> {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    runs.iter().filter(|run| run.1.steps > 0).for_each(|run| groups.entry(key(&run.1)).or_default().push(run));
    groups.retain(|_, group| group.iter().any(|run| varied(&run.1) != varied(&group[0].1)));
    groups.values_mut().for_each(|group| group.sort_by_key(|run| (run.1.problem.n, run.1.cores())));
    groups
}

pub fn add(mut page: Page, runs: &[Named]) -> Page {
    page.section("Phases");
    page.paragraph("Times are mean seconds a step, each step's being its slowest rank's.");
    phase_bars(&mut page, runs);
    let row = |(name, report): &Named| {
        let [seats, nodes] = report.layout.process_grid;
        let facts = [
            name.clone(),
            report.problem.n.to_string(),
            report.problem.particles.to_string(),
            format!("{seats} × {nodes} × {}", report.layout.threads),
            report.tracking.exchange.clone(),
        ];
        let times = ["step"].iter().chain(&PHASES).map(|phase| figure(seconds(report, phase)));
        facts
            .into_iter()
            .chain(times)
            .chain([figure(report.tracking.migrating_percent), bytes(report.peak_memory_bytes as f64)])
            .collect()
    };
    page.table(
        &[
            &["run", "N", "particles", "P_r × P_c × threads", "exchange", "step"][..],
            &PHASES,
            &["migrating %", "memory"],
        ]
        .concat(),
        runs.iter().map(row),
    );
    strong_scaling(&mut page, runs);
    weak_scaling(&mut page, runs);
    pinning(&mut page, runs);
    fetch_model(&mut page, runs);
    page
}

/// The paper's measure of the work in a phase.
fn work(report: &TimingReport, phase: &str) -> f64 {
    let n = report.problem.n as f64;
    match phase {
        "splines" => n.powi(3),
        "interpolation" => report.problem.particles as f64,
        _ => n.powi(3) * n.log2(),
    }
}

/// Work for each core-second, relative to the `base`'s.
fn efficiency(report: &TimingReport, base: &TimingReport, phase: &str) -> f64 {
    let rate = |report: &TimingReport| work(report, phase) / (seconds(report, phase) * report.cores() as f64);
    if report.problem.particles == 0 && SCALED[2..].contains(&phase) { f64::NAN } else { rate(report) / rate(base) }
}

fn points_per_core(report: &TimingReport) -> f64 {
    (report.problem.n as f64).powi(3) / report.cores() as f64
}

fn scaling_table<'a>(page: &mut Page, group: &[&'a Named], base_of: impl Fn(&TimingReport) -> &'a TimingReport) {
    let row = |(name, report): &&Named| {
        let phases = SCALED
            .iter()
            .flat_map(|phase| [figure(seconds(report, phase)), percent(efficiency(report, base_of(report), phase))]);
        [name.clone(), report.problem.n.to_string(), report.cores().to_string(), figure(points_per_core(report))]
            .into_iter()
            .chain(phases)
            .collect()
    };
    let header: Vec<&str> = ["run", "N", "cores", "points a core"]
        .into_iter()
        .chain(SCALED.into_iter().flat_map(|phase| [phase, "efficiency"]))
        .collect();
    page.table(&header, group.iter().map(row));
}

fn strong_scaling(page: &mut Page, runs: &[Named]) {
    page.section("Strong scaling");
    for (problem, group) in groups(runs, problem, TimingReport::cores) {
        let base = &group[0].1;
        page.paragraph(&format!("{problem}. The efficiency is cores × time of the first run over that of each."));
        scaling_table(page, &group, |_| base);
        let add = |plot: Plot, phase: &&str| {
            plot.marked(phase, group.iter().map(|(_, report)| (report.cores() as f64, seconds(report, phase))))
        };
        let plot = SCALED.iter().fold(Plot::new("Time against cores", ("cores", Log), ("seconds a step", Log)), add);
        page.plot(plot.limit("ideal", |cores| seconds(base, "step") * base.cores() as f64 / cores));
    }
}

fn weak_scaling(page: &mut Page, runs: &[Named]) {
    page.section("Weak scaling");
    for (method, group) in groups(runs, method, |report| report.problem.n) {
        let base_of = |report: &TimingReport| {
            let distance = |other: &&TimingReport| (points_per_core(other) / points_per_core(report)).ln().abs();
            let smallest = group.iter().map(|run| &run.1).filter(|other| other.problem.n == group[0].1.problem.n);
            smallest.min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap_or(&group[0].1)
        };
        page.paragraph(&format!(
            "{method}. Each run is set against the run on the smallest grid with the nearest number of points a core, allowing \
             for N³ log₂N work in the step and the flow, N³ in the splines, and the particle count in the interpolation."
        ));
        scaling_table(page, &group, base_of);
        let add = |plot: Plot, phase: &&str| {
            plot.marked(
                phase,
                group
                    .iter()
                    .map(|(_, report)| (report.problem.n as f64, 100.0 * efficiency(report, base_of(report), phase))),
            )
        };
        page.plot(
            SCALED
                .iter()
                .fold(Plot::new("Efficiency against grid size", ("N", Log), ("%", Linear)), add)
                .limit("ideal", |_| 100.0),
        );
    }
}

fn pinning(page: &mut Page, runs: &[Named]) {
    page.section("Pinning");
    let key = |report: &TimingReport| format!("{}, on {} cores", problem(report), report.cores());
    for (problem, mut group) in groups(runs, key, |report| (report.layout.pin.clone(), report.layout.threads)) {
        group.sort_by(|a, b| seconds(&a.1, "step").total_cmp(&seconds(&b.1, "step")));
        let row = |(name, report): &&Named| {
            let (step, layout) = (report.phase("step"), &report.layout);
            let repeats = report.bench.iter().flat_map(|bench| &bench.step_seconds);
            let spread = repeats.clone().copied().fold(f64::NAN, f64::max) - repeats.copied().fold(f64::NAN, f64::min);
            vec![
                name.clone(),
                layout.pin.clone(),
                format!("{} × {}", layout.ranks, layout.threads),
                figure(step.mean),
                percent(step.mean / seconds(&group[0].1, "step") - 1.0),
                percent(spread / step.mean),
                percent(report.local_page_share()),
                bytes(report.cross_domain_bytes_per_step()),
            ]
        };
        page.paragraph(&format!("{problem}, fastest first."));
        page.table(
            &[
                "run",
                "pin",
                "ranks × threads",
                "step",
                "slower by",
                "spread of repeats",
                "local pages",
                "across domains, a step",
            ],
            group.iter().map(row),
        );
    }
}

fn fetch_model(page: &mut Page, runs: &[Named]) {
    page.section("Fetch time against the paper's model");
    let fetching = runs
        .iter()
        .filter(|(_, report)| report.tracking.exchange == "one-sided" && report.tracking.counters.remote_runs > 0);
    let (thin, thick): (Vec<&Named>, Vec<_>) =
        fetching.partition(|(_, report)| report.problem.n <= 2 * report.layout.nodes);
    let regimes = [
        (thick, "(N_p/P)(P_r + P_c)/N, for pencils thicker than the stencil", true),
        (thin, "N_p/P, once N/P_c ≤ 2", false),
    ];
    for (group, law, is_thick) in regimes.into_iter().filter(|(group, ..)| !group.is_empty()) {
        let point = |report: &TimingReport| {
            let surface = if is_thick {
                report.layout.process_grid.iter().sum::<usize>() as f64 / report.problem.n as f64
            } else {
                1.0
            };
            (
                report.problem.particles as f64 / report.layout.ranks as f64 * surface,
                seconds(report, "interpolation_fetch"),
            )
        };
        let constant = (group.iter().map(|run| point(&run.1)).map(|(model, time)| (time / model).ln()).sum::<f64>()
            / group.len() as f64)
            .exp();
        page.paragraph(&format!(
            "The model is t ∝ {law}; the fitted constant is {} s. Here runs are merged and y-neighbours cost nothing, so dense particles fall below it.",
            figure(constant)
        ));
        let row = |(name, report): &&Named| {
            let (model, time) = point(report);
            vec![name.clone(), figure(model), figure(time), figure(constant * model), figure(time / (constant * model))]
        };
        page.table(&["run", "model variable", "measured fetch", "model", "ratio"], group.iter().map(row));
        let plot = Plot::new("Fetch time", ("model variable", Log), ("seconds a step", Log))
            .dots("measured", group.iter().map(|run| point(&run.1)));
        page.plot(plot.limit("model", |model| constant * model));
    }
}
