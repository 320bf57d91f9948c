//! The runs that show why a formula fails.

use super::{Constraint, FOR_EVER, Logic};
use crate::language::formula::Formula;
use crate::search::graph::{Components, Edge, Graph, Kind};

#[derive(Clone, Debug, Default)]
pub struct Run {
    pub root: u32,
    /// The kind of step is left open where any will do.
    pub steps: Vec<(u32, Option<Kind>)>,
    /// So many steps come before a loop.
    pub loop_from: Option<usize>,
}

impl Run {
    pub fn through(states: &[u32]) -> Self {
        let steps = states.iter().skip(1).map(|own| (*own, None)).collect();
        Self { root: states.first().copied().unwrap_or(0), steps, loop_from: None }
    }

    pub fn end(&self) -> u32 {
        self.steps.last().map_or(self.root, |(own, _)| *own)
    }

    fn add(&mut self, edges: impl IntoIterator<Item = Edge>) {
        self.steps.extend(edges.into_iter().map(|own| (own.to, Some(own.kind))));
    }

    fn go(
        &mut self,
        graph: &Graph,
        is_allowed: impl Fn(u32, &Edge) -> bool,
        is_goal: impl Fn(u32) -> bool,
    ) -> Option<()> {
        self.add(graph.path([self.end()], is_allowed, is_goal)?.1);
        Some(())
    }

    /// Goes once round a loop of queued events alone, if the run ends on one.
    pub fn close_chain(&mut self, graph: &Graph, components: &Components) -> Option<()> {
        let (first, start) = (self.end(), self.steps.len());
        let stays =
            |_, own: &Edge| own.kind.is(Kind::RUN) && components.are_together(first, own.to);
        self.add([*graph.from(first).iter().find(|own| stays(first, own))?]);
        self.loop_from = Some(start);
        self.go(graph, stays, |own| own == first)
    }
}

impl Logic<'_> {
    /// `None` if the formula fails for lack of a run, and not because of one.
    pub fn counterexample(&self, formula: &Formula, roots: std::ops::Range<u32>) -> Option<Run> {
        let shown = !formula.clone();
        if let Some([one, other]) = formula.halves() {
            return self.counterexample(
                if self.holds_from(one, roots.clone()) { other } else { one },
                roots,
            );
        } else if let Some([one, other]) = shown.halves() {
            let of = |own: &Formula| self.counterexample(&!own.clone(), roots.clone());
            return of(other).or_else(|| of(one));
        } else if formula.asks_for_a_run() {
            return None;
        }
        // For `AG`, the nearest state that breaks it, from whichever root.
        let (target, is_direct) = match formula.forbidden() {
            Some(own) => (own, true),
            None => (&shown, false),
        };
        let goal = self.goal(target);
        let is_allowed = |from, _: &Edge| is_direct || !self.graph.is_at_rest(from);
        let (root, edges) = self.graph.path(roots, is_allowed, |own| goal[own as usize])?;
        let mut run = Run { root, ..Run::default() };
        run.add(edges);
        self.show(target, &mut run);
        Some(run)
    }

    /// Goes on with a run that ends where the formula holds, as far as a run can show that.
    fn show(&self, formula: &Formula, run: &mut Run) -> Option<()> {
        let (graph, length) = (self.graph, run.steps.len());
        match formula {
            Formula::True | Formula::Atom(_) => {}
            Formula::And(one, other) => {
                self.show(other, run);
                if run.steps.len() == length {
                    self.show(one, run);
                }
            }
            Formula::Not(own) => {
                if let Formula::And(one, other) = &**own {
                    let fails = if self.holding(one)[run.end() as usize] { other } else { one };
                    self.show(&!Formula::clone(fails), run);
                }
            }
            Formula::Next(own) => {
                let (ends, goal) = (self.ending_in(own), self.goal(own));
                run.add([*graph.from(run.end()).iter().find(|own| ends[own.to as usize])?]);
                run.go(graph, |from, _| !graph.is_at_rest(from), |own| goal[own as usize])?;
                self.show(own, run);
            }
            Formula::Until(way, goal, bound) => {
                let times = bound.map(|_| self.soonest(way, goal));
                let is_soonest = |from: u32, own: &Edge| {
                    let left = |times: &Vec<u64>| {
                        times[own.to as usize].saturating_add(own.kind.ticks().into())
                    };
                    times.as_ref().is_none_or(|times| left(times) == times[from as usize])
                };
                let (way, ends) = (self.way(way), self.goal(goal));
                run.go(
                    graph,
                    |from, own| way[from as usize] && is_soonest(from, own),
                    |own| ends[own as usize],
                )?;
                self.show(goal, run);
            }
            Formula::Globally(way, None) => self.stay(&self.way(way), run)?,
            Formula::Globally(way, Some(bound)) => {
                self.linger(way, (bound / self.tick) as u64, run)?
            }
        }
        Some(())
    }

    /// Goes into a fair loop, and once round it.
    fn stay(&self, way: &[bool], run: &mut Run) -> Option<()> {
        let (cores, components) = self.fair_cores(way);
        let is_core = |own: u32| cores[own as usize] && self.graph.is_at_rest(own);
        run.go(self.graph, |_, own| way[own.to as usize], is_core)?;
        let (first, start) = (run.end(), run.steps.len());
        let stays = |_, own: &Edge| components.are_together(first, own.to);
        for constraint in &self.constraints {
            run.go(self.graph, stays, |own| self.meeting(&components, constraint, own).is_some())?;
            run.add(self.meeting(&components, constraint, run.end()));
        }
        run.loop_from = Some(start);
        run.go(self.graph, stays, |own| own == first)
    }

    /// Lets more than so many ticks pass while a formula holds.
    fn linger(&self, formula: &Formula, bound: u64, run: &mut Run) -> Option<()> {
        let (times, way, mut left) = (self.latest(formula), self.way(formula), bound);
        if times[run.end() as usize] == FOR_EVER {
            let any = Logic {
                graph: self.graph,
                back: Graph::default(),
                constraints: vec![Constraint::TimePasses],
                tick: self.tick,
            };
            return any.stay(&way, run);
        }
        loop {
            let is_enough =
                |own: &Edge| times[own.to as usize].saturating_add(own.kind.ticks().into()) > left;
            let waiting = |state: u32| {
                self.graph.from(state).iter().find(|own| own.kind.ticks() > 0 && is_enough(own))
            };
            run.go(
                self.graph,
                |_, own| own.kind.ticks() == 0 && is_enough(own),
                |own| waiting(own).is_some(),
            )?;
            let edge = *waiting(run.end())?;
            run.add([edge]);
            let Some(rest) = left.checked_sub(edge.kind.ticks().into()) else { return Some(()) };
            left = rest;
        }
    }
}
