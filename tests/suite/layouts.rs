//! The same bits on any layout and with any strategy.

use crate::harness::*;

#[test]
fn every_node_shape_of_up_to_six_ranks_gives_the_same_bits() {
    let lab = Lab::new(BUSY);
    lab.run("serial").succeeds();
    for (per_node, nodes) in (1..=6).flat_map(|per_node| (1..=6 / per_node).map(move |nodes| (per_node, nodes))) {
        for (threads, transport) in [(1, "auto"), (2, if (per_node + nodes) % 2 == 0 { "auto" } else { "two-sided" })] {
            let out = format!("{per_node}x{nodes}x{threads}");
            lab.run(&out)
                .set(&format!("parallel.threads={threads} tracking.transport={transport}"))
                .grid(per_node, nodes)
                .succeeds();
            lab.assert_same(&out, "serial", 0.0);
            let timing = lab.json(&format!("{out}/timing.json"));
            assert_eq!(timing["layout"]["process_grid"], serde_json::json!([per_node, nodes]));
            assert_eq!(
                timing["tracking"]["transport"],
                if nodes == 1 {
                    "none"
                } else if transport == "auto" {
                    "rma"
                } else {
                    transport
                }
            );
        }
    }
}

#[test]
fn one_plane_a_node_and_more_ranks_than_rows_give_the_same_bits() {
    let lab = Lab::new(&BUSY.replace("grid.n = 16", "grid.n = 8").replace("steps = 10", "steps = 5"));
    lab.run("serial").succeeds();
    let variants = [
        (1, 8, "transport=auto", 0.0),
        (1, 8, "transport=two-sided", 0.0),
        (2, 8, "exchange=ghost", 0.0),
        (9, 1, "exchange=ghost", 0.0),
        (9, 1, "splines=tridiagonal", 1e-11),
    ];
    for (per_node, nodes, setting, tolerance) in variants {
        lab.run("out").flags("--overwrite").set(&format!("tracking.{setting}")).grid(per_node, nodes).succeeds();
        lab.assert_same("out", "serial", tolerance);
    }
    lab.run("out").flags("--overwrite").grid(1, 9).is_refused("8 nodes (8 ranks), or grid.n = 10");
    lab.run("out")
        .flags("--overwrite")
        .set("parallel.ranks_per_node=2")
        .ranks(5)
        .is_refused("ranks_per_node = 1 or 5, or 4 ranks");
}

/// Whole planes in several batches, planes left over and split, short last waves of bundles, many rounds of
/// transposes by either method, and several tasks and bands of particles.
#[test]
fn every_way_to_share_the_work_gives_the_same_bits() {
    let lab = Lab::new(BUSY);
    let settings =
        "grid.n=70 time.steps=2 time.dt=auto particles.0.count=70000 particles.0.sample=[] output.checkpoint_every=0";
    lab.run("serial").set(settings).succeeds();
    let ways = [
        (1, 1, "threads=3"),
        (1, 1, "threads=11"),
        (4, 1, "threads=2"),
        (3, 2, "threads=3 parallel.transpose=alltoall"),
        (1, 7, "threads=2 parallel.transpose=alltoall"),
        (2, 5, "threads=5"),
    ];
    for (per_node, nodes, way) in ways {
        lab.run("out")
            .flags("--overwrite")
            .set(settings)
            .set(&format!("parallel.{way}"))
            .grid(per_node, nodes)
            .succeeds();
        lab.assert_same("out", "serial", 0.0);
    }
}

#[test]
fn every_numerical_option_gives_the_same_bits_on_another_layout() {
    let lab = Lab::new(BUSY);
    let options = [
        "grid.n=48 time.steps=3 forcing.kind=constant-power",
        "grid.n=72 time.steps=1",
        "grid.n=22 grid.precision=f32 forcing.kind=donzis-yeung",
        "grid.n=18 time.scheme=rk4 grid.dealias=two-thirds forcing.kind=constant-power time.steps=5",
        "time.dt=auto time.steps=12 particles.1.sample=acceleration particles.1.response_time=0.01",
    ];
    for options in options {
        lab.run("serial").flags("--overwrite").set(options).succeeds();
        for (per_node, nodes, threads) in [(1, 1, 2), (3, 1, 1), (2, 2, 2)] {
            lab.run("out")
                .flags("--overwrite")
                .set(options)
                .set(&format!("parallel.threads={threads}"))
                .grid(per_node, nodes)
                .succeeds();
            lab.assert_same("out", "serial", 0.0);
        }
    }
}

#[test]
fn every_strategy_agrees_with_one_sided() {
    let lab = Lab::new(BUSY);
    lab.run("serial").succeeds();
    let strategies = [
        ("tracking.exchange=ghost", 0.0),
        ("tracking.exchange=auto", 0.0),
        ("tracking.gets=per-run", 0.0),
        ("tracking.exchange=static tracking.batch=200", 1e-11),
        ("tracking.exchange=static tracking.allgather=hierarchical tracking.reduce_scatter=tree", 1e-11),
        ("tracking.exchange=static tracking.reduce_scatter=tree tracking.transport=two-sided", 1e-11),
        ("tracking.splines=tridiagonal parallel.threads=2", 1e-11),
    ];
    for ((settings, tolerance), (per_node, nodes)) in
        strategies.into_iter().flat_map(|strategy| [(1, 1), (2, 3), (1, 5)].map(|shape| (strategy, shape)))
    {
        lab.run("out").flags("--overwrite").set(settings).grid(per_node, nodes).succeeds();
        lab.assert_same("out", "serial", tolerance);
    }
}

#[cfg(target_arch = "x86_64")]
#[test]
fn narrower_vectors_agree_to_round_off() {
    let lab = Lab::new(BUSY);
    // At the larger size, only the widest vectors leave gaps in their lines.
    for size in ["grid.n=32", "grid.n=128 time.steps=1"] {
        lab.run("widest").flags("--overwrite").set(size).succeeds();
        for simd in ["sse2"].into_iter().chain(is_x86_feature_detected!("avx2").then_some("avx2")) {
            lab.run(simd).flags("--overwrite").set(size).set(&format!("parallel.simd={simd}")).ranks(2).succeeds();
            lab.assert_same(simd, "widest", 1e-11);
            assert_eq!(lab.json(&format!("{simd}/timing.json"))["layout"]["simd"], simd);
        }
    }
    lab.run("neon").set("parallel.simd=neon").is_refused("this processor has only");
}

#[test]
fn gets_that_bring_wrong_values_are_noticed_and_replaced() {
    let (lab, compiler) = (Lab::new(BUSY), std::env::var("MPICC").unwrap_or("mpicc".into()));
    lab.program(&[&compiler, &repository("tests/lost_gets.c")]).flags("-shared -fPIC -o lost_gets.so").succeeds();
    lab.run("serial").succeeds();
    let faulty = lab.run("out").set("parallel.ranks_per_node=1").under(&["env", "LD_PRELOAD=./lost_gets.so"]);
    assert_eq!(faulty.ranks(2).succeeds().stderr.matches("cannot make an RMA window").count(), 1);
    lab.assert_same("out", "serial", 0.0);
}

#[test]
fn two_real_hosts_give_the_same_bits_with_and_without_rma() {
    let lab = Lab::new(BUSY);
    lab.run("serial").succeeds();
    // Without its pt2pt component, Open MPI 4 has no window over TCP.
    for (components, ranks_per_host) in [("sm,pt2pt", "2"), ("sm", "1")] {
        let ended = lab
            .run("out")
            .flags("--overwrite")
            .under(&[&repository("scripts/hosts.sh"), "2", ranks_per_host])
            .env("OSC", components)
            .finish();
        if ended.status == Some(77) {
            return skip("no privilege to make network namespaces");
        }
        let (log, timing) = (ended.expect(0).stderr, lab.json("out/timing.json"));
        lab.assert_same("out", "serial", 0.0);
        let placement = timing["layout"]["placement"].as_array().unwrap();
        assert!(timing["layout"]["nodes"] == 2 && placement[0]["host"] != placement[placement.len() - 1]["host"]);
        let falls_back = *IS_OPEN_MPI
            && (components == "sm"
                || !timing["environment"]["mpi_library"].as_str().unwrap().contains("v4")
                    && timing["tracking"]["transport"] != "rma");
        assert_eq!(timing["tracking"]["transport"], if falls_back { "two-sided" } else { "rma" });
        assert_eq!(log.matches("cannot make an RMA window").count(), usize::from(falls_back));
    }
}
