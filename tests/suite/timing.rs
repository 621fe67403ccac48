//! `timing.json`: its schema, its clocks and the counters that prove the design.

use serde_json::Value;

use crate::harness::*;

pub const TRACKED: &str =
    "grid.n = 48\nflow.viscosity = 0.03\ninitial.kind = 'random'\ntime.steps = 4\n[[particles]]\ncount = 2000\n";

pub fn assert_fits_schema(report: &Value) {
    let schema = serde_json::from_str(include_str!("../../docs/timing.schema.json")).unwrap();
    let validator = jsonschema::validator_for(&schema).unwrap();
    assert_eq!(validator.iter_errors(report).map(|error| error.to_string()).collect::<Vec<_>>(), [""; 0]);
    let mut incomplete = report.clone();
    incomplete["phases"].as_object_mut().unwrap().remove("flow_waiting");
    assert!(!validator.is_valid(&incomplete));
}

#[test]
fn the_report_fits_its_schema() {
    let lab = Lab::new(TRACKED);
    for settings in ["tracking.exchange=static tracking.splines=tridiagonal", "time.scheme=rk4"] {
        lab.run("out").flags("--overwrite").set(settings).env("PBS_JOBID", "12.server").succeeds();
        let report = lab.json("out/timing.json");
        assert_fits_schema(&report);
        assert!(report["steps"] == 4 && report["environment"]["job_id"] == "12.server");
        assert!(report["stepping"]["rule"] == "courant" && report["stepping"]["set_by"]["time.courant"] == 4);
    }
}

/// The observer sleeps, which no load on the machine can shorten, and its own clock bounds the whole.
#[test]
fn the_clocks_charge_time_to_the_phase_that_spends_it() {
    let (case, out) =
        (eddytrace::Case::parse(TRACKED, &["parallel.pin=none", "parallel.threads=1"]).unwrap(), Lab::new(""));
    let (began, nap) = (std::time::Instant::now(), 0.25);
    let sleep = |_: &mut eddytrace::Snapshot| std::thread::sleep(std::time::Duration::from_secs_f64(nap));
    eddytrace::run(&eddytrace::World::alone(), &case, out.path("out"), eddytrace::Start::Fresh, sleep).unwrap();
    let (elapsed, report) = (began.elapsed().as_secs_f64(), out.json("out/timing.json"));
    let phase = |name: &str| number(&report["phases"][name]["mean"]);
    // The sleep at step 0 is before the first timed step.
    assert!(phase("output") >= nap && 4.0 * phase("step") <= elapsed - nap);
    for name in ["flow_x", "flow_y", "flow_z", "splines_x", "splines_y", "splines_z", "interpolation_compute"] {
        assert!(phase(name) > 0.0 && 4.0 * phase(name) < elapsed - 5.0 * nap, "{name}");
    }
}

#[test]
fn y_neighbours_are_plain_loads_and_gets_are_few() {
    let lab = Lab::new(TRACKED);
    let counters = |per_node, nodes, settings| {
        lab.run("out").flags("--overwrite").set(settings).grid(per_node, nodes).succeeds();
        let report = lab.json("out/timing.json");
        assert_fits_schema(&report);
        ["local_runs", "shared_runs", "remote_runs", "remote_bytes", "remote_calls", "migrated"]
            .map(|name| number(&report["tracking"][name]))
    };
    let runs = 16.0 * 2000.0 * 2.0 * 4.0;
    // Of the 4 × 16 rows that the stencils of a pencil's cells reach, four are beyond its faces.
    let [local, shared, remote, bytes, calls, migrated] = counters(3, 1, "");
    assert!([remote, bytes, calls] == [0.0; 3] && local + shared == runs && migrated > 0.0);
    assert_close(shared / runs, 1.0 / 16.0, 0.01);

    let [local, shared, remote, _, calls, _] = counters(1, 3, "");
    assert!(shared == 0.0 && local + remote == runs);
    assert_close(remote / runs, 1.0 / 16.0, 0.01);
    // Three ranks, two neighbours, two interpolations, four steps.
    assert_eq!(calls, 3.0 * 2.0 * 2.0 * 4.0);
    assert_eq!(counters(1, 3, "particles.0.count=50000")[4], calls);
    assert_eq!(counters(1, 3, "tracking.gets=per-run")[4], remote);
}

#[test]
fn auto_chooses_by_density_and_layout_and_says_why() {
    let lab = Lab::new(TRACKED);
    for (count, nodes, expected) in [(20, 2, "one-sided"), (50000, 2, "ghost"), (50000, 1, "one-sided")] {
        let log = lab
            .run("out")
            .flags("--overwrite")
            .set(&format!("tracking.exchange=auto particles.0.count={count}"))
            .grid(1, nodes)
            .succeeds()
            .stderr;
        assert!(
            log.contains(&format!("auto chose {expected}: "))
                && lab.json("out/timing.json")["tracking"]["exchange"] == expected,
            "{log}"
        );
    }
}

#[test]
fn bench_writes_a_report_for_each_point_and_a_table() {
    let lab = Lab::new("");
    let sweep = "bench --set grid.n=16 --steps 2 --repeats 2 --points-per-particle 64,8 --out sweep";
    let table =
        lab.eddytrace(sweep).flags("--sweep exchange --strategies one-sided,static-tree").ranks(2).succeeds().stdout;
    let points = lab.list("sweep");
    assert!(points.len() == 2 * 2 * 2 && points.iter().all(|point| table.contains(point.as_str())), "{table}");
    let report = lab.json("sweep/exchange-1x2-1in8-one-sided/timing.json");
    assert_fits_schema(&report);
    assert!(
        report["steps"] == 2
            && report["first_step"] == 2
            && report["problem"]["particles"] == 512
            && numbers(&report["bench"]["step_seconds"]).len() == 2
    );
    lab.eddytrace(sweep).is_refused("--overwrite");
    let table = lab.eddytrace(sweep).flags("--sweep transpose --overwrite").ranks(2).succeeds().stdout;
    assert!(table.contains("transpose-1x2-pairwise") && table.contains("local pages"), "{table}");
    assert_eq!(lab.json("sweep/transpose-1x2-alltoall/timing.json")["layout"]["transpose"], "alltoall");

    let table = lab
        .eddytrace(sweep)
        .flags("--sweep pinning --overwrite --launcher")
        .word(&LAUNCHER)
        .under(&["taskset", "--cpu-list", &first_cpus(2)])
        .succeeds()
        .stdout;
    assert!(
        ["cores", "numa", "none"].iter().all(|pin| table.contains(&format!("pinning-1-ranks-a-host-{pin}")))
            && !table.contains("exchange-"),
        "{table}"
    );
}

/// Up to `count` of the CPUs that this process may use, as a list for `taskset`.
pub fn first_cpus(count: usize) -> String {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let list = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:")).unwrap().trim();
    let expand = |range: &str| {
        range.split('-').next().unwrap().parse::<usize>().unwrap()..=range.rsplit('-').next().unwrap().parse().unwrap()
    };
    list.split(',').flat_map(expand).take(count).map(|cpu| cpu.to_string()).collect::<Vec<_>>().join(",")
}
