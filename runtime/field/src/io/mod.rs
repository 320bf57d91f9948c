//! Named points, the drivers that exchange them, and the blocks that bind to them.

mod binding;
mod claims;
mod configure;
mod drivers;
mod image;
mod input;
mod output;

pub use drivers::{Drivers, SimulatedPlant};
pub use input::Input;
pub use output::Output;
