//! A safe point. It is only comparisons with constants, so a container's thread can test it.

use bumpless_compiler::evaluate::{fold, load};
use bumpless_compiler::ir::{Comparison, Expr, Scalar};
use serde::{Deserialize, Serialize};

/// `P` says where a variable is: a [`Place`], or an address once the program is known.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Condition<P = Place> {
    All(Vec<Self>),
    Any(Vec<Self>),
    Not(Box<Self>),
    Test(P, Test),
}

/// A variable, or a part of one.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Place {
    pub container: String,
    pub block: String,
    pub variable: String,
    /// Within the variable.
    pub offset: u32,
}

/// A comparison whose left side is the variable.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Test(Scalar, Expr);

impl Test {
    pub fn new(scalar: Scalar, comparison: Comparison, bits: u64) -> Self {
        let sides = (Expr::Local(0).into(), Expr::Const(scalar, bits).into());
        Self(scalar, Expr::Compare(comparison, scalar, sides.0, sides.1))
    }

    /// `bytes` start with the variable. Does not allocate.
    pub fn holds(&self, bytes: &[u8]) -> bool {
        fold(&self.1, &|_| Some(load(self.0, bytes))) == Some(1)
    }
}

impl<P> Condition<P> {
    /// Does not allocate.
    pub fn holds(&self, test: &impl Fn(&P, &Test) -> bool) -> bool {
        match self {
            Self::All(parts) => parts.iter().all(|own| own.holds(test)),
            Self::Any(parts) => parts.iter().any(|own| own.holds(test)),
            Self::Not(own) => !own.holds(test),
            Self::Test(place, own) => test(place, own),
        }
    }

    /// `None` if `find` gives none for one of its places.
    pub fn located<Q>(&self, find: &impl Fn(&P) -> Option<Q>) -> Option<Condition<Q>> {
        let all = |parts: &[Self]| parts.iter().map(|own| own.located(find)).collect::<Option<_>>();
        Some(match self {
            Self::All(parts) => Condition::All(all(parts)?),
            Self::Any(parts) => Condition::Any(all(parts)?),
            Self::Not(own) => Condition::Not(own.located(find)?.into()),
            Self::Test(place, test) => Condition::Test(find(place)?, test.clone()),
        })
    }

    pub fn places(&self) -> Vec<&P> {
        match self {
            Self::All(parts) | Self::Any(parts) => parts.iter().flat_map(Self::places).collect(),
            Self::Not(own) => own.places(),
            Self::Test(place, _) => vec![place],
        }
    }

    /// The conditions that this one is the AND of.
    pub fn conjuncts(&self) -> Vec<&Self> {
        match self {
            Self::All(parts) => parts.iter().flat_map(Self::conjuncts).collect(),
            _ => vec![self],
        }
    }
}
