//! A device: its containers' threads, and the one way to change them.
//!
//! Whoever asks for a change, it is planned, verified, prepared and then committed, whole or not at
//! all. See `transaction.rs`.

mod application;
mod bell;
mod change;
mod clock;
pub mod codes;
mod commands;
mod commit;
mod device;
mod history;
mod journal;
mod locate;
mod monitoring;
mod orders;
mod os;
mod plan;
mod planner;
mod runner;
mod scheduling;
mod station;
mod stepping;
mod transaction;

pub use clock::Clock;
pub use device::{Device, Setup};
pub use runner::{as_container_thread, on_container_thread};
pub use stepping::Progress;
pub use transaction::{Findings, Intent, Verifier};
