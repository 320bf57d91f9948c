//! One container: its chains with the runtime's costs, and the reservation that they need.

use std::cell::OnceCell;

use bumpless_actions::{Chain, ContainerLoad, Effort, Origin, Reservation};
use bumpless_model::Nanos;
use bumpless_model::project::Timing;

use super::preschedule::{self, Graph};
use super::response::{Profile, Responses};
use super::supply::Supply;
use super::{NEVER, Platform, Recurring, sum};

const MICROSECOND: Nanos = 1000;
/// The kernel's default limits on a reservation.
const PERIODS: (Nanos, Nanos) = (100 * MICROSECOND, 4_000_000 * MICROSECOND);
const LEAST_RUNTIME: Nanos = 2 * MICROSECOND;
/// While there is room, a container gets at least this part of a processor, for management's reads
/// and whatever else the analysis does not know of.
const ROOMY_PART: Nanos = 10;
/// Far slower than any processor copies memory.
const BYTES_PER_NANOSECOND: i64 = 2;

pub(super) struct Mode {
    pub name: String,
    /// With the runtime's costs in their execution times.
    pub chains: Vec<Chain>,
    pub profiles: Vec<Profile>,
    /// Of a commit or a switch into this mode, with the events that it starts.
    pub pause: Nanos,
    graph: OnceCell<Result<Graph, &'static str>>,
}

pub(super) struct Container<'a> {
    pub load: &'a ContainerLoad,
    pub timing: Timing,
    pub platform: Platform,
    pub modes: Vec<Mode>,
    graph_work: usize,
}

/// An action that may end too late.
#[derive(Clone, Copy, Debug)]
pub(super) struct Lateness {
    pub mode: usize,
    pub chain: usize,
    pub action: usize,
    pub end: Nanos,
    pub limit: Nanos,
}

/// By mode, chain and action: the longest time from the source's event to the action's end.
pub(super) type Ends = Vec<Vec<Vec<Nanos>>>;

/// The time after its source's event by which an action must have ended: its bound, and the next
/// event of that source.
pub(super) fn limit(chain: &Chain, action: usize, last_bound: Nanos) -> Nanos {
    let gap = chain.arrivals.period.unwrap_or(NEVER) - chain.arrivals.jitter;
    chain.actions[action].bound.unwrap_or(last_bound).min(gap).min(chain.handover.unwrap_or(NEVER))
}

impl<'a> Container<'a> {
    /// `commit` is that of a swap, which may find it in any mode.
    pub fn new(
        load: &'a ContainerLoad,
        platform: Platform,
        commit: Effort,
        graph_work: usize,
    ) -> Option<Self> {
        let modes = load.modes.iter().map(|mode| {
            let costly = |chain: &Chain| {
                let mut chain = chain.clone();
                for action in &mut chain.actions[1..] {
                    action.execution.worst = (action.execution.worst + platform.overhead).max(1);
                }
                let spin = if matches!(chain.origin, Origin::Timer { .. }) { load.spin } else { 0 };
                let conditions = platform.overhead.saturating_mul(mode.conditions as i64);
                chain.actions[0].execution.worst += platform.wake_up + spin + conditions;
                chain
            };
            let chains: Vec<_> = mode.chains.iter().map(costly).collect();
            let Effort { time, events, bytes } = mode.entry.max(commit);
            let overheads = events.saturating_mul(platform.overhead);
            Mode {
                name: mode.name.clone(),
                profiles: chains.iter().map(Profile::of).collect(),
                pause: sum([platform.pause, time, overheads, bytes / BYTES_PER_NANOSECOND]),
                chains,
                graph: OnceCell::new(),
            }
        });
        Some(Self { load, timing: load.timing?, platform, modes: modes.collect(), graph_work })
    }

    pub fn is_analysed(&self) -> bool {
        !self.modes.is_empty()
    }

    pub fn graph<'m>(&self, mode: &'m Mode) -> &'m Result<Graph, &'static str> {
        let delays = (self.platform.latency, mode.pause);
        mode.graph.get_or_init(|| preschedule::build(&mode.chains, delays, self.graph_work))
    }

    /// The share of a processor that it takes in its heaviest mode.
    pub fn utilisation(&self) -> f64 {
        let of_mode = |mode: &Mode| mode.profiles.iter().map(|own| own.whole.share()).sum::<f64>();
        let declared = self.timing.budget.unwrap_or(0) as f64 / self.timing.period as f64;
        self.modes.iter().map(of_mode).reduce(f64::max).unwrap_or(declared)
    }

    /// The most that can arrive within a time, with one switch between any two modes in it. A source
    /// keeps its rhythm across a switch.
    pub fn most_within(&self, length: Nanos) -> Nanos {
        let pairs = self.modes.iter().flat_map(|to| self.modes.iter().map(move |from| [from, to]));
        let total = |modes: [&Mode; 2]| {
            let work = envelope(&modes).into_iter().map(|own| own.within(length));
            sum(work.chain([modes[1].pause]))
        };
        pairs.map(total).max().unwrap_or(0)
    }

    /// What it may take from less urgent threads. With `is_carried`, its work may come as late as its
    /// own bounds allow.
    pub fn interference(&self, is_carried: bool) -> Vec<Recurring> {
        let Timing { period, budget, deadline } = self.timing;
        let mut all = envelope(&self.modes.iter().collect::<Vec<_>>());
        let pause = self.modes.iter().map(|own| own.pause).max();
        all.push(match pause {
            Some(work) => Recurring { work, period: NEVER / 8, jitter: 0 },
            None => Recurring { work: budget.unwrap_or(deadline), period, jitter: 0 },
        });
        let longest = self.limits().max().unwrap_or(deadline);
        let delay = if is_carried { longest } else { self.platform.latency };
        all.iter_mut().for_each(|own| own.jitter = own.jitter.saturating_add(delay));
        all
    }

    fn limits(&self) -> impl Iterator<Item = Nanos> {
        self.modes.iter().flat_map(|mode| &mode.chains).flat_map(|chain| {
            let last = chain.last_bound();
            (1..chain.actions.len()).map(move |action| limit(chain, action, last))
        })
    }

    /// The earlier of the pre-schedule graph's and the analytic bound.
    pub fn ends(&self, supply: &Supply) -> Ends {
        let of_mode = |mode: &Mode| {
            let mut responses = self.responses(mode, supply);
            let chains = mode.chains.iter().enumerate();
            let mut ends: Vec<_> =
                chains.map(|(index, chain)| responses.of(index, chain)).collect();
            if let (Supply::Whole, Ok(graph)) = (supply, self.graph(mode)) {
                let pairs = ends.iter_mut().flatten().zip(graph.ends.iter().flatten());
                pairs.for_each(|(own, other)| *own = (*own).min(*other));
            }
            ends
        };
        self.modes.iter().map(of_mode).collect()
    }

    fn responses<'m>(&self, mode: &'m Mode, supply: &'m Supply) -> Responses<'m> {
        Responses::new(&mode.profiles, supply, self.platform.latency, mode.pause)
    }

    /// The most processor time between two rests.
    pub fn longest_spell(&self, supply: &Supply) -> Nanos {
        let busy = self.modes.iter().map(|mode| self.responses(mode, supply).busy);
        self.most_within(busy.max().unwrap_or(0))
    }

    /// The action that is furthest past its limit.
    pub fn lateness(&self, ends: &Ends) -> Option<Lateness> {
        let mut worst: Option<Lateness> = None;
        for (mode, (own, ends)) in self.modes.iter().zip(ends).enumerate() {
            for (chain, (own, ends)) in own.chains.iter().zip(ends).enumerate() {
                let last = own.last_bound();
                for (action, end) in ends.iter().copied().enumerate().skip(1) {
                    let limit = limit(own, action, last);
                    let excess = end.saturating_sub(limit);
                    if excess > 0
                        && worst.is_none_or(|own| excess >= own.end.saturating_sub(own.limit))
                    {
                        worst = Some(Lateness { mode, chain, action, end, limit });
                    }
                }
            }
        }
        worst
    }

    pub fn supply(&self, reservation: Reservation, is_shared: bool) -> Supply {
        let is_ample = reservation.runtime >= self.ample(reservation.period);
        match (is_shared, is_ample) {
            (true, _) => Supply::Shared { reservation, is_ample },
            (false, true) => Supply::Whole,
            (false, false) => Supply::Throttled(reservation),
        }
    }

    /// With this runtime the kernel never holds the thread back.
    fn ample(&self, period: Nanos) -> Nanos {
        self.most_within(period + self.platform.latency).max(LEAST_RUNTIME)
    }

    fn holds(&self, reservation: Reservation, is_shared: bool) -> bool {
        reservation.runtime <= reservation.period
            && self.lateness(&self.ends(&self.supply(reservation, is_shared))).is_none()
    }

    /// The kernel's period begins at the wake-up, so it is shorter than a deadline by the latency.
    /// Shorter ones suit a container whose slow chains take longer than its quick ones may wait.
    fn periods(&self) -> Vec<Nanos> {
        let (deadline, latency) = (self.timing.deadline, self.platform.latency);
        let tightest = self.limits().fold(deadline, Nanos::min);
        let shorter = [2, 4, 8, 16].map(|part| tightest / part);
        let all = [deadline - latency, tightest - latency].into_iter();
        let all = all.chain(shorter.into_iter().filter(|_| self.timing.budget.is_none()));
        let mut periods: Vec<_> =
            all.map(|own| (own - own % MICROSECOND).clamp(PERIODS.0, PERIODS.1)).collect();
        periods.dedup();
        periods
    }

    /// A reservation with room to spare, or else the leanest that holds, or else the likeliest.
    pub fn reservation(&self, is_shared: bool, is_roomy: bool) -> Reservation {
        if !self.is_analysed() {
            return Reservation::declared(self.timing);
        }
        let periods = self.periods();
        let with = |period: Nanos, least: Nanos| {
            let derived = || self.ample(period).max(least).min(period);
            let runtime = self.timing.budget.unwrap_or_else(derived);
            let whole = (runtime.max(LEAST_RUNTIME) + MICROSECOND - 1) / MICROSECOND * MICROSECOND;
            Reservation { runtime: whole.min(period), period }
        };
        let holds = |own: &Reservation| self.holds(*own, is_shared);
        let roomy = periods.iter().map(|period| with(*period, period / ROOMY_PART));
        let leanest = |period: &Nanos| {
            let reservation =
                |runtime| Reservation { runtime: runtime as Nanos * MICROSECOND, period: *period };
            let [least, most] =
                [LEAST_RUNTIME, with(*period, 0).runtime].map(|own| (own / MICROSECOND) as u64);
            crate::least(least, most, |runtime| holds(&reservation(runtime))).map(reservation)
        };
        let is_declared = self.timing.budget.is_some();
        (roomy.filter(|_| is_roomy || is_declared).find(holds))
            .or_else(|| {
                let all = periods.iter().filter(|_| !is_declared).filter_map(leanest);
                all.min_by(|one, other| one.share().total_cmp(&other.share()))
            })
            .unwrap_or_else(|| with(periods[0], 0))
    }
}

/// Each source of these modes, with the worst of what it has in any of them.
fn envelope(modes: &[&Mode]) -> Vec<Recurring> {
    let mut sources = rustc_hash::FxHashMap::<_, Recurring>::default();
    for (chain, profile) in modes.iter().flat_map(|own| own.chains.iter().zip(&own.profiles)) {
        let (new, own) = (profile.whole, sources.entry(&chain.outputs[0]).or_insert(profile.whole));
        *own = Recurring {
            work: own.work.max(new.work),
            period: own.period.min(new.period),
            jitter: own.jitter.max(new.jitter),
        };
    }
    sources.into_values().collect()
}
