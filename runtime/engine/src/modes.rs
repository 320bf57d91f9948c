//! Switching between a program's modes. All blocks of all modes are in place already, so this only
//! changes links and parameters, and starts and stops blocks.

use bumpless_model::command::{Operation, RunState};

use crate::recorder::Entry;
use crate::transfer::new_parameters;
use crate::{Container, Program, Step};

impl Container {
    pub fn mode(&self) -> usize {
        self.version.memory.mode()
    }

    /// Blocks that enter start from their initial values, but for retained ones, and get the events
    /// of a cold start. One that replaces its twin takes over the twin's state.
    pub fn switch_mode(&mut self, to: usize) {
        self.recorded(&Entry::Mode(to as u32), |own| own.enter_mode(to));
    }

    fn enter_mode(&mut self, to: usize) {
        let (program, from) = (self.program().clone(), self.mode());
        let blueprint = program.blueprint();
        if from == to || to >= blueprint.modes.len() {
            return;
        }
        let only_in = |mode, other| {
            move |block: &u32| {
                blueprint.is_present(mode, *block) && !blueprint.is_present(other, *block)
            }
        };
        let (enters, leaves) = (only_in(to, from), only_in(from, to));
        let twins = || program.twins.iter().filter(|(old, new, _)| leaves(old) && enters(new));
        let is_fresh = |block: &u32| enters(block) && !twins().any(|(_, new, _)| new == block);

        self.version.memory.set_mode(to);
        program
            .optional
            .iter()
            .filter(|block| enters(block))
            .for_each(|block| self.renew(&program, *block));
        for (old, new, moves) in twins() {
            moves.apply(self.version.memory.parts().1);
            self.update_parameters(&program, (from, *old), *new);
        }
        let rewired = |mode: usize| blueprint.modes[mode].rewired.iter().map(|(block, _)| *block);
        for block in rewired(from)
            .chain(rewired(to))
            .filter(|own| blueprint.is_present(from, *own) && blueprint.is_present(to, *own))
        {
            self.update_parameters(&program, (from, block), block);
        }
        self.apply_forces();
        self.redirect_events(|old| twins().find(|(own, ..)| *own == old).map(|(_, new, _)| *new));

        twins().for_each(|(_, new, _)| self.resume(*new));
        if self.state == RunState::Running {
            program
                .optional
                .iter()
                .filter(|block| is_fresh(block))
                .for_each(|block| self.operate_blocks(Operation::Start, *block..block + 1));
            let initialisers = program.modes[to].initialisers.iter();
            for (_, input) in
                initialisers.filter(|(source, input)| !is_fresh(source) && is_fresh(&input.block))
            {
                self.take_step(&Step::TriggerInput(*input));
            }
        }
        // Last, so that their replacements already hold what they share, such as an output.
        program
            .optional
            .iter()
            .filter(|block| leaves(block))
            .for_each(|block| self.dismiss(*block));
        self.enforce_fault_policy();
    }

    fn renew(&mut self, program: &Program, block: u32) {
        let side = program.side(self.mode(), block);
        for (pin, slot) in side.code.variables.iter().enumerate().filter(|(_, slot)| !slot.retain) {
            let parameter = side.block.parameters.iter().find(|(own, _)| *own == pin);
            let bytes = parameter.map_or(&side.code.image[slot.range()], |(_, value)| &value.bytes);
            side.addresses(slot).for_each(|address| self.version.memory.write(address, bytes));
        }
        self.enter(block, RunState::Idle);
    }

    fn update_parameters(&mut self, program: &Program, (mode, old): (usize, u32), block: u32) {
        let new = program.side(self.mode(), block);
        let mut has_changed = false;
        for (slot, bytes) in new_parameters(program.side(mode, old), new, true) {
            new.addresses(slot).for_each(|address| self.version.memory.write(address, bytes));
            has_changed = true;
        }
        if has_changed {
            self.retime(block);
        }
    }

    /// Sends the queued events of blocks that leave to their twins.
    fn redirect_events(&mut self, twin: impl Fn(u32) -> Option<u32>) {
        let program = self.program().clone();
        let redirect = |edge: u32| {
            let to = program.routes[edge as usize].to;
            twin(to.block).and_then(|block| program.edge_like(&program, to, block)).unwrap_or(edge)
        };
        let machine = &mut self.version.memory.machine;
        for _ in 0..machine.queued() {
            machine.pop().into_iter().for_each(|edge| machine.emit(redirect(edge), 1));
        }
        self.version.urgent.redirect(redirect);
    }

    /// Evaluates the agent's conditions, whose results are then among the probe's variables.
    pub fn evaluate_conditions(&mut self) {
        if let Some(block) = self.program().blueprint().probe {
            self.record(Some(&Entry::Conditions));
            self.version.memory.run_entry(
                self.program().trigger_edge(bumpless_linker::Destination { block, entry: 0 }),
            );
            self.collect(block);
            self.enforce_fault_policy();
        }
    }
}
