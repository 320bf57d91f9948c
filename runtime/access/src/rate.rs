//! Limits on how often something may happen.

use std::time::{Duration, Instant};

/// Allows a burst, and after it one more in each `gap`.
pub struct Rate {
    gap: Duration,
    burst: u32,
    /// When all that was taken will have been earned back.
    level: Instant,
}

impl Rate {
    pub fn new(per_second: u32, burst: u32) -> Self {
        Self { gap: Duration::from_secs(1) / per_second, burst, level: Instant::now() }
    }

    /// Takes one, or tells how long it is until there is one.
    pub fn take(&mut self, now: Instant) -> Result<(), Duration> {
        let level = self.level.max(now) + self.gap;
        match (level - now).saturating_sub(self.gap * self.burst) {
            Duration::ZERO => {
                self.level = level;
                Ok(())
            }
            wait => Err(wait),
        }
    }

    pub async fn pace(&mut self) {
        while let Err(wait) = self.take(Instant::now()) {
            tokio::time::sleep(wait).await;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_passes_and_the_rest_is_spaced() {
        let (mut rate, start) = (Rate::new(10, 3), Instant::now());
        let mut take = |millis| rate.take(start + Duration::from_millis(millis));
        assert_eq!([take(0), take(0), take(0)], [Ok(()); 3]);
        assert_eq!(take(40), Err(Duration::from_millis(60)));
        assert_eq!([take(100).is_ok(), take(100).is_ok()], [true, false]);
        assert_eq!([9000; 4].map(|at| take(at).is_ok()), [true, true, true, false]);
    }
}
