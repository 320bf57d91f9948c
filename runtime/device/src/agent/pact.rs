//! What an agent and the coordination between devices tell each other. It is all atomics, so the
//! containers never wait for the network.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use bumpless_model::coordination::Stance;
use bumpless_proof::Signal;

use super::Board;
use crate::coordinated::Herald;

pub(super) struct Pact {
    agreed: AtomicUsize,
    /// The modes that are called for and affordable, and those for which the device would vote.
    open: AtomicU64,
    able: AtomicU64,
    herald: Arc<Herald>,
}

impl Pact {
    pub fn new(herald: Arc<Herald>) -> Self {
        Self { agreed: 0.into(), open: 0.into(), able: 0.into(), herald }
    }
}

impl Board {
    pub fn is_coordinated(&self) -> bool {
        self.spec.rules.is_some()
    }

    pub fn stance(&self) -> Stance {
        self.spec.stance(self.pact.open.load(SeqCst), self.pact.able.load(SeqCst))
    }

    pub(super) fn agreed(&self) -> usize {
        self.pact.agreed.load(SeqCst)
    }

    /// A mode that a swap has removed stands for its nearest ancestor.
    pub fn agree(&self, name: &str) {
        let ancestors = name.rmatch_indices('.').map(|(at, _)| &name[..at]);
        let mode = std::iter::once(name).chain(ancestors).find_map(|own| self.spec.mode(own));
        self.pact.agreed.store(mode.unwrap_or(0), SeqCst);
        self.ring(None);
    }

    /// Whether holding the agent to this mode can ever bring it there.
    pub fn can_reach(&self, mode: usize) -> bool {
        let (spec, open) = (&self.spec, self.lineages[mode]);
        let asked = spec.stance(open, open).called;
        let agreeable = spec.rows.iter().filter(|row| asked.has(row.matrix)).map(|row| row.mode);
        let mut agreeable = agreeable.chain([self.agreed()]);
        !self.is_coordinated() || agreeable.any(|agreed| spec.descend(open, agreed) == mode)
    }

    /// So that the device does not seem to lose its wishes until the new seats have spoken.
    pub(super) fn inherit_pact(&self, old: &Self) {
        for (index, mode) in self.spec.modes.iter().enumerate() {
            let Some(before) = old.spec.mode(&mode.name.text) else { continue };
            for (own, other) in
                [(&self.pact.open, &old.pact.open), (&self.pact.able, &old.pact.able)]
            {
                own.fetch_or((other.load(SeqCst) >> before & 1) << index, SeqCst);
            }
        }
    }

    /// Publishes the stance, and returns the mode to be in.
    pub(super) fn choose_with_others(&self, called: u64, affordable: u64) -> usize {
        let held = self.manual().map(|mode| self.lineages[mode]);
        let open = held.unwrap_or(called) & affordable;
        let able = self.holding(Signal::Requires) & affordable & held.unwrap_or(u64::MAX);
        let is_conditional = |mode: &usize| !self.spec.modes[*mode].is_unconditional();
        let conditional: u64 =
            (0..self.spec.modes.len()).filter(is_conditional).map(|own| 1 << own).sum();
        self.short_of_reserves.store(held.unwrap_or(called & conditional) & !affordable, SeqCst);
        if [self.pact.open.swap(open, SeqCst), self.pact.able.swap(able, SeqCst)] != [open, able] {
            self.pact.herald.call();
        }
        self.spec.descend(open, self.agreed())
    }
}
