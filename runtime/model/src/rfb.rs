//! Reconfigurable function blocks: a master that runs one of several charts, and the matrix of
//! rules by which it chooses. `docs/rfb.md` gives their meaning.

use crate::block::{Chart, Event, RECONFIGURATION_EVENT};
use crate::st::{Attribute, Expression, Name, Variable, attribute};

/// On a data pin: it carries the number of a scenario.
const DATUM_ATTRIBUTE: &str = "reconfiguration";

/// The master's variables that hold a scenario.
pub const ACTIVE: &str = "!Active";
pub const PENDING: &str = "!Pending";
pub const PREVIOUS: &str = "!Previous";
pub const FAILED: &str = "!Failed";
/// Those that hold a rule: the last to fire, and the ones that chose [`ACTIVE`] and [`PENDING`].
pub const RULE: &str = "!Rule";
pub const ACTIVE_RULE: &str = "!ActiveRule";
pub const PENDING_RULE: &str = "!PendingRule";
/// The event input that the pending scenario gets when it starts.
pub const DEFERRED: &str = "!Deferred";
/// TRUE while an order by number overrides the matrix.
pub const ORDERED: &str = "!Ordered";
/// What the master did last.
pub const OUTCOME: &str = "!Outcome";
/// The enumerator for no scenario, rule, event or outcome. Its number is 0.
pub const NONE: &str = "NONE";

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Master {
    /// The first is active at the start.
    pub scenarios: Vec<Scenario>,
    /// The first that matches wins.
    pub rules: Vec<Rule>,
}

/// A slave chart. Its own algorithms are among the block's, as `Scenario.Algorithm`.
#[derive(Clone, Debug, PartialEq)]
pub struct Scenario {
    pub name: Name,
    /// The input datum that orders it.
    pub number: Expression,
    /// The output datum, unless a rule gives one. The default is `number`.
    pub next: Option<Expression>,
    /// Whether it takes the orders whose number no scenario has.
    pub is_fallback: bool,
    /// The first state is the idle one, and the error states come last.
    pub chart: Chart,
    pub error_states: usize,
}

/// A row of the matrix.
#[derive(Clone, Debug, PartialEq)]
pub struct Rule {
    pub name: Name,
    /// Any one of them.
    pub events: Vec<Name>,
    /// All of them.
    pub tests: Vec<Test>,
    /// `None` leaves things as they are.
    pub scenario: Option<Name>,
    /// The output datum.
    pub next: Option<Expression>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Test {
    pub variable: Expression,
    pub values: Values,
}

/// All expressions are constants.
#[derive(Clone, Debug, PartialEq)]
pub enum Values {
    /// Single values, and ranges with their upper end.
    In(Vec<(Expression, Option<Expression>)>),
    Except(Expression),
    /// `X`, or `NOT X`.
    Flag(bool),
    Below {
        limit: Expression,
        or_equal: bool,
    },
    Above {
        limit: Expression,
        or_equal: bool,
    },
}

impl Scenario {
    /// How the names of its algorithms and of its state variable start.
    pub fn prefix(&self) -> String {
        format!("{}.", self.name)
    }
}

pub fn is_reconfiguration(event: &Event) -> bool {
    event.type_name.as_ref().is_some_and(|own| own.eq_ignore_ascii_case(RECONFIGURATION_EVENT))
}

pub fn is_datum(variable: &Variable) -> bool {
    attribute(&variable.attributes, DATUM_ATTRIBUTE)
        .is_some_and(|own| own.eq_ignore_ascii_case("TRUE"))
}

pub fn mark_datum(variable: &mut Variable) {
    variable.attributes.push(Attribute { name: DATUM_ATTRIBUTE.into(), value: "TRUE".into() });
}
