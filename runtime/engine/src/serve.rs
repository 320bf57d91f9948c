//! Service blocks: the engine's own timers and `E_RESTART`, and the hosting of all others.

use bumpless_compiler::BlockCode;
use bumpless_linker::Destination;
use bumpless_model::Nanos;
use bumpless_model::command::RunState;
use bumpless_model::timing::Alarm;

use crate::host::{Host, Troubles};
use crate::recorder::Entry;
use crate::service::{Block, Service, Waker};
use crate::{Cause, Container};

/// What a duration of zero or less stands for: one tick of FORTE's clock.
const SHORTEST_BY_DEFAULT: Nanos = 1_000_000;

#[derive(Clone, Copy)]
pub(crate) enum Behaviour {
    /// Its code is all there is to it.
    Compiled,
    Timer(Timer),
    /// The outlets `COLD`, `WARM` and `STOP`.
    Restart([u32; 3]),
    Hosted,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum TimerKind {
    Cycle,
    Delay,
    RestartableDelay,
}

/// A timer block's events, and the offsets of its variables.
#[derive(Clone, Copy)]
pub(crate) struct Timer {
    kind: TimerKind,
    start: u32,
    stop: u32,
    expiry: u32,
    duration: u32,
    armed: u32,
    due: u32,
    period: u32,
    /// `QO`, or `armed` again if there is none.
    active: u32,
}

pub(crate) struct Hosted {
    pub service: Box<dyn Service>,
    pub waker: Waker,
    /// It was woken, and has not yet said that nothing more is waiting.
    pub has_more: bool,
    /// The ring's position after its latest events, until they have run. Their data must not be
    /// overwritten before.
    pub delivered: Option<u32>,
}

impl Behaviour {
    pub fn of(code: &BlockCode) -> Result<Self, String> {
        let behaviour = match code.service.as_deref() {
            None => Some(Self::Compiled),
            Some("cycle") => Timer::of(code, TimerKind::Cycle).map(Self::Timer),
            Some("delay") => Timer::of(code, TimerKind::Delay).map(Self::Timer),
            Some("restartable-delay") => {
                Timer::of(code, TimerKind::RestartableDelay).map(Self::Timer)
            }
            Some("restart") => {
                let [cold, warm, stop] =
                    ["COLD", "WARM", "STOP"].map(|name| code.signature.event_output(name));
                cold.zip(warm)
                    .zip(stop)
                    .map(|((c, w), s)| Self::Restart([c, w, s].map(|at| at as u32)))
            }
            Some(_) => Some(Self::Hosted),
        };
        behaviour.ok_or_else(|| {
            format!("type {} lacks the pins of the service that it names", code.type_name)
        })
    }
}

impl Timer {
    fn of(code: &BlockCode, kind: TimerKind) -> Option<Self> {
        let offset = |name: &str, size: usize| {
            let slot = &code.variables[code.variable(name)?];
            (slot.data_type.size() == size).then_some(slot.offset)
        };
        let armed = offset("Armed", 1)?;
        Some(Self {
            kind,
            start: code.signature.event_input("START")? as u32,
            stop: code.signature.event_input("STOP")? as u32,
            expiry: code.signature.event_output("EO")? as u32,
            duration: offset("DT", 8)?,
            armed,
            due: offset("Due", 8)?,
            period: offset("Period", 8)?,
            active: offset("QO", 1).unwrap_or(armed),
        })
    }
}

impl Container {
    fn behaviour(&self, block: u32) -> (Behaviour, u32) {
        let place = &self.program().places[block as usize];
        (place.behaviour, place.this)
    }

    /// An event has reached a service block.
    pub(crate) fn serve(&mut self, at: Destination) {
        match self.behaviour(at.block) {
            (Behaviour::Timer(timer), this) if at.entry == timer.start => {
                let memory = &mut self.version.memory;
                let is_armed = memory.bytes()[(this + timer.armed) as usize] != 0;
                if !is_armed || timer.kind == TimerKind::RestartableDelay {
                    let declared = memory.time(this + timer.duration);
                    let period = if declared > 0 { declared } else { SHORTEST_BY_DEFAULT };
                    memory.write(this + timer.period, &period.to_le_bytes());
                    self.set_alarm(at.block, Some(self.now().saturating_add(period)));
                }
            }
            (Behaviour::Timer(timer), _) if at.entry == timer.stop => {
                self.set_alarm(at.block, None)
            }
            (Behaviour::Hosted, _) => {
                self.call_service(at.block, |service, block| {
                    service.on_event(at.entry as usize, block)
                });
            }
            _ => {}
        }
    }

    pub(crate) fn explain_plugin(&self, block: u32) -> Option<&'static str> {
        let hosted = self.services[self.program().places[block as usize].slot as usize].as_ref()?;
        hosted.service.explain(&self.version.memory.machine.plugin)
    }

    fn call_service<T: Default>(
        &mut self,
        block: u32,
        call: impl FnOnce(&mut dyn Service, &mut dyn Block) -> T,
    ) -> T {
        let slot = self.program().places[block as usize].slot;
        let Some(hosted) = &mut self.services[slot as usize] else { return T::default() };
        let mut host =
            Host::new(&mut self.version.memory, block, false, self.recorder.as_deref_mut());
        let result = call(&mut *hosted.service, &mut host);
        let Troubles { failure, notice, notices } = host.finish();
        self.counters.notices += notices;
        notice.into_iter().for_each(|cause| self.count(block, Cause::Service(cause)));
        self.fault = self.fault.or(failure.map(|cause| (block, Cause::Service(cause))));
        result
    }

    fn set_alarm(&mut self, block: u32, due: Option<Nanos>) {
        let (Behaviour::Timer(timer), this) = self.behaviour(block) else { return };
        let due = due.map(|due| self.in_phase(block, timer, due));
        let memory = &mut self.version.memory;
        memory.write(this + timer.armed, &[due.is_some().into()]);
        memory.write(this + timer.active, &[due.is_some().into()]);
        memory.write(this + timer.due, &due.unwrap_or(0).to_le_bytes());
        let slot = self.program().places[block as usize].slot;
        match due {
            Some(due) => self.timers.arm(slot, due),
            None => self.timers.disarm(slot),
        }
    }

    /// The first time from `due` on that agrees with a cycle's declared release.
    fn in_phase(&self, block: u32, timer: Timer, due: Nanos) -> Nanos {
        let (program, this) = (self.program(), self.behaviour(block).1);
        let outlet =
            &program.blueprint().block_in(self.mode(), block).outlets[timer.expiry as usize];
        let Some(phase) = outlet.plan.as_ref().and_then(|plan| plan.phase) else { return due };
        let period = self.version.memory.time(this + timer.period).max(1);
        due.saturating_add(phase.saturating_sub(due).rem_euclid(period))
    }

    /// Whether a timer is armed that fires only once.
    pub fn has_one_shot(&self) -> bool {
        let is_cyclic = |block| matches!(self.behaviour(block).0, Behaviour::Timer(t) if t.kind == TimerKind::Cycle);
        self.timers
            .armed()
            .iter()
            .filter_map(|alarm| self.program().timer_blocks[alarm.slot as usize])
            .any(|block| !is_cyclic(block))
    }

    pub(crate) fn release_timers(&mut self) {
        let now = self.now();
        // A saturated due time is "never", even on a clock that has reached it.
        while let Some(alarm) = self.timers.first().filter(|a| a.due <= now && a.due < Nanos::MAX) {
            let Some(block) = self.program().timer_blocks[alarm.slot as usize] else { return };
            let (Behaviour::Timer(timer), this) = self.behaviour(block) else { return };
            let (mut release, mut next) = (Some(alarm.due), None);
            if timer.kind == TimerKind::Cycle {
                // Missed releases do not pile up, and the phase stays.
                let period = self.version.memory.time(this + timer.period).max(1);
                let passed = (now - alarm.due) / period;
                let latest = alarm.due + passed * period;
                let is_busy = self.version.urgent.has_open_chain(block);
                (release, next) =
                    ((!is_busy).then_some(latest), Some(latest.saturating_add(period)));
                self.counters.cycles += u64::from(!is_busy);
                let missed = passed as u64 + u64::from(is_busy);
                if missed > 0 {
                    self.counters.missed_cycles += missed;
                    self.count(block, Cause::Overrun);
                    self.raise(Alarm::Overrun);
                }
            }
            self.set_alarm(block, next);
            if let Some(release) = release {
                let emit = |own: &mut Self| own.version.memory.emit(block, timer.expiry as usize);
                self.start_chain(block, release, emit);
                self.enforce_fault_policy();
            }
        }
    }

    pub(crate) fn wake_services(&mut self) {
        self.backlog = false;
        for index in 0..self.services.len() {
            let version = &mut self.version;
            let block = version.memory.program().service_blocks[index];
            let Some((hosted, block)) = self.services[index].as_mut().zip(block) else { continue };
            let machine = &version.memory.machine;
            let is_queued =
                |end: &u32| (1..=machine.queued()).contains(&end.wrapping_sub(machine.head));
            hosted.delivered = hosted.delivered.filter(is_queued);
            hosted.has_more |= hosted.waker.take();
            if !hosted.has_more || version.memory.state(block) != RunState::Running {
                continue;
            }
            if hosted.delivered.is_some() || version.urgent.has_open_chain(block) {
                self.backlog = true;
                continue;
            }
            let has_more = self.deliver(block);
            if let Some(hosted) = &mut self.services[index] {
                (hosted.has_more, hosted.delivered) =
                    (has_more, Some(self.version.memory.machine.tail));
            }
            self.backlog |= has_more;
            self.enforce_fault_policy();
        }
    }

    /// Lets a service deliver one message. Returns whether more are waiting.
    pub(crate) fn deliver(&mut self, block: u32) -> bool {
        self.record(Some(&Entry::Wake(block)));
        let wake =
            |own: &mut Self| own.call_service(block, |service, block| service.on_wake(block));
        self.start_chain(block, self.now(), wake)
    }

    /// Puts one block in a state, and tells its implementation.
    pub(crate) fn enter(&mut self, block: u32, state: RunState) {
        let before = self.block_state(block);
        self.version.memory.set_state(block, state);
        match self.behaviour(block).0 {
            Behaviour::Timer(_) if state != RunState::Running => self.set_alarm(block, None),
            Behaviour::Restart([cold, warm, _]) if state == RunState::Running => {
                let outlet = if before == RunState::Idle { cold } else { warm };
                self.emit_without_deadline(block, outlet as usize);
            }
            Behaviour::Hosted => {
                // Messages may have come while it was not running.
                self.backlog = true;
                let tell = |own: &mut Self| {
                    own.call_service(block, |service, host| service.on_state(state, host))
                };
                self.start_chain(block, self.now(), tell);
            }
            _ => {}
        }
    }

    /// Emits `STOP` if the block is an `E_RESTART`. Returns whether anything receives it.
    pub(crate) fn announce_stop(&mut self, block: u32) -> bool {
        let Behaviour::Restart([.., stop]) = self.behaviour(block).0 else { return false };
        self.emit_without_deadline(block, stop as usize);
        !self.program().blueprint().block_in(self.mode(), block).outlets[stop as usize]
            .destinations
            .is_empty()
    }

    /// Start-up and triggers are no part of the cycle that a container's deadline is for.
    pub(crate) fn emit_without_deadline(&mut self, block: u32, outlet: usize) {
        let mark = self.version.memory.machine.tail;
        self.version.memory.emit(block, outlet);
        self.sort_new_events(mark, self.now(), None);
        self.collect(block);
    }

    /// A block is absent in the new mode.
    pub(crate) fn dismiss(&mut self, block: u32) {
        self.version.memory.set_state(block, RunState::Idle);
        self.set_alarm(block, None);
        let place = self.program().places[block as usize];
        if let (Behaviour::Hosted, Some(Some(hosted))) =
            (place.behaviour, self.services.get_mut(place.slot as usize))
        {
            let mut host =
                Host::new(&mut self.version.memory, block, true, self.recorder.as_deref_mut());
            hosted.service.on_remove(&mut host);
            host.finish();
        }
    }

    /// A running cycle takes up the period that its input holds, counted from its last release.
    pub(crate) fn retime(&mut self, block: u32) {
        let (Behaviour::Timer(timer), this) = self.behaviour(block) else { return };
        let memory = &mut self.version.memory;
        let [old, declared, due] =
            [timer.period, timer.duration, timer.due].map(|offset| memory.time(this + offset));
        let period = if declared > 0 { declared } else { SHORTEST_BY_DEFAULT };
        if timer.kind == TimerKind::Cycle
            && memory.bytes()[(this + timer.armed) as usize] != 0
            && period != old
        {
            memory.write(this + timer.period, &period.to_le_bytes());
            self.set_alarm(
                block,
                Some(due.saturating_sub(old).saturating_add(period).max(self.now())),
            );
        }
    }

    /// A block has come into the program with the state of an earlier one: its implementation
    /// takes up what the variables show.
    pub(crate) fn resume(&mut self, block: u32) {
        if self.block_state(block) == RunState::Running && self.state != RunState::Running {
            self.version.memory.set_state(block, RunState::Stopped);
            self.set_alarm(block, None);
        }
        let (state, now) = (self.block_state(block), self.now());
        match self.behaviour(block) {
            (Behaviour::Timer(timer), this)
                if self.memory()[(this + timer.armed) as usize] != 0 =>
            {
                let memory = &self.version.memory;
                let (due, period) =
                    (memory.time(this + timer.due), memory.time(this + timer.period).max(1));
                let is_behind = timer.kind == TimerKind::Cycle && now - due >= period;
                let in_phase = if is_behind { now - (now - due) % period } else { due };
                self.set_alarm(
                    block,
                    Some(in_phase.saturating_add(if is_behind { period } else { 0 })),
                );
            }
            (Behaviour::Hosted, _) if state != RunState::Idle => {
                self.enter(block, state);
                let take_over = |own: &mut Self| {
                    own.call_service(block, |service, host| service.on_takeover(host))
                };
                self.start_chain(block, now, take_over);
            }
            _ => {}
        }
    }
}
