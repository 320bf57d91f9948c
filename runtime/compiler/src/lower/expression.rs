//! Expressions and literals.

use std::sync::Arc;

use bumpless_model::st::{Argument, Expression, ExpressionKind, Literal, Name, Repeated};
use bumpless_model::{DataType, Elementary, Value};

use super::access::dotted;
use super::build::{self, long};
use super::convert::Cast;
use super::declare::Declared;
use super::names::enumerator;
use super::operand::Operand;
use super::string::text_constant;
use super::{Lowered, Lowering, Reported};
use crate::problem;
use crate::typing::fits;

/// An array or a struct whose literal is being lowered.
struct Aggregate {
    constant: Value,
    /// The parts that are known only at run time, with their offsets.
    computed: Vec<(usize, Operand)>,
}

impl Lowering<'_> {
    /// `hint` is the type that is expected. The result may have another.
    pub(super) fn expression(
        &mut self,
        expression: &Expression,
        hint: Option<&DataType>,
    ) -> Lowered<Operand> {
        self.at(&expression.span, |this| match &expression.kind {
            ExpressionKind::Literal(literal) => this.literal(literal),
            ExpressionKind::Typed(name, literal) => this.typed_literal(name, literal),
            ExpressionKind::Enumerator { type_name, value } => this.enumerator(type_name, value),
            ExpressionKind::Unary(operator, operand) => this.unary(*operator, operand, hint),
            ExpressionKind::Binary(operator, left, right) => {
                this.binary(*operator, left, right, hint)
            }
            ExpressionKind::Call(callee, arguments) => this.call_for_value(callee, arguments, hint),
            ExpressionKind::Array(items) => this.array_literal(items, hint),
            ExpressionKind::Struct(name, members) => {
                this.struct_literal(name.as_ref(), members, hint)
            }
            _ => this.variable(expression, hint),
        })
    }

    fn variable(&mut self, expression: &Expression, hint: Option<&DataType>) -> Lowered<Operand> {
        self.access(expression, hint).and_then(|reference| self.read(reference))
    }

    /// Whether an expression calls code that may change variables, so that the operands before it
    /// must be read first.
    pub(super) fn may_write(&self, expression: &Expression) -> bool {
        use ExpressionKind::*;
        let writes = |own: &Expression| self.may_write(own);
        match &expression.kind {
            Literal(_) | Typed(..) | Enumerator { .. } | Name(_) => false,
            Member(only, _) | Unary(_, only) => writes(only),
            Partial { of: left, index: right, .. } | Binary(_, left, right) => {
                writes(left) || writes(right)
            }
            Index(array, indices) => writes(array) || indices.iter().any(writes),
            Array(items) => items.iter().flat_map(|item| &item.values).any(writes),
            Struct(_, members) => members.iter().any(|(_, value)| writes(value)),
            Call(callee, arguments) => {
                !dotted(callee).is_some_and(|name| self.is_standard(&name))
                    || arguments.iter().any(|argument| match argument {
                        Argument::Positional(value) | Argument::Input(_, value) => writes(value),
                        Argument::Output { .. } => true,
                    })
            }
        }
    }

    fn literal(&mut self, literal: &Literal) -> Lowered<Operand> {
        Ok(match literal {
            Literal::Bool(value) => {
                Operand::boolean(if *value { build::TRUE } else { build::FALSE })
            }
            Literal::Integer(number) => return self.integer(Some(*number)),
            Literal::Real(real) => Operand::Real(*real),
            Literal::Temporal(elementary, nanos) => Operand::Scalar(*elementary, long(*nanos)),
            Literal::String(bytes) => {
                return text_constant(false, bytes).map_or_else(|| self.too_long(), Ok);
            }
            Literal::WideString(units) => {
                let bytes: Vec<_> = units.iter().flat_map(|unit| unit.to_le_bytes()).collect();
                return text_constant(true, &bytes).map_or_else(|| self.too_long(), Ok);
            }
        })
    }

    pub(super) fn integer(&mut self, number: Option<i128>) -> Lowered<Operand> {
        match number.filter(|own| fits(*own, Elementary::Lint) || fits(*own, Elementary::Ulint)) {
            Some(number) => Ok(Operand::Integer(number)),
            None => {
                self.fail(problem::OUT_OF_RANGE, "this number does not fit in any integer type")
            }
        }
    }

    fn literal_type(&mut self, name: &Name) -> Lowered<Arc<Value>> {
        match self.named_type(name)? {
            Declared::Concrete(value) => Ok(value),
            _ => self.fail(
                problem::OPEN_TYPE,
                format!("a literal cannot be of the generic type {name}"),
            ),
        }
    }

    fn typed_literal(&mut self, name: &Name, literal: &Literal) -> Lowered<Operand> {
        let (mut data_type, operand) =
            (self.literal_type(name)?.data_type.clone(), self.literal(literal)?);
        if let (DataType::String { wide, capacity }, Operand::Constant(value)) =
            (&mut data_type, &operand)
        {
            *capacity = super::string::length_in(value, *wide).try_into().unwrap_or(u16::MAX);
        }
        let is_character = data_type.is(bumpless_model::Generic::Char);
        self.coerce(
            operand,
            &data_type,
            if is_character { Cast::Operand } else { Cast::Assignment },
        )
    }

    fn enumerator(&mut self, type_name: &Name, value: &Name) -> Lowered<Operand> {
        let found = enumerator(&self.literal_type(type_name)?.data_type, &value.text);
        found.ok_or_else(|| {
            self.report(problem::UNKNOWN_NAME, format!("{type_name} has no value {value}"))
        })
    }

    fn struct_literal(
        &mut self,
        name: Option<&Name>,
        members: &[(Name, Expression)],
        hint: Option<&DataType>,
    ) -> Lowered<Operand> {
        let default = match (name, hint) {
            (Some(name), _) => self.literal_type(name)?,
            (None, Some(hint)) => self.default_of(hint)?,
            (None, None) => {
                return self.fail(
                    problem::MISMATCH,
                    "this struct needs its type in front, as in Point#(x := 1)",
                );
            }
        };
        let DataType::Struct(structure) = &default.data_type else {
            return self.fail(
                problem::MISMATCH,
                format!("expected {}, found a struct", default.data_type),
            );
        };
        self.require_distinct(members.iter().map(|(name, _)| name));
        self.spend_bytes(default.bytes.len())?;
        let mut whole = Aggregate { constant: Value::clone(&default), computed: Vec::new() };
        for (name, value) in members {
            let Some(index) =
                crate::signature::position(&structure.members, &name.text, |own| &own.name)
            else {
                let message = format!("{} has no member {name}", structure.name);
                return Err(self.report_at(problem::UNKNOWN_NAME, &name.span, message));
            };
            let member = &structure.members[index];
            let part = self.literal_part(value, &member.data_type)?;
            self.put(&mut whole, member.offset, part)?;
        }
        self.finish(whole)
    }

    fn array_literal(&mut self, items: &[Repeated], hint: Option<&DataType>) -> Lowered<Operand> {
        let default = match hint {
            Some(hint @ DataType::Array(_)) => self.default_of(hint)?,
            Some(other) => {
                return self.fail(problem::MISMATCH, format!("expected {other}, found an array"));
            }
            None => return self.array_of_own_type(items),
        };
        let DataType::Array(array) = &default.data_type else { return Err(Reported) };
        let (mut element, mut room) = (&array.element, array.length);
        // Several dimensions may be given as one flat list.
        let first = items.iter().flat_map(|item| &item.values).next();
        let is_row = |first: &Expression| {
            let named = dotted(first).and_then(|path| self.names.find(&path)?.data_type());
            matches!(first.kind, ExpressionKind::Array(_))
                || matches!(named, Some(DataType::Array(_)))
        };
        while let (DataType::Array(inner), false) = (element, first.is_none_or(is_row)) {
            (element, room) = (&inner.element, room.saturating_mul(inner.length));
        }
        if length_of(items) > room as u128 {
            let message =
                format!("{} values are too many for {}", length_of(items), default.data_type);
            return self.fail(problem::OUT_OF_RANGE, message);
        }
        let parts = self.array_parts(items, |this, value| this.literal_part(value, element))?;
        self.fill(Value::clone(&default), element.size(), items, parts)
    }

    /// The array counts from 0, and its elements have the common type of the values.
    fn array_of_own_type(&mut self, items: &[Repeated]) -> Lowered<Operand> {
        let parts = self.array_parts(items, |this, value| {
            this.expression(value, None).and_then(|own| this.hold(own))
        })?;
        if parts.is_empty() {
            return self
                .fail(problem::MISMATCH, "the type of an array without values cannot be told");
        }
        let mut element = self.common_type(&parts, None)?;
        if let DataType::String { capacity, .. } = &mut element {
            *capacity = (*capacity).max(bumpless_model::data_type::DEFAULT_STRING_CAPACITY);
        }
        let default = self.default_of(&element)?;
        let whole =
            self.array_of(&default, 0, length_of(items).min(u64::MAX.into()) as i128 - 1)?;
        let parts = parts.into_iter().map(|part| self.coerce(part, &element, Cast::Operand));
        let parts = parts.collect::<Lowered<_>>()?;
        self.fill(Arc::unwrap_or_clone(whole), element.size(), items, parts)
    }

    fn array_parts(
        &mut self,
        items: &[Repeated],
        lower: impl Fn(&mut Self, &Expression) -> Lowered<Operand>,
    ) -> Lowered<Vec<Operand>> {
        items.iter().flat_map(|item| &item.values).map(|value| lower(self, value)).collect()
    }

    fn fill(
        &mut self,
        constant: Value,
        stride: usize,
        items: &[Repeated],
        parts: Vec<Operand>,
    ) -> Lowered<Operand> {
        let mut whole = Aggregate { constant, computed: Vec::new() };
        let (mut offset, mut parts) = (0, parts.into_iter());
        for item in items.iter().filter(|_| stride > 0) {
            let group: Vec<_> = parts.by_ref().take(item.values.len()).collect();
            let (size, count) = (stride * group.len().max(1), item.count as usize);
            let is_constant = group.iter().all(|part| part.value().is_some());
            for copy in 0..if is_constant { count.min(1) } else { count } {
                for (index, part) in group.iter().enumerate() {
                    self.put(&mut whole, offset + copy * size + index * stride, part.clone())?;
                }
            }
            for copy in (1..count).take_while(|_| is_constant && !group.is_empty()) {
                whole.constant.bytes.copy_within(offset..offset + size, offset + copy * size);
            }
            offset += count * size;
        }
        self.finish(whole)
    }

    fn literal_part(&mut self, value: &Expression, data_type: &DataType) -> Lowered<Operand> {
        let operand = self.expression(value, Some(data_type))?;
        let operand =
            self.at(&value.span, |this| this.coerce(operand, data_type, Cast::Assignment))?;
        self.hold(operand)
    }

    fn put(&mut self, whole: &mut Aggregate, offset: usize, part: Operand) -> Lowered<()> {
        match part.value() {
            Some(value) => {
                whole.constant.bytes[offset..][..value.bytes.len()].copy_from_slice(&value.bytes)
            }
            None => whole.computed.push((offset, part)),
        }
        self.spend(1)
    }

    fn finish(&mut self, Aggregate { constant, computed }: Aggregate) -> Lowered<Operand> {
        let constant = Operand::Constant(constant.into());
        if computed.is_empty() {
            return Ok(constant);
        }
        let place = self.copy_of(constant)?;
        for (offset, part) in computed {
            self.store(&place.part(offset, &part.data_type()), part, Cast::Operand)?;
        }
        Ok(Operand::Memory(place))
    }
}

fn length_of(items: &[Repeated]) -> u128 {
    items.iter().map(|item| u128::from(item.count) * item.values.len().max(1) as u128).sum()
}
