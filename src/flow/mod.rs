//! Incompressible Navier-Stokes: ∂û/∂t = P(N̂ + f̂) − νk²û, with N = −∇·(uu) and P the projection
//! onto solenoidal fields. A case may add [terms] to it, and scalars.

mod acceleration;
mod band;
mod budget;
mod clock;
mod decay;
pub mod equation;
mod forcing;
mod increments;
pub mod initial;
mod pdfs;
pub mod quantities;
mod scalar_budget;
mod spectra;
mod stage;
mod statistics;
mod step_limits;
mod terms;
mod update;
mod watch;
mod wavevectors;

use std::f64::consts::TAU;

use rustfft::num_complex::Complex64;
use serde::{Deserialize, Serialize};

use self::budget::Budget;
pub use self::budget::Drift;
pub use self::clock::{Clock, Length, Step};
use self::decay::Decay;
use self::equation::VECTOR;
use self::forcing::{Forcer, ForcingMemory};
pub use self::increments::{axes_of_eulerian, eulerian_axes};
use self::scalar_budget::ScalarBudget;
pub use self::spectra::Measured;
use self::stage::{StageData, StageKernel};
pub use self::statistics::Statistics;
pub use self::step_limits::{Limit, wave_limit};
use self::terms::Terms;
use self::update::{Registers, Update};
use crate::case::{Case, Dealias, Scheme};
use crate::error::Result;
use crate::parallel::{ExactSum, Team};
use crate::random::{Purpose, Stream};
use crate::spectral::{Deal, Multiplier, Products, Real, SpectralField, Speeds, Traffic, Transform, vectorized};
use crate::timing::Part;

/// What a checkpoint needs besides the fields.
#[derive(Clone, Serialize, Deserialize)]
pub struct FlowMemory {
    budget: Budget,
    forcing: ForcingMemory,
    #[serde(default)]
    scalars: Vec<ScalarBudget>,
    #[serde(skip)]
    has_other_modes: bool,
}

impl FlowMemory {
    pub fn energy(&self) -> f64 {
        self.budget.energy
    }

    /// For a branch whose scalars had these numbers, if any. Its sums are taken anew unless it `has_same_modes`.
    pub fn for_branch(&self, scalars: &[Option<usize>], has_same_modes: bool) -> Self {
        let scalars =
            scalars.iter().map(|number| number.map(|number| self.scalars[number]).unwrap_or_default()).collect();
        Self { scalars, has_other_modes: !has_same_modes, ..self.clone() }
    }

    pub fn variance(&self, scalar: usize) -> f64 {
        self.scalars[scalar].variance
    }
}

/// The unknowns of the equations.
pub struct Fields<T> {
    pub velocity: SpectralField<T>,
    /// In the order of [`Case::carried`].
    pub scalars: SpectralField<T>,
}

impl<T: Real> Fields<T> {
    pub fn zeros(case: &Case, deal: &Deal, rank: usize) -> Self {
        let (modes, bundles) = (deal.modes, deal.bundles_of(rank));
        let scalars = SpectralField::with_components(modes, &bundles, case.carried().len());
        Self { velocity: SpectralField::zeros(modes, &bundles), scalars }
    }
}

/// What a field needs within a step. Pages that a scheme does not use stay untouched.
struct Workspace<T> {
    /// RK4's running sum.
    sum: Option<SpectralField<T>>,
    /// A stage's field. It normally goes straight into the slab.
    stage: SpectralField<T>,
}

impl<T: Real> Workspace<T> {
    fn new(field: &SpectralField<T>, scheme: Scheme) -> Self {
        Self {
            sum: (scheme == Scheme::Rk4).then(|| SpectralField::zeros_like(field)),
            stage: SpectralField::zeros_like(field),
        }
    }

    /// Of each bundle. `keeps_stage` says for which the stage's field is needed.
    fn registers<'a>(
        &'a mut self,
        field: &'a mut SpectralField<T>,
        keeps_stage: impl Fn(usize) -> bool,
    ) -> impl Iterator<Item = Registers<'a, T>> {
        let mut sums = self.sum.as_mut().map(SpectralField::parts_mut).unwrap_or_default().into_iter();
        field.parts_mut().into_iter().zip(self.stage.parts_mut()).enumerate().map(move |(bundle, (stored, stage))| {
            Registers { stored, sum: sums.next().unwrap_or_default(), stage: keeps_stage(bundle).then_some(stage) }
        })
    }
}

/// What the slab holds of the coming stage.
#[derive(Clone, Copy)]
enum InSlab {
    Nothing,
    ShiftedFields,
    /// With this rank's largest speeds.
    Products(Speeds),
}

/// Every method that takes `&mut self` is collective.
pub struct Flow<'team, T> {
    team: &'team Team,
    transform: Transform<'team, T>,
    products: Products,
    terms: Terms,
    /// Between steps, the fields. Within one, the part of the next that is already known.
    pub velocity: SpectralField<T>,
    pub scalars: SpectralField<T>,
    velocity_work: Workspace<T>,
    scalar_work: Workspace<T>,
    forcer: Forcer<T>,
    budget: Budget,
    scalar_budgets: Vec<ScalarBudget>,
    /// ½|⟨u⟩|², which only a mean buoyancy changes.
    mean_energy: f64,
    scheme: Scheme,
    seed: u64,
    step: u64,
    stage: usize,
    in_slab: InSlab,
}

impl<'team, T: Real> Flow<'team, T> {
    pub fn new(
        team: &'team Team,
        case: &Case,
        transform: Transform<'team, T>,
        Fields { velocity, scalars }: Fields<T>,
        resumed: Option<(u64, &FlowMemory)>,
    ) -> Result<Self> {
        let step = resumed.map_or(0, |(step, _)| step);
        let forcer = Forcer::new(team, case, &velocity, step, resumed.map(|(_, memory)| &memory.forcing))?;
        let [energy, enstrophy, palinstrophy] = statistics::squares(team, &velocity);
        let mut budget = resumed.map_or(Budget { energy, enstrophy, ..Budget::default() }, |(_, memory)| memory.budget);
        if resumed.is_some_and(|(_, memory)| memory.has_other_modes) {
            budget = Budget { energy, enstrophy, palinstrophy, ..budget };
        }
        if budget.palinstrophy == 0.0 {
            budget.palinstrophy = palinstrophy;
        }
        let mut scalar_budgets = resumed.map(|(_, memory)| memory.scalars.clone()).unwrap_or_default();
        scalar_budgets.resize(scalars.components, ScalarBudget::default());
        let mut flow = Self {
            mean_energy: statistics::mean_energy(team, &velocity),
            velocity_work: Workspace::new(&velocity, case.time.scheme),
            scalar_work: Workspace::new(&scalars, case.time.scheme),
            budget: Budget { injection: forcer.injection(), ..budget },
            products: equation::products(case),
            terms: Terms::new(case),
            scheme: case.time.scheme,
            seed: case.seed,
            stage: 0,
            in_slab: InSlab::Nothing,
            team,
            transform,
            velocity,
            scalars,
            scalar_budgets,
            forcer,
            step,
        };
        flow.retally();
        Ok(flow)
    }

    pub fn memory(&self) -> FlowMemory {
        FlowMemory {
            budget: self.budget,
            forcing: self.forcer.memory.clone(),
            scalars: self.scalar_budgets.clone(),
            has_other_modes: false,
        }
    }

    /// Lends the transform, whose slab then no longer holds anything of the flow's.
    pub fn lend(&mut self) -> (&mut Transform<'team, T>, &SpectralField<T>) {
        self.in_slab = InSlab::Nothing;
        (&mut self.transform, &self.velocity)
    }

    /// Starts the transform's count of bytes afresh.
    pub fn forget_bytes(&mut self) {
        self.transform.bytes_by_seat.fill(0.0);
    }

    pub fn transform(&self) -> &Transform<'team, T> {
        &self.transform
    }

    /// The grid's offset at a stage: a random fraction of a cell, and half a cell more at every
    /// other stage, which turns the sign of the aliases that the truncation leaves.
    fn offset(&self, step: u64, stage: usize) -> [f64; 3] {
        let modes = self.velocity.modes;
        let mut random = Stream::new(self.seed, Purpose::GridShift, step, 0);
        match modes.rule {
            Dealias::PhaseShift => {
                [(); 3].map(|()| (random.uniform() + 0.5 * (stage % 2) as f64) * TAU / modes.n as f64)
            }
            Dealias::TwoThirds => [0.0; 3],
        }
    }

    fn shift(&self, offset: [f64; 3]) -> Multiplier<T> {
        Multiplier::new(self.velocity.modes, |axis, k| Complex64::cis(k * offset[axis]))
    }

    /// Undoes the shift of the products, normalises them, and applies the −i of −∇·.
    fn unshift(&self, offset: [f64; 3]) -> Multiplier<T> {
        let scale = |axis| if axis == 0 { -Complex64::I * self.transform.normalisation() } else { Complex64::ONE };
        Multiplier::new(self.velocity.modes, |axis, k| Complex64::cis(-k * offset[axis]) * scale(axis))
    }

    /// Puts the coming stage's fields into the slab, unless the last stage left them there.
    pub fn prepare(&mut self) {
        if !matches!(self.in_slab, InSlab::Nothing) {
            return;
        }
        let (shift, isa, modes) =
            (self.shift(self.offset(self.step, self.stage)), self.transform.isa, self.velocity.modes);
        let fields = match self.stage {
            0 => [&self.velocity, &self.scalars],
            _ => [&self.velocity_work.stage, &self.scalar_work.stage],
        };
        self.transform.emit_from(fields, self.products.fields.len(), |bundle, [velocity, scalars], lines| {
            (0..VECTOR).for_each(|axis| shift.apply(isa, bundle, velocity, axis, lines.field(axis)));
            for scalar in &self.terms.scalars {
                vectorized!(isa, simd => scalar.emit_bundle(simd, (&modes, bundle), &shift, scalars, lines));
            }
        });
        self.in_slab = InSlab::ShiftedFields;
    }

    /// Forms the coming stage's products, unless the slab has them, and returns this rank's largest speeds.
    fn multiply(&mut self) -> Speeds {
        self.prepare();
        let speeds = match self.in_slab {
            InSlab::Products(speeds) => speeds,
            _ => self.transform.multiply(&self.products, self.stage == 0),
        };
        self.in_slab = InSlab::Products(speeds);
        speeds
    }

    /// The first half of a stage: forms the products. The first stage also finds the largest speeds.
    pub fn begin_stage(&mut self) -> Option<Speeds> {
        let own = self.multiply();
        let _charge = self.team.clocks.part(Part::Waiting);
        (self.stage == 0).then(|| {
            // A flow that starts at rest must not take one huge step.
            let mut speeds = [own.euclidean, own.summed].map(|speed| speed.max(self.forcer.speed_scale()));
            self.team.grid.all.max_each(&mut speeds);
            Speeds { euclidean: speeds[0], summed: speeds[1] }
        })
    }

    /// The second half: updates the modes. With a `filter`, the slab is left holding the new
    /// velocity times that filter, for [`Self::lend`].
    pub fn end_stage(&mut self, step: Step, filter: Option<&Multiplier<T>>) -> Result<()> {
        let (dt, modes) = (step.dt, self.velocity.modes);
        let (update, fraction, decay_time) = Update::of(self.scheme, self.stage, dt);
        let is_last = self.stage + 1 == self.scheme.stages();
        let (next_step, next_stage) = if is_last { (self.step + 1, 0) } else { (self.step, self.stage + 1) };
        let shift = self.shift(self.offset(next_step, next_stage));
        // Rescaling needs the whole band's new energy first, so it cannot be fused into the pass.
        let rescales = is_last && self.forcer.rescales();
        let unshift = self.unshift(self.offset(self.step, self.stage));
        let outgoing = filter.unwrap_or(&shift);
        let decay = |diffusivity: f64| Decay::new(modes, diffusivity, step.start + fraction * dt, decay_time);
        let kernel = StageKernel {
            isa: self.transform.isa,
            terms: &self.terms,
            decay: decay(self.terms.fluid.viscosity),
            scalar_decays: self.terms.scalars.iter().map(|scalar| decay(scalar.diffusivity)).collect(),
            hyperviscous_decay: self
                .terms
                .hyperviscosity
                .filter(|_| decay_time > 0.0)
                .map(|term| term.decay(modes, decay_time)),
            unshift: &unshift,
            outgoing,
            modes,
            update,
        };

        let forces = self.forcer.stage_force(self.step, dt, fraction, self.velocity.bundles.len());
        let lends_slab = !is_last && filter.is_some();
        let velocity = self
            .velocity_work
            .registers(&mut self.velocity, |bundle| lends_slab || !is_last && forces[bundle].is_some());
        let data = |((velocity, scalars), &force)| StageData {
            velocity,
            scalars,
            force,
            squares: [0.0; 3],
            tallies: Vec::new(),
        };
        let mut items: Vec<StageData<T>> = velocity
            .zip(self.scalar_work.registers(&mut self.scalars, |_| lends_slab))
            .zip(&forces)
            .map(data)
            .collect();
        let passed_on = if filter.is_some() { VECTOR } else { self.products.fields.len() };
        let traffic = Traffic { incoming: self.products.terms.len(), outgoing: if rescales { 0 } else { passed_on } };
        self.transform.operate(traffic, &mut items, &kernel);

        let waiting = self.team.clocks.part(Part::Waiting);
        let ended: Vec<_> = items.into_iter().filter(|_| is_last).map(|item| (item.squares, item.tallies)).collect();
        let totals = is_last.then(|| {
            let squares = ExactSum::of_rows(&self.team.grid.all, ended.iter().map(|(squares, _)| *squares));
            (squares, self.total_tallies(ended.iter().map(|(_, tallies)| tallies)))
        });
        self.forcer.observe(self.team, if is_last { &self.velocity } else { &self.velocity_work.stage });
        drop(waiting);
        (self.step, self.stage) = (next_step, next_stage);
        self.in_slab = if filter.is_some() || rescales { InSlab::Nothing } else { InSlab::ShiftedFields };
        if let Some((squares, tallies)) = totals {
            self.close_budgets(step, squares, &tallies)?;
        }
        match filter {
            Some(filter) if rescales => self.transform.emit(&self.velocity, [filter; 3]),
            Some(_) => (),
            None => self.prepare(),
        }
        Ok(())
    }
}

#[cfg(test)]
mod burgers;
#[cfg(test)]
mod tests;
#[cfg(test)]
mod tests_of_terms;
