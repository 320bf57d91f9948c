//! A state as a few bytes, its *key*, and back.
//!
//! Times are kept as what is left of them, so states that differ only in the clock are one.

use bumpless_engine::{Chain, Queued};
use bumpless_model::Nanos;
use bumpless_model::command::RunState;

use super::agent::Mind;
use super::bits::{Reader, Writer};
use super::layout::{Field, Form, Word, word};
use super::stepper::{Notes, Stepper};
use super::{Clockwork, Timing};
use crate::search::Halt;
use crate::values::gcd;

const RUN_STATES: [RunState; 4] =
    [RunState::Running, RunState::Stopped, RunState::Idle, RunState::Killed];

/// A state that has been unpacked, for going back to it quickly.
#[derive(Default)]
pub struct Saved {
    bytes: Vec<u8>,
    notes: Notes,
    queue: Vec<(usize, Queued)>,
    mind: Mind,
    now: Nanos,
    /// By part of the layout.
    states: Vec<RunState>,
    /// By part too: the bit of the key at which its small fields begin.
    pub(super) small_fields: Vec<usize>,
}

impl Clockwork {
    /// If the time is no whole number of ticks, the search has to begin again with shorter ones.
    #[inline]
    fn ticks(&self, time: Nanos) -> Result<u64, Halt> {
        match time.max(0) {
            time if time % self.tick == 0 => Ok((time / self.tick) as u64),
            time => Err(Halt::Finer(gcd(time, self.tick))),
        }
    }
}

#[inline]
fn pack_fields(fields: &[Field], memory: &[u8], writer: &mut Writer<'_>) {
    for field in fields {
        match &field.form {
            Form::Small(_, width) => {
                writer.put(u64::from(memory[field.address]) & ((1 << width) - 1), *width)
            }
            Form::Number(initial, mask) => {
                writer.number((word(memory, field.address) & mask) ^ initial)
            }
            Form::Bytes(initial) => {
                let own = &memory[field.range()];
                let differs = (own != initial)
                    .then(|| own.iter().zip(initial).rposition(|(own, initial)| own != initial));
                let length = differs.flatten().map_or(0, |last| last + 1);
                writer.number(length as u64);
                own[..length]
                    .iter()
                    .zip(initial)
                    .for_each(|(own, initial)| writer.number((own ^ initial).into()));
            }
        }
    }
}

/// Without a reader, they take their initial values.
fn unpack_fields(fields: &[Field], memory: &mut [u8], mut reader: Option<&mut Reader<'_>>) {
    for field in fields {
        let own = &mut memory[field.range()];
        match &field.form {
            Form::Small(initial, width) => {
                own[0] = reader.as_mut().map_or(*initial, |own| own.take(*width) as u8)
            }
            Form::Number(initial, _) => {
                let bits = reader.as_mut().map_or(0, |own| own.number()) ^ initial;
                own.iter_mut().zip(bits.to_le_bytes()).for_each(|(own, byte)| *own = byte);
            }
            Form::Bytes(initial) => {
                own.copy_from_slice(initial);
                if let Some(reader) = &mut reader {
                    let length = reader.number() as usize;
                    own[..length].iter_mut().for_each(|own| *own ^= reader.number() as u8);
                }
            }
        }
    }
}

fn pack_option(number: Option<u64>, writer: &mut Writer<'_>) {
    writer.number(number.map_or(0, |own| own + 1));
}

impl Notes {
    fn pack(&self, writer: &mut Writer<'_>) {
        let numbers = [
            self.troubles >> 56,
            self.is_held.into(),
            self.choosing,
            self.events,
            self.watch,
            self.cargo,
        ];
        let is_blank = numbers.iter().fold(0, |all, own| all | own) == 0 && self.spent.is_empty();
        writer.flag(is_blank);
        if !is_blank {
            let spent = self.spent.iter().map(|own| u64::from(*own));
            numbers
                .into_iter()
                .chain([self.spent.len() as u64])
                .chain(spent)
                .for_each(|own| writer.number(own));
        }
        self.debts.iter().for_each(|own| writer.number((*own).into()));
    }

    fn unpack(&mut self, reader: &mut Reader<'_>) {
        let is_blank = reader.flag();
        let [troubles, is_held, choosing, events, watch, cargo, spent] =
            std::array::from_fn(|_| if is_blank { 0 } else { reader.number() });
        (self.troubles, self.is_held, self.choosing) = (troubles << 56, is_held != 0, choosing);
        (self.events, self.watch, self.cargo) = (events, watch, cargo);
        self.spent.clear();
        self.spent.extend((0..spent).map(|_| reader.number() as u32));
        self.debts.iter_mut().for_each(|own| *own = reader.number() as u8);
    }
}

impl Mind {
    fn pack(&self, clock: &Clockwork, writer: &mut Writer<'_>) -> Result<(), Halt> {
        let (state, flags) = (&self.state, [self.is_going, self.is_reminded, self.has_heard]);
        let flags = flags.iter().rfold(state.agreed as u64, |all, own| all << 1 | u64::from(*own));
        [state.mode as u64, self.wanted as u64, state.engaged, state.faults, flags]
            .into_iter()
            .for_each(|own| writer.number(own));
        for (delay, dwell) in state.delays.iter().zip(&state.dwells) {
            pack_option(delay.map(|own| clock.ticks(own)).transpose()?, writer);
            writer.number(clock.ticks(*dwell)?);
        }
        Ok(())
    }

    fn unpack(&mut self, clock: &Clockwork, reader: &mut Reader<'_>) {
        let ([mode, wanted, engaged, faults, flags], state) =
            (std::array::from_fn(|_| reader.number()), &mut self.state);
        (state.mode, self.wanted, state.engaged, state.faults) =
            (mode as usize, wanted as usize, engaged, faults);
        [self.is_going, self.is_reminded, self.has_heard] = [1, 2, 4].map(|bit| flags & bit != 0);
        state.agreed = (flags >> 3) as usize;
        for (delay, dwell) in state.delays.iter_mut().zip(&mut state.dwells) {
            *delay = reader.number().checked_sub(1).map(|own| own as Nanos * clock.tick);
            *dwell = reader.number() as Nanos * clock.tick;
        }
    }
}

fn pack_event(Queued { edge, urgency }: &Queued, now: Nanos, writer: &mut Writer<'_>) {
    writer.number(u64::from(*edge) + 1);
    writer.number(urgency.map_or(0, |(is_first, chain)| {
        1 | u64::from(is_first) << 1 | u64::from(chain.is_some()) << 2
    }));
    if let Some((_, Some(chain))) = urgency {
        [chain.deadline, chain.bound]
            .into_iter()
            .for_each(|own| writer.number(own.wrapping_sub(now) as u64));
        [chain.origin, chain.source]
            .into_iter()
            .for_each(|own| pack_option(own.map(u64::from), writer));
    }
}

/// No time passes while events are queued, so every chain was released `now`.
fn unpack_event(now: Nanos, reader: &mut Reader<'_>) -> Option<Queued> {
    let edge = reader.number().checked_sub(1)? as u32;
    let flags = reader.number();
    let chain = (flags & 4 != 0).then(|| {
        let [deadline, bound] =
            std::array::from_fn(|_| (reader.number() as Nanos).wrapping_add(now));
        let [origin, source] =
            std::array::from_fn(|_| reader.number().checked_sub(1).map(|own| own as u32));
        Chain { deadline, origin, release: now, source, bound }
    });
    Some(Queued { edge, urgency: (flags != 0).then_some((flags & 2 != 0, chain)) })
}

impl Stepper<'_> {
    /// Appends the key of the present state, whose events have been pulled.
    pub fn pack(&self, key: &mut Vec<u8>) -> Result<(), Halt> {
        let (model, bench, is_busy) = (self.model, &self.bench, !self.queue.is_empty());
        let mut writer = Writer::new(key);
        writer.flag(is_busy);
        self.notes.pack(&mut writer);
        if model.clock.is_absolute {
            writer.number(bench.now as u64);
        } else if let Some(wrap) = model.clock.wrap {
            writer.number(model.clock.ticks(bench.now % wrap)?);
        }
        bench.agent.iter().try_for_each(|own| own.mind.pack(&model.clock, &mut writer))?;
        for part in &model.layout.parts {
            let container = &bench.containers[part.container];
            let memory = container.memory();
            writer.number(
                RUN_STATES.iter().position(|own| *own == container.state()).unwrap_or(0) as u64
            );
            let mut packed = 0;
            for Word { width, fields } in &part.words {
                let bits = |&(address, mask, shift): &(u32, u8, u8)| {
                    u64::from(memory[address as usize] & mask) << shift
                };
                writer.put(fields.iter().fold(0, |all, own| all | bits(own)), *width);
                packed += fields.len();
            }
            pack_fields(&part.fields[packed..], memory, &mut writer);
            for timer in part.timers.iter().filter(|own| memory[own.armed] != 0) {
                if model.style.timing != Timing::Untimed {
                    writer.number(
                        model
                            .clock
                            .ticks((word(memory, timer.due) as Nanos).saturating_sub(bench.now))?,
                    );
                    writer.number(word(memory, timer.period) ^ timer.usual);
                }
            }
            if is_busy {
                pack_fields(&part.transient, memory, &mut writer);
                let events = self.queue.iter().filter(|(own, _)| *own == part.container);
                events.for_each(|(_, own)| pack_event(own, bench.now, &mut writer));
                writer.number(0);
            }
        }
        writer.finish();
        Ok(())
    }

    /// Puts the bench in a state. Its events stay pulled.
    pub fn load(&mut self, key: &[u8]) {
        self.clean();
        let (model, bench, saved) = (self.model, &mut self.bench, &mut self.saved);
        let mut reader = Reader::new(key);
        let is_busy = reader.flag();
        saved.notes.debts.resize(model.environment.debts.len(), 0);
        saved.notes.unpack(&mut reader);
        saved.now = match (model.clock.is_absolute, model.clock.wrap) {
            (true, _) => reader.number() as Nanos,
            (_, Some(_)) => reader.number() as Nanos * model.clock.tick,
            _ => 0,
        };
        if let Some(agent) = &mut bench.agent {
            agent.mind.unpack(&model.clock, &mut reader);
            saved.mind.clone_from(&agent.mind);
        }
        saved.bytes.clear();
        saved.queue.clear();
        saved.states.clear();
        saved.small_fields.clear();
        for part in &model.layout.parts {
            let memory = bench.containers[part.container].memory_mut();
            saved.states.push(RUN_STATES[reader.number() as usize]);
            saved.small_fields.push(8 * key.len() - reader.bits_left());
            unpack_fields(&part.fields, memory, Some(&mut reader));
            for timer in &part.timers {
                let (due, period) = match memory[timer.armed] {
                    0 => (0, 0),
                    _ if model.style.timing == Timing::Untimed => (saved.now, timer.usual),
                    _ => {
                        let left = (reader.number() as Nanos).saturating_mul(model.clock.tick);
                        (saved.now.saturating_add(left), reader.number() ^ timer.usual)
                    }
                };
                memory[timer.due..][..8].copy_from_slice(&due.to_le_bytes());
                memory[timer.period..][..8].copy_from_slice(&period.to_le_bytes());
            }
            unpack_fields(&part.transient, memory, is_busy.then_some(&mut reader));
            let events =
                std::iter::from_fn(|| is_busy.then(|| unpack_event(saved.now, &mut reader))?);
            saved.queue.extend(events.map(|own| (part.container, own)));
            part.spans.iter().for_each(|own| saved.bytes.extend_from_slice(&memory[own.clone()]));
        }
        self.restore();
    }

    /// A fault may have changed any part of the memory.
    #[inline]
    fn clean(&mut self) {
        if std::mem::take(&mut self.is_soiled) {
            for (container, image) in self.bench.used.iter().zip(&self.started) {
                self.bench.containers[*container].memory_mut().copy_from_slice(image);
            }
        }
    }

    /// Goes back to the state that was loaded last.
    pub fn restore(&mut self) {
        self.clean();
        let (bench, saved) = (&mut self.bench, &self.saved);
        let mut bytes = &saved.bytes[..];
        for (part, state) in self.model.layout.parts.iter().zip(&saved.states) {
            let own = &mut bench.containers[part.container];
            let is_seat = bench.agent.is_some() && !own.program().blueprint().modes.is_empty();
            own.rewind(saved.now, *state, if is_seat { saved.mind.state.mode } else { own.mode() });
            let memory = own.memory_mut();
            for span in &part.spans {
                let (own, rest) = bytes.split_at(span.len());
                memory[span.clone()].copy_from_slice(own);
                bytes = rest;
            }
        }
        (bench.now, bench.troubles, bench.incident) = (saved.now, 0, None);
        if let Some(agent) = &mut bench.agent {
            agent.mind.clone_from(&saved.mind);
            bench.cover_faults();
        }
        self.notes.copy_from(&saved.notes);
        self.queue.clear();
        if !saved.queue.is_empty() {
            self.queue.extend_from_slice(&saved.queue);
        }
        self.count_events();
    }
}
