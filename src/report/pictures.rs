//! Slices of the vorticity and the scalars, and a few trajectories.

use std::path::Path;

use base64::Engine;
use ndarray::Array2;
use plotters::style::colors::colormaps::ViridisRGB;

use super::page::Page;
use super::plot::Plot;
use super::plot::Scale::Linear;
use crate::analysis::Paths;
use crate::error::{Explain, Result};
use crate::human::figure;
use crate::store::slice;

const SHOWN_PATHS: usize = 7;
const MOST_POINTS: usize = 1000;

pub fn add(page: &mut Page, dir: &Path) {
    for (file, add) in [("slice.h5", slices as fn(&mut Page, &Path) -> Result<()>), ("particles.h5", trajectories)] {
        if dir.join(file).exists()
            && let Err(error) = add(page, dir)
        {
            page.missing(&error);
        }
    }
}

fn slices(page: &mut Page, dir: &Path) -> Result<()> {
    let (time, slices) = slice::read(dir)?;
    for (name, values) in &slices {
        let (title, what) = if name == "vorticity" {
            ("Vorticity".into(), "|ω|")
        } else {
            (format!("Slice: {name}"), "The scalar, without its mean gradient,")
        };
        let least = if name == "vorticity" { 0.0 } else { values.iter().copied().fold(f64::INFINITY, f64::min) };
        let largest = values.iter().copied().fold(least, f64::max);
        let image = encode(&values.mapv(|value| (value - least) / (largest - least).max(f64::MIN_POSITIVE)))
            .or_unreadable(&dir.join("slice.h5"))?;
        let [time, least, largest] = [time, least, largest].map(figure);
        let note = format!(
            "{what} in the plane z = 0 at t = {time}, from {least} (dark) to {largest} (yellow); x runs to the right and y up."
        );
        page.image(&title, &base64::engine::general_purpose::STANDARD.encode(image), &note);
    }
    Ok(())
}

fn encode(values: &Array2<f64>) -> std::result::Result<Vec<u8>, png::EncodingError> {
    let shade = |&value: &f64| {
        let colour = ViridisRGB::get_color(value);
        [colour.0, colour.1, colour.2]
    };
    let pixels: Vec<u8> = values.slice(ndarray::s![..;-1, ..]).iter().flat_map(shade).collect();
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, values.ncols() as u32, values.nrows() as u32);
    encoder.set_color(png::ColorType::Rgb);
    encoder.write_header()?.write_image_data(&pixels)?;
    Ok(bytes)
}

fn trajectories(page: &mut Page, dir: &Path) -> Result<()> {
    // The statistics do without the trajectories, so a copy that lacks them is no fault.
    if !dir.join("particles").exists() && dir.join(crate::analysis::FILE).exists() {
        return Ok(());
    }
    for paths in Paths::open_all(dir, &(f64::NEG_INFINITY..=f64::INFINITY))? {
        let (name, rows) = (&paths.name, paths.times.len());
        let shown = paths.count.min(SHOWN_PATHS);
        if shown == 0 || paths.times.is_empty() {
            continue;
        }
        let positions = paths.vectors("position", (0..rows).step_by(rows.div_ceil(MOST_POINTS)), 0..shown)?;
        let plot = Plot::new(&format!("Trajectories: {name}"), ("x", Linear), ("z", Linear))
            .square()
            .note(&format!("The first {shown} particles, unwrapped and seen along y."));
        page.plot((0..shown).fold(plot, |plot, id| {
            plot.line("", positions[id..].iter().step_by(shown).map(|position| (position[0], position[2])))
        }));
    }
    Ok(())
}
