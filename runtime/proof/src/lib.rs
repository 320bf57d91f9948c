//! What a device asks its verifier about a change, and what it gets back.
//!
//! Everything here goes by names, since the verifier places its own copies of the containers.

#![forbid(unsafe_code)]

mod agent;
mod case;
mod condition;
mod oversight;

pub use agent::{Agent, AgentMode, AgentState, Signal, Term};
pub use case::{
    Case, ContainerState, Fingerprint, Order, Proof, Purpose, Renames, Snapshot, System,
    Transition, Version,
};
pub use condition::{Condition, Place, Test};
pub use oversight::Oversight;
