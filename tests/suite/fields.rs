//! Initial fields from files.

use crate::flow::{abc_velocity, grid_points};
use crate::harness::*;

pub const FROM_FILE: &str = "grid.n = 16\nflow.viscosity = 0.1\ninitial = { kind = 'file', path = 'field.h5' }\ntime.steps = 0\noutput.field_every = 1\n";

pub fn write_field(lab: &Lab, n: usize, velocity: impl Fn([f64; 3]) -> [f64; 3]) {
    let values: Vec<f64> = grid_points(n).flat_map(velocity).collect();
    let file = hdf5::File::create(lab.path("field.h5")).unwrap();
    file.new_dataset::<f64>().shape([n, n, n, 3]).create("velocity").unwrap().write_raw(&values).unwrap();
}

/// Solenoidal, with a mean, and without any symmetry between the axes.
pub fn waves([x, y, z]: [f64; 3]) -> [f64; 3] {
    let phase = x + 2.0 * y - z + 0.3;
    [phase.cos() + 0.25, (2.0 * x - z).sin(), phase.cos() + (x - 3.0 * y + 1.0).sin()]
}

#[test]
fn a_field_continues_on_a_finer_or_coarser_grid() {
    let lab = Lab::new(FROM_FILE);
    for (from, to, nodes) in [(16, 16, 1), (8, 36, 3), (50, 12, 2), (8, 20, 10)] {
        write_field(&lab, from, waves);
        let log = lab.run("out").flags("--overwrite").set(&format!("grid.n={to}")).grid(1, nodes).succeeds().stderr;
        let expected: Vec<f64> = grid_points(to).flat_map(waves).collect();
        assert_close(
            largest_difference(&lab.dataset("out/fields/step-00000000.h5", "velocity"), &expected),
            0.0,
            3e-14,
        );
        assert!(!log.contains("removed"), "{log}");
    }
}

#[test]
fn a_checkpoint_continues_on_another_grid_as_its_field_does() {
    let lab = Lab::new(BUSY);
    lab.run("first").succeeds();
    for n in [10, 24] {
        for source in ["checkpoints", "fields"] {
            lab.run(&format!("{source}{n}"))
                .set(&format!("grid.n={n} time.steps=2 initial.kind=file initial.path=first/{source}/step-00000010.h5"))
                .ranks(2)
                .succeeds();
        }
        lab.assert_same(&format!("checkpoints{n}"), &format!("fields{n}"), 1e-11);
    }
    lab.run("first")
        .flags("--overwrite")
        .set("initial.kind=file initial.path=first/fields/step-00000010.h5")
        .is_refused("would delete");
}

#[test]
fn what_projection_and_truncation_remove_is_reported() {
    let lab = Lab::new(FROM_FILE);
    // Of an energy of 2, a quarter is a gradient and an eighth lies beyond the cutoff.
    write_field(&lab, 32, |point| {
        let [u, v, w] = abc_velocity(point).map(|u| u * (5.0f64 / 6.0).sqrt());
        [u + 2f64.sqrt() * (2.0 * point[0]).sin(), v + (12.0 * point[2]).cos(), w]
    });
    let log = lab.run("out").succeeds().stderr;
    assert!(log.contains("retained modes removed 12.5 %") && log.contains("solenoidal field removed 25.0 %"), "{log}");
}

#[test]
fn an_unusable_field_is_refused_before_anything_is_written() {
    let lab = Lab::new(FROM_FILE);
    lab.run("out").is_refused("field.h5");
    lab.write("field.h5", "not HDF5");
    lab.run("out").is_refused("field.h5");
    write_field(&lab, 9, waves);
    lab.run("out").is_refused("[9, 9, 9, 3]");
    write_field(&lab, 8, |[_, _, z]| [0.0, if z > 5.0 { f64::NAN } else { 0.0 }, 0.0]);
    lab.run("out").grid(1, 2).is_refused("is NaN");
    assert!(!lab.path("out").exists());
}

#[test]
fn a_cosine_at_the_centres_of_the_cells_has_no_repeated_end_point() {
    let lab = Lab::new(FROM_FILE);
    write_field(&lab, 16, |[_, y, _]| [(y + std::f64::consts::PI / 16.0).cos(), 0.0, 0.0]);
    assert!(lab.run("out").succeeds().stderr.contains("is kept"));
    assert_close(lab.column("out", "energy")[0], 0.25, 1e-15);
}
