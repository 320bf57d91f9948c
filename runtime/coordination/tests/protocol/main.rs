//! The protocol's state machines, with a network and a store that do their worst.

mod chaos;
mod exhaustive;
mod stories;
mod world;
