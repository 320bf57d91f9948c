//! The codes of diagnostics about a device and its commands.

pub const UNKNOWN_RESOURCE: &str = "E0502";
pub const BAD_NAME: &str = "E0503";
pub const WRONG_STATE: &str = "E0504";
pub const UNSUPPORTED: &str = "E0505";
pub const NO_SUCH_CONNECTION: &str = "E0506";
pub const NO_EARLIER_VERSION: &str = "E0507";
pub const NO_REAL_TIME: &str = "E0508";
/// The same finding outside strict mode, or when only `SCHED_DEADLINE` was refused.
pub const NO_REAL_TIME_WARNING: &str = "W0508";
pub const LIMIT: &str = "E0509";
pub const DUPLICATE_CONNECTION: &str = "W0510";
pub const NOT_READY: &str = "E0511";
pub const BAD_MODE: &str = "E0512";
pub const UNDECLARED_LOSS: &str = "E0513";
pub const STALE_PLAN: &str = "E0514";
pub const BAD_STORE: &str = "E0516";
pub const NOT_STORED: &str = "W0517";
pub const RETAINED_VALUE_LOST: &str = "W0518";
pub const SCENARIO_IN_USE: &str = "E0530";

/// A change whose behaviour was proved did not find the moment that the proof is for.
pub const NO_SAFE_POINT: &str = "E1220";
pub const NOT_VERIFIED: &str = "E1221";
pub const ALLOWED_INCONCLUSIVE: &str = "W1220";
pub const FORCED: &str = "W1221";
