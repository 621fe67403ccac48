//! The physics of several runs in the same plots.

use std::path::{Path, PathBuf};

use serde_json::Value;

use super::lagrangian::{curve, number};
use super::page::Page;
use super::plot::Plot;
use super::plot::Scale::{Linear, Log};
use super::spectra::shells;
use super::verdict::{MEANS, late_window};
use crate::analysis;
use crate::error::Result;
use crate::human::figure;
use crate::store::{StoredRows, Table};

struct Run<'a> {
    name: &'a str,
    table: Table,
    spectra: StoredRows,
    lagrangian: Value,
}

impl<'a> Run<'a> {
    fn read(page: &mut Page, dir: &Path, name: &'a str) -> Result<Option<Self>> {
        let table = Table::read(&dir.join("stats.csv"))?;
        if table.column("time").is_empty() {
            return Ok(None);
        }
        let lagrangian = analysis::for_report(dir).unwrap_or_else(|error| {
            page.missing(&error);
            None
        });
        Ok(Some(Self {
            name,
            table,
            spectra: StoredRows::open(&dir.join("spectra.h5"))?,
            lagrangian: lagrangian.unwrap_or_default().0,
        }))
    }

    fn late(&self, column: &str) -> f64 {
        self.table.mean(column, late_window(&self.table))
    }
}

pub fn add(page: &mut Page, folders: &[(PathBuf, String)]) {
    let mut runs = Vec::new();
    for (dir, name) in folders.iter().filter(|(dir, _)| dir.join("stats.csv").exists()) {
        match Run::read(page, dir, name) {
            Ok(run) => runs.extend(run),
            Err(error) => page.missing(&error),
        }
    }
    if runs.is_empty() {
        return;
    }
    page.section("Flow");
    let row = |run: &Run| {
        let [from, to] = late_window(&run.table).map(figure);
        [run.name.into(), format!("t = {from} to {to}")]
            .into_iter()
            .chain(MEANS.map(|(_, column)| figure(run.late(column))))
            .collect()
    };
    page.table(&[&["run", "mean over"][..], &MEANS.map(|(label, _)| label)].concat(), runs.iter().map(row));
    for (title, axis, column) in [
        ("Energy", "E", "energy"),
        ("Dissipation", "ε", "dissipation"),
        ("Taylor-scale Reynolds number", "Rλ", "re_lambda"),
    ] {
        page.plot(runs.iter().fold(
            Plot::new(title, ("t", Linear), (axis, Linear)),
            |plot, Run { name, table, .. }| {
                plot.line(name, table.column("time").iter().copied().zip(table.column(column).iter().copied()))
            },
        ));
    }
    let spectrum =
        |run: &Run| shells(&run.spectra.mean_since("energy", late_window(&run.table)[0]).unwrap_or_default().0);
    page.plot(
        runs.iter()
            .fold(Plot::new("Spectrum", ("k", Log), ("E(k)", Log)), |plot, run| plot.line(run.name, spectrum(run))),
    );
    page.plot(runs.iter().fold(
        Plot::new("Compensated spectrum", ("kη", Log), ("E k^(5/3) / ε^(2/3)", Linear)),
        |plot, run| {
            let (eta, level) = (run.late("kolmogorov_length"), run.late("dissipation").powf(2.0 / 3.0));
            plot.line(
                run.name,
                spectrum(run).into_iter().map(|(k, energy)| (k * eta, energy * k.powf(5.0 / 3.0) / level)),
            )
        },
    ));
    particles(page, &runs);
}

/// Populations of one name share their plots.
fn particles(page: &mut Page, runs: &[Run]) {
    let mut names: Vec<&String> = runs
        .iter()
        .flat_map(|run| run.lagrangian["populations"].as_object().into_iter().flatten())
        .map(|(name, _)| name)
        .collect();
    names.sort();
    names.dedup();
    let curves = [
        ("Velocity autocorrelation", ("τ", Log), ("ρ", Linear), "/lag", "/velocity/autocorrelation"),
        ("Structure function", ("τ", Log), ("D₂ / (ετ)", Log), "/lag", "/velocity/structure_function"),
        ("Single-particle dispersion", ("τ", Log), ("⟨|Δx|²⟩", Log), "/lag", "/dispersion/mean_square"),
        ("Acceleration PDF", ("a / σ", Linear), ("density", Log), "/acceleration/pdf_bin", "/acceleration/pdf"),
        (
            "Radial distribution function",
            ("r/η", Log),
            ("g(r)", Linear),
            "/radial_distribution/radius_in_eta",
            "/radial_distribution/g",
        ),
    ];
    for name in names {
        page.section(&format!("Particles: {name}"));
        for (title, x_axis, y_axis, xs, ys) in curves {
            page.plot(runs.iter().fold(Plot::new(title, x_axis, y_axis), |plot, run| {
                let results = &run.lagrangian["populations"][name];
                let [xs, values] = [xs, ys].map(|pointer| results.pointer(pointer).unwrap_or(&Value::Null));
                let factor = |lag: f64| {
                    if ys.ends_with("function") { (number(&results["flow"]["dissipation"]) * lag).recip() } else { 1.0 }
                };
                plot.band(run.name, curve(xs, values, factor))
            }));
        }
    }
}
