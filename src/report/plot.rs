//! Line plots as inline SVG. Titles and legends, which may hold users' text, stay out of the SVG.

use std::ops::Range;

use plotters::coord::ranged1d::{DefaultFormatting, KeyPointHint};
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;

/// Okabe and Ito's colours, which colour-blind readers can tell apart.
const PALETTE: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(60, 60, 60),
];
const MOST_POINTS: usize = 1200;

pub fn colour(index: usize) -> String {
    let RGBColor(red, green, blue) = PALETTE[index % PALETTE.len()];
    format!("#{red:02x}{green:02x}{blue:02x}")
}

#[derive(Clone, Copy, PartialEq)]
pub enum Scale {
    Linear,
    Log,
}

#[derive(Clone, Copy, PartialEq)]
enum Style {
    Line,
    Marked,
    Dots,
    /// Theory: dashed, and without a say in the axes' ranges.
    Limit,
    /// Theory that is shown even where the data fall short of it.
    Law,
}

struct Series {
    label: String,
    style: Style,
    /// On the axes' scales: logarithms where those are.
    points: Vec<(f64, f64)>,
    /// The lower and the upper end of each point's error.
    errors: Vec<(f64, f64, f64)>,
}

pub struct Plot {
    pub title: String,
    pub note: String,
    axes: [(&'static str, Scale); 2],
    series: Vec<Series>,
    is_square: bool,
}

struct Axis(Range<f64>, Scale);

impl Ranged for Axis {
    type FormatOption = DefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, pixels: (i32, i32)) -> i32 {
        RangedCoordf64::from(self.range()).map(value, pixels)
    }

    fn key_points<Hint: KeyPointHint>(&self, _: Hint) -> Vec<f64> {
        let within = |points: Vec<f64>| points.into_iter().filter(|point| self.0.contains(point)).collect::<Vec<_>>();
        let decades = self.0.start.floor() as i32..=self.0.end.ceil() as i32;
        match (self.1, self.0.end - self.0.start) {
            (Scale::Linear, span) => {
                let ticks = RangedCoordf64::from(self.range()).key_points(7);
                ticks.into_iter().map(|tick| if tick.abs() < 1e-9 * span { 0.0 } else { tick }).collect()
            }
            (Scale::Log, span) if span > 2.5 => within(decades.step_by(1 + span as usize / 7).map(f64::from).collect()),
            (Scale::Log, span) if span > 0.8 => within(
                decades.flat_map(|decade| [1f64, 2.0, 5.0].map(|tick| f64::from(decade) + tick.log10())).collect(),
            ),
            (Scale::Log, _) => RangedCoordf64::from(10f64.powf(self.0.start)..10f64.powf(self.0.end))
                .key_points(6)
                .into_iter()
                .map(f64::log10)
                .collect(),
        }
    }

    fn range(&self) -> Range<f64> {
        self.0.clone()
    }
}

fn tick_label(position: f64, scale: Scale) -> String {
    let value = if scale == Scale::Log { 10f64.powf(position) } else { position };
    let rounded: f64 = format!("{value:.5e}").parse().unwrap_or(value);
    if rounded == 0.0 || (1e-3..1e5).contains(&rounded.abs()) {
        format!("{}", rounded + 0.0)
    } else {
        format!("{rounded:e}")
    }
}

impl Plot {
    pub fn new(title: &str, x: (&'static str, Scale), y: (&'static str, Scale)) -> Self {
        Self { title: title.into(), note: String::new(), axes: [x, y], series: Vec::new(), is_square: false }
    }

    pub fn note(self, note: &str) -> Self {
        Self { note: note.into(), ..self }
    }

    /// Gives both axes the same scale.
    pub fn square(self) -> Self {
        Self { is_square: true, ..self }
    }

    fn scaled(&self, axis: usize, value: f64) -> f64 {
        if self.axes[axis].1 == Scale::Log { value.log10() } else { value }
    }

    fn with(mut self, label: &str, style: Style, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        let scaled = points.into_iter().map(|(x, y)| (self.scaled(0, x), self.scaled(1, y)));
        let points: Vec<_> = scaled.filter(|(x, y)| x.is_finite() && y.is_finite()).collect();
        let points = points.iter().copied().step_by(1 + points.len() / MOST_POINTS).collect();
        self.series.push(Series { label: label.into(), style, points, errors: Vec::new() });
        self
    }

    pub fn line(self, label: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        self.with(label, Style::Line, points)
    }

    /// A line with a band of one standard error, from (x, y, error).
    pub fn band(self, label: &str, points: Vec<(f64, f64, f64)>) -> Self {
        let mut plot = self.line(label, points.iter().map(|&(x, y, _)| (x, y)));
        let ends = points
            .iter()
            .map(|&(x, y, error)| (plot.scaled(0, x), plot.scaled(1, y - error), plot.scaled(1, y + error)));
        let errors = ends
            .filter(|(x, low, high)| (x + low + high).is_finite())
            .step_by(1 + points.len() / MOST_POINTS)
            .collect();
        plot.series.last_mut().expect("just added").errors = errors;
        plot
    }

    /// Marks the points of the last line.
    pub fn with_marks(mut self) -> Self {
        self.series.last_mut().into_iter().for_each(|series| series.style = Style::Marked);
        self
    }

    pub fn marked(self, label: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        self.with(label, Style::Marked, points)
    }

    pub fn dots(self, label: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        self.with(label, Style::Dots, points)
    }

    /// A theoretical curve over the range of the data so far.
    pub fn limit(self, label: &str, law: impl Fn(f64) -> f64) -> Self {
        let range = self.range(|point| point.0).unwrap_or(0.0..0.0);
        let scale = self.axes[0].1;
        let xs = (0..=160).map(|step| range.start + (range.end - range.start) * f64::from(step) / 160.0);
        self.with(
            label,
            Style::Limit,
            xs.map(|x| if scale == Scale::Log { 10f64.powf(x) } else { x }).map(|x| (x, law(x))).collect::<Vec<_>>(),
        )
    }

    pub fn law(self, label: &str, law: impl Fn(f64) -> f64) -> Self {
        let has_data = self.range(|point| point.0).is_some();
        let mut plot = self.limit(label, law);
        plot.series.last_mut().expect("just added").style = if has_data { Style::Law } else { Style::Limit };
        plot
    }

    fn range(&self, coordinate: impl Fn(&(f64, f64)) -> f64) -> Option<Range<f64>> {
        let values = || {
            self.series
                .iter()
                .filter(|series| series.style != Style::Limit)
                .flat_map(|series| &series.points)
                .map(&coordinate)
        };
        Some(values().reduce(f64::min)?..values().reduce(f64::max)?)
    }

    /// Each label with its colour, and whether its line is dashed.
    pub fn legend(&self) -> impl Iterator<Item = (&str, String, bool)> {
        let shown =
            self.series.iter().enumerate().filter(|(_, series)| !series.label.is_empty() && !series.points.is_empty());
        shown.map(|(index, series)| {
            (series.label.as_str(), colour(index), matches!(series.style, Style::Limit | Style::Law))
        })
    }

    pub fn svg(&self) -> Option<String> {
        let mut ranges = [self.range(|point| point.0)?, self.range(|point| point.1)?];
        let widest = ranges.iter().map(|range| range.end - range.start).fold(0.0, f64::max);
        for (range, margin) in ranges.iter_mut().zip([0.02, 0.08]) {
            let (middle, width) =
                (0.5 * (range.start + range.end), if self.is_square { widest } else { range.end - range.start });
            let half = if width > 1e-4 * middle.abs() && width > 1e-200 {
                width * (0.5 + if self.is_square { 0.04 } else { margin })
            } else {
                (0.1 * middle.abs()).max(if middle.abs() < 1e-200 { 1.0 } else { 0.0 })
            };
            *range = middle - half..middle + half;
        }
        let mut svg = String::new();
        self.draw(&mut svg, ranges).ok()?;
        Some(svg)
    }

    fn draw(&self, svg: &mut String, [xs, ys]: [Range<f64>; 2]) -> Result<(), Box<dyn std::error::Error>> {
        let area = SVGBackend::with_string(svg, (420, if self.is_square { 400 } else { 300 })).into_drawing_area();
        let [(x_label, x_scale), (y_label, y_scale)] = self.axes;
        let mut chart = ChartBuilder::on(&area)
            .margin(8)
            .margin_right(14)
            .x_label_area_size(42)
            .y_label_area_size(64)
            .build_cartesian_2d(Axis(xs, x_scale), Axis(ys.clone(), y_scale))?;
        chart
            .configure_mesh()
            .light_line_style(TRANSPARENT)
            .bold_line_style(RGBColor(228, 232, 236))
            .label_style(("sans-serif", 15))
            .axis_desc_style(("sans-serif", 17))
            .x_desc(x_label)
            .y_desc(y_label)
            .x_label_formatter(&|&x| tick_label(x, x_scale))
            .y_label_formatter(&|&y| tick_label(y, y_scale))
            .draw()?;
        for (series, colour) in self.series.iter().zip(PALETTE.iter().cycle()) {
            let points = series.points.iter().copied().filter(|point| ys.contains(&point.1));
            let outline = series
                .errors
                .iter()
                .map(|&(x, low, _)| (x, low))
                .chain(series.errors.iter().rev().map(|&(x, _, high)| (x, high)));
            if !series.errors.is_empty() {
                chart.draw_series([Polygon::new(
                    outline.map(|(x, y)| (x, y.clamp(ys.start, ys.end))).collect::<Vec<_>>(),
                    colour.mix(0.2),
                )])?;
            }
            match series.style {
                Style::Limit | Style::Law => {
                    _ = chart.draw_series(DashedLineSeries::new(points.clone(), 5, 4, colour.stroke_width(2)))?
                }
                Style::Line | Style::Marked => {
                    _ = chart.draw_series(LineSeries::new(points.clone(), colour.stroke_width(2)))?
                }
                Style::Dots => (),
            }
            if matches!(series.style, Style::Marked | Style::Dots) || series.points.len() == 1 {
                chart.draw_series(points.map(|point| Circle::new(point, 4, colour.filled())))?;
            }
        }
        Ok(area.present()?)
    }
}
