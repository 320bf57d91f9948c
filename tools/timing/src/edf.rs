//! The processor demand test for earliest deadline first.
//!
//! Tasks are feasible exactly if no interval `[0, t]` holds more work with a deadline in it than
//! `t`. Early deadlines are walked forwards, which finds the first miss. The rest are searched
//! backwards in leaps (Zhang and Burns' quick processor-demand analysis).

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;

use crate::utilisation::Utilisation;
use crate::{Task, Work};

const FORWARD_DEADLINES: usize = 200_000;
const MAX_WORK: usize = 40_000_000;
/// Far enough for any real table, and near enough that no demand overflows.
const HORIZON: u128 = 1 << 100;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Verdict {
    Feasible,
    /// Without an interval, the utilisation is above 1 by so little that none is within reach.
    Infeasible(Option<Overload>),
    Inconclusive,
}

/// In the interval from a common release to `end`, more work is due than there is time.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Overload {
    pub end: u128,
    pub demand: u128,
    /// The tasks that have a deadline at `end`.
    pub due: Vec<usize>,
}

/// The work that is released and due within `[0, end]`.
pub fn demand(task: &Task, end: u128) -> u128 {
    let jobs =
        end.checked_sub(task.deadline.into()).map_or(0, |rest| rest / u128::from(task.period) + 1);
    jobs.saturating_mul(task.wcet.into())
}

fn total_demand(tasks: &[Task], end: u128) -> u128 {
    tasks.iter().map(|task| demand(task, end)).fold(0, u128::saturating_add)
}

/// The task's last deadline that is not after `end`.
fn last_deadline(task: &Task, end: u128) -> Option<u128> {
    end.checked_sub(task.deadline.into())
        .filter(|_| task.wcet > 0)
        .map(|rest| end - rest % u128::from(task.period))
}

fn overload(tasks: &[Task], until: u128) -> Verdict {
    let end = tasks.iter().filter_map(|task| last_deadline(task, until)).max().unwrap_or(until);
    let due =
        (0..tasks.len()).filter(|index| last_deadline(&tasks[*index], end) == Some(end)).collect();
    Verdict::Infeasible(Some(Overload { end, demand: total_demand(tasks, end), due }))
}

pub fn judge(tasks: &[Task]) -> Verdict {
    judge_within(tasks, FORWARD_DEADLINES, Work(MAX_WORK))
}

/// With less patience, for the many trials of a search.
pub(crate) fn is_surely_feasible(tasks: &[Task]) -> bool {
    !Utilisation::of(tasks).exceeds(&Utilisation::full())
        && judge_within(tasks, 0, Work(MAX_WORK / 40)) == Verdict::Feasible
}

fn judge_within(tasks: &[Task], forward: usize, mut work: Work) -> Verdict {
    let density =
        Utilisation::sum(tasks.iter().map(|task| (task.wcet, task.deadline.min(task.period))));
    if !density.exceeds(&Utilisation::full()) {
        return Verdict::Feasible;
    }
    let checked = match walk_forwards(tasks, forward) {
        Ok(checked) => checked,
        Err(end) => return overload(tasks, end),
    };
    let utilisation = Utilisation::of(tasks);
    let load = utilisation.compare(&Utilisation::full());
    if load == Ordering::Greater {
        let mut ends = std::iter::successors(Some(checked.max(1)), |end| {
            Some(end * 2).filter(|end| *end < HORIZON)
        });
        return ends
            .find(|end| total_demand(tasks, *end) > *end)
            .map_or(Verdict::Infeasible(None), |end| overload(tasks, end));
    }
    let limit =
        [slack_limit(tasks, utilisation.value()), hyperperiod(tasks)].into_iter().flatten().min();
    let limit = busy_period(tasks, limit.unwrap_or(HORIZON), &mut Work(work.0 / 4)).or(limit);
    limit
        .and_then(|limit| leap_backwards(tasks, checked, limit, &mut work))
        .unwrap_or(Verdict::Inconclusive)
}

/// The time up to which no deadline is missed, or else the first that is.
fn walk_forwards(tasks: &[Task], deadlines: usize) -> Result<u128, u128> {
    let first = tasks.iter().enumerate().filter(|(_, task)| task.wcet > 0);
    let mut next: BinaryHeap<_> =
        first.map(|(index, task)| Reverse((u128::from(task.deadline), index))).collect();
    let (mut total, mut end) = (0, 0);
    for _ in 0..deadlines {
        let Some(mut earliest) = next.peek_mut() else { break };
        let Reverse((deadline, index)) = &mut *earliest;
        (total, end) = (total + u128::from(tasks[*index].wcet), *deadline);
        *deadline += u128::from(tasks[*index].period);
        if total > end {
            return Err(end);
        }
    }
    // Other tasks may be due at the last of these too.
    Ok(end.saturating_sub(1))
}

/// Beyond this, the idle share of the processor has made up for the short deadlines.
fn slack_limit(tasks: &[Task], utilisation: f64) -> Option<u128> {
    // The margin is far more than rounding can have taken.
    let idle = 1.0 - utilisation - 1e-11;
    let early = tasks.iter().map(|task| {
        task.period.saturating_sub(task.deadline) as f64 * task.wcet as f64 / task.period as f64
    });
    let limit = early.sum::<f64>() / idle * 1.000_001 + 1.0;
    (idle > 0.0 && limit < HORIZON as f64).then_some(limit as u128)
}

pub(crate) fn hyperperiod(tasks: &[Task]) -> Option<u128> {
    least_common_multiple(tasks.iter().map(|task| task.period))
}

pub(crate) fn least_common_multiple(periods: impl IntoIterator<Item = u64>) -> Option<u128> {
    let divisor = |mut one: u128, mut other: u128| {
        while other != 0 {
            (one, other) = (other, one % other);
        }
        one
    };
    periods.into_iter().map(u128::from).try_fold(1u128, |multiple, period| {
        multiple.checked_mul(period / divisor(multiple, period)).filter(|own| *own < HORIZON)
    })
}

/// The time until the processor is first idle, if that is before `limit`. A first miss is within it.
fn busy_period(tasks: &[Task], limit: u128, work: &mut Work) -> Option<u128> {
    let mut length = 1;
    while length < limit {
        work.spend(tasks.len())?;
        let released: u128 = tasks
            .iter()
            .map(|task| length.div_ceil(task.period.into()) * u128::from(task.wcet))
            .sum();
        if released <= std::mem::replace(&mut length, released) {
            return Some(length);
        }
    }
    None
}

/// `None` if the work runs out.
fn leap_backwards(
    tasks: &[Task],
    checked: u128,
    mut end: u128,
    work: &mut Work,
) -> Option<Verdict> {
    while end > checked {
        work.spend(tasks.len())?;
        // Demand never grows backwards, so nothing between it and `end` can be overloaded.
        end = match total_demand(tasks, end) {
            total if total > end => return Some(overload(tasks, end)),
            total if total < end => total,
            _ => tasks.iter().filter_map(|task| last_deadline(task, end - 1)).max().unwrap_or(0),
        };
    }
    Some(Verdict::Feasible)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Runs the schedule tick by tick, and gives the time of the first miss.
    fn simulate(tasks: &[Task]) -> Option<u128> {
        let (round, mut jobs) = (hyperperiod(tasks).unwrap() as u64, Vec::<(u64, u64)>::new());
        let mut seen = Vec::new();
        for now in 0.. {
            if jobs.iter().any(|(deadline, _)| *deadline <= now) {
                return Some(now.into());
            }
            if now % round == 0 {
                let mut backlog: Vec<_> =
                    jobs.iter().map(|(deadline, left)| (deadline - now, *left)).collect();
                backlog.sort_unstable();
                if seen.contains(&backlog) {
                    break;
                }
                seen.push(backlog);
            }
            jobs.extend(
                tasks
                    .iter()
                    .filter(|task| now % task.period == 0)
                    .map(|task| (now + task.deadline, task.wcet)),
            );
            jobs.retain(|(_, left)| *left > 0);
            jobs.iter_mut().min().into_iter().for_each(|(_, left)| *left -= 1);
            jobs.retain(|(_, left)| *left > 0);
        }
        None
    }

    #[test]
    fn on_ten_thousand_sets_the_verdict_is_that_of_exhaustive_simulation() {
        let mut seed = 61499u64;
        let mut random = |bound: u64| {
            seed = seed.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
            (seed >> 33) % bound
        };
        let (mut feasible, mut subtle) = (0, 0);
        for _ in 0..10_000 {
            let count = 1 + random(5);
            let task = |index: u64| {
                let period = [2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 24][random(12) as usize];
                let (wcet, deadline) =
                    (random(2 * period / count + 2).min(period), 1 + random(period + period / 2));
                Task {
                    name: index.to_string(),
                    wcet,
                    period,
                    deadline,
                    priority: None,
                    max_period: None,
                }
            };
            let tasks: Vec<_> = (0..count).map(task).collect();
            let miss = simulate(&tasks);
            match judge(&tasks) {
                Verdict::Feasible => assert_eq!(miss, None, "{tasks:?}"),
                Verdict::Infeasible(Some(found)) => assert!(
                    miss == Some(found.end) && found.demand > found.end && !found.due.is_empty(),
                    "{tasks:?}"
                ),
                other => panic!("{other:?} for {tasks:?}"),
            }
            // Small sets never get as far as the backward search unless they are made to.
            assert_eq!(
                judge_within(&tasks, 0, Work(MAX_WORK)) == Verdict::Feasible,
                miss.is_none(),
                "{tasks:?}"
            );
            feasible += u32::from(miss.is_none());
            subtle +=
                u32::from(miss.is_some() && !Utilisation::of(&tasks).exceeds(&Utilisation::full()));
        }
        assert!(feasible > 2000 && subtle > 500, "{feasible} {subtle}");
    }

    #[test]
    fn an_analysis_that_runs_out_of_work_is_inconclusive() {
        let task = |wcet, period, deadline| Task {
            name: String::new(),
            wcet,
            period,
            deadline,
            priority: None,
            max_period: None,
        };
        let tasks = [task(2, 5, 3), task(3, 7, 7), task(1, 11, 9)];
        assert_eq!(
            [judge_within(&tasks, 0, Work(3)), judge(&tasks)],
            [Verdict::Inconclusive, Verdict::Feasible]
        );
    }
}
