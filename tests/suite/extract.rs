//! `extract`, against the Taylor-Green vortex and against what a run writes itself.

use crate::flow::grid_points;
use crate::harness::*;
use crate::physics::{RICH, last_field};

const ALL: &str = "velocity,vorticity,pressure,dissipation,enstrophy,q";

#[test]
fn the_taylor_green_vortex_gives_its_analytic_fields() {
    let lab = Lab::new(
        "grid.n = 12\nflow.viscosity = 0.25\ninitial.kind = 'taylor-green'\ntime.steps = 0\noutput.field_every = 1",
    );
    let exact = |name: &str, point: [f64; 3]| {
        let ([x, y, z], [sx, sy, sz], [cx, cy, cz]) = (point, point.map(f64::sin), point.map(f64::cos));
        let vorticity = vec![-cx * sy * sz, -sx * cy * sz, 2.0 * sx * sy * cz];
        let enstrophy = 0.5 * vorticity.iter().map(|part| part * part).sum::<f64>();
        let strain = 2.0 * (cx * cy * cz).powi(2) + 0.5 * ((sx * cy * sz).powi(2) + (cx * sy * sz).powi(2));
        match name {
            "velocity" => vec![sx * cy * cz, -cx * sy * cz, 0.0],
            "vorticity" => vorticity,
            "pressure" => vec![((2.0 * x).cos() + (2.0 * y).cos()) * ((2.0 * z).cos() + 2.0) / 16.0],
            "dissipation" => vec![0.5 * strain],
            "enstrophy" => vec![enstrophy],
            _ => vec![0.5 * (enstrophy - strain)],
        }
    };
    lab.run("out").succeeds();
    type Chosen = fn([usize; 3]) -> bool;
    let parts: [(&str, Chosen); 4] = [
        ("", |_| true),
        ("--stride 3", |index| index.iter().all(|index| index % 3 == 0)),
        ("--plane x=5", |[x, ..]| x == 5),
        ("--plane y=7 --stride 2", |[x, y, z]| y == 7 && x % 2 == 0 && z % 2 == 0),
    ];
    for (number, (flags, is_chosen)) in parts.into_iter().enumerate() {
        let input = ["checkpoints", "fields"][number % 2];
        lab.eddytrace(&format!(
            "extract out/{input}/step-00000000.h5 --fields {ALL} --out {number}.h5 {flags} --threads 1"
        ))
        .ranks(1 + number)
        .succeeds();
        for name in ALL.split(',') {
            let chosen =
                grid_points(12).enumerate().filter(|(index, _)| is_chosen([index % 12, index / 12 % 12, index / 144]));
            let expected: Vec<f64> = chosen.flat_map(|(_, point)| exact(name, point)).collect();
            assert_close(largest_difference(&lab.dataset(&format!("{number}.h5"), name), &expected), 0.0, 1e-14);
        }
    }
}

#[test]
fn a_checkpoint_and_a_field_give_the_same_at_the_true_time() {
    let lab = Lab::new(BUSY);
    lab.run("out").set(RICH).set("grid.dealias=two-thirds").succeeds();
    std::fs::rename(lab.path(&last_field(&lab, "out")), lab.path("moved.h5")).unwrap();
    for (input, out) in [("out/checkpoints/step-00000010.h5", "a.h5"), ("moved.h5", "b.h5")] {
        let log = lab.eddytrace(&format!("extract {input} --fields dye,{ALL},buoyancy --out {out}")).succeeds().stderr;
        assert!(!log.contains("removed"), "{log}");
        let time: f64 = hdf5::File::open(lab.path(out)).unwrap().attr("time").unwrap().read_scalar().unwrap();
        assert_eq!(Some(&time), lab.column("out", "time").last());
    }
    for name in ALL.split(',') {
        assert_close(largest_difference(&lab.dataset("a.h5", name), &lab.dataset("b.h5", name)), 0.0, 1e-13);
    }
    for name in ["dye", "buoyancy", "velocity"] {
        assert_close(largest_difference(&lab.dataset("a.h5", name), &lab.dataset("moved.h5", name)), 0.0, 1e-14);
    }
    for (flags, cause) in [
        ("--out a.h5", "--overwrite"),
        ("--out moved.h5 --overwrite", "the input itself"),
        ("--out c.h5 --fields ink", "q, buoyancy, dye, theta"),
        ("--out c.h5 --plane z=16", "from 0 to 15"),
        ("--out c.h5 --stride 3", "does not divide"),
        ("--out c.h5 --viscosity 1", "records 0.08"),
    ] {
        lab.eddytrace(&format!("extract moved.h5 {flags}")).ranks(2).is_refused(cause);
    }
    lab.eddytrace("extract a.h5 --out c.h5 --fields dissipation").is_refused("--viscosity");
}

#[test]
fn the_files_of_format_version_1_are_taken() {
    let (lab, stored) = (Lab::new(""), repository("tests/stored/format-1"));
    for folder in ["checkpoints", "fields"] {
        let input = format!("{stored}/{folder}/step-00000004.h5");
        lab.eddytrace(&format!("extract --fields {ALL} --out {folder}.h5")).word(&input).succeeds();
        let expected = lab.dataset(&format!("{stored}/fields/step-00000004.h5"), "velocity");
        assert_close(largest_difference(&lab.dataset(&format!("{folder}.h5"), "velocity"), &expected), 0.0, 1e-14);
        let dissipation = lab.dataset(&format!("{folder}.h5"), "dissipation");
        assert_close(
            dissipation.iter().sum::<f64>() / dissipation.len() as f64,
            *lab.column(&stored, "dissipation").last().unwrap(),
            1e-14,
        );
    }
}
