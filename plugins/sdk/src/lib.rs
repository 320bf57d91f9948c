//! The plugin ABI and its safe Rust wrapper.
