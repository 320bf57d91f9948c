//! How long a container waits and works. Its thread writes, and any thread reads.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicU64};

use bumpless_engine::Container;
use bumpless_model::Nanos;
use bumpless_model::timing::Histogram;

use crate::os;

pub(crate) const RESTING: Nanos = Nanos::MAX;

/// With one writer, it needs no read-modify-write.
#[derive(Default)]
pub(crate) struct Counts {
    counts: [AtomicU64; Histogram::LIMITS.len() + 1],
    sum: AtomicI64,
    max: AtomicI64,
}

impl Counts {
    fn add(&self, time: Nanos) {
        let count = &self.counts[Histogram::LIMITS.partition_point(|limit| *limit < time)];
        count.store(count.load(Relaxed) + 1, Relaxed);
        self.sum.store(self.sum.load(Relaxed).saturating_add(time), Relaxed);
        self.max.store(self.max.load(Relaxed).max(time), Relaxed);
    }

    pub fn read(&self) -> Histogram {
        Histogram {
            counts: self.counts.iter().map(|count| count.load(Relaxed)).collect(),
            sum_ns: self.sum.load(Relaxed),
            max_ns: self.max.load(Relaxed),
        }
    }
}

#[derive(Default)]
pub(crate) struct Gauges {
    pub latency: Counts,
    pub execution: Counts,
    /// [`RESTING`] while the container sleeps.
    pub busy_since: AtomicI64,
    /// The container's watchdog time, or 0.
    pub watchdog: AtomicI64,
    /// The most processor time that a spell of work may take, or 0 for any.
    pub allowance: AtomicI64,
    /// In millionths of a processor.
    pub load: AtomicU64,
}

/// The container thread's side.
pub(crate) struct Meter {
    pub gauges: Arc<Gauges>,
    /// These two are as at the latest rest.
    events: u64,
    processor_time: Option<Nanos>,
}

impl Meter {
    pub fn new() -> Self {
        let gauges = Arc::new(Gauges { busy_since: RESTING.into(), ..Gauges::default() });
        Self { gauges, events: 0, processor_time: None }
    }

    /// `due` is the time until which it meant to sleep.
    pub fn wake(&mut self, now: Nanos, due: Option<Nanos>) {
        self.gauges.busy_since.store(now, Relaxed);
        if let Some(due) = due.filter(|due| *due <= now) {
            self.gauges.latency.add(now - due);
        }
    }

    /// Between two slices.
    pub fn watch(&mut self, container: &mut Container) {
        let limit = container.program().blueprint().watchdog.unwrap_or(0);
        self.gauges.watchdog.store(limit, Relaxed);
        if limit > 0 && container.now().saturating_sub(self.gauges.busy_since.load(Relaxed)) > limit
        {
            self.gauges.busy_since.store(container.now(), Relaxed);
            container.trip_watchdog();
        }
    }

    /// The container is about to sleep. An overrun may give it another event first.
    pub fn rest(&mut self, now: Nanos, container: &mut Container) {
        let (since, events) = (self.gauges.busy_since.load(Relaxed), container.counters().events);
        container.set_time(now);
        self.watch(container);
        let has_worked = std::mem::replace(&mut self.events, events) != events && since != RESTING;
        if has_worked {
            self.gauges.execution.add(now - since);
        }
        let allowance = self.gauges.allowance.load(Relaxed);
        let used = (allowance > 0).then(|| os::time(libc::CLOCK_THREAD_CPUTIME_ID));
        let before = std::mem::replace(&mut self.processor_time, used);
        if has_worked && used.zip(before).is_some_and(|(used, before)| used - before > allowance) {
            container.note_overrun();
        }
        self.gauges.busy_since.store(if container.is_quiet() { RESTING } else { now }, Relaxed);
    }
}
