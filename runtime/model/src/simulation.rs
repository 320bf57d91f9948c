//! What a project tells the simulator: how work arrives, and the components that it passes through.

use serde::{Deserialize, Serialize};

use crate::Nanos;
use crate::st::Name;

/// A project's `simulate` section.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct SimulateSpec {
    pub duration: Option<Nanos>,
    /// By the event that is fired.
    pub arrivals: Vec<(Name, Arrivals)>,
    /// How long injected delays stay as they are.
    pub error_period: Option<Nanos>,
    pub components: Vec<Component>,
}

/// Gaps are random unless they are periodic. `mean` is at least `gap`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Arrivals {
    Periodic { period: Nanos },
    Sporadic { gap: Nanos, mean: Nanos },
    Aperiodic { mean: Nanos },
}

impl Arrivals {
    pub const KINDS: [&str; 3] = ["periodic", "sporadic", "aperiodic"];

    pub fn mean(self) -> Nanos {
        let (Self::Periodic { period: mean }
        | Self::Sporadic { mean, .. }
        | Self::Aperiodic { mean }) = self;
        mean
    }

    /// As many arrivals, of one of the [`Self::KINDS`].
    #[must_use]
    pub fn recast(self, kind: &str) -> Self {
        let mean = self.mean();
        match (kind, self) {
            ("periodic", _) => Self::Periodic { period: mean },
            ("sporadic", Self::Sporadic { .. }) => self,
            ("sporadic", _) => Self::Sporadic { gap: mean / 2, mean },
            _ => Self::Aperiodic { mean },
        }
    }
}

/// Works on one piece at a time, while others wait in its buffer. Its pins are named from its
/// block on, or else in full.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Component {
    pub name: Name,
    /// The events by which a piece comes, and the one by which it goes.
    pub enters: Vec<Name>,
    pub leaves: Name,
    pub buffer: u32,
    /// The times of its algorithm, its service interface, and the physical process.
    pub algorithm: Nanos,
    pub interface: Nanos,
    pub process: Nanos,
    /// From a piece's first component until it leaves this one.
    pub bound: Option<Nanos>,
    /// Indices of components. A piece goes on to all those of one of the lists.
    pub next: Vec<Vec<usize>>,
    pub level: u32,
    /// The event outputs that can be late: those of sensors, of actuators, and of the network.
    pub delayed: [Vec<Name>; 3],
}

impl Component {
    /// For one piece, without errors.
    pub fn work(&self) -> Nanos {
        self.algorithm.saturating_add(self.interface).saturating_add(self.process)
    }
}
