//! Runs the verifier in a child process, at low priority and with caps on time and memory, so that
//! no change can harm the running application by being hard to verify.

pub(crate) mod child;
pub(crate) mod watched;

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;

use bumpless_device::{Findings, Verifier};
use bumpless_linker::Blueprint;
use bumpless_model::diagnostic::has_errors;
use bumpless_model::report::Verdict;
use bumpless_model::{Diagnostic, Span};
use bumpless_proof::{Case, Oversight, Proof, Purpose};
use bumpless_verifier::{Answer, Finding, Known, Task, UNDECIDED};
use parking_lot::Mutex;
use sha2::{Digest, Sha256};

use self::child::{MAX_MEMORY, MAX_TIME};
use crate::exit::Outcome;

const CACHED_RESULTS: usize = 256;
const CACHED_SEARCHES: usize = 50_000;

/// The verifier of a running device.
#[derive(Default)]
pub struct Isolated {
    /// By the hash of a blueprint, newest first.
    results: Mutex<VecDeque<([u8; 32], Vec<Finding>)>>,
    known: Mutex<Known>,
}

/// The same verifier without the child process, where no machine depends on this process.
pub struct InProcess;

impl Verifier for InProcess {
    /// At the start it only reads the properties, so that a project that breaks one can be simulated.
    fn prove(&self, case: &Case, _: &Oversight) -> Proof {
        prove(case, |task| {
            let is_start = case.purpose == Purpose::Start;
            Ok((!is_start).then(|| bumpless_verifier::verify_behaviour(task, &drop)))
        })
    }

    fn verify(&self, blueprints: &[Arc<Blueprint>]) -> Findings {
        judge(blueprints, |blueprint| Ok(bumpless_verifier::verify(blueprint)))
    }
}

impl Verifier for Isolated {
    fn prove(&self, case: &Case, oversight: &Oversight) -> Proof {
        prove(case, |task| {
            let mut known = self.known.lock();
            if known.len() > CACHED_SEARCHES {
                known.clear();
            }
            task.known.clone_from(&known);
            let answer = watched::ask(task, oversight)?;
            known.extend(answer.learned.iter().cloned());
            Ok(Some(answer))
        })
    }

    fn verify(&self, blueprints: &[Arc<Blueprint>]) -> Findings {
        judge(blueprints, |blueprint| {
            let request = postcard::to_stdvec(blueprint).map_err(io::Error::other)?;
            let hash: [u8; 32] = Sha256::digest(&request).into();
            let mut results = self.results.lock();
            if let Some((_, findings)) = results.iter().find(|(own, _)| *own == hash) {
                return Ok(findings.clone());
            }
            let findings: Vec<Finding> = child::ask("verifier", &request)?;
            results.push_front((hash, findings.clone()));
            results.truncate(CACHED_RESULTS);
            Ok(findings)
        })
    }
}

fn prove(case: &Case, search: impl FnOnce(&mut Task) -> io::Result<Option<Answer>>) -> Proof {
    let mut diagnostics = Vec::new();
    let Some(mut task) = Task::of(std::slice::from_ref(case), &mut diagnostics) else {
        return Proof::without_search(Verdict::Refuted, diagnostics);
    };
    task.options.is_for_device = true;
    let mut proof = match search(&mut task) {
        Ok(Some(answer)) => task.proof(answer),
        Ok(None) => Proof::without_search(Verdict::Holds, Vec::new()),
        Err(why) => {
            let message = format!("the verification of the behaviour is inconclusive: {why}");
            let error = Diagnostic::error(UNDECIDED, &Span::default(), message);
            let help = "see `time_limit` and `memory_limit_mib` in the project's `verify`";
            let proof = Proof::without_search(Verdict::Inconclusive, vec![error.help(help)]);
            Proof { safe_point: task.safe_point(), ..proof }
        }
    };
    proof.diagnostics.splice(..0, diagnostics);
    proof
}

fn judge(
    blueprints: &[Arc<Blueprint>],
    verify: impl Fn(&Blueprint) -> io::Result<Vec<Finding>>,
) -> Findings {
    let (mut diagnostics, mut undecided) = (Vec::new(), Vec::new());
    for blueprint in blueprints {
        let located = |Finding { block, mut diagnostic }| {
            let place = || blueprint.blocks.get(block as usize)?.span.location().map(Box::new);
            diagnostic.location = diagnostic.location.or_else(place);
            diagnostic
        };
        match verify(blueprint) {
            Ok(findings) => diagnostics.extend(findings.into_iter().map(located)),
            Err(why) => {
                let message =
                    format!("the verification of {} is inconclusive: {why}", blueprint.name);
                let help = format!(
                    "the verifier has {} s and {} GiB for a container",
                    MAX_TIME.as_secs(),
                    MAX_MEMORY >> 30
                );
                undecided.push(Diagnostic::error(UNDECIDED, &Span::default(), message).help(help));
            }
        }
    }
    let verdict = match (has_errors(&diagnostics), undecided.is_empty()) {
        (true, _) => Verdict::Refuted,
        (false, false) => Verdict::Inconclusive,
        (false, true) => Verdict::Holds,
    };
    diagnostics.extend(undecided);
    Findings { verdict, diagnostics }
}

/// The child's side: one blueprint in, its findings out.
pub fn serve() -> Outcome {
    child::serve(|blueprint: Blueprint| bumpless_verifier::verify(&blueprint))
}
