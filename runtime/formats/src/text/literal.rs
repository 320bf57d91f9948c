//! Numbers, strings, durations and dates (IEC 61131-3, 6.3).

use bumpless_model::literal::DURATION_UNITS;
use bumpless_model::st::Literal;
use bumpless_model::{Elementary, Nanos};
use chrono::NaiveDate;

use super::lexer::{Flaw, run_length};

/// A literal or its flaw, and the bytes that it takes up.
pub type Scanned = (Result<Literal, Flaw>, usize);

const SECOND: Nanos = 1_000_000_000;

/// `whole` leaves a following dot alone, as in `x.1.2`.
pub fn number(text: &str, whole: bool) -> Scanned {
    let mut length = digits_length(text);
    if let Some(rest) = text[length..].strip_prefix('#') {
        let digits = &rest[..run_length(rest)];
        let base = text[..length].parse().ok().filter(|base| matches!(base, 2 | 8 | 10 | 16));
        return (integer(digits, base), length + 1 + digits.len());
    }
    let integer_length = length;
    if let Some(rest) = text[length..].strip_prefix('.')
        && !whole
        && !rest.starts_with(|c: char| c == '.' || c == '_' || c.is_alphabetic())
    {
        length += 1 + digits_length(rest);
    }
    if let Some(rest) = text[length..].strip_prefix(['e', 'E']) {
        let unsigned = rest.strip_prefix(['+', '-']).unwrap_or(rest);
        if unsigned.starts_with(|c: char| c.is_ascii_digit()) {
            length = text.len() - unsigned.len() + digits_length(unsigned);
        }
    }
    if let trailing @ 1.. = run_length(&text[length..]) {
        let help = "write a duration as T#10ms and a hexadecimal number as 16#FF";
        return (Err(Flaw { message: "this number has letters in it", help }), length + trailing);
    }
    if length == integer_length {
        return (integer(&text[..length], Some(10)), length);
    }
    let value = text[..length].replace('_', "").parse().ok().filter(|real: &f64| real.is_finite());
    let flaw = Flaw { message: "this number is too large", help: "LREAL ends at about 1.8E308" };
    (value.map(Literal::Real).ok_or(flaw), length)
}

fn digits_length(text: &str) -> usize {
    text.find(|c: char| !c.is_ascii_digit() && c != '_').unwrap_or(text.len())
}

fn integer(digits: &str, base: Option<u32>) -> Result<Literal, Flaw> {
    let help = "the bases are 2#, 8# and 16#, as in 16#FF";
    let base = base.ok_or(Flaw { message: "this number has an unknown base", help })?;
    match u64::from_str_radix(&digits.replace('_', ""), base) {
        Ok(value) => Ok(Literal::Integer(value.into())),
        Err(error) if *error.kind() == std::num::IntErrorKind::PosOverflow => Err(Flaw {
            message: "this number does not fit in 64 bits",
            help: "write it as a real number, such as 1.0E20",
        }),
        Err(_) => Err(Flaw { message: "the digits of this number do not fit its base", help }),
    }
}

/// The text starts with the opening quote.
pub fn string(text: &str, may_break: bool) -> Scanned {
    let wide = text.starts_with('"');
    let (quote, code_length) = if wide { ('"', 4) } else { ('\'', 2) };
    let (mut units, mut flaw) = (Vec::<u16>::new(), None);
    let mut rest = text[1..].chars();
    loop {
        let length = text.len() - rest.as_str().len();
        let character = match rest.next().filter(|c| may_break || *c != '\n') {
            None => {
                let help =
                    "add the closing quote; write a line break as $N and a dollar sign as $$";
                return (Err(Flaw { message: "this string is never closed", help }), length);
            }
            Some(character) if character == quote => break,
            Some('$') => {
                let code = rest.as_str().get(..code_length).filter(|code| !code.starts_with('+'));
                if let Some(unit) = code.and_then(|code| u16::from_str_radix(code, 16).ok()) {
                    units.push(unit);
                    rest.nth(code_length - 1);
                    continue;
                }
                let Some(escaped) = rest.clone().next().and_then(escape) else {
                    let help = "write a dollar sign as $$; a code is $41, or $0041 in a WSTRING";
                    flaw = Some(Flaw { message: "this string has an unknown $ escape", help });
                    continue;
                };
                rest.next();
                escaped
            }
            Some(character) => character,
        };
        if wide {
            units.extend_from_slice(character.encode_utf16(&mut [0; 2]));
        } else {
            units.extend(character.encode_utf8(&mut [0; 4]).bytes().map(u16::from));
        }
    }
    let literal = match wide {
        true => Literal::WideString(units),
        false => Literal::String(units.into_iter().map(|unit| unit as u8).collect()),
    };
    (flaw.map_or(Ok(literal), Err), text.len() - rest.as_str().len())
}

fn escape(letter: char) -> Option<char> {
    match letter.to_ascii_uppercase() {
        '$' | '\'' | '"' => Some(letter),
        'L' | 'N' => Some('\n'),
        'P' => Some('\u{c}'),
        'R' => Some('\r'),
        'T' => Some('\t'),
        _ => None,
    }
}

/// `None` unless the word of length `prefix` and a `#` start a duration or a date.
pub fn temporal(text: &str, prefix: usize) -> Option<Scanned> {
    use Elementary::*;
    let body = text[prefix..].strip_prefix('#')?;
    let short = [("T", Time), ("LT", Ltime), ("D", Date), ("LD", Ldate)];
    let short = short.into_iter().find(|(name, _)| name.eq_ignore_ascii_case(&text[..prefix]));
    let kind = short.map(|(_, kind)| kind).or_else(|| Elementary::from_name(&text[..prefix]))?;
    let mut scanner = Scanner(body);
    let (nanos, message, help) = match kind {
        Time | Ltime => (
            scanner.duration(),
            "this is not a valid duration",
            "write it like T#1s500ms, with d, h, m, s, ms, us and ns in that order, up to 292 years",
        ),
        Date | Ldate => (
            scanner.date(),
            "this is not a valid date",
            "write it like D#2025-12-31, between the years 1678 and 2261",
        ),
        Tod | Ltod => {
            (scanner.daytime(), "this is not a valid time of day", "write it like TOD#23:59:59.5")
        }
        Dt | Ldt => (
            scanner.date_and_time(),
            "this is not a valid date and time",
            "write it like DT#2025-12-31-23:59:59, between the years 1678 and 2261",
        ),
        _ => return None,
    };
    let trailing = run_length(scanner.0);
    let literal = nanos.filter(|_| trailing == 0).map(|nanos| Literal::Temporal(kind, nanos));
    Some((literal.ok_or(Flaw { message, help }), text.len() - scanner.0.len() + trailing))
}

/// The text that is still to be read.
struct Scanner<'a>(&'a str);

impl<'a> Scanner<'a> {
    fn take(&mut self, length: usize) -> &'a str {
        let taken;
        (taken, self.0) = self.0.split_at(length);
        taken
    }

    /// Takes the separator only if a digit follows it.
    fn separator(&mut self, separator: char) -> Option<()> {
        self.0 = self.0.strip_prefix(separator).filter(|rest| starts_with_digit(rest))?;
        Some(())
    }

    fn whole(&mut self) -> Option<u64> {
        self.take(digits_length(self.0)).replace('_', "").parse().ok()
    }

    /// A number with an optional fraction, in units of 1E-18.
    fn decimal(&mut self) -> Option<i128> {
        let whole = i128::from(self.whole()?) * ONE;
        let length = self.separator('.').map_or(0, |()| digits_length(self.0));
        let digits = self.take(length).bytes().filter(u8::is_ascii_digit);
        let padded = digits.chain(std::iter::repeat(b'0')).take(18);
        Some(whole + padded.fold(0, |sum, digit| sum * 10 + i128::from(digit - b'0')))
    }

    fn duration(&mut self) -> Option<Nanos> {
        let sign = if self.separator('-').is_some() { -1 } else { 1 };
        self.separator('+');
        let (mut units, mut total) = (DURATION_UNITS.iter(), 0);
        loop {
            let count = self.decimal()?;
            let letters = self.0.find(|c: char| !c.is_alphabetic()).unwrap_or(self.0.len());
            let written = self.take(letters).replace(['µ', 'μ'], "u");
            if written.is_empty() && count == 0 && total == 0 {
                return Some(0);
            }
            let (_, unit) = units.find(|(name, _)| name.eq_ignore_ascii_case(&written))?;
            total += scaled(count, *unit);
            self.separator('_');
            if !starts_with_digit(self.0) {
                return Nanos::try_from(sign * total).ok();
            }
        }
    }

    fn date(&mut self) -> Option<Nanos> {
        let year = self.whole()?.try_into().ok()?;
        let mut part = || self.separator('-').and_then(|()| self.whole()?.try_into().ok());
        let date = NaiveDate::from_ymd_opt(year, part()?, part()?)?;
        date.and_hms_opt(0, 0, 0)?.and_utc().timestamp_nanos_opt()
    }

    fn daytime(&mut self) -> Option<Nanos> {
        let hour = self.whole()?;
        let minute = self.separator(':').and_then(|()| self.whole())?;
        let second = self.separator(':').map_or(Some(0), |()| self.decimal())?;
        let is_valid = hour < 24 && minute < 60 && second < 60 * ONE;
        is_valid
            .then(|| (hour * 60 + minute) as Nanos * 60 * SECOND + scaled(second, SECOND) as Nanos)
    }

    fn date_and_time(&mut self) -> Option<Nanos> {
        let date = self.date()?;
        self.separator('-')?;
        date.checked_add(self.daytime()?)
    }
}

/// What [`Scanner::decimal`] returns for 1.
const ONE: i128 = 1_000_000_000_000_000_000;

fn scaled(decimal: i128, unit: Nanos) -> i128 {
    decimal / ONE * i128::from(unit) + decimal % ONE * i128::from(unit) / ONE
}

fn starts_with_digit(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_digit())
}
