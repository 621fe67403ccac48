//! Collisions, against a search of all pairs and all their periodic images.

use std::f64::consts::{PI, TAU};

use crate::harness::*;
use crate::particles::rows;

/// The contacts in a step, and the pairs that end it within 5 % of the contact distance with their summed speeds.
fn all_pairs(before: &[f64], after: &[f64], velocities: &[f64], distance: f64) -> [f64; 3] {
    let (dot, mut found) = (|a: [f64; 3], b: [f64; 3]| a[0] * b[0] + a[1] * b[1] + a[2] * b[2], [0.0; 3]);
    for (a, b) in (0..before.len() / 3).flat_map(|a| (0..a).map(move |b| (a, b))) {
        let gap = |values: &[f64]| [0, 1, 2].map(|axis| values[3 * a + axis] - values[3 * b + axis]);
        let (first, last) = (gap(before), gap(after));
        let images = |axis: usize| {
            ((first[axis].min(last[axis]) - 1.1 * distance) / TAU).ceil() as i32
                ..=((first[axis].max(last[axis]) + 1.1 * distance) / TAU).floor() as i32
        };
        for image in images(0).flat_map(|x| images(1).flat_map(move |y| images(2).map(move |z| [x, y, z]))) {
            let [start, end] = [first, last].map(|gap| [0, 1, 2].map(|axis| gap[axis] - TAU * f64::from(image[axis])));
            let change = [0, 1, 2].map(|axis| end[axis] - start[axis]);
            let (square, half_linear, constant) =
                (dot(change, change), dot(start, change), dot(start, start) - distance * distance);
            let earlier_root = (-half_linear - (half_linear * half_linear - square * constant).sqrt()) / square;
            found[0] += f64::from(earlier_root > 0.0 && earlier_root <= 1.0);
            if (dot(end, end).sqrt() / distance - 1.0).abs() < 0.05 {
                found[1] += 1.0;
                found[2] += dot(gap(velocities), end).abs() / dot(end, end).sqrt();
            }
        }
    }
    found
}

#[test]
fn every_contact_is_counted_once_on_any_layout() {
    let lab = Lab::new(
        "grid.n = 8\nflow.viscosity = 0.1\ninitial = { kind = 'random', energy = 2 }\ntime = { dt = 0.05, steps = 8 }\noutput.particles_every = 1\n\
         particles = [{ name = 'tracers', count = 2500, radius = 0.1, collisions = true },\n\
         { name = 'heavy', kind = 'inertial', response_time = 2, gravity = [0, 30, -90], count = 1500, radius = 0.05, collisions = true },\n\
         { name = 'jumping', kind = 'brownian', diffusivity = 10, count = 300, radius = 0.5, collisions = true },\n\
         { name = 'sheet', seeding = 'plane', origin = [0, 0, 0], count = 1500, radius = 0.02, collisions = true }]",
    );
    lab.run("serial").succeeds();
    for (name, radius, count) in
        [("tracers", 0.1, 2500.0), ("heavy", 0.05, 1500.0), ("jumping", 0.5, 300.0), ("sheet", 0.02, 1500.0)]
    {
        let (positions, velocities, mut sums) =
            (rows(&lab, "serial", name, "position"), rows(&lab, "serial", name, "velocity"), [0.0; 3]);
        let stored = |dataset: &str| lab.dataset("serial/particles.h5", &format!("{name}/{dataset}"));
        for step in 1..=8 {
            let found = all_pairs(&positions[step - 1], &positions[step], &velocities[step], 2.0 * radius);
            sums = [0, 1, 2].map(|place| sums[place] + found[place]);
            assert_eq!(stored("collisions")[step], sums[0], "{name} at step {step}");
        }
        let shell = 4.0 / 3.0 * PI * (2.0f64 * radius).powi(3) * (1.05f64.powi(3) - 0.95f64.powi(3)) / TAU.powi(3);
        assert!(sums[0] > 10.0, "{name}: {sums:?}");
        assert_close(stored("contact_g")[8], sums[1] / 8.0 / (0.5 * count * (count - 1.0) * shell), 1e-9);
        assert_close(stored("contact_speed")[8], sums[2] / sums[1], 1e-12);
    }
    for (per_node, nodes, setting, tolerance) in
        [(1, 8, "threads=1", 0.0), (3, 2, "threads=2", 0.0), (9, 1, "threads=1", 0.0)]
    {
        lab.run("out").flags("--overwrite").set(&format!("parallel.{setting}")).grid(per_node, nodes).succeeds();
        lab.assert_same("out", "serial", tolerance);
    }
    lab.run("static").set("tracking.exchange=static").grid(2, 2).succeeds();
    lab.assert_same("static", "serial", 1e-11);
    let log = lab.run("wild").set("particles.2.diffusivity=1e9").ranks(2).finish().expect(1).stderr;
    assert_eq!(log.matches("crossed the whole box").count(), 1, "{log}");
}

#[test]
fn the_kernel_of_tracers_is_its_kinematic_form_and_near_saffman_and_turner_s() {
    let lab = Lab::new(
        "grid.n = 24\nflow.viscosity = 0.04\ninitial.kind = 'random'\nforcing.kind = 'constant-power'\ntime = { dt = 'auto', end = 15 }\n\
         particles = { count = 30000, radius = 0.03, collisions = true, release_time = 5 }",
    );
    lab.run("out").succeeds();
    lab.eddytrace("analyze out").succeeds();
    let collisions = &lab.json("out/lagrangian.json")["populations"]["tracers"]["collisions"];
    let kernel = number(&collisions["kernel"]["value"]);
    assert_close(kernel / number(&collisions["kinematic_kernel"]["value"]), 1.0, 0.04);
    assert_close(kernel / number(&collisions["saffman_turner"]), 1.0, 0.1);
    assert_close(number(&collisions["g"]["value"]), 1.0, 0.04);
}
