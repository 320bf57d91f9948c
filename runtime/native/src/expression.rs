//! Expressions to Cranelift values, with the meaning that the evaluator gives them.

use std::mem::offset_of;

use bumpless_compiler::ir::{BinaryOp, Comparison, Expr, Scalar, Table, UnaryOp};
use bumpless_compiler::machine::Machine;
use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::immediates::{Ieee32, Ieee64};
use cranelift_codegen::ir::{InstBuilder, MemFlagsData, Type, Value, types};

use crate::translator::{ANY_ALIGNMENT, Binding, Translator};

pub(crate) fn native_type(scalar: Scalar) -> Type {
    match scalar {
        Scalar::I8 | Scalar::U8 => types::I8,
        Scalar::I16 | Scalar::U16 => types::I16,
        Scalar::I32 | Scalar::U32 => types::I32,
        Scalar::I64 | Scalar::U64 => types::I64,
        Scalar::F32 => types::F32,
        Scalar::F64 => types::F64,
    }
}

impl Translator<'_> {
    pub(crate) fn value(&mut self, expression: &Expr) -> Value {
        match expression {
            Expr::Const(scalar, bits) => self.constant(*scalar, *bits),
            Expr::Local(local) => self.local(*local),
            Expr::This => match &self.scope.binding {
                Binding::Shared(shared) => shared.this,
                Binding::Placed(placed) => self.constant(Scalar::U64, placed.this.into()),
            },
            Expr::Link(link) => {
                let link = self.link(*link);
                self.builder.ins().uextend(types::I64, link)
            }
            Expr::Now => self.field(types::I64, offset_of!(Machine, now)),
            Expr::Calendar => {
                let now = self.field(types::I64, offset_of!(Machine, now));
                let epoch = self.field(types::I64, offset_of!(Machine, epoch));
                self.builder.ins().iadd(now, epoch)
            }
            Expr::Load(scalar, address, offset) => self.load(*scalar, address, *offset),
            Expr::Unary(op, scalar, operand) => {
                let operand = self.value(operand);
                self.unary(*op, *scalar, operand)
            }
            // Cranelift would make a value of the comparison, and test that.
            Expr::Binary(BinaryOp::Xor, _, test, one)
                if let Expr::Compare(comparison, scalar, left, right) = &**test
                    && **one == Expr::Const(Scalar::U8, 1)
                    && !scalar.is_float() =>
            {
                let (left, right) = (self.value(left), self.value(right));
                self.compare(comparison.negated(), *scalar, left, right)
            }
            // Cranelift makes a plain constant on the right an operand in memory, which saves a load.
            Expr::Binary(op, scalar, left, right) if scalar.is_float() => {
                let is_swapped = matches!(op, BinaryOp::Add | BinaryOp::Multiply)
                    && matches!(**left, Expr::Const(..));
                let (left, right) = if is_swapped { (right, left) } else { (left, right) };
                let left = self.value(left);
                let right = match **right {
                    Expr::Const(scalar, bits) => self.immediate(scalar, bits),
                    _ => self.value(right),
                };
                self.binary(*op, *scalar, left, right)
            }
            Expr::Binary(op, scalar, left, right) => {
                let (left, right) = (self.value(left), self.value(right));
                self.binary(*op, *scalar, left, right)
            }
            Expr::Compare(comparison, scalar, left, right) => {
                let (left, right) = (self.value(left), self.value(right));
                self.compare(*comparison, *scalar, left, right)
            }
            Expr::Convert { from, to, value } => {
                let value = self.value(value);
                self.convert(*from, *to, value)
            }
            Expr::Reinterpret(scalar, value) => {
                let value = self.value(value);
                self.reinterpret(native_type(*scalar), value)
            }
            Expr::Select(condition, then, otherwise) => {
                if let Some(extreme) = self.extreme(condition, then, otherwise) {
                    return extreme;
                }
                let [condition, then, otherwise] =
                    [condition, then, otherwise].map(|e| self.value(e));
                self.builder.ins().select(condition, then, otherwise)
            }
            Expr::Lookup(scalar, table, index) => self.lookup(*scalar, table, index),
        }
    }

    fn lookup(&mut self, scalar: Scalar, table: &Table, index: &Expr) -> Value {
        let known = self.tables.iter().position(|own| own == table).unwrap_or_else(|| {
            self.tables.push(table.clone());
            self.tables.len() - 1
        });
        let (start, index) = (self.tables[known].as_ptr(), self.value(index));
        let (start, index) = (self.word(start), self.resize(index, types::I64, false));
        let distance = self.builder.ins().ishl_imm_u(index, i64::from(scalar.size().ilog2()));
        let address = self.builder.ins().iadd(start, distance);
        let flags = ANY_ALIGNMENT.with_readonly().with_can_move();
        self.builder.ins().load(native_type(scalar), flags, address, 0)
    }

    /// The lesser or greater of two floats, in the one form for which Cranelift writes no branch.
    fn extreme(&mut self, condition: &Expr, then: &Expr, otherwise: &Expr) -> Option<Value> {
        let (low, high) = match condition {
            Expr::Compare(Comparison::Less, scalar, low, high)
            | Expr::Compare(Comparison::Greater, scalar, high, low)
                if scalar.is_float() =>
            {
                (&**low, &**high)
            }
            _ => return None,
        };
        let is_lesser = (then, otherwise) == (low, high);
        (is_lesser || (then, otherwise) == (high, low)).then(|| {
            let (low, high) = (self.value(low), self.value(high));
            let holds = self.builder.ins().fcmp(FloatCC::LessThan, low, high);
            let (then, otherwise) = if is_lesser { (low, high) } else { (high, low) };
            self.builder.ins().select(holds, then, otherwise)
        })
    }

    pub(crate) fn constant(&mut self, scalar: Scalar, bits: u64) -> Value {
        // One load from the function's constants is shorter than a detour through an integer.
        if scalar.is_float() && bits & scalar.mask() != 0 {
            let bytes = u128::from(bits & scalar.mask()).to_le_bytes();
            let pooled = self.builder.func.dfg.constants.insert(bytes[..].into());
            let lanes = if scalar == Scalar::F32 { types::F32X4 } else { types::F64X2 };
            let vector = self.builder.ins().vconst(lanes, pooled);
            return self.builder.ins().extractlane(vector, 0);
        }
        self.immediate(scalar, bits)
    }

    fn immediate(&mut self, scalar: Scalar, bits: u64) -> Value {
        let ins = self.builder.ins();
        match scalar {
            Scalar::F32 => ins.f32const(Ieee32::with_bits(bits as u32)),
            Scalar::F64 => ins.f64const(Ieee64::with_bits(bits)),
            _ => ins.iconst(native_type(scalar), (bits & scalar.mask()) as i64),
        }
    }

    /// The zero-extended bits of any value.
    pub(crate) fn all_bits(&mut self, value: Value) -> Value {
        let integer = self.reinterpret(self.type_of(value).as_int(), value);
        self.resize(integer, types::I64, false)
    }

    pub(crate) fn low_bits(&mut self, scalar: Scalar, bits: Value) -> Value {
        if self.type_of(bits) == native_type(scalar) {
            return bits;
        }
        let integer = self.reinterpret(self.type_of(bits).as_int(), bits);
        let integer = self.resize(integer, native_type(scalar).as_int(), false);
        self.reinterpret(native_type(scalar), integer)
    }

    fn type_of(&self, value: Value) -> Type {
        self.builder.func.dfg.value_type(value)
    }

    fn reinterpret(&mut self, to: Type, value: Value) -> Value {
        if self.type_of(value) == to {
            return value;
        }
        self.builder.ins().bitcast(to, MemFlagsData::new(), value)
    }

    pub(crate) fn resize(&mut self, value: Value, to: Type, signed: bool) -> Value {
        match self.type_of(value).bits().cmp(&to.bits()) {
            std::cmp::Ordering::Equal => value,
            std::cmp::Ordering::Greater => self.builder.ins().ireduce(to, value),
            std::cmp::Ordering::Less if signed => self.builder.ins().sextend(to, value),
            std::cmp::Ordering::Less => self.builder.ins().uextend(to, value),
        }
    }

    fn unary(&mut self, op: UnaryOp, scalar: Scalar, operand: Value) -> Value {
        if op == UnaryOp::Abs && scalar.is_float() {
            let all_but_sign = self.constant(scalar, scalar.mask() >> 1);
            return self.builder.ins().band(operand, all_but_sign);
        }
        let ins = self.builder.ins();
        match op {
            UnaryOp::Negate if scalar.is_float() => ins.fneg(operand),
            UnaryOp::Negate => ins.ineg(operand),
            UnaryOp::Abs if scalar.is_signed() => ins.iabs(operand),
            UnaryOp::Abs => operand,
            UnaryOp::Complement => ins.bnot(operand),
            UnaryOp::Sqrt => ins.sqrt(operand),
            UnaryOp::Nearest => ins.nearest(operand),
            UnaryOp::Truncate => ins.trunc(operand),
        }
    }

    fn binary(&mut self, op: BinaryOp, scalar: Scalar, left: Value, right: Value) -> Value {
        let ins = self.builder.ins();
        match op {
            BinaryOp::Add if scalar.is_float() => ins.fadd(left, right),
            BinaryOp::Subtract if scalar.is_float() => ins.fsub(left, right),
            BinaryOp::Multiply if scalar.is_float() => ins.fmul(left, right),
            _ if scalar.is_float() => ins.fdiv(left, right),
            BinaryOp::Add => ins.iadd(left, right),
            BinaryOp::Subtract => ins.isub(left, right),
            BinaryOp::Multiply => ins.imul(left, right),
            BinaryOp::Divide | BinaryOp::Remainder => self.divide(op, scalar, left, right),
            BinaryOp::And => ins.band(left, right),
            BinaryOp::Or => ins.bor(left, right),
            BinaryOp::Xor => ins.bxor(left, right),
            BinaryOp::ShiftLeft => ins.ishl(left, right),
            BinaryOp::ShiftRight => ins.ushr(left, right),
            BinaryOp::RotateLeft => ins.rotl(left, right),
            BinaryOp::RotateRight => ins.rotr(left, right),
        }
    }

    /// The processor traps on the divisors 0 and -1, so it divides by 1 in their place. With a
    /// constant divisor all of this folds away.
    fn divide(&mut self, op: BinaryOp, scalar: Scalar, dividend: Value, divisor: Value) -> Value {
        let [zero, one, minus_one] = [0, 1, u64::MAX].map(|bits| self.constant(scalar, bits));
        let by_zero = self.builder.ins().icmp(IntCC::Equal, divisor, zero);
        let by_minus_one = self.builder.ins().icmp(IntCC::Equal, divisor, minus_one);
        let mut harmless = self.builder.ins().select(by_zero, one, divisor);
        if scalar.is_signed() {
            harmless = self.builder.ins().select(by_minus_one, one, harmless);
        }
        let quotient = match (op, scalar.is_signed()) {
            (BinaryOp::Remainder, true) => return self.builder.ins().srem(dividend, harmless),
            (BinaryOp::Remainder, false) => return self.builder.ins().urem(dividend, harmless),
            (_, false) => self.builder.ins().udiv(dividend, harmless),
            (_, true) => {
                let quotient = self.builder.ins().sdiv(dividend, harmless);
                let negated = self.builder.ins().ineg(dividend);
                self.builder.ins().select(by_minus_one, negated, quotient)
            }
        };
        self.builder.ins().select(by_zero, zero, quotient)
    }

    fn compare(&mut self, op: Comparison, scalar: Scalar, left: Value, right: Value) -> Value {
        let (float, signed) = match op {
            Comparison::Equal => (FloatCC::Equal, IntCC::Equal),
            Comparison::NotEqual => (FloatCC::NotEqual, IntCC::NotEqual),
            Comparison::Less => (FloatCC::LessThan, IntCC::SignedLessThan),
            Comparison::LessOrEqual => (FloatCC::LessThanOrEqual, IntCC::SignedLessThanOrEqual),
            Comparison::Greater => (FloatCC::GreaterThan, IntCC::SignedGreaterThan),
            Comparison::GreaterOrEqual => {
                (FloatCC::GreaterThanOrEqual, IntCC::SignedGreaterThanOrEqual)
            }
        };
        if scalar.is_float() {
            return self.builder.ins().fcmp(float, left, right);
        }
        let condition = if scalar.is_signed() { signed } else { signed.unsigned() };
        self.builder.ins().icmp(condition, left, right)
    }

    fn convert(&mut self, from: Scalar, to: Scalar, value: Value) -> Value {
        let target = native_type(to);
        match (from, to) {
            _ if from == to => value,
            (Scalar::F32, Scalar::F64) => self.builder.ins().fpromote(target, value),
            (Scalar::F64, Scalar::F32) => self.builder.ins().fdemote(target, value),
            (Scalar::F32 | Scalar::F64, _) => {
                let signed = self.builder.ins().fcvt_to_sint_sat(types::I64, value);
                if to != Scalar::U64 {
                    return self.resize(signed, target, true);
                }
                let unsigned = self.builder.ins().fcvt_to_uint_sat(types::I64, value);
                let negative = self.builder.ins().icmp_imm_s(IntCC::SignedLessThan, signed, 0);
                self.builder.ins().select(negative, signed, unsigned)
            }
            (Scalar::U64, Scalar::F32 | Scalar::F64) => {
                self.builder.ins().fcvt_from_uint(target, value)
            }
            (_, Scalar::F32 | Scalar::F64) => {
                let wide = self.resize(value, types::I64, from.is_signed());
                self.builder.ins().fcvt_from_sint(target, wide)
            }
            _ => self.resize(value, target, from.is_signed()),
        }
    }
}
