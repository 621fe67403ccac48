//! Everything that a run writes to its folder, and reading it back.

pub mod checkpoint;
pub mod dimensions;
pub mod field;
pub mod field_input;
mod folder;
mod gather;
pub mod hdf;
mod history;
mod lock;
mod names;
mod rows;
mod series;
pub mod slice;
mod table;
mod trajectories;
mod xdmf;

pub use folder::{Folder, Start, publish, write_json};
pub use gather::Writers;
pub use history::History;
pub use rows::StoredRows;
pub use series::Series;
pub use table::Table;
pub use trajectories::Trajectories;

use serde::{Deserialize, Serialize};

/// How far each growing output had got. A resumed run cuts them back to a checkpoint's marks.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Marks {
    pub stats_rows: usize,
    /// The step of the last of them.
    pub stats_step: Option<u64>,
    #[serde(default)]
    pub eulerian_rows: usize,
    #[serde(default)]
    pub eulerian_step: Option<u64>,
    /// By population.
    pub particle_rows: std::collections::BTreeMap<usize, usize>,
}

impl Marks {
    /// Forgets the outputs that are gone altogether, as when only the checkpoints were kept.
    /// Returns whether there were any.
    pub fn forget_removed(&mut self, out: &std::path::Path) -> bool {
        let before = self.clone();
        if !["stats.csv", "spectra.h5"].iter().any(|name| out.join(name).exists()) {
            (self.stats_rows, self.stats_step) = (0, None);
        }
        if !out.join("eulerian.h5").exists() {
            (self.eulerian_rows, self.eulerian_step) = (0, None);
        }
        let segments = names::own_files(out, "particles");
        for (&index, rows) in &mut self.particle_rows {
            if segments.iter().all(|file| file.number != index as u64) {
                *rows = 0;
            }
        }
        *self != before
    }
}
