//! Proposes when a swap, or a switch of mode, would keep a goal that it can break.

use std::collections::BTreeMap;

use bumpless_model::verification::{Counterexample, TraceAction};
use bumpless_proof::Condition;

use super::Session;
use super::goal::{Goal, Target};
use super::judge::endless;
use super::ladder::Fit;
use super::separate::separate;
use crate::language::formula::Formula;
use crate::model::stepper::Stepper;
use crate::model::{Model, Outline, Style};
use crate::route::{Journey, Leg, Route};
use crate::search::{Aim, Budget, Halt, Space};

type Proposal = Option<(String, Condition)>;

const WHOLE_GRAPH: Aim<'static> =
    Aim { keeps_graph: true, keeps_weights: false, forbidden: None, is_always_forbidden: false };

/// The states from which the goal can come to fail.
fn doomed(goal: &Goal, leg: &Leg<'_>) -> Vec<bool> {
    let (logic, graph) = (goal.logic(leg), &leg.space.graph);
    let has = |formula: Formula| {
        graph.labels.iter().map(|own| formula.of_label(*own) == Some(true)).collect::<Vec<_>>()
    };
    let mut bad = match (&goal.target, goal.forbidden()) {
        (Target::Logic(formula), _) => logic.ending_in(&!formula.clone()),
        (_, Some(own)) => has(own),
        _ => graph
            .states()
            .zip(logic.lively())
            .map(|(state, is_lively)| graph.is_at_rest(state) && !is_lively)
            .collect(),
    };
    if let Target::NoEndlessChain = goal.target {
        endless(graph).1.into_iter().for_each(|own| bad[own as usize] = true);
    }
    logic.leading_to(bad)
}

fn marked(arrivals: &[(u32, u32)], doomed: &[bool]) -> BTreeMap<u32, bool> {
    let mut states = BTreeMap::new();
    arrivals
        .iter()
        .for_each(|(old, root)| *states.entry(*old).or_default() |= doomed[*root as usize]);
    states
}

/// Tries the switch in every state of a mode, with no further switch after it.
fn for_switch(
    goal: &Goal,
    journey: &Journey<'_>,
    (from, to): (usize, usize),
) -> Result<Proposal, Halt> {
    let (leg, budget) = (journey.last(), journey.budget);
    let Outline { subject, cone, atoms, watch, style, containers } = leg.model.outline;
    let (cone, atoms, watch, containers) =
        (cone.clone(), atoms.clone(), watch.clone(), containers.clone());
    let outline = Outline {
        subject,
        cone,
        atoms,
        watch,
        style: Style { freezes_agent: true, ..*style },
        containers,
    };
    let model = Model::new(&outline, leg.model.environment, leg.model.clock)?;
    let (mut stepper, mut space, mut arrivals) =
        (Stepper::new(&model, budget)?, Space::default(), Vec::new());
    for state in leg.space.graph.states().filter(|own| leg.space.graph.is_at_rest(*own)) {
        stepper.load(leg.space.store.key(state));
        if stepper.bench.agent.as_ref().is_some_and(|own| own.mind.state.mode == from) {
            stepper.outcomes(&mut |own| own.force_switch(to), &mut |_, _, key, _| {
                arrivals.push((state, space.add_root(key)));
                Ok(())
            })?;
        }
    }
    space.explore(&model, WHOLE_GRAPH, budget)?;
    space.halt.take().map_or(Ok(()), Err)?;
    let after = Leg { model: &model, space, roots: Vec::new(), root_weights: Vec::new(), arrivals };
    separate(leg, &marked(&after.arrivals, &doomed(goal, &after)), budget)
}

impl Session<'_> {
    /// Asks the models that leave no run out, the smallest first, until one gives an answer.
    fn first_proposal(
        &self,
        goal: &Goal,
        (route, budget): (&Route<'_>, &Budget),
        propose: impl Fn(&Journey<'_>) -> Result<Proposal, Halt>,
    ) -> Proposal {
        let mut rungs = self.rungs(goal, route);
        // An exact model gives the widest safe point.
        rungs.sort_by_key(|own| {
            (own.cap == goal.cap, own.reach.is_some() || own.is_untimed || own.is_hasty)
        });
        rungs.into_iter().take_while(|_| budget.check().is_ok()).find_map(|rung| {
            let (plan, budget) =
                (self.plan(goal, route, &rung), Budget { states: rung.cap, ..budget.clone() });
            matches!(plan.fit(goal, &rung), Fit::Exact | Fit::More).then_some(())?;
            let judge = |journey: &mut Journey<'_>| {
                journey.halted().is_none().then(|| propose(journey).ok())?
            };
            route.travel(&plan, WHOLE_GRAPH, &budget, judge).ok()??
        })
    }

    /// A condition on the version before the route's last swap.
    pub fn safe_point(&self, goal: &Goal, route: &Route<'_>, budget: &Budget) -> Proposal {
        self.first_proposal(goal, (route, budget), |journey| match &journey.legs[..] {
            [.., old, new] => {
                separate(old, &marked(&new.arrivals, &doomed(goal, new)), journey.budget)
            }
            _ => Ok(None),
        })
    }

    /// What to do about the last switch of mode in a counterexample, if a safe point would help.
    pub fn advice_on_switch(
        &self,
        goal: &Goal,
        route: &Route<'_>,
        shown: &Counterexample,
        budget: &Budget,
    ) -> Option<String> {
        let agent = route.subject().system.agent.as_ref().filter(|_| goal.forbidden().is_some())?;
        let mut modes = shown.steps.iter().rev().filter_map(|own| match &own.action {
            TraceAction::Switch { mode } => agent.mode(mode),
            _ => None,
        });
        let (to, from) =
            (modes.next()?, modes.next().unwrap_or(crate::model::agent::mode_after(agent, None)));
        let (text, _) =
            self.first_proposal(goal, (route, budget), |own| for_switch(goal, own, (from, to)))?;
        let owner = if agent.lineage(from).any(|own| own == to) { from } else { to };
        let [from, to, owner] = [from, to, owner].map(|own| &agent.modes[own].name);
        Some(format!(
            "the switch from {from} to {to} keeps it if {owner} has `safe_point: {text:?}`"
        ))
    }
}
