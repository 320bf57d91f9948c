//! The plugin ABI and its safe Rust wrapper.

/// What a plugin exports.
#[repr(C)]
pub struct Entry {
    pub abi_version: u32,
}
