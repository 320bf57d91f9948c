//! `bumpless timing TASKS.csv`

use bumpless_model::literal::OneLine;
use bumpless_model::report::{self, REPORT_FORMAT};
use bumpless_model::timing::RemedyKind;
use bumpless_timing::edf::{self, Overload, Verdict};
use bumpless_timing::remedies::{Change, Remedy, remedies};
use bumpless_timing::response::{Response, has_priorities, response_times};
use bumpless_timing::table::{self, Unit};
use bumpless_timing::utilisation::Utilisation;
use bumpless_timing::{Task, gantt};
use serde_json::{Value, json};

use crate::arguments::Timing;
use crate::exit::Outcome;
use crate::output::{self, counted, say};

/// Longer lists are whole only in the JSON.
const SHOWN: usize = 40;

struct Analysis {
    tasks: Vec<Task>,
    unit: Unit,
    before: Option<Utilisation>,
    verdict: Verdict,
    responses: Vec<Response>,
    remedies: Vec<(RemedyKind, Result<Remedy, &'static str>)>,
}

pub fn timing(arguments: &Timing) -> Outcome {
    let files = std::iter::once(&arguments.input)
        .chain(&arguments.before)
        .map(|path| bumpless_formats::read_source(path));
    let (mut tables, unit) = table::read(&files.collect::<Result<Vec<_>, _>>()?)?;
    let (tasks, before) = (tables.remove(0), tables.first().map(Utilisation::of));
    let verdict = edf::judge(&tasks);
    let target = before
        .clone()
        .filter(|own| !own.exceeds(&Utilisation::full()))
        .unwrap_or(Utilisation::full());
    let needs_remedy =
        matches!(verdict, Verdict::Infeasible(_)) || Utilisation::of(&tasks).exceeds(&target);
    let remedies = if needs_remedy { remedies(&tasks, &target).into() } else { Vec::new() };
    let analysis =
        Analysis { responses: response_times(&tasks), tasks, unit, before, verdict, remedies };
    if let Some(path) = &arguments.svg {
        let chart = gantt::draw(&analysis.tasks, unit, analysis.overload());
        super::write(path, &chart)?;
    }
    if arguments.json {
        output::json(&analysis.json())
    } else {
        analysis.print()
    }
    Ok(analysis.conclusion().into())
}

fn load(own: &Utilisation) -> String {
    let saving = (!own.exceeds(&Utilisation::full()))
        .then(|| format!(", power saving {:.2} %", 100.0 * (1.0 - own.power()).max(0.0)));
    format!("utilisation {:.6}{}", own.value(), saving.unwrap_or_default())
}

fn load_as_json(own: &Utilisation) -> Value {
    json!({"utilisation": own.value(), "power": own.power()})
}

fn listed<'a>(names: impl ExactSizeIterator<Item = &'a String>) -> String {
    let more = names
        .len()
        .checked_sub(SHOWN / 4)
        .filter(|more| *more > 0)
        .map(|more| format!("and {more} more"));
    names
        .take(SHOWN / 4)
        .map(|name| OneLine(name).to_string())
        .chain(more)
        .collect::<Vec<_>>()
        .join(", ")
}

impl Analysis {
    fn overload(&self) -> Option<&Overload> {
        if let Verdict::Infeasible(overload) = &self.verdict { overload.as_ref() } else { None }
    }

    fn conclusion(&self) -> report::Verdict {
        match self.verdict {
            Verdict::Feasible => report::Verdict::Holds,
            Verdict::Infeasible(_) => report::Verdict::Refuted,
            Verdict::Inconclusive => report::Verdict::Inconclusive,
        }
    }

    fn print(&self) {
        let show = |ticks: u64| self.unit.show(ticks.into());
        let width = self
            .tasks
            .iter()
            .take(SHOWN)
            .map(|task| task.name.chars().count())
            .fold(4, usize::max)
            .min(40);
        let order = if has_priorities(&self.tasks) { "by priority" } else { "by deadline" };
        say!(
            "{:width$} {:>12} {:>12} {:>12}   response under fixed priorities, {order}",
            "task",
            "WCET",
            "period",
            "deadline"
        );
        for (task, response) in self.tasks.iter().zip(&self.responses).take(SHOWN) {
            let response = match *response {
                Response::AtMost(time) => {
                    format!("{}{}", show(time), if time > task.deadline { " (late)" } else { "" })
                }
                Response::Unbounded => "unbounded".into(),
                Response::Inconclusive => "inconclusive".into(),
            };
            let name = OneLine(&task.name).to_string();
            say!(
                "{name:width$} {:>12} {:>12} {:>12}   {response}",
                show(task.wcet),
                show(task.period),
                show(task.deadline)
            );
        }
        if self.tasks.len() > SHOWN {
            say!("… and {} more", self.tasks.len() - SHOWN);
        }
        say!("");
        self.before.iter().for_each(|before| say!("Before:  {}", load(before)));
        say!(
            "Load:    {}, {}",
            counted(self.tasks.len(), "task"),
            load(&Utilisation::of(&self.tasks))
        );
        say!(
            "Verdict: {} under preemptive EDF on one processor, with no overheads",
            super::word(self.conclusion())
        );
        if let Some(Overload { end, demand, due }) = self.overload() {
            let [end, demand, excess] =
                [*end, *demand, demand - end].map(|ticks| self.unit.show(ticks));
            say!("         In [0, {end}] work of {demand} is due: an excess of {excess}.");
            say!(
                "         Due at {end}: {}",
                listed(due.iter().map(|index| &self.tasks[*index].name))
            );
        }
        if !self.remedies.is_empty() {
            say!(
                "\nRemedies, each of them feasible{}:",
                if self.before.is_some() { " at no more power than before" } else { "" }
            );
        }
        for (kind, remedy) in &self.remedies {
            let described = |Remedy { change, tasks }: &Remedy| {
                let change = match change {
                    Change::Period(ticks) | Change::Wcet(ticks) => show(*ticks),
                    Change::Shed(names) => listed(names.iter()),
                    Change::Factor(factor) => format!("periods and deadlines times {factor}"),
                };
                format!("{change}; {}", load(&Utilisation::of(tasks)))
            };
            say!(
                "  {:21}{}",
                kind.name(),
                remedy.as_ref().map_or_else(|why| format!("none: {why}"), described)
            );
        }
    }

    fn time(&self, ticks: impl Into<u128>) -> Value {
        let value = self.unit.value(ticks.into());
        if value.fract() == 0.0 && value < u64::MAX as f64 {
            json!(value as u64)
        } else {
            json!(value)
        }
    }

    fn task_as_json(&self, task: &Task) -> Value {
        json!({"name": task.name, "wcet": self.time(task.wcet), "period": self.time(task.period), "deadline": self.time(task.deadline)})
    }

    fn remedy_as_json(&self, (kind, remedy): &(RemedyKind, Result<Remedy, &str>)) -> Value {
        let mut own = json!({"kind": kind.name()});
        match remedy {
            Ok(Remedy { change, tasks }) => {
                let (key, value) = match change {
                    Change::Period(ticks) => ("period", self.time(*ticks)),
                    Change::Wcet(ticks) => ("wcet", self.time(*ticks)),
                    Change::Shed(names) => ("shed", json!(names)),
                    Change::Factor(factor) => ("factor", json!(factor)),
                };
                own[key] = value;
                own["load"] = load_as_json(&Utilisation::of(tasks));
                own["tasks"] = tasks.iter().map(|task| self.task_as_json(task)).collect();
            }
            Err(why) => own["impossible"] = json!(why),
        }
        own
    }

    fn json(&self) -> Value {
        let task = |(task, response): (&Task, &Response)| {
            let mut own = self.task_as_json(task);
            own["response"] = match *response {
                Response::AtMost(time) => self.time(time),
                Response::Unbounded => json!("unbounded"),
                Response::Inconclusive => json!("inconclusive"),
            };
            own
        };
        let overload = self.overload().map(|Overload { end, demand, due }| {
            let due: Vec<_> = due.iter().map(|index| &self.tasks[*index].name).collect();
            json!({"interval": [0, self.time(*end)], "demand": self.time(*demand), "excess": self.time(demand - end), "due": due})
        });
        json!({
            "format": REPORT_FORMAT,
            "verdict": super::word(self.conclusion()),
            "unit": self.unit.is_duration().then_some("ns"),
            "load": load_as_json(&Utilisation::of(&self.tasks)),
            "before": self.before.as_ref().map(load_as_json),
            "overload": overload,
            "tasks": self.tasks.iter().zip(&self.responses).map(task).collect::<Vec<_>>(),
            "remedies": self.remedies.iter().map(|own| self.remedy_as_json(own)).collect::<Vec<_>>(),
        })
    }
}
