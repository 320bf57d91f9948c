//! The gate at which the containers that a transaction changes switch together, between event chains.
//!
//! No container waits for another. One that has nothing to do counts itself in at the gate, and
//! out again when work comes. The last to arrive opens the gate, and each then switches before it
//! runs anything else.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicU8, AtomicUsize};

use bumpless_engine::recorder::Recorder;
use bumpless_engine::service::Doorbell;
use bumpless_engine::{Force, Step, Swap};
use bumpless_model::Nanos;
use bumpless_model::report::Commit;
use bumpless_proof::Condition as SafePoint;

use super::prepare::ReadyPart;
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
    /// It gives up: unless the gate is open already, nothing switches.
    Over,
}

/// How long after its start a commit settles for less.
pub(crate) const PATIENCE: [(Nanos, Patience); 2] =
    [(100_000_000, Patience::EachQuiet), (600_000_000, Patience::Nothing)];

/// Sooner for one that waits for an idle scenario: it holds the agent up, and is tried again.
pub(crate) const BRIEF_PATIENCE: [(Nanos, Patience); 2] =
    [(20_000_000, Patience::EachQuiet), PATIENCE[1]];

/// The count of a gate that will not open.
const CLOSED: usize = usize::MAX;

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
        if patience == Patience::Over {
            let close = |arrived: usize| (arrived < self.bells.len()).then_some(CLOSED);
            _ = self.arrived.fetch_update(SeqCst, SeqCst, close);
        } else {
            self.patience.store(patience as u8, SeqCst);
        }
        self.ring_all();
    }

    pub fn is_closed(&self) -> bool {
        self.arrived.load(SeqCst) == CLOSED
    }

    fn ring_all(&self) {
        self.bells.iter().for_each(|bell| bell.ring());
    }

    /// Returns whether this opened the gate.
    fn arrive(&self) -> bool {
        let before = self.arrived.fetch_update(SeqCst, SeqCst, |arrived| arrived.checked_add(1));
        let is_last = before.is_ok_and(|arrived| arrived + 1 == self.bells.len());
        if is_last {
            self.ring_all();
        }
        is_last
    }

    /// Returns false if the gate has opened meanwhile.
    fn withdraw(&self) -> bool {
        let one_less = |arrived: usize| (arrived < self.bells.len()).then(|| arrived - 1);
        self.arrived.fetch_update(SeqCst, SeqCst, one_less) != Err(self.bells.len())
    }
}

/// One container's part of a transaction.
pub(crate) struct Switch {
    /// Without one, the program stays.
    pub swap: Option<Swap>,
    /// Goes with the swap, and holds the old seat afterwards.
    pub seat: Option<Seat>,
    /// Likewise.
    pub recorder: Option<Box<Recorder>>,
    /// Only for a container that switches alone, since it may refuse.
    pub conditions: Vec<Condition>,
    /// Why it has refused, and changed nothing.
    pub unmet: Option<(usize, Obstacle)>,
    /// What must hold, between chains, for it to count itself in.
    pub safe_point: Vec<SafePoint<usize>>,
    pub on_probation: bool,
    pub forces: Vec<Force>,
    pub steps: Vec<Step>,
    pub gate: Arc<Gate>,
    pub has_arrived: bool,
    /// `None` until it is done, and after that if the swap was not for the running program.
    pub outcome: Option<Commit>,
    pub troubles_before: [u64; 2],
}

/// Does not allocate.
pub(super) fn is_met(safe_point: &[SafePoint<usize>], memory: &[u8]) -> bool {
    safe_point.iter().all(|own| own.holds(&|address, test| test.holds(&memory[*address..])))
}

impl Switch {
    /// It still needs its gate.
    pub(super) fn new(
        part: &mut ReadyPart,
        safe_point: Vec<SafePoint<usize>>,
        on_probation: bool,
    ) -> Box<Self> {
        Box::new(Self {
            swap: part.swap.take(),
            seat: part.seat.take(),
            recorder: part.recorder.take(),
            forces: std::mem::take(&mut part.forces.1),
            steps: std::mem::take(&mut part.steps),
            conditions: std::mem::take(&mut part.conditions),
            unmet: None,
            safe_point,
            on_probation,
            gate: Gate::new(Vec::new(), Patience::Over),
            has_arrived: false,
            outcome: None,
            troubles_before: [0; 2],
        })
    }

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
        if self.gate.is_closed() {
            self.has_arrived = false;
            return true;
        } else if self.unmet.is_some() {
            return self.gate.patience.load(SeqCst) != Patience::AllQuiet as u8;
        }
        let is_safe = between_chains && is_met(&self.safe_point, container.memory());
        if !self.may_go(is_safe, will_sleep) {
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
                container.exchange_recorder(&mut self.recorder);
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
