//! Coordination matrices: the modes that several devices enter together.
//!
//! Agents and matrices go by their indices in the [`Rules`].

use std::ops::{BitAnd, BitOr, Sub};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::agent::AgentSpec;
use crate::st::{Name, ValueText};
use crate::{Nanos, Span};

pub const MAX_MATRICES: usize = 128;
/// The code of a system's property that is neither proven nor refuted.
pub const UNDECIDED_PROPERTY: &str = "E1403";

/// A set of matrices.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Matrices(u128);

impl Matrices {
    pub const ALL: Self = Self(u128::MAX);

    #[inline]
    pub fn of(matrix: usize) -> Self {
        Self(u32::try_from(matrix).ok().and_then(|own| 1u128.checked_shl(own)).unwrap_or(0))
    }

    #[inline]
    pub fn has(self, matrix: usize) -> bool {
        !(self & Self::of(matrix)).is_empty()
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn iter(self) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(self.0), |rest| Some(rest & rest.wrapping_sub(1)))
            .take_while(|rest| *rest != 0)
            .map(|rest| rest.trailing_zeros() as usize)
    }
}

impl BitOr for Matrices {
    type Output = Self;
    #[inline]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitAnd for Matrices {
    type Output = Self;
    #[inline]
    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl Sub for Matrices {
    type Output = Self;
    #[inline]
    fn sub(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

impl FromIterator<usize> for Matrices {
    fn from_iter<I: IntoIterator<Item = usize>>(matrices: I) -> Self {
        matrices.into_iter().fold(Self::default(), |all, own| all | Self::of(own))
    }
}

/// What a matrix means for one agent. An agent without a row is idle.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Row {
    pub agent: usize,
    pub mode: Arc<str>,
    /// The agent requests the matrix when this mode is called for.
    pub asks: bool,
    /// The mode has no condition, so the agent asks only while nothing outranks the matrix.
    pub is_fallback: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Matrix {
    pub name: Arc<str>,
    pub priority: i32,
    /// Sorted by agent.
    pub rows: Vec<Row>,
}

impl Matrix {
    #[inline]
    pub fn row(&self, agent: usize) -> Option<&Row> {
        self.rows.binary_search_by_key(&agent, |own| own.agent).ok().map(|at| &self.rows[at])
    }

    pub fn askers(&self) -> impl Iterator<Item = usize> {
        self.rows.iter().filter(|own| own.asks).map(|own| own.agent)
    }

    /// An agent to which the two give different modes.
    pub fn conflict(&self, other: &Self) -> Option<usize> {
        let differs = |own: &&Row| other.row(own.agent).is_some_and(|row| row.mode != own.mode);
        self.rows.iter().find(differs).map(|own| own.agent)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Terms {
    /// The rejection with this number is final.
    pub attempts: u32,
    /// How long a request waits after a provisional rejection.
    pub recall_after: Nanos,
    /// How long a vote may take.
    pub timeout: Nanos,
    /// How long a coordinator may be silent before another takes over.
    pub lease: Nanos,
}

impl Default for Terms {
    fn default() -> Self {
        Self {
            attempts: 3,
            recall_after: 5_000_000_000,
            timeout: 500_000_000,
            lease: 2_000_000_000,
        }
    }
}

/// All that the agents and the coordinator must know alike.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Rules {
    /// The devices' names.
    pub agents: Vec<Arc<str>>,
    pub matrices: Vec<Matrix>,
    pub terms: Terms,
    #[serde(skip)]
    conflicts: Vec<Matrices>,
}

impl Rules {
    /// There are at most [`MAX_MATRICES`].
    pub fn new(agents: Vec<Arc<str>>, matrices: Vec<Matrix>, terms: Terms) -> Self {
        let conflicts = |one: &Matrix| {
            (0..matrices.len()).filter(|other| one.conflict(&matrices[*other]).is_some()).collect()
        };
        Self { conflicts: matrices.iter().map(conflicts).collect(), agents, matrices, terms }
    }

    pub fn all(&self) -> Matrices {
        (0..self.matrices.len()).collect()
    }

    pub fn conflicts(&self, matrix: usize) -> Matrices {
        self.conflicts[matrix]
    }

    /// The one with the highest priority, and then the first.
    #[inline]
    pub fn best(&self, among: Matrices) -> Option<usize> {
        among.iter().min_by_key(|own| std::cmp::Reverse(self.matrices[*own].priority))
    }

    /// The best of `among` that conflicts with the matrix and has a higher priority.
    #[inline]
    pub fn outranking(&self, matrix: usize, among: Matrices) -> Option<usize> {
        let best = self.best(among & self.conflicts[matrix])?;
        (self.matrices[best].priority > self.matrices[matrix].priority).then_some(best)
    }
}

/// What a device's own conditions say of the matrices that name it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Stance {
    /// It asks for these, and their modes are called for.
    pub called: Matrices,
    /// It cannot enter their modes now.
    pub unable: Matrices,
}

impl Stance {
    /// The matrix that the agent wants. `barred` are those for which it may not ask now.
    pub fn wish(self, rules: &Rules, in_force: Matrices, barred: Matrices) -> Option<usize> {
        rules.best(self.called - ((self.unable | barred) - in_force))
    }
}

/// Whenever the system has settled and `premise` holds, so does `claim`.
#[derive(Clone, Debug, PartialEq)]
pub struct SystemProperty {
    pub name: Name,
    pub premise: Option<ValueText>,
    pub claim: ValueText,
}

#[derive(Clone, Debug, PartialEq)]
pub struct CoordinationSpec {
    pub rules: Arc<Rules>,
    /// By agent.
    pub agents: Vec<AgentSpec>,
    /// By matrix.
    pub spans: Vec<Span>,
    pub properties: Vec<SystemProperty>,
}

/// The mode that a decision has given a device.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Assignment {
    /// Decisions count from 1.
    pub decision: u64,
    pub matrix: Arc<str>,
    pub mode: Arc<str>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct CoordinationStatus {
    pub assignment: Option<Assignment>,
    /// A decision that names the device may have been made, and it has not heard of it.
    pub in_doubt: bool,
    /// Whether a coordinator has answered lately.
    pub connected: bool,
    /// Counts the coordinators that the system has had.
    pub term: u64,
    /// The matrices for which it asks, but which are in the waiting queue or rejected for good.
    pub waiting: Vec<String>,
    pub rejected: Vec<String>,
}

/// A request for a matrix, and what became of it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Request {
    /// Since 1970.
    pub time_ms: i64,
    pub asker: Arc<str>,
    pub matrix: Arc<str>,
    /// The devices that it has given a mode, with that mode. There are none if it was rejected.
    pub modes: Vec<[Arc<str>; 2]>,
    pub is_applied: bool,
    pub is_delegated: bool,
    pub outcome: String,
}

/// A device, as the coordination sees it.
pub trait Coordinated: Send + Sync {
    fn device_name(&self) -> &str;
    /// `None` unless a matrix names the device.
    fn stance(&self) -> Option<(Arc<Rules>, Stance)>;
    /// The device enters this mode at its safe point, unless a protective mode keeps it out.
    fn agree(&self, mode: &str);
    fn show(&self, status: CoordinationStatus);
    fn show_requests(&self, requests: Arc<[Request]>);
    /// For the audit log.
    fn note(&self, accepted: bool, details: String);
    /// `wake` is called when the stance may have changed, on a container's thread too. So it must
    /// not allocate, lock or wait. Only the first counts.
    fn on_news(&self, wake: Box<dyn Fn() + Send + Sync>);
}
