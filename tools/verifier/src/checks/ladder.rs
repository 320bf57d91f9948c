//! Decides a goal with the smallest model that can.
//!
//! A model with more runs than the device can prove what must hold for all runs. One with fewer can
//! refute it. Only an exact one decides anything else.

use std::time::Instant;

use bumpless_model::literal::TimeLiteral;
use bumpless_model::report::Verdict;
use bumpless_model::verification::{Counterexample, Origin};

use super::Session;
use super::goal::{Goal, Rung, Target};
use super::judge::{Reading, confirmed};
use crate::model::environment::{Environment, Stimulus};
use crate::model::{Outline, Timing};
use crate::route::{Journey, Plan, Route};
use crate::search::{Budget, Halt};
use crate::task::Options;

/// States for a model that has no end, and so can only refute.
const ENDLESS_CAP: usize = 200_000;
static REACHES: [usize; 8] = [0, 1, 2, 3, 5, 9, 17, usize::MAX];
/// A cone with more blocks is looked at through windows first.
const SMALL_CONE: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fit {
    Exact,
    More,
    Fewer,
    /// It both adds runs and leaves some out.
    Neither,
}

#[derive(Clone)]
pub struct Decision {
    pub verdict: Verdict,
    pub reading: Reading,
    pub is_reused: bool,
    pub counterexample: Option<Counterexample>,
    /// The model that has decided it.
    pub rung: Option<Rung>,
}

impl Decision {
    pub fn because(verdict: Verdict, remark: impl Into<String>) -> Self {
        let reading = Reading { remarks: vec![remark.into()], ..Reading::default() };
        Self { verdict, reading, is_reused: false, counterexample: None, rung: None }
    }

    pub fn of(
        goal: &Goal,
        rung: Rung,
        reading: Reading,
        counterexample: Option<Counterexample>,
    ) -> Self {
        let verdict =
            if reading.holds != goal.is_negated { Verdict::Holds } else { Verdict::Refuted };
        Self {
            verdict,
            reading,
            is_reused: false,
            counterexample: counterexample.filter(|_| !goal.is_negated),
            rung: Some(rung),
        }
    }
}

impl Plan<'_> {
    /// Why it has fewer runs than the device, if it has.
    fn shortfall(&self, goal: &Goal, rung: &Rung) -> Option<String> {
        let mut legs = self.outlines.iter().zip(&self.environments);
        let is_held_back = |(outline, own): (&Outline<'_>, &Environment)| {
            !outline.subject.claims.between_chains && own.sources.iter().any(|own| !own.may_overlap)
        };
        let sampled: Vec<_> =
            self.environments.iter().flat_map(|own| &own.sampled).map(String::as_str).collect();
        let reader = self
            .outlines
            .iter()
            .find_map(|own| Some(&own.subject.network[own.cone.clock_reader?].path));
        let minds_steps = |(at, own): (usize, &Outline<'_>)| {
            (own.watch.is_some() || at + 1 == self.outlines.len())
                && !rung.is_whole
                && own.leaves_steps_out()
        };
        if let Some(path) = reader {
            Some(format!(
                "{path} reads the clock, so its states have no end; a timer block has none of that"
            ))
        } else if !sampled.is_empty() {
            Some(format!(
                "only some values of {} were tried; give it a range, as in `0..100`",
                sampled[0]
            ))
        } else if rung.is_polite && legs.any(is_held_back) {
            Some("only inputs between chains were tried".into())
        } else if goal.is_sensitive()
            && !rung.has_background
            && self.outlines.iter().enumerate().any(minds_steps)
        {
            Some("only the blocks that it depends on were run".into())
        } else {
            None
        }
    }

    pub fn fit(&self, goal: &Goal, rung: &Rung) -> Fit {
        let has_more = rung.has_background
            || rung.is_untimed
            || self.environments.iter().any(Environment::runs_events_at_once)
            || self.outlines.iter().any(|own| own.cone.is_cut());
        match (has_more, self.shortfall(goal, rung).is_some()) {
            (false, false) => Fit::Exact,
            (true, false) => Fit::More,
            (false, true) => Fit::Fewer,
            (true, true) => Fit::Neither,
        }
    }

    /// Of two plans for one goal: equal if they have the same states.
    fn outlook(&self, rung: &Rung) -> (Vec<[usize; 5]>, [bool; 2]) {
        let of_leg = |(outline, own): (&Outline<'_>, &Environment)| {
            let overlapping = own.sources.iter().filter(|own| own.may_overlap).count();
            let sampled = own.sampled.len() * (1 + usize::from(rung.samples));
            [
                outline.cone.entries.len(),
                outline.cone.cells.len(),
                overlapping,
                sampled,
                own.runs_events_at_once().into(),
            ]
        };
        (
            self.outlines.iter().zip(&self.environments).map(of_leg).collect(),
            [rung.is_untimed, rung.has_background],
        )
    }

    /// Whether leaving out time can save anything.
    fn has_many_times(&self) -> bool {
        let mut legs = self.outlines.iter().zip(&self.environments);
        let timers = |own: &Environment| {
            own.sources.iter().filter(|own| matches!(own.stimulus, Stimulus::Expire(_))).count()
        };
        !self.outlines.iter().any(|own| own.cone.has_agent)
            && legs.any(|(outline, own)| {
                timers(own) + usize::from(own.is_restless || outline.style.always_ticks) > 1
            })
    }

    fn method(&self, journey: &Journey<'_>) -> String {
        let (outline, clock) =
            (&self.outlines[self.outlines.len() - 1], journey.last().model.clock);
        let (blocks, all) = (outline.cone.blocks.len(), outline.subject.network.nodes.len());
        let time = match outline.style.timing {
            Timing::Untimed => ", for any timing".into(),
            _ if outline.timers().next().is_some() => {
                format!(", in ticks of {}", TimeLiteral(clock.tick))
            }
            _ => String::new(),
        };
        let window = if outline.cone.is_cut() { ", whatever the others send" } else { "" };
        format!("{blocks} of {all} blocks{window}{time}")
    }
}

/// Why a search has no answer.
pub fn excuse(halt: &Halt, journey: Option<&Journey<'_>>) -> String {
    let cause = match halt {
        Halt::Undecided(why) => return why.clone(),
        Halt::Memory => "the memory ran out",
        Halt::States => "the search was cut off",
        Halt::Time | Halt::Finer(_) => "the time ran out",
    };
    let Some((journey, (leg, _))) = journey.and_then(|own| Some((own, own.halted()?))) else {
        return cause.into();
    };
    let culprits: Vec<_> = leg
        .culprits(journey.budget)
        .iter()
        .map(|(name, count)| format!("{name} ({count} or more)"))
        .collect();
    let blame = if culprits.is_empty() { "" } else { "; these have the most values: " };
    format!("{cause} after {} states{blame}{}", journey.states(), culprits.join(", "))
}

impl Session<'_> {
    pub fn rungs(&self, goal: &Goal, route: &Route<'_>) -> Vec<Rung> {
        let is_whole = !self.manner.reduces
            || self.manner.has_troubles
            || goal.is_sensitive() && !goal.is_universal();
        let exact = Rung { is_whole, ..Rung::exact(goal.cap) };
        let Options { glance, attempt, .. } = self.task.options;
        let capped = |rung: Rung, cap: usize| Rung { cap: cap.min(goal.cap), ..rung };
        if !self.manner.reduces || !goal.is_universal() {
            return vec![exact];
        }
        let (sampled, more) = (
            Rung { samples: true, ..exact },
            Rung { has_background: goal.is_sensitive(), ..exact },
        );
        let polite = (!route.subject().claims.between_chains)
            .then_some(capped(Rung { is_polite: true, ..sampled }, glance));
        let glances = polite.into_iter().chain([capped(sampled, glance)]).filter(|_| glance > 0);
        let is_invariant = goal.forbidden().is_some()
            && !goal.is_sensitive()
            && !matches!(goal.target, Target::ShortQueue { .. });
        let untimed = |rung: Rung| is_invariant.then_some(Rung { is_untimed: true, ..rung });
        let is_about_queue = matches!(goal.target, Target::ShortQueue { .. });
        let may_hasten = !is_whole
            && !is_about_queue
            && !matches!(goal.target, Target::NoEndlessChain)
            && !route.subject().claims.between_chains;
        let wider = |reach: Option<usize>, is_hasty: bool| {
            let own = capped(Rung { reach, is_hasty, ..more }, attempt);
            untimed(own)
                .into_iter()
                .chain([own])
                .filter(move |_| !is_whole && !is_about_queue && (may_hasten || !is_hasty))
        };
        let windows = |reaches: &'static [usize], is_hasty| {
            reaches.iter().flat_map(move |own| wider(Some(*own), is_hasty))
        };
        let (narrow, wide) = REACHES.split_at(2);
        let near =
            goal.outline(route.subject(), &Rung { reach: Some(4), ..exact }, self.manner).cone;
        let mut rungs: Vec<_> = match near.is_cut() || near.blocks.len() > SMALL_CONE {
            true => windows(narrow, may_hasten).chain(glances).collect(),
            false => glances.chain(windows(narrow, may_hasten)).collect(),
        };
        rungs.extend(windows(wide, may_hasten).chain(wider(None, true)));
        rungs.extend(windows(&REACHES, false).filter(|_| may_hasten));
        rungs.extend(untimed(capped(exact, attempt)).into_iter().chain([sampled, exact]));
        rungs.extend(
            [more, Rung { is_whole: true, ..exact }]
                .into_iter()
                .filter(|_| goal.is_sensitive() && !is_whole),
        );
        rungs
    }

    pub fn plan<'a>(&self, goal: &Goal, route: &Route<'a>, rung: &Rung) -> Plan<'a> {
        let outlines = goal.outlines(route, rung, self.manner);
        Plan {
            environments: outlines.iter().map(Environment::of).collect(),
            outlines,
            bounds: goal.bounds(),
        }
    }

    pub fn decide(&self, goal: &Goal, route: &Route<'_>, budget: &Budget) -> Decision {
        let is_cold = route.origin == Origin::Start && route.orders.is_empty();
        // Windows from this reach on cut nothing off.
        let (mut why, mut explored, mut whole_from) = (None, Vec::new(), None);
        for rung in self.rungs(goal, route) {
            if whole_from.is_some() && rung.reach >= whole_from {
                continue;
            }
            let outline = goal.outline(route.subject(), &rung, self.manner);
            if rung.reach.is_some() && !outline.cone.is_cut() && route.passages.len() == 1 {
                whole_from = rung.reach;
                continue;
            }
            let key = self.fingerprints.of(goal, &rung, &outline);
            match self.task.known.get(&key).filter(|_| is_cold) {
                Some(Some(own)) => {
                    return Decision {
                        is_reused: true,
                        ..Decision::of(goal, rung, own.clone(), None)
                    };
                }
                Some(None) => continue,
                None => {}
            }
            let learn = |reading: Option<Reading>| {
                self.learned.borrow_mut().extend(is_cold.then_some((key, reading)))
            };
            let plan = self.plan(goal, route, &rung);
            let (fit, outlook) = (plan.fit(goal, &rung), plan.outlook(&rung));
            if rung.reach.is_some() && !plan.outlines.iter().any(|own| own.cone.is_cut()) {
                whole_from = rung.reach;
                continue;
            } else if explored.contains(&outlook)
                || fit == Fit::Neither
                || rung.is_untimed && !plan.has_many_times()
                || rung.is_hasty
                    && rung.reach.is_none()
                    && !plan.environments.iter().any(Environment::runs_events_at_once)
            {
                learn(None);
                continue;
            }
            match self.attempt(goal, route, (&rung, &plan), budget) {
                Attempt::Settled(reading, counterexample) => {
                    // A refutation is found again, for its counterexample.
                    (reading.holds || goal.is_negated).then(|| learn(Some(reading.clone())));
                    return Decision::of(goal, rung, reading, counterexample);
                }
                Attempt::Silent => {
                    explored.push(outlook);
                    match plan.shortfall(goal, &rung).filter(|_| !rung.is_polite) {
                        Some(own) if !goal.is_sensitive() || why.is_none() => why = Some(own),
                        Some(_) => {}
                        None => learn(None),
                    }
                }
                Attempt::Capped => learn(None),
                Attempt::Failed(own) if fit == Fit::More => why = why.or(Some(own)),
                Attempt::Failed(own) => {
                    why = Some(own);
                    if fit == Fit::Exact && rung.cap == goal.cap {
                        break;
                    }
                }
            }
            if budget.check().is_err() {
                break;
            }
        }
        Decision::because(Verdict::Inconclusive, why.unwrap_or_else(|| excuse(&Halt::Time, None)))
    }

    fn attempt(
        &self,
        goal: &Goal,
        route: &Route<'_>,
        (rung, plan): (&Rung, &Plan<'_>),
        budget: &Budget,
    ) -> Attempt {
        let fit = plan.fit(goal, rung);
        if let Target::Chance(_) = goal.target
            && let Some(why) = plan.environments[0].nondeterminism(&plan.outlines[0])
        {
            return Attempt::Failed(format!("it has no probability: {why}"));
        } else if fit != Fit::Exact && !goal.is_universal() {
            return Attempt::Silent;
        }
        let has_end = plan.outlines.iter().all(|own| own.cone.clock_reader.is_none());
        let (left, is_last) =
            (budget.until.saturating_duration_since(Instant::now()), rung.cap == goal.cap);
        let until = Instant::now()
            + left
                / if !is_last {
                    4
                } else if fit == Fit::Exact {
                    1
                } else {
                    2
                };
        let states = if has_end { rung.cap } else { rung.cap.min(ENDLESS_CAP) };
        let (budget, forbidden) = (Budget { until, states, ..budget.clone() }, goal.forbidden());
        let judged =
            route.travel(plan, goal.aim(forbidden.as_ref()), &budget, |journey| {
                match goal.read(journey) {
                    Ok((mut reading, run))
                        if fit == Fit::Exact || reading.holds == (fit == Fit::More) =>
                    {
                        reading.method = plan.method(journey);
                        match run.map(|own| confirmed(journey, own)).transpose() {
                            Ok(counterexample) => Attempt::Settled(reading, counterexample),
                            Err(halt) => Attempt::Failed(excuse(&halt, None)),
                        }
                    }
                    Ok(_) => Attempt::Silent,
                    Err(Halt::States) if !is_last => Attempt::Capped,
                    Err(Halt::States) if !has_end => Attempt::Silent,
                    Err(halt) => Attempt::Failed(excuse(&halt, Some(journey))),
                }
            });
        judged.unwrap_or_else(|halt| Attempt::Failed(excuse(&halt, None)))
    }
}

enum Attempt {
    Settled(Reading, Option<Counterexample>),
    /// What the model says does not carry over to the device.
    Silent,
    /// It has more states than a first look is worth.
    Capped,
    Failed(String),
}
