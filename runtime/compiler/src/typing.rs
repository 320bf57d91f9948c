//! Which types go together (IEC 61131-3, 6.6.1.6), and how they are held.

use bumpless_model::{DataType, Elementary, Generic};

use crate::ir::Scalar;

/// Types that differ only in size.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Class {
    Bool,
    Bits,
    Unsigned,
    Signed,
    Real,
    Char,
    Duration,
    Date,
    TimeOfDay,
    DateAndTime,
}

impl Class {
    pub fn of(elementary: Elementary) -> Self {
        use Elementary::*;
        match elementary {
            Bool => Self::Bool,
            Byte | Word | Dword | Lword => Self::Bits,
            Usint | Uint | Udint | Ulint => Self::Unsigned,
            Sint | Int | Dint | Lint => Self::Signed,
            Real | Lreal => Self::Real,
            Char | Wchar => Self::Char,
            Time | Ltime => Self::Duration,
            Date | Ldate => Self::Date,
            Tod | Ltod => Self::TimeOfDay,
            Dt | Ldt => Self::DateAndTime,
        }
    }

    pub fn is_whole(self) -> bool {
        matches!(self, Self::Bool | Self::Bits | Self::Unsigned | Self::Signed)
    }

    pub fn is_number(self) -> bool {
        self.is_whole() || self == Self::Real
    }

    pub fn is_temporal(self) -> bool {
        !self.is_number() && self != Self::Char
    }

    /// The smallest integer or bit string of this class with so many bytes, else the largest.
    pub fn with_size(self, size: usize) -> Elementary {
        use Elementary::*;
        let members = match self {
            Self::Bool | Self::Bits => [Byte, Word, Dword, Lword],
            Self::Signed => [Sint, Int, Dint, Lint],
            _ => [Usint, Uint, Udint, Ulint],
        };
        members.into_iter().find(|member| member.size() >= size).unwrap_or(members[3])
    }
}

pub(crate) fn scalar(elementary: Elementary) -> Scalar {
    let class = Class::of(elementary);
    match (class == Class::Signed || class.is_temporal(), elementary.size()) {
        _ if elementary == Elementary::Real => Scalar::F32,
        _ if elementary == Elementary::Lreal => Scalar::F64,
        (true, 1) => Scalar::I8,
        (true, 2) => Scalar::I16,
        (true, 4) => Scalar::I32,
        (true, _) => Scalar::I64,
        (false, 1) => Scalar::U8,
        (false, 2) => Scalar::U16,
        (false, 4) => Scalar::U32,
        (false, _) => Scalar::U64,
    }
}

/// `None` for strings, arrays and structs.
pub(crate) fn scalar_of(data_type: &DataType) -> Option<Scalar> {
    match data_type {
        DataType::Enum(_) => Some(Scalar::I32),
        _ => data_type.elementary().map(scalar),
    }
}

/// Whether a whole number lies in the range of a type.
pub(crate) fn fits(number: i128, elementary: Elementary) -> bool {
    let mask = i128::from(scalar(elementary).mask());
    match Class::of(elementary) {
        Class::Bool => (0..=1).contains(&number),
        Class::Real => true,
        _ if scalar(elementary).is_signed() => (-mask / 2 - 1..=mask / 2).contains(&number),
        _ => (0..=mask).contains(&number),
    }
}

/// The type of a whole number that nothing else gives one.
pub(crate) fn natural(number: i128) -> Elementary {
    let mut candidates = [Elementary::Dint, Elementary::Lint].into_iter();
    candidates.find(|candidate| fits(number, *candidate)).unwrap_or(Elementary::Ulint)
}

/// The type in which two values are combined: one that holds both, where there is one.
pub(crate) fn common(left: Elementary, right: Elementary) -> Option<Elementary> {
    use Class::*;
    let size = left.size().max(right.size());
    let one_way = |this: Elementary, other: Elementary| match (Class::of(this), Class::of(other)) {
        _ if this == other => Some(this),
        (own, class) if own == class => {
            (this.size() > other.size() || (own.is_temporal() && is_long(this))).then_some(this)
        }
        (own, Bool) if own.is_number() => Some(this),
        (Real, class) if class.is_whole() => {
            Some(if other.size() <= 2 { this } else { Elementary::Lreal })
        }
        (Signed, Unsigned | Bits | Char) => Some(Signed.with_size(size.max(2 * other.size()))),
        (own @ (Unsigned | Bits), Char) | (own @ Unsigned, Bits) => Some(own.with_size(size)),
        (Duration, class) if class.is_number() => Some(this),
        (DateAndTime, Date) => Some(this),
        _ => None,
    };
    one_way(left, right).or_else(|| one_way(right, left))
}

/// The type in which a value is combined with a bare whole number.
pub(crate) fn common_with_number(typed: Elementary, number: i128) -> Option<Elementary> {
    if fits(number, typed) {
        return Some(typed);
    }
    let class = if number < 0 { Class::Signed } else { Class::of(typed) };
    let sizes = [1, 2, 4, 8].map(|size| class.with_size(size));
    common(typed, sizes.into_iter().find(|own| fits(number, *own)).unwrap_or(natural(number)))
}

pub(crate) fn is_long(elementary: Elementary) -> bool {
    use Elementary::*;
    matches!(elementary, Ltime | Ldate | Ltod | Ldt)
}

/// Whether every value of one type is the same value of the other.
pub(crate) fn widens(from: Elementary, to: Elementary) -> bool {
    let (own, other) = (Class::of(from), Class::of(to));
    match (own, other) {
        _ if own == other => from.size() <= to.size(),
        (Class::Bits | Class::Unsigned, Class::Bits | Class::Unsigned) => from.size() <= to.size(),
        (Class::Date, Class::DateAndTime) => true,
        _ => own.is_number() && other.is_number() && common(from, to) == Some(to),
    }
}

/// Whether a data connection may lead from one type to another. Numbers may narrow, as in 4diac
/// FORTE, and the names of structs and of their members are not compared.
pub fn connectable(from: &DataType, to: &DataType) -> bool {
    match (from, to) {
        (DataType::Elementary(from), DataType::Elementary(to)) => {
            let (from, to) = (Class::of(*from), Class::of(*to));
            from == to || (from.is_number() && to.is_number())
        }
        (DataType::Elementary(from), DataType::String { wide, .. }) => {
            *from == if *wide { Elementary::Wchar } else { Elementary::Char }
        }
        (DataType::String { wide: from, .. }, DataType::String { wide: to, .. }) => from == to,
        (DataType::Array(from), DataType::Array(to)) => {
            let overlap = from.lower.max(to.lower) <= upper(from).min(upper(to));
            (from.length == to.length || overlap) && connectable(&from.element, &to.element)
        }
        (DataType::Struct(from), DataType::Struct(to)) => {
            let mut pairs = from.members.iter().zip(&to.members);
            from.members.len() == to.members.len()
                && pairs.all(|(from, to)| connectable(&from.data_type, &to.data_type))
        }
        _ => from == to,
    }
}

pub(crate) fn upper(array: &bumpless_model::data_type::ArrayType) -> i64 {
    array.lower + (array.length as i64 - 1)
}

/// The type of a generic pin that nothing else decides.
pub fn default_type(class: Generic) -> DataType {
    match class {
        Generic::Derived => {
            DataType::array(Elementary::Dint.into(), 1, 1).unwrap_or(DataType::BOOL)
        }
        Generic::Struct => {
            DataType::structure(class.name().into(), 1, []).unwrap_or(DataType::BOOL)
        }
        Generic::Real => Elementary::Lreal.into(),
        Generic::Unsigned => Elementary::Udint.into(),
        Generic::Duration => Elementary::Time.into(),
        Generic::Bit => DataType::BOOL,
        Generic::Chars | Generic::String => DataType::STRING,
        Generic::Char => Elementary::Char.into(),
        Generic::Date => Elementary::Dt.into(),
        _ => Elementary::Dint.into(),
    }
}
