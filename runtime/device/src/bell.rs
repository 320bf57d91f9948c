//! Wakes one thread. Ringing is wait-free, and makes a system call only if the thread sleeps.

use std::os::fd::{BorrowedFd, RawFd};
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU32};

use bumpless_engine::service::Doorbell;
use bumpless_model::Nanos;

use crate::os;
use crate::poller::Poller;

const AWAKE: u32 = 0;
const ON_FUTEX: u32 = 1;
const ON_POLLER: u32 = 2;

/// Each side sets its own word and then reads the other's, so at least one sees the other.
#[derive(Default)]
pub(crate) struct Bell {
    rung: AtomicBool,
    sleeping: AtomicU32,
    /// Whether a thread waits here, and looks for data while it is busy.
    is_attended: AtomicBool,
    /// From the first socket on. Data on one rings the bell.
    poller: OnceLock<Poller>,
}

impl Bell {
    /// Set from a ring until the next [`Bell::take`].
    pub fn flag(&self) -> &AtomicBool {
        &self.rung
    }

    pub fn take(&self) -> bool {
        self.rung.load(Relaxed) && self.rung.swap(false, SeqCst)
    }

    /// The caller's thread promises to call [`Bell::look_for_data`] while it does not wait.
    pub fn attend(&self) {
        self.is_attended.store(true, SeqCst);
    }

    pub fn look_for_data(&self) {
        if self.poller.get().is_some_and(Poller::look) {
            self.rung.store(true, Relaxed);
        }
    }

    /// Returns when the bell has been rung, at the time given, or for no reason.
    pub fn wait(&self, until: Option<Nanos>) {
        let poller = self.poller.get();
        self.sleeping.store(if poller.is_some() { ON_POLLER } else { ON_FUTEX }, SeqCst);
        match poller {
            _ if self.rung.load(SeqCst) => {}
            Some(poller) => _ = self.rung.fetch_or(poller.wait(until), SeqCst),
            None => os::futex_wait(&self.sleeping, ON_FUTEX, until),
        }
        self.sleeping.store(AWAKE, Relaxed);
    }

    /// As [`Bell::wait`], but it is awake for the last `spin` of the time.
    pub fn wait_precisely(&self, until: Option<Nanos>, spin: Nanos) {
        let Some(until) = until.filter(|_| spin > 0) else { return self.wait(until) };
        let left = || until.saturating_sub(os::time(libc::CLOCK_MONOTONIC));
        if left() > spin {
            self.wait(Some(until - spin));
        }
        while !self.rung.load(Relaxed) && (1..=spin).contains(&left()) {
            self.look_for_data();
            std::hint::spin_loop();
        }
    }
}

impl Doorbell for Bell {
    fn ring(&self) {
        self.rung.store(true, SeqCst);
        match self.sleeping.swap(AWAKE, SeqCst) {
            ON_FUTEX => os::futex_wake(&self.sleeping),
            ON_POLLER => self.poller.get().into_iter().for_each(Poller::ring),
            _ => {}
        }
    }

    fn watch(&self, socket: BorrowedFd<'_>) -> bool {
        if self.is_attended.load(SeqCst) && self.poller.get().is_none() {
            Poller::new().into_iter().for_each(|poller| _ = self.poller.set(poller));
        }
        self.poller.get().is_some_and(|poller| poller.watch(socket))
    }

    fn take_arrival(&self, socket: RawFd) -> bool {
        self.poller.get().is_some_and(|poller| poller.take_arrival(socket))
    }
}
