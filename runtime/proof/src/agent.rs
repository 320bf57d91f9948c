//! A device's agent, without the networks and expressions that its containers hold already.

use bumpless_model::Nanos;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Agent {
    /// Parents come before their children.
    pub modes: Vec<AgentMode>,
    /// The containers that switch.
    pub seats: Vec<String>,
    /// Those of one seat are in the order of its probe's results.
    pub terms: Vec<Term>,
    /// The expressions for memory and for energy.
    pub reserves: [Option<String>; 2],
    /// The modes that a decision between devices can give it.
    pub agreeable: Vec<usize>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AgentMode {
    pub name: String,
    pub parent: Option<usize>,
    pub priority: i32,
    pub has_when: bool,
    pub has_until: bool,
    pub has_faults: bool,
    pub has_safe_point: bool,
    pub is_protective: bool,
    /// A matrix names it or one of its descendants.
    pub is_coordinated: bool,
    pub delay: Nanos,
    pub dwell: Nanos,
    /// Memory and energy, beyond the parent's.
    pub needs: [f64; 2],
    /// Event inputs to fire on entering it, as `Container.Block.PIN`.
    pub triggers: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Signal {
    When,
    Until,
    SafePoint,
    Reserves,
    Requires,
}

impl Signal {
    pub const COUNT: usize = Self::Requires as usize + 1;
}

/// A mode's signal holds if all its terms do.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Term {
    pub seat: usize,
    pub mode: usize,
    pub signal: Signal,
}

/// All that an agent remembers. Sets of modes are bits.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct AgentState {
    pub mode: usize,
    /// By the latest decision between devices.
    pub agreed: usize,
    /// Called for by their `when`, and by a fault.
    pub engaged: u64,
    pub faults: u64,
    /// By mode: what is left of its delay, while its `when` holds.
    pub delays: Vec<Option<Nanos>>,
    /// By mode: what is left of its dwell time.
    pub dwells: Vec<Nanos>,
}

impl Agent {
    /// A mode and its ancestors, innermost first.
    pub fn lineage(&self, mode: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(mode), |own| self.modes[*own].parent)
    }

    pub fn mode(&self, name: &str) -> Option<usize> {
        self.modes.iter().position(|own| own.name.eq_ignore_ascii_case(name))
    }
}
