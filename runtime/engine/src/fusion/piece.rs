//! A piece's place in one program, and when it may run.

use std::ops::Range;

use bumpless_compiler::code::RUN_STATE;
use bumpless_compiler::machine::Machine;
use bumpless_compiler::summary::Resting;
use bumpless_model::command::RunState;
use bumpless_native::fused::{NativePiece, Order, Recipe};

use super::network::Network;

/// A piece without its code. See [`Piece`] for the fields.
pub(super) struct Draft {
    pub recipe: Recipe,
    pub edges: Vec<u32>,
    pub table: Vec<u32>,
    pub expected: Vec<u32>,
    pub exits: Vec<Exit>,
    pub pending: Vec<u32>,
    pub length: u32,
    pub room: u32,
    pub weight: usize,
    pub is_planned: bool,
}

impl Draft {
    /// The edges of the steps at which it may be entered.
    pub fn doors(&self) -> &[u32] {
        if self.recipe.order == Order::Known { &self.edges[..1] } else { &self.edges }
    }
}

/// How things stand when a piece in a known order returns.
pub(crate) struct Exit {
    /// On the longest way there.
    pub events: u32,
    pub last: u32,
    /// The queue, as a range of [`Piece::pending`].
    pub pending: Range<u32>,
}

/// What a step's code takes for granted about its block.
struct Guard {
    this: u32,
    links: Range<u32>,
    resting: Option<Resting>,
}

pub(crate) struct Piece {
    pub native: NativePiece,
    pub table: Box<[u32]>,
    /// The most events in one run.
    pub length: u32,
    /// The most places in the queue that one run needs.
    room: u32,
    /// In a known order, the queue that it starts from. A guided piece has none, and no exits.
    expected: Box<[u32]>,
    exits: Box<[Exit]>,
    pending: Box<[u32]>,
    /// Whether its events have deadlines of their own. Then its steps form a single path, along which
    /// no other event may be queued.
    pub is_planned: bool,
    /// These two are by step.
    pub edges: Box<[u32]>,
    guards: Box<[Guard]>,
    pub(super) key: Box<[u32]>,
}

/// What a container has found out about a piece's guards.
#[derive(Clone, Copy, Default)]
pub(crate) struct Standing {
    /// They held in this epoch, and so hold until its end.
    pub epoch: u64,
    /// The one that failed last.
    suspect: usize,
}

impl Piece {
    pub(super) fn new(
        network: &Network<'_>,
        draft: Draft,
        key: Box<[u32]>,
        native: NativePiece,
    ) -> Self {
        let guard = |edge: &u32| {
            let (program, block) = (network.program, network.block(*edge));
            let links = program.link_range(block);
            Guard {
                this: program.places[block as usize].this,
                links: links.start as u32..links.end as u32,
                resting: network.kind(*edge).resting,
            }
        };
        Self {
            native,
            table: draft.table.into(),
            length: draft.length,
            room: draft.room,
            expected: draft.expected.into(),
            exits: draft.exits.into(),
            pending: draft.pending.into(),
            is_planned: draft.is_planned,
            guards: draft.edges.iter().map(guard).collect(),
            edges: draft.edges.into(),
            key,
        }
    }

    /// Whether a queue that starts at one of its doors is as the code expects.
    #[inline]
    pub fn suits(&self, machine: &Machine) -> bool {
        let is_there =
            |(at, edge): (u32, &u32)| machine.edge_at(machine.head.wrapping_add(at)) == *edge;
        match self.expected.split_first() {
            None => self.room <= machine.limit() - machine.queued(),
            Some((_, rest)) => {
                machine.queued() as usize == self.expected.len()
                    && self.room <= machine.limit()
                    && (1..).zip(rest).all(is_there)
            }
        }
    }

    /// Whether all its blocks are running and at rest, and have the links that it was made for.
    #[cold]
    pub fn check(
        &self,
        standing: &mut Standing,
        bytes: &[u8],
        [links, made_for]: [&[u32]; 2],
    ) -> bool {
        let fails = |Guard { this, links: range, resting }: &Guard| {
            let range = range.start as usize..range.end as usize;
            let is_at_rest = |own: Resting| {
                let state = bytes[(this + own.offset) as usize..].first_chunk();
                state.is_some_and(|state| own.contains(u32::from_le_bytes(*state)))
            };
            bytes[(this + RUN_STATE) as usize] != RunState::Running as u8
                || !resting.is_none_or(is_at_rest)
                || links[range.clone()].iter().ne(&made_for[range])
        };
        if fails(&self.guards[standing.suspect]) {
            return false;
        }
        let failing = self.guards.iter().position(fails);
        standing.suspect = failing.unwrap_or(0);
        failing.is_none()
    }

    /// Leaves the queue as the events would have, after the code has returned `number`. Gives the edge
    /// of the last event; that of a guided piece is right only if the event left a flag.
    #[inline]
    pub fn conclude(&self, number: u32, skipped: u32, machine: &mut Machine) -> u32 {
        let Some(exit) = self.exits.get(number as usize) else {
            return self.edges[number as usize];
        };
        machine.head = machine.head.wrapping_add(exit.events - skipped);
        machine.tail = machine.head;
        for edge in &self.pending[exit.pending.start as usize..exit.pending.end as usize] {
            machine.push(*edge);
        }
        exit.last
    }
}
