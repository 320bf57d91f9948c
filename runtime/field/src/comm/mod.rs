//! PUBLISH, SUBSCRIBE, CLIENT and SERVER.
//!
//! ```text
//! block --orders--> exchange --opens--> outlet --> plugin's link, or other blocks' inboxes
//!   |                                     ^                |
//!   +------ sends in place, if it may ----+                v
//!   +<---------------------- inbox <------------------- receiver
//! ```
//!
//! Between threads a message is an *image*: its pins' bytes back to back. Decoding, whose cost the
//! peer controls, thus stays off the container's thread. Only short datagrams are read and decoded
//! there, which saves a wake-up of another thread for each.

mod block;
mod encoding;
mod endpoint;
mod exchange;
pub mod fbdk;
mod id;
mod inbox;
mod layout;
mod local;
mod orders;
mod outlet;
mod receiver;
mod socket;

pub use block::CommBlock;
pub use exchange::{Exchange, SimulatedNetwork};
