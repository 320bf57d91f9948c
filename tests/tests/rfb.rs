//! Reconfigurable function blocks, on a virtual clock.

#[path = "rfb/behaviour.rs"]
mod behaviour;
#[path = "rfb/checks.rs"]
mod checks;
#[path = "rfb/edits.rs"]
mod edits;
#[path = "rfb/station.rs"]
mod station;
