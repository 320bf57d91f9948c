//! Operators (IEC 61131-3, table 71). Arithmetic is done in the operands' common type, and wraps.

use bumpless_model::st::{BinaryOperator, Expression, UnaryOperator};
use bumpless_model::{DataType, Elementary};

use super::build::{self, and, binary, compare, compare_with, known, number, unary};
use super::convert::Cast;
use super::operand::Operand;
use super::{Lowered, Lowering};
use crate::ir::{BinaryOp, Comparison, Expr, Scalar, Stmt, Trouble, UnaryOp};
use crate::problem;
use crate::routine::Math;
use crate::typing::{Class, common, common_with_number, fits, scalar};

pub(super) enum Operation {
    Bitwise(BinaryOp),
    Arithmetic(BinaryOp),
    Compare(Comparison),
    Power,
}

pub(super) fn operation(operator: BinaryOperator) -> (Operation, &'static str) {
    use {BinaryOperator as Written, Operation::*};
    match operator {
        Written::Or => (Bitwise(BinaryOp::Or), "OR"),
        Written::Xor => (Bitwise(BinaryOp::Xor), "XOR"),
        Written::And => (Bitwise(BinaryOp::And), "AND"),
        Written::Equal => (Compare(Comparison::Equal), "="),
        Written::NotEqual => (Compare(Comparison::NotEqual), "<>"),
        Written::Less => (Compare(Comparison::Less), "<"),
        Written::LessOrEqual => (Compare(Comparison::LessOrEqual), "<="),
        Written::Greater => (Compare(Comparison::Greater), ">"),
        Written::GreaterOrEqual => (Compare(Comparison::GreaterOrEqual), ">="),
        Written::Add => (Arithmetic(BinaryOp::Add), "+"),
        Written::Subtract => (Arithmetic(BinaryOp::Subtract), "-"),
        Written::Multiply => (Arithmetic(BinaryOp::Multiply), "*"),
        Written::Divide => (Arithmetic(BinaryOp::Divide), "/"),
        Written::Modulo => (Arithmetic(BinaryOp::Remainder), "MOD"),
        Written::Power => (Power, "**"),
    }
}

/// The elementary type in which operands are combined. An enum counts as its number.
pub(super) fn common_elementary(operands: &[&Operand]) -> Option<Elementary> {
    let own = |operand: &&Operand| match operand {
        Operand::Enum(..) => Some(Elementary::Dint),
        _ => operand.data_type().elementary(),
    };
    let has_type = operands.iter().any(|operand| !operand.is_bare());
    let mut typed = operands.iter().filter(|operand| !has_type || !operand.is_bare()).map(own);
    let first = typed.next()??;
    let typed = typed.try_fold(first, |all, own| common(all, own?))?;
    operands.iter().try_fold(typed, |all, operand| match (operand, Class::of(all)) {
        (Operand::Integer(_), class) if class.is_temporal() => common(all, Elementary::Lint),
        (Operand::Integer(number), _) => common_with_number(all, *number),
        (Operand::Real(_), class) if class != Class::Real => common(all, Elementary::Lreal),
        _ => Some(all),
    })
}

/// A result, whose type is firm if an operand's firm type is that one or another.
pub(super) fn result_of(operands: &[&Operand], own: Elementary, value: Expr) -> Operand {
    let has_it = |operand: &&Operand| operand.is_firm() && operand.data_type() == own.into();
    match operands.iter().any(has_it) || operands.iter().all(|operand| operand.is_firm()) {
        true => Operand::Scalar(own, value),
        false => Operand::Loose(own, value),
    }
}

impl Lowering<'_> {
    pub(super) fn unary(
        &mut self,
        operator: UnaryOperator,
        operand: &Expression,
        hint: Option<&DataType>,
    ) -> Lowered<Operand> {
        let operand = self.expression(operand, hint)?;
        match operator {
            UnaryOperator::Not => self.complement(operand, hint),
            UnaryOperator::Minus => self.signed_unary(UnaryOp::Negate, operand),
            UnaryOperator::Plus => self.require_magnitude(&operand).map(|_| operand),
        }
    }

    fn require_magnitude(&mut self, operand: &Operand) -> Lowered<Elementary> {
        let is_magnitude =
            |own: &Elementary| Class::of(*own).is_number() || Class::of(*own) == Class::Duration;
        let own = operand.data_type().elementary().filter(|own| *own != Elementary::Bool);
        own.filter(is_magnitude)
            .map_or_else(|| self.mismatch(operand, "a number or a duration"), Ok)
    }

    /// Negation and ABS.
    pub(super) fn signed_unary(&mut self, op: UnaryOp, operand: Operand) -> Lowered<Operand> {
        match (op, &operand) {
            (UnaryOp::Abs, Operand::Integer(whole)) => self.integer(Some(whole.abs())),
            (UnaryOp::Abs, Operand::Real(real)) => Ok(Operand::Real(real.abs())),
            (_, Operand::Integer(whole)) => self.integer(Some(-whole)),
            (_, Operand::Real(real)) => Ok(Operand::Real(-real)),
            _ => {
                let mut own = self.require_magnitude(&operand)?;
                if op == UnaryOp::Negate && matches!(Class::of(own), Class::Unsigned | Class::Bits)
                {
                    own = Class::Signed.with_size(2 * own.size());
                }
                let value = self.cast(operand.clone(), own, Cast::Connection)?;
                Ok(result_of(&[&operand], own, unary(op, scalar(own), value)))
            }
        }
    }

    pub(super) fn complement(
        &mut self,
        operand: Operand,
        hint: Option<&DataType>,
    ) -> Lowered<Operand> {
        let hinted = hint.and_then(DataType::elementary).filter(|own| Class::of(*own).is_whole());
        let own = match (&operand, operand.data_type().elementary()) {
            (Operand::Integer(whole), _) => match hinted.filter(|own| fits(*whole, *own)) {
                Some(own) => own,
                None if fits(*whole, Elementary::Bool) => Elementary::Bool,
                None => return self.integer(Some(!whole)),
            },
            (_, Some(own)) if Class::of(own).is_whole() => own,
            _ => return self.mismatch(&operand, "a BOOL or a bit string"),
        };
        let value = self.cast(operand, own, Cast::Operand)?;
        Ok(Operand::Scalar(
            own,
            match own {
                Elementary::Bool => build::not(value),
                _ => unary(UnaryOp::Complement, scalar(own), value),
            },
        ))
    }

    pub(super) fn binary(
        &mut self,
        operator: BinaryOperator,
        left: &Expression,
        right: &Expression,
        hint: Option<&DataType>,
    ) -> Lowered<Operand> {
        let is_comparison = matches!(operation(operator).0, Operation::Compare(_));
        let left = self.expression(left, hint.filter(|_| !is_comparison))?;
        self.with_right(operator, left, right, hint)
    }

    /// Apart from `binary`, so that a long chain takes little stack.
    fn with_right(
        &mut self,
        operator: BinaryOperator,
        mut left: Operand,
        right: &Expression,
        hint: Option<&DataType>,
    ) -> Lowered<Operand> {
        if self.may_write(right) {
            left = self.hold(left)?;
        }
        let own = left.data_type();
        let hint = if left.is_bare() { hint } else { Some(&own) };
        match (operation(operator).0, left) {
            (
                Operation::Bitwise(op @ (BinaryOp::And | BinaryOp::Or)),
                Operand::Scalar(Elementary::Bool, left) | Operand::Loose(Elementary::Bool, left),
            ) => self.short_circuit(operator, op, left, right),
            (_, left) => {
                let right = self.expression(right, hint)?;
                self.operate(operator, left, right)
            }
        }
    }

    /// A right side that can neither fail nor change anything needs no branch.
    fn short_circuit(
        &mut self,
        operator: BinaryOperator,
        op: BinaryOp,
        left: Expr,
        right: &Expression,
    ) -> Lowered<Operand> {
        let is_decided = known(&left) == Some((op == BinaryOp::Or).into());
        let effects = self.body.effects;
        self.body.unreachable += usize::from(is_decided);
        let (mut statements, operand) =
            self.nested(|this| this.expression(right, Some(&DataType::BOOL)));
        self.body.unreachable -= usize::from(is_decided);
        let value = match operand? {
            Operand::Scalar(Elementary::Bool, value) | Operand::Loose(Elementary::Bool, value)
                if !statements.is_empty() =>
            {
                value
            }
            operand => {
                self.body.statements.extend(statements);
                return self.operate(operator, Operand::boolean(left), operand);
            }
        };
        if self.body.effects != effects {
            let message = "this changes variables, and is skipped when the left side decides";
            self.report_at(problem::SKIPPED_CALL, &right.span, message.into());
        }
        if is_decided {
            return Ok(Operand::boolean(left));
        }
        let result = self.temporary_local(Scalar::U8);
        self.push(Stmt::Set(result, left));
        statements.push(Stmt::Set(result, value));
        let (then, otherwise) =
            if op == BinaryOp::And { (statements, Vec::new()) } else { (Vec::new(), statements) };
        self.branch(Expr::Local(result), then, otherwise);
        Ok(Operand::boolean(Expr::Local(result)))
    }

    pub(super) fn operate(
        &mut self,
        operator: BinaryOperator,
        left: Operand,
        right: Operand,
    ) -> Lowered<Operand> {
        let (operation, symbol) = operation(operator);
        let result = match operation {
            Operation::Bitwise(op) => self.bitwise(op, &left, &right)?,
            Operation::Arithmetic(op) => self.arithmetic(op, &left, &right)?,
            Operation::Compare(op) => self.comparison(op, &left, &right)?.map(Operand::boolean),
            Operation::Power => match (&left, &right) {
                (Operand::Integer(base), Operand::Integer(exponent @ 0..64)) => {
                    Some(self.integer(base.checked_pow(*exponent as u32))?)
                }
                _ => Some(self.math(Math::Power, &[&left, &right])?),
            },
        };
        result.ok_or_else(|| {
            let message = format!(
                "{symbol} cannot be applied to {} and {}",
                left.describe(),
                right.describe()
            );
            self.report(problem::MISMATCH, message)
        })
    }

    pub(super) fn both(
        &mut self,
        left: &Operand,
        right: &Operand,
        own: Elementary,
    ) -> Lowered<(Expr, Expr)> {
        let mut cast = |operand: &Operand| {
            let is_timeless = Class::of(own).is_temporal() && !operand.is(Class::is_temporal);
            self.cast(
                operand.clone(),
                own,
                if is_timeless { Cast::Assignment } else { Cast::Operand },
            )
        };
        Ok((cast(left)?, cast(right)?))
    }

    /// This and the following give `None` if the operands do not go together.
    fn bitwise(
        &mut self,
        op: BinaryOp,
        left: &Operand,
        right: &Operand,
    ) -> Lowered<Option<Operand>> {
        if let (Operand::Integer(left), Operand::Integer(right)) = (left, right) {
            let whole = match op {
                BinaryOp::And => left & right,
                BinaryOp::Or => left | right,
                _ => left ^ right,
            };
            return self.integer(Some(whole)).map(Some);
        }
        // A mask has the bits of the other operand, whatever their sign.
        let masked = |typed: &Operand, mask: &Operand| {
            let own = typed.data_type().elementary().filter(|own| *own != Elementary::Bool)?;
            let mut readings =
                [Class::Signed, Class::Bits].into_iter().map(|class| class.with_size(own.size()));
            matches!(mask, Operand::Integer(mask) if readings.any(|reading| fits(*mask, reading)))
                .then_some(own)
        };
        let own = masked(left, right)
            .or_else(|| masked(right, left))
            .or_else(|| common_elementary(&[left, right]));
        let Some(own) = own.filter(|own| Class::of(*own).is_whole()) else { return Ok(None) };
        let (first, second) = (
            self.cast(left.clone(), own, Cast::Connection)?,
            self.cast(right.clone(), own, Cast::Connection)?,
        );
        Ok(Some(match (own, op) {
            (Elementary::Bool, BinaryOp::And | BinaryOp::Or) => {
                Operand::boolean(build::logic(op, first, second))
            }
            _ => result_of(&[left, right], own, binary(op, scalar(own), first, second)),
        }))
    }

    fn arithmetic(
        &mut self,
        op: BinaryOp,
        left: &Operand,
        right: &Operand,
    ) -> Lowered<Option<Operand>> {
        if left.is(Class::is_temporal) || right.is(Class::is_temporal) {
            return self.temporal_arithmetic(op, left, right);
        }
        if let (&Operand::Integer(first), &Operand::Integer(second)) = (left, right) {
            let exact = match op {
                BinaryOp::Add => Some(first + second),
                BinaryOp::Subtract => Some(first - second),
                BinaryOp::Multiply => first.checked_mul(second),
                _ if second == 0 => self.refuse_zero().map(|()| Some(0))?,
                BinaryOp::Divide => Some(first / second),
                _ => Some(first % second),
            };
            return self.integer(exact).map(Some);
        }
        let own = match common_elementary(&[left, right]) {
            Some(Elementary::Bool) => Elementary::Int,
            Some(own) => own,
            None => return Ok(None),
        };
        if op == BinaryOp::Remainder && Class::of(own) == Class::Real {
            return self.math(Math::Remainder, &[left, right]).map(Some);
        }
        let (first, second) = self.both(left, right, own)?;
        Ok(Some(match self.guarded(op, scalar(own), first, second)? {
            Expr::Const(Scalar::F64, bits) if left.is_bare() && right.is_bare() => {
                Operand::Real(f64::from_bits(bits))
            }
            value => result_of(&[left, right], own, value),
        }))
    }

    fn refuse_zero(&mut self) -> Lowered<()> {
        if self.body.unreachable > 0 {
            Ok(())
        } else {
            self.fail(problem::ZERO, "division by zero")
        }
    }

    /// Arithmetic, with the traps that a division needs. Its result is 0 if the divisor is.
    pub(super) fn guarded(
        &mut self,
        op: BinaryOp,
        own: Scalar,
        mut left: Expr,
        right: Expr,
    ) -> Lowered<Expr> {
        if !matches!(op, BinaryOp::Divide | BinaryOp::Remainder) {
            return Ok(binary(op, own, left, right));
        }
        let right = self.share(own, right);
        let is = |value: &Expr, whole| compare_with(Comparison::Equal, own, value.clone(), whole);
        if known(&is(&right, 0)) == Some(1) {
            self.refuse_zero()?;
        }
        self.trap_if(is(&right, 0), Trouble::DivisionByZero);
        if own.is_float() {
            return Ok(build::select(is(&right, 0), number(own, 0), binary(op, own, left, right)));
        }
        if op == BinaryOp::Divide && own.is_signed() && known(&is(&right, -1)) != Some(0) {
            left = self.share(own, left);
            let smallest = i128::from(own.mask() / 2) + 1;
            self.trap_if(and(is(&right, -1), is(&left, smallest)), Trouble::DivisionOverflow);
        }
        Ok(binary(op, own, left, right))
    }

    pub(super) fn comparison(
        &mut self,
        op: Comparison,
        left: &Operand,
        right: &Operand,
    ) -> Lowered<Option<Expr>> {
        if left.text().is_some() || right.text().is_some() {
            return self.compare_texts(op, left, right);
        }
        match (left, right) {
            (Operand::Enum(first, _), Operand::Enum(second, _)) if first != second => {
                return Ok(None);
            }
            (Operand::Constant(_) | Operand::Memory(_), _) => {
                return self.compare_aggregates(op, left, right);
            }
            _ => {}
        }
        let Some(own) = common_elementary(&[left, right]) else { return Ok(None) };
        let is_huge = |operand: &Operand| {
            matches!(operand.data_type().elementary(), Some(Elementary::Ulint | Elementary::Lword))
        };
        if own != Elementary::Lint || !(is_huge(left) || is_huge(right)) {
            let (first, second) = self.both(left, right, own)?;
            return Ok(Some(compare(op, scalar(own), first, second)));
        }
        // No type holds both. A ULINT that is negative as a LINT is the greater.
        let mut cast = |operand: &Operand| {
            self.cast(operand.clone(), own, Cast::Connection)
                .map(|value| self.share(Scalar::I64, value))
        };
        let (first, second) = (cast(left)?, cast(right)?);
        let (unsigned, order) = if is_huge(left) { (&first, 1) } else { (&second, -1) };
        let is_beyond = compare_with(Comparison::Less, Scalar::I64, unsigned.clone(), 0);
        let decided = compare_with(op, Scalar::I64, build::long(order), 0);
        Ok(Some(build::select(is_beyond, decided, compare(op, Scalar::I64, first, second))))
    }

    /// The type of a value that is chosen from among others.
    pub(super) fn common_type(
        &mut self,
        operands: &[Operand],
        hint: Option<&DataType>,
    ) -> Lowered<DataType> {
        let (first, all) = (operands[0].data_type(), operands.iter().collect::<Vec<_>>());
        let texts = || operands.iter().filter_map(Operand::text);
        if let Some(capacity) = texts().map(|text| text.capacity.max(1)).max() {
            return Ok(DataType::String { wide: texts().any(|text| text.wide), capacity });
        }
        if first.elementary().is_none() {
            return Ok(first);
        }
        let takes = |own: &Elementary| {
            operands.iter().all(|operand| match operand {
                Operand::Integer(whole) => Class::of(*own).is_number() && fits(*whole, *own),
                Operand::Real(_) => Class::of(*own) == Class::Real,
                _ => false,
            })
        };
        match hint.and_then(DataType::elementary).filter(takes).or_else(|| common_elementary(&all))
        {
            Some(own) => Ok(own.into()),
            None => {
                let kinds: Vec<_> = operands.iter().take(8).map(Operand::describe).collect();
                self.fail(
                    problem::MISMATCH,
                    format!("{} have no type in common", kinds.join(" and ")),
                )
            }
        }
    }
}
