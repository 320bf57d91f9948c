//! Variables and their parts: members, elements and bits.

use bumpless_model::st::{Expression, ExpressionKind, Name};
use bumpless_model::{DataType, Elementary, Value};

use super::build::{compare, convert, known, long, with_long};
use super::operand::{Operand, Reference};
use super::{Lowered, Lowering};
use crate::ir::{BinaryOp, Comparison, Expr, Scalar, Trouble};
use crate::problem;
use crate::routine::Text;
use crate::typing::Class;

/// `a.b.c`, if the expression is no more than that.
pub(super) fn dotted(mut expression: &Expression) -> Option<String> {
    let mut parts = Vec::new();
    while let ExpressionKind::Member(outer, name) = &expression.kind {
        parts.push(name.text.as_str());
        expression = outer;
    }
    let ExpressionKind::Name(first) = &expression.kind else { return None };
    parts.push(&first.text);
    parts.reverse();
    Some(parts.join("."))
}

impl Lowering<'_> {
    pub(super) fn reference(
        &mut self,
        expression: &Expression,
        hint: Option<&DataType>,
    ) -> Lowered<Reference> {
        use ExpressionKind::*;
        match expression.kind {
            Name(_) | Member(..) | Index(..) | Partial { .. } => {
                self.at(&expression.span, |this| this.access(expression, hint))
            }
            _ => self.expression(expression, hint).map(Reference::Value),
        }
    }

    /// What is about to be written.
    pub(super) fn target(&mut self, expression: &Expression) -> Lowered<Reference> {
        let ExpressionKind::Index(array, indices) = &expression.kind else {
            return self.reference(expression, None);
        };
        self.at(&expression.span, |this| {
            let (last, outer) = indices.split_last().ok_or(super::Reported)?;
            let array = this.container(array)?;
            let array = outer.iter().try_fold(array, |array, index| this.element(array, index))?;
            match (array.data_type().as_ref().and_then(Text::of), array) {
                (Some(text), Reference::Memory(place)) => this.character_target(place, text, last),
                (_, array) => this.element(array, last),
            }
        })
    }

    pub(super) fn access(
        &mut self,
        expression: &Expression,
        hint: Option<&DataType>,
    ) -> Lowered<Reference> {
        let path = dotted(expression);
        // A variable's member is not to be taken for a global of the same name.
        let is_member = |path: &str| {
            let mut outer = path.match_indices('.').map(|(at, _)| &path[..at]);
            self.names.find(path).is_none() && outer.any(|outer| self.names.find(outer).is_some())
        };
        if let Some(path) = path.as_deref().filter(|path| !is_member(path))
            && let Some(found) = self.look_up(path, hint)?
        {
            return Ok(found);
        }
        match &expression.kind {
            ExpressionKind::Member(outer, name) => self.member(outer, name),
            ExpressionKind::Index(array, indices) => {
                let array = self.container(array)?;
                indices.iter().try_fold(array, |array, index| self.element(array, index))
            }
            ExpressionKind::Partial { of, part, index } => self.partial(of, *part, index),
            _ => Err(self.unknown_name(&path.unwrap_or_default())),
        }
    }

    fn unknown_name(&mut self, name: &str) -> super::Reported {
        let signature = self.names.instance.as_ref().map(|instance| &instance.signature);
        let is_event =
            signature.is_some_and(|own| own.event_input(name).or(own.event_output(name)).is_some());
        let mut imports =
            self.names.scope.imports.iter().filter_map(|import| import.rsplit_once("::"));
        let message = match imports.find(|(_, own)| own.eq_ignore_ascii_case(name)) {
            _ if is_event => format!("{name} is an event, not a variable"),
            Some((holder, _)) => {
                format!("{name} is imported from {holder}, but no file among the types declares it")
            }
            None => format!("unknown name {name}"),
        };
        self.report(problem::UNKNOWN_NAME, message)
    }

    pub(super) fn container(&mut self, expression: &Expression) -> Lowered<Reference> {
        match self.reference(expression, None)? {
            Reference::Open(index) => self.settled(index),
            reference => Ok(reference),
        }
    }

    fn member(&mut self, outer: &Expression, name: &Name) -> Lowered<Reference> {
        let path = dotted(outer).filter(|path| self.names.find(path).is_none());
        if let (Some(path), Some(instance)) = (path, &self.names.instance)
            && (path.eq_ignore_ascii_case("THIS") || instance.signature.adapter(&path).is_some())
        {
            return self.fail(problem::UNKNOWN_NAME, format!("{path} has no variable {name}"));
        }
        let outer = self.container(outer)?;
        if let Reference::Inner(inner) = &outer {
            let message = format!("{} has no variable {name}", inner.block.name);
            return inner
                .members
                .get(&name.text)
                .cloned()
                .ok_or_else(|| self.report(problem::UNKNOWN_NAME, message));
        }
        let data_type = outer.data_type().ok_or(super::Reported)?;
        let DataType::Struct(structure) = &data_type else {
            return self.fail(
                problem::MISMATCH,
                format!("{data_type} is no struct, so it has no member {name}"),
            );
        };
        let Some(index) =
            crate::signature::position(&structure.members, &name.text, |own| &own.name)
        else {
            return self.fail(problem::UNKNOWN_NAME, format!("{data_type} has no member {name}"));
        };
        self.part_of(outer, structure.members[index].offset, &structure.members[index].data_type)
    }

    fn part_of(
        &mut self,
        whole: Reference,
        offset: usize,
        data_type: &DataType,
    ) -> Lowered<Reference> {
        match whole {
            Reference::Memory(place) => Ok(Reference::Memory(place.part(offset, data_type))),
            Reference::Value(Operand::Constant(value)) => {
                self.spend_bytes(data_type.size())?;
                let bytes = value.bytes[offset..][..data_type.size()].to_vec();
                Ok(Reference::Value(Operand::of(
                    Value { data_type: data_type.clone(), bytes }.into(),
                )))
            }
            _ => {
                let operand = self.read(whole)?;
                Ok(Reference::Value(self.in_memory(operand)?.part(offset, data_type).read()))
            }
        }
    }

    fn element(&mut self, whole: Reference, index: &Expression) -> Lowered<Reference> {
        let array = match whole.data_type() {
            Some(DataType::Array(array)) => array,
            Some(DataType::String { wide, .. }) => return self.character(whole, wide, index),
            _ => {
                let operand = self.read(whole)?;
                return self.mismatch(&operand, "an array");
            }
        };
        let position = self.position(index, array.lower, long(array.length as i64))?;
        if let Some(position) = known(&position) {
            return self.part_of(whole, position as usize * array.element.size(), &array.element);
        }
        let is_variable = matches!(whole, Reference::Memory(_));
        let operand = self.read(whole)?;
        let place = self.in_memory(operand)?;
        let element = self.element_at(&place, &array.element, position);
        Ok(if is_variable { Reference::Memory(element) } else { Reference::Value(element.read()) })
    }

    /// How far an index is from `first`, as an `I64` that is checked to be below `count`.
    pub(super) fn position(
        &mut self,
        index: &Expression,
        first: i64,
        count: Expr,
    ) -> Lowered<Expr> {
        let operand = self.expression(index, None)?;
        self.at(&index.span, |this| this.checked(operand, first, count))
    }

    pub(super) fn checked(&mut self, index: Operand, first: i64, count: Expr) -> Lowered<Expr> {
        let index = self.count(index)?;
        let constants = known(&index).zip(known(&count));
        let position = self.snapshot(Scalar::I64, with_long(BinaryOp::Subtract, index, first));
        let [at, end] = [position.clone(), count].map(|own| convert(Scalar::I64, Scalar::U64, own));
        let is_outside = compare(Comparison::GreaterOrEqual, Scalar::U64, at, end);
        match constants.filter(|_| known(&is_outside) == Some(1)) {
            Some((index, count))
                if self.body.unreachable == 0 && !self.program.has_guessed_bounds =>
            {
                let last = i128::from(first) + count - 1;
                self.fail(
                    problem::OUT_OF_RANGE,
                    format!("index {index} is outside {first}..{last}"),
                )
            }
            Some(_) => {
                self.trap_if(is_outside, Trouble::BadIndex);
                Ok(long(0))
            }
            None => {
                self.trap_if(is_outside, Trouble::BadIndex);
                Ok(position)
            }
        }
    }

    fn partial(
        &mut self,
        of: &Expression,
        part: Elementary,
        index: &Expression,
    ) -> Lowered<Reference> {
        let whole = self.container(of)?;
        let own = whole.data_type().and_then(|own| own.elementary());
        let width =
            |own: Elementary| if own == Elementary::Bool { 1 } else { 8 * own.size() as i64 };
        let Some(own) = own.filter(|own| Class::of(*own).is_whole() && width(*own) >= width(part))
        else {
            let operand = self.read(whole)?;
            return self.mismatch(&operand, format!("a bit string that has a {part} in it"));
        };
        let position = self.position(index, 0, long(width(own) / width(part)))?;
        let shift =
            convert(Scalar::I64, Scalar::U32, with_long(BinaryOp::Multiply, position, width(part)));
        Ok(Reference::Part { whole: whole.into(), part, shift })
    }
}
