//! The flow's and the scalars' histories and budgets.

use super::page::Page;
use super::plot::Plot;
use super::plot::Scale::Linear;
use super::verdict::late_window;
use crate::case::Case;
use crate::human::figure;
use crate::store::Table;

/// Columns against time, each with its label.
fn history(title: &str, axis: &'static str, table: &Table, columns: &[(&str, &str)]) -> Plot {
    let against_time = |column| table.column("time").iter().copied().zip(table.column(column).iter().copied());
    columns.iter().fold(Plot::new(title, ("t", Linear), (axis, Linear)), |plot, (label, column)| {
        plot.line(label, against_time(column))
    })
}

pub fn add(page: &mut Page, table: &Table) {
    let kinetic = if table.column("potential_energy").is_empty() { "" } else { "kinetic" };
    page.plot(history("Energy", "E", table, &[(kinetic, "energy"), ("potential", "potential_energy")]));
    let budget = [
        ("injection", "injection"),
        ("dissipation", "dissipation"),
        ("residual of dE/dt", "budget_residual"),
        ("its hyperviscous part", "hyperviscous_dissipation"),
        ("buoyancy flux", "buoyancy_flux"),
        ("dissipation of potential energy", "potential_dissipation"),
    ];
    page.plot(history("Energy budget", "power", table, &budget));
    page.plot(history("Taylor-scale Reynolds number", "Rλ", table, &[("", "re_lambda")]));
    let plain = if table.column("hyperviscous_kmax_eta").is_empty() { "" } else { "of plain viscosity" };
    page.plot(history(
        "Resolution",
        "kmax η",
        table,
        &[(plain, "kmax_eta"), ("of hyperviscosity", "hyperviscous_kmax_eta")],
    ));
    page.plot(
        history("Derivative skewness", "S", table, &[("", "skewness")])
            .limit("developed turbulence, about −0.5", |_| -0.5),
    );
}

pub fn add_scalars(page: &mut Page, table: &Table, case: &Case) {
    let (scalars, window) = (case.carried(), late_window(table));
    let endings = ["variance", "production", "dissipation", "kmax_eta"];
    let row = |name: &str| {
        [name.into()]
            .into_iter()
            .chain(endings.map(|ending| figure(table.mean(&format!("{name}_{ending}"), window))))
            .collect()
    };
    if !scalars.is_empty() {
        let header = ["mean over the second half", "variance", "production", "dissipation", "k_max·η_B"];
        page.table(&header, scalars.iter().map(|scalar| row(&scalar.name)));
    }
    for name in scalars.iter().map(|scalar| &scalar.name) {
        let [variance, production, dissipation, _] = endings.map(|ending| format!("{name}_{ending}"));
        page.plot(history(&format!("Variance: {name}"), "⟨θ²⟩", table, &[("", &variance)]));
        page.plot(history(
            &format!("Budget: {name}"),
            "rate",
            table,
            &[("production", &production), ("dissipation", &dissipation)],
        ));
    }
}
