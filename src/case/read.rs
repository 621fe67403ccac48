//! The defaults and checks of every section but the particles'.

use super::section::{COORDINATE, DIFFUSIVITY_RATIO, NOT_NEGATIVE, POSITIVE, Section};
use super::source::Source;
use super::*;
use crate::error::Result;

const UNBOUNDED: u64 = i64::MAX as u64;
/// Every rank holds the forced modes, so they must be few.
const LARGEST_FORCED_RADIUS: f64 = 16.5;

pub fn case(source: &Source) -> Result<Case> {
    let mut root = Section::root(source)?;
    let mut warnings = Vec::new();
    let grid = grid(root.section("grid")?)?;
    let flow = fluid(root.section("flow")?, &mut warnings)?;
    let seed = root.integer("seed", 0, UNBOUNDED)?.unwrap_or(1);
    let forcing = forcing(root.section("forcing")?, grid, &mut warnings)?;
    let initial = initial(root.section("initial")?, grid, &forcing, root.has("parent"), &mut warnings)?;
    let time = time(root.section("time")?, &mut warnings)?;
    let mut case = Case {
        seed,
        parent: root.path("parent")?,
        grid,
        flow,
        scalars: super::read_scalars::scalars(root.sections("scalars")?, &initial, &mut warnings)?,
        initial,
        forcing,
        tracking: tracking(root.section("tracking")?, time.step_size)?,
        time,
        parallel: parallel(root.section("parallel")?)?,
        output: output(root.section("output")?)?,
        particles: Vec::new(),
        warnings: Vec::new(),
    };
    case.particles = super::read_particles::populations(root.sections("particles")?, &case, &mut warnings)?;
    Ok(Case { warnings, ..case })
}

fn grid(mut section: Section) -> Result<Grid> {
    let n = section.integer("n", 8, 65536)?;
    let n = section.require("n", n)? as usize;
    if !n.is_multiple_of(2) {
        return Err(section.fault("n", &format!("must be even, such as {} or {}, not {n}", n - 1, n + 1)));
    }
    Ok(Grid { n, precision: section.choice("precision")?, dealias: section.choice("dealias")? })
}

fn fluid(mut section: Section, warnings: &mut Vec<String>) -> Result<Fluid> {
    let viscosity = section.number("viscosity", NOT_NEGATIVE)?;
    let frequency =
        ("0, or a frequency from 1e-9 to 1e9", (|n| n == 0.0 || (1e-9..=1e9).contains(&n)) as fn(f64) -> bool);
    let mut fluid = Fluid {
        viscosity: section.require("viscosity", viscosity)?,
        rotation: section.number("rotation", COORDINATE)?.unwrap_or(0.0),
        stratification: section.number("stratification", frequency)?.unwrap_or(0.0),
        prandtl: None,
        hyperviscosity: section.number("hyperviscosity", NOT_NEGATIVE)?.unwrap_or(0.0),
        hyperviscosity_order: None,
    };
    let unused = |section: &Section, key: &str, switch: &str, value: f64| {
        (section.has(key) && value == 0.0)
            .then(|| section.describe(key, &format!("has no effect without `flow.{switch}`")))
    };
    warnings.extend(unused(&section, "prandtl", "stratification", fluid.stratification));
    warnings.extend(unused(&section, "hyperviscosity_order", "hyperviscosity", fluid.hyperviscosity));
    let prandtl = section.number("prandtl", DIFFUSIVITY_RATIO)?.unwrap_or(1.0);
    let order = section.integer("hyperviscosity_order", 1, 16)?.unwrap_or(2) as u32;
    fluid.prandtl = (fluid.stratification > 0.0).then_some(prandtl);
    fluid.hyperviscosity_order = (fluid.hyperviscosity > 0.0).then_some(order);
    Ok(fluid)
}

fn initial(
    mut section: Section,
    grid: Grid,
    forcing: &Forcing,
    has_parent: bool,
    warnings: &mut Vec<String>,
) -> Result<Initial> {
    // A branch has its parent's fields, so it needs no kind.
    let kind = section.word("kind", &["random", "taylor-green", "abc", "file"])?.or(has_parent.then_some("random"));
    let initial = match section.require("kind", kind)? {
        "random" => Initial::Random {
            energy: section.number("energy", NOT_NEGATIVE)?.unwrap_or(0.5),
            peak_wavenumber: section.number("peak_wavenumber", ("at least 0.5", |k| k >= 0.5))?.unwrap_or(2.0),
            spin_up: section.number("spin_up", NOT_NEGATIVE)?.filter(|&time| time > 0.0),
        },
        "taylor-green" => Initial::TaylorGreen,
        "abc" => Initial::Abc,
        _ => {
            let path = section.path("path")?;
            Initial::File { path: section.require("path", path)?, format: field_format(&mut section)? }
        }
    };
    if matches!(initial, Initial::Random { spin_up: Some(_), .. }) && !has_parent && grid.coarser(forcing).is_empty() {
        let need = "needs a forcing, and a grid.n of 32 or more whose half resolves twice the forced wavenumbers";
        return Err(section.fault("spin_up", need));
    }
    section.note_unused(warnings);
    Ok(initial)
}

fn field_format(section: &mut Section) -> Result<FieldFormat> {
    let whole: super::section::Bound =
        ("whole numbers from 1 to 65537", |length| length.fract() == 0.0 && (1.0..=65537.0).contains(&length));
    let format = FieldFormat {
        dataset: section.texts("dataset")?,
        axes: section.text("axes")?.map(|axes| axes.trim().to_lowercase()),
        shape: section.numbers("shape", whole)?.unwrap_or_default().into_iter().map(|length| length as usize).collect(),
        byte_order: section.has("byte_order").then(|| section.choice("byte_order")).transpose()?,
    };
    if ![0, 1, 3].contains(&format.dataset.len()) {
        return Err(section.fault("dataset", "must be one name, or three for u, v and w"));
    }
    let count = |axes: &str, letter: char| axes.matches(letter).count();
    let is_order = |axes: &String| {
        "xyz".chars().all(|axis| count(axes, axis) == 1) && count(axes, 'c') <= 1 && axes.len() == 3 + count(axes, 'c')
    };
    if !format.axes.iter().all(is_order) {
        return Err(section
            .fault("axes", "must have x, y, z and, in one array, c for the component, slowest first, as in \"zyxc\""));
    }
    Ok(format)
}

fn forcing(mut section: Section, grid: Grid, warnings: &mut Vec<String>) -> Result<Forcing> {
    let kind = section.word("kind", &["none", "eswaran-pope", "donzis-yeung", "constant-power"])?;
    if kind.is_none()
        && let Some(key) = section.unread_keys().next()
    {
        return Err(section.fault(key, "is given, but `forcing.kind` is not"));
    }
    let power = |section: &mut Section| Ok(section.number("power", NOT_NEGATIVE)?.unwrap_or(0.1));
    let radius = |section: &mut Section| Ok(section.number("k_f", ("at least 1", |k| k >= 1.0))?.unwrap_or(2.5));
    let mut radius_key = "k_f";
    let forcing = match kind {
        Some("eswaran-pope") => Forcing::EswaranPope {
            power: power(&mut section)?,
            k_f: radius(&mut section)?,
            correlation_time: section.number("correlation_time", POSITIVE)?.unwrap_or(0.25),
        },
        Some("constant-power") => Forcing::ConstantPower { power: power(&mut section)?, k_f: radius(&mut section)? },
        Some("donzis-yeung") => {
            radius_key = "shell_energies";
            Forcing::DonzisYeung { shell_energies: section.numbers(radius_key, POSITIVE)?.unwrap_or(vec![0.3, 0.15]) }
        }
        _ => Forcing::None,
    };
    let k_max = grid.dealias.k_max(grid.n);
    if forcing.radius() >= k_max || forcing.radius() > LARGEST_FORCED_RADIUS {
        let complaint = format!(
            "forces up to |k| = {}, but must stay below k_max = {k_max:.2} and within {LARGEST_FORCED_RADIUS}",
            forcing.radius()
        );
        return Err(section.fault(radius_key, &complaint));
    }
    section.note_unused(warnings);
    Ok(forcing)
}

fn time(mut section: Section, warnings: &mut Vec<String>) -> Result<Time> {
    let step_size = if section.is_word("dt", "auto") {
        StepSize::Auto
    } else if let Some(dt) = section.number("dt", ("a positive number or \"auto\"", POSITIVE.1))? {
        StepSize::Fixed(dt)
    } else {
        StepSize::Courant(section.number("courant", POSITIVE)?.unwrap_or(0.6))
    };
    let time = Time {
        scheme: section.choice_or("scheme", if step_size == StepSize::Auto { Scheme::Rk4 } else { Scheme::Rk2 })?,
        step_size,
        max_dt: section.number("max_dt", POSITIVE)?,
        end: section.number("end", NOT_NEGATIVE)?,
        steps: section.integer("steps", 0, UNBOUNDED)?,
        wall_limit: section.text("wall_limit")?,
    };
    if time.end.is_none() && time.steps.is_none() {
        return Err(section.fault("end", "or `time.steps` is required"));
    }
    if let Some(text) = time.wall_limit.as_ref().filter(|text| parse_clock_time(text).is_none()) {
        return Err(section.fault("wall_limit", &format!("must be a positive time as \"HH:MM:SS\", not \"{text}\"")));
    }
    section.note_unused(warnings);
    Ok(time)
}

fn tracking(mut section: Section, step_size: StepSize) -> Result<Tracking> {
    let usual = if step_size == StepSize::Auto { ParticleScheme::Adams } else { ParticleScheme::RungeKutta };
    let (degree, splines) =
        (section.integer("degree", 0, UNBOUNDED)?.unwrap_or(3) as usize, section.choice("splines")?);
    if ![3, 5, 7].contains(&degree) {
        return Err(section.fault("degree", &format!("must be 3, 5 or 7, not {degree}")));
    }
    if degree != 3 && splines == Splines::Tridiagonal {
        return Err(
            section.fault("degree", "must be 3 with `tracking.splines` = \"tridiagonal\"; \"spectral\" takes any")
        );
    }
    Ok(Tracking {
        degree,
        splines,
        scheme: section.choice_or("scheme", usual)?,
        exchange: section.choice("exchange")?,
        transport: section.choice("transport")?,
        gets: section.choice("gets")?,
        allgather: section.choice("allgather")?,
        reduce_scatter: section.choice("reduce_scatter")?,
        batch: section.integer("batch", 1, 1 << 25)?.unwrap_or(1 << 20) as usize,
    })
}

fn parallel(mut section: Section) -> Result<Parallel> {
    Ok(Parallel {
        pin: section.choice("pin")?,
        threads: section.integer("threads", 1, 4096)?.map(|threads| threads as usize),
        ranks_per_node: section.integer("ranks_per_node", 1, 4096)?.map(|ranks| ranks as usize),
        simd: section.choice("simd")?,
        transpose: section.choice("transpose")?,
    })
}

fn output(mut section: Section) -> Result<Output> {
    let mut every = |key, default| Ok(section.integer(key, 0, UNBOUNDED)?.unwrap_or(default));
    Ok(Output {
        stats_every: every("stats_every", 10)?,
        particles_every: every("particles_every", 10)?,
        field_every: every("field_every", 0)?,
        eulerian_every: every("eulerian_every", 0)?,
        checkpoint_every: every("checkpoint_every", 1000)?,
        particles_interval: section.number("particles_interval", POSITIVE)?,
        field_interval: section.number("field_interval", POSITIVE)?,
        checkpoints_kept: section.integer("checkpoints_kept", 1, UNBOUNDED)?.unwrap_or(2) as usize,
        writers: section.integer("writers", 1, 1 << 16)?.map(|writers| writers as usize),
    })
}
