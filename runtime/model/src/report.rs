//! What a device tells its clients, and the trait through which they reach it.
//!
//! The JSON forms of [`Report`] and [`Status`] are part of the product's interface.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::Nanos;
use crate::command::{Command, Reading, Refusal, Reply, RunState};
use crate::data_type::DataType;
use crate::diagnostic::Diagnostic;
use crate::diagram::Inspection;
use crate::supervision::Supervision;
use crate::timing::{Advice, Histogram};
use crate::verification::{Progress, Verification};

/// The version of the JSON forms.
pub const REPORT_FORMAT: u32 = 1;

/// A device as its clients see it. Every call may block for as long as a transaction takes.
pub trait Management: Supervision + Inspection + Send + Sync {
    /// One command, answered as 4diac FORTE would.
    fn execute(&self, command: &Command) -> Result<Reply, Refusal>;
    /// All commands as one transaction. Blocks that they create in a running resource are started.
    fn apply(&self, commands: &[Command]) -> Report;
    /// Plans and verifies as `apply` does, and changes nothing.
    fn verify(&self, commands: &[Command]) -> Report;
    /// Returns to the previous version, carrying current state.
    fn rollback(&self) -> Report;
    /// Replaces the whole application by a project, given as an encoded bundle of its files.
    fn swap(&self, request: &SwapRequest<'_>) -> Report;
    /// The caller's next or latest swap is rolled back after this time, unless this is called again.
    /// `None` lets it stay.
    fn lease(&self, time: Option<Nanos>);
    /// Edits the scenarios or the matrix of one reconfigurable block, named `Resource.Block`.
    fn edit(&self, block: &str, edits: &str, intent: Intent) -> Report;
    /// Holds the agent to a mode. `None` lets it decide again, and forgets the faults that it knows.
    fn select_mode(&self, mode: Option<&str>) -> Report;
    /// The latest entries of the audit log, oldest first.
    fn history(&self, limit: usize) -> Vec<AuditEntry>;
    fn status(&self) -> Status;

    /// `None` unless a change is being verified or awaits its safe point. It never waits for that.
    fn verification(&self) -> Option<Progress> {
        None
    }

    /// Ends that verification or that wait, so that the change is refused. Returns whether there
    /// was one.
    fn cancel_verification(&self) -> bool {
        false
    }
    /// Every variable of the running version. The same `Arc` comes back until the next commit.
    fn variables(&self) -> Arc<[VariableInfo]>;
    /// Reads `Resource.Block.PIN` paths. Those of one container are read at one instant. `None`
    /// stands for a path that names nothing.
    fn read(&self, paths: &[&str]) -> Vec<Option<Reading>>;
    /// Every I/O point, in the project's order.
    fn points(&self) -> Vec<PointStatus> {
        Vec::new()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Intent {
    Commit,
    /// Stop before the commit.
    Trial,
}

#[derive(Clone, Copy, Debug)]
pub struct SwapRequest<'a> {
    pub bundle: &'a [u8],
    /// That of the plan which the user has seen. The swap is refused if something else runs.
    pub basis: Option<&'a Basis>,
    pub intent: Intent,
}

/// What ran when a plan was made.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Basis {
    pub version: u64,
    /// Tells this run of this device from any other, which may have reached the same number.
    pub run: String,
    /// A hash of the source of each of the project's own types.
    pub types: BTreeMap<String, String>,
}

/// One line of the audit log.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct AuditEntry {
    pub format: u32,
    /// RFC 3339, in UTC.
    pub time: String,
    /// Those of the [`crate::supervision::Actor`].
    #[serde(default)]
    pub user: String,
    #[serde(default)]
    pub via: String,
    /// Such as `start`, `swap`, `apply`, `command`, `edit`, `rollback`, `probation` and `mode`.
    pub action: String,
    pub accepted: bool,
    /// The version that ran afterwards.
    pub version: u64,
    pub details: Vec<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct VariableInfo {
    pub resource: String,
    pub block: String,
    pub name: String,
    pub data_type: DataType,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Holds,
    Refuted,
    Inconclusive,
}

impl Verdict {
    /// It holds if there are none.
    pub fn worst(all: impl IntoIterator<Item = Self>) -> Self {
        let rank = |own: &Self| (*own == Self::Refuted, *own == Self::Inconclusive);
        all.into_iter().max_by_key(rank).unwrap_or(Self::Holds)
    }
}

/// The outcome of one transaction.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Report {
    pub format: u32,
    pub accepted: bool,
    pub verdict: Verdict,
    /// The version that runs now.
    pub version: u64,
    pub plan: Plan,
    pub diagnostics: Vec<Diagnostic>,
    pub commit: Option<Commit>,
    /// In the plan of a swap: what to send along with the swap itself.
    pub basis: Option<Basis>,
    /// How long the change is on probation.
    pub probation_ns: Option<Nanos>,
    /// `None` if the change leaves no container with a timing.
    pub timing: Option<Advice>,
    /// `None` if the project has no `verify` section.
    pub verification: Option<Verification>,
}

impl Report {
    /// The answer to a change that could not even be planned.
    pub fn refused(version: u64, diagnostics: Vec<Diagnostic>) -> Self {
        Self {
            format: REPORT_FORMAT,
            accepted: false,
            verdict: Verdict::Refuted,
            version,
            plan: Plan::default(),
            diagnostics,
            commit: None,
            basis: None,
            probation_ns: None,
            timing: None,
            verification: None,
        }
    }
}

/// What a change does. Paths start with the resource's name.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Plan {
    /// Resources, and blocks as `path : TYPE`.
    pub added: Vec<String>,
    pub removed: Vec<String>,
    /// Blocks that stay with another name or other code, and changed settings.
    pub changed: Vec<String>,
    /// Connections, as `source -> destination`.
    pub connected: Vec<String>,
    pub disconnected: Vec<String>,
    /// Parameters, as `pin := value`.
    pub written: Vec<String>,
    /// Starts, stops, triggers and forces, in order.
    pub operations: Vec<String>,
    /// How many blocks stay in place with all their state.
    pub untouched: usize,
    /// Variables of changed blocks that keep their value.
    pub carried: Vec<String>,
    /// Variables whose value moves to another type.
    pub converted: Vec<String>,
    /// Variables that start again from their initial value.
    pub reset: Vec<String>,
    /// Variables and chart states that no longer exist.
    pub dropped: Vec<String>,
}

impl Plan {
    /// Its lists in the order in which people read them, each with a verb.
    pub fn parts(&self) -> [(&'static str, &[String]); 11] {
        [
            ("remove", &self.removed),
            ("disconnect", &self.disconnected),
            ("add", &self.added),
            ("change", &self.changed),
            ("connect", &self.connected),
            ("set", &self.written),
            ("carry over", &self.carried),
            ("convert", &self.converted),
            ("reset", &self.reset),
            ("drop", &self.dropped),
            ("then", &self.operations),
        ]
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Commit {
    /// The longest time that a container spent switching.
    pub pause_ns: Nanos,
    /// False if a container's queue never ran empty, so that it switched between two blocks.
    pub between_chains: bool,
    /// From the start of planning until all containers had switched.
    pub elapsed_ns: Nanos,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Status {
    pub format: u32,
    pub device: String,
    pub version: u64,
    pub uptime_ns: Nanos,
    pub containers: Vec<ContainerStatus>,
    pub io: Vec<DriverStatus>,
    pub plugins: Vec<crate::plugin::PluginStatus>,
    pub agent: Option<AgentStatus>,
    /// `None` unless a coordination matrix names the device.
    #[serde(default)]
    pub coordination: Option<crate::coordination::CoordinationStatus>,
    /// The time that is left, while a change is on probation.
    pub probation_ns: Option<Nanos>,
    pub store: StoreStatus,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct AgentStatus {
    pub mode: String,
    /// The mode that is called for, while the agent waits for a safe point or a dwell time.
    pub wanted: Option<String>,
    /// Whether an operator has chosen the mode.
    pub manual: bool,
    /// Modes that are called for, but need more than the reserves.
    pub short_of_reserves: Vec<String>,
    pub switches: u64,
    /// From the fault that caused the latest such switch to the end of that switch.
    pub fault_to_mode_ns: Option<Nanos>,
    pub modes: Vec<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct StoreStatus {
    /// The version that a restart would run.
    pub boot_version: Option<u64>,
    /// Why the running version, the audit log or retained values are not being kept.
    pub problems: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ContainerStatus {
    pub name: String,
    pub state: RunState,
    pub blocks: usize,
    /// The scheduling policy that was asked for, and the one that the kernel reports.
    pub requested_policy: String,
    pub actual_policy: String,
    pub counters: Counters,
    /// From the time at which a timer was due until the sleeping container ran.
    pub latency: Histogram,
    /// From a wake-up until no event was left.
    pub execution: Histogram,
    /// The share of one processor that it took in the latest second.
    pub load: f64,
    /// Blocks whose events were lost to a full queue, with their counts.
    pub lost_by_source: Vec<(String, u64)>,
    pub last_fault: Option<String>,
    pub forced: Vec<String>,
}

/// Totals since a container was created.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counters {
    /// Events taken from the queue.
    pub events: u64,
    /// Releases of cyclic timers.
    pub cycles: u64,
    /// Releases that were skipped, because the one before had not finished or their time had passed.
    pub missed_cycles: u64,
    /// Spells of work that took more processor time than was reserved for them.
    pub overruns: u64,
    /// Chains that ended after their deadline.
    pub deadline_misses: u64,
    /// Events that did not fit in the queue.
    pub lost_events: u64,
    pub faults: u64,
    /// Strings cut short, and bad arithmetic in a lenient container.
    pub notices: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct DriverStatus {
    pub name: String,
    pub driver: String,
    pub healthy: bool,
    /// The last error, or what the driver is connected to.
    pub detail: String,
    /// Exchanges with the device since the driver started, and those among them that failed.
    pub rounds: u64,
    pub failed_rounds: u64,
    /// How often its child process was replaced, if it is isolated.
    pub restarts: u64,
    pub points: usize,
    pub bad_points: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub struct PointStatus {
    pub driver: String,
    pub name: String,
    pub is_output: bool,
    /// An input as blocks see it, or an output as its device must have it.
    pub value: crate::Value,
    pub is_good: bool,
    /// Since the latest exchange that succeeded. `None` if there has been none.
    pub age_ns: Option<Nanos>,
}
