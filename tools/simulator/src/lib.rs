//! Runs devices on a virtual clock. Blocks take no time, and every run is the same.

#![forbid(unsafe_code)]

mod director;
mod flow;
mod master;
mod random;
mod trace;
mod windows;

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering};

use bumpless_device::{Clock, Device, Progress};
use bumpless_model::Nanos;
use bumpless_model::command::{Action, Command, Refusal};
use bumpless_model::report::Management;

pub use self::director::{Director, Draw, Stage, Wiring};
pub use self::flow::{Finding, Problem};
pub use self::master::{Injection, Master, Strategy, performance};
pub use self::trace::{Trace, TraceFormat};
pub use self::windows::{Window, windows};

/// Without a duration, a simulation whose one-shot timers keep arming each other ends here.
pub const HORIZON: Nanos = 60_000_000_000;
/// The most events and loop passes at one instant.
pub const MAX_WORK_AT_ONCE: u64 = 200_000_000;

/// Fires an event at a time after the start.
#[derive(Clone, Debug)]
pub struct Trigger {
    pub device: usize,
    pub resource: String,
    pub pin: String,
    pub at: Nanos,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// Nothing was queued, and only cyclic timers were armed.
    Quiet,
    /// The duration that was asked for has passed, or the application ended the run.
    Over,
    /// See [`HORIZON`].
    Horizon,
    /// See [`MAX_WORK_AT_ONCE`]. What comes after is unknown.
    Stuck,
}

pub struct Simulation {
    now: Arc<AtomicI64>,
    start: Nanos,
    work: AtomicU64,
}

/// What runs beside the containers, such as the workers of service blocks.
pub trait Surroundings {
    /// Does what is pending, and returns whether there was any.
    fn settle(&self) -> bool;
    fn has_ended(&self) -> bool;

    /// When it has something to do of its own accord. That alone keeps no simulation going.
    fn next_due(&self) -> Option<Nanos> {
        None
    }

    /// The present instant holds no more work.
    fn rest(&self) {}
}

impl Simulation {
    pub fn starting_at(start: Nanos) -> Self {
        Self { now: Arc::new(AtomicI64::new(start)), start, work: AtomicU64::new(0) }
    }

    /// For the devices of this simulation.
    pub fn clock(&self) -> Clock {
        Clock::Virtual(self.now.clone())
    }

    pub fn elapsed(&self) -> Nanos {
        self.now.load(Ordering::Relaxed) - self.start
    }

    /// The events and loop passes so far, with an allowance for each instant.
    pub fn work(&self) -> u64 {
        self.work.load(Ordering::Relaxed)
    }

    /// Runs until `until` after the start, or without it until nothing is left to do. Each trigger
    /// fires once all before it has settled.
    pub fn run(
        &self,
        devices: &[Arc<Device>],
        surroundings: &dyn Surroundings,
        mut triggers: Vec<Trigger>,
        until: Option<Nanos>,
    ) -> Result<Ending, Refusal> {
        triggers.sort_by_key(|trigger| trigger.at);
        let end =
            until.unwrap_or(triggers.last().map_or(0, |last| last.at).saturating_add(HORIZON));
        let mut triggers = triggers.into_iter().peekable();
        loop {
            let Some(rest) = self.settle(devices, surroundings) else { return Ok(Ending::Stuck) };
            if surroundings.has_ended() {
                return Ok(Ending::Over);
            }
            if let Some(Trigger { device, resource, pin, .. }) =
                triggers.next_if(|next| next.at <= self.elapsed())
            {
                devices[device].execute(&Command {
                    resource,
                    action: Action::Trigger { pin },
                    span: Default::default(),
                })?;
                continue;
            }
            if until.is_none() && triggers.peek().is_none() && !rest.has_one_shot {
                return Ok(Ending::Quiet);
            }
            let due = rest.next_due.filter(|due| *due < Nanos::MAX).map(|due| due - self.start);
            let next = due
                .into_iter()
                .chain(triggers.peek().map(|next| next.at))
                .min()
                .filter(|next| *next <= end);
            self.now.store(self.start.saturating_add(next.unwrap_or(end)), Ordering::Relaxed);
            if next.is_none() {
                return Ok(if until.is_some() { Ending::Over } else { Ending::Horizon });
            }
        }
    }

    /// Moves the clock to the next instant at which a timer is due, but no further than `until` after
    /// the start. `rest` is what the latest [`Self::settle`] left.
    pub fn advance(&self, rest: &Progress, until: Nanos) {
        let end = self.start.saturating_add(until);
        self.now.store(rest.next_due.map_or(end, |due| due.min(end)), Ordering::Relaxed);
    }

    /// Runs until the present instant holds no more work. `None` if it never comes to that.
    pub fn settle(
        &self,
        devices: &[Arc<Device>],
        surroundings: &dyn Surroundings,
    ) -> Option<Progress> {
        // A round that only passes a message on costs about as much as this many events.
        const ROUND: u64 = 100;
        let mut work = 0;
        while work < MAX_WORK_AT_ONCE {
            let mut all = Progress::default();
            for progress in devices.iter().map(|device| device.step()) {
                all.work += progress.work;
                all.is_busy |= progress.is_busy;
                all.has_one_shot |= progress.has_one_shot;
                all.next_due = all.next_due.into_iter().chain(progress.next_due).min();
            }
            let has_news = surroundings.settle();
            self.work.fetch_add(all.work + ROUND, Ordering::Relaxed);
            // One device's work may have woken another that had its turn before.
            if !(has_news || all.is_busy || all.work > 0) || surroundings.has_ended() {
                surroundings.rest();
                all.next_due = all.next_due.into_iter().chain(surroundings.next_due()).min();
                return Some(all);
            }
            work += all.work + ROUND;
        }
        None
    }
}
