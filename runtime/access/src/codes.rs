//! The codes of this crate's diagnostics.

use bumpless_model::{Diagnostic, Span};

pub const CANNOT_LISTEN: &str = "E0550";
pub const BAD_URL: &str = "E0560";
pub const NO_SESSION: &str = "E0561";
pub const LOST: &str = "E0562";
pub const FOREIGN: &str = "E0563";
pub const UNUSABLE_FILE: &str = "E1301";
pub const BAD_ACCOUNT: &str = "E1302";
pub const BAD_CERTIFICATE: &str = "E1303";
pub const UNSIGNED_PLUGIN: &str = "E1304";
pub const UNKNOWN_DEVICE: &str = "E1305";
pub const DENIED: &str = "E1306";
pub const OVER_LIMIT: &str = "E1307";

pub fn error(code: &str, message: impl Into<String>) -> Diagnostic {
    Diagnostic::error(code, &Span::default(), message)
}
