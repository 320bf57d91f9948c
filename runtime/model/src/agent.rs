//! The modes among which a device's reconfiguration agent switches.
//!
//! All paths start with a container's name.

use crate::Nanos;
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

impl AgentSpec {
    /// A mode and its ancestors, innermost first.
    pub fn lineage(&self, mode: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(mode), |own| self.modes[*own].parent)
    }

    pub fn mode(&self, name: &str) -> Option<usize> {
        self.modes.iter().position(|mode| mode.name.is(name))
    }
}

impl ModeSpec {
    pub fn is_unconditional(&self) -> bool {
        self.when.is_none() && self.faults.is_empty()
    }
}
