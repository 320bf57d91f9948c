//! Named points, the drivers that exchange them, and the blocks that bind to them.
//!
//! ```text
//! block <--> point <--> channel <--> station <--> plugin
//!            (image)    (scaling)    (one for each driver)
//! ```
//!
//! A point outlasts every swap that keeps its name, type and direction. A station outlasts those that
//! change nothing of what its plugin was told.

mod binding;
mod channel;
mod claims;
mod configure;
mod conversion;
mod drivers;
mod image;
mod input;
mod output;
mod point;
mod simulated;
mod station;

pub use binding::check_block;
pub use configure::{Plan, driver_config};
pub use drivers::Drivers;
pub use input::Input;
pub use output::Output;
pub use point::Table;
pub use simulated::SimulatedPlant;
