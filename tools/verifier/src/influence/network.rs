//! All blocks of a device under one numbering, with their connections in both directions. Where
//! modes differ, a block has the connections of all of them.

use std::ops::{Index, Range};
use std::sync::Arc;

use bumpless_compiler::BlockCode;
use bumpless_linker::{Blueprint, LinkedBlock};
use bumpless_proof::System;
use rustc_hash::FxHashMap;

use super::summary::{EntrySummary, Meaning, Summary, cell_at};

pub type Id = u32;
/// A block, and a number of its [`super::summary::Cells`].
pub type Cell = (Id, u32);
/// A block, and an index into its [`Summary::entries`].
pub type Entry = (Id, u32);
pub type Outlet = (Id, usize);

pub struct Node {
    pub container: usize,
    /// In its container.
    pub index: u32,
    /// With the container's name.
    pub path: String,
    pub code: Arc<BlockCode>,
    pub summary: Arc<Summary>,
    /// By feed.
    pub sources: Vec<Vec<Cell>>,
    /// By outlet.
    pub targets: Vec<Vec<Entry>>,
    /// By entry of the code.
    pub senders: Vec<Vec<Outlet>>,
    /// The feeds of other blocks that point at one of its cells: that cell, and theirs.
    pub readers: Vec<(u32, Cell)>,
    /// Whether a switch of mode does anything to it.
    pub is_switched: bool,
}

pub struct Network {
    pub nodes: Vec<Node>,
    /// By container: the number of its first block.
    firsts: Vec<Id>,
    by_path: FxHashMap<String, Vec<Id>>,
}

impl Index<Id> for Network {
    type Output = Node;

    fn index(&self, id: Id) -> &Node {
        &self.nodes[id as usize]
    }
}

/// A block as each mode that has it wires it.
pub fn wirings(blueprint: &Blueprint, block: u32) -> Vec<&LinkedBlock> {
    let modes = (0..blueprint.modes.len().max(1)).filter(|mode| blueprint.is_present(*mode, block));
    let mut all: Vec<_> = modes.map(|mode| blueprint.block_in(mode, block)).collect();
    all.dedup_by(|one, other| std::ptr::eq(*one, *other));
    all
}

type Summaries = FxHashMap<(*const BlockCode, Vec<Option<bool>>, bool), Arc<Summary>>;

fn node(
    blueprint: &Blueprint,
    (container, first): (usize, Id),
    index: u32,
    known: &mut Summaries,
) -> Node {
    let (code, wirings) = (blueprint.code(index), wirings(blueprint, index));
    let (mut sources, mut targets) =
        (vec![Vec::new(); code.feeds.len()], vec![Vec::new(); code.outlets.len()]);
    for own in &wirings {
        for (cells, source) in sources.iter_mut().zip(&own.sources) {
            let cell = |at: bumpless_linker::Source| {
                Some((first + at.block, cell_at(blueprint.code(at.block), at.offset)?.0))
            };
            cells.extend(source.and_then(cell).filter(|cell| !cells.contains(cell)));
        }
        for (entries, outlet) in targets.iter_mut().zip(&own.outlets) {
            let all = outlet.destinations.iter().map(|to| (first + to.block, to.entry));
            let new: Vec<_> = all.filter(|entry| !entries.contains(entry)).collect();
            entries.extend(new);
        }
    }
    let is_connected = |feed: usize| {
        let mut each = wirings.iter().map(|own| own.sources[feed].is_some());
        each.next().filter(|first| each.all(|own| own == *first))
    };
    let key = (
        Arc::as_ptr(code),
        (0..code.feeds.len()).map(is_connected).collect(),
        blueprint.settings.lenient,
    );
    let summary =
        known.entry(key).or_insert_with_key(|key| Arc::new(Summary::of(code, &key.1, key.2)));
    Node {
        container,
        index,
        path: format!("{}.{}", blueprint.name, blueprint.blocks[index as usize].path),
        code: code.clone(),
        summary: summary.clone(),
        sources,
        targets,
        senders: vec![Vec::new(); code.entries.len()],
        readers: Vec::new(),
        is_switched: wirings.len() > 1
            || blueprint.modes.iter().any(|own| own.absent[index as usize]),
    }
}

impl Network {
    pub fn of(system: &System) -> Self {
        let (mut nodes, mut firsts, mut known) = (Vec::new(), Vec::new(), Summaries::default());
        for (container, blueprint) in system.containers.iter().enumerate() {
            let first = nodes.len() as Id;
            firsts.push(first);
            let blocks = 0..blueprint.blocks.len() as u32;
            nodes
                .extend(blocks.map(|index| node(blueprint, (container, first), index, &mut known)));
        }
        let mut by_path = FxHashMap::<_, Vec<_>>::default();
        for id in 0..nodes.len() as Id {
            let own = &nodes[id as usize];
            by_path.entry(own.path.clone()).or_default().push(id);
            let (targets, sources, cells) =
                (own.targets.clone(), own.sources.clone(), own.summary.cells);
            for (outlet, entries) in targets.into_iter().enumerate() {
                for (block, entry) in entries {
                    nodes[block as usize].senders[entry as usize].push((id, outlet));
                }
            }
            for (feed, sources) in sources.into_iter().enumerate() {
                for (block, cell) in sources {
                    nodes[block as usize]
                        .readers
                        .push((cell, (id, cells.number(Meaning::Feed(feed)))));
                }
            }
        }
        firsts.push(nodes.len() as Id);
        Self { nodes, firsts, by_path }
    }

    pub fn ids(&self) -> Range<Id> {
        0..self.nodes.len() as Id
    }

    pub fn blocks_of(&self, container: usize) -> Range<Id> {
        self.firsts[container]..self.firsts[container + 1]
    }

    pub fn id(&self, container: usize, block: u32) -> Id {
        self.firsts[container] + block
    }

    /// The blocks with a path that starts with the container's name. Only twins share one.
    pub fn named(&self, path: &str) -> &[Id] {
        self.by_path.get(path).map_or(&[], Vec::as_slice)
    }

    pub fn blocks(&self, container: &str, block: &str) -> &[Id] {
        self.named(&format!("{container}.{block}"))
    }

    /// The blocks that `Container.Block.NAME` may be of, and the name.
    pub fn owners<'t>(&self, path: &'t str) -> impl Iterator<Item = (Id, &'t str)> {
        let cuts = path.rmatch_indices('.').map(|(at, _)| (&path[..at], &path[at + 1..]));
        cuts.flat_map(|(block, name)| self.named(block).iter().map(move |id| (*id, name)))
    }

    pub fn entry(&self, (block, entry): Entry) -> &EntrySummary {
        &self[block].summary.entries[entry as usize]
    }

    /// All entries of a block, those by which a service acts unasked included.
    pub fn entries(&self, block: Id) -> impl Iterator<Item = (Entry, &EntrySummary)> {
        (0..).zip(&self[block].summary.entries).map(move |(entry, own)| ((block, entry), own))
    }

    /// The event output that this entry stands for, if it is one by which a service acts unasked.
    pub fn unasked(&self, (block, entry): Entry) -> Option<usize> {
        (entry as usize).checked_sub(self[block].code.entries.len())
    }

    pub fn meaning(&self, (block, cell): Cell) -> Meaning {
        self[block].summary.cells.meaning(cell)
    }

    pub fn variable(&self, block: Id, variable: usize) -> Cell {
        (block, self[block].summary.cells.number(Meaning::Variable(variable)))
    }

    /// The slot that a cell belongs to, and the cell's offset in the instance.
    pub fn slot(&self, cell: Cell) -> Option<(&bumpless_compiler::code::Slot, u32)> {
        let slots = &self[cell.0].code.variables;
        match self.meaning(cell) {
            Meaning::Variable(own) => Some((&slots[own], slots[own].offset)),
            Meaning::Buffer(own) => Some((&slots[own], slots[own].buffer?)),
            _ => None,
        }
    }

    pub fn cell_name(&self, cell: Cell) -> String {
        format!("{}.{}", self[cell.0].path, self.slot(cell).map_or("", |(slot, _)| &slot.name))
    }

    pub fn entry_name(&self, (block, entry): Entry) -> String {
        let signature = &self[block].code.signature;
        let event =
            signature.event_inputs.iter().chain(&signature.event_outputs).nth(entry as usize);
        format!("{}.{}", self[block].path, event.map_or("", |own| &own.name))
    }

    pub fn outlet_name(&self, (block, outlet): Outlet) -> String {
        self.entry_name((block, (self[block].code.signature.event_inputs.len() + outlet) as u32))
    }

    /// The entries that may write a cell, each with the cell under which it does.
    pub fn writers(&self, (block, cell): Cell) -> impl Iterator<Item = (Entry, u32)> {
        let shared =
            self[block].readers.iter().filter(move |(own, _)| *own == cell).map(|(_, feed)| *feed);
        std::iter::once((block, cell)).chain(shared).flat_map(|(block, cell)| {
            let entries =
                self.entries(block).filter(move |(_, own)| own.writes.contains_key(&cell));
            entries.map(move |(entry, _)| (entry, cell))
        })
    }

    /// The blocks that send this one events or data.
    pub fn upstream(&self, block: Id) -> impl Iterator<Item = Id> {
        let senders = self[block].senders.iter().flatten().map(|(own, _)| *own);
        senders.chain(self[block].sources.iter().flatten().map(|(own, _)| *own))
    }

    /// Splits these blocks into parts that no connection joins. Gives each block's part.
    pub fn parts(&self, blocks: impl Iterator<Item = Id>) -> FxHashMap<Id, Id> {
        let mut leaders: FxHashMap<Id, Id> = blocks.map(|own| (own, own)).collect();
        let leader = |leaders: &mut FxHashMap<Id, Id>, mut block: Id| {
            while leaders[&block] != block {
                leaders.insert(block, leaders[&leaders[&block]]);
                block = leaders[&block];
            }
            block
        };
        let blocks: Vec<_> = leaders.keys().copied().collect();
        for block in &blocks {
            for other in self.upstream(*block) {
                if leaders.contains_key(&other) {
                    let [one, other] = [*block, other].map(|own| leader(&mut leaders, own));
                    leaders.insert(one.max(other), one.min(other));
                }
            }
        }
        blocks.into_iter().map(|own| (own, leader(&mut leaders, own))).collect()
    }
}
