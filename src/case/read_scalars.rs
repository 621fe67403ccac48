//! The defaults and checks of the `[[scalars]]` sections.

use super::section::{DIFFUSIVITY_RATIO, Section};
use super::{Initial, Scalar, ScalarStart};
use crate::error::Result;

/// A scalar's name stands beside these in the outputs, or would give a column that another quantity has.
const TAKEN: &str = "velocity vorticity pressure dissipation enstrophy q buoyancy buoyancy_perpendicular \
    buoyancy_vertical potential hyperviscous time step k x y z energy energy_perpendicular energy_vertical transfer \
    flux longitudinal transverse position acceleration gradient orientation stretching collisions scalars checksum \
    tumbling alignment contact_g contact_speed contact_time particle component direction";

pub fn scalars(sections: Vec<Section>, initial: &Initial, warnings: &mut Vec<String>) -> Result<Vec<Scalar>> {
    let mut scalars: Vec<Scalar> = Vec::new();
    for (index, mut section) in sections.into_iter().enumerate() {
        let scalar = Scalar {
            name: section.text("name")?.unwrap_or(if index == 0 { "theta".into() } else { format!("theta-{index}") }),
            schmidt: section.number("schmidt", DIFFUSIVITY_RATIO)?.unwrap_or(1.0),
            mean_gradient: section.vector("mean_gradient")?.unwrap_or_default(),
            initial: section.choice("initial")?,
        };
        let name = &scalar.name;
        // It heads columns of a table, where a spreadsheet must not take it for a formula.
        let is_word = name.starts_with(char::is_alphabetic)
            && name.chars().all(|letter| letter.is_alphanumeric() || "_-".contains(letter));
        if !is_word || name.len() > 100 {
            let rule = "must start with a letter, and have at most 100 letters, digits, `_` and `-`";
            return Err(section.fault("name", rule));
        }
        if TAKEN.split(' ').any(|taken| taken == name.to_lowercase()) || scalars.iter().any(|other| other.name == *name)
        {
            return Err(section.fault("name", &format!("is \"{name}\", which another output has already")));
        }
        if scalar.initial == ScalarStart::File && !matches!(initial, Initial::File { .. }) {
            return Err(section.fault("initial", "is \"file\", which needs initial.kind = \"file\" and its path"));
        }
        if scalar.initial == ScalarStart::Zero && scalar.mean_gradient == [0.0; 3] {
            warnings
                .push(section.describe("mean_gradient", "is zero and so is the scalar at the start, so it stays zero"));
        }
        scalars.push(scalar);
    }
    Ok(scalars)
}
