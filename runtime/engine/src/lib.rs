//! One container: plain state and a deterministic step function, with no thread, clock or socket.
//!
//! A [`Swap`] is prepared anywhere. Everything on a [`Container`] itself is fit for a real-time
//! thread: it never allocates, frees, locks, logs or waits.

mod carry;
mod container;
mod fusion;
mod host;
mod incident;
mod kindred;
mod kinship;
mod layout;
mod memory;
mod migration;
mod modes;
mod operate;
mod pace;
mod plans;
mod policy;
mod program;
pub mod recorder;
mod serve;
pub mod service;
mod slots;
mod snapshot;
mod supervision;
mod swap;
mod timers;
mod transfer;
mod urgent;
mod wiring;

pub use carry::{carry, is_convertible, is_lossless};
pub use container::Container;
pub use fusion::Fused;
pub use incident::{Cause, Incident, Outcome};
pub use kinship::Rules;
pub use migration::Departed;
pub use operate::{Force, Step};
pub use pace::Slice;
pub use program::{Program, Tier};
pub use snapshot::Queued;
pub use swap::{Preparation, Swap};
pub use transfer::{Changes, Loss, LossKind};
pub use urgent::Chain;

/// The code of the diagnostic that a program could not be made ready to run.
pub const CANNOT_PREPARE: &str = "E0501";
