//! The plugin as a shared object.

bumpless_plugin::export!(bumpless_opcua::ENTRY);
