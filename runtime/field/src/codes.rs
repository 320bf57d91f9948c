//! Diagnostic codes. `docs/io.md` and `docs/plugins.md` list them.

pub const UNLOADABLE: &str = "E0600";
pub const WRONG_VERSION: &str = "E0601";
pub const MALFORMED_PLUGIN: &str = "E0602";
pub const OFFERED_TWICE: &str = "E0603";
pub const NOT_ISOLATED: &str = "E0604";
pub const UNFIT_BLOCK: &str = "E0605";

pub const UNKNOWN_DRIVER: &str = "E0610";
pub const BAD_SETTING: &str = "E0611";
pub const BAD_POINT: &str = "E0612";
pub const DUPLICATE_NAME: &str = "E0613";

pub const UNFIT_POINT: &str = "E0620";
pub const MISSING_PIN: &str = "E0621";
pub const MESSAGE_TOO_LARGE: &str = "E0622";
