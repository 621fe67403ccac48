//! The sections of a case. `docs/case-file.md` describes every key.

use std::path::PathBuf;

use serde::Serialize;

/// A setting that is one of a few words. The first is the default.
pub trait Choice: Copy + 'static {
    const OPTIONS: &'static [(&'static str, Self)];
}

macro_rules! choice {
    ($name:ident { $($variant:ident = $word:literal),+ }) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
        pub enum $name {
            $(#[serde(rename = $word)] $variant),+
        }

        impl Choice for $name {
            const OPTIONS: &'static [(&'static str, Self)] = &[$(($word, Self::$variant)),+];
        }

        impl Default for $name {
            fn default() -> Self {
                Self::OPTIONS[0].1
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                formatter.write_str(Self::OPTIONS[*self as usize].0)
            }
        }
    };
}

choice!(Precision { F64 = "f64", F32 = "f32" });
choice!(Dealias { PhaseShift = "phase-shift", TwoThirds = "two-thirds" });
choice!(Scheme { Rk2 = "rk2", Rk4 = "rk4" });
choice!(ParticleScheme { RungeKutta = "runge-kutta", Adams = "adams" });
choice!(Strategy { OneSided = "one-sided", Ghost = "ghost", Static = "static", Auto = "auto" });
choice!(Splines { Spectral = "spectral", Tridiagonal = "tridiagonal" });
choice!(TransportWish { Auto = "auto", TwoSided = "two-sided" });
choice!(Gets { Batched = "batched", PerRun = "per-run" });
choice!(Allgather { Global = "global", Hierarchical = "hierarchical" });
choice!(ReduceScatter { Library = "library", Tree = "tree" });
choice!(Transpose { Pairwise = "pairwise", Alltoall = "alltoall" });
choice!(Pin { Cores = "cores", Numa = "numa", None = "none" });
choice!(Simd { Auto = "auto", Avx512 = "avx512", Avx2 = "avx2", Sse2 = "sse2", Neon = "neon" });
choice!(DragLaw { Stokes = "stokes", SchillerNaumann = "schiller-naumann" });
choice!(ScalarStart { Zero = "zero", Random = "random", File = "file" });
choice!(ByteOrder { Little = "little", Big = "big" });
choice!(Axis { Z = "z", Y = "y", X = "x" });

impl Precision {
    pub fn bytes(self) -> usize {
        if self == Self::F64 { 8 } else { 4 }
    }
}

impl Scheme {
    pub fn stages(self) -> usize {
        if self == Self::Rk2 { 2 } else { 4 }
    }
}

impl Dealias {
    /// The radius of the largest sphere of retained modes on a grid of size `n`.
    pub fn k_max(self, n: usize) -> f64 {
        match self {
            Self::PhaseShift => 2f64.sqrt() * n as f64 / 3.0,
            Self::TwoThirds => n as f64 / 3.0,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Grid {
    pub n: usize,
    pub precision: Precision,
    pub dealias: Dealias,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Fluid {
    pub viscosity: f64,
    /// Ω, about +z.
    pub rotation: f64,
    /// N, the buoyancy frequency.
    pub stratification: f64,
    /// Present with stratification.
    pub prandtl: Option<f64>,
    pub hyperviscosity: f64,
    /// Present with hyperviscosity.
    pub hyperviscosity_order: Option<u32>,
}

impl Fluid {
    pub fn is_anisotropic(&self) -> bool {
        self.rotation != 0.0 || self.stratification > 0.0
    }

    /// The highest frequency of an inertia-gravity wave.
    pub fn wave_frequency(&self) -> f64 {
        self.stratification.max(2.0 * self.rotation.abs())
    }

    /// What the usual statistics assume, and this fluid does not give.
    pub fn caveats(&self) -> Vec<&'static str> {
        let anisotropic = "Rotation and stratification make the flow anisotropic. R_λ, the Taylor and integral \
            lengths, C₀, a₀ and the 4/5 and Yaglom laws assume isotropy, and averages over the axes mix unlike ones.";
        let hyperviscous = "With hyperviscosity, `dissipation` is the total. R_λ, η, τ_η, a₀ and the local \
            dissipation 2νs² assume plain viscosity, and do not describe this flow's smallest scales.";
        let all = [(self.is_anisotropic(), anisotropic), (self.hyperviscosity > 0.0, hyperviscous)];
        all.into_iter().filter_map(|(applies, caveat)| applies.then_some(caveat)).collect()
    }
}

/// The name of the scalar that stratification brings.
pub const BUOYANCY: &str = "buoyancy";

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Scalar {
    pub name: String,
    pub schmidt: f64,
    pub mean_gradient: [f64; 3],
    pub initial: ScalarStart,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub enum Initial {
    Random {
        energy: f64,
        peak_wavenumber: f64,
        /// The time for which the field first develops on coarser grids.
        spin_up: Option<f64>,
    },
    TaylorGreen,
    Abc,
    File {
        path: PathBuf,
        #[serde(flatten)]
        format: FieldFormat,
    },
}

/// What the case says of a field file. Whatever it leaves out must show from the file.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct FieldFormat {
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub dataset: Vec<String>,
    pub axes: Option<String>,
    /// These two are of raw binary.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub shape: Vec<usize>,
    pub byte_order: Option<ByteOrder>,
}

impl Grid {
    /// The sizes through which a flow is spun up, a quarter and a half of this, as far as they serve.
    pub fn coarser(&self, forcing: &Forcing) -> Vec<usize> {
        let serves =
            |&n: &usize| *forcing != Forcing::None && n >= 16 && self.dealias.k_max(n) > 2.0 * forcing.radius();
        [self.n / 16 * 4, self.n / 8 * 4].into_iter().filter(serves).collect()
    }
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub enum Forcing {
    None,
    EswaranPope { power: f64, k_f: f64, correlation_time: f64 },
    DonzisYeung { shell_energies: Vec<f64> },
    ConstantPower { power: f64, k_f: f64 },
}

impl Forcing {
    /// The largest forced |k|.
    pub fn radius(&self) -> f64 {
        match self {
            Self::None => 0.0,
            Self::EswaranPope { k_f, .. } | Self::ConstantPower { k_f, .. } => *k_f,
            Self::DonzisYeung { shell_energies } => shell_energies.len() as f64 + 0.5,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Time {
    pub scheme: Scheme,
    #[serde(flatten)]
    pub step_size: StepSize,
    pub max_dt: Option<f64>,
    pub end: Option<f64>,
    pub steps: Option<u64>,
    pub wall_limit: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub enum StepSize {
    #[serde(rename = "courant")]
    Courant(f64),
    #[serde(rename = "dt")]
    Fixed(f64),
    /// The largest that is safe.
    #[serde(rename = "dt", serialize_with = "write_auto")]
    Auto,
}

fn write_auto<S: serde::Serializer>(serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str("auto")
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Population {
    pub name: String,
    #[serde(flatten)]
    pub kind: Kind,
    /// Absent when the positions come from a file.
    pub count: Option<u64>,
    #[serde(flatten)]
    pub seeding: Seeding,
    pub release_time: f64,
    /// Particles a unit of time. Without it, all are released at once.
    pub release_rate: Option<f64>,
    pub radius: Option<f64>,
    pub collisions: bool,
    /// The velocity is always among them.
    pub sample: Vec<Sample>,
}

impl Population {
    /// How many of its `count` have been released by a time.
    pub fn released_by(&self, count: u64, time: f64) -> u64 {
        self.release_rate.map_or(count, |rate| released_by(count, rate, time - self.release_time))
    }
}

/// Particle i is released i/rate after the first.
pub fn released_by(count: u64, rate: f64, since_first: f64) -> u64 {
    count.min((since_first * rate + 1.0 + 1e-9) as u64)
}

/// What a population records along its paths.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Sample {
    Velocity,
    Acceleration,
    Gradient,
    Pressure,
    Stretching,
    #[serde(untagged)]
    Scalar(String),
}

impl Sample {
    pub const NAMED: [(&'static str, Self); 5] = [
        ("velocity", Self::Velocity),
        ("acceleration", Self::Acceleration),
        ("gradient", Self::Gradient),
        ("pressure", Self::Pressure),
        ("stretching", Self::Stretching),
    ];

    pub fn name(&self) -> &str {
        match self {
            Self::Scalar(name) => name,
            _ => Self::NAMED.iter().find(|(_, sample)| sample == self).expect("every other has a name").0,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub enum Kind {
    Tracer,
    Inertial(Inertia),
    Brownian { diffusivity: f64 },
    Spheroid { aspect_ratio: f64 },
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Inertia {
    pub response_time: f64,
    pub gravity: [f64; 3],
    /// ρ_p/ρ_f. Absent if it is infinite.
    pub density_ratio: Option<f64>,
    pub drag: DragLaw,
}

impl Inertia {
    /// β = 3/(1 + 2ρ_p/ρ_f)
    pub fn added_mass(&self) -> f64 {
        self.density_ratio.map_or(0.0, |ratio| 3.0 / (1.0 + 2.0 * ratio))
    }

    /// Whether its equation is just dv/dt = (u − v)/τ + g.
    pub fn is_heavy_and_linear(&self) -> bool {
        self.density_ratio.is_none() && self.drag == DragLaw::Stokes
    }
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "seeding", rename_all = "kebab-case")]
pub enum Seeding {
    Uniform,
    File { positions: PathBuf, dataset: Option<String> },
    Pairs { separations: Vec<f64> },
    Tetrads { separations: Vec<f64> },
    Point { origin: [f64; 3] },
    Plane { origin: [f64; 3], normal: Axis },
}

impl Seeding {
    /// The size of the groups of consecutive ids, and the separations that they take in turn.
    pub fn groups(&self) -> Option<(usize, &[f64])> {
        match self {
            Self::Pairs { separations } => Some((2, separations)),
            Self::Tetrads { separations } => Some((4, separations)),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Tracking {
    pub scheme: ParticleScheme,
    /// Of the splines.
    pub degree: usize,
    pub exchange: Strategy,
    pub splines: Splines,
    pub transport: TransportWish,
    pub gets: Gets,
    pub allgather: Allgather,
    pub reduce_scatter: ReduceScatter,
    pub batch: usize,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Parallel {
    pub pin: Pin,
    pub threads: Option<usize>,
    pub ranks_per_node: Option<usize>,
    pub simd: Simd,
    pub transpose: Transpose,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Output {
    pub stats_every: u64,
    pub particles_every: u64,
    /// In simulated time. It replaces `particles_every`.
    pub particles_interval: Option<f64>,
    pub field_every: u64,
    /// In simulated time. It replaces `field_every`.
    pub field_interval: Option<f64>,
    pub eulerian_every: u64,
    pub checkpoint_every: u64,
    pub checkpoints_kept: usize,
    /// The ranks that write trajectories and checkpoints.
    pub writers: Option<usize>,
}
