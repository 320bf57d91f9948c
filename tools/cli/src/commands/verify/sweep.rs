//! Probabilities over the values of one parameter, as a table and as a plot.

use std::fmt::Write;
use std::path::Path;

use bumpless_model::literal::{OneLine, TimeLiteral};
use bumpless_verifier::read_number;
use serde::Serialize;

use super::arguments::{no_parameter, set_parameter};
use super::report::probability;
use crate::cases::Lineage;
use crate::exit::Failure;
use crate::output::say;

const USUAL_POINTS: usize = 11;
const MAX_POINTS: usize = 1000;
/// Of one panel's axes, and the room around them.
const WIDTH: f64 = 520.0;
const HEIGHT: f64 = 200.0;
const LEFT: f64 = 110.0;
const GAP: f64 = 50.0;

#[derive(Clone)]
pub struct Range {
    parameter: String,
    values: Vec<f64>,
    is_duration: bool,
}

#[derive(Serialize)]
pub struct Sweep {
    parameter: String,
    /// Durations are in seconds.
    values: Vec<f64>,
    series: Vec<Series>,
    #[serde(skip)]
    is_duration: bool,
}

#[derive(Serialize)]
struct Series {
    name: String,
    /// By value. `None` where it is inconclusive.
    probabilities: Vec<Option<f64>>,
}

impl std::str::FromStr for Range {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let form = "write NAME=FIRST..LAST or NAME=FIRST..LAST:COUNT";
        let (parameter, rest) = text.split_once('=').ok_or(form)?;
        let (ends, count) = rest
            .rsplit_once(':')
            .map_or((rest, Ok(USUAL_POINTS)), |(ends, own)| (ends, own.trim().parse()));
        let count = count
            .ok()
            .filter(|own| (2..=MAX_POINTS).contains(own))
            .ok_or(format!("COUNT is from 2 to {MAX_POINTS}"))?;
        let (first, last) = ends.split_once("..").ok_or(form)?;
        let (first, last) = (read_number(first, &[])?, read_number(last, &[])?);
        let values = (0..count)
            .map(|own| first + (last - first) * own as f64 / (count - 1) as f64)
            .collect();
        Ok(Self {
            parameter: parameter.trim().into(),
            values,
            is_duration: ends.to_ascii_uppercase().contains("T#"),
        })
    }
}

pub fn run(range: &Range, lineages: &mut [Lineage], plot: Option<&Path>) -> Result<Sweep, Failure> {
    let Range { parameter, values, is_duration } = range.clone();
    let mut series = Vec::<Series>::new();
    for value in &values {
        set_parameter(lineages, &parameter, &format!("{value:e}"))
            .then_some(())
            .ok_or_else(|| no_parameter(&parameter))?;
        let mut checks = Vec::new();
        for lineage in &*lineages {
            let mut task = super::task(lineage, &mut Vec::new())?;
            task.keep_probabilities();
            checks.extend(bumpless_verifier::verify_behaviour(&task, &drop).verification.checks);
        }
        for (at, check) in checks.into_iter().filter(|own| own.formula.is_some()).enumerate() {
            series.extend(
                (at == series.len())
                    .then(|| Series { name: check.name, probabilities: Vec::new() }),
            );
            series[at].probabilities.push(
                check
                    .value
                    .filter(|_| check.verdict != bumpless_model::report::Verdict::Inconclusive),
            );
        }
    }
    if series.is_empty() {
        return Err(Failure::usage(
            "--sweep needs a property that asks for a probability",
            "add one such as `availability of Grid.Supply.Q`",
        ));
    }
    let sweep = Sweep { parameter, values, series, is_duration };
    if let Some(path) = plot {
        let mut svg = String::new();
        _ = sweep.draw(&mut svg);
        std::fs::write(path, svg).map_err(|error| {
            Failure::system(&format!("cannot write {}", path.display()), &error)
        })?;
    }
    Ok(sweep)
}

fn escaped(text: &str) -> String {
    OneLine(text).to_string().replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

impl Sweep {
    fn label(&self, value: f64) -> String {
        match self.is_duration {
            true => TimeLiteral((value * 1e3).round() as i64 * 1_000_000).to_string(),
            false => format!("{}", value as f32),
        }
    }

    pub fn print(&self) {
        let width = |own: &Series| own.name.chars().count().max(18);
        let names: String = self
            .series
            .iter()
            .map(|own| format!("  {:<1$}", OneLine(&own.name).to_string(), width(own)))
            .collect();
        say!("\n{:<18}{}", OneLine(&self.parameter).to_string(), names.trim_end());
        for (at, value) in self.values.iter().enumerate() {
            let cell = |own: &Series| {
                format!(
                    "  {:<1$}",
                    own.probabilities[at].map_or("inconclusive".into(), probability),
                    width(own)
                )
            };
            say!(
                "{:<18}{}",
                self.label(*value),
                self.series.iter().map(cell).collect::<String>().trim_end()
            );
        }
    }

    /// A panel for each property, since their scales differ.
    fn draw(&self, svg: &mut String) -> std::fmt::Result {
        let (width, height) = (LEFT + WIDTH + GAP, self.series.len() as f64 * (HEIGHT + 2.0 * GAP));
        writeln!(
            svg,
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" font-family="sans-serif" font-size="11">"#
        )?;
        writeln!(svg, r##"<rect width="100%" height="100%" fill="#fff"/>"##)?;
        let x = |at: f64| LEFT + WIDTH * at / (self.values.len() - 1) as f64;
        for (panel, series) in self.series.iter().enumerate() {
            let (top, known) =
                (panel as f64 * (HEIGHT + 2.0 * GAP) + GAP, series.probabilities.iter().flatten());
            let (low, high) =
                known.fold((1.0f64, 0.0f64), |(low, high), own| (low.min(*own), high.max(*own)));
            // What differs only by rounding is drawn flat.
            let (low, high) = if high - low > 1e-11 * high { (low, high) } else { (0.0, 1.0) };
            let y = |value: f64| top + HEIGHT * (high - value) / (high - low);
            writeln!(
                svg,
                r#"<text x="{LEFT}" y="{}" font-size="14" font-weight="bold">{}</text>"#,
                top - 14.0,
                escaped(&series.name)
            )?;
            let digits = (2.0 - (high - low).log10()).clamp(2.0, 13.0) as usize + 1;
            for value in (0..=4).map(|own| low + (high - low) * f64::from(own) / 4.0) {
                writeln!(svg, r##"<path d="M{LEFT} {:.1}h{WIDTH}" stroke="#ddd"/>"##, y(value))?;
                writeln!(
                    svg,
                    r#"<text x="{}" y="{:.1}" text-anchor="end">{value:.digits$}</text>"#,
                    LEFT - 8.0,
                    y(value) + 4.0
                )?;
            }
            for (at, value) in self.values.iter().enumerate().step_by(self.values.len().div_ceil(8))
            {
                writeln!(
                    svg,
                    r#"<text x="{:.1}" y="{}" text-anchor="middle">{}</text>"#,
                    x(at as f64),
                    top + HEIGHT + 18.0,
                    self.label(*value)
                )?;
            }
            writeln!(
                svg,
                r#"<text x="{}" y="{}" text-anchor="middle">{}</text>"#,
                LEFT + WIDTH / 2.0,
                top + HEIGHT + 36.0,
                escaped(&self.parameter)
            )?;
            let points = series
                .probabilities
                .iter()
                .enumerate()
                .filter_map(|(at, own)| Some((x(at as f64), y((*own)?))));
            let line: String = points.clone().map(|(x, y)| format!("{x:.1},{y:.1} ")).collect();
            writeln!(
                svg,
                r##"<polyline points="{line}" fill="none" stroke="#26a" stroke-width="2"/>"##
            )?;
            points.into_iter().try_for_each(|(x, y)| {
                writeln!(svg, r##"<circle cx="{x:.1}" cy="{y:.1}" r="3" fill="#26a"/>"##)
            })?;
        }
        writeln!(svg, "</svg>")
    }
}
