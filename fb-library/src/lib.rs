//! The standard function blocks.
