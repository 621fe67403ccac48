//! The three ways to keep the turbulence stationary. Every rank computes the whole force, in one order.

use serde::{Deserialize, Serialize};

use super::band::{Band, from_reals, k_squared, mode_energy, multiplicity, to_reals};
use super::budget::Squares;
use super::initial::gaussian_mode;
use super::{Limit, Step};
use crate::case::{Case, Forcing};
use crate::error::{Result, refuse};
use crate::parallel::Team;
use crate::random::Purpose;
use crate::spectral::{Real, SpectralField, Vector};

/// Below this fraction of what is asked of them, modes hold only round-off, which must not be amplified.
const EMPTY: f64 = 1e-12;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct ForcingMemory {
    /// Eswaran and Pope's Ornstein-Uhlenbeck processes, with unit variance.
    amplitudes: Vec<[f64; 6]>,
    /// Donzis and Yeung's last rescaling of each shell, as a growth rate, and the power it took.
    growth_rates: Vec<f64>,
    rescaling_power: f64,
}

pub struct Forcer<T> {
    kind: Forcing,
    seed: u64,
    band: Band,
    /// The band's velocity at the current stage.
    velocity: Vec<Vector>,
    pub memory: ForcingMemory,
    next_amplitudes: Vec<[f64; 6]>,
    /// The force on the bundles that hold any of the band.
    force: SpectralField<T>,
}

fn shell_index(k: [i32; 3]) -> usize {
    k_squared(k).sqrt().round() as usize - 1
}

impl<T: Real> Forcer<T> {
    pub fn new(
        team: &Team,
        case: &Case,
        field: &SpectralField<T>,
        step: u64,
        earlier: Option<&ForcingMemory>,
    ) -> Result<Self> {
        let band = Band::new(case.forcing.radius(), &field.bundles, field.modes.lanes);
        let held: Vec<_> = band.held.iter().map(|&(bundle, _)| field.bundles[bundle]).collect();
        let earlier = earlier.cloned().unwrap_or_default();
        let mut memory = ForcingMemory::default();
        match &case.forcing {
            Forcing::EswaranPope { .. } if earlier.amplitudes.len() == band.wavevectors.len() => memory = earlier,
            Forcing::EswaranPope { .. } => {
                let draw = |&k| to_reals(gaussian_mode(case.seed, Purpose::Forcing, step, k));
                memory.amplitudes = band.wavevectors.iter().map(draw).collect();
            }
            Forcing::DonzisYeung { shell_energies } if earlier.growth_rates.len() == shell_energies.len() => {
                memory = earlier
            }
            Forcing::DonzisYeung { shell_energies } => memory.growth_rates = vec![0.0; shell_energies.len()],
            _ => (),
        }
        let forcer = Self {
            kind: case.forcing.clone(),
            seed: case.seed,
            velocity: band.gather(&team.grid.all, field),
            next_amplitudes: Vec::new(),
            force: SpectralField::zeros(field.modes, &held),
            band,
            memory,
        };
        forcer.check_there_is_flow_to_amplify(team)?;
        Ok(forcer)
    }

    fn check_there_is_flow_to_amplify(&self, team: &Team) -> Result<()> {
        let empty: Vec<bool> = match &self.kind {
            Forcing::ConstantPower { power, .. } => vec![self.band_energy() < EMPTY * power.powf(2.0 / 3.0)],
            Forcing::DonzisYeung { shell_energies } => self
                .shell_energies(shell_energies.len())
                .iter()
                .zip(shell_energies)
                .map(|(held, wanted)| *held < EMPTY * wanted)
                .collect(),
            _ => return Ok(()),
        };
        if !empty.contains(&false) {
            refuse!(
                "this forcing amplifies the modes up to |k| = {}, but the field has no energy there. Use forcing.kind = \"eswaran-pope\" or another initial field",
                self.kind.radius()
            );
        }
        if let Some(shell) = empty.iter().position(|&empty| empty) {
            team.grid
                .all
                .warn(&format!("shell {} has no energy to rescale, and is forced only once it gains some", shell + 1));
        }
        Ok(())
    }

    fn modes(&self) -> impl Iterator<Item = ([i32; 3], Vector)> {
        self.band.wavevectors.iter().copied().zip(self.velocity.iter().copied())
    }

    fn band_energy(&self) -> f64 {
        self.modes().map(|(k, mode)| mode_energy(k, mode)).sum()
    }

    fn shell_energies(&self, shells: usize) -> Vec<f64> {
        let mut energies = vec![0.0; shells];
        self.modes().for_each(|(k, mode)| energies[shell_index(k)] += mode_energy(k, mode));
        energies
    }

    pub fn rescales(&self) -> bool {
        matches!(self.kind, Forcing::DonzisYeung { .. })
    }

    /// The speed to which the forcing will drive the flow, roughly.
    pub fn speed_scale(&self) -> f64 {
        match &self.kind {
            Forcing::EswaranPope { power, .. } | Forcing::ConstantPower { power, .. } => power.cbrt(),
            Forcing::DonzisYeung { shell_energies } => (2.0 * shell_energies.iter().sum::<f64>()).sqrt(),
            Forcing::None => 0.0,
        }
    }

    /// The largest forced |k|.
    pub fn radius(&self) -> f64 {
        self.kind.radius()
    }

    pub fn limit(&self, dissipation: f64) -> Option<Limit> {
        let (rate, safe, tolerated) = match &self.kind {
            Forcing::None => return None,
            // The band grows at P/(2E_band), without bound as it empties.
            Forcing::ConstantPower { power, .. } => (power / (2.0 * self.band_energy()), 0.1, 0.25),
            // Noise that is linear within a step injects (x/2)·coth(x/2) times its power, with x = Δt/T.
            Forcing::EswaranPope { correlation_time, .. } => (correlation_time.recip(), 0.4, 1.0),
            // Between two rescalings the shells sag by about εΔt.
            Forcing::DonzisYeung { shell_energies } => (dissipation / shell_energies.iter().sum::<f64>(), 0.025, 0.25),
        };
        Some(Limit::new("forcing", rate, safe, tolerated))
    }

    /// Takes the band's velocity from a field. Collective.
    pub fn observe(&mut self, team: &Team, field: &SpectralField<T>) {
        self.velocity = self.band.gather(&team.grid.all, field);
    }

    /// The force on each mode of the band, at a `fraction` of the step.
    fn force_at(&self, fraction: f64) -> Vec<Vector> {
        let scaled = |mode: Vector, factor: f64| mode.map(|component| component * factor);
        match &self.kind {
            Forcing::None => Vec::new(),
            Forcing::ConstantPower { power, .. } => {
                let rate = power / (2.0 * self.band_energy()).max(f64::MIN_POSITIVE);
                self.modes().map(|(_, mode)| scaled(mode, rate)).collect()
            }
            Forcing::DonzisYeung { .. } => {
                self.modes().map(|(k, mode)| scaled(mode, self.memory.growth_rates[shell_index(k)])).collect()
            }
            Forcing::EswaranPope { power, correlation_time, .. } => {
                // As T → 0, each of a mode's two solenoidal components takes the power σ²T.
                let modes: f64 = self.band.wavevectors.iter().map(|&k| multiplicity(k)).sum();
                let sigma = (power / (2.0 * modes * correlation_time)).sqrt();
                let later = if fraction == 0.0 { &self.memory.amplitudes } else { &self.next_amplitudes };
                let blend = |(now, later): (&[f64; 6], &[f64; 6])| {
                    scaled(
                        from_reals(std::array::from_fn(|part| now[part] + fraction * (later[part] - now[part]))),
                        sigma,
                    )
                };
                self.memory.amplitudes.iter().zip(later).map(blend).collect()
            }
        }
    }

    /// The force at a stage on each of this rank's `bundles`, for those that it acts on.
    pub fn stage_force(&mut self, step: u64, dt: f64, fraction: f64, bundles: usize) -> Vec<Option<&[T]>> {
        let mut forces = vec![None; bundles];
        if self.rescales() {
            return forces;
        }
        if let Forcing::EswaranPope { correlation_time, .. } = self.kind
            && fraction == 0.0
        {
            let (kept, fresh) = ((-dt / correlation_time).exp(), (-(-2.0 * dt / correlation_time).exp_m1()).sqrt());
            let advance = |(&k, now): (&[i32; 3], &[f64; 6])| {
                let noise = to_reals(gaussian_mode(self.seed, Purpose::Forcing, step + 1, k));
                std::array::from_fn(|part| kept * now[part] + fresh * noise[part])
            };
            self.next_amplitudes = self.band.wavevectors.iter().zip(&self.memory.amplitudes).map(advance).collect();
        }
        self.band.scatter(&self.force_at(fraction), self.force.modes.lanes, self.force.parts_mut().into_iter());
        for ((bundle, _), force) in self.band.held.iter().zip(self.force.parts()) {
            forces[*bundle] = Some(force);
        }
        forces
    }

    /// Ends a step, and returns what rescaling added to the field.
    pub fn end_step(&mut self, step: Step, field: &mut SpectralField<T>) -> Option<Squares> {
        self.memory.amplitudes = std::mem::take(&mut self.next_amplitudes);
        let Forcing::DonzisYeung { shell_energies } = &self.kind else { return None };
        let factor = |(&held, &wanted): (&f64, &f64)| if held < EMPTY * wanted { 1.0 } else { (wanted / held).sqrt() };
        let factors: Vec<f64> =
            self.shell_energies(shell_energies.len()).iter().zip(shell_energies).map(factor).collect();
        let mut added = [0.0; 3];
        for (&k, mode) in self.band.wavevectors.iter().zip(&mut self.velocity) {
            let factor = factors[shell_index(k)];
            let energy = (factor * factor - 1.0) * mode_energy(k, *mode);
            added = [0, 1, 2].map(|power| added[power] + energy * k_squared(k).powi(power as i32));
            *mode = mode.map(|component| component * factor);
        }
        if !step.is_sliver() {
            self.memory.growth_rates = factors.iter().map(|factor| factor.ln() / step.dt).collect();
            self.memory.rescaling_power = added[0] / step.dt;
        }
        let (lanes, mut parts) = (field.modes.lanes, field.parts_mut());
        self.band.scatter(
            &self.velocity,
            lanes,
            self.band.held.iter().map(|(bundle, _)| std::mem::take(&mut parts[*bundle])),
        );
        Some(added)
    }

    /// The force between steps, as a function of the wavevector.
    pub fn present_force(&self) -> impl Fn([i32; 3]) -> Vector + Sync + use<T> {
        let (wavevectors, force, radius) = (self.band.wavevectors.clone(), self.force_at(0.0), self.kind.radius());
        move |k| {
            let index = (k_squared(k) <= radius * radius + 1.0).then(|| wavevectors.binary_search(&k).ok()).flatten();
            index.map(|index| force[index]).unwrap_or_default()
        }
    }

    /// ⟨f·u⟩ between steps.
    pub fn injection(&self) -> f64 {
        if self.rescales() {
            return self.memory.rescaling_power;
        }
        let power = |((k, velocity), force): (([i32; 3], Vector), Vector)| {
            multiplicity(k) * (0..3).map(|axis| (force[axis] * velocity[axis].conj()).re).sum::<f64>()
        };
        self.modes().zip(self.force_at(0.0)).map(power).fold(0.0, |sum, power| sum + power)
    }
}
