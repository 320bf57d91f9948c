//! Which scheduling policy each container's thread gets.

use std::fmt;
use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::sync::OnceLock;

use bumpless_model::literal::TimeLiteral;
use bumpless_model::project::Settings;
use bumpless_model::{Diagnostic, Span};

use crate::os::{self, Policy, ThreadId};
use crate::station::Station;
use crate::{codes, platform};

/// Above the kernel's interrupt threads, and below its own most urgent ones.
const TOP_PRIORITY: u32 = 80;

impl fmt::Display for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Deadline { runtime, period } => {
                write!(
                    f,
                    "SCHED_DEADLINE ({} in every {})",
                    TimeLiteral(runtime),
                    TimeLiteral(period)
                )
            }
            Self::Fifo { priority: 0 } => f.write_str("SCHED_FIFO"),
            Self::Fifo { priority } => write!(f, "SCHED_FIFO (priority {priority})"),
            Self::RoundRobin { priority } => write!(f, "SCHED_RR (priority {priority})"),
            Self::Normal => f.write_str("SCHED_OTHER"),
        }
    }
}

impl Policy {
    /// Of a processor, that it reserves.
    pub(crate) fn share(self) -> f64 {
        if let Self::Deadline { runtime, period } = self {
            runtime as f64 / period as f64
        } else {
            0.0
        }
    }
}

/// What a container's thread has asked for.
#[derive(Default)]
pub(crate) struct Wish {
    /// `SCHED_FIFO` has priority 0 here, since that depends on the other containers.
    pub policy: Policy,
    /// The kernel had no room for it. A reservation that has ended is freed only some time later.
    pub awaits_room: bool,
}

impl Station {
    pub fn claim_awaited_reservation(&self) {
        let mut wish = self.wish.lock();
        if wish.awaits_room
            && self.thread.is_some_and(|own| os::set_policy(own, wish.policy).is_ok())
        {
            wish.awaits_room = false;
            log::info!("{} now runs under {}", self.name, wish.policy);
        }
    }
}

pub(crate) struct Claim<'a> {
    pub name: &'a str,
    pub span: &'a Span,
    pub thread: ThreadId,
    pub settings: &'a Settings,
    pub policy: Policy,
    /// How many different deadlines on the device are shorter.
    pub rank: usize,
}

/// Gives a thread the best policy that the kernel grants, and says so if that is not the one asked
/// for. In strict mode, ordinary scheduling is an error. Returns also whether the kernel had room.
pub(crate) fn grant(claim: &Claim<'_>, strict: bool) -> (bool, Option<Diagnostic>) {
    if claim.policy != Policy::Normal {
        settle_system();
    }
    if let Policy::Fifo { .. } = claim.policy {
        let refused = || shortfall(claim, strict, "did not get SCHED_FIFO");
        let help = "run with CAP_SYS_NICE, or with an RLIMIT_RTPRIO above 0";
        return (
            true,
            grant_fifo(claim.thread, claim.rank).is_none().then(|| refused().help(help)),
        );
    }
    let Err(refusal) = os::set_policy(claim.thread, claim.policy) else { return (true, None) };
    let fallback = grant_fifo(claim.thread, claim.rank);
    let (why, help) = explain(&refusal, fallback.is_some());
    let outcome = match fallback {
        Some(fifo) => format!("it runs under {fifo}"),
        None if strict => "nor did it get SCHED_FIFO".into(),
        None => "it runs as an ordinary thread and may miss its deadlines".into(),
    };
    let what = format!("did not get SCHED_DEADLINE: {why}; {outcome}");
    let finding = shortfall(claim, strict && fallback.is_none(), &what).help(help);
    (refusal.raw_os_error() != Some(libc::EBUSY), Some(finding))
}

/// Pins a thread to its container's processor, or frees it. In strict mode, a refusal is an error.
pub(crate) fn pin(claim: &Claim<'_>, strict: bool) -> Option<Diagnostic> {
    // The kernel does not narrow the processors of a thread under SCHED_DEADLINE.
    let is_reserved = matches!(os::policy(claim.thread), Ok(Policy::Deadline { .. }));
    if is_reserved && grant_fifo(claim.thread, claim.rank).is_none() {
        _ = os::set_policy(claim.thread, Policy::Normal);
    }
    let cpu = os::pin(claim.thread, claim.settings.cpu).err().and(claim.settings.cpu)?;
    _ = os::pin(claim.thread, None);
    let diagnostic = shortfall(claim, strict, &format!("cannot be pinned to processor {cpu}"));
    Some(diagnostic.help("name one that is online, and that the process's cpuset allows"))
}

fn shortfall(claim: &Claim<'_>, strict: bool, what: &str) -> Diagnostic {
    let message = format!("container {} {what}", claim.name);
    match strict {
        true => Diagnostic::error(codes::NO_REAL_TIME, claim.span, message),
        false => Diagnostic::warning(codes::NO_REAL_TIME_WARNING, claim.span, message),
    }
}

/// Deadline-monotonic: the shorter the deadline, the higher the priority.
pub(crate) fn grant_fifo(thread: ThreadId, rank: usize) -> Option<Policy> {
    let tops = [TOP_PRIORITY, os::unprivileged_priority().min(TOP_PRIORITY)];
    let mut policies = tops
        .into_iter()
        .map(|top| Policy::Fifo { priority: top.saturating_sub(rank as u32).max(1) });
    policies.find(|policy| os::set_policy(thread, *policy).is_ok())
}

fn explain(refusal: &io::Error, has_fifo: bool) -> (String, &'static str) {
    let (why, help) = match refusal.raw_os_error() {
        Some(libc::EPERM) if has_fifo && platform::is_pinned() => (
            "the process is pinned to some of the processors",
            "give it all of them, or a cpuset partition of its own",
        ),
        Some(libc::EPERM) => ("not permitted", "run with CAP_SYS_NICE"),
        Some(libc::EBUSY) => (
            "the kernel has no more CPU time to reserve",
            "lower the budgets, or lengthen the deadlines",
        ),
        Some(libc::EINVAL) => (
            "the kernel does not take these times",
            "keep the deadline within kernel.sched_deadline_period_min_us and _max_us, and the budget above 2 µs",
        ),
        _ => return (refusal.to_string(), "use a kernel with SCHED_DEADLINE"),
    };
    (why.to_owned(), help)
}

/// Keeps the processors out of deep sleep while the file is open.
pub(crate) fn request_low_latency() -> io::Result<File> {
    let mut file = OpenOptions::new().write(true).open("/dev/cpu_dma_latency")?;
    file.write_all(&0i32.to_ne_bytes()).map(|()| file)
}

/// Locks memory and keeps the processors out of deep sleep, for the rest of the process.
fn settle_system() {
    static LATENCY_REQUEST: OnceLock<Option<File>> = OnceLock::new();
    LATENCY_REQUEST.get_or_init(|| {
        if let Err(why) = os::lock_memory() {
            log::warn!("memory is not locked, so paging may delay a cycle: {why}");
        }
        let warn = |why: &io::Error| {
            log::warn!("processors may be slow to wake: /dev/cpu_dma_latency: {why}")
        };
        request_low_latency().inspect_err(warn).ok()
    });
}
