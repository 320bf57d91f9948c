//! Whether deadlines are met, and what to do if they are not.
//!
//! [`network`] judges a project's containers. The other modules judge tasks that are independent and
//! fully preemptive on one processor, cost no overhead, and may all be released at once; their times
//! are whole ticks, and their verdicts exact. Work is capped: an analysis that runs out of it says so.

#![forbid(unsafe_code)]

pub mod edf;
pub mod gantt;
pub mod network;
pub mod remedies;
pub mod response;
pub mod table;
pub mod utilisation;

/// No time is longer, so that sums and products of times fit in 128 bits.
pub const MAX_TICKS: u64 = 1 << 60;

/// Its times are at least 1 and at most [`MAX_TICKS`]. The WCET may be 0.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Task {
    pub name: String,
    pub wcet: u64,
    pub period: u64,
    pub deadline: u64,
    /// Higher is more important.
    pub priority: Option<i64>,
    /// How far a remedy may stretch the period.
    pub max_period: Option<u64>,
}

/// Counts how often an analysis looks at a task.
pub(crate) struct Work(usize);

impl Work {
    /// `None` once it is used up.
    fn spend(&mut self, looks: usize) -> Option<()> {
        self.0 = self.0.checked_sub(looks.max(1))?;
        Some(())
    }
}

/// The least number in a range that `works`, given that all above it do too.
fn least(mut low: u64, mut high: u64, works: impl Fn(u64) -> bool) -> Option<u64> {
    works(high).then_some(())?;
    while low < high {
        let middle = low + (high - low) / 2;
        (low, high) = if works(middle) { (low, middle) } else { (middle + 1, high) };
    }
    Some(high)
}
