//! Variables, their types, and the algorithms, methods and functions that declare them.

use bumpless_model::Diagnostic;
use bumpless_model::rfb::mark_datum;
use bumpless_model::st::{Attribute, Callable, Dimension, Direction, TypeSpec, Variable};

use super::parser::{Failed, Parsed, Parser};
use crate::codes;

/// Bytes in a file that are copied for variables which share a declaration.
const MAX_COPIED: usize = 1 << 20;

impl Parser<'_> {
    pub fn type_spec(&mut self) -> Parsed<TypeSpec> {
        if self.at("ARRAY") && self.sees(1, "[") {
            self.advance();
            let dimensions = self.bracketed_dimensions()?;
            self.expect("OF")?;
            return Ok(TypeSpec::Array {
                dimensions,
                element: self.nested(Self::type_spec)?.into(),
            });
        }
        let name = self.path("the name of a type")?;
        let is_string = name.is("STRING") || name.is("WSTRING");
        if is_string && self.at_any(&["[", "("]) {
            let closer = if self.at("[") { "]" } else { ")" };
            self.advance();
            let capacity = self.expression()?.into();
            self.expect(closer)?;
            Ok(TypeSpec::SizedString { wide: name.is("WSTRING"), capacity })
        } else if self.at("[") {
            // `INT[4]`, as 4diac 1.x and FBDK write an array.
            let dimensions = self.bracketed_dimensions()?;
            Ok(TypeSpec::Array { dimensions, element: TypeSpec::Named(name).into() })
        } else if self.eat("(") {
            let lower = self.expression()?.into();
            let upper = self.expect("..").and_then(|()| self.expression())?.into();
            self.expect(")")?;
            Ok(TypeSpec::Subrange { base: name, lower, upper })
        } else {
            Ok(TypeSpec::Named(name))
        }
    }

    fn bracketed_dimensions(&mut self) -> Parsed<Vec<Dimension>> {
        self.advance();
        let dimensions = self.dimensions()?;
        self.expect("]")?;
        Ok(dimensions)
    }

    pub fn dimensions(&mut self) -> Parsed<Vec<Dimension>> {
        self.list(|parser| {
            // Each dimension is one more level of the type that later stages build.
            parser.sink()?;
            if parser.eat("*") {
                return Ok(Dimension::Open);
            }
            Ok(match parser.range()? {
                (lower, Some(upper)) => Dimension::Range(lower, upper),
                (count, None) => Dimension::Count(count),
            })
        })
    }

    /// The variables of a section whose heading has been taken.
    pub fn variables(&mut self, closer: &str) -> Vec<Variable> {
        let (mut constant, mut retain, mut is_datum) = (false, false, false);
        while self.at_any(&["CONSTANT", "RETAIN", "PERSISTENT", "NON_RETAIN", "RECONFIGURATION"])
            && !matches!(self.ahead().next(), Some((_, ":" | ",")))
        {
            constant |= self.at("CONSTANT");
            is_datum |= self.at("RECONFIGURATION");
            retain |= self.at_any(&["RETAIN", "PERSISTENT"]);
            self.advance();
        }
        let mut variables = Vec::new();
        self.section(closer, |parser| {
            let attributes = parser.pragmas();
            let names = parser.list(|parser| parser.name("the name of a variable"))?;
            parser.expect(":")?;
            let start = parser.start();
            let type_spec = parser.nested(Self::type_spec)?;
            let initial = parser.eat(":=").then(|| parser.value()).transpose()?;
            parser.check_copies(names.len(), &attributes, start)?;
            variables.extend(names.into_iter().map(|name| Variable {
                name,
                type_spec: type_spec.clone(),
                initial: initial.clone(),
                constant,
                retain,
                attributes: attributes.clone(),
            }));
            Ok(())
        });
        variables.iter_mut().filter(|_| is_datum).for_each(mark_datum);
        variables
    }

    /// Every name in `a, b : T := value` gets its own copy of the text from `start` on.
    fn check_copies(&mut self, names: usize, attributes: &[Attribute], start: usize) -> Parsed<()> {
        let pragmas: usize = attributes.iter().map(|own| own.name.len() + own.value.len()).sum();
        self.copied += (names - 1) * (pragmas + self.text_from(start).len());
        if self.copied <= MAX_COPIED {
            return Ok(());
        }
        let message = "too many variables share long declarations such as this";
        let error = Diagnostic::error(codes::LIMIT, &self.span_from(start), message);
        self.give_up(error.help("declare a TYPE with this initial value, and use its name"));
        Err(Failed)
    }

    /// Takes the heading of a `VAR_INPUT`, `VAR_OUTPUT` or `VAR_IN_OUT` section.
    pub fn direction(&mut self) -> Option<Direction> {
        use Direction::{InOut, Input, Output};
        let headings = [("VAR_INPUT", Input), ("VAR_OUTPUT", Output), ("VAR_IN_OUT", InOut)];
        headings.into_iter().find(|(heading, _)| self.eat(heading)).map(|(_, direction)| direction)
    }

    /// From `ALGORITHM`, `METHOD` or `FUNCTION` to the word that ends it.
    pub fn callable(&mut self) -> Callable {
        let (opened, closer) = (self.span(), format!("END_{}", self.text().to_ascii_uppercase()));
        let is_algorithm = self.at("ALGORITHM");
        self.advance();
        let mut callable =
            Callable { name: self.name("a name").unwrap_or_default(), ..Callable::default() };
        if is_algorithm && self.at("IN") && self.sees(2, ":") {
            self.advance();
            callable.foreign_language = (!self.at("ST")).then(|| self.text().to_owned());
            self.advance();
            self.advance();
        } else if !is_algorithm && self.eat(":") {
            callable.return_type = self.nested(Self::type_spec).ok();
        }
        if callable.foreign_language.is_some() {
            while !self.at(&closer) && !self.at_end() {
                self.advance();
            }
        } else {
            self.contents(&mut callable, !is_algorithm);
        }
        self.close(&closer, &opened);
        self.eat(";");
        callable
    }

    /// Variables and statements without a heading, as older tools store an algorithm.
    pub fn bare_callable(&mut self, has_parameters: bool) -> Callable {
        let mut callable = Callable::default();
        self.contents(&mut callable, has_parameters);
        callable
    }

    fn contents(&mut self, callable: &mut Callable, has_parameters: bool) {
        loop {
            if self.eat("VAR") || self.eat("VAR_TEMP") {
                callable.locals.extend(self.variables("END_VAR"));
            } else if has_parameters && let Some(direction) = self.direction() {
                let variables = self.variables("END_VAR").into_iter();
                callable.parameters.extend(variables.map(|variable| (direction, variable)));
            } else if !self.eat(";") {
                break;
            }
        }
        callable.body = self.body();
    }
}
