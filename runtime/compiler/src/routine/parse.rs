//! Reading a string as a literal at run time. All of the text must be the literal, apart from
//! blanks around it.

use bumpless_model::literal::DURATION_UNITS;
use bumpless_model::{Elementary, Nanos};
use chrono::{NaiveDate, NaiveDateTime, NaiveTime};

use crate::typing::{Class, fits, scalar};

/// Longer texts are refused. The longest LREAL without an exponent has 309 digits.
const MAX_LENGTH: usize = 400;

/// The bits of the value.
pub(super) fn literal(to: Elementary, units: impl Iterator<Item = u16>) -> Option<u64> {
    let (mut buffer, mut length) = ([0; MAX_LENGTH], 0);
    for unit in units {
        let byte = u8::try_from(unit).ok().filter(u8::is_ascii)?;
        if byte != b'_' || length == 0 {
            *buffer.get_mut(length)? = byte.to_ascii_lowercase();
            length += 1;
        }
    }
    let text = without_type(to, str::from_utf8(&buffer[..length]).ok()?.trim());
    let since_1970 = |at: NaiveDateTime| Some(at.and_utc().timestamp_nanos_opt()? as u64);
    match Class::of(to) {
        Class::Bool if text == "true" => Some(1),
        Class::Bool if text == "false" => Some(0),
        Class::Real if to == Elementary::Real => text
            .parse()
            .ok()
            .filter(|real: &f32| real.is_finite())
            .map(|real| real.to_bits().into()),
        Class::Real => text.parse().ok().filter(|real: &f64| real.is_finite()).map(f64::to_bits),
        Class::Duration => signed(text, duration)?.try_into().ok().map(|nanos: Nanos| nanos as u64),
        Class::Date => since_1970(text.parse::<NaiveDate>().ok()?.into()),
        Class::TimeOfDay => {
            since_1970(NaiveDate::default().and_time(text.parse::<NaiveTime>().ok()?))
        }
        Class::DateAndTime => {
            let (date, time) = text.rsplit_once('-')?;
            since_1970(NaiveDateTime::new(date.parse().ok()?, time.parse().ok()?))
        }
        _ => {
            let number = signed(text, integer).filter(|number| fits(*number, to))?;
            Some(number as u64 & scalar(to).mask())
        }
    }
}

fn without_type(to: Elementary, text: &str) -> &str {
    let Some((prefix, rest)) = text.split_once('#') else { return text };
    let named = match prefix {
        "t" | "lt" => Some(Elementary::Time),
        "d" | "ld" => Some(Elementary::Date),
        // Spelled without its underscores by now.
        "timeofday" | "ltimeofday" => Some(Elementary::Tod),
        "dateandtime" | "ldateandtime" => Some(Elementary::Dt),
        _ => Elementary::from_name(prefix),
    };
    let class = Class::of(to);
    let goes_with = |named: Class| named == class || (named.is_whole() && class.is_number());
    if named.map(Class::of).is_some_and(goes_with) { rest } else { text }
}

fn signed(text: &str, magnitude: fn(&str) -> Option<i128>) -> Option<i128> {
    match text.strip_prefix('-') {
        Some(rest) => magnitude(rest).map(|number| -number),
        None => magnitude(text.strip_prefix('+').unwrap_or(text)),
    }
}

fn integer(text: &str) -> Option<i128> {
    let (base, digits) = match text.split_once('#') {
        None => (10, text),
        Some((base @ ("2" | "8" | "16"), digits)) => (base.parse().ok()?, digits),
        Some(_) => return None,
    };
    u64::from_str_radix(digits, base).ok().filter(|_| !digits.starts_with('+')).map(i128::from)
}

fn duration(mut text: &str) -> Option<i128> {
    let (mut total, mut units) = (None, DURATION_UNITS.iter());
    while !text.is_empty() {
        let (number, rest) = text.split_at(text.find(|c: char| c.is_ascii_alphabetic())?);
        let (unit, rest) =
            rest.split_at(rest.find(|c: char| c.is_ascii_digit()).unwrap_or(rest.len()));
        let nanos = i128::from(units.find(|(name, _)| *name == unit)?.1);
        let (whole, fraction) = number.split_once('.').unwrap_or((number, "0"));
        let digits = |digits: &str| {
            let plain = digits.bytes().all(|digit| digit.is_ascii_digit());
            digits.parse::<u64>().ok().filter(|_| plain).map(i128::from)
        };
        let scale = 10_i128.checked_pow(fraction.len() as u32)?;
        *total.get_or_insert(0) += digits(whole)? * nanos + digits(fraction)? * nanos / scale;
        text = rest;
    }
    total
}
