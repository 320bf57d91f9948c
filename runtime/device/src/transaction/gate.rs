//! The gate at which the containers that a transaction changes switch together, between event chains.
//!
//! No container waits for another. One that has nothing to do counts itself in at the gate, and
//! out again when work comes. The last to arrive opens the gate, and each then switches before it
//! runs anything else.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicU8, AtomicUsize};

use bumpless_engine::service::Doorbell;
use bumpless_engine::{Force, Step, Swap};
use bumpless_model::Nanos;
use bumpless_model::report::Commit;

use crate::Clock;
use crate::agent::Seat;
use crate::bell::Bell;
use crate::idle::{Condition, Obstacle, unmet};
use crate::probation::troubles;
use crate::runner::{Job, Runner};

/// What a commit holds out for.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub(crate) enum Patience {
    AllQuiet,
    EachQuiet,
    Nothing,
}

/// How long after its start a commit settles for less.
pub(crate) const PATIENCE: [(Nanos, Patience); 2] =
    [(100_000_000, Patience::EachQuiet), (600_000_000, Patience::Nothing)];

/// Sooner for one that waits for an idle scenario: it holds the agent up, and is tried again.
pub(crate) const BRIEF_PATIENCE: [(Nanos, Patience); 2] =
    [(20_000_000, Patience::EachQuiet), PATIENCE[1]];

pub(crate) struct Gate {
    bells: Vec<Arc<Bell>>,
    arrived: AtomicUsize,
    patience: AtomicU8,
}

impl Gate {
    pub fn new(bells: Vec<Arc<Bell>>, patience: Patience) -> Arc<Self> {
        Arc::new(Self {
            bells,
            arrived: AtomicUsize::new(0),
            patience: AtomicU8::new(patience as u8),
        })
    }

    pub fn settle_for(&self, patience: Patience) {
        self.patience.store(patience as u8, SeqCst);
        self.ring_all();
    }

    fn ring_all(&self) {
        self.bells.iter().for_each(|bell| bell.ring());
    }

    /// Returns whether this opened the gate.
    fn arrive(&self) -> bool {
        let is_last = self.arrived.fetch_add(1, SeqCst) + 1 == self.bells.len();
        if is_last {
            self.ring_all();
        }
        is_last
    }

    /// Returns false if the gate has opened meanwhile.
    fn withdraw(&self) -> bool {
        let one_less = |arrived: usize| (arrived < self.bells.len()).then(|| arrived - 1);
        self.arrived.fetch_update(SeqCst, SeqCst, one_less).is_ok()
    }
}

/// One container's part of a transaction.
pub(crate) struct Switch {
    /// Without one, the program stays.
    pub swap: Option<Swap>,
    /// Goes with the swap, and holds the old seat afterwards.
    pub seat: Option<Seat>,
    /// Only for a container that switches alone, since it may refuse.
    pub conditions: Vec<Condition>,
    /// Why it has refused, and changed nothing.
    pub unmet: Option<(usize, Obstacle)>,
    pub on_probation: bool,
    pub forces: Vec<Force>,
    pub steps: Vec<Step>,
    pub gate: Arc<Gate>,
    pub has_arrived: bool,
    /// `None` until it is done, and after that if the swap was not for the running program.
    pub outcome: Option<Commit>,
    pub troubles_before: [u64; 2],
}

impl Switch {
    fn may_go(&mut self, is_quiet: bool, will_sleep: bool) -> bool {
        if std::mem::take(&mut self.has_arrived) && !self.gate.withdraw() {
            return true;
        }
        let patience = self.gate.patience.load(SeqCst);
        if patience != Patience::AllQuiet as u8 || !is_quiet {
            return is_quiet || patience == Patience::Nothing as u8;
        }
        self.has_arrived = will_sleep;
        self.gate.arrive() || !will_sleep && !self.gate.withdraw()
    }
}

impl Job for Switch {
    fn attempt(&mut self, runner: &mut Runner, will_sleep: bool) -> bool {
        let container = &mut runner.container;
        let between_chains = container.is_quiet();
        self.unmet = unmet(&self.conditions, container.memory());
        if self.unmet.is_some() {
            return self.gate.patience.load(SeqCst) != Patience::AllQuiet as u8;
        }
        if !self.may_go(between_chains, will_sleep) {
            return false;
        }
        let began = Clock::Real.now();
        let is_done = match &mut self.swap {
            Some(swap) => {
                self.troubles_before = troubles(container);
                if self.on_probation {
                    container.set_probation(true);
                }
                std::mem::swap(&mut runner.seat, &mut self.seat);
                container.commit(swap, &mut self.forces, &self.steps)
            }
            None => {
                container.exchange_forces(&mut self.forces);
                self.steps.iter().for_each(|step| container.take_step(step));
                true
            }
        };
        self.outcome = is_done.then(|| Commit {
            pause_ns: Clock::Real.now() - began,
            between_chains,
            elapsed_ns: 0,
        });
        true
    }
}
