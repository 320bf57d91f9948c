//! A container's bytes, and the calls of native code on them.

#![allow(unsafe_code)]

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bumpless_compiler::code::RUN_STATE;
use bumpless_compiler::machine::Machine;
use bumpless_model::Nanos;
use bumpless_model::command::RunState;

use crate::program::{Edge, Program};

/// A program with all that its code reads and writes.
///
/// # Invariants
/// - `bytes` has at least the program's size, and the machine queues only the program's edges.
/// - `links` are those of the program's `mode`, but for those that [`Memory::set_forced`] changes.
pub(crate) struct Memory {
    program: Arc<Program>,
    pub machine: Machine,
    bytes: Box<[u8]>,
    links: Box<[u32]>,
    mode: usize,
}

/// Zeroes that have been written, so that no page faults in on a container's thread.
pub(crate) fn prefaulted(size: usize) -> Box<[u8]> {
    let mut bytes = vec![0; size].into_boxed_slice();
    bytes.iter_mut().step_by(4096).for_each(|byte| *byte = std::hint::black_box(0));
    bytes
}

impl Memory {
    /// Without bytes, unless the program needs more than its predecessor's `size`.
    pub fn for_program(program: Arc<Program>, size: usize, mode: usize) -> Self {
        let mut machine = Machine::new(program.queue_limit.max(1));
        machine.lenient = program.settings().lenient;
        machine.slots_mut().iter_mut().for_each(|slot| *slot = std::hint::black_box(0));
        let grows = program.memory_size > size;
        let bytes = prefaulted(if grows { program.memory_size } else { 0 });
        let mut memory =
            Self { links: program.links.clone().into(), program, machine, bytes, mode };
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
    }

    /// Publishes an outlet's data and queues its edges.
    pub fn emit(&mut self, block: u32, outlet: usize) {
        let program = &self.program;
        let native = &program.natives[program.blueprint().blocks[block as usize].code as usize];
        let outlet = program.code(block).outlets.get(outlet);
        if let Some(entry) = outlet.and_then(|outlet| native.entry(outlet.function)) {
            let place = program.places[block as usize];
            self.call(Edge { entry, this: place.this, links: place.links });
        }
    }

    /// Runs an edge's entry, unless its block is not running.
    pub fn dispatch(&mut self, edge: u32) {
        let edge = self.program.edges[edge as usize];
        if self.bytes[(edge.this + RUN_STATE) as usize] == RunState::Running as u8 {
            self.call(edge);
        }
    }

    /// Runs an edge's entry, whatever the state of its block.
    pub fn run_entry(&mut self, edge: u32) {
        self.call(self.program.edges[edge as usize]);
    }

    fn call(&mut self, edge: Edge) {
        self.machine.budget = self.program.settings().loop_budget;
        let links = self.links[edge.links as usize..].as_ptr();
        // SAFETY: the edge is the program's, and the invariants of both types are what `call` asks.
        unsafe { edge.entry.call(&mut self.machine, &mut self.bytes, edge.this, links) }
    }

    /// Dispatches in arrival order until the queue is empty, `work` is used up, `interrupt` is set
    /// or a block leaves a flag. An event and a loop pass are one unit of work each. Returns the
    /// number of events and the last edge.
    #[inline]
    pub fn dispatch_many(&mut self, work: &mut i64, interrupt: &AtomicBool) -> (u64, u32) {
        let Self { program, machine, bytes, links, .. } = self;
        let (edges, budget) = (&program.edges[..], program.settings().loop_budget);
        let (mut events, mut last, mut left) = (0, 0, *work);
        while let Some(number) = machine.pop() {
            let edge = edges[number as usize];
            (events, last) = (events + 1, number);
            machine.budget = budget;
            if bytes[(edge.this + RUN_STATE) as usize] == RunState::Running as u8 {
                // SAFETY: as in `call`; a block's links start within the links.
                unsafe {
                    edge.entry.call(
                        machine,
                        bytes,
                        edge.this,
                        links.as_ptr().add(edge.links as usize),
                    );
                }
            }
            left -= 1 + i64::from(budget.wrapping_sub(machine.budget));
            if left <= 0 || machine.flags != 0 || interrupt.load(Ordering::Relaxed) {
                break;
            }
        }
        *work = left;
        (events, last)
    }
}
