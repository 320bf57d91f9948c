//! What a project asks the verifier, and what the verifier answers.
//!
//! The JSON form of [`Verification`] is part of the product's interface.

use serde::{Deserialize, Serialize};

use crate::Nanos;
use crate::agent::Difference;
use crate::report::Verdict;
use crate::st::Name;

/// A project's `verify` section. The verifier reads the texts, once it knows the blocks.
#[derive(Clone, Debug, PartialEq)]
pub struct VerifySpec {
    /// Names and formulas.
    pub properties: Vec<(Name, Name)>,
    /// Pins, and what the environment may do to them.
    pub inputs: Vec<(Name, Name)>,
    /// Numbers that rates and chances are made of.
    pub parameters: Vec<(Name, Name)>,
    /// Conditions that hold again and again in every run that counts.
    pub fair: Vec<Name>,
    /// Turns the containers into a closed loop for the verifier. It never runs.
    pub plant: Difference,
    /// Whether the environment waits until the queues are empty.
    pub between_chains: bool,
    /// The longest step in which time passes.
    pub time_step: Option<Nanos>,
    pub safe_point: Option<SafePoint>,
    /// How long a change waits for its safe point.
    pub wait: Nanos,
    pub allow_inconclusive: bool,
    pub time_limit: Nanos,
    /// In bytes, for the states of one search.
    pub memory_limit: u64,
}

#[derive(Clone, Debug, PartialEq)]
pub enum SafePoint {
    /// Whichever the verifier proposes.
    Auto,
    /// A condition on the version that a swap to this project replaces.
    Declared(Name),
}

impl Default for VerifySpec {
    fn default() -> Self {
        Self {
            properties: Vec::new(),
            inputs: Vec::new(),
            parameters: Vec::new(),
            fair: Vec::new(),
            plant: Difference::default(),
            between_chains: false,
            time_step: None,
            safe_point: None,
            wait: 10_000_000_000,
            allow_inconclusive: false,
            time_limit: 50_000_000_000,
            memory_limit: 2 << 30,
        }
    }
}

/// How far a running verification has come.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Progress {
    /// The name of the check that is under way.
    pub check: String,
    pub checks_done: u32,
    pub checks: u32,
    /// In all searches so far.
    pub states: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Verification {
    pub checks: Vec<Check>,
    /// What the verdicts rest on.
    pub assumptions: Vec<String>,
    /// A condition under which the change that was refuted is safe.
    pub proposed_safe_point: Option<String>,
    /// The condition that the commit waits for.
    pub safe_point: Option<String>,
    /// Whether the previous version's properties survive a rollback at any moment.
    pub rollback: Option<Verdict>,
    /// In all searches.
    pub states: u64,
}

/// From where a check starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Origin {
    Start,
    /// Every state of the previous version in which the commit may happen.
    Swap,
    /// Every state after the swap, taken back to the previous version.
    Rollback,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Check {
    pub name: String,
    /// `None` for a built-in check.
    pub formula: Option<String>,
    pub origin: Origin,
    pub verdict: Verdict,
    /// It is reported, and refuses nothing.
    pub is_advisory: bool,
    /// How it was decided, or why not.
    pub detail: String,
    /// A probability.
    pub value: Option<f64>,
    /// It holds only because its premise never does.
    pub is_vacuous: bool,
    /// Of the search that decided it.
    pub states: u64,
    /// It was known from an earlier verification.
    pub is_reused: bool,
    pub counterexample: Option<Counterexample>,
}

/// A run that breaks a property. Paths start with a container's name.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Counterexample {
    pub steps: Vec<TraceStep>,
    /// The steps from this one on repeat for ever.
    pub loop_from: Option<usize>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TraceStep {
    /// Since the start of the run, when the step is over.
    pub time_ns: Nanos,
    #[serde(flatten)]
    pub action: TraceAction,
    /// What the environment has chosen for the step.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub choices: Vec<Choice>,
    /// Variables and their values after the step, where those differ from the last shown.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub shows: Vec<(String, String)>,
    /// A fault, an overflow or an endless chain.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub trouble: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "action", rename_all = "lowercase")]
pub enum TraceAction {
    /// `clock_ns` matters only to cycles with a declared release.
    Start {
        clock_ns: Nanos,
    },
    /// The run begins in the state of a running device: its mode, and blocks' bytes in hex.
    Resume {
        mode: usize,
        blocks: Vec<(String, String)>,
    },
    /// The environment fires an event input.
    Fire {
        pin: String,
    },
    /// It sets the data input that the step's choice names.
    Set,
    Expire {
        timer: String,
    },
    /// A service block emits an event output.
    Emit {
        pin: String,
        is_answer: bool,
    },
    /// The queue runs until this event input has had so many events.
    Run {
        pin: String,
        count: u32,
    },
    /// The queues run until they are empty.
    Rest,
    Wait {
        for_ns: Nanos,
    },
    /// A delay or a dwell time of the agent is over.
    Remind,
    /// A decision between devices gives this one a mode.
    Agree {
        mode: String,
    },
    /// The agent enters a mode.
    Switch {
        mode: String,
    },
    Swap,
    Rollback,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Choice {
    /// A variable, or an event that happens (`TRUE`) or does not.
    pub pin: String,
    /// An IEC 61131-3 literal.
    pub value: String,
    /// The same in hex, as it lies in memory, without the zeros at its end.
    pub bytes: String,
}

impl Verification {
    /// The worst verdict of the checks that count.
    pub fn verdict(&self) -> Verdict {
        Verdict::worst(self.checks.iter().filter(|own| !own.is_advisory).map(|own| own.verdict))
    }
}
