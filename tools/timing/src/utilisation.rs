//! The share of the processor that tasks take.

use std::cmp::Ordering;

use num_bigint::BigUint;

use crate::Task;

/// A sum of fractions.
#[derive(Clone, Debug)]
pub struct Utilisation(Vec<(u64, u64)>);

impl Utilisation {
    pub fn of<'a>(tasks: impl IntoIterator<Item = &'a Task>) -> Self {
        Self::sum(tasks.into_iter().map(|task| (task.wcet, task.period)))
    }

    pub(crate) fn sum(fractions: impl Iterator<Item = (u64, u64)>) -> Self {
        Self(fractions.collect())
    }

    pub fn full() -> Self {
        Self(vec![(1, 1)])
    }

    pub fn value(&self) -> f64 {
        self.0.iter().fold(0.0, |sum, (work, period)| sum + *work as f64 / *period as f64)
    }

    /// The share of full power, if speed and voltage follow the load: the square.
    pub fn power(&self) -> f64 {
        self.value().powi(2)
    }

    /// Exact. Floating point decides only where its error cannot matter.
    pub fn compare(&self, other: &Self) -> Ordering {
        let (own, theirs) = (self.value(), other.value());
        if (own - theirs).abs() > 1e-10 * own.max(theirs) {
            return own.total_cmp(&theirs);
        }
        let ((own, below), (theirs, their_below)) = (exact(&self.0), exact(&other.0));
        (own * their_below).cmp(&(theirs * below))
    }

    pub fn exceeds(&self, other: &Self) -> bool {
        self.compare(other).is_gt()
    }
}

/// Numerator and denominator. Halving keeps the factors alike in size, which multiplies fastest.
fn exact(fractions: &[(u64, u64)]) -> (BigUint, BigUint) {
    match fractions {
        [] => (0u8.into(), 1u8.into()),
        [(work, period)] => ((*work).into(), (*period).into()),
        _ => {
            let (left, right) = fractions.split_at(fractions.len() / 2);
            let ((left, left_below), (right, right_below)) = (exact(left), exact(right));
            (left * &right_below + right * &left_below, left_below * right_below)
        }
    }
}
