//! How a command ends.

use bumpless_model::report::{Report, Verdict};
use bumpless_model::{Diagnostic, Span};

const USAGE: &str = "E0001";
const SYSTEM: &str = "E0002";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    Done = 0,
    Refused = 1,
    BadInput = 2,
    Inconclusive = 3,
}

#[derive(Debug)]
pub struct Failure {
    pub exit: Exit,
    pub diagnostics: Vec<Diagnostic>,
}

pub type Outcome = Result<Exit, Failure>;

impl From<Verdict> for Exit {
    fn from(verdict: Verdict) -> Self {
        match verdict {
            Verdict::Holds => Self::Done,
            Verdict::Refuted => Self::Refused,
            Verdict::Inconclusive => Self::Inconclusive,
        }
    }
}

impl From<Vec<Diagnostic>> for Failure {
    fn from(diagnostics: Vec<Diagnostic>) -> Self {
        Self { exit: Exit::BadInput, diagnostics }
    }
}

impl From<Diagnostic> for Failure {
    fn from(diagnostic: Diagnostic) -> Self {
        let exit = if &*diagnostic.code == bumpless_access::DENIED {
            Exit::Refused
        } else {
            Exit::BadInput
        };
        Self { exit, diagnostics: vec![diagnostic] }
    }
}

impl From<Report> for Failure {
    fn from(report: Report) -> Self {
        Self { exit: report.verdict.into(), diagnostics: report.diagnostics }
    }
}

impl Failure {
    pub fn usage(message: impl Into<String>, help: impl Into<String>) -> Self {
        Diagnostic::error(USAGE, &Span::default(), message).help(help).into()
    }

    pub fn system(what: &str, error: &dyn std::fmt::Display) -> Self {
        Diagnostic::error(SYSTEM, &Span::default(), format!("{what}: {error}")).into()
    }
}
