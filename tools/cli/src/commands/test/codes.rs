//! Diagnostic codes of test files. `docs/testing.md` lists them.

pub const FORMAT: &str = "E0701";
pub const SYNTAX: &str = "E0702";
/// A sound line in a place where it cannot stand.
pub const STRUCTURE: &str = "E0703";
pub const UNKNOWN_NAME: &str = "E0704";
pub const BAD_CONDITION: &str = "E0705";
/// A step that its pin or point does not allow.
pub const UNFIT_STEP: &str = "E0706";
pub const BAD_FILE: &str = "E0707";
pub const LIMIT: &str = "E0708";
pub const NO_TESTS: &str = "E0709";
