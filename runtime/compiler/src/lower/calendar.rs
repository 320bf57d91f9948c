//! Durations, dates and times of day (IEC 61131-3, tables 35 and 36).

use bumpless_model::{Elementary, Nanos};

use super::build::{self, binary, compare_with, convert, long, or, with_long};
use super::convert::{Cast, DAY, MILLISECOND, SECOND};
use super::operand::Operand;
use super::{Lowered, Lowering};
use crate::ir::{BinaryOp, Comparison, Expr, Scalar, Trouble, UnaryOp};
use crate::routine::{INVALID, Routine};
use crate::typing::{Class, common, is_long};

/// Hour, minute, second and millisecond, each with the count at which it starts again.
const CLOCK: [(Nanos, i64); 4] =
    [(3600 * SECOND, 24), (60 * SECOND, 60), (SECOND, 60), (MILLISECOND, 1000)];

impl Lowering<'_> {
    /// `None` if the operands do not go together.
    pub(super) fn temporal_arithmetic(
        &mut self,
        op: BinaryOp,
        left: &Operand,
        right: &Operand,
    ) -> Lowered<Option<Operand>> {
        use {BinaryOp::*, Class::Duration};
        let Some((first, second)) =
            left.data_type().elementary().zip(right.data_type().elementary())
        else {
            return Ok(None);
        };
        let duration =
            if is_long(first) || is_long(second) { Elementary::Ltime } else { Elementary::Time };
        let (result, types) = match (Class::of(first), op, Class::of(second)) {
            (Duration, Multiply | Divide, factor) if factor.is_number() => {
                return self.scale(op, first, left, right).map(Some);
            }
            (factor, Multiply, Duration) if factor.is_number() => {
                return self.scale(op, second, right, left).map(Some);
            }
            (Duration, Divide, Duration) => (Elementary::Lint, [first, second]),
            (Duration, Add | Subtract | Remainder, other) | (other, Add | Subtract, Duration)
                if other == Duration || other.is_number() =>
            {
                (duration, [duration; 2])
            }
            (_, Add | Subtract, Duration) if left.is(Class::is_temporal) => {
                (first, [first, second])
            }
            (Duration, Add, _) if right.is(Class::is_temporal) => (second, [first, second]),
            (_, Subtract, _)
                if common(first, second).is_some_and(|own| Class::of(own) != Duration) =>
            {
                (duration, [first, second])
            }
            _ => return Ok(None),
        };
        let first = self.cast(left.clone(), types[0], Cast::Assignment)?;
        let second = self.cast(right.clone(), types[1], Cast::Assignment)?;
        let value = self.guarded(op, Scalar::I64, first, second)?;
        Ok(Some(if result == Elementary::Lint {
            Operand::Loose(result, value)
        } else {
            Operand::Scalar(result, value)
        }))
    }

    fn scale(
        &mut self,
        op: BinaryOp,
        own: Elementary,
        duration: &Operand,
        factor: &Operand,
    ) -> Lowered<Operand> {
        let nanos = self.cast(duration.clone(), own, Cast::Operand)?;
        if factor.is(Class::is_whole) {
            let factor = self.count(factor.clone())?;
            return Ok(Operand::Scalar(own, self.guarded(op, Scalar::I64, nanos, factor)?));
        }
        let factor = self.cast(factor.clone(), Elementary::Lreal, Cast::Operand)?;
        let scaled =
            self.guarded(op, Scalar::F64, convert(Scalar::I64, Scalar::F64, nanos), factor)?;
        Ok(Operand::Scalar(own, self.round(Scalar::F64, scaled, UnaryOp::Nearest, Scalar::I64)))
    }

    /// The nanoseconds since midnight, for dates before 1970 too.
    pub(super) fn time_of_day(&mut self, date: Expr) -> Expr {
        let rest = with_long(BinaryOp::Remainder, date, DAY);
        with_long(BinaryOp::Remainder, with_long(BinaryOp::Add, rest, DAY), DAY)
    }

    /// The nanoseconds of a date or a time of day.
    pub(super) fn instant(&mut self, operand: &Operand) -> Lowered<Expr> {
        match operand {
            Operand::Scalar(own, value) if own.is(bumpless_model::Generic::Date) => {
                Ok(self.snapshot(Scalar::I64, value.clone()))
            }
            _ => self.mismatch(operand, "a date or a time of day"),
        }
    }

    /// 0 is Sunday.
    pub(super) fn day_of_week(&mut self, operand: &Operand) -> Lowered<Operand> {
        const WEEK: Nanos = 7 * DAY;
        // 1970 began on a Thursday.
        let in_week = with_long(BinaryOp::Remainder, self.instant(operand)?, WEEK);
        let days =
            with_long(BinaryOp::Divide, with_long(BinaryOp::Add, in_week, WEEK + 4 * DAY), DAY);
        Ok(Operand::Loose(
            Elementary::Dint,
            convert(Scalar::I64, Scalar::I32, with_long(BinaryOp::Remainder, days, 7)),
        ))
    }

    /// The result of a routine, with a trap and 0 in place of [`INVALID`].
    pub(super) fn valid(&mut self, routine: Routine, arguments: Vec<Expr>, own: Scalar) -> Expr {
        let value = self.routine(routine, arguments, own);
        let is_invalid = compare_with(Comparison::Equal, own, value.clone(), INVALID.into());
        self.trap_if(is_invalid.clone(), Trouble::BadConversion);
        build::select(is_invalid, build::number(own, 0), value)
    }

    /// From year, month and day, from the four parts of a time of day, or from all seven.
    pub(super) fn assemble(&mut self, own: Elementary, parts: &[Operand]) -> Lowered<Operand> {
        let parts =
            parts.iter().map(|part| self.count(part.clone())).collect::<Lowered<Vec<_>>>()?;
        let (date, time) = parts.split_at(if Class::of(own) == Class::TimeOfDay { 0 } else { 3 });
        let mut nanos = if date.is_empty() {
            long(0)
        } else {
            self.valid(Routine::Date, date.into(), Scalar::I64)
        };
        let mut is_invalid = build::FALSE;
        for (part, (unit, limit)) in time.iter().zip(CLOCK) {
            let part = self.share(Scalar::I64, part.clone());
            let unsigned = convert(Scalar::I64, Scalar::U64, part.clone());
            is_invalid = or(
                is_invalid,
                compare_with(Comparison::GreaterOrEqual, Scalar::U64, unsigned, limit.into()),
            );
            nanos = binary(
                BinaryOp::Add,
                Scalar::I64,
                nanos,
                with_long(BinaryOp::Multiply, part, unit),
            );
        }
        self.trap_if(is_invalid, Trouble::BadConversion);
        Ok(Operand::Scalar(own, nanos))
    }

    /// The parts that [`Self::assemble`] takes.
    pub(super) fn split(&mut self, own: Elementary, operand: &Operand) -> Lowered<Vec<Operand>> {
        let (instant, mut parts) = (self.instant(operand)?, Vec::new());
        if Class::of(own) != Class::TimeOfDay {
            let date = [Routine::Year, Routine::Month, Routine::Day];
            parts.extend(
                date.map(|routine| self.routine(routine, vec![instant.clone()], Scalar::I64)),
            );
        }
        if Class::of(own) != Class::Date {
            let time = self.time_of_day(instant);
            let part = |(unit, limit)| {
                with_long(
                    BinaryOp::Remainder,
                    with_long(BinaryOp::Divide, time.clone(), unit),
                    limit,
                )
            };
            parts.extend(CLOCK.map(part));
        }
        Ok(parts.into_iter().map(|part| Operand::Loose(Elementary::Lint, part)).collect())
    }
}
