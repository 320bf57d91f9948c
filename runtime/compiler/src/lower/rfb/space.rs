//! The values of a matrix's variables as sets of whole numbers, in the same order as the values.

use std::sync::Arc;

use bumpless_model::{DataType, Elementary, Generic, Value, View};

use super::matrix::{Check, Matrix};
use crate::ir::Comparison;

/// Closed ranges that are sorted and apart.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Set(Vec<(i128, i128)>);

/// A set for each column: all the combinations of their values.
pub(super) type Region = Vec<Set>;

impl Set {
    fn of(ranges: impl IntoIterator<Item = (i128, i128)>) -> Self {
        let mut ranges: Vec<_> = ranges.into_iter().filter(|(first, last)| first <= last).collect();
        ranges.sort_unstable();
        ranges.dedup_by(|next, kept| {
            let joins = next.0 <= kept.1.saturating_add(1);
            kept.1 = if joins { kept.1.max(next.1) } else { kept.1 };
            joins
        });
        Self(ranges)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn ranges(&self) -> usize {
        self.0.len()
    }

    pub fn and(&self, other: &Self) -> Self {
        let (mut left, mut right, mut shared) = (&self.0[..], &other.0[..], Vec::new());
        while let (Some(one), Some(other)) = (left.first(), right.first()) {
            shared.push((one.0.max(other.0), one.1.min(other.1)));
            if one.1 < other.1 { left = &left[1..] } else { right = &right[1..] }
        }
        Self::of(shared)
    }

    pub fn without(&self, other: &Self) -> Self {
        let starts = std::iter::once(i128::MIN).chain(other.0.iter().map(|own| own.1 + 1));
        let ends = other.0.iter().map(|own| own.0 - 1).chain([i128::MAX]);
        self.and(&Self::of(starts.zip(ends)))
    }
}

/// How the values of one column are numbered.
pub(super) struct Axis {
    data_type: DataType,
    /// For a string: those that rules name, sorted. One more number stands for all the others.
    texts: Vec<Arc<Value>>,
    /// Without NaN, which is in no range.
    pub all: Set,
}

/// Floats of one sign are ordered like their bits. Both zeros give 0.
fn signed(is_negative: bool, magnitude: u64) -> i128 {
    if is_negative { -i128::from(magnitude) } else { magnitude.into() }
}

impl Axis {
    pub fn of(matrix: &Matrix, column: usize) -> Self {
        let data_type = matrix.columns[column].place.data_type.clone();
        let mut texts = Vec::new();
        let (bits, around_zero) =
            (8 * data_type.size().min(8), |limit: i128| vec![(-limit, limit)]);
        let all = match &data_type {
            DataType::Enum(own) => {
                own.enumerators.iter().map(|own| (own.1.into(), own.1.into())).collect()
            }
            DataType::String { .. } => {
                let checks = matrix
                    .rows
                    .iter()
                    .flat_map(|row| &row.checks)
                    .filter(|own| own.column == column);
                texts.extend(
                    checks.flat_map(|own| &own.alternatives).flatten().map(|own| own.1.clone()),
                );
                texts.sort_unstable_by(|one, other| one.bytes.cmp(&other.bytes));
                texts.dedup();
                vec![(0, texts.len() as i128)]
            }
            DataType::Elementary(Elementary::Bool) => vec![(0, 1)],
            DataType::Elementary(Elementary::Real) => around_zero(f32::INFINITY.to_bits().into()),
            DataType::Elementary(Elementary::Lreal) => around_zero(f64::INFINITY.to_bits().into()),
            DataType::Elementary(Elementary::Tod | Elementary::Ltod) => {
                vec![(0, 86_400 * 1_000_000_000 - 1)]
            }
            own if [Generic::Signed, Generic::Duration, Generic::Date]
                .into_iter()
                .any(|class| own.is(class)) =>
            {
                vec![(-1 << (bits - 1), (1 << (bits - 1)) - 1)]
            }
            _ => vec![(0, (1 << bits) - 1)],
        };
        Self { data_type, texts, all: Set::of(all) }
    }

    fn key(&self, value: &Value) -> i128 {
        match value.as_ref().view() {
            View::Signed(number) => number.into(),
            View::Enum(number, _) => number.into(),
            View::Real(real) => signed(real < 0.0, real.abs().to_bits().into()),
            View::Lreal(real) => signed(real < 0.0, real.abs().to_bits()),
            View::Text { .. } => self.texts.partition_point(|own| own.bytes < value.bytes) as i128,
            _ => value.as_ref().bits().into(),
        }
    }

    /// The numbers of the values for which the check holds, and maybe some outside [`Self::all`].
    pub fn set(&self, check: &Check) -> Set {
        const FAR: i128 = 1 << 100;
        let compared = |(op, limit): &(Comparison, Arc<Value>)| {
            let key = self.key(limit);
            Set(match op {
                Comparison::Equal => vec![(key, key)],
                Comparison::NotEqual => vec![(-FAR, key - 1), (key + 1, FAR)],
                Comparison::Less => vec![(-FAR, key - 1)],
                Comparison::LessOrEqual => vec![(-FAR, key)],
                Comparison::Greater => vec![(key + 1, FAR)],
                Comparison::GreaterOrEqual => vec![(key, FAR)],
            })
        };
        let alternatives = check.alternatives.iter();
        let sets = alternatives
            .filter_map(|all| all.iter().map(compared).reduce(|one, other| one.and(&other)));
        Set::of(sets.flat_map(|set| set.0))
    }

    /// A value of the set as a literal: near zero, and round if the set has such a one.
    pub fn example(&self, set: &Set) -> String {
        let nearest = |&(first, last): &(i128, i128)| 0.clamp(first, last);
        let Some(&(first, last)) = set.0.iter().min_by_key(|own| (own.1 < 0, nearest(own).abs()))
        else {
            return String::new();
        };
        let key = nearest(&(first, last));
        let whole = |key: i128| {
            let bytes = key.to_le_bytes()[..self.data_type.size()].to_vec();
            Value { data_type: self.data_type.clone(), bytes }
        };
        let (sign, magnitude) = (key.signum() as f64, key.unsigned_abs() as u64);
        // Each of them moves away from zero, into the range.
        let rounded = |real: f64| {
            (0..7)
                .map(move |digits| 10f64.powi(digits))
                .map(move |unit| sign * (real * unit).ceil() / unit)
                .chain([sign * real])
        };
        let candidates: Vec<_> = match self.data_type {
            DataType::String { .. } => {
                return self
                    .texts
                    .get(key as usize)
                    .map_or("any other text".into(), |own| own.to_string());
            }
            DataType::Elementary(own @ Elementary::Real) => {
                rounded(f32::from_bits(magnitude as u32).into())
                    .map(|real| Value::from_bits(own, (real as f32).to_bits().into()))
                    .collect()
            }
            DataType::Elementary(own @ Elementary::Lreal) => rounded(f64::from_bits(magnitude))
                .map(|real| Value::from_bits(own, real.to_bits()))
                .collect(),
            _ if self.data_type.is(Generic::Duration) => [1_000_000, 1]
                .map(|unit| {
                    whole(key.signum() * i128::from(magnitude.div_ceil(unit)) * i128::from(unit))
                })
                .into(),
            _ => vec![whole(key)],
        };
        let inside = candidates.iter().find(|own| (first..=last).contains(&self.key(own)));
        inside.map(Value::to_string).unwrap_or_default()
    }
}
