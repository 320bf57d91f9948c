//! Plugins in child processes: one for each driver, service block and link.
//!
//! The child is this program again. It gets the library's bytes and then orders over a socket, and
//! answers each. Nothing here runs on a container's thread.

mod child;
mod driver;
mod helper;
mod link;
pub(crate) mod protocol;
mod service;

use std::ffi::OsString;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

pub(crate) use self::child::Child;
pub(crate) use self::driver::create_driver;
pub use self::helper::serve_as_child;
pub(crate) use self::link::open_link;
pub(crate) use self::protocol::Source;
pub(crate) use self::service::open_service;
use crate::plugins::manifest::Manifest;
use crate::plugins::native::Refusal;

static ARGUMENTS: OnceLock<Vec<OsString>> = OnceLock::new();

/// Says that this program calls [`serve_as_child`] when it is started with these arguments.
pub fn allow_children(arguments: Vec<OsString>) {
    ARGUMENTS.get_or_init(|| arguments);
}

pub(crate) fn is_possible() -> bool {
    ARGUMENTS.get().is_some()
}

pub(crate) fn describe(source: &Source) -> Result<Manifest, Refusal> {
    Child::load(source, |_| {}).map(|(_, manifest)| manifest)
}

/// The pause before each new attempt with something that keeps failing.
pub(crate) struct Backoff {
    pause: Duration,
    attempted: Instant,
}

impl Backoff {
    const SHORTEST: Duration = Duration::from_millis(100);
    const LONGEST: Duration = Duration::from_secs(10);
    /// An attempt that has lasted this long starts the series anew.
    const RECOVERED: Duration = Duration::from_secs(30);

    pub fn new() -> Self {
        Self { pause: Duration::ZERO, attempted: Instant::now() }
    }

    /// Notes a failure, and returns when to try again.
    pub fn next(&mut self, now: Instant) -> Instant {
        let has_recovered = now.saturating_duration_since(self.attempted) >= Self::RECOVERED;
        let doubled = if has_recovered { Duration::ZERO } else { 2 * self.pause };
        self.pause = doubled.clamp(Self::SHORTEST, Self::LONGEST);
        self.attempted = now + self.pause;
        self.attempted
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pauses_double_up_to_a_limit_and_start_anew_after_a_good_spell() {
        let (mut backoff, mut now) = (Backoff::new(), Instant::now());
        let mut pause = |after: u64| {
            let failed = now + Duration::from_secs(after);
            now = backoff.next(failed);
            (now - failed).as_millis()
        };
        let pauses = [0, 0, 0, 29, 0, 0, 0, 0, 0, 30].map(&mut pause);
        assert_eq!(pauses, [100, 200, 400, 800, 1600, 3200, 6400, 10_000, 10_000, 100]);
    }
}
