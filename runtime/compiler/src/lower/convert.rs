//! Conversions between elementary types (IEC 61131-3, 6.6.1.6 and tables 22 to 27).

use bumpless_model::{DataType, Elementary, Nanos};

use super::build::{self, compare, compare_with, convert, number, unary, with_long};
use super::operand::Operand;
use super::{Lowered, Lowering};
use crate::ir::{BinaryOp, Comparison, Expr, Scalar, Trouble, UnaryOp};
use crate::problem;
use crate::typing::{Class, fits, is_long, natural, scalar, widens};

pub(super) const MILLISECOND: Nanos = 1_000_000;
pub(super) const SECOND: Nanos = 1_000 * MILLISECOND;
pub(super) const DAY: Nanos = 86_400 * SECOND;

/// Who asks for a conversion.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Cast {
    /// An assignment or an argument. What may lose information gets a warning.
    Assignment,
    /// An operator, to the common type of its operands.
    Operand,
    /// A conversion function.
    Explicit,
    Connection,
}

/// What one of a temporal type is, when it is converted to or from a number.
fn unit(temporal: Elementary) -> Nanos {
    match Class::of(temporal) {
        Class::Duration => MILLISECOND,
        _ if is_long(temporal) => 1,
        Class::TimeOfDay => MILLISECOND,
        _ => SECOND,
    }
}

impl Lowering<'_> {
    pub(super) fn mismatch<T>(
        &mut self,
        operand: &Operand,
        wanted: impl std::fmt::Display,
    ) -> Lowered<T> {
        self.fail(problem::MISMATCH, format!("expected {wanted}, found {}", operand.describe()))
    }

    pub(super) fn cast(&mut self, operand: Operand, to: Elementary, cast: Cast) -> Lowered<Expr> {
        let is_implicit = matches!(cast, Cast::Assignment | Cast::Operand);
        let class = Class::of(to);
        if let Some(whole) = operand.whole().filter(|_| is_implicit && !class.is_temporal()) {
            let is_number = operand.is(Class::is_whole);
            if fits(whole, to) && (operand.is_bare() || is_number && class.is_number()) {
                return Ok(number(scalar(to), whole));
            }
            if is_number && (operand.is_bare() || self.names.strict) {
                return self.wrap(whole, to);
            }
        }
        let described = operand.clone();
        let (from, value) = match operand {
            Operand::Integer(0) if class == Class::Duration => return Ok(build::long(0)),
            Operand::Integer(whole) => (natural(whole), number(scalar(natural(whole)), whole)),
            Operand::Real(real) if to == Elementary::Real && (real as f32).is_infinite() => {
                return self.fail(problem::OUT_OF_RANGE, format!("{real:?} does not fit in REAL"));
            }
            Operand::Real(real) => (Elementary::Lreal, build::real(real)),
            Operand::Scalar(from, value) | Operand::Loose(from, value) => (from, value),
            Operand::Enum(_, value) if class.is_number() => (Elementary::Dint, value),
            _ if operand.text().is_some() => return self.read_text(operand, to, cast),
            _ => return self.mismatch(&operand, to),
        };
        let own = Class::of(from);
        let is_tolerated = match (own, class) {
            (Class::Duration, other) | (other, Class::Duration) if other.is_number() => {
                !self.program.is_generic
            }
            (Class::Char, other) | (other, Class::Char) if other.is_whole() => true,
            (Class::Date, Class::DateAndTime) => true,
            _ => own == class || (own.is_number() && class.is_number()),
        };
        if is_implicit && !is_tolerated {
            return self.mismatch(&described, to);
        }
        let is_adaptable = match described {
            Operand::Real(_) => class == Class::Real,
            Operand::Loose(..) => class.is_number() && own.is_number(),
            _ => self.names.strict && own == Class::Real && class == own,
        };
        let is_safe = is_adaptable || (widens(from, to) && !matches!(described, Operand::Enum(..)));
        if cast == Cast::Assignment && !is_safe {
            if self.names.strict {
                return self.mismatch(&described, to);
            }
            self.report(problem::LOSSY, format!("{} is converted to {to}", described.describe()));
        }
        match self.recast(from, value, to, cast) {
            Some(converted) => Ok(converted),
            None => self.fail(problem::MISMATCH, format!("{from} cannot be converted to {to}")),
        }
    }

    /// Older tools let `16#FFFF` stand for an INT, and -1 for a WORD.
    fn wrap(&mut self, whole: i128, to: Elementary) -> Lowered<Expr> {
        let message = format!("{whole} does not fit in {to}");
        let mut readings = [Class::Signed, Class::Unsigned].into_iter();
        let has_bits = readings.any(|class| fits(whole, class.with_size(to.size())));
        if self.names.strict || to == Elementary::Bool || !has_bits {
            return self.fail(problem::OUT_OF_RANGE, message);
        }
        self.report(problem::LOSSY, message + ", so its bits are taken");
        Ok(number(scalar(to), whole))
    }

    /// `None` if there is no such conversion.
    fn recast(
        &mut self,
        from: Elementary,
        value: Expr,
        to: Elementary,
        cast: Cast,
    ) -> Option<Expr> {
        use Class::*;
        let (own, class, source, target) =
            (Class::of(from), Class::of(to), scalar(from), scalar(to));
        let copies_bits =
            matches!(cast, Cast::Explicit | Cast::Connection) && from.size() == to.size();
        Some(match (own, class) {
            _ if own == class => convert(source, target, value),
            (Bits, Real) | (Real, Bits) if copies_bits => build::reinterpret(target, value),
            (Bits, Bool) if cast == Cast::Explicit => build::binary(
                BinaryOp::And,
                target,
                convert(source, target, value),
                number(target, 1),
            ),
            (_, Bool) => compare_with(Comparison::NotEqual, source, value, 0),
            (Signed, Bits) if cast == Cast::Explicit => {
                let unsigned = scalar(Unsigned.with_size(from.size()));
                convert(unsigned, target, convert(source, unsigned, value))
            }
            (Date, DateAndTime) | (TimeOfDay, Duration) | (Duration, TimeOfDay) => value,
            (DateAndTime, TimeOfDay) => self.time_of_day(value),
            (DateAndTime, Date) => {
                let value = self.share(source, value);
                let time = self.time_of_day(value.clone());
                build::binary(BinaryOp::Subtract, source, value, time)
            }
            _ if own.is_temporal() && class.is_number() => in_units(value, unit(from), to),
            (Real, _) if class.is_temporal() => {
                let value = convert(source, Scalar::F64, value);
                let nanos = build::binary(
                    BinaryOp::Multiply,
                    Scalar::F64,
                    value,
                    build::real(unit(to) as f64),
                );
                self.round(Scalar::F64, nanos, UnaryOp::Nearest, target)
            }
            _ if own.is_whole() && class.is_temporal() => {
                with_long(BinaryOp::Multiply, convert(source, target, value), unit(to))
            }
            _ if own.is_temporal() || class.is_temporal() => return None,
            (Real, _) => self.round(source, value, UnaryOp::Nearest, target),
            _ => convert(source, target, value),
        })
    }

    /// A real as an integer. One that is infinite or undefined is a trouble.
    pub(super) fn round(&mut self, from: Scalar, value: Expr, how: UnaryOp, to: Scalar) -> Expr {
        let value = self.share(from, value);
        self.trap_if(build::not(is_finite(from, value.clone())), Trouble::NotFinite);
        convert(from, to, unary(how, from, value))
    }

    pub(super) fn condition(&mut self, operand: Operand) -> Lowered<Expr> {
        match operand.is(Class::is_whole) {
            true => self.cast(operand, Elementary::Bool, Cast::Assignment),
            false => self.mismatch(&operand, "BOOL"),
        }
    }

    /// An index, a count or a position, as an `I64`.
    pub(super) fn count(&mut self, operand: Operand) -> Lowered<Expr> {
        if !operand.is(Class::is_whole) && !matches!(operand, Operand::Enum(..)) {
            return self.mismatch(&operand, "an integer");
        }
        let is_unsigned = operand.class() != Some(Class::Signed) && operand.data_type().size() == 8;
        let value = self.cast(operand, Elementary::Lint, Cast::Connection)?;
        if !is_unsigned {
            return Ok(value);
        }
        // The upper half of ULINT must not turn into small or negative numbers.
        let value = self.share(Scalar::I64, value);
        let is_huge = compare_with(Comparison::Less, Scalar::I64, value.clone(), 0);
        Ok(build::select(is_huge, build::long(i64::MAX), value))
    }

    /// The same value in another type of any kind.
    pub(super) fn coerce(
        &mut self,
        operand: Operand,
        to: &DataType,
        cast: Cast,
    ) -> Lowered<Operand> {
        match (to, operand) {
            (DataType::Elementary(to), operand) => {
                Ok(Operand::Scalar(*to, self.cast(operand, *to, cast)?))
            }
            (_, operand) if operand.data_type() == *to => Ok(operand),
            (DataType::Enum(enumeration), operand) => {
                let mut numbers = enumeration.enumerators.iter().map(|(_, own)| i128::from(*own));
                let is_member = operand.whole().is_none_or(|whole| numbers.any(|own| own == whole));
                if !operand.is(Class::is_whole) || !is_member {
                    return self.mismatch(&operand, to);
                }
                if cast == Cast::Assignment {
                    self.report(
                        problem::LOSSY,
                        format!("{} is converted to {to}", operand.describe()),
                    );
                }
                Ok(Operand::typed(to, self.cast(operand, Elementary::Dint, Cast::Connection)?))
            }
            (_, operand) => {
                if let Some(constant) = self.constant_text(&operand, to) {
                    return Ok(constant);
                }
                let place = self.temporary(to)?;
                if !matches!(to, DataType::String { .. }) {
                    let initial = self.default_of(to)?;
                    self.store(&place, Operand::Constant(initial), cast)?;
                }
                self.store(&place, operand, cast)?;
                Ok(Operand::Memory(place))
            }
        }
    }
}

/// Nanoseconds as a number of larger units.
pub(super) fn in_units(nanos: Expr, unit: Nanos, to: Elementary) -> Expr {
    let via = if Class::of(to) == Class::Real { Scalar::F64 } else { Scalar::I64 };
    let nanos = convert(Scalar::I64, via, nanos);
    convert(via, scalar(to), build::binary(BinaryOp::Divide, via, nanos, number(via, unit.into())))
}

pub(super) fn is_finite(scalar: Scalar, value: Expr) -> Expr {
    let infinity = convert(Scalar::F64, scalar, build::real(f64::INFINITY));
    compare(Comparison::Less, scalar, unary(UnaryOp::Abs, scalar, value), infinity)
}
