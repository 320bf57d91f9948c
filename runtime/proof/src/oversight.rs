//! Lets other threads follow a verification, and end it.

use std::sync::atomic::{AtomicBool, Ordering};

use bumpless_model::verification::Progress;
use parking_lot::Mutex;

#[derive(Default)]
pub struct Oversight {
    /// `None` between verifications.
    progress: Mutex<Option<Progress>>,
    is_cancelled: AtomicBool,
}

impl Oversight {
    /// Runs `work` as the verification that is under way.
    pub fn during<T>(&self, work: impl FnOnce() -> T) -> T {
        self.is_cancelled.store(false, Ordering::Relaxed);
        self.report(Progress::default());
        let result = work();
        *self.progress.lock() = None;
        result
    }

    pub fn report(&self, progress: Progress) {
        *self.progress.lock() = Some(progress);
    }

    pub fn progress(&self) -> Option<Progress> {
        self.progress.lock().clone()
    }

    /// Returns whether there was anything to cancel.
    pub fn cancel(&self) -> bool {
        let progress = self.progress.lock();
        self.is_cancelled.fetch_or(progress.is_some(), Ordering::Relaxed);
        progress.is_some()
    }

    pub fn is_cancelled(&self) -> bool {
        self.is_cancelled.load(Ordering::Relaxed)
    }
}
