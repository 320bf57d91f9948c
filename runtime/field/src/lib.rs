//! The plugin host, I/O points and communication blocks.
//!
//! Services run on container threads and meet the rest through atomics and wait-free rings. Two
//! workers make the calls into drivers and layers for them; plugins answer from threads of their own.

mod blocks;
mod codes;
mod comm;
pub mod conformance;
mod field;
mod io;
mod isolation;
mod pins;
mod plugins;
mod worker;

pub use comm::{SimulatedNetwork, fbdk};
pub use field::{Change, Field, Mode};
pub use io::SimulatedPlant;
pub use isolation::{allow_children, serve_as_child};
pub use plugins::{Listener, OwnLayer, OwnLink, Plugins};
