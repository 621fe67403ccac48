//! Where a run's first fields come from.

use std::path::Path;

use crate::case::{BUOYANCY, Case, Initial, Precision, Scalar, ScalarStart};
use crate::error::{Result, refuse};
use crate::flow::equation::VECTOR;
use crate::flow::{Fields, initial};
use crate::parallel::{Comm, Team};
use crate::spectral::{Deal, Isa, Real, Transform};
use crate::store::checkpoint::{self, Checkpoint};
use crate::store::field_input::FieldFile;

/// A file of fields, of any size and precision.
pub enum Source {
    Field(FieldFile),
    Checkpoint(Box<Checkpoint>),
}

impl Source {
    /// Collective.
    pub fn open(all: &Comm, path: &Path) -> Result<Self> {
        Ok(match all.on_root(|| checkpoint::is_checkpoint(path))? {
            true => Self::Checkpoint(Checkpoint::open(all, path)?.into()),
            false => Self::Field(all.on_root(|| FieldFile::open(path))?),
        })
    }

    pub fn scalars(&self) -> Vec<String> {
        match self {
            Self::Field(file) => file.scalars.clone(),
            Self::Checkpoint(checkpoint) => checkpoint.case.carried().into_iter().map(|scalar| scalar.name).collect(),
        }
    }

    /// The N of the transform that reading it takes.
    pub fn grid_size(&self) -> Option<usize> {
        if let Self::Field(file) = self { Some(file.n) } else { None }
    }
}

pub struct Origin {
    pub resumed: Option<Checkpoint>,
    /// `initial.path`, if anything is still to be read from it.
    pub source: Option<Source>,
}

/// The buoyancy is part of the flow, so it comes along with the velocity.
fn is_read(scalar: &Scalar) -> bool {
    scalar.initial == ScalarStart::File || scalar.name == BUOYANCY
}

impl Origin {
    /// Collective.
    pub fn new(all: &Comm, case: &Case, resumed: Option<Checkpoint>) -> Result<Self> {
        let mut origin = Self { resumed, source: None };
        let (carried, is_fresh) = (case.carried(), origin.resumed.is_none());
        let new = &carried[origin.scalars_so_far()..];
        if let Initial::File { path } = &case.initial
            && (is_fresh || new.iter().any(is_read))
        {
            let held = origin.source.insert(Source::open(all, path)?).scalars();
            if let Some(Scalar { name, .. }) =
                new.iter().find(|new| new.initial == ScalarStart::File && !held.contains(&new.name))
            {
                let key = case.scalars.iter().position(|scalar| scalar.name == *name).unwrap_or(0);
                refuse!(
                    "`scalars.{key}.initial` is \"file\", but {} has no scalar \"{name}\"; it has {held:?}",
                    path.display()
                );
            }
            for name in held.iter().filter(|_| is_fresh) {
                match new.iter().any(|scalar| scalar.name == *name && is_read(scalar)) {
                    true if name == BUOYANCY => all.say("note: the buoyancy starts from that in the initial file"),
                    true => (),
                    false => all.say(&format!("note: the initial file's {name:?} is not used")),
                }
            }
        }
        Ok(origin)
    }

    fn scalars_so_far(&self) -> usize {
        self.resumed.as_ref().map_or(0, |checkpoint| checkpoint.case.carried().len())
    }

    /// Collective.
    pub fn fields<T: Real>(&self, team: &Team, case: &Case, deal: Deal, isa: Isa) -> Result<Fields<T>> {
        let mut fields = Fields::zeros(case, &deal, team.grid.all.rank());
        let Fields { velocity, scalars } = &mut fields;
        let file_size = self.source.as_ref().and_then(Source::grid_size);
        let mut transform = file_size.map(|n| Transform::new(team, n, deal, isa, case.parallel.transpose));
        let mut read = |file: &FieldFile, name: &str, field: &mut _, components| {
            file.read(team, name, transform.as_mut().expect("made for the file"), field, components)
        };
        match (&self.resumed, &self.source, &case.initial) {
            (Some(checkpoint), ..) => {
                checkpoint.read_velocity(team, velocity)?;
                checkpoint.read_scalars(
                    team,
                    scalars,
                    &Vec::from_iter((0..self.scalars_so_far()).map(|number| (number, number))),
                )?;
            }
            (_, Some(Source::Checkpoint(checkpoint)), _) => {
                checkpoint.read_velocity(team, velocity)?;
                initial::admit(team, velocity, checkpoint.header.flow.energy(), checkpoint.case.grid.precision);
            }
            (_, Some(Source::Field(file)), _) => {
                let energy = 0.5 * read(file, "velocity", velocity, 0..VECTOR)?;
                initial::admit(team, velocity, energy, Precision::F64);
            }
            (.., &Initial::Random { energy, peak_wavenumber }) => {
                initial::random(team, velocity, case.seed, energy, peak_wavenumber)
            }
            (.., Initial::TaylorGreen) => initial::taylor_green(team, velocity),
            (.., Initial::Abc) => initial::abc(team, velocity),
            (.., Initial::File { .. }) => unreachable!("the file has been opened"),
        }
        for (number, scalar) in case.carried().iter().enumerate().skip(self.scalars_so_far()) {
            if scalar.initial == ScalarStart::Random {
                initial::random_scalar(team, scalars, number, case.seed);
            }
            let Some(source) = self.source.as_ref().filter(|_| is_read(scalar)) else { continue };
            let Some(held) = source.scalars().iter().position(|name| *name == scalar.name) else { continue };
            let mean_square = match source {
                Source::Field(file) => read(file, &scalar.name, scalars, number..number + 1)?,
                Source::Checkpoint(checkpoint) => {
                    checkpoint.read_scalars(team, scalars, &[(held, number)])?;
                    checkpoint.header.flow.variance(held)
                }
            };
            initial::admit_scalar(team, scalars, number, &scalar.name, mean_square);
        }
        Ok(fields)
    }
}
