//! The `fbdk` encoding (IEC 61499-1, annex E), as 4diac FORTE writes it.
//!
//! A value is a tag and its big-endian content, with no length around it. A BOOL is only its tag.
//! Within arrays and structs other values lose their tags; an array names its elements' tag once.
//! Durations count microseconds. An enum, which FORTE cannot send, goes as a DINT.

use bumpless_model::{DataType, Elementary, Generic, ValueRef, View};

use super::layout::store_units;

/// The whole message of a block without data.
pub const NULL: u8 = 0x05;
const FALSE: u8 = 0x40;
const TRUE: u8 = 0x41;
const CONSTRUCTED: u8 = 0x60;
const ARRAY: u8 = 0x76;
const NANOS_PER_MICRO: i64 = 1000;

fn tag(data_type: &DataType) -> u8 {
    use Elementary::*;
    match data_type {
        DataType::Elementary(elementary) => match elementary {
            Bool => TRUE,
            Sint => 0x42,
            Int => 0x43,
            Dint => 0x44,
            Lint => 0x45,
            Usint => 0x46,
            Uint => 0x47,
            Udint => 0x48,
            Ulint => 0x49,
            Real => 0x4A,
            Lreal => 0x4B,
            Time => 0x4C,
            Date => 0x4D,
            Tod => 0x4E,
            Dt => 0x4F,
            Byte => 0x51,
            Word => 0x52,
            Dword => 0x53,
            Lword => 0x54,
            Char => 0x57,
            Wchar => 0x58,
            Ldate => 0x59,
            Ltod => 0x5A,
            Ldt => 0x5B,
            Ltime => 0x5C,
        },
        DataType::String { wide: false, .. } => 0x50,
        DataType::String { wide: true, .. } => 0x55,
        DataType::Enum(_) => tag(&Dint.into()),
        DataType::Array(_) => ARRAY,
        DataType::Struct(structure) => CONSTRUCTED.wrapping_add(structure.asn1_number),
    }
}

/// No encoding of a value is longer than this.
pub fn longest(data_type: &DataType) -> usize {
    1 + match data_type {
        DataType::Array(array) => 3 + array.length * longest(&array.element),
        DataType::Struct(own) => own.members.iter().map(|member| longest(&member.data_type)).sum(),
        _ => data_type.size(),
    }
}

/// The room that is left in a message. Writing never allocates, and gives `None` if it does not fit.
pub struct Writer<'a>(pub &'a mut [u8]);

impl Writer<'_> {
    pub fn value(&mut self, value: ValueRef<'_>) -> Option<()> {
        self.tag(value.data_type)?;
        self.content(value)
    }

    pub fn put(&mut self, bytes: &[u8]) -> Option<&mut [u8]> {
        let place = self.0.split_off_mut(..bytes.len())?;
        place.copy_from_slice(bytes);
        Some(place)
    }

    fn tag(&mut self, data_type: &DataType) -> Option<()> {
        if *data_type == DataType::BOOL { Some(()) } else { self.put(&[tag(data_type)]).map(drop) }
    }

    fn count(&mut self, count: usize) -> Option<()> {
        self.put(&u16::try_from(count).ok()?.to_be_bytes()).map(drop)
    }

    fn content(&mut self, value: ValueRef<'_>) -> Option<()> {
        match value.view() {
            View::Bool(flag) => self.put(&[if flag { TRUE } else { FALSE }]).map(drop),
            View::Signed(nanos) if value.data_type.is(Generic::Duration) => {
                self.put(&(nanos / NANOS_PER_MICRO).to_be_bytes()).map(drop)
            }
            View::Text { wide, units } => {
                self.count(units.len() >> u8::from(wide))?;
                self.put(units).map(|units| swap_units(units, wide))
            }
            View::Aggregate => {
                if let DataType::Array(array) = value.data_type {
                    self.count(array.length)?;
                    self.tag(&array.element)?;
                }
                value.parts().try_for_each(|(_, part)| self.content(part))
            }
            _ => self.put(value.bytes).map(<[u8]>::reverse),
        }
    }
}

fn swap_units(units: &mut [u8], wide: bool) {
    if wide {
        units.chunks_mut(2).for_each(<[u8]>::reverse);
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unreadable {
    /// More bytes may make it whole.
    Incomplete,
    Mismatch,
}

/// Its work is bounded by the length of the input times the size of the type.
/// Reading never allocates.
pub struct Reader<'a> {
    pub rest: &'a [u8],
    /// A string was longer than its variable.
    pub was_cut: bool,
}

/// As [`store_units`], from big-endian units.
fn store_string(variable: &mut [u8], wide: bool, capacity: u16, units: &[u8]) -> bool {
    if !wide {
        return store_units(variable, wide, capacity, units);
    }
    let kept = match &units[..units.len().min(2 * usize::from(capacity))] {
        [whole @ .., high, _] if whole.len() + 2 < units.len() && high & 0xFC == 0xD8 => whole,
        kept => kept,
    };
    store_units(variable, wide, capacity, kept);
    swap_units(&mut variable[bumpless_model::data_type::STRING_HEADER..], wide);
    kept.len() == units.len()
}

impl<'a> Reader<'a> {
    /// After an error, `target` holds part of the value.
    pub fn value(&mut self, data_type: &DataType, target: &mut [u8]) -> Result<(), Unreadable> {
        self.tag(data_type)?;
        self.content(data_type, Some(target))
    }

    fn take(&mut self, count: usize) -> Result<&'a [u8], Unreadable> {
        self.rest.split_off(..count).ok_or(Unreadable::Incomplete)
    }

    fn number(&mut self, size: usize) -> Result<u64, Unreadable> {
        Ok(self.take(size)?.iter().fold(0, |number, byte| number << 8 | u64::from(*byte)))
    }

    fn tag(&mut self, data_type: &DataType) -> Result<(), Unreadable> {
        let fits = *data_type == DataType::BOOL || self.take(1)? == [tag(data_type)];
        if fits { Ok(()) } else { Err(Unreadable::Mismatch) }
    }

    /// Without a target, the content is skipped.
    fn content(
        &mut self,
        data_type: &DataType,
        mut target: Option<&mut [u8]>,
    ) -> Result<(), Unreadable> {
        fn part<'t>(
            whole: &'t mut Option<&mut [u8]>,
            at: usize,
            of: &DataType,
        ) -> Option<&'t mut [u8]> {
            whole.as_deref_mut()?.get_mut(at..at + of.size())
        }
        let bits = match data_type {
            DataType::Elementary(Elementary::Bool) => match self.take(1)?[0] {
                FALSE => 0,
                TRUE => 1,
                _ => return Err(Unreadable::Mismatch),
            },
            DataType::Elementary(Elementary::Time | Elementary::Ltime) => {
                let nanos = (self.number(8)? as i64).checked_mul(NANOS_PER_MICRO);
                nanos.ok_or(Unreadable::Mismatch)? as u64
            }
            DataType::Elementary(_) | DataType::Enum(_) => self.number(data_type.size())?,
            &DataType::String { wide, capacity } => {
                let count = self.number(2)? as usize;
                let units = self.take(count << u8::from(wide))?;
                self.was_cut |= target.is_some_and(|own| !store_string(own, wide, capacity, units));
                return Ok(());
            }
            // Surplus elements are dropped, and missing ones stay as they were.
            DataType::Array(array) => {
                let (count, size) = (self.number(2)? as usize, array.element.size());
                if count > 0 {
                    self.tag(&array.element)?;
                }
                let element =
                    |at| self.content(&array.element, part(&mut target, at * size, &array.element));
                return (0..if size == 0 { 0 } else { count }).try_for_each(element);
            }
            DataType::Struct(structure) => {
                return structure.members.iter().try_for_each(|member| {
                    self.content(
                        &member.data_type,
                        part(&mut target, member.offset, &member.data_type),
                    )
                });
            }
        };
        if let DataType::Enum(own) = data_type
            && !own.enumerators.iter().any(|(_, number)| *number == bits as i32)
        {
            return Err(Unreadable::Mismatch);
        }
        target
            .into_iter()
            .for_each(|target| target.copy_from_slice(&bits.to_le_bytes()[..target.len()]));
        Ok(())
    }
}

#[cfg(test)]
mod tests;
