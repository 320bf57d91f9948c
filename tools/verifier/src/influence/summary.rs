//! What each entry of a block type reads, writes and emits.

mod walk;

use std::collections::{BTreeMap, BTreeSet};

use bumpless_compiler::BlockCode;
use bumpless_compiler::ir::Scalar;

use self::walk::Walk;
use super::conduct::{Conduct, is_restart, is_timer};
pub use super::effect::{Effect, Emitted, covering};

/// Numbers what a block's code can read and write: each variable and its buffer, what each feed
/// points at, and three that stand for no bytes of the instance.
#[derive(Clone, Copy, Debug)]
pub struct Cells {
    variables: u32,
    feeds: u32,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Meaning {
    Variable(usize),
    Buffer(usize),
    Feed(usize),
    /// The frames of functions. Nothing in them outlasts a run.
    Scratch,
    Clock,
    /// The answers that its service owes.
    Debts,
}

/// What a value is compared with.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Against {
    Constant(Scalar, u64),
    Cell(u32),
}

#[derive(Clone, Debug, Default)]
pub struct EntrySummary {
    pub writes: BTreeMap<u32, Effect>,
    pub emits: BTreeMap<usize, Effect>,
    /// `Some` if it has a place where it can fault.
    pub trap: Option<Effect>,
    /// Each run emits no more than one of these. `None` if it emits in a loop.
    pub emitted: Option<BTreeSet<Emitted>>,
    pub compared: Vec<(u32, Against)>,
}

#[derive(Debug)]
pub struct Summary {
    pub cells: Cells,
    /// Those of the code. A service has one more for each event output, for when it emits that
    /// by itself.
    pub entries: Vec<EntrySummary>,
    pub conduct: Option<Conduct>,
    pub reads_clock: bool,
}

impl Cells {
    pub fn of(code: &BlockCode) -> Self {
        Self { variables: code.variables.len() as u32, feeds: code.feeds.len() as u32 }
    }

    pub fn count(self) -> u32 {
        self.number(Meaning::Debts) + 1
    }

    pub fn number(self, meaning: Meaning) -> u32 {
        let (feeds, rest) = (2 * self.variables, 2 * self.variables + self.feeds);
        match meaning {
            Meaning::Variable(own) => 2 * own as u32,
            Meaning::Buffer(own) => 2 * own as u32 + 1,
            Meaning::Feed(own) => feeds + own as u32,
            Meaning::Scratch => rest,
            Meaning::Clock => rest + 1,
            Meaning::Debts => rest + 2,
        }
    }

    pub fn meaning(self, cell: u32) -> Meaning {
        match cell.checked_sub(2 * self.variables) {
            None if cell.is_multiple_of(2) => Meaning::Variable(cell as usize / 2),
            None => Meaning::Buffer(cell as usize / 2),
            Some(feed) if feed < self.feeds => Meaning::Feed(feed as usize),
            Some(rest) => {
                [Meaning::Scratch, Meaning::Clock, Meaning::Debts][(rest - self.feeds) as usize]
            }
        }
    }
}

/// The cell that holds a byte of an instance, and the offset at which it starts.
pub fn cell_at(code: &BlockCode, offset: u32) -> Option<(u32, u32)> {
    (0..).zip(&code.variables).find_map(|(index, slot)| {
        let has = |start: &u32| (*start..start + slot.data_type.size() as u32).contains(&offset);
        let variable = Some(slot.offset).filter(has).map(|start| (2 * index, start));
        variable.or(slot.buffer.filter(has).map(|start| (2 * index + 1, start)))
    })
}

impl Summary {
    /// `connected` is by feed, and `None` where modes differ.
    pub fn of(code: &BlockCode, connected: &[Option<bool>], is_lenient: bool) -> Self {
        let (cells, conduct) = (Cells::of(code), Conduct::of(code));
        let is_unasked = |outlet: usize| match &conduct {
            Some(own) => own.spontaneous.contains(&outlet) || own.answers_with(outlet).is_some(),
            None => is_timer(code) || is_restart(code),
        };
        let own_outlets = code.service.as_ref().map_or(0, |_| code.signature.event_outputs.len());
        let summarise = |entry: usize| {
            let walk = Walk::new(code, conduct.as_ref(), connected, is_lenient);
            match entry.checked_sub(code.entries.len()) {
                None => walk.entry(entry),
                Some(outlet) if is_unasked(outlet) => walk.unasked(outlet),
                Some(_) => {
                    Some(EntrySummary { emitted: Some(BTreeSet::new()), ..Default::default() })
                }
            }
            .unwrap_or_else(|| opaque(code))
        };
        let entries: Vec<_> = (0..code.entries.len() + own_outlets).map(summarise).collect();
        let clock = cells.number(Meaning::Clock);
        let reads_clock =
            entries.iter().flat_map(EntrySummary::effects).any(|own| own.reads.contains(&clock));
        Self { cells, entries, conduct, reads_clock }
    }
}

impl EntrySummary {
    pub fn effects(&self) -> impl Iterator<Item = &Effect> {
        self.writes.values().chain(self.emits.values()).chain(&self.trap)
    }
}

/// For code that is too large to follow: everything depends on everything.
fn opaque(code: &BlockCode) -> EntrySummary {
    let cells = Cells::of(code);
    let exists = |cell: &u32| match cells.meaning(*cell) {
        Meaning::Buffer(own) => code.variables[own].buffer.is_some(),
        _ => true,
    };
    let all: BTreeSet<_> = (0..cells.count()).filter(exists).collect();
    let effect = Effect { reads: all.clone(), copies: BTreeSet::new(), computed: all.clone() };
    let is_stored = |cell: &u32| !matches!(cells.meaning(*cell), Meaning::Scratch | Meaning::Clock);
    EntrySummary {
        writes: all.into_iter().filter(is_stored).map(|cell| (cell, effect.clone())).collect(),
        emits: (0..code.outlets.len()).map(|outlet| (outlet, effect.clone())).collect(),
        trap: Some(effect),
        emitted: None,
        compared: Vec::new(),
    }
}
