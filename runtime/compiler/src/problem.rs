//! The compiler's diagnostics. Codes are stable; `docs/structured-text.md` lists them.

/// A code, which starts with `W` for a warning, and the advice that goes with it.
#[derive(Clone, Copy)]
pub(crate) struct Problem(pub &'static str, pub &'static str);

pub(crate) const UNKNOWN_NAME: Problem = Problem("E0210", "check the spelling, or declare it");
pub(crate) const DUPLICATE: Problem = Problem("E0211", "rename or remove one of them");
pub(crate) const AMBIGUOUS: Problem = Problem("E0212", "write the name with its type or package");
pub(crate) const CIRCULAR: Problem =
    Problem("E0213", "nothing may contain or call itself; use an array or a loop instead");
pub(crate) const BROKEN_DEPENDENCY: Problem = Problem("E0214", "correct its errors first");
pub(crate) const BAD_DECLARATION: Problem = Problem("E0215", "correct the declaration");
pub(crate) const TOO_LARGE: Problem = Problem("E0216", "split it into smaller parts");
pub(crate) const MISMATCH: Problem =
    Problem("E0220", "use a value of the right type, or a conversion function such as TO_INT");
pub(crate) const OUT_OF_RANGE: Problem = Problem("E0221", "use a value in range, or a larger type");
pub(crate) const NOT_CONSTANT: Problem = Problem("E0222", "use only literals and constants here");
pub(crate) const NOT_ASSIGNABLE: Problem = Problem("E0223", "name a variable here");
pub(crate) const BAD_CALL: Problem = Problem("E0224", "compare the call with the declaration");
pub(crate) const ZERO: Problem = Problem("E0225", "use a value other than 0");
pub(crate) const BAD_VALUE: Problem =
    Problem("E0226", "write a literal such as 5, TRUE, T#1s or 'text', or a constant expression");
pub(crate) const MISPLACED: Problem = Problem("E0227", "remove it, or use RETURN");
pub(crate) const OPEN_TYPE: Problem =
    Problem("E0228", "declare a concrete type, or name a pin of that type with {like := 'PIN'}");
pub(crate) const FOREIGN_LANGUAGE: Problem =
    Problem("E0230", "write it in Structured Text, or provide the block as a plugin");
pub(crate) const BAD_INNER_BLOCK: Problem =
    Problem("E0231", "put that block in a network beside this one, and connect the two");
pub(crate) const LOSSY: Problem =
    Problem("W0240", "say that this is meant with a conversion function such as TO_INT");
pub(crate) const CUT: Problem = Problem("W0241", "declare a longer string");
pub(crate) const SKIPPED_CALL: Problem =
    Problem("W0242", "assign the call's result to a variable first");
pub(crate) const IGNORED: Problem = Problem("W0243", "correct it, or remove it");
pub(crate) const BAD_SCENARIO: Problem = Problem(
    "E0250",
    "give each scenario its own number, and an idle state that waits for an event or a guard",
);
pub(crate) const BAD_DATUM: Problem = Problem(
    "E0251",
    "declare one UINT in a RECONFIGURATION section, and name it after WITH in an event of the type RECONFIGURATION",
);
pub(crate) const BAD_RULE: Problem =
    Problem("E0252", "compare a number, time, BOOL, enum or string variable with constants");
pub(crate) const OVERLAPPING_RULES: Problem = Problem(
    "W0253",
    "narrow one of the conditions, so that the order of the rules does not matter",
);
pub(crate) const UNREACHABLE_RULE: Problem =
    Problem("W0254", "move it up, correct its condition, or remove it");
pub(crate) const MISSING_RULE: Problem = Problem(
    "W0255",
    "add a rule for these values, or end with one that has no IF; THEN KEEP leaves the scenario as it is",
);
pub(crate) const UNCHECKED_MATRIX: Problem =
    Problem("W0256", "test fewer variables for this event, or split the block");
pub(crate) const UNUSED_SCENARIO: Problem = Problem(
    "W0257",
    "name it in a rule, or give the block a reconfiguration input that can order it",
);
pub(crate) const ERROR_STATE_EXIT: Problem =
    Problem("E0258", "remove it, and clean up in the states before the error state");
