//! Diagnostic codes. `docs/projects.md` and `docs/block-syntax.md` explain them.

pub const UNREADABLE_FILE: &str = "E0101";
pub const ENCODING: &str = "E0102";
pub const LIMIT: &str = "E0103";
pub const WRONG_KIND_OF_FILE: &str = "E0104";

pub const SYNTAX: &str = "E0110";
pub const BAD_TOKEN: &str = "E0111";
pub const MIXED_BODY: &str = "E0112";

pub const MALFORMED_XML: &str = "E0120";
pub const INCOMPLETE_ELEMENT: &str = "E0121";
pub const UNKNOWN_ELEMENT: &str = "W0122";
pub const LOOSE_CONNECTION: &str = "W0123";
pub const MISNAMED_TYPE: &str = "W0124";

pub const SUB_APPLICATION_PIN: &str = "E0130";
pub const SUB_APPLICATION_LOOP: &str = "E0131";
pub const DUPLICATE_NAME: &str = "E0132";

pub const MAPPING: &str = "E0140";
pub const UNMAPPED: &str = "W0141";
pub const CROSSING: &str = "W0142";
pub const RESOURCE_TYPE: &str = "W0143";
pub const STALE_MAPPING: &str = "W0144";

pub const MALFORMED_RON: &str = "E0150";
pub const UNKNOWN_KEY: &str = "E0151";
pub const DUPLICATE_KEY: &str = "E0152";
pub const MISSING_KEY: &str = "E0153";
pub const FORMAT_VERSION: &str = "E0154";
pub const BAD_SETTING: &str = "E0155";

pub const NOT_RECONFIGURABLE: &str = "E0160";
pub const BAD_EDIT: &str = "E0161";
pub const MASTER_CHART: &str = "E0162";
pub const BAD_MATRIX: &str = "E0170";
pub const EQUAL_PRIORITY: &str = "E0171";
pub const BAD_BRIDGE: &str = "E0172";
