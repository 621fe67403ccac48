//! What the particle models are used for: tumbling, stretching, collisions, plumes, and curves against the Stokes number.

use serde_json::{Value, json};

use super::lagrangian::{curve, number};
use super::page::Page;
use super::plot::Plot;
use super::plot::Scale::{Linear, Log};
use crate::human::figure;

/// Rows for a population's table: a name, an estimate, and what to set beside it.
pub fn estimates(results: &Value) -> Vec<(String, Value, String)> {
    let (rotation, collisions, lyapunov) = (&results["rotation"], &results["collisions"], &results["lyapunov"]);
    let tracers = format!(
        "Saffman and Turner {}; {} counted",
        figure(number(&collisions["saffman_turner"])),
        number(&collisions["count"])
    );
    let mut rows = vec![
        ("tumbling ⟨ṗ²⟩τ_η²".into(), rotation["in_kolmogorov_units"].clone(), "spheres 1/6; random rods 4/15".into()),
        ("alignment with the vorticity ⟨cos²⟩".into(), rotation["alignment"]["mean"].clone(), "random 1/3".into()),
        ("collision kernel".into(), collisions["kernel"].clone(), tracers),
        (
            "its kinematic form 2πd² g ⟨|w_r|⟩".into(),
            collisions["kinematic_kernel"].clone(),
            "equal when stationary".into(),
        ),
        ("g at contact".into(), collisions["g"].clone(), "uniform 1".into()),
        ("⟨|w_r|⟩ at contact".into(), collisions["radial_speed"].clone(), String::new()),
    ];
    for place in 0..3 {
        let [value, error, flow_error] =
            ["value", "error", "flow_error"].map(|part| &lyapunov["in_kolmogorov_units"][part][place]);
        let beside = if lyapunov["has_aligned"] == true { "they sum to zero" } else { "too soon after the release" };
        let estimate = json!({ "value": value, "error": error, "flow_error": flow_error });
        rows.push((format!("Lyapunov exponent λ{}τ_η", ["₁", "₂", "₃"][place]), estimate, beside.into()));
    }
    for (name, along) in results["along_paths"].as_object().into_iter().flatten() {
        rows.extend(
            ["mean", "variance"]
                .map(|moment| (format!("{moment} of {name} on paths"), along[moment].clone(), String::new())),
        );
    }
    rows
}

pub fn add(page: &mut Page, results: &Value) {
    let (alignment, plume) = (&results["rotation"]["alignment"], &results["plume"]);
    page.plot(
        Plot::new("Alignment with the vorticity", ("t", Linear), ("⟨cos²⟩", Linear))
            .band("measured", curve(&alignment["time"], &alignment["history"], |_| 1.0))
            .law("random", |_| 1.0 / 3.0),
    );
    let along = results["along_paths"].as_object().into_iter().flatten().map(|(name, along)| (name.as_str(), along));
    let plot = Plot::new("More autocorrelations", ("τ", Log), ("ρ", Linear));
    page.plot(
        along.chain([("tumbling", &results["rotation"])]).fold(plot, |plot, (name, along)| {
            plot.band(name, curve(&results["lag"], &along["autocorrelation"], |_| 1.0))
        }),
    );
    page.plot(
        Plot::new("Spread from the source", ("age", Log), ("⟨distance²⟩", Log))
            .band("measured", curve(&plume["age"], &plume["mean_square_distance"], |_| 1.0))
            .note("For a plane, the distance is along its normal."),
    );
}

pub fn against_stokes(page: &mut Page, families: &Value) {
    page.section("Against the Stokes number");
    let curves = [
        ("velocity_variance", "Velocity variance", "σ²"),
        ("a0", "Acceleration variance", "a₀"),
        ("settling_speed", "Settling speed", "along g"),
        ("enstrophy", "Enstrophy on paths", "⟨ω²⟩/2"),
        ("collision_kernel", "Collision kernel", "K"),
        ("contact_g", "Clustering at contact", "g(d)"),
        ("contact_speed", "Relative speed at contact", "⟨|wr|⟩"),
    ];
    for (key, title, axis) in curves {
        let add = |plot: Plot, family: &Value| {
            let density =
                family["density_ratio"].as_f64().map_or("heavy".into(), |ratio| format!("density ratio {ratio}"));
            plot.band(&density, curve(&family["stokes_number"], &family[key], |_| 1.0)).with_marks()
        };
        page.plot(
            families.as_array().into_iter().flatten().fold(Plot::new(title, ("St", Linear), (axis, Linear)), add),
        );
    }
}
