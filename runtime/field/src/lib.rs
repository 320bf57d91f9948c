//! The plugin host, I/O points and communication blocks.
//!
//! Services run on container threads and meet the rest through atomics and wait-free rings. Two
//! workers make the calls into plugins for them; plugins answer from threads of their own.

mod codes;
mod comm;
mod field;
mod io;
mod pins;
mod plugins;
mod worker;

pub use field::{Field, Mode};
pub use io::SimulatedPlant;
pub use plugins::Plugins;
