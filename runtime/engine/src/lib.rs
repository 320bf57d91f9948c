//! One container: plain state and a deterministic step function, with no thread, clock or socket.
//!
//! A [`Swap`] is prepared anywhere. Everything on a [`Container`] itself is fit for a real-time
//! thread: it never allocates, frees, locks, logs or waits.

mod carry;
mod container;
mod incident;
mod layout;
mod memory;
mod migration;
mod operate;
mod program;
mod serve;
pub mod service;
mod swap;
mod timers;
mod urgent;

pub use container::Container;
pub use incident::{Cause, Incident, Outcome};
pub use migration::{Changes, Departed};
pub use operate::{Force, Step};
pub use program::Program;
pub use swap::{Preparation, Swap};

/// The code of the diagnostic that a program could not be made ready to run.
pub const CANNOT_PREPARE: &str = "E0501";
