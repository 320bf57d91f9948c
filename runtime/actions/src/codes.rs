//! The codes of diagnostics about the timing of networks.

pub const UNKNOWN_NAME: &str = "E1003";
pub const NO_EXECUTION_TIME: &str = "E1004";
pub const NO_ARRIVALS: &str = "E1005";
pub const UNBOUNDED_LOOP: &str = "E1006";
pub const TOO_LARGE: &str = "E1007";
pub const INFEASIBLE: &str = "E1008";
pub const UNPROVEN: &str = "E1009";
pub const NOT_ADMITTED: &str = "E1010";
pub const POWER_RISE: &str = "E1011";
/// The cycle in which a commit falls is not covered by the proof.
pub const STEP_UNPROVEN: &str = "W1012";
