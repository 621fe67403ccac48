//! The exact response of a particle with Stokes drag, dx/dt = v and dv/dt = (u − v)/τ + g, over one step.
//!
//! With z = −Δt/τ and s = t/Δt, a fluid velocity u = sᵐ along the path adds
//!
//! ```text
//! to v:  −z m! φₘ₊₁(z),    to x:  −z m! φₘ₊₂(z) Δt,    to dv/dt:  −z m! φₘ(z) / Δt  (m ≥ 1)
//! ```
//!
//! These are bounded for every τ, and as τ → 0 they become the value, integral and derivative of u.

pub const FACTORIALS: [f64; 5] = [1.0, 1.0, 2.0, 6.0, 24.0];

/// φ₁ … φ₅ at z ≤ 0, with φ₀ = e^z and φₖ₊₁ = (φₖ − 1/k!)/z.
pub fn phi(z: f64) -> [f64; 5] {
    if z > -1.0 {
        // The recurrence cancels here; the series Σ zʲ/(j + k)! does not.
        let series = |k: u32| {
            (1..=20).rev().fold(1.0, |sum, j| 1.0 + sum * z / f64::from(j + k)) / f64::from((1..=k).product::<u32>())
        };
        return [1, 2, 3, 4, 5].map(series);
    }
    let mut value = z.exp();
    FACTORIALS.map(|factorial| {
        value = (value - 1.0 / factorial) / z;
        value
    })
}

/// The same to round-off, but fast enough to take for every particle.
#[inline]
pub fn quick_phi(z: f64) -> [f64; 5] {
    if z <= -1.0 {
        return phi(z);
    }
    let last = (6..=20).rev().fold(1.0, |sum: f64, j| 1.0 + sum * (z * f64::from(j).recip())) / 120.0;
    let mut values = [last; 5];
    (0..4).rev().for_each(|k| values[k] = FACTORIALS[k + 1].recip() + z * values[k + 1]);
    values
}

/// z = −Δt/τ, kept finite. A tracer has τ = 0.
pub fn stiffness(dt: f64, response_time: f64) -> f64 {
    (-dt / response_time).max(-1e200)
}

/// What u = 1, s, s², s³ each add to a quantity.
pub type Moments = [f64; 4];

pub struct Drag {
    pub to_position: Moments,
    pub to_velocity: Moments,
    pub to_acceleration: Moments,
    /// e^z: what is left of the first velocity, and of the first acceleration.
    pub kept: f64,
    /// Δt φ₁: what a unit of the first velocity adds to x, and a unit of g to v.
    pub coasting: f64,
    /// Δt² φ₂: what a unit of g adds to x.
    pub falling: f64,
}

impl Drag {
    pub fn new(dt: f64, response_time: f64) -> Self {
        let z = stiffness(dt, response_time);
        let phi = phi(z);
        let moments = |of: &dyn Fn(usize) -> f64| std::array::from_fn(|m| FACTORIALS[m] * of(m));
        Self {
            to_position: moments(&|m| -z * phi[m + 1] * dt),
            to_velocity: moments(&|m| -z * phi[m]),
            to_acceleration: moments(&|m| if m == 0 { 0.0 } else { -z * phi[m - 1] / dt }),
            kept: z.exp(),
            coasting: dt * phi[0],
            falling: dt * dt * phi[1],
        }
    }
}
