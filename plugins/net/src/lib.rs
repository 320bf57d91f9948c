//! UDP and TCP plugin for the communication blocks.

pub static ENTRY: &bumpless_plugin::Entry = &bumpless_plugin::Entry { abi_version: 1 };
