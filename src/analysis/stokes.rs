//! Statistics against the Stokes number, where populations differ in it.

use serde_json::{Map, Value, json};

use crate::case::{Case, Inertia, Kind};

const CURVES: [(&str, &str); 7] = [
    ("velocity_variance", "/velocity/variance"),
    ("a0", "/acceleration/a0"),
    ("settling_speed", "/settling/speed"),
    ("enstrophy", "/enstrophy/mean"),
    ("collision_kernel", "/collisions/kernel"),
    ("contact_g", "/collisions/g"),
    ("contact_speed", "/collisions/radial_speed"),
];

/// One family for the inertial populations of each density, drag and gravity. Plain tracers stand at St = 0 in all.
pub fn families(case: &Case, populations: &Map<String, Value>) -> Vec<Value> {
    let mut families: Vec<(Inertia, Vec<(f64, &str)>)> = Vec::new();
    let analysed =
        || case.particles.iter().filter_map(|population| Some((population, populations.get(&population.name)?)));
    let tracers =
        analysed().find(|(population, results)| population.kind == Kind::Tracer && results["velocity"].is_object());
    for (population, results) in analysed() {
        let (Kind::Inertial(inertia), Some(stokes)) = (population.kind, results["settling"]["stokes_number"].as_f64())
        else {
            continue;
        };
        let alike = Inertia { response_time: 0.0, ..inertia };
        if families.iter().all(|(other, _)| *other != alike) {
            families.push((alike, tracers.iter().map(|(tracers, _)| (0.0, tracers.name.as_str())).collect()));
        }
        families
            .iter_mut()
            .filter(|(other, _)| *other == alike)
            .for_each(|(_, members)| members.push((stokes, &population.name)));
    }
    let describe = |(inertia, mut members): (Inertia, Vec<(f64, &str)>)| {
        members.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (stokes, names): (Vec<f64>, Vec<&str>) = members.into_iter().unzip();
        let mut family =
            json!({ "density_ratio": inertia.density_ratio, "populations": names, "stokes_number": stokes });
        for (curve, pointer) in CURVES
            .into_iter()
            .filter(|(_, pointer)| names.iter().any(|name| populations[*name].pointer(pointer).is_some()))
        {
            for part in ["value", "error", "flow_error"] {
                family[curve][part] = names
                    .iter()
                    .map(|name| populations[*name].pointer(&format!("{pointer}/{part}")).cloned().unwrap_or_default())
                    .collect();
            }
        }
        family
    };
    families
        .into_iter()
        .filter(|(_, members)| members.iter().any(|member| member.0 != members[0].0))
        .map(describe)
        .collect()
}
