//! The events that overtake the plain ring: reconfiguration events, then the earliest deadline,
//! then arrival order.
//!
//! The events of one chain need no sorting among themselves. So one chain at a time may have its
//! events in a ring, the *lane*, which the dispatcher runs like the plain one.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use bumpless_compiler::machine::Machine;
use bumpless_model::Nanos;
use serde::{Deserialize, Serialize};

use crate::Queued;

/// What an event passes on to the events that it causes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Chain {
    pub deadline: Nanos,
    /// The block at which it started, while that exists.
    pub origin: Option<u32>,
    pub release: Nanos,
    /// The number of its source, if that has bounds. Each event then has deadlines of its own.
    pub source: Option<u32>,
    /// An event that ends after this is late. Without bounds it is the deadline.
    pub bound: Nanos,
}

impl Chain {
    pub fn new(origin: u32, release: Nanos, relative: Nanos) -> Self {
        let deadline = release.saturating_add(relative);
        Self { deadline, origin: Some(origin), release, source: None, bound: deadline }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Urgent {
    ordinary: bool,
    deadline: Nanos,
    arrival: u64,
    pub edge: u32,
    pub chain: Option<Chain>,
}

/// # Invariant
/// While the lane holds events, no ordinary event in the heap has their deadline.
pub(crate) struct UrgentQueue {
    heap: BinaryHeap<Reverse<Urgent>>,
    limit: usize,
    arrivals: u64,
    /// By block: how many events in the heap belong to chains that it started.
    open: Vec<u32>,
    /// Only its queue is used.
    lane: Machine,
    lane_chain: Chain,
    has_lane: bool,
    /// A deadline that several chains were found to share.
    shared: Option<Nanos>,
}

impl UrgentQueue {
    pub fn new(limit: usize, blocks: usize, has_lane: bool) -> Self {
        // One more, so that a full queue cannot keep out the event that reports it.
        let unused = Urgent { ordinary: true, deadline: 0, arrival: 0, edge: 0, chain: None };
        let mut room = vec![Reverse(unused); limit + 1];
        std::hint::black_box(&mut room).clear();
        let mut lane = Machine::new(if has_lane { limit.max(1) as u32 } else { 1 });
        std::hint::black_box(lane.slots_mut()).fill(0);
        Self {
            heap: room.into(),
            limit,
            arrivals: 0,
            open: vec![0; if limit > 0 { blocks } else { 0 }],
            lane,
            lane_chain: Chain::new(0, 0, 0),
            has_lane,
            shared: None,
        }
    }

    fn len(&self) -> usize {
        self.heap.len() + self.lane.queued() as usize
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether all in the heap comes after an ordinary event with this deadline.
    fn is_first(&self, deadline: Nanos) -> bool {
        self.heap.peek().is_none_or(|Reverse(top)| top.ordinary && top.deadline > deadline)
    }

    fn is_lane_next(&self) -> bool {
        self.lane.queued() > 0 && self.is_first(self.lane_chain.deadline)
    }

    /// If the lane comes next: its ring, its chain, and how many other events there are.
    pub fn lane(&mut self) -> Option<(&mut Machine, Chain, u32)> {
        self.is_lane_next().then_some((&mut self.lane, self.lane_chain, self.heap.len() as u32))
    }

    pub fn next_edge(&self) -> Option<u32> {
        match self.is_lane_next() {
            true => Some(self.lane.edge_at(self.lane.head)),
            false => self.heap.peek().map(|next| next.0.edge),
        }
    }

    pub fn next_chain(&self) -> Option<Chain> {
        if self.is_lane_next() { Some(self.lane_chain) } else { self.heap.peek()?.0.chain }
    }

    pub fn has_open_chain(&self, origin: u32) -> bool {
        self.open.get(origin as usize).is_some_and(|open| *open > 0)
            || (self.lane.queued() > 0 && self.lane_chain.origin == Some(origin))
    }

    /// False if it does not fit.
    #[inline]
    pub fn push(&mut self, edge: u32, reconfiguration: bool, chain: Option<Chain>) -> bool {
        if self.len() >= self.limit {
            return false;
        }
        if let Some(chain) = chain.filter(|_| self.has_lane && !reconfiguration) {
            let is_unused = self.lane.queued() == 0;
            if if is_unused { self.is_first(chain.deadline) } else { chain == self.lane_chain } {
                self.lane_chain = chain;
                self.lane.push(edge);
                return true;
            } else if chain.deadline == self.lane_chain.deadline {
                self.empty_lane();
            }
        }
        self.insert(edge, reconfiguration, chain);
        true
    }

    /// Queues a fault's reconfiguration event, unless it is the next event anyway.
    pub fn raise(&mut self, edge: u32) {
        let is_next = self.heap.peek().is_some_and(|next| next.0.edge == edge && !next.0.ordinary);
        if !is_next && self.len() <= self.limit {
            self.insert(edge, true, None);
        }
    }

    fn insert(&mut self, edge: u32, reconfiguration: bool, chain: Option<Chain>) {
        self.arrivals += 1;
        let (deadline, arrival) = (chain.map_or(Nanos::MAX, |chain| chain.deadline), self.arrivals);
        self.add(Urgent { ordinary: !reconfiguration, deadline, arrival, edge, chain });
    }

    fn add(&mut self, event: Urgent) {
        if let Some(origin) = event.chain.and_then(|chain| chain.origin) {
            self.open[origin as usize] += 1;
        }
        self.heap.push(Reverse(event));
    }

    fn empty_lane(&mut self) {
        while let Some(edge) = self.lane.pop() {
            self.insert(edge, false, Some(self.lane_chain));
        }
    }

    /// Gives the lane to the chain that comes next, if no other has its deadline.
    pub fn gather(&mut self) {
        let ordinary = |queue: &Self| queue.heap.peek().map(|top| top.0).filter(|top| top.ordinary);
        let Some(chain) = ordinary(self).and_then(|top| top.chain) else { return };
        if !self.has_lane || self.is_lane_next() || self.shared == Some(chain.deadline) {
            return;
        }
        self.empty_lane();
        self.lane_chain = chain;
        while let Some(top) = ordinary(self).filter(|top| top.deadline == chain.deadline) {
            if top.chain != Some(chain) {
                self.shared = Some(chain.deadline);
                // They go back, still ahead of the rest.
                while let Some(edge) = self.lane.pop() {
                    let arrival = top.arrival - 1 - u64::from(self.lane.queued());
                    self.add(Urgent { arrival, edge, chain: Some(chain), ..top });
                }
                return;
            }
            self.pop_heap();
            self.lane.push(top.edge);
        }
    }

    pub fn pop(&mut self) -> Option<Urgent> {
        if !self.is_lane_next() {
            return self.pop_heap();
        }
        let (edge, chain) = (self.lane.pop()?, self.lane_chain);
        Some(Urgent {
            ordinary: true,
            deadline: chain.deadline,
            arrival: 0,
            edge,
            chain: Some(chain),
        })
    }

    fn pop_heap(&mut self) -> Option<Urgent> {
        let Reverse(event) = self.heap.pop()?;
        if let Some(origin) = event.chain.and_then(|chain| chain.origin) {
            self.open[origin as usize] -= 1;
        }
        Some(event)
    }

    pub fn redirect(&mut self, redirect: impl Fn(u32) -> u32) {
        self.empty_lane();
        let mut events = std::mem::take(&mut self.heap).into_vec();
        events.iter_mut().for_each(|Reverse(event)| event.edge = redirect(event.edge));
        self.heap = events.into();
    }

    /// Queued again by ascending number, and else in this order, they would run as they will here.
    pub fn events(&self) -> impl Iterator<Item = (u64, Queued)> {
        let queued = |edge, urgency| Queued { edge, urgency: Some(urgency) };
        let heap = self
            .heap
            .iter()
            .map(move |Reverse(own)| (own.arrival, queued(own.edge, (!own.ordinary, own.chain))));
        let lane =
            (0..self.lane.queued()).map(|at| self.lane.edge_at(self.lane.head.wrapping_add(at)));
        heap.chain(lane.map(move |edge| (u64::MAX, queued(edge, (false, Some(self.lane_chain))))))
    }

    pub fn clear(&mut self) {
        while self.pop().is_some() {}
    }
}

impl Urgent {
    pub fn is_reconfiguration(&self) -> bool {
        !self.ordinary
    }
}
