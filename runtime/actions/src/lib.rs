//! What each event may lead to, and by when it must be done.
//!
//! An *action* is one run of a block for one event input. The actions that can follow from an event
//! of a source are its *chain*. The engine orders its queue by the deadlines that are worked out
//! here, and the timing analysis judges the same chains.

#![forbid(unsafe_code)]

mod annotate;
mod chain;
pub mod chart;
pub mod codes;
mod derive;
mod emissions;
mod load;
mod network;
mod services;

pub use annotate::{annotate, supervise};
pub use chain::{Action, Chain, Channel, Message, Origin, latest_start};
pub use load::{
    ContainerLoad, DeviceLoad, Effort, Grant, Judgement, ModeLoad, Question, Reservation, System,
};
