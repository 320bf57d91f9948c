//! What outlasts a coordinator. It goes by names, so it outlasts a change of the matrices too.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use bumpless_model::Nanos;
use bumpless_model::coordination::{Assignment, Matrices, Matrix, Request, Rules};
use serde::{Deserialize, Serialize};

/// How many requests the ledger remembers.
const HISTORY: usize = 100;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Ledger {
    pub term: u64,
    /// The coordinator that has the lease, or had it last.
    pub holder: Option<Arc<str>>,
    pub decisions: u64,
    /// By device.
    pub assignments: BTreeMap<Arc<str>, Assignment>,
    /// Oldest first.
    pub history: VecDeque<Record>,
}

/// The outcome of a request.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Record {
    /// Since 1970.
    pub time_ns: Nanos,
    pub asker: Arc<str>,
    pub matrix: Arc<str>,
    pub verdict: Verdict,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Applied { decision: u64, delegated: bool },
    Rejected { attempt: u32, is_final: bool, cause: String },
}

impl Ledger {
    /// Returns the decision's number.
    pub(super) fn decide(&mut self, rules: &Rules, matrix: &Matrix) -> u64 {
        self.decisions = self.decisions.saturating_add(1);
        for row in &matrix.rows {
            let (matrix, mode) = (matrix.name.clone(), row.mode.clone());
            let assignment = Assignment { decision: self.decisions, matrix, mode };
            self.assignments.insert(rules.agents[row.agent].clone(), assignment);
        }
        self.decisions
    }

    pub(super) fn record(&mut self, records: impl IntoIterator<Item = Record>) {
        self.history.extend(records);
        self.history.drain(..self.history.len().saturating_sub(HISTORY));
    }

    /// The history, with the modes that the matrices have now.
    pub fn requests(&self, rules: &Rules) -> Arc<[Request]> {
        let request = |Record { time_ns, asker, matrix, verdict }: &Record| {
            let is_applied = matches!(verdict, Verdict::Applied { .. });
            let applied = rules.matrices.iter().filter(|own| is_applied && own.name == *matrix);
            let rows = applied.flat_map(|own| &own.rows);
            Request {
                time_ms: time_ns / 1_000_000,
                asker: asker.clone(),
                matrix: matrix.clone(),
                modes: rows
                    .map(|row| [rules.agents[row.agent].clone(), row.mode.clone()])
                    .collect(),
                is_applied,
                is_delegated: matches!(verdict, Verdict::Applied { delegated: true, .. }),
                outcome: verdict.to_string(),
            }
        };
        self.history.iter().map(request).collect()
    }

    /// The matrices whose agents all have their modes.
    pub fn in_force(&self, rules: &Rules) -> Matrices {
        let holds = |matrix: &usize| {
            rules.matrices[*matrix].rows.iter().all(|row| {
                let own = self.assignments.get(&rules.agents[row.agent]);
                own.is_some_and(|own| own.mode == row.mode)
            })
        };
        rules.all().iter().filter(holds).collect()
    }
}

impl std::fmt::Display for Verdict {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Applied { decision, delegated: false } => write!(f, "decision {decision}"),
            Self::Applied { decision, .. } => write!(f, "decision {decision}, by delegation"),
            Self::Rejected { attempt, is_final, cause } => {
                let manner = if *is_final { "for good" } else { "for now" };
                write!(f, "rejected {manner} at attempt {attempt}: {cause}")
            }
        }
    }
}
