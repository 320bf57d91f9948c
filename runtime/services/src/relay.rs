//! The way from a container's thread to a worker and back.
//!
//! # Invariants
//! - A request is a header and the bytes of all inputs. An answer is the bytes of all outputs,
//!   after the number of the event to confirm with.
//! - Each ring holds a whole number of records, so no record wraps around.
//! - Events leave the last place in the request ring free, so a release always fits.
//! - At most `depth` answers are owed, and the answer ring holds that many.

use std::ops::Range;
use std::sync::Arc;

use bumpless_engine::service::{Block, Service, ServiceSpec, Waker};
use bumpless_model::Value;
use bumpless_model::command::RunState;
use bumpless_model::st::Direction;
use rtrb::{Consumer, Producer, RingBuffer};

use crate::Created;
use crate::pins::{Find, Pins, Qualifiers, store_status};
use crate::worker::{Bell, Worker};

const TICKET: Range<usize> = 0..8;
const CALL: usize = 8;
/// The event output to confirm with, or [`UNCONFIRMED`].
const CONFIRMATION: Range<usize> = 9..13;
const HEADER: usize = 13;
const UNCONFIRMED: u32 = u32::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Call {
    Init,
    Request,
    /// The block was killed or reset.
    Release,
    /// The block was ready before a swap replaced its service.
    Resume,
}

const CALLS: [Call; 4] = [Call::Init, Call::Request, Call::Release, Call::Resume];

/// The part of a service that runs on a worker.
pub trait Task: FnMut(Call, &mut Pins) + Send + 'static {}
impl<T: FnMut(Call, &mut Pins) + Send + 'static> Task for T {}

/// The container's end.
pub struct Relay {
    requests: Producer<u8>,
    inputs: Arc<[usize]>,
    request_size: usize,
    /// Declared last: it rings when dropped, by when the worker can see that the ring is abandoned.
    bell: Bell,
}

/// The worker's end.
pub struct Job {
    requests: Consumer<u8>,
    inputs: Arc<[usize]>,
    request_size: usize,
    pins: Pins,
    task: Box<dyn Task>,
    answers: Option<(Producer<u8>, Arc<[usize]>, Waker)>,
}

/// The pins of one direction, and their bytes in all.
fn pins_of(spec: &ServiceSpec<'_>, direction: Direction) -> (Arc<[usize]>, usize) {
    let pins = &spec.code.signature.pins;
    let chosen: Arc<[usize]> =
        (0..pins.len()).filter(|&p| pins[p].direction == direction).collect();
    let size = chosen.iter().map(|&pin| spec.code.variables[pin].data_type.size()).sum();
    (chosen, size)
}

impl Relay {
    /// A relay for calls that are not confirmed.
    pub fn new(worker: &Worker, spec: &ServiceSpec<'_>, task: impl Task) -> Self {
        let (relay, job) = Self::pair(worker, spec, task);
        worker.add(job);
        relay
    }

    fn pair(worker: &Worker, spec: &ServiceSpec<'_>, task: impl Task) -> (Self, Job) {
        let (inputs, size) = pins_of(spec, Direction::Input);
        let request_size = HEADER + size;
        let (producer, requests) = RingBuffer::new((worker.depth(request_size) + 1) * request_size);
        let copy = |slot: &bumpless_compiler::code::Slot| Value {
            data_type: slot.data_type.clone(),
            bytes: spec.image[slot.range()].to_vec(),
        };
        let pins = Pins(spec.code.variables.iter().map(copy).collect());
        let relay =
            Self { requests: producer, inputs: inputs.clone(), request_size, bell: worker.bell() };
        (relay, Job { requests, inputs, request_size, pins, task: Box::new(task), answers: None })
    }

    /// False if the ring is full.
    pub fn send(&mut self, call: Call, confirmation: Option<usize>, block: &dyn Block) -> bool {
        let places = if call == Call::Release { 1 } else { 2 };
        if self.requests.slots() < places * self.request_size {
            return false;
        }
        let Ok(mut chunk) = self.requests.write_chunk(self.request_size) else { return false };
        let record = chunk.as_mut_slices().0;
        record[TICKET].copy_from_slice(&self.bell.ticket().to_le_bytes());
        record[CALL] = call as u8;
        let confirmation = confirmation.map_or(UNCONFIRMED, |output| output as u32);
        record[CONFIRMATION].copy_from_slice(&confirmation.to_le_bytes());
        pack(&mut record[HEADER..], self.inputs.iter().map(|&pin| block.value(pin).bytes));
        chunk.commit_all();
        self.bell.ring();
        true
    }
}

fn pack<'a>(record: &mut [u8], values: impl Iterator<Item = &'a [u8]>) {
    values.fold(0, |at, bytes| {
        record[at..][..bytes.len()].copy_from_slice(bytes);
        at + bytes.len()
    });
}

/// Fills `bytes` from the front of a record.
fn unpack(record: &mut &[u8], bytes: &mut [u8]) {
    let (front, rest) = record.split_at(bytes.len());
    bytes.copy_from_slice(front);
    *record = rest;
}

impl Job {
    /// The ticket of the oldest request.
    pub fn next_ticket(&mut self) -> Option<u64> {
        let chunk = self.requests.read_chunk(self.request_size).ok()?;
        Some(u64::from_le_bytes(*chunk.as_slices().0.first_chunk()?))
    }

    /// Whether the service is gone and has left nothing to do.
    pub fn is_over(&self) -> bool {
        let is_abandoned = self.requests.is_abandoned();
        // The ring does not order the producer's last requests before its end.
        std::sync::atomic::fence(std::sync::atomic::Ordering::Acquire);
        is_abandoned && self.requests.is_empty()
    }

    /// Runs the oldest request.
    pub fn run(&mut self) {
        let Ok(chunk) = self.requests.read_chunk(self.request_size) else { return };
        let mut record = chunk.as_slices().0;
        let mut header = [0; HEADER];
        unpack(&mut record, &mut header);
        self.inputs.iter().for_each(|&pin| unpack(&mut record, &mut self.pins.0[pin].bytes));
        chunk.commit_all();
        (self.task)(CALLS[usize::from(header[CALL])], &mut self.pins);

        let confirmation = &header[CONFIRMATION];
        let Some((answers, outputs, waker)) = &mut self.answers else { return };
        let parts =
            || [confirmation].into_iter().chain(outputs.iter().map(|&p| &*self.pins.0[p].bytes));
        if confirmation != UNCONFIRMED.to_le_bytes()
            && let Ok(mut chunk) = answers.write_chunk(parts().map(<[u8]>::len).sum())
        {
            pack(chunk.as_mut_slices().0, parts());
            chunk.commit_all();
            waker.wake();
        }
    }
}

/// A service whose `INIT` and `REQ` are confirmed, in order, once its task has run.
pub struct Confirmed {
    answers: Consumer<u8>,
    outputs: Arc<[usize]>,
    answer_size: usize,
    /// Each event input that the task serves, with its call and its confirmation.
    events: Vec<(usize, Call, usize)>,
    qualifiers: Qualifiers,
    depth: usize,
    /// Answers that are yet to come, and how many of them are to requests from before a reset.
    owed: usize,
    stale: usize,
    waker: Waker,
    relay: Relay,
}

impl Confirmed {
    pub fn create(
        worker: &Worker,
        spec: &ServiceSpec<'_>,
        calls: &[Call],
        task: impl Task,
    ) -> Created {
        let event = |&call: &Call| {
            let (input, output) =
                if call == Call::Init { ("INIT", "INITO") } else { ("REQ", "CNF") };
            Ok((spec.event_input(input)?, call, spec.event_output(output)?))
        };
        let events = calls.iter().map(event).collect::<Result<_, _>>()?;
        let qualifiers = Qualifiers::find(spec)?;
        let (relay, mut job) = Relay::pair(worker, spec, task);
        let (outputs, size) = pins_of(spec, Direction::Output);
        let answer_size = CONFIRMATION.len() + size;
        let depth = worker.depth(answer_size.max(relay.request_size));
        let (producer, answers) = RingBuffer::new(depth * answer_size);
        let waker = spec.waker.clone();
        job.answers = Some((producer, outputs.clone(), waker.clone()));
        worker.add(job);
        let (owed, stale) = (0, 0);
        Ok(Box::new(Self {
            answers,
            outputs,
            answer_size,
            events,
            qualifiers,
            depth,
            owed,
            stale,
            waker,
            relay,
        }))
    }
}

impl Service for Confirmed {
    fn on_event(&mut self, input: usize, block: &mut dyn Block) {
        let Some(&(_, call, output)) = self.events.iter().find(|event| event.0 == input) else {
            return;
        };
        if self.owed < self.depth && self.relay.send(call, Some(output), block) {
            self.owed += 1;
            return;
        }
        block.notice("a request was refused, because too many are waiting");
        block.set_bits(self.qualifiers.qo, 0);
        let (data_type, bytes) = block.value_mut(self.qualifiers.status);
        store_status(data_type, bytes, "OVERFLOW");
        block.emit(output);
    }

    fn on_wake(&mut self, block: &mut dyn Block) -> bool {
        let Ok(chunk) = self.answers.read_chunk(self.answer_size) else { return false };
        if self.stale > 0 {
            self.stale -= 1;
        } else {
            let (mut record, mut output) = (chunk.as_slices().0, [0; 4]);
            unpack(&mut record, &mut output);
            self.outputs.iter().for_each(|&pin| unpack(&mut record, block.value_mut(pin).1));
            block.emit(u32::from_le_bytes(output) as usize);
        }
        chunk.commit_all();
        self.owed -= 1;
        !self.answers.is_empty()
    }

    fn on_state(&mut self, state: RunState, block: &mut dyn Block) {
        match state {
            RunState::Idle | RunState::Killed => {
                self.stale = self.owed;
                // If even the last place is taken, it holds a release already.
                self.relay.send(Call::Release, None, block);
            }
            // Answers may have come while the block was stopped.
            RunState::Running if self.owed > 0 => self.waker.wake(),
            RunState::Running | RunState::Stopped => {}
        }
    }

    fn on_takeover(&mut self, block: &mut dyn Block) {
        if block.flag(self.qualifiers.qo) {
            self.relay.send(Call::Resume, None, block);
        }
    }
}
