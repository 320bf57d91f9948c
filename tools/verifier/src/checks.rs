//! Answers all of a task's questions: from the start, across the swap, and across its rollback.

mod assumptions;
mod dead_states;
mod fingerprint;
pub mod goal;
mod judge;
mod ladder;
pub mod questions;
mod reuse;
mod safe_point;
mod separate;
mod swap;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use bumpless_model::report::Verdict;
use bumpless_model::verification::{Check, Origin, Progress, Verification};
use bumpless_proof::Fingerprint;
use parking_lot::Mutex;

use self::fingerprint::Fingerprints;
use self::goal::{Goal, Manner};
pub use self::judge::Reading;
use self::ladder::Decision;
pub use self::ladder::excuse;
use self::questions::{Goals, Question, crowded};
use crate::language::formula::{Advice, Claim};
use crate::route::Route;
use crate::search::Budget;
use crate::subject::Subject;
use crate::task::{Answer, Task};

const TROUBLES: [Question<'static>; 4] =
    [Question::HandledFaults, Question::EndlessChains, Question::Faults, Question::Overflow];
/// What a check that only warns may take.
const ADVISORY_TIME: Duration = Duration::from_secs(3);
const REPORT_EVERY: Duration = Duration::from_millis(250);

pub struct Session<'a> {
    task: &'a Task,
    /// By stage.
    subjects: &'a [Subject],
    manner: Manner,
    budget: Budget,
    fingerprints: Fingerprints,
    learned: RefCell<Vec<(Fingerprint, Option<Reading>)>>,
    established: RefCell<Vec<Fingerprint>>,
    /// What has been decided of the newest version from its start, by question and goal.
    proofs: RefCell<BTreeMap<(String, String), Decision>>,
    progress: &'a Mutex<Progress>,
}

/// A check, and the goal that has refuted it.
#[derive(Clone)]
struct Judged<'a> {
    question: Question<'a>,
    check: Check,
    culprit: Option<Goal>,
}

/// `report` is called a few times a second.
pub fn verify(task: &Task, report: &(dyn Fn(Progress) + Sync)) -> Answer {
    let (subjects, progress) = (task.subjects(), Mutex::default());
    let budget = task.budget();
    let (is_running, end) = mpsc::channel::<()>();
    std::thread::scope(|scope| {
        let (tally, progress) = (budget.tally.clone(), &progress);
        let reporter = move || {
            while end.recv_timeout(REPORT_EVERY) == Err(mpsc::RecvTimeoutError::Timeout) {
                report(Progress {
                    states: tally.load(std::sync::atomic::Ordering::Relaxed),
                    ..Progress::clone(&progress.lock())
                });
            }
        };
        // Without the thread there is only no progress to see.
        _ = std::thread::Builder::new().spawn_scoped(scope, reporter);
        let (fingerprints, learned, established, proofs) = Default::default();
        let manner = Manner { reduces: task.options.reduces, has_troubles: false };
        let session = Session {
            task,
            subjects: &subjects,
            manner,
            budget,
            fingerprints,
            learned,
            established,
            proofs,
            progress,
        };
        let answer = session.answer();
        drop(is_running);
        answer
    })
}

impl<'a> Session<'a> {
    fn newest(&self) -> &'a Subject {
        &self.subjects[self.subjects.len() - 1]
    }

    fn questions(&self, subject: &'a Subject, origin: Origin) -> Vec<Question<'a>> {
        let properties = subject.claims.properties.iter().map(Question::Property);
        let is_asked =
            |advice: &Advice| properties.clone().any(|own| own.advice() == Some(*advice));
        let advice = [Advice::Deadlock, Advice::DeadState, Advice::WaitingSwitch].into_iter();
        let advice = advice
            .filter(|own| self.task.options.advises && origin == Origin::Start && !is_asked(own));
        let all = TROUBLES
            .into_iter()
            .chain(properties.clone())
            .chain([Question::OneScenario])
            .chain(advice.map(Question::Advice));
        all.filter(|own| own.applies(subject, origin)).collect()
    }

    fn answer(mut self) -> Answer {
        let (newest, mut verification) = (self.newest(), Verification::default());
        let questions = self.questions(newest, Origin::Start);
        self.progress.lock().checks = (questions.len() * self.subjects.len().min(3)) as u32;
        let route = self.task.route(self.subjects, Origin::Start, &[]);
        let mut all = self.ask_all(&questions, &[&route]);
        for own in all.iter_mut().filter(|own| !own.check.is_advisory) {
            let shown = own.culprit.as_ref().zip(own.check.counterexample.as_ref());
            let advice = shown
                .and_then(|(goal, shown)| self.advice_on_switch(goal, &route, shown, &self.budget));
            own.check.detail = advice.unwrap_or(std::mem::take(&mut own.check.detail));
        }
        verification.checks = all.into_iter().map(|own| own.check).collect();
        let is_worth_it = self.subjects.len() > 1 && verification.verdict() != Verdict::Refuted;
        let safe_point = is_worth_it.then(|| self.prove_swap(&mut verification)).flatten();
        verification.assumptions = assumptions::assumptions(self.task, newest);
        verification.states = self.budget.tally.load(std::sync::atomic::Ordering::Relaxed);
        Answer {
            verification,
            safe_point,
            established: self.established.into_inner(),
            learned: self.learned.into_inner(),
        }
    }

    /// The questions about troubles come first. A cone leaves out blocks whose troubles would concern
    /// it, so it counts only where there are none.
    fn ask_all(&mut self, questions: &[Question<'a>], routes: &[&Route<'_>]) -> Vec<Judged<'a>> {
        let (mut all, mut doubt) = (Vec::new(), None);
        for (number, question) in questions.iter().enumerate() {
            let counts = |own: &Question<'_>| matches!(own, Question::Property(_));
            let mut own = self.ask(*question, routes, questions[number + 1..].iter().any(counts));
            let is_trouble =
                !counts(question) && TROUBLES.iter().any(|own| own.name() == question.name());
            match own.check.verdict {
                Verdict::Refuted if is_trouble => self.manner.has_troubles = true,
                Verdict::Inconclusive if is_trouble => doubt = doubt.or(Some(*question)),
                Verdict::Holds
                    if !is_trouble && self.manner.reduces && !self.manner.has_troubles =>
                {
                    if let Some(doubt) = doubt {
                        own.check.verdict = Verdict::Inconclusive;
                        own.check.detail =
                            format!("it holds if there is {}, which is undecided", doubt.name());
                    }
                }
                _ => {}
            }
            all.push(own);
        }
        if doubt.is_some() {
            self.established.get_mut().clear();
        }
        all
    }

    /// Each route has fewer runs than the one before, and is tried if that one does not hold.
    fn ask(&self, question: Question<'a>, routes: &[&Route<'_>], has_more: bool) -> Judged<'a> {
        let (subject, origin) = (routes[0].subject(), routes[0].origin);
        let is_optional = matches!(question, Question::Advice(_) | Question::OneScenario);
        question.name().clone_into(&mut self.progress.lock().check);
        let left = self.budget.until.saturating_duration_since(Instant::now());
        let share = if is_optional {
            left.min(ADVISORY_TIME)
        } else if has_more {
            if matches!(question, Question::Property(_)) { left * 3 / 4 } else { left / 2 }
        } else {
            left
        };
        let budget = Budget { until: Instant::now() + share, ..self.budget.clone() };
        let mut decisions = match question.is_too_large(subject) {
            true => vec![(
                Decision::because(
                    Verdict::Inconclusive,
                    "there are too many blocks to try it unasked",
                ),
                String::new(),
                None,
            )],
            false => self.decide_all(question, question.goals(subject, origin), routes, &budget),
        };
        if matches!(question, Question::Overflow)
            && decisions.iter().all(|own| own.0.verdict == Verdict::Holds)
        {
            let measured = decisions
                .iter()
                .filter_map(|(own, name, _)| Some((name.clone(), own.reading.value? as u64)));
            decisions.extend(self.decide_all(
                question,
                crowded(subject, &measured.collect()),
                routes,
                &budget,
            ));
        }
        let mut own = summed_up(question, origin, decisions);
        own.check.is_advisory = origin == Origin::Rollback
            || matches!(question, Question::Advice(_) | Question::HandledFaults)
            || is_optional && own.check.verdict != Verdict::Refuted;
        self.progress.lock().checks_done += 1;
        own
    }

    fn decide_all(
        &self,
        question: Question<'_>,
        goals: Goals,
        routes: &[&Route<'_>],
        budget: &Budget,
    ) -> Vec<(Decision, String, Option<Goal>)> {
        let (route, mut all) = (routes[0], Vec::new());
        let is_newest = std::ptr::eq(route.subject(), self.newest());
        let from_start =
            |own: &crate::route::Passage<'_>| question.goals(own.subject, Origin::Start);
        let by_leg: Vec<_> = route.passages.iter().map(from_start).collect();
        let label =
            if let Question::Property(own) = question { &own.text } else { question.name() };
        for (name, goal) in goals {
            let (key, starts) = (
                (label.to_owned(), name.clone()),
                by_leg.iter().map(|own| own.get(&name)).collect::<Option<Vec<_>>>(),
            );
            let proof =
                self.proofs.borrow().get(&key).cloned().filter(|_| route.origin != Origin::Start);
            let unaffected = proof.as_ref().zip(starts.as_ref()).and_then(|(proof, starts)| {
                let own = self.unaffected(route, starts, proof)?;
                Some(Decision {
                    reading: Reading { value: proof.reading.value, ..own.reading },
                    ..own
                })
            });
            let mut decision = unaffected.unwrap_or_else(|| self.decide(&goal, route, budget));
            for route in &routes[1..] {
                if decision.verdict != Verdict::Holds {
                    decision = self.decide(&goal, route, budget);
                }
            }
            if is_newest && route.origin == Origin::Start {
                self.proofs.borrow_mut().insert(key, decision.clone());
            }
            let is_what_runs =
                is_newest && (route.origin == Origin::Swap || self.subjects.len() == 1);
            let rung = decision.rung.filter(|_| {
                is_what_runs
                    && decision.verdict == Verdict::Holds
                    && self.task.options.is_for_device
            });
            let start = by_leg.last().and_then(|own| own.get(&name));
            self.established.borrow_mut().extend(
                start.zip(rung).map(|(goal, rung)| self.fingerprint(goal, route.subject(), &rung)),
            );
            let is_last = decision.verdict == Verdict::Refuted
                && question.advice() != Some(Advice::DeadState);
            all.push((decision, name, Some(goal)));
            if is_last {
                break;
            }
        }
        all
    }
}

/// One line of the report for all of a question's goals.
fn summed_up<'a>(
    question: Question<'a>,
    origin: Origin,
    mut decisions: Vec<(Decision, String, Option<Goal>)>,
) -> Judged<'a> {
    let (states, is_reused) = (
        decisions.iter().map(|own| own.0.reading.states).sum(),
        decisions.iter().all(|own| own.0.is_reused),
    );
    let (count, advice) = (decisions.len(), question.advice());
    let remarks = decisions
        .iter()
        .filter(|own| own.0.verdict == Verdict::Refuted)
        .flat_map(|own| own.0.reading.remarks.clone());
    let dead: Vec<_> = remarks.collect();
    decisions.sort_by_key(|own| {
        [Verdict::Holds, Verdict::Inconclusive, Verdict::Refuted]
            .iter()
            .position(|verdict| *verdict == own.0.verdict)
    });
    let nothing = || match advice {
        Some(Advice::Deadlock) => Decision::because(
            Verdict::Refuted,
            "nothing can happen after the start: there is no timer, service or free input",
        ),
        _ => Decision::because(Verdict::Holds, "the code and the connections rule it out"),
    };
    let (decision, name, goal) =
        decisions.pop().unwrap_or_else(|| (nothing(), String::new(), None));
    let (Decision { verdict, reading, counterexample, .. }, is_property) =
        (decision, matches!(question, Question::Property(_)));
    let trouble =
        counterexample.iter().flat_map(|own| &own.steps).find_map(|own| own.trouble.clone());
    let is_vacuous = verdict == Verdict::Holds && reading.idle_premise.is_some();
    let detail = match (verdict, advice) {
        (Verdict::Refuted, Some(Advice::DeadState)) => {
            let more = if dead.len() > 12 {
                format!(" and {} more", dead.len() - 12)
            } else {
                String::new()
            };
            format!("no run enters {}{more}", dead[..dead.len().min(12)].join(", "))
        }
        (Verdict::Refuted, Some(Advice::Deadlock)) if count > 0 => {
            format!("the blocks connected to {name} can come to react to nothing")
        }
        (Verdict::Refuted, Some(Advice::WaitingSwitch)) => {
            format!("a switch of {name} can wait for ever")
        }
        (Verdict::Refuted, _) if matches!(question, Question::OneScenario) => {
            format!("a scenario of {name} can be busy without being active")
        }
        (Verdict::Refuted, _) if !is_property && count > 0 => {
            trouble.unwrap_or("a chain can go on for ever".into())
        }
        (Verdict::Refuted, _)
            if counterexample.is_none() && reading.value.is_none() && count > 0 =>
        {
            "no run shows what it asks for".into()
        }
        (Verdict::Holds, _) if count > 1 => format!("in {count} parts"),
        _ if is_vacuous => {
            format!("only because no run has {}", reading.idle_premise.unwrap_or_default())
        }
        _ => reading
            .remarks
            .into_iter()
            .chain(Some(reading.method).filter(|own| !own.is_empty()))
            .collect::<Vec<_>>()
            .join("; "),
    };
    let property = if let Question::Property(own) = question { Some(own) } else { None };
    let check = Check {
        name: question.name().to_owned(),
        formula: property.map(|own| own.text.clone()),
        value: reading
            .value
            .filter(|_| property.is_some_and(|own| matches!(own.claim, Claim::Chance(_)))),
        is_advisory: false,
        is_reused: is_reused && count > 0,
        origin,
        verdict,
        detail,
        is_vacuous,
        states,
        counterexample,
    };
    Judged { question, check, culprit: goal.filter(|_| verdict == Verdict::Refuted) }
}
