//! Charts, algorithms and methods.

use bumpless_model::block::{
    Body, Chart, ChartAction, ChartState, Interface, Internals, Transition,
};
use bumpless_model::st::Callable;

use super::reader::{Element, Reader, child, children, is, text};
use crate::text::{Triggers, split_condition};

pub const INTERNALS: [&str; 4] = ["InternalVars", "InternalConstVars", "Algorithm", "Method"];

/// The second is RFBTool's spelling.
const ACTIONS: [&str; 2] = ["ECAction", "EAction"];

pub fn actions(state: Element<'_>) -> impl Iterator<Item = Element<'_>> {
    state.children().filter(|own| ACTIONS.iter().any(|name| is(*own, name)))
}

impl Reader<'_> {
    pub fn basic(&mut self, basic: Element<'_>, interface: &Interface) -> Body {
        self.check_children(basic, &[&INTERNALS[..], &["ECC"]].concat());
        let (mut chart, triggers) = (Chart::default(), Triggers::of(interface));
        for element in self.listed(basic, "ECC", &["ECState", "ECTransition"]) {
            if is(element, "ECState") {
                chart.states.push(self.state(element));
            } else {
                chart.transitions.push(self.transition(element, &triggers));
            }
        }
        Body::Basic(self.internals(basic), chart)
    }

    pub fn simple(&mut self, simple: Element<'_>) -> Body {
        self.check_children(simple, &[&INTERNALS[..], &["ECState"]].concat());
        let reactions = children(simple, "ECState").map(|state| self.state(state)).collect();
        Body::Simple(self.internals(simple), reactions)
    }

    pub fn state(&mut self, element: Element<'_>) -> ChartState {
        self.check_children(element, &ACTIONS);
        let action = |action| ChartAction {
            algorithm: self.optional_name(action, "Algorithm"),
            output: self.optional_name(action, "Output"),
        };
        let actions = actions(element).map(action).collect();
        ChartState { name: self.name(element, "Name"), actions }
    }

    pub fn transition(&mut self, element: Element<'_>, triggers: &Triggers) -> Transition {
        let (from, to) = (self.name(element, "Source"), self.name(element, "Destination"));
        let span = self.name(element, "Condition").span;
        let condition = self.excerpt(element, "Condition");
        let guard =
            condition.and_then(|text| self.parse(&text, |parser| parser.condition(triggers)));
        let mut transition = Transition { from, to, event: None, guard, span };
        split_condition(&mut transition, triggers);
        transition
    }

    pub fn internals(&mut self, parent: Element<'_>) -> Internals {
        let mut variables = self.variables(parent, "InternalConstVars");
        variables.iter_mut().for_each(|variable| variable.constant = true);
        variables.extend(self.variables(parent, "InternalVars"));
        let [algorithms, methods] = ["Algorithm", "Method"].map(|kind| {
            children(parent, kind).map(|element| self.callable(element, kind)).collect()
        });
        Internals { variables, algorithms, methods }
    }

    /// The element that holds the code, or else the name of its language.
    pub fn structured_text<'e>(&self, parent: Element<'e>) -> Result<Element<'e>, String> {
        if let Some(code) = child(parent, "ST") {
            return Ok(code);
        }
        match child(parent, "Other").map(|other| (other, text(other, "Language"))) {
            Some((other, Some(language))) if language.eq_ignore_ascii_case("ST") => Ok(other),
            Some((_, Some(language))) => Err(language.into()),
            _ => {
                let drawn =
                    ["FBD", "LD"].into_iter().find(|language| child(parent, language).is_some());
                Err(drawn.unwrap_or("an unknown language").into())
            }
        }
    }

    /// `kind` is also the keyword that 4diac 3.x wraps the code in.
    fn callable(&mut self, element: Element<'_>, kind: &str) -> Callable {
        let name = self.name(element, "Name");
        let mut callable = match self.structured_text(element) {
            Ok(code) => {
                let parsed = self.parse(&self.code(code), |parser| {
                    let is_wrapped = parser.at(kind) && parser.at_boundary();
                    let callable = if is_wrapped {
                        parser.callable()
                    } else {
                        parser.bare_callable(kind == "Method")
                    };
                    Ok((callable, is_wrapped))
                });
                match parsed.unwrap_or_default() {
                    (callable, true) => return Callable { name, ..callable },
                    (callable, false) => callable,
                }
            }
            Err(language) => Callable { foreign_language: Some(language), ..Callable::default() },
        };
        callable.locals.extend(self.own_variables(element));
        if kind == "Method" && callable.parameters.is_empty() {
            callable.parameters = self.parameters(element);
        }
        let has_result = kind == "Method" && text(element, "Type").is_some();
        Callable {
            name,
            return_type: has_result.then(|| self.type_spec(element, "Type")),
            ..callable
        }
    }
}
