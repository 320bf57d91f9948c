//! Runs the verifier in a child process, at low priority and with caps on time and memory, so that
//! no change can harm the running application by being hard to verify.

pub(crate) mod child;

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;

use bumpless_device::{Findings, Verifier};
use bumpless_linker::Blueprint;
use bumpless_model::diagnostic::has_errors;
use bumpless_model::report::Verdict;
use bumpless_model::{Diagnostic, Span};
use bumpless_verifier::{Finding, UNDECIDED};
use parking_lot::Mutex;
use sha2::{Digest, Sha256};

use self::child::{MAX_MEMORY, MAX_TIME};
use crate::exit::Outcome;

const CACHED_RESULTS: usize = 256;

/// The verifier of a running device.
#[derive(Default)]
pub struct Isolated {
    /// By the hash of a blueprint, newest first.
    results: Mutex<VecDeque<([u8; 32], Vec<Finding>)>>,
}

/// The same verifier without the child process, where no machine depends on this process.
pub struct InProcess;

impl Verifier for InProcess {
    fn verify(&self, blueprints: &[Arc<Blueprint>]) -> Findings {
        judge(blueprints, |blueprint| Ok(bumpless_verifier::verify(blueprint)))
    }
}

impl Verifier for Isolated {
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
