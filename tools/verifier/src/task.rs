//! A verification as plain data, so that another process can do it.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use bumpless_model::command::Operation;
use bumpless_model::diagnostic::has_errors;
use bumpless_model::report::Verdict;
use bumpless_model::verification::{
    Check, Counterexample, Origin, SafePoint, TraceAction, Verification, VerifySpec,
};
use bumpless_model::{Diagnostic, Nanos, Span};
use bumpless_proof::{
    Case, Condition, Fingerprint, Order, Proof, Purpose, Snapshot, Transition, Version,
};
use serde::{Deserialize, Serialize};

use crate::checks::Reading;
use crate::codes;
use crate::language::Reader;
use crate::language::formula::Atom;
use crate::language::inputs::Input;
use crate::replay::Replayed;
use crate::route::{Passage, Route};
use crate::search::Budget;
use crate::subject::{Stage, Subject};

/// What earlier searches have found. `None` stands for a model that tells nothing.
pub type Known = BTreeMap<Fingerprint, Option<Reading>>;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Options {
    pub time_limit: Nanos,
    pub memory_limit: u64,
    /// Without reductions, every search has all variables of all blocks.
    pub reduces: bool,
    /// The most states for a first look at the exact model, and for one that may well tell nothing.
    pub glance: usize,
    pub attempt: usize,
    /// Whether to try the checks that only warn.
    pub advises: bool,
    /// Whether a safe point that the verifier finds counts as declared.
    pub takes_proposal: bool,
    /// Whether the answer is to say what it has established.
    pub is_for_device: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Task {
    /// The versions in the order in which they run. The last is the one that is in question.
    pub(crate) stages: Vec<Stage>,
    pub(crate) way_back: Option<Transition>,
    pub(crate) running: Option<Snapshot>,
    pub(crate) established: Vec<Fingerprint>,
    pub known: Known,
    pub options: Options,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Answer {
    pub verification: Verification,
    pub safe_point: Option<Condition>,
    pub established: Vec<Fingerprint>,
    pub learned: Vec<(Fingerprint, Option<Reading>)>,
}

/// An earlier version meets the inputs of the newest too, as far as it has their pins.
fn earlier_spec(version: &Version, newest: &VerifySpec) -> VerifySpec {
    let Some(own) = &version.spec else {
        return VerifySpec { properties: Vec::new(), ..newest.clone() };
    };
    let inputs = newest.inputs.iter().chain(&own.inputs).cloned().collect();
    let parameters = own.parameters.iter().chain(&newest.parameters).cloned().collect();
    VerifySpec { inputs, parameters, ..own.clone() }
}

impl Task {
    /// Each case follows on the one before. `None` if there is an error among the diagnostics.
    pub fn of(cases: &[Case], diagnostics: &mut Vec<Diagnostic>) -> Option<Self> {
        let (first, last) = cases.first().zip(cases.last())?;
        let (spec, mut found) = (last.new.spec.clone().unwrap_or_default(), Vec::new());
        let earlier = |version: &Version| {
            Reader::of(version).claims(
                &earlier_spec(version, &spec),
                &version.writable,
                &mut Vec::new(),
            )
        };
        let oldest = first.old.iter().map(|own| Stage {
            system: own.system.clone(),
            claims: earlier(own),
            ..Stage::default()
        });
        let mut stages: Vec<_> = oldest.collect();
        for case in cases {
            let is_last = std::ptr::eq(case, last);
            let claims = if is_last {
                Reader::of(&case.new).claims(&spec, &case.new.writable, &mut found)
            } else {
                earlier(&case.new)
            };
            let declared =
                match (&case.old, case.new.spec.as_ref().and_then(|own| own.safe_point.as_ref())) {
                    (Some(old), Some(SafePoint::Declared(own)))
                        if case.purpose == Purpose::Swap =>
                    {
                        let condition = Reader::of(old)
                            .safe_point(&own.text, &own.span)
                            .map_err(|error| found.push(error));
                        condition.ok().map(|condition| (own.text.clone(), condition))
                    }
                    _ => None,
                };
            let mut arrival = case.transition.clone();
            arrival.orders.retain(|(_, own)| {
                case.old.is_some() || !matches!(own, Order::Operate(Operation::Start, None))
            });
            stages.push(Stage {
                system: case.new.system.clone(),
                claims,
                arrival,
                safe_point: declared,
            });
        }
        let has_way_back = last.purpose != Purpose::Rollback
            && last.old.as_ref().is_some_and(|own| own.spec.is_some());
        let options = Options {
            time_limit: spec.time_limit,
            memory_limit: spec.memory_limit,
            reduces: true,
            glance: 20_000,
            attempt: 2_000_000,
            advises: matches!(last.purpose, Purpose::Start | Purpose::Swap),
            // A rollback has no file to declare one in.
            takes_proposal: spec.safe_point == Some(SafePoint::Auto)
                || last.purpose == Purpose::Rollback,
            is_for_device: false,
        };
        let is_sound = !has_errors(&found);
        diagnostics.extend(found);
        is_sound.then(|| Self {
            way_back: has_way_back.then(|| last.way_back.clone()),
            running: first.running.clone(),
            established: first.established.clone(),
            known: Known::new(),
            stages,
            options,
        })
    }

    /// What the environment may do to the newest version.
    pub fn inputs(&self) -> &[Input] {
        self.stages.last().map_or(&[], |own| &own.claims.inputs)
    }

    /// Whether other devices have a say in its modes.
    pub fn is_coordinated(&self) -> bool {
        self.stages.iter().flat_map(|own| &own.system.agent).any(|own| !own.agreeable.is_empty())
    }

    /// Leaves only the properties that ask for a probability.
    pub fn keep_probabilities(&mut self) {
        self.stages.drain(..self.stages.len().saturating_sub(1));
        for stage in &mut self.stages {
            stage
                .claims
                .properties
                .retain(|own| matches!(own.claim, crate::language::formula::Claim::Chance(_)));
            stage.arrival = Transition::default();
        }
        (self.way_back, self.running, self.options.advises) = (None, None, false);
    }

    pub(crate) fn subjects(&self) -> Vec<Subject> {
        self.stages.iter().map(|own| Subject::new(own.clone(), self.stages.len() > 1)).collect()
    }

    pub(crate) fn budget(&self) -> Budget {
        Budget {
            until: Instant::now() + Duration::from_nanos(self.options.time_limit.max(0) as u64),
            memory: usize::try_from(self.options.memory_limit).unwrap_or(usize::MAX),
            states: usize::MAX,
            tally: Default::default(),
        }
    }

    /// `guards` are the safe points, by stage.
    pub(crate) fn route<'a>(
        &'a self,
        subjects: &'a [Subject],
        origin: Origin,
        guards: &'a [Option<Atom>],
    ) -> Route<'a> {
        let passage = |(at, subject): (usize, &'a Subject)| Passage {
            subject,
            arrival: &subject.arrival,
            safe_point: guards.get(at).and_then(Option::as_ref),
        };
        let skipped = if origin == Origin::Start { subjects.len() - 1 } else { 0 };
        let mut passages: Vec<_> = subjects.iter().enumerate().skip(skipped).map(passage).collect();
        if let (Origin::Rollback, Some(arrival), [.., subject, _]) =
            (origin, &self.way_back, subjects)
        {
            passages.push(Passage { subject, arrival, safe_point: None });
        }
        let orders = if skipped == 0 { &subjects[0].arrival.orders[..] } else { &[] };
        Route {
            origin,
            passages,
            orders,
            running: self.running.as_ref().filter(|_| origin != Origin::Start),
        }
    }

    /// Plays a counterexample of these versions. The error says where it goes another way.
    pub fn replay(&self, counterexample: &Counterexample) -> Result<Replayed, String> {
        let has = |action: TraceAction| counterexample.steps.iter().any(|own| own.action == action);
        let origin = match (has(TraceAction::Rollback), has(TraceAction::Swap)) {
            (true, _) => Origin::Rollback,
            (_, true) => Origin::Swap,
            _ => Origin::Start,
        };
        crate::replay::replay(&self.route(&self.subjects(), origin, &[]), counterexample)
    }

    fn diagnostic(&self, check: &Check, verification: &Verification) -> Option<Diagnostic> {
        let (Check { name, detail, .. }, nowhere) = (check, &Span::default());
        let mut diagnostic = match (check.verdict, check.origin) {
            (Verdict::Refuted, Origin::Rollback)
                if verification.rollback == Some(Verdict::Refuted) =>
            {
                Diagnostic::warning(
                    codes::UNSAFE_ROLLBACK,
                    nowhere,
                    format!("a rollback of this change can break `{name}`"),
                )
                .help(
                    "if the change fails its probation, its containers stop instead of going back",
                )
            }
            (Verdict::Inconclusive, Origin::Rollback)
                if verification.rollback == Some(Verdict::Inconclusive) =>
            {
                Diagnostic::warning(
                    codes::UNSAFE_ROLLBACK,
                    nowhere,
                    format!("`{name}` is undecided for a rollback: {detail}"),
                )
                .help(
                    "if the change fails its probation, its containers stop instead of going back",
                )
            }
            _ if check.is_advisory => return None,
            (Verdict::Holds, _) => {
                let message =
                    Some(format!("`{name}` holds {detail}")).filter(|_| check.is_vacuous)?;
                Diagnostic::warning(codes::VACUOUS, nowhere, message)
                    .help("is an input missing from `inputs` or `--free`?")
            }
            (Verdict::Inconclusive, origin) => {
                let when = if origin == Origin::Swap { " after the swap" } else { "" };
                Diagnostic::error(codes::INCONCLUSIVE, nowhere, format!("`{name}` is inconclusive{when}: {detail}"))
                    .help("narrow the inputs, or raise `time_limit` and `memory_limit_mib`; `allow_inconclusive` lets the change pass")
            }
            (Verdict::Refuted, Origin::Start) => {
                let why = match (check.value, &check.formula, &check.counterexample) {
                    (Some(value), ..) => format!(": the probability is {value}"),
                    (_, Some(_), Some(_)) if !detail.contains("safe_point") => String::new(),
                    _ => format!(": {detail}"),
                };
                Diagnostic::error(codes::REFUTED, nowhere, format!("`{name}` does not hold{why}"))
            }
            (Verdict::Refuted, _) => {
                let help = match &verification.proposed_safe_point {
                    Some(own) => format!("it is safe at a safe point: put `safe_point: {own:?}` in `verify`"),
                    None => "no safe point was found; carry the state over differently with `migrate`, or stop and start".into(),
                };
                let message = format!(
                    "`{name}` holds from the start, but not after a swap at the wrong moment"
                );
                Diagnostic::error(codes::UNSAFE_SWAP, nowhere, message).help(help)
            }
        };
        let stage = self.stages.iter().rev().nth(usize::from(check.origin == Origin::Rollback))?;
        let property =
            stage.claims.properties.iter().find(|own| own.name == *name && check.formula.is_some());
        diagnostic.location = property.and_then(|own| own.location.clone()).map(Box::new);
        Some(diagnostic)
    }

    /// What a device needs of an answer to this task.
    pub fn proof(&self, Answer { verification, safe_point, established, .. }: Answer) -> Proof {
        Proof {
            verdict: verification.verdict(),
            diagnostics: verification
                .checks
                .iter()
                .filter_map(|own| self.diagnostic(own, &verification))
                .collect(),
            safe_point: verification
                .safe_point
                .clone()
                .zip(safe_point)
                .or_else(|| self.safe_point()),
            verification: Some(verification),
            established,
        }
    }

    /// The one that the project declares.
    pub fn safe_point(&self) -> Option<(String, Condition)> {
        self.stages.last()?.safe_point.clone()
    }
}
