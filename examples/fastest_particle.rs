//! A diagnostic of your own: the fastest tracer, and the share of the box that is faster than it, at every tenth step.
//!
//!     cargo run --release --example fastest_particle

use std::sync::atomic::{AtomicUsize, Ordering};

use eddytrace::{Case, Start, World};

const CASE: &str = r#"
grid.n = 32
flow.viscosity = 0.03
initial.kind = "random"
forcing.kind = "constant-power"
time = { dt = "auto", end = 3 }
particles = [{ name = "tracers", count = 1000 }]
"#;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (case, out) = (Case::parse(CASE, &[""; 0])?, tempfile::tempdir()?);
    // Under mpirun, use `World::start()`. Each rank then sees its own particles and rows.
    eddytrace::run(&World::alone(), &case, out.path(), Start::Fresh, |now| {
        if !now.step().is_multiple_of(10) {
            return;
        }
        let tracers = now.particles("tracers").expect("they are released at the start");
        let fastest = tracers.velocities.rows().into_iter().map(|v| v.dot(&v)).fold(0.0, f64::max);
        let faster = AtomicUsize::new(0);
        now.for_each_row(|_z, _y, row| {
            faster.fetch_add(row.rows().into_iter().filter(|u| u.dot(u) > fastest).count(), Ordering::Relaxed);
        });
        let share = faster.into_inner() as f64 / 32f64.powi(3);
        println!(
            "t = {:.2}: the fastest tracer has {:.3}, and {:.2} % of the box is faster",
            now.time(),
            fastest.sqrt(),
            100.0 * share
        );
        // Tracers stay uniform, so the fastest of 1000 is beyond all but about a thousandth of the box.
        assert!(share < 0.01);
    })?;
    Ok(())
}
