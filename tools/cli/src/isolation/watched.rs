//! A child process that checks behaviour. Its caps are the project's, it tells how far it has come,
//! and it can be ended early.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use bumpless_proof::Oversight;
use bumpless_verifier::{Answer, Task};
use crossbeam_channel::RecvTimeoutError;

use super::child::confine;
use crate::exit::{Exit, Failure, Outcome};

/// The verifier keeps to its limits by itself. Beyond them it has this much for compiling, for its
/// counterexamples, and for address space that it never touches; then it is ended.
const SPARE_TIME: Duration = Duration::from_secs(15);
const SPARE_MEMORY: u64 = 3 << 30;
const LOOK_EVERY: Duration = Duration::from_millis(50);

pub fn ask(task: &Task, oversight: &Oversight) -> io::Result<Answer> {
    let time =
        Duration::from_nanos(task.options.time_limit.max(0) as u64).saturating_add(SPARE_TIME);
    let memory = task.options.memory_limit.saturating_mul(2).saturating_add(SPARE_MEMORY);
    let request = postcard::to_stdvec(task).map_err(io::Error::other)?;
    // This is the running program even after an upgrade has replaced its file.
    let mut command = Command::new("/proc/self/exe");
    command.args(["model-checker", &time.as_secs().to_string(), &memory.to_string()]);
    let mut child =
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn()?;
    let answer = exchange(&mut child, &request, time, oversight);
    let (status, answer) = (child.wait()?, answer?);
    if !status.success() {
        return Err(io::Error::other(format!("the verifier ended with {status}")));
    }
    serde_json::from_slice(&answer).map_err(io::Error::other)
}

fn exchange(
    child: &mut Child,
    request: &[u8],
    time: Duration,
    oversight: &Oversight,
) -> io::Result<Vec<u8>> {
    let pipes = child.stdin.take().zip(child.stdout.take()).zip(child.stderr.take());
    let ((input, output), news) = pipes.ok_or(io::ErrorKind::BrokenPipe)?;
    let ((sender, answers), began) = (crossbeam_channel::bounded(1), Instant::now());
    std::thread::scope(|scope| {
        let talk = move || {
            // If the child ends early, its exit status tells why.
            _ = { input }.write_all(request);
            let mut answer = Vec::new();
            _ = sender.send({ output }.read_to_end(&mut answer).map(|_| answer));
        };
        let listen = move || {
            let lines = BufReader::new(news).lines().map_while(Result::ok);
            lines
                .filter_map(|own| serde_json::from_str(&own).ok())
                .for_each(|own| oversight.report(own));
        };
        let started = std::thread::Builder::new()
            .spawn_scoped(scope, talk)
            .and(std::thread::Builder::new().spawn_scoped(scope, listen));
        let why = loop {
            match (&started, answers.recv_timeout(LOOK_EVERY)) {
                (Err(_), _) | (_, Err(RecvTimeoutError::Disconnected)) => {
                    break "the verifier cannot be talked to";
                }
                (_, Ok(answer)) => return answer,
                _ if oversight.is_cancelled() => break "the verification was cancelled",
                _ if began.elapsed() > time => break "the verifier ran out of time",
                _ => {}
            }
        };
        _ = child.kill();
        Err(io::Error::other(why))
    })
}

/// The child's side.
pub fn serve(seconds: u64, memory: u64) -> Outcome {
    let failed = |error: &dyn std::fmt::Display| Failure::system("the verifier cannot work", error);
    let processors = std::thread::available_parallelism().map_or(1, usize::from) as u64;
    confine(seconds.saturating_mul(processors), memory).map_err(|error| failed(&error))?;
    let mut request = Vec::new();
    io::stdin().read_to_end(&mut request).map_err(|error| failed(&error))?;
    let task: Task = postcard::from_bytes(&request).map_err(|error| failed(&error))?;
    let answer = bumpless_verifier::verify_behaviour(&task, &|progress| {
        let line = serde_json::to_string(&progress).unwrap_or_default() + "\n";
        // Nobody is left to read the answer either.
        if io::stderr().write_all(line.as_bytes()).is_err() {
            std::process::exit(Exit::Inconclusive as i32);
        }
    });
    let answer = serde_json::to_vec(&answer).map_err(|error| failed(&error))?;
    io::stdout()
        .write_all(&answer)
        .and_then(|()| io::stdout().flush())
        .map_err(|error| failed(&error))?;
    Ok(Exit::Done)
}
