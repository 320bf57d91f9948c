//! Reading and writing variables, and copying between aggregates whose types differ.

use bumpless_model::data_type::ArrayType;
use bumpless_model::{DataType, Elementary};

use super::build::{self, binary, convert, long, number, with_long};
use super::convert::Cast;
use super::operand::{Operand, Owner, Place, Reference};
use super::{Lowered, Lowering, Reported};
use crate::ir::{BinaryOp, Comparison, Expr, Scalar, Stmt, UnaryOp};
use crate::problem;
use crate::typing::{connectable, scalar, scalar_of, upper};

impl Lowering<'_> {
    pub(super) fn read(&mut self, reference: Reference) -> Lowered<Operand> {
        match reference {
            Reference::Value(operand) => Ok(operand),
            Reference::Local(data_type, local) => {
                Ok(Operand::typed(&data_type, Expr::Local(local)))
            }
            Reference::Memory(place) => Ok(place.read()),
            Reference::Part { whole, part, shift } => {
                let (own, bits) = self.bits(*whole)?;
                let shift = convert(Scalar::U32, own, shift);
                let shifted =
                    convert(own, scalar(part), binary(BinaryOp::ShiftRight, own, bits, shift));
                let mask = number(scalar(part), part_mask(part).into());
                Ok(Operand::Scalar(part, binary(BinaryOp::And, scalar(part), shifted, mask)))
            }
            Reference::Open(index) => self.settled(index).and_then(|settled| self.read(settled)),
            Reference::Inner(_) => self.fail(problem::MISMATCH, "expected a value, found a block"),
            Reference::Broken => Err(Reported),
        }
    }

    fn bits(&mut self, whole: Reference) -> Lowered<(Scalar, Expr)> {
        let operand = self.read(whole)?;
        let own = operand.data_type().elementary().unwrap_or(Elementary::Lword);
        Ok((scalar(own), self.cast(operand, own, Cast::Operand)?))
    }

    pub(super) fn assign(
        &mut self,
        target: &Reference,
        operand: Operand,
        cast: Cast,
    ) -> Lowered<()> {
        match target {
            Reference::Memory(place) if place.owner != Owner::Constants => {
                self.store(place, operand, cast)
            }
            Reference::Local(data_type, local) => {
                let value = self.scalar_value(operand, data_type, cast)?;
                self.push(Stmt::Set(*local, value));
                Ok(())
            }
            Reference::Part { whole, part, shift } => {
                let value = self.cast(operand, *part, cast)?;
                let (own, bits) = self.bits((**whole).clone())?;
                let placed = |value| {
                    binary(
                        BinaryOp::ShiftLeft,
                        own,
                        value,
                        convert(Scalar::U32, own, shift.clone()),
                    )
                };
                let hole = build::unary(
                    UnaryOp::Complement,
                    own,
                    placed(number(own, part_mask(*part).into())),
                );
                let kept = binary(BinaryOp::And, own, bits, hole);
                let merged =
                    binary(BinaryOp::Or, own, kept, placed(convert(scalar(*part), own, value)));
                let data_type = whole.data_type().ok_or(Reported)?;
                self.assign(whole, Operand::typed(&data_type, merged), cast)
            }
            Reference::Open(index) => self.assign_open(*index, operand),
            Reference::Broken => Err(Reported),
            Reference::Inner(_) => {
                self.fail(problem::NOT_ASSIGNABLE, "a block cannot be assigned to")
            }
            _ => self.fail(
                problem::NOT_ASSIGNABLE,
                "only a variable can be changed, and this is a constant or a result",
            ),
        }
    }

    pub(super) fn scalar_value(
        &mut self,
        operand: Operand,
        to: &DataType,
        cast: Cast,
    ) -> Lowered<Expr> {
        let mut operand = self.coerce(operand, to, cast)?;
        match operand.expression() {
            Some(value) => Ok(std::mem::replace(value, Expr::This)),
            None => self.mismatch(&operand, "a number"),
        }
    }

    pub(super) fn note_write(&mut self, owner: Owner) {
        if let Owner::Instance(variable) = owner {
            self.program.assigned.insert(variable);
        }
        self.body.effects += usize::from(owner != Owner::Frame);
    }

    pub(super) fn store(&mut self, place: &Place, operand: Operand, cast: Cast) -> Lowered<()> {
        self.note_write(place.owner);
        let Place { data_type, base, offset, .. } = place;
        if let Some(scalar) = scalar_of(data_type) {
            let value = self.scalar_value(operand, data_type, cast)?;
            self.push(Stmt::Store { scalar, address: base.clone(), offset: *offset, value });
            return Ok(());
        }
        let operand = self.constant_text(&operand, data_type).unwrap_or(operand);
        let (to, size, source) = (place.address(), data_type.size() as u32, operand.data_type());
        match (&source, data_type, &operand) {
            (_, _, Operand::Constant(value))
                if source == *data_type && value.bytes.iter().all(|byte| *byte == 0) =>
            {
                self.spend_bytes(value.bytes.len())?;
                self.push(Stmt::Zero { to, size });
            }
            _ if source == *data_type => {
                let from = self.in_memory(operand)?.address();
                self.push(Stmt::Copy { to, from, size });
            }
            (_, DataType::String { .. }, _) => self.store_text(place, operand, cast)?,
            (DataType::Array(from), DataType::Array(to), _) if connectable(&source, data_type) => {
                let source = self.in_memory(operand)?;
                self.store_elements((place, to), (&source, from), cast)?;
            }
            (DataType::Struct(from), DataType::Struct(to), _)
                if connectable(&source, data_type) =>
            {
                let mut pairs = from.members.iter().zip(&to.members);
                if cast != Cast::Connection
                    && !pairs.all(|(a, b)| a.name.eq_ignore_ascii_case(&b.name))
                {
                    return self.mismatch(&operand, data_type);
                }
                let source = self.in_memory(operand)?;
                for (from, to) in from.members.iter().zip(&to.members) {
                    self.spend(1)?;
                    let value = source.part(from.offset, &from.data_type).read();
                    self.store(&place.part(to.offset, &to.data_type), value, cast)?;
                }
            }
            _ => return self.mismatch(&operand, data_type),
        }
        Ok(())
    }

    /// Arrays of one length are copied whole. Of others, the indices that both have are copied.
    fn store_elements(
        &mut self,
        (target, to): (&Place, &ArrayType),
        (source, from): (&Place, &ArrayType),
        cast: Cast,
    ) -> Lowered<()> {
        let first = from.lower.max(to.lower);
        let (count, skipped) = match from.length == to.length {
            true => (to.length as i64, [0, 0]),
            false => {
                (upper(from).min(upper(to)) - first + 1, [first - to.lower, first - from.lower])
            }
        };
        if cast == Cast::Assignment && count < from.length as i64 {
            let message =
                format!("only part of {} is copied to {}", source.data_type, target.data_type);
            self.report(problem::LOSSY, message);
        }
        self.repeat(count, |this, counter| {
            let position = |skipped| with_long(BinaryOp::Add, counter.clone(), skipped);
            let target = this.element_at(target, &to.element, position(skipped[0]));
            let source = this.element_at(source, &from.element, position(skipped[1]));
            this.store(&target, source.read(), cast)
        })
    }

    /// A loop of a fixed number of passes, at least one. `lower` gets the count so far.
    fn repeat(
        &mut self,
        passes: i64,
        lower: impl FnOnce(&mut Self, Expr) -> Lowered<()>,
    ) -> Lowered<()> {
        let (label, counter) = (self.label(), self.temporary_local(Scalar::I64));
        self.push(Stmt::Set(counter, long(0)));
        let (body, result) = self.nested(|this| {
            lower(this, Expr::Local(counter))?;
            this.push(Stmt::Set(counter, with_long(BinaryOp::Add, Expr::Local(counter), 1)));
            this.leave_if(
                build::compare(Comparison::Equal, Scalar::I64, Expr::Local(counter), long(passes)),
                label,
            );
            Ok(())
        });
        self.push(Stmt::Loop(label, body));
        result
    }

    /// Arrays and structs are equal if all their parts are. They have no order.
    pub(super) fn compare_aggregates(
        &mut self,
        op: Comparison,
        left: &Operand,
        right: &Operand,
    ) -> Lowered<Option<Expr>> {
        if !matches!(op, Comparison::Equal | Comparison::NotEqual)
            || left.data_type() != right.data_type()
        {
            return Ok(None);
        }
        let (left, right) = (self.in_memory(left.clone())?, self.in_memory(right.clone())?);
        let equal = self.temporary_local(Scalar::U8);
        self.push(Stmt::Set(equal, build::TRUE));
        let pair = |this: &mut Self, left: Place, right: Place| {
            this.spend(1)?;
            let same =
                this.comparison(Comparison::Equal, &left.read(), &right.read())?.ok_or(Reported)?;
            this.push(Stmt::Set(equal, build::and(Expr::Local(equal), same)));
            Ok(())
        };
        match &left.data_type {
            DataType::Array(array) => self.repeat(array.length as i64, |this, counter| {
                let left = this.element_at(&left, &array.element, counter.clone());
                let right = this.element_at(&right, &array.element, counter);
                pair(this, left, right)
            })?,
            DataType::Struct(structure) => structure.members.iter().try_for_each(|member| {
                let [left, right] =
                    [&left, &right].map(|own| own.part(member.offset, &member.data_type));
                self.scoped(|this| pair(this, left, right))
            })?,
            _ => return Ok(None),
        }
        Ok(Some(build::compare(op, Scalar::U8, Expr::Local(equal), build::TRUE)))
    }

    /// `position` is an `I64` that counts from 0 and is known to be in range.
    pub(super) fn element_at(
        &mut self,
        array: &Place,
        element: &DataType,
        position: Expr,
    ) -> Place {
        let bytes = with_long(BinaryOp::Multiply, position, element.size() as i64);
        let address = binary(
            BinaryOp::Add,
            Scalar::U64,
            array.base.clone(),
            convert(Scalar::I64, Scalar::U64, bytes),
        );
        Place { base: self.snapshot(Scalar::U64, address), ..array.part(0, element) }
    }

    pub(super) fn copy_of(&mut self, operand: Operand) -> Lowered<Place> {
        let place = self.temporary(&operand.data_type())?;
        self.store(&place, operand, Cast::Operand)?;
        Ok(place)
    }

    /// The value that an operand has now, whatever is written later.
    pub(super) fn hold(&mut self, mut operand: Operand) -> Lowered<Operand> {
        if let (Some(scalar), Some(value)) = (scalar_of(&operand.data_type()), operand.expression())
        {
            *value = self.snapshot(scalar, std::mem::replace(value, Expr::This));
        }
        match operand {
            Operand::Memory(ref place) if place.owner != Owner::Constants => {
                self.copy_of(operand).map(Operand::Memory)
            }
            _ => Ok(operand),
        }
    }
}

fn part_mask(part: Elementary) -> u64 {
    if part == Elementary::Bool { 1 } else { scalar(part).mask() }
}
