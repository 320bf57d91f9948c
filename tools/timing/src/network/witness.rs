//! Runs a container's chains on a processor of their own, to show a miss or to draw the schedule.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use bumpless_actions::{Chain, Origin};
use bumpless_model::Nanos;

use super::container::{Mode, limit};
use super::preschedule::window;

/// A schedule ends early rather than hold more.
const MAX_RUNS: usize = 20_000;
const RANDOM_TRIES: u64 = 40;
const MAX_BLOCKERS: usize = 16;

#[derive(Clone, Copy, Debug)]
pub(super) struct Run {
    pub chain: usize,
    pub action: usize,
    /// The run that queued it.
    pub cause: Option<usize>,
    /// Of the source's event.
    pub arrival: Nanos,
    pub limit: Nanos,
    pub start: Nanos,
    pub end: Nanos,
}

impl Run {
    pub fn is_late(&self) -> bool {
        self.action > 0 && self.end - self.arrival > self.limit
    }
}

/// Without a seed every action takes its worst time and its heaviest branch.
struct Scenario {
    first_arrivals: Vec<Nanos>,
    seed: Option<u64>,
}

fn random(seed: &mut u64, bound: u64) -> u64 {
    *seed = seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
    (*seed >> 11) % bound.max(1)
}

/// A schedule with a late action if one is found, and else the heaviest from a common release.
pub(super) fn search(mode: &Mode, latency: Nanos) -> Vec<Run> {
    let (chains, delay) = (&mode.chains, latency.saturating_add(mode.pause));
    let is_free = |chain: &Chain| chain.arrivals.release.is_none();
    let phase = |own: &Chain| Some(own.arrivals.release? % own.arrivals.period?);
    let together = |at: &dyn Fn(usize) -> Nanos| -> Vec<_> {
        chains
            .iter()
            .enumerate()
            .map(|(index, own)| phase(own).unwrap_or_else(|| at(index)))
            .collect()
    };
    let plain = simulate(chains, delay, Scenario { first_arrivals: together(&|_| 0), seed: None });
    if plain.iter().any(Run::is_late) || !chains.iter().all(Chain::is_exact) {
        return plain;
    }
    // The others arrive just after one chain has begun its longest action.
    let blockers = (0..chains.len()).filter(|own| is_free(&chains[*own])).take(MAX_BLOCKERS);
    let blocked = blockers.filter_map(|blocker| {
        let alone = Scenario { first_arrivals: vec![0], seed: None };
        let runs = simulate(&chains[blocker..=blocker], delay, alone);
        let first = runs.iter().filter(|own| own.arrival == 0);
        let longest = first.max_by_key(|own| own.end - own.start)?.start + 1;
        let first_arrivals = together(&|own| if own == blocker { 0 } else { longest });
        Some(Scenario { first_arrivals, seed: None })
    });
    let varied = (1..=RANDOM_TRIES)
        .map(|seed| Scenario { first_arrivals: together(&|_| 0), seed: Some(seed) });
    let mut schedules = blocked.chain(varied).map(|own| simulate(chains, delay, own));
    schedules.find(|runs| runs.iter().any(Run::is_late)).unwrap_or(plain)
}

/// It ends with the first late action.
fn simulate(chains: &[Chain], delay: Nanos, mut scenario: Scenario) -> Vec<Run> {
    let periods: Vec<_> = chains.iter().map(|own| own.arrivals.period.unwrap_or(1)).collect();
    let sources: Vec<_> = chains.iter().map(|own| own.arrivals).collect();
    let end = window(&sources).map_or(Nanos::MAX / 4, |[_, end]| end);
    let weights: Vec<_> =
        chains.iter().map(|own| own.heaviest(|_, own| own.execution.worst)).collect();
    let last_bounds: Vec<_> = chains.iter().map(Chain::last_bound).collect();
    let (mut runs, mut queue, mut order) = (Vec::<Run>::new(), BinaryHeap::new(), 0);
    let (mut now, arrivals) = (Nanos::MIN, &mut scenario.first_arrivals);
    while runs.len() < MAX_RUNS && !runs.last().is_some_and(Run::is_late) && now < Nanos::MAX / 4 {
        let next =
            (0..chains.len()).min_by_key(|own| arrivals[*own]).filter(|own| arrivals[*own] < end);
        if let Some(source) = next.filter(|own| queue.is_empty() && arrivals[*own] > now) {
            now = arrivals[source].saturating_add(delay);
        }
        let (chain, action, cause, arrival, since) = match next.filter(|own| arrivals[*own] <= now)
        {
            Some(source) => {
                let arrival = arrivals[source];
                arrivals[source] += periods[source];
                let is_timer = matches!(chains[source].origin, Origin::Timer { .. });
                (source, 0, None, arrival, if is_timer { arrival } else { now })
            }
            None => match queue.pop() {
                Some(Reverse((_, event))) => event,
                None => break,
            },
        };
        let own = &chains[chain].actions[action];
        let weight =
            |list: &&Vec<u32>| super::sum(list.iter().map(|own| weights[chain][*own as usize]));
        let (list, time) = match &mut scenario.seed {
            Some(seed) => (
                own.alternatives.get(random(seed, own.alternatives.len() as u64) as usize),
                if random(seed, 4) == 0 { own.execution.best } else { own.execution.worst },
            ),
            None => (own.alternatives.iter().max_by_key(weight), own.execution.worst),
        };
        // A loop is drawn once.
        for next in list.into_iter().flatten().map(|own| *own as usize).filter(|own| *own > action)
        {
            let successor = &chains[chain].actions[next];
            order += 1;
            let rank = (!successor.is_reconfiguration, since + successor.deadline, order);
            queue.push(Reverse((rank, (chain, next, Some(runs.len()), arrival, since))));
        }
        let limit = limit(&chains[chain], action, last_bounds[chain]);
        runs.push(Run { chain, action, cause, arrival, limit, start: now, end: now + time });
        now += time;
    }
    runs
}
