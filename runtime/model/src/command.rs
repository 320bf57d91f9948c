//! The management services (IEC 61499-1, 6.3), with 4diac's monitoring.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::diagnostic::Diagnostic;
use crate::source::Span;
use crate::st::ValueText;
use crate::value::Value;

#[derive(Clone, Debug, PartialEq)]
pub struct Command {
    /// Empty for the device itself, whose "blocks" are its resources.
    pub resource: String,
    pub action: Action,
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    Create {
        name: String,
        type_name: String,
    },
    Delete {
        name: String,
    },
    Connect {
        source: String,
        destination: String,
    },
    Disconnect {
        source: String,
        destination: String,
    },
    /// Without a name, this acts on the command's resource or on the device.
    Operate {
        operation: Operation,
        name: Option<String>,
    },
    Write {
        pin: String,
        value: ValueText,
    },
    Read {
        pin: String,
    },
    Force {
        pin: String,
        value: ValueText,
    },
    ClearForce {
        pin: String,
    },
    Trigger {
        pin: String,
    },
    ResetCount {
        pin: String,
    },
    AddWatch {
        pin: String,
    },
    RemoveWatch {
        pin: String,
    },
    ReadWatches,
    QueryBlocks,
    QueryConnections,
    /// Without a name, this lists all types of the kind.
    QueryType {
        kind: TypeKind,
        name: Option<String>,
    },
}

impl Action {
    /// The names of blocks and pins in it.
    pub fn paths_mut(&mut self) -> Vec<&mut String> {
        match self {
            Self::Create { name: path, .. }
            | Self::Delete { name: path }
            | Self::Operate { name: Some(path), .. }
            | Self::Write { pin: path, .. }
            | Self::Read { pin: path }
            | Self::Force { pin: path, .. }
            | Self::ClearForce { pin: path }
            | Self::Trigger { pin: path }
            | Self::ResetCount { pin: path }
            | Self::AddWatch { pin: path }
            | Self::RemoveWatch { pin: path } => vec![path],
            Self::Connect { source, destination } | Self::Disconnect { source, destination } => {
                vec![source, destination]
            }
            _ => Vec::new(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Operation {
    Start,
    Stop,
    Kill,
    Reset,
}

impl fmt::Display for Operation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Start => "start",
            Self::Stop => "stop",
            Self::Kill => "kill",
            Self::Reset => "reset",
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TypeKind {
    Block,
    Adapter,
    DataType,
    Constants,
}

/// The operational state of a block or a resource (IEC 61499-1, figure 24).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[repr(u8)]
pub enum RunState {
    Idle,
    Running,
    Stopped,
    Killed,
}

impl RunState {
    /// `None` if the operation is not allowed in this state.
    pub fn after(self, operation: Operation) -> Option<Self> {
        match (self, operation) {
            (Self::Idle | Self::Stopped, Operation::Start) => Some(Self::Running),
            (Self::Running, Operation::Stop) => Some(Self::Stopped),
            (Self::Running, Operation::Kill) => Some(Self::Killed),
            (Self::Stopped | Self::Killed, Operation::Reset) => Some(Self::Idle),
            _ => None,
        }
    }
}

impl fmt::Display for RunState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Idle => "idle",
            Self::Running => "running",
            Self::Stopped => "stopped",
            Self::Killed => "killed",
        })
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Reply {
    Done,
    Value {
        pin: String,
        value: Value,
    },
    /// Names and type names.
    Blocks(Vec<(String, String)>),
    /// Sources and destinations.
    Connections(Vec<(String, String)>),
    TypeNames(Vec<String>),
    /// The one type that was asked for exists.
    Type {
        kind: TypeKind,
        name: String,
    },
    /// Grouped by resource, then by block.
    Watches(Vec<Watched>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Watched {
    pub resource: String,
    pub block: String,
    pub port: String,
    pub reading: Reading,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Reading {
    /// `generic` tells that the pin's declared type is generic.
    Data { value: Value, forced: bool, generic: bool },
    /// How often the event has occurred, and the device's uptime in milliseconds.
    Event { count: u32, millis: u64 },
}

/// Why a command was refused (IEC 61499-1, table 7).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    BadParams,
    UnsupportedCommand,
    UnsupportedType,
    NoSuchObject,
    InvalidObject,
    InvalidOperation,
    InvalidState,
    InvalidDestination,
    Overflow,
    NotReady,
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::BadParams => "BAD_PARAMS",
            Self::UnsupportedCommand => "UNSUPPORTED_CMD",
            Self::UnsupportedType => "UNSUPPORTED_TYPE",
            Self::NoSuchObject => "NO_SUCH_OBJECT",
            Self::InvalidObject => "INVALID_OBJECT",
            Self::InvalidOperation => "INVALID_OPERATION",
            Self::InvalidState => "INVALID_STATE",
            Self::InvalidDestination => "INVALID_DST",
            Self::Overflow => "OVERFLOW",
            Self::NotReady => "NOT_READY",
        })
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Refusal {
    pub reason: Reason,
    pub diagnostics: Vec<Diagnostic>,
}

impl Refusal {
    pub fn new(reason: Reason, diagnostic: Diagnostic) -> Self {
        Self { reason, diagnostics: vec![diagnostic] }
    }
}
