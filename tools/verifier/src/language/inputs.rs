//! What the environment may do to a pin.

use bumpless_compiler::BlockCode;
use bumpless_compiler::ir::Scalar;
use bumpless_formats::parse_value;
use bumpless_model::st::{
    BinaryOperator, Direction, Expression, ExpressionKind, Literal, Name, UnaryOperator,
};
use bumpless_model::{DataType, Diagnostic, Span};
use bumpless_proof::Place;
use serde::{Deserialize, Serialize};

use super::atoms::{Reader, error, text_of};
use super::names::Member;
use super::tokens::{outermost, tokens};
use crate::codes;
use crate::influence::conduct::Conduct;
use crate::values::{bits_of, extremes, nearest_rank, rank, scalar_of};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Input {
    /// Its `variable` may be an event's name.
    pub pin: Place,
    pub freedom: Freedom,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Freedom {
    /// An event input that is fired at any time. A fair one is fired again and again.
    Fired { is_fair: bool, rate: Option<f64> },
    /// An event input whose events get through with this probability.
    Lossy(f64),
    /// A data input that is set at any time.
    Set(Values),
    /// A data input that gets a value whenever its block runs, or the output of a service.
    Drawn(Values),
    /// Likewise, a BOOL that is TRUE with this probability.
    Tossed(f64),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Values {
    All,
    /// Ranks, both included.
    Between(i128, i128),
    Among(Vec<Vec<u8>>),
}

impl Values {
    /// For a simulation to draw from: all of them, or else some that are evenly spread.
    pub fn samples(&self, data_type: &DataType) -> Vec<Vec<u8>> {
        const MOST: i128 = 4096;
        let (scalar, (low, high)) = match (self, scalar_of(data_type), data_type) {
            (Self::Among(all), ..) => return all.clone(),
            (Self::All, _, DataType::Enum(own)) => {
                return own.enumerators.iter().map(|(_, own)| own.to_le_bytes().into()).collect();
            }
            (Self::All, ..) if *data_type == DataType::BOOL => return vec![vec![0], vec![1]],
            (Self::All, Some(scalar), _) if !scalar.is_float() => (scalar, extremes(scalar)),
            (Self::Between(low, high), Some(scalar), _) => (scalar, (*low, *high)),
            _ => return Vec::new(),
        };
        let real = |own| {
            let wide = nearest_rank(scalar, bits_of(scalar, own), Scalar::F64);
            f64::from_bits(bits_of(Scalar::F64, wide))
        };
        let steps = (high - low).clamp(1, MOST);
        let rank = |step: i128| match scalar.is_float() {
            true => {
                let value = real(low) + (real(high) - real(low)) * step as f64 / steps as f64;
                nearest_rank(Scalar::F64, value.to_bits(), scalar).clamp(low, high)
            }
            false => low + (high - low) * step / steps,
        };
        (0..=steps)
            .map(|own| bits_of(scalar, rank(own)).to_le_bytes()[..data_type.size()].into())
            .collect()
    }
}

const EVENT_HELP: &str = "an event input may be `free`, `fair`, `rate 2 / T#1d` or `chance 0.99`";
const DATA_HELP: &str =
    "a data input may be `free`, `0..9`, `1, 5, 7`, `choice`, `choice 0..9` or `chance 0.1`";

/// The value of an expression of numbers, durations in seconds, and parameters.
fn number(expression: &Expression, parameters: &[(Name, f64)]) -> Result<f64, String> {
    let of = |own: &Expression| number(own, parameters);
    match &expression.kind {
        ExpressionKind::Literal(Literal::Integer(own)) => Ok(*own as f64),
        ExpressionKind::Literal(Literal::Real(own)) => Ok(*own),
        ExpressionKind::Literal(Literal::Temporal(_, nanos)) => Ok(*nanos as f64 / 1e9),
        ExpressionKind::Name(name) => {
            let found = parameters.iter().find(|(own, _)| own.is(&name.text));
            found.map(|(_, value)| *value).ok_or(format!("there is no parameter {name}"))
        }
        ExpressionKind::Unary(UnaryOperator::Minus, own) => Ok(-of(own)?),
        ExpressionKind::Binary(BinaryOperator::Add, one, other) => Ok(of(one)? + of(other)?),
        ExpressionKind::Binary(BinaryOperator::Subtract, one, other) => Ok(of(one)? - of(other)?),
        ExpressionKind::Binary(BinaryOperator::Multiply, one, other) => Ok(of(one)? * of(other)?),
        ExpressionKind::Binary(BinaryOperator::Divide, one, other) => Ok(of(one)? / of(other)?),
        _ => Err("only numbers, durations, parameters and + - * / may be used".into()),
    }
}

pub fn read_number(text: &str, parameters: &[(Name, f64)]) -> Result<f64, String> {
    let value = match text.trim().parse() {
        Ok(plain) => plain,
        Err(_) => number(&parse_value(text, Span::default()).expression?, parameters)?,
    };
    if value.is_finite() { Ok(value) } else { Err(format!("{text} is not finite")) }
}

impl Reader<'_> {
    /// With a warning, if there is one.
    pub fn input(
        &self,
        (pin, how): &(Name, Name),
        parameters: &[(Name, f64)],
    ) -> Result<(Input, Option<Diagnostic>), Diagnostic> {
        let found = self.names.find(&pin.text);
        let found = found.map_err(|why| error(codes::UNKNOWN_NAME, &pin.span, why))?;
        let refuse = |why: String, help: &str| {
            error(codes::BAD_INPUT, &how.span, (format!("input {pin}: {why}"), help.into()))
        };
        let (word, rest) = how.text.trim().split_once(' ').unwrap_or((how.text.trim(), ""));
        let word = word.to_ascii_lowercase();
        let chance = || match read_number(rest, parameters)? {
            value @ 0.0..=1.0 => Ok(value),
            value => Err(format!("a chance is from 0 to 1, not {value}")),
        };
        let (code, mut warning) = (found.code(), None);
        let (name, freedom) = match found.member {
            Member::Event { index, is_output: false } => {
                let fired = |is_fair, rate| Freedom::Fired { is_fair, rate };
                let freedom = match (word.as_str(), rest) {
                    ("free" | "fair", "") => Ok(fired(word == "fair", None)),
                    ("rate", _) => {
                        read_number(rest, parameters).and_then(|rate| match rate > 0.0 {
                            true => Ok(fired(true, Some(rate))),
                            false => Err(format!("a rate is above 0, not {rate}")),
                        })
                    }
                    ("chance", _) => chance().map(Freedom::Lossy),
                    _ => Err(format!("an event cannot be `{how}`")),
                };
                (
                    &code.signature.event_inputs[index].name,
                    freedom.map_err(|why| refuse(why, EVENT_HELP))?,
                )
            }
            Member::Variable(variable, "") if is_open(code, variable) => {
                let slot = &code.variables[variable];
                let is_output = code.service.is_some()
                    && code.signature.pins[variable].direction == Direction::Output;
                let values = |text| self.values(text, &slot.data_type);
                let freedom = match word.as_str() {
                    "chance" if slot.data_type == DataType::BOOL => chance().map(Freedom::Tossed),
                    "chance" => Err("only a BOOL can have a chance".into()),
                    "choice" => values(rest).map(Freedom::Drawn),
                    _ => values(if word == "free" { rest } else { &how.text }).map(if is_output {
                        Freedom::Drawn
                    } else {
                        Freedom::Set
                    }),
                };
                let sources = &found.blueprint.blocks[found.block as usize].sources;
                if code
                    .feeds
                    .iter()
                    .zip(sources)
                    .any(|(own, from)| own.pin == variable && from.is_some())
                {
                    let message =
                        format!("{pin} is connected, so sampling overwrites what it is set to");
                    let own = Diagnostic::warning(codes::SAMPLED_OVER, &pin.span, message);
                    warning = Some(own.help("free the input that its value comes from"));
                }
                (&slot.name, freedom.map_err(|why| refuse(why, DATA_HELP))?)
            }
            _ => {
                let help = "name an event input, or a whole variable that is no in-out";
                return Err(refuse("the environment cannot act on this".into(), help));
            }
        };
        Ok((Input { pin: found.place(name, 0), freedom }, warning))
    }

    fn values(&self, text: &str, data_type: &DataType) -> Result<Values, String> {
        let value = |text: &str| {
            let value = self.constant(&parse_value(text.trim(), Span::default()), data_type);
            value.map_err(|error| format!("`{}`: {}", text.trim(), error.message))
        };
        if text.trim().is_empty() {
            return Ok(Values::All);
        } else if let Some((scalar, (low, high))) = scalar_of(data_type).zip(text.split_once(".."))
        {
            let [low, high] =
                [value(low)?, value(high)?].map(|own| rank(scalar, own.as_ref().bits()));
            return (low <= high)
                .then_some(Values::Between(low, high))
                .ok_or(format!("{text} is empty"));
        }
        let tokens = tokens(text, &[])?;
        let commas: Vec<_> = outermost(&tokens).filter(|at| tokens[*at].is(",")).collect();
        let starts = std::iter::once(0).chain(commas.iter().map(|at| at + 1));
        let parts = starts.zip(commas.iter().copied().chain([tokens.len()]));
        let all = parts.map(|(start, end)| Ok(value(text_of(text, &tokens[start..end]))?.bytes));
        all.collect::<Result<_, String>>().map(Values::Among)
    }
}

fn is_open(code: &BlockCode, variable: usize) -> bool {
    match (code.signature.pins.get(variable).map(|pin| pin.direction), &code.service) {
        (Some(Direction::Input), _) => true,
        (Some(Direction::InOut), _) => false,
        (_, None) => !code.variables[variable].name.contains('!'),
        (direction, _) => direction.is_some() && Conduct::of(code).is_some_and(|own| !own.is_pure),
    }
}
