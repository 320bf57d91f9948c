//! The modes among which a device's reconfiguration agent switches.
//!
//! All paths start with a container's name.

use std::cmp::Reverse;
use std::sync::Arc;

use crate::Nanos;
use crate::coordination::{Rules, Stance};
use crate::network::{Connection, Instance, Parameter};
use crate::st::{Name, ValueText};

/// The base mode included.
pub const MAX_MODES: usize = 64;
/// The mode that is the containers' networks as they are declared.
pub const BASE_MODE: &str = "Base";

#[derive(Clone, Debug, Default, PartialEq)]
pub struct AgentSpec {
    /// A tree, with parents before their children. The first is the [`BASE_MODE`].
    pub modes: Vec<ModeSpec>,
    /// Expressions for the memory, and for the energy, that a mode may use.
    pub memory_reserve: Option<ValueText>,
    pub energy_reserve: Option<ValueText>,
    /// `Some` if a coordination matrix names the device.
    pub rules: Option<Arc<Rules>>,
    pub rows: Vec<AgentRow>,
}

/// The device's mode in a coordination matrix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AgentRow {
    pub matrix: usize,
    pub mode: usize,
    pub asks: bool,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct ModeSpec {
    /// After its ancestors' names, with dots.
    pub name: Name,
    pub parent: Option<usize>,
    /// Among siblings that are called for, the highest wins, and then the first.
    pub priority: i32,
    /// Without this and `faults`, the mode is always called for.
    pub when: Option<ValueText>,
    /// Blocks or containers whose fault calls for the mode.
    pub faults: Vec<Name>,
    /// Once called for, the mode stays so until this holds.
    pub until: Option<ValueText>,
    /// Must hold at the instant at which the mode is entered or left.
    pub safe_point: Option<ValueText>,
    /// The device votes for the mode only while this holds.
    pub requires: Option<ValueText>,
    /// A matrix names it or a mode below it, so being called for is not enough to enter it.
    pub is_coordinated: bool,
    pub is_protective: bool,
    /// How long `when` must have held.
    pub delay: Nanos,
    /// The least time before the mode gives way to one that does not outrank it.
    pub dwell: Nanos,
    /// What it needs of the reserves, beyond what its parent needs.
    pub memory: f64,
    pub energy: f64,
    pub difference: Difference,
}

/// What a mode changes in its parent's networks, in this order.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Difference {
    /// Their connections go with them.
    pub remove: Vec<Name>,
    pub disconnect: Vec<Connection>,
    pub add: Vec<Instance>,
    /// Blocks that get another type, and keep their connections and their state by name.
    pub replace: Vec<Instance>,
    pub connect: Vec<Connection>,
    pub set: Vec<Parameter>,
    /// Event inputs to fire on entering the mode.
    pub trigger: Vec<Name>,
}

/// What speaks for a mode of a coordinated device.
pub struct Claim {
    /// It is called for and affordable.
    pub is_open: bool,
    /// It is the agreed mode, or leads to it.
    pub is_agreed: bool,
    pub protects: bool,
    pub is_coordinated: bool,
}

impl Claim {
    /// Among siblings the lowest wins, whatever their priorities. `None` if it is out of the question.
    pub fn class(self) -> Option<u8> {
        match (self.is_open, self.is_agreed) {
            (true, _) if self.protects => Some(0),
            (_, true) => Some(1),
            (true, _) if !self.is_coordinated => Some(2),
            _ => None,
        }
    }
}

impl AgentSpec {
    /// A mode and its ancestors, innermost first.
    pub fn lineage(&self, mode: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(mode), |own| self.modes[*own].parent)
    }

    pub fn mode(&self, name: &str) -> Option<usize> {
        self.modes.iter().position(|mode| mode.name.is(name))
    }

    /// A mode and its ancestors, as bits.
    pub fn lineage_set(&self, mode: usize) -> u64 {
        self.lineage(mode).map(|own| 1 << own).sum()
    }

    /// The mode of a coordinated device. From the base down it takes a protective child, else the
    /// one that leads to the `agreed` mode, else one that no matrix names. `open` are the modes that
    /// are called for and affordable.
    pub fn descend(&self, open: u64, agreed: usize) -> usize {
        let agreed = self.lineage_set(agreed);
        let child = |parent: &usize| {
            let children = self.modes.iter().enumerate();
            let ranked = children.filter(|(_, own)| own.parent == Some(*parent));
            let ranked = ranked.filter_map(|(index, own)| {
                let claim = Claim {
                    is_open: open >> index & 1 == 1,
                    is_agreed: agreed >> index & 1 == 1,
                    protects: own.protects(),
                    is_coordinated: own.is_coordinated,
                };
                Some((claim.class()?, Reverse(own.priority), index))
            });
            ranked.min().map(|(.., index)| index)
        };
        std::iter::successors(Some(0), child).last().unwrap_or(0)
    }

    /// `able` are the modes for which the device would vote.
    pub fn stance(&self, open: u64, able: u64) -> Stance {
        let is_within = |row: &AgentRow, set: u64| self.lineage_set(row.mode) & !set == 0;
        let is_called = |row: &&AgentRow| row.asks && is_within(row, open);
        let is_barred = |row: &&AgentRow| {
            let reached = self.lineage_set(self.descend(open, row.mode));
            !is_within(row, able & reached)
        };
        Stance {
            called: self.rows.iter().filter(is_called).map(|row| row.matrix).collect(),
            unable: self.rows.iter().filter(is_barred).map(|row| row.matrix).collect(),
        }
    }
}

impl ModeSpec {
    /// On a coordinated device: it is entered when it is called for, whatever has been agreed.
    pub fn protects(&self) -> bool {
        self.is_protective || !self.faults.is_empty()
    }

    pub fn is_unconditional(&self) -> bool {
        self.when.is_none() && self.faults.is_empty()
    }
}
