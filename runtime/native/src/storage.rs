//! Loads and stores. A load is saved if its value is at hand: from an earlier access, or in a loop from
//! a register. A store goes to memory at once, or in a loop on every way out of it, so a fault finds
//! all state in place.

use std::mem::offset_of;

use bumpless_compiler::evaluate::fold;
use bumpless_compiler::ir::{BinaryOp, Expr, Scalar, Stmt};
use bumpless_compiler::machine::Machine;
use bumpless_compiler::walk::{any_statement, each_expression, each_statement};
use cranelift_codegen::ir::{InstBuilder, Type, Value, types};
use cranelift_frontend::Variable;

use crate::expression::native_type;
use crate::runtime;
use crate::translator::{ALIGNED, ANY_ALIGNMENT, Binding, Translator};

/// Up to this many bytes are moved without a call.
const INLINE_BYTES: u32 = 128;
/// If about half of these are used again, as in a product of two arrays, they fill the registers.
const MAX_FACTS: usize = 20;
const MAX_REGISTERS: usize = 32;
/// Each way out of a loop has code to save these.
const MAX_STALE: usize = 6;

/// A fixed place: its distance from the instance in shared code, and from the memory in a piece.
type Spot = i32;

#[derive(Clone, Copy, PartialEq)]
struct Fact {
    spot: Spot,
    value_type: Type,
    value: Value,
    /// Whether no computed address leads there.
    is_plain: bool,
}

/// What places are known to hold. What was used last comes last.
#[derive(Clone, Default)]
pub(crate) struct Facts(Vec<Fact>);

impl Facts {
    pub fn intersect(&mut self, other: &Self) {
        self.0.retain(|fact| other.0.contains(fact));
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }

    /// Something was written at a computed address.
    pub fn keep_plain(&mut self) {
        self.0.retain(|fact| fact.is_plain);
    }

    fn add(&mut self, fact: Fact) {
        self.0.drain(..usize::from(self.0.len() == MAX_FACTS));
        self.0.push(fact);
    }
}

/// What the outermost loop keeps out of memory.
pub(crate) struct Registers {
    /// How many labels enclose the loop.
    pub depth: usize,
    /// The machine's own is stale until it is saved.
    pub budget: Option<Variable>,
    variables: Vec<Register>,
}

#[derive(Clone, Copy)]
struct Register {
    spot: Spot,
    value_type: Type,
    variable: Variable,
    /// Whether the memory is stale until it is saved.
    is_ahead: bool,
}

impl Translator<'_> {
    /// The value of an expression that only depends on where the instance is and how it is wired.
    pub(crate) fn fixed(&self, expression: &Expr) -> Option<u64> {
        let Binding::Placed(placed) = &self.scope.binding else { return None };
        fold(expression, &|leaf| match leaf {
            Expr::This => Some(placed.this.into()),
            Expr::Link(link) => Some(placed.links[*link as usize].into()),
            _ => None,
        })
    }

    fn spot(&self, address: &Expr, offset: u32) -> Option<Spot> {
        let start = match self.scope.binding {
            Binding::Shared(_) => address.instance_offset(),
            Binding::Placed(_) => self.fixed(address),
        };
        // The margin keeps the end of any access there in range too.
        let spot = Spot::try_from(start?.checked_add(offset.into())?).ok();
        spot.filter(|spot| *spot < Spot::MAX - INLINE_BYTES as Spot)
    }

    fn spots_base(&self) -> Value {
        match &self.scope.binding {
            Binding::Shared(shared) => shared.instance,
            Binding::Placed(_) => self.memory,
        }
    }

    fn is_plain(&self, address: &Expr, offset: u32) -> bool {
        *address == Expr::This && self.scope.plain.binary_search(&offset).is_ok()
    }

    /// A pointer, and the distance from it.
    fn locate(&mut self, address: &Expr, offset: u32) -> (Value, i32) {
        if let Some(spot) = self.spot(address, offset) {
            return (self.spots_base(), spot);
        }
        if let (Binding::Shared(shared), Expr::Binary(BinaryOp::Add, _, base, distance)) =
            (&self.scope.binding, address)
            && **base == Expr::This
        {
            let (instance, distance) = (shared.instance, self.value(distance));
            return (self.builder.ins().iadd(instance, distance), offset as i32);
        }
        let address = self.value(address);
        (self.builder.ins().iadd(self.memory, address), offset as i32)
    }

    fn register(&self, spot: Spot, value_type: Type) -> Option<Register> {
        let mut variables = self.registers.as_ref()?.variables.iter();
        variables.find(|own| (own.spot, own.value_type) == (spot, value_type)).copied()
    }

    pub(crate) fn load(&mut self, scalar: Scalar, address: &Expr, offset: u32) -> Value {
        let (spot, value_type) = (self.spot(address, offset), native_type(scalar));
        if let Some(spot) = spot {
            if let Some(register) = self.register(spot, value_type) {
                return self.builder.use_var(register.variable);
            }
            let is_it = |fact: &Fact| (fact.spot, fact.value_type) == (spot, value_type);
            if let Some(at) = self.facts.0.iter().position(is_it) {
                let fact = self.facts.0.remove(at);
                self.facts.add(fact);
                return fact.value;
            }
        }
        let (pointer, distance) = self.locate(address, offset);
        let value = self.builder.ins().load(value_type, ANY_ALIGNMENT, pointer, distance);
        if let Some(spot) = spot {
            let is_plain = self.is_plain(address, offset);
            self.facts.add(Fact { spot, value_type, value, is_plain });
        }
        value
    }

    pub(crate) fn store(&mut self, scalar: Scalar, address: &Expr, offset: u32, source: &Expr) {
        let ((pointer, distance), value) = (self.locate(address, offset), self.value(source));
        let (value_type, is_plain) = (native_type(scalar), self.is_plain(address, offset));
        let spot = self.spot(address, offset);
        let register = spot.and_then(|spot| self.register(spot, value_type));
        if !register.is_some_and(|own| own.is_ahead) {
            self.builder.ins().store(ANY_ALIGNMENT, value, pointer, distance);
        }
        let Some(spot) = spot else {
            // In a vast memory, even a plain variable may have no spot; then no fact is about it.
            return self.facts.keep_plain();
        };
        let end = |spot: Spot, own: Type| spot + own.bytes() as Spot;
        (self.facts.0).retain(|fact| {
            end(fact.spot, fact.value_type) <= spot || end(spot, value_type) <= fact.spot
        });
        // Event counts would crowd out what the next block may want.
        let is_count = matches!(source, Expr::Binary(_, _, before, _)
            if !is_plain && matches!(**before, Expr::Load(_, _, own) if own == offset));
        match register {
            Some(register) => self.builder.def_var(register.variable, value),
            None if is_count => {}
            None => self.facts.add(Fact { spot, value_type, value, is_plain }),
        }
    }

    /// Copies from an address, or else writes zeros.
    pub(crate) fn fill(&mut self, to: &Expr, from: Option<&Expr>, size: u32) {
        let (to, from) = (self.locate(to, 0), from.map(|from| self.locate(from, 0)));
        self.facts.keep_plain();
        if size > INLINE_BYTES {
            let mut pointer = |(base, distance): (Value, i32)| {
                self.builder.ins().iadd_imm_s(base, i64::from(distance))
            };
            let (to, from) = (pointer(to), from.map(pointer));
            let size = self.builder.ins().iconst(types::I64, i64::from(size));
            match from {
                Some(from) => self.call_at(runtime::copy as *const (), &[to, from, size], None),
                None => self.call_at(runtime::zero as *const (), &[to, size], None),
            };
            return;
        }
        let mut done = 0;
        for piece in [types::I64X2, types::I64, types::I32, types::I16, types::I8] {
            while size as i32 - done >= piece.bytes() as i32 {
                let value = match from {
                    Some((from, at)) => {
                        self.builder.ins().load(piece, ANY_ALIGNMENT, from, at + done)
                    }
                    None if piece.is_vector() => {
                        let zeros = self.builder.func.dfg.constants.insert([0; 16][..].into());
                        self.builder.ins().vconst(piece, zeros)
                    }
                    None => self.builder.ins().iconst(piece, 0),
                };
                self.builder.ins().store(ANY_ALIGNMENT, value, to.0, to.1 + done);
                done += piece.bytes() as i32;
            }
        }
    }

    /// Loads the plain variables that a loop uses, and the budget.
    pub(crate) fn registers_for(&mut self, body: &[Stmt]) -> Registers {
        // After a call all of them would have to be loaded again.
        if any_statement(body, &|own| matches!(own, Stmt::Call { .. })) {
            return Registers { depth: self.exits.len(), budget: None, variables: Vec::new() };
        }
        let mut uses = Vec::new();
        each_statement(body, &mut |statement| {
            if let Stmt::Store { scalar, address, offset, .. } = statement {
                uses.extend(self.is_plain(address, *offset).then_some((*offset, *scalar, true)));
            }
        });
        each_expression(body, &mut |part| {
            if let Expr::Load(scalar, address, offset) = part {
                uses.extend(self.is_plain(address, *offset).then_some((*offset, *scalar, false)));
            }
        });
        uses.sort_by_key(|(offset, ..)| *offset);
        let (mut variables, mut stale) = (Vec::new(), 0);
        for uses in uses.chunk_by(|one, other| one.0 == other.0).take(MAX_REGISTERS) {
            let ((offset, scalar, is_written), value_type) = (uses[0], native_type(uses[0].1));
            let has_one_type = uses.iter().all(|own| native_type(own.1) == value_type);
            let Some(spot) = self.spot(&Expr::This, offset).filter(|_| has_one_type) else {
                continue;
            };
            let value = self.load(scalar, &Expr::This, offset);
            stale += usize::from(is_written);
            let is_ahead = is_written && stale <= MAX_STALE;
            variables.push(Register { spot, value_type, variable: self.variable(value), is_ahead });
        }
        let budget = self.field(types::I32, offset_of!(Machine, budget));
        Registers { depth: self.exits.len(), budget: Some(self.variable(budget)), variables }
    }

    /// At the end of the outermost loop.
    pub(crate) fn drop_registers(&mut self) {
        let Some(Registers { budget, variables, .. }) = self.registers.take() else { return };
        budget.into_iter().for_each(|own| self.release(types::I32, own));
        variables.into_iter().for_each(|own| self.release(own.value_type, own.variable));
    }

    pub(crate) fn save_registers(&mut self) {
        let (Some(registers), base) = (&self.registers, self.spots_base()) else { return };
        if let Some(budget) = registers.budget {
            let (budget, at) = (self.builder.use_var(budget), offset_of!(Machine, budget) as i32);
            self.builder.ins().store(ALIGNED, budget, self.machine, at);
        }
        for register in registers.variables.iter().filter(|own| own.is_ahead) {
            let value = self.builder.use_var(register.variable);
            self.builder.ins().store(ANY_ALIGNMENT, value, base, register.spot);
        }
    }
}
