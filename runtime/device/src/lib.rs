//! A device: its containers' threads, and the one way to change them.
//!
//! Whoever asks for a change, it is planned, verified, prepared and then committed, whole or not at
//! all. See the module `transaction`.

mod agent;
mod application;
mod audit;
mod background;
mod bell;
mod change;
mod clock;
pub mod codes;
mod commands;
mod contact;
mod coordinated;
mod device;
mod drawing;
mod editing;
mod edition;
mod flight;
mod history;
mod idle;
mod inspection;
mod journal;
mod keeper;
mod lease;
mod locate;
mod meter;
mod monitoring;
mod orders;
mod os;
mod plan;
mod planner;
pub mod platform;
mod poller;
mod probation;
mod retain;
mod runner;
mod scheduling;
mod starting;
mod station;
mod stepping;
mod stopwatch;
mod supervision;
mod swapping;
mod transaction;
mod watchdog;
mod workload;

pub use clock::Clock;
pub use contact::Contact;
pub use device::{Device, Setup};
pub use edition::{Sources, linker};
pub use flight::Landing;
pub use os::{join_free_memory, return_free_memory};
pub use platform::wake_up_latencies;
pub use runner::{as_container_thread, on_container_thread};
pub use starting::StartOptions;
pub use stepping::Progress;
pub use transaction::{Analyst, Findings, Verifier};
pub use workload::{blueprints, workload};
