//! How the agents of several devices agree on their modes. See `docs/coordination.md`.
//!
//! [`protocol`] has no thread, clock or socket. A [`Node`] drives it for the devices of one process,
//! over a [`Link`].

#![forbid(unsafe_code)]

mod link;
mod node;
pub mod proof;
pub mod protocol;
mod shelf;

pub use link::{Arrival, Link, LocalLink, NatsLink, NatsOptions, Packet};
pub use node::{Counts, Node, Setup};
