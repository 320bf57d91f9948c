//! Divides a network into pieces, by playing through what its queue may hold.
//!
//! From each source it follows the events in a *known* order for as long as the queue is short and
//! its content certain; a lone event's decision forks the piece, and branches that meet go on as
//! one. Otherwise it lists every event that
//! may come, in the order of the queue, as *guided* pieces.
//!
//! An edge has at most one door, and is a step at most three times, so the code grows with the network.

use std::collections::VecDeque;

use bumpless_native::fused::{Order, Recipe, Way};

use super::network::Network;
use super::piece::{Draft, Exit};
use crate::serve::Behaviour;

/// A piece ends where the address of a block says so, within these limits. Thus a change moves only
/// the ends near it.
const MIN_STEPS: usize = 24;
const MAX_STEPS: usize = 160;
const CUT_BITS: u32 = 6;
const MAX_WEIGHT: usize = 8000;
/// A step whose loops use up the work ends a run, and the queue dispatches the rest of the piece.
const LOOP_WEIGHT: usize = 500;
/// The longest queue that a known order keeps track of.
const MAX_WIDTH: usize = 16;
/// The most edges that one guided step queues.
const MAX_QUEUED: usize = 8;
const MAX_USES: u8 = 2;
/// After this many lone events in a row, a known order is worth a change of piece.
const NARROW_RUN: usize = 8;

#[derive(Clone, Copy, Default)]
struct Mark {
    has_door: bool,
    uses: u8,
    /// An edge whose event may queue this one, and how many there are.
    cause: Option<u32>,
    causes: u32,
    is_traced: bool,
}

/// A way that leaves a lone event in the queue, which other ways may leave too.
struct Arrival {
    edge: u32,
    step: usize,
    way: usize,
    /// The events up to here, on the longest way.
    depth: u32,
}

struct Planner<'n> {
    network: &'n Network<'n>,
    /// By edge.
    marks: Vec<Mark>,
    /// What the queue may hold at places that are yet to be followed.
    roots: Vec<Vec<u32>>,
    /// Those of the piece that is growing.
    arrivals: Vec<Arrival>,
    drafts: Vec<Draft>,
}

pub(super) fn drafts(network: &Network<'_>) -> Vec<Draft> {
    let (program, outlets) = (network.program, &network.outlets);
    let marks = vec![Mark::default(); program.edges.len()];
    let mut planner =
        Planner { network, marks, roots: Vec::new(), arrivals: Vec::new(), drafts: Vec::new() };
    let connections = || outlets.iter().flat_map(|(edges, _)| edges.clone());
    for edge in connections() {
        for follower in network.followers(edge) {
            let mark = &mut planner.marks[follower as usize];
            (mark.cause, mark.causes) = (Some(edge), mark.causes + 1);
        }
    }
    // Guided code also serves a lone event, so the widest chains have the first pick.
    let behaviour = |block: u32| program.places[block as usize].behaviour;
    let mut sources: Vec<_> = (outlets.iter())
        .filter(|(_, block)| matches!(behaviour(*block), Behaviour::Timer(_) | Behaviour::Hosted))
        .collect();
    sources.sort_by_key(|(edges, block)| {
        (matches!(behaviour(*block), Behaviour::Hosted), std::cmp::Reverse(edges.len()))
    });
    sources.into_iter().for_each(|(edges, _)| planner.follow(edges.clone().collect()));
    for edge in connections() {
        if planner.is_untouched(edge) {
            let origin = planner.trace_back(edge);
            let outlet = outlets.partition_point(|(edges, _)| edges.end <= origin);
            planner.follow(outlets[outlet].0.clone().collect());
        }
    }
    planner.drafts
}

impl Planner<'_> {
    fn is_untouched(&self, edge: u32) -> bool {
        let mark = self.marks[edge as usize];
        !mark.has_door && mark.uses == 0
    }

    /// The start of the untouched chain that an edge is in, or some place in its loop.
    fn trace_back(&mut self, mut edge: u32) -> u32 {
        loop {
            self.marks[edge as usize].is_traced = true;
            let is_new =
                |own: &u32| self.is_untouched(*own) && !self.marks[*own as usize].is_traced;
            let Some(cause) = self.marks[edge as usize].cause.filter(is_new) else { return edge };
            edge = cause;
        }
    }

    fn follow(&mut self, root: Vec<u32>) {
        self.roots.push(root);
        while let Some(queue) = self.roots.pop() {
            let Some(&first) = queue.first() else { continue };
            let mark = self.marks[first as usize];
            let is_free = !mark.has_door && mark.uses < MAX_USES;
            match self.network.body(first) {
                Some(_) if is_free && self.is_trackable(&queue) => self.known(queue),
                _ if queue.len() > 1 => self.guided(queue),
                None if is_free => self.pass(first),
                _ => {}
            }
        }
    }

    /// Events with worked-back deadlines keep their order only while they are alone.
    fn is_trackable(&self, queue: &[u32]) -> bool {
        queue.len() <= if self.network.is_planned(queue[0]) { 1 } else { MAX_WIDTH }
    }

    /// Goes on after a lone event that the queue dispatches.
    fn pass(&mut self, edge: u32) {
        let (network, entry) = (self.network, self.network.entry(edge));
        self.marks[edge as usize].has_door = true;
        let outlets = entry.outlets.iter().map(|link| network.outlet(edge, *link).collect());
        match entry.chooses {
            true => self.roots.extend(outlets),
            false => self.roots.push(network.followers(edge).collect()),
        }
    }

    fn has_room(&self, draft: &Draft, edge: u32) -> bool {
        let this = self.network.program.places[self.network.block(edge) as usize].this;
        let is_cut = this.wrapping_mul(0x9E37_79B1) >> (u32::BITS - CUT_BITS) == 0;
        draft.weight < MAX_WEIGHT && draft.edges.len() < if is_cut { MIN_STEPS } else { MAX_STEPS }
    }

    fn finish(&mut self, draft: Draft) {
        // A single event gains nothing.
        self.drafts.extend((draft.edges.len() > 1).then_some(draft));
    }

    fn known(&mut self, queue: Vec<u32>) {
        self.marks[queue[0] as usize].has_door = true;
        let mut draft = Draft::new(Order::Known);
        (draft.is_planned, draft.expected) = (self.network.is_planned(queue[0]), queue.clone());
        self.grow(&mut draft, &queue, 1);
        while let Some(edge) = self.next_meeting(&draft) {
            let arrivals: Vec<_> = self.arrivals.extract_if(.., |own| own.edge == edge).collect();
            let longest = arrivals.iter().map(|own| own.depth).max().unwrap_or(0);
            for Arrival { step, way, depth, .. } in arrivals {
                let next = draft.edges.len() as u32;
                draft.recipe.steps[step].ways[way] =
                    Way::On { step: next, skipped: longest - depth };
            }
            self.grow(&mut draft, &[edge], longest + 1);
        }
        self.roots.extend(self.arrivals.drain(..).map(|own| vec![own.edge]));
        self.finish(draft);
    }

    /// An edge at which branches of the piece meet, and at best one that no other branch can reach.
    /// Where different pieces meet, they share the one that starts there.
    fn next_meeting(&self, draft: &Draft) -> Option<u32> {
        let count = |edge: u32| self.arrivals.iter().filter(|own| own.edge == edge).count() as u32;
        let edges = self.arrivals.iter().map(|own| own.edge);
        edges
            .filter(|edge| count(*edge) > 1 && self.may_grow(draft, &[*edge]))
            .min_by_key(|edge| self.marks[*edge as usize].causes.saturating_sub(count(*edge)))
    }

    fn may_grow(&self, draft: &Draft, queue: &[u32]) -> bool {
        let Some(&next) = queue.first() else { return false };
        let mark = self.marks[next as usize];
        let fits_order = match draft.is_planned {
            true => queue.len() == 1,
            false => queue.len() <= MAX_WIDTH && !self.network.is_planned(next),
        };
        fits_order
            && !(queue.len() == 1 && mark.has_door)
            && mark.uses < MAX_USES
            && self.network.body(next).is_some()
            && self.has_room(draft, next)
    }

    /// Adds the step for the first event of a queue, and those that follow. It is the `depth`th to run.
    fn grow(&mut self, draft: &mut Draft, queue: &[u32], depth: u32) {
        let (edge, rest, network) = (queue[0], &queue[1..], self.network);
        let Some(body) = network.body(edge) else { return };
        self.marks[edge as usize].uses += 1;
        let (step, lists) = network.step(edge, body);
        let index = draft.add(edge, step, network);
        draft.length = draft.length.max(depth);
        let queues: Vec<_> = lists.iter().map(|list| [rest, list].concat()).collect();
        for pending in std::iter::once(rest).chain(queues.iter().map(Vec::as_slice)) {
            let start = draft.pending.len() as u32;
            draft.pending.extend(pending);
            let pending = start..draft.pending.len() as u32;
            draft.room = draft.room.max(pending.len() as u32);
            draft.exits.push(Exit { events: depth, last: edge, pending });
        }
        // To fork here would repeat all that is queued, and double the code with each decision.
        let is_open = queues.len() > 1 && !rest.is_empty();
        if is_open {
            self.roots.push(rest.iter().copied().chain(network.followers(edge)).collect());
        }
        for queue in queues {
            let next = draft.edges.len();
            let is_second_path = draft.is_planned && next > index + 1;
            let is_meeting = matches!(queue[..], [only] if self.marks[only as usize].causes > 1);
            let may_grow = !is_open && !is_second_path && self.may_grow(draft, &queue);
            let (grows, ways) = (may_grow && !is_meeting, &mut draft.recipe.steps[index].ways);
            ways.push(if grows { Way::On { step: next as u32, skipped: 0 } } else { Way::Out });
            let way = ways.len() - 1;
            if grows {
                self.grow(draft, &queue, depth + 1);
            } else if draft.is_planned {
                self.roots.extend(queue.into_iter().map(|edge| vec![edge]));
            } else if may_grow {
                self.arrivals.push(Arrival { edge: queue[0], step: index, way, depth });
            } else if !is_open {
                self.roots.push(queue);
            }
        }
    }

    fn guided(&mut self, queue: Vec<u32>) {
        let (network, mut queue) = (self.network, VecDeque::from(queue));
        let (mut draft, mut lone) = (Draft::new(Order::Guided), 0);
        while let Some(edge) = queue.pop_front() {
            if self.marks[edge as usize].has_door {
                continue;
            }
            lone = if queue.is_empty() { lone + 1 } else { 0 };
            if lone > NARROW_RUN || network.is_planned(edge) {
                self.roots.push(vec![edge]);
                continue;
            }
            self.marks[edge as usize].has_door = true;
            queue.extend(network.followers(edge).filter(|to| !network.depends_on_mode(edge, *to)));
            let Some((mut step, lists)) = network.body(edge).map(|body| network.step(edge, body))
            else {
                continue;
            };
            let most = lists.iter().map(Vec::len).max().unwrap_or(0);
            if most > MAX_QUEUED {
                continue;
            } else if !self.has_room(&draft, edge) {
                self.finish(std::mem::replace(&mut draft, Draft::new(Order::Guided)));
            }
            step.ways.extend(lists.iter().map(|list| Way::Queue(list.len() as u32)));
            draft.add(edge, step, network);
            draft.table.push(edge);
            draft.table.extend(lists.concat());
            (draft.length, draft.room) = (draft.length + 1, draft.room + most as u32);
        }
        self.finish(draft);
    }
}

impl Draft {
    fn new(order: Order) -> Self {
        Self {
            recipe: Recipe { order, steps: Vec::new() },
            edges: Vec::new(),
            table: Vec::new(),
            expected: Vec::new(),
            exits: Vec::new(),
            pending: Vec::new(),
            length: 0,
            room: 0,
            weight: 0,
            is_planned: false,
        }
    }

    /// Starts the step's row of the table, and gives its index.
    fn add(
        &mut self,
        edge: u32,
        step: bumpless_native::fused::Step,
        network: &Network<'_>,
    ) -> usize {
        self.weight +=
            step.body.weight() + if step.body.straight.summary.spends { LOOP_WEIGHT } else { 0 };
        self.table.push(network.program.places[network.block(edge) as usize].links);
        self.recipe.steps.push(step);
        self.edges.push(edge);
        self.edges.len() - 1
    }
}
