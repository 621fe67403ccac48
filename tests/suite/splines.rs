//! Interpolation against grid values and exact Fourier sums.

use std::f64::consts::TAU;

use crate::fields::{FROM_FILE, waves, write_field};
use crate::flow::grid_points;
use crate::harness::*;

pub fn write_positions(lab: &Lab, positions: &[[f64; 3]]) {
    lab.write("seeds.csv", positions.iter().map(|[x, y, z]| format!("{x:e},{y:e},{z:e}\n")).collect::<String>());
}

#[test]
fn splines_reproduce_the_grid_values_of_a_rough_field() {
    let lab = Lab::new(
        "grid.n = 12\nflow.viscosity = 1\ninitial = { kind = 'random', peak_wavenumber = 5 }\ntime.steps = 0\noutput.field_every = 1\nparticles.positions = 'seeds.csv'",
    );
    write_positions(&lab, &grid_points(12).collect::<Vec<_>>());
    for method in ["splines=spectral", "splines=tridiagonal", "degree=5", "degree=7"] {
        lab.run(method).set(&format!("tracking.{method}")).grid(2, 2).succeeds();
        let (at_particles, on_grid) = (
            lab.dataset(&format!("{method}/particles.h5"), "tracers/velocity"),
            lab.dataset(&format!("{method}/fields/step-00000000.h5"), "velocity"),
        );
        assert_close(largest_difference(&at_particles, &on_grid), 0.0, 1e-13);
    }
}

#[test]
fn splines_converge_at_orders_four_six_and_eight() {
    let lab = Lab::new(FROM_FILE);
    write_field(&lab, 8, waves);
    let error = |degree: usize, n: usize| {
        lab.run("out")
            .flags("--overwrite")
            .set(&format!("grid.n={n} tracking.degree={degree} particles.0.count=3000 output.field_every=0 output.checkpoint_every=0"))
            .succeeds();
        let exact: Vec<f64> = lab
            .dataset("out/particles.h5", "tracers/position")
            .as_chunks()
            .0
            .iter()
            .flat_map(|&point| waves(point))
            .collect();
        largest_difference(&lab.dataset("out/particles.h5", "tracers/velocity"), &exact)
    };
    for degree in [3, 5, 7] {
        assert_close((error(degree, 48) / error(degree, 96)).log2(), degree as f64 + 1.0, 0.2);
    }
}

#[test]
fn wider_stencils_give_the_same_with_every_strategy_down_to_one_plane_a_node() {
    let lab = Lab::new(BUSY);
    for (degree, n, precision) in [(5, 8, "f64"), (7, 8, "f64"), (7, 10, "f32"), (5, 50, "f32")] {
        let run = |out: &str| {
            let settings = format!("tracking.degree={degree} grid.n={n} grid.precision={precision} time.steps=3");
            lab.run(out).flags("--overwrite").set(&settings).set("particles.1.density_ratio=0.5")
        };
        run("serial").succeeds();
        let variants = [
            (1, 8, "gets=batched"),
            (3, 2, "gets=batched"),
            (2, 2, "transport=two-sided"),
            (2, 3, "exchange=ghost"),
            (1, 2, "gets=per-run"),
        ];
        for (per_node, nodes, setting) in variants.into_iter().take(if n == 8 { 5 } else { 2 }) {
            run("out").set(&format!("tracking.{setting}")).grid(per_node, nodes).succeeds();
            lab.assert_same("out", "serial", 0.0);
        }
        if precision == "f64" {
            run("out")
                .set("tracking.exchange=static tracking.reduce_scatter=tree tracking.batch=100")
                .grid(2, 2)
                .succeeds();
            lab.assert_same("out", "serial", 1e-12);
        }
    }
    lab.run("no").set("tracking.degree=5 tracking.splines=tridiagonal").is_refused("`tracking.degree`");
}

#[test]
fn positions_at_the_seams_and_far_away_work_with_every_strategy() {
    let lab = Lab::new(FROM_FILE);
    write_field(&lab, 8, waves);
    let awkward = [0.0, TAU.next_down(), TAU, -1e-300, 1e6, -1e6];
    let positions: Vec<[f64; 3]> =
        (0..216).map(|index| [awkward[index % 6], awkward[index / 6 % 6], awkward[index / 36]]).collect();
    write_positions(&lab, &positions);
    for exchange in ["one-sided", "ghost", "static"] {
        lab.run(exchange)
            .set(&format!("grid.n=48 time.steps=2 particles.0.positions=seeds.csv tracking.exchange={exchange}"))
            .grid(2, 2)
            .succeeds();
        let first_row = |name| lab.dataset(&format!("{exchange}/particles.h5"), name)[..3 * 216].to_vec();
        assert_eq!(first_row("tracers/position"), positions.as_flattened());
        assert_close(
            largest_difference(
                &first_row("tracers/velocity"),
                &positions.iter().flat_map(|&point| waves(point)).collect::<Vec<_>>(),
            ),
            0.0,
            1e-4,
        );
    }
}

#[test]
fn none_one_or_all_on_one_rank_work() {
    let lab = Lab::new(&format!(
        "{ABC}particles = [{{ count = 0 }}, {{ count = 1 }}, {{ count = 3000, seeding = 'point', origin = [1, 1, 0.5] }}]"
    ));
    lab.run("serial").set("time.steps=3").succeeds();
    for (exchange, tolerance) in [("one-sided", 0.0), ("ghost", 0.0), ("static", 1e-13)] {
        lab.run(exchange).set(&format!("time.steps=3 tracking.exchange={exchange}")).grid(2, 2).succeeds();
        lab.assert_same(exchange, "serial", tolerance);
    }
    assert!(number(&lab.json("ghost/timing.json")["tracking"]["particles_per_rank"]["max"]) >= 3000.0);
}
