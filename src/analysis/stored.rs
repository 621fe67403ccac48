//! Which statistics a report shows: those that `analyze` left, if they are of these trajectories.

use std::path::Path;

use serde_json::Value;
use xxhash_rust::xxh3::xxh3_64;

use super::{AnalysisOptions, FILE, Paths, statistics};
use crate::error::{Explain, Result};
use crate::parallel::Comm;

/// What a report reads at most when it must analyse by itself.
const SAMPLE_BYTES: usize = 1 << 30;

/// Tells one run's rows from another's: a hash of their times, and of some positions in the last.
pub fn fingerprint(paths: &Paths) -> Result<String> {
    let last = paths.times.len().saturating_sub(1)..paths.times.len();
    let positions = paths.vectors("position", last, 0..paths.stored_count.min(64))?;
    Ok(format!("{:016x}", xxh3_64(bytemuck::cast_slice(&[&paths.times, positions.as_flattened()].concat()))))
}

fn describes(results: &Value, paths: &Paths) -> Result<bool> {
    Ok(results["count"] == paths.stored_count
        && results["rows"] == paths.times.len()
        && (results["fingerprint"].is_null() || results["fingerprint"] == fingerprint(paths)?))
}

/// The window that stored statistics were asked for. Version 1 tells only the times that it found.
fn window_of(stored: &Value) -> [Option<f64>; 2] {
    if let Some(window) = stored.get("window") {
        return [window["from"].as_f64(), window["to"].as_f64()];
    }
    let ends = |end: usize| {
        stored["populations"]
            .as_object()
            .into_iter()
            .flatten()
            .filter_map(move |(_, results)| results["time_span"][end].as_f64())
    };
    [ends(0).reduce(f64::min), ends(1).reduce(f64::max)]
}

/// The statistics for a report, if the folder has the means, and what the reader should know of them.
pub fn for_report(dir: &Path) -> Result<Option<(Value, Option<&'static str>)>> {
    let path = dir.join(FILE);
    let read = || serde_json::from_slice::<Value>(&std::fs::read(&path).or_unreadable(&path)?).or_unreadable(&path);
    let Some(stored) = path.exists().then(read).transpose()? else {
        let fresh = dir
            .join("particles.h5")
            .exists()
            .then(|| statistics(&Comm::alone(), dir, &Default::default(), Some(SAMPLE_BYTES)));
        return Ok(fresh.transpose()?.map(|statistics| (statistics, None)));
    };
    let [from, to] = window_of(&stored);
    let options = AnalysisOptions { from, to, ..Default::default() };
    let Ok(all_paths) = Paths::open_all(dir, &options.window()) else {
        return Ok(Some((
            stored,
            Some("These statistics are from lagrangian.json. The trajectories are not here to check it against."),
        )));
    };
    let current: Vec<bool> =
        all_paths.iter().map(|paths| describes(&stored["populations"][&paths.name], paths)).collect::<Result<_>>()?;
    Ok(Some(match current.contains(&false) {
        false => (stored, None),
        true => (
            statistics(&Comm::alone(), dir, &options, Some(SAMPLE_BYTES))?,
            Some(
                "The trajectories have changed since lagrangian.json was written, so they were analysed again, with its --from and --to.",
            ),
        ),
    }))
}
