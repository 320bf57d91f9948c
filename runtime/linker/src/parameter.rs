//! Parameters: which pin they set, and their value in its type.

use bumpless_compiler::signature::PinType;
use bumpless_compiler::{Signature, default_type};
use bumpless_model::st::{Direction, Expression, ExpressionKind, Literal, Name, ValueText};
use bumpless_model::{DataType, Diagnostic, Elementary, Generic, Scope, Value};

use crate::{Linker, codes};

pub(crate) fn pin_of(signature: &Signature, block: &str, pin: &Name) -> Result<usize, Diagnostic> {
    let settable = |index: &usize| signature.pins[*index].direction != Direction::Output;
    signature.pin(&pin.text).filter(settable).ok_or_else(|| {
        let inputs = (0..signature.pins.len()).filter(settable);
        let names: Vec<_> = inputs.map(|index| signature.pins[index].name.as_str()).collect();
        let help = match names.is_empty() {
            true => "the block takes no parameters".to_owned(),
            false => format!("its data inputs are {}", names.join(", ")),
        };
        let message = format!("block {block} has no data input {pin}");
        Diagnostic::error(codes::UNKNOWN_PIN, &pin.span, message).help(help)
    })
}

/// Whether a text is a bare number, which takes its type from its surroundings.
pub(crate) fn is_untyped(value: &ValueText) -> bool {
    fn bare(expression: &Expression) -> bool {
        match &expression.kind {
            ExpressionKind::Literal(Literal::Integer(_) | Literal::Real(_)) => true,
            ExpressionKind::Unary(_, operand) => bare(operand),
            _ => false,
        }
    }
    value.expression.as_ref().is_ok_and(bare)
}

impl Linker {
    /// The value that a text gives a pin. For a generic pin it has the text's own type, or else
    /// the first type of the pin's class that holds it.
    pub fn parameter(
        &self,
        value: &ValueText,
        scope: &Scope,
        pin_type: &PinType,
    ) -> Result<Value, Diagnostic> {
        let constant =
            |expected: Option<&DataType>| self.compiler().constant(value, scope, expected);
        let class = match pin_type {
            PinType::Concrete(data_type) => return constant(Some(data_type)),
            PinType::Generic(class) => *class,
        };
        let natural = constant(None)?;
        if natural.data_type.is(class) {
            return Ok(natural);
        }
        let bits = [Elementary::Byte, Elementary::Word, Elementary::Dword, Elementary::Lword];
        let wider = bits.into_iter().filter(|_| class == Generic::Bit).map(DataType::from);
        let mut candidates = std::iter::once(default_type(class)).chain(wider);
        let adapted = candidates.find_map(|candidate| constant(Some(&candidate)).ok());
        adapted.filter(|_| is_untyped(value)).ok_or_else(|| {
            let message =
                format!("{} is of type {}, which is no {class}", value.text, natural.data_type);
            Diagnostic::error(codes::BAD_PARAMETER, &value.span, message).help(format!(
                "write a literal of such a type, like {:#}",
                Value::zero(default_type(class))
            ))
        })
    }
}
