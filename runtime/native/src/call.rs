//! Calls of the type's own functions, and of the runtime's.

use std::mem::offset_of;

use bumpless_compiler::direct::FAILED_BIT;
use bumpless_compiler::ir::{Expr, Function, FunctionId, Local, Scalar, Stmt};
use bumpless_compiler::machine::{Machine, flag};
use bumpless_compiler::routine::{Routine, Text};
use bumpless_compiler::walk::{each_expression, each_statement};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{
    AbiParam, InstBuilder, StackSlotData, StackSlotKind, Type, Value, types,
};
use cranelift_module::Module;

use crate::expression::native_type;
use crate::fused::Frame;
use crate::runtime;
use crate::translator::{
    ALIGNED, ANY_ALIGNMENT, Binding, CONTEXT_PARAMETERS, Callee, Callees, Placed, Shared,
    Translator,
};

/// How many of the context's parameters a caller must pass. All travel in registers, so those at the
/// end may be left out if the function does not use them. `callees` are those of its unit.
pub(crate) fn context_needed(function: &Function, callees: &[Callee]) -> usize {
    const UP_TO_THIS: usize = 3;
    let mut needed = if function.parameters == 0 { UP_TO_THIS } else { CONTEXT_PARAMETERS };
    each_expression(&function.body, &mut |part| {
        needed = needed.max(UP_TO_THIS + usize::from(matches!(part, Expr::Link(_))));
    });
    each_statement(&function.body, &mut |statement| match statement {
        Stmt::Emit(_) | Stmt::Routine { .. } => needed = CONTEXT_PARAMETERS,
        Stmt::Call { function, .. } => needed = needed.max(callees[*function as usize].context),
        _ => {}
    });
    needed
}

impl Translator<'_> {
    /// Calls the C function at an address.
    pub(crate) fn call_at(
        &mut self,
        address: *const (),
        arguments: &[Value],
        result: Option<Type>,
    ) -> Option<Value> {
        let mut signature = self.module.make_signature();
        let types = arguments.iter().map(|own| self.builder.func.dfg.value_type(*own));
        signature.params.extend(types.map(AbiParam::new));
        signature.returns.extend(result.map(AbiParam::new));
        let (signature, callee) = (self.builder.import_signature(signature), self.word(address));
        let call = self.builder.ins().call_indirect(signature, callee, arguments);
        self.builder.inst_results(call).first().copied()
    }

    pub(crate) fn word<T>(&mut self, pointer: *const T) -> Value {
        self.builder.ins().iconst(types::I64, pointer.expose_provenance() as i64)
    }

    fn memory_length(&mut self) -> Value {
        match &self.scope.binding {
            Binding::Shared(shared) => shared.memory_length,
            Binding::Placed(placed) => {
                let at = offset_of!(Frame, memory_length) as i32;
                self.builder.ins().load(types::I64, ALIGNED, placed.frame, at)
            }
        }
    }

    /// One of the arguments that every function starts with.
    fn context(&mut self, index: usize) -> Value {
        match (index, &self.scope.binding) {
            (0, _) => self.machine,
            (1, _) => self.memory,
            (2, _) => self.value(&Expr::This),
            (3, Binding::Shared(shared)) => shared.links,
            (3, Binding::Placed(placed)) => {
                let at = offset_of!(Frame, links) as i32;
                let links = self.builder.ins().load(types::I64, ALIGNED, placed.frame, at);
                let first = self.builder.ins().uload32(ALIGNED, placed.row.0, placed.row.1);
                let distance = self.builder.ins().ishl_imm_u(first, 2);
                self.builder.ins().iadd(links, distance)
            }
            (4, Binding::Shared(shared)) => shared.slots,
            (4, Binding::Placed(placed)) => {
                let at = offset_of!(Frame, slots) as i32;
                self.builder.ins().load(types::I64, ALIGNED, placed.frame, at)
            }
            _ => self.memory_length(),
        }
    }

    pub(crate) fn call(&mut self, function: FunctionId, arguments: &[Expr], result: Option<Local>) {
        let (Binding::Shared(Shared { callees, .. }) | Binding::Placed(Placed { callees, .. })) =
            self.scope.binding;
        let context = match callees {
            Callees::At(compiled) => compiled[function as usize].context,
            Callees::InModule(_) => CONTEXT_PARAMETERS,
        };
        let mut values: Vec<_> = (0..context).map(|index| self.context(index)).collect();
        values.extend(arguments.iter().map(|argument| self.value(argument)));
        let value = match callees {
            Callees::InModule(ids) => {
                let callee = ids[function as usize];
                let callee = self.module.declare_func_in_func(callee, self.builder.func);
                let call = self.builder.ins().call(callee, &values);
                self.builder.inst_results(call).first().copied()
            }
            Callees::At(compiled) => {
                let address =
                    std::ptr::with_exposed_provenance(compiled[function as usize].address);
                let scalar = result.map(|local| self.scope.function.locals[local as usize]);
                self.call_at(address, &values, scalar.map(native_type))
            }
        };
        if let Some((local, value)) = result.zip(value) {
            self.set_local(local, value);
        }
        self.facts.clear();
        if matches!(&self.scope.binding, Binding::Placed(placed) if !placed.has_troubles) {
            return;
        }
        let flags = self.field(types::I32, offset_of!(Machine, flags));
        let faulted = self.builder.ins().band_imm_u(flags, i64::from(flag::FAULT));
        self.leave_if(faulted, |_| {});
    }

    /// The most used routines have functions of their own, with their arguments in registers.
    pub(crate) fn routine(&mut self, routine: u32, arguments: &[Expr], result: Option<Local>) {
        let routine = &self.scope.routines[routine as usize];
        let mut values: Vec<_> = arguments.iter().map(|argument| self.value(argument)).collect();
        let value = match *routine {
            Routine::Math(math) => {
                values.resize(2, values[0]);
                self.call_at(runtime::math(math), &values, Some(types::F64))
            }
            Routine::Append { to, from } if !to.wide && !from.wide => {
                self.on_texts(runtime::append as *const (), [to, from], values)
            }
            Routine::Compare(left, right) if !left.wide => {
                self.on_texts(runtime::compare as *const (), [left, right], values)
            }
            Routine::Find(whole, part) if !whole.wide => {
                self.on_texts(runtime::find as *const (), [whole, part], values)
            }
            Routine::Format { to, .. }
                if !to.wide
                    && let Some(number) = routine.spelled_integer() =>
            {
                self.decimal(to, number, [values[0], values[1]])
            }
            Routine::Plugin(run) => self.plugin(run, values[0], values[1]),
            _ => self.any_routine(routine, &values),
        };
        if !matches!(routine, Routine::Math(_) | Routine::Compare(..) | Routine::Find(..)) {
            self.facts.keep_plain();
        }
        if let Some((local, value)) = result.zip(value) {
            let value = self.low_bits(self.scope.function.locals[local as usize], value);
            self.set_local(local, value);
        }
    }

    fn plugin(&mut self, run: usize, variables: Value, event: Value) -> Option<Value> {
        let now = self.field(types::I64, offset_of!(Machine, now));
        let zero = self.builder.ins().iconst(types::I64, 0);
        self.set_field(offset_of!(Machine, plugin.now), now);
        self.set_field(offset_of!(Machine, plugin.emit), zero);
        self.set_field(offset_of!(Machine, plugin.reason), zero);
        let variables = self.builder.ins().iadd(self.memory, variables);
        let call = self.builder.ins().iadd_imm_s(self.machine, offset_of!(Machine, plugin) as i64);
        let run = std::ptr::with_exposed_provenance(run);
        let result = self.call_at(run, &[variables, event, call], Some(types::I32))?;
        self.set_field(offset_of!(Machine, plugin.result), result);
        let has_failed = self.builder.ins().icmp_imm_u(IntCC::NotEqual, result, 0);
        let has_failed = self.builder.ins().uextend(types::I64, has_failed);
        let has_failed = self.builder.ins().ishl_imm_u(has_failed, FAILED_BIT as i64);
        let emitted = self.field(types::I64, offset_of!(Machine, plugin.emit));
        Some(self.builder.ins().bor(emitted, has_failed))
    }

    /// Passes the first two arguments as pointers, each followed by its string's capacity.
    fn on_texts(
        &mut self,
        callee: *const (),
        texts: [Text; 2],
        given: Vec<Value>,
    ) -> Option<Value> {
        let mut values = Vec::new();
        for (text, address) in texts.iter().zip(&given) {
            values.push(self.builder.ins().iadd(self.memory, *address));
            values.push(self.builder.ins().iconst(types::I64, i64::from(text.capacity)));
        }
        values.extend(&given[2..]);
        self.call_at(callee, &values, Some(types::I64))
    }

    fn decimal(&mut self, to: Text, scalar: Scalar, addresses: [Value; 2]) -> Option<Value> {
        let [target, source] = addresses.map(|own| self.builder.ins().iadd(self.memory, own));
        let number = self.builder.ins().load(native_type(scalar), ANY_ALIGNMENT, source, 0);
        let number = self.resize(number, types::I64, scalar.is_signed());
        let [capacity, is_signed] = [to.capacity, scalar.is_signed().into()]
            .map(|own| self.builder.ins().iconst(types::I64, i64::from(own)));
        let values = [target, capacity, number, is_signed];
        self.call_at(runtime::decimal as *const (), &values, Some(types::I64))
    }

    fn any_routine(&mut self, routine: &Routine, arguments: &[Value]) -> Option<Value> {
        let size = 8 * arguments.len().max(1) as u32;
        let slot = StackSlotData::new(StackSlotKind::ExplicitSlot, size, 3);
        let slot = self.builder.create_sized_stack_slot(slot);
        let array = self.builder.ins().stack_addr(types::I64, slot, 0);
        for (index, argument) in arguments.iter().enumerate() {
            let bits = self.all_bits(*argument);
            self.builder.ins().store(ALIGNED, bits, array, 8 * index as i32);
        }
        let count = self.builder.ins().iconst(types::I64, arguments.len() as i64);
        let values = [self.word(routine), self.memory, self.memory_length(), array, count];
        self.call_at(runtime::run_routine as *const (), &values, Some(types::I64))
    }
}
