//! The text of edits to a reconfigurable function block.

use bumpless_model::Diagnostic;
use bumpless_model::block::Interface;
use bumpless_model::rfb::{Rule, Scenario};
use bumpless_model::st::{Callable, Literal, Name, Variable};

use super::lexer::Kind;
use super::parser::{Parsed, Parser};
use crate::codes;

const FORMAT_VERSION: i128 = 1;
const VERBS: [&str; 3] = ["ADD", "UPDATE", "DELETE"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Verb {
    Add,
    Update,
}

#[derive(Clone, Copy)]
pub enum Part {
    Scenario,
    Rule,
    Algorithm,
    Method,
    Event,
    Variable,
}

pub enum Edit {
    Scenario(Verb, Scenario, Vec<Callable>),
    /// With the rule that it is to stand before.
    Rule(Verb, Rule, Option<Name>),
    /// An algorithm or a method.
    Code(Verb, Part, Callable),
    Pins(Verb, Interface),
    Variables(Verb, Vec<Variable>),
    Delete(Part, Name),
}

impl Part {
    pub fn word(self) -> &'static str {
        match self {
            Self::Scenario => "scenario",
            Self::Rule => "rule",
            Self::Algorithm => "algorithm",
            Self::Method => "method",
            Self::Event => "event",
            Self::Variable => "variable",
        }
    }
}

impl Parser<'_> {
    pub fn edits(&mut self) -> Parsed<Vec<Edit>> {
        if self.eat("FORMAT") {
            if *self.kind() != Kind::Literal(Literal::Integer(FORMAT_VERSION)) {
                let message =
                    format!("this version of Bumpless reads edits of format {FORMAT_VERSION}");
                let error = Diagnostic::error(codes::FORMAT_VERSION, &self.span(), message);
                self.give_up(error.help("correct the number, or update Bumpless"));
            }
            self.advance();
        }
        let mut edits = Vec::new();
        while !self.at_end() || edits.is_empty() && self.failures == 0 {
            if !self.eat(";") && self.edit().map(|edit| edits.push(edit)).is_err() {
                while !self.at_end() && !self.at_any(&VERBS) {
                    self.advance();
                }
            }
        }
        Ok(edits)
    }

    fn edit(&mut self) -> Parsed<Edit> {
        if self.eat("DELETE") {
            return self.deletion();
        }
        let verb = if self.at("ADD") { Verb::Add } else { Verb::Update };
        if !self.eat("ADD") && !self.eat("UPDATE") {
            return Err(self.unexpected("an edit", "start with ADD, UPDATE or DELETE"));
        }
        let mut pins = Interface::default();
        Ok(if self.at("SCENARIO") {
            let (scenario, algorithms) = self.scenario();
            Edit::Scenario(verb, scenario, algorithms)
        } else if self.eat("RULE") {
            let name = self.name("the name of a rule")?;
            let before = self.eat("BEFORE").then(|| self.name("the name of a rule")).transpose()?;
            let rule = self.rule(name)?;
            self.semicolon()?;
            Edit::Rule(verb, rule, before)
        } else if self.at("ALGORITHM") {
            Edit::Code(verb, Part::Algorithm, self.callable())
        } else if self.at("METHOD") {
            Edit::Code(verb, Part::Method, self.callable())
        } else if self.eat("VAR") {
            Edit::Variables(verb, self.variables("END_VAR"))
        } else if !self.at_any(&["PLUGS", "SOCKETS"]) && self.interface_section(&mut pins) {
            Edit::Pins(verb, pins)
        } else {
            let help = "go on with SCENARIO, RULE, ALGORITHM, METHOD, or a section such as VAR or EVENT_INPUT";
            return Err(self.unexpected("a part of the block", help));
        })
    }

    fn deletion(&mut self) -> Parsed<Edit> {
        use Part::*;
        let mut parts = [Scenario, Rule, Algorithm, Method, Event, Variable].into_iter();
        let Some(part) = parts.find(|part| self.eat(part.word())) else {
            let help =
                "go on with SCENARIO, RULE, ALGORITHM, METHOD, EVENT or VARIABLE, and its name";
            return Err(self.unexpected("a part of the block", help));
        };
        let name = self.path(&format!("the name of the {}", part.word()))?;
        self.semicolon().map(|()| Edit::Delete(part, name))
    }
}
