//! Reads the answer to a goal off the states that a search has found.

use bumpless_model::literal::TimeLiteral;
use bumpless_model::verification::Counterexample;
use serde::{Deserialize, Serialize};

use super::dead_states;
use super::goal::{Goal, Target};
use crate::language::formula::{Formula, mark};
use crate::logic::witness::Run;
use crate::logic::{Constraint, FOR_EVER, Logic};
use crate::markov::Chain;
use crate::model::environment::Stimulus;
use crate::route::{Journey, Leg};
use crate::search::graph::{Components, Graph, Kind};
use crate::search::{Aim, Halt};

/// What one model says to a goal.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Reading {
    pub holds: bool,
    pub states: u64,
    /// Which model it was.
    pub method: String,
    /// What is worth knowing besides.
    pub remarks: Vec<String>,
    /// A premise that never holds.
    pub idle_premise: Option<String>,
    /// A probability, or the longest queue.
    pub value: Option<f64>,
}

impl Goal {
    pub fn aim<'a>(&self, forbidden: Option<&'a Formula>) -> Aim<'a> {
        Aim {
            keeps_graph: forbidden.is_none() || matches!(self.target, Target::NoEndlessChain),
            keeps_weights: matches!(self.target, Target::Chance(_)),
            is_always_forbidden: self.formula().is_none(),
            forbidden,
        }
    }

    /// The leg has been explored to its end, with its graph.
    pub fn logic<'a>(&self, leg: &'a Leg<'_>) -> Logic<'a> {
        let (environment, mut answers) = (leg.model.environment, Vec::new());
        let mut constraints: Vec<_> =
            (self.fair_from..self.atoms.len()).map(|own| Constraint::Holds(own as u8)).collect();
        for (index, source) in (0..).zip(&environment.sources) {
            match source.stimulus {
                Stimulus::Fire { entry, .. }
                    if source.is_fair
                        || self.is_all_fair && !leg.model.cone.cut_events.contains_key(&entry) =>
                {
                    constraints.push(Constraint::Occurs(Kind::source(index)));
                }
                Stimulus::Emit { debt: Some(_), .. } => answers.push(Kind::source(index)),
                _ => {}
            }
        }
        constraints.extend((!answers.is_empty()).then_some(Constraint::Answers(answers)));
        Logic::new(&leg.space.graph, constraints, leg.model.clock.tick)
    }

    /// With a run that shows it, if it does not hold and one can.
    pub fn read(&self, journey: &Journey<'_>) -> Result<(Reading, Option<Run>), Halt> {
        let (leg, space) = (journey.last(), &journey.last().space);
        let mut reading = Reading { states: journey.states(), ..Reading::default() };
        if let Some(state) = space.forbidden {
            return Ok((reading, Some(Run::through(&space.path_to(state)))));
        } else if matches!(self.target, Target::NoEndlessChain)
            && let (components, Some(state)) = endless(&space.graph)
        {
            let mut run = Run::through(&space.path_to(state));
            run.close_chain(&space.graph, &components);
            return Ok((reading, Some(run)));
        } else if let Some((_, halt)) = journey.halted() {
            return Err(halt.clone());
        }
        let (roots, mut run) = (0..space.roots as u32, None);
        reading.holds = true;
        match &self.target {
            Target::Logic(formula) if self.forbidden().is_none() => {
                let logic = self.logic(leg);
                reading.holds = logic.holds_from(formula, roots.clone());
                run = (!reading.holds)
                    .then(|| logic.counterexample(formula, roots.clone()))
                    .flatten();
                reading.remarks.extend(slowest(&logic, formula, leg).filter(|_| reading.holds));
                let is_fair =
                    || logic.holds_from(&Formula::Globally(Formula::True.into(), None), roots);
                if reading.holds && formula.shape().needs_fairness && !is_fair() {
                    reading.idle_premise =
                        Some("every constraint of fairness, again and again".into());
                }
            }
            Target::NoDeadlock => {
                let lively = self.logic(leg).lively();
                let stuck = space
                    .graph
                    .states()
                    .find(|own| space.graph.is_at_rest(*own) && !lively[*own as usize]);
                run = stuck.map(|own| Run::through(&space.path_to(own)));
                reading.holds = run.is_none();
            }
            Target::NoDeadState => {
                reading.remarks = dead_states::find(leg, journey.budget)?;
                reading.holds = reading.remarks.is_empty();
            }
            Target::Chance(query) => {
                let value = Chain::of(leg).measure(&query.measure, journey.budget)?;
                (reading.value, reading.holds) =
                    (Some(value), query.threshold.is_none_or(|own| own.is_met(value)));
            }
            Target::ShortQueue { .. } => reading.value = Some(space.longest_queue as f64),
            _ => {}
        }
        let never_holds = |(_, premise): &&(String, Formula)| {
            let holds =
                |label: &u64| label >> mark::REST == 1 && premise.of_label(*label) == Some(true);
            space.labels.as_ref().is_some_and(|own| !own.iter().any(holds))
        };
        let idle = self.premises.iter().filter(|_| !self.is_negated).find(never_holds);
        reading.idle_premise = idle.map(|(text, _)| text.clone()).or(reading.idle_premise);
        Ok((reading, run))
    }
}

/// The first state on a loop of queued events alone.
pub fn endless(graph: &Graph) -> (Components, Option<u32>) {
    let components = graph.components(|own| !graph.is_at_rest(own), |own| own.kind.is(Kind::RUN));
    let loops = |state: &u32| {
        !graph.is_at_rest(*state)
            && graph
                .from(*state)
                .iter()
                .any(|own| own.kind.is(Kind::RUN) && components.are_together(*state, own.to))
    };
    let state = graph.states().find(loops);
    (components, state)
}

/// How long the slowest response takes.
fn slowest(logic: &Logic<'_>, formula: &Formula, leg: &Leg<'_>) -> Option<String> {
    let (premise, response, _) = formula.response()?;
    let (asks, times) = (logic.holding(premise), logic.latest(&!response));
    let asking =
        logic.graph.states().filter(|own| logic.graph.is_at_rest(*own) && asks[*own as usize]);
    let ticks = asking.map(|own| times[own as usize]).max().filter(|own| *own != FOR_EVER)?;
    Some(format!(
        "it takes {} at most",
        TimeLiteral((ticks as i64).saturating_mul(leg.model.clock.tick))
    ))
}

/// The counterexample of a run, once it has been played on the whole of every version.
pub fn confirmed(journey: &mut Journey<'_>, run: Run) -> Result<Counterexample, Halt> {
    let counterexample = journey.counterexample(run)?;
    match crate::replay::replay(journey.route, &counterexample) {
        Ok(_) => Ok(counterexample),
        Err(why) => Err(Halt::Undecided(format!("a run that breaks it does not replay ({why})"))),
    }
}
