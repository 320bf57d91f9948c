//! A Modbus TCP client: the I/O driver `modbus-tcp`, and the `modbus` layer of CLIENT blocks.

#![forbid(unsafe_code)]

mod address;
mod connection;
mod driver;
mod id;
mod layer;
mod plan;
mod settings;

pub static ENTRY: &bumpless_plugin::Entry =
    bumpless_plugin::plugin!(drivers: [driver::TcpDriver], layers: [layer::Client]);
