//! Constant expressions, initial values and parameters. What does not fold is lowered like any
//! other code and run by the evaluator.

use std::sync::Arc;

use bumpless_model::data_type::DEFAULT_STRING_CAPACITY;
use bumpless_model::st::{Expression, ValueText};
use bumpless_model::{DataType, Value};

use super::convert::Cast;
use super::operand::Operand;
use super::string::{length_in, text_constant};
use super::{Lowered, Lowering, Reported};
use crate::evaluate::Evaluator;
use crate::machine::Machine;
use crate::problem;
use crate::typing::Class;

/// Loop passes times the weight of the code, which bounds the time that one constant may take.
const MAX_EVALUATION: usize = 20_000_000;

/// What becomes of a string that is longer than its type.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Fit {
    Widen,
    Cut,
}

impl Lowering<'_> {
    /// The value of what `lower` makes, which sees no variables.
    pub(super) fn constant(
        &mut self,
        lower: impl FnOnce(&mut Self) -> Lowered<Operand>,
    ) -> Lowered<Operand> {
        let outer = (std::mem::take(&mut self.program), std::mem::take(&mut self.body));
        let was_constant = std::mem::replace(&mut self.names.constants_only, true);
        let result = lower(self).and_then(|operand| self.evaluate(operand));
        self.names.constants_only = was_constant;
        (self.program, self.body) = outer;
        result
    }

    fn evaluate(&mut self, operand: Operand) -> Lowered<Operand> {
        if self.body.statements.is_empty() && operand.value().is_some() {
            return Ok(operand);
        }
        if self.program.reads_clock {
            return self.fail(problem::NOT_CONSTANT, "the time is not a constant");
        }
        let place = self.copy_of(operand)?;
        let body = std::mem::take(&mut self.body);
        let function = self.procedure(|this| {
            this.body = body;
            Ok(())
        })?;
        let program = &mut self.program;
        let mut memory = std::mem::take(&mut program.constants);
        memory.resize(program.statics_size, 0);
        let cost = program.weight + memory.len() / 256;
        let (machine, budget) = (&mut Machine::new(1), MAX_EVALUATION / cost);
        machine.budget = budget as u32;
        let unit = &program.unit;
        let ran = Evaluator { unit, machine, memory: &mut memory, this: 0, links: &[0] }
            .call(function, &[]);
        self.spend((1 + budget - machine.budget as usize) * cost / 256)?;
        if ran.is_none() {
            return self
                .fail(problem::BAD_VALUE, format!("this has no value: {}", machine.fault.0));
        }
        if machine.notices > 0 {
            self.report(problem::CUT, machine.notice.0.to_string());
        }
        let bytes = memory[place.offset as usize..][..place.data_type.size()].to_vec();
        Ok(Operand::of(Value { data_type: place.data_type, bytes }.into()))
    }

    pub(super) fn whole(&mut self, expression: &Expression) -> Lowered<i128> {
        let operand = self.constant(|this| this.expression(expression, None))?;
        match operand.whole() {
            Some(whole) => Ok(whole),
            None => self.at(&expression.span, |this| this.mismatch(&operand, "an integer")),
        }
    }

    pub(crate) fn parameter(
        &mut self,
        text: &ValueText,
        expected: Option<&DataType>,
    ) -> Lowered<Value> {
        self.names.strict = true;
        let default = expected.map(|expected| self.default_of(expected)).transpose()?;
        self.value_of(text, default.as_ref(), Fit::Widen).map(Arc::unwrap_or_clone)
    }

    /// The value of a text, in the type of `default` if there is one.
    pub(super) fn value_of(
        &mut self,
        text: &ValueText,
        default: Option<&Arc<Value>>,
        fit: Fit,
    ) -> Lowered<Arc<Value>> {
        if let Some(default) = default.filter(|_| text.text.trim().is_empty()) {
            return Ok(default.clone());
        }
        self.at(&text.span, |this| {
            let expected = default.map(|default| &default.data_type);
            let operand = this.constant(|this| this.written(text, expected))?;
            let mut data_type = expected.cloned().unwrap_or_else(|| operand.data_type());
            if let (DataType::String { wide, capacity }, Operand::Constant(value)) =
                (&mut data_type, &operand)
            {
                let least = if expected.is_some() { *capacity } else { DEFAULT_STRING_CAPACITY };
                let length = length_in(value, *wide).try_into().unwrap_or(u16::MAX);
                *capacity = if fit == Fit::Widen { least.max(length) } else { least };
            }
            let converted =
                this.constant(|this| this.coerce(operand, &data_type, Cast::Assignment))?;
            converted.value().ok_or(Reported)
        })
    }

    /// Older tools leave strings unquoted, and give one value for a whole array.
    pub(super) fn written(
        &mut self,
        text: &ValueText,
        expected: Option<&DataType>,
    ) -> Lowered<Operand> {
        let has_quotes = text.text.contains(['\'', '"']);
        let is_quoted = text.text.trim_start().starts_with(['\'', '"']);
        match (expected, &text.expression) {
            (Some(&DataType::String { wide, .. }), parsed)
                if !(is_quoted || has_quotes && parsed.is_ok()) =>
            {
                let known = self.diagnostics.len();
                let (statements, operand) =
                    self.nested(|this| this.expression(parsed.as_ref().ok()?, expected).ok());
                if let Some(operand) =
                    operand.filter(|own| own.text().is_some() || own.class() == Some(Class::Char))
                {
                    self.body.statements.extend(statements);
                    return Ok(operand);
                }
                self.spend(0)?;
                self.diagnostics.truncate(known);
                let wide_units = || text.text.encode_utf16().flat_map(u16::to_le_bytes).collect();
                let bytes: Vec<u8> = if wide { wide_units() } else { text.text.clone().into() };
                text_constant(wide, &bytes).map_or_else(|| self.too_long(), Ok)
            }
            (_, Err(cause)) => {
                self.fail(problem::BAD_VALUE, format!("{} is no value: {cause}", text.text))
            }
            (Some(whole @ DataType::Array(array)), Ok(expression)) if !self.names.strict => {
                let operand = self.expression(expression, expected)?;
                if matches!(operand.data_type(), DataType::Array(_))
                    || matches!(array.element, DataType::Array(_))
                {
                    return Ok(operand);
                }
                let element = self.value_of(
                    text,
                    Some(&Value::zero(array.element.clone()).into()),
                    Fit::Cut,
                )?;
                Ok(Operand::Constant(
                    Value { data_type: whole.clone(), bytes: element.bytes.repeat(array.length) }
                        .into(),
                ))
            }
            (_, Ok(expression)) => self.expression(expression, expected),
        }
    }
}
