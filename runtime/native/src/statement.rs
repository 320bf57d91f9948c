//! Functions and statements to Cranelift blocks.

use std::mem::offset_of;

use bumpless_compiler::ir::{Expr, Function, Label, Link, Site, Stmt, Trouble};
use bumpless_compiler::machine::{Machine, flag};
use bumpless_compiler::routine::Routine;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{
    AbiParam, Block, InstBuilder, MemFlagsData, StackSlotData, StackSlotKind, Type, Value, types,
};
use cranelift_frontend::{FunctionBuilder, Switch, Variable};
use cranelift_jit::JITModule;
use cranelift_module::{FuncId, Module};

use crate::expression::native_type;
use crate::runtime::run_routine;

/// Every function starts with the parameters of [`crate::RawEntry`].
pub(crate) const CONTEXT_PARAMETERS: usize = 6;
const MACHINE: usize = 0;
const MEMORY: usize = 1;
const THIS: usize = 2;
const LINKS: usize = 3;
const SLOTS: usize = 4;
const MEMORY_LENGTH: usize = 5;

pub(crate) const ANY_ALIGNMENT: MemFlagsData = MemFlagsData::new().with_notrap();
const ALIGNED: MemFlagsData = MemFlagsData::trusted();
/// Up to this many bytes are moved without a call.
const INLINE_BYTES: u32 = 64;

pub(crate) struct Translator<'a> {
    pub(crate) builder: FunctionBuilder<'a>,
    pub(crate) locals: Vec<Variable>,
    module: &'a mut JITModule,
    function: &'a Function,
    functions: &'a [FuncId],
    routines: &'a [Routine],
    context: [Value; CONTEXT_PARAMETERS],
    /// Where each enclosing label's `Break` leads.
    exits: Vec<(Label, Block)>,
}

impl<'a> Translator<'a> {
    /// `routines` must stay where they are for as long as the code may run.
    pub(crate) fn translate(
        mut builder: FunctionBuilder<'a>,
        module: &'a mut JITModule,
        function: &'a Function,
        functions: &'a [FuncId],
        routines: &'a [Routine],
    ) {
        let start = builder.create_block();
        builder.append_block_params_for_function_params(start);
        builder.switch_to_block(start);
        let parameters = builder.block_params(start).to_vec();
        let context = std::array::from_fn(|index| parameters[index]);
        let locals = function.locals.iter().map(|s| builder.declare_var(native_type(*s))).collect();
        let exits = Vec::new();
        let mut this =
            Self { builder, locals, module, function, functions, routines, context, exits };
        for (index, scalar) in function.locals.iter().enumerate() {
            let given = parameters.get(CONTEXT_PARAMETERS + index).copied();
            let value = given.unwrap_or_else(|| this.constant(*scalar, 0));
            this.builder.def_var(this.locals[index], value);
        }
        this.statements(&function.body);
        this.leave(None);
        this.builder.seal_all_blocks();
        this.builder.finalize(this.module.target_config());
    }

    pub(crate) fn this(&self) -> Value {
        self.context[THIS]
    }

    pub(crate) fn link(&mut self, link: Link) -> Value {
        let flags = ALIGNED.with_readonly();
        self.builder.ins().load(types::I32, flags, self.context[LINKS], 4 * link as i32)
    }

    pub(crate) fn pointer(&mut self, address: &Expr) -> Value {
        let address = self.value(address);
        self.builder.ins().iadd(self.context[MEMORY], address)
    }

    /// Loads a field of the machine.
    pub(crate) fn field(&mut self, field_type: Type, offset: usize) -> Value {
        self.builder.ins().load(field_type, ALIGNED, self.context[MACHINE], offset as i32)
    }

    fn set_field(&mut self, offset: usize, value: Value) {
        self.builder.ins().store(ALIGNED, value, self.context[MACHINE], offset as i32);
    }

    fn add_to_field(&mut self, offset: usize, amount: Value) {
        let before = self.field(types::I32, offset);
        let after = self.builder.ins().iadd(before, amount);
        self.set_field(offset, after);
    }

    fn raise(&mut self, flag: u32) {
        let flags = self.field(types::I32, offset_of!(Machine, flags));
        let flag = self.builder.ins().iconst(types::I32, i64::from(flag));
        let flags = self.builder.ins().bor(flags, flag);
        self.set_field(offset_of!(Machine, flags), flags);
    }

    fn statements(&mut self, body: &[Stmt]) {
        body.iter().for_each(|statement| self.statement(statement));
    }

    fn statement(&mut self, statement: &Stmt) {
        match statement {
            Stmt::Set(local, value) => {
                let value = self.value(value);
                self.builder.def_var(self.locals[*local as usize], value);
            }
            Stmt::Store { address, offset, value, .. } => {
                let (pointer, value) = (self.pointer(address), self.value(value));
                self.builder.ins().store(ANY_ALIGNMENT, value, pointer, *offset as i32);
            }
            Stmt::Copy { to, from, size } => self.fill(to, Some(from), *size),
            Stmt::Zero { to, size } => self.fill(to, None, *size),
            Stmt::If(condition, then, otherwise) => self.branch(condition, then, otherwise),
            Stmt::Switch(selector, arms) => self.switch(selector, arms),
            Stmt::Block(label, body) | Stmt::Loop(label, body) => {
                let [start, exit] = self.blocks();
                self.continue_in(start);
                self.exits.push((*label, exit));
                self.statements(body);
                self.exits.pop();
                self.builder
                    .ins()
                    .jump(if let Stmt::Loop(..) = statement { start } else { exit }, []);
                self.builder.switch_to_block(exit);
            }
            Stmt::Break(label) => {
                match self.exits.iter().rfind(|(own, _)| own == label) {
                    Some(&(_, exit)) => drop(self.builder.ins().jump(exit, [])),
                    None => self.leave(None),
                }
                self.start_unreachable();
            }
            Stmt::Call { function, arguments, result } => self.call(*function, arguments, *result),
            Stmt::Routine { routine, arguments, result } => {
                self.routine(*routine, arguments, *result)
            }
            Stmt::Trap(trouble, site) => self.trap(*trouble, *site),
            Stmt::Spend(site) => {
                let budget = self.field(types::I32, offset_of!(Machine, budget));
                let used_up = self.builder.ins().icmp_imm_u(IntCC::Equal, budget, 0);
                self.leave_if(used_up, |this| this.fault(Trouble::LoopBudget, *site));
                let budget = self.builder.ins().iadd_imm_s(budget, -1);
                self.set_field(offset_of!(Machine, budget), budget);
            }
            Stmt::Emit(link) => self.emit(*link),
            Stmt::Request => self.raise(flag::REQUEST),
            Stmt::Return(value) => {
                self.leave(value.as_ref());
                self.start_unreachable();
            }
        }
    }

    fn blocks<const N: usize>(&mut self) -> [Block; N] {
        std::array::from_fn(|_| self.builder.create_block())
    }

    fn continue_in(&mut self, block: Block) {
        self.builder.ins().jump(block, []);
        self.builder.switch_to_block(block);
    }

    fn start_unreachable(&mut self) {
        let [block] = self.blocks();
        self.builder.switch_to_block(block);
    }

    fn leave(&mut self, value: Option<&Expr>) {
        let result = self.function.result.map(|scalar| match value {
            Some(value) => self.value(value),
            None => self.constant(scalar, 0),
        });
        self.builder.ins().return_(result.as_slice());
    }

    fn leave_if(&mut self, condition: Value, before_leaving: impl FnOnce(&mut Self)) {
        let [leaving, staying] = self.blocks();
        self.builder.set_cold_block(leaving);
        self.builder.ins().brif(condition, leaving, [], staying, []);
        self.builder.switch_to_block(leaving);
        before_leaving(self);
        self.leave(None);
        self.builder.switch_to_block(staying);
    }

    fn branch(&mut self, condition: &Expr, then: &[Stmt], otherwise: &[Stmt]) {
        let condition = self.value(condition);
        let [then_block, otherwise_block, end] = self.blocks();
        self.builder.ins().brif(condition, then_block, [], otherwise_block, []);
        self.arms([(then_block, then), (otherwise_block, otherwise)], end);
    }

    fn switch(&mut self, selector: &Expr, arms: &[Vec<Stmt>]) {
        let selector = self.value(selector);
        let [end] = self.blocks();
        let mut switch = Switch::new();
        let mut targets = Vec::new();
        for (index, arm) in arms.iter().enumerate().filter(|(_, arm)| !arm.is_empty()) {
            let [block] = self.blocks();
            switch.set_entry(index as u128, block);
            targets.push((block, arm.as_slice()));
        }
        switch.emit(&mut self.builder, selector, end);
        self.arms(targets, end);
    }

    fn arms<'s>(&mut self, arms: impl IntoIterator<Item = (Block, &'s [Stmt])>, end: Block) {
        for (block, body) in arms {
            if let Some(Stmt::Trap(..)) = body.first() {
                self.builder.set_cold_block(block);
            }
            self.builder.switch_to_block(block);
            self.statements(body);
            self.builder.ins().jump(end, []);
        }
        self.builder.switch_to_block(end);
    }

    /// Copies from an address, or else writes zeros.
    fn fill(&mut self, to: &Expr, from: Option<&Expr>, size: u32) {
        let (to, from) = (self.pointer(to), from.map(|from| self.pointer(from)));
        if size > INLINE_BYTES {
            let config = self.module.target_config();
            let size = self.builder.ins().iconst(types::I64, i64::from(size));
            let zero = self.builder.ins().iconst(types::I8, 0);
            return match from {
                Some(from) => self.builder.call_memmove(config, to, from, size),
                None => self.builder.call_memset(config, to, zero, size),
            };
        }
        let mut done = 0;
        for piece in [types::I64, types::I32, types::I16, types::I8] {
            while size - done >= piece.bytes() {
                let value = match from {
                    Some(from) => self.builder.ins().load(piece, ANY_ALIGNMENT, from, done as i32),
                    None => self.builder.ins().iconst(piece, 0),
                };
                self.builder.ins().store(ANY_ALIGNMENT, value, to, done as i32);
                done += piece.bytes();
            }
        }
    }

    fn call(&mut self, function: u32, arguments: &[Expr], result: Option<u32>) {
        let callee =
            self.module.declare_func_in_func(self.functions[function as usize], self.builder.func);
        let mut values = self.context.to_vec();
        values.extend(arguments.iter().map(|argument| self.value(argument)));
        let call = self.builder.ins().call(callee, &values);
        if let (Some(local), &[value]) = (result, self.builder.inst_results(call)) {
            self.builder.def_var(self.locals[local as usize], value);
        }
        let flags = self.field(types::I32, offset_of!(Machine, flags));
        let faulted = self.builder.ins().band_imm_u(flags, i64::from(flag::FAULT));
        self.leave_if(faulted, |_| {});
    }

    fn routine(&mut self, routine: u32, arguments: &[Expr], result: Option<u32>) {
        let size = 8 * arguments.len().max(1) as u32;
        let slot = self.builder.create_sized_stack_slot(StackSlotData::new(
            StackSlotKind::ExplicitSlot,
            size,
            3,
        ));
        let array = self.builder.ins().stack_addr(types::I64, slot, 0);
        for (index, argument) in arguments.iter().enumerate() {
            let value = self.value(argument);
            let bits = self.all_bits(value);
            self.builder.ins().store(ALIGNED, bits, array, 8 * index as i32);
        }
        let mut signature = self.module.make_signature();
        signature.params = vec![AbiParam::new(types::I64); 5];
        signature.returns = vec![AbiParam::new(types::I64)];
        let signature = self.builder.import_signature(signature);
        let routine = std::ptr::from_ref(&self.routines[routine as usize]).expose_provenance();
        let [callee, routine, count] =
            [run_routine as *const () as usize, routine, arguments.len()]
                .map(|word| self.builder.ins().iconst(types::I64, word as i64));
        let values = [routine, self.context[MEMORY], self.context[MEMORY_LENGTH], array, count];
        let call = self.builder.ins().call_indirect(signature, callee, &values);
        if let Some(local) = result.map(|local| local as usize) {
            let bits = self.builder.inst_results(call)[0];
            let value = self.low_bits(self.function.locals[local], bits);
            self.builder.def_var(self.locals[local], value);
        }
    }

    /// As [`Machine::trap`]. Inlining it spares the good path from saving registers for a call.
    fn trap(&mut self, trouble: Trouble, site: Site) {
        let is_fault = match (trouble.is_fault(true), trouble.is_fault(false)) {
            (lenient, strict) if lenient == strict => {
                self.builder.ins().iconst(types::I8, i64::from(strict))
            }
            _ => {
                let lenient = self.field(types::I8, offset_of!(Machine, lenient));
                self.builder.ins().icmp_imm_u(IntCC::Equal, lenient, 0)
            }
        };
        self.leave_if(is_fault, |this| this.fault(trouble, site));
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

    /// As [`Machine::emit`].
    fn emit(&mut self, link: Link) {
        let [next, push, full, done] = self.blocks();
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
        let index = self.builder.ins().band(tail, mask);
        let index = self.builder.ins().uextend(types::I64, index);
        let offset = self.builder.ins().ishl_imm_u(index, 2);
        let slot = self.builder.ins().iadd(self.context[SLOTS], offset);
        self.builder.ins().store(ALIGNED, edge, slot, 0);
        let tail = self.builder.ins().iadd_imm_s(tail, 1);
        self.set_field(offset_of!(Machine, tail), tail);
        let following = self.builder.ins().iadd_imm_s(edge, 1);
        let rest = self.builder.ins().iadd_imm_s(left, -1);
        self.builder.ins().brif(rest, next, &[following.into(), rest.into()], done, []);

        self.builder.set_cold_block(full);
        self.builder.switch_to_block(full);
        self.add_to_field(offset_of!(Machine, lost), left);
        self.raise(flag::LOST);
        self.continue_in(done);
    }
}
