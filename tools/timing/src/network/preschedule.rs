//! The pre-schedule graph: every order in which a container that has a processor to itself can run
//! its actions, on every branch and for every execution time.
//!
//! A state holds what is queued, and the *interval* in which the processor becomes free. A source
//! may stay silent in any period. States a hyperperiod apart are the same, so the graph is finite
//! and covers the analysis window and all time after it.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use bumpless_actions::{Chain, Origin};
use bumpless_model::Nanos;
use bumpless_model::timing::Arrivals;
use rustc_hash::FxHashMap;

/// States times the events that they hold.
pub(super) const MAX_WORK: usize = 1_500_000;
const MAX_RELEASES: i64 = 20_000;

/// From the first release until the schedule has settled and repeated twice. `None` if a source has
/// no period, or the hyperperiod is beyond reckoning.
pub fn window(sources: &[Arrivals]) -> Option<[Nanos; 2]> {
    let latest = sources.iter().map(|own| own.release.unwrap_or(0) + own.jitter);
    let end = hyperperiod(sources)?.checked_mul(2)?.checked_add(latest.clone().max()?)?;
    Some([latest.min()?, end])
}

fn hyperperiod(sources: &[Arrivals]) -> Option<Nanos> {
    let periods: Option<Vec<_>> =
        sources.iter().map(|own| u64::try_from(own.period?).ok()).collect();
    Nanos::try_from(crate::edf::least_common_multiple(periods?)?).ok().filter(|own| *own < 1 << 60)
}

#[derive(Clone, Debug)]
pub(super) struct Graph {
    pub states: usize,
    /// By chain and action: the longest time from the source's event to its end.
    pub ends: Vec<Vec<Nanos>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Interval(Nanos, Nanos);

/// For each source: the number of its present release, and its queued actions in their order.
type Queues = Vec<(i64, Vec<u32>)>;

/// When the processor is free, then for each source the time from which its deadlines count.
type Times = Vec<Interval>;

/// The error is why there is no graph. Between two chains a container may sleep, and wake late by
/// `latency`, and it may `pause` for a commit.
pub(super) fn build(
    chains: &[Chain],
    (latency, pause): (Nanos, Nanos),
    max_work: usize,
) -> Result<Graph, &'static str> {
    let sources: Vec<_> = chains.iter().map(|own| own.arrivals).collect();
    if !chains.iter().all(Chain::is_exact) {
        return Err("a chain has a loop, a deadline within it, or too many branches");
    }
    if sources.len() > 1 && sources.iter().any(|own| own.is_sporadic || own.release.is_none()) {
        return Err("not every source has a declared release");
    }
    let too_long = "the window is too long to unroll";
    let round = hyperperiod(&sources).ok_or(too_long)?;
    let periods: Vec<_> = sources.iter().map(|own| own.period.unwrap_or(1)).collect();
    if super::sum(periods.iter().map(|own| round / own)) > MAX_RELEASES {
        return Err(too_long);
    }
    let ends = chains.iter().map(|own| vec![0; own.actions.len()]).collect();
    let mut builder = Builder {
        chains,
        latency,
        pause,
        round,
        periods,
        numbers: FxHashMap::default(),
        states: Vec::new(),
        open: BinaryHeap::new(),
        work: crate::Work(max_work),
        ends,
    };
    let times =
        std::iter::once(Interval(0, 0)).chain((0..chains.len()).map(|own| builder.arrival(own, 0)));
    builder.add(vec![(0, vec![0]); chains.len()], times.collect(), 0).ok_or(too_long)?;
    while let Some(Reverse((laps, _, state))) = builder.open.pop() {
        if std::mem::take(&mut builder.states[state].is_open) {
            builder.expand(state, laps)?;
        }
    }
    Ok(Graph { states: builder.states.len(), ends: builder.ends })
}

struct State {
    queues: Queues,
    times: Times,
    is_open: bool,
}

struct Builder<'a> {
    chains: &'a [Chain],
    latency: Nanos,
    pause: Nanos,
    round: Nanos,
    periods: Vec<Nanos>,
    numbers: FxHashMap<Queues, Vec<usize>>,
    states: Vec<State>,
    /// Earliest first, so that most states are complete before they are expanded.
    open: BinaryHeap<Reverse<(u32, Nanos, usize)>>,
    work: crate::Work,
    ends: Vec<Vec<Nanos>>,
}

impl Builder<'_> {
    fn arrival(&self, source: usize, number: i64) -> Interval {
        let (own, period) = (self.chains[source].arrivals, self.periods[source]);
        let earliest = own.release.unwrap_or(0) % period + number * period;
        Interval(earliest, earliest + own.jitter)
    }

    fn add(&mut self, mut queues: Queues, mut times: Times, mut laps: u32) -> Option<()> {
        self.work.spend(queues.iter().map(|(_, own)| own.len() + 1).sum())?;
        let counts = || self.periods.iter().map(|period| self.round / period);
        if !queues.is_empty() && queues.iter().zip(counts()).all(|((own, _), count)| *own >= count)
        {
            queues.iter_mut().zip(counts()).for_each(|((own, _), count)| *own -= count);
            times
                .iter_mut()
                .for_each(|own| *own = Interval(own.0 - self.round, own.1 - self.round));
            laps += 1;
        }
        // Nothing can start before the next arrival, so earlier times need no state of their own.
        let idle_until =
            queues.iter().zip(&times[1..]).map(|((_, own), time)| (own[0] == 0).then_some(time.0));
        if let Some(first) = idle_until.min().flatten() {
            times[0] = Interval(times[0].0.max(first), times[0].1.max(first));
        }
        let alike = self.numbers.entry(queues.clone()).or_default();
        let overlaps = |own: &Times| own[0].0 <= times[0].1 && times[0].0 <= own[0].1;
        let number = match alike.iter().copied().find(|own| overlaps(&self.states[*own].times)) {
            Some(number) => {
                let known = &mut self.states[number];
                let hull = |(a, b): (&Interval, &Interval)| Interval(a.0.min(b.0), a.1.max(b.1));
                let merged: Times = known.times.iter().zip(&times).map(hull).collect();
                if std::mem::replace(&mut known.times, merged) == known.times {
                    return Some(());
                }
                known.is_open = true;
                number
            }
            None => {
                alike.push(self.states.len());
                self.states.push(State { queues, times, is_open: true });
                self.states.len() - 1
            }
        };
        self.open.push(Reverse((laps, self.states[number].times[0].0, number)));
        Some(())
    }

    fn expand(&mut self, state: usize, laps: u32) -> Result<(), &'static str> {
        let (queues, times) = (self.states[state].queues.clone(), self.states[state].times.clone());
        let (free, sources) = (times[0], 0..queues.len());
        let head = |source: usize| queues[source].1[0] as usize;
        let is_queued = |source: &usize| head(*source) > 0;
        let ready = |source: usize| if is_queued(&source) { free } else { times[source + 1] };
        // A release goes before the queue, and a reconfiguration event before the other events.
        let rank = |source: usize, since: Nanos| {
            let action = &self.chains[source].actions[head(source)];
            is_queued(&source).then(|| (!action.is_reconfiguration, since + action.deadline))
        };
        let surely_busy = match sources.clone().any(|own| is_queued(&own)) {
            true => free.1,
            false => {
                let woken = sources.clone().map(|own| ready(own).1 + self.latency).min();
                free.1.max(woken.unwrap_or(0)).saturating_add(self.pause)
            }
        };
        let mut starts = Vec::new();
        for source in sources.clone() {
            let own_rank = rank(source, times[source + 1].0);
            let ahead = sources.clone().filter(|other| rank(*other, times[other + 1].1) < own_rank);
            let overtaken =
                ahead.map(|other| if is_queued(&other) { Nanos::MIN } else { ready(other).1 - 1 });
            let start =
                Interval(free.0.max(ready(source).0), overtaken.fold(surely_busy, Nanos::min));
            starts.extend((start.0 <= start.1).then_some((source, start)));
        }
        starts
            .into_iter()
            .try_for_each(|(source, start)| self.run(&queues, &times, source, start, laps))
    }

    fn run(
        &mut self,
        queues: &Queues,
        times: &Times,
        source: usize,
        start: Interval,
        laps: u32,
    ) -> Result<(), &'static str> {
        let (chain, (number, queue)) = (&self.chains[source], &queues[source]);
        let (index, arrival) = (queue[0] as usize, self.arrival(source, *number));
        let action = &chain.actions[index];
        let end = start.1.saturating_add(action.execution.worst);
        let worst = &mut self.ends[source][index];
        *worst = (*worst).max(end - arrival.0);
        if end > arrival.0 + self.periods[source] {
            return Err("a chain may still be running when its source fires again");
        }
        let silence = (index == 0).then_some(&[][..]);
        for list in action.alternatives.iter().map(Vec::as_slice).chain(silence) {
            let (mut queues, mut times) = (queues.clone(), times.clone());
            let best = if index == 0 { 0 } else { action.execution.best };
            times[0] = Interval(start.0 + best, end);
            let (number, queue) = &mut queues[source];
            queue.splice(..1, []);
            queue.extend(list);
            let order = |own: &u32| &chain.actions[*own as usize];
            queue.sort_by_key(|own| (!order(own).is_reconfiguration, order(own).deadline));
            if queue.is_empty() {
                (*number, *queue) = (*number + 1, vec![0]);
                times[source + 1] = self.arrival(source, *number);
            } else if index == 0 && matches!(chain.origin, Origin::Service(_)) {
                times[source + 1] = Interval(arrival.0, start.1);
            }
            self.add(queues, times, laps).ok_or("the window is too long to unroll")?;
        }
        Ok(())
    }
}
