//! Operations that are too large to inline. Every back end calls the same code for them.

mod parse;
mod text;

use bumpless_model::{DataType, Elementary, Generic, Nanos};
use chrono::{DateTime, Datelike, NaiveDate};
use serde::{Deserialize, Serialize};

pub use text::Text;

use crate::ir::Scalar;

/// What a routine gives for an argument that has no meaning. No date and no BCD number equals it.
pub const INVALID: u64 = i64::MAX as u64;

/// The comments list the arguments. A string argument is its address.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Routine {
    /// One or two LREALs.
    Math(Math),
    /// Target, source, and the source's first and end position as `I64`s, which count from 0 and
    /// are clamped. Gives whether the target was too short.
    Append {
        to: Text,
        from: Text,
    },
    /// Two strings of one width. Gives -1, 0 or 1.
    Compare(Text, Text),
    /// A string and one to look for, of one width. Gives the position counted from 1, or 0.
    Find(Text, Text),
    /// A string, whose ASCII letters are changed in place.
    ChangeCase {
        text: Text,
        upper: bool,
    },
    /// An empty string, and the address of a value to spell in it. Gives whether it was too short.
    Format {
        to: Text,
        from: DataType,
    },
    /// The address of a `U64` for the value's bits, and a string. Gives whether it was no literal.
    Parse {
        to: Elementary,
        from: Text,
    },
    /// Year, month and day as `I64`s. Gives a DATE or [`INVALID`].
    Date,
    /// A date. This and the next two give an `I64`.
    Year,
    Month,
    Day,
    /// A `U64`. Gives its digits, or [`INVALID`] if there are more than fit in so many bytes.
    ToBcd(u8),
    /// A `U64`. Gives its number or [`INVALID`].
    FromBcd,
    /// A `U64`, of which so many bytes are reversed.
    SwapBytes(u8),
    /// The address of a struct, and an event as a `U32`, for the [`crate::direct::Run`] at this address.
    /// Gives the events that it emits. It fails in all but native code.
    Plugin(usize),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Math {
    Sin,
    Cos,
    Tan,
    Asin,
    Acos,
    Atan,
    Exp,
    Ln,
    Log,
    Atan2,
    Power,
    Remainder,
}

impl Math {
    #[inline]
    pub fn of(self, first: f64, second: f64) -> f64 {
        match self {
            Self::Sin => first.sin(),
            Self::Cos => first.cos(),
            Self::Tan => first.tan(),
            Self::Asin => first.asin(),
            Self::Acos => first.acos(),
            Self::Atan => first.atan(),
            Self::Exp => first.exp(),
            Self::Ln => first.ln(),
            Self::Log => first.log10(),
            Self::Atan2 => first.atan2(second),
            Self::Power => first.powf(second),
            Self::Remainder => first % second,
        }
    }
}

impl Routine {
    /// The scalar that it spells, if that gives a plain decimal number.
    pub fn spelled_integer(&self) -> Option<Scalar> {
        let Self::Format { from, .. } = self else { return None };
        from.elementary().filter(|own| own.is(Generic::Int)).map(crate::typing::scalar)
    }

    /// Arguments and result are zero-extended bits. Never allocates.
    pub fn run(&self, memory: &mut [u8], arguments: &[u64]) -> u64 {
        let bits = |index: usize| arguments.get(index).copied().unwrap_or(0);
        let (first, second) = (bits(0) as usize, bits(1) as usize);
        let date = || DateTime::from_timestamp_nanos(bits(0) as Nanos);
        match self {
            Self::Math(math) => math.of(f64::from_bits(bits(0)), f64::from_bits(bits(1))).to_bits(),
            Self::Append { to, from } => {
                let positions = bits(2) as i64..bits(3) as i64;
                (!to.append(memory, first, (*from, second), positions)).into()
            }
            Self::Compare(left, right) => {
                left.units(&memory[first..]).cmp(right.units(&memory[second..])) as i64 as u64
            }
            Self::Find(whole, part) => {
                whole.find(whole.bytes(&memory[first..]), part.bytes(&memory[second..]))
            }
            Self::ChangeCase { text, upper } => {
                text.change_case(&mut memory[first..], *upper);
                0
            }
            Self::Format { to, from } => (!to.format(memory, first, (from, second))).into(),
            Self::Parse { to, from } => {
                let value = parse::literal(*to, from.units(&memory[second..]));
                memory[first..][..8].copy_from_slice(&value.unwrap_or(0).to_le_bytes());
                value.is_none().into()
            }
            Self::Date => {
                let date = midnight(bits(0) as i64, bits(1) as i64, bits(2) as i64);
                date.map_or(INVALID, |nanos| nanos as u64)
            }
            Self::Year => date().year() as u64,
            Self::Month => date().month().into(),
            Self::Day => date().day().into(),
            Self::ToBcd(size) => rebase(bits(0), 10, 16, 2 * u32::from(*size)),
            Self::FromBcd => rebase(bits(0), 16, 10, 16),
            Self::SwapBytes(size) => bits(0).swap_bytes() >> (64 - 8 * size),
            Self::Plugin(_) => 1 << crate::direct::FAILED_BIT,
        }
    }
}

/// `None` if there is no such day, or if it lies outside the range of DATE.
fn midnight(year: i64, month: i64, day: i64) -> Option<Nanos> {
    let (year, month, day) = (year.try_into().ok()?, month.try_into().ok()?, day.try_into().ok()?);
    NaiveDate::from_ymd_opt(year, month, day)?.and_hms_opt(0, 0, 0)?.and_utc().timestamp_nanos_opt()
}

/// Reads the decimal digits that a number has in one base as digits of another.
fn rebase(mut number: u64, from: u64, to: u64, digits: u32) -> u64 {
    let mut result = 0;
    for place in 0..digits {
        if number % from > 9 {
            return INVALID;
        }
        result += number % from * to.pow(place);
        number /= from;
    }
    if number == 0 { result } else { INVALID }
}
