//! Where a function's locals are kept.
//!
//! Cranelift's builder takes memory for each pair of a variable and a block. So a large function has
//! only its first locals as variables, and its loops use the same ones in turn.

use bumpless_compiler::ir::{Local, Scalar};
use bumpless_compiler::walk::weight;
use cranelift_codegen::ir::{
    InstBuilder, StackSlot, StackSlotData, StackSlotKind, Type, Value, types,
};
use cranelift_frontend::Variable;

use crate::expression::native_type;
use crate::runtime;
use crate::translator::{ALIGNED, Translator};

/// The most that a function's variables times its weight may come to.
const MAX_PAIRS: usize = 1 << 24;
const CELL_SIZE: usize = size_of::<u64>();

#[derive(Default)]
pub(crate) struct Locals {
    variables: Vec<Variable>,
    /// A cell for each of the others.
    surplus: Option<StackSlot>,
    /// Those that a loop no longer needs.
    spare: Vec<(Type, Variable)>,
}

impl Translator<'_> {
    /// Of the scope's function. Each reads as zero until it is set.
    pub(crate) fn declare_locals(&mut self) {
        let function = self.scope.function;
        let count = function.locals.len().min(MAX_PAIRS / weight(&function.body).max(1));
        let declare = |own: &Scalar| self.builder.declare_var(native_type(*own));
        self.locals.variables = function.locals[..count].iter().map(declare).collect();
        let size = CELL_SIZE * (function.locals.len() - count);
        self.locals.surplus = (size > 0).then(|| {
            let data = StackSlotData::new(StackSlotKind::ExplicitSlot, size as u32, 3);
            let slot = self.builder.create_sized_stack_slot(data);
            let start = self.builder.ins().stack_addr(types::I64, slot, 0);
            let size = self.builder.ins().iconst(types::I64, size as i64);
            self.call_at(runtime::zero as *const (), &[start, size], None);
            slot
        });
    }

    /// `None` for a variable.
    fn cell(&mut self, local: Local) -> Option<Value> {
        let index = (local as usize).checked_sub(self.locals.variables.len())?;
        let (slot, offset) = (self.locals.surplus?, (CELL_SIZE * index) as i32);
        Some(self.builder.ins().stack_addr(types::I64, slot, offset))
    }

    pub(crate) fn local(&mut self, local: Local) -> Value {
        let value_type = native_type(self.scope.function.locals[local as usize]);
        match self.cell(local) {
            Some(cell) => self.builder.ins().load(value_type, ALIGNED, cell, 0),
            None => self.builder.use_var(self.locals.variables[local as usize]),
        }
    }

    pub(crate) fn set_local(&mut self, local: Local, value: Value) {
        match self.cell(local) {
            Some(cell) => _ = self.builder.ins().store(ALIGNED, value, cell, 0),
            None => self.builder.def_var(self.locals.variables[local as usize], value),
        }
    }

    /// One that is no local's, with its first value.
    pub(crate) fn variable(&mut self, value: Value) -> Variable {
        let value_type = self.builder.func.dfg.value_type(value);
        let variable = match self.locals.spare.iter().position(|own| own.0 == value_type) {
            Some(at) => self.locals.spare.swap_remove(at).1,
            None => self.builder.declare_var(value_type),
        };
        self.builder.def_var(variable, value);
        variable
    }

    /// Lets [`Translator::variable`] give it out again.
    pub(crate) fn release(&mut self, value_type: Type, variable: Variable) {
        self.locals.spare.push((value_type, variable));
    }
}
