//! A blueprint with addresses and native code: all that does not change while a version runs.

use std::ops::Range;
use std::sync::Arc;

use bumpless_compiler::BlockCode;
use bumpless_linker::{Blueprint, Destination};
use bumpless_model::project::Settings;
use bumpless_model::{Diagnostic, Nanos, Span};
use bumpless_native::{Entry, NativeUnit};
use rustc_hash::FxHashMap;

use crate::CANNOT_PREPARE;
use crate::fusion::{Fused, Fusion};
use crate::kinship::Kinship;
use crate::layout::Layout;
use crate::plans::Plans;
use crate::serve::Behaviour;
use crate::service::Provider;
use crate::slots::Slots;
use crate::transfer::{Moves, Side};

/// The memory has this much to spare when it grows, beside an eighth, so that few commits copy it.
const SPARE_MEMORY: usize = 16 << 10;

/// How a program's blocks are run. The results are the same.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Tier {
    /// Every event is dispatched from the queue to the plain evaluator. That allocates, so it is not
    /// for container threads.
    Evaluator,
    /// Each type is compiled once, and every event is dispatched from the queue.
    General,
    /// Besides, chains of events are compiled as a whole.
    #[default]
    Fused,
}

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
    /// These three are by type. The first has the code that was compiled, which may call a plugin.
    pub(crate) compiled: Vec<Arc<BlockCode>>,
    pub(crate) statics: Vec<u32>,
    pub(crate) natives: Vec<Option<NativeUnit>>,
    pub(crate) tier: Tier,
    pub(crate) fusion: Fusion,
    /// The functions of each type's outlets.
    pub(crate) outlets: Vec<Vec<Option<Entry>>>,
    pub(crate) links: Vec<u32>,
    /// What the queue's numbers stand for. `routes` has the seldom needed rest of each.
    pub(crate) edges: Vec<Edge>,
    pub(crate) routes: Vec<Route>,
    pub(crate) plans: Plans,
    /// Whether any event may overtake another. If not, the queue is a plain ring.
    pub(crate) has_urgency: bool,
    pub(crate) memory_size: usize,
    pub(crate) queue_limit: u32,
    /// The block in each slot of the container's tables.
    pub(crate) timer_blocks: Vec<Option<u32>>,
    pub(crate) service_blocks: Vec<Option<u32>>,
    pub(crate) modes: Vec<ModeTable>,
    /// The blocks that some mode lacks, sorted.
    pub(crate) optional: Vec<u32>,
    /// How the state of a block moves to its twin.
    pub(crate) twins: Vec<(u32, u32, Moves)>,
}

#[derive(Default)]
pub(crate) struct ModeTable {
    /// The links of the blocks that it rewires, sorted by block.
    pub links: Vec<(u32, Vec<u32>)>,
    /// See [`Blueprint::initialisers`]; only those that lead to optional blocks.
    pub initialisers: Vec<(u32, Destination)>,
}

#[derive(Clone, Copy)]
pub(crate) struct Place {
    pub this: u32,
    pub size: u32,
    pub links: u32,
    /// Its type.
    pub code: u32,
    /// The edge to its first entry. These edges have no source; triggers use them.
    pub triggers: u32,
    /// The index after the last block inside it.
    pub end: u32,
    pub behaviour: Behaviour,
    /// Of its timer or its service.
    pub slot: u32,
    /// The block before it with the same path.
    twin: Option<u32>,
}

#[derive(Clone, Copy)]
pub(crate) struct Edge {
    /// `None` for the evaluator.
    pub entry: Option<Entry>,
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

    /// The blocks with a path. There are several only if modes give it different code.
    pub fn namesakes(&self, path: &str) -> impl Iterator<Item = u32> + use<'_> {
        std::iter::successors(self.by_path.get(path).copied(), |own| {
            self.places[*own as usize].twin
        })
    }

    /// The block that a path names in a mode, or else in another.
    pub fn block(&self, mode: usize, path: &str) -> Option<u32> {
        self.namesakes(path).min_by_key(|own| !self.blueprint.is_present(mode, *own))
    }

    /// The same, if it is still the block with this identity.
    pub fn same_block(&self, mode: usize, path: &str, identity: u64) -> Option<u32> {
        self.block(mode, path)
            .filter(|own| self.blueprint.blocks[*own as usize].identity == identity)
    }

    /// Where a block's state is in the memory.
    #[inline]
    pub fn instance(&self, block: u32) -> Range<usize> {
        let Place { this, size, .. } = self.places[block as usize];
        this as usize..this as usize + size as usize
    }

    pub fn fused(&self) -> Fused {
        self.fusion.size
    }

    pub fn code(&self, block: u32) -> &Arc<BlockCode> {
        &self.blueprint.types[self.places[block as usize].code as usize]
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.blueprint.settings
    }

    pub(crate) fn trigger_edge(&self, at: Destination) -> u32 {
        self.places[at.block as usize].triggers + at.entry
    }

    /// The edge to the entry of `block` that has the name of an entry of another program or block.
    pub(crate) fn edge_like(&self, other: &Self, at: Destination, block: u32) -> Option<u32> {
        let (code, name) = (self.code(block), other.blueprint.entry_name(at));
        let entry = match (at.entry as usize) < other.code(at.block).signature.event_inputs.len() {
            true => code.signature.event_input(name)?,
            false => code.signature.event_inputs.len() + code.signature.event_output(name)?,
        };
        (entry < code.entries.len())
            .then(|| self.trigger_edge(Destination { block, entry: entry as u32 }))
    }

    pub(crate) fn side(&self, mode: usize, index: u32) -> Side<'_> {
        Side {
            index,
            block: self.blueprint.block_in(mode, index),
            code: self.code(index),
            this: self.places[index as usize].this,
        }
    }

    pub(crate) fn link_range(&self, block: u32) -> Range<usize> {
        let first = self.places[block as usize].links as usize;
        first..first + self.code(block).link_count as usize
    }

    /// A block's links in a mode, with nothing forced.
    pub(crate) fn links_of(&self, mode: usize, block: u32) -> &[u32] {
        let rewired = self.modes.get(mode).map_or(&[][..], |own| &own.links);
        let found = rewired.binary_search_by_key(&block, |(own, _)| *own);
        found.map_or(&self.links[self.link_range(block)], |at| &rewired[at].1)
    }

    /// The program that follows this one. Unchanged blocks and types keep their address and code.
    pub(crate) fn successor(
        &self,
        blueprint: Arc<Blueprint>,
        kinship: &Kinship,
        tier: Tier,
        providers: &[Arc<dyn Provider>],
    ) -> Result<Self, Diagnostic> {
        let shared: Vec<_> =
            kinship.types.iter().map(|own| own.filter(|_| tier == self.tier)).collect();
        let compiled = blueprint.types.iter().zip(&shared).map(|(code, own)| {
            let direct = || providers.iter().find_map(|own| own.direct(code))?.apply(code);
            match own {
                Some(own) => self.compiled[*own as usize].clone(),
                None => direct().map_or_else(|| code.clone(), Arc::new),
            }
        });
        let compiled: Vec<_> = compiled.collect();
        let natives = self.natives_for(&blueprint, &compiled, &shared, tier)?;
        let mut next = Self { compiled, natives, tier, ..Self::default() };
        next.places.reserve_exact(blueprint.blocks.len());
        let statics = self.statics.iter().zip(&self.blueprint.types);
        let statics =
            statics.map(|(at, code)| *at as usize..(at + code.statics_size.max(1)) as usize);
        let instances = (0..self.places.len() as u32).map(|block| self.instance(block));
        let mut layout = Layout::around(statics.chain(instances));

        for (code, own) in blueprint.types.iter().zip(&kinship.types) {
            let kept = own.map(|own| self.statics[own as usize]);
            next.statics
                .push(kept.unwrap_or_else(|| layout.place(code.statics_size as usize) as u32));
        }
        let (mut timers, mut services) =
            (Slots::after(&self.timer_blocks), Slots::after(&self.service_blocks));
        let (mut links, mut triggers) = (0, 0);
        next.by_path.reserve(blueprint.blocks.len());
        for (index, block) in (0..).zip(&blueprint.blocks) {
            let code = blueprint.code(index);
            let kept = kinship.in_place(index).map(|own| self.places[own as usize]);
            let this = kept.map_or_else(|| layout.place(code.image.len()) as u32, |own| own.this);
            let behaviour = kept.map_or_else(|| Behaviour::of(code), |own| Ok(own.behaviour));
            let behaviour = behaviour.map_err(|why| cannot_prepare(&blueprint, why))?;
            let slot = match behaviour {
                Behaviour::Timer(_) => timers.assign(index, kept.map(|own| own.slot)),
                Behaviour::Hosted => services.assign(index, kept.map(|own| own.slot)),
                Behaviour::Compiled | Behaviour::Restart(_) => 0,
            };
            let twin = next.by_path.insert(block.path.clone(), index);
            next.places.push(Place {
                this,
                size: code.image.len() as u32,
                links,
                code: block.code,
                triggers,
                end: index + 1,
                behaviour,
                slot,
                twin,
            });
            links += code.link_count;
            triggers += code.entries.len() as u32;
            let enclosing =
                std::iter::successors(block.parent, |at| blueprint.blocks[*at as usize].parent);
            enclosing.for_each(|outer| next.places[outer as usize].end = index + 1);
        }
        (next.timer_blocks, next.service_blocks) = (timers.into_blocks(), services.into_blocks());
        let needed = layout.end();
        next.memory_size = if needed > self.memory_size {
            needed + needed / 8 + SPARE_MEMORY
        } else {
            self.memory_size
        };
        if u32::try_from(next.memory_size).is_err() {
            return Err(cannot_prepare(&blueprint, "old and new state exceed 4 GiB together"));
        }
        next.links = vec![0; links as usize];
        next.blueprint = blueprint.clone();
        next.wire().ok_or_else(|| cannot_prepare(&blueprint, "an event has no code"))?;
        let fusion = self.fusion.successor(&next, &shared);
        next.fusion = fusion.map_err(|why| cannot_prepare(&blueprint, why))?;
        Ok(next)
    }

    fn natives_for(
        &self,
        blueprint: &Blueprint,
        types: &[Arc<BlockCode>],
        shared: &[Option<u32>],
        tier: Tier,
    ) -> Result<Vec<Option<NativeUnit>>, Diagnostic> {
        if tier == Tier::Evaluator {
            return Ok(vec![None; shared.len()]);
        }
        let mut natives: Vec<_> =
            shared.iter().map(|own| self.natives[(*own)? as usize].clone()).collect();
        crate::kindred::borrow(types, &mut natives);
        let new = types.iter().zip(&natives).filter(|(_, own)| own.is_none());
        let units: Vec<_> = new.map(|(code, _)| &code.unit).collect();
        let compiled =
            bumpless_native::compile(&units).map_err(|why| cannot_prepare(blueprint, why))?;
        let mut compiled = compiled.into_iter();
        Ok(natives.into_iter().map(|own| own.or_else(|| compiled.next())).collect())
    }
}
