//! The steps between states, and the algorithms on them that need no logic.

use std::ops::Range;

use crate::language::formula::{Label, mark};

/// What a step is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Kind(u32);

#[derive(Clone, Copy, Debug)]
pub struct Edge {
    pub to: u32,
    pub kind: Kind,
}

#[derive(Default)]
pub struct Graph {
    /// These two are by state.
    pub labels: Vec<Label>,
    ends: Vec<usize>,
    pub edges: Vec<Edge>,
    /// By edge, in a Markov chain.
    pub weights: Vec<f64>,
}

/// Strongly connected components.
pub struct Components {
    /// By state; `u32::MAX` for those that were left out.
    pub of: Vec<u32>,
    /// The states by component. A component comes after all that it leads to.
    states: Vec<u32>,
}

impl Kind {
    pub const MAX_TICKS: u32 = (1 << 28) - 1;
    pub const OTHER: Self = Self(0);
    /// Nothing but queued events.
    pub const RUN: Self = Self(1 << 28);
    const SOURCE: u32 = 2 << 28;
    const TIME: u32 = 3 << 28;
    const PROGRESS: u32 = 1 << 31;

    pub fn source(index: u32) -> Self {
        Self(Self::SOURCE | index)
    }

    pub fn time(ticks: u32) -> Self {
        Self(Self::TIME | ticks)
    }

    #[must_use]
    pub fn with_progress(self, has_progress: bool) -> Self {
        Self(if has_progress { self.0 | Self::PROGRESS } else { self.0 & !Self::PROGRESS })
    }

    pub fn has_progress(self) -> bool {
        self.0 & Self::PROGRESS != 0
    }

    pub fn is(self, other: Self) -> bool {
        self.with_progress(false) == other
    }

    pub fn ticks(self) -> u32 {
        if self.0 & Self::TIME == Self::TIME { self.0 & Self::MAX_TICKS } else { 0 }
    }
}

impl Components {
    pub fn iter(&self) -> impl Iterator<Item = &[u32]> {
        self.states.chunk_by(|one, next| self.of[*one as usize] == self.of[*next as usize])
    }

    pub fn are_together(&self, one: u32, other: u32) -> bool {
        self.of.get(other as usize) == Some(&self.of[one as usize])
    }
}

impl Graph {
    pub fn len(&self) -> usize {
        self.labels.len()
    }

    pub fn states(&self) -> Range<u32> {
        0..self.len() as u32
    }

    /// With what its analysis takes.
    pub fn bytes(&self) -> usize {
        48 * self.len() + 16 * self.edges.len() + 8 * self.weights.len()
    }

    /// The edges since the last call are this state's.
    pub fn end_state(&mut self, label: Label) {
        self.labels.push(label);
        self.ends.push(self.edges.len());
    }

    pub fn range(&self, state: u32) -> Range<usize> {
        state.checked_sub(1).map_or(0, |before| self.ends[before as usize])
            ..self.ends[state as usize]
    }

    pub fn from(&self, state: u32) -> &[Edge] {
        &self.edges[self.range(state)]
    }

    pub fn has(&self, state: u32, bit: u8) -> bool {
        self.labels[state as usize] >> bit & 1 == 1
    }

    pub fn is_at_rest(&self, state: u32) -> bool {
        self.has(state, mark::REST)
    }

    /// With every edge turned round. The graph is complete.
    pub fn reversed(&self) -> Self {
        let mut ends = vec![0; self.len()];
        self.edges.iter().for_each(|own| ends[own.to as usize] += 1);
        let mut total = 0;
        ends.iter_mut().for_each(|own| total += std::mem::replace(own, total));
        let mut edges = vec![Edge { to: 0, kind: Kind::OTHER }; total];
        for state in self.states() {
            for own in self.from(state) {
                edges[ends[own.to as usize]] = Edge { to: state, kind: own.kind };
                ends[own.to as usize] += 1;
            }
        }
        Self { labels: self.labels.clone(), ends, edges, weights: Vec::new() }
    }

    /// Adds to a set all that its states lead to through allowed ones.
    pub fn spread(&self, set: &mut [bool], is_allowed: impl Fn(u32) -> bool) {
        let mut open: Vec<_> = self.states().filter(|own| set[*own as usize]).collect();
        while let Some(state) = open.pop() {
            for Edge { to, .. } in self.from(state) {
                if !set[*to as usize] && is_allowed(*to) {
                    set[*to as usize] = true;
                    open.push(*to);
                }
            }
        }
    }

    /// The fewest steps from one of the starts to a goal, along allowed edges.
    pub fn path(
        &self,
        starts: impl IntoIterator<Item = u32>,
        is_allowed: impl Fn(u32, &Edge) -> bool,
        is_goal: impl Fn(u32) -> bool,
    ) -> Option<(u32, Vec<Edge>)> {
        let mut open: std::collections::VecDeque<_> = starts.into_iter().collect();
        let mut came: rustc_hash::FxHashMap<u32, Option<(u32, Kind)>> =
            open.iter().map(|own| (*own, None)).collect();
        let mut state = loop {
            let state = open.pop_front()?;
            if is_goal(state) {
                break state;
            }
            for own in self
                .from(state)
                .iter()
                .filter(|own| (own.to as usize) < self.len() && is_allowed(state, own))
            {
                came.entry(own.to).or_insert_with(|| {
                    open.push_back(own.to);
                    Some((state, own.kind))
                });
            }
        };
        let mut path = Vec::new();
        while let Some((from, kind)) = came[&state] {
            path.push(Edge { to: std::mem::replace(&mut state, from), kind });
        }
        path.reverse();
        Some((state, path))
    }

    /// Tarjan's algorithm, on some of the states and edges.
    pub fn components(
        &self,
        has_state: impl Fn(u32) -> bool,
        has_edge: impl Fn(&Edge) -> bool,
    ) -> Components {
        const NONE: u32 = u32::MAX;
        let mut own = Components { of: vec![NONE; self.len()], states: Vec::new() };
        let (mut lows, mut open, mut calls) = (vec![NONE; self.len()], Vec::new(), Vec::new());
        let mut count = 0;
        for root in self.states().filter(|own| has_state(*own)) {
            let mut next = Some(root).filter(|own| lows[*own as usize] == NONE);
            loop {
                if let Some(state) = next.take() {
                    // A state's place among the open ones serves as its index.
                    lows[state as usize] = open.len() as u32;
                    calls.push((state, open.len(), self.range(state)));
                    open.push(state);
                }
                let Some((state, place, edges)) = calls.last_mut() else { break };
                let (state, place) = (*state as usize, *place);
                let is_inside = |own: &&Edge| {
                    (own.to as usize) < self.len() && has_state(own.to) && has_edge(own)
                };
                let done = match edges.map(|at| &self.edges[at]).find(is_inside) {
                    Some(Edge { to, .. }) if lows[*to as usize] == NONE => {
                        next = Some(*to);
                        continue;
                    }
                    Some(Edge { to, .. }) => Some((state, *to as usize)),
                    None => {
                        calls.pop();
                        if lows[state] as usize == place {
                            open[place..]
                                .iter()
                                .for_each(|member| own.of[*member as usize] = count);
                            own.states.extend(open.drain(place..));
                            count += 1;
                        }
                        calls.last().map(|(caller, ..)| (*caller as usize, state))
                    }
                };
                if let Some((from, to)) = done.filter(|(_, to)| own.of[*to] == NONE) {
                    lows[from] = lows[from].min(lows[to]);
                }
            }
        }
        own
    }
}
