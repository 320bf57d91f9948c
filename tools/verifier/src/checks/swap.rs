//! The proof of a swap, of its safe point, and of its rollback.

use bumpless_model::report::Verdict;
use bumpless_model::verification::{Check, Origin, Verification};
use bumpless_proof::Condition;

use super::goal::{Goal, Target};
use super::{Judged, Session, TROUBLES};
use crate::language::formula::{Atom, AtomTest, Formula};
use crate::route::Route;

/// A safe point for one goal may leave another one broken, so it is narrowed so many times.
const MAX_ROUNDS: usize = 6;

fn guard(text: String, condition: Condition) -> Atom {
    Atom { text, test: AtomTest::Condition(condition) }
}

fn condition(atom: &Atom) -> Condition {
    if let AtomTest::Condition(own) = &atom.test { own.clone() } else { Condition::All(Vec::new()) }
}

fn both(one: Option<Atom>, (text, other): (String, Condition)) -> Atom {
    let Some(one) = one else { return guard(text, other) };
    let part = |text: &str| {
        if text.to_ascii_uppercase().contains(" OR ") {
            format!("({text})")
        } else {
            text.to_owned()
        }
    };
    guard(
        format!("{} AND {}", part(&one.text), part(&text)),
        Condition::All(vec![condition(&one), other]),
    )
}

fn counts(own: &Judged<'_>, verdict: Verdict) -> bool {
    own.check.verdict == verdict && !own.check.is_advisory
}

impl<'a> Session<'a> {
    /// The safe points of all stages, with another for the last.
    fn guards(&self, last: Option<&Atom>) -> Vec<Option<Atom>> {
        let mut all: Vec<_> = self
            .task
            .stages
            .iter()
            .map(|own| own.safe_point.clone().map(|(text, own)| guard(text, own)))
            .collect();
        all.pop();
        all.push(last.cloned());
        all
    }

    /// What holds whenever the commit comes needs no look at the safe point.
    fn ask_across(
        &mut self,
        origin: Origin,
        questions: &[super::Question<'a>],
        safe_point: Option<&Atom>,
    ) -> Vec<Judged<'a>> {
        let guards = [self.guards(None), self.guards(safe_point)];
        let routes = guards.each_ref().map(|own| self.task.route(self.subjects, origin, own));
        self.ask_all(questions, &routes.each_ref()[..1 + usize::from(safe_point.is_some())])
    }

    /// Returns what the commit has to wait for.
    pub(super) fn prove_swap(&mut self, verification: &mut Verification) -> Option<Condition> {
        self.look_for_old_troubles();
        let (questions, manner) = (self.questions(self.newest(), Origin::Swap), self.manner);
        let declared = self.task.stages.last().and_then(|own| own.safe_point.clone());
        let mut safe_point = declared.map(|(text, own)| guard(text, own));
        let mut judged = self.ask_across(Origin::Swap, &questions, safe_point.as_ref());
        let (mut narrowed, mut latest) = (safe_point.clone(), judged.clone());
        for _ in 0..MAX_ROUNDS {
            self.manner = manner;
            let guards = self.guards(narrowed.as_ref());
            let route = self.task.route(self.subjects, Origin::Swap, &guards);
            let culprit = latest
                .iter()
                .find(|own| counts(own, Verdict::Refuted))
                .and_then(|own| own.culprit.as_ref());
            let Some(proposal) = culprit.and_then(|own| self.safe_point(own, &route, &self.budget))
            else {
                break;
            };
            narrowed = Some(both(narrowed, proposal));
            latest = self.ask_across(Origin::Swap, &questions, narrowed.as_ref());
        }
        let is_cured = judged.iter().any(|own| counts(own, Verdict::Refuted))
            && latest
                .iter()
                .all(|own| own.check.is_advisory || own.check.verdict == Verdict::Holds)
            && narrowed.as_ref().is_some_and(|own| {
                self.about_safe_point(own, (!Formula::Atom(0)).always()) == Verdict::Refuted
            });
        if is_cured && self.task.options.takes_proposal {
            (safe_point, judged) = (narrowed, latest);
        } else if is_cured {
            verification.proposed_safe_point = narrowed.map(|own| own.text);
        }
        verification.checks.extend(judged.into_iter().map(|own| own.check));
        verification.checks.extend(safe_point.as_ref().map(|own| self.is_within_reach(own)));
        verification.safe_point = safe_point.as_ref().map(|own| own.text.clone());
        if self.task.way_back.is_some() && verification.verdict() != Verdict::Refuted {
            let questions =
                self.questions(&self.subjects[self.subjects.len() - 2], Origin::Rollback);
            let kept = self.established.take();
            let judged = self.ask_across(Origin::Rollback, &questions, safe_point.as_ref());
            self.established.replace(kept);
            let counted = judged.iter().filter(|own| {
                !matches!(
                    (own.question, own.check.verdict),
                    (super::Question::HandledFaults, _)
                        | (super::Question::OneScenario, Verdict::Inconclusive)
                )
            });
            verification.rollback = Some(Verdict::worst(counted.map(|own| own.check.verdict)));
            verification.checks.extend(judged.into_iter().map(|own| own.check));
        }
        safe_point.as_ref().map(condition)
    }

    /// A version that can fault may stop in the middle of any chain, in a state that no cone shows.
    fn look_for_old_troubles(&mut self) {
        for subject in &self.subjects[..self.subjects.len() - 1] {
            let passage =
                crate::route::Passage { subject, arrival: &subject.arrival, safe_point: None };
            let route = Route {
                origin: Origin::Start,
                passages: vec![passage],
                orders: &[],
                running: None,
            };
            let mut questions =
                TROUBLES.into_iter().filter(|own| own.applies(subject, Origin::Start));
            self.manner.has_troubles |=
                questions.any(|own| self.ask(own, &[&route], true).check.verdict != Verdict::Holds);
        }
    }

    /// Decides a formula about the safe point, in the version that has to come to it.
    fn about_safe_point(&self, safe_point: &Atom, formula: Formula) -> Verdict {
        let guards = self.guards(None);
        let mut route = self.task.route(self.subjects, Origin::Swap, &guards);
        route.passages.pop();
        let goal = Goal::new(Target::Logic(formula), vec![safe_point.clone()], Default::default());
        self.decide(&goal, &route, &self.budget).verdict
    }

    fn is_within_reach(&self, safe_point: &Atom) -> Check {
        let verdict = self.about_safe_point(safe_point, Formula::Atom(0).possibly(None).always());
        let detail = match verdict {
            Verdict::Holds => "from every state of the running version",
            Verdict::Refuted => {
                "from some states it cannot; the change is then refused when its wait is over"
            }
            Verdict::Inconclusive => {
                "if it does not come, the change is refused when its wait is over"
            }
        };
        Check {
            name: "the safe point can be reached".into(),
            formula: None,
            origin: Origin::Swap,
            is_advisory: true,
            detail: detail.into(),
            value: None,
            is_vacuous: false,
            states: 0,
            is_reused: false,
            counterexample: None,
            verdict,
        }
    }
}
