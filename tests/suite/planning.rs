//! Topologies, pinning, and `plan` against what runs really do.

use std::collections::BTreeSet;

use serde_json::json;

use crate::harness::*;
use crate::timing::{TRACKED, first_cpus};

#[test]
fn each_shipped_topology_gets_a_rank_a_domain_and_a_thread_a_core() {
    let lab = Lab::new(ABC);
    for (name, domains, cores, siblings) in
        [("xe6", 4, 8, 1), ("epyc", 8, 16, 2), ("xeon", 2, 24, 2), ("laptop", 1, 4, 2)]
    {
        let file = repository(&format!("topo/{name}.xml"));
        let survey = lab.eddytrace("topo --json --topo").word(&file).succeeds().json();
        assert!(survey["ranks_per_node"] == domains && survey["threads_per_rank"] == cores, "{survey}");
        let plan = lab.eddytrace("plan case.toml --nodes 2 --json --topo").word(&file).succeeds().json();
        let core = |index: usize| (0..siblings).map(|sibling| index + sibling * domains * cores).collect::<Vec<_>>();
        let expected: Vec<Vec<_>> =
            (0..domains).map(|domain| (domain * cores..(domain + 1) * cores).map(core).collect()).collect();
        assert_eq!((&plan["pinning"], &plan["notes"]), (&json!(expected), &json!([])));
    }
    lab.eddytrace("topo --topo case.toml").is_refused("not an hwloc topology");
    lab.eddytrace("plan case.toml --nodes 17").is_refused("16 planes");
}

#[test]
fn memory_without_cores_gets_no_rank() {
    let lab = Lab::new("");
    for description in ["pack:2 [numa] [numa] core:4 pu:1", "[numa] pack:2 [numa] core:4 pu:1"] {
        let survey = lab.eddytrace("topo --json").env("HWLOC_SYNTHETIC", description).succeeds().json();
        assert!(survey["ranks_per_node"] == 2 && survey["threads_per_rank"] == 4, "{survey}");
    }
}

#[test]
fn cores_keep_their_domain_where_its_memory_is_not_allowed() {
    let lab = Lab::new("");
    let whole = lab.text(&repository("topo/epyc.xml"));
    for allowed in ["0x000000fd", "0x00000066", "0x00000080"] {
        let restricted = whole.replace("allowed_nodeset=\"0x000000ff\"", &format!("allowed_nodeset=\"{allowed}\""));
        assert_ne!(restricted, whole);
        lab.write("node.xml", restricted);
        let survey = lab.eddytrace("topo --json --topo node.xml").succeeds().json();
        assert!(
            survey["ranks_per_node"] == 8 && survey["threads_per_rank"] == 16,
            "{allowed}: {}",
            survey["ranks_per_node"]
        );
    }
}

#[test]
fn threads_are_pinned_within_the_granted_cpus() {
    let lab = Lab::new(ABC);
    for granted in [first_cpus(1), first_cpus(2)] {
        let log = lab
            .eddytrace("run case.toml --out out --overwrite --threads 3")
            .under(&["taskset", "--cpu-list", &granted])
            .succeeds()
            .stderr;
        assert!(log.contains("3 threads share") && log.contains("--bind-to none"), "{log}");
        let threads = lab.json("out/timing.json")["layout"]["placement"][0]["thread_cpus"].clone();
        let used: BTreeSet<String> =
            threads.as_array().unwrap().iter().flat_map(numbers).map(|cpu| cpu.to_string()).collect();
        assert_eq!(used, granted.split(',').map(String::from).collect());
        let cores =
            lab.eddytrace("topo --json").under(&["taskset", "--cpu-list", &granted]).succeeds().json()["cores"].clone();
        assert_eq!(threads[0] == threads[1], cores == 1);
    }
}

#[test]
fn a_straddling_rank_and_a_refused_pin_are_warnings() {
    let lab = Lab::new(ABC);
    let call = lab
        .eddytrace("run case.toml --out out")
        .env("HWLOC_SYNTHETIC", "pack:2 [numa] core:2 pu:1(indexes=5000,5001,5002,5003)");
    let log = call.env("OMPI_MCA_ess_singleton_isolated", "1").succeeds().stderr;
    assert!(
        log.contains("straddled by 1 rank") && log.contains("--ntasks-per-node=2") && log.contains("refused to pin"),
        "{log}"
    );
    assert!(number(&lab.json("out/timing.json")["layout"]["placement"][0]["thread_cpus"][0][0]) < 5000.0);
}

#[test]
fn planned_traffic_matches_the_counters() {
    let lab = Lab::new(TRACKED);
    let cases = [
        (1, 2, "particles=[]"),
        // Enough particles at the faces that their number does not scatter by the 10 % allowed.
        (2, 2, "grid.n=128 particles.0.count=16000"),
        (1, 5, "grid.precision=f32 parallel.threads=2 grid.n=80 particles.0.count=3000"),
        (1, 6, "particles.0.count=2000"),
        (2, 3, "particles.0.count=40000 time.scheme=rk4"),
        (1, 8, "grid.n=8 particles.0.count=4000"),
        (2, 2, "tracking.exchange=ghost tracking.splines=tridiagonal"),
        (2, 2, "tracking.exchange=static forcing.kind=donzis-yeung"),
        (1, 3, "tracking.gets=per-run"),
    ];
    for (per_node, nodes, settings) in cases {
        let settings = format!("parallel.threads=1 parallel.ranks_per_node={per_node} output.stats_every=2 {settings}");
        lab.run("out").flags("--overwrite").set(&settings).grid(per_node, nodes).succeeds();
        let (report, plan) = (
            lab.json("out/timing.json"),
            lab.eddytrace(&format!("plan case.toml --json --nodes {nodes}")).set(&settings).succeeds().json(),
        );
        assert_eq!(
            4.0 * number(&plan["bytes_per_step"]["transposes"]),
            number(&report["transposes"]["bytes"]),
            "{settings}"
        );
        assert_eq!(
            4.0 * number(&plan["messages_per_step"]["transposes"]),
            number(&report["transposes"]["messages"]),
            "{settings}"
        );
        let measured = number(&report["tracking"]["remote_bytes"]);
        assert_close(4.0 * number(&plan["bytes_per_step"]["particles"]), measured, 0.1 * measured);
    }
}

#[test]
fn planned_memory_matches_the_peak_at_256() {
    let lab = Lab::new(&TRACKED.replace("48", "256").replace("steps = 4", "steps = 1\noutput.checkpoint_every = 0"));
    for (ranks, settings, most_per_point) in [(1, "particles=[]", 50.0), (2, "particles.0.count=1000000", 76.0)] {
        let settings = format!("parallel.threads=1 parallel.ranks_per_node={ranks} {settings}");
        lab.run("out").flags("--overwrite").set(&settings).ranks(ranks).succeeds();
        let peak = number(&lab.json("out/timing.json")["peak_memory_bytes"]);
        assert_close(
            number(
                &lab.eddytrace("plan case.toml --json --nodes 1").set(&settings).succeeds().json()["memory_per_node_bytes"],
            ) / peak,
            1.0,
            0.1,
        );
        assert!(peak / 256f64.powi(3) <= most_per_point);
    }
}

#[test]
fn the_papers_largest_run_fits_and_balances() {
    let lab = Lab::new("");
    let plan = lab
        .eddytrace("plan --nodes 8192 --json")
        .word(&repository("configs/production-8192.toml"))
        .word("--topo")
        .word(&repository("topo/xe6.xml"))
        .succeeds()
        .json();
    assert!(
        plan["process_grid"] == json!([4, 8192]) && plan["planes_per_node"] == 1 && plan["notes"] == json!([]),
        "{plan}"
    );
    assert!(number(&plan["imbalance"]) < 0.05 && number(&plan["bytes_per_step"]["transposes"]) > 1e13, "{plan}");
}

#[test]
fn every_production_case_balances_on_every_shipped_node() {
    let lab = Lab::new("");
    for (n, nodes) in [(512, 1), (512, 2), (512, 4), (2048, 16), (2048, 128), (4096, 1024), (8192, 8192)] {
        for topology in ["xe6", "epyc", "xeon", "laptop"] {
            let call = lab
                .eddytrace(&format!("plan --json --nodes {nodes}"))
                .word(&repository(&format!("configs/production-{n}.toml")));
            let plan = call
                .set("parallel.simd=avx512")
                .word("--topo")
                .word(&repository(&format!("topo/{topology}.xml")))
                .succeeds()
                .json();
            println!("{n} {nodes} {topology} {}", plan["imbalance"]);
            assert!(number(&plan["imbalance"]) <= 0.1, "{n}³ on {nodes} of {topology}: {}", plan["imbalance"]);
        }
    }
    let hopeless = lab.eddytrace("plan --json --nodes 1 --set grid.n=8 --topo").word(&repository("topo/epyc.xml"));
    assert!(number(&hopeless.word(&repository("configs/taylor-green.toml")).succeeds().json()["imbalance"]) > 1.0);
}

#[test]
fn a_nodes_share_of_a_larger_run_is_timed_and_memory_can_bound_the_projection() {
    let lab = Lab::new(TRACKED);
    lab.eddytrace("bench case.toml --share-of 12 --out . --steps 2")
        .set("parallel.threads=1 parallel.pin=none")
        .ranks(2)
        .succeeds();
    let mut rates = lab.json("machine.json");
    assert!(
        rates["description"].as_str().unwrap().contains("one of 12 nodes") && number(&rates["stage_seconds"]) > 0.0
    );
    rates["memory_bytes_per_second"] = 1e3.into();
    lab.write("machine.json", rates.to_string());
    let plan = lab.eddytrace("plan case.toml --json --nodes 1 --machine machine.json").succeeds().json();
    let bytes = number(&plan["memory_bytes_per_step"]);
    assert_close(number(&plan["projected_seconds_per_step"]["flow_transforms"]), bytes / 1e3, 0.01);
    // The run also counts its sheets, which this grid's plan leaves to the cache.
    lab.run("out").set("particles=[] output.stats_every=0 output.checkpoint_every=0").succeeds();
    let Some(served) = lab.json("out/timing.json")["locality"].get("bytes_served").map(numbers) else {
        return skip("the kernel does not tell where pages are");
    };
    assert!((1.0..4.0).contains(&(served.iter().sum::<f64>() / 4.0 / bytes)));
}

#[test]
fn every_shipped_case_is_valid() {
    let lab = Lab::new("");
    let cases = lab.list(&repository("configs"));
    assert!(cases.len() >= 5);
    for case in cases {
        assert_eq!(
            eddytrace::Case::load(repository(&format!("configs/{case}")), &[""; 0])
                .err()
                .map(|error| error.to_string()),
            None
        );
    }
}

#[test]
fn a_calibrated_machine_feeds_the_projection() {
    let lab = Lab::new(TRACKED);
    lab.eddytrace("bench --calibrate --out . --steps 2")
        .set("grid.n=32 parallel.threads=1 parallel.pin=none")
        .grid(1, 2)
        .succeeds();
    let rates = lab.json("machine.json");
    let plan = lab
        .eddytrace("plan case.toml --json --nodes 1 --threads 1 --machine machine.json")
        .set("parallel.ranks_per_node=1")
        .succeeds()
        .json();
    assert_close(
        number(&plan["projected_seconds_per_step"]["flow"])
            / (2.0 * 48f64.powi(3) * 48f64.log2() * number(&rates["stage_seconds"])),
        1.0,
        1e-9,
    );
    lab.write("machine.json", r#"{"bandwidth_bytes_per_second": -1}"#);
    lab.eddytrace("plan case.toml --nodes 1 --machine machine.json").is_refused("must be positive");
}
