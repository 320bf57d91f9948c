//! Services on a stand-in for a container, with real plugins and loopback sockets.

mod allocator;
mod local;
mod modbus;
mod network;
mod plant;
mod plugins;
mod points;
mod rig;
mod serial;
mod server;
mod suspension;
mod swaps;
mod values;
