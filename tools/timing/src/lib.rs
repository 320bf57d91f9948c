//! Whether periodic tasks meet their deadlines on one processor, and what to do if they do not.
//!
//! Tasks are independent and fully preemptive, cost no overhead, and may all be released at once.
//! Times are whole ticks, and every verdict is exact. Work is capped: an analysis that runs out of
//! it says so.

#![forbid(unsafe_code)]

pub mod edf;
pub mod gantt;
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
