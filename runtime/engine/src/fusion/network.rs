//! A program as the planner sees it: edges, and the edges that may follow each.

use std::ops::Range;
use std::sync::Arc;

use bumpless_compiler::ir::Link;
use bumpless_native::fused::{Body, Step};

use super::Shortcut;
use super::kind::{EntryKind, Kind};
use crate::Program;
use crate::serve::Behaviour;

/// What sets a block apart, from the least to the most.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Emission {
    Plain,
    /// Its events have deadlines that were worked back from a bound.
    Planned,
    /// It may start a chain, or emit a reconfiguration event.
    Overtaking,
}

pub(super) struct Network<'p> {
    pub program: &'p Program,
    kinds: &'p [Arc<Kind>],
    /// These two are by block.
    emissions: Vec<Emission>,
    is_rewired: Vec<bool>,
    /// The edges of each connected outlet in every mode, sorted, with its block.
    pub outlets: Vec<(Range<u32>, u32)>,
}

impl<'p> Network<'p> {
    pub fn new(program: &'p Program, kinds: &'p [Arc<Kind>]) -> Self {
        let blocks = program.places.len();
        let (emissions, is_rewired) = (vec![Emission::Plain; blocks], vec![false; blocks]);
        let mut network = Self { program, kinds, emissions, is_rewired, outlets: Vec::new() };
        for block in 0..blocks as u32 {
            network.add_outlets(block, &program.links[program.link_range(block)]);
        }
        for (block, links) in program.modes.iter().flat_map(|mode| &mode.links) {
            network.is_rewired[*block as usize] = true;
            network.add_outlets(*block, links);
        }
        network
    }

    fn add_outlets(&mut self, block: u32, links: &[u32]) {
        let program = self.program;
        let emission = |edge: u32| match program.routes[edge as usize] {
            route if route.reconfiguration || route.start.is_some() => Emission::Overtaking,
            _ if program.plans.has_due(edge) => Emission::Planned,
            _ => Emission::Plain,
        };
        for outlet in &program.code(block).outlets {
            let edges = edges_of(links, outlet.link);
            if let Some(most) = edges.clone().map(emission).max() {
                let own = &mut self.emissions[block as usize];
                *own = most.max(*own);
                self.outlets.push((edges, block));
            }
        }
    }

    pub fn block(&self, edge: u32) -> u32 {
        self.program.routes[edge as usize].to.block
    }

    pub fn kind(&self, edge: u32) -> &'p Kind {
        &self.kinds[self.program.places[self.block(edge) as usize].code as usize]
    }

    pub fn entry(&self, edge: u32) -> &'p EntryKind {
        &self.kind(edge).entries[self.program.routes[edge as usize].to.entry as usize]
    }

    /// Only a container in which events may overtake needs a pause after any.
    pub fn shortcut(&self, edge: u32) -> Shortcut {
        if !self.program.has_urgency {
            return Shortcut::default();
        }
        let block = self.block(edge) as usize;
        let is_hosted = matches!(self.program.places[block].behaviour, Behaviour::Hosted);
        let sorts = if self.emissions[block] == Emission::Plain { 0 } else { Shortcut::SORTS };
        Shortcut(sorts | if is_hosted || !self.entry(edge).is_brief { Shortcut::SLOW } else { 0 })
    }

    /// The code of an edge's event, if it may be part of a piece. One plan serves all modes.
    pub fn body(&self, edge: u32) -> Option<&'p Arc<Body>> {
        let block = self.block(edge) as usize;
        let is_apart = self.is_rewired[block]
            || self.emissions[block] == Emission::Overtaking
            || self.shortcut(edge).is_slow();
        self.entry(edge).body.as_ref().filter(|_| !is_apart)
    }

    pub fn is_planned(&self, edge: u32) -> bool {
        self.emissions[self.block(edge) as usize] == Emission::Planned
    }

    /// Whether an edge leads from a block that modes rewire to one that some mode lacks.
    pub fn depends_on_mode(&self, from: u32, to: u32) -> bool {
        self.is_rewired[self.block(from) as usize]
            && self.program.optional.binary_search(&self.block(to)).is_ok()
    }

    /// The edges of an outlet of the block that `edge` leads to.
    pub fn outlet(&self, edge: u32, link: Link) -> Range<u32> {
        let first = self.program.places[self.block(edge) as usize].links as usize;
        edges_of(&self.program.links[first..], link)
    }

    /// All edges that an edge's event may queue.
    pub fn followers(&self, edge: u32) -> impl Iterator<Item = u32> {
        self.entry(edge).outlets.iter().flat_map(move |link| self.outlet(edge, *link))
    }

    /// A step without ways, and the edges that each of its ways queues.
    pub fn step(&self, edge: u32, body: &Arc<Body>) -> (Step, Vec<Vec<u32>>) {
        let (block, mut lists) = (self.block(edge), Vec::<Vec<u32>>::new());
        let choice = |outcome: &Vec<Link>| {
            let list: Vec<_> = outcome.iter().flat_map(|link| self.outlet(edge, *link)).collect();
            let known = lists.iter().position(|own| *own == list);
            lists.extend(known.is_none().then_some(list));
            known.unwrap_or(lists.len() - 1) as u32
        };
        let choices = body.straight.outcomes.iter().map(choice).collect();
        let mut links = self.program.links[self.program.link_range(block)].to_vec();
        for outlet in &self.program.code(block).outlets {
            links[outlet.link as usize..][..2].fill(0);
        }
        let this = self.program.places[block as usize].this;
        (Step { body: body.clone(), this, links, choices, ways: Vec::new() }, lists)
    }
}

fn edges_of(links: &[u32], link: Link) -> Range<u32> {
    links[link as usize]..links[link as usize] + links[link as usize + 1]
}
