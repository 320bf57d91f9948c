//! Reads task tables as people and spreadsheets save them.

use std::collections::HashSet;
use std::sync::Arc;

use bumpless_model::literal::TimeLiteral;
use bumpless_model::st::{ExpressionKind, Literal};
use bumpless_model::{Diagnostic, Elementary, SourceFile, Span};
use csv::{ReaderBuilder, StringRecord};

use crate::{MAX_TICKS, Task};

pub const BAD_HEADER: &str = "E1001";
pub const BAD_CELL: &str = "E1002";
pub const MAX_TASKS: usize = 10_000;
const MAX_ERRORS: usize = 50;
/// Title lines may stand above the header.
const HEADER_SEARCH: usize = 20;
/// The first three are required.
const COLUMNS: [&str; 6] = ["name", "wcet", "period", "deadline", "priority", "max_period"];
/// Columns that are for people, and the names of a row that adds up the others.
const REMARKS: [&str; 7] =
    ["comment", "comments", "description", "note", "notes", "remark", "remarks"];
const TOTALS: [&str; 6] = ["total", "totals", "grand total", "sum", "summe", "gesamt"];
/// A bare number is read in parts of this many.
const BILLION: u128 = 1_000_000_000;

/// What a tick stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Unit {
    is_duration: bool,
    /// Nanoseconds, or billionths of the table's own unit.
    size: u128,
}

impl Unit {
    pub const NANOSECONDS: Self = Self { is_duration: true, size: 1 };

    pub fn show(self, ticks: u128) -> String {
        let (per_whole, billionths) = (BILLION / self.size, ticks.saturating_mul(self.size));
        match i64::try_from(billionths) {
            Ok(nanos) if self.is_duration => TimeLiteral(nanos).to_string(),
            _ => {
                let fraction = format!(".{:09}", ticks % per_whole * self.size);
                let suffix = if self.is_duration { " s" } else { "" };
                format!(
                    "{}{}{suffix}",
                    ticks / per_whole,
                    fraction.trim_end_matches('0').trim_end_matches('.')
                )
            }
        }
    }

    /// In nanoseconds, or in the table's own unit.
    pub fn value(self, ticks: u128) -> f64 {
        if self.is_duration {
            ticks as f64 * self.size as f64
        } else {
            ticks as f64 / (BILLION / self.size) as f64
        }
    }

    pub fn is_duration(self) -> bool {
        self.is_duration
    }
}

/// A task whose times are not yet in ticks: WCET, period, deadline and longest period.
struct Row {
    name: String,
    times: [Option<u128>; 4],
    priority: Option<i64>,
    span: Span,
}

#[derive(Default)]
struct Reader {
    /// Whether the times so far have had units.
    has_units: Option<bool>,
    errors: Vec<Diagnostic>,
}

/// Reads tables that are to be compared, so that they share one unit. A tick is the finest decimal
/// place that any of them uses, and at most 1 or 1 ms.
pub fn read(files: &[Arc<SourceFile>]) -> Result<(Vec<Vec<Task>>, Unit), Vec<Diagnostic>> {
    let mut reader = Reader::default();
    let tables: Vec<_> = files.iter().map(|file| reader.table(file)).collect();
    let is_duration = reader.has_units == Some(true);
    let times = || tables.iter().flatten().flat_map(|row| row.times).flatten();
    let mut sizes = (0..=if is_duration { 6 } else { 9 }).rev().map(|power| 10u128.pow(power));
    let unit = Unit {
        is_duration,
        size: sizes.find(|size| times().all(|time| time % size == 0)).unwrap_or(1),
    };
    let mut task = |row: &Row| {
        if row.times.iter().flatten().any(|time| time / unit.size > MAX_TICKS.into()) {
            reader.refuse(
                &row.span,
                "a time here is too long for the table's finest one".into(),
                "round the times to fewer places",
            );
        }
        let [wcet, period, deadline, max_period] =
            row.times.map(|time| Some((time? / unit.size) as u64));
        Some(Task {
            name: row.name.clone(),
            wcet: wcet?,
            period: period?,
            deadline: deadline.or(period)?,
            priority: row.priority,
            max_period,
        })
    };
    let tasks = tables.iter().map(|rows| rows.iter().filter_map(&mut task).collect()).collect();
    if reader.errors.is_empty() { Ok((tasks, unit)) } else { Err(reader.errors) }
}

/// The rows that are neither blank nor comments, each with its line.
fn records(file: &Arc<SourceFile>, delimiter: u8) -> impl Iterator<Item = (StringRecord, Span)> {
    let text = file.text();
    let reader = ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(delimiter)
        .from_reader(text.as_bytes());
    reader.into_records().map_while(Result::ok).filter_map(move |mut record| {
        let rest = text.get(record.position()?.byte() as usize..)?.trim_start_matches(['\r', '\n']);
        let start = text.len() - rest.len();
        record.trim();
        let is_empty = record.iter().all(str::is_empty)
            || ["# ", "```"].iter().any(|own| rest.starts_with(own));
        (!is_empty).then(|| {
            (record, file.span(start..start + rest.find(['\r', '\n']).unwrap_or(rest.len())))
        })
    })
}

fn column(title: &str) -> Option<usize> {
    let title =
        title.trim_matches(|own: char| own == '"' || own.is_whitespace()).replace([' ', '-'], "_");
    // Remarks count as one more column, which nothing reads.
    let remark = REMARKS.contains(&&*title.to_lowercase()).then_some(COLUMNS.len());
    COLUMNS.iter().position(|own| own.eq_ignore_ascii_case(&title)).or(remark)
}

/// A task may have such a name too, so the sum must agree.
fn is_total(row: &Row, above: &[Row]) -> bool {
    let mut times = above.iter().map(|own| own.times[0]);
    TOTALS.contains(&row.name.to_lowercase().trim_end_matches(':'))
        && row.times[0].is_some()
        && above.len() > 1
        && times.try_fold(0u128, |sum, own| sum.checked_add(own?)) == row.times[0]
}

impl Reader {
    fn refuse(&mut self, span: &Span, message: String, help: &str) {
        if self.errors.len() < MAX_ERRORS {
            self.errors.push(Diagnostic::error(BAD_CELL, span, message).help(help));
        }
    }

    fn table(&mut self, file: &Arc<SourceFile>) -> Vec<Row> {
        let is_header = |record: &StringRecord| record.iter().filter_map(column).count() >= 2;
        let find = |delimiter: u8| {
            let mut rows = records(file, delimiter);
            let header = rows.by_ref().take(HEADER_SEARCH).find(|(record, _)| is_header(record))?;
            Some((delimiter, header, rows))
        };
        let known = format!("the columns are {}; the first three are required", COLUMNS.join(", "));
        let mut refuse = |span: &Span, message: String| {
            self.errors.push(Diagnostic::error(BAD_HEADER, span, message).help(&known));
            Vec::new()
        };
        let Some((delimiter, (header, header_span), rows)) =
            b",;\t|".iter().find_map(|own| find(*own))
        else {
            return refuse(&file.span(0..0), "the table has no header".into());
        };
        // An unknown column may be a misspelt deadline, without which the verdict would be too kind.
        if let Some(title) =
            header.iter().find(|title| !title.is_empty() && column(title).is_none())
        {
            return refuse(&header_span, format!("unknown column {title:.40?}"));
        }
        let columns: Vec<_> = header.iter().map(column).collect();
        for (index, name) in COLUMNS.iter().enumerate() {
            match columns.iter().filter(|own| **own == Some(index)).count() {
                0 if index < 3 => {
                    return refuse(&header_span, format!("the column {name} is missing"));
                }
                2.. => return refuse(&header_span, format!("the column {name} is there twice")),
                _ => {}
            }
        }

        let (mut table, mut names) = (Vec::new(), HashSet::new());
        for (record, span) in rows.filter(|(record, _)| *record != header) {
            if table.len() == MAX_TASKS || self.errors.len() >= MAX_ERRORS {
                self.refuse(
                    &span,
                    format!("a table has at most {MAX_TASKS} tasks"),
                    "merge tasks with one period and deadline",
                );
                break;
            }
            if let Some((_, cell)) = record
                .iter()
                .enumerate()
                .find(|(at, cell)| !cell.is_empty() && columns.get(*at).is_none_or(Option::is_none))
            {
                self.refuse(
                    &span,
                    format!("{cell:.40?} stands under no column"),
                    "write decimals with a point, and quote a name that has a comma",
                );
                continue;
            }
            let cell = |index| {
                record
                    .get(columns.iter().position(|own| *own == Some(index))?)
                    .filter(|own| !own.is_empty())
            };
            let errors = self.errors.len();
            let row = self.row(std::array::from_fn(cell), delimiter, span);
            if is_total(&row, &table) {
                self.errors.truncate(errors);
                continue;
            }
            if !names.insert(row.name.clone()) && !row.name.is_empty() {
                self.refuse(
                    &row.span,
                    format!("there already is a task {:.40}", row.name),
                    "rename or remove one",
                );
            }
            table.push(row);
        }
        if table.is_empty() && self.errors.is_empty() {
            self.refuse(&header_span, "the table has no tasks".into(), "add a row for each");
        }
        table
    }

    fn row(&mut self, cells: [Option<&str>; 6], delimiter: u8, span: Span) -> Row {
        for (name, _) in COLUMNS.iter().zip(cells).take(3).filter(|(_, cell)| cell.is_none()) {
            self.refuse(&span, format!("this task has no {name}"), "fill it in");
        }
        let times = [1, 2, 3, 5].map(|index| {
            let (name, text) = (COLUMNS[index], cells[index]?);
            let time = self.time(text, delimiter).and_then(|time| {
                if time == 0 && index > 1 { Err("it must be above zero") } else { Ok(time) }
            });
            time.map_err(|why| self.refuse(&span, format!("{text:.40?} is no {name}"), why)).ok()
        });
        if times[3].is_some_and(|longest| Some(longest) < times[1]) {
            self.refuse(
                &span,
                "the max_period is shorter than the period".into(),
                "it is how far a remedy may stretch the period",
            );
        }
        let priority = cells[4].and_then(|text| {
            let whole = text
                .split_once(['.', ','])
                .filter(|(_, rest)| rest.len() < 3 && rest.bytes().all(|own| own == b'0'));
            let number = whole.map_or(text, |(whole, _)| whole).parse();
            number
                .map_err(|_| {
                    self.refuse(
                        &span,
                        format!("{text:.40?} is no priority"),
                        "write a whole number; higher is more important",
                    )
                })
                .ok()
        });
        Row { name: cells[0].unwrap_or_default().to_owned(), times, priority, span }
    }

    /// In nanoseconds or billionths, or what to do about it.
    fn time(&mut self, text: &str, delimiter: u8) -> Result<u128, &'static str> {
        // Where commas do not part the cells, they are what some countries write for the point.
        let (has_comma, text) = (text.contains(','), text.replace(',', "."));
        let (whole, fraction) = text.split_once('.').unwrap_or((&text, ""));
        let may_be_thousands = fraction.bytes().take_while(u8::is_ascii_digit).count() == 3
            && (1..=3).contains(&whole.len())
            && !whole.starts_with('0');
        if has_comma && (delimiter == b',' || may_be_thousands)
            || delimiter == b';' && may_be_thousands
        {
            return Err("that could be thousands or decimals; write 1500, or 1.5");
        }
        let bare = number(&text);
        let time = bare.or_else(|| duration(&text)).ok_or("write a number that is not negative, with at most 9 decimals, or a duration such as T#10ms")?;
        // Zero is the same in every unit.
        if time > 0 && *self.has_units.get_or_insert(bare.is_none()) != bare.is_none() {
            return Err("give a unit to every time, or to none");
        }
        Ok(time)
    }
}

/// In billionths.
fn number(text: &str) -> Option<u128> {
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let fraction = fraction.trim_end_matches('0');
    let digits: u128 = format!("{whole}{fraction}").parse().ok()?;
    let shift = 9 + i64::from(exponent.parse::<i8>().ok()?) - fraction.len() as i64;
    digits.checked_mul(10u128.checked_pow(shift.try_into().ok()?)?)
}

fn duration(text: &str) -> Option<u128> {
    let compact = text.replace(char::is_whitespace, "").replace(['µ', 'μ'], "u");
    let literal = if compact.contains('#') { compact } else { format!("T#{compact}") };
    match bumpless_formats::parse_value(&literal, Span::default()).expression.ok()?.kind {
        ExpressionKind::Literal(Literal::Temporal(Elementary::Time | Elementary::Ltime, nanos)) => {
            nanos.try_into().ok()
        }
        _ => None,
    }
}
