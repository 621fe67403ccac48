//! Incompressible Navier-Stokes: ∂û/∂t = P(N̂ + f̂) − νk²û, with N = −∇·(uu) and P the projection
//! onto solenoidal fields.

mod acceleration;
mod band;
mod budget;
mod clock;
mod decay;
pub mod equation;
mod forcing;
pub mod initial;
mod stage;
mod statistics;
mod step_limits;

use std::f64::consts::TAU;

use rustfft::num_complex::Complex64;
use serde::{Deserialize, Serialize};

pub use self::budget::Drift;
use self::budget::{Budget, Entry, Squares};
pub use self::clock::{Clock, Length, Step};
use self::forcing::{Forcer, ForcingMemory};
use self::stage::{StageData, StageKernel, Update};
pub use self::statistics::Statistics;
pub use self::step_limits::Limit;
use crate::case::{Case, Dealias, Scheme};
use crate::error::{Error, Result};
use crate::parallel::{ExactSum, Team};
use crate::random::{Purpose, Stream};
use crate::spectral::{Multiplier, Products, Real, SpectralField, Speeds, Traffic, Transform};
use crate::timing::Part;

/// What a checkpoint needs besides the velocity.
#[derive(Clone, Serialize, Deserialize)]
pub struct FlowMemory {
    budget: Budget,
    forcing: ForcingMemory,
}

impl FlowMemory {
    pub fn energy(&self) -> f64 {
        self.budget.energy
    }
}

/// Every method that takes `&mut self` is collective.
pub struct Flow<'team, T> {
    team: &'team Team,
    transform: Transform<'team, T>,
    products: Products,
    /// Between steps, the velocity. Within one, the part of the next that is already known.
    pub velocity: SpectralField<T>,
    /// RK4's running sum.
    sum: Option<SpectralField<T>>,
    /// A stage's velocity. It normally goes straight into the slab, and its pages stay untouched.
    stage_velocity: SpectralField<T>,
    forcer: Forcer<T>,
    budget: Budget,
    /// ½|⟨u⟩|², which nothing changes.
    mean_energy: f64,
    viscosity: f64,
    scheme: Scheme,
    seed: u64,
    step: u64,
    stage: usize,
    /// Whether the slab holds the shifted velocity of the coming stage.
    prepared: bool,
}

impl<'team, T: Real> Flow<'team, T> {
    pub fn new(
        team: &'team Team,
        case: &Case,
        transform: Transform<'team, T>,
        velocity: SpectralField<T>,
        resumed: Option<(u64, &FlowMemory)>,
    ) -> Result<Self> {
        let step = resumed.map_or(0, |(step, _)| step);
        let forcer = Forcer::new(team, case, &velocity, step, resumed.map(|(_, memory)| &memory.forcing))?;
        let [energy, enstrophy, palinstrophy] = statistics::squares(team, &velocity);
        let mut budget = resumed.map_or(Budget { energy, enstrophy, ..Budget::default() }, |(_, memory)| memory.budget);
        if budget.palinstrophy == 0.0 {
            budget.palinstrophy = palinstrophy;
        }
        Ok(Self {
            mean_energy: statistics::mean_energy(team, &velocity),
            sum: (case.time.scheme == Scheme::Rk4).then(|| SpectralField::zeros_like(&velocity)),
            stage_velocity: SpectralField::zeros_like(&velocity),
            budget: Budget { injection: forcer.injection(), ..budget },
            products: equation::products(case),
            viscosity: case.flow.viscosity,
            scheme: case.time.scheme,
            seed: case.seed,
            stage: 0,
            prepared: false,
            team,
            transform,
            velocity,
            forcer,
            step,
        })
    }

    pub fn memory(&self) -> FlowMemory {
        FlowMemory { budget: self.budget, forcing: self.forcer.memory.clone() }
    }

    /// Lends the transform, whose slab then no longer holds anything of the flow's.
    pub fn lend(&mut self) -> (&mut Transform<'team, T>, &SpectralField<T>) {
        self.prepared = false;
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

    /// Puts the coming stage's velocity into the slab, unless the last stage left it there.
    pub fn prepare(&mut self) {
        if !std::mem::replace(&mut self.prepared, true) {
            let shift = self.shift(self.offset(self.step, self.stage));
            self.transform.emit(if self.stage == 0 { &self.velocity } else { &self.stage_velocity }, [&shift; 3]);
        }
    }

    /// The first half of a stage: forms the products. The first stage also finds the largest speeds.
    pub fn begin_stage(&mut self) -> Option<Speeds> {
        self.prepare();
        let own = self.transform.multiply(&self.products, self.stage == 0);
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
        let wavenumbers = 0..modes.blocks() * modes.lanes;
        let decay = decay::along_axis(self.viscosity, step.start + fraction * dt, decay_time, wavenumbers);
        let kernel = StageKernel::new(modes, self.transform.isa, update, decay, &unshift, outgoing);

        let forces = self.forcer.stage_force(self.step, dt, fraction, self.velocity.bundles.len());
        let mut sums = self.sum.as_mut().map(SpectralField::parts_mut).unwrap_or_default().into_iter();
        let data = |((velocity, stage_velocity), force): ((_, _), Option<_>)| StageData {
            velocity,
            sum: sums.next().unwrap_or_default(),
            stage_velocity: (!is_last && (filter.is_some() || force.is_some())).then_some(stage_velocity),
            force,
            squares: Squares::default(),
        };
        let parts = self.velocity.parts_mut().into_iter().zip(self.stage_velocity.parts_mut());
        let mut items: Vec<StageData<T>> = parts.zip(forces).map(data).collect();
        let traffic =
            Traffic { incoming: self.products.terms.len(), outgoing: if rescales { 0 } else { self.products.fields } };
        self.transform.operate(traffic, &mut items, &kernel);

        let waiting = self.team.clocks.part(Part::Waiting);
        let squares = is_last.then(|| ExactSum::of_rows(&self.team.grid.all, items.iter().map(|item| item.squares)));
        self.forcer.observe(self.team, if is_last { &self.velocity } else { &self.stage_velocity });
        drop(waiting);
        (self.step, self.stage, self.prepared) = (next_step, next_stage, filter.is_none());
        if let Some(squares) = squares {
            self.close_budget(step, squares)?;
        }
        if rescales {
            self.transform.emit(&self.velocity, [outgoing; 3]);
        }
        Ok(())
    }

    pub fn drift(&self) -> Drift {
        self.budget.drift
    }

    /// Past a size, the next products overflow, and so may what is derived from the field.
    pub fn is_finite(&self) -> bool {
        let Budget { energy, enstrophy, injection, residual, .. } = self.budget;
        energy + enstrophy + injection.abs() < if size_of::<T>() == 4 { 1e30 } else { 1e120 } && residual.is_finite()
    }

    /// Fails if the budget does.
    fn close_budget(&mut self, step: Step, squares: Squares) -> Result<()> {
        let rescaled = self.forcer.end_step(step, &mut self.velocity);
        // Errors do not count where they are round-off of a mean flow, of underflow, or far below what the forcing
        // is about to bring.
        let underflow = if size_of::<T>() == 4 { 1e-25 } else { 1e-200 };
        let negligible = 1e-3 * self.mean_energy + underflow + 0.1 * self.forcer.speed_scale().powi(2);
        let entry = Entry {
            dt: step.dt,
            squares,
            rescaled,
            injection: self.forcer.injection(),
            resolves_viscosity: self.viscous_limit().tolerates(step.dt),
            inert_energy: self.mean_energy - negligible,
        };
        self.budget = self.budget.after(&entry, self.viscosity);
        let fault = match self.budget.drift {
            _ if !self.is_finite() => "the velocity field became non-finite".into(),
            drift if !drift.has_failed() => return Ok(()),
            drift if drift.0 > 0.0 => format!("{drift}, on the way to non-finite values"),
            drift => drift.to_string(),
        };
        Err(Error::failure(format!("the energy budget failed at step {} (Δt = {:.3e}): {fault}", self.step, step.dt)))
    }
}

#[cfg(test)]
mod burgers;
#[cfg(test)]
mod tests;
