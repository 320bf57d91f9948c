//! What the verifier needs to put a container back into an earlier state, and to choose what
//! happens next. None of it is for a container's own thread.
//!
//! The memory is the truth about timers here. A container that has been rewound must not be
//! [advanced](Container::advance): its timers and services are released one by one instead.

use std::ops::Range;
use std::sync::Arc;

use bumpless_linker::Destination;
use bumpless_model::command::RunState;
use bumpless_model::{Diagnostic, Nanos};
use serde::{Deserialize, Serialize};

use crate::container::Version;
use crate::policy::FaultCover;
use crate::timers::Timers;
use crate::{Chain, Container, Preparation, Program};

/// An event in the queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Queued {
    pub edge: u32,
    /// If it overtakes: whether it is a reconfiguration event, and its deadline.
    pub urgency: Option<(bool, Option<Chain>)>,
}

impl Program {
    pub fn destination(&self, edge: u32) -> Destination {
        self.routes[edge as usize].to
    }

    /// The edge that a trigger of an event input takes. No connection shares it.
    pub fn edge_to(&self, at: Destination) -> u32 {
        self.trigger_edge(at)
    }

    /// The edges that an event output queues.
    pub fn edges_from(&self, mode: usize, block: u32, outlet: usize) -> Range<u32> {
        let link = self.code(block).outlets[outlet].link as usize;
        let links = self.links_of(mode, block);
        links[link]..links[link] + links[link + 1]
    }
}

impl Container {
    /// One more container for the program that `preparation` calls running, with new services and
    /// a memory of zeros.
    pub fn replica(preparation: &Preparation<'_>) -> Result<Self, Diagnostic> {
        let program = preparation.running;
        let host = |block: &Option<u32>| block.map(|own| crate::swap::host(preparation, own));
        let services = program.service_blocks.iter().map(|own| host(own).transpose());
        Ok(Self {
            version: Version::new(Arc::clone(program), 0, preparation.rules.modes.1),
            timers: Timers::new(program.timer_blocks.len()),
            services: services.collect::<Result<_, _>>()?,
            ..Self::default()
        })
    }

    /// Native code trusts what is here: write only what a run of the same program has left, or a
    /// value of the variable's type.
    pub fn memory_mut(&mut self) -> &mut [u8] {
        self.version.memory.unsettle();
        self.version.memory.parts().1
    }

    /// Empties the queue, forgets earlier faults, and sets the rest of what is not in the memory.
    pub fn rewind(&mut self, now: Nanos, state: RunState, mode: usize) {
        let machine = &mut self.version.memory.machine;
        (machine.head, machine.now) = (machine.tail, now);
        self.version.urgent.clear();
        if self.mode() != mode {
            self.version.memory.set_mode(mode);
        }
        (self.state, self.cover, self.restarts) =
            (state, FaultCover::default(), Default::default());
        self.forget_origins();
    }

    /// The edge of the event that runs next.
    pub fn next_edge(&self) -> Option<u32> {
        let machine = &self.version.memory.machine;
        let plain = || (machine.queued() > 0).then(|| machine.edge_at(machine.head));
        self.version.urgent.next_edge().or_else(plain)
    }

    /// Takes the event that would run next.
    pub fn take_event(&mut self) -> Option<Queued> {
        if let Some(own) = self.version.urgent.pop() {
            let urgency = Some((own.is_reconfiguration(), own.chain));
            return Some(Queued { edge: own.edge, urgency });
        }
        Some(Queued { edge: self.version.memory.machine.pop()?, urgency: None })
    }

    /// Queues an event that [`Self::take_event`] gave, after those that it gave before.
    pub fn put_event(&mut self, Queued { edge, urgency }: Queued) {
        match urgency {
            Some((is_reconfiguration, chain)) => {
                _ = self.version.urgent.push(edge, is_reconfiguration, chain)
            }
            None => self.version.memory.machine.emit(edge, 1),
        }
    }

    /// Releases one timer now, and no other.
    pub fn expire(&mut self, block: u32) {
        while let Some(alarm) = self.timers.armed().last().copied() {
            self.timers.disarm(alarm.slot);
        }
        self.timers.arm(self.program().places[block as usize].slot, self.now());
        self.release_timers();
    }

    /// Wakes the service of one block.
    pub fn wake(&mut self, block: u32) {
        let slot = self.program().places[block as usize].slot as usize;
        if let Some(Some(hosted)) = self.services.get_mut(slot) {
            (hosted.has_more, hosted.delivered) = (true, None);
        }
        self.wake_services();
        if let Some(Some(hosted)) = self.services.get_mut(slot) {
            hosted.has_more = false;
        }
    }
}
