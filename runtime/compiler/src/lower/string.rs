//! Strings (IEC 61131-3, table 34). Positions count code units from 1, and a range that reaches
//! outside its string is cut down to the part inside.

use std::ops::Range;

use bumpless_model::data_type::{DEFAULT_STRING_CAPACITY, STRING_HEADER};
use bumpless_model::st::Expression;
use bumpless_model::value::store_text;
use bumpless_model::{DataType, Elementary, Value};

use super::build::{self, binary, compare_with, convert, long, number, select, with_long};
use super::convert::Cast;
use super::operand::{Operand, Place, Reference};
use super::{Lowered, Lowering};
use crate::ir::{BinaryOp, Comparison, Expr, Scalar, Stmt, Trouble};
use crate::problem;
use crate::routine::{Routine, Text};
use crate::typing::{Class, scalar};

/// Further than any position in a string.
const END: i64 = 1 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum TextFunction {
    Len,
    Left,
    Right,
    Mid,
    Concat,
    Insert,
    Delete,
    Replace,
    Find,
    Upper,
    Lower,
}

/// A string in memory.
#[derive(Clone)]
struct Held(Text, Place);

/// Part of a string, from one position up to another.
type Piece = (Held, Expr, Expr);

/// A string that was just put together in a temporary.
pub(super) struct Joined {
    result: Held,
    pieces: Vec<Piece>,
    /// Those that did it.
    statements: Range<usize>,
}

/// A string of just the capacity that it needs. `None` if it is too long for any.
pub(super) fn text_constant(wide: bool, bytes: &[u8]) -> Option<Operand> {
    let capacity = u16::try_from(bytes.len() >> u8::from(wide)).ok()?;
    let mut value = Value::zero(DataType::String { wide, capacity });
    value.bytes[..STRING_HEADER].copy_from_slice(&capacity.to_le_bytes());
    value.bytes[STRING_HEADER..][..bytes.len()].copy_from_slice(bytes);
    Some(Operand::Constant(value.into()))
}

/// The code units that a string takes as a STRING or WSTRING.
pub(super) fn length_in(value: &Value, wide: bool) -> usize {
    match Text::of(&value.data_type) {
        Some(own) if own.wide == wide => own.units(&value.bytes).count(),
        _ => value.as_ref().chars().map(if wide { char::len_utf16 } else { char::len_utf8 }).sum(),
    }
}

fn character_type(wide: bool) -> Elementary {
    if wide { Elementary::Wchar } else { Elementary::Char }
}

fn is_wide(operand: &Operand) -> bool {
    operand.text().map_or(operand.data_type() == Elementary::Wchar.into(), |text| text.wide)
}

impl Held {
    fn length(&self) -> Expr {
        let stored = Expr::Load(Scalar::U16, self.1.base.clone().into(), self.1.offset);
        convert(Scalar::U16, Scalar::I64, stored)
    }

    /// The length, even if someone has written a wrong one, is no more than the capacity.
    fn safe_length(&self) -> Expr {
        let capacity = self.0.capacity.into();
        select(
            compare_with(Comparison::Less, Scalar::I64, self.length(), capacity),
            self.length(),
            long(capacity as i64),
        )
    }
}

impl Lowering<'_> {
    pub(super) fn too_long<T>(&mut self) -> Lowered<T> {
        self.fail(problem::TOO_LARGE, "a string holds at most 65535 characters")
    }

    /// A constant string in another string type, if that is what is asked for.
    pub(super) fn constant_text(&mut self, operand: &Operand, to: &DataType) -> Option<Operand> {
        let (Operand::Constant(value), from, target) = (operand, operand.text()?, Text::of(to)?)
        else {
            return None;
        };
        let mut memory = Value::zero(to.clone()).bytes;
        let is_whole = match from.wide == target.wide {
            false => store_text(to, &mut memory, Value::as_ref(value).chars()),
            true => {
                memory.extend(&value.bytes);
                target.append(&mut memory, 0, (from, to.size()), 0..END)
            }
        };
        if !is_whole {
            self.report(problem::CUT, format!("this text does not fit in {to}, and is cut short"));
        }
        memory.truncate(to.size());
        Some(Operand::Constant(Value { data_type: to.clone(), bytes: memory }.into()))
    }

    /// A string or a character as a string in memory, which is wide if `wide` or if it was.
    fn held(&mut self, operand: &Operand, wide: bool) -> Lowered<Held> {
        let own = match operand.text() {
            Some(text) => Text { wide: wide || text.wide, ..text },
            None if operand.class() == Some(Class::Char) => {
                Text { wide: wide || is_wide(operand), capacity: 1 }
            }
            None => return self.mismatch(operand, "a string"),
        };
        let converted = self.coerce(operand.clone(), &own.into(), Cast::Operand)?;
        Ok(Held(own, self.in_memory(converted)?))
    }

    fn clear(&mut self, place: &Place) {
        self.push(Stmt::Zero { to: place.address(), size: place.data_type.size() as u32 });
    }

    /// Makes a string of pieces that lie outside it. It ends with the first that does not fit.
    fn join(&mut self, Held(to, target): &Held, pieces: &[Piece]) {
        self.clear(target);
        let mut is_cut = build::FALSE;
        for (Held(from, source), start, end) in pieces {
            let arguments = vec![target.address(), source.address(), start.clone(), end.clone()];
            let append = Routine::Append { to: *to, from: *from };
            match is_cut {
                Expr::Local(flag) => {
                    let (body, ()) = self.scoped(|this| {
                        this.nested(|this| {
                            let is_cut = this.routine(append, arguments, Scalar::U8);
                            this.push(Stmt::Set(flag, is_cut));
                        })
                    });
                    self.branch(build::not(is_cut.clone()), body, Vec::new());
                }
                _ => is_cut = self.routine(append, arguments, Scalar::U8),
            }
        }
        self.trap_if(is_cut, Trouble::StringCut);
    }

    /// If an operand is the string that was just put together, does that in `target` instead, which
    /// saves a copy. False if it is not, or if a piece may lie in the target.
    pub(super) fn join_in(&mut self, target: &Place, operand: &Operand) -> bool {
        let (
            Some(Joined { result: Held(own, result), pieces, statements }),
            Operand::Memory(place),
        ) = (self.body.joined.take(), operand)
        else {
            return false;
        };
        let Some(text) = Text::of(&target.data_type).filter(|text| text.wide == own.wide) else {
            return false;
        };
        let is_latest = statements.end == self.body.statements.len()
            && matches!(&self.body.statements[statements.start], Stmt::Zero { to, .. }
                if *to == result.address() && *to == place.address());
        if !is_latest || pieces.iter().any(|(Held(_, source), ..)| source.may_overlap(target)) {
            return false;
        }
        self.body.statements.truncate(statements.start);
        self.note_write(target.owner);
        self.join(&Held(text, target.clone()), &pieces);
        true
    }

    /// Stores a character, or a string of another type.
    pub(super) fn store_text(
        &mut self,
        place: &Place,
        operand: Operand,
        cast: Cast,
    ) -> Lowered<()> {
        let target = Held(Text::of(&place.data_type).ok_or(super::Reported)?, place.clone());
        if let Some(text) = operand.text() {
            if cast == Cast::Assignment && text.wide != target.0.wide {
                self.report(
                    problem::LOSSY,
                    format!("{} is converted to {}", operand.describe(), place.data_type),
                );
            }
            let source = Held(text, self.in_memory(operand)?);
            self.join(&target, &[(source, long(0), long(END))]);
        } else if operand.class() == Some(Class::Char) && target.0.capacity > 0 {
            let unit = character_type(target.0.wide);
            let value =
                self.cast(operand, unit, cast).map(|value| self.snapshot(scalar(unit), value))?;
            self.clear(place);
            self.store(&place.part(0, &Elementary::Uint.into()), Operand::Integer(1), cast)?;
            self.store(
                &place.part(STRING_HEADER, &unit.into()),
                Operand::Scalar(unit, value),
                cast,
            )?;
        } else {
            return self.mismatch(&operand, &place.data_type);
        }
        Ok(())
    }

    /// `text[index]`, for reading. An index past the text's end is a fault.
    pub(super) fn character(
        &mut self,
        text: Reference,
        wide: bool,
        index: &Expression,
    ) -> Lowered<Reference> {
        let text = self.read(text).and_then(|operand| self.held(&operand, wide))?;
        let position = self.position(index, 1, text.safe_length())?;
        let unit = character_type(wide).into();
        Ok(Reference::Value(
            self.element_at(&text.1.part(STRING_HEADER, &unit), &unit, position).read(),
        ))
    }

    /// `text[index]`, for writing. A shorter text grows up to the index, filled with zeros.
    pub(super) fn character_target(
        &mut self,
        place: Place,
        text: Text,
        index: &Expression,
    ) -> Lowered<Reference> {
        let position = self.position(index, 1, long(text.capacity.into()))?;
        let text = Held(text, place);
        let needed = with_long(BinaryOp::Add, position.clone(), 1);
        let grows = build::compare(Comparison::Greater, Scalar::I64, needed.clone(), text.length());
        let length = Operand::Scalar(Elementary::Lint, select(grows, needed, text.length()));
        self.store(&text.1.part(0, &Elementary::Uint.into()), length, Cast::Operand)?;
        let unit = character_type(text.0.wide).into();
        Ok(Reference::Memory(self.element_at(&text.1.part(STRING_HEADER, &unit), &unit, position)))
    }

    /// A string as an elementary value: a character if it is one, else what it spells.
    pub(super) fn read_text(
        &mut self,
        operand: Operand,
        to: Elementary,
        cast: Cast,
    ) -> Lowered<Expr> {
        if let (Operand::Constant(value), Class::Char) = (&operand, Class::of(to)) {
            let units: Vec<u32> = match length_in(value, is_wide(&operand)) {
                1 => operand
                    .text()
                    .iter()
                    .flat_map(|text| text.units(&value.bytes))
                    .map(u32::from)
                    .collect(),
                _ => Value::as_ref(value).chars().map(u32::from).collect(),
            };
            if let [unit] = units[..] {
                return self.cast(Operand::Integer(unit.into()), to, Cast::Operand);
            }
        }
        if cast != Cast::Explicit {
            return self.mismatch(&operand, to);
        }
        let text = self.held(&operand, false)?;
        if Class::of(to) == Class::Char {
            let unit = character_type(text.0.wide);
            let first = match text.0.capacity {
                0 => Operand::Scalar(unit, number(scalar(unit), 0)),
                _ => text.1.part(STRING_HEADER, &unit.into()).read(),
            };
            return self.cast(first, to, cast);
        }
        let bits = self.temporary(&Elementary::Lword.into())?;
        let routine = Routine::Parse { to, from: text.0 };
        let is_bad = self.routine(routine, vec![bits.address(), text.1.address()], Scalar::U8);
        self.trap_if(is_bad, Trouble::BadConversion);
        Ok(Expr::Load(scalar(to), bits.base.into(), bits.offset))
    }

    /// Any value as a string: the text of a string or a character, else its literal.
    pub(super) fn spell(&mut self, operand: Operand, wide: bool) -> Lowered<Operand> {
        let from = operand.data_type();
        let capacity = match operand.text() {
            Some(text) if text.wide && !wide => text.capacity.saturating_mul(3),
            Some(text) => text.capacity,
            None if operand.class() == Some(Class::Char) => 1,
            None => {
                let capacity =
                    if from.elementary().is_some() { DEFAULT_STRING_CAPACITY } else { 4096 };
                let to = Text { wide, capacity };
                let (target, source) = (self.temporary(&to.into())?, self.in_memory(operand)?);
                self.clear(&target);
                let is_cut = self.routine(
                    Routine::Format { to, from },
                    vec![target.address(), source.address()],
                    Scalar::U8,
                );
                self.trap_if(is_cut, Trouble::StringCut);
                return Ok(Operand::Memory(target));
            }
        };
        self.coerce(operand, &DataType::String { wide, capacity }, Cast::Explicit)
    }

    pub(super) fn compare_texts(
        &mut self,
        op: Comparison,
        left: &Operand,
        right: &Operand,
    ) -> Lowered<Option<Expr>> {
        if [left, right].iter().any(|own| own.text().is_none() && own.class() != Some(Class::Char))
        {
            return Ok(None);
        }
        if let (Operand::Scalar(own, _), Operand::Constant(value)) = (left, right)
            && length_in(value, is_wide(left)) == 1
        {
            let (first, second) = self.both(left, right, *own)?;
            return Ok(Some(build::compare(op, scalar(*own), first, second)));
        }
        let wide = is_wide(left) || is_wide(right);
        let (left, right) = (self.held(left, wide)?, self.held(right, wide)?);
        let order = self.routine(
            Routine::Compare(left.0, right.0),
            vec![left.1.address(), right.1.address()],
            Scalar::I8,
        );
        Ok(Some(compare_with(op, Scalar::I8, order, 0)))
    }

    /// A length or a position, brought into a range in which sums cannot overflow.
    fn extent(&mut self, operand: &Operand) -> Lowered<Expr> {
        let value = self.count(operand.clone()).map(|value| self.share(Scalar::I64, value))?;
        let beyond = |op, limit: i64| compare_with(op, Scalar::I64, value.clone(), limit.into());
        let capped = select(beyond(Comparison::Greater, END), long(END), value.clone());
        Ok(self.share(Scalar::I64, select(beyond(Comparison::Less, 0), long(0), capped)))
    }

    pub(super) fn text_function(
        &mut self,
        function: TextFunction,
        operands: &[Operand],
    ) -> Lowered<Operand> {
        use TextFunction::*;
        let (texts, numbers) = operands.split_at(match function {
            Concat => operands.len(),
            Insert | Replace | Find => 2,
            _ => 1,
        });
        let wide = texts.iter().any(is_wide);
        let texts = texts.iter().map(|own| self.held(own, wide)).collect::<Lowered<Vec<_>>>()?;
        let numbers = numbers.iter().map(|own| self.extent(own)).collect::<Lowered<Vec<_>>>()?;
        let first = &texts[0];
        let whole = |text| (text, long(0), long(END));
        let (before, after) = (|end| (first, long(0), end), |start| (first, start, long(END)));
        // Of `L` units from position `P`.
        let start = || with_long(BinaryOp::Subtract, numbers[1].clone(), 1);
        let end = || binary(BinaryOp::Add, Scalar::I64, start(), numbers[0].clone());
        let count =
            |value| Ok(Operand::Loose(Elementary::Dint, convert(Scalar::I64, Scalar::I32, value)));
        let pieces = match function {
            Len => return count(first.length()),
            Find => {
                let addresses = vec![first.1.address(), texts[1].1.address()];
                return count(self.routine(
                    Routine::Find(first.0, texts[1].0),
                    addresses,
                    Scalar::I64,
                ));
            }
            Left => vec![before(numbers[0].clone())],
            Right => vec![after(binary(
                BinaryOp::Subtract,
                Scalar::I64,
                first.length(),
                numbers[0].clone(),
            ))],
            Mid => vec![(first, start(), end())],
            Concat | Upper | Lower => texts.iter().map(whole).collect(),
            Insert => vec![before(numbers[0].clone()), whole(&texts[1]), after(numbers[0].clone())],
            Delete => vec![before(start()), after(end())],
            Replace => vec![before(start()), whole(&texts[1]), after(end())],
        };
        let capacity = texts.iter().fold(0, |sum: u16, own| sum.saturating_add(own.0.capacity));
        let text = Text { wide, capacity };
        let result = Held(text, self.temporary(&text.into())?);
        let pieces: Vec<_> = pieces.into_iter().map(|own| (own.0.clone(), own.1, own.2)).collect();
        let start = self.body.statements.len();
        self.join(&result, &pieces);
        let statements = start..self.body.statements.len();
        self.body.joined = Some(Joined { result: result.clone(), pieces, statements });
        if let Upper | Lower = function {
            self.routine(
                Routine::ChangeCase { text, upper: function == Upper },
                vec![result.1.address()],
                Scalar::U8,
            );
            if operands[0].class() == Some(Class::Char) {
                return Ok(result.1.part(STRING_HEADER, &character_type(wide).into()).read());
            }
        }
        Ok(Operand::Memory(result.1))
    }
}
