//! What a server needs of a device beyond its changes: its outline, operators' writes, and who did
//! what.

use std::cell::RefCell;

use crate::command::RunState;
use crate::data_type::DataType;
use crate::diagnostic::Diagnostic;
use crate::report::AuditEntry;
use crate::st::ValueText;
use crate::value::Value;

/// None of these calls waits for a verification.
pub trait Supervision {
    fn outline(&self) -> Outline;
    fn states(&self) -> Vec<(String, RunState)>;
    /// Sets variables that the project marks writable, or parts of them. Those of one container
    /// change together, between two blocks. It makes no version.
    fn write(&self, values: &[(&str, &Value)]) -> Vec<Result<(), WriteRefusal>>;
    /// Whether the project marks this whole variable or event input.
    fn is_writable(&self, path: &str) -> bool;
    /// As [`Self::write`], for one variable.
    fn write_literal(&self, path: &str, literal: &ValueText) -> Result<(), Diagnostic>;
    /// Adds an entry to the audit log, in the name of the current [`Actor`].
    fn record(&self, action: &str, accepted: bool, details: Vec<String>);
    /// The listener gets each further entry of the audit log, and must not wait.
    fn listen(&self, listener: Listener);
}

pub type Listener = Box<dyn Fn(&AuditEntry) + Send + Sync>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WriteRefusal {
    Unknown,
    NotMarked,
    OtherType,
    Forced,
}

/// Each container's name with its blocks, those of all modes.
pub type Outline = Vec<(String, Vec<BlockOutline>)>;

#[derive(Clone, Debug, PartialEq)]
pub struct BlockOutline {
    pub path: String,
    pub type_name: String,
    pub is_service: bool,
    pub pins: Vec<PinOutline>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct PinOutline {
    pub name: String,
    pub kind: PinKind,
    /// An event reads as its count.
    pub data_type: DataType,
    /// Whether the project lets an operator write or trigger it.
    pub is_marked: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PinKind {
    EventInput,
    EventOutput,
    Input,
    Output,
    InOut,
    Internal,
    /// Only the runtime sets it, as it does a chart's state.
    Kept,
}

/// Whoever a thread works for. A transaction runs on the thread that asked for it, so this reaches
/// the audit log without passing through every step.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Actor {
    /// An account, or a stand-in in brackets, which no account's name has.
    pub user: String,
    /// The way in, such as `opcua 192.0.2.7:50112`.
    pub via: String,
}

thread_local! {
    static CURRENT: RefCell<Option<Actor>> = const { RefCell::new(None) };
}

/// Dropping it brings back the thread's earlier actor.
#[must_use]
pub struct Acting(Option<Actor>);

impl Actor {
    /// The device itself: its start, its agent and its probation.
    pub fn device() -> Self {
        Self { user: "(device)".into(), via: String::new() }
    }

    /// Someone who has not logged in.
    pub fn anonymous(via: String) -> Self {
        Self { user: "(anonymous)".into(), via }
    }

    /// A management block of the application.
    pub fn block(path: &str) -> Self {
        Self { user: "(application)".into(), via: format!("block {path}") }
    }

    pub fn current() -> Self {
        CURRENT.with_borrow(Clone::clone).unwrap_or_else(Self::device)
    }

    pub fn act(&self) -> Acting {
        Acting(CURRENT.replace(Some(self.clone())))
    }
}

impl Drop for Acting {
    fn drop(&mut self) {
        CURRENT.set(self.0.take());
    }
}
