//! The data types of IEC 61131-3 and their layout in a container's memory.
//!
//! # Layout
//! Scalars are little-endian and aligned to their size. BOOL is one byte, 0 or 1. Durations and
//! dates are signed 64-bit nanoseconds; dates count from 1970 in UTC. An enum is a DINT. A string
//! is a 16-bit length followed by its code units, and is zero from there to its capacity, so that
//! equal values are equal bytes.

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

/// The capacity of a string that declares none.
pub const DEFAULT_STRING_CAPACITY: u16 = 254;
/// Bytes in front of a string's code units.
pub const STRING_HEADER: usize = 2;
/// The largest value of any type, in bytes.
pub const MAX_VALUE_SIZE: usize = 64 << 20;

macro_rules! named {
    ($(#[$meta:meta])* $kind:ident { $($variant:ident = $name:literal $(| $alias:literal)*,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
        pub enum $kind { $($variant,)* }

        impl $kind {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            /// Accepts any letter case, and the standard's short forms.
            pub fn from_name(name: &str) -> Option<Self> {
                $(if [$name $(, $alias)*].iter().any(|known| known.eq_ignore_ascii_case(name)) {
                    return Some(Self::$variant);
                })*
                None
            }
        }

        impl fmt::Display for $kind {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(self.name())
            }
        }
    };
}

named! {
    /// The elementary types of fixed size (IEC 61131-3, table 10).
    Elementary {
        Bool = "BOOL",
        Sint = "SINT",
        Int = "INT",
        Dint = "DINT",
        Lint = "LINT",
        Usint = "USINT",
        Uint = "UINT",
        Udint = "UDINT",
        Ulint = "ULINT",
        Byte = "BYTE",
        Word = "WORD",
        Dword = "DWORD",
        Lword = "LWORD",
        Real = "REAL",
        Lreal = "LREAL",
        Time = "TIME",
        Ltime = "LTIME",
        Date = "DATE",
        Ldate = "LDATE",
        Tod = "TIME_OF_DAY" | "TOD",
        Ltod = "LTIME_OF_DAY" | "LTOD",
        Dt = "DATE_AND_TIME" | "DT",
        Ldt = "LDATE_AND_TIME" | "LDT",
        Char = "CHAR",
        Wchar = "WCHAR",
    }
}

named! {
    /// The generic types (IEC 61131-3, figure 5), and 4diac's `ANY_STRUCT`.
    Generic {
        Any = "ANY",
        Derived = "ANY_DERIVED",
        Struct = "ANY_STRUCT",
        Elementary = "ANY_ELEMENTARY",
        Magnitude = "ANY_MAGNITUDE",
        Num = "ANY_NUM",
        Real = "ANY_REAL",
        Int = "ANY_INT",
        Signed = "ANY_SIGNED",
        Unsigned = "ANY_UNSIGNED",
        Duration = "ANY_DURATION",
        Bit = "ANY_BIT",
        Chars = "ANY_CHARS",
        String = "ANY_STRING",
        Char = "ANY_CHAR",
        Date = "ANY_DATE",
    }
}

impl Elementary {
    pub fn size(self) -> usize {
        use Elementary::*;
        match self {
            Bool | Sint | Usint | Byte | Char => 1,
            Int | Uint | Word | Wchar => 2,
            Dint | Udint | Dword | Real => 4,
            _ => 8,
        }
    }

    /// Whether this type belongs to a generic type.
    pub fn is(self, class: Generic) -> bool {
        use Elementary::*;
        match class {
            Generic::Any | Generic::Elementary => true,
            Generic::Derived | Generic::Struct | Generic::String => false,
            Generic::Magnitude => self.is(Generic::Num) || self.is(Generic::Duration),
            Generic::Num => self.is(Generic::Real) || self.is(Generic::Int),
            Generic::Real => matches!(self, Real | Lreal),
            Generic::Int => self.is(Generic::Signed) || self.is(Generic::Unsigned),
            Generic::Signed => matches!(self, Sint | Int | Dint | Lint),
            Generic::Unsigned => matches!(self, Usint | Uint | Udint | Ulint),
            Generic::Duration => matches!(self, Time | Ltime),
            Generic::Bit => matches!(self, Bool | Byte | Word | Dword | Lword),
            Generic::Chars | Generic::Char => matches!(self, Char | Wchar),
            Generic::Date => matches!(self, Date | Ldate | Tod | Ltod | Dt | Ldt),
        }
    }
}

/// A concrete type with every name resolved. Aliases and subranges are their base type.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum DataType {
    Elementary(Elementary),
    /// STRING holds bytes, normally UTF-8. WSTRING (`wide`) holds UTF-16 code units.
    String {
        wide: bool,
        capacity: u16,
    },
    Enum(Arc<EnumType>),
    Array(Arc<ArrayType>),
    Struct(Arc<StructType>),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct EnumType {
    pub name: String,
    pub enumerators: Vec<(String, i32)>,
}

/// One dimension. An array of several dimensions is an array of arrays.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct ArrayType {
    pub element: DataType,
    pub lower: i64,
    pub length: usize,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct StructType {
    pub name: String,
    pub members: Vec<Member>,
    /// The number that the type's `ASN1Tag` gives it on the wire; 1 without one.
    pub asn1_number: u8,
    size: usize,
    alignment: usize,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Member {
    pub name: String,
    pub data_type: DataType,
    pub offset: usize,
}

impl From<Elementary> for DataType {
    fn from(elementary: Elementary) -> Self {
        Self::Elementary(elementary)
    }
}

impl DataType {
    pub const BOOL: Self = Self::Elementary(Elementary::Bool);
    pub const STRING: Self = Self::String { wide: false, capacity: DEFAULT_STRING_CAPACITY };
    pub const WSTRING: Self = Self::String { wide: true, capacity: DEFAULT_STRING_CAPACITY };

    /// An elementary type, STRING or WSTRING.
    pub fn from_name(name: &str) -> Option<Self> {
        let strings = [("STRING", Self::STRING), ("WSTRING", Self::WSTRING)];
        let string = strings.into_iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
        string.map(|(_, string)| string).or_else(|| Elementary::from_name(name).map(Self::from))
    }

    /// `None` if the array is empty or larger than [`MAX_VALUE_SIZE`].
    pub fn array(element: DataType, lower: i64, upper: i64) -> Option<Self> {
        let length = usize::try_from(upper.checked_sub(lower)?).ok()?.checked_add(1)?;
        (element.size().max(1).checked_mul(length)? <= MAX_VALUE_SIZE)
            .then(|| Self::Array(Arc::new(ArrayType { element, lower, length })))
    }

    /// `None` if the struct is larger than [`MAX_VALUE_SIZE`].
    pub fn structure(
        name: String,
        asn1_number: u8,
        fields: impl IntoIterator<Item = (String, DataType)>,
    ) -> Option<Self> {
        let (mut members, mut size, mut alignment) = (Vec::new(), 0usize, 1);
        for (name, data_type) in fields {
            let offset = size.next_multiple_of(data_type.alignment());
            size = offset + data_type.size();
            alignment = alignment.max(data_type.alignment());
            members.push(Member { name, data_type, offset });
        }
        let size = size.next_multiple_of(alignment);
        (size <= MAX_VALUE_SIZE).then(|| {
            Self::Struct(Arc::new(StructType { name, members, asn1_number, size, alignment }))
        })
    }

    /// A multiple of the alignment.
    pub fn size(&self) -> usize {
        match self {
            Self::Elementary(elementary) => elementary.size(),
            Self::String { wide, capacity } => {
                STRING_HEADER + (usize::from(*capacity) << u8::from(*wide)).next_multiple_of(2)
            }
            Self::Enum(_) => 4,
            Self::Array(array) => array.element.size() * array.length,
            Self::Struct(structure) => structure.size,
        }
    }

    pub fn alignment(&self) -> usize {
        match self {
            Self::Elementary(_) | Self::Enum(_) => self.size(),
            Self::String { .. } => STRING_HEADER,
            Self::Array(array) => array.element.alignment(),
            Self::Struct(structure) => structure.alignment,
        }
    }

    pub fn elementary(&self) -> Option<Elementary> {
        match self {
            Self::Elementary(elementary) => Some(*elementary),
            _ => None,
        }
    }

    /// Whether this type belongs to a generic type.
    pub fn is(&self, class: Generic) -> bool {
        use Generic::*;
        match self {
            Self::Elementary(elementary) => elementary.is(class),
            Self::String { .. } => matches!(class, Any | Elementary | Chars | String),
            Self::Enum(_) | Self::Array(_) => matches!(class, Any | Derived),
            Self::Struct(_) => matches!(class, Any | Derived | Struct),
        }
    }

    /// The offset and type of one step into a value: a member's name, or an index like `[3]`.
    pub fn part(&self, step: &str) -> Option<(usize, &DataType)> {
        match self {
            Self::Struct(structure) => {
                let member =
                    structure.members.iter().find(|m| m.name.eq_ignore_ascii_case(step))?;
                Some((member.offset, &member.data_type))
            }
            Self::Array(array) => {
                let index: i64 = step.strip_prefix('[')?.strip_suffix(']')?.trim().parse().ok()?;
                let index = usize::try_from(index.checked_sub(array.lower)?).ok()?;
                (index < array.length).then(|| (index * array.element.size(), &array.element))
            }
            _ => None,
        }
    }

    /// The offset and type at the end of a path such as `.axis[2].speed`.
    pub fn follow(&self, path: &str) -> Option<(usize, &DataType)> {
        let (mut offset, mut data_type) = (0, self);
        let mut rest = path;
        while !rest.is_empty() {
            rest = rest.strip_prefix('.').unwrap_or(rest);
            let next = rest.char_indices().skip(1).find(|(_, c)| matches!(c, '.' | '['));
            let (step, after) = rest.split_at(next.map_or(rest.len(), |(at, _)| at));
            let (inner, part) = data_type.part(step)?;
            (offset, data_type, rest) = (offset + inner, part, after);
        }
        Some((offset, data_type))
    }
}

impl fmt::Display for DataType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Elementary(elementary) => elementary.fmt(f),
            Self::String { wide, capacity } => {
                f.write_str(if *wide { "WSTRING" } else { "STRING" })?;
                match *capacity {
                    DEFAULT_STRING_CAPACITY => Ok(()),
                    capacity => write!(f, "[{capacity}]"),
                }
            }
            Self::Enum(enumeration) => f.write_str(&enumeration.name),
            Self::Array(array) => {
                let upper = array.lower + (array.length as i64 - 1);
                write!(f, "ARRAY[{}..{upper}] OF {}", array.lower, array.element)
            }
            Self::Struct(structure) => f.write_str(&structure.name),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn members_are_aligned_and_found_by_path() {
        let speeds = DataType::array(Elementary::Lreal.into(), 1, 3).unwrap();
        let fields = [("on".into(), DataType::BOOL), ("Speeds".into(), speeds)];
        let axis = DataType::structure("Axis".into(), 1, fields).unwrap();
        assert_eq!(axis.size(), 32);
        assert_eq!(axis.follow(".speeds[3]"), Some((24, &Elementary::Lreal.into())));
        assert_eq!(axis.follow(".speeds[4]"), None);
        assert_eq!(axis.follow("."), None);
    }

    #[test]
    fn empty_and_huge_arrays_are_refused() {
        assert_eq!(DataType::array(DataType::BOOL, 1, 0), None);
        assert_eq!(DataType::array(DataType::BOOL, i64::MIN, i64::MAX), None);
        assert_eq!(DataType::array(DataType::STRING, 0, 1 << 20), None);
    }
}
