//! The condition of a chart's transition: `1`, `EI`, `EI[guard]`, `[guard]`, `guard` or `EI&guard`.

use bumpless_model::block::{Interface, Transition};
use bumpless_model::st::{BinaryOperator, Expression, ExpressionKind, Literal, Name, Repeated};
use rustc_hash::FxHashSet;

use super::parser::{Parsed, Parser};

/// The names, in lower case, that can start a condition as its event.
pub struct Triggers {
    events: FxHashSet<String>,
    adapters: FxHashSet<String>,
}

impl Triggers {
    pub fn of(interface: &Interface) -> Self {
        let key = |name: &Name| name.text.to_ascii_lowercase();
        Self {
            events: interface.event_inputs.iter().map(|own| key(&own.name)).collect(),
            adapters: interface.adapters.iter().map(|own| key(&own.name)).collect(),
        }
    }

    fn is_event(&self, name: &str) -> bool {
        self.events.contains(&name.to_ascii_lowercase())
    }

    fn is_adapter(&self, name: &str) -> bool {
        self.adapters.contains(&name.to_ascii_lowercase())
    }
}

impl Parser<'_> {
    /// In the old form `EI&a OR b`, all that follows the `&` is the guard.
    pub fn condition(&mut self, triggers: &Triggers) -> Parsed<Expression> {
        let start = self.start();
        let is_event = triggers.is_event(self.text());
        let is_adapter = triggers.is_adapter(self.text()) && self.sees(1, ".");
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
pub fn split_condition(transition: &mut Transition, triggers: &Triggers) {
    let Some(whole) = &transition.guard else { return };
    let guard = match &whole.kind {
        ExpressionKind::Name(name) if triggers.is_event(&name.text) => {
            transition.event = Some(name.clone());
            None
        }
        ExpressionKind::Index(of, guards) if guards.len() == 1 => {
            transition.event = event(of, triggers);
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

fn event(expression: &Expression, triggers: &Triggers) -> Option<Name> {
    match &expression.kind {
        ExpressionKind::Name(name) if triggers.is_event(&name.text) => Some(name.clone()),
        ExpressionKind::Member(of, member) => match &of.kind {
            ExpressionKind::Name(adapter) if triggers.is_adapter(&adapter.text) => {
                Some(Name::new(format!("{adapter}.{member}"), expression.span.clone()))
            }
            _ => None,
        },
        _ => None,
    }
}
