//! A blueprint with addresses and native code: all that does not change while a version runs.

use std::ops::Range;
use std::sync::Arc;

use bumpless_compiler::BlockCode;
use bumpless_compiler::code::STATICS_LINK;
use bumpless_linker::{Blueprint, Destination};
use bumpless_model::project::Settings;
use bumpless_model::{Diagnostic, Nanos, Span};
use bumpless_native::{Entry, NativeUnit};
use rustc_hash::FxHashMap;

use crate::CANNOT_PREPARE;
use crate::layout::Layout;
use crate::serve::Behaviour;

/// The smallest queue that a container gets unless it declares one.
const DEFAULT_QUEUE: u32 = 256;

/// # Invariants
/// Native code relies on these, and checks none of them:
/// - Every instance and every type's statics lie within `memory_size`, apart from each other.
/// - Each block's links are as many as its code asks for, and lead to what it was compiled for.
/// - Every edge that a link names exists, and its entry belongs to one of `natives`.
#[derive(Default)]
pub struct Program {
    blueprint: Arc<Blueprint>,
    by_path: FxHashMap<String, u32>,
    pub(crate) places: Vec<Place>,
    /// These two are by type.
    pub(crate) statics: Vec<u32>,
    pub(crate) natives: Vec<NativeUnit>,
    pub(crate) links: Vec<u32>,
    /// What the queue's numbers stand for. `routes` has the seldom needed rest of each.
    pub(crate) edges: Vec<Edge>,
    pub(crate) routes: Vec<Route>,
    /// Whether any event may overtake another. If not, the queue is a plain ring.
    pub(crate) has_urgency: bool,
    pub(crate) memory_size: usize,
    pub(crate) queue_limit: u32,
}

#[derive(Clone, Copy)]
pub(crate) struct Place {
    pub this: u32,
    pub links: u32,
    /// The edge to its first entry. These edges have no source; triggers use them.
    pub triggers: u32,
    /// The index after the last block inside it.
    pub end: u32,
    pub behaviour: Behaviour,
}

#[derive(Clone, Copy)]
pub(crate) struct Edge {
    pub entry: Entry,
    pub this: u32,
    pub links: u32,
}

#[derive(Clone, Copy)]
pub(crate) struct Route {
    pub to: Destination,
    pub reconfiguration: bool,
    /// The source block, if a chain with a deadline of its own starts there.
    pub start: Option<(u32, RelativeDeadline)>,
}

#[derive(Clone, Copy)]
pub(crate) enum RelativeDeadline {
    Fixed(Nanos),
    /// The address of a TIME variable. Zero or less means none.
    Variable(u32),
}

fn cannot_prepare(blueprint: &Blueprint, why: impl std::fmt::Display) -> Diagnostic {
    let message = format!("container {} cannot be prepared: {why}", blueprint.name);
    Diagnostic::error(CANNOT_PREPARE, &Span::default(), message)
}

impl Program {
    pub fn blueprint(&self) -> &Arc<Blueprint> {
        &self.blueprint
    }

    pub fn block(&self, path: &str) -> Option<u32> {
        self.by_path.get(path).copied()
    }

    /// Where a block's state is in the memory.
    pub fn instance(&self, block: u32) -> Range<usize> {
        let start = self.places[block as usize].this as usize;
        start..start + self.code(block).image.len()
    }

    pub fn code(&self, block: u32) -> &Arc<BlockCode> {
        self.blueprint.code(block)
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.blueprint.settings
    }

    pub(crate) fn trigger_edge(&self, at: Destination) -> u32 {
        self.places[at.block as usize].triggers + at.entry
    }

    /// The block of this program whose state a block of another one inherits.
    pub fn predecessor(&self, path: &str, identity: u64) -> Option<u32> {
        self.block(path).filter(|own| self.blueprint.blocks[*own as usize].identity == identity)
    }

    /// For each type of a blueprint, the same type in this program.
    pub(crate) fn shared_types(&self, blueprint: &Blueprint) -> Vec<Option<u32>> {
        let mut by_name: FxHashMap<&str, Vec<u32>> = FxHashMap::default();
        for (index, code) in (0..).zip(&self.blueprint.types) {
            by_name.entry(&code.type_name).or_default().push(index);
        }
        let find = |code: &Arc<BlockCode>| {
            let namesakes = by_name.get(code.type_name.as_str())?.iter().copied();
            let own = |index: &u32| &self.blueprint.types[*index as usize];
            let identical = namesakes.clone().find(|index| Arc::ptr_eq(own(index), code));
            identical.or_else(|| namesakes.clone().find(|index| own(index) == code))
        };
        blueprint.types.iter().map(find).collect()
    }

    /// The program that follows this one. Unchanged blocks and types keep their address and code.
    pub(crate) fn successor(&self, blueprint: Arc<Blueprint>) -> Result<Self, Diagnostic> {
        let shared = self.shared_types(&blueprint);
        let mut next = Self { natives: self.natives_for(&blueprint, &shared)?, ..Self::default() };
        let statics = self.statics.iter().zip(&self.blueprint.types);
        let statics =
            statics.map(|(at, code)| *at as usize..(at + code.statics_size.max(1)) as usize);
        let instances = (0..self.places.len() as u32).map(|block| self.instance(block));
        let mut layout = Layout::around(statics.chain(instances));

        for (code, own) in blueprint.types.iter().zip(&shared) {
            let kept = own.map(|own| self.statics[own as usize]);
            next.statics
                .push(kept.unwrap_or_else(|| layout.place(code.statics_size as usize) as u32));
        }
        let (mut links, mut triggers, mut services) = (0, 0, 0);
        for (index, block) in (0..).zip(&blueprint.blocks) {
            let code = blueprint.code(index);
            let kept = self.predecessor(&block.path, block.identity).filter(|own| {
                shared[block.code as usize] == Some(self.blueprint.blocks[*own as usize].code)
            });
            let kept = kept.map(|own| self.places[own as usize].this);
            let this = kept.unwrap_or_else(|| layout.place(code.image.len()) as u32);
            let behaviour = Behaviour::of(code, &mut services)
                .map_err(|why| cannot_prepare(&blueprint, why))?;
            next.places.push(Place { this, links, triggers, end: index + 1, behaviour });
            next.by_path.insert(block.path.clone(), index);
            links += code.link_count;
            triggers += code.entries.len() as u32;
            let enclosing =
                std::iter::successors(block.parent, |at| blueprint.blocks[*at as usize].parent);
            enclosing.for_each(|outer| next.places[outer as usize].end = index + 1);
        }
        next.memory_size = self.memory_size.max(layout.end());
        if u32::try_from(next.memory_size).is_err() {
            return Err(cannot_prepare(&blueprint, "old and new state exceed 4 GiB together"));
        }
        next.links = vec![0; links as usize];
        next.blueprint = blueprint.clone();
        next.wire().ok_or_else(|| cannot_prepare(&blueprint, "an event has no code"))?;
        Ok(next)
    }

    fn natives_for(
        &self,
        blueprint: &Blueprint,
        shared: &[Option<u32>],
    ) -> Result<Vec<NativeUnit>, Diagnostic> {
        let new = blueprint.types.iter().zip(shared).filter(|(_, own)| own.is_none());
        let units: Vec<_> = new.map(|(code, _)| &code.unit).collect();
        let compiled =
            bumpless_native::compile(&units).map_err(|why| cannot_prepare(blueprint, why))?;
        let mut compiled = compiled.into_iter();
        let native = |own: &Option<u32>| match own {
            Some(own) => Some(self.natives[*own as usize].clone()),
            None => compiled.next(),
        };
        Ok(shared.iter().filter_map(native).collect())
    }

    /// Fills in the edges and the links.
    fn wire(&mut self) -> Option<()> {
        let blueprint = self.blueprint.clone();
        for block in 0..blueprint.blocks.len() as u32 {
            for entry in 0..blueprint.code(block).entries.len() as u32 {
                self.add_edge(Destination { block, entry }, None)?;
            }
        }
        let triggers = self.edges.len();
        for (index, block) in (0..).zip(&blueprint.blocks) {
            let (code, place) = (blueprint.code(index), self.places[index as usize]);
            let link = |link: u32| (place.links + link) as usize;
            self.links[link(STATICS_LINK)] = self.statics[block.code as usize];
            for (feed, source) in code.feeds.iter().zip(&block.sources) {
                let address = source.map(|at| self.places[at.block as usize].this + at.offset);
                self.links[link(feed.link)] = address.unwrap_or(0);
            }
            for (number, (outlet, linked)) in code.outlets.iter().zip(&block.outlets).enumerate() {
                self.natives[block.code as usize].entry(outlet.function)?;
                let pin = code.signature.event_outputs.get(number).and_then(|event| event.deadline);
                let variable = pin
                    .map(|pin| RelativeDeadline::Variable(place.this + code.variables[pin].offset));
                let deadline = linked.deadline.map(RelativeDeadline::Fixed).or(variable);
                self.links[link(outlet.link)] = self.edges.len() as u32;
                self.links[link(outlet.link + 1)] = linked.destinations.len() as u32;
                for destination in &linked.destinations {
                    self.add_edge(*destination, deadline.map(|deadline| (index, deadline)))?;
                }
            }
        }
        let settings = &blueprint.settings;
        self.has_urgency = settings.timing.is_some()
            || blueprint.fault_handler.is_some()
            || self.routes.iter().any(|route| route.reconfiguration || route.start.is_some());
        // Room for every connection to fire twice before any receiver has run.
        let connections = (self.edges.len() - triggers) as u32;
        let sized = connections.saturating_mul(2).max(DEFAULT_QUEUE);
        self.queue_limit = settings.queue.unwrap_or(sized).clamp(1, Settings::MAX_QUEUE);
        Some(())
    }

    fn add_edge(&mut self, to: Destination, start: Option<(u32, RelativeDeadline)>) -> Option<()> {
        let (code, place) = (self.blueprint.code(to.block), self.places[to.block as usize]);
        let native = &self.natives[self.blueprint.blocks[to.block as usize].code as usize];
        let entry = native.entry(*code.entries.get(to.entry as usize)?)?;
        let input = code.signature.event_inputs.get(to.entry as usize);
        let reconfiguration = input.is_some_and(|input| input.reconfiguration);
        self.edges.push(Edge { entry, this: place.this, links: place.links });
        self.routes.push(Route { to, reconfiguration, start });
        Some(())
    }
}
