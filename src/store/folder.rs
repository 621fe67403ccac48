//! The output folder: who may write to it, what belongs to a run, and atomic publication.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use super::lock::{self, Lock};
use super::names::all_own_files;
use crate::case::{Case, Change};
use crate::error::{Explain, Result, refuse};

/// What to do with a run that is already in the output folder.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Start {
    /// Refuse to touch it.
    Fresh,
    /// Continue it from its newest sound checkpoint, or start if there is no run yet.
    Resume,
    /// Delete it and start again.
    Overwrite,
}

const FILES: [&str; 10] = [
    "stats.csv",
    "spectra.h5",
    "eulerian.h5",
    "particles.h5",
    "particles.xdmf",
    "particles-in-box.xdmf",
    "slice.h5",
    "timing.json",
    "lagrangian.json",
    "report.html",
];
const CASE_BANNER: &str = "# Written by eddytrace, with every default filled in.\n";
/// Starts each comment in `case.toml` that tells of a change on resume.
const CHANGE_MARK: &str = "# From step ";
/// Starts each that tells of the run that this one branched from.
const PARENT_MARK: &str = "# Parent: ";

/// Held by rank 0 for the whole run.
pub struct Folder {
    path: PathBuf,
    pub lock: Lock,
    /// Whether to take the folder away again, because it is new and the run has not begun.
    provisional: bool,
}

impl Folder {
    pub fn claim(path: &Path, start: Start, inputs: &[&Path]) -> Result<Self> {
        let provisional = !path.exists();
        let folder = Self { path: path.into(), lock: Lock::take(path)?, provisional };
        let outputs = folder.outputs();
        if start == Start::Fresh && !outputs.is_empty() {
            refuse!(
                "{} already holds a run. Pass --resume to continue it, --overwrite to replace it, or another --out",
                path.display()
            );
        }
        let is_input = |output: &&PathBuf| output.canonicalize().is_ok_and(|output| inputs.contains(&output.as_path()));
        if start == Start::Overwrite
            && let Some(input) = outputs.iter().find(is_input)
        {
            refuse!("--overwrite would delete {}, which this case reads. Choose another --out", input.display());
        }
        Ok(folder)
    }

    fn own_case(&self) -> Option<String> {
        fs::read_to_string(self.path.join("case.toml")).ok().filter(|text| text.starts_with(CASE_BANNER))
    }

    fn outputs(&self) -> Vec<PathBuf> {
        let named = FILES
            .iter()
            .flat_map(|name| [self.path.join(name), partial(&self.path.join(name))])
            .filter(|path| path.exists());
        all_own_files(&self.path).chain(named).chain(self.own_case().map(|_| self.path.join("case.toml"))).collect()
    }

    /// Whether the folder holds results that starting again would destroy.
    pub fn has_results(&self) -> bool {
        let later_rows = fs::read_to_string(self.path.join("stats.csv")).is_ok_and(|table| table.lines().count() > 2);
        later_rows
            || self.path.join("timing.json").exists()
            || self.path.join("stats.csv").exists()
                && self.own_case().is_some_and(|case| case.contains("\ncheckpoint_every = 0\n"))
    }

    /// The point of no return: removes the old run or, when continuing from a step with some changes
    /// to the case, files its last leg.
    pub fn begin(&mut self, case: &Case, continuing: Option<(u64, &[Change])>, ancestry: &[String]) -> Result<()> {
        self.lock.check()?;
        self.provisional = false;
        let (case_path, timing_path) = (self.path.join("case.toml"), self.path.join("timing.json"));
        if case_path.exists() && self.own_case().is_none() {
            let mut names = (1..).map(|number| self.path.join(format!("case.original-{number}.toml")));
            let spare = names.find(|name| !name.exists()).expect("some name is free");
            fs::rename(&case_path, &spare).or_unwritable(&spare)?;
        }
        let mut heading = CASE_BANNER.to_string();
        if continuing.is_none() {
            heading
                .extend(ancestry.iter().map(|line| format!("{PARENT_MARK}{}\n", line.replace(char::is_control, " "))));
            self.outputs().iter().try_for_each(|output| fs::remove_file(output).or_unwritable(output))?;
        } else if let Some((earlier, (step, changes))) = self.own_case().zip(continuing) {
            // A leg that left no checkpoint is computed again, so its changes never happened.
            let still_holds = |line: &&str| {
                line.starts_with(PARENT_MARK)
                    || line
                        .strip_prefix(CHANGE_MARK)
                        .and_then(|rest| rest.split(',').next()?.parse().ok())
                        .is_some_and(|from: u64| from < step)
            };
            heading.extend(earlier.lines().filter(still_holds).map(|line| format!("{line}\n")));
            let physical = changes.iter().filter(|change| change.affects_results());
            heading.extend(physical.map(|change| format!("{CHANGE_MARK}{step}, {change}\n")));
            let legs = self.path.join("legs");
            let name = |number: usize, ending: &str| legs.join(format!("leg-{number:04}.{ending}"));
            let number = (1..).find(|&number| !name(number, "toml").exists()).expect("some name is free");
            publish(&name(number, "toml"), |path| fs::write(path, &earlier).or_unwritable(path))?;
            if timing_path.exists() {
                fs::rename(&timing_path, name(number, "json")).or_unwritable(&legs)?;
            }
        }
        publish(&case_path, |path| fs::write(path, heading + &case.to_toml()).or_unwritable(path))
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        if self.provisional {
            let _ = fs::remove_file(self.path.join(lock::FILE)).and_then(|()| fs::remove_dir(&self.path));
        }
    }
}

/// Where a file is written before it is published.
pub(super) fn partial(path: &Path) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(".partial");
    name.into()
}

pub(super) fn create_parent(path: &Path) -> Result<()> {
    path.parent().map_or(Ok(()), |parent| fs::create_dir_all(parent).or_unwritable(parent))
}

/// Gives a finished partial file its name, so that readers and crashes see all of it or none.
/// After a failure it is removed, since it may be what filled the disk.
pub(super) fn conclude(path: &Path, written: Result<()>) -> Result<()> {
    let draft = partial(path);
    let outcome = written.and_then(|()| {
        File::open(&draft).and_then(|file| file.sync_all()).and_then(|()| fs::rename(&draft, path)).or_unwritable(path)
    });
    if outcome.is_err() {
        let _ = fs::remove_file(&draft);
    }
    sync_parent(path);
    outcome
}

/// Makes a file's name durable. Some file systems cannot sync a folder, and need not.
pub(super) fn sync_parent(path: &Path) {
    if let Some(Ok(folder)) = path.parent().map(File::open) {
        let _ = folder.sync_all();
    }
}

/// Replaces a file atomically by what `write` puts at the path it is given.
pub fn publish(path: &Path, write: impl FnOnce(&Path) -> Result<()>) -> Result<()> {
    create_parent(path)?;
    conclude(path, write(&partial(path)))
}

pub fn write_json(path: &Path, value: &impl serde::Serialize) -> Result<()> {
    let text = serde_json::to_string_pretty(value).or_unwritable(path)?;
    publish(path, |draft| File::create(draft).and_then(|mut file| writeln!(file, "{text}")).or_unwritable(path))
}
