//! Replaces the passes of an unrolled loop by look-ups in tables, if they only shift, mask and XOR,
//! as those of a checksum, a parity or a shift register do.
//!
//! Each bit that such a loop writes is the parity of some bits that it has read. So every byte of its
//! inputs has a share in the result that does not depend on the others.

use super::knowledge::{Knowledge, Place};
use crate::evaluate::fold;
use crate::ir::{BinaryOp, Expr, Label, Local, Scalar, Stmt, UnaryOp};
use crate::walk::weight;

/// The `U64` locals that it needs to keep its inputs in.
pub(super) const SCRATCH_LOCALS: usize = 3;
/// More would crowd the processor's cache.
const MAX_TABLES: usize = 4;

/// The input bits whose parity a bit is, with [`ONE`] if that is inverted.
type Bit = u128;
const ONE: Bit = 1 << 127;
/// The lowest comes first.
type Bits = Vec<Bit>;

/// A place that is read before it is written.
struct Input {
    read: Expr,
    scalar: Scalar,
    /// Where its bits start in a [`Bit`].
    first: usize,
}

#[derive(Clone)]
struct Written {
    place: Place,
    scalar: Scalar,
    bits: Bits,
}

struct Tracer<'k, 'f> {
    knowledge: &'k Knowledge<'f>,
    inputs: Vec<(Place, Input)>,
    written: Vec<Written>,
}

/// Statements with the effect of `passes`, which end by leaving `label`. `None` if it finds none
/// that are much shorter.
pub(super) fn tabulate(
    knowledge: &Knowledge<'_>,
    (label, passes): (Label, &[Stmt]),
    scratch: Local,
) -> Option<Vec<Stmt>> {
    let mut tracer = Tracer { knowledge, inputs: Vec::new(), written: Vec::new() };
    (tracer.run(passes)? == Some(label)).then_some(())?;
    let inputs: Vec<_> = (scratch..).zip(tracer.inputs.iter().map(|own| &own.1)).collect();
    let keep = |(local, Input { read, scalar, .. }): &(Local, &Input)| {
        Stmt::Set(*local, convert(scalar.unsigned(), Scalar::U64, read.clone()))
    };
    let (mut body, mut tables): (Vec<_>, _) = (inputs.iter().map(keep).collect(), 0);
    for Written { place, scalar, bits } in &tracer.written {
        let constant = Expr::Const(*scalar, column(bits, ONE));
        let shares = inputs.iter().flat_map(|(local, input)| shares(*scalar, bits, *local, input));
        let value = shares.fold(constant, |sum, share| {
            tables += usize::from(matches!(share, Expr::Lookup(..)));
            Expr::Binary(BinaryOp::Xor, *scalar, sum.into(), share.into())
        });
        body.push(match *place {
            Place::Local(local) => Stmt::Set(local, value),
            Place::Variable(offset) => {
                Stmt::Store { scalar: *scalar, address: Expr::This, offset, value }
            }
        });
    }
    body.push(Stmt::Break(label));
    (tables <= MAX_TABLES && 2 * weight(&body) <= weight(passes)).then_some(body)
}

fn convert(from: Scalar, to: Scalar, value: Expr) -> Expr {
    Expr::Convert { from, to, value: value.into() }
}

/// The bits of a value in which one input bit takes part.
fn column(bits: &[Bit], input: Bit) -> u64 {
    bits.iter().rev().fold(0, |word, bit| word << 1 | u64::from(bit & input != 0))
}

/// The terms that an input in a local adds to a value: a table for each byte, or a shift if that does.
fn shares(scalar: Scalar, bits: &[Bit], local: Local, input: &Input) -> Vec<Expr> {
    let with = |op, value: Expr, number: u64| {
        Expr::Binary(op, Scalar::U64, value.into(), Expr::Const(Scalar::U64, number).into())
    };
    let (mut shares, mut shifted) = (Vec::new(), Vec::<(i32, u64)>::new());
    for start in (0..8 * input.scalar.size()).step_by(8) {
        let columns: [_; 8] =
            std::array::from_fn(|at| column(bits, 1 << (input.first + start + at)));
        let used = (start..).zip(columns).filter(|(_, column)| *column != 0);
        let distance = |(at, column): (usize, u64)| {
            column.is_power_of_two().then(|| column.ilog2() as i32 - at as i32)
        };
        let Some(first) = used.clone().next().map(distance) else { continue };
        if let Some(first) = first.filter(|_| used.clone().all(|own| distance(own) == first)) {
            let mask = used.fold(0, |mask, (at, _)| mask | 1 << at);
            match shifted.iter_mut().find(|own| own.0 == first) {
                Some((_, earlier)) => *earlier |= mask,
                None => shifted.push((first, mask)),
            }
            continue;
        }
        let entry = |byte: usize| {
            let sum = (0..8).filter(|at| byte >> at & 1 == 1).fold(0, |sum, at| sum ^ columns[at]);
            sum.to_le_bytes().into_iter().take(scalar.size())
        };
        let byte = with(BinaryOp::ShiftRight, Expr::Local(local), start as u64);
        let byte = convert(Scalar::U64, Scalar::U8, byte);
        shares.push(Expr::Lookup(scalar, (0..256).flat_map(entry).collect(), byte.into()));
    }
    // A table is the slowest share, so it is added last.
    let shifts = shifted.into_iter().map(|(distance, mask)| {
        let op = if distance < 0 { BinaryOp::ShiftRight } else { BinaryOp::ShiftLeft };
        let kept = with(BinaryOp::And, Expr::Local(local), mask);
        convert(Scalar::U64, scalar, with(op, kept, distance.unsigned_abs().into()))
    });
    shifts.chain(shares).collect()
}

fn constant(scalar: Scalar, value: u64) -> Bits {
    (0..8 * scalar.size()).map(|at| if value >> at & 1 == 1 { ONE } else { 0 }).collect()
}

/// The parity that all of these bits are, plain or inverted, unless they are constant. It is 0 if
/// all are constant.
fn sole_parity<'b>(bits: impl IntoIterator<Item = &'b Bit>) -> Option<Bit> {
    let mut parities = bits.into_iter().map(|bit| bit & !ONE).filter(|parity| *parity != 0);
    let first = parities.next().unwrap_or(0);
    parities.all(|other| other == first).then_some(first)
}

/// The value of bits that have a sole parity, if that is odd or else even.
fn value_of(bits: &[Bit], is_odd: bool) -> u64 {
    column(bits, ONE) ^ if is_odd { column(bits, !ONE) } else { 0 }
}

fn and(one: Bit, other: Bit) -> Option<Bit> {
    match (one, other) {
        (0, _) | (_, 0) => Some(0),
        (ONE, own) | (own, ONE) => Some(own),
        _ if one ^ other == ONE => Some(0),
        _ => (one == other).then_some(one),
    }
}

fn select(condition: Bit, then: &[Bit], otherwise: &[Bit]) -> Option<Bits> {
    (then.len() == otherwise.len()).then_some(())?;
    then.iter()
        .zip(otherwise)
        .map(|(one, other)| Some(other ^ and(condition, one ^ other)?))
        .collect()
}

impl Tracer<'_, '_> {
    /// Gives the label that the statements leave, if they do not come to their end.
    fn run(&mut self, body: &[Stmt]) -> Option<Option<Label>> {
        for statement in body {
            let left = match statement {
                Stmt::Set(local, value) => self.assign(&Expr::Local(*local), value).map(|()| None),
                Stmt::Store { scalar, address, offset, value } => {
                    let target = Expr::Load(*scalar, address.clone().into(), *offset);
                    self.assign(&target, value).map(|()| None)
                }
                Stmt::If(condition, then, otherwise) => self.branch(condition, [then, otherwise]),
                Stmt::Block(label, inner) => Some(self.run(inner)?.filter(|own| own != label)),
                Stmt::Break(label) => Some(Some(*label)),
                _ => None,
            }?;
            if left.is_some() {
                return Some(left);
            }
        }
        Some(None)
    }

    fn assign(&mut self, target: &Expr, value: &Expr) -> Option<()> {
        let (place, scalar) = self.knowledge.place(target).filter(|own| !own.1.is_float())?;
        let bits = self.bits(value).filter(|bits| bits.len() == 8 * scalar.size())?;
        self.write(Written { place, scalar, bits })
    }

    fn write(&mut self, new: Written) -> Option<()> {
        let before = self.written.iter().position(|own| own.place == new.place);
        let before = before.map(|at| self.written.swap_remove(at));
        before.is_none_or(|own| own.bits.len() == new.bits.len()).then(|| self.written.push(new))
    }

    fn branch(&mut self, condition: &Expr, arms: [&[Stmt]; 2]) -> Option<Option<Label>> {
        let (condition, before) = (self.truth(condition)?, self.written.clone());
        let left = self.run(arms[0])?;
        let then = std::mem::replace(&mut self.written, before);
        (self.run(arms[1])? == left).then_some(())?;
        let otherwise = std::mem::take(&mut self.written);
        for &Written { place, scalar, .. } in then.iter().chain(&otherwise) {
            let [one, other] = [&then, &otherwise].map(|arm| self.read(arm, place, scalar));
            self.write(Written { place, scalar, bits: select(condition, &one?, &other?)? })?;
        }
        Some(left)
    }

    fn read(&mut self, written: &[Written], place: Place, scalar: Scalar) -> Option<Bits> {
        let width = 8 * scalar.size();
        if let Some(own) = written.iter().find(|own| own.place == place) {
            return (own.bits.len() == width).then(|| own.bits.clone());
        }
        if self.inputs.iter().all(|own| own.0 != place) {
            let first = self.inputs.iter().map(|own| 8 * own.1.scalar.size()).sum::<usize>();
            (self.inputs.len() < SCRATCH_LOCALS && first + width <= ONE.ilog2() as usize)
                .then_some(())?;
            let read = match place {
                Place::Local(local) => Expr::Local(local),
                Place::Variable(offset) => Expr::Load(scalar, Expr::This.into(), offset),
            };
            self.inputs.push((place, Input { read, scalar, first }));
        }
        let (_, input) = self.inputs.iter().find(|own| own.0 == place)?;
        let bits = (input.first..input.first + width).map(|at| 1 << at);
        (input.scalar.size() == scalar.size()).then(|| bits.collect())
    }

    /// Whether a value is not 0.
    fn truth(&mut self, condition: &Expr) -> Option<Bit> {
        let bits = self.bits(condition)?;
        let parity = sole_parity(&bits)?;
        let [even, odd] = [false, true].map(|is_odd| value_of(&bits, is_odd) != 0);
        Some(if even { ONE } else { 0 } ^ if even == odd { 0 } else { parity })
    }

    fn bits(&mut self, expression: &Expr) -> Option<Bits> {
        if let Some((place, scalar)) = self.knowledge.place(expression) {
            let written = std::mem::take(&mut self.written);
            let bits = self.read(&written, place, scalar).filter(|_| !scalar.is_float());
            self.written = written;
            return bits;
        }
        match expression {
            Expr::Const(scalar, value) if !scalar.is_float() => Some(constant(*scalar, *value)),
            Expr::Convert { from, to, value } if !from.is_float() && !to.is_float() => {
                let mut bits = self.bits(value)?;
                bits.resize(8 * to.size(), if from.is_signed() { *bits.last()? } else { 0 });
                Some(bits)
            }
            Expr::Unary(UnaryOp::Complement, _, value) => {
                Some(self.bits(value)?.iter().map(|bit| bit ^ ONE).collect())
            }
            Expr::Select(condition, then, otherwise) => {
                select(self.truth(condition)?, &self.bits(then)?, &self.bits(otherwise)?)
            }
            Expr::Binary(op, scalar, left, right) if !scalar.is_float() => {
                let (left, right) = (self.bits(left)?, self.bits(right)?);
                let operation =
                    |one: Expr, other: Expr| Expr::Binary(*op, *scalar, one.into(), other.into());
                bitwise(*op, &left, &right)
                    .or_else(|| by_cases([*scalar; 2], [&left, &right], operation))
            }
            Expr::Compare(op, scalar, left, right) if !scalar.is_float() => {
                let (left, right) = (self.bits(left)?, self.bits(right)?);
                by_cases([*scalar, Scalar::U8], [&left, &right], |one, other| {
                    Expr::Compare(*op, *scalar, one.into(), other.into())
                })
            }
            _ => None,
        }
    }
}

fn bitwise(op: BinaryOp, left: &[Bit], right: &[Bit]) -> Option<Bits> {
    let (pairs, width) = (left.iter().zip(right), left.len());
    let moved = |source: &dyn Fn(usize, usize) -> Option<usize>| {
        let count = (sole_parity(right)? == 0).then(|| column(right, ONE) % width as u64)? as usize;
        let bit = |at| source(at, count).and_then(|from| left.get(from).copied()).unwrap_or(0);
        Some((0..width).map(bit).collect())
    };
    match op {
        BinaryOp::Xor => Some(pairs.map(|(one, other)| one ^ other).collect()),
        BinaryOp::And => pairs.map(|(one, other)| and(*one, *other)).collect(),
        BinaryOp::Or => {
            pairs.map(|(one, other)| Some(and(one ^ ONE, other ^ ONE)? ^ ONE)).collect()
        }
        BinaryOp::ShiftLeft => moved(&|at, count| at.checked_sub(count)),
        BinaryOp::ShiftRight => moved(&|at, count| Some(at + count)),
        BinaryOp::RotateLeft => moved(&|at, count| Some((at + width - count) % width)),
        BinaryOp::RotateRight => moved(&|at, count| Some((at + count) % width)),
        _ => None,
    }
}

/// Any operation whose operands have a sole parity: it has only two cases. The scalars are those of
/// the operands and of the result.
fn by_cases(
    [operand, result]: [Scalar; 2],
    operands: [&[Bit]; 2],
    operation: impl Fn(Expr, Expr) -> Expr,
) -> Option<Bits> {
    let parity = sole_parity(operands.into_iter().flatten())?;
    let [even, odd] = [false, true].map(|is_odd| {
        let [one, other] = operands.map(|bits| Expr::Const(operand, value_of(bits, is_odd)));
        fold(&operation(one, other), &|_| None).map(|value| constant(result, value))
    });
    select(parity, &odd?, &even?)
}
