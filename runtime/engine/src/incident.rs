//! What a container has to report. It only notes the facts; another thread puts them in words.

use bumpless_compiler::ir::{Site, Trouble};

use crate::Program;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Incident {
    /// An index into the blocks of the program that was running.
    pub block: u32,
    pub cause: Cause,
    pub outcome: Outcome,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    Code(Trouble, Site),
    Service(&'static str),
    /// An event from the block did not fit in the queue.
    Overflow,
    /// A cyclic timer skipped a release.
    Overrun,
    /// A chain that the block started ended late.
    DeadlineMiss,
    /// This and the next concern the whole container.
    OverBudget,
    Watchdog,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// No fault: it was counted, and the container went on.
    Counted,
    Stopped,
    Restarted,
    Raised,
    /// The container goes on, since a mode is called for by the fault.
    LeftToAgent,
    /// The container goes on, since the fault will have the latest change rolled back.
    OnProbation,
    /// The policy says to restart or to raise an event, but that did not help.
    GaveUp,
}

impl Incident {
    pub fn is_fault(&self) -> bool {
        self.outcome != Outcome::Counted
    }

    /// Whether it can happen again and again without anyone stepping in.
    pub fn may_repeat(&self) -> bool {
        !matches!(self.outcome, Outcome::Stopped | Outcome::Restarted | Outcome::GaveUp)
    }

    pub fn describe(&self, program: &Program) -> String {
        let blueprint = program.blueprint();
        let code = program.code(self.block);
        let cause = match self.cause {
            Cause::Code(trouble, site) => match code.sites.get(site as usize) {
                Some(Some(location)) => format!("{trouble}, at {location}"),
                _ => trouble.to_string(),
            },
            Cause::Service(cause) => cause.to_owned(),
            Cause::Overflow => {
                format!("an event was lost: the queue of {} is full", program.queue_limit)
            }
            Cause::Overrun => "a cycle was missed".to_owned(),
            Cause::OverBudget => "its work took more than its budget".to_owned(),
            Cause::Watchdog => {
                "the watchdog found it working for too long without a rest".to_owned()
            }
            Cause::DeadlineMiss => "its chain ended after the deadline".to_owned(),
        };
        let outcome = match self.outcome {
            Outcome::Counted => "",
            Outcome::Stopped => "; the container stopped",
            Outcome::Restarted => "; the container restarted",
            Outcome::Raised => "; the fault event was raised",
            Outcome::LeftToAgent => "; the agent takes it up",
            Outcome::OnProbation => "; the latest change fails its probation",
            Outcome::GaveUp => "; the fault policy did not help, so the container stopped",
        };
        if matches!(self.cause, Cause::OverBudget | Cause::Watchdog) {
            return format!("{}: {cause}{outcome}", blueprint.name);
        }
        let path = &blueprint.blocks[self.block as usize].path;
        format!("{}.{path} ({}): {cause}{outcome}", blueprint.name, code.type_name)
    }
}

/// The latest incident of each kind, until someone takes it. The counters miss none.
#[derive(Default)]
pub(crate) struct Incidents([Option<Incident>; 6]);

impl Incidents {
    pub fn note(&mut self, incident: Incident) {
        let kind = match incident.cause {
            _ if incident.is_fault() => 0,
            Cause::Code(..) | Cause::Service(_) => 1,
            Cause::Overflow => 2,
            Cause::Overrun => 3,
            Cause::DeadlineMiss => 4,
            Cause::OverBudget | Cause::Watchdog => 5,
        };
        self.0[kind] = Some(incident);
    }

    pub fn take(&mut self) -> Option<Incident> {
        self.0.iter_mut().find_map(Option::take)
    }
}

/// Counts per block, with a list of the blocks that have any, so that a swap need not visit all.
#[derive(Default)]
pub(crate) struct Tally {
    counts: Vec<u64>,
    nonzero: Vec<u32>,
}

impl Tally {
    pub fn new(blocks: usize) -> Self {
        Self { counts: vec![0; blocks], nonzero: Vec::with_capacity(blocks) }
    }

    pub fn add(&mut self, block: u32, count: u64) {
        if self.counts[block as usize] == 0 && count > 0 {
            self.nonzero.push(block);
        }
        self.counts[block as usize] += count;
    }

    pub fn iter(&self) -> impl Iterator<Item = (u32, u64)> {
        self.nonzero.iter().map(|block| (*block, self.counts[*block as usize]))
    }
}
