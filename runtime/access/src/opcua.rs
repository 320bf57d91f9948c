//! The OPC UA server, and a client for the command line.
//!
//! A connection passes the [`gate`], which holds it to the limits, and reaches the library's
//! server. That asks [`login`] about users and [`nodes`] about everything in our namespaces.

mod attributes;
mod board;
mod browse;
mod client;
mod events;
mod figures;
mod fordiac;
mod gate;
mod login;
mod manager;
mod method;
mod nodes;
mod sampler;
mod server;
mod space;
mod tree;
mod types;
mod uploads;
mod variant;
mod write;

pub use board::{Board, BoardLink};
pub use client::{Client, Credentials, Upload};
use opcua::types::NodeId;
pub use server::OpcUaServer;

const NAMESPACE: &str = "urn:bumpless";
/// The index of the server's own URI, where 4diac IDE looks, and that of [`NAMESPACE`].
const LOCAL: u16 = 1;
const OWN: u16 = 2;

const MANAGER: &str = "Manager";
const STATUS: &str = "Manager.Status";
const VARIABLES: &str = "Manager.Variables";
const VERIFICATION: &str = "Manager.Verification";

/// The largest message, and so the largest string, in bytes.
const MAX_MESSAGE: usize = 32 << 20;
/// Chunks are at least 8 KiB.
const MAX_CHUNKS: usize = MAX_MESSAGE / 8192;
const MAX_ARRAY: usize = 1 << 20;
/// The most variables in one read, and in one subscription.
const MAX_ITEMS: usize = 10_000;

fn own(path: impl Into<String>) -> NodeId {
    NodeId::new(OWN, path.into())
}

/// The text of an identifier in this namespace; empty for any other.
fn text_of(id: &NodeId, namespace: u16) -> &str {
    match &id.identifier {
        opcua::types::Identifier::String(text) if id.namespace == namespace => text.as_ref(),
        _ => "",
    }
}
