//! The codes of the verifier's diagnostics.

pub const ENDLESS_EVENT_LOOP: &str = "E0401";
/// A loop that ends only if someone writes or forces a parameter.
pub const ENDLESS_WITH_PARAMETERS: &str = "W0401";
pub const ENDLESS_CHART_LOOP: &str = "E0402";
/// The verifier's process did not get to the end.
pub const UNDECIDED: &str = "E0403";

pub const BAD_FORMULA: &str = "E1201";
pub const UNKNOWN_NAME: &str = "E1202";
pub const BAD_INPUT: &str = "E1203";
pub const BAD_SAFE_POINT: &str = "E1204";
pub const BAD_TRACE: &str = "E1205";
pub const CANNOT_EXPORT: &str = "E1206";
pub const REFUTED: &str = "E1210";
pub const UNSAFE_SWAP: &str = "E1211";
pub const INCONCLUSIVE: &str = "E1212";

pub const SAMPLED_OVER: &str = "W1203";
pub const UNMODELLED_WRITE: &str = "W1204";
pub const VACUOUS: &str = "W1210";
pub const UNSAFE_ROLLBACK: &str = "W1211";
