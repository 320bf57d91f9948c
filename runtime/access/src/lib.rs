//! The management protocol and the OPC UA server.
