//! The plugin host, I/O points and communication blocks.
