//! What agents and the coordinator tell each other.

use bumpless_model::coordination::{Assignment, Matrices, Rules, Stance};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Party {
    Coordinator,
    Agent(usize),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Envelope {
    pub from: Party,
    /// The latest that the sender knows. Each coordinator that takes over begins a new term.
    pub term: u64,
    pub message: Message,
}

/// An agent's stamps only grow, across its restarts too.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Message {
    /// It counts as the sender's vote.
    Request {
        stamp: u64,
        stance: Stance,
        matrix: usize,
    },
    /// A sign of life, which is answered with a briefing.
    Report {
        stamp: u64,
        stance: Stance,
    },
    Ask {
        round: u64,
        matrix: usize,
    },
    Vote {
        round: u64,
        objection: Option<Cause>,
    },
    /// The requester is to collect the votes itself.
    Delegate {
        round: u64,
        matrix: usize,
    },
    /// What it has collected.
    Tally {
        round: u64,
        objection: Option<Cause>,
    },
    Brief(Occasion, Briefing),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Occasion {
    Apply,
    Reject(Rejection),
    News,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Rejection {
    pub matrix: usize,
    pub attempt: u32,
    pub cause: Cause,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Cause {
    /// This agent cannot enter its mode.
    Unable(usize),
    /// This agent did not answer in time.
    Silent(usize),
    /// This matrix is wanted, conflicts, and has a higher priority.
    Outranked(usize),
}

/// All that concerns one agent, so that any briefing makes up for those that were lost.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Briefing {
    /// Orders the briefings of one agent within a term.
    pub serial: u64,
    /// The agent's latest stamp that has arrived. Earlier ones no longer count.
    pub seen: u64,
    /// The number that the next round will have.
    pub next_round: u64,
    /// A request of the agent has no outcome yet.
    pub is_asking: bool,
    /// Such a request, or a round that names the agent.
    pub is_pending: bool,
    pub assignment: Option<Assignment>,
    /// These three are among the matrices for which it asks.
    pub in_force: Matrices,
    pub waiting: Matrices,
    pub closed: Matrices,
    /// Its fallbacks that something outranks.
    pub outranked: Matrices,
}

impl Briefing {
    pub fn barred(&self) -> Matrices {
        self.waiting | self.closed | self.outranked
    }
}

impl Message {
    /// Whether the paper's protocol has it. The others are there for networks and machines that fail.
    pub fn is_original(&self) -> bool {
        !matches!(self, Self::Report { .. } | Self::Tally { .. } | Self::Brief(Occasion::News, _))
    }
}

impl Cause {
    fn fits(self, rules: &Rules) -> bool {
        match self {
            Self::Unable(agent) | Self::Silent(agent) => agent < rules.agents.len(),
            Self::Outranked(matrix) => matrix < rules.matrices.len(),
        }
    }

    pub fn describe(self, rules: &Rules) -> String {
        match self {
            Self::Unable(agent) => format!("{} cannot enter its mode", rules.agents[agent]),
            Self::Silent(agent) => format!("{} does not answer", rules.agents[agent]),
            Self::Outranked(matrix) => format!("{} outranks it", rules.matrices[matrix].name),
        }
    }
}

impl Envelope {
    /// Whether every index in it means something, and no number is about to overflow. Only then
    /// may a party be given it.
    pub fn fits(&self, rules: &Rules) -> bool {
        let is_small = |number: u64| number < u64::MAX / 2;
        let is_matrix = |matrix: usize| matrix < rules.matrices.len();
        let is_sound = |stamp: u64, stance: &Stance| {
            is_small(stamp) && (stance.called - rules.all()).is_empty()
        };
        let has_content = match &self.message {
            Message::Request { stamp, stance, matrix } => {
                is_sound(*stamp, stance) && is_matrix(*matrix)
            }
            Message::Report { stamp, stance } => is_sound(*stamp, stance),
            Message::Ask { round, matrix } | Message::Delegate { round, matrix } => {
                is_small(*round) && is_matrix(*matrix)
            }
            Message::Vote { objection, .. } | Message::Tally { objection, .. } => {
                objection.is_none_or(|own| own.fits(rules))
            }
            Message::Brief(occasion, briefing) => {
                is_small(briefing.seen)
                    && ((briefing.barred() | briefing.in_force) - rules.all()).is_empty()
                    && !matches!(occasion, Occasion::Reject(own)
                        if !is_matrix(own.matrix) || !own.cause.fits(rules))
            }
        };
        has_content
            && is_small(self.term)
            && !matches!(self.from, Party::Agent(agent) if agent >= rules.agents.len())
    }
}
