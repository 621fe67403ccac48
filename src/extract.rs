//! `extract`: derived fields from a checkpoint or a field file.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::case::{BUOYANCY, Case, Dealias, Forcing, Parallel, Precision, Scalar, ScalarStart, Scheme, Strategy};
use crate::error::{Result, refuse};
use crate::flow::quantities::{Points, Quantity};
use crate::flow::{Flow, equation};
use crate::input::FieldLayout;
use crate::parallel::{Comm, Team};
use crate::simulation::footprint::Footprint;
use crate::simulation::origin::{Origin, Source};
use crate::simulation::preflight::{check_memory, common_isa};
use crate::spectral::{Deal, Modes, Real, Transform};
use crate::store::field::{Content, write_content};
use crate::store::hdf;

#[derive(clap::Args)]
pub struct ExtractOptions {
    /// A checkpoint, or a field file
    #[arg(value_name = "FILE")]
    input: PathBuf,
    /// Any of velocity, vorticity, pressure, dissipation, enstrophy, q, and the names of scalars
    #[arg(long, value_name = "NAME,…", value_delimiter = ',', default_value = "velocity")]
    fields: Vec<String>,
    /// The HDF5 file to write. Its XDMF goes beside it
    #[arg(long, value_name = "FILE.h5")]
    out: PathBuf,
    /// Only this plane of the grid, by its index, as in z=0
    #[arg(long, value_name = "AXIS=INDEX")]
    plane: Option<String>,
    /// A coarser grid: every K-th point along each axis
    #[arg(long, value_name = "K", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..))]
    stride: u32,
    /// For a field file that does not record it
    #[arg(long, value_name = "NU")]
    viscosity: Option<f64>,
    /// Threads a rank [default: the cores that the rank may use]
    #[arg(long, value_name = "T", value_parser = clap::value_parser!(u16).range(1..=4096))]
    threads: Option<u16>,
    /// Replace the output if it exists
    #[arg(long)]
    overwrite: bool,
}

/// What a field file records or, from format version 1, the case of the run that it lies in.
#[derive(Default, Serialize, Deserialize)]
struct Recorded {
    time: Option<f64>,
    step: Option<u64>,
    viscosity: Option<f64>,
    rotation: Option<f64>,
    two_thirds_rule: bool,
}

impl Recorded {
    fn read(FieldLayout { path, n, .. }: &FieldLayout) -> Result<Self> {
        let Ok(file) = hdf::open(path) else { return Ok(Self::default()) };
        let run = path.canonicalize().ok().and_then(|path| {
            Some(path.parent().filter(|folder| folder.ends_with("fields"))?.with_file_name("case.toml"))
        });
        let run = run.and_then(|path| Case::load(path, &[""; 0]).ok()).filter(|case| case.grid.n == *n);
        let two_thirds = hdf::attribute::<u8>(&file, "two_thirds_rule").ok().map(|flag| flag > 0);
        Ok(Self {
            time: hdf::attribute(&file, "time").ok(),
            step: hdf::attribute(&file, "step").ok(),
            viscosity: hdf::attribute(&file, "viscosity").ok().or(run.as_ref().map(|case| case.flow.viscosity)),
            rotation: hdf::attribute(&file, "rotation").ok().or(run.as_ref().map(|case| case.flow.rotation)),
            two_thirds_rule: two_thirds.unwrap_or(run.is_some_and(|case| case.grid.dealias == Dealias::TwoThirds)),
        })
    }
}

impl ExtractOptions {
    fn wants(&self, name: &str) -> bool {
        self.fields.iter().any(|field| field.trim().eq_ignore_ascii_case(name))
    }

    /// A case whose initial state is the field file.
    fn case_of(&self, all: &Comm, file: &FieldLayout, recorded: &Recorded) -> Result<Case> {
        let viscosity = recorded.viscosity.or(self.viscosity);
        if viscosity.is_none() && self.wants("dissipation") {
            refuse!(
                "{} does not record the viscosity, which the dissipation needs. Give --viscosity",
                file.path.display()
            );
        }
        if recorded.rotation.is_none() && self.wants("pressure") {
            all.say("note: the file records no rotation, so the pressure is that of a frame at rest");
        }
        if recorded.time.is_none() {
            all.say("note: the file records no time");
        }
        let settings = [
            format!("grid.n={}", file.n),
            format!("flow.viscosity={:e}", viscosity.unwrap_or(0.0)),
            format!("flow.rotation={:e}", recorded.rotation.unwrap_or(0.0)),
            // Only the buoyancy itself enters the pressure, not its frequency.
            format!("flow.stratification={}", u8::from(file.scalars.iter().any(|(name, _)| name == BUOYANCY))),
        ];
        let mut case = Case::parse("initial.kind = 'abc'\ntime.steps = 0", &settings)?;
        case.grid.dealias = if recorded.two_thirds_rule { Dealias::TwoThirds } else { Dealias::PhaseShift };
        case.grid.precision = if file.is_single { Precision::F32 } else { Precision::F64 };
        Ok(case)
    }

    fn points(&self, n: usize) -> Result<[Points; 3]> {
        let stride = self.stride as usize;
        if !n.is_multiple_of(stride) {
            refuse!("--stride {stride} does not divide the grid's {n} points, so the result would not be periodic");
        }
        let mut points = [Points::every(stride, n); 3];
        if let Some(plane) = &self.plane {
            let (axis, index) = plane.split_once('=').unwrap_or_default();
            let axis = ["x", "y", "z"].iter().position(|name| axis.trim().eq_ignore_ascii_case(name));
            let (Some(axis), Some(first)) = (axis, index.trim().parse().ok().filter(|&index| index < n)) else {
                refuse!("--plane must be x, y or z and an index from 0 to {}, as in z=0, not {plane:?}", n - 1);
            };
            points[axis] = Points { first, stride, count: 1 };
        }
        Ok(points)
    }

    /// Gives the case the scalars that are asked for.
    fn quantities(&self, case: &mut Case, held: &[String]) -> Result<Vec<(String, Quantity)>> {
        let mut quantities: Vec<(String, Quantity)> = Vec::new();
        case.scalars.clear();
        for name in self.fields.iter().map(|name| name.trim()) {
            let derived = Quantity::NAMED.iter().find(|(known, _)| name.eq_ignore_ascii_case(known));
            if quantities.iter().any(|(earlier, _)| earlier == name) {
                continue;
            }
            let quantity = match derived {
                Some(&(_, quantity)) => quantity,
                None if !held.iter().any(|held| held == name) => {
                    let known: Vec<&str> =
                        Quantity::NAMED.iter().map(|(name, _)| *name).chain(held.iter().map(String::as_str)).collect();
                    refuse!("--fields has {name:?}, but {} gives only {}", self.input.display(), known.join(", "));
                }
                None if name == BUOYANCY => Quantity::Scalar(0),
                None => {
                    case.scalars.push(Scalar {
                        name: name.into(),
                        schmidt: 1.0,
                        mean_gradient: [0.0; 3],
                        initial: ScalarStart::File,
                    });
                    Quantity::Scalar(case.carried().len() - 1)
                }
            };
            quantities.push((name.into(), quantity));
        }
        Ok(quantities)
    }

    fn check_out(&self) -> Result<()> {
        let (out, description) = (&self.out, self.out.with_extension("xdmf"));
        let name = out.file_name().and_then(|name| name.to_str()).unwrap_or(":");
        if out.is_dir() || *out == description || name.contains(':') || name.contains(char::is_control) {
            refuse!(
                "--out {} must name an HDF5 file, such as fields.h5, without a colon, which XDMF cannot take",
                out.display()
            );
        }
        if out.canonicalize().is_ok_and(|out| self.input.canonicalize().is_ok_and(|input| input == out)) {
            refuse!("--out {} is the input itself", out.display());
        }
        if let Some(existing) = [out, &description].into_iter().find(|path| path.exists() && !self.overwrite) {
            refuse!("{} exists. Pass --overwrite to replace it, or another --out", existing.display());
        }
        Ok(())
    }
}

/// Collective.
pub fn extract(all: &Comm, options: &ExtractOptions) -> Result<()> {
    all.on_root(|| options.check_out())?;
    let source = Source::open(all, &options.input, &Default::default())?;
    let (mut case, time, step) = match &source {
        Source::Checkpoint(checkpoint) => {
            (checkpoint.case.clone(), Some(checkpoint.header.clock.time), Some(checkpoint.header.clock.step))
        }
        Source::Field(file) => {
            let recorded = all.on_root(|| Recorded::read(file))?;
            (options.case_of(all, file, &recorded)?, recorded.time, recorded.step)
        }
    };
    if let Some(given) = options.viscosity.filter(|&given| given != case.flow.viscosity) {
        refuse!("--viscosity is {given}, but {} records {}", options.input.display(), case.flow.viscosity);
    }
    let content = Content {
        points: options.points(case.grid.n)?,
        quantities: options.quantities(&mut case, &source.scalars())?,
        time,
        step,
    };
    if options.wants("dissipation") && case.flow.hyperviscosity > 0.0 {
        all.warn("the dissipation is 2νs², without the part of hyperviscosity");
    }
    (case.forcing, case.particles, case.time.scheme, case.output.eulerian_every) =
        (Forcing::None, Vec::new(), Scheme::Rk2, 0);
    case.parallel = Parallel { threads: options.threads.map(usize::from), ..Parallel::default() };
    let (team, origin) = (Team::assemble(all, &case.parallel)?, Origin { source: Some(source), ..Origin::default() });
    team.grid.shape.check(case.grid.n)?;
    match case.grid.precision {
        Precision::F64 => write::<f64>(&team, &case, &origin, &content, &options.out),
        Precision::F32 => write::<f32>(&team, &case, &origin, &content, &options.out),
    }?;
    all.say(&format!("Wrote {}", options.out.display()));
    Ok(())
}

fn write<T: Real>(team: &Team, case: &Case, origin: &Origin, content: &Content, out: &Path) -> Result<()> {
    let (isa, n) = (common_isa(team, case)?, case.grid.n);
    let together = content.quantities.iter().map(|(_, quantity)| quantity.ingredients().len()).max().unwrap_or(0);
    let modes = Modes { n, rule: case.grid.dealias, lanes: isa.lanes::<T>() };
    let deal =
        Deal::new(modes, equation::room(case).inspecting(together), team.grid.shape, team.most_workers, size_of::<T>());
    let mut footprint = Footprint::new(case, deal, team.most_workers, &[], Strategy::OneSided, None);
    if content.quantities.iter().any(|(_, quantity)| *quantity == Quantity::Pressure) {
        // It is found from its gradient.
        footprint.modes *= 7.0 / 3.0;
    }
    team.grid.all.agree(check_memory(team, &footprint))?;
    let fields = origin.fields::<T>(team, case, deal, isa)?;
    let mut flow = Flow::new(team, case, Transform::new(team, n, deal, isa, case.parallel.transpose), fields, None)?;
    write_content(team, out, &mut flow, content, |_| Ok(())).map(drop)
}
