//! Where a run's first fields come from.

use std::path::Path;

use super::branch::Parent;
use crate::case::{BUOYANCY, Case, FieldFormat, Forcing, Initial, Precision, Scalar, ScalarStart};
use crate::error::{Result, refuse};
use crate::flow::{Fields, initial};
use crate::human::{counted, figure};
use crate::input::FieldLayout;
use crate::parallel::{Comm, Team};
use crate::spectral::{Deal, Isa, Real, SpectralField, Transform};
use crate::store::checkpoint::{self, Checkpoint};
use crate::store::field_input::FieldReader;

/// A file of fields, of any size and precision.
pub enum Source {
    Field(FieldLayout),
    Checkpoint(Box<Checkpoint>),
}

impl Source {
    /// Collective.
    pub fn open(all: &Comm, path: &Path, format: &FieldFormat) -> Result<Self> {
        Ok(match all.on_root(|| checkpoint::is_checkpoint(path))? {
            true => Self::Checkpoint(Checkpoint::open(all, path)?.into()),
            false => Self::Field(all.on_root(|| FieldLayout::find(path, format))?),
        })
    }

    pub fn scalars(&self) -> Vec<String> {
        match self {
            Self::Field(file) => file.scalars.iter().map(|(name, _)| name.clone()).collect(),
            Self::Checkpoint(checkpoint) => checkpoint.case.carried().into_iter().map(|scalar| scalar.name).collect(),
        }
    }

    /// The N of the transform that reading it takes.
    pub fn grid_size(&self) -> Option<usize> {
        if let Self::Field(file) = self { Some(file.n) } else { None }
    }

    /// What starting from a checkpoint's fields alone leaves behind.
    pub fn losses(&self, case: &Case) -> Option<String> {
        let Self::Checkpoint(checkpoint) = self else { return None };
        let particles = Some(checkpoint.header.populations.len())
            .filter(|&count| count > 0)
            .map(|count| format!(", and its {} dropped", counted(count, "population")));
        let is_random = |case: &Case| matches!(case.forcing, Forcing::EswaranPope { .. });
        let replays = is_random(case) && is_random(&checkpoint.case) && case.seed == checkpoint.case.seed;
        Some(format!(
            "only the checkpoint's fields are taken, with the time set from {} to 0{}{}. To go on from its whole state, pass it as --from",
            figure(checkpoint.header.clock.time),
            particles.unwrap_or_default(),
            if replays { "; the forcing replays its noise unless `seed` changes" } else { "" }
        ))
    }
}

#[derive(Default)]
pub struct Origin {
    pub resumed: Option<Checkpoint>,
    pub parent: Option<Parent>,
    /// `initial.path`, if anything is still to be read from it.
    pub source: Option<Source>,
}

/// The buoyancy is part of the flow, so it comes along with the velocity.
fn is_read(scalar: &Scalar) -> bool {
    scalar.initial == ScalarStart::File || scalar.name == BUOYANCY
}

impl Origin {
    /// Collective.
    pub fn new(all: &Comm, case: &Case, resumed: Option<Checkpoint>, parent: Option<Parent>) -> Result<Self> {
        let mut origin = Self { resumed, parent, source: None };
        let (kept, is_fresh) = (origin.kept_scalars(), origin.continued().is_none());
        let is_new = |(number, _): &(usize, Scalar)| kept.iter().all(|(_, to)| to != number);
        let new: Vec<Scalar> =
            case.carried().into_iter().enumerate().filter(is_new).map(|(_, scalar)| scalar).collect();
        if let Initial::File { path, format } = &case.initial
            && (is_fresh || new.iter().any(|scalar| scalar.initial == ScalarStart::File))
        {
            let held = origin.source.insert(Source::open(all, path, format)?).scalars();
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

    /// The checkpoint whose time the run goes on from.
    pub fn continued(&self) -> Option<&Checkpoint> {
        self.resumed.as_ref().or(self.parent.as_ref().map(|parent| &parent.checkpoint))
    }

    /// The numbers of its scalars there and here.
    fn kept_scalars(&self) -> Vec<(usize, usize)> {
        match (&self.resumed, &self.parent) {
            (Some(checkpoint), _) => (0..checkpoint.case.carried().len()).map(|number| (number, number)).collect(),
            (_, Some(parent)) => parent.scalars.iter().zip(0..).filter_map(|(from, to)| Some(((*from)?, to))).collect(),
            _ => Vec::new(),
        }
    }

    /// Collective.
    pub fn fields<T: Real>(&self, team: &Team, case: &Case, deal: Deal, isa: Isa) -> Result<Fields<T>> {
        let (mut fields, kept) = (Fields::zeros(case, &deal, team.grid.all.rank()), self.kept_scalars());
        let Fields { velocity, scalars } = &mut fields;
        let file = if let Some(Source::Field(file)) = &self.source { Some(file) } else { None };
        let mut reader = file
            .map(|file| FieldReader::new(team, file, Transform::new(team, file.n, deal, isa, case.parallel.transpose)));
        // This also settles the order of the axes, which a scalar from the file needs.
        let energy_in_file = reader.as_mut().map(|reader| reader.velocity(velocity)).transpose()?;
        match (self.continued(), &self.source, &case.initial) {
            (Some(checkpoint), ..) => {
                if reader.is_some() {
                    *velocity = SpectralField::zeros_like(velocity);
                }
                checkpoint.read_velocity(team, velocity)?;
                checkpoint.read_scalars(team, scalars, &kept)?;
                if checkpoint.case.grid != case.grid {
                    initial::admit(team, velocity, checkpoint.header.flow.energy(), checkpoint.case.grid.precision);
                }
            }
            (_, Some(Source::Checkpoint(checkpoint)), _) => {
                checkpoint.read_velocity(team, velocity)?;
                initial::admit(team, velocity, checkpoint.header.flow.energy(), checkpoint.case.grid.precision);
            }
            (_, Some(Source::Field(_)), _) => {
                initial::admit(team, velocity, energy_in_file.unwrap_or(0.0), Precision::F64)
            }
            (.., &Initial::Random { energy, peak_wavenumber, .. }) => {
                initial::random(team, velocity, case.seed, energy, peak_wavenumber)
            }
            (.., Initial::TaylorGreen) => initial::taylor_green(team, velocity),
            (.., Initial::Abc) => initial::abc(team, velocity),
            (.., Initial::File { .. }) => unreachable!("the file has been opened"),
        }
        for (number, scalar) in
            case.carried().iter().enumerate().filter(|(number, _)| kept.iter().all(|(_, to)| to != number))
        {
            if scalar.initial == ScalarStart::Random {
                initial::random_scalar(team, scalars, number, case.seed);
            }
            let Some(source) = self.source.as_ref().filter(|_| is_read(scalar)) else { continue };
            let Some(held) = source.scalars().iter().position(|name| *name == scalar.name) else { continue };
            let mean_square = match source {
                Source::Field(_) => reader.as_mut().expect("made for the file").scalar(held, scalars, number)?,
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
