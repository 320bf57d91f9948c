//! The ways into a device from outside: 4diac's management protocol, OPC UA and HTTP.
//!
//! All reach the device only through [`bumpless_model::report::Management`], and all ask one
//! [`Guard`] who a client is and what it may do.

#![forbid(unsafe_code)]

mod codes;
mod http;
mod listen;
mod metrics;
mod opcua;
mod rate;
pub mod security;
mod tcp;

pub use crate::codes::DENIED;
pub use crate::http::HttpServer;
pub use crate::opcua::{Board, BoardLink, Client, Credentials, OpcUaServer, Upload};
pub use crate::security::{Guard, Security};
pub use crate::tcp::TcpServer;
pub use ipnet::IpNet;
