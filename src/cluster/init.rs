//! `init`: a case for a wished Reynolds number, resolution and Stokes numbers.
//!
//! The forcing has a constant power, so the mean dissipation is known, and with it η and τ_η. Only u′ needs a fit.

use crate::case::Dealias;
use crate::error::{Result, refuse};

const POWER: f64 = 0.1;
/// About five eddy turnovers, and ten.
const SPIN_UP: f64 = 10.0;
const RECORD: f64 = 20.0;
/// From this size, the spin-up is on coarser grids.
const LARGE: usize = 128;

#[derive(clap::Args)]
pub struct InitOptions {
    /// The Taylor-scale Reynolds number
    #[arg(long, value_name = "R", allow_negative_numbers = true)]
    re_lambda: f64,
    /// The resolution: 1.5 serves most purposes, and gradients and accelerations want 2 or more
    #[arg(long, value_name = "K", default_value_t = 1.5, allow_negative_numbers = true)]
    kmax_eta: f64,
    /// A population of heavy particles for each of these Stokes numbers, besides the tracers
    #[arg(long, value_name = "S,…", value_delimiter = ',', allow_negative_numbers = true)]
    stokes: Vec<f64>,
}

/// u′² at this power and k_f = 2.5, fitted to runs. `docs/validation.md` shows how near it comes.
fn velocity_variance(re_lambda: f64) -> f64 {
    0.398 / (1.0 + 7.7 / re_lambda)
}

/// Of the sizes that the fast transforms take, the nearest. Multiples of 8 are a little faster still.
fn fast_size(wished: f64) -> usize {
    let is_fast = |&n: &usize| {
        [2, 3, 5]
            .iter()
            .fold(n, |rest, &prime| (0..16).fold(rest, |rest, _| if rest % prime == 0 { rest / prime } else { rest }))
            == 1
    };
    let distance = |&n: &usize| (n as f64 / wished).ln().abs() + if n % 8 == 0 { 0.0 } else { 0.03 };
    (12..=65536).step_by(4).filter(is_fast).min_by(|a, b| distance(a).total_cmp(&distance(b))).expect("there are sizes")
}

fn rounded(value: f64, digits: usize) -> f64 {
    format!("{value:.*e}", digits - 1).parse().expect("a formatted number parses")
}

pub fn case_for(InitOptions { re_lambda, kmax_eta, stokes }: &InitOptions) -> Result<String> {
    if !(15.0..=5000.0).contains(re_lambda) {
        refuse!("--re-lambda must be from 15, below which there is no turbulence, to 5000, not {re_lambda}");
    }
    if !(1.0..=20.0).contains(kmax_eta) {
        refuse!("--kmax-eta must be from 1, below which the smallest scales are not resolved, to 20, not {kmax_eta}");
    }
    if let Some(number) = stokes.iter().find(|number| !(0.0..=1e6).contains(*number)) {
        refuse!("--stokes must be from 0 to 1e6, not {number}");
    }
    // R_λ = u′² √(15/νε), and η = (ν³/ε)^¼.
    let wished_viscosity = 15.0 / POWER * (velocity_variance(*re_lambda) / re_lambda).powi(2);
    let (eta_of, k_max) =
        (|viscosity: f64| (viscosity.powi(3) / POWER).powf(0.25), |n: usize| Dealias::PhaseShift.k_max(n));
    let wished_size = kmax_eta / eta_of(wished_viscosity) / k_max(1);
    if wished_size > 65536.0 {
        refuse!("that would take {wished_size:.0}³ points, and 65536³ is the most");
    }
    // The viscosity shares what the size misses between the two wishes.
    let n = fast_size(wished_size);
    let viscosity = rounded(wished_viscosity * (wished_size / n as f64).powf(0.4), 3);
    let (eta, tau) = (eta_of(viscosity), (viscosity / POWER).sqrt());
    let expected = (0..50).fold(*re_lambda, |guess, _| velocity_variance(guess) * (15.0 / (viscosity * POWER)).sqrt());
    let (spin_up, release) = match n >= LARGE {
        true => (
            format!("\nspin_up = {SPIN_UP:?}                # on coarser grids before t = 0, which costs far less"),
            0.2 * SPIN_UP,
        ),
        false => (String::new(), SPIN_UP),
    };
    let count = (n.pow(3) / 2048).max(10_000);
    let population = |name: String, kind: String| {
        format!("\n[[particles]]\nname = \"{name}\"\n{kind}count = {count}\nrelease_time = {release:?}\n")
    };
    let mut populations = population("tracers".into(), String::new());
    for (place, number) in stokes.iter().enumerate().filter(|(_, number)| **number > 0.0) {
        if !stokes[..place].contains(number) {
            let kind = format!(
                "kind = \"inertial\"\n{:29} # St × τ_η\n",
                format!("response_time = {:?}", rounded(number * tau, 4))
            );
            populations += &population(format!("st-{number}"), kind);
        }
    }
    let [eta_shown, tau_shown, resolution] = [eta, tau, k_max(n) * eta].map(|value| rounded(value, 3));
    let [interval, end] =
        [format!("particles_interval = {:?}", rounded(0.5 * tau, 3)), format!("end = {:?}", release + RECORD)];
    Ok(format!(
        r#"# Forced turbulence at R_λ ≈ {expected:.0} and k_max·η ≈ {resolution}, with η = {eta_shown} and τ_η = {tau_shown}.
# It is stationary from t = {release}. `eddytrace plan` shows what it costs, and docs/case-file.md has every key.

[grid]
n = {n}
precision = "f64"             # "f32" halves the memory and the time

[flow]
viscosity = {viscosity:?}

[initial]
kind = "random"{spin_up}

[forcing]
kind = "constant-power"
power = {POWER}                   # so the mean dissipation is {POWER} too

[time]
dt = "auto"
{end:29} # some ten eddy turnovers after the particles' release
{populations}
[output]
{interval:29} # τ_η/2
stats_every = 20              # in steps, like the next two
eulerian_every = 100
checkpoint_every = 1000
"#
    ))
}
