//! Typed, range-checked access to one table of a case.

use std::path::PathBuf;

use toml::{Table, Value};

use super::settings::Choice;
use super::source::Source;
use crate::error::{Error, Result};

/// Every section and its keys.
const KEYS: [(&str, &[&str]); 11] = [
    (
        "",
        &[
            "seed",
            "parent",
            "grid",
            "flow",
            "initial",
            "forcing",
            "time",
            "scalars",
            "particles",
            "tracking",
            "parallel",
            "output",
        ],
    ),
    ("grid", &["n", "precision", "dealias"]),
    ("flow", &["viscosity", "rotation", "stratification", "prandtl", "hyperviscosity", "hyperviscosity_order"]),
    ("initial", &["kind", "path", "energy", "peak_wavenumber", "spin_up", "dataset", "axes", "shape", "byte_order"]),
    ("forcing", &["kind", "power", "k_f", "correlation_time", "shell_energies"]),
    ("time", &["scheme", "courant", "dt", "max_dt", "end", "steps", "wall_limit"]),
    (
        "particles",
        &[
            "name",
            "kind",
            "count",
            "positions",
            "dataset",
            "seeding",
            "separations",
            "origin",
            "normal",
            "release_time",
            "sample",
            "response_time",
            "gravity",
            "diffusivity",
            "density_ratio",
            "drag",
            "radius",
            "collisions",
            "aspect_ratio",
            "release_rate",
        ],
    ),
    ("scalars", &["name", "schmidt", "mean_gradient", "initial"]),
    (
        "tracking",
        &["scheme", "degree", "exchange", "splines", "transport", "gets", "allgather", "reduce_scatter", "batch"],
    ),
    ("parallel", &["pin", "threads", "ranks_per_node", "simd", "transpose"]),
    (
        "output",
        &[
            "stats_every",
            "particles_every",
            "particles_interval",
            "field_every",
            "field_interval",
            "eulerian_every",
            "checkpoint_every",
            "checkpoints_kept",
            "writers",
        ],
    ),
];

/// What a number must be, in words and as a test.
pub type Bound = (&'static str, fn(f64) -> bool);
pub const POSITIVE: Bound = ("a positive number", |value| value > 0.0);
pub const NOT_NEGATIVE: Bound = ("a number that is not negative", |value| value >= 0.0);
pub const DIFFUSIVITY_RATIO: Bound = ("a number from 1e-9 to 1e9", |value| (1e-9..=1e9).contains(&value));
pub const COORDINATE: Bound = ("a number between -1e9 and 1e9", |value| value.abs() <= 1e9);

pub struct Section<'a> {
    source: &'a Source,
    /// The dotted path up to a key.
    prefix: String,
    /// What has not been read yet.
    unread: Table,
}

/// A decimal number, also with Fortran's `D` exponent or a typographic minus.
pub fn parse_number(text: &str) -> Option<f64> {
    let text = text.trim();
    text.parse().ok().or_else(|| text.replace(['d', 'D'], "e").replace('−', "-").parse().ok())
}

/// The option that a word is a slip of the hand away from, or a part of.
fn nearest<'a>(word: &str, options: &[&'a str]) -> Option<&'a str> {
    let word = word.to_lowercase().replace(['-', ' '], "_");
    let edits = |option: &&str| strsim::damerau_levenshtein(&word, option);
    let is_near = |option: &&str| {
        let (shorter, longer) = if word.len() < option.len() { (&*word, *option) } else { (*option, &*word) };
        edits(option) <= (shorter.len() + 1) / 4 || shorter.len() >= 4 && longer.contains(shorter)
    };
    options.iter().copied().filter(is_near).min_by_key(edits)
}

impl<'a> Section<'a> {
    pub fn root(source: &'a Source) -> Result<Self> {
        Self::new(source, "", String::new(), source.tree.clone())
    }

    fn new(source: &'a Source, name: &str, prefix: String, unread: Table) -> Result<Self> {
        let section = Self { source, prefix, unread };
        let known = KEYS.iter().find(|(section, _)| *section == name).map_or(&[][..], |(_, keys)| keys);
        let Some(stranger) = section.unread.keys().find(|key| !known.contains(&key.as_str())) else {
            return Ok(section);
        };
        let advice = match (KEYS.iter().find(|(_, keys)| keys.contains(&stranger.as_str())), nearest(stranger, known)) {
            (Some(("", _)), _) => format!("did you mean `{stranger}` at the top, before any section?"),
            (Some((home, _)), _) => format!("did you mean `{home}.{stranger}`?"),
            (_, Some(near)) => format!("did you mean `{}{near}`?", section.prefix),
            _ if ["stokes", "re_", "reynolds", "kmax"]
                .iter()
                .any(|start| stranger.to_lowercase().starts_with(start)) =>
            {
                "`eddytrace init` turns R_λ, k_max·η and Stokes numbers into keys".into()
            }
            _ => format!("the keys here are {}", known.join(", ")),
        };
        Err(section.fault(stranger, &format!("is an unknown key; {advice}")))
    }

    /// Warns of the keys that have not been read.
    pub fn note_unused(&self, warnings: &mut Vec<String>) {
        warnings.extend(
            self.unread_keys().map(|key| self.describe(key, "has no effect with the other settings of its section")),
        );
    }

    pub fn describe(&self, key: &str, complaint: &str) -> String {
        let key = format!("{}{key}", self.prefix);
        format!("{}: `{key}` {complaint}", self.source.place_of(&key))
    }

    pub fn fault(&self, key: &str, complaint: &str) -> Error {
        Error::input(self.describe(key, complaint))
    }

    fn mismatch(&self, key: &str, expected: &str, found: &Value) -> Error {
        self.fault(key, &format!("must be {expected}, not {found}"))
    }

    pub fn require<V>(&self, key: &str, value: Option<V>) -> Result<V> {
        value.ok_or_else(|| self.fault(key, "is required"))
    }

    pub fn has(&self, key: &str) -> bool {
        self.unread.contains_key(key)
    }

    /// Keys that are known, but that the other settings leave without effect.
    pub fn unread_keys(&self) -> impl Iterator<Item = &str> {
        self.unread.keys().map(String::as_str)
    }

    pub fn is_overridden(&self, key: &str) -> bool {
        self.source.is_overridden(&format!("{}{key}", self.prefix))
    }

    pub fn section(&mut self, name: &str) -> Result<Self> {
        match self.unread.remove(name).unwrap_or(Value::Table(Table::new())) {
            Value::Table(table) => Self::new(self.source, name, format!("{name}."), table),
            other => Err(self.mismatch(name, &format!("a section, [{name}]"), &other)),
        }
    }

    pub fn sections(&mut self, name: &str) -> Result<Vec<Self>> {
        let values = self.list(name).unwrap_or_default();
        let section = |(index, value)| match value {
            Value::Table(table) => Self::new(self.source, name, format!("{name}.{index}."), table),
            other => Err(self.mismatch(name, &format!("a list of sections, [[{name}]]"), &other)),
        };
        values.into_iter().enumerate().map(section).collect()
    }

    /// A lone value counts as a list of one.
    fn list(&mut self, key: &str) -> Option<Vec<Value>> {
        self.unread.remove(key).map(|value| if let Value::Array(values) = value { values } else { vec![value] })
    }

    fn as_number(&self, key: &str, value: &Value, (expected, accepts): Bound) -> Result<f64> {
        let number = match value {
            Value::Float(number) => Some(*number),
            Value::Integer(number) => Some(*number as f64),
            Value::String(text) => parse_number(text),
            _ => None,
        };
        number
            .filter(|&number| number.is_finite() && accepts(number))
            .ok_or_else(|| self.mismatch(key, expected, value))
    }

    pub fn number(&mut self, key: &str, bound: Bound) -> Result<Option<f64>> {
        self.unread.remove(key).map(|value| self.as_number(key, &value, bound)).transpose()
    }

    pub fn numbers(&mut self, key: &str, bound: Bound) -> Result<Option<Vec<f64>>> {
        match self.list(key) {
            Some(values) if values.is_empty() => Err(self.fault(key, "must not be empty")),
            values => {
                values.map(|values| values.iter().map(|value| self.as_number(key, value, bound)).collect()).transpose()
            }
        }
    }

    pub fn vector(&mut self, key: &str) -> Result<Option<[f64; 3]>> {
        let numbers = self.numbers(key, COORDINATE)?;
        numbers
            .map(|numbers| numbers.try_into().map_err(|_| self.fault(key, "must be three numbers, [x, y, z]")))
            .transpose()
    }

    pub fn integer(&mut self, key: &str, least: u64, most: u64) -> Result<Option<u64>> {
        let Some(value) = self.unread.remove(key) else { return Ok(None) };
        let whole = match value {
            Value::Integer(number) => u64::try_from(number).ok(),
            _ => {
                let exact: Bound = ("", |number| number.fract() == 0.0 && (0.0..9e15).contains(&number));
                self.as_number(key, &value, exact).ok().map(|number| number as u64)
            }
        };
        let range =
            if most >= i64::MAX as u64 { format!("of at least {least}") } else { format!("from {least} to {most}") };
        match whole.filter(|whole| (least..=most).contains(whole)) {
            None => Err(self.mismatch(key, &format!("a whole number {range}"), &value)),
            whole => Ok(whole),
        }
    }

    pub fn text(&mut self, key: &str) -> Result<Option<String>> {
        match self.unread.remove(key) {
            None => Ok(None),
            Some(Value::String(text)) => Ok(Some(text)),
            // TOML reads a bare 11:50:00 as a time of day.
            Some(Value::Datetime(time)) => Ok(Some(time.to_string())),
            Some(other) => Err(self.mismatch(key, "text in quotes", &other)),
        }
    }

    pub fn texts(&mut self, key: &str) -> Result<Vec<String>> {
        let values = self.list(key).unwrap_or_default();
        values
            .iter()
            .map(|value| value.as_str().map(String::from).ok_or_else(|| self.mismatch(key, "text in quotes", value)))
            .collect()
    }

    pub fn path(&mut self, key: &str) -> Result<Option<PathBuf>> {
        let path = self.text(key)?.map(|text| self.source.resolve(&format!("{}{key}", self.prefix), &text));
        match path {
            Some(path) if path.to_str().is_none() => Err(self.fault(key, "leads to a path that is not valid UTF-8")),
            path => Ok(path),
        }
    }

    fn as_option<V: Copy>(&self, key: &str, value: &Value, options: &[(&str, V)]) -> Result<V> {
        let word = value.as_str().unwrap_or_default().trim().to_lowercase().replace(['_', ' '], "-");
        options.iter().find(|(name, _)| *name == word).map(|&(_, option)| option).ok_or_else(|| {
            let names: Vec<String> = options.iter().map(|(name, _)| format!("\"{name}\"")).collect();
            self.mismatch(key, &format!("one of {}", names.join(", ")), value)
        })
    }

    /// One of the `words`, in any letter case.
    pub fn word(&mut self, key: &str, words: &[&'static str]) -> Result<Option<&'static str>> {
        let options: Vec<_> = words.iter().map(|&word| (word, word)).collect();
        self.unread.remove(key).map(|value| self.as_option(key, &value, &options)).transpose()
    }

    pub fn choice<C: Choice>(&mut self, key: &str) -> Result<C> {
        self.choice_or(key, C::OPTIONS[0].1)
    }

    pub fn choice_or<C: Choice>(&mut self, key: &str, default: C) -> Result<C> {
        self.unread.remove(key).map_or(Ok(default), |value| self.as_option(key, &value, C::OPTIONS))
    }

    /// Whether a key that may also be a number is this word instead.
    pub fn is_word(&mut self, key: &str, word: &str) -> bool {
        let found = self.unread.get(key).is_some_and(|value| self.as_option(key, value, &[(word, ())]).is_ok());
        found && self.unread.remove(key).is_some()
    }

    /// The places among the `names` of a list of them.
    pub fn names(&mut self, key: &str, names: &[&str]) -> Result<Vec<usize>> {
        let options: Vec<(&str, usize)> = names.iter().copied().zip(0..).collect();
        let place = |value: &Value| {
            let exact = names.iter().position(|name| Some(*name) == value.as_str());
            exact.map_or_else(|| self.as_option(key, value, &options), Ok)
        };
        let values =
            self.unread.get(key).map(|value| value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice));
        let places = values.unwrap_or_default().iter().map(place).collect();
        self.unread.remove(key);
        places
    }

    pub fn flag(&mut self, key: &str) -> Result<bool> {
        self.unread
            .remove(key)
            .map_or(Ok(false), |value| value.as_bool().ok_or_else(|| self.mismatch(key, "true or false", &value)))
    }

    /// Whether a key that may also be a finite number is infinite instead.
    pub fn is_infinite(&mut self, key: &str) -> bool {
        let found = self
            .unread
            .get(key)
            .is_some_and(|value| value.as_float().or(value.as_str().and_then(parse_number)) == Some(f64::INFINITY));
        found && self.unread.remove(key).is_some()
    }
}
