//! One self-contained HTML page about a run, or comparing several.

mod comparison;
mod eulerian;
mod lagrangian;
mod models;
mod page;
mod performance;
mod physics_compared;
mod pictures;
mod plot;
mod small_scales;
mod spectra;
mod verdict;

use std::path::{Path, PathBuf};

use self::page::Page;
use crate::case::Case;
use crate::error::{Error, Explain, Result, refuse};
use crate::human::say;
use crate::store::{Table, publish};
use crate::timing::TimingReport;
use crate::{analysis, bench};

/// A timing report, and what to call it.
type Named = (String, TimingReport);

type Part = fn(&mut Page, &Path, &Table, &Case) -> Result<()>;

fn name_of(dir: &Path) -> String {
    let whole = dir.canonicalize().unwrap_or(dir.into());
    whole.file_name().unwrap_or(whole.as_os_str()).to_string_lossy().into()
}

pub fn write(dirs: &[PathBuf], out: Option<PathBuf>) -> Result<()> {
    let page = match dirs {
        [dir] if ["stats.csv", "timing.json", analysis::FILE].iter().any(|name| dir.join(name).exists()) => {
            about_run(dir)?
        }
        _ => compared(dirs)?,
    };
    let path = out.unwrap_or_else(|| dirs[0].join("report.html"));
    if path.is_dir() {
        refuse!("--out {} is a folder; name the page, as in {}", path.display(), path.join("report.html").display());
    }
    publish(&path, |draft| std::fs::write(draft, page.finish()).or_unwritable(&path))?;
    say(&format!("Wrote {}", path.display()));
    Ok(())
}

/// A page of several runs, and of the points of sweeps.
fn compared(dirs: &[PathBuf]) -> Result<Page> {
    let (mut timed, mut untimed) = (Vec::new(), Vec::new());
    for dir in dirs {
        let (own, points) = (dir.join("timing.json"), bench::points_in(dir));
        if own.exists() {
            timed.push((dir.clone(), TimingReport::read(&own)?));
        } else if dir.join("stats.csv").exists() {
            untimed.push(dir);
        } else if points.is_empty() {
            refuse!("{} has no timing.json or stats.csv: it is not the folder of a run, or of bench", dir.display());
        }
        timed.extend(points);
    }
    let names: Vec<String> = timed.iter().map(|(dir, _)| dir).chain(untimed).map(|dir| name_of(dir)).collect();
    let name = |dir: &Path| {
        if names.iter().filter(|name| **name == name_of(dir)).count() > 1 {
            dir.display().to_string()
        } else {
            name_of(dir)
        }
    };
    let mut page = Page::new(&format!("{} runs compared", names.len()));
    physics_compared::add(&mut page, &Vec::from_iter(dirs.iter().map(|dir| (dir.clone(), name(dir)))));
    let timed: Vec<Named> = timed.into_iter().map(|(dir, report)| (name(&dir), report)).collect();
    Ok(if timed.is_empty() { page } else { comparison::add(page, &timed) })
}

/// Shows whatever the folder has so far. A file that cannot be read costs its section, not the page.
fn about_run(dir: &Path) -> Result<Page> {
    let present = |name: &str| Some(dir.join(name)).filter(|path| path.exists());
    let case = present("case.toml").map(|path| Case::load(path, &[""; 0])).transpose()?;
    let table = present("stats.csv")
        .map(|path| Table::read(&path))
        .transpose()?
        .filter(|table| !table.column("time").is_empty());
    let timing = present("timing.json").map(|path| TimingReport::read(&path)).transpose()?;

    let mut page = Page::new(&name_of(dir));
    if case.is_none() {
        page.missing(&Error::input(analysis::missing_case(dir)));
    }
    verdict::add(&mut page, case.as_ref(), table.as_ref(), timing.as_ref());
    if let Some(table) = &table {
        page.section("Flow");
        eulerian::add(&mut page, table);
    }
    if let (Some(table), Some(case)) = (&table, &case) {
        page.section("Scalars");
        eulerian::add_scalars(&mut page, table, case);
        for (heading, file, add) in
            [("Spectra", "spectra.h5", spectra::add as Part), ("Small scales", "eulerian.h5", small_scales::add)]
        {
            page.section(heading);
            if let Some(Err(error)) = present(file).map(|_| add(&mut page, dir, table, case)) {
                page.missing(&error);
            }
        }
    }
    page.section("Pictures");
    pictures::add(&mut page, dir);
    match analysis::for_report(dir) {
        Ok(Some((statistics, caveat))) => lagrangian::add(&mut page, &statistics, caveat, case.as_ref()),
        Ok(None) => (),
        Err(error) => page.missing(&error),
    }
    if let Some(timing) = timing {
        performance::add(&mut page, &(name_of(dir), timing));
    }
    Ok(page)
}
