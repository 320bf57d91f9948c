//! What code does to the machine: troubles, the loop budget and the queue.

use std::mem::offset_of;

use bumpless_compiler::ir::{Link, Site, Trouble};
use bumpless_compiler::machine::{Machine, flag};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Block, InstBuilder, Type, Value, types};

use crate::translator::{ALIGNED, Binding, Translator};

impl Translator<'_> {
    pub(crate) fn link(&mut self, link: Link) -> Value {
        match &self.scope.binding {
            Binding::Shared(shared) => {
                let flags = ALIGNED.with_readonly().with_can_move();
                self.builder.ins().load(types::I32, flags, shared.links, 4 * link as i32)
            }
            Binding::Placed(placed) => {
                self.builder.ins().iconst(types::I32, i64::from(placed.links[link as usize]))
            }
        }
    }

    /// Loads a field of the machine.
    pub(crate) fn field(&mut self, field_type: Type, offset: usize) -> Value {
        self.builder.ins().load(field_type, ALIGNED, self.machine, offset as i32)
    }

    pub(crate) fn set_field(&mut self, offset: usize, value: Value) {
        self.builder.ins().store(ALIGNED, value, self.machine, offset as i32);
    }

    fn add_to_field(&mut self, offset: usize, amount: Value) {
        let before = self.field(types::I32, offset);
        let after = self.builder.ins().iadd(before, amount);
        self.set_field(offset, after);
    }

    pub(crate) fn raise(&mut self, flag: u32) {
        let flags = self.field(types::I32, offset_of!(Machine, flags));
        let flag = self.builder.ins().iconst(types::I32, i64::from(flag));
        let flags = self.builder.ins().bor(flags, flag);
        self.set_field(offset_of!(Machine, flags), flags);
    }

    pub(crate) fn spend(&mut self, site: Site) {
        if !self.has_ample_budget {
            let budget = self.budget();
            let used_up = self.builder.ins().icmp_imm_u(IntCC::Equal, budget, 0);
            self.leave_if(used_up, |this| this.fault(Trouble::LoopBudget, site));
        }
        self.take_from_budget(1);
    }

    /// Gives the block to which it goes if the budget is less.
    pub(crate) fn require_budget(&mut self, passes: u32) -> Block {
        let (budget, short) = (self.budget(), self.cold_block());
        let is_short =
            self.builder.ins().icmp_imm_u(IntCC::UnsignedLessThan, budget, i64::from(passes));
        self.branch_off(is_short, short);
        short
    }

    fn budget(&mut self) -> Value {
        match self.registers.as_ref().and_then(|own| own.budget) {
            Some(register) => self.builder.use_var(register),
            None => self.field(types::I32, offset_of!(Machine, budget)),
        }
    }

    pub(crate) fn take_from_budget(&mut self, passes: u32) {
        let budget = self.budget();
        let budget = self.builder.ins().iadd_imm_s(budget, -i64::from(passes));
        match self.registers.as_ref().and_then(|own| own.budget) {
            Some(register) => self.builder.def_var(register, budget),
            None => self.set_field(offset_of!(Machine, budget), budget),
        }
    }

    /// As [`Machine::trap`]. Inlining it spares the good path from saving registers for a call.
    pub(crate) fn trap(&mut self, trouble: Trouble, site: Site) {
        if trouble.is_fault(true) {
            self.fault(trouble, site);
            return self.leave(None);
        } else if trouble.is_fault(false) {
            let lenient = self.field(types::I8, offset_of!(Machine, lenient));
            let is_fault = self.builder.ins().icmp_imm_u(IntCC::Equal, lenient, 0);
            // What follows the test is as rare as the trap.
            let (fault, notice) = (self.cold_block(), self.cold_block());
            self.fork(is_fault, fault, notice);
            self.start(fault);
            self.fault(trouble, site);
            self.leave(None);
            self.start(notice);
        }
        self.record(trouble, offset_of!(Machine, notice.0), site, offset_of!(Machine, notice.1));
        let one = self.builder.ins().iconst(types::I32, 1);
        self.add_to_field(offset_of!(Machine, notices), one);
        self.raise(flag::NOTICE);
    }

    fn fault(&mut self, trouble: Trouble, site: Site) {
        self.record(trouble, offset_of!(Machine, fault.0), site, offset_of!(Machine, fault.1));
        self.raise(flag::FAULT);
    }

    fn record(&mut self, trouble: Trouble, trouble_field: usize, site: Site, site_field: usize) {
        let trouble = self.builder.ins().iconst(types::I8, trouble as i64);
        self.set_field(trouble_field, trouble);
        let site = self.builder.ins().iconst(types::I32, i64::from(site));
        self.set_field(site_field, site);
    }

    /// The address of the ring's slot for a position.
    pub(crate) fn slot(&mut self, slots: Value, mask: Value, position: Value) -> Value {
        let index = self.builder.ins().band(position, mask);
        let index = self.builder.ins().uextend(types::I64, index);
        let offset = self.builder.ins().ishl_imm_u(index, 2);
        self.builder.ins().iadd(slots, offset)
    }

    /// As [`Machine::emit`]. Nothing in a piece has this statement.
    pub(crate) fn emit(&mut self, link: Link) {
        let Binding::Shared(shared) = &self.scope.binding else { return };
        let (slots, [next, push, done], full) = (shared.slots, self.blocks(), self.cold_block());
        let [edge, left] = [(); 2].map(|()| self.builder.append_block_param(next, types::I32));
        let (first, count) = (self.link(link), self.link(link + 1));
        self.builder.ins().brif(count, next, &[first.into(), count.into()], done, []);

        self.builder.switch_to_block(next);
        let tail = self.field(types::I32, offset_of!(Machine, tail));
        let head = self.field(types::I32, offset_of!(Machine, head));
        let limit = self.field(types::I32, Machine::LIMIT_OFFSET);
        let queued = self.builder.ins().isub(tail, head);
        let fits = self.builder.ins().icmp(IntCC::UnsignedLessThan, queued, limit);
        self.builder.ins().brif(fits, push, [], full, []);

        self.builder.switch_to_block(push);
        let mask = self.field(types::I32, Machine::MASK_OFFSET);
        let slot = self.slot(slots, mask, tail);
        self.builder.ins().store(ALIGNED, edge, slot, 0);
        let tail = self.builder.ins().iadd_imm_s(tail, 1);
        self.set_field(offset_of!(Machine, tail), tail);
        let following = self.builder.ins().iadd_imm_s(edge, 1);
        let rest = self.builder.ins().iadd_imm_s(left, -1);
        self.builder.ins().brif(rest, next, &[following.into(), rest.into()], done, []);

        self.builder.switch_to_block(full);
        self.add_to_field(offset_of!(Machine, lost), left);
        self.raise(flag::LOST);
        self.builder.ins().jump(done, []);
        self.builder.switch_to_block(done);
    }
}
