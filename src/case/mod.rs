//! Validated input: the case file, and the particle positions it may name.

mod changes;
mod read;
mod read_particles;
mod read_scalars;
mod section;
mod settings;
mod source;

use std::path::{Path, PathBuf};

pub use changes::{Change, Reached};
pub use section::{COORDINATE, parse_number};
pub use settings::*;
pub use source::open_text;

use crate::error::Result;

/// A simulation's complete and checked input.
///
/// ```
/// let text = "grid.n = 16\nflow.viscosity = 0.1\ninitial.kind = 'abc'\ntime.steps = 5";
/// let case = eddytrace::Case::parse(text, &["grid.n=32"])?;
/// assert!(case.to_toml().contains("n = 32"));
/// # Ok::<(), eddytrace::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, serde::Serialize)]
pub struct Case {
    pub(crate) seed: u64,
    /// The run or checkpoint that this one branches from.
    pub(crate) parent: Option<PathBuf>,
    pub(crate) grid: Grid,
    pub(crate) flow: Fluid,
    pub(crate) initial: Initial,
    pub(crate) forcing: Forcing,
    pub(crate) time: Time,
    pub(crate) tracking: Tracking,
    pub(crate) parallel: Parallel,
    pub(crate) output: Output,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) scalars: Vec<Scalar>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) particles: Vec<Population>,
    /// Keys that were given but have no effect.
    #[serde(skip)]
    pub(crate) warnings: Vec<String>,
}

impl Case {
    /// Reads a TOML or JSON file. Each override is `KEY=VALUE`, as for `--set`.
    pub fn load(path: impl AsRef<Path>, overrides: &[impl AsRef<str>]) -> Result<Self> {
        read::case(&source::Source::from_file(path.as_ref(), overrides)?)
    }

    /// Reads TOML or JSON text. Paths in it are relative to the working directory.
    pub fn parse(text: &str, overrides: &[impl AsRef<str>]) -> Result<Self> {
        read::case(&source::Source::new(Path::new("case"), text, overrides)?)
    }

    /// The case with every default filled in and every path absolute.
    pub fn to_toml(&self) -> String {
        toml::to_string(self).expect("every setting has a TOML form")
    }

    /// Every scalar that the flow carries. The buoyancy comes first: it is a scalar with the mean gradient N²ẑ.
    pub(crate) fn carried(&self) -> Vec<Scalar> {
        let buoyancy = self.flow.prandtl.map(|prandtl| Scalar {
            name: BUOYANCY.into(),
            schmidt: prandtl,
            mean_gradient: [0.0, 0.0, self.flow.stratification.powi(2)],
            initial: ScalarStart::Zero,
        });
        buoyancy.into_iter().chain(self.scalars.iter().cloned()).collect()
    }
}

/// Seconds from `[D-]HH:MM:SS`, with an optional fraction.
pub fn parse_clock_time(text: &str) -> Option<f64> {
    let (days, rest) = text.trim().split_once('-').unwrap_or(("0", text.trim()));
    let [hours, minutes, seconds] = rest.split(':').collect::<Vec<_>>()[..] else { return None };
    let [days, hours, minutes] = [days, hours, minutes].map(|field| field.parse::<u32>().ok().map(f64::from));
    let seconds = seconds.parse::<f64>().ok().filter(|seconds| (0.0..60.0).contains(seconds))?;
    let total = ((days? * 24.0 + hours?) * 60.0 + minutes.filter(|&minutes| minutes < 60.0)?) * 60.0 + seconds;
    (total > 0.0).then_some(total)
}

#[cfg(test)]
pub mod tests;
