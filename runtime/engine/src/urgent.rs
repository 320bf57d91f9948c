//! The events that overtake the plain ring: reconfiguration events, then the earliest deadline,
//! then arrival order.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use bumpless_model::Nanos;

/// What an event passes on to the events that it causes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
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

#[derive(Default)]
pub(crate) struct UrgentQueue {
    heap: BinaryHeap<Reverse<Urgent>>,
    limit: usize,
    arrivals: u64,
    /// By block: how many queued events belong to chains that it started.
    open: Vec<u32>,
}

impl UrgentQueue {
    pub fn new(limit: usize, blocks: usize) -> Self {
        // One more, so that a full queue cannot keep out the event that reports it.
        Self {
            heap: BinaryHeap::with_capacity(limit + 1),
            limit,
            arrivals: 0,
            open: vec![0; blocks],
        }
    }

    pub fn is_empty(&self) -> bool {
        self.heap.is_empty()
    }

    pub fn next_edge(&self) -> Option<u32> {
        self.heap.peek().map(|next| next.0.edge)
    }

    pub fn has_open_chain(&self, origin: u32) -> bool {
        self.open.get(origin as usize).is_some_and(|open| *open > 0)
    }

    /// False if it does not fit.
    pub fn push(&mut self, edge: u32, reconfiguration: bool, chain: Option<Chain>) -> bool {
        let fits = self.heap.len() < self.limit;
        if fits {
            self.insert(edge, reconfiguration, chain);
        }
        fits
    }

    /// Queues a fault's reconfiguration event, unless it is the next event anyway.
    pub fn raise(&mut self, edge: u32) {
        let is_next = self.heap.peek().is_some_and(|next| next.0.edge == edge && !next.0.ordinary);
        if !is_next && self.heap.len() <= self.limit {
            self.insert(edge, true, None);
        }
    }

    fn insert(&mut self, edge: u32, reconfiguration: bool, chain: Option<Chain>) {
        if let Some(origin) = chain.and_then(|chain| chain.origin) {
            self.open[origin as usize] += 1;
        }
        self.arrivals += 1;
        let deadline = chain.map_or(Nanos::MAX, |chain| chain.deadline);
        self.heap.push(Reverse(Urgent {
            ordinary: !reconfiguration,
            deadline,
            arrival: self.arrivals,
            edge,
            chain,
        }));
    }

    pub fn pop(&mut self) -> Option<Urgent> {
        let Reverse(event) = self.heap.pop()?;
        if let Some(origin) = event.chain.and_then(|chain| chain.origin) {
            self.open[origin as usize] -= 1;
        }
        Some(event)
    }

    pub fn redirect(&mut self, redirect: impl Fn(u32) -> u32) {
        let mut events = std::mem::take(&mut self.heap).into_vec();
        events.iter_mut().for_each(|Reverse(event)| event.edge = redirect(event.edge));
        self.heap = events.into();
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
