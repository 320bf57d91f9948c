//! Runs the verifier in a child process, at low priority and with caps on time and memory, so that
//! no change can harm the running application by being hard to verify.

use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::time::Duration;

use bumpless_device::{Findings, Verifier};
use bumpless_linker::Blueprint;
use bumpless_model::diagnostic::has_errors;
use bumpless_model::report::Verdict;
use bumpless_model::{Diagnostic, Span};
use bumpless_verifier::{Finding, UNDECIDED};
use parking_lot::Mutex;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use sha2::{Digest, Sha256};

use crate::exit::{Exit, Failure, Outcome};

const MAX_TIME: Duration = Duration::from_secs(60);
const MAX_MEMORY: u64 = 4 << 30;
const NICENESS: i32 = 10;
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
            let findings = ask_child(&request)?;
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

fn ask_child(request: &[u8]) -> io::Result<Vec<Finding>> {
    // This is the running program even after an upgrade has replaced its file.
    let mut command = Command::new("/proc/self/exe");
    command.arg("verifier").stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
    let mut child = command.spawn()?;
    let answer = exchange(&mut child, request);
    let status = child.wait()?;
    let answer = answer?;
    if !status.success() {
        return Err(io::Error::other(format!("the verifier ended with {status}")));
    }
    postcard::from_bytes(&answer).map_err(io::Error::other)
}

fn exchange(child: &mut Child, request: &[u8]) -> io::Result<Vec<u8>> {
    let (input, output) =
        child.stdin.take().zip(child.stdout.take()).ok_or(io::ErrorKind::BrokenPipe)?;
    let (sender, answers) = crossbeam_channel::bounded(1);
    std::thread::scope(|scope| {
        let talk = move || {
            // If the child ends early, its exit status tells why.
            _ = { input }.write_all(request);
            let mut answer = Vec::new();
            _ = sender.send({ output }.read_to_end(&mut answer).map(|_| answer));
        };
        std::thread::Builder::new().spawn_scoped(scope, talk)?;
        answers.recv_timeout(MAX_TIME).unwrap_or_else(|_| {
            _ = child.kill();
            Err(io::Error::other("the verifier ran out of time"))
        })
    })
}

/// The child's side: one blueprint in, its findings out.
pub fn serve() -> Outcome {
    let failed = |error: &dyn std::fmt::Display| Failure::system("the verifier cannot work", error);
    // The cap on processor time ends a child whose parent has gone.
    for (resource, cap) in [(Resource::As, MAX_MEMORY), (Resource::Cpu, MAX_TIME.as_secs())] {
        let cap = Some(getrlimit(resource).current.map_or(cap, |own| own.min(cap)));
        setrlimit(resource, Rlimit { current: cap, maximum: cap })
            .map_err(|error| failed(&error))?;
    }
    _ = rustix::process::nice(NICENESS);
    let mut request = Vec::new();
    io::stdin().read_to_end(&mut request).map_err(|error| failed(&error))?;
    let blueprint: Blueprint = postcard::from_bytes(&request).map_err(|error| failed(&error))?;
    let answer = postcard::to_stdvec(&bumpless_verifier::verify(&blueprint))
        .map_err(|error| failed(&error))?;
    let mut stdout = io::stdout().lock();
    stdout.write_all(&answer).and_then(|()| stdout.flush()).map_err(|error| failed(&error))?;
    Ok(Exit::Done)
}
