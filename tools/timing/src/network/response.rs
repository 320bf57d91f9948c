//! Upper bounds on when actions end under non-preemptive EDF, for sources in any phase.
//!
//! An action ends within a *busy period* in which only work with no later deadline runs, after at
//! most one other action that had begun before. Its chain may be released anywhere in that period,
//! and the worst place is one at which its deadline coincides with another (Spuri's analysis).

use bumpless_actions::{Chain, Origin};
use bumpless_model::Nanos;

use super::supply::Supply;
use super::{NEVER, Recurring, settle, sum};
use crate::Work;

/// A chain's deadlines are taken in this many groups, beside those of actions with a bound.
const MAX_LEVELS: usize = 24;
/// The patience for one mode: in all, and for each of its chains.
const MAX_WORK: usize = 3_000_000;
const WORK_PER_CHAIN: usize = 20_000;
/// A busy period that takes more steps to find is too close to an overload to be of use.
const MAX_BUSY_STEPS: usize = 500;
const FAR: Nanos = NEVER / 8;

/// A group of a chain's deadlines.
#[derive(Clone, Copy, Debug)]
struct Level {
    earliest: Nanos,
    latest: Nanos,
    /// The most work of one release that is due by `latest`, without the release itself.
    due: Nanos,
    longest_action: Nanos,
}

/// A chain as a recurring task.
#[derive(Clone, Debug)]
pub(super) struct Profile {
    pub whole: Recurring,
    /// The part that runs ahead of the queue.
    release: Nanos,
    is_service: bool,
    levels: Vec<Level>,
}

impl Profile {
    /// The chain has a period.
    pub fn of(chain: &Chain) -> Self {
        let (release, events) = (chain.actions[0].execution.worst, &chain.actions[1..]);
        let (period, jitter) = (chain.arrivals.period.unwrap_or(1), chain.arrivals.jitter);
        let whole = Recurring { work: chain.work(), period, jitter };
        let is_service = matches!(chain.origin, Origin::Service(_));
        // Where a later action may overtake, the chain counts as both the most and the least urgent.
        if chain.handover.is_some() || events.iter().any(|own| own.is_reconfiguration) {
            let due = whole.work - release;
            let levels = vec![Level { earliest: -FAR, latest: FAR, due, longest_action: due }];
            return Self { whole, release, is_service, levels };
        }
        let mut sorted: Vec<_> = events.iter().collect();
        sorted.sort_by_key(|own| own.deadline);
        let (size, mut count) = (sorted.len().div_ceil(MAX_LEVELS), 0);
        let (mut levels, mut open) = (Vec::new(), None);
        let equals: Vec<_> = sorted.chunk_by(|one, next| one.deadline == next.deadline).collect();
        for (index, group) in equals.iter().enumerate() {
            let latest = group[0].deadline;
            let longest = group.iter().map(|own| own.execution.worst).max().unwrap_or(0);
            let (earliest, longest_action) = open.get_or_insert((latest, 0));
            (*longest_action, count) = (longest.max(*longest_action), count + group.len());
            let has_bound =
                levels.len() < 4 * MAX_LEVELS && group.iter().any(|own| own.bound.is_some());
            if count >= size || has_bound || index + 1 == equals.len() {
                let is_due = |index, deadline| index > 0 && deadline <= latest;
                let due = chain
                    .most(|at, own| if is_due(at, own.deadline) { own.execution.worst } else { 0 });
                levels.push(Level {
                    earliest: *earliest,
                    latest,
                    due,
                    longest_action: *longest_action,
                });
                (open, count) = (None, 0);
            }
        }
        Self { whole, release, is_service, levels }
    }

    /// The work that becomes due at each level, with its deadline.
    pub fn steps(&self) -> impl Iterator<Item = (Nanos, Nanos)> {
        let before = std::iter::once(-self.release).chain(self.levels.iter().map(|own| own.due));
        self.levels
            .iter()
            .zip(before)
            .map(|(own, before)| (own.due.saturating_sub(before), own.latest))
    }

    fn longest_action(&self) -> Nanos {
        self.levels.iter().map(|own| own.longest_action).max().unwrap_or(0)
    }

    /// The work that arrives within `length` and goes before an action that is due at `deadline`.
    fn ahead(&self, length: Nanos, deadline: Nanos) -> Nanos {
        let before = std::iter::once(0).chain(self.levels.iter().map(|own| own.due));
        let levels = self.levels.iter().zip(before).map(|(own, before)| {
            let until = length.min(deadline.saturating_sub(own.earliest).saturating_add(1));
            self.whole.arrivals(until).saturating_mul(own.due - before)
        });
        sum(levels.chain([self.whole.arrivals(length).saturating_mul(self.release)]))
    }
}

/// The chains of one mode on one supply.
pub(super) struct Responses<'a> {
    profiles: &'a [Profile],
    supply: &'a Supply,
    latency: Nanos,
    /// A commit or a switch of mode may hold up an idle container for this long.
    pause: Nanos,
    /// No stretch of work without a rest is longer.
    pub busy: Nanos,
    work: Work,
}

impl<'a> Responses<'a> {
    pub fn new(profiles: &'a [Profile], supply: &'a Supply, latency: Nanos, pause: Nanos) -> Self {
        let mut work = Work(MAX_WORK.min(WORK_PER_CHAIN * profiles.len()));
        let share: f64 = profiles.iter().map(|own| own.whole.share()).sum();
        let mut steps = Work(if share > supply.rate() + 1e-9 { 0 } else { MAX_BUSY_STEPS });
        let busy = settle(1, &mut work, |time, work| {
            let amount = sum(profiles.iter().map(|own| own.whole.within(time)).chain([pause]));
            let may_go_on = work.spend(profiles.len()).and(steps.spend(1));
            may_go_on.map_or(NEVER, |()| supply.time_for(amount, latency, work))
        });
        Self { profiles, supply, latency, pause, busy, work }
    }

    /// By action: the longest time from the source's event to its end.
    pub fn of(&mut self, source: usize, chain: &Chain) -> Vec<Nanos> {
        let levels = &self.profiles[source].levels;
        let ends: Vec<_> =
            levels.iter().map(|level| self.end(source, *level).unwrap_or(self.busy)).collect();
        let end = |deadline| ends.get(levels.partition_point(|own| own.latest < deadline));
        let mut all: Vec<_> = chain
            .actions
            .iter()
            .map(|own| end(own.deadline).copied().unwrap_or(self.busy))
            .collect();
        all[0] = ends.iter().copied().min().unwrap_or(self.busy);
        all
    }

    /// `None` if there is no better bound than the busy period.
    fn end(&mut self, source: usize, level: Level) -> Option<Nanos> {
        let (profiles, own) = (self.profiles, &self.profiles[source]);
        (self.busy < NEVER && level.latest < FAR).then_some(())?;
        let unseen = if own.is_service { self.unseen() } else { 0 };
        let deadline = level.latest.saturating_add(unseen);
        let cost: usize = profiles.iter().map(|own| own.levels.len() + 1).sum();
        let mut worst = 0;
        for offset in self.offsets(source, deadline)? {
            let earlier = own.whole.arrivals(offset + 1) - 1;
            let base = sum([
                self.pause.max(self.blocking(source, offset, level.latest, unseen)),
                earlier.saturating_mul(own.whole.work),
                own.release,
                level.due,
            ]);
            let (supply, latency) = (self.supply, self.latency);
            let end = settle(1, &mut self.work, |time, work| {
                let others = profiles.iter().enumerate().filter(|(index, _)| *index != source);
                let ahead =
                    others.map(|(_, other)| other.ahead(time, deadline.saturating_add(offset)));
                let amount = sum(ahead.chain([base]));
                work.spend(cost).map_or(NEVER, |()| supply.time_for(amount, latency, work))
            });
            worst = worst.max(Some(end).filter(|end| *end < NEVER)?.min(self.busy) - offset);
        }
        Some(worst)
    }

    /// How long a service's event may wait before the container sees it.
    fn unseen(&mut self) -> Nanos {
        let longest =
            self.profiles.iter().map(Profile::longest_action).fold(self.pause, Nanos::max);
        let releases = sum(self.profiles.iter().map(|own| own.release));
        let amount = sum([longest, releases, releases]);
        self.supply.time_for(amount, self.latency, &mut self.work).min(self.busy)
    }

    /// The longest action with a later deadline that can have begun before the busy period.
    fn blocking(&self, source: usize, offset: Nanos, deadline: Nanos, unseen: Nanos) -> Nanos {
        let longest = |(index, profile): (usize, &Profile)| {
            let gap = profile.whole.period - profile.whole.jitter - unseen;
            let lead = if index == source { offset.max(gap) } else { offset };
            let later =
                profile.levels.iter().filter(|own| own.latest > deadline.saturating_add(lead));
            later.map(|own| own.longest_action).max()
        };
        self.profiles.iter().enumerate().filter_map(longest).max().unwrap_or(0)
    }

    /// The releases within the busy period at which more work gets ahead.
    fn offsets(&mut self, source: usize, deadline: Nanos) -> Option<Vec<Nanos>> {
        let mut offsets = vec![0];
        for (index, Profile { whole, levels, .. }) in self.profiles.iter().enumerate() {
            let theirs = levels.iter().filter(|own| index != source && own.earliest > -FAR);
            let shifts = theirs.map(|own| own.earliest.saturating_sub(deadline));
            for shift in shifts.chain((index == source).then_some(0)) {
                let count = whole.arrivals(self.busy);
                self.work.spend(usize::try_from(count).ok()?)?;
                let times = (0..count).map(|number| (number * whole.period - whole.jitter).max(0));
                let shifted = times.map(|time| time.saturating_add(shift));
                offsets.extend(shifted.filter(|own| (1..self.busy).contains(own)));
            }
        }
        offsets.sort_unstable();
        offsets.dedup();
        Some(offsets)
    }
}
