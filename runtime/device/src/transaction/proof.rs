//! The verification of a change's behaviour, and what follows from its verdict.

use bumpless_model::report::Verdict;
use bumpless_model::verification::Verification;
use bumpless_model::{Diagnostic, Nanos, Severity, Span};
use bumpless_proof::{Condition, Fingerprint, Proof};

use super::prepare::Prepared;
use super::{Kind, Outcome, Planned};
use crate::device::Manager;
use crate::edition::Edition;
use crate::idle::IfBusy;
use crate::{Device, codes};

/// What has been proved of a change.
#[derive(Clone, Default)]
pub(crate) struct Proven {
    pub established: Vec<Fingerprint>,
    /// `None` if the version before it has no properties.
    pub rollback: Option<Verdict>,
    /// `Some` if the proof holds only for a commit between chains.
    pub wait: Option<Wait>,
}

impl Proven {
    /// Someone has done what the proof does not allow for, such as a force or a stop. The next proof
    /// then starts from the device's state in all its parts.
    pub fn forget_state(&mut self) {
        self.established.clear();
    }
}

#[derive(Clone)]
pub(crate) struct Wait {
    pub limit: Nanos,
    /// With its text.
    pub safe_point: Option<(String, Condition)>,
}

/// A verifier's answer, as it goes into each attempt's report.
#[derive(Clone)]
pub(super) struct Judgement {
    verdict: Verdict,
    diagnostics: Vec<Diagnostic>,
    verification: Option<Verification>,
    proven: Proven,
}

impl Outcome {
    /// Adds a verdict to the report. Returns whether the change may go on.
    pub(super) fn admit(
        &mut self,
        verdict: Verdict,
        mut diagnostics: Vec<Diagnostic>,
        is_allowed: bool,
    ) -> bool {
        let is_waived = verdict == Verdict::Inconclusive && is_allowed;
        if is_waived {
            diagnostics
                .iter_mut()
                .for_each(|own| (own.severity, own.help) = (Severity::Warning, None));
            let message = "the verification is inconclusive, and the project's `allow_inconclusive` lets the change pass";
            self.report.diagnostics.insert(
                0,
                Diagnostic::warning(codes::ALLOWED_INCONCLUSIVE, &Span::default(), message),
            );
        }
        self.report.diagnostics.extend(diagnostics);
        if verdict != Verdict::Holds {
            self.report.verdict = verdict;
        }
        verdict == Verdict::Holds || is_waived
    }
}

impl Edition {
    pub(super) fn allows_inconclusive(&self) -> bool {
        self.spec.verify.as_ref().is_some_and(|own| own.allow_inconclusive)
    }
}

fn undecided(message: String, help: &str) -> Proof {
    let diagnostics =
        vec![Diagnostic::error(codes::NOT_VERIFIED, &Span::default(), message).help(help)];
    Proof::without_search(Verdict::Inconclusive, diagnostics)
}

impl Device {
    /// `None` if the change is refused. The verifier is asked at the first attempt only: its proof is
    /// for every mode.
    pub(super) fn prove(
        &self,
        manager: &Manager,
        planned: &Planned<'_>,
        prepared: &Prepared,
        outcome: &mut Outcome,
    ) -> Option<Proven> {
        let own = planned.judgement.get_or_init(|| self.judge(manager, planned, prepared)).clone();
        outcome.report.verification = own.verification;
        let is_allowed =
            planned.proposal.edition.allows_inconclusive() && !self.oversight.is_cancelled();
        outcome.admit(own.verdict, own.diagnostics, is_allowed).then_some(own.proven)
    }

    fn judge(&self, manager: &Manager, planned: &Planned<'_>, prepared: &Prepared) -> Judgement {
        let (proposal, verifier) = (planned.proposal, &self.setup.verifier);
        let mut own = Judgement {
            verdict: Verdict::Holds,
            diagnostics: Vec::new(),
            verification: None,
            proven: Proven::default(),
        };
        // A failed probation cannot wait, and its way back was proved with the change.
        let is_proved = matches!(proposal.kind, Kind::Rollback(_))
            && proposal.if_busy == IfBusy::Proceed
            && manager.proven.rollback == Some(Verdict::Holds);
        let specs = [&manager.edition, &proposal.edition].map(|own| own.spec.verify.as_ref());
        let is_asked = specs.iter().any(Option::is_some) && planned.is_structural(manager)
            || verifier.is_offline();
        if is_proved || !is_asked {
            return own;
        }
        let Some(mut case) = super::case::case(manager, planned, prepared, &mut own.diagnostics)
        else {
            return Judgement { verdict: Verdict::Refuted, ..own };
        };
        let is_live = case.old.is_some() && !verifier.is_offline();
        let proof =
            self.oversight.during(|| match is_live.then(|| self.snapshot(manager)).transpose() {
                Ok(running) => {
                    case.running = running;
                    verifier.prove(&case, &self.oversight)
                }
                Err(name) => undecided(
                    format!(
                        "{name} does not come to the end of its event chains, where a proof starts"
                    ),
                    "stop it first",
                ),
            });
        let forced = manager.resources.iter().flat_map(|(name, own)| {
            own.station
                .link
                .lock()
                .forces
                .keys()
                .map(|pin| format!("{name}.{pin}"))
                .collect::<Vec<_>>()
        });
        let held = self
            .board()
            .filter(|own| own.manual().is_some())
            .map(|_| "the agent is held to a mode".to_owned());
        let interferences: Vec<_> =
            forced.map(|pin| format!("{pin} is forced")).chain(held).collect();
        own.diagnostics.extend(interferences.iter().map(|what| {
            let message = format!("{what}, and the verdict is for a device that is left to itself");
            Diagnostic::warning(codes::FORCED, &Span::default(), message)
                .help("release it before the change")
        }));
        let Proof { verdict, diagnostics, verification, safe_point, mut established } = proof;
        established.retain(|_| interferences.is_empty());
        let rollback =
            verification.as_ref().and_then(|own| own.rollback).unwrap_or(Verdict::Inconclusive);
        let has_way_back =
            specs[0].is_some() && is_live && !matches!(proposal.kind, Kind::Rollback(_));
        let wait = specs[1]
            .or(specs[0])
            .filter(|_| is_live)
            .map(|own| Wait { limit: own.wait, safe_point });
        own.diagnostics.extend(diagnostics);
        Judgement {
            verdict,
            verification,
            proven: Proven { established, rollback: has_way_back.then_some(rollback), wait },
            ..own
        }
    }
}
