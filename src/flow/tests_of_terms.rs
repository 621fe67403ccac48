//! Scalars, rotation, stratification and hyperviscosity against a plain slow solver.

use std::collections::BTreeMap;

use super::band::{k_squared, multiplicity, project};
use super::spectra::shell_of;
use super::tests::{advance, convolution, distance, modes_of, rough_flow};
use super::*;
use crate::spectral::{Isa, load_value};

/// u, v, w, the buoyancy and two scalars.
type State = BTreeMap<[i32; 3], [Complex64; 6]>;

const ALL_TERMS: [&str; 3] = [
    "flow={viscosity=0.02, rotation=0.8, stratification=1.5, prandtl=2, hyperviscosity=1e-4, hyperviscosity_order=3}",
    "scalars=[{schmidt=0.5, mean_gradient=[0.3, -1, 0.6]}, {schmidt=4}]",
    "grid.n=8",
];
const DIFFUSIVITIES: [f64; 6] = [0.02, 0.02, 0.02, 0.01, 0.04, 0.005];

fn state_of(flow: &Flow<f64>) -> State {
    let (modes, velocity, mut state) = (flow.scalars.modes, modes_of(&flow.velocity), State::new());
    for (bundle, data) in flow.scalars.bundles.iter().zip(flow.scalars.parts()) {
        modes.for_each_in(bundle, |slot, k| {
            let scalar = |number| load_value(data, modes.lanes, 3 * slot.level + number, slot.lane);
            state.insert(
                k,
                std::array::from_fn(|field| if field < 3 { velocity[&k][field] } else { scalar(field - 3) }),
            );
        });
    }
    state
}

fn damping(k: [i32; 3], field: usize) -> f64 {
    DIFFUSIVITIES[field] * k_squared(k) + if field < 3 { 1e-4 * k_squared(k).powi(3) } else { 0.0 }
}

/// −u·∇ of every field, by the convolution sum.
fn advection(state: &State) -> State {
    let mirrored = state.iter().map(|(k, mode)| (k.map(|k| -k), mode.map(|value| value.conj())));
    let whole: State = mirrored.chain(state.clone()).collect();
    let sum = |k: [i32; 3]| {
        let mut sum = [Complex64::ZERO; 6];
        for (p, carrier) in &whole {
            let q = [0, 1, 2].map(|axis| k[axis] - p[axis]);
            let rate: Complex64 = (0..3).map(|axis| carrier[axis] * f64::from(q[axis])).sum();
            sum.iter_mut()
                .zip(whole.get(&q).into_iter().flatten())
                .for_each(|(sum, carried)| *sum -= Complex64::I * rate * carried);
        }
        sum
    };
    state.keys().map(|&k| (k, sum(k))).collect()
}

/// All but the damping.
fn slope(state: &State) -> State {
    let of_mode = |(k, n): ([i32; 3], [Complex64; 6])| {
        let [u, v, w, b, ..] = state[&k];
        let [du, dv, dw] = project(k, [n[0] + 1.6 * v, n[1] - 1.6 * u, n[2] + b]);
        (k, [du, dv, dw, n[3] - 2.25 * w, n[4] - 0.3 * u + v - 0.6 * w, n[5]])
    };
    advection(state).into_iter().map(of_mode).collect()
}

/// Σ weight · exp(−damping · time) · state
fn mix(parts: &[(f64, f64, &State)]) -> State {
    let value = |k: [i32; 3], field| {
        parts.iter().map(|(weight, time, state)| state[&k][field] * weight * (-damping(k, field) * time).exp()).sum()
    };
    parts[0].2.keys().map(|&k| (k, std::array::from_fn(|field| value(k, field)))).collect()
}

fn textbook_step(u: &State, scheme: &str, dt: f64) -> State {
    let (a, half) = (slope(u), dt / 2.0);
    if scheme == "rk2" {
        return mix(&[(1.0, dt, u), (half, dt, &a), (half, 0.0, &slope(&mix(&[(1.0, dt, u), (dt, dt, &a)])))]);
    }
    let b = slope(&mix(&[(1.0, half, u), (half, half, &a)]));
    let c = slope(&mix(&[(1.0, half, u), (half, 0.0, &b)]));
    let d = slope(&mix(&[(1.0, dt, u), (dt, half, &c)]));
    mix(&[(1.0, dt, u), (dt / 6.0, dt, &a), (dt / 3.0, half, &b), (dt / 3.0, half, &c), (dt / 6.0, 0.0, &d)])
}

fn largest_difference(a: &State, b: &State) -> f64 {
    a.iter().flat_map(|(k, mode)| mode.iter().zip(b[k]).map(|(a, b)| (a - b).norm())).fold(0.0, f64::max)
}

#[test]
fn all_terms_together_follow_the_textbook_schemes_with_direct_convolutions() {
    let team = Team::for_test(2);
    for (isa, scheme) in Isa::available().into_iter().flat_map(|isa| [(isa, "rk2"), (isa, "rk4")]) {
        let setting = format!("time.scheme={scheme}");
        let mut flow = rough_flow(&team, isa, &[&ALL_TERMS[..], &["grid.dealias=two-thirds", &setting]].concat());
        let expected = (0..3).fold(state_of(&flow), |state, _| textbook_step(&state, scheme, 0.05));
        advance(&mut flow, 0.05, 3);
        assert!(largest_difference(&state_of(&flow), &expected) < 1e-15, "{scheme}");

        // Phase shifts cancel the aliases of the scalars' products too, but for a part of higher order in the step.
        let mut flow = rough_flow(&team, isa, &[&ALL_TERMS[..], &[&setting]].concat());
        let expected = textbook_step(&state_of(&flow), scheme, 1e-5);
        advance(&mut flow, 1e-5, 1);
        assert!(largest_difference(&state_of(&flow), &expected) < 1e-10, "{scheme}");
    }
}

#[test]
fn the_acceleration_and_the_pressure_hold_every_force() {
    let team = Team::for_test(1);
    let mut flow = rough_flow(&team, Isa::widest(), &ALL_TERMS);
    let state = state_of(&flow);
    let (slopes, advected) = (slope(&state), advection(&state));
    let material =
        |k: [i32; 3]| [0, 1, 2].map(|axis| slopes[&k][axis] - advected[&k][axis] - state[&k][axis] * damping(k, axis));
    assert!(distance(&modes_of(&flow.acceleration()), &state.keys().map(|&k| (k, material(k))).collect()) < 1e-14);
    let pressure = flow.pressure();
    for (bundle, data) in pressure.bundles.iter().zip(pressure.parts()) {
        pressure.modes.for_each_in(bundle, |slot, k| {
            // The pressure gradient is what projection removed.
            let (p, [.., b, _, _]) = (load_value(data, pressure.modes.lanes, slot.level, slot.lane), state[&k]);
            assert!((slopes[&k][2] - advected[&k][2] - b + Complex64::I * f64::from(k[2]) * p).norm() < 1e-15, "{k:?}");
            assert!(
                (slopes[&k][0] - advected[&k][0] - 1.6 * state[&k][1] + Complex64::I * f64::from(k[0]) * p).norm()
                    < 1e-15
            );
        });
    }
}

#[test]
fn the_transfer_is_that_of_the_convolution_and_sums_to_zero() {
    let team = Team::for_test(2);
    for rule in ["grid.dealias=phase-shift", "grid.dealias=two-thirds"] {
        let mut flow = rough_flow(&team, Isa::widest(), &[rule, ALL_TERMS[0]]);
        let (velocity, found) = (modes_of(&flow.velocity), flow.transfer());
        let mut expected = vec![0.0; found.len()];
        for (k, slope) in convolution(&velocity) {
            expected[shell_of(k)] +=
                multiplicity(k) * (0..3).map(|axis| (slope[axis] * velocity[&k][axis].conj()).re).sum::<f64>();
        }
        assert!(
            found.iter().zip(&expected).all(|(found, expected)| (found - expected).abs() < 1e-15),
            "{found:?} {expected:?}"
        );
        assert!(found.iter().sum::<f64>().abs() < 1e-15 && found.iter().any(|gain| gain.abs() > 1e-3));
    }
}
