//! `init`, `plan`'s forecast, and comparing runs.

use crate::harness::*;

#[test]
fn init_gives_what_was_wished_and_plan_foresees_the_run() {
    let lab = Lab::new("");
    lab.write("case.toml", lab.eddytrace("init --re-lambda 25 --kmax-eta 1.3 --stokes 0.5,2").succeeds().stdout);
    let plan = lab.eddytrace("plan case.toml --nodes 1 --json").succeeds().json();
    assert!(!lab.run("out").succeeds().stderr.contains("warning: at t"));
    let late = |column: &str| {
        let values: Vec<f64> = lab
            .column("out", column)
            .into_iter()
            .zip(lab.column("out", "time"))
            .filter(|row| row.1 > 10.0)
            .map(|row| row.0)
            .collect();
        values.iter().sum::<f64>() / values.len() as f64
    };
    assert_close(late("re_lambda") / 25.0, 1.0, 0.1);
    assert_close(late("kmax_eta") / 1.3, 1.0, 0.1);
    lab.eddytrace("analyze out").succeeds();
    assert_close(
        number(&lab.json("out/lagrangian.json")["populations"]["st-2"]["settling"]["stokes_number"]) / 2.0,
        1.0,
        0.1,
    );
    assert_close(number(&plan["steps"]) / number(&lab.json("out/timing.json")["steps"]), 1.0, 0.3);
    let used = lab.program(&["du", "-s", "--block-size=1", "out"]).succeeds().stdout;
    assert_close(
        number(&plan["disk_bytes"]) / used.split_whitespace().next().unwrap().parse::<f64>().unwrap(),
        1.0,
        0.15,
    );

    lab.run("b").flags("--from out").set("time.end=33 particles.1.gravity=[0,0,-1]").succeeds();
    std::fs::remove_file(lab.path("b/timing.json")).unwrap();
    lab.eddytrace("report out b --out both.html").succeeds();
    let page = lab.text("both.html");
    assert!(
        ["Compensated spectrum", "Radial distribution", "Velocity autocorrelation", "Phases"]
            .iter()
            .all(|title| page.contains(title))
    );
    assert!(page.matches("</i>b</li>").count() >= 15 && !page.contains("Not shown"));
}

#[test]
fn every_wish_gets_a_sound_case_within_a_tenth_of_it() {
    let lab = Lab::new("");
    for (re_lambda, kmax_eta) in (0..24).map(|power| (15.0 * 1.22f64.powi(power), 1.0 + f64::from(power % 5) / 2.0)) {
        let text = lab.eddytrace(&format!("init --re-lambda {re_lambda} --kmax-eta {kmax_eta}")).succeeds().stdout;
        let case: toml::Table = eddytrace::Case::parse(&text, &[""; 0]).unwrap().to_toml().parse().unwrap();
        let (n, viscosity) =
            (case["grid"]["n"].as_integer().unwrap() as f64, case["flow"]["viscosity"].as_float().unwrap());
        assert_close(2f64.sqrt() * n / 3.0 * (viscosity.powi(3) / 0.1).powf(0.25) / kmax_eta, 1.0, 0.1);
    }
    for (flags, cause) in [
        ("--re-lambda 2", "--re-lambda"),
        ("--re-lambda 50 --kmax-eta nan", "--kmax-eta"),
        ("--re-lambda 50 --stokes -1", "--stokes"),
    ] {
        lab.eddytrace(&format!("init {flags}")).is_refused(cause);
    }
}

#[test]
fn a_poor_node_count_and_a_small_disk_are_warned_of() {
    let lab = Lab::new(BUSY);
    let job = |case: &str, nodes: usize| {
        let flags = format!("job --scheduler slurm --walltime 1:00:00 --nodes {nodes} --topo");
        lab.eddytrace(&flags)
            .word(&repository("topo/epyc.xml"))
            .word(&repository(&format!("configs/production-{case}.toml")))
            .succeeds()
            .stderr
    };
    assert!(job("512", 256).contains("times the core-hours") && job("8192", 2).contains("does not fit"));
    assert_eq!(job("512", 1) + &job("2048", 16), "");

    let endless = "time.steps=100000000000 output.field_every=1 time.wall_limit=00:00:00.001";
    assert!(lab.run("out").set(endless).finish().expect(75).stderr.contains("the run will write about"));
    assert!(!lab.run("short").succeeds().stderr.contains("will write"));
}
