//! The codes of diagnostics about networks.

pub const DUPLICATE_BLOCK: &str = "E0301";
pub const UNKNOWN_BLOCK: &str = "E0302";
pub const UNKNOWN_PIN: &str = "E0303";
pub const KIND_MISMATCH: &str = "E0304";
pub const TYPE_MISMATCH: &str = "E0305";
pub const ALREADY_CONNECTED: &str = "E0306";
pub const RECURSIVE_COMPOSITE: &str = "E0307";
pub const TOO_LARGE: &str = "E0308";
pub const NOT_IMPLEMENTED: &str = "E0309";
/// The same finding in a type that is checked but not run.
pub const NOT_IMPLEMENTED_WARNING: &str = "W0309";
pub const BAD_PARAMETER: &str = "E0310";
pub const IN_OUT_CYCLE: &str = "E0311";
