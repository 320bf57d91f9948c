//! What one communication block shares with other threads.
//!
//! A container's thread only ever *tries* the two mutexes, and has another way if one is taken. They
//! are the standard library's, whose unlock is one atomic swap and at most a futex wake.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, AtomicUsize};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use bumpless_engine::service::{ServiceSpec, Waker};
use bumpless_model::Diagnostic;
use bumpless_model::literal::OneLine;
use bumpless_plugin::layer::Role;

use super::inbox::Inbox;
use super::layout::Layout;
use super::outlet::Outlet;

/// One block's troubles are logged at most this often.
const LOG_INTERVAL: Duration = Duration::from_secs(5);

/// How far a link has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    Opening,
    Open,
    /// Open, and the block may send in place.
    OpenInPlace,
    Failed,
    /// It was open.
    Ended,
}

/// Occurrences that the block has not dealt with yet.
#[derive(Default)]
pub struct Tally(AtomicU32);

impl Tally {
    pub fn add(&self) {
        self.add_many(1);
    }

    pub fn add_many(&self, count: u32) {
        self.0.fetch_add(count, Release);
    }

    /// Only the block takes.
    pub fn take(&self) -> bool {
        self.0.load(Acquire) > 0 && self.0.fetch_sub(1, AcqRel) > 0
    }

    pub fn clear(&self) {
        self.0.store(0, Relaxed);
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Sent,
    Failed,
    NoSocket,
    /// The plugin found a bug in itself.
    Broken,
}

impl Outcome {
    pub const ALL: [Self; 4] = [Self::Broken, Self::Sent, Self::Failed, Self::NoSocket];
}

pub struct Endpoint {
    /// `Resource.Block`.
    pub name: String,
    pub role: Role,
    /// `PUBL_n` and `SUBL_n`, whose IDs name local channels.
    pub is_local: bool,
    pub sent: Layout,
    pub received: Layout,
    pub waker: Waker,
    pub outlet: Mutex<Option<Outlet>>,
    pub inbox: Mutex<Inbox>,
    /// The number of the order that opened the link, above a byte for its phase.
    phase: AtomicU64,
    pub is_listening: AtomicBool,
    /// The block has left the next datagram of its socket to the exchange.
    pub awaits_relay: AtomicBool,
    /// Orders to send that have not been carried out.
    pub unsent: AtomicUsize,
    /// Numbers the messages, so that those of several senders keep their order.
    pub arrivals: AtomicU64,
    pub lost: Tally,
    /// By [`Outcome`], of the sends that were not made in place.
    pub outcomes: [Tally; 4],
    logged: Mutex<Option<Instant>>,
}

pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Endpoint {
    pub fn new(role: Role, spec: &ServiceSpec<'_>) -> Result<Self, Diagnostic> {
        let stem = spec.code.type_name.split('_').next().unwrap_or_default();
        Ok(Self {
            name: format!("{}.{}", spec.container, spec.path),
            role,
            is_local: ["PUBL", "SUBL"].iter().any(|own| own.eq_ignore_ascii_case(stem)),
            sent: Layout::new(spec, "SD")?,
            received: Layout::new(spec, "RD")?,
            waker: spec.waker.clone(),
            outlet: Mutex::default(),
            inbox: Mutex::default(),
            phase: AtomicU64::default(),
            is_listening: AtomicBool::default(),
            awaits_relay: AtomicBool::default(),
            unsent: AtomicUsize::default(),
            arrivals: AtomicU64::default(),
            lost: Tally::default(),
            outcomes: Default::default(),
            logged: Mutex::default(),
        })
    }

    pub fn lock_outlet(&self) -> MutexGuard<'_, Option<Outlet>> {
        lock(&self.outlet)
    }

    pub fn lock_inbox(&self) -> MutexGuard<'_, Inbox> {
        lock(&self.inbox)
    }

    /// The phase of the link that the order `session` opens.
    pub fn phase(&self, session: u64) -> Phase {
        use Phase::*;
        // Pairs with `set_phase`: whoever sees `Ended` also sees the messages from before it.
        let word = self.phase.load(Acquire);
        let phase = [Opening, Open, OpenInPlace, Failed, Ended][usize::from(word as u8)];
        if word >> 8 == session { phase } else { Opening }
    }

    pub fn set_phase(&self, session: u64, phase: Phase) {
        self.phase.store(session << 8 | phase as u64, Release);
        self.waker.wake();
    }

    /// Only a publisher confirms that a message has gone.
    pub fn conclude(&self, outcome: Outcome) {
        if outcome != Outcome::Sent || self.role == Role::Publisher {
            self.outcomes[outcome as usize].add();
            self.waker.wake();
        }
    }

    /// Not for a container's thread.
    pub fn complain(&self, trouble: std::fmt::Arguments<'_>) {
        let mut logged = lock(&self.logged);
        if logged.is_none_or(|since| since.elapsed() >= LOG_INTERVAL) {
            *logged = Some(Instant::now());
            log::warn!("{}: {}", OneLine(&self.name), OneLine(trouble));
        }
    }
}
