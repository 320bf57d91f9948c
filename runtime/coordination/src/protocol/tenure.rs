//! A coordinator's hold on the ledger.

use std::sync::Arc;

use bumpless_model::Nanos;

use super::Ledger;

/// The store must answer each once. Only one is under way at a time.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Access {
    Read,
    /// Only if the store still has this revision. An empty store has revision 0.
    Write(u64, Ledger),
}

/// How often the lease is renewed, or looked at, while it lasts.
const ROUNDS_PER_LEASE: Nanos = 4;

#[derive(Clone, Debug, Hash)]
enum Pending {
    Read,
    Claim(Nanos, Ledger),
    Update(Nanos, Ledger),
}

#[derive(Clone, Debug, Hash)]
pub(super) struct Tenure {
    name: Arc<str>,
    lease: Nanos,
    /// No other coordinator can reach the store, so the lease never ends.
    is_sole: bool,
    revision: u64,
    /// As the store has it at that revision.
    pub ledger: Ledger,
    /// Since when the revision has been seen to stand still.
    still_since: Option<Nanos>,
    /// `Some` while the lease is held.
    until: Option<Nanos>,
    /// When to read, or to renew.
    next: Nanos,
    /// The highest term that an agent has named. A ledger that was wiped is behind it.
    heard: u64,
    pending: Option<Pending>,
    pub access: Option<Access>,
}

impl Tenure {
    pub fn new(name: Arc<str>, lease: Nanos, is_sole: bool) -> Self {
        Self {
            name,
            lease,
            is_sole,
            revision: 0,
            ledger: Ledger::default(),
            still_since: None,
            until: None,
            next: Nanos::MIN,
            heard: 0,
            pending: None,
            access: None,
        }
    }

    pub fn is_held(&self) -> bool {
        self.until.is_some()
    }

    pub fn can_write(&self) -> bool {
        self.is_held() && self.pending.is_none()
    }

    /// Whether to write though nothing was decided.
    pub fn is_due(&self, now: Nanos, has_records: bool) -> bool {
        if self.is_sole { has_records } else { now >= self.next }
    }

    pub fn next_due(&self) -> Option<Nanos> {
        let is_timed = self.pending.is_none() && !(self.is_sole && self.is_held());
        let until = self.until.filter(|_| !self.is_sole);
        until.into_iter().chain(is_timed.then_some(self.next)).min()
    }

    pub fn hear(&mut self, term: u64) {
        self.heard = self.heard.max(term);
        self.until.take_if(|_| term > self.ledger.term);
    }

    pub fn lapse(&mut self, now: Nanos) {
        self.until.take_if(|until| now >= *until);
    }

    pub fn watch(&mut self, now: Nanos) {
        if !self.is_held() && self.pending.is_none() && now >= self.next {
            (self.pending, self.access) = (Some(Pending::Read), Some(Access::Read));
        }
    }

    pub fn write(&mut self, ledger: Ledger, now: Nanos) {
        self.access = Some(Access::Write(self.revision, ledger.clone()));
        let kind = if self.is_held() { Pending::Update } else { Pending::Claim };
        self.pending = Some(kind(now, ledger));
    }

    pub fn has_read(&mut self, found: Option<(u64, Ledger)>, now: Nanos) {
        if self.pending.take_if(|own| matches!(own, Pending::Read)).is_none() {
            return;
        }
        self.next = now.saturating_add(self.lease / ROUNDS_PER_LEASE);
        let Some((revision, ledger)) = found else { return };
        let since = self.still_since.filter(|_| revision == self.revision).unwrap_or(now);
        (self.revision, self.ledger, self.still_since) = (revision, ledger, Some(since));
        let is_free = self.ledger.holder.as_ref().is_none_or(|holder| *holder == self.name);
        if is_free || self.is_sole || now - since >= self.lease {
            let term = self.ledger.term.max(self.heard).saturating_add(1);
            self.write(
                Ledger { term, holder: Some(self.name.clone()), ..self.ledger.clone() },
                now,
            );
        }
    }

    /// A write that has failed may still take effect. Only a new term settles that, so it ends this one.
    pub fn has_written(&mut self, revision: Option<u64>, now: Nanos) {
        let (sent, ledger, counts) = match self.pending.take_if(|own| !matches!(own, Pending::Read))
        {
            Some(Pending::Claim(sent, ledger)) => (sent, ledger, true),
            Some(Pending::Update(sent, ledger)) => (sent, ledger, self.is_held()),
            _ => return,
        };
        self.next = sent.saturating_add(self.lease / ROUNDS_PER_LEASE);
        let Some(revision) = revision.filter(|_| counts) else { return self.until = None };
        // A standby counts from when it sees this write, which is later than it was sent.
        let until = if self.is_sole { Nanos::MAX } else { sent.saturating_add(self.lease) };
        (self.revision, self.ledger, self.until) = (revision, ledger, Some(until));
        self.still_since = Some(now);
        self.lapse(now);
    }
}
