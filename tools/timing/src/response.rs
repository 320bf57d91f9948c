//! Worst-case response times under fixed priorities, for deadlines of any length.

use crate::utilisation::Utilisation;
use crate::{Task, Work};

const MAX_WORK: usize = 60_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Response {
    AtMost(u64),
    /// This task and those above it take more than the processor.
    Unbounded,
    Inconclusive,
}

/// Whether the tasks' own priorities are used. Else the shorter deadline is the higher one.
pub fn has_priorities(tasks: &[Task]) -> bool {
    !tasks.is_empty() && tasks.iter().all(|task| task.priority.is_some())
}

/// Tasks of equal priority may each delay the other.
pub fn response_times(tasks: &[Task]) -> Vec<Response> {
    let is_declared = has_priorities(tasks);
    let rank = |index: &usize| {
        let task = &tasks[*index];
        task.priority.filter(|_| is_declared).map_or(task.deadline.into(), |own| -i128::from(own))
    };
    let mut order: Vec<_> = (0..tasks.len()).collect();
    order.sort_by_key(rank);
    let sorted: Vec<_> =
        order.iter().map(|index| (tasks[*index].wcet, tasks[*index].period)).collect();
    let fits = |count: usize| {
        !Utilisation::sum(sorted[..count].iter().copied()).exceeds(&Utilisation::full())
    };
    let fitting = (1..=tasks.len()).collect::<Vec<_>>().partition_point(|count| fits(*count));

    let (mut responses, mut work, mut end) =
        (vec![Response::Unbounded; tasks.len()], Work(MAX_WORK), 0);
    for equals in order.chunk_by(|one, next| rank(one) == rank(next)) {
        let first = end;
        end += equals.len();
        for (position, index) in (first..).zip(equals).filter(|_| end <= fitting) {
            responses[*index] = worst_case(&sorted[..end], position, &mut work)
                .map_or(Response::Inconclusive, Response::AtMost);
        }
    }
    responses
}

/// Follows the task's jobs until one ends before the next is released.
fn worst_case(level: &[(u64, u64)], own: usize, work: &mut Work) -> Option<u64> {
    let (wcet, period) = level[own];
    let (mut end, mut worst) = (0u64, 0);
    for job in (0u64..).take_while(|_| wcet > 0) {
        end = end.checked_add(wcet)?;
        loop {
            work.spend(level.len())?;
            let mut others = level[..own].iter().chain(&level[own + 1..]);
            let add = |sum: u64, (wcet, period): &(u64, u64)| {
                sum.checked_add(end.div_ceil(*period).checked_mul(*wcet)?)
            };
            let needed = others.try_fold(wcet.checked_mul(job + 1)?, add)?;
            if std::mem::replace(&mut end, needed) == needed {
                break;
            }
        }
        let response = end - job * period;
        worst = worst.max(response);
        if response <= period {
            break;
        }
    }
    Some(worst)
}
