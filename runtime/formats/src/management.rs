//! Requests and responses of the management protocol.
