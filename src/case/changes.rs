//! How a case differs from the one that a run had so far, and which differences it can take.

use std::fmt::{self, Display};

use toml::{Table, Value};

use super::Case;
use crate::error::{Result, refuse};

/// A key whose value differs.
pub struct Change {
    key: String,
    old: Option<Value>,
    new: Option<Value>,
}

impl Display for Change {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let show = |value: &Option<Value>| value.as_ref().map_or("nothing".into(), |value| value.to_string());
        // On one line whatever a path holds, since it also goes into a comment.
        let text = format!("`{}` from {} to {}", self.key, show(&self.old), show(&self.new));
        out.write_str(&text.replace(char::is_control, " "))
    }
}

impl Change {
    pub fn is_within(&self, section: &str) -> bool {
        self.key.strip_prefix(section).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
    }

    /// Whether it changes what is computed, rather than how fast, how far, or what is written.
    pub fn affects_results(&self) -> bool {
        let neutral = ["parallel", "output", "tracking", "time.end", "time.steps", "time.wall_limit"];
        self.is_within("tracking.scheme")
            || self.is_within("tracking.degree")
            || !neutral.iter().any(|section| self.is_within(section))
    }

    pub fn list<'a>(changes: impl IntoIterator<Item = &'a Self>) -> String {
        changes.into_iter().map(Self::to_string).collect::<Vec<_>>().join("; ")
    }
}

fn differences(key: &str, old: Option<&Value>, new: Option<&Value>) -> Vec<Change> {
    let inner = |name: &dyn Display| if key.is_empty() { name.to_string() } else { format!("{key}.{name}") };
    match (old, new) {
        (Some(Value::Table(old)), Some(Value::Table(new))) => {
            let names = old.keys().chain(new.keys().filter(|name| !old.contains_key(*name)));
            names.flat_map(|name| differences(&inner(name), old.get(name), new.get(name))).collect()
        }
        _ if key == "particles" || key == "scalars" => {
            let [old, new] = [old, new].map(|list| list.and_then(Value::as_array).map_or(&[][..], Vec::as_slice));
            let of_entry = |index| differences(&inner(&index), old.get(index), new.get(index));
            (0..old.len().max(new.len())).flat_map(of_entry).collect()
        }
        _ if old == new => Vec::new(),
        _ => vec![Change { key: key.into(), old: old.cloned(), new: new.cloned() }],
    }
}

/// How far a run has got with its populations.
pub struct Reached<'a> {
    pub time: f64,
    pub released: &'a [usize],
    /// Those that were added after their `release_time`.
    pub late: &'a [usize],
}

impl Case {
    fn comparable(&self) -> Value {
        let mut tree = Table::try_from(self).expect("every setting has a TOML form");
        // Input files were read once and for all, so they may have moved since.
        tree["initial"].as_table_mut().map(|initial| initial.remove("path"));
        tree.remove("parent");
        for population in tree.get_mut("particles").and_then(Value::as_array_mut).into_iter().flatten() {
            if let Some(Value::String(path)) = population.get_mut("positions") {
                *path = path.rsplit('/').next().unwrap_or_default().into();
            }
        }
        Value::Table(tree)
    }

    pub(crate) fn changes_since(&self, earlier: &Self) -> Vec<Change> {
        differences("", Some(&earlier.comparable()), Some(&self.comparable()))
    }

    /// Gives each population the time at which it really is released, and returns those for which that
    /// is later than was asked.
    pub(crate) fn correct_release_times(&mut self, earlier: &Self, reached: &Reached) -> Vec<usize> {
        let mut late = reached.late.to_vec();
        for (index, population) in self.particles.iter_mut().enumerate() {
            if reached.late.contains(&index) {
                let really = earlier.particles[index].release_time;
                population.release_time =
                    if earlier.parent.is_some() { really } else { really.max(population.release_time) };
            } else if !reached.released.contains(&index) && population.release_time < reached.time {
                population.release_time = reached.time;
                late.push(index);
            }
        }
        late
    }

    /// Refuses what cannot apply to a run that began as `earlier`, naming all of it.
    pub(crate) fn check_continues(&self, earlier: &Self, released: &[usize]) -> Result<()> {
        let changes = self.changes_since(earlier);
        let within = |sections: &[String]| {
            Change::list(changes.iter().filter(|change| sections.iter().any(|section| change.is_within(section))))
        };
        let of_flow = within(&["seed", "grid", "flow", "initial"].map(String::from));
        let (kept, removed): (Vec<usize>, Vec<usize>) =
            released.iter().partition(|&&index| index < self.particles.len());
        let of_particles = within(&kept.iter().map(|index| format!("particles.{index}")).collect::<Vec<_>>());
        let mut faults = Vec::new();
        if !of_flow.is_empty() {
            faults.push(format!(
                "on resume these cannot change: {of_flow}. To go on with them, branch off into a new folder with --from"
            ));
        }
        let of_scalars =
            within(&(0..earlier.scalars.len()).map(|index| format!("scalars.{index}")).collect::<Vec<_>>());
        if !of_scalars.is_empty() {
            faults.push(format!(
                "a scalar in the run cannot change or be removed: {of_scalars}. Add a new one at the end of the list instead"
            ));
        }
        if !of_particles.is_empty() {
            faults.push(format!(
                "a released population cannot change: {of_particles}. Add a new one at the end of the list instead"
            ));
        }
        faults.extend(removed.into_iter().map(|index| {
            let name = &earlier.particles[index].name;
            format!("`particles.{index}` (\"{name}\") has been released and cannot be removed on resume")
        }));
        if !faults.is_empty() {
            refuse!("{}", faults.join(". Also, "));
        }
        Ok(())
    }
}
