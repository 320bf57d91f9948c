//! Shares out an agent's conditions among the containers whose variables they read.

use bumpless_linker::probe::path_heads;
use bumpless_model::agent::{AgentSpec, ModeSpec};
use bumpless_model::st::{BinaryOperator, Expression, ExpressionKind, Literal, ValueText};
use bumpless_model::{Diagnostic, Span};
use bumpless_proof::Signal;

use crate::codes;

/// A mode's signal holds if all its terms do.
pub(crate) struct Term {
    pub seat: usize,
    pub mode: usize,
    pub signal: Signal,
    pub expression: Expression,
}

#[derive(Default)]
pub(crate) struct Conditions {
    /// The containers that the modes change or watch. There is at least one.
    pub seats: Vec<String>,
    pub terms: Vec<Term>,
}

fn conjuncts(expression: &Expression) -> Vec<&Expression> {
    match &expression.kind {
        ExpressionKind::Binary(BinaryOperator::And, left, right) => {
            [conjuncts(left), conjuncts(right)].concat()
        }
        _ => vec![expression],
    }
}

fn paths(mode: &ModeSpec) -> impl Iterator<Item = (&str, &Span)> {
    let own = &mode.difference;
    let blocks = own.add.iter().chain(&own.replace).map(|block| &block.name);
    let names = blocks
        .chain(&own.remove)
        .chain(own.set.iter().map(|set| &set.pin))
        .chain(&own.trigger)
        .chain(&mode.faults);
    let ends = own
        .connect
        .iter()
        .chain(&own.disconnect)
        .flat_map(|own| [&own.source, &own.destination].map(|end| (end.as_str(), &own.span)));
    names.map(|name| (name.text.as_str(), &name.span)).chain(ends)
}

type Need = fn(&ModeSpec) -> f64;

struct Sharing<'a> {
    containers: &'a [&'a str],
    conditions: Conditions,
    errors: Vec<Diagnostic>,
}

impl Sharing<'_> {
    fn refuse(&mut self, span: &Span, message: String, help: String) {
        self.errors.push(Diagnostic::error(codes::BAD_MODE, span, message).help(help));
    }

    fn seat(&mut self, container: &str, span: &Span) -> usize {
        if !self.containers.contains(&container) {
            let help =
                format!("a path here starts with one of these: {}", self.containers.join(", "));
            self.refuse(span, format!("there is no container {container}"), help);
        }
        let seats = &mut self.conditions.seats;
        seats.iter().position(|own| own == container).unwrap_or_else(|| {
            seats.push(container.to_owned());
            seats.len() - 1
        })
    }

    /// Those that read one container stay whole, so that their operands are evaluated in order.
    fn add(&mut self, mode: usize, signal: Signal, whole: &Expression) {
        let containers = |expression: &Expression| {
            let mut heads = path_heads(expression);
            heads.sort_unstable();
            heads.dedup();
            heads
        };
        for expression in if containers(whole).len() > 1 { conjuncts(whole) } else { vec![whole] } {
            let mut heads = containers(expression);
            // Any other head may be a constant; if not, the compiler says so.
            if heads.iter().any(|head| self.containers.contains(&head.as_str())) {
                heads.retain(|head| self.containers.contains(&head.as_str()));
            }
            if let [one, other, ..] = &heads[..] {
                let message = format!(
                    "this reads both {one} and {other}, whose variables have no common instant"
                );
                self.refuse(
                    &expression.span,
                    message,
                    "join conditions on different containers with AND".into(),
                );
            }
            let seat = heads.first().map_or(0, |head| self.seat(head, &expression.span));
            self.conditions.terms.push(Term { seat, mode, signal, expression: expression.clone() });
        }
    }
}

impl Conditions {
    pub fn new(agent: &AgentSpec, containers: &[&str]) -> Result<Self, Vec<Diagnostic>> {
        let mut sharing = Sharing { containers, conditions: Self::default(), errors: Vec::new() };
        let expression = |text: &Option<ValueText>| text.as_ref()?.expression.clone().ok();
        for (path, span) in agent.modes.iter().flat_map(paths) {
            sharing.seat(path.split('.').next().unwrap_or(path), span);
        }
        for (index, mode) in agent.modes.iter().enumerate() {
            for (signal, text) in [
                (Signal::When, &mode.when),
                (Signal::Until, &mode.until),
                (Signal::SafePoint, &mode.safe_point),
                (Signal::Requires, &mode.requires),
            ] {
                expression(text).iter().for_each(|own| sharing.add(index, signal, own));
            }
            let needs: [(_, Need); 2] = [
                (&agent.memory_reserve, |own| own.memory),
                (&agent.energy_reserve, |own| own.energy),
            ];
            for (reserve, need) in needs.into_iter().filter(|(_, need)| need(mode) > 0.0) {
                let total = agent.lineage(index).map(|own| need(&agent.modes[own])).sum();
                expression(reserve)
                    .into_iter()
                    .for_each(|own| sharing.add(index, Signal::Reserves, &at_least(own, total)));
            }
        }
        if sharing.conditions.seats.is_empty() {
            sharing.seat(
                containers.first().unwrap_or(&"for the agent to work in"),
                &agent.modes[0].name.span,
            );
        }
        if sharing.errors.is_empty() { Ok(sharing.conditions) } else { Err(sharing.errors) }
    }

    pub fn of_seat(&self, seat: usize) -> impl Iterator<Item = &Term> {
        self.terms.iter().filter(move |term| term.seat == seat)
    }

    pub fn seat_of(&self, container: &str) -> Option<usize> {
        self.seats.iter().position(|own| own == container)
    }
}

fn at_least(reserve: Expression, need: f64) -> Expression {
    let span = reserve.span.clone();
    // A whole number compares with integers and reals alike.
    let need =
        if need.fract() == 0.0 { Literal::Integer(need as i128) } else { Literal::Real(need) };
    let need = Expression { kind: ExpressionKind::Literal(need), span: span.clone() };
    Expression {
        kind: ExpressionKind::Binary(
            BinaryOperator::GreaterOrEqual,
            Box::new(reserve),
            Box::new(need),
        ),
        span,
    }
}
