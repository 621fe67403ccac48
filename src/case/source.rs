//! The text of a case as a tree of values, with the overrides applied and the place of every key.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use toml::de::{DeTable, DeValue};
use toml::{Table, Value};

use crate::error::{Error, Explain, Result, refuse};

/// Opens a text file as UTF-8, whatever byte-order mark it has. UTF-16 without one shows by the
/// zero bytes of its first characters. Bytes of another code page become U+FFFD.
pub fn open_text(path: &Path) -> Result<impl Read + use<>> {
    let mut file = File::open(path).or_unreadable(path)?;
    let mut start = Vec::new();
    file.by_ref().take(2).read_to_end(&mut start).or_unreadable(path)?;
    let encoding = match start[..] {
        [1..=255, 0] => encoding_rs::UTF_16LE,
        [0, 1..=255] => encoding_rs::UTF_16BE,
        _ => encoding_rs::UTF_8,
    };
    let whole = std::io::Cursor::new(start).chain(file);
    Ok(encoding_rs_io::DecodeReaderBytesBuilder::new().encoding(Some(encoding)).bom_override(true).build(whole))
}

/// Setting one of a pair on the command line drops the other from the file.
const RIVALS: [[&str; 2]; 4] = [
    ["courant", "dt"],
    ["count", "positions"],
    ["particles_every", "particles_interval"],
    ["field_every", "field_interval"],
];
const LARGEST_CASE_BYTES: u64 = 1 << 20;

pub struct Source {
    path: PathBuf,
    text: String,
    overridden: Vec<String>,
    pub tree: Table,
}

impl Source {
    pub fn from_file(path: &Path, overrides: &[impl AsRef<str>]) -> Result<Self> {
        let mut text = Vec::new();
        open_text(path)?.take(LARGEST_CASE_BYTES).read_to_end(&mut text).or_unreadable(path)?;
        if text.len() as u64 == LARGEST_CASE_BYTES || text.contains(&0) {
            refuse!("{} is not a case file: it should be TOML or JSON text", path.display());
        }
        Self::new(path, &String::from_utf8_lossy(&text), overrides)
    }

    pub fn new(path: &Path, text: &str, overrides: &[impl AsRef<str>]) -> Result<Self> {
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        let mut source = Self { path: path.into(), text, overridden: Vec::new(), tree: Table::new() };
        source.tree = if source.is_json() {
            serde_json::from_str(&source.text).map_err(|cause| source.malformed(cause.line(), &cause.to_string()))?
        } else {
            let line = |cause: &toml::de::Error| source.line_at(cause.span().map_or(0, |span| span.start));
            source.text.parse().map_err(|cause| source.malformed(line(&cause), cause.message()))?
        };
        for assignment in overrides {
            source.assign(assignment.as_ref())?;
        }
        Ok(source)
    }

    fn is_json(&self) -> bool {
        self.text.trim_start().starts_with('{')
            || self.path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("json"))
    }

    fn line_at(&self, offset: usize) -> usize {
        1 + self.text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
    }

    fn malformed(&self, line: usize, cause: &str) -> Error {
        let text = self.text.lines().nth(line.saturating_sub(1)).unwrap_or_default().trim();
        let follows_digit = |marks: &[u8]| {
            text.as_bytes().windows(3).any(|w| {
                w[0].is_ascii_digit() && marks.contains(&w[1]) && (w[2].is_ascii_digit() || b"+-".contains(&w[2]))
            })
        };
        let hint = match () {
            () if follows_digit(b"dD") => ". Write exponents with e, as in 1.0e-3",
            () if follows_digit(b",") && !text.contains('[') => ". Write decimals with a point",
            () if text.contains(['“', '”', '‘', '’']) => ". Use straight quotes",
            () if text.contains('\u{a0}') => ". The line has a no-break space",
            () => "",
        };
        let shown: String = text.chars().take(80).collect();
        Error::input(format!("{}, line {line}: {} in `{shown}`{hint}", self.path.display(), cause.trim()))
    }

    fn assign(&mut self, assignment: &str) -> Result<()> {
        let Some((key, text)) = assignment.split_once('=') else {
            refuse!("--set {assignment}: expected KEY=VALUE, as in time.steps=20");
        };
        let (key, text) = (key.trim(), text.trim());
        let value = text.parse().unwrap_or_else(|_| Value::String(text.into()));
        let steps: Vec<&str> = key.split('.').collect();
        let mut root = Value::Table(std::mem::take(&mut self.tree));
        let mut place = &mut root;
        for (depth, &step) in steps.iter().enumerate() {
            let holds_list = steps.get(depth + 1).is_some_and(|next| next.parse::<usize>().is_ok());
            let empty = if holds_list { Value::Array(Vec::new()) } else { Value::Table(Table::new()) };
            place = match (place, step.parse::<usize>()) {
                (Value::Table(table), _) => {
                    for rival in RIVALS.iter().filter(|pair| pair.contains(&step)).flatten() {
                        let rival_key = format!("{}{rival}", key.strip_suffix(step).unwrap_or_default());
                        if !self.overridden.contains(&rival_key) {
                            table.remove(*rival);
                        }
                    }
                    table.entry(step).or_insert(empty)
                }
                (Value::Array(list), index) => {
                    let Some(index) = index.ok().filter(|&index| index <= list.len()) else {
                        let name = steps[..depth].join(".");
                        refuse!(
                            "--set {key}: `{name}` is a list, so the next part must be a number from 0 to {}",
                            list.len()
                        );
                    };
                    list.resize(list.len().max(index + 1), empty);
                    &mut list[index]
                }
                _ => refuse!("--set {key}: `{}` is a single value, not a section", steps[..depth].join(".")),
            };
        }
        *place = value;
        if let Value::Table(tree) = root {
            self.tree = tree;
        }
        self.overridden.push(key.into());
        Ok(())
    }

    pub fn is_overridden(&self, key: &str) -> bool {
        let within = |inner: &str, outer: &str| {
            inner.strip_prefix(outer).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
        };
        self.overridden.iter().any(|set| within(key, set) || (within(set, key) && self.offset_of(key).is_none()))
    }

    /// Where a dotted key was given: `--set`, or the file and, if it has the key, the line.
    pub fn place_of(&self, key: &str) -> String {
        match self.offset_of(key) {
            _ if self.is_overridden(key) => "--set".into(),
            Some(offset) => format!("{}, line {}", self.path.display(), self.line_at(offset)),
            None => self.path.display().to_string(),
        }
    }

    fn offset_of(&self, key: &str) -> Option<usize> {
        if self.is_json() {
            return json_offset(&self.text, key);
        }
        let root = DeValue::Table(DeTable::parse(&self.text).ok()?.into_inner());
        let (mut value, mut offset) = (&root, None);
        for step in key.split('.') {
            let inner = step.parse::<usize>().map_or_else(|_| value.get(step), |index| value.get(index))?;
            (value, offset) = (inner.get_ref(), Some(inner.span().start));
        }
        offset
    }

    /// Relative to the case file, or to the working directory if `--set` gave it.
    pub fn resolve(&self, key: &str, path: &str) -> PathBuf {
        let base = self.path.parent().filter(|_| !self.is_overridden(key)).unwrap_or(Path::new(""));
        let joined = base.join(path);
        joined.canonicalize().or_else(|_| std::path::absolute(&joined)).unwrap_or(joined)
    }
}

fn json_offset(text: &str, key: &str) -> Option<usize> {
    use serde_json::value::RawValue;
    let mut value = text;
    for step in key.split('.') {
        value = match step.parse::<usize>() {
            Ok(index) => serde_json::from_str::<Vec<&RawValue>>(value).ok()?.get(index)?.get(),
            Err(_) => {
                serde_json::from_str::<std::collections::HashMap<String, &RawValue>>(value).ok()?.get(step)?.get()
            }
        };
    }
    Some(value.as_ptr().addr() - text.as_ptr().addr())
}
