//! The HTML pages, also in a real browser.

use serde_json::{Value, json};

use crate::harness::*;

const AWKWARD: &str = "<script>alert(1)<\\script> & \"q\"";

/// Lays the page out at a width, and returns what the browser found.
fn in_browser(lab: &Lab, page: &str, width: usize) -> Option<Value> {
    let browser = ["chromium", "google-chrome"]
        .into_iter()
        .find(|name| lab.program(&["sh", "-c", &format!("command -v {name}")]).finish().status == Some(0))?;
    let probe = "const page = this.contentDocument, all = name => [...page.querySelectorAll(name)], sizes = all('svg, img').map(figure => figure.getBoundingClientRect().width);\
        document.body.textContent = JSON.stringify({overflow: page.documentElement.scrollWidth - this.clientWidth, scripts: all('script').length, figures: sizes.length, narrowest: Math.min(...sizes),\
        broken: all('img').filter(image => !image.naturalWidth).length, outside: all('[src], [href]').filter(link => !(link.src || link.href).startsWith('data:')).length, headings: all('h2').length})";
    lab.write(
        "frame.html",
        format!("<iframe src=\"{page}\" width=\"{width}\" height=\"800\" onload=\"{probe}\"></iframe>"),
    );
    let flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update --disable-sync --no-proxy-server --allow-file-access-from-files --user-data-dir=browser --dump-dom";
    let is_root = lab.program(&["id", "-u"]).succeeds().stdout.trim() == "0";
    let call = lab.program(&[browser, "--host-resolver-rules=MAP * ~NOTFOUND"]).flags(flags).flags(if is_root {
        "--no-sandbox"
    } else {
        ""
    });
    let dom = call.word(&format!("file://{}", lab.path("frame.html").display())).succeeds().stdout;
    Some(serde_json::from_str(&dom[dom.find('{').unwrap()..=dom.rfind('}').unwrap()]).unwrap())
}

fn assert_looks_right(lab: &Lab, page: &str, least_figures: f64) {
    for width in [1400, 360] {
        let Some(seen) = in_browser(lab, page, width) else { return skip("needs Chromium") };
        assert!(
            number(&seen["overflow"]) <= 0.0
                && number(&seen["figures"]) >= least_figures
                && number(&seen["narrowest"]) > 300.0,
            "{seen}"
        );
        assert!(seen["scripts"] == 0 && seen["broken"] == 0 && seen["outside"] == 0, "{seen}");
    }
}

#[test]
fn a_runs_page_is_whole_and_keeps_names_as_text() {
    let lab = Lab::new(&BUSY.replace("\"heavy\"", &format!("'{AWKWARD}'")));
    lab.run("out").set("time.steps=40").succeeds();
    lab.eddytrace("report out").succeeds();
    let page = lab.text("out/report.html");
    for part in [
        "Well resolved.",
        "Too short",
        "Energy budget",
        "Kolmogorov units",
        "Vorticity",
        "Acceleration PDF",
        "Radial distribution",
        "Placement",
        "Particles: &lt;script&gt;",
    ] {
        assert!(page.contains(part), "{part}");
    }
    assert!(!page.contains("NaN") && !page.contains("Unfinished"));
    assert_looks_right(&lab, "out/report.html", 20.0);
}

#[test]
fn a_page_can_be_made_while_the_run_goes_on_and_of_a_flow_at_rest() {
    let lab = Lab::new(BUSY);
    let running = lab.run("out").set("time.steps=100000000 flow.viscosity=0.01 output.field_every=0").spawn();
    wait_until("there are a few rows", || {
        std::fs::read_to_string(lab.path("out/stats.csv")).is_ok_and(|table| table.lines().count() > 6)
    });
    lab.eddytrace("report out").succeeds();
    drop(running);
    let page = lab.text("out/report.html");
    assert!(
        ["Unfinished.", "Under-resolved.", "Particles: tracers"].iter().all(|part| page.contains(part))
            && !page.contains("Not shown")
    );
    lab.run("rest").set("time.steps=0 initial.energy=0").succeeds();
    lab.eddytrace("report rest").succeeds();
    lab.eddytrace("report nowhere").is_refused("nowhere");
}

#[test]
fn scaling_is_computed_as_the_paper_defines_it() {
    let lab = Lab::new("");
    // Buaria and Yeung's times for the flow and the splines, and 256M particles' fetch.
    for (n, nodes, flow, splines, fetch) in
        [(2048, 128, 4.60, 1.664, 1.573), (2048, 256, 2.5, 0.977, 1.314), (4096, 1024, 6.59, 2.332, 0.598)]
    {
        let report = json!({
            "format_version": 1, "steps": 10, "problem": {"n": n, "particles": 1 << 28},
            "layout": {"ranks": 32 * nodes, "nodes": nodes, "process_grid": [32, nodes], "threads": 1},
            "tracking": {"exchange": "one-sided", "remote_runs": 1},
            "phases": {"step": {"mean": flow + splines}, "flow": {"mean": flow}, "splines": {"mean": splines}, "interpolation_fetch": {"mean": fetch}},
        });
        lab.write(&format!("{nodes}/timing.json"), report.to_string());
    }
    lab.eddytrace("report 128 256 1024").succeeds();
    let page = lab.text("128/report.html");
    let (strong, weak) = page.split_once("Weak scaling").unwrap();
    assert!(strong.contains(&format!("{:.1} %", 100.0 * 1.664 / (2.0 * 0.977))));
    assert!(
        weak.contains(&format!("{:.1} %", 100.0 * 4.60 / 6.59 * 12.0 / 11.0))
            && weak.contains(&format!("{:.1} %", 100.0 * 1.664 / 2.332))
    );
    assert!(weak.contains("<td>5120</td><td>1.57</td>"), "the model's variable is 65536 × 160/2048");
    assert_looks_right(&lab, "128/report.html", 3.0);
}

#[test]
fn a_page_keeps_the_window_of_an_earlier_analysis_whatever_the_files_times() {
    let lab = Lab::new(&format!("{ABC}output.particles_interval = 0.125\nparticles.count = 100"));
    lab.run("out").succeeds();
    lab.eddytrace("analyze out --from 0.5").succeeds();
    let page_after = |script: &str| {
        lab.program(&["sh", "-c", script]).succeeds();
        let log = lab.eddytrace("report out").succeeds().stderr;
        lab.text("out/report.html") + &log
    };
    let page = page_after("touch -d yesterday out/lagrangian.json");
    assert!(page.contains("5 times from t = 0.500 to 1.00") && !page.contains("analysed again"));
    lab.run("out").flags("--resume").set("time.end=2").succeeds();
    let page = page_after("touch out/lagrangian.json");
    assert!(page.contains("13 times from t = 0.500 to 2.00") && page.contains("analysed again"));
    let page = page_after("rm -r out/particles");
    assert!(page.contains("5 times from t = 0.500") && !page.contains("Not shown"));
    let page = page_after("rm out/particles.h5 out/case.toml");
    assert!(page.contains("5 times from t = 0.500") && page.contains("warning: out has no case.toml"));
}
