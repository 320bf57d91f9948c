//! The step function: which event runs next, and what follows from it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bumpless_compiler::ir::Trouble;
use bumpless_compiler::machine::flag;
use bumpless_model::Nanos;
use bumpless_model::command::RunState;
use bumpless_model::project::OverflowPolicy;
use bumpless_model::report::Counters;
use bumpless_model::timing::Alarm;

use crate::incident::{Incidents, Tally};
use crate::memory::{Ending, Memory, Pace};
use crate::pace::Lead;
use crate::policy::{FaultCover, RESTART_LIMIT};
use crate::program::RelativeDeadline;
use crate::recorder::{Entry, Recorder};
use crate::serve::Hosted;
use crate::timers::Timers;
use crate::urgent::{Chain, UrgentQueue};
use crate::{Cause, Force, Incident, Outcome, Program, Tier};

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
    pub(crate) unjudged: Option<Chain>,
    /// The origin and release of the latest late chain.
    pub(crate) last_missed: Option<(Option<u32>, Nanos)>,
    pub(crate) fused_events: u64,
    pub(crate) recorder: Option<Box<Recorder>>,
}

/// All that a swap replaces.
pub(crate) struct Version {
    pub memory: Memory,
    pub urgent: UrgentQueue,
    pub lost: Tally,
    pub forces: Vec<Force>,
    /// The blocks and outlets that queue nothing; see [`Container::intercept`].
    pub intercepted: Vec<(u32, usize)>,
}

impl Version {
    /// `size` is that of the memory that it will inherit.
    pub fn new(program: Arc<Program>, size: usize, mode: usize) -> Self {
        let blocks = program.places.len();

        let urgent = if program.has_urgency { program.queue_limit as usize } else { 0 };
        Self {
            urgent: UrgentQueue::new(urgent, blocks, program.tier != Tier::Evaluator),
            lost: Tally::new(blocks),
            forces: Vec::new(),
            intercepted: Vec::new(),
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
            fused_events: 0,
            recorder: None,
        }
    }
}

impl Container {
    /// Sets the time since 1970 at which the container's clock read 0.
    pub fn set_epoch(&mut self, epoch: Nanos) {
        self.version.memory.machine.epoch = epoch;
        self.record(None);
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

    /// How many of its events have run as fused code.
    pub fn fused_events(&self) -> u64 {
        self.fused_events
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
        self.record(None);
        let late = self.unjudged.take().filter(|chain| chain.bound < now);
        let missed = late.map(|chain| (chain.origin, chain.release));
        if late.is_some() && std::mem::replace(&mut self.last_missed, missed) != missed {
            self.counters.deadline_misses += 1;
            self.record(Some(&Entry::Alarm(Alarm::DeadlineMiss)));
            self.raise(Alarm::DeadlineMiss);
            if let Some(origin) = late.and_then(|chain| chain.origin) {
                self.count(origin, Cause::DeadlineMiss);
            }
        }
    }

    /// Moves the clock on, and queues the events of the timers that are due. If a waker may have
    /// been used (`woken`), it asks the services too.
    pub fn advance(&mut self, now: Nanos, woken: bool) {
        self.tend_recorder(false);
        self.set_time(now);
        if self.next_due().is_some_and(|due| due <= self.now()) {
            self.record(Some(&Entry::Timers));
            self.release_timers();
        }
        if woken || self.backlog {
            self.wake_services();
        }
    }

    /// Runs queued events until none is left, `interrupt` is set, or about `work` events and loop
    /// passes are done. After an event with a deadline it returns at once, for a fresh look at the
    /// clock, and so it does after a fault that is for the agent. Returns the work that is left.
    pub fn run(&mut self, work: i64, interrupt: &AtomicBool) -> i64 {
        self.run_with(work, interrupt, None)
    }

    /// As [`Container::run`], for a clock that moves by itself. After an event with a deadline it goes
    /// on while no timer, no bound and no time `until` can have come. And it may leave some work
    /// undone, so as to stop where it can best go on.
    pub fn run_ahead(&mut self, work: i64, interrupt: &AtomicBool, until: Option<Nanos>) -> i64 {
        self.run_with(work, interrupt, Some(Lead { work, until: until.unwrap_or(Nanos::MAX) }))
    }

    fn run_with(&mut self, mut work: i64, interrupt: &AtomicBool, lead: Option<Lead>) -> i64 {
        let is_evaluated = self.program().tier == Tier::Evaluator;
        while !self.is_quiet() {
            let goes_on = match lead {
                Some(Lead { until, work: given }) if !self.version.urgent.is_empty() => {
                    let until = self.next_due().map_or(until, |due| due.min(until));
                    self.run_urgent_ahead(&mut work, interrupt, Lead { until, work: given })
                }
                Some(lead) if self.unjudged.is_some() && work < lead.work => false,
                _ if is_evaluated || !self.version.urgent.is_empty() => {
                    self.run_most_urgent(&mut work);
                    self.unjudged.is_none()
                }
                _ => self.run_plain(&mut work, interrupt, lead),
            };
            if !goes_on || work <= 0 || self.has_claims() || interrupt.load(Ordering::Relaxed) {
                break;
            }
        }
        work
    }

    /// Runs events without a deadline. Returns whether more may follow.
    #[inline]
    fn run_plain(&mut self, work: &mut i64, interrupt: &AtomicBool, lead: Option<Lead>) -> bool {
        let pace = Pace { short_below: lead.map_or(0, |lead| lead.work), is_alone: true };
        let stint = self.version.memory.dispatch_many(work, interrupt, pace);
        self.counters.events += stint.events;
        self.fused_events += stint.fused_events;
        self.unjudged = None;
        match stint.ending {
            Ending::Plain | Ending::Short => stint.ending == Ending::Plain,
            _ => !self.follow_up(stint.last, stint.mark, None) || lead.is_none(),
        }
    }

    /// Runs one event. Returns whether it may have taken long.
    pub(crate) fn run_most_urgent(&mut self, work: &mut i64) -> bool {
        let Version { memory, urgent, .. } = &mut self.version;
        let overtaking = urgent.pop().map(|event| (event.edge, event.chain));
        let Some((edge, chain)) = overtaking.or_else(|| Some((memory.machine.pop()?, None))) else {
            return false;
        };
        let mark = memory.machine.tail;
        *work -= memory.dispatch(edge);
        self.counters.events += 1;
        self.unjudged = chain;
        self.follow_up(edge, mark, chain)
    }

    /// Deals with what an edge's entry has left: a request for its service, new events, and troubles.
    /// Returns whether the event may have taken long.
    #[inline]
    pub(crate) fn follow_up(&mut self, edge: u32, mark: u32, chain: Option<Chain>) -> bool {
        let program = self.program();
        let (at, has_urgency) = (program.routes[edge as usize].to, program.has_urgency);
        let is_slow = has_urgency && program.fusion.shortcuts[edge as usize].is_slow();
        let flags = &mut self.version.memory.machine.flags;
        let is_request = *flags & (flag::REQUEST | flag::FAULT) == flag::REQUEST;
        *flags &= !flag::REQUEST;
        if is_request {
            self.serve(at);
        }
        if has_urgency {
            self.sort_new_events(mark, self.now(), chain);
        }
        if self.version.memory.machine.flags != 0 || self.fault.is_some() {
            self.collect(at.block);
            self.enforce_fault_policy();
        }
        is_slow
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
            let reason = (fault.0 == Trouble::Plugin).then(|| self.explain_plugin(block)).flatten();
            let cause = reason.map_or(Cause::Code(fault.0, fault.1), Cause::Service);
            self.fault.get_or_insert((block, cause));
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
