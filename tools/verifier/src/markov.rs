//! Probabilities in a Markov chain, in continuous time or in ticks.

mod linear;
mod transient;

use bumpless_model::Nanos;

use self::linear::{Equation, solve};
use crate::language::formula::{Formula, Measure, Threshold};
use crate::route::Leg;
use crate::search::graph::Graph;
use crate::search::{Budget, Halt};

/// Values that are closer to a threshold than this part of it count as equal to it.
const ROUNDING: f64 = 1e-13;

pub struct Chain<'a> {
    /// Its weights are rates a second, or probabilities a tick.
    pub graph: &'a Graph,
    /// By root.
    pub initial: &'a [f64],
    /// `None` in continuous time.
    pub tick: Option<Nanos>,
}

impl Threshold {
    pub fn is_met(&self, value: f64) -> bool {
        match (value - self.value).abs() <= ROUNDING * self.value {
            true => !self.is_strict,
            false => (value > self.value) == self.is_lower,
        }
    }
}

impl<'a> Chain<'a> {
    pub fn of(leg: &'a Leg<'_>) -> Self {
        let tick = (!leg.model.environment.is_restless).then_some(leg.model.clock.tick);
        Self { graph: &leg.space.graph, initial: &leg.root_weights, tick }
    }

    /// The steps to other states.
    pub fn moves(&self, state: u32) -> impl Iterator<Item = (u32, f64)> {
        let all =
            self.graph.range(state).map(|at| (self.graph.edges[at].to, self.graph.weights[at]));
        all.filter(move |(to, _)| *to != state)
    }

    fn set(&self, formula: &Formula) -> Vec<bool> {
        self.graph.labels.iter().map(|own| formula.of_label(*own) == Some(true)).collect()
    }

    pub fn measure(&self, measure: &Measure, budget: &Budget) -> Result<f64, Halt> {
        let value = match measure {
            Measure::Reach(way, goal, bound) => {
                let (way, goal) = (self.set(way), self.set(goal));
                let ends: Vec<_> = way
                    .iter()
                    .zip(&goal)
                    .map(|(way, goal)| (*goal || !way).then_some(f64::from(*goal)))
                    .collect();
                match bound {
                    Some(time) => transient::reach(self, &ends, *time, budget)?,
                    None => self.expected(&ends, budget)?,
                }
            }
            Measure::Share(own, Some(time)) => {
                transient::share(self, &self.set(own), *time, budget)?
            }
            Measure::Share(own, None) => {
                self.expected(&self.long_run(&self.set(own), budget)?, budget)?
            }
        };
        Ok(value.clamp(0.0, 1.0))
    }

    /// The mean of the value of the first state that has one. A run that meets none counts as zero.
    fn expected(&self, ends: &[Option<f64>], budget: &Budget) -> Result<f64, Halt> {
        let mut counts: Vec<_> = ends.iter().map(|own| own.is_some_and(|own| own > 0.0)).collect();
        self.graph.reversed().spread(&mut counts, |own| ends[own as usize].is_none());
        let equation = |state: u32| match ends[state as usize] {
            None if counts[state as usize] => {
                Equation { terms: self.moves(state).collect(), leak: 0.0, gains: [0.0; 2] }
            }
            value => Equation { terms: Vec::new(), leak: 1.0, gains: [value.unwrap_or(0.0), 0.0] },
        };
        let values = solve(self.graph.states().map(equation).collect(), budget)?;
        Ok(self.initial.iter().zip(values).map(|(weight, [value, _])| weight * value).sum())
    }

    /// For the states of each component that no run leaves: the share of the time in a set. That is
    /// the time in it between two visits to one state, over all the time between them.
    fn long_run(&self, set: &[bool], budget: &Budget) -> Result<Vec<Option<f64>>, Halt> {
        let components = self.graph.components(|_| true, |_| true);
        let (mut shares, mut places) = (vec![None; set.len()], vec![0; set.len()]);
        for states in components.iter() {
            if states
                .iter()
                .flat_map(|own| self.moves(*own))
                .any(|(to, _)| !components.are_together(states[0], to))
            {
                continue;
            }
            (0..).zip(states).for_each(|(place, own)| places[*own as usize] = place);
            let equation = |state: &u32| {
                let (back, on): (Vec<_>, Vec<_>) =
                    self.moves(*state).partition(|(to, _)| *to == states[0]);
                Equation {
                    terms: on
                        .into_iter()
                        .map(|(to, weight)| (places[to as usize], weight))
                        .collect(),
                    leak: if states.len() == 1 {
                        1.0
                    } else {
                        back.iter().map(|(_, weight)| weight).sum()
                    },
                    gains: [set[*state as usize].into(), 1.0],
                }
            };
            let [inside, all] = solve(states.iter().map(equation).collect(), budget)?[0];
            states.iter().for_each(|own| shares[*own as usize] = Some(inside / all));
        }
        Ok(shares)
    }
}
