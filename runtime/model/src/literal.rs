//! Values as IEC 61131-3 literals, spelled as 4diac FORTE spells them. Nothing here allocates.

use std::fmt::{self, Display, Formatter, Write};

use chrono::{DateTime, Datelike, Timelike};

use crate::Nanos;
use crate::data_type::{DataType, Elementary};
use crate::value::{Value, ValueRef, View, wide_units};

/// The units of a duration literal, largest first.
pub const DURATION_UNITS: [(&str, Nanos); 7] = [
    ("d", 86_400_000_000_000),
    ("h", 3_600_000_000_000),
    ("m", 60_000_000_000),
    ("s", 1_000_000_000),
    ("ms", 1_000_000),
    ("us", 1_000),
    ("ns", 1),
];

/// Shows nanoseconds as a TIME literal, such as `T#1s500ms`.
#[derive(Clone, Copy, Debug)]
pub struct TimeLiteral(pub Nanos);

impl Display for TimeLiteral {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(match self.0 {
            0 => "T#0ns",
            ..0 => "T#-",
            _ => "T#",
        })?;
        let mut rest = self.0.unsigned_abs();
        for (unit, nanos) in DURATION_UNITS {
            let count = rest / nanos.unsigned_abs();
            rest %= nanos.unsigned_abs();
            if count > 0 {
                write!(f, "{count}{unit}")?;
            }
        }
        Ok(())
    }
}

/// Shows a user's text with its control characters escaped, so that it cannot forge a log line.
#[derive(Clone, Copy, Debug)]
pub struct OneLine<T>(pub T);

impl<T: Display> Display for OneLine<T> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        struct Escaping<'a, 'b>(&'a mut Formatter<'b>);
        impl Write for Escaping<'_, '_> {
            fn write_str(&mut self, text: &str) -> fmt::Result {
                text.chars().try_for_each(|character| match character {
                    _ if character.is_control() => escaped(self.0, character, '\''),
                    _ => self.0.write_char(character),
                })
            }
        }
        write!(Escaping(f), "{}", self.0)
    }
}

impl Display for Value {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.as_ref().fmt(f)
    }
}

/// With `{:#}` a number, BOOL or character also names its type, as in `INT#5`.
impl Display for ValueRef<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        use Elementary::*;
        let elementary = self.data_type.elementary();
        match (elementary, self.view()) {
            (Some(Time), View::Signed(nanos)) => return write!(f, "{}", TimeLiteral(nanos)),
            (Some(Ltime), View::Signed(nanos)) => return write!(f, "L{}", TimeLiteral(nanos)),
            (Some(kind @ (Date | Ldate | Tod | Ltod | Dt | Ldt)), View::Signed(nanos)) => {
                return date(f, kind, nanos);
            }
            (Some(elementary), _) if f.alternate() => write!(f, "{elementary}#")?,
            _ => {}
        }
        match self.view() {
            View::Bool(value) => f.write_str(if value { "TRUE" } else { "FALSE" }),
            View::Unsigned(unit) if elementary == Some(Char) => narrow_string(f, &[unit as u8]),
            View::Unsigned(_) if elementary == Some(Wchar) => wide_string(f, self.bytes),
            View::Signed(value) => write!(f, "{value}"),
            View::Unsigned(value) => write!(f, "{value}"),
            View::Real(value) => real(f, value),
            View::Lreal(value) => real(f, value),
            View::Text { wide: false, units } => narrow_string(f, units),
            View::Text { wide: true, units } => wide_string(f, units),
            View::Enum(_, Some(name)) => write!(f, "{}#{name}", self.data_type),
            View::Enum(number, None) => write!(f, "{number}"),
            View::Aggregate => aggregate(f, *self),
        }
    }
}

/// The shortest digits that read back as the same number. The standard wants a decimal point in
/// front of an exponent.
fn real(f: &mut Formatter<'_>, value: impl fmt::Debug) -> fmt::Result {
    struct WithPoint<'a, 'b>(&'a mut Formatter<'b>, bool);
    impl Write for WithPoint<'_, '_> {
        fn write_str(&mut self, digits: &str) -> fmt::Result {
            digits.chars().try_for_each(|digit| {
                self.1 |= digit == '.';
                match digit {
                    'e' if self.1 => self.0.write_char('E'),
                    'e' => self.0.write_str(".0E"),
                    digit => self.0.write_char(digit),
                }
            })
        }
    }
    write!(WithPoint(f, false), "{value:?}")
}

fn date(f: &mut Formatter<'_>, kind: Elementary, nanos: Nanos) -> fmt::Result {
    use Elementary::*;
    let at = DateTime::from_timestamp_nanos(nanos);
    if matches!(kind, Ldate | Ltod | Ldt) {
        f.write_char('L')?;
    }
    let (year, month, day) = (at.year(), at.month(), at.day());
    match kind {
        Date | Ldate => return write!(f, "D#{year:04}-{month:02}-{day:02}"),
        Dt | Ldt => write!(f, "DT#{year:04}-{month:02}-{day:02}-")?,
        _ => f.write_str("TOD#")?,
    }
    write!(f, "{:02}:{:02}:{:02}", at.hour(), at.minute(), at.second())?;
    match at.nanosecond() {
        fraction if fraction % 1_000_000 == 0 => write!(f, ".{:03}", fraction / 1_000_000),
        fraction => write!(f, ".{fraction:09}"),
    }
}

fn escaped(f: &mut Formatter<'_>, character: char, quote: char) -> fmt::Result {
    match character {
        '\n' => f.write_str("$N"),
        '\r' => f.write_str("$R"),
        '\t' => f.write_str("$T"),
        '$' => f.write_str("$$"),
        _ if character == quote => write!(f, "${quote}"),
        _ if character.is_control() && quote == '"' => write!(f, "${:04X}", u32::from(character)),
        _ if character.is_control() => {
            character.encode_utf8(&mut [0; 4]).bytes().try_for_each(|b| write!(f, "${b:02X}"))
        }
        _ => f.write_char(character),
    }
}

fn narrow_string(f: &mut Formatter<'_>, bytes: &[u8]) -> fmt::Result {
    f.write_char('\'')?;
    for chunk in bytes.utf8_chunks() {
        chunk.valid().chars().try_for_each(|character| escaped(f, character, '\''))?;
        chunk.invalid().iter().try_for_each(|byte| write!(f, "${byte:02X}"))?;
    }
    f.write_char('\'')
}

fn wide_string(f: &mut Formatter<'_>, units: &[u8]) -> fmt::Result {
    f.write_char('"')?;
    char::decode_utf16(wide_units(units)).try_for_each(|unit| match unit {
        Ok(character) => escaped(f, character, '"'),
        Err(lone) => write!(f, "${:04X}", lone.unpaired_surrogate()),
    })?;
    f.write_char('"')
}

fn aggregate(f: &mut Formatter<'_>, value: ValueRef<'_>) -> fmt::Result {
    let is_array = matches!(value.data_type, DataType::Array(_));
    f.write_char(if is_array { '[' } else { '(' })?;
    for (index, (name, part)) in value.parts().enumerate() {
        if index > 0 {
            f.write_char(',')?;
        }
        name.iter().try_for_each(|name| write!(f, "{name}:="))?;
        write!(f, "{part}")?;
    }
    f.write_char(if is_array { ']' } else { ')' })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::value::store_text;

    #[test]
    fn scalars_are_spelled_as_literals() {
        let spelled = |kind, bits| Value::from_bits(kind, bits).to_string();
        assert_eq!(spelled(Elementary::Time, 1_500_000_000), "T#1s500ms");
        assert_eq!(spelled(Elementary::Time, 0), "T#0ns");
        assert_eq!(spelled(Elementary::Ltime, -1_000i64 as u64), "LT#-1us");
        assert_eq!(spelled(Elementary::Real, 2f32.to_bits().into()), "2.0");
        assert_eq!(spelled(Elementary::Lreal, 1e30f64.to_bits()), "1.0E30");
        assert_eq!(spelled(Elementary::Dt, 86_400_250_000_000), "DT#1970-01-02-00:00:00.250");
        assert_eq!(format!("{:#}", Value::from_bits(Elementary::Int, 5)), "INT#5");
    }

    #[test]
    fn strings_are_escaped() {
        let mut value = Value::zero(DataType::STRING);
        store_text(&value.data_type, &mut value.bytes, "it's $5\n\u{1}".chars());
        assert_eq!(value.to_string(), "'it$'s $$5$N$01'");
        assert_eq!(OneLine("it's\n\u{1b}[0m").to_string(), "it's$N$1B[0m");
    }
}
