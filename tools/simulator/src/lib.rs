//! Runs a project on a virtual clock.
