//! A device's time.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use bumpless_model::Nanos;

use crate::os;

#[derive(Clone, Debug)]
pub enum Clock {
    /// `CLOCK_MONOTONIC`. Each container runs on a thread of its own.
    Real,
    /// Stands still until it is set, and counts from 1970. Containers run only in
    /// [`crate::Device::step`].
    Virtual(Arc<AtomicI64>),
}

impl Clock {
    pub fn now(&self) -> Nanos {
        match self {
            Self::Real => os::time(libc::CLOCK_MONOTONIC),
            Self::Virtual(now) => now.load(Ordering::Relaxed),
        }
    }

    /// The time since 1970 at which the clock read 0. It moves when the system's date is set.
    pub fn epoch(&self) -> Nanos {
        match self {
            Self::Real => os::time(libc::CLOCK_REALTIME) - self.now(),
            Self::Virtual(_) => 0,
        }
    }

    pub(crate) fn is_real(&self) -> bool {
        matches!(self, Self::Real)
    }
}
