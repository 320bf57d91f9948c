//! The ways into a device from outside: 4diac's management protocol and OPC UA.
//!
//! Both reach the device only through [`bumpless_model::report::Management`].

#![forbid(unsafe_code)]

mod listen;
mod opcua;
mod tcp;

pub use crate::opcua::{Client, OpcUaServer};
pub use crate::tcp::TcpServer;
