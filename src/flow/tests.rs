use std::collections::BTreeMap;

use super::band::{k_squared, project};
use super::*;
use crate::spectral::{Deal, Isa, Modes, Vector, load_value};

pub type Spectrum = BTreeMap<[i32; 3], Vector>;

pub fn flow_on<'team>(
    team: &'team Team,
    isa: Isa,
    settings: &[&str],
    fill: impl Fn(&mut SpectralField<f64>),
) -> Flow<'team, f64> {
    let case = Case::parse("grid.n = 12\nflow.viscosity = 0\ninitial.kind = 'abc'\ntime.steps = 1", settings).unwrap();
    let modes = Modes { n: case.grid.n, rule: case.grid.dealias, lanes: isa.lanes::<f64>() };
    let transform = Transform::new(
        team,
        modes.n,
        Deal::new(modes, equation::room(&case), team.grid.shape, team.most_workers, 8),
        isa,
        Default::default(),
    );
    let mut fields = Fields::zeros(&case, &transform.deal, 0);
    fill(&mut fields.velocity);
    for number in 0..fields.scalars.components {
        initial::random_scalar(team, &mut fields.scalars, number, 3);
    }
    Flow::new(team, &case, transform, fields, None).unwrap()
}

/// Every retained mode is excited, so every alias that can arise does.
pub fn rough_flow<'team>(team: &'team Team, isa: Isa, settings: &[&str]) -> Flow<'team, f64> {
    flow_on(team, isa, settings, |field| initial::random(team, field, 7, 0.5, 6.0))
}

pub fn advance(flow: &mut Flow<f64>, dt: f64, steps: usize) {
    for _ in 0..steps * flow.scheme.stages() {
        flow.begin_stage();
        flow.end_stage(Step { number: flow.step, start: flow.step as f64 * dt, dt, previous_dt: dt }, None).unwrap();
    }
}

pub fn modes_of(field: &SpectralField<f64>) -> Spectrum {
    let mut modes = Spectrum::new();
    field.for_each_mode(|k, mode| modes.extend([(k, mode)]));
    modes
}

/// A flow's only scalar, in all three components.
fn modes_of_scalar(field: &SpectralField<f64>) -> Spectrum {
    let mut modes = Spectrum::new();
    for (bundle, data) in field.bundles.iter().zip(field.parts()) {
        field.modes.for_each_in(bundle, |slot, k| {
            modes.insert(k, [load_value(data, field.modes.lanes, slot.level, slot.lane); 3]);
        });
    }
    modes
}

/// −(u·∇)u by the convolution sum, before projection.
pub fn convolution(velocity: &Spectrum) -> Spectrum {
    advection_of(velocity, velocity)
}

fn advection_of(field: &Spectrum, velocity: &Spectrum) -> Spectrum {
    let [whole_field, whole_velocity] = [field, velocity].map(|half| -> Spectrum {
        let mirrored = half.iter().map(|(k, mode)| (k.map(|k| -k), mode.map(|value| value.conj())));
        mirrored.chain(half.clone()).collect()
    });
    let advection = |k: [i32; 3]| {
        let mut sum = Vector::default();
        for (p, carrier) in &whole_velocity {
            let q = [0, 1, 2].map(|axis| k[axis] - p[axis]);
            let Some(carried) = whole_field.get(&q) else { continue };
            let rate: Complex64 = (0..3).map(|axis| carrier[axis] * f64::from(q[axis])).sum();
            (0..3).for_each(|axis| sum[axis] -= Complex64::I * rate * carried[axis]);
        }
        sum
    };
    field.keys().map(|&k| (k, advection(k))).collect()
}

fn combine(a: &Spectrum, b: &Spectrum, rule: impl Fn([i32; 3], Vector, Vector) -> Vector) -> Spectrum {
    a.iter().map(|(&k, &mode)| (k, rule(k, mode, b[&k]))).collect()
}

pub fn distance(a: &Spectrum, b: &Spectrum) -> f64 {
    a.iter().flat_map(|(k, mode)| (0..3).map(move |axis| (mode[axis] - b[k][axis]).norm_sqr())).sum::<f64>().sqrt()
}

/// The projected nonlinear term on the grid of a stage. Without viscosity, both stages of Heun's
/// method add ½Δt of it to the stored velocity.
fn nonlinear_term(team: &Team, isa: Isa, settings: &[&str], stage: usize) -> Spectrum {
    change_in_a_stage(&mut rough_flow(team, isa, settings), stage)
}

fn change_in_a_stage(flow: &mut Flow<f64>, stage: usize) -> Spectrum {
    let before = modes_of(&flow.velocity);
    flow.velocity_work.stage.update(&flow.team.workers, |k, _| before[&k]);
    flow.stage = stage;
    flow.begin_stage();
    // Half a step does not close the budget.
    let _ = flow.end_stage(Step { number: 0, start: 0.0, dt: 2.0, previous_dt: 0.0 }, None);
    combine(&modes_of(&flow.velocity), &before, |_, after, before| [0, 1, 2].map(|axis| after[axis] - before[axis]))
}

#[test]
fn the_nonlinear_term_is_the_convolution_and_two_shifts_cancel_the_aliases() {
    let team = Team::for_test(2);
    for (isa, size) in
        Isa::available().into_iter().flat_map(|isa| ["grid.n=8", "grid.n=14", "grid.n=16"].map(|size| (isa, size)))
    {
        let exact = |settings: &[&str]| {
            let advection = convolution(&modes_of(&rough_flow(&team, isa, settings).velocity));
            combine(&advection, &advection, |k, mode, _| project(k, mode))
        };
        let truncated = [size, "grid.dealias=two-thirds"];
        assert!(distance(&nonlinear_term(&team, isa, &truncated, 0), &exact(&truncated)) < 1e-14);

        let [first, second] = [0, 1].map(|stage| nonlinear_term(&team, isa, &[size], stage));
        let (mean, exact) =
            (combine(&first, &second, |_, a, b| [0, 1, 2].map(|axis| 0.5 * (a[axis] + b[axis]))), exact(&[size]));
        assert!(distance(&first, &exact) > 1e-2, "one grid alone must show aliases");
        assert!(distance(&mean, &exact) < 1e-14);
    }
}

/// Lines of two, three and four passes. The last are long enough to go tile by tile.
#[test]
fn a_grid_of_any_size_gives_the_convolution_of_a_few_modes() {
    let (team, isa) = (Team::for_test(3), Isa::widest());
    for n in [40, 72, 160, 1024] {
        let mut flow = rough_flow(&team, isa, &["grid.dealias=two-thirds", "scalars=[{}]"]);
        flow.transform = Transform::new(&team, n, flow.transform.deal, isa, Default::default());
        let (velocity, scalar) = (modes_of(&flow.velocity), modes_of_scalar(&flow.scalars));
        let advection = convolution(&velocity);
        let exact = combine(&advection, &advection, |k, mode, _| project(k, mode));
        assert!(distance(&change_in_a_stage(&mut flow, 0), &exact) < 1e-14, "{n}");

        let exact = combine(&scalar, &advection_of(&scalar, &velocity), |_, start, slope| [start[0] + slope[0]; 3]);
        assert!(distance(&exact, &scalar) > 0.1 && distance(&modes_of_scalar(&flow.scalars), &exact) < 1e-13, "{n}");
    }
}

#[test]
fn the_acceleration_is_the_pressure_gradient_of_the_convolution_plus_friction() {
    let team = Team::for_test(1);
    for rule in ["grid.dealias=phase-shift", "grid.dealias=two-thirds"] {
        let mut flow = rough_flow(&team, Isa::widest(), &[rule, "flow.viscosity=0.1"]);
        let velocity = modes_of(&flow.velocity);
        let expected = combine(&convolution(&velocity), &velocity, |k, advection, u| {
            [0, 1, 2].map(|axis| project(k, advection)[axis] - advection[axis] - u[axis] * 0.1 * k_squared(k))
        });
        assert!(distance(&modes_of(&flow.acceleration()), &expected) < 1e-14);
    }
}

#[test]
fn the_orders_in_time_are_two_and_four() {
    let team = Team::for_test(1);
    for (scheme, order) in [("time.scheme=rk2", 2.0), ("time.scheme=rk4", 4.0)] {
        let solve = |steps: usize| {
            let settings = [scheme, "grid.dealias=two-thirds", "flow.viscosity=0.05", "forcing.kind=constant-power"];
            let mut flow = rough_flow(&team, Isa::widest(), &settings);
            advance(&mut flow, 0.5 / steps as f64, steps);
            modes_of(&flow.velocity)
        };
        let [coarse, middle, fine] = [16, 32, 64].map(solve);
        let measured = (distance(&coarse, &middle) / distance(&middle, &fine)).log2();
        assert!((measured - order).abs() < 0.1, "{scheme}: {measured}");
    }
}

/// The aliases cancel between stages only to leading order. What is left shrinks with the resolution.
#[test]
fn under_phase_shifts_rk4_has_an_order_between_one_and_two_but_a_smaller_error() {
    let team = Team::for_test(1);
    let errors = |size: &str, scheme: &str| {
        let solve = |scheme: &str, steps: usize| {
            let settings = [scheme, size, "flow.viscosity=0.05", "forcing.kind=constant-power"];
            let mut flow = flow_on(&team, Isa::widest(), &settings, |field| initial::random(&team, field, 7, 0.5, 2.0));
            advance(&mut flow, 1.0 / steps as f64, steps);
            modes_of(&flow.velocity)
        };
        let fine = solve("time.scheme=rk4", 1024);
        [16, 64].map(|steps| distance(&solve(scheme, steps), &fine))
    };
    let [rk2, rk4, finer] = [("16", "rk2"), ("16", "rk4"), ("24", "rk4")]
        .map(|(n, scheme)| errors(&format!("grid.n={n}"), &format!("time.scheme={scheme}")));
    let order = |[coarse, fine]: [f64; 2]| (coarse / fine).log2() / 2.0;
    assert!((0.9..2.0).contains(&order(rk4)) && (1.7..2.2).contains(&order(rk2)), "{rk2:?} {rk4:?}");
    assert!(rk4[0] < 0.2 * rk2[0] && finer[1] < 0.2 * rk4[1], "{rk2:?} {rk4:?} {finer:?}");
}

/// Against sums over the modes and a direct Fourier sum at every grid point.
#[test]
fn the_statistics_of_developed_flow_match_their_definitions() {
    let (team, viscosity) = (Team::for_test(2), 0.04);
    let mut flow = flow_on(&team, Isa::widest(), &["flow.viscosity=0.04"], |field| {
        initial::random(&team, field, 3, 0.5, 2.0);
        field.update(&team.workers, |k, mode| if k == [0; 3] { [Complex64::new(0.3, 0.0); 3] } else { mode });
    });
    advance(&mut flow, 0.05, 20);
    let (found, mut modes) = (flow.statistics(), modes_of(&flow.velocity));
    modes.remove(&[0; 3]);
    let moment = |power: f64| -> f64 {
        modes.iter().map(|(&k, &mode)| band::mode_energy(k, mode) * k_squared(k).powf(power / 2.0)).sum()
    };
    let (variance, dissipation) = (2.0 / 3.0 * moment(0.0), 2.0 * viscosity * moment(2.0));
    let derivative = |index: usize| -> f64 {
        let (axis, point) = (index % 3, [3, 36, 432].map(|stride| (index / stride % 12) as f64 * TAU / 12.0));
        let term = |(&k, mode): (&[i32; 3], &Vector)| {
            let phase = Complex64::cis((0..3).map(|axis| f64::from(k[axis]) * point[axis]).sum());
            band::multiplicity(k) * (Complex64::I * f64::from(k[axis]) * mode[axis] * phase).re
        };
        modes.iter().map(term).sum()
    };
    let derivatives: Vec<f64> = (0..3 * 12usize.pow(3)).map(derivative).collect();
    let mean = |power| derivatives.iter().map(|value| value.powi(power)).sum::<f64>() / derivatives.len() as f64;
    assert!(found.skewness < -0.2, "{}", found.skewness);
    for (found, expected) in [
        (found.skewness, mean(3) / mean(2).powf(1.5)),
        (found.flatness, mean(4) / mean(2).powi(2)),
        (found.re_lambda, variance * (15.0 / (viscosity * dissipation)).sqrt()),
        (found.taylor_length, (15.0 * viscosity * variance / dissipation).sqrt()),
        (found.integral_length, TAU / 4.0 / variance * moment(-1.0)),
        (found.kolmogorov_length, (viscosity.powi(3) / dissipation).powf(0.25)),
        (found.kolmogorov_time, (viscosity / dissipation).sqrt()),
    ] {
        assert!((found / expected - 1.0).abs() < 1e-11, "{found} for {expected}");
    }
}

#[test]
fn forcing_in_proportion_to_the_velocity_keeps_the_field_real_and_solenoidal() {
    let team = Team::for_test(1);
    for kind in ["forcing.kind=constant-power", "forcing.kind=donzis-yeung", "forcing.kind=eswaran-pope"] {
        let mut flow = rough_flow(&team, Isa::widest(), &[kind, "flow.viscosity=0.04"]);
        advance(&mut flow, 0.05, 8000);
        let modes = modes_of(&flow.velocity);
        let cleaned = combine(&modes, &modes, |k, mode, _| {
            project(k, modes.get(&k.map(|k| -k)).map_or(mode, |mirror| mirror.map(|value| value.conj())))
        });
        assert!(distance(&modes, &cleaned) < 1e-13, "{kind}");
        let Budget { energy, injected, dissipated, .. } = flow.budget;
        assert!((energy - 0.5 - injected + dissipated).abs() < 0.01 * injected, "{kind}");
    }
}

#[test]
fn white_random_forcing_injects_its_nominal_power() {
    let team = Team::for_test(1);
    let settings = ["grid.n=8", "flow.viscosity=0.2", "forcing.kind=eswaran-pope", "forcing.correlation_time=0.02"];
    let mut flow = flow_on(&team, Isa::widest(), &settings, |_| ());
    advance(&mut flow, 0.005, 20_000);
    assert!((flow.budget.injected / 100.0 / 0.1 - 1.0).abs() < 0.06, "{}", flow.budget.injected);
}

#[test]
fn derivative_moments_match_the_taylor_green_field() {
    let team = Team::for_test(1);
    let statistics = flow_on(&team, Isa::widest(), &[], |field| initial::taylor_green(&team, field)).statistics();
    // Two derivatives are ±cos x cos y cos z and the third is zero.
    let flatness = (2.0 / 3.0 * 0.375f64.powi(3)) / (2.0f64 / 3.0 / 8.0).powi(2);
    assert!((statistics.flatness - flatness).abs() < 1e-12 && statistics.skewness.abs() < 1e-12);
    assert_eq!(statistics.spectrum[2], 0.125);
}
