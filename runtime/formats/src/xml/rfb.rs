//! Reconfigurable function blocks, with RFBTool's element names and a `Matrix` beside them.

use bumpless_model::block::{Body, Interface, Internals};
use bumpless_model::rfb::{Master, Rule, Scenario, Test, Values, is_datum};
use bumpless_model::st::{Expression, ExpressionKind, Name};

use super::behaviour::{INTERNALS, actions};
use super::reader::{Element, Reader, children, text};
use crate::codes;
use crate::text::Triggers;
use crate::text::rfb::{adopt, blank_scenario, target, whole_number};

const PARTS: [&str; 5] = ["ECC_MASTER", "ECC_SLAVE", "Matrix", "MSTATE", "MTRANSITION"];
/// Each transition of a master chart is looked up among them.
const MAX_MASTER_STATES: usize = 1000;

fn is_set(element: Element<'_>, attribute: &str) -> bool {
    text(element, attribute).is_some_and(|own| own == "1" || own.eq_ignore_ascii_case("true"))
}

impl Reader<'_> {
    /// The parts may stand in `RFB` or in its `ECC_MASTER`.
    pub fn reconfigurable(&mut self, rfb: Element<'_>, interface: &Interface) -> Body {
        let holders: Vec<_> = std::iter::once(rfb).chain(children(rfb, "ECC_MASTER")).collect();
        let all = |name| holders.iter().flat_map(move |holder| children(*holder, name));
        let (mut internals, mut master) = (Internals::default(), Master::default());
        for holder in &holders {
            self.check_children(
                *holder,
                &[&INTERNALS[..], &PARTS[usize::from(*holder != rfb)..]].concat(),
            );
            let own = self.internals(*holder);
            internals.variables.extend(own.variables);
            internals.algorithms.extend(own.algorithms);
            internals.methods.extend(own.methods);
            for rule in self.listed(*holder, "Matrix", &["Rule"]) {
                master.rules.push(self.rule(rule));
            }
        }
        let triggers = Triggers::of(interface);
        for (place, slave) in (1..).zip(all("ECC_SLAVE")) {
            master.scenarios.push(self.slave(slave, place, &triggers, &mut internals));
        }
        let states: Vec<_> = all("MSTATE").collect();
        if let Some(excess) = states.get(MAX_MASTER_STATES) {
            let message = format!("a master chart may have {MAX_MASTER_STATES} states");
            self.error(codes::LIMIT, &self.span(*excess), message, "split the block");
        } else {
            self.master_chart(&states, all("MTRANSITION"), interface, &mut master);
        }
        Body::Reconfigurable(internals, master)
    }

    fn number(&mut self, element: Element<'_>, attribute: &str) -> Option<Expression> {
        self.parse(&self.excerpt(element, attribute)?, |parser| parser.expression())
    }

    fn slave(
        &mut self,
        element: Element<'_>,
        place: usize,
        triggers: &Triggers,
        internals: &mut Internals,
    ) -> Scenario {
        self.check_children(element, &["ECState", "ECTransition", "Algorithm"]);
        let mut scenario = blank_scenario(self.short_name(element));
        let number = self.number(element, "Number");
        scenario.number = number.unwrap_or_else(|| whole_number(place, &scenario.name.span));
        scenario.next = self.number(element, "Next");
        scenario.is_fallback = is_set(element, "Fallback");
        let (errors, others): (Vec<_>, Vec<_>) =
            children(element, "ECState").partition(|own| is_set(*own, "Error"));
        scenario.error_states = errors.len();
        scenario.chart.states =
            others.into_iter().chain(errors).map(|own| self.state(own)).collect();
        scenario.chart.transitions =
            children(element, "ECTransition").map(|own| self.transition(own, triggers)).collect();
        let mut algorithms = self.internals(element).algorithms;
        // A long name has been reported, and would be copied for each algorithm.
        scenario.name.text.truncate(scenario.name.text.floor_char_boundary(256));
        adopt(&mut scenario, &mut algorithms);
        internals.algorithms.extend(algorithms);
        scenario
    }

    fn rule(&mut self, element: Element<'_>) -> Rule {
        let on = self.name(element, "On");
        let events = self
            .excerpt(element, "On")
            .and_then(|own| self.parse(&own, |parser| parser.event_names()));
        let tests = self
            .excerpt(element, "Condition")
            .and_then(|own| self.parse(&own, |parser| parser.tests()));
        Rule {
            name: self.name(element, "Name"),
            events: events.unwrap_or(vec![on]),
            tests: tests.unwrap_or_default(),
            scenario: target(self.name(element, "Scenario")),
            next: self.number(element, "Next"),
        }
    }

    /// A drawn master chart fans out from its initial state to a state for each slave. A
    /// transition that only tests the input datum numbers its slave, and any other is a rule.
    fn master_chart<'e>(
        &mut self,
        states: &[Element<'_>],
        transitions: impl Iterator<Item = Element<'e>>,
        interface: &Interface,
        master: &mut Master,
    ) {
        let initial = states.iter().find(|own| is_set(**own, "Initial")).or(states.first());
        let is_named =
            |state: &Element<'_>, name: &Name| text(*state, "Name").is_some_and(|own| name.is(own));
        let datum = interface.inputs.iter().find(|own| is_datum(own)).map(|own| &own.name);
        for (place, element) in (1..).zip(transitions) {
            let (from, to) = (self.name(element, "Source"), self.name(element, "Destination"));
            let reached = states.iter().find(|own| is_named(own, &to));
            if reached.is_some() && reached == initial && text(element, "Condition") == Some("1") {
                continue;
            }
            let slave =
                reached.and_then(|state| actions(*state).find_map(|own| text(own, "Slave")));
            let mut scenarios = master.scenarios.iter_mut().take(MAX_MASTER_STATES);
            let scenario = slave.and_then(|slave| scenarios.find(|own| own.name.is(slave)));
            let Some(scenario) =
                scenario.filter(|_| initial.is_some_and(|own| is_named(own, &from)))
            else {
                let message = format!(
                    "the transition from {from} to {to} does not lead from the master's initial state to a slave"
                );
                let help = "start it at the initial MSTATE, and end it at one whose EAction names an ECC_SLAVE";
                self.error(codes::MASTER_CHART, &self.span(element), message, help);
                continue;
            };
            let Some((event, tests)) = self.master_condition(element) else { continue };
            if let Some(number) = datum.and_then(|datum| ordered_number(&tests, datum)) {
                scenario.number = number.clone();
                continue;
            }
            let unnamed = || Name::new(format!("Transition{place}"), self.span(element));
            master.rules.push(Rule {
                name: self.optional_name(element, "Name").unwrap_or_else(unnamed),
                events: vec![event],
                tests,
                scenario: Some(scenario.name.clone()),
                next: self.number(element, "Next"),
            });
        }
    }

    /// `Event`, `Event & tests` or `Event[tests]`.
    fn master_condition(&mut self, element: Element<'_>) -> Option<(Name, Vec<Test>)> {
        self.name(element, "Condition");
        self.parse(&self.excerpt(element, "Condition")?, |parser| {
            let (event, is_bracketed) = (parser.path("an event input")?, parser.eat("["));
            let has_tests = is_bracketed || parser.eat("&") || parser.eat("AND");
            let tests = if has_tests { parser.tests()? } else { Vec::new() };
            if is_bracketed {
                parser.expect("]")?;
            }
            Ok((event, tests))
        })
    }
}

/// The `n` of a condition that is only `datum = n`.
fn ordered_number<'t>(tests: &'t [Test], datum: &Name) -> Option<&'t Expression> {
    let [Test { variable, values: Values::In(values) }] = tests else { return None };
    match (&variable.kind, &values[..]) {
        (ExpressionKind::Name(name), [(number, None)]) if name.is(&datum.text) => Some(number),
        _ => None,
    }
}
