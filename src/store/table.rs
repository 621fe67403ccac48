//! Reading `stats.csv` back.

use std::path::Path;

use crate::error::{Explain, Result};

pub struct Table {
    names: Vec<String>,
    columns: Vec<Vec<f64>>,
}

impl Table {
    /// A last line without its end, from a run that is going or was killed, is left out. The column
    /// `velocity_variance`, u′², is added.
    pub fn read(path: &Path) -> Result<Self> {
        let text = std::fs::read(path).or_unreadable(path)?;
        let whole_lines = text.iter().rposition(|&byte| byte == b'\n').map_or(0, |end| end + 1);
        let mut reader = csv::ReaderBuilder::new().trim(csv::Trim::All).from_reader(&text[..whole_lines]);
        let names: Vec<String> = reader.headers().or_unreadable(path)?.iter().map(String::from).collect();
        let mut columns = vec![Vec::new(); names.len()];
        for row in reader.deserialize::<Vec<f64>>() {
            columns.iter_mut().zip(row.or_unreadable(path)?).for_each(|(column, value)| column.push(value));
        }
        let mut table = Self { names, columns };
        // u′² = λ²⟨ω²⟩/15 leaves out a mean flow, which the energy does not.
        let lengths = table.column("taylor_length").iter().zip(table.column("enstrophy"));
        let variance = lengths.map(|(length, enstrophy)| length * length * 2.0 * enstrophy / 15.0).collect();
        table.names.push("velocity_variance".into());
        table.columns.push(variance);
        Ok(table)
    }

    /// Empty if there is none of that name.
    pub fn column(&self, name: &str) -> &[f64] {
        self.names.iter().position(|other| other == name).map_or(&[], |index| &self.columns[index])
    }

    /// The time average of a column, taken as linear between rows, over as much of a span as they cover.
    pub fn mean(&self, name: &str, [from, to]: [f64; 2]) -> f64 {
        let (times, values) = (self.column("time"), self.column(name));
        let (mut integral, mut covered) = (0.0, 0.0);
        for (times, values) in times.windows(2).zip(values.windows(2)) {
            let (start, end) = (times[0].max(from), times[1].min(to));
            if start < end && !values[0].is_nan() {
                integral += (end - start)
                    * (values[0] + (values[1] - values[0]) * (0.5 * (start + end) - times[0]) / (times[1] - times[0]));
                covered += end - start;
            }
        }
        let nearest =
            || values.get(times.partition_point(|&time| time < from)).or(values.last()).copied().unwrap_or(f64::NAN);
        if covered > 0.0 { integral / covered } else { nearest() }
    }
}
