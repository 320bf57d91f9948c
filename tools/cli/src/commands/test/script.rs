//! What a test file says.

use std::path::PathBuf;

use bumpless_model::st::{Expression, Name, ValueText};
use bumpless_model::{Nanos, Span};

pub struct Script {
    pub path: PathBuf,
    /// Comes before the steps of each test.
    pub setup: Vec<Step>,
    pub tests: Vec<Test>,
}

pub struct Test {
    pub name: Name,
    pub steps: Vec<Step>,
}

pub struct Step {
    pub kind: StepKind,
    /// The line without its comment.
    pub span: Span,
}

pub enum StepKind {
    /// All at one instant.
    Set(Vec<(Name, ValueText)>),
    Force(Name, ValueText),
    Release(Name),
    Trigger(Name),
    Connect {
        driver: Name,
        is_connected: bool,
    },
    Wait(Nanos),
    WaitUntil(Claim, Nanos),
    /// Now, and while this much time passes.
    Expect(Claim, Nanos),
    /// With this text in its description.
    ExpectFault(String),
    /// A device's audit log has got an entry with this text since the step of this kind before.
    ExpectLogged {
        text: String,
        is_denied: bool,
    },
    Change(Change),
    /// A line with a mistake, which might have been meant to change the application.
    Unreadable,
}

pub enum Claim {
    Condition(Expression),
    /// The agent is in this mode, or in one below it.
    Mode {
        mode: Name,
        device: Option<Name>,
    },
}

pub struct Change {
    pub kind: ChangeKind,
    pub device: Option<Name>,
    /// The text that its refusal must have, if it is to be refused.
    pub refusal: Option<Name>,
}

/// Files are named from the project's folder.
pub enum ChangeKind {
    Apply(Name),
    Rollback,
    Edit {
        block: Name,
        file: Name,
    },
    Swap(Name),
    /// Without a mode, the agent decides again.
    Select(Option<Name>),
}
