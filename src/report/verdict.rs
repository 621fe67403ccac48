//! The top of a run's page: what was run, and whether to trust it.

use super::page::{Grade, Page};
use crate::case::{Case, Forcing};
use crate::flow::Drift;
use crate::human::figure;
use crate::store::Table;
use crate::timing::TimingReport;

/// The label and the column of the means that a page gives.
pub const MEANS: [(&str, &str); 9] = [
    ("R_λ", "re_lambda"),
    ("k_max·η", "kmax_eta"),
    ("energy", "energy"),
    ("dissipation", "dissipation"),
    ("injection", "injection"),
    ("skewness", "skewness"),
    ("flatness", "flatness"),
    ("L", "integral_length"),
    ("τ_η", "kolmogorov_time"),
];

/// The second half of the run, which the averages on the page are over.
pub fn late_window(table: &Table) -> [f64; 2] {
    let times = table.column("time");
    [0.5 * (times[0] + times[times.len() - 1]), times[times.len() - 1]]
}

pub fn add(page: &mut Page, case: Option<&Case>, table: Option<&Table>, timing: Option<&TimingReport>) {
    if let Some(Case { grid, flow, time, forcing, parent, .. }) = case {
        let driving = if *forcing == Forcing::None { "decaying" } else { "forced" };
        let others = [("Ω", flow.rotation), ("N", flow.stratification), ("ν_h", flow.hyperviscosity)];
        let others: String = others
            .iter()
            .filter(|(_, value)| *value != 0.0)
            .map(|(name, value)| format!(" {name} = {value},"))
            .collect();
        page.paragraph(&format!(
            "{}³ points in {}, {} dealiasing, {}, ν = {},{others} {driving}.",
            grid.n, grid.precision, grid.dealias, time.scheme, flow.viscosity
        ));
        parent.iter().for_each(|parent| page.paragraph(&format!("It branches from {}.", parent.display())));
        flow.caveats().iter().for_each(|caveat| page.verdict(Grade::Doubtful, "Some statistics do not apply.", caveat));
    }
    if timing.is_none_or(|timing| ![TimingReport::FINISHED, ""].contains(&timing.status.as_str())) {
        page.verdict(
            Grade::Doubtful,
            "Unfinished.",
            "The run is still going or has stopped early. This is what it has written so far.",
        );
    }
    let Some(table) = table else { return };
    let window = late_window(table);
    match table.column("hyperviscous_kmax_eta") {
        [] => resolution(page, table, window, "kmax_eta", "k_max·η"),
        _ if table.mean("kmax_eta", window) >= 1.0 => resolution(page, table, window, "kmax_eta", "k_max·η"),
        _ => resolution(page, table, window, "hyperviscous_kmax_eta", "The hyperviscous k_max·η_h"),
    }
    for name in case.iter().flat_map(|case| case.carried()).map(|scalar| scalar.name) {
        resolution(page, table, window, &format!("{name}_kmax_eta"), &format!("For {name}, k_max·η_B"));
    }
    time_step(page, table, timing);
    stationarity(page, table, window);
    let header: Vec<&str> = ["mean over"].into_iter().chain(MEANS.map(|(label, _)| label)).collect();
    let span = format!("t = {} to {}", figure(window[0]), figure(window[1]));
    page.table(
        &header,
        [[span].into_iter().chain(MEANS.map(|(_, column)| figure(table.mean(column, window)))).collect()],
    );
}

fn resolution(page: &mut Page, table: &Table, window: [f64; 2], column: &str, name: &str) {
    let (late, lowest) =
        (table.mean(column, window), table.column(column).iter().copied().fold(f64::INFINITY, f64::min));
    let facts = format!("{name} is {} over the second half, and {} at its lowest.", figure(late), figure(lowest));
    match () {
        () if late < 1.0 || late.is_nan() => page.verdict(
            Grade::Bad,
            "Under-resolved.",
            &format!("{facts} Below 1 the small scales are wrong: raise grid.n or the viscosity."),
        ),
        () if lowest < 1.0 => page.verdict(
            Grade::Doubtful,
            "Under-resolved for a time.",
            &format!("{facts} Do not use the small scales from while it was below 1."),
        ),
        () if late < 1.5 => page.verdict(
            Grade::Doubtful,
            "Marginally resolved.",
            &format!("{facts} That serves spectra and dispersion; gradients and accelerations want 1.5 or more."),
        ),
        () => page.verdict(Grade::Good, "Well resolved.", &facts),
    }
}

/// The budget's largest drift between the rows of the table, and its time.
fn largest_drift(table: &Table) -> (Drift, f64) {
    let change = |name, row: usize| table.column(name).get(row - 1..=row).map_or(f64::NAN, |two| two[1] - two[0]);
    let variances = table.column("velocity_variance");
    // Errors are measured against the energy that matters, which is not that of a flow all but at rest.
    let negligible = 1e-3 * table.column("energy").iter().fold(1e-100, |most: f64, &energy| most.max(energy));
    let (mut drift, mut largest) = (Drift::default(), (Drift::default(), 0.0));
    for (row, &time) in table.column("time").iter().enumerate().take(variances.len()).skip(1) {
        let potential = table.column("potential_energy").get(row);
        let supplied = change("injected", row) + potential.map_or(0.0, |_| change("buoyancy_work", row));
        let unexplained = change("energy", row) - supplied + change("dissipated", row);
        let energy = 1.5 * variances[row].max(variances[row - 1]) + potential.unwrap_or(&0.0) + negligible;
        drift = drift.after(unexplained, change("dissipated", row).min(change("injected", row).abs() + energy), energy);
        if drift.0.abs() > largest.0.0.abs() {
            largest = (drift, time);
        }
    }
    largest
}

fn time_step(page: &mut Page, table: &Table, timing: Option<&TimingReport>) {
    let (drift, time) = largest_drift(table);
    let too_long = timing.iter().flat_map(|timing| &timing.stepping.too_long_for);
    let too_long: String =
        too_long.map(|(cause, steps)| format!(" {steps} of the steps were too long for the {cause}.")).collect();
    let of_run = Drift(timing.map_or(0.0, |timing| timing.stepping.largest_budget_drift));
    let of_scalars = match of_run.is_doubtful() && !drift.is_doubtful() {
        true => format!(" The run's own watch, over every step and scalar, saw {} %.", figure(100.0 * of_run.0)),
        false => String::new(),
    };
    let facts = format!("At worst, at t = {}, {drift}.{of_scalars}{too_long}", figure(time));
    let remedy = format!("{facts} Use time.dt = \"auto\" with RK4, or a shorter step.");
    match () {
        () if drift.has_failed() => page.verdict(Grade::Bad, "The energy budget fails.", &remedy),
        () if drift.is_doubtful() || of_run.is_doubtful() || !too_long.is_empty() => {
            page.verdict(Grade::Doubtful, "The time step is too long.", &remedy)
        }
        () => page.verdict(Grade::Good, "The time step is sound.", &facts),
    }
}

fn stationarity(page: &mut Page, table: &Table, [from, to]: [f64; 2]) {
    let mean = |column| table.mean(column, [from, to]);
    if table.column("injection").iter().all(|&power| power == 0.0) {
        return page.verdict(
            Grade::Doubtful,
            "Not stationary.",
            "Nothing forces this flow, so time averages mix different states.",
        );
    }
    let turnovers = (to - from) * mean("velocity_variance").sqrt() / mean("integral_length");
    let imbalance = 100.0 * (mean("injection") / (mean("dissipation") + mean("potential_dissipation").max(0.0)) - 1.0);
    let drift =
        100.0 * (table.mean("energy", [0.5 * (from + to), to]) / table.mean("energy", [from, 0.5 * (from + to)]) - 1.0);
    let facts = format!(
        "Over the second half, which is {} eddy turnovers, injection differs from dissipation by {imbalance:+.1} % and the energy drifts by {drift:+.1} %.",
        figure(turnovers)
    );
    match () {
        () if turnovers < 3.0 || turnovers.is_nan() => {
            page.verdict(Grade::Doubtful, "Too short to be called stationary.", &facts)
        }
        () if imbalance.abs() < 5.0 && drift.abs() < 15.0 => page.verdict(Grade::Good, "Stationary.", &facts),
        () => page.verdict(Grade::Bad, "Not stationary yet.", &facts),
    }
}
