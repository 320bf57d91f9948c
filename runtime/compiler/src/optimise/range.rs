//! The values that an integer may have.

use crate::ir::{BinaryOp, Comparison, Scalar};

/// Both ends are included.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Range(pub i128, pub i128);

impl Range {
    pub const BOOL: Self = Self(0, 1);

    /// For a float it stands for no knowledge.
    pub fn all(scalar: Scalar) -> Self {
        let top = i128::from(scalar.mask());
        if scalar.is_signed() { Self(-(top / 2) - 1, top / 2) } else { Self(0, top) }
    }

    pub fn only(self) -> Option<i128> {
        (self.0 == self.1).then_some(self.0)
    }

    pub fn is_within(self, other: Self) -> bool {
        other.0 <= self.0 && self.1 <= other.1
    }

    pub fn fits(self, scalar: Scalar) -> bool {
        !scalar.is_float() && self.is_within(Self::all(scalar))
    }

    /// After it is cut or extended to a scalar.
    pub fn wrapped(self, scalar: Scalar) -> Self {
        if self.fits(scalar) { self } else { Self::all(scalar) }
    }

    pub fn hull(self, other: Self) -> Self {
        Self(self.0.min(other.0), self.1.max(other.1))
    }

    pub fn common(self, other: Self) -> Option<Self> {
        Some(Self(self.0.max(other.0), self.1.min(other.1))).filter(|own| own.0 <= own.1)
    }

    /// Of the result before it wraps, if anything is known.
    pub fn binary(self, op: BinaryOp, scalar: Scalar, right: Self) -> Option<Self> {
        let are_natural = self.0 >= 0 && right.0 >= 0;
        let ones = || (self.1.max(right.1) as u128 + 1).next_power_of_two() as i128 - 1;
        Some(match op {
            BinaryOp::Add => Self(self.0 + right.0, self.1 + right.1),
            BinaryOp::Subtract => Self(self.0 - right.1, self.1 - right.0),
            BinaryOp::Multiply => {
                let times = |factor: i128| {
                    let (one, other) = (self.0.checked_mul(factor)?, self.1.checked_mul(factor)?);
                    Some(Self(one.min(other), one.max(other)))
                };
                times(right.0)?.hull(times(right.1)?)
            }
            BinaryOp::Divide if are_natural && right.0 > 0 => {
                Self(self.0 / right.1, self.1 / right.0)
            }
            BinaryOp::Remainder if right.0 > 0 => {
                Self(self.0.clamp(1 - right.1, 0), self.1.clamp(0, right.1 - 1))
            }
            BinaryOp::And => {
                Self(0, [self, right].iter().filter(|own| own.0 >= 0).map(|own| own.1).min()?)
            }
            BinaryOp::Or if are_natural => Self(self.0.max(right.0), ones()),
            BinaryOp::Xor if are_natural => Self(0, ones()),
            BinaryOp::ShiftRight if are_natural => {
                let count = right.only()? % (8 * scalar.size() as i128);
                Self(self.0 >> count, self.1 >> count)
            }
            _ => return None,
        })
    }

    /// The part for which a comparison with some value of `right` holds.
    pub fn satisfying(self, comparison: Comparison, right: Self) -> Option<Self> {
        let is_excluded = |end: i128| i128::from(right.only() == Some(end));
        self.common(match comparison {
            Comparison::Equal => right,
            Comparison::NotEqual => {
                Self(self.0 + is_excluded(self.0), self.1 - is_excluded(self.1))
            }
            Comparison::Less => Self(self.0, right.1 - 1),
            Comparison::LessOrEqual => Self(self.0, right.1),
            Comparison::Greater => Self(right.0 + 1, self.1),
            Comparison::GreaterOrEqual => Self(right.0, self.1),
        })
    }
}

impl Comparison {
    /// For integers.
    pub fn negated(self) -> Self {
        match self {
            Self::Equal => Self::NotEqual,
            Self::NotEqual => Self::Equal,
            Self::Less => Self::GreaterOrEqual,
            Self::LessOrEqual => Self::Greater,
            Self::Greater => Self::LessOrEqual,
            Self::GreaterOrEqual => Self::Less,
        }
    }

    /// The same with its operands exchanged.
    pub(super) fn mirrored(self) -> Self {
        match self {
            Self::Less => Self::Greater,
            Self::LessOrEqual => Self::GreaterOrEqual,
            Self::Greater => Self::Less,
            Self::GreaterOrEqual => Self::LessOrEqual,
            symmetric => symmetric,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::evaluate::{fold, integer};
    use crate::ir::Expr;

    /// Pairs of ranges, with each pair of their values and those as constants.
    fn each_case(mut check: impl FnMut(Scalar, [Range; 2], i128, [Box<Expr>; 2])) {
        for scalar in [Scalar::I8, Scalar::U8] {
            let ranges =
                [(-128, -126), (-9, -7), (-2, 2), (0, 0), (1, 1), (3, 9), (125, 127), (250, 255)];
            let ranges = ranges.map(|(low, high)| Range(low, high)).into_iter();
            let values = ranges.filter(|own| own.fits(scalar));
            let values = values.flat_map(|own| (own.0..=own.1).map(move |value| (own, value)));
            for (left, one) in values.clone() {
                for (right, other) in values.clone() {
                    let constants = [one, other].map(|own| Expr::Const(scalar, own as u64).into());
                    check(scalar, [left, right], one, constants);
                }
            }
        }
    }

    #[test]
    fn a_range_holds_every_result_of_the_evaluator() {
        use BinaryOp::*;
        for op in [Add, Subtract, Multiply, Divide, Remainder, And, Or, Xor, ShiftRight] {
            each_case(|scalar, [left, right], _, [one, other]| {
                let operation = Expr::Binary(op, scalar, one, other);
                let result = integer(scalar, fold(&operation, &|_| None).unwrap());
                let range = left.binary(op, scalar, right).map(|own| own.wrapped(scalar));
                assert!(
                    range.is_none_or(|own| Range(result, result).is_within(own)),
                    "{operation:?}"
                );
            });
        }
    }

    #[test]
    fn a_comparison_keeps_every_value_for_which_it_holds() {
        use Comparison::*;
        for comparison in [Equal, NotEqual, Less, LessOrEqual, Greater, GreaterOrEqual] {
            each_case(|scalar, [left, right], value, [one, other]| {
                let test = Expr::Compare(comparison.mirrored(), scalar, other, one);
                let holds = fold(&test, &|_| None) == Some(1);
                let kept =
                    left.satisfying(if holds { comparison } else { comparison.negated() }, right);
                assert!(kept.is_some_and(|own| Range(value, value).is_within(own)), "{test:?}");
            });
        }
    }
}
