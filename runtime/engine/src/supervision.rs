//! What the driver of a container, who has the clock, finds out about its times.

use bumpless_linker::Destination;
use bumpless_model::command::RunState;
use bumpless_model::timing::Alarm;

use crate::recorder::Entry;
use crate::{Cause, Container};

impl Container {
    /// The event that runs next.
    pub fn next_event(&self) -> Option<Destination> {
        let machine = &self.version.memory.machine;
        let plain = || (machine.queued() > 0).then(|| machine.edge_at(machine.head));
        let edge = self.version.urgent.next_edge().or_else(plain)?;
        Some(self.program().routes[edge as usize].to)
    }

    /// A spell of work took more processor time than was reserved for it.
    pub fn note_overrun(&mut self) {
        if self.state == RunState::Running {
            self.counters.overruns += 1;
            self.count(0, Cause::OverBudget);
            self.record(Some(&Entry::Alarm(Alarm::Overrun)));
            self.raise(Alarm::Overrun);
        }
    }

    /// The watchdog's time has passed without a rest, which is a fault.
    pub fn trip_watchdog(&mut self) {
        if self.state == RunState::Running {
            self.record(Some(&Entry::Watchdog));
            self.fault.get_or_insert((0, Cause::Watchdog));
            self.enforce_fault_policy();
        }
    }

    pub(crate) fn raise(&mut self, alarm: Alarm) {
        let is_ready = |(own, at): &&(Alarm, Destination)| {
            *own == alarm && self.block_state(at.block) == RunState::Running
        };
        if let Some((_, at)) = self.program().blueprint().handlers.iter().find(is_ready) {
            let edge = self.program().trigger_edge(*at);
            self.version.urgent.raise(edge);
        }
    }
}
