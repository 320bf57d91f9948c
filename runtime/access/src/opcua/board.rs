//! The nodes that `opc_ua[...]` blocks put on this server, as they do on FORTE's.
//!
//! # Invariants
//! - A node exists for as long as a block uses it or a node below it.
//! - A write or a call is answered `Good` only if its block has been given it.
//! - Blocks reach the board on the links' worker, never on a container's thread.

mod link;
mod method;
mod nodes;
mod service;

use std::sync::Arc;

use opcua::types::{NodeId, StatusCode, Variant};
use parking_lot::Mutex;

pub use self::link::BoardLink;
use self::nodes::{Content, Nodes};
pub use self::nodes::{Entry, Offer};

/// Gives a block the bytes of its `RD` pins. Returns false if it is stopped or too far behind.
pub type Deliver = Box<dyn Fn(&[u8]) -> bool + Send + Sync>;

/// Blocks may fill it before the server starts.
#[derive(Default)]
pub struct Board(Mutex<Nodes>);

impl Board {
    /// It changes whenever [`Board::entries`] does.
    pub(super) fn revision(&self) -> u64 {
        self.0.lock().revision
    }

    /// Parents come before their children.
    pub(super) fn entries(&self) -> Vec<Entry> {
        self.0.lock().entries()
    }

    pub(super) fn has(&self, id: &NodeId) -> bool {
        self.0.lock().content(id).is_some()
    }

    pub(super) fn read(&self, id: &NodeId) -> Option<(Variant, StatusCode)> {
        match self.0.lock().content(id)? {
            Content::Variable(own) => Some((own.value.clone(), own.quality)),
            _ => None,
        }
    }

    fn method(&self, object: &NodeId, id: &NodeId) -> Option<Arc<method::Method>> {
        let nodes = self.0.lock();
        match nodes.content(id)? {
            Content::Method(own) if nodes.parent(id) == Some(object) => Some(own.clone()),
            _ => None,
        }
    }
}
