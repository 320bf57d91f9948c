//! Typed IR to native code.
