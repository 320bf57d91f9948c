//! Running events with deadlines without a look at the clock after each.
//!
//! An event gets in between two blocks when a timer falls due, and a chain is late when its bound
//! passes. So the clock matters only near those times, and after a block that may take long.

use std::sync::atomic::AtomicBool;

use bumpless_model::Nanos;

use crate::Container;
use crate::container::Version;
use crate::memory::{Ending, Pace};
use crate::urgent::Chain;

/// What one unit of work is taken to last at most. An entry that may take longer is *slow*.
const WORK_TIME: Nanos = 100;

/// How much work a driver with a real clock does between two looks at it. While a container stays busy
/// with quick events the slice grows, since the look would take a good part of the time.
pub struct Slice {
    work: i64,
    began: Option<Nanos>,
}

impl Default for Slice {
    fn default() -> Self {
        Self { work: Self::SHORTEST, began: None }
    }
}

impl Slice {
    /// In events and loop passes.
    pub const SHORTEST: i64 = 512;
    const LONGEST: i64 = 4096;
    const QUICK: Nanos = 5_000;

    /// For a container whose clock has just been set.
    pub fn next(&mut self, container: &Container) -> i64 {
        let now = container.now();
        self.work = match self.began.replace(now).map(|began| now - began) {
            Some(..Self::QUICK) => (2 * self.work).min(Self::LONGEST),
            Some(time) if time < 4 * Self::QUICK => self.work,
            _ => Self::SHORTEST,
        };
        let until_timer =
            container.next_due().map_or(i64::MAX, |due| due.saturating_sub(now) / WORK_TIME);
        until_timer.clamp(Self::SHORTEST, self.work)
    }
}

/// The state of one [`Container::run_ahead`].
#[derive(Clone, Copy)]
pub(crate) struct Lead {
    /// The work that it was given.
    pub work: i64,
    /// When the driver must have the next look at the clock.
    pub until: Nanos,
}

impl Container {
    /// Runs the next events with a deadline. Returns whether more may run before the clock is read.
    pub(crate) fn run_urgent_ahead(
        &mut self,
        work: &mut i64,
        interrupt: &AtomicBool,
        lead: Lead,
    ) -> bool {
        let (now, done, earlier) = (self.now(), lead.work - *work, self.unjudged);
        let Version { memory, urgent, .. } = &mut self.version;
        let next = urgent.next_chain();
        let is_other = |own: Chain| {
            next.is_none_or(|next| (next.origin, next.release) != (own.origin, own.release))
        };
        // A chain that is known to be late has no more use for the clock.
        let is_open =
            |own: &Chain| own.bound >= now || self.last_missed != Some((own.origin, own.release));
        let bounds = next.into_iter().chain(earlier).filter(is_open).map(|own| own.bound);
        let leeway = bounds.fold(lead.until, Nanos::min).saturating_sub(now) / WORK_TIME - done;
        if done > 0 && (leeway <= 0 || earlier.is_some_and(is_other)) {
            return false;
        }
        if memory.program().plans.is_empty() {
            urgent.gather();
        }
        // A fuller ring would be the first to overflow, which the lane cannot show.
        let lane = urgent.lane().filter(|(.., others)| memory.machine.queued() <= *others);
        let is_slow = match lane {
            Some((_, chain, _)) => {
                let allowed = leeway.clamp(1, (*work).max(1));
                let (mut left, short_below) = (allowed, if done > 0 { i64::MAX } else { allowed });
                let is_over = self.run_lane(chain, &mut left, interrupt, short_below);
                *work -= allowed - left;
                is_over
            }
            None => self.run_most_urgent(work),
        };
        if let Some((own, earlier)) = self.unjudged.as_mut().zip(earlier) {
            own.bound = own.bound.min(earlier.bound);
        }
        self.unjudged = self.unjudged.or(earlier);
        !is_slow
    }

    /// Runs the events of the lane as a plain ring. Returns whether the clock needs a look.
    fn run_lane(
        &mut self,
        chain: Chain,
        work: &mut i64,
        interrupt: &AtomicBool,
        short_below: i64,
    ) -> bool {
        let Version { memory, urgent, .. } = &mut self.version;
        let Some((lane, _, others)) = urgent.lane() else { return true };
        memory.machine.exchange_queues(lane, others);
        let stint =
            memory.dispatch_many(work, interrupt, Pace { short_below, is_alone: others == 0 });
        memory.machine.exchange_queues(lane, 0);
        self.counters.events += stint.events;
        self.fused_events += stint.fused_events;
        let last = match stint.ending {
            Ending::Plain | Ending::Short => {
                self.unjudged = Some(chain).filter(|_| stint.events > 0);
                return stint.ending == Ending::Short;
            }
            Ending::Paused => chain,
            Ending::Planned { piece, events } => {
                let program = memory.program();
                let path = &program.fusion.pieces[piece].edges[1..events as usize];
                path.iter().rev().find_map(|edge| program.plans.due(*edge, chain)).unwrap_or(chain)
            }
        };
        // What the last event has queued is sorted from the ring, like any other's.
        let (mark, end) = (memory.machine.tail, std::mem::replace(&mut lane.tail, stint.mark));
        for position in 0..end.wrapping_sub(stint.mark) {
            memory.machine.emit(lane.edge_at(stint.mark.wrapping_add(position)), 1);
        }
        self.unjudged = Some(Chain { bound: last.bound.min(chain.bound), ..last });
        self.follow_up(stint.last, mark, Some(last))
    }
}
