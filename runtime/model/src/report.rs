//! What a device tells its clients, and the trait through which they reach it.
//!
//! The JSON forms of [`Report`] and [`Status`] are part of the product's interface.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::Nanos;
use crate::command::{Command, Reading, Refusal, Reply, RunState};
use crate::data_type::DataType;
use crate::diagnostic::Diagnostic;

/// The version of the JSON forms.
pub const REPORT_FORMAT: u32 = 1;

/// A device as its clients see it. Every call may block for as long as a transaction takes.
pub trait Management: Send + Sync {
    /// One command, answered as 4diac FORTE would.
    fn execute(&self, command: &Command) -> Result<Reply, Refusal>;
    /// All commands as one transaction. Blocks that they create in a running resource are started.
    fn apply(&self, commands: &[Command]) -> Report;
    /// Plans and verifies as `apply` does, and changes nothing.
    fn verify(&self, commands: &[Command]) -> Report;
    /// Returns to the previous version, carrying current state.
    fn rollback(&self) -> Report;
    fn status(&self) -> Status;
    /// Every variable of the running version. The same `Arc` comes back until the next commit.
    fn variables(&self) -> Arc<[VariableInfo]>;
    /// Reads `Resource.Block.PIN` paths. Those of one container are read at one instant. `None`
    /// stands for a path that names nothing.
    fn read(&self, paths: &[&str]) -> Vec<Option<Reading>>;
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
        }
    }
}

/// What a change does. Paths start with the resource's name.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Plan {
    /// Resources, and blocks as `path : TYPE`.
    pub added: Vec<String>,
    pub removed: Vec<String>,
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
    /// Variables whose value moves to another type without loss.
    pub converted: Vec<String>,
    /// Variables that start again from their initial value.
    pub reset: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Commit {
    /// The longest time that a container spent switching.
    pub pause_ns: Nanos,
    /// False if a container's queue never ran empty, so that it switched between two blocks.
    pub between_chains: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Status {
    pub format: u32,
    pub device: String,
    pub version: u64,
    pub uptime_ns: Nanos,
    pub containers: Vec<ContainerStatus>,
    pub io: Vec<DriverStatus>,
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
    /// Chains that ended after their deadline.
    pub deadline_misses: u64,
    /// Events that did not fit in the queue.
    pub lost_events: u64,
    pub faults: u64,
    /// Strings cut short, and bad arithmetic in a lenient container.
    pub notices: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DriverStatus {
    pub name: String,
    pub driver: String,
    pub healthy: bool,
    /// The last error, or what the driver is connected to.
    pub detail: String,
}
