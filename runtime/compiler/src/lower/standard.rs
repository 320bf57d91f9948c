//! What the standard functions do.

use bumpless_model::st::{Argument, BinaryOperator, Expression};
use bumpless_model::{DataType, Elementary};

use super::build::{self, and, binary, compare_with, convert, known, long, number, select};
use super::convert::{Cast, in_units, is_finite};
use super::operand::{Operand, Reference};
use super::operator::{Operation, common_elementary, operation, result_of};
use super::standard_name::Standard;
use super::{Lowered, Lowering, Reported};
use crate::ir::{BinaryOp, Comparison, Expr, Scalar, Stmt, UnaryOp};
use crate::problem;
use crate::routine::{INVALID, Math, Routine};
use crate::typing::{Class, fits, scalar, scalar_of, upper};

impl Lowering<'_> {
    pub(super) fn call_standard(
        &mut self,
        name: &str,
        function: &Standard,
        arguments: &[Argument],
        hint: Option<&DataType>,
    ) -> Lowered<Option<Operand>> {
        let parameters = function.parameters(arguments.len());
        let actuals = self.arrange(name, &parameters, arguments)?;
        let required = if let Standard::Split(_) = function { 1 } else { parameters.len() };
        if let Some(missing) = actuals[..required].iter().position(Option::is_none) {
            return self.fail(
                problem::BAD_CALL,
                format!("{name} needs its input {}", parameters[missing]),
            );
        }
        let inputs: Vec<_> =
            actuals[..required].iter().flatten().map(|actual| actual.expression).collect();
        if let Standard::Bound(is_upper) = function {
            return self.bound(*is_upper, inputs[0], inputs[1]).map(Some);
        }
        let passes_hint = !matches!(function, Standard::Convert { .. } | Standard::Text(_));
        let operands = self.operands(&inputs, hint.filter(|_| passes_hint))?;
        let Standard::Split(own) = function else {
            return self.standard(function, &operands, hint).map(Some);
        };
        for (part, actual) in self.split(*own, &operands[0])?.into_iter().zip(&actuals[1..]) {
            actual.iter().try_for_each(|actual| self.deliver(actual, part.clone()))?;
        }
        Ok(None)
    }

    /// From left to right.
    fn operands(
        &mut self,
        inputs: &[&Expression],
        hint: Option<&DataType>,
    ) -> Lowered<Vec<Operand>> {
        let last_writer = inputs.iter().skip(1).rposition(|input| self.may_write(input));
        let mut operands = Vec::new();
        for (index, input) in inputs.iter().enumerate() {
            let operand = self.expression(input, hint)?;
            operands.push(if Some(index) <= last_writer { self.hold(operand)? } else { operand });
        }
        Ok(operands)
    }

    fn standard(
        &mut self,
        function: &Standard,
        operands: &[Operand],
        hint: Option<&DataType>,
    ) -> Lowered<Operand> {
        use Standard::*;
        let first = || operands[0].clone();
        match function {
            Operator(operator) => self.chain(*operator, operands),
            Not => self.complement(first(), hint),
            Move => Ok(first()),
            Abs => self.signed_unary(UnaryOp::Abs, first()),
            Sqrt => {
                let own = self.real_type(&[&operands[0]])?;
                let value = self.cast(first(), own, Cast::Operand)?;
                Ok(result_of(&[&operands[0]], own, build::unary(UnaryOp::Sqrt, scalar(own), value))
                    .loosened(&operands[0]))
            }
            Math(math) => self.math(*math, &operands.iter().collect::<Vec<_>>()),
            Shift(op) => self.shift(*op, first(), operands[1].clone(), hint),
            Extreme(op) => self.extreme(operands, std::iter::repeat(*op), hint),
            Limit => {
                let ordered = [operands[1].clone(), first(), operands[2].clone()];
                self.extreme(&ordered, [Comparison::Greater, Comparison::Less].into_iter(), hint)
            }
            Select => {
                let position = convert(Scalar::U8, Scalar::I64, self.condition(first())?);
                self.choose(position, &operands[1..], hint)
            }
            Multiplex => {
                let position = self.checked(first(), 0, long(operands.len() as i64 - 1))?;
                self.choose(position, &operands[1..], hint)
            }
            Text(function) => self.text_function(*function, operands),
            Now | Monotonic => {
                self.program.reads_clock = true;
                Ok(match function {
                    Now => Operand::Scalar(Elementary::Dt, Expr::Calendar),
                    _ => Operand::Scalar(Elementary::Time, Expr::Now),
                })
            }
            DayOfWeek => self.day_of_week(&operands[0]),
            DateWithTime(own) => {
                let date = self.cast(first(), Elementary::Date, Cast::Assignment)?;
                let time = self.cast(operands[1].clone(), Elementary::Tod, Cast::Assignment)?;
                Ok(Operand::Scalar(*own, binary(BinaryOp::Add, Scalar::I64, date, time)))
            }
            Assemble(own) => self.assemble(*own, operands),
            _ => self.conversion(function, first()),
        }
    }

    fn conversion(&mut self, function: &Standard, mut operand: Operand) -> Lowered<Operand> {
        use Standard::*;
        if let Convert { from, .. }
        | Truncate { from, .. }
        | ToBcd { from, .. }
        | FromBcd { from, .. } = function
        {
            operand = match from {
                Some(DataType::String { .. }) if operand.text().is_some() => operand,
                Some(from) => self.coerce(operand, from, Cast::Assignment)?,
                None => operand,
            };
        }
        Ok(match function {
            Convert { to: DataType::String { wide, .. }, .. } => self.spell(operand, *wide)?,
            Convert { to, .. } => self.coerce(operand, to, Cast::Explicit)?,
            Truncate { to, .. } => {
                let own = self.real_type(&[&operand])?;
                let value = self.cast(operand, own, Cast::Operand)?;
                let whole = self.round(
                    scalar(own),
                    value,
                    UnaryOp::Truncate,
                    to.map_or(Scalar::I64, scalar),
                );
                match to {
                    Some(to) => Operand::Scalar(*to, whole),
                    None => Operand::Loose(Elementary::Lint, whole),
                }
            }
            ToBcd { to, .. } => {
                let number = self.unsigned(operand)?;
                let digits = self.valid(Routine::ToBcd(to.size() as u8), vec![number], Scalar::U64);
                self.coerce(
                    Operand::Scalar(Elementary::Lword, digits),
                    &(*to).into(),
                    Cast::Explicit,
                )?
            }
            FromBcd { to, .. } => {
                let digits = self.unsigned(operand)?;
                let number = self.valid(Routine::FromBcd, vec![digits], Scalar::U64);
                Operand::Scalar(*to, convert(Scalar::U64, scalar(*to), number))
            }
            IsValidBcd => {
                let digits = self.unsigned(operand)?;
                let number = self.routine(Routine::FromBcd, vec![digits], Scalar::U64);
                Operand::boolean(compare_with(
                    Comparison::NotEqual,
                    Scalar::U64,
                    number,
                    INVALID.into(),
                ))
            }
            IsValid => {
                let own = self.real_type(&[&operand])?;
                Operand::boolean(is_finite(scalar(own), self.cast(operand, own, Cast::Operand)?))
            }
            DurationIn(unit, to) => Operand::Scalar(
                *to,
                in_units(self.cast(operand, Elementary::Ltime, Cast::Assignment)?, *unit, *to),
            ),
            Endian(true) => self.swap_bytes(operand)?,
            _ => operand,
        })
    }

    fn unsigned(&mut self, operand: Operand) -> Lowered<Expr> {
        match operand.is(Class::is_whole) {
            true => self.cast(operand, Elementary::Ulint, Cast::Connection),
            false => self.mismatch(&operand, "an integer or a bit string"),
        }
    }

    fn swap_bytes(&mut self, operand: Operand) -> Lowered<Operand> {
        let Some(own) = operand.data_type().elementary() else {
            return self.mismatch(&operand, "an elementary value");
        };
        let value = self.cast(operand, own, Cast::Operand)?;
        Ok(Operand::Scalar(
            own,
            self.routine(Routine::SwapBytes(own.size() as u8), vec![value], scalar(own)),
        ))
    }

    /// `ADD(a, b, c)` is `a + b + c`, and `GT(a, b, c)` is `a > b AND b > c`.
    fn chain(&mut self, operator: BinaryOperator, operands: &[Operand]) -> Lowered<Operand> {
        let compares = matches!(operation(operator).0, Operation::Compare(_));
        let mut result = self.operate(operator, operands[0].clone(), operands[1].clone())?;
        for pair in operands[1..].windows(2) {
            let so_far = self.hold(result)?;
            result = if compares {
                let next = self.operate(operator, pair[0].clone(), pair[1].clone())?;
                Operand::boolean(and(self.condition(so_far)?, self.condition(next)?))
            } else {
                self.operate(operator, so_far, pair[1].clone())?
            };
        }
        Ok(result)
    }

    /// REAL or LREAL, for operands that are numbers.
    fn real_type(&mut self, operands: &[&Operand]) -> Lowered<Elementary> {
        if let Some(other) = operands.iter().find(|operand| !operand.is(Class::is_number)) {
            return self.mismatch(other, "a number");
        }
        Ok(common_elementary(operands)
            .filter(|own| *own == Elementary::Real)
            .unwrap_or(Elementary::Lreal))
    }

    /// Computed as an LREAL, and rounded to the operands' type.
    pub(super) fn math(&mut self, math: Math, operands: &[&Operand]) -> Lowered<Operand> {
        let mut own = self.real_type(operands)?;
        if math == Math::Power && operands[0].is_firm() && operands[0].class() == Some(Class::Real)
        {
            own = self.real_type(&operands[..1])?;
        }
        let arguments =
            operands.iter().map(|own| self.cast((*own).clone(), Elementary::Lreal, Cast::Operand));
        let mut arguments = arguments.collect::<Lowered<Vec<_>>>()?;
        arguments.resize(2, build::real(0.0));
        let mut is_void = build::FALSE;
        if math == Math::Remainder {
            arguments[1] = self.share(Scalar::F64, arguments[1].clone());
            self.guarded(BinaryOp::Divide, Scalar::F64, build::real(0.0), arguments[1].clone())?;
            is_void = compare_with(Comparison::Equal, Scalar::F64, arguments[1].clone(), 0);
        }
        let value = match arguments[..] {
            [Expr::Const(_, first), Expr::Const(_, second)] => {
                build::real(math.of(f64::from_bits(first), f64::from_bits(second)))
            }
            _ => self.routine(Routine::Math(math), arguments, Scalar::F64),
        };
        let value = convert(Scalar::F64, scalar(own), select(is_void, build::real(0.0), value));
        Ok(result_of(operands, own, value).loosened(operands[0]))
    }

    /// Shifting by the width or more, or by a negative count, gives 0.
    fn shift(
        &mut self,
        op: BinaryOp,
        operand: Operand,
        count: Operand,
        hint: Option<&DataType>,
    ) -> Lowered<Operand> {
        let rotates = matches!(op, BinaryOp::RotateLeft | BinaryOp::RotateRight);
        let hinted = hint.and_then(DataType::elementary).filter(|own| Class::of(*own).is_whole());
        let own = match (&operand, operand.data_type().elementary()) {
            (Operand::Integer(whole), _) => {
                let hinted = hinted.filter(|own| rotates || own.size() >= 4);
                let mut candidates =
                    hinted.into_iter().chain([Elementary::Dword, Elementary::Lword]);
                candidates.find(|own| fits(*whole, *own)).unwrap_or(Elementary::Lint)
            }
            (_, Some(own)) if Class::of(own).is_whole() => own,
            _ => return self.mismatch(&operand, "a bit string"),
        };
        let value = self.cast(operand.clone(), own, Cast::Operand)?;
        let count = self.count(count).map(|count| self.share(Scalar::I64, count))?;
        let width = if own == Elementary::Bool { 1 } else { 8 * own.size() as i128 };
        let moved = match width {
            1 => value,
            _ => binary(op, scalar(own), value, convert(Scalar::I64, scalar(own), count.clone())),
        };
        let keeps_bits = compare_with(
            Comparison::Less,
            Scalar::U64,
            convert(Scalar::I64, Scalar::U64, count),
            width,
        );
        let value = if rotates { moved } else { select(keeps_bits, moved, number(scalar(own), 0)) };
        Ok(result_of(&[&operand], own, value))
    }

    /// The operands in their common type, and what makes a result of that type.
    fn alike(
        &mut self,
        operands: &[Operand],
        hint: Option<&DataType>,
    ) -> Lowered<(DataType, Vec<Operand>)> {
        let own = self.common_type(operands, hint)?;
        let converted =
            operands.iter().map(|operand| self.coerce(operand.clone(), &own, Cast::Operand));
        let converted = converted.collect::<Lowered<_>>()?;
        Ok((own, converted))
    }

    /// Each later operand replaces the result so far if it compares with it as `ops` say.
    fn extreme(
        &mut self,
        operands: &[Operand],
        ops: impl Iterator<Item = Comparison>,
        hint: Option<&DataType>,
    ) -> Lowered<Operand> {
        let (own, converted) = self.alike(operands, hint)?;
        let mut result = converted[0].clone();
        for (candidate, op) in converted[1..].iter().zip(ops) {
            let pair = [self.hold(result)?, self.hold(candidate.clone())?];
            let Some(wins) = self.comparison(op, &pair[1], &pair[0])? else {
                return self.mismatch(candidate, "a value that has an order");
            };
            result = self.choose(convert(Scalar::U8, Scalar::I64, wins), &pair, None)?;
        }
        self.chosen(operands, &own, result)
    }

    /// `position` is an `I64` that is known to be in range.
    fn choose(
        &mut self,
        position: Expr,
        operands: &[Operand],
        hint: Option<&DataType>,
    ) -> Lowered<Operand> {
        let (own, mut converted) = self.alike(operands, hint)?;
        let result = match (known(&position), &mut converted[..], scalar_of(&own)) {
            (Some(position), ..) => converted.swap_remove(position as usize),
            (_, [first, second], Some(_)) => {
                let is_second = match position {
                    Expr::Convert { from: Scalar::U8, value, .. } => *value,
                    _ => convert(Scalar::I64, Scalar::U8, position),
                };
                let (first, second) =
                    first.expression().zip(second.expression()).ok_or(Reported)?;
                Operand::typed(&own, select(is_second, second.clone(), first.clone()))
            }
            _ => {
                let place = self.temporary(&own)?;
                let mut arms = Vec::new();
                for operand in converted {
                    let (arm, stored) =
                        self.nested(|this| this.store(&place, operand, Cast::Operand));
                    arms.push(stored.map(|()| arm)?);
                }
                self.push(Stmt::Switch(convert(Scalar::I64, Scalar::U32, position), arms));
                place.read()
            }
        };
        self.chosen(operands, &own, result)
    }

    fn chosen(
        &mut self,
        operands: &[Operand],
        own: &DataType,
        result: Operand,
    ) -> Lowered<Operand> {
        let Some(own) = own.elementary() else { return Ok(result) };
        let value = self.cast(result, own, Cast::Operand)?;
        Ok(result_of(&operands.iter().collect::<Vec<_>>(), own, value))
    }

    /// Bounds belong to the type, so they are constants even if the array is not.
    fn bound(
        &mut self,
        is_upper: bool,
        array: &Expression,
        dimension: &Expression,
    ) -> Lowered<Operand> {
        let was_constant = std::mem::replace(&mut self.names.constants_only, false);
        let (_, reference) = self.nested(|this| this.container(array));
        self.names.constants_only = was_constant;
        let (mut bounds, mut inner) =
            (Vec::new(), reference.as_ref().map(Reference::data_type).map_err(|_| Reported)?);
        while let Some(DataType::Array(array)) = inner {
            bounds
                .push(Operand::Integer(if is_upper { upper(&array) } else { array.lower }.into()));
            inner = Some(array.element.clone());
        }
        if bounds.is_empty() {
            let operand = self.read(reference?)?;
            return self.mismatch(&operand, "an array");
        }
        let position = self.position(dimension, 1, long(bounds.len() as i64))?;
        match known(&position) {
            Some(position) => Ok(bounds.swap_remove(position as usize)),
            None => self.choose(position, &bounds, None),
        }
    }
}

impl Operand {
    /// A real result of an integer has no firm type.
    fn loosened(self, input: &Self) -> Self {
        match self {
            Self::Scalar(own, value) if input.is(Class::is_whole) && own == Elementary::Lreal => {
                Self::Loose(own, value)
            }
            _ => self,
        }
    }
}
