//! Solves for what a run gains before it leaks away.
//!
//! States are eliminated one by one, with sums and products of positive numbers only. So even a tiny
//! probability keeps its relative precision, however far apart the rates are.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::search::{Budget, Halt};

/// With more terms than this, or a costlier elimination, iteration takes over.
const MAX_TERMS: usize = 8 << 20;
const MAX_COST: usize = 1 << 20;
const PRECISION: f64 = 1e-9;

/// `x * (leak + Σ weight) = gains + Σ weight * x[to]`, for two kinds of gain at once. No term is of
/// the state itself, and every state leads to a leak.
pub struct Equation {
    pub terms: Vec<(u32, f64)>,
    pub leak: f64,
    pub gains: [f64; 2],
}

struct Row {
    terms: FxHashMap<u32, f64>,
    leak: f64,
    gains: [f64; 2],
}

impl Row {
    fn total(&self) -> f64 {
        self.leak + self.terms.values().sum::<f64>()
    }

    fn value(&self, values: &[[f64; 2]]) -> [f64; 2] {
        let sum = |kind: usize| {
            self.terms.iter().map(|(to, weight)| weight * values[*to as usize][kind]).sum::<f64>()
        };
        let total = self.total();
        [0, 1].map(|kind| (self.gains[kind] + sum(kind)) / total)
    }
}

pub fn solve(equations: Vec<Equation>, budget: &Budget) -> Result<Vec<[f64; 2]>, Halt> {
    solve_within(equations, MAX_COST, budget)
}

fn solve_within(
    equations: Vec<Equation>,
    max_cost: usize,
    budget: &Budget,
) -> Result<Vec<[f64; 2]>, Halt> {
    let (mut users, mut rows) = (vec![FxHashSet::default(); equations.len()], Vec::new());
    for (state, Equation { terms, leak, gains }) in (0u32..).zip(equations) {
        let mut row = Row { terms: FxHashMap::default(), leak, gains };
        for (to, weight) in terms {
            *row.terms.entry(to).or_default() += weight;
            users[to as usize].insert(state);
        }
        rows.push(row);
    }
    let cost = |rows: &[Row], users: &[FxHashSet<u32>], own: usize| {
        rows[own].terms.len() * users[own].len()
    };
    let mut open: BinaryHeap<_> =
        (0..rows.len()).map(|own| Reverse((cost(&rows, &users, own), own))).collect();
    let (mut order, mut added) = (Vec::new(), 0);
    while let Some(Reverse((expected, state))) = open.pop() {
        let own = cost(&rows, &users, state);
        if own > expected || own > max_cost || added > MAX_TERMS {
            open.push(Reverse((own, state)));
            if own > expected { continue } else { break }
        }
        budget.check()?;
        let (total, Row { terms, leak, gains }) = (rows[state].total(), &rows[state]);
        let (terms, leak, gains): (Vec<_>, _, _) =
            (terms.iter().map(|(to, own)| (*to, *own)).collect(), *leak, *gains);
        terms.iter().for_each(|(to, _)| _ = users[*to as usize].remove(&(state as u32)));
        for user in std::mem::take(&mut users[state]) {
            let row = &mut rows[user as usize];
            let share = row.terms.remove(&(state as u32)).unwrap_or(0.0) / total;
            row.leak += share * leak;
            row.gains = [0, 1].map(|kind| row.gains[kind] + share * gains[kind]);
            for (to, weight) in terms.iter().filter(|(to, _)| *to != user) {
                *row.terms.entry(*to).or_default() += share * weight;
                added += usize::from(users[*to as usize].insert(user));
            }
        }
        order.push(state);
    }
    let mut values = vec![[0.0; 2]; rows.len()];
    iterate(
        &rows,
        &open.into_iter().map(|Reverse((_, own))| own).collect::<Vec<_>>(),
        &mut values,
        budget,
    )?;
    order.into_iter().rev().for_each(|own| values[own] = rows[own].value(&values));
    Ok(values)
}

/// Sound value iteration: what has been gained so far and the chance of not having leaked yet bound
/// the solution from both sides.
fn iterate(
    rows: &[Row],
    states: &[usize],
    values: &mut [[f64; 2]],
    budget: &Budget,
) -> Result<(), Halt> {
    // The chances of having leaked and of not having, each summed up by itself.
    let mut fates = vec![[0.0, 1.0]; rows.len()];
    loop {
        for &state in states {
            let (row, total) = (&rows[state], rows[state].total());
            let sum = |kind: usize| {
                row.terms.iter().map(|(to, weight)| weight * fates[*to as usize][kind]).sum::<f64>()
            };
            (values[state], fates[state]) =
                (row.value(values), [(row.leak + sum(0)) / total, sum(1) / total]);
        }
        let limits = [0, 1].map(|kind| {
            let each = states.iter().map(|own| values[*own][kind] / fates[*own][0]);
            each.fold((f64::INFINITY, 0.0f64), |(low, high), own| (low.min(own), high.max(own)))
        });
        let is_close = |state: &usize| {
            let ([leaked, rest], own) = (fates[*state], values[*state]);
            let mut each = own.iter().zip(limits);
            leaked > 0.0
                && each
                    .all(|(own, (low, high))| rest * (high - low) <= PRECISION * (own + rest * low))
        };
        if states.iter().all(is_close) {
            states.iter().for_each(|own| {
                values[*own] =
                    [0, 1].map(|kind| values[*own][kind] + fates[*own][1] * limits[kind].0)
            });
            return Ok(());
        }
        budget.check()?;
    }
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, Instant};

    use super::*;

    /// A walk that goes up with the weight 1 and down with 3, and gains at the top.
    fn ruin(length: u32) -> Vec<Equation> {
        let equation = |at: u32| match at {
            _ if at == 0 || at == length => {
                Equation { terms: Vec::new(), leak: 1.0, gains: [(at > 0).into(), 0.0] }
            }
            _ => Equation { terms: vec![(at + 1, 1.0), (at - 1, 3.0)], leak: 0.0, gains: [0.0; 2] },
        };
        (0..=length).map(equation).collect()
    }

    #[test]
    fn elimination_and_iteration_both_find_a_tiny_probability() {
        let until = Instant::now() + Duration::from_secs(600);
        let budget = Budget { until, memory: 0, states: 0, tally: Default::default() };
        for max_cost in [0, MAX_COST] {
            let value = solve_within(ruin(30), max_cost, &budget).unwrap()[1][0];
            assert!((value * (3f64.powi(30) - 1.0) / 2.0 - 1.0).abs() < 1e-8, "{value}");
        }
    }
}
