//! The one way to change a device: plan, verify, prepare, commit, probation.
//!
//! Everything that can fail comes before the commit, and has no effect on what runs.

mod case;
mod commit;
mod gate;
mod prepare;
mod proof;
mod scheduling;
mod switching;
mod timing;

use std::sync::Arc;
use std::sync::atomic::Ordering;

use bumpless_linker::Blueprint;
use bumpless_model::command::{Reason, Refusal};
use bumpless_model::diagnostic::has_errors;
use bumpless_model::mapping::Mapping;
use bumpless_model::report::{Intent, Report, Verdict};
use bumpless_model::{Diagnostic, Nanos, Span};
use bumpless_proof::{Case, Oversight, Proof};
use rustc_hash::FxHashSet;

pub(crate) use self::proof::Proven;
use crate::agent::{self, Linked};
use crate::application::Application;
use crate::change::{Change, Edit};
use crate::device::Manager;
use crate::edition::Edition;
use crate::idle::{IfBusy, found_busy};
use crate::orders::{Described, Order};
use crate::{Clock, Device, codes, plan, supervision};

pub use self::timing::Analyst;
pub(crate) use self::timing::Standing;

/// How often a transaction is prepared while the agent is free to switch, which spoils it. After
/// that the agent has to wait, or one that switches quickly would keep out every change.
const FREE_ATTEMPTS: usize = 2;

/// Judges the containers that a change would bring.
pub trait Verifier: Send + Sync {
    /// Their structure, each by itself.
    fn verify(&self, blueprints: &[Arc<Blueprint>]) -> Findings;

    /// Their behaviour, and the step into it. It is asked if a project has a `verify` section.
    fn prove(&self, case: &Case, oversight: &Oversight) -> Proof;

    /// Whether the device exists only to be verified. Then every change is put to [`Self::prove`],
    /// and no commit waits.
    fn is_offline(&self) -> bool {
        false
    }
}

pub struct Findings {
    pub verdict: Verdict,
    pub diagnostics: Vec<Diagnostic>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// With the stored version's number and predecessor, if it resumes one.
    Start(Option<(u64, Option<u64>)>),
    Command,
    Apply,
    Edit,
    Swap,
    /// With the predecessor of the version that it returns to.
    Rollback(Option<u64>),
}

pub(crate) struct Proposal {
    pub kind: Kind,
    pub intent: Intent,
    pub change: Change,
    /// The one that is to run.
    pub edition: Arc<Edition>,
    /// `Some` if blocks go by their names alone; see [`bumpless_engine::Rules`].
    pub mapping: Option<Mapping>,
    /// Those of planning. With an error among them the change is only linked, to find what else is
    /// wrong with it.
    pub diagnostics: Vec<Diagnostic>,
    /// For the audit log.
    pub remark: Option<String>,
    pub if_busy: IfBusy,
    /// On the real clock.
    pub began: Nanos,
}

pub(crate) struct Outcome {
    pub report: Report,
    /// For a refusal over the management protocol.
    pub reason: Reason,
}

/// A change that has been planned and linked.
struct Planned<'a> {
    proposal: &'a Proposal,
    parts: Vec<Part<'a>>,
    deleted: Vec<&'a str>,
    standing: Arc<Standing>,
    judgement: std::cell::OnceCell<proof::Judgement>,
}

struct Part<'a> {
    name: &'a str,
    edit: &'a Edit,
    /// `None` if the application stays as it is.
    linked: Option<Linked>,
}

impl Planned<'_> {
    /// Whether it makes a new version, rather than only operating the present one.
    fn is_structural(&self, manager: &Manager) -> bool {
        !self.deleted.is_empty()
            || self.parts.iter().any(|part| part.linked.is_some())
            || self.is_new_edition(manager)
    }

    /// Those of all resources after the change.
    fn applications<'a>(&'a self, manager: &'a Manager) -> Vec<&'a Application> {
        let change = &self.proposal.change;
        let names = manager
            .resources
            .keys()
            .chain(change.keys().filter(|name| !manager.resources.contains_key(*name)));
        let after = |name: &String| match change.get(name) {
            Some(edit) => edit.as_ref().map(|edit| &*edit.application),
            None => Some(&*manager.resources[name].application),
        };
        names.filter_map(after).collect()
    }

    fn is_new_edition(&self, manager: &Manager) -> bool {
        !Arc::ptr_eq(&self.proposal.edition, &manager.edition)
    }
}

impl Manager {
    /// For a change within the running edition.
    pub fn propose(&self, kind: Kind, intent: Intent, change: Change) -> Proposal {
        Proposal {
            kind,
            intent,
            change,
            edition: self.edition.clone(),
            mapping: None,
            diagnostics: Vec::new(),
            remark: None,
            if_busy: IfBusy::Proceed,
            began: Clock::Real.now(),
        }
    }
}

impl Outcome {
    fn refuse(&mut self, refusal: Refusal) {
        self.reason = refusal.reason;
        self.report.diagnostics.extend(refusal.diagnostics);
    }

    fn is_sound(&self) -> Option<()> {
        (!has_errors(&self.report.diagnostics)).then_some(())
    }

    fn not_ready(&mut self, why: String) {
        self.refuse(Refusal::new(
            Reason::NotReady,
            Diagnostic::error(codes::NOT_READY, &Span::default(), why),
        ));
    }
}

impl Device {
    pub(crate) fn transact(&self, manager: &mut Manager, mut proposal: Proposal) -> Outcome {
        let report = Report::refused(self.version(), std::mem::take(&mut proposal.diagnostics));
        let mut outcome = Outcome { report, reason: Reason::InvalidOperation };
        outcome.report.accepted = self.run_steps(manager, &proposal, &mut outcome).is_some();
        let Report { accepted, verdict, version, diagnostics, .. } = &mut outcome.report;
        if *accepted {
            *version = self.version();
            // One that the project lets pass stays inconclusive.
            if *verdict == Verdict::Refuted {
                *verdict = Verdict::Holds;
            }
        }
        let mut seen = FxHashSet::default();
        diagnostics.retain(|diagnostic| seen.insert(diagnostic.clone()));
        let is_final = proposal.if_busy != IfBusy::Retry || !found_busy(&outcome.report);
        if proposal.intent == Intent::Commit && is_final {
            self.audit_transaction(proposal.kind, proposal.remark, &outcome.report);
        }
        outcome
    }

    fn run_steps(
        &self,
        manager: &mut Manager,
        proposal: &Proposal,
        outcome: &mut Outcome,
    ) -> Option<()> {
        let mut planned = plan(manager, proposal, &mut outcome.report);
        self.judge_system(proposal, &mut outcome.report);
        outcome.is_sound()?;
        planned.standing = self.judge_timing(manager, &planned, outcome)?;

        let linked = planned.parts.iter().filter_map(|part| part.linked.as_ref());
        let blueprints: Vec<_> = linked.flat_map(|own| own.variants.clone()).collect();
        if !blueprints.is_empty() {
            let findings = self.setup.verifier.verify(&blueprints);
            let is_allowed = proposal.edition.allows_inconclusive();
            outcome.admit(findings.verdict, findings.diagnostics, is_allowed).then_some(())?;
        }

        let verified = outcome.report.clone();
        for _ in 0..FREE_ATTEMPTS {
            if self.attempt(manager, &planned, outcome) {
                return outcome.is_sound();
            }
            outcome.report.clone_from(&verified);
        }
        let board = self.hold_agent();
        if !self.attempt(manager, &planned, outcome) {
            outcome.not_ready("the agent kept switching while the change waited".into());
        }
        // A board that has been replaced has no seats left to act on this.
        board.iter().for_each(|board| board.release());
        outcome.is_sound()
    }

    /// Prepares, proves and commits. Returns false if the agent has switched in between.
    fn attempt(&self, manager: &mut Manager, planned: &Planned<'_>, outcome: &mut Outcome) -> bool {
        let Some(prepared) = self.prepare(manager, planned, outcome) else { return true };
        let proven = self.prove(manager, planned, &prepared, outcome);
        let Some(proven) = proven.filter(|_| planned.proposal.intent == Intent::Commit) else {
            return true;
        };
        if self.is_shut_down.load(Ordering::SeqCst) {
            outcome.not_ready("the device is shutting down".into());
            return true;
        }
        self.commit(manager, planned, (prepared, proven), outcome)
    }
}

fn plan<'a>(
    manager: &Manager,
    proposal: &'a Proposal,
    Report { plan, diagnostics, .. }: &mut Report,
) -> Planned<'a> {
    let (standing, judgement) = Default::default();
    let mut planned =
        Planned { proposal, parts: Vec::new(), deleted: Vec::new(), standing, judgement };
    let (is_new_edition, mut changed) = (planned.is_new_edition(manager), Vec::new());
    for (name, edit) in &proposal.change {
        let old = manager.resources.get(name).map(|resource| &resource.application);
        let new = edit.as_ref().map(|edit| &edit.application);
        let is_changed =
            old.map(Arc::as_ptr) != new.map(Arc::as_ptr) || is_new_edition && new.is_some();
        if is_changed {
            changed.push(name);
            plan::add_difference(
                plan,
                name,
                (old.map(|own| &**own), new.map(|own| &**own)),
                proposal.mapping.as_ref(),
            );
        }
        let Some(edit) = edit else {
            planned.deleted.extend(is_changed.then_some(name.as_str()));
            continue;
        };
        let shown = edit.orders.iter().filter(|order| {
            !matches!(order, Order::Reapply(..) | Order::Restore(_) | Order::Greet(_))
        });
        plan.operations.extend(shown.map(|order| Described(name, order).to_string()));
        let linked = is_changed
            .then(|| agent::link(&edit.application, &proposal.edition, diagnostics))
            .flatten();
        planned.parts.push(Part { name, edit, linked });
    }
    if manager.edition.spec.agent != proposal.edition.spec.agent {
        plan.changed.push("the agent's modes".into());
    }
    let marks = |edition: &'_ Edition| -> Vec<_> {
        edition.spec.writable.iter().map(|own| own.text.clone()).collect()
    };
    if matches!(proposal.kind, Kind::Swap | Kind::Rollback(_))
        && marks(&manager.edition) != marks(&proposal.edition)
    {
        plan.changed.push("what operators may write".into());
    }
    // Later commands may delete a marked block, so only a project's own files are held to this.
    if matches!(proposal.kind, Kind::Start(None) | Kind::Swap) && !has_errors(diagnostics) {
        let linked = planned.parts.iter().flat_map(|part| &part.linked);
        let variants = linked.flat_map(|own| &own.variants);
        diagnostics.extend(supervision::check_marks(&proposal.edition.spec.writable, variants));
    }
    let is_gone = |name: &&String| {
        proposal.change.get(*name).map_or(!manager.resources.contains_key(*name), Option::is_none)
    };
    for name in proposal.edition.conditions.iter().flat_map(|own| &own.seats).filter(is_gone) {
        let error = Diagnostic::error(
            codes::BAD_MODE,
            &Span::default(),
            format!("the agent's modes need the container {name}"),
        );
        diagnostics.push(error.help("swap in a project whose agent does without it"));
    }

    let others = manager.resources.iter().filter(|(name, _)| !changed.contains(name));
    plan.untouched += others.map(|(_, own)| own.station.link.lock().block_count()).sum::<usize>();
    planned
}
