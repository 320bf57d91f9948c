//! Modbus over TCP and RTU: client and server drivers, and the `modbus` layer of CLIENT blocks.

#![forbid(unsafe_code)]

mod address;
mod connection;
mod driver;
mod id;
mod layer;
mod plan;
mod serial;
mod server;
mod settings;
mod value;

pub static ENTRY: &bumpless_plugin::Entry = bumpless_plugin::plugin!(
    drivers: [driver::Client<false>, driver::Client<true>, server::Server<false>, server::Server<true>],
    layers: [layer::Client],
);
