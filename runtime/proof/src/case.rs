//! A change, as far as it bears on behaviour.

use std::sync::Arc;

use bumpless_linker::{Blueprint, Linker};
use bumpless_model::command::{Operation, RunState};
use bumpless_model::mapping::Mapping;
use bumpless_model::report::Verdict;
use bumpless_model::st::Name;
use bumpless_model::verification::{Verification, VerifySpec};
use bumpless_model::{Diagnostic, Nanos, Span};
use serde::{Deserialize, Serialize};

use crate::{Agent, AgentState, Condition};

#[derive(Clone)]
pub struct Case {
    pub purpose: Purpose,
    /// `None` at the start.
    pub old: Option<Version>,
    pub new: Version,
    pub transition: Transition,
    /// What a rollback of this change would do.
    pub way_back: Transition,
    /// Where the old version is now. It may have come there by earlier changes or by hand, so its
    /// own start need not lead there.
    pub running: Option<Snapshot>,
    /// From the [`Proof`] of the old version.
    pub established: Vec<Fingerprint>,
}

/// Stands for one property together with the part of a version that decides it.
pub type Fingerprint = [u8; 16];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Start,
    Swap,
    /// Commands and edits.
    Command,
    Rollback,
}

#[derive(Clone)]
pub struct Version {
    pub system: System,
    pub spec: Option<VerifySpec>,
    /// What operators may write or trigger at any time.
    pub writable: Vec<Name>,
    /// Knows the types that the spec may name.
    pub linker: Arc<Linker>,
}

/// A device's containers, with the project's plant model in them.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct System {
    pub containers: Vec<Arc<Blueprint>>,
    /// By container and block. A blueprint loses them on its way to another process.
    pub identities: Vec<Vec<u64>>,
    pub agent: Option<Agent>,
    /// The plant's blocks, as `Container.Block`. They do not run on the device.
    pub plant: Vec<String>,
}

/// What a commit does.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Transition {
    /// The containers that get a new program.
    pub swapped: Vec<String>,
    /// `Some` if blocks go by their names alone.
    pub renames: Option<Renames>,
    /// In a rollback: container, path and last state of each block that comes back.
    pub returning: Option<Vec<(String, String, Vec<u8>)>>,
    /// Each with its container.
    pub orders: Vec<(String, Order)>,
}

/// A step that follows the switch of programs. Blocks go by their paths.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Order {
    Operate(Operation, Option<String>),
    Write { block: String, offset: u32, bytes: Vec<u8> },
    Warm(String),
    TriggerInput(String, u32),
    TriggerOutput(String, usize),
}

/// The part of a [`Mapping`] that decides where values go.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Renames {
    pub blocks: Vec<(String, String)>,
    pub variables: Vec<(String, String)>,
    pub states: Vec<(String, String)>,
    pub convert: Vec<String>,
}

/// A device between event chains.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Snapshot {
    pub now: Nanos,
    pub containers: Vec<ContainerState>,
    pub agent: Option<AgentState>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ContainerState {
    pub name: String,
    pub state: RunState,
    /// The path and the bytes of each block of the present mode.
    pub blocks: Vec<(String, Vec<u8>)>,
}

pub struct Proof {
    pub verdict: Verdict,
    pub diagnostics: Vec<Diagnostic>,
    /// `None` if the verifier did not get to the end.
    pub verification: Option<Verification>,
    /// The verdict holds only for a commit at which this does. With its text.
    pub safe_point: Option<(String, Condition)>,
    /// What holds in all states to come after the commit, and so needs no new proof while its part
    /// stays as it is.
    pub established: Vec<Fingerprint>,
}

impl From<&Mapping> for Renames {
    fn from(mapping: &Mapping) -> Self {
        let pairs = |list: &[(Name, Name)]| {
            list.iter().map(|(old, new)| (old.text.clone(), new.text.clone())).collect()
        };
        Self {
            blocks: pairs(&mapping.blocks),
            variables: pairs(&mapping.variables),
            states: pairs(&mapping.states),
            convert: mapping.convert.iter().map(|own| own.text.clone()).collect(),
        }
    }
}

impl From<&Renames> for Mapping {
    fn from(renames: &Renames) -> Self {
        let name = |text: &String| Name::new(text, Span::default());
        let pairs = |list: &[(String, String)]| {
            list.iter().map(|(old, new)| (name(old), name(new))).collect()
        };
        Self {
            blocks: pairs(&renames.blocks),
            variables: pairs(&renames.variables),
            states: pairs(&renames.states),
            convert: renames.convert.iter().map(name).collect(),
            ..Self::default()
        }
    }
}

impl Proof {
    pub fn without_search(verdict: Verdict, diagnostics: Vec<Diagnostic>) -> Self {
        Self { verdict, diagnostics, verification: None, safe_point: None, established: Vec::new() }
    }
}
