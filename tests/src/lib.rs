//! End-to-end tests against the built binary and real peers.
