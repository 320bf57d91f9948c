//! How a node reaches the other parties and the ledger.

mod local;
mod nats;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub use self::local::LocalLink;
pub use self::nats::{NatsLink, NatsOptions};
use crate::protocol::{Access, Envelope, Ledger};

/// An envelope on its way.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Packet {
    /// A hash of the sender's rules, without which its indices mean nothing.
    pub rules: u64,
    /// A device, or else the coordinator.
    pub to: Option<Arc<str>>,
    pub envelope: Envelope,
}

#[derive(Debug)]
pub enum Arrival {
    Packet(Packet),
    /// The ledger with its revision, unless the read has failed.
    Read(Option<(u64, Ledger)>),
    /// The new revision, unless the write has failed or was not confirmed.
    Written(Option<u64>),
}

/// No call waits for the network.
pub trait Link: Send {
    /// Whether no other coordinator can reach its ledger.
    fn is_sole(&self) -> bool;
    /// The packet may get lost.
    fn send(&mut self, packet: Packet);
    /// Exactly one arrival answers it.
    fn access(&mut self, access: Access);
    /// Takes all that has arrived.
    fn arrivals(&mut self) -> Vec<Arrival>;
}
