//! Where one run's time went, and where its threads were.

use super::Named;
use super::page::Page;
use crate::cluster::cpu_list;
use crate::human::{bytes, counted, figure};
use crate::timing::ROWS;

pub const PHASES: [&str; 5] = ["flow", "splines", "interpolation", "migration", "output"];
const SHOWN_RANKS: usize = 32;

pub fn phase_bars(page: &mut Page, runs: &[Named]) {
    let bar = |(name, report): &Named| {
        (
            format!("{name}: {} s a step", figure(report.phase("step").mean)),
            PHASES.map(|phase| report.phase(phase).mean).into(),
        )
    };
    page.bars(&PHASES, &runs.iter().map(bar).collect::<Vec<_>>());
}

pub fn add(page: &mut Page, run: &Named) {
    let (report, layout) = (&run.1, &run.1.layout);
    page.section("Timing");
    page.paragraph(&format!(
        "{} on {} with {} and {} each, using {} on {} and {}. Peak memory is {} a node.",
        counted(report.steps as usize, "step"),
        counted(layout.nodes, "node"),
        counted(layout.ranks, "rank"),
        counted(layout.threads, "thread"),
        layout.simd,
        report.environment.cpu,
        report.environment.mpi_library,
        bytes(report.peak_memory_bytes as f64)
    ));
    phase_bars(page, std::slice::from_ref(run));
    let step = report.phase("step").mean;
    let row = |name: &str| {
        let times = report.phase(name);
        // The flow's axes are parts of its transforms.
        let name = name.replace("flow_", if name.len() == "flow_x".len() { "flow_\u{2003}" } else { "flow_" });
        let mut cells =
            vec![name.split_once('_').map_or(name.clone(), |(_, part)| format!("\u{2003}{}", part.replace('_', " ")))];
        cells.extend([times.mean, times.median, times.max].map(|seconds| figure(1e3 * seconds)));
        cells.extend([times.mean / step, times.imbalance].map(|fraction| format!("{:.1}", 100.0 * fraction)));
        cells
    };
    let shown = ROWS.iter().map(|(name, ..)| *name).filter(|name| report.phase(name).mean > 5e-4 * step);
    page.table(&["phase", "mean ms", "median", "max", "% of step", "imbalance %"], shown.map(row));

    page.section("Placement");
    if let Some(locality) = report.locality.as_ref().filter(|_| report.steps > 0) {
        let moved = bytes(locality.bytes_served.iter().sum::<u64>() as f64 / report.steps as f64);
        page.paragraph(&format!(
            "Of the {moved} that the transforms read and write in a step, {} cross NUMA domains.",
            bytes(report.cross_domain_bytes_per_step())
        ));
    }
    let place = |rank: &crate::timing::RankPlacement| {
        let threads: Vec<String> = rank.thread_cpus.iter().map(|cpus| cpu_list(std::slice::from_ref(cpus))).collect();
        vec![
            rank.rank.to_string(),
            rank.host.clone(),
            rank.numa.to_string(),
            figure(100.0 * rank.local_page_share.unwrap_or(f64::NAN)),
            threads.join(" | "),
        ]
    };
    page.table(
        &["rank", "host", "NUMA domain", "local pages, %", "CPUs of each thread"],
        layout.placement.iter().take(SHOWN_RANKS).map(place),
    );
    if layout.placement.len() > SHOWN_RANKS {
        page.paragraph(&format!("timing.json has the other {} ranks.", layout.placement.len() - SHOWN_RANKS));
    }
}
