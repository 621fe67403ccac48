//! The names of the files that a run writes into its subfolders. Anything else there is the user's.

use std::path::{Path, PathBuf};

/// In a pattern, `#` stands for as many digits as it is repeated, or more.
const PATTERNS: [(&str, &str, &[&str]); 4] = [
    ("checkpoints", "step-########", &["h5", "h5.partial", "h5.damaged", "h5.unsound"]),
    ("fields", "step-########", &["h5", "h5.partial", "xdmf", "xdmf.partial"]),
    ("particles", "population-#-#####", &["h5"]),
    ("legs", "leg-####", &["toml", "toml.partial", "json"]),
];

pub struct OwnFile {
    /// The first in its name: a step, a population or a leg.
    pub number: u64,
    pub ending: String,
    pub path: PathBuf,
}

/// The first number in a stem that we would have written exactly so.
fn number_in(stem: &str, pattern: &str) -> Option<u64> {
    let mut first = None;
    for (found, wanted) in stem.split('-').zip(pattern.split('-')) {
        let number = found.parse::<u64>().ok().filter(|_| wanted.starts_with('#'));
        if found != number.map_or(wanted.into(), |number| format!("{number:00$}", wanted.len())) {
            return None;
        }
        first = first.or(number);
    }
    first.filter(|_| stem.split('-').count() == pattern.split('-').count())
}

/// Our files in one subfolder of a run, in the order of their numbers.
pub fn own_files(out: &Path, subfolder: &str) -> Vec<OwnFile> {
    let (_, pattern, endings) = PATTERNS.iter().find(|(name, ..)| *name == subfolder).expect("a known subfolder");
    let parse = |path: PathBuf| {
        let (stem, ending) = path.file_name()?.to_str()?.split_once('.')?;
        let number = number_in(stem, pattern).filter(|_| endings.contains(&ending) && !path.is_dir())?;
        Some(OwnFile { number, ending: ending.into(), path })
    };
    let entries = std::fs::read_dir(out.join(subfolder)).into_iter().flatten().flatten();
    let mut files: Vec<OwnFile> = entries.filter_map(|entry| parse(entry.path())).collect();
    files.sort_by(|a, b| (a.number, &a.path).cmp(&(b.number, &b.path)));
    files
}

/// Checkpoints come first, so that a half-deleted run cannot be resumed.
pub fn all_own_files(out: &Path) -> impl Iterator<Item = PathBuf> {
    PATTERNS.iter().flat_map(|(subfolder, ..)| own_files(out, subfolder)).map(|file| file.path)
}

pub fn step_file(out: &Path, subfolder: &str, step: u64) -> PathBuf {
    out.join(subfolder).join(format!("step-{step:08}.h5"))
}
