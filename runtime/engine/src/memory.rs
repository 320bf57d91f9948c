//! A container's bytes, and the calls of native code on them.

#![allow(unsafe_code)]

use std::hint::black_box;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bumpless_compiler::code::RUN_STATE;
use bumpless_compiler::evaluate::Evaluator;
use bumpless_compiler::ir::FunctionId;
use bumpless_compiler::machine::Machine;
use bumpless_model::Nanos;
use bumpless_model::command::RunState;
use bumpless_native::fused::Frame;

use crate::fusion::Standing;
use crate::program::{Edge, Program};

/// How [`Memory::dispatch_many`] may use pieces.
#[derive(Clone, Copy)]
pub(crate) struct Pace {
    /// With less work left than this, it stops before a piece that is too long for it. Otherwise it
    /// dispatches that piece's events one by one.
    pub short_below: i64,
    /// Whether the queue holds all events that have a deadline.
    pub is_alone: bool,
}

/// What [`Memory::dispatch_many`] has done.
pub(crate) struct Stint {
    pub events: u64,
    pub fused_events: u64,
    pub ending: Ending,
    /// If it has paused: the last edge, and the position from which the queue is to be sorted.
    pub last: u32,
    pub mark: u32,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Ending {
    Plain,
    /// See [`Pace::short_below`].
    Short,
    /// The last event has left something to deal with.
    Paused,
    /// The same, after so many events of a piece whose events have deadlines of their own.
    Planned {
        piece: usize,
        events: u32,
    },
}

/// A program with all that its code reads and writes.
///
/// # Invariants
/// - `bytes` has at least the program's size, and the machine queues only the program's edges.
/// - `links` are those of the program's `mode`, but for those that [`Memory::set_forced`] and
///   [`Memory::cut_off`] change.
pub(crate) struct Memory {
    program: Arc<Program>,
    pub machine: Machine,
    bytes: Box<[u8]>,
    links: Box<[u32]>,
    mode: usize,
    /// Ends whenever management may have changed what pieces take for granted.
    epoch: u64,
    /// By piece.
    standings: Box<[Standing]>,
}

/// Zeroes that have been written, so that no page faults in on a container's thread.
pub(crate) fn prefaulted(size: usize) -> Box<[u8]> {
    let mut bytes = vec![0; size].into_boxed_slice();
    bytes.iter_mut().step_by(4096).for_each(|byte| *byte = black_box(0));
    bytes
}

impl Memory {
    /// Without bytes, unless the program needs more than its predecessor's `size`.
    pub fn for_program(program: Arc<Program>, size: usize, mode: usize) -> Self {
        let mut machine = Machine::new(program.queue_limit.max(1));
        machine.lenient = program.settings().lenient;
        machine.slots_mut().iter_mut().for_each(|slot| *slot = black_box(0));
        let grows = program.memory_size > size;
        let bytes = prefaulted(if grows { program.memory_size } else { 0 });
        let standings =
            program.fusion.pieces.iter().map(|_| black_box(Standing::default())).collect();
        let links = program.links.clone().into();
        let mut memory = Self { links, program, machine, bytes, mode, epoch: 1, standings };
        memory.set_mode(mode);
        memory
    }

    /// Completes a memory from [`Memory::for_program`] with its predecessor's bytes and clock.
    pub fn inherit(&mut self, old: &mut Self) {
        match self.bytes.get_mut(..old.bytes.len()) {
            Some(larger) => larger.copy_from_slice(&old.bytes),
            None => std::mem::swap(&mut self.bytes, &mut old.bytes),
        }
        assert!(self.bytes.len() >= self.program.memory_size, "the swap is for another program");
        (self.machine.now, self.machine.epoch) = (old.machine.now, old.machine.epoch);
        // Services remember positions in the ring.
        (self.machine.head, self.machine.tail) = (old.machine.head, old.machine.head);
    }

    /// Lets the predecessor see the bytes once more. They are at least as many as it had.
    pub fn lend(&mut self, old: &mut Self, visit: impl FnOnce(&mut Self)) {
        std::mem::swap(&mut self.bytes, &mut old.bytes);
        visit(old);
        std::mem::swap(&mut self.bytes, &mut old.bytes);
    }

    pub fn program(&self) -> &Arc<Program> {
        &self.program
    }

    pub fn mode(&self) -> usize {
        self.mode
    }

    pub fn is_present(&self, block: u32) -> bool {
        self.program.blueprint().is_present(self.mode, block)
    }

    /// The blocks that this rewires are no longer forced.
    pub fn set_mode(&mut self, mode: usize) {
        let tables = [self.mode, mode].into_iter().filter_map(|own| self.program.modes.get(own));
        for (block, _) in tables.flat_map(|table| &table.links) {
            self.links[self.program.link_range(*block)]
                .copy_from_slice(self.program.links_of(mode, *block));
        }
        self.mode = mode;
        self.unsettle();
    }

    /// Has each piece's blocks looked at again before it runs.
    pub fn unsettle(&mut self) {
        self.epoch += 1;
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub fn parts(&mut self) -> (&Program, &mut [u8]) {
        (&self.program, &mut self.bytes)
    }

    pub fn write(&mut self, address: u32, bytes: &[u8]) {
        self.bytes[address as usize..][..bytes.len()].copy_from_slice(bytes);
    }

    pub fn time(&self, address: u32) -> Nanos {
        self.bytes[address as usize..].first_chunk().map_or(0, |bytes| Nanos::from_le_bytes(*bytes))
    }

    pub fn state(&self, block: u32) -> RunState {
        let byte = self.bytes[(self.program.places[block as usize].this + RUN_STATE) as usize];
        let states = [RunState::Running, RunState::Stopped, RunState::Killed];
        states.into_iter().find(|state| *state as u8 == byte).unwrap_or(RunState::Idle)
    }

    pub fn set_state(&mut self, block: u32, state: RunState) {
        self.write(self.program.places[block as usize].this + RUN_STATE, &[state as u8]);
        self.unsettle();
    }

    /// Cuts a variable off from its sources and keeps its buffer as it is, or undoes that.
    pub fn set_forced(&mut self, block: u32, variable: usize, forced: bool) {
        let (code, first) = (self.program.code(block), self.program.places[block as usize].links);
        for feed in code.feeds.iter().filter(|feed| feed.pin == variable) {
            let link = (first + feed.link) as usize;
            self.links[link] = if forced {
                0
            } else {
                self.program.links_of(self.mode, block)[feed.link as usize]
            };
        }
        if let Some(link) = code.variables[variable].force_link {
            self.links[(first + link) as usize] = forced.into();
        }
        self.unsettle();
    }

    /// Leaves an outlet without destinations.
    pub fn cut_off(&mut self, block: u32, outlet: usize) {
        let link = self.program.code(block).outlets[outlet].link;
        self.links[(self.program.places[block as usize].links + link + 1) as usize] = 0;
        self.unsettle();
    }

    /// Publishes an outlet's data and queues its edges.
    #[inline]
    pub fn emit(&mut self, block: u32, outlet: usize) {
        let place = &self.program.places[block as usize];
        match self.program.outlets[place.code as usize].get(outlet) {
            Some(&entry @ Some(_)) => {
                self.call(Edge { entry, this: place.this, links: place.links })
            }
            Some(None) => self.evaluate(block, self.program.code(block).outlets[outlet].function),
            None => {}
        }
    }

    /// Runs an edge's entry, unless its block is not running. Gives the work that it took.
    pub fn dispatch(&mut self, edge: u32) -> i64 {
        let this = self.program.edges[edge as usize].this;
        if self.bytes[(this + RUN_STATE) as usize] != RunState::Running as u8 {
            return 1;
        }
        self.run_entry(edge);
        1 + i64::from(self.program.settings().loop_budget.wrapping_sub(self.machine.budget))
    }

    /// Runs an edge's entry, whatever the state of its block.
    pub fn run_entry(&mut self, number: u32) {
        let edge = self.program.edges[number as usize];
        if edge.entry.is_some() {
            return self.call(edge);
        }
        let to = self.program.routes[number as usize].to;
        self.evaluate(to.block, self.program.code(to.block).entries[to.entry as usize]);
    }

    #[inline]
    fn call(&mut self, edge: Edge) {
        self.machine.budget = self.program.settings().loop_budget;
        let (Some(entry), links) = (edge.entry, self.links[edge.links as usize..].as_ptr()) else {
            return;
        };
        // SAFETY: the edge is the program's, and the invariants of both types are what `call` asks.
        unsafe { entry.call(&mut self.machine, &mut self.bytes, edge.this, links) }
    }

    #[cold]
    fn evaluate(&mut self, block: u32, function: FunctionId) {
        let Self { program, machine, bytes, links, .. } = self;
        machine.budget = program.settings().loop_budget;
        let (unit, this) = (&program.code(block).unit, program.places[block as usize].this);
        let links = &links[program.link_range(block)];
        Evaluator { unit, machine, memory: bytes, this, links }.call(function, &[]);
    }

    /// Dispatches in arrival order until the queue is empty, `work` is used up, `interrupt` is set
    /// or an event needs a pause. An event and a loop pass are one unit of work each.
    ///
    /// The program must have native code.
    #[inline]
    pub fn dispatch_many(&mut self, work: &mut i64, interrupt: &AtomicBool, pace: Pace) -> Stint {
        let Self { program, machine, bytes, links, epoch, standings, .. } = self;
        let (edges, budget) = (&program.edges[..], program.settings().loop_budget);
        let (shortcuts, pieces) =
            (&program.fusion.shortcuts[..edges.len()], &program.fusion.pieces[..]);
        let (start, mut left) = (machine.head, *work);
        let mut stint =
            Stint { events: 0, fused_events: 0, ending: Ending::Plain, last: 0, mark: 0 };
        // So few units that the ring's positions can count the events.
        let held_back = left - left.min(i32::MAX.into());
        left -= held_back;
        while machine.queued() > 0 {
            let number = machine.edge_at(machine.head);
            let shortcut = shortcuts[number as usize];
            let door = shortcut.door().filter(|(index, _)| {
                let (piece, standing) = (&pieces[*index], &mut standings[*index]);
                let is_wanted = (pace.is_alone || !piece.is_planned)
                    && (i64::from(piece.length) <= left || left < pace.short_below)
                    && piece.suits(machine);
                if is_wanted
                    && standing.epoch != *epoch
                    && piece.check(standing, bytes, [links, &program.links])
                {
                    standing.epoch = *epoch;
                }
                is_wanted && standing.epoch == *epoch
            });
            if let Some((index, step)) = door {
                let (piece, before) = (&pieces[index], machine.head);
                let spare = left - i64::from(piece.length);
                if spare < 0 {
                    stint.ending = Ending::Short;
                    break;
                }
                let mut frame = Frame::new(machine, bytes, links, budget);
                frame.spare = spare;
                // SAFETY: the invariants are as for an entry, the table was made with the code, and
                // `suits` and `check` have seen to the queue and the charts.
                let exit = unsafe {
                    piece.native.call((machine, bytes, &mut frame), &piece.table, step, interrupt)
                };
                let last = piece.conclude(exit, frame.skipped, machine);
                let events = machine.head.wrapping_sub(before);
                stint.fused_events += u64::from(events);
                left -= i64::from(events) + (spare - frame.spare);
                if piece.is_planned {
                    let ending = Ending::Planned { piece: index, events };
                    stint = Stint { ending, last, mark: machine.head, ..stint };
                    break;
                } else if machine.flags != 0 {
                    stint = Stint { ending: Ending::Paused, last, mark: machine.tail, ..stint };
                    break;
                }
            } else {
                let (edge, mark) = (edges[number as usize], machine.tail);
                (machine.head, machine.budget) = (machine.head.wrapping_add(1), budget);
                let is_running = bytes[(edge.this + RUN_STATE) as usize] == RunState::Running as u8;
                if let Some(entry) = edge.entry.filter(|_| is_running) {
                    // SAFETY: as in `call`; a block's links start within the links.
                    unsafe {
                        entry.call(
                            machine,
                            bytes,
                            edge.this,
                            links.as_ptr().add(edge.links as usize),
                        )
                    };
                }
                left -= 1 + i64::from(budget.wrapping_sub(machine.budget));
                if machine.flags != 0 || shortcut.pauses() {
                    stint = Stint { ending: Ending::Paused, last: number, mark, ..stint };
                    break;
                }
            }
            if left <= 0 || interrupt.load(Ordering::Relaxed) {
                break;
            }
        }
        *work = left + held_back;
        Stint { events: machine.head.wrapping_sub(start).into(), ..stint }
    }
}
