//! Values as typed bytes, in the layout of [`crate::data_type`].
//!
//! Nothing on [`ValueRef`] allocates, so container threads may use it.

use serde::{Deserialize, Serialize};

use crate::data_type::{DataType, Elementary, Generic, STRING_HEADER};

/// An owned value. `bytes` is exactly as long as the type.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Value {
    pub data_type: DataType,
    pub bytes: Vec<u8>,
}

/// A borrowed value. `bytes` is exactly as long as the type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ValueRef<'a> {
    pub data_type: &'a DataType,
    pub bytes: &'a [u8],
}

/// What a value holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum View<'a> {
    Bool(bool),
    /// Signed integers, durations and dates.
    Signed(i64),
    /// Unsigned integers, bit strings and characters.
    Unsigned(u64),
    Real(f32),
    Lreal(f64),
    /// The code units of a string: bytes, or little-endian pairs of them if `wide`.
    Text {
        wide: bool,
        units: &'a [u8],
    },
    /// An enumerator's number, and its name if the type has one for it.
    Enum(i32, Option<&'a str>),
    /// An array or a struct; see [`ValueRef::parts`].
    Aggregate,
}

impl Value {
    pub fn zero(data_type: DataType) -> Self {
        Self { bytes: vec![0; data_type.size()], data_type }
    }

    /// A value from the low bytes of `bits`.
    pub fn from_bits(elementary: Elementary, bits: u64) -> Self {
        let bytes = bits.to_le_bytes()[..elementary.size()].to_vec();
        Self { data_type: elementary.into(), bytes }
    }

    pub fn as_ref(&self) -> ValueRef<'_> {
        ValueRef { data_type: &self.data_type, bytes: &self.bytes }
    }
}

impl<'a> ValueRef<'a> {
    pub fn to_owned(self) -> Value {
        Value { data_type: self.data_type.clone(), bytes: self.bytes.to_vec() }
    }

    /// The first eight bytes, zero-extended.
    pub fn bits(self) -> u64 {
        let mut bits = [0; 8];
        let length = self.bytes.len().min(8);
        bits[..length].copy_from_slice(&self.bytes[..length]);
        u64::from_le_bytes(bits)
    }

    pub fn view(self) -> View<'a> {
        let bits = self.bits();
        match self.data_type {
            DataType::Elementary(Elementary::Bool) => View::Bool(bits != 0),
            DataType::Elementary(Elementary::Real) => View::Real(f32::from_bits(bits as u32)),
            DataType::Elementary(Elementary::Lreal) => View::Lreal(f64::from_bits(bits)),
            DataType::Elementary(elementary) => {
                let signed = [Generic::Signed, Generic::Duration, Generic::Date];
                if signed.into_iter().any(|class| elementary.is(class)) {
                    let unused = 64 - 8 * elementary.size();
                    View::Signed((bits << unused) as i64 >> unused)
                } else {
                    View::Unsigned(bits)
                }
            }
            &DataType::String { wide, capacity } => {
                let length = usize::from(capacity.min(bits as u16)) << u8::from(wide);
                View::Text { wide, units: &self.bytes[STRING_HEADER..][..length] }
            }
            DataType::Enum(enumeration) => {
                let number = bits as i32;
                let known = enumeration.enumerators.iter().find(|(_, value)| *value == number);
                View::Enum(number, known.map(|(name, _)| name.as_str()))
            }
            DataType::Array(_) | DataType::Struct(_) => View::Aggregate,
        }
    }

    /// The elements of an array, or the members of a struct with their names.
    pub fn parts(self) -> impl Iterator<Item = (Option<&'a str>, ValueRef<'a>)> {
        (0..).map_while(move |index: usize| {
            let (name, data_type, offset) = match self.data_type {
                DataType::Array(array) if index < array.length => {
                    (None, &array.element, index * array.element.size())
                }
                DataType::Struct(structure) => {
                    let member = structure.members.get(index)?;
                    (Some(member.name.as_str()), &member.data_type, member.offset)
                }
                _ => return None,
            };
            Some((name, ValueRef { data_type, bytes: &self.bytes[offset..][..data_type.size()] }))
        })
    }

    /// The characters of a string, with U+FFFD for what does not decode. Empty for other types.
    pub fn chars(self) -> impl Iterator<Item = char> + 'a {
        let (narrow, wide): (&[u8], &[u8]) = match self.view() {
            View::Text { wide: false, units } => (units, &[]),
            View::Text { wide: true, units } => (&[], units),
            _ => (&[], &[]),
        };
        let narrow = narrow.utf8_chunks().flat_map(|chunk| {
            let invalid = (!chunk.invalid().is_empty()).then_some(char::REPLACEMENT_CHARACTER);
            chunk.valid().chars().chain(invalid)
        });
        let wide = char::decode_utf16(wide_units(wide));
        narrow.chain(wide.map(|unit| unit.unwrap_or(char::REPLACEMENT_CHARACTER)))
    }
}

/// The UTF-16 code units in the bytes of a WSTRING.
pub fn wide_units(units: &[u8]) -> impl Iterator<Item = u16> + '_ {
    units.as_chunks().0.iter().map(|pair| u16::from_le_bytes(*pair))
}

/// Stores characters in a string variable. Returns false if they were cut short, or if the
/// variable is no string.
pub fn store_text(
    data_type: &DataType,
    bytes: &mut [u8],
    text: impl IntoIterator<Item = char>,
) -> bool {
    let &DataType::String { wide, capacity } = data_type else { return false };
    bytes.fill(0);
    let (header, rest) = bytes.split_at_mut(STRING_HEADER);
    let room = &mut rest[..usize::from(capacity) << u8::from(wide)];
    let mut used = 0;
    let whole = text.into_iter().all(|character| {
        let length = if wide { 2 * character.len_utf16() } else { character.len_utf8() };
        let Some(place) = room.get_mut(used..used + length) else { return false };
        if wide {
            let mut units = [0; 2];
            for (unit, pair) in character.encode_utf16(&mut units).iter().zip(place.chunks_mut(2)) {
                pair.copy_from_slice(&unit.to_le_bytes());
            }
        } else {
            character.encode_utf8(place);
        }
        used += length;
        true
    });
    header.copy_from_slice(&((used >> u8::from(wide)) as u16).to_le_bytes());
    whole
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_is_cut_between_characters() {
        for (wide, kept) in [(false, "aä"), (true, "aä€")] {
            let mut value = Value::zero(DataType::String { wide, capacity: 4 });
            assert!(!store_text(&value.data_type, &mut value.bytes, "aä€😀".chars()));
            assert_eq!(value.as_ref().chars().collect::<String>(), kept);
        }
    }

    #[test]
    fn signed_values_are_sign_extended() {
        assert_eq!(Value::from_bits(Elementary::Sint, 0xFE).as_ref().view(), View::Signed(-2));
        assert_eq!(Value::from_bits(Elementary::Byte, 0xFE).as_ref().view(), View::Unsigned(254));
    }
}
