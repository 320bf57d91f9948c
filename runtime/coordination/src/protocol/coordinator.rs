//! The coordination agent. It is a standby until it has the lease.

mod standing;
mod term;

use std::sync::Arc;

use bumpless_model::Nanos;
use bumpless_model::coordination::Rules;

use self::term::Term;
use super::tenure::Tenure;
use super::{Access, Envelope, Ledger, Outbox, Party};

#[derive(Clone, Debug, Hash)]
pub struct Coordinator {
    tenure: Tenure,
    /// `Some` while it has the lease.
    term: Option<Term>,
    /// The time of day at the clock's zero.
    epoch: Nanos,
}

impl Coordinator {
    /// No other coordinator has this name. With `is_sole` there is no other at all.
    pub fn new(rules: &Rules, name: Arc<str>, is_sole: bool, epoch: Nanos) -> Self {
        Self { tenure: Tenure::new(name, rules.terms.lease, is_sole), term: None, epoch }
    }

    pub fn is_in_charge(&self) -> bool {
        self.term.is_some()
    }

    /// As it was last read or written.
    pub fn ledger(&self) -> &Ledger {
        &self.tenure.ledger
    }

    pub fn next_due(&self) -> Option<Nanos> {
        self.tenure.next_due().into_iter().chain(self.term.as_ref().and_then(Term::next_due)).min()
    }

    /// What it wants of the store.
    pub fn take_access(&mut self) -> Option<Access> {
        self.tenure.access.take()
    }

    /// `None` if the read has failed.
    pub fn has_read(&mut self, found: Option<(u64, Ledger)>, now: Nanos) {
        self.tenure.has_read(found, now);
    }

    /// With the new revision, or `None` if the write has failed or was not confirmed.
    pub fn has_written(&mut self, rules: &Rules, revision: Option<u64>, now: Nanos) {
        self.check_lease(now);
        self.tenure.has_written(revision, now);
        let ledger = &self.tenure.ledger;
        match &mut self.term {
            _ if !self.tenure.is_held() => self.term = None,
            Some(term) => term.has_written(rules, ledger),
            None => self.term = Some(Term::new(rules, ledger)),
        }
    }

    /// The envelope [fits](Envelope::fits).
    pub fn receive(&mut self, rules: &Rules, envelope: Envelope, now: Nanos) {
        self.tenure.hear(envelope.term);
        self.check_lease(now);
        if let (Some(term), Party::Agent(agent)) = (&mut self.term, envelope.from) {
            term.receive(rules, agent, envelope);
        }
    }

    /// Called after what has arrived was received, and at [`Self::next_due`]. The requests that
    /// have arrived since the last call count as simultaneous.
    pub fn act(&mut self, rules: &Rules, now: Nanos, outbox: &mut Outbox) {
        self.check_lease(now);
        self.tenure.watch(now);
        let Some(term) = &mut self.term else { return };
        let time = now.saturating_add(self.epoch);
        term.act(rules, &self.tenure.ledger, (now, time), outbox);
        if self.tenure.can_write()
            && (term.has_agreement() || self.tenure.is_due(now, term.has_records()))
        {
            let ledger = term.next_ledger(rules, &self.tenure.ledger, time);
            self.tenure.write(ledger, now);
        }
    }

    fn check_lease(&mut self, now: Nanos) {
        self.tenure.lapse(now);
        self.term.take_if(|_| !self.tenure.is_held());
    }
}
