//! Slows down the guessing of passwords.
//!
//! Attempts at one name take turns, and a failure keeps its turn for a while. So guessing in
//! parallel gains nothing, and no account is ever locked for its owner's own mistakes. Names that
//! have no account are treated alike, in bounded memory.

use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, Instant};

use tokio::sync::{Mutex, Semaphore};

/// Names share a lane by their hash.
const LANES: usize = 1024;
pub const FIRST_DELAY: Duration = Duration::from_millis(500);
const LONGEST_DELAY: Duration = Duration::from_secs(8);
/// An attempt that has waited this long for its turn fails unchecked.
const LONGEST_WAIT: Duration = Duration::from_secs(20);
const FORGET_AFTER: Duration = Duration::from_secs(15 * 60);

#[derive(Default)]
struct Lane {
    /// The latest failure, and its delay.
    failure: Option<(Instant, Duration)>,
}

pub struct Throttle {
    lanes: Vec<Mutex<Lane>>,
    hasher: RandomState,
    /// A hash takes 19 MiB, so only one is computed at a time.
    hashing: Semaphore,
}

impl Lane {
    fn fail(&mut self, now: Instant) -> Duration {
        let recent = self.failure.filter(|(at, _)| now - *at < FORGET_AFTER);
        let delay = recent.map_or(FIRST_DELAY, |(_, delay)| LONGEST_DELAY.min(2 * delay));
        self.failure = Some((now, delay));
        delay
    }
}

impl Default for Throttle {
    fn default() -> Self {
        let lanes = (0..LANES).map(|_| Mutex::default()).collect();
        Self { lanes, hasher: RandomState::new(), hashing: Semaphore::new(1) }
    }
}

impl Throttle {
    pub async fn attempt<T>(
        &self,
        name: &str,
        check: impl Future<Output = Option<T>>,
    ) -> Option<T> {
        let lane = &self.lanes[self.hasher.hash_one(name) as usize % LANES];
        let mut lane = tokio::time::timeout(LONGEST_WAIT, lane.lock()).await.ok()?;
        let hashing = self.hashing.acquire().await;
        let outcome = check.await;
        drop(hashing);
        if outcome.is_none() {
            tokio::time::sleep(lane.fail(Instant::now())).await;
        }
        outcome
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_delay_doubles_up_to_a_limit_and_is_forgotten() {
        let (mut lane, start) = (Lane::default(), Instant::now());
        let delays = [0, 1, 2, 3, 4, 5, 800, 1800]
            .map(|seconds| lane.fail(start + Duration::from_secs(seconds)).as_millis());
        assert_eq!(delays, [500, 1000, 2000, 4000, 8000, 8000, 8000, 500]);
    }
}
