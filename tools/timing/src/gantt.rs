//! Draws schedules as SVG.

use std::collections::VecDeque;
use std::fmt::{Display, Write};

use bumpless_model::literal::OneLine;

use crate::Task;
use crate::edf::{Overload, hyperperiod};
use crate::table::Unit;

const MAX_ROWS: usize = 60;
/// The chart ends early rather than show more jobs.
const MAX_JOBS: usize = 5000;
const LEFT: f64 = 250.0;
const WIDTH: f64 = 820.0;
const LONGEST_NAME: usize = 32;
const TOP: usize = 56;
const ROW: usize = 26;

pub(crate) struct Chart {
    pub title: String,
    pub unit: Unit,
    pub rows: Vec<Row>,
    /// What lies beyond is left out.
    pub end: u128,
    /// A deadline that is missed.
    pub mark: Option<u128>,
}

#[derive(Default)]
pub(crate) struct Row {
    pub name: String,
    pub bars: Vec<Bar>,
    pub releases: Vec<u128>,
    pub deadlines: Vec<u128>,
}

pub(crate) struct Bar {
    pub start: u128,
    pub end: u128,
    pub is_late: bool,
}

/// The EDF schedule from a common release, and the time up to which it is complete.
fn schedule(tasks: &[Task], until: u128) -> (Vec<Row>, u128) {
    // By task: the deadline and the remaining work of each job.
    let mut jobs = vec![VecDeque::<(u128, u128)>::new(); tasks.len()];
    let mut rows: Vec<_> =
        tasks.iter().map(|task| Row { name: task.name.clone(), ..Row::default() }).collect();
    let (mut now, mut count) = (0, 0);
    while now < until && (count < MAX_JOBS || now == 0) {
        let mut next = until;
        for ((task, own), row) in tasks.iter().zip(&mut jobs).zip(&mut rows) {
            let released = &mut row.releases;
            if released.len() as u128 * u128::from(task.period) == now {
                own.extend(
                    (task.wcet > 0).then_some((now + u128::from(task.deadline), task.wcet.into())),
                );
                released.push(now);
                row.deadlines.push(now + u128::from(task.deadline));
                count += 1;
            }
            next = next.min(released.len() as u128 * u128::from(task.period));
        }
        let fronts = jobs
            .iter_mut()
            .enumerate()
            .filter_map(|(index, own)| Some((own.front()?.0, index, own)));
        if let Some((deadline, task, own)) =
            fronts.min_by_key(|(deadline, index, _)| (*deadline, *index))
        {
            next = next.min(now + own[0].1).min(if deadline > now { deadline } else { next });
            own[0].1 -= next - now;
            own.pop_front_if(|(_, left)| *left == 0);
            rows[task].bars.push(Bar { start: now, end: next, is_late: deadline <= now });
        }
        now = next;
    }
    (rows, now)
}

fn escaped(text: impl Display) -> String {
    let text = OneLine(text).to_string().replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}");
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

/// It shows somewhat more than the overloaded interval, or else the hyperperiod or two of the longest periods.
pub fn draw(tasks: &[Task], unit: Unit, overload: Option<&Overload>) -> String {
    let longest = tasks.iter().map(|task| u128::from(task.period)).max().unwrap_or(1);
    let usual = hyperperiod(tasks).unwrap_or(u128::MAX).min(2 * longest);
    let (rows, end) =
        schedule(tasks, overload.map_or(usual, |own| own.demand.saturating_add(own.end / 4)));
    let title = "Preemptive EDF from a common release".into();
    Chart { title, unit, rows, end, mark: overload.map(|own| own.end) }.draw()
}

impl Chart {
    fn x(&self, time: u128) -> f64 {
        LEFT + time.min(self.end) as f64 / self.end as f64 * WIDTH
    }

    pub fn draw(&self) -> String {
        let Self { title, unit, rows, end, mark } = self;
        let bottom = TOP + rows.len().min(MAX_ROWS) * ROW;
        let mut svg = format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="1130" height="{}" font-family="sans-serif" font-size="12">"#,
            bottom + 36
        );
        let mut add = |element: std::fmt::Arguments<'_>| _ = writeln!(svg, "{element}");
        add(format_args!(r#"<rect width="100%" height="100%" fill="white"/>"#));
        let cut =
            (rows.len() > MAX_ROWS).then(|| format!(", first {MAX_ROWS} of {} rows", rows.len()));
        let cut = cut.unwrap_or_default();
        add(format_args!(r#"<text x="10" y="20" font-size="15">{title}{cut}</text>"#));
        add(format_args!(
            r#"<text x="10" y="38">Grey line: release. Triangle: deadline. Tall red bar: work after its deadline.</text>"#
        ));
        let steps = (0..38).flat_map(|power| [1, 2, 5].map(|digit| digit * 10u128.pow(power)));
        let step = steps.into_iter().find(|step| end / step <= 8).unwrap_or(*end);
        for time in (0..=end / step).map(|index| index * step) {
            let (x, y, label) = (self.x(time), bottom + 18, unit.show(time));
            add(format_args!(r##"<path d="M{x:.1} {TOP}V{bottom}" stroke="#eee"/>"##));
            add(format_args!(r#"<text x="{x:.1}" y="{y}" text-anchor="middle">{label}</text>"#));
        }
        for (index, row) in rows.iter().take(MAX_ROWS).enumerate() {
            self.draw_row(row, TOP + index * ROW, &mut add);
        }
        if let Some(x) = mark.filter(|own| own <= end).map(|own| self.x(own)) {
            add(format_args!(
                r##"<path d="M{x:.1} {TOP}V{bottom}" stroke="#c0392b" stroke-dasharray="4 3"/>"##
            ));
        }
        svg + "</svg>\n"
    }

    fn draw_row(&self, row: &Row, top: usize, add: &mut impl FnMut(std::fmt::Arguments<'_>)) {
        // The end of a path tells more than its start.
        let skipped = row.name.chars().count().saturating_sub(LONGEST_NAME);
        let name: String = (skipped > 0)
            .then_some('…')
            .into_iter()
            .chain(row.name.chars().skip(skipped))
            .collect();
        let (x, y, name) = (LEFT - 8.0, top + ROW - 6, escaped(name));
        add(format_args!(r#"<text x="{x}" y="{y}" text-anchor="end">{name}</text>"#));
        for bar in row.bars.iter().filter(|bar| bar.start < self.end) {
            let (colour, inset) = if bar.is_late { ("#c0392b", 2) } else { ("#2b6cb0", 10) };
            let (left, y, height) = (self.x(bar.start), top + inset, ROW - 4 - inset);
            let width = (self.x(bar.end) - left).max(0.5);
            add(format_args!(
                r#"<rect x="{left:.2}" y="{y}" width="{width:.2}" height="{height}" fill="{colour}"/>"#
            ));
        }
        for x in row.releases.iter().filter(|own| **own <= self.end).map(|own| self.x(*own)) {
            add(format_args!(r##"<path d="M{x:.1} {}v{}" stroke="#888"/>"##, top + 4, ROW - 6));
        }
        for x in row.deadlines.iter().filter(|own| **own <= self.end).map(|own| self.x(*own)) {
            add(format_args!(r#"<path d="M{x:.1} {}l-4-7h8z"/>"#, top + 9));
        }
    }
}
