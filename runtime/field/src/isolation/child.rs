//! The parent's end of one child process.

use std::io::{self, BufReader};
use std::net::Shutdown;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, ExitStatus};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::Duration;

use parking_lot::Mutex;

use super::ARGUMENTS;
use super::protocol::{self, Answer, Notice, Order, Source};
use crate::plugins::manifest::Manifest;
use crate::plugins::native::Refusal;

const LOAD_LIMIT: Duration = Duration::from_secs(20);
/// A process that is stuck in the kernel outlasts even SIGKILL.
const EXIT_LIMIT: Duration = Duration::from_secs(1);

type Hearer = Arc<Mutex<Option<Box<dyn FnMut(Notice) + Send>>>>;

/// Dropping it kills the process.
pub struct Child {
    socket: UnixStream,
    /// The last one is why the process has ended.
    answers: Receiver<Result<Answer, String>>,
    hearer: Hearer,
}

fn obituary(status: io::Result<ExitStatus>) -> String {
    let status = status.map(|own| (own.signal(), own.code()));
    let signal = match status {
        Ok((Some(libc::SIGSEGV), _)) => "SIGSEGV".into(),
        Ok((Some(libc::SIGABRT), _)) => "SIGABRT".into(),
        Ok((Some(libc::SIGBUS), _)) => "SIGBUS".into(),
        Ok((Some(libc::SIGFPE), _)) => "SIGFPE".into(),
        Ok((Some(libc::SIGILL), _)) => "SIGILL".into(),
        Ok((Some(libc::SIGKILL), _)) => "SIGKILL".into(),
        Ok((Some(other), _)) => format!("signal {other}"),
        Ok((_, Some(code))) => return format!("its process exited with code {code}"),
        _ => return "its process ended".into(),
    };
    format!("its process was ended by {signal}")
}

impl Child {
    /// `hear` gets every notice but the answers, on a thread of its own, until the drop.
    pub fn load(
        source: &Source,
        hear: impl FnMut(Notice) + Send + 'static,
    ) -> Result<(Self, Manifest), Refusal> {
        let mut child = Self::spawn(Arc::new(Mutex::new(Some(Box::new(hear)))))
            .map_err(|error| Refusal::Unloadable(format!("cannot start a process: {error}")))?;
        match child.call(&Order::Load(source.clone()), LOAD_LIMIT) {
            Ok(Answer::Loaded(manifest)) => Ok((child, manifest?)),
            Ok(_) => Err(Refusal::Unloadable(Self::GARBLED.into())),
            Err(reason) => Err(Refusal::Unloadable(format!("when it was loaded, {reason}"))),
        }
    }

    /// As [`Child::load`], for a library that is known to be sound.
    pub fn start(
        source: &Source,
        hear: impl FnMut(Notice) + Send + 'static,
    ) -> Result<Self, String> {
        Self::load(source, hear).map(|(child, _)| child).map_err(|why| match why {
            Refusal::Unloadable(reason) | Refusal::Malformed(reason) => reason,
            Refusal::WrongVersion(_) => Self::GARBLED.into(),
        })
    }

    pub const GARBLED: &str = "its process answered out of turn";

    fn spawn(hearer: Hearer) -> io::Result<Self> {
        let (socket, other) = UnixStream::pair()?;
        let mut reader = BufReader::new(socket.try_clone()?);
        let (sender, answers) = mpsc::channel();
        let own = hearer.clone();
        // This is the running program even after an upgrade has replaced its file.
        let mut command = Command::new("/proc/self/exe");
        // In a group of its own it outlasts a Ctrl-C, and can still write the safe values.
        command
            .arg0("bumpless")
            .args(ARGUMENTS.get().into_iter().flatten())
            .stdin(OwnedFd::from(other))
            .process_group(0);
        command.stdout(io::stderr()).env("LD_BIND_NOW", "1");
        let attend = move || {
            let spawned = command.spawn();
            drop(command);
            let hear = |notice| own.lock().iter_mut().zip([notice]).for_each(|(hear, it)| hear(it));
            let reason = match spawned {
                Err(error) => format!("no process could be started: {error}"),
                Ok(mut process) => {
                    while let Ok(notice) = protocol::read(&mut reader) {
                        match notice {
                            Notice::Answer(answer) => _ = sender.send(Ok(answer)),
                            notice => hear(notice),
                        }
                    }
                    _ = process.kill();
                    obituary(process.wait())
                }
            };
            hear(Notice::Ended(reason.clone()));
            _ = sender.send(Err(reason));
        };
        std::thread::Builder::new().name("plugin-child".into()).spawn(attend)?;
        Ok(Self { socket, answers, hearer })
    }

    /// After an error the child is of no more use.
    pub fn call(&mut self, order: &Order, limit: Duration) -> Result<Answer, String> {
        _ = self.socket.set_write_timeout(Some(limit));
        // If this fails, the wait tells why.
        _ = protocol::write(&self.socket, order);
        self.answers.recv_timeout(limit).unwrap_or_else(|error| {
            *self.hearer.lock() = None;
            _ = self.socket.shutdown(Shutdown::Both);
            Err(match error {
                RecvTimeoutError::Timeout => {
                    format!("it hung for {limit:?}, so its process was ended")
                }
                RecvTimeoutError::Disconnected => "its process has ended".into(),
            })
        })
    }

    /// For an order that succeeds or fails.
    pub fn command(&mut self, order: &Order, limit: Duration) -> Result<bool, String> {
        match self.call(order, limit)? {
            Answer::Done(is_done) => Ok(is_done),
            _ => Err(Self::GARBLED.into()),
        }
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        *self.hearer.lock() = None;
        _ = self.socket.shutdown(Shutdown::Both);
        // A successor may need what the process holds, such as a port.
        while let Ok(Ok(_)) = self.answers.recv_timeout(EXIT_LIMIT) {}
    }
}
