//! What management does to a container's blocks.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::atomic::AtomicBool;

use bumpless_linker::Destination;
use bumpless_model::command::{Operation, RunState};
use serde::{Deserialize, Serialize};

use crate::Container;
use crate::recorder::Entry;

/// The events and loop passes that may still run after `STOP` has been announced.
const STOP_CHAIN_WORK: i64 = 100_000;

/// Blocks, variables and addresses are those of the program that runs when the step is taken.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Step {
    /// On a block and those inside it, or on the whole container. Whatever is not in a state for
    /// the operation stays as it is.
    Operate(Operation, Option<u32>),
    Write {
        address: u32,
        bytes: Vec<u8>,
    },
    /// Makes an idle `E_RESTART` emit `WARM` at its start.
    Warm(u32),
    TriggerInput(Destination),
    TriggerOutput {
        block: u32,
        outlet: usize,
    },
}

/// `bytes` is a value of the variable's type.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Force {
    pub block: u32,
    pub variable: usize,
    pub bytes: Vec<u8>,
}

impl Container {
    pub fn take_step(&mut self, step: &Step) {
        self.recorded(&Entry::Step(Cow::Borrowed(step)), |own| own.carry_out(step));
    }

    fn carry_out(&mut self, step: &Step) {
        match step {
            Step::Operate(operation, None) => self.operate(*operation),
            Step::Operate(operation, Some(block)) => {
                let blocks = *block..self.program().places[*block as usize].end;
                if *operation == Operation::Stop {
                    self.announce_stops(blocks.clone());
                }
                self.operate_blocks(*operation, blocks);
            }
            Step::Write { address, bytes } => {
                self.version.memory.write(*address, bytes);
                self.version.memory.unsettle();
                self.apply_forces();
            }
            Step::Warm(block) if self.block_state(*block) == RunState::Idle => {
                self.version.memory.set_state(*block, RunState::Stopped)
            }
            Step::Warm(_) => {}
            Step::TriggerInput(input) => {
                let edge = self.program().trigger_edge(*input);
                let mark = self.version.memory.machine.tail;
                self.version.memory.machine.emit(edge, 1);
                self.sort_new_events(mark, self.now(), None);
                self.collect(input.block);
            }
            Step::TriggerOutput { block, outlet } => self.emit_without_deadline(*block, *outlet),
        }
        self.enforce_fault_policy();
    }

    /// Exchanges the forces for these. A released variable keeps its value.
    pub fn exchange_forces(&mut self, forces: &mut Vec<Force>) {
        self.record(Some(&Entry::Forces(Cow::Borrowed(forces))));
        std::mem::swap(&mut self.version.forces, forces);
        forces
            .iter()
            .for_each(|force| self.version.memory.set_forced(force.block, force.variable, false));
        self.apply_forces();
    }

    /// For a simulator: until the next swap, an event output counts and publishes, but queues nothing.
    pub fn intercept(&mut self, block: u32, outlet: usize) {
        self.version.intercepted.push((block, outlet));
        self.apply_forces();
    }

    /// Queues what an intercepted output would have.
    pub fn pass_on(&mut self, block: u32, outlet: usize) {
        let edges = self.program().edges_from(self.mode(), block, outlet);
        let machine = &mut self.version.memory.machine;
        let mark = machine.tail;
        machine.emit(edges.start, edges.len() as u32);
        self.sort_new_events(mark, self.now(), None);
        self.collect(block);
        self.enforce_fault_policy();
    }

    pub(crate) fn apply_forces(&mut self) {
        for (block, outlet) in &self.version.intercepted {
            self.version.memory.cut_off(*block, *outlet);
        }
        for Force { block, variable, bytes } in &self.version.forces {
            let memory = &mut self.version.memory;
            let this = memory.program().places[*block as usize].this;
            let slot = &memory.program().code(*block).variables[*variable];
            for offset in std::iter::once(slot.offset).chain(slot.buffer) {
                memory.write(this + offset, bytes);
            }
            memory.set_forced(*block, *variable, true);
        }
    }

    fn all_blocks(&self) -> Range<u32> {
        0..self.program().places.len() as u32
    }

    fn operate(&mut self, operation: Operation) {
        let Some(after) = self.state.after(operation) else { return };
        if operation == Operation::Stop && self.announce_stops(self.all_blocks()) {
            let mut work = STOP_CHAIN_WORK;
            while work > 0 && !self.is_quiet() {
                work = self.run(work, &AtomicBool::new(false));
            }
        }
        self.change_state(operation, after);
    }

    pub(crate) fn change_state(&mut self, operation: Operation, after: RunState) {
        self.state = after;
        if operation == Operation::Reset {
            // A block that was started on its own is no less part of the resource.
            self.operate_blocks(Operation::Stop, self.all_blocks());
        }
        self.operate_blocks(operation, self.all_blocks());
        if operation != Operation::Start {
            let machine = &mut self.version.memory.machine;
            machine.head = machine.tail;
            self.version.urgent.clear();
        }
    }

    fn announce_stops(&mut self, blocks: Range<u32>) -> bool {
        blocks.fold(false, |any, block| {
            any | (self.block_state(block) == RunState::Running && self.announce_stop(block))
        })
    }

    pub(crate) fn operate_blocks(&mut self, operation: Operation, blocks: Range<u32>) {
        let mode = self.mode();
        for block in blocks {
            if !self.version.memory.is_present(block) {
                continue;
            }
            let before = self.block_state(block);
            let is_fresh = operation == Operation::Reset && before == RunState::Idle;
            let Some(after) = before.after(operation).or(is_fresh.then_some(before)) else {
                continue;
            };
            if operation == Operation::Reset {
                let (program, bytes) = self.version.memory.parts();
                program.blueprint().initialise(mode, block, &mut bytes[program.instance(block)]);
            }
            self.enter(block, after);
        }
        if operation == Operation::Reset {
            self.apply_forces();
        }
    }
}
