//! Modbus TCP client plugin.
