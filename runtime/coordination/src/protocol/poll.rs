//! The collecting of votes, by the coordinator or by its delegate.

use std::collections::BTreeSet;

use bumpless_model::Nanos;
use bumpless_model::coordination::Rules;

use super::{Cause, Envelope, Message, Outbox, Party};

#[derive(Clone, Debug, Hash)]
pub(super) struct Poll {
    awaited: BTreeSet<usize>,
    objection: Option<Cause>,
    pub deadline: Nanos,
}

impl Poll {
    /// Asks every agent of the matrix but the requester.
    pub fn open(
        rules: &Rules,
        (from, term): (Party, u64),
        (round, matrix, requester): (u64, usize, usize),
        now: Nanos,
        outbox: &mut Outbox,
    ) -> Self {
        let agents = rules.matrices[matrix].rows.iter().map(|row| row.agent);
        let awaited: BTreeSet<_> = agents.filter(|agent| *agent != requester).collect();
        let ask = Envelope { from, term, message: Message::Ask { round, matrix } };
        outbox.extend(awaited.iter().map(|agent| (Party::Agent(*agent), ask.clone())));
        Self { awaited, objection: None, deadline: now.saturating_add(rules.terms.timeout) }
    }

    /// For the one answer of a delegate, which may itself wait for a whole timeout.
    pub fn of_delegate(rules: &Rules, delegate: usize, now: Nanos) -> Self {
        let deadline = now.saturating_add(rules.terms.timeout.saturating_mul(2));
        Self { awaited: [delegate].into(), objection: None, deadline }
    }

    pub fn count(&mut self, voter: usize, objection: Option<Cause>) {
        if self.awaited.remove(&voter) {
            self.objection = self.objection.or(objection);
        }
    }

    /// `None` while it is open.
    pub fn outcome(&self, now: Nanos) -> Option<Result<(), Cause>> {
        match (self.objection, self.awaited.first()) {
            (Some(cause), _) => Some(Err(cause)),
            (None, None) => Some(Ok(())),
            (None, Some(agent)) => (now >= self.deadline).then_some(Err(Cause::Silent(*agent))),
        }
    }
}
