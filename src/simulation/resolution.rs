//! What the statistics say of a grid that is too coarse.

use super::pacing::REMEDY;
use crate::case::Case;
use crate::flow::Statistics;

/// Each fault, with a subject by which to tell of it only once.
pub fn faults(case: &Case, statistics: &Statistics) -> Vec<(String, String)> {
    let coarse = |name: &str, kmax_eta: f64, what: &str, or_else: &str| {
        let (shown, finer) = ((1e3 * kmax_eta).floor() / 1e3, (case.grid.n as f64 * 1.5 / kmax_eta).ceil());
        let remedy = if finer.is_finite() {
            format!("grid.n (about {finer} gives 1.5) or {or_else}")
        } else {
            "flow.viscosity".into()
        };
        (kmax_eta < 1.0)
            .then(|| format!("{name} = {shown} < 1, so the smallest scales{what} are not resolved. Raise {remedy}"))
    };
    let of_flow = match statistics.column("hyperviscous_kmax_eta") {
        Some(own) => coarse("k_max·η_h", own.max(statistics.kmax_eta), "", "flow.hyperviscosity"),
        None => coarse("k_max·η", statistics.kmax_eta, "", "flow.viscosity"),
    };
    let of_scalars = case.carried().into_iter().map(|scalar| {
        let kmax_eta = statistics.column(&format!("{}_kmax_eta", scalar.name)).unwrap_or(f64::NAN);
        (
            format!("scalar {}", scalar.name),
            coarse("k_max·η_B", kmax_eta, &format!(" of \"{}\"", scalar.name), "its diffusivity"),
        )
    });
    let is_viscous = case.flow.viscosity + case.flow.hyperviscosity > 0.0;
    let piled = statistics
        .piles_up(case.grid.dealias.k_max(case.grid.n))
        .then(|| format!("energy piles up at the cutoff. {REMEDY}"));
    let all = [("flow".into(), of_flow)]
        .into_iter()
        .chain(of_scalars)
        .filter(|_| is_viscous)
        .chain([("cutoff".into(), piled)]);
    all.filter_map(|(subject, fault)| Some((subject, fault?))).collect()
}
