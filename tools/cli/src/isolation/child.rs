//! A child process at low priority, with caps on time and memory, that answers one question.

use std::io::{self, Read, Write};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::exit::{Exit, Failure, Outcome};

pub const MAX_TIME: Duration = Duration::from_secs(60);
pub const MAX_MEMORY: u64 = 4 << 30;
const NICENESS: i32 = 10;

/// `job` is the hidden subcommand that calls [`serve`].
pub fn ask<A: DeserializeOwned>(job: &str, request: &[u8]) -> io::Result<A> {
    // This is the running program even after an upgrade has replaced its file.
    let mut command = Command::new("/proc/self/exe");
    command.arg(job).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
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

/// The child's side: one question in, its answer out.
pub fn serve<Q: DeserializeOwned, A: Serialize>(answer: impl FnOnce(Q) -> A) -> Outcome {
    let failed = |error: &dyn std::fmt::Display| Failure::system("the verifier cannot work", error);
    confine(MAX_TIME.as_secs(), MAX_MEMORY).map_err(|error| failed(&error))?;
    let mut request = Vec::new();
    io::stdin().read_to_end(&mut request).map_err(|error| failed(&error))?;
    let question = postcard::from_bytes(&request).map_err(|error| failed(&error))?;
    let answer = postcard::to_stdvec(&answer(question)).map_err(|error| failed(&error))?;
    let mut stdout = io::stdout().lock();
    stdout.write_all(&answer).and_then(|()| stdout.flush()).map_err(|error| failed(&error))?;
    Ok(Exit::Done)
}

/// The cap on processor time ends a child whose parent has gone.
pub fn confine(seconds: u64, bytes: u64) -> io::Result<()> {
    for (resource, cap) in [(Resource::As, bytes), (Resource::Cpu, seconds), (Resource::Core, 0)] {
        let cap = Some(getrlimit(resource).current.map_or(cap, |own| own.min(cap)));
        setrlimit(resource, Rlimit { current: cap, maximum: cap })?;
    }
    _ = rustix::process::nice(NICENESS);
    // If the machine runs out of memory first, the kernel is to end this process and not the device.
    _ = std::fs::write("/proc/self/oom_score_adj", "1000");
    Ok(())
}
