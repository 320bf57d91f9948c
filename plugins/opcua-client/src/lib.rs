//! An OPC UA client: the I/O driver `opcua`, and the `opc_ua` layer of communication blocks.
//!
//! The runtime's own server reads FORTE's IDs and converts values with the same code.

#![forbid(unsafe_code)]

mod driver;
mod endpoint;
pub mod id;
mod layer;
pub mod node;
mod peer;
mod services;
pub mod value;

pub use endpoint::keep_credentials_in;

pub static ENTRY: &bumpless_plugin::Entry =
    bumpless_plugin::plugin!(drivers: [driver::Client], layers: [layer::Link]);
