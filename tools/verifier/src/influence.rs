//! What can influence what, worked out from the code alone.
//!
//! Everything here errs on one side: an influence that it does not list cannot happen.

pub mod bounds;
pub mod classes;
pub mod conduct;
pub mod cone;
mod effect;
pub mod network;
pub mod summary;
