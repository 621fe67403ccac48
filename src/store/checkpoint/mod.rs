//! Checkpoints: one HDF5 file with all that a run needs to go on, in a form that no layout shapes.
//!
//! `/modes` has the lines along k_z, ordered by k_y and then k_x, and `/scalars` the scalars' alike.
//! `/particles-I` has population I's
//! records in any order. `/header` is JSON. `/checksum` covers every byte of those.

mod lines;
mod read;
mod write;

use std::path::Path;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64_with_seed;

pub use self::read::{Checkpoint, is_checkpoint};
pub use self::write::{cost, write};
use super::Marks;
use super::names::own_files;
use crate::error::{Explain, Result};
use crate::flow::{Clock, FlowMemory};
use crate::particles::Stored;

const FOLDER: &str = "checkpoints";
/// The records, or checksummed words, that a rank handles at a time.
const BATCH: usize = 1 << 16;

#[derive(Clone, Serialize, Deserialize)]
pub struct Header {
    /// As in `case.toml`.
    pub case: String,
    pub clock: Clock,
    pub flow: FlowMemory,
    pub marks: Marks,
    /// The index and the count of each released population.
    pub populations: Vec<(usize, u64)>,
    /// Their records, in the same order. Version 1 has none, and stores the essential part.
    #[serde(default)]
    pub records: Vec<Stored>,
    /// The populations that were added after their `release_time`, which `case` gives as it really was.
    #[serde(default)]
    pub late: Vec<usize>,
    /// The step of the last checkpoint at which the energy budget was sound, if that is an earlier one.
    #[serde(default)]
    pub last_sound: Option<u64>,
}

/// Each word is hashed with its place in the file, so any division among ranks gives the same XOR.
fn checksum<V: bytemuck::Pod>(offset: u64, values: &[V]) -> u64 {
    let words = bytemuck::cast_slice::<V, u8>(values).as_chunks::<8>().0;
    words.iter().zip((offset..).step_by(8)).fold(0, |sum, (word, place)| sum ^ xxh3_64_with_seed(word, place))
}

/// Gives the checkpoints after a step another `ending`, so that they are neither resumed nor counted
/// among those kept. For rank 0.
pub fn set_aside_after(out: &Path, step: u64, ending: &str) -> Result<()> {
    let mut later = own_files(out, FOLDER).into_iter().filter(|file| file.number > step && file.ending == "h5");
    later.try_for_each(|file| std::fs::rename(&file.path, file.path.with_extension(ending)).or_unwritable(&file.path))
}

/// The newest of a run, sound or not.
pub fn latest(out: &Path) -> Option<std::path::PathBuf> {
    own_files(out, FOLDER).into_iter().rfind(|file| file.ending == "h5").map(|file| file.path)
}
