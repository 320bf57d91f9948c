//! What ends a command that would otherwise go on.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use bumpless_model::Nanos;
use crossbeam_channel::{Receiver, Sender};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use crate::exit::Failure;

pub struct Stop {
    sender: Sender<&'static str>,
    reasons: Receiver<&'static str>,
    has_come: AtomicBool,
}

/// `None` is further away than the clock can tell.
pub fn after(duration: Nanos) -> Option<Instant> {
    Instant::now().checked_add(Duration::from_nanos(duration.max(0) as u64))
}

impl Stop {
    /// From now on, the signals that ask a process to end only make [`Stop::wait`] return.
    pub fn on_signals() -> Result<Self, Failure> {
        let (sender, reasons) = crossbeam_channel::bounded(1);
        let stop = Self { sender: sender.clone(), reasons, has_come: false.into() };
        let cannot = |error| Failure::system("cannot handle signals", &error);
        // Under `nohup`, a hang-up is meant to change nothing.
        let hang_up = (!is_ignored(SIGHUP)).then_some(SIGHUP);
        let mut signals =
            Signals::new([SIGTERM, SIGINT].into_iter().chain(hang_up)).map_err(cannot)?;
        let forward = move || {
            let names = signals
                .forever()
                .map(|signal| signal_hook::low_level::signal_name(signal).unwrap_or("a signal"));
            names.for_each(|name| _ = sender.try_send(name));
        };
        std::thread::Builder::new().name("signals".into()).spawn(forward).map_err(cannot)?;
        Ok(stop)
    }

    /// A call that stops the command for the reason given.
    pub fn switch(&self, reason: &'static str) -> impl Fn() + Send + Sync + use<> {
        let sender = self.sender.clone();
        move || _ = sender.try_send(reason)
    }

    /// The reason to stop, or `None` once the time has come without one.
    pub fn wait(&self, until: Option<Instant>) -> Option<&'static str> {
        let reason = match until {
            Some(until) => self.reasons.recv_deadline(until).ok(),
            None => self.reasons.recv().ok(),
        };
        reason.inspect(|_| self.has_come.store(true, Ordering::Relaxed))
    }

    /// Whether a wait has ended with a reason.
    pub fn has_come(&self) -> bool {
        self.has_come.load(Ordering::Relaxed)
    }
}

fn is_ignored(signal: i32) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status
        .lines()
        .find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    ignored.is_some_and(|signals| signals >> (signal - 1) & 1 == 1)
}
