//! Durations in drivers' settings.

use std::time::Duration;

const UNITS: [(&str, u64); 7] = [
    ("ms", 1_000_000),
    ("us", 1_000),
    ("ns", 1),
    ("s", 1_000_000_000),
    ("m", 60_000_000_000),
    ("h", 3_600_000_000_000),
    ("d", 86_400_000_000_000),
];

/// Reads a TIME literal such as `T#1s500ms` or `T#0.1s`. The prefix is optional, the unit is not.
pub fn parse_duration(text: &str) -> Option<Duration> {
    let text = text.trim().to_ascii_lowercase().replace('_', "");
    let prefixed = ["t#", "time#", "lt#", "ltime#"].iter().find_map(|own| text.strip_prefix(own));
    let (mut rest, mut total) = (prefixed.unwrap_or(&text), 0u64);
    loop {
        let (number, after) = rest.split_at(rest.find(|c: char| c != '.' && !c.is_ascii_digit())?);
        let (unit, nanos) = UNITS.iter().find(|(unit, _)| after.starts_with(unit))?;
        let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
        let scaled =
            format!("{whole}{fraction}").parse::<u128>().ok()?.checked_mul(*nanos as u128)?;
        let part = scaled / 10u128.checked_pow(fraction.len().try_into().ok()?)?;
        total = total.checked_add(part.try_into().ok()?)?;
        rest = &after[unit.len()..];
        if rest.is_empty() {
            return Some(Duration::from_nanos(total));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn literals_are_read_exactly() {
        for (text, millis) in [("T#0.1s", 100), ("time#1M_2s3ms", 62_003), (" 20ms ", 20)] {
            assert_eq!(parse_duration(text), Some(Duration::from_millis(millis)), "{text}");
        }
    }

    #[test]
    fn anything_else_is_refused() {
        for text in ["", "T#", "100", "T#-1s", "T#1x", "T#s", "T#1.2.3s", "T#1s2", "T#999999d"] {
            assert_eq!(parse_duration(text), None, "{text}");
        }
    }
}
