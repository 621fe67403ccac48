//! `stats.csv` and `spectra.h5`, which gain a row together, and `eulerian.h5`. Rank 0 alone writes them.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use super::rows::Rows;
use super::{Marks, publish};
use crate::error::{Explain, Result, refuse};
use crate::flow::{Clock, Measured, Statistics, axes_of_eulerian, eulerian_axes};
use crate::spectral::Modes;

pub struct History {
    table: File,
    table_path: PathBuf,
    spectra: Rows,
    pub eulerian: Rows,
}

impl History {
    /// Refuses a folder that lacks rows which the marks count on.
    pub fn check(out: &Path, marks: &Marks) -> Result<()> {
        let lines =
            std::fs::read(out.join("stats.csv")).unwrap_or_default().iter().filter(|&&byte| byte == b'\n').count();
        let rows = marks.stats_rows;
        if lines.saturating_sub(1).min(Rows::count_in(&out.join("spectra.h5"))) < rows {
            refuse!(
                "stats.csv or spectra.h5 in {} has fewer than the {rows} rows that the checkpoint counts on. \
                 Restore them, or move both away to go on without the earlier rows",
                out.display()
            );
        }
        if Rows::count_in(&out.join("eulerian.h5")) < marks.eulerian_rows {
            refuse!(
                "eulerian.h5 in {} has fewer than the {} rows that the checkpoint counts on. \
                 Restore it, or move it away to go on without the earlier rows",
                out.display(),
                marks.eulerian_rows
            );
        }
        Ok(())
    }

    /// Cuts the files back to the marks. The `further` columns may have grown since, and are NaN in the earlier rows.
    pub fn open(out: &Path, marks: &Marks, modes: Modes, further: Vec<(String, f64)>) -> Result<Self> {
        Self::check(out, marks)?;
        let (table_path, statistics) = (out.join("stats.csv"), Statistics { further, ..Default::default() });
        let names: Vec<&str> =
            ["step", "time", "dt"].into_iter().chain(statistics.columns().iter().map(|column| column.0)).collect();
        let earlier = if marks.stats_rows > 0 {
            std::fs::read_to_string(&table_path).or_unreadable(&table_path)?
        } else {
            String::new()
        };
        let mut text = names.join(",") + "\n";
        for row in earlier.lines().skip(1).take(marks.stats_rows) {
            text += &(row.split(',').chain(std::iter::repeat("NaN")).take(names.len()).collect::<Vec<_>>().join(",")
                + "\n");
        }
        publish(&table_path, |draft| std::fs::write(draft, text).or_unwritable(&table_path))?;
        let shells = Measured::list("k", (0..modes.shells()).map(|k| k as f64).collect());
        Ok(Self {
            table: File::options().append(true).open(&table_path).or_unwritable(&table_path)?,
            spectra: Rows::open(out.join("spectra.h5"), vec![shells], |_| &["k"], marks.stats_rows)?,
            eulerian: Rows::open(
                out.join("eulerian.h5"),
                eulerian_axes(modes.n),
                axes_of_eulerian,
                marks.eulerian_rows,
            )?,
            table_path,
        })
    }

    pub fn append(&mut self, clock: &Clock, statistics: &Statistics, spectra: Vec<Measured>) -> Result<()> {
        let values = [clock.time, clock.dt].into_iter().chain(statistics.columns().into_iter().map(|(_, value)| value));
        let row: String = values.map(|value| format!(",{value:?}")).collect();
        self.spectra.append(clock.time, spectra);
        self.table.write_all(format!("{}{row}\n", clock.step).as_bytes()).or_unwritable(&self.table_path)
    }

    /// Makes every row so far durable, and visible in the HDF5 files.
    pub fn publish(&self) -> Result<()> {
        self.table.sync_all().or_unwritable(&self.table_path)?;
        self.spectra.publish().and_then(|()| self.eulerian.publish())
    }
}
