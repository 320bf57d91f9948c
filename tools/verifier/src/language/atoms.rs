//! The Structured Text in formulas and in safe points.

use bumpless_compiler::Compiler;
use bumpless_compiler::ir::{Comparison, Scalar};
use bumpless_linker::probe::{compile_probe, input_name};
use bumpless_model::st::{BinaryOperator, Expression, ExpressionKind, UnaryOperator, ValueText};
use bumpless_model::{DataType, Diagnostic, Scope, Span, Value};
use bumpless_proof::{Condition, Test};

use super::formula::{Atom, AtomTest, Tap};
use super::names::{Member, Names};
use super::tokens::{Kind, Token, tokens};
use crate::codes;
use crate::influence::conduct::is_timer;
use crate::values::scalar_of;

/// Reads texts about one version.
pub struct Reader<'a> {
    pub names: Names<'a>,
    pub compiler: &'a Compiler,
}

/// An expression whose paths have become the inputs of a probe.
struct Tapped {
    expression: Expression,
    /// Each with its path as it was written.
    taps: Vec<(Tap, String)>,
}

pub fn error(code: &str, span: &Span, (message, help): (String, String)) -> Diagnostic {
    Diagnostic::error(code, span, message).help(help)
}

pub fn text_of<'s>(source: &'s str, tokens: &[Token<'_>]) -> &'s str {
    tokens.first().zip(tokens.last()).map_or("", |(a, z)| &source[a.range.start..z.range.end])
}

impl Tap {
    pub fn data_type(&self) -> DataType {
        if let Self::Variable(_, data_type) = self { data_type.clone() } else { DataType::BOOL }
    }
}

impl Reader<'_> {
    /// What a path reads, and the rest of the path.
    fn tap<'t>(&self, path: &'t str) -> Result<(Tap, &'t str), (String, String)> {
        let found = match (self.names.find(path), self.names.mode(path)) {
            (Err(_), Some(mode)) => return Ok((mode, "")),
            (found, _) => found?,
        };
        let code = found.code();
        Ok(match found.member {
            Member::Variable(variable, rest) => {
                let slot = &code.variables[variable];
                if is_timer(code) && ["Due", "Period"].contains(&slot.name.as_str()) {
                    let help = "use Armed, or a bound such as `within T#2s`".into();
                    return Err((format!("{path} is kept by the runtime"), help));
                }
                let part = slot.data_type.follow(rest);
                let (offset, data_type) = part.unwrap_or((0, &slot.data_type));
                let tap = Tap::Variable(found.place(&slot.name, offset), data_type.clone());
                (tap, if part.is_some() { "" } else { rest })
            }
            Member::State(variable, ref name) => {
                (Tap::State(found.place(&code.variables[variable].name, 0), name.clone()), "")
            }
            Member::Event { index, is_output } => {
                let signature = &code.signature;
                let events =
                    if is_output { &signature.event_outputs } else { &signature.event_inputs };
                let own = found.place(&events[index].name, 0);
                let (container, block, name) = (own.container, own.block, own.variable);
                (Tap::Event { container, block, name, is_output }, "")
            }
        })
    }

    fn tapped(
        &self,
        source: &str,
        tokens: &[Token<'_>],
        span: &Span,
    ) -> Result<Tapped, Diagnostic> {
        let (mut text, mut taps) = (String::new(), Vec::<(Tap, String)>::new());
        let mut at = tokens.first().map_or(0, |first| first.range.start);
        for token in tokens {
            text += &source[std::mem::replace(&mut at, token.range.end)..token.range.start];
            if token.kind != Kind::Path {
                text += token.text;
                continue;
            }
            let path = token.text.trim_matches('`');
            let (tap, rest) =
                self.tap(path).map_err(|why| error(codes::UNKNOWN_NAME, span, why))?;
            let index = taps.iter().position(|(own, _)| *own == tap).unwrap_or(taps.len());
            taps.extend((index == taps.len()).then(|| (tap, path.to_owned())));
            text += &(input_name(index) + rest);
        }
        let expression = bumpless_formats::parse_value(&text, span.clone()).expression;
        let expression = expression.map_err(|why| {
            let message = format!("`{}` is no expression: {why}", text_of(source, tokens));
            let help =
                "a condition is Structured Text, such as `Line.Valve.Q AND Line.Level.CV > 3`";
            error(codes::BAD_FORMULA, span, (with_paths(message, &taps), help.into()))
        })?;
        Ok(Tapped { expression, taps })
    }

    pub fn atom(
        &self,
        source: &str,
        tokens: &[Token<'_>],
        span: &Span,
    ) -> Result<Atom, Diagnostic> {
        let Tapped { expression, taps } = self.tapped(source, tokens, span)?;
        let text = text_of(source, tokens).to_owned();
        let types = taps.iter().map(|(tap, _)| tap.data_type()).collect();
        // A compiler of its own, so that the shared one does not keep every probe.
        let compiler = Compiler::new(self.compiler.catalog().clone());
        let code = compile_probe(&compiler, vec![expression], types).map_err(|errors| {
            let first = errors.into_iter().find(Diagnostic::is_error);
            let (message, help) = first.map(|own| (own.message, own.help)).unwrap_or_default();
            let message = format!("in `{text}`: {}", with_paths(message, &taps));
            Diagnostic { help, ..Diagnostic::error(codes::BAD_FORMULA, span, message) }
        })?;
        let taps = taps.into_iter().map(|(tap, _)| tap).collect();
        Ok(Atom { text, test: AtomTest::Expression(code, taps) })
    }

    /// A value of exactly this type.
    pub fn constant(&self, value: &ValueText, data_type: &DataType) -> Result<Value, Diagnostic> {
        let mut value = self.compiler.constant(value, &Scope::default(), Some(data_type))?;
        if value.bytes.len() <= data_type.size() {
            value.bytes.resize(data_type.size(), 0);
            return Ok(Value { data_type: data_type.clone(), bytes: value.bytes });
        }
        Err(Diagnostic::error(codes::BAD_INPUT, &Span::default(), format!("{value} is too long")))
    }

    pub fn safe_point(&self, text: &str, span: &Span) -> Result<Condition, Diagnostic> {
        let refuse = |why: &str, help: &str| {
            let message = format!("`{text}` cannot be a safe point: {why}");
            error(codes::BAD_SAFE_POINT, span, (message, help.into()))
        };
        let help =
            "join BOOLs, states and comparisons of a variable with a constant by AND, OR and NOT";
        let tokens = tokens(text, &self.names.containers()).map_err(|why| refuse(&why, help))?;
        let tapped = self.tapped(text, &tokens, span).map_err(|mut error| {
            error.message =
                format!("in the safe point, which is about the running version: {}", error.message);
            error
        })?;
        let condition = self.condition(&tapped.expression, &tapped.taps);
        let condition = condition.ok_or_else(|| refuse("a container could not test it", help))?;
        for places in condition.conjuncts().into_iter().map(Condition::places) {
            if places.iter().any(|own| own.container != places[0].container) {
                let help = "join conditions on different containers with AND";
                return Err(refuse("containers have no common instant", help));
            }
            if let Some(own) = places
                .iter()
                .find(|own| crate::subject::is_plant(self.names.system, &own.container, &own.block))
            {
                let why = format!("{} is part of the plant model", own.block);
                return Err(refuse(&why, "name only blocks that run on the device"));
            }
        }
        Ok(condition)
    }

    fn condition(&self, expression: &Expression, taps: &[(Tap, String)]) -> Option<Condition> {
        use BinaryOperator::*;
        let tap = |expression: &Expression| {
            let ExpressionKind::Name(name) = &expression.kind else { return None };
            Some(&taps[(0..taps.len()).find(|at| name.is(&input_name(*at)))?].0)
        };
        let variable = |expression: &Expression| match tap(expression)? {
            Tap::Variable(place, data_type) => Some((place.clone(), data_type)),
            _ => None,
        };
        if let Some(Tap::State(place, name)) = tap(expression) {
            let number = self.names.common_number(place, name)? as u32;
            return Some(Condition::Test(
                place.clone(),
                Test::new(Scalar::I32, Comparison::Equal, number.into()),
            ));
        }
        let part = |own: &Expression| self.condition(own, taps);
        Some(match &expression.kind {
            ExpressionKind::Unary(UnaryOperator::Not, own) => Condition::Not(part(own)?.into()),
            ExpressionKind::Binary(And, one, other) => {
                Condition::All(vec![part(one)?, part(other)?])
            }
            ExpressionKind::Binary(Or, one, other) => {
                Condition::Any(vec![part(one)?, part(other)?])
            }
            ExpressionKind::Binary(operator, left, right) => {
                let comparison = match operator {
                    Equal => Comparison::Equal,
                    NotEqual => Comparison::NotEqual,
                    Less => Comparison::Less,
                    LessOrEqual => Comparison::LessOrEqual,
                    Greater => Comparison::Greater,
                    GreaterOrEqual => Comparison::GreaterOrEqual,
                    _ => return None,
                };
                let (place, data_type) = variable(left)?;
                let (expression, span) = (Ok(Expression::clone(right)), right.span.clone());
                // An empty text would stand for the type's default.
                let value = ValueText { text: "the constant".into(), expression, span };
                let bits = self.constant(&value, data_type).ok()?.as_ref().bits();
                Condition::Test(place, Test::new(scalar_of(data_type)?, comparison, bits))
            }
            _ => {
                let (place, data_type) =
                    variable(expression).filter(|own| *own.1 == DataType::BOOL)?;
                Condition::Test(place, Test::new(scalar_of(data_type)?, Comparison::NotEqual, 0))
            }
        })
    }
}

/// Puts the user's paths back into a message about the probe.
fn with_paths(message: String, taps: &[(Tap, String)]) -> String {
    let paths = taps.iter().enumerate().rev();
    paths.fold(message, |message, (index, (_, path))| message.replace(&input_name(index), path))
}
