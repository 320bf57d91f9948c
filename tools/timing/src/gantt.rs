//! Draws the EDF schedule from a common release as SVG.

use std::collections::VecDeque;
use std::fmt::{Display, Write};

use bumpless_model::literal::OneLine;

use crate::Task;
use crate::edf::{Overload, hyperperiod};
use crate::table::Unit;

const MAX_ROWS: usize = 60;
/// The chart ends early rather than show more jobs.
const MAX_JOBS: usize = 5000;
const LEFT: f64 = 170.0;
const WIDTH: f64 = 900.0;
const TOP: usize = 56;
const ROW: usize = 26;

struct Run {
    task: usize,
    start: u128,
    end: u128,
    is_late: bool,
}

/// What runs when, each task's releases, and the time up to which they are complete.
fn schedule(tasks: &[Task], until: u128) -> (Vec<Run>, Vec<Vec<u128>>, u128) {
    // By task: the deadline and the remaining work of each job.
    let mut jobs = vec![VecDeque::<(u128, u128)>::new(); tasks.len()];
    let (mut runs, mut releases, mut now, mut count) =
        (Vec::<Run>::new(), vec![Vec::new(); tasks.len()], 0, 0);
    while now < until && (count < MAX_JOBS || now == 0) {
        let mut next = until;
        for ((task, own), released) in tasks.iter().zip(&mut jobs).zip(&mut releases) {
            if released.len() as u128 * u128::from(task.period) == now {
                own.extend(
                    (task.wcet > 0).then_some((now + u128::from(task.deadline), task.wcet.into())),
                );
                released.push(now);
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
            runs.push(Run { task, start: now, end: next, is_late: deadline <= now });
        }
        now = next;
    }
    (runs, releases, now)
}

fn escaped(text: impl Display) -> String {
    let text = OneLine(text).to_string().replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}");
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

/// It shows somewhat more than the overloaded interval, or else the hyperperiod or two of the longest periods.
pub fn draw(tasks: &[Task], unit: Unit, overload: Option<&Overload>) -> String {
    let longest = tasks.iter().map(|task| u128::from(task.period)).max().unwrap_or(1);
    let usual = hyperperiod(tasks).unwrap_or(u128::MAX).min(2 * longest);
    let (runs, releases, end) =
        schedule(tasks, overload.map_or(usual, |own| own.demand.saturating_add(own.end / 4)));
    let rows = tasks.len().min(MAX_ROWS);
    let (bottom, x) = (TOP + rows * ROW, |time: u128| LEFT + time as f64 / end as f64 * WIDTH);
    let mut svg = format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="1130" height="{}" font-family="sans-serif" font-size="12">"#,
        bottom + 36
    );
    let mut add = |element: std::fmt::Arguments<'_>| _ = writeln!(svg, "{element}");
    add(format_args!(r#"<rect width="100%" height="100%" fill="white"/>"#));
    let shown = if rows < tasks.len() {
        format!(", first {rows} of {} tasks", tasks.len())
    } else {
        String::new()
    };
    add(format_args!(
        r#"<text x="10" y="20" font-size="15">Preemptive EDF from a common release{shown}</text>"#
    ));
    add(format_args!(
        r#"<text x="10" y="38">Grey line: release. Triangle: deadline. Tall red bar: work after its deadline.</text>"#
    ));
    let steps = (0..38).flat_map(|power| [1, 2, 5].map(|digit| digit * 10u128.pow(power)));
    let step = steps.into_iter().find(|step| end / step <= 10).unwrap_or(end);
    for time in (0..=end / step).map(|index| index * step) {
        add(format_args!(r##"<path d="M{:.1} {TOP}V{bottom}" stroke="#eee"/>"##, x(time)));
        add(format_args!(
            r#"<text x="{:.1}" y="{}" text-anchor="middle">{}</text>"#,
            x(time),
            bottom + 18,
            unit.show(time)
        ));
    }
    for run in runs.iter().filter(|run| run.task < rows) {
        let (colour, inset) = if run.is_late { ("#c0392b", 2) } else { ("#2b6cb0", 10) };
        let (left, y, height) = (x(run.start), TOP + run.task * ROW + inset, ROW - 4 - inset);
        add(format_args!(
            r#"<rect x="{left:.2}" y="{y}" width="{:.2}" height="{height}" fill="{colour}"/>"#,
            (x(run.end) - left).max(0.5)
        ));
    }
    for (row, (task, released)) in tasks.iter().zip(&releases).take(rows).enumerate() {
        let (y, name) = (TOP + row * ROW, escaped(format_args!("{:.22}", task.name)));
        add(format_args!(
            r#"<text x="{}" y="{}" text-anchor="end">{name}</text>"#,
            LEFT - 8.0,
            y + ROW - 6
        ));
        for release in released {
            add(format_args!(
                r##"<path d="M{:.1} {}v{}" stroke="#888"/>"##,
                x(*release),
                y + 4,
                ROW - 6
            ));
            if let Some(deadline) =
                Some(release + u128::from(task.deadline)).filter(|own| *own <= end)
            {
                add(format_args!(r#"<path d="M{:.1} {}l-4-7h8z"/>"#, x(deadline), y + 9));
            }
        }
    }
    if let Some(overload) = overload.filter(|own| own.end <= end) {
        add(format_args!(
            r##"<path d="M{:.1} {TOP}V{bottom}" stroke="#c0392b" stroke-dasharray="4 3"/>"##,
            x(overload.end)
        ));
    }
    svg + "</svg>\n"
}
