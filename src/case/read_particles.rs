//! The defaults and checks of the `[[particles]]` sections.

use std::f64::consts::PI;

use super::section::{NOT_NEGATIVE, POSITIVE, Section};
use super::{Case, DragLaw, Inertia, Kind, Population, Sample, Seeding};
use crate::error::Result;

/// Ids travel as `f64`, and file offsets must fit 63 bits.
const MOST_PARTICLES: u64 = 1 << 44;

pub fn populations(sections: Vec<Section>, case: &Case, warnings: &mut Vec<String>) -> Result<Vec<Population>> {
    let mut populations: Vec<Population> = Vec::new();
    for (index, mut section) in sections.into_iter().enumerate() {
        let population = population(&mut section, case, index)?;
        if populations.iter().any(|earlier| earlier.name == population.name) {
            return Err(section.fault("name", &format!("is \"{}\" a second time", population.name)));
        }
        // In a file, such a key most likely means a forgotten `kind` or `seeding`.
        let switched = ["kind", "seeding", "positions"].iter().any(|key| section.is_overridden(key));
        if !switched && let Some(key) = section.unread_keys().next() {
            return Err(section.fault(key, "does not apply to this population's `kind` and `seeding`"));
        }
        section.note_unused(warnings);
        populations.push(population);
    }
    Ok(populations)
}

fn population(section: &mut Section, case: &Case, index: usize) -> Result<Population> {
    let default_name = if index == 0 { "tracers".into() } else { format!("particles-{index}") };
    let name = section.text("name")?.unwrap_or(default_name);
    // A name is an HDF5 group, and XDMF puts a colon between a file and its dataset.
    let unusable = |letter: char| letter.is_control() || "/:\u{fffd}".contains(letter);
    if name.is_empty() || name.len() > 200 || name.trim() != name || name == "." || name.contains(unusable) {
        let rule = "must be 1 to 200 bytes of UTF-8 text without `/`, `:`, control characters or spaces at its ends";
        return Err(section.fault("name", rule));
    }
    let seeding = seeding(section)?;
    let count = section.integer("count", 0, MOST_PARTICLES)?;
    match (&seeding, count) {
        (Seeding::File { .. }, Some(_)) => {
            return Err(section.fault("count", "and `positions` exclude each other: the file gives the count"));
        }
        (Seeding::File { .. }, None) | (_, Some(_)) => (),
        (_, None) => return Err(section.fault("count", "or `positions` is required")),
    }
    if let (Some((size, _)), Some(count)) = (seeding.groups(), count)
        && !count.is_multiple_of(size as u64)
    {
        return Err(
            section.fault("count", &format!("counts particles, so with this seeding it must be a multiple of {size}"))
        );
    }
    let release_rate = section.number("release_rate", POSITIVE)?;
    if release_rate.is_some() && !matches!(seeding, Seeding::Point { .. } | Seeding::Plane { .. }) {
        return Err(section.fault("release_rate", "needs seeding = \"point\" or \"plane\""));
    }
    let radius = section.number("radius", ("from 1e-12 to 0.5", |radius| (1e-12..=0.5).contains(&radius)))?;
    let (kind, collisions) = (kind(section)?, section.flag("collisions")?);
    let has_nonlinear_drag = matches!(kind, Kind::Inertial(Inertia { drag: DragLaw::SchillerNaumann, .. }));
    if radius.is_none() && (collisions || has_nonlinear_drag) {
        return Err(section
            .fault("radius", if collisions { "is required for collisions" } else { "is required for this drag" }));
    }
    if has_nonlinear_drag && case.flow.viscosity == 0.0 {
        return Err(section.fault("drag", "needs a Reynolds number, but `flow.viscosity` is 0"));
    }
    Ok(Population {
        release_time: section.number("release_time", NOT_NEGATIVE)?.unwrap_or(0.0),
        sample: samples(section, case)?,
        name,
        kind,
        count,
        seeding,
        release_rate,
        radius,
        collisions,
    })
}

fn samples(section: &mut Section, case: &Case) -> Result<Vec<Sample>> {
    let scalars = case.carried().into_iter().map(|scalar| Sample::Scalar(scalar.name));
    let all: Vec<Sample> = Sample::NAMED.into_iter().map(|(_, sample)| sample).chain(scalars).collect();
    let wished = section.names("sample", &all.iter().map(Sample::name).collect::<Vec<_>>())?;
    let sampled = |(place, sample): &(usize, Sample)| *sample == Sample::Velocity || wished.contains(place);
    Ok(all.into_iter().enumerate().filter(sampled).map(|(_, sample)| sample).collect())
}

fn kind(section: &mut Section) -> Result<Kind> {
    Ok(match section.word("kind", &["tracer", "inertial", "brownian", "spheroid"])? {
        Some("inertial") => {
            let response_time =
                section.number("response_time", ("above 0 and at most 1e30", |tau| tau > 0.0 && tau <= 1e30))?;
            Kind::Inertial(Inertia {
                response_time: section.require("response_time", response_time)?,
                gravity: section.vector("gravity")?.unwrap_or_default(),
                density_ratio: if section.is_infinite("density_ratio") {
                    None
                } else {
                    section.number("density_ratio", NOT_NEGATIVE)?
                },
                drag: section.choice("drag")?,
            })
        }
        Some("spheroid") => {
            let aspect_ratio =
                section.number("aspect_ratio", ("from 1e-9 to 1e9", |ratio| (1e-9..=1e9).contains(&ratio)))?;
            Kind::Spheroid { aspect_ratio: section.require("aspect_ratio", aspect_ratio)? }
        }
        Some("brownian") => {
            let diffusivity = section.number("diffusivity", ("from 0 to 1e9", |kappa| (0.0..=1e9).contains(&kappa)))?;
            Kind::Brownian { diffusivity: section.require("diffusivity", diffusivity)? }
        }
        _ => Kind::Tracer,
    })
}

fn seeding(section: &mut Section) -> Result<Seeding> {
    let mut word = section.word("seeding", &["uniform", "file", "pairs", "tetrads", "point", "plane"])?;
    // `--set` of a count or of positions overrules the seeding in the file.
    if !section.is_overridden("seeding")
        && (section.is_overridden("positions") || word == Some("file") && section.is_overridden("count"))
    {
        word = None;
    }
    let separations = |section: &mut Section| {
        let separations = section.numbers("separations", ("above 0 and at most π", |r| r > 0.0 && r <= PI))?;
        section.require("separations", separations)
    };
    let origin = |section: &mut Section| Ok(section.vector("origin")?.unwrap_or([PI; 3]));
    Ok(match word.unwrap_or(if section.has("positions") { "file" } else { "uniform" }) {
        "file" => {
            let positions = section.path("positions")?;
            Seeding::File { positions: section.require("positions", positions)?, dataset: section.text("dataset")? }
        }
        "pairs" => Seeding::Pairs { separations: separations(section)? },
        "tetrads" => Seeding::Tetrads { separations: separations(section)? },
        "point" => Seeding::Point { origin: origin(section)? },
        "plane" => Seeding::Plane { origin: origin(section)?, normal: section.choice("normal")? },
        _ => Seeding::Uniform,
    })
}
