//! The plain evaluator. It defines what the IR means: it folds constants, and native code is
//! tested against it. It allocates, so it is not for container threads.

use std::cmp::Ordering;

use crate::ir::{
    BinaryOp, Comparison, Expr, FunctionId, Label, Scalar, Stmt, Trouble, UnaryOp, Unit,
};
use crate::machine::{Machine, flag};

/// One instance, ready to run functions of its type.
pub struct Evaluator<'a> {
    pub unit: &'a Unit,
    pub machine: &'a mut Machine,
    pub memory: &'a mut [u8],
    pub this: u32,
    pub links: &'a [u32],
}

/// Why a statement list was left early.
enum Exit {
    Break(Label),
    Return(u64),
    Fault,
}

struct Frame<'a> {
    types: &'a [Scalar],
    values: Vec<u64>,
}

impl Evaluator<'_> {
    /// Returns the function's result, or `None` after a fault.
    pub fn call(&mut self, function: FunctionId, arguments: &[u64]) -> Option<u64> {
        let function = &self.unit.functions[function as usize];
        let mut frame = Frame { types: &function.locals, values: vec![0; function.locals.len()] };
        frame.values[..arguments.len()].copy_from_slice(arguments);
        match self.run(&function.body, &mut frame) {
            Err(Exit::Fault) => None,
            Err(Exit::Return(value)) => Some(value),
            Ok(()) | Err(Exit::Break(_)) => Some(0),
        }
    }

    fn run(&mut self, body: &[Stmt], frame: &mut Frame) -> Result<(), Exit> {
        body.iter().try_for_each(|statement| self.step(statement, frame))
    }

    fn step(&mut self, statement: &Stmt, frame: &mut Frame) -> Result<(), Exit> {
        match statement {
            Stmt::Set(local, value) => frame.values[*local as usize] = self.value(value, frame),
            Stmt::Store { scalar, address, offset, value } => {
                let at = self.value(address, frame) as usize + *offset as usize;
                let bytes = self.value(value, frame).to_le_bytes();
                self.memory[at..][..scalar.size()].copy_from_slice(&bytes[..scalar.size()]);
            }
            Stmt::Copy { to, from, size } => {
                let (to, from) = (self.value(to, frame) as usize, self.value(from, frame) as usize);
                self.memory.copy_within(from..from + *size as usize, to);
            }
            Stmt::Zero { to, size } => {
                let to = self.value(to, frame) as usize;
                self.memory[to..][..*size as usize].fill(0);
            }
            Stmt::If(condition, then, otherwise) => {
                let holds = self.value(condition, frame) != 0;
                self.run(if holds { then } else { otherwise }, frame)?;
            }
            Stmt::Switch(selector, arms) => {
                if let Some(arm) = arms.get(self.value(selector, frame) as usize) {
                    self.run(arm, frame)?;
                }
            }
            Stmt::Block(label, body) | Stmt::Loop(label, body) => loop {
                match self.run(body, frame) {
                    Ok(()) if matches!(statement, Stmt::Loop(..)) => {}
                    Err(Exit::Break(target)) if target == *label => break,
                    other => return other,
                }
            },
            Stmt::Break(label) => return Err(Exit::Break(*label)),
            Stmt::Call { function: callee, arguments, result }
            | Stmt::Routine { routine: callee, arguments, result } => {
                let arguments: Vec<_> = arguments.iter().map(|a| self.value(a, frame)).collect();
                let value = match statement {
                    Stmt::Call { .. } => self.call(*callee, &arguments).ok_or(Exit::Fault)?,
                    _ => self.unit.routines[*callee as usize].run(self.memory, &arguments),
                };
                if let Some(local) = result.map(|local| local as usize) {
                    frame.values[local] = value & frame.types[local].mask();
                }
            }
            Stmt::Trap(trouble, site) => {
                if self.machine.trap(*trouble, *site) {
                    return Err(Exit::Fault);
                }
            }
            Stmt::Spend(site) if self.machine.budget == 0 => {
                self.machine.trap(Trouble::LoopBudget, *site);
                return Err(Exit::Fault);
            }
            Stmt::Spend(_) => self.machine.budget -= 1,
            Stmt::Emit(link) => {
                self.machine.emit(self.links[*link as usize], self.links[*link as usize + 1]);
            }
            Stmt::Request => self.machine.flags |= flag::REQUEST,
            Stmt::Return(value) => {
                return Err(Exit::Return(value.as_ref().map_or(0, |v| self.value(v, frame))));
            }
        }
        Ok(())
    }

    fn value(&self, expression: &Expr, frame: &Frame) -> u64 {
        let leaf = |leaf: &Expr| {
            Some(match leaf {
                Expr::Local(local) => frame.values[*local as usize],
                Expr::This => self.this.into(),
                Expr::Link(link) => self.links[*link as usize].into(),
                Expr::Now => self.machine.now as u64,
                Expr::Calendar => self.machine.now.wrapping_add(self.machine.epoch) as u64,
                Expr::Load(scalar, address, offset) => {
                    let at = self.value(address, frame) as usize + *offset as usize;
                    load(*scalar, &self.memory[at..])
                }
                _ => return None,
            })
        };
        fold(expression, &leaf).unwrap_or_default()
    }
}

/// The zero-extended bits of the scalar at the start of `bytes`.
pub fn load(scalar: Scalar, bytes: &[u8]) -> u64 {
    let mut bits = [0; 8];
    bits[..scalar.size()].copy_from_slice(&bytes[..scalar.size()]);
    u64::from_le_bytes(bits)
}

/// The zero-extended bits of an expression. `leaf` answers for locals, loads, links and clocks;
/// where it does not, the result is `None`.
pub fn fold(expression: &Expr, leaf: &dyn Fn(&Expr) -> Option<u64>) -> Option<u64> {
    let of = |operand| fold(operand, leaf);
    Some(match expression {
        Expr::Const(scalar, bits) => bits & scalar.mask(),
        Expr::Unary(op, scalar, value) => unary(*op, *scalar, of(value)?),
        Expr::Binary(op, scalar, left, right) => binary(*op, *scalar, of(left)?, of(right)?),
        Expr::Compare(op, scalar, left, right) => {
            compare(*op, *scalar, of(left)?, of(right)?).into()
        }
        Expr::Convert { from, to, value } => convert(*from, *to, of(value)?),
        Expr::Reinterpret(_, value) => of(value)?,
        Expr::Select(condition, then, otherwise) => {
            of(if of(condition)? != 0 { then } else { otherwise })?
        }
        Expr::Lookup(scalar, table, index) => {
            load(*scalar, &table[of(index)? as usize * scalar.size()..])
        }
        _ => return leaf(expression),
    })
}

pub(crate) fn integer(scalar: Scalar, bits: u64) -> i128 {
    let unused = 64 - 8 * scalar.size();
    if scalar.is_signed() { ((bits << unused) as i64 >> unused).into() } else { bits.into() }
}

fn float(scalar: Scalar, bits: u64) -> f64 {
    if scalar == Scalar::F32 { f32::from_bits(bits as u32).into() } else { f64::from_bits(bits) }
}

/// Doing one single-precision operation in double precision and rounding gives the same result.
fn float_bits(scalar: Scalar, value: f64) -> u64 {
    if scalar == Scalar::F32 { (value as f32).to_bits().into() } else { value.to_bits() }
}

fn unary(op: UnaryOp, scalar: Scalar, bits: u64) -> u64 {
    let sign = scalar.mask() ^ (scalar.mask() >> 1);
    let result = match op {
        UnaryOp::Negate if scalar.is_float() => bits ^ sign,
        UnaryOp::Abs if scalar.is_float() => bits & !sign,
        UnaryOp::Negate => bits.wrapping_neg(),
        UnaryOp::Abs => integer(scalar, bits).unsigned_abs() as u64,
        UnaryOp::Complement => !bits,
        UnaryOp::Sqrt => float_bits(scalar, float(scalar, bits).sqrt()),
        UnaryOp::Nearest => float_bits(scalar, float(scalar, bits).round_ties_even()),
        UnaryOp::Truncate => float_bits(scalar, float(scalar, bits).trunc()),
    };
    result & scalar.mask()
}

fn binary(op: BinaryOp, scalar: Scalar, left: u64, right: u64) -> u64 {
    if scalar.is_float() {
        let (left, right) = (float(scalar, left), float(scalar, right));
        let result = match op {
            BinaryOp::Add => left + right,
            BinaryOp::Subtract => left - right,
            BinaryOp::Multiply => left * right,
            _ => left / right,
        };
        return float_bits(scalar, result);
    }
    let width = 8 * scalar.size() as u64;
    let count = right % width;
    let (dividend, divisor) = (integer(scalar, left), integer(scalar, right));
    let result = match op {
        BinaryOp::Add => left.wrapping_add(right),
        BinaryOp::Subtract => left.wrapping_sub(right),
        BinaryOp::Multiply => left.wrapping_mul(right),
        BinaryOp::Divide => dividend.checked_div(divisor).unwrap_or(0) as u64,
        BinaryOp::Remainder => dividend.checked_rem(divisor).unwrap_or(0) as u64,
        BinaryOp::And => left & right,
        BinaryOp::Or => left | right,
        BinaryOp::Xor => left ^ right,
        BinaryOp::ShiftLeft => left << count,
        BinaryOp::ShiftRight => left >> count,
        BinaryOp::RotateLeft => left << count | left >> ((width - count) % width),
        BinaryOp::RotateRight => left >> count | left << ((width - count) % width),
    };
    result & scalar.mask()
}

fn compare(op: Comparison, scalar: Scalar, left: u64, right: u64) -> bool {
    let order = if scalar.is_float() {
        float(scalar, left).partial_cmp(&float(scalar, right))
    } else {
        Some(integer(scalar, left).cmp(&integer(scalar, right)))
    };
    match op {
        Comparison::Equal => order.is_some_and(Ordering::is_eq),
        Comparison::NotEqual => order.is_none_or(Ordering::is_ne),
        Comparison::Less => order.is_some_and(Ordering::is_lt),
        Comparison::LessOrEqual => order.is_some_and(Ordering::is_le),
        Comparison::Greater => order.is_some_and(Ordering::is_gt),
        Comparison::GreaterOrEqual => order.is_some_and(Ordering::is_ge),
    }
}

fn convert(from: Scalar, to: Scalar, bits: u64) -> u64 {
    match (from.is_float(), to) {
        _ if from == to => bits,
        (true, Scalar::F32 | Scalar::F64) => float_bits(to, float(from, bits)),
        (true, Scalar::U64) if float(from, bits) >= 0.0 => float(from, bits) as u64,
        (true, _) => float(from, bits) as i64 as u64 & to.mask(),
        (false, Scalar::F32) => (integer(from, bits) as f32).to_bits().into(),
        (false, Scalar::F64) => (integer(from, bits) as f64).to_bits(),
        (false, _) => integer(from, bits) as u64 & to.mask(),
    }
}
