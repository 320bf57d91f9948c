//! Whether the chains of a project's containers meet their bounds.
//!
//! A proof rests on upper bounds that hold for every branch and every execution time. Where none is
//! found, a schedule or an interval that shows a miss is looked for. With neither, the verdict is
//! "inconclusive".

mod advice;
mod container;
mod device;
mod judge;
mod messages;
pub mod preschedule;
mod problem;
mod report;
mod response;
mod subscribers;
mod supply;
mod witness;

use bumpless_actions::DeviceLoad;
use bumpless_model::Nanos;
use bumpless_model::timing::Scheduling;
use serde::Serialize;

pub use advice::{advise, load, power_rise};
pub use judge::{analyse, judge};
pub use problem::{Excess, Problem};
pub use report::{
    ActionReport, Analysis, ChainReport, ContainerReport, DeviceReport, EndToEnd, LinkReport,
    MessageReport, ModeReport, draw,
};

/// Stands for a time that has no bound.
const NEVER: Nanos = Nanos::MAX;
/// The kernel's default of 95 %, less the 5 % that it has reserved for ordinary threads since 6.12.
pub const USUALLY_RESERVABLE: f64 = 0.9;

/// The computer under a device; see [`bumpless_model::timing::DeclaredPlatform`].
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Platform {
    pub processors: u32,
    pub scheduling: Scheduling,
    pub reservable: f64,
    #[serde(rename = "latency_ns")]
    pub latency: Nanos,
    #[serde(rename = "overhead_ns")]
    pub overhead: Nanos,
    #[serde(rename = "wake_up_ns")]
    pub wake_up: Nanos,
    #[serde(rename = "pause_ns")]
    pub pause: Nanos,
}

impl Platform {
    /// The caller has filled in what it could measure.
    fn of(device: &DeviceLoad) -> Self {
        let declared = device.timing.platform;
        Self {
            processors: declared.processors.unwrap_or(1).max(1),
            scheduling: declared.scheduling.unwrap_or(Scheduling::Deadline),
            reservable: device.reservable.unwrap_or(USUALLY_RESERVABLE),
            latency: declared.latency.unwrap_or(0),
            overhead: declared.overhead.unwrap_or(0),
            wake_up: declared.wake_up.unwrap_or(0),
            pause: declared.pause.unwrap_or(0),
        }
    }

    fn capacity(&self) -> f64 {
        self.reservable * f64::from(self.processors)
    }
}

/// Work that comes again and again.
#[derive(Clone, Copy, Debug)]
struct Recurring {
    work: Nanos,
    period: Nanos,
    jitter: Nanos,
}

impl Recurring {
    /// The most arrivals in an interval of this length that is open at its end.
    fn arrivals(self, length: Nanos) -> i64 {
        if length <= 0 { 0 } else { (length - 1).saturating_add(self.jitter) / self.period + 1 }
    }

    fn within(self, length: Nanos) -> Nanos {
        self.arrivals(length).saturating_mul(self.work)
    }

    fn share(self) -> f64 {
        self.work as f64 / self.period as f64
    }
}

fn sum(times: impl IntoIterator<Item = Nanos>) -> Nanos {
    times.into_iter().fold(0, Nanos::saturating_add)
}

/// The least time from `start` on that `needed` does not exceed. [`NEVER`] if the work runs out.
fn settle(
    start: Nanos,
    work: &mut crate::Work,
    mut needed: impl FnMut(Nanos, &mut crate::Work) -> Nanos,
) -> Nanos {
    let mut time = start.max(1);
    loop {
        let next = needed(time, work);
        if next > NEVER / 4 || work.spend(1).is_none() {
            return NEVER;
        }
        if next <= time {
            return time;
        }
        time = next;
    }
}
