//! Probabilities within a time. A chain in continuous time is *uniformised*: it takes steps at one
//! rate, most of which lead nowhere, so their number has a Poisson distribution.

use bumpless_model::Nanos;

use super::Chain;
use crate::search::{Budget, Halt};

/// Numbers of steps that are less likely than this part of the likeliest are left out.
const NEGLIGIBLE: f64 = 1e-200;
const MAX_STEPS: f64 = 1e10;

/// How likely each number of steps from `first` on is.
struct Steps {
    rate: f64,
    first: usize,
    chances: Vec<f64>,
}

impl Steps {
    fn of(chain: &Chain<'_>, time: Nanos) -> Result<Self, Halt> {
        if let Some(tick) = chain.tick {
            return Ok(Self { rate: 1.0, first: (time / tick) as usize, chances: vec![1.0] });
        }
        let exits = chain.graph.states().map(|own| chain.moves(own).map(|(_, rate)| rate).sum());
        let rate = exits.fold(1e-30, f64::max);
        let mean =
            Some(rate * time as f64 / 1e9).filter(|own| *own < MAX_STEPS).ok_or(Halt::Time)?;
        let side = |next: &dyn Fn(usize, f64) -> Option<(usize, f64)>| {
            let all = std::iter::successors(Some((mean as usize, 1.0)), |(count, own)| {
                next(*count, *own)
            });
            all.map(|(_, own)| own).take_while(|own| *own > NEGLIGIBLE).collect::<Vec<f64>>()
        };
        let mut chances =
            side(&|count, own| Some((count.checked_sub(1)?, own * count as f64 / mean)));
        chances.reverse();
        let first = mean as usize + 1 - chances.len();
        chances.extend(
            side(&|count, own| Some((count + 1, own * mean / (count + 1) as f64)))
                .into_iter()
                .skip(1),
        );
        let total: f64 = chances.iter().sum();
        Ok(Self { rate, first, chances: chances.into_iter().map(|own| own / total).collect() })
    }

    /// Calls `visit` with each number of steps, and the mean of the values after so many.
    fn walk(
        &self,
        chain: &Chain<'_>,
        (mut values, is_fixed): (Vec<f64>, impl Fn(usize) -> bool),
        budget: &Budget,
        mut visit: impl FnMut(usize, f64),
    ) -> Result<(), Halt> {
        let (mut next, mut is_settled) = (values.clone(), false);
        for count in 0..self.first + self.chances.len() {
            visit(count, chain.initial.iter().zip(&values).map(|(weight, own)| weight * own).sum());
            if count.is_multiple_of(64) {
                budget.check()?;
            }
            if is_settled {
                continue;
            }
            for state in (0..values.len()).filter(|own| !is_fixed(*own)) {
                let moves = chain
                    .moves(state as u32)
                    .map(|(to, rate)| (rate / self.rate, values[to as usize]));
                let (leaves, gets) = moves.fold((0.0, 0.0), |(leaves, gets), (share, own)| {
                    (leaves + share, gets + share * own)
                });
                next[state] = (1.0f64 - leaves).max(0.0) * values[state] + gets;
            }
            is_settled = next == values;
            std::mem::swap(&mut next, &mut values);
        }
        Ok(())
    }
}

/// The mean of the value of the first state that has one, if a run meets it in time.
pub fn reach(
    chain: &Chain<'_>,
    ends: &[Option<f64>],
    time: Nanos,
    budget: &Budget,
) -> Result<f64, Halt> {
    let (steps, mut sum) = (Steps::of(chain, time)?, 0.0);
    let values = ends.iter().map(|own| own.unwrap_or(0.0)).collect();
    steps.walk(chain, (values, |own| ends[own].is_some()), budget, |count, value| {
        sum += count.checked_sub(steps.first).map_or(0.0, |at| steps.chances[at] * value);
    })?;
    Ok(sum)
}

/// The mean share of a time that a run spends in a set.
pub fn share(chain: &Chain<'_>, set: &[bool], time: Nanos, budget: &Budget) -> Result<f64, Halt> {
    let (steps, mut sum, mut so_far) = (Steps::of(chain, time)?, 0.0, 0.0);
    steps.walk(
        chain,
        (set.iter().map(|own| f64::from(*own)).collect(), |_| false),
        budget,
        |count, value| {
            let chance = count.checked_sub(steps.first).map_or(0.0, |at| steps.chances[at]);
            // Steps at random moments cut the time into parts that are equally long on average.
            let mean = chain.tick.map_or((so_far + value) / (count + 1) as f64, |tick| {
                (so_far * tick as f64 + value * (time % tick) as f64) / time as f64
            });
            sum += chance * mean;
            so_far += value;
        },
    )?;
    Ok(sum)
}
