//! Wakes one thread. Ringing is wait-free, and makes a system call only if the thread sleeps.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU32};

use bumpless_engine::service::Doorbell;
use bumpless_model::Nanos;

use crate::os;

/// Each side sets its own word and then reads the other's, so at least one sees the other.
#[derive(Default)]
pub(crate) struct Bell {
    rung: AtomicBool,
    sleeping: AtomicU32,
}

impl Bell {
    /// Set from a ring until the next [`Bell::take`].
    pub fn flag(&self) -> &AtomicBool {
        &self.rung
    }

    pub fn take(&self) -> bool {
        self.rung.load(Relaxed) && self.rung.swap(false, SeqCst)
    }

    /// Returns when the bell has been rung, at the time given, or for no reason.
    pub fn wait(&self, until: Option<Nanos>) {
        self.sleeping.store(1, SeqCst);
        if !self.rung.load(SeqCst) {
            os::futex_wait(&self.sleeping, 1, until);
        }
        self.sleeping.store(0, Relaxed);
    }

    /// As [`Bell::wait`], but it is awake for the last `spin` of the time.
    pub fn wait_precisely(&self, until: Option<Nanos>, spin: Nanos) {
        let Some(until) = until.filter(|_| spin > 0) else { return self.wait(until) };
        let left = || until.saturating_sub(os::time(libc::CLOCK_MONOTONIC));
        if left() > spin {
            self.wait(Some(until - spin));
        }
        while !self.rung.load(Relaxed) && (1..=spin).contains(&left()) {
            std::hint::spin_loop();
        }
    }
}

impl Doorbell for Bell {
    fn ring(&self) {
        self.rung.store(true, SeqCst);
        if self.sleeping.swap(0, SeqCst) == 1 {
            os::futex_wake(&self.sleeping);
        }
    }
}
