//! The flight recorder: a copy of a container's state, and all that has reached it since.
//!
//! A container is deterministic, so these give its state at a fault again. Two reels take turns,
//! and a recording starts at the older one's copy.

mod entry;
mod recording;
mod replay;

use std::any::Any;
use std::borrow::Cow;
use std::sync::Arc;

pub use self::entry::{Bytes, Entry};
pub use self::recording::{RecordedBlock, Recording};
pub use self::replay::{Replayed, replay};
use crate::memory::prefaulted;
use crate::{Cause, Container, Incident, Outcome, Program};

/// The container's clock, and the time of day at its zero.
type Clocks = [bumpless_model::Nanos; 2];

struct Reel {
    memory: Box<[u8]>,
    tape: Box<[u8]>,
    /// The entries up to here describe the state that is not in the memory.
    head: usize,
    length: usize,
    /// Whether it leads on to the present without a gap.
    is_whole: bool,
}

pub struct Recorder {
    program: Arc<Program>,
    /// The one that is being written comes first.
    reels: [Reel; 2],
    /// The container's count of events, and its clocks, at the latest entry.
    events: u64,
    clocks: Clocks,
    /// While an input is carried out, what follows from it is no input.
    is_muted: bool,
    /// It has lost its thread since its latest copy, and makes the next only between chains.
    has_overflowed: bool,
    fault: Option<Incident>,
    memory_at_fault: Box<[u8]>,
    /// Its owner's, to tell later which version this is.
    pub label: Box<dyn Any + Send>,
}

impl Recorder {
    /// `None` if the program's state is larger than a tape, of which there are two.
    pub fn new(
        program: &Arc<Program>,
        tape: usize,
        label: Box<dyn Any + Send>,
    ) -> Option<Box<Self>> {
        let blocks = 0..program.places.len() as u32;
        let size = blocks.map(|block| program.instance(block).end).max().unwrap_or(0);
        let reel = |_| Reel {
            memory: prefaulted(size),
            tape: prefaulted(tape),
            head: 0,
            length: 0,
            is_whole: false,
        };
        (size <= tape).then(|| {
            Box::new(Self {
                program: program.clone(),
                reels: [0, 1].map(reel),
                events: 0,
                clocks: [0; 2],
                is_muted: false,
                has_overflowed: false,
                fault: None,
                memory_at_fault: prefaulted(size),
                label,
            })
        })
    }

    pub fn program(&self) -> &Arc<Program> {
        &self.program
    }

    /// Forgets all, so that it can go back into its container.
    pub fn erase(&mut self) {
        self.reels.iter_mut().for_each(|reel| reel.is_whole = false);
        (self.fault, self.has_overflowed, self.is_muted) = (None, false, false);
    }

    pub(crate) fn write(&mut self, entry: &Entry<'_>) {
        let reel = &mut self.reels[0];
        if reel.is_whole && self.fault.is_none() {
            match postcard::to_slice(entry, &mut reel.tape[reel.length..]) {
                Ok(written) => reel.length += written.len(),
                Err(_) => (reel.is_whole, self.has_overflowed) = (false, true),
            }
        }
    }

    /// What a service has written into its block.
    pub(crate) fn write_bytes(&mut self, offset: usize, bytes: &[u8]) {
        let used = bytes.iter().rposition(|byte| *byte != 0).map_or(0, |last| last + 1);
        let (offset, size) = (offset as u32, bytes.len() as u32);
        self.write(&Entry::Set { offset, size, bytes: Bytes(Cow::Borrowed(&bytes[..used])) });
    }

    /// An input takes its place among the events, and has the clocks before it.
    fn note(&mut self, events: u64, clocks: Clocks, input: Option<&Entry<'_>>) {
        if events != self.events {
            self.write(&Entry::Run(events - self.events));
        }
        if clocks != self.clocks {
            let [now, epoch] = [0, 1].map(|at| clocks[at].wrapping_sub(self.clocks[at]));
            self.write(&Entry::Clock { now, epoch });
        }
        (self.events, self.clocks) = (events, clocks);
        input.into_iter().for_each(|entry| self.write(entry));
    }
}

impl Container {
    /// The new one must have been made for the program that runs when the clock is next advanced.
    pub fn exchange_recorder(&mut self, recorder: &mut Option<Box<Recorder>>) {
        std::mem::swap(&mut self.recorder, recorder);
    }

    /// The recorder, once it holds a fault.
    pub fn take_recording(&mut self) -> Option<Box<Recorder>> {
        self.recorder.take_if(|own| own.fault.is_some())
    }

    fn clocks(&self) -> Clocks {
        [self.now(), self.version.memory.machine.epoch]
    }

    /// Without an input, this notes only the clocks.
    #[inline]
    pub(crate) fn record(&mut self, input: Option<&Entry<'_>>) {
        let (events, clocks) = (self.counters.events, self.clocks());
        if let Some(recorder) = self.recorder.as_mut().filter(|own| !own.is_muted) {
            recorder.note(events, clocks, input);
        }
    }

    /// Records an input that may bring about others, and carries it out.
    pub(crate) fn recorded(&mut self, input: &Entry<'_>, carry_out: impl FnOnce(&mut Self)) {
        self.record(Some(input));
        let was_muted =
            self.recorder.as_mut().map(|own| std::mem::replace(&mut own.is_muted, true));
        carry_out(self);
        if let Some((recorder, was_muted)) = self.recorder.as_mut().zip(was_muted) {
            recorder.is_muted = was_muted;
            if !was_muted && recorder.fault.is_none() {
                recorder.events = self.counters.events;
            }
        }
    }

    /// Comes before the policy changes anything.
    pub(crate) fn record_fault(&mut self, block: u32, cause: Cause) {
        let Some(recorder) = self.recorder.as_mut().filter(|own| own.fault.is_none()) else {
            return;
        };
        if !recorder.is_muted {
            recorder.note(self.counters.events, recorder.clocks, None);
        }
        if recorder.reels[0].is_whole {
            let size = recorder.memory_at_fault.len();
            recorder.memory_at_fault.copy_from_slice(&self.version.memory.bytes()[..size]);
            recorder.fault = Some(Incident { block, cause, outcome: Outcome::Counted });
        }
    }

    /// Changes reels if it is time. Before a rest that is earlier, since there it delays nothing.
    #[inline]
    pub fn tend_recorder(&mut self, will_rest: bool) {
        let Some(recorder) = self.recorder.as_ref().filter(|own| own.fault.is_none()) else {
            return;
        };
        let Reel { tape, length, is_whole, .. } = &recorder.reels[0];
        let is_due = match is_whole {
            true => *length > tape.len() / 8 * if will_rest { 6 } else { 7 },
            false => !recorder.has_overflowed || will_rest,
        };
        if is_due && Arc::ptr_eq(&recorder.program, self.program()) {
            self.change_reels();
        }
    }

    #[cold]
    fn change_reels(&mut self) {
        self.record(None);
        let (Some(mut recorder), [now, epoch]) = (self.recorder.take(), self.clocks()) else {
            return;
        };
        recorder.reels.swap(0, 1);
        let reel = &mut recorder.reels[0];
        reel.memory.copy_from_slice(&self.memory()[..reel.memory.len()]);
        (reel.length, reel.is_whole) = (0, true);
        (recorder.events, recorder.clocks) = (self.counters.events, [now, epoch]);
        recorder.write(&Entry::Begin { now, epoch, state: self.state, mode: self.mode() as u32 });
        recorder.write(&Entry::Forces(Cow::Borrowed(&self.version.forces)));
        for alarm in self.timers.armed() {
            if let Some(block) = self.program().timer_blocks[alarm.slot as usize] {
                recorder.write(&Entry::Armed { block, due: alarm.due, order: alarm.order });
            }
        }
        let machine = &self.version.memory.machine;
        let plain = (0..machine.queued()).map(|at| machine.edge_at(machine.head.wrapping_add(at)));
        let plain = plain.map(|edge| (u64::MAX, crate::Queued { edge, urgency: None }));
        for (order, event) in self.version.urgent.events().chain(plain) {
            recorder.write(&Entry::Queued { order, event });
        }
        recorder.reels[0].head = recorder.reels[0].length;
        self.recorder = Some(recorder);
    }
}
