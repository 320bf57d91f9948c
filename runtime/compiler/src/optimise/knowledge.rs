//! What is certain about locals and plain variables at one point, and the expressions that this allows.

use super::range::Range;
use crate::evaluate::{fold, integer};
use crate::ir::{BinaryOp, Expr, Local, Scalar};

/// Older facts give way, which bounds the work for each statement.
const MAX_FACTS: usize = 48;
const MAX_ORIGIN_SIZE: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Place {
    Local(Local),
    /// A plain variable, by its offset.
    Variable(u32),
}

#[derive(Clone, PartialEq)]
pub(super) struct Knowledge<'f> {
    locals: &'f [Scalar],
    plain: &'f [u32],
    ranges: Vec<(Place, Scalar, Range)>,
    /// Locals that still equal an expression of constants, the instance's address and places.
    origins: Vec<(Local, Expr)>,
    /// The loop passes of the unrolled loop so far, if they are the same on every way.
    pub passes: Option<u32>,
}

/// An expression with its scalar and its range.
pub(super) struct Known(pub Expr, pub Scalar, pub Range);

fn push_bounded<T>(facts: &mut Vec<T>, fact: T) {
    facts.drain(..usize::from(facts.len() == MAX_FACTS));
    facts.push(fact);
}

impl<'f> Knowledge<'f> {
    pub fn nothing(locals: &'f [Scalar], plain: &'f [u32]) -> Self {
        Self { locals, plain, ranges: Vec::new(), origins: Vec::new(), passes: None }
    }

    pub fn variable(&self, address: &Expr, offset: u32) -> Option<Place> {
        let is_plain = *address == Expr::This && self.plain.binary_search(&offset).is_ok();
        is_plain.then_some(Place::Variable(offset))
    }

    pub fn place(&self, expression: &Expr) -> Option<(Place, Scalar)> {
        match expression {
            Expr::Local(local) => Some((Place::Local(*local), self.locals[*local as usize])),
            Expr::Load(scalar, address, offset) => {
                Some((self.variable(address, *offset)?, *scalar))
            }
            _ => None,
        }
    }

    pub fn range(&self, place: Place, scalar: Scalar) -> Range {
        let found = self.ranges.iter().find(|own| (own.0, own.1) == (place, scalar));
        found.map_or(Range::all(scalar), |own| own.2)
    }

    fn note(&mut self, place: Place, scalar: Scalar, range: Range) {
        self.ranges.retain(|own| own.0 != place);
        if range.fits(scalar) && range != Range::all(scalar) {
            push_bounded(&mut self.ranges, (place, scalar, range));
        }
    }

    pub fn reads(&self, expression: &Expr, test: impl Fn(Place) -> bool) -> bool {
        let mut reads = false;
        expression.each_part(&mut |part| reads |= self.place(part).is_some_and(|own| test(own.0)));
        reads
    }

    pub fn forget(&mut self, is_written: impl Fn(Place) -> bool) {
        self.ranges.retain(|own| !is_written(own.0));
        let mut origins = std::mem::take(&mut self.origins);
        origins.retain(|(own, value)| {
            !is_written(Place::Local(*own)) && !self.reads(value, &is_written)
        });
        self.origins = origins;
    }

    /// Whether it is small, cheap and safe to evaluate anywhere, and depends on nothing but places.
    pub fn is_simple(&self, expression: &Expr) -> bool {
        let (mut size, mut is_simple) = (0, true);
        expression.each_part(&mut |part| {
            size += 1;
            is_simple &= match part {
                Expr::Load(..) => self.place(part).is_some(),
                Expr::Binary(op, ..) => !matches!(op, BinaryOp::Divide | BinaryOp::Remainder),
                _ => true,
            }
        });
        is_simple && size <= MAX_ORIGIN_SIZE
    }

    pub fn assign(&mut self, place: Place, scalar: Scalar, Known(value, own, range): &Known) {
        self.forget(|other| other == place);
        if own.is_float() || own.size() != scalar.size() {
            return;
        }
        self.note(place, scalar, *range);
        if let Place::Local(local) = place
            && range.only().is_none()
            && self.is_simple(value)
            && !self.reads(value, |other| other == place)
        {
            push_bounded(&mut self.origins, (local, value.clone()));
        }
    }

    /// What holds whichever of two ways was taken.
    pub fn join(mut self, other: &Self) -> Self {
        for (place, scalar, range) in &mut self.ranges {
            *range = range.hull(other.range(*place, *scalar));
        }
        self.ranges.retain(|(_, scalar, range)| *range != Range::all(*scalar));
        self.origins.retain(|own| other.origins.contains(own));
        self.passes = self.passes.filter(|_| self.passes == other.passes);
        self
    }

    /// As [`Knowledge::join`], but an end that moves goes all the way, so that a loop's search ends.
    pub fn widen(mut self, other: &Self) -> Self {
        for (place, scalar, range) in &mut self.ranges {
            let (next, all) = (other.range(*place, *scalar), Range::all(*scalar));
            range.0 = if next.0 < range.0 { all.0 } else { range.0 };
            range.1 = if next.1 > range.1 { all.1 } else { range.1 };
        }
        self.join(other)
    }

    /// An address, spelled out if it is in the instance, since that makes for better addressing.
    pub fn address(&self, address: &Expr) -> Expr {
        let origin = self.origins.iter().find(|(local, _)| *address == Expr::Local(*local));
        let spelled = origin.and_then(|(_, origin)| {
            let Expr::Binary(BinaryOp::Add, scalar, base, distance) = origin else { return None };
            let sum =
                Expr::Binary(BinaryOp::Add, *scalar, self.address(base).into(), distance.clone());
            (**base == Expr::This || sum.instance_offset().is_some()).then_some(sum)
        });
        self.simplify(spelled.as_ref().unwrap_or(address)).0
    }

    /// An expression with the same bits. Where no sign can arise, its operations are unsigned.
    pub fn simplify(&self, expression: &Expr) -> Known {
        let operand = |own: &Expr, scalar: Scalar| {
            let Known(own, _, range) = self.simplify(own);
            (Box::new(own), range.wrapped(scalar))
        };
        let (simpler, scalar, range) = match expression {
            Expr::Const(scalar, _) | Expr::Lookup(scalar, ..) => {
                (expression.clone(), *scalar, None)
            }
            Expr::Local(local) => (expression.clone(), self.locals[*local as usize], None),
            Expr::This | Expr::Link(_) => (expression.clone(), Scalar::U64, None),
            Expr::Now | Expr::Calendar => (expression.clone(), Scalar::I64, None),
            Expr::Load(scalar, address, offset) => {
                (Expr::Load(*scalar, self.address(address).into(), *offset), *scalar, None)
            }
            Expr::Unary(op, scalar, own) => {
                (Expr::Unary(*op, *scalar, operand(own, *scalar).0), *scalar, None)
            }
            Expr::Reinterpret(scalar, own) => {
                (Expr::Reinterpret(*scalar, operand(own, *scalar).0), *scalar, None)
            }
            Expr::Binary(op, scalar, left, right) => {
                let ((left, one), (right, other)) =
                    (operand(left, *scalar), operand(right, *scalar));
                let divides = matches!(op, BinaryOp::Divide | BinaryOp::Remainder);
                let own =
                    if divides && one.0 >= 0 && other.0 >= 0 { scalar.unsigned() } else { *scalar };
                (Expr::Binary(*op, own, left, right), *scalar, one.binary(*op, *scalar, other))
            }
            Expr::Compare(op, scalar, left, right) => {
                let ((left, one), (right, other)) =
                    (operand(left, *scalar), operand(right, *scalar));
                let may = |op| scalar.is_float() || one.satisfying(op, other).is_some();
                let range = Range((!may(op.negated())).into(), may(*op).into());
                (Expr::Compare(*op, *scalar, left, right), Scalar::U8, Some(range))
            }
            Expr::Convert { from, to, value } => {
                let (value, range) = operand(value, *from);
                let is_natural = range.0 >= 0 && from.size() < to.size() && !to.is_float();
                let from = if is_natural { from.unsigned() } else { *from };
                (Expr::Convert { from, to: *to, value }, *to, (!from.is_float()).then_some(range))
            }
            Expr::Select(condition, then, otherwise) => {
                let (condition, holds) = operand(condition, Scalar::U8);
                if let Some(holds) = holds.only() {
                    return self.simplify(if holds != 0 { then } else { otherwise });
                }
                let Known(then, scalar, one) = self.simplify(then);
                let (otherwise, other) = operand(otherwise, scalar);
                (Expr::Select(condition, then.into(), otherwise), scalar, Some(one.hull(other)))
            }
        };
        let is_constant = simpler.operands().all(|own| matches!(own, Expr::Const(..)));
        let bits = is_constant.then(|| fold(&simpler, &|_| None)).flatten();
        let value = bits.map(|bits| integer(scalar, bits)).map(|own| Range(own, own));
        let held = self.place(&simpler).map(|(place, _)| self.range(place, scalar));
        let range = value.or(held).or(range).map_or(Range::all(scalar), |own| own.wrapped(scalar));
        let bits = bits.or(range.only().map(|own| own as u64 & scalar.mask()));
        Known(bits.map_or(simpler, |bits| Expr::Const(scalar, bits)), scalar, range)
    }

    /// Takes for granted that a condition holds, or that it does not.
    pub fn assume(&mut self, condition: &Expr, holds: bool) {
        match condition {
            Expr::Compare(op, scalar, left, right) if !scalar.is_float() => {
                let op = if holds { *op } else { op.negated() };
                let [one, other] = [left, right].map(|own| self.simplify(own).2.wrapped(*scalar));
                self.narrow(left, *scalar, one.satisfying(op, other));
                self.narrow(right, *scalar, other.satisfying(op.mirrored(), one));
            }
            Expr::Binary(BinaryOp::Xor, _, own, one)
                if **one == Expr::Const(Scalar::U8, 1)
                    && self.simplify(own).2.is_within(Range::BOOL) =>
            {
                self.assume(own, !holds)
            }
            Expr::Binary(op, _, left, right)
                if *op == if holds { BinaryOp::And } else { BinaryOp::Or } =>
            {
                [left, right].into_iter().for_each(|own| self.assume(own, holds));
            }
            _ => {}
        }
    }

    /// The bits of an expression, read as `scalar`, are within a range.
    fn narrow(&mut self, expression: &Expr, scalar: Scalar, range: Option<Range>) {
        let Some(range) = range else { return };
        let Known(_, own, before) = self.simplify(expression);
        // Otherwise the two scalars may read the same bits as different numbers.
        if own.size() != scalar.size() || !(before.fits(scalar) || range.fits(own)) {
            return;
        }
        let Some(range) = range.common(before) else { return };
        if let Some((place, _)) = self.place(expression) {
            self.note(place, own, range);
        }
        match expression {
            Expr::Local(local) => {
                if let Some((_, origin)) = self.origins.iter().find(|other| other.0 == *local) {
                    self.narrow(&origin.clone(), own, Some(range));
                }
            }
            Expr::Convert { from, to, value } if !from.is_float() && from.size() <= to.size() => {
                let is_same = range.fits(*from) || self.simplify(value).2.wrapped(*from).fits(*to);
                self.narrow(value, *from, range.common(Range::all(*from)).filter(|_| is_same));
            }
            Expr::Binary(op @ (BinaryOp::Add | BinaryOp::Subtract), _, left, right) => {
                let [one, other] = [left, right].map(|part| self.simplify(part).2.wrapped(own));
                let undo = if *op == BinaryOp::Add { BinaryOp::Subtract } else { BinaryOp::Add };
                if one.binary(*op, own, other).is_some_and(|exact| exact.fits(own)) {
                    self.narrow(
                        left,
                        own,
                        range.binary(undo, own, other).and_then(|own| own.common(one)),
                    );
                }
            }
            _ => {}
        }
    }
}
