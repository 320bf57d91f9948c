//! The actions that follow from one source, and their deadlines.

use bumpless_model::timing::{Arrivals, Execution};
use bumpless_model::{Location, Nanos};
use serde::{Deserialize, Serialize};

/// # Invariants
/// - Action 0 is the source's release. It is no event, and has no place in the queue.
/// - A successor comes after its predecessors, unless it `repeats`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Chain {
    /// The event outputs at which it starts.
    pub outputs: Vec<String>,
    pub origin: Origin,
    pub place: Option<Location>,
    /// A subscriber's period may be left to its publishers.
    pub arrivals: Arrivals,
    /// The container's, or the source's own.
    pub deadline: Nanos,
    /// The shortest deadline of the chains that start within this one.
    pub handover: Option<Nanos>,
    /// Whether the alternatives are the charts' own, and not a summary that covers them.
    pub has_exact_branches: bool,
    pub actions: Vec<Action>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Origin {
    /// Its deadlines count from the time at which it was due.
    Timer { can_stretch: bool },
    /// The container learns of its events only between two blocks, and counts from there.
    Service(Vec<Channel>),
}

/// What pairs a publisher with its subscribers.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Channel {
    pub id: String,
    pub is_local: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Message {
    pub channel: Channel,
    pub bytes: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Action {
    /// `Block.EVENT`
    pub name: String,
    pub execution: Execution,
    pub is_reconfiguration: bool,
    /// One of these lists is queued, in its order. There is at least one.
    pub alternatives: Vec<Vec<u32>>,
    /// A chart with a loop queues its list up to this many times. Otherwise it is 1.
    pub passes: u32,
    /// On an event loop: how often it can run for one event of the source.
    pub repeats: Option<u32>,
    pub bound: Option<Nanos>,
    /// From the source's event. No successor's is earlier.
    pub deadline: Nanos,
    pub sends: Option<Message>,
}

/// The latest time at which jobs with these deadlines and execution times can begin, in turn.
pub fn latest_start(mut jobs: Vec<(Nanos, Nanos)>) -> Option<Nanos> {
    jobs.sort_unstable();
    let starts = jobs.into_iter().scan(0, |work: &mut Nanos, (deadline, time)| {
        *work = work.saturating_add(time);
        Some(deadline.saturating_sub(*work).max(Nanos::MIN / 4))
    });
    starts.min()
}

impl Action {
    pub fn successors(&self) -> impl Iterator<Item = usize> {
        self.alternatives.iter().flatten().map(|next| *next as usize)
    }
}

impl Chain {
    pub fn name(&self) -> String {
        self.outputs.join(" | ")
    }

    pub fn has_bounds(&self) -> bool {
        self.actions.iter().any(|action| action.bound.is_some())
    }

    /// Whether it can be run action by action, as the engine would.
    pub fn is_exact(&self) -> bool {
        self.has_exact_branches
            && self.handover.is_none()
            && self.actions.iter().all(|action| action.repeats.is_none())
    }

    /// After this an action without a bound of its own is late.
    pub fn last_bound(&self) -> Nanos {
        self.actions.iter().filter_map(|action| action.bound).fold(self.deadline, Nanos::max)
    }

    /// By action: the greatest sum of weights that it and what follows from it can have, leaving
    /// out the actions that repeat.
    pub fn heaviest(&self, weight: impl Fn(usize, &Action) -> i64) -> Vec<i64> {
        let mut sums = vec![0i64; self.actions.len()];
        for (index, action) in self.actions.iter().enumerate().rev() {
            let sum = |list: &Vec<u32>| {
                let once =
                    list.iter().filter(|next| self.actions[**next as usize].repeats.is_none());
                once.fold(0i64, |sum, next| sum.saturating_add(sums[*next as usize]))
            };
            let after = action.alternatives.iter().map(sum).max().unwrap_or(0);
            sums[index] =
                after.saturating_mul(action.passes.into()).saturating_add(weight(index, action));
        }
        sums
    }

    /// The greatest sum of weights of the actions that one event of the source can bring about.
    pub fn most(&self, weight: impl Fn(usize, &Action) -> i64) -> i64 {
        let sums = self.heaviest(weight);
        let repeated = self.actions.iter().zip(&sums);
        repeated
            .filter_map(|(action, sum)| Some(sum.saturating_mul(action.repeats?.into())))
            .fold(sums[0], i64::saturating_add)
    }

    pub fn work(&self) -> Nanos {
        self.most(|_, action| action.execution.worst)
    }

    /// Gives each action the latest end that leaves time for its successors, whichever they are.
    pub fn work_back(&mut self) {
        let (last, has_bounds) = (self.last_bound(), self.has_bounds());
        self.actions.iter_mut().for_each(|action| action.deadline = action.bound.unwrap_or(last));
        if !has_bounds {
            return;
        }
        for index in (0..self.actions.len()).rev() {
            let latest = |list: &Vec<u32>| {
                let next = list.iter().map(|next| &self.actions[*next as usize]);
                let once = next.filter(|next| next.repeats.is_none());
                latest_start(once.map(|next| (next.deadline, next.execution.worst)).collect())
            };
            let own = &self.actions[index];
            self.actions[index].deadline =
                own.alternatives.iter().filter_map(latest).fold(own.deadline, Nanos::min);
        }
        self.pull_predecessors_forward();
    }

    /// Around a loop nothing can be worked back, but no action may be less urgent than what follows.
    fn pull_predecessors_forward(&mut self) {
        let mut predecessors = vec![Vec::new(); self.actions.len()];
        for (index, action) in self.actions.iter().enumerate() {
            action.successors().for_each(|next| predecessors[next].push(index));
        }
        let mut open: Vec<_> = (0..self.actions.len()).collect();
        open.sort_by_key(|index| std::cmp::Reverse(self.actions[*index].deadline));
        while let Some(index) = open.pop() {
            let deadline = self.actions[index].deadline;
            for earlier in std::mem::take(&mut predecessors[index]) {
                if self.actions[earlier].deadline > deadline {
                    self.actions[earlier].deadline = deadline;
                    open.push(earlier);
                }
            }
        }
    }

    /// By action: the least time from the source's event to its end, and the action before it on
    /// that way.
    pub fn earliest(&self) -> Vec<(Nanos, usize)> {
        let mut ways = vec![(Nanos::MAX, 0); self.actions.len()];
        let mut open = std::collections::BinaryHeap::from([std::cmp::Reverse((0, 0, 0))]);
        while let Some(std::cmp::Reverse((start, index, before))) = open.pop() {
            let action: &Action = &self.actions[index];
            if ways[index].0 == Nanos::MAX {
                let end = action.execution.best.saturating_add(start).min(Nanos::MAX - 1);
                ways[index] = (end, before);
                open.extend(action.successors().map(|next| std::cmp::Reverse((end, next, index))));
            }
        }
        ways
    }

    /// The names along a way from the source to an action.
    pub fn trace_to(&self, action: usize) -> Vec<String> {
        let ways = self.earliest();
        let back = std::iter::successors(Some(action), |own| (*own > 0).then(|| ways[*own].1));
        let mut names: Vec<_> = back.map(|own| self.actions[own].name.clone()).collect();
        names.reverse();
        names
    }

    /// The ways from the source to an action without successors, with no loop gone round.
    pub fn traces(&self) -> u64 {
        let mut counts = vec![0u64; self.actions.len()];
        for (index, action) in self.actions.iter().enumerate().rev() {
            let mut next: Vec<_> = action.successors().filter(|next| *next > index).collect();
            next.sort_unstable();
            next.dedup();
            counts[index] =
                next.iter().fold(0u64, |sum, own| sum.saturating_add(counts[*own])).max(1);
        }
        counts[0]
    }

    /// Takes in a chain whose source never has an event for the same cause as this one's.
    pub fn fuse(&mut self, mut other: Self) {
        let shift = self.actions.len() as u32 - 1;
        let lists = other.actions.iter_mut().flat_map(|action| &mut action.alternatives);
        lists.flatten().for_each(|next| *next += shift);
        let release = other.actions.remove(0);
        let own = &mut self.actions[0];
        own.alternatives.extend(release.alternatives);
        own.execution = own.execution.spanning(release.execution);
        self.actions.extend(other.actions);
        self.outputs.extend(other.outputs);
        self.actions[0].name = self.name();
        if let (Origin::Service(own), Origin::Service(others)) = (&mut self.origin, other.origin) {
            own.extend(others);
        }
        self.handover = self.handover.into_iter().chain(other.handover).min();
        self.has_exact_branches &= other.has_exact_branches;
    }
}
