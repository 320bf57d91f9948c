//! How long a container's thread may take to get some processor time.

use bumpless_actions::Reservation;
use bumpless_model::Nanos;

use super::{NEVER, Recurring, settle, sum};
use crate::Work;

#[derive(Clone, Debug)]
pub(super) enum Supply {
    /// It runs whenever it has work.
    Whole,
    /// It has a processor to itself, but waits for the next period once its runtime is spent.
    Throttled(Reservation),
    /// Other reservations compete, so its runtime may come at the very end of a period. An *ample*
    /// runtime covers all that can arrive in a period; then no work outlasts the period that its
    /// wake-up has begun.
    Shared { reservation: Reservation, is_ample: bool },
    /// It waits while more urgent threads hold all processors.
    Below { others: Vec<Recurring>, processors: u32 },
}

impl Supply {
    /// It gives no greater share of a processor in the long run.
    pub fn rate(&self) -> f64 {
        match self {
            Self::Throttled(own) | Self::Shared { reservation: own, is_ample: false } => {
                own.share()
            }
            _ => 1.0,
        }
    }

    /// From any instant on, given that the thread has work all along.
    pub fn time_for(&self, amount: Nanos, latency: Nanos, work: &mut Work) -> Nanos {
        let alone = amount.saturating_add(latency);
        let periods = |own: &Reservation| (amount.max(1) - 1) / own.runtime + 1;
        match self {
            Self::Whole => alone,
            Self::Throttled(own) => {
                let gap = (own.period - own.runtime).max(latency);
                sum([alone, latency, periods(own).saturating_mul(gap)])
            }
            Self::Shared { reservation: own, is_ample } => {
                let gaps = periods(own).saturating_add(1).saturating_mul(own.period - own.runtime);
                let limit = if *is_ample { own.period + latency } else { NEVER };
                alone.saturating_add(gaps).min(limit)
            }
            Self::Below { others, processors } => settle(alone, work, |time, work| {
                let theirs = sum(others.iter().map(|own| own.within(time)));
                let waiting =
                    theirs.saturating_add(i64::from(*processors) - 1) / i64::from(*processors);
                work.spend(others.len()).map_or(NEVER, |()| alone.saturating_add(waiting))
            }),
        }
    }
}
