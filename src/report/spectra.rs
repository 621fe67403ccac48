//! The spectra and the flux of `spectra.h5`, beside their laws.

use std::path::Path;

use super::page::Page;
use super::plot::Plot;
use super::plot::Scale::{Linear, Log};
use super::verdict::late_window;
use crate::case::Case;
use crate::error::Result;
use crate::store::{StoredRows, Table};

const KOLMOGOROV_CONSTANT: f64 = 1.6;
const OBUKHOV_CORRSIN_CONSTANT: f64 = 0.67;
const LATE: &str = "mean over the second half";

/// Against k, without the shells that hold only round-off.
pub fn shells(spectrum: &[f64]) -> Vec<(f64, f64)> {
    let peak = spectrum.iter().copied().fold(0.0, f64::max);
    (0..).zip(spectrum).filter(|(_, value)| **value > 1e-20 * peak).map(|(k, &value)| (f64::from(k), value)).collect()
}

pub fn add(page: &mut Page, dir: &Path, table: &Table, case: &Case) -> Result<()> {
    let file = StoredRows::open(&dir.join("spectra.h5"))?;
    let late = |name: &str| file.mean_since(name, late_window(table)[0]);
    let (energy, span) = late("energy")?;
    let (viscosity, dissipation) = (case.flow.viscosity, table.mean("dissipation", span));
    let (eta, unit) = ((viscosity.powi(3) / dissipation).powf(0.25), (dissipation * viscosity.powi(5)).powf(0.25));
    page.plot(if viscosity > 0.0 && case.flow.hyperviscosity == 0.0 {
        Plot::new("Spectrum in Kolmogorov units", ("kη", Log), ("E(k) / (εν⁵)^¼", Log))
            .line(LATE, shells(&energy).into_iter().map(|(k, energy)| (k * eta, energy / unit)))
            .limit("1.6 (kη)^(−5/3)", |k| KOLMOGOROV_CONSTANT * k.powf(-5.0 / 3.0))
    } else {
        Plot::new("Spectrum", ("k", Log), ("E(k)", Log))
            .line(LATE, shells(&energy))
            .limit("1.6 ε^(2/3) k^(−5/3)", |k| {
                KOLMOGOROV_CONSTANT * dissipation.powf(2.0 / 3.0) * k.powf(-5.0 / 3.0)
            })
    });

    let (flux, span) = late("flux")?;
    let level = table.mean("dissipation", span);
    page.plot(
        Plot::new("Flux of energy", ("k", Log), ("Π(k)", Linear))
            .line(LATE, (0..).map(f64::from).zip(flux))
            .law("the dissipation ε", |_| level)
            .note("What advection carries beyond each shell. In an inertial range it equals ε."),
    );
    for (name, title) in [("energy", "Energy across and along z"), ("buoyancy", "Buoyancy across and along z")] {
        page.plot(
            Plot::new(title, ("k⊥ or |kz|", Log), ("spectrum", Log))
                .line("by k⊥", shells(&late(&format!("{name}_perpendicular"))?.0))
                .line("by |kz|", shells(&late(&format!("{name}_vertical"))?.0))
                .note("A logarithmic axis cannot show the modes with k⊥ = 0 or kz = 0; spectra.h5 has them."),
        );
    }
    for name in case.carried().into_iter().map(|scalar| scalar.name) {
        let (spectrum, span) = late(&name)?;
        let level = table.mean(&format!("{name}_dissipation"), span) / table.mean("dissipation", span).cbrt();
        page.plot(
            Plot::new(&format!("Spectrum: {name}"), ("k", Log), ("share of ⟨θ²⟩", Log))
                .line(LATE, shells(&spectrum))
                .limit("0.67 χ ε^(−1/3) k^(−5/3)", |k| OBUKHOV_CORRSIN_CONSTANT * level * k.powf(-5.0 / 3.0)),
        );
    }
    Ok(())
}
