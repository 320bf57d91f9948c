//! CTL on a complete graph.
//!
//! Formulas see only the states between event chains. A state within a chain counts as satisfying
//! a formula if the chain can end in one that does. A run is *fair* if time keeps passing in it, and
//! if it meets each constraint again and again. Only `EG` asks for that: a state that can be reached
//! counts, whatever comes after it.

pub mod witness;

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use bumpless_model::Nanos;

use crate::language::formula::{Formula, mark};
use crate::search::graph::{Components, Edge, Graph, Kind};

pub const FOR_EVER: u64 = u64::MAX;

#[derive(Clone)]
pub enum Constraint {
    /// A bit of the label.
    Holds(u8),
    Occurs(Kind),
    /// No answer is owed, or one of these is given.
    Answers(Vec<Kind>),
    TimePasses,
}

pub struct Logic<'a> {
    pub graph: &'a Graph,
    back: Graph,
    constraints: Vec<Constraint>,
    tick: Nanos,
}

impl Constraint {
    /// Whether a step from this state meets it.
    fn is_met(&self, graph: &Graph, state: u32, edge: &Edge) -> bool {
        match self {
            Self::Holds(bit) => graph.has(state, *bit),
            Self::Occurs(kind) => edge.kind.is(*kind),
            Self::Answers(kinds) => {
                graph.is_at_rest(state) && !graph.has(state, mark::OWES)
                    || kinds.iter().any(|own| edge.kind.is(*own))
            }
            Self::TimePasses => edge.kind.ticks() > 0,
        }
    }
}

impl<'a> Logic<'a> {
    pub fn new(graph: &'a Graph, mut constraints: Vec<Constraint>, tick: Nanos) -> Self {
        constraints.push(Constraint::TimePasses);
        Self { graph, back: graph.reversed(), constraints, tick }
    }

    fn set(&self, has: impl FnMut(u32) -> bool) -> Vec<bool> {
        self.graph.states().map(has).collect()
    }

    /// The states in which a formula holds, and those within chains.
    fn way(&self, formula: &Formula) -> Vec<bool> {
        let holds = self.holding(formula);
        self.set(|own| holds[own as usize] || !self.graph.is_at_rest(own))
    }

    /// The states between chains in which a formula holds.
    fn goal(&self, formula: &Formula) -> Vec<bool> {
        let holds = self.holding(formula);
        self.set(|own| holds[own as usize] && self.graph.is_at_rest(own))
    }

    /// The same, and the states within chains that can end in one of them.
    pub fn ending_in(&self, formula: &Formula) -> Vec<bool> {
        let mut set = self.goal(formula);
        self.back.spread(&mut set, |own| !self.graph.is_at_rest(own));
        set
    }

    /// By state. It means something only between chains.
    pub fn holding(&self, formula: &Formula) -> Vec<bool> {
        let graph = self.graph;
        match formula {
            Formula::True => vec![true; graph.len()],
            Formula::Atom(bit) => self.set(|own| graph.has(own, *bit)),
            Formula::Not(own) => self.holding(own).into_iter().map(|own| !own).collect(),
            Formula::And(one, other) => self
                .holding(one)
                .into_iter()
                .zip(self.holding(other))
                .map(|(one, other)| one && other)
                .collect(),
            Formula::Next(own) => {
                let ends = self.ending_in(own);
                self.set(|state| graph.from(state).iter().any(|own| ends[own.to as usize]))
            }
            Formula::Until(way, goal, None) => {
                let (way, mut set) = (self.way(way), self.goal(goal));
                self.back.spread(&mut set, |own| way[own as usize]);
                set
            }
            Formula::Until(way, goal, Some(bound)) => self
                .soonest(way, goal)
                .into_iter()
                .map(|own| own <= (bound / self.tick) as u64)
                .collect(),
            Formula::Globally(way, None) => {
                let way = self.way(way);
                let mut set = self.fair_cores(&way).0;
                self.back.spread(&mut set, |own| way[own as usize]);
                set
            }
            Formula::Globally(way, Some(bound)) => {
                self.latest(way).into_iter().map(|own| own > (bound / self.tick) as u64).collect()
            }
        }
    }

    /// At a start that can end in several states, E asks for one of them and A for all. A condition
    /// outside of both goes with the operator that it is joined to.
    pub fn holds_from(&self, formula: &Formula, mut roots: std::ops::Range<u32>) -> bool {
        match (formula, formula.halves()) {
            (Formula::Not(own), _) if !own.is_plain() => !self.holds_from(own, roots),
            (_, Some(halves)) => halves.iter().all(|own| self.holds_from(own, roots.clone())),
            _ if formula.asks_for_a_run() => {
                let holds = self.ending_in(formula);
                roots.any(|own| holds[own as usize])
            }
            _ => {
                let fails = self.ending_in(&!formula.clone());
                !roots.any(|own| fails[own as usize])
            }
        }
    }

    /// The states of the components within `way` in which a fair run can stay.
    fn fair_cores(&self, way: &[bool]) -> (Vec<bool>, Components) {
        let components = self.graph.components(|own| way[own as usize], |_| true);
        let mut cores = vec![false; way.len()];
        for states in components.iter() {
            let is_met = |constraint: &Constraint| {
                states.iter().any(|own| self.meeting(&components, constraint, *own).is_some())
            };
            if self.constraints.iter().rev().all(is_met) {
                states.iter().for_each(|own| cores[*own as usize] = true);
            }
        }
        (cores, components)
    }

    /// A step from a state that meets a constraint and stays in its component.
    fn meeting(
        &self,
        components: &Components,
        constraint: &Constraint,
        state: u32,
    ) -> Option<Edge> {
        let mut edges = self.graph.from(state).iter().copied();
        edges.find(|own| {
            components.are_together(state, own.to) && constraint.is_met(self.graph, state, own)
        })
    }

    /// By state: the fewest ticks until the goal.
    fn soonest(&self, way: &Formula, goal: &Formula) -> Vec<u64> {
        let (way, goal) = (self.way(way), self.goal(goal));
        let mut times: Vec<_> = goal.iter().map(|own| if *own { 0 } else { FOR_EVER }).collect();
        let mut open: BinaryHeap<_> = self
            .graph
            .states()
            .filter(|own| goal[*own as usize])
            .map(|own| Reverse((0, own)))
            .collect();
        while let Some(Reverse((time, state))) = open.pop() {
            for own in self.back.from(state).iter().filter(|own| way[own.to as usize]) {
                let time = time + u64::from(own.kind.ticks());
                if time < times[own.to as usize] {
                    times[own.to as usize] = time;
                    open.push(Reverse((time, own.to)));
                }
            }
        }
        times
    }

    /// By state: the most ticks until a formula ceases to hold.
    pub fn latest(&self, way: &Formula) -> Vec<u64> {
        let (way, mut times) = (self.way(way), vec![0u64; self.graph.len()]);
        let components = self.graph.components(|own| way[own as usize], |_| true);
        for states in components.iter() {
            let of_edge =
                |own: &Edge| match (components.are_together(states[0], own.to), own.kind.ticks()) {
                    (true, 0) => 0,
                    (true, _) => FOR_EVER,
                    (false, ticks) => times[own.to as usize].saturating_add(ticks.into()),
                };
            let time =
                states.iter().flat_map(|own| self.graph.from(*own)).map(of_edge).max().unwrap_or(0);
            states.iter().for_each(|own| times[*own as usize] = time);
        }
        times
    }

    /// The states from which a block can still react.
    pub fn lively(&self) -> Vec<bool> {
        let mut set =
            self.set(|state| self.graph.from(state).iter().any(|own| own.kind.has_progress()));
        self.back.spread(&mut set, |_| true);
        set
    }

    /// The states that lead to one of these.
    pub fn leading_to(&self, mut set: Vec<bool>) -> Vec<bool> {
        self.back.spread(&mut set, |_| true);
        set
    }
}
