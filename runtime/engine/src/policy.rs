//! What a fault does to its container.

use bumpless_model::Nanos;
use bumpless_model::command::{Operation, RunState};
use bumpless_model::project::FaultPolicy;

use crate::{Container, Incident, Outcome};

/// A container that faults again after this many restarts within the window stays stopped.
pub(crate) const RESTART_LIMIT: usize = 3;
const RESTART_WINDOW: Nanos = 10_000_000_000;
/// How long after a fault a container goes on while it waits for a rollback or another mode.
const GRACE: Nanos = 2_000_000_000;

/// Those who take up a fault before the container's own policy does.
#[derive(Default)]
pub(crate) struct FaultCover {
    is_on_probation: bool,
    first_on_probation: Option<Nanos>,
    /// Sets of modes: those that know of their fault already and can do no more about it, and those
    /// whose fault the agent has not yet been told of.
    spent: u64,
    claimed: u64,
    first_claimed: Option<Nanos>,
}

impl Container {
    /// While a change is on probation, a fault ends only the faulty run. The device then rolls back.
    pub fn set_probation(&mut self, is_on: bool) {
        (self.cover.is_on_probation, self.cover.first_on_probation) = (is_on, None);
    }

    /// Returns the set of modes that faults have called for since the last call, and when the first
    /// came. Faults that would call only for `spent` modes go to the container's policy from now on.
    pub fn exchange_claims(&mut self, spent: u64) -> (u64, Nanos) {
        self.cover.spent = spent;
        (std::mem::take(&mut self.cover.claimed), self.cover.first_claimed.unwrap_or(self.now()))
    }

    /// Whether a fault awaits [`Container::exchange_claims`].
    pub fn has_claims(&self) -> bool {
        self.cover.claimed != 0
    }

    /// The agent has switched, or has no switch to make: the next fault is a new matter.
    pub fn close_claims(&mut self) {
        self.cover.first_claimed = None;
    }

    fn covered(&mut self, block: u32) -> Option<Outcome> {
        let (now, program) = (self.now(), self.version.memory.program());
        let is_meant =
            |watched: u32| (watched..program.places[watched as usize].end).contains(&block);
        let claims = program
            .blueprint()
            .fault_claims
            .iter()
            .filter(|(_, watched)| watched.is_none_or(is_meant));
        let cover = &mut self.cover;
        let modes = claims.fold(0, |modes, (mode, _)| modes | 1 << mode) & !cover.spent;
        if modes != 0 && now - *cover.first_claimed.get_or_insert(now) <= GRACE {
            cover.claimed |= modes;
            return Some(Outcome::LeftToAgent);
        }
        (cover.is_on_probation && now - *cover.first_on_probation.get_or_insert(now) <= GRACE)
            .then_some(Outcome::OnProbation)
    }

    pub(crate) fn enforce_fault_policy(&mut self) {
        let Some((block, cause)) = self.fault.take() else { return };
        self.record_fault(block, cause);
        self.counters.faults += 1;
        if let Some(outcome) = self.covered(block) {
            self.handled_faults += u64::from(outcome == Outcome::LeftToAgent);
            return self.incidents.note(Incident { block, cause, outcome });
        }
        let (now, blueprint) = (self.now(), self.program().blueprint());
        let handler = blueprint.fault_handler_in(self.mode()).filter(|handler| {
            let own = handler.block..self.program().places[handler.block as usize].end;
            !own.contains(&block) && self.block_state(handler.block) == RunState::Running
        });
        let may_restart = self.restarts[0].is_none_or(|oldest| now - oldest > RESTART_WINDOW);
        let outcome = match blueprint.settings.on_fault {
            _ if self.state != RunState::Running => Outcome::Stopped,
            FaultPolicy::SafeStop => Outcome::Stopped,
            FaultPolicy::Restart if may_restart => Outcome::Restarted,
            FaultPolicy::Raise(_) if handler.is_some() => Outcome::Raised,
            FaultPolicy::Restart | FaultPolicy::Raise(_) => Outcome::GaveUp,
        };
        self.incidents.note(Incident { block, cause, outcome });
        if let (Outcome::Raised, Some(handler)) = (outcome, handler) {
            let edge = self.program().trigger_edge(handler);
            return self.version.urgent.raise(edge);
        }
        self.stop_safely();
        if outcome == Outcome::Restarted {
            self.restarts.rotate_left(1);
            self.restarts[RESTART_LIMIT - 1] = Some(now);
            self.change_state(Operation::Reset, RunState::Idle);
            self.change_state(Operation::Start, RunState::Running);
            // The restart limit bounds this recursion.
            self.enforce_fault_policy();
        }
    }

    /// No more of an application runs once its state is in doubt, not even its `STOP` chain.
    pub fn stop_safely(&mut self) {
        self.change_state(Operation::Stop, self.state.after(Operation::Stop).unwrap_or(self.state));
        self.fault = None;
    }

    /// The faults for which the application had no mode ready.
    pub fn unexpected_faults(&self) -> u64 {
        self.counters.faults - self.handled_faults
    }
}
