//! Modbus TCP client plugin.

pub static ENTRY: &bumpless_plugin::Entry = &bumpless_plugin::Entry { abi_version: 1 };
