//! The cone of influence: the variables and events that can make a difference to what is asked.
//!
//! A variable that is always written before it is read is no part of it. A cone can be narrowed to
//! a *window* of blocks. What comes in from outside of the window may then be anything.

use std::collections::{BTreeMap, BTreeSet};

use bumpless_model::st::Direction;
use rustc_hash::{FxHashMap, FxHashSet};

use super::conduct::is_restart;
use super::network::{Cell, Entry, Id, Network, Outlet};
use super::summary::{Effect, Meaning};
use crate::subject::Subject;
use crate::values::scalar_of;

/// A window is widened rather than let more events wait at one of its inputs.
const MAX_PENDING: u32 = 4;

#[derive(Clone, Debug, Default)]
pub struct Seeds {
    /// Variables that are looked at.
    pub cells: BTreeSet<Cell>,
    /// Cells whose value the next version takes over.
    pub carried: BTreeSet<Cell>,
    pub entries: BTreeSet<Entry>,
    pub outlets: BTreeSet<Outlet>,
    /// Blocks that pass on whether they are running.
    pub running: BTreeSet<Id>,
    pub has_agent: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Cone {
    pub seeds: Seeds,
    pub blocks: BTreeSet<Id>,
    pub cells: BTreeSet<Cell>,
    /// Events for any others are dropped.
    pub entries: BTreeSet<Entry>,
    /// Buffers that count only until the event that they were published with has arrived.
    pub transient: BTreeSet<Cell>,
    /// The entries that get events from outside of the window, with how many may wait.
    pub cut_events: BTreeMap<Entry, u32>,
    /// The cells outside of the window that each entry samples.
    pub cut_cells: BTreeSet<(Entry, Cell)>,
    pub has_agent: bool,
    /// A block whose reading of the clock counts.
    pub clock_reader: Option<Id>,
}

struct Window {
    /// The blocks that run.
    blocks: FxHashSet<Id>,
    /// Those of them whose outputs are taken as they are. The others are there for their events.
    trusted: FxHashSet<Id>,
}

struct Growth<'a> {
    subject: &'a Subject,
    network: &'a Network,
    window: Option<&'a Window>,
    cone: Cone,
    open: Vec<Need>,
    outlets: FxHashSet<Outlet>,
    readers: FxHashMap<Cell, BTreeSet<Entry>>,
    /// Blocks outside of the window that it cannot do without.
    pulled: Vec<Id>,
    /// Likewise, those whose outputs cannot be made up.
    trusted: Vec<Id>,
}

#[derive(Clone, Copy)]
enum Need {
    Cell(Cell),
    Entry(Entry),
    Outlet(Outlet),
}

impl Seeds {
    /// All that a block holds and does.
    pub fn add_block(&mut self, network: &Network, block: Id) {
        let cells = (0..network[block].summary.cells.count()).map(|cell| (block, cell));
        self.carried.extend(cells.filter(|cell| network.slot(*cell).is_some()));
        self.add_events(network, block);
    }

    /// All the events that a block gets and sends.
    pub fn add_events(&mut self, network: &Network, block: Id) {
        self.entries.extend((0..network[block].code.entries.len() as u32).map(|own| (block, own)));
        self.outlets.extend((0..network[block].code.outlets.len()).map(|own| (block, own)));
    }

    pub fn blocks(&self) -> impl Iterator<Item = Id> {
        let numbered = self.cells.iter().chain(&self.carried).chain(&self.entries).map(|own| own.0);
        numbered.chain(self.outlets.iter().map(|own| own.0)).chain(self.running.iter().copied())
    }

    fn needs(&self) -> impl Iterator<Item = Need> {
        let cells = self.cells.iter().chain(&self.carried).map(|own| Need::Cell(*own));
        let entries = self.entries.iter().map(|own| Need::Entry(*own));
        cells.chain(entries).chain(self.outlets.iter().map(|own| Need::Outlet(*own)))
    }
}

impl Cone {
    /// With a `reach` of 0, the window has the seeds' blocks. With 1 it also has those that they are
    /// connected to both ways, such as their timers. Each further one adds a connection upstream.
    /// Blocks that read the clock stay out.
    pub fn of(subject: &Subject, seeds: &Seeds, reach: Option<usize>) -> Self {
        let network = &subject.network;
        let mut window = reach.map(|reach| {
            let mut window: FxHashSet<_> = seeds.blocks().collect();
            let mut rim: Vec<_> = window.iter().copied().collect();
            let is_allowed = |block: &Id| !network[*block].summary.reads_clock;
            for _ in 1..reach.min(network.nodes.len() + 1) {
                let next = rim.iter().flat_map(|own| network.upstream(*own));
                rim = next.filter(|own| is_allowed(own) && window.insert(*own)).collect();
            }
            let partners = |block: Id| {
                network
                    .upstream(block)
                    .filter(move |own| network.upstream(*own).any(|own| own == block))
            };
            window.extend(
                rim.into_iter().filter(|_| reach > 0).flat_map(partners).filter(is_allowed),
            );
            Window { trusted: window.clone(), blocks: window }
        });
        loop {
            let mut growth = Growth {
                subject,
                network,
                window: window.as_ref(),
                cone: Self { seeds: seeds.clone(), ..Self::default() },
                open: seeds.needs().collect(),
                outlets: FxHashSet::default(),
                readers: FxHashMap::default(),
                pulled: Vec::new(),
                trusted: Vec::new(),
            };
            growth.complete();
            let is_kept = |(_, cell): &&(Entry, Cell)| growth.cone.cells.contains(cell);
            growth
                .trusted
                .extend(growth.cone.cut_cells.iter().filter(is_kept).map(|(_, cell)| cell.0));
            if growth.cone.has_agent && window.is_some() {
                window = None;
            } else if growth.pulled.is_empty() && growth.trusted.is_empty() {
                return growth.finish();
            } else {
                let Growth { pulled, trusted, .. } = growth;
                if let Some(own) = &mut window {
                    own.blocks.extend(pulled.iter().chain(&trusted));
                    own.trusted.extend(trusted);
                }
            }
        }
    }

    pub fn is_cut(&self) -> bool {
        !self.cut_events.is_empty() || !self.cut_cells.is_empty()
    }

    pub fn is_seed(&self, cell: Cell) -> bool {
        self.seeds.cells.contains(&cell) || self.seeds.carried.contains(&cell)
    }
}

impl Growth<'_> {
    fn complete(&mut self) {
        if self.cone.seeds.has_agent {
            self.add_agent();
        }
        self.cone.seeds.running.clone().into_iter().for_each(|own| self.add_block(own));
        while let Some(need) = self.open.pop() {
            match need {
                Need::Cell(cell) => self.add_cell(cell),
                Need::Entry(entry) => self.add_entry(entry),
                Need::Outlet(outlet) => self.add_outlet(outlet),
            }
        }
    }

    fn is_outside(&self, block: Id) -> bool {
        self.window.is_some_and(|own| !own.blocks.contains(&block))
    }

    fn add_block(&mut self, block: Id) {
        if !self.cone.blocks.insert(block) {
            return;
        }
        self.pulled.extend(self.is_outside(block).then_some(block));
        let node = &self.network[block];
        if node.is_switched || self.subject.mode_triggers.contains(&block) {
            self.add_agent();
        }
        // State and queued events pass between twins by name.
        let twins = self.network.named(&node.path);
        let mut all = Seeds::default();
        twins.iter().filter(|_| twins.len() > 1).for_each(|own| all.add_block(self.network, *own));
        self.open.extend(all.needs());
        self.cone.seeds.carried.append(&mut all.carried);
    }

    fn add_agent(&mut self) {
        if std::mem::replace(&mut self.cone.has_agent, true) {
            return;
        }
        for probe in self.subject.probes() {
            let pins = self.network[probe].code.signature.pins.iter().enumerate();
            let results = pins.filter(|(_, own)| own.direction == Direction::Output);
            self.open.extend(results.map(|(own, _)| Need::Cell(self.network.variable(probe, own))));
        }
    }

    fn add_cell(&mut self, cell: Cell) {
        if !self.cone.cells.insert(cell) {
            return;
        }
        self.add_block(cell.0);
        for (entry, own) in self.network.writers(cell) {
            self.open.push(Need::Entry(entry));
            self.add_reads(entry, &self.network.entry(entry).writes[&own]);
        }
    }

    fn add_outlet(&mut self, (block, outlet): Outlet) {
        if !self.outlets.insert((block, outlet)) {
            return;
        }
        self.add_block(block);
        let event = self.network[block].code.signature.event_outputs.get(outlet);
        let deadline =
            event.and_then(|own| own.deadline).map(|pin| self.network.variable(block, pin));
        self.open.extend(deadline.map(Need::Cell));
        self.cone.seeds.carried.extend(deadline);
        for (entry, summary) in self.network.entries(block) {
            if let Some(effect) = summary.emits.get(&outlet) {
                self.open.push(Need::Entry(entry));
                self.add_reads(entry, effect);
            }
        }
    }

    fn add_entry(&mut self, entry: Entry) {
        if !self.cone.entries.insert(entry) {
            return;
        }
        self.add_block(entry.0);
        // Code that runs must not fault on a variable that has been left out.
        self.network.entry(entry).trap.iter().for_each(|own| self.add_reads(entry, own));
        let node = &self.network[entry.0];
        for &outlet in node.senders.get(entry.1 as usize).into_iter().flatten() {
            let can_cut = self.is_outside(outlet.0)
                && !self.subject.has_urgency[node.container]
                && !is_restart(&self.network[outlet.0].code);
            let pending =
                can_cut.then(|| self.subject.bounds.of_outlet(self.network, outlet)).flatten();
            let known = self.cone.cut_events.get(&entry).copied().unwrap_or(0);
            match pending.filter(|own| known.saturating_add(*own) <= MAX_PENDING) {
                Some(0) => {}
                Some(pending) => _ = self.cone.cut_events.insert(entry, known + pending),
                None if self.is_outside(outlet.0) => self.pulled.push(outlet.0),
                None => self.open.push(Need::Outlet(outlet)),
            }
        }
    }

    fn add_reads(&mut self, entry: Entry, effect: &Effect) {
        let network = self.network;
        for cell in effect.reads.iter().map(|own| (entry.0, *own)) {
            match network.meaning(cell) {
                Meaning::Feed(feed) => network[entry.0].sources[feed]
                    .iter()
                    .for_each(|own| self.add_source(entry, *own)),
                Meaning::Clock => self.cone.clock_reader = Some(entry.0),
                Meaning::Scratch => {}
                _ => self.open.push(Need::Cell(cell)),
            }
        }
    }

    fn add_source(&mut self, reader: Entry, cell: Cell) {
        let is_scalar =
            self.network.slot(cell).is_some_and(|(slot, _)| scalar_of(&slot.data_type).is_some());
        if self.window.is_none_or(|own| own.trusted.contains(&cell.0)) {
            self.readers.entry(cell).or_default().insert(reader);
            self.open.push(Need::Cell(cell));
        } else if is_scalar {
            self.cone.cut_cells.insert((reader, cell));
        } else {
            self.trusted.push(cell.0);
        }
    }

    /// Whether every event for this entry comes with a new value in the buffer.
    fn is_escorted(&self, reader: Entry, (owner, variable): (Id, usize)) -> bool {
        let events = &self.network[owner].code.signature.event_outputs;
        let publishes = |(block, outlet): &Outlet| {
            *block == owner && events.get(*outlet).is_some_and(|own| own.with.contains(&variable))
        };
        let senders = self.network[reader.0].senders.get(reader.1 as usize);
        !self.subject.triggered.contains(&reader)
            && senders.is_some_and(|own| own.iter().all(publishes))
    }

    fn finish(mut self) -> Cone {
        for (cell, readers) in self.readers.iter().filter(|_| !self.cone.has_agent) {
            let Meaning::Buffer(variable) = self.network.meaning(*cell) else { continue };
            let is_output = self.network[cell.0].code.variables[variable].force_link.is_some();
            if is_output
                && !self.cone.is_seed(*cell)
                && readers.iter().all(|own| self.is_escorted(*own, (cell.0, variable)))
            {
                self.cone.transient.insert(*cell);
            }
        }
        let idle: Vec<_> =
            self.cone.entries.iter().filter(|own| self.is_idle_news(**own)).copied().collect();
        idle.iter().for_each(|own| _ = self.cone.entries.remove(own));
        self.cone
    }

    /// Whether this is an unasked event that nothing hears. It can still change a buffer between an
    /// answer and its one receiver, but to no value that the answer could not have had.
    fn is_idle_news(&self, entry: Entry) -> bool {
        let (node, cone) = (&self.network[entry.0], &self.cone);
        let is_unheard = |outlet| !self.outlets.contains(&(entry.0, outlet));
        let is_harmless =
            |cell: Cell| !cone.cells.contains(&cell) || cone.transient.contains(&cell);
        let readers =
            self.readers.iter().filter(|(cell, _)| cell.0 == entry.0).flat_map(|(_, own)| own);
        node.code.service.as_deref() == Some("input")
            && self.network.unasked(entry).is_some_and(is_unheard)
            && readers.collect::<BTreeSet<_>>().len() == 1
            && self.network.entry(entry).writes.keys().all(|own| is_harmless((entry.0, *own)))
    }
}
