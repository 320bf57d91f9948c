//! Reads what a project and the command line say about a version: properties, inputs and fairness.

mod atoms;
pub mod formula;
pub mod inputs;
pub mod names;
mod parse;
mod tokens;

use bumpless_model::st::Name;
use bumpless_model::verification::VerifySpec;
use bumpless_model::{Diagnostic, Location, Nanos};
use bumpless_proof::Version;
use serde::{Deserialize, Serialize};

pub use self::atoms::Reader;
use self::formula::{Atom, Claim};
use self::inputs::{Input, read_number};
use self::names::Names;
use self::parse::Vocabulary;
use self::tokens::Token;
use crate::codes;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Property {
    pub name: String,
    pub text: String,
    pub location: Option<Location>,
    pub claim: Claim,
    pub atoms: Vec<Atom>,
}

/// A [`VerifySpec`] with nothing left to look up or to compile.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Claims {
    pub properties: Vec<Property>,
    pub inputs: Vec<Input>,
    pub fair: Vec<Atom>,
    pub between_chains: bool,
    pub time_step: Option<Nanos>,
}

impl<'a> Reader<'a> {
    pub fn of(version: &'a Version) -> Self {
        Self { names: Names::new(&version.system), compiler: version.linker.compiler() }
    }

    pub fn property(&self, (name, text): &(Name, Name)) -> Result<Property, Diagnostic> {
        let atom = |tokens: &[Token<'_>]| self.atom(&text.text, tokens, &text.span);
        let vocabulary =
            Vocabulary { containers: self.names.containers(), has_operators: true, atom: &atom };
        let (claim, atoms) = parse::claim(&vocabulary, &text.text, &text.span)?;
        let (name, location) = (name.text.clone(), text.span.location());
        Ok(Property { name, text: text.text.clone(), location, claim, atoms })
    }

    /// What cannot be read is left out, and is among the diagnostics.
    pub fn claims(
        &self,
        spec: &VerifySpec,
        writable: &[Name],
        diagnostics: &mut Vec<Diagnostic>,
    ) -> Claims {
        let (between_chains, time_step) = (spec.between_chains, spec.time_step);
        let mut claims = Claims { between_chains, time_step, ..Claims::default() };
        let mut parameters = Vec::new();
        for (name, text) in &spec.parameters {
            match read_number(&text.text, &parameters) {
                Ok(value) => parameters.push((name.clone(), value)),
                Err(why) => diagnostics.push(
                    Diagnostic::error(
                        codes::BAD_INPUT,
                        &text.span,
                        format!("parameter {name}: {why}"),
                    )
                    .help("write a number or a duration"),
                ),
            }
        }
        for pin in writable {
            match self.input(&(pin.clone(), Name::new("free", pin.span.clone())), &[]) {
                Ok((input, _)) => claims.inputs.push(input),
                Err(_) => {
                    let message =
                        format!("the verdicts are for a device on which nobody writes {pin}");
                    let warning = Diagnostic::warning(codes::UNMODELLED_WRITE, &pin.span, message);
                    diagnostics.push(
                        warning.help("the verifier frees only whole variables that are no in-outs"),
                    );
                }
            }
        }
        for own in &spec.inputs {
            match self.input(own, &parameters) {
                Ok((input, warning)) => {
                    // A later one, from the command line, takes the place of the project's.
                    claims.inputs.retain(|own| own.pin != input.pin);
                    claims.inputs.push(input);
                    diagnostics.extend(warning);
                }
                Err(error) => diagnostics.push(error),
            }
        }
        for Name { text, span } in &spec.fair {
            let tokens = tokens::tokens(text, &self.names.containers()).map_err(|why| {
                Diagnostic::error(
                    codes::BAD_FORMULA,
                    span,
                    format!("`{text}` is no condition: {why}"),
                )
            });
            let atom = tokens.and_then(|tokens| self.atom(text, &tokens, span));
            claims.fair.extend(atom.map_err(|error| diagnostics.push(error)));
        }
        for own in &spec.properties {
            claims.properties.extend(self.property(own).map_err(|error| diagnostics.push(error)));
        }
        let most = claims.properties.iter().map(|own| own.atoms.len()).max().unwrap_or(2);
        if let Some(last) =
            spec.fair.last().filter(|_| most + spec.fair.len() > formula::mark::MAX_ATOMS.into())
        {
            let message =
                format!("a property and `fair` have over {} conditions", formula::mark::MAX_ATOMS);
            diagnostics.push(Diagnostic::error(codes::BAD_FORMULA, &last.span, message));
        }
        claims
    }
}

/// A formula whose conditions are left as texts, with no operators in them.
pub fn uninterpreted(text: &Name, names: Vec<&str>) -> Result<(Claim, Vec<String>), Diagnostic> {
    let atom = |tokens: &[Token<'_>]| {
        let test = formula::AtomTest::Condition(bumpless_proof::Condition::All(Vec::new()));
        Ok(Atom { text: atoms::text_of(&text.text, tokens).to_owned(), test })
    };
    let vocabulary = Vocabulary { containers: names, has_operators: false, atom: &atom };
    let (claim, atoms) = parse::claim(&vocabulary, &text.text, &text.span)?;
    Ok((claim, atoms.into_iter().map(|own| own.text).collect()))
}
