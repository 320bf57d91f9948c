//! Conditions as Boolean formulas over a few free variables.

use bumpless_model::st::{BinaryOperator, Expression, ExpressionKind, Literal, UnaryOperator};

#[derive(Clone, Debug)]
pub(super) enum Formula {
    Constant(bool),
    /// A variable of an agent against a constant. A BOOL is compared with 1.
    Compare {
        agent: usize,
        variable: usize,
        operator: BinaryOperator,
        constant: f64,
    },
    /// The agent is in this mode, or in one below it.
    Mode {
        agent: usize,
        mode: usize,
    },
    Not(Box<Formula>),
    Binary(BinaryOperator, Box<Formula>, Box<Formula>),
}

/// What a formula cannot take apart.
pub(super) enum Atom {
    Flag(String),
    Comparison(String, BinaryOperator, f64),
    Other,
}

fn path(expression: &Expression) -> Option<String> {
    match &expression.kind {
        ExpressionKind::Member(of, member) => match &of.kind {
            ExpressionKind::Name(name) => Some(format!("{name}.{member}")),
            _ => Some(format!("{}.{member}", path(of)?)),
        },
        _ => None,
    }
}

fn number(expression: &Expression) -> Option<f64> {
    // Beyond this, two whole numbers may be one real, and none may lie between two others.
    const EXACT: u128 = 1 << 50;
    match &expression.kind {
        ExpressionKind::Literal(literal) | ExpressionKind::Typed(_, literal) => match literal {
            Literal::Integer(value) => (value.unsigned_abs() < EXACT).then_some(*value as f64),
            Literal::Temporal(_, value) => {
                (u128::from(value.unsigned_abs()) < EXACT).then_some(*value as f64)
            }
            Literal::Real(value) => (value.abs() < EXACT as f64).then_some(*value),
            _ => None,
        },
        ExpressionKind::Unary(UnaryOperator::Minus, of) => number(of).map(|own| -own),
        _ => None,
    }
}

fn truth(expression: &Expression) -> Option<bool> {
    match expression.kind {
        ExpressionKind::Literal(Literal::Bool(value)) => Some(value),
        _ => None,
    }
}

/// The operator with its operands exchanged, if it compares.
fn mirrored(operator: BinaryOperator) -> Option<BinaryOperator> {
    use BinaryOperator::{Equal, Greater, GreaterOrEqual, Less, LessOrEqual, NotEqual};
    match operator {
        Equal | NotEqual => Some(operator),
        Less => Some(Greater),
        Greater => Some(Less),
        LessOrEqual => Some(GreaterOrEqual),
        GreaterOrEqual => Some(LessOrEqual),
        _ => None,
    }
}

pub(super) fn compare(value: f64, operator: BinaryOperator, constant: f64) -> bool {
    match operator {
        BinaryOperator::Less => value < constant,
        BinaryOperator::LessOrEqual => value <= constant,
        BinaryOperator::Greater => value > constant,
        BinaryOperator::GreaterOrEqual => value >= constant,
        BinaryOperator::NotEqual => value != constant,
        _ => value == constant,
    }
}

impl Formula {
    pub fn new(expression: &Expression, atom: &mut dyn FnMut(Atom, &Expression) -> Self) -> Self {
        use BinaryOperator::{And, Equal, NotEqual, Or, Xor};
        let whole = match &expression.kind {
            ExpressionKind::Literal(Literal::Bool(value)) => return Self::Constant(*value),
            ExpressionKind::Unary(UnaryOperator::Not, of) => {
                return Self::Not(Self::new(of, atom).into());
            }
            ExpressionKind::Binary(operator, left, right)
                if matches!(operator, And | Or | Xor)
                    || matches!(operator, Equal | NotEqual)
                        && truth(left).or(truth(right)).is_some() =>
            {
                return Self::Binary(
                    *operator,
                    Self::new(left, atom).into(),
                    Self::new(right, atom).into(),
                );
            }
            ExpressionKind::Binary(operator, left, right) => {
                mirrored(*operator).and_then(|mirrored| {
                    let plain = || Some(Atom::Comparison(path(left)?, *operator, number(right)?));
                    plain()
                        .or_else(|| Some(Atom::Comparison(path(right)?, mirrored, number(left)?)))
                })
            }
            _ => path(expression).map(Atom::Flag),
        };
        atom(whole.unwrap_or(Atom::Other), expression)
    }

    /// `value` is that of an agent's variable, and `is_in` tells whether an agent is in a mode.
    pub fn holds(
        &self,
        value: &dyn Fn(usize, usize) -> f64,
        is_in: &dyn Fn(usize, usize) -> bool,
    ) -> bool {
        match self {
            Self::Constant(holds) => *holds,
            Self::Compare { agent, variable, operator, constant } => {
                compare(value(*agent, *variable), *operator, *constant)
            }
            Self::Mode { agent, mode } => is_in(*agent, *mode),
            Self::Not(of) => !of.holds(value, is_in),
            Self::Binary(operator, left, right) => {
                let (left, right) = (left.holds(value, is_in), right.holds(value, is_in));
                match operator {
                    BinaryOperator::And => left && right,
                    BinaryOperator::Or => left || right,
                    BinaryOperator::Equal => left == right,
                    _ => left != right,
                }
            }
        }
    }
}
