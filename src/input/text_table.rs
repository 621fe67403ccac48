//! Particle positions from a text table, as spreadsheets and Fortran programs really write them.
//!
//! Row order is the particle id, so no line that might be a particle is ever skipped.

use std::io::{BufReader, Read};
use std::path::Path;

use super::columns::{self, Columns};
use super::positions::{Found, Particle};
use crate::case::{COORDINATE, open_text, parse_number};
use crate::error::{Error, Explain, Result, refuse};
use crate::human::counted;

const SUMMARIES: [&str; 5] = ["total", "totals", "sum", "mean", "average"];
const LONGEST_LINE: usize = 1 << 16;
const SPREADSHEET_ERRORS: [&str; 6] = ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?"];

/// Splits at the strongest separator in the line. Beside any other, a comma is a decimal mark.
fn cells(line: &str) -> Vec<String> {
    let split_at = |separator: u8| -> Vec<String> {
        if !line.contains('"') {
            return line.split(char::from(separator)).map(|cell| cell.trim().into()).collect();
        }
        let mut reader = csv::ReaderBuilder::new().has_headers(false).delimiter(separator).from_reader(line.as_bytes());
        let record = reader.records().next().and_then(|record| record.ok()).unwrap_or_default();
        record.iter().map(|cell| cell.trim().trim_matches('"').into()).collect()
    };
    let words: Vec<&str> = line.split_whitespace().collect();
    let between_digits = |(place, _): (usize, &str)| {
        let is_digit = |letter: char| letter.is_ascii_digit();
        line[..place].ends_with(is_digit) && line[place + 1..].starts_with(is_digit)
    };
    let commas_separate = line.contains(',') && (words.len() < 3 || !line.match_indices(',').all(between_digits));
    let mut cells = match () {
        () if line.contains(';') => split_at(b';'),
        () if line.contains('|') => split_at(b'|'),
        () if line.trim().contains('\t') && !line.contains(",\t") && !line.contains("\t\t") => split_at(b'\t'),
        () if commas_separate => split_at(b','),
        () => words.iter().map(|word| word.trim_matches('"').into()).collect(),
    };
    while cells.last().is_some_and(String::is_empty) {
        cells.pop();
    }
    cells
}

fn cell_number(cell: &str) -> Option<f64> {
    parse_number(cell).or_else(|| parse_number(&cell.replacen(',', ".", 1)))
}

/// A line before the first particle, which may name the columns.
struct Heading {
    line: usize,
    names: Vec<String>,
    is_comment: bool,
    /// R leaves its row names without a name, and quotes the others.
    is_quoted: bool,
}

impl Heading {
    fn new(line: usize, text: &str, is_comment: bool) -> Self {
        // As in `columns: x y z`, or Tecplot's `VARIABLES = "X" "Y" "Z"`.
        let label = text
            .split_once(": ")
            .or(text.split_once('='))
            .filter(|(label, _)| label.chars().all(|letter| letter.is_alphabetic() || letter == ' '));
        let text = label.map_or(text, |(_, rest)| rest);
        let is_spaced = !text.contains([',', ';', '|', '\t']);
        let mut names =
            if is_spaced && text.contains('"') { shlex::split(text).unwrap_or_default() } else { cells(text) };
        // A unit belongs to the name before it.
        names.dedup_by(|unit, name| {
            (is_spaced && unit.starts_with(['[', '(']) && !name.starts_with(['[', '(']))
                .then(|| *name += &format!(" {unit}"))
                .is_some()
        });
        Self { line, names, is_comment, is_quoted: text.trim_start().starts_with('"') }
    }
}

#[derive(Default)]
struct Table {
    headings: Vec<Heading>,
    /// A lone whole number before the rows, and its line.
    announced: Option<(u64, usize)>,
    /// The columns and the cells of a row, from the first row on.
    layout: Option<(Columns, usize)>,
    found: Found,
}

/// A line's number, and what is wrong there.
type Fault = (usize, String);

impl Table {
    /// Of the lines above, only one that has a name for each cell of the first row can be its header.
    fn settle(&mut self, first_row: &[String], line: usize) -> std::result::Result<(Columns, usize), Fault> {
        let (width, mut chosen) = (first_row.len(), None::<(Columns, usize, Vec<String>)>);
        for heading in &self.headings {
            let lacks_first = heading.is_quoted && !heading.is_comment && heading.names.len() + 1 == width;
            let names = [&vec![String::new(); usize::from(lacks_first)][..], &heading.names].concat();
            // The last columns may be blank.
            let fits = names.len() == width || names.len() > width && !heading.is_comment;
            let is_header = fits && (!heading.is_comment || names.iter().all(|name| columns::is_terse(name)));
            let is_title = !heading.is_quoted
                && names.len() == 3
                && !names.iter().any(|name| {
                    ["x", "y", "z", "u"].contains(&name.to_lowercase().as_str())
                        || name.contains(['_', '[', ':'])
                        || name.is_empty()
                        || name.len() == 2
                });
            match columns::choose(&names) {
                Ok(Some(columns)) if is_header => match &chosen {
                    Some((other, line, _)) if other.position != columns.position => {
                        return Err((heading.line, format!("this header and that of line {line} disagree")));
                    }
                    _ => chosen = Some((columns, heading.line, names)),
                },
                Err(cause) if is_header && names.len() == width && !is_title => return Err((heading.line, cause)),
                Ok(Some(columns)) if !columns.position.is_sorted() => self.found.warnings.push(format!(
                    "line {} names the axes in another order, but is no header of these rows",
                    heading.line
                )),
                _ => (),
            }
        }
        let Some((columns, _, names)) = chosen else {
            if width != 3 {
                let advice =
                    "Give x, y and z, or name every column in a header; with decimal commas, separate by semicolons";
                return Err((line, format!("found {} where 3 are expected. {advice}", counted(width, "value"))));
            }
            if self.headings.is_empty() && (first_row == ["0", "1", "2"] || first_row == ["1", "2", "3"]) {
                self.found
                    .warnings
                    .push(format!("line {line} is taken as a particle, but may be a header of numbered columns"));
            }
            self.found.taken = "columns 1, 2, 3 as x, y, z".into();
            return Ok((Columns::PLAIN, 3));
        };
        let listed = |places: [usize; 3]| places.map(|place| format!("{} `{}`", place + 1, names[place])).join(", ");
        self.found.warnings.clear();
        self.found.taken = format!("columns {} as x, y, z", listed(columns.position));
        self.found.velocities = columns.velocity.map(|places| format!("columns {}", listed(places)));
        Ok((columns, names.len()))
    }

    /// Whether a line above the first row is none. A title may hold numbers, as in "Seeds for run 7", but a damaged
    /// row must not pass for one.
    fn is_heading(&self, line: &str, cells: &[String]) -> bool {
        let numbers = cells.iter().filter(|cell| cell_number(cell).is_some()).count();
        let starts_as_number =
            cells[0].trim_start_matches(['+', '-', '.']).starts_with(|letter: char| letter.is_ascii_digit());
        let is_gap = |cell: &String| {
            cell.starts_with('#') || ["na", "n/a", "null", "none", "-"].contains(&cell.to_lowercase().as_str())
        };
        let is_row_wide =
            cells.len() == 3 || self.headings.iter().any(|heading| heading.names.len() == cells.len() && numbers > 1);
        let is_prose = 2 * numbers < cells.len() && (!is_row_wide || !line.contains([',', ';', '\t']));
        // pandas numbers its columns, and leaves its index without a name.
        let is_numbered = cells.len() > 3
            && ["", "Unnamed: 0"].contains(&cells[0].as_str())
            && (0..).zip(&cells[1..]).all(|(number, cell)| *cell == number.to_string());
        is_numbered || !starts_as_number && (is_prose || numbers == 0 && !cells.iter().all(is_gap))
    }

    /// The particle on a line, or nothing for a line that holds none.
    fn read(&mut self, number: usize, line: &str) -> std::result::Result<Option<Particle>, Fault> {
        let text = line.trim_start();
        let is_comment =
            text.starts_with(['#', '%', '!']) && !SPREADSHEET_ERRORS.iter().any(|error| text.starts_with(error));
        let cells = if is_comment { Vec::new() } else { cells(line.split(" # ").next().unwrap_or(line)) };
        if self.layout.is_none() && (is_comment || !cells.is_empty() && self.is_heading(line, &cells)) {
            if text.to_uppercase().starts_with("ZONE") && text.to_uppercase().contains("BLOCK") {
                return Err((number, "Tecplot's block packing has no row for each particle; write it as POINT".into()));
            }
            let text = if is_comment { text.trim_start_matches(['#', '%', '!']).trim() } else { line };
            self.headings.push(Heading::new(number, text, is_comment));
            return Ok(None);
        }
        let (columns, width) = match (self.layout, &cells[..]) {
            (_, []) => return Ok(None),
            (Some(layout), _) => layout,
            (None, [count]) if self.announced.is_none() && count.parse::<u64>().is_ok() => {
                self.announced = count.parse().ok().map(|count| (count, number));
                return Ok(None);
            }
            (None, _) => self.settle(&cells, number)?,
        };
        self.layout = Some((columns, width));
        let needed = columns.position.into_iter().chain(columns.velocity.into_iter().flatten()).max().unwrap_or(0);
        let ends_blank = cells.len() == 3 || line.trim_end_matches(' ').ends_with([',', ';', '\t', '|']);
        if let Some(summary) = cells.iter().find(|cell| SUMMARIES.iter().any(|word| cell.eq_ignore_ascii_case(word))) {
            return Err((number, format!("`{summary}` marks a summary, not a particle")));
        }
        if cells.len() != width && !(ends_blank && (needed + 1..width).contains(&cells.len())) {
            return Err((number, format!("found {} where {width} are expected", counted(cells.len(), "value"))));
        }
        let vector = |places: [usize; 3]| {
            let mut vector = [0.0; 3];
            for (component, place) in vector.iter_mut().zip(places) {
                let value = cell_number(&cells[place]).filter(|&value| COORDINATE.1(value));
                *component = value.ok_or_else(|| (number, format!("`{}` is not {}", cells[place], COORDINATE.0)))?;
            }
            Ok(vector)
        };
        self.found.count += 1;
        Ok(Some(Particle { position: vector(columns.position)?, velocity: columns.velocity.map(vector).transpose()? }))
    }
}

pub fn read(path: &Path, mut visit: impl FnMut(Particle)) -> Result<Found> {
    let fault = |(line, cause): Fault| Error::input(format!("{}, line {line}: {cause}", path.display()));
    let (mut table, mut line, mut number, mut previous) = (Table::default(), Vec::new(), 0, 0);
    for byte in BufReader::new(open_text(path)?).bytes().chain([Ok(b'\n')]) {
        let byte = byte.or_unreadable(path)?;
        match (std::mem::replace(&mut previous, byte), byte) {
            // Ctrl-Z ends files from DOS.
            (b'\r', b'\n') | (_, 0x1a) => (),
            (_, b'\r' | b'\n') => {
                number += 1;
                table.read(number, &String::from_utf8_lossy(&line)).map_err(fault)?.map(&mut visit);
                line.clear();
            }
            _ if byte == 0 || line.len() > LONGEST_LINE => {
                refuse!("{}, line {}: this is not a text table", path.display(), number + 1)
            }
            _ => line.push(byte),
        }
    }
    match table.announced {
        Some((count, line)) if count != table.found.count => {
            Err(fault((line, format!("this announces {count} particles, but {} follow", table.found.count))))
        }
        _ => Ok(table.found),
    }
}
