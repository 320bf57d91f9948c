//! The step function: which event runs next, and what follows from it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bumpless_compiler::machine::flag;
use bumpless_linker::Destination;
use bumpless_model::Nanos;
use bumpless_model::command::RunState;
use bumpless_model::project::OverflowPolicy;
use bumpless_model::report::Counters;
use bumpless_model::timing::Alarm;

use crate::incident::{Incidents, Tally};
use crate::memory::Memory;
use crate::policy::{FaultCover, RESTART_LIMIT};
use crate::program::RelativeDeadline;
use crate::serve::Hosted;
use crate::timers::Timers;
use crate::urgent::{Chain, UrgentQueue};
use crate::{Cause, Force, Incident, Outcome, Program};

/// An IEC 61499 resource. Its driver repeats [`Container::advance`] and [`Container::run`].
pub struct Container {
    pub(crate) version: Version,
    /// These two are by slot.
    pub(crate) timers: Timers,
    pub(crate) services: Vec<Option<Hosted>>,
    pub(crate) state: RunState,
    pub(crate) counters: Counters,
    pub(crate) incidents: Incidents,
    /// A fault that the policy has yet to deal with.
    pub(crate) fault: Option<(u32, Cause)>,
    pub(crate) cover: FaultCover,
    pub(crate) handled_faults: u64,
    /// When the latest restarts after a fault were, oldest first.
    pub(crate) restarts: [Option<Nanos>; RESTART_LIMIT],
    /// Whether a service has messages that it could not deliver yet.
    pub(crate) backlog: bool,
    /// The chain of the event that ran last. Only the next clock reading tells if it was late.
    unjudged: Option<Chain>,
    /// The origin and release of the latest late chain.
    last_missed: Option<(Option<u32>, Nanos)>,
}

/// All that a swap replaces.
pub(crate) struct Version {
    pub memory: Memory,
    pub urgent: UrgentQueue,
    pub lost: Tally,
    pub forces: Vec<Force>,
}

impl Version {
    /// `size` is that of the memory that it will inherit.
    pub fn new(program: Arc<Program>, size: usize, mode: usize) -> Self {
        let blocks = program.places.len();

        let urgent = if program.has_urgency { program.queue_limit as usize } else { 0 };
        Self {
            urgent: UrgentQueue::new(urgent, blocks),
            lost: Tally::new(blocks),
            forces: Vec::new(),
            memory: Memory::for_program(program, size, mode),
        }
    }
}

/// An idle container without blocks.
impl Default for Container {
    fn default() -> Self {
        Self {
            version: Version::new(Arc::default(), 0, 0),
            timers: Timers::default(),
            services: Vec::new(),
            cover: FaultCover::default(),
            handled_faults: 0,
            state: RunState::Idle,
            counters: Counters::default(),
            incidents: Incidents::default(),
            fault: None,
            restarts: [None; RESTART_LIMIT],
            backlog: false,
            unjudged: None,
            last_missed: None,
        }
    }
}

impl Container {
    /// Sets the time since 1970 at which the container's clock read 0.
    pub fn set_epoch(&mut self, epoch: Nanos) {
        self.version.memory.machine.epoch = epoch;
    }

    pub fn program(&self) -> &Arc<Program> {
        self.version.memory.program()
    }

    /// The state of all blocks; [`Program::instance`] tells where each one's is.
    pub fn memory(&self) -> &[u8] {
        self.version.memory.bytes()
    }

    pub fn state(&self) -> RunState {
        self.state
    }

    pub fn block_state(&self, block: u32) -> RunState {
        self.version.memory.state(block)
    }

    pub fn counters(&self) -> Counters {
        self.counters
    }

    /// The blocks whose events did not fit in the queue, with how many.
    pub fn lost_by_source(&self) -> impl Iterator<Item = (u32, u64)> {
        self.version.lost.iter()
    }

    /// Its block is one of the program that runs now, so take all of them before a swap.
    pub fn take_incident(&mut self) -> Option<Incident> {
        self.incidents.take()
    }

    /// Whether no event is queued: the container is between event chains.
    pub fn is_quiet(&self) -> bool {
        self.version.memory.machine.queued() == 0 && self.version.urgent.is_empty()
    }

    /// Whether there is nothing to do until a timer is due or a service is woken.
    pub fn is_idle(&self) -> bool {
        self.is_quiet() && !self.backlog && self.unjudged.is_none()
    }

    pub fn next_due(&self) -> Option<Nanos> {
        self.timers.first().map(|alarm| alarm.due)
    }

    pub fn now(&self) -> Nanos {
        self.version.memory.machine.now
    }

    /// Moves the clock on without releasing anything, for management in between two runs.
    pub fn set_time(&mut self, now: Nanos) {
        self.version.memory.machine.now = now.max(self.now());
        let late = self.unjudged.take().filter(|chain| chain.bound < now);
        let missed = late.map(|chain| (chain.origin, chain.release));
        if late.is_some() && std::mem::replace(&mut self.last_missed, missed) != missed {
            self.counters.deadline_misses += 1;
            self.raise(Alarm::DeadlineMiss);
            if let Some(origin) = late.and_then(|chain| chain.origin) {
                self.count(origin, Cause::DeadlineMiss);
            }
        }
    }

    /// Moves the clock on, and queues the events of the timers that are due. If a waker may have
    /// been used (`woken`), it asks the services too.
    pub fn advance(&mut self, now: Nanos, woken: bool) {
        self.set_time(now);
        self.release_timers();
        if woken || self.backlog {
            self.wake_services();
        }
    }

    /// Runs queued events until none is left, `interrupt` is set, or about `work` events and loop
    /// passes are done. After an event with a deadline it returns at once, for a fresh look at the
    /// clock, and so it does after a fault that is for the agent. Returns the work that is left.
    pub fn run(&mut self, mut work: i64, interrupt: &AtomicBool) -> i64 {
        while !self.is_quiet() {
            if self.program().has_urgency {
                self.run_most_urgent(&mut work);
            } else {
                let (events, last) = self.version.memory.dispatch_many(&mut work, interrupt);
                self.counters.events += events;
                if self.version.memory.machine.flags != 0 {
                    self.follow_up(self.program().routes[last as usize].to, 0, None);
                }
            }
            let is_pressed = self.unjudged.is_some() || self.has_claims();
            if work <= 0 || is_pressed || interrupt.load(Ordering::Relaxed) {
                break;
            }
        }
        work
    }

    fn run_most_urgent(&mut self, work: &mut i64) {
        let Version { memory, urgent, .. } = &mut self.version;
        let overtaking = urgent.pop().map(|event| (event.edge, event.chain));
        let Some((edge, chain)) = overtaking.or_else(|| Some((memory.machine.pop()?, None))) else {
            return;
        };
        let (mark, budget) = (memory.machine.tail, memory.program().settings().loop_budget);
        memory.machine.budget = budget;
        memory.dispatch(edge);
        *work -= 1 + i64::from(budget.wrapping_sub(memory.machine.budget));
        self.counters.events += 1;
        self.unjudged = chain;
        self.follow_up(self.program().routes[edge as usize].to, mark, chain);
    }

    /// Deals with what an entry has left: a request for its service, new events, and troubles.
    fn follow_up(&mut self, at: Destination, mark: u32, chain: Option<Chain>) {
        let flags = &mut self.version.memory.machine.flags;
        let is_request = *flags & (flag::REQUEST | flag::FAULT) == flag::REQUEST;
        *flags &= !flag::REQUEST;
        if is_request {
            self.serve(at);
        }
        self.sort_new_events(mark, self.now(), chain);
        self.collect(at.block);
        self.enforce_fault_policy();
    }

    /// Lets `emit` queue events that start a chain at a block, released at `release`.
    pub(crate) fn start_chain<T>(
        &mut self,
        block: u32,
        release: Nanos,
        emit: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let mark = self.version.memory.machine.tail;
        let result = emit(self);
        let timing = self.program().settings().timing;
        self.sort_new_events(
            mark,
            release,
            timing.map(|own| Chain::new(block, release, own.deadline)),
        );
        self.collect(block);
        result
    }

    /// Moves the events from `mark` on that may overtake from the ring to the urgent queue.
    pub(crate) fn sort_new_events(&mut self, mark: u32, release: Nanos, inherited: Option<Chain>) {
        let Version { memory, urgent, .. } = &mut self.version;
        if !memory.program().has_urgency {
            return;
        }
        let count = std::mem::replace(&mut memory.machine.tail, mark).wrapping_sub(mark);
        for position in 0..count {
            let edge = memory.machine.edge_at(mark.wrapping_add(position));
            let route = memory.program().routes[edge as usize];
            let own = route.start.and_then(|(origin, relative)| {
                let relative = match relative {
                    RelativeDeadline::Fixed(time) => time,
                    RelativeDeadline::Variable(address) => memory.time(address),
                };
                (relative > 0).then(|| Chain::new(origin, release, relative))
            });
            let chain = memory.program().plans.apply(edge, own, inherited);
            if chain.is_none() && !route.reconfiguration {
                memory.machine.emit(edge, 1);
            } else if !urgent.push(edge, route.reconfiguration, chain) {
                memory.machine.lose(1);
            }
        }
    }

    /// Turns the flags that a block has left into counts, incidents and a pending fault.
    pub(crate) fn collect(&mut self, block: u32) {
        let machine = &mut self.version.memory.machine;
        let flags = std::mem::take(&mut machine.flags);
        if flags == 0 {
            return;
        }
        let (fault, notice) = (machine.fault, machine.notice);
        let (lost, notices) =
            (std::mem::take(&mut machine.lost), std::mem::take(&mut machine.notices));
        if flags & flag::FAULT != 0 {
            self.fault.get_or_insert((block, Cause::Code(fault.0, fault.1)));
        }
        if flags & flag::NOTICE != 0 {
            self.counters.notices += u64::from(notices);
            self.count(block, Cause::Code(notice.0, notice.1));
        }
        if flags & flag::LOST != 0 {
            self.counters.lost_events += u64::from(lost);
            self.version.lost.add(block, lost.into());
            match self.program().settings().on_overflow {
                OverflowPolicy::Fault => _ = self.fault.get_or_insert((block, Cause::Overflow)),
                OverflowPolicy::DropNewest => self.count(block, Cause::Overflow),
            }
        }
    }

    pub(crate) fn count(&mut self, block: u32, cause: Cause) {
        self.incidents.note(Incident { block, cause, outcome: Outcome::Counted });
    }

    /// Forgets the blocks of the program that is about to go.
    pub(crate) fn forget_origins(&mut self) {
        self.incidents = Incidents::default();
        (self.unjudged, self.last_missed) = (None, None);
    }
}
