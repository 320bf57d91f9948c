//! Verifies a configuration, and the step into it, before it runs.
//!
//! [`verify`] judges a container's structure. [`verify_behaviour`] is a model checker on the real
//! engine; `docs/architecture.md` has a map of it.

#![forbid(unsafe_code)]

mod checks;
pub mod codes;
mod explicit;
mod export;
mod influence;
mod language;
mod logic;
mod markov;
mod model;
mod replay;
mod route;
mod search;
mod structure;
mod subject;
mod task;
mod values;

pub use checks::verify as verify_behaviour;
pub use codes::UNDECIDED;
pub use explicit::{GraphFormula, GraphRun};
pub use export::drawing;
pub use export::net::Net;
pub use language::inputs::{Freedom, Input, read_number};
pub use replay::Replayed;
pub use structure::{Finding, endless_chart_loop, verify};
pub use task::{Answer, Known, Options, Task};
