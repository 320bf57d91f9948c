//! The scenarios and the matrix of a reconfigurable function block.

use bumpless_model::block::{Chart, Internals};
use bumpless_model::rfb::{Master, Rule, Scenario, Test, Values};
use bumpless_model::st::{Callable, Expression, ExpressionKind, Literal, Name};
use bumpless_model::{Diagnostic, Span};
use rustc_hash::FxHashSet;

use super::condition::{Triggers, split_condition};
use super::parser::{Failed, Parsed, Parser};
use crate::codes;

/// A scenario's name is copied into that of each of its algorithms.
const MAX_NAME: usize = 255;

impl Parser<'_> {
    pub(super) fn master_section(
        &mut self,
        master: &mut Option<Master>,
        internals: &mut Internals,
    ) -> bool {
        if self.eat("MATRIX") {
            self.items("END_MATRIX", &mut master.get_or_insert_default().rules, |parser| {
                let name = parser.name("the name of a rule")?;
                parser.rule(name)
            });
        } else if self.at("SCENARIO") {
            let (scenario, algorithms) = self.scenario();
            master.get_or_insert_default().scenarios.push(scenario);
            internals.algorithms.extend(algorithms);
        } else {
            return false;
        }
        true
    }

    /// From `SCENARIO` to `END_SCENARIO`. Its conditions are still to be split.
    pub(super) fn scenario(&mut self) -> (Scenario, Vec<Callable>) {
        let opened = self.span();
        self.advance();
        let mut scenario = self.scenario_heading().unwrap_or_else(|Failed| {
            self.skip_until(|_| false);
            blank_scenario(Name::default())
        });
        let (mut errors, mut algorithms) = (Vec::new(), Vec::new());
        let Chart { states, transitions } = &mut scenario.chart;
        loop {
            if self.eat("EC_STATES") {
                self.items("END_STATES", states, Self::state);
            } else if self.eat("ERROR_STATES") {
                self.items("END_STATES", &mut errors, Self::state);
            } else if self.eat("EC_TRANSITIONS") {
                self.items("END_TRANSITIONS", transitions, Self::transition);
            } else if self.at("ALGORITHM") {
                algorithms.push(self.callable());
            } else if self.at("VAR") {
                self.unexpected(
                    "a chart or an algorithm",
                    "scenarios share the block's variables: declare it there",
                );
                self.advance();
                self.variables("END_VAR");
            } else if !self.eat(";") {
                break;
            }
        }
        self.close("END_SCENARIO", &opened);
        scenario.error_states = errors.len();
        states.extend(errors);
        adopt(&mut scenario, &mut algorithms);
        (scenario, algorithms)
    }

    fn scenario_heading(&mut self) -> Parsed<Scenario> {
        let name = self.name("the name of the scenario")?;
        if name.text.len() > MAX_NAME {
            let message = format!("this name is longer than {MAX_NAME} bytes");
            self.give_up(Diagnostic::error(codes::LIMIT, &name.span, message).help("shorten it"));
            return Err(Failed);
        }
        if !self.eat(":=") {
            return Err(self.unexpected("`:=` and a number", "write SCENARIO Name := 1"));
        }
        let (number, next) = (self.expression()?, self.next()?);
        Ok(Scenario { number, next, is_fallback: self.eat("FALLBACK"), ..blank_scenario(name) })
    }

    fn next(&mut self) -> Parsed<Option<Expression>> {
        self.eat("NEXT").then(|| self.expression()).transpose()
    }

    /// From the colon after its name.
    pub(super) fn rule(&mut self, name: Name) -> Parsed<Rule> {
        if !(self.eat(":") && self.eat("ON")) {
            let help = "write Name : ON Event IF Level > 5 THEN Scenario;";
            return Err(self.unexpected("`: ON` after the name of the rule", help));
        }
        let events = self.event_names()?;
        let tests = if self.eat("IF") { self.tests()? } else { Vec::new() };
        self.expect("THEN")?;
        let scenario = target(self.name("a scenario or KEEP")?);
        Ok(Rule { name, events, tests, scenario, next: self.next()? })
    }

    pub fn event_names(&mut self) -> Parsed<Vec<Name>> {
        self.list(|parser| parser.path("an event input"))
    }

    pub fn tests(&mut self) -> Parsed<Vec<Test>> {
        let mut tests = vec![self.test()?];
        while self.eat("AND") || self.eat("&") {
            tests.push(self.test()?);
        }
        if self.at_any(&["OR", "XOR"]) {
            let help = "write a rule for each alternative, or list values: Kind IN 1, 4..6";
            return Err(self.unexpected("`AND` or the end of the condition", help));
        }
        Ok(tests)
    }

    fn test(&mut self) -> Parsed<Test> {
        if self.eat("(") {
            let test = self.nested(Self::test)?;
            return self.expect(")").map(|()| test);
        }
        let is_negated = self.eat("NOT");
        let variable = self.designator()?;
        let or_equal = self.at_any(&["<=", ">="]);
        let values = if is_negated {
            Values::Flag(false)
        } else if self.eat("IN") {
            Values::In(self.list(|parser| {
                Ok((
                    parser.arithmetic()?,
                    parser.eat("..").then(|| parser.arithmetic()).transpose()?,
                ))
            })?)
        } else if self.eat("=") {
            Values::In(vec![(self.arithmetic()?, None)])
        } else if self.eat("<>") {
            Values::Except(self.arithmetic()?)
        } else if self.eat("<") || self.eat("<=") {
            Values::Below { limit: self.arithmetic()?, or_equal }
        } else if self.eat(">") || self.eat(">=") {
            Values::Above { limit: self.arithmetic()?, or_equal }
        } else {
            Values::Flag(true)
        };
        Ok(Test { variable, values })
    }
}

/// The scenario that a rule names.
pub fn target(name: Name) -> Option<Name> {
    (!name.is("KEEP")).then_some(name)
}

pub fn blank_scenario(name: Name) -> Scenario {
    let number = whole_number(0, &name.span);
    Scenario {
        name,
        number,
        next: None,
        is_fallback: false,
        chart: Chart::default(),
        error_states: 0,
    }
}

pub fn whole_number(number: usize, span: &Span) -> Expression {
    Expression {
        kind: ExpressionKind::Literal(Literal::Integer(number as i128)),
        span: span.clone(),
    }
}

/// Puts the scenario's name in front of its own algorithms, which hide those of the block.
pub fn adopt(scenario: &mut Scenario, algorithms: &mut [Callable]) {
    let own: FxHashSet<_> =
        algorithms.iter().map(|own| own.name.text.to_ascii_lowercase()).collect();
    let prefix = scenario.prefix();
    let actions = scenario.chart.states.iter_mut().flat_map(|state| &mut state.actions);
    let used = actions.filter_map(|action| action.algorithm.as_mut());
    used.filter(|name| own.contains(&name.text.to_ascii_lowercase()))
        .chain(algorithms.iter_mut().map(|own| &mut own.name))
        .for_each(|name| name.text.insert_str(0, &prefix));
}

pub fn split_conditions(scenario: &mut Scenario, triggers: &Triggers) {
    let transitions = scenario.chart.transitions.iter_mut();
    transitions.filter(|own| own.event.is_none()).for_each(|own| split_condition(own, triggers));
}
