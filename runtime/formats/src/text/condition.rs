//! The condition of a chart's transition: `1`, `EI`, `EI[guard]`, `[guard]`, `guard` or `EI&guard`.

use bumpless_model::block::{Interface, Transition};
use bumpless_model::st::{BinaryOperator, Expression, ExpressionKind, Literal, Name, Repeated};

use super::parser::{Parsed, Parser};

impl Parser<'_> {
    /// In the old form `EI&a OR b`, all that follows the `&` is the guard.
    pub fn condition(&mut self, interface: &Interface) -> Parsed<Expression> {
        let start = self.start();
        let is_event = is_event(interface, self.text());
        let is_adapter = is_adapter(interface, self.text()) && self.sees(1, ".");
        if !(is_event && self.sees(1, "&") || is_adapter && self.sees(3, "&")) {
            return self.expression();
        }
        self.nested(|parser| {
            let event = parser.designator()?.into();
            parser.advance();
            let guard = parser.expression()?;
            let kind = match is_event {
                true => ExpressionKind::Index(event, vec![guard]),
                false => ExpressionKind::Binary(BinaryOperator::And, event, guard.into()),
            };
            Ok(parser.node(start, kind))
        })
    }
}

/// Moves the event out of a guard that holds the whole condition.
pub fn split_condition(transition: &mut Transition, interface: &Interface) {
    let Some(whole) = &transition.guard else { return };
    let guard = match &whole.kind {
        ExpressionKind::Name(name) if is_event(interface, &name.text) => {
            transition.event = Some(name.clone());
            None
        }
        ExpressionKind::Index(of, guards) if guards.len() == 1 => {
            transition.event = event(of, interface);
            if transition.event.is_some() { guards.first() } else { Some(whole) }
        }
        ExpressionKind::Array(elements) => match elements.as_slice() {
            [Repeated { count: 1, values }] if values.len() == 1 => values.first(),
            _ => Some(whole),
        },
        _ => Some(whole),
    };
    let always = |guard: &Expression| {
        matches!(guard.kind, ExpressionKind::Literal(Literal::Integer(1) | Literal::Bool(true)))
    };
    transition.guard = guard.filter(|guard| !always(guard)).cloned();
}

fn event(expression: &Expression, interface: &Interface) -> Option<Name> {
    match &expression.kind {
        ExpressionKind::Name(name) if is_event(interface, &name.text) => Some(name.clone()),
        ExpressionKind::Member(of, member) => match &of.kind {
            ExpressionKind::Name(adapter) if is_adapter(interface, &adapter.text) => {
                Some(Name::new(format!("{adapter}.{member}"), expression.span.clone()))
            }
            _ => None,
        },
        _ => None,
    }
}

fn is_event(interface: &Interface, name: &str) -> bool {
    interface.event_inputs.iter().any(|event| event.name.is(name))
}

fn is_adapter(interface: &Interface, name: &str) -> bool {
    interface.adapters.iter().any(|adapter| adapter.name.is(name))
}
