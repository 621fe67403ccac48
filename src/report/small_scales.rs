//! The structure functions and PDFs of `eulerian.h5`, beside their laws.

use std::f64::consts::TAU;
use std::path::Path;

use super::page::Page;
use super::plot::Plot;
use super::plot::Scale::{Linear, Log};
use super::verdict::late_window;
use crate::case::Case;
use crate::error::Result;
use crate::human::figure;
use crate::store::{StoredRows, Table};

pub fn add(page: &mut Page, dir: &Path, table: &Table, case: &Case) -> Result<()> {
    let (file, start) = (StoredRows::open(&dir.join("eulerian.h5"))?, late_window(table)[0]);
    let scalars: Vec<String> = case.carried().into_iter().map(|scalar| scalar.name).collect();
    let rows = file.times.iter().filter(|&&time| time >= start).count().max(1);
    page.paragraph(&format!("Means over the last {rows} of {} times, with separations along x.", file.times.len()));
    structure_functions(page, &file, table, &scalars)?;

    let pdfs = |title: &str, names: &[&str], edges: &str, axis| -> Result<Plot> {
        let (edges, mut plot, mut note) =
            (file.values(edges)?, Plot::new(title, axis, ("density", Log)), String::new());
        for name in names {
            let density = file.mean_since(&format!("pdf_{name}"), start)?.0;
            // The first positive bin is no narrow one.
            let bins = edges.windows(2).zip(density).filter(|(ends, _)| axis.1 == Linear || ends[0] > 0.0);
            plot = plot.line(name, bins.map(|(ends, density)| (0.5 * (ends[0] + ends[1]), density)));
            if let [outside] = file.mean_since(&format!("outside_{name}"), start)?.0[..]
                && outside > 0.0
            {
                note += &format!("A share of {} of {name} lies beyond the bins. ", figure(outside));
            }
        }
        Ok(plot.note(&note))
    };
    let gaussian = |x: f64| (-0.5 * x * x).exp() / TAU.sqrt();
    let of_gradients = pdfs(
        "PDFs of velocity gradients",
        &["longitudinal", "transverse"],
        "signed_edges",
        ("over the isotropic r.m.s.", Linear),
    )?;
    page.plot(of_gradients.limit("Gaussian", gaussian));
    page.plot(pdfs(
        "PDFs of dissipation and enstrophy",
        &["dissipation", "enstrophy"],
        "positive_edges",
        ("over the mean", Log),
    )?);
    let names: Vec<&str> = scalars.iter().map(String::as_str).collect();
    page.plot(
        pdfs("PDFs of the scalars", &names, "signed_edges", ("(θ − mean) / σ", Linear))?.limit("Gaussian", gaussian),
    );
    Ok(())
}

fn structure_functions(page: &mut Page, file: &StoredRows, table: &Table, scalars: &[String]) -> Result<()> {
    let (separations, late) = (file.values("separation")?, |name: &str| file.mean_since(name, late_window(table)[0]));
    let of_order = |means: &[f64], order: usize| -> Vec<(f64, f64)> {
        separations.iter().copied().zip(means.iter().copied().skip(order - 1).step_by(6)).collect()
    };
    let (longitudinal, span) = late("structure_longitudinal")?;
    let dissipation = table.mean("dissipation", span);
    page.plot(
        Plot::new("The 4/5 law", ("r", Log), ("−⟨δu³⟩ / εr", Linear))
            .line("measured", of_order(&longitudinal, 3).into_iter().map(|(r, third)| (r, -third / (dissipation * r))))
            .law("4/5", |_| 0.8)
            .note(
                "It holds between the viscous and the forced scales, so only at high Reynolds numbers, and for the \
                 mean over directions. These increments are along x, where a forced box falls short at large r.",
            ),
    );
    for name in ["longitudinal", "transverse"] {
        let means = late(&format!("absolute_{name}"))?.0;
        let plot = Plot::new(&format!("Structure functions, {name}"), ("r", Log), ("⟨|δu|^p⟩^(1/p)", Log));
        let root =
            |order: usize| of_order(&means, order).into_iter().map(move |(r, mean)| (r, mean.powf(1.0 / order as f64)));
        let plot = (1..=6).fold(plot, |plot, order| plot.line(&format!("p = {order}"), root(order)));
        page.plot(plot.limit("(εr)^(1/3)", |r| (dissipation * r).cbrt()));
    }
    let mut yaglom = Plot::new("Yaglom's law", ("r", Log), ("−⟨δu δθ²⟩ / χr", Linear)).note("With χ = 2κ⟨|∇θ|²⟩.");
    for name in scalars {
        let (mixed, span) = late(&format!("yaglom_{name}"))?;
        let rate = table.mean(&format!("{name}_dissipation"), span);
        yaglom = yaglom.line(name, separations.iter().zip(mixed).map(|(&r, mixed)| (r, -mixed / (rate * r))));
    }
    page.plot(yaglom.law("2/3", |_| 2.0 / 3.0));
    Ok(())
}
