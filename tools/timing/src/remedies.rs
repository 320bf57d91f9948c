//! Ways to bring tasks down to a utilisation, and so to a power, and to make them feasible.

use std::cmp::Reverse;

use bumpless_model::timing::RemedyKind as Kind;

use crate::edf::is_surely_feasible;
use crate::response::has_priorities;
use crate::utilisation::Utilisation;
use crate::{MAX_TICKS, Task, least};

/// Stretching goes in steps of one part in this many.
const STRETCH_STEPS: u64 = 10_000;

#[derive(Clone, Debug, PartialEq)]
pub enum Change {
    /// Of every task, and its deadline too.
    Period(u64),
    Wcet(u64),
    Shed(Vec<String>),
    /// Of periods and deadlines, as far as each task's limit allows.
    Factor(f64),
}

/// Its tasks are feasible, and within the utilisation asked for.
#[derive(Clone, Debug, PartialEq)]
pub struct Remedy {
    pub change: Change,
    pub tasks: Vec<Task>,
}

/// Each kind with its mildest remedy, or with why it has none.
pub fn remedies(tasks: &[Task], target: &Utilisation) -> [(Kind, Result<Remedy, &'static str>); 5] {
    let is_within = |tasks: &[Task]| !Utilisation::of(tasks).exceeds(target);
    let works = |tasks: &[Task]| is_within(tasks) && is_surely_feasible(tasks);
    let each = |change: &dyn Fn(&Task) -> Task| tasks.iter().map(change).collect::<Vec<_>>();

    let with_period = |period| each(&|task| Task { period, deadline: period, ..task.clone() });
    let period = least(1, MAX_TICKS, |period| works(&with_period(period)));
    let period =
        period.map(|period| Remedy { change: Change::Period(period), tasks: with_period(period) });

    let longest = tasks.iter().map(|task| task.period.min(task.deadline)).min().unwrap_or(1);
    let with_wcet = |cut| each(&|task| Task { wcet: longest - cut, ..task.clone() });
    let cut = least(0, longest - 1, |cut| works(&with_wcet(cut)));
    let wcet = cut.map(|cut| Remedy { change: Change::Wcet(longest - cut), tasks: with_wcet(cut) });

    let shed = |order: Vec<usize>| {
        let without = |count: u64| {
            let mut kept = order[count as usize..].to_vec();
            kept.sort_unstable();
            kept.into_iter().map(|index| tasks[index].clone()).collect::<Vec<_>>()
        };
        let count = least(0, tasks.len().saturating_sub(1) as u64, |count| works(&without(count)))
            .ok_or("it would leave no task")?;
        let names =
            order[..count as usize].iter().map(|index| tasks[*index].name.clone()).collect();
        Ok(Remedy { change: Change::Shed(names), tasks: without(count) })
    };
    let mut by_utilisation: Vec<_> = (0..tasks.len()).rev().collect();
    let cross = |one: usize, other: usize| {
        Reverse(u128::from(tasks[one].wcet) * u128::from(tasks[other].period))
    };
    by_utilisation.sort_by(|one, other| cross(*one, *other).cmp(&cross(*other, *one)));
    let mut by_priority = by_utilisation.clone();
    by_priority.sort_by_key(|index| tasks[*index].priority);

    let stretched = |steps: u64| {
        each(&|task| {
            let scale = |time: u64, by: u64, over: u64| {
                (u128::from(time) * u128::from(by) / u128::from(over)).min(MAX_TICKS.into()) as u64
            };
            let period =
                scale(task.period, steps, STRETCH_STEPS).min(task.max_period.unwrap_or(MAX_TICKS));
            Task { period, deadline: scale(task.deadline, period, task.period), ..task.clone() }
        })
    };
    let steps = least(STRETCH_STEPS, STRETCH_STEPS * 1_000_000, |steps| works(&stretched(steps)));
    let stretch = steps.map(|steps| Remedy {
        change: Change::Factor(steps as f64 / STRETCH_STEPS as f64),
        tasks: stretched(steps),
    });

    [
        (Kind::CommonPeriod, period.ok_or("no period is long enough")),
        (
            Kind::CommonWcet,
            wcet.ok_or("even the shortest time that the table can express is too long"),
        ),
        (
            Kind::ShedByPriority,
            if has_priorities(tasks) {
                shed(by_priority)
            } else {
                Err("not every task has a priority")
            },
        ),
        (Kind::ShedByUtilisation, shed(by_utilisation)),
        (Kind::Stretch, stretch.ok_or("the limits on the periods are too tight")),
    ]
}
