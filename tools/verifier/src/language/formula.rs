//! Formulas, reduced to the three operators from which the rest of CTL follows.

use std::sync::Arc;

use bumpless_compiler::BlockCode;
use bumpless_model::{DataType, Nanos};
use bumpless_proof::{Condition, Place};
use serde::{Deserialize, Serialize};

/// What holds in a state, as bits: its atoms, and then these marks.
pub type Label = u64;

pub mod mark {
    pub const MAX_ATOMS: u8 = 56;
    /// A service owes an answer.
    pub const OWES: u8 = 56;
    /// A premise awaits its response, and has done so for too long.
    pub const OPEN: u8 = 57;
    pub const LATE: u8 = 58;
    /// The step into the state met a fault that the application takes up, or one that it does not.
    pub const HANDLED: u8 = 59;
    pub const FAULT: u8 = 60;
    pub const OVERFLOW: u8 = 61;
    pub const ENDLESS: u8 = 62;
    /// The state is between event chains. Formulas see no others.
    pub const REST: u8 = 63;
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Formula {
    True,
    /// A bit of the [`Label`].
    Atom(u8),
    Not(Box<Self>),
    And(Box<Self>, Box<Self>),
    /// EX
    Next(Box<Self>),
    /// EU, with the most time that may pass.
    Until(Box<Self>, Box<Self>, Option<Nanos>),
    /// EG, for ever or for longer than this.
    Globally(Box<Self>, Option<Nanos>),
}

/// A statement about one state.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Atom {
    pub text: String,
    pub test: AtomTest,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum AtomTest {
    /// A probe with one input for each tap.
    Expression(Arc<BlockCode>, Vec<Tap>),
    Condition(Condition),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Tap {
    Variable(Place, DataType),
    /// Whether a chart is in the state, or a block in the scenario, of this name.
    State(Place, String),
    /// Whether it has occurred since the previous state between chains.
    Event {
        container: String,
        block: String,
        name: String,
        is_output: bool,
    },
    /// Whether the agent is in this mode or below it.
    Mode(String),
}

/// Which operators a formula has, by whether they stand under an even number of NOTs.
#[derive(Clone, Copy, Default)]
pub struct Shape {
    pub has_existential: bool,
    pub has_universal: bool,
    /// Whether it matters which states lie along a path, and not only where it can lead.
    pub minds_paths: bool,
    pub needs_fairness: bool,
    /// Whether it can tell apart the moments between two timers.
    pub minds_moments: bool,
}

impl std::ops::Not for Formula {
    type Output = Self;

    fn not(self) -> Self {
        match self {
            Self::Not(inner) => *inner,
            own => Self::Not(own.into()),
        }
    }
}

impl Formula {
    pub fn and(self, other: Self) -> Self {
        Self::And(self.into(), other.into())
    }

    pub fn or(self, other: Self) -> Self {
        !(!self).and(!other)
    }

    pub fn implies(self, other: Self) -> Self {
        !self.and(!other)
    }

    pub fn possibly(self, bound: Option<Nanos>) -> Self {
        Self::Until(Self::True.into(), self.into(), bound)
    }

    pub fn always(self) -> Self {
        !(!self).possibly(None)
    }

    pub fn eventually(self, bound: Option<Nanos>) -> Self {
        !Self::Globally((!self).into(), bound)
    }

    /// Its value, if it speaks of one state only.
    pub fn of_label(&self, label: Label) -> Option<bool> {
        match self {
            Self::True => Some(true),
            Self::Atom(bit) => Some(label >> bit & 1 == 1),
            Self::Not(own) => own.of_label(label).map(|holds| !holds),
            Self::And(one, other) => Some(one.of_label(label)? & other.of_label(label)?),
            _ => None,
        }
    }

    pub fn is_plain(&self) -> bool {
        self.of_label(0).is_some()
    }

    /// If it is the AND of two formulas that both speak of runs.
    pub fn halves(&self) -> Option<[&Self; 2]> {
        let Self::And(one, other) = self else { return None };
        (!one.is_plain() && !other.is_plain()).then_some([one, other])
    }

    /// Whether its first outermost operator is an E.
    pub fn asks_for_a_run(&self) -> bool {
        match self {
            _ if self.is_plain() => false,
            Self::Not(own) => !own.asks_for_a_run(),
            Self::And(one, other) => if one.is_plain() { other } else { one }.asks_for_a_run(),
            _ => true,
        }
    }

    /// If it is `AG p`: the formula `NOT p`.
    pub fn forbidden(&self) -> Option<&Self> {
        let Self::Not(inner) = self else { return None };
        match &**inner {
            Self::Until(way, bad, None) if **way == Self::True => Some(bad),
            _ => None,
        }
    }

    /// If it is `AG (p -> AF q)` with plain `p` and `q`: those, and the bound.
    pub fn response(&self) -> Option<(&Self, Self, Option<Nanos>)> {
        let Self::And(premise, waits) = self.forbidden()? else { return None };
        let Self::Globally(unanswered, bound) = &**waits else { return None };
        (premise.is_plain() && unanswered.is_plain())
            .then(|| (&**premise, !Self::clone(unanswered), *bound))
    }

    pub fn operands(&self) -> Vec<&Self> {
        match self {
            Self::True | Self::Atom(_) => Vec::new(),
            Self::Not(own) | Self::Next(own) | Self::Globally(own, _) => vec![own],
            Self::And(one, other) | Self::Until(one, other, _) => vec![one, other],
        }
    }

    pub fn size(&self) -> usize {
        1 + self.operands().into_iter().map(Self::size).sum::<usize>()
    }

    pub fn bounds(&self) -> Vec<Nanos> {
        let mut all: Vec<_> = self.operands().into_iter().flat_map(Self::bounds).collect();
        if let Self::Until(.., Some(bound)) | Self::Globally(_, Some(bound)) = self {
            all.push(*bound);
        }
        all
    }

    pub fn shape(&self) -> Shape {
        let mut shape = Shape::default();
        self.add_shape(&mut shape, true, true);
        shape
    }

    fn add_shape(&self, shape: &mut Shape, is_positive: bool, is_outermost: bool) {
        let is_temporal = matches!(self, Self::Next(_) | Self::Until(..) | Self::Globally(..));
        // Outside of all operators, an atom is asked of every state in which the start can end.
        let is_bare = is_outermost && matches!(self, Self::Atom(_));
        shape.has_existential |= is_temporal && is_positive || is_bare;
        shape.has_universal |= is_temporal && !is_positive || is_bare;
        shape.minds_paths |= match self {
            Self::Until(way, ..) => **way != Self::True,
            _ => is_temporal || is_bare,
        };
        shape.needs_fairness |= matches!(self, Self::Globally(_, None));
        shape.minds_moments |= match self {
            Self::Globally(_, bound) => bound.is_some() && is_positive,
            Self::Until(.., bound) => bound.is_some(),
            _ => matches!(self, Self::Next(_)),
        };
        for operand in self.operands() {
            let is_positive = is_positive != matches!(self, Self::Not(_));
            operand.add_shape(shape, is_positive, is_outermost && !is_temporal);
        }
    }
}

/// A question about probabilities. Its formulas are plain.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Query {
    pub measure: Measure,
    /// Without one, the value is only reported.
    pub threshold: Option<Threshold>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Measure {
    /// Of a path along the first to the second.
    Reach(Formula, Formula, Option<Nanos>),
    /// The share of the time, in the long run or from the start until then.
    Share(Formula, Option<Nanos>),
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Threshold {
    pub is_lower: bool,
    pub is_strict: bool,
    pub value: f64,
}

/// The built-in checks that only warn, unless a property asks for them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Advice {
    Deadlock,
    DeadState,
    WaitingSwitch,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Claim {
    /// With the plain formulas whose never holding would make it pointless, and their texts.
    Logic(Formula, Vec<(String, Formula)>),
    Chance(Query),
    BuiltIn(Advice),
}
