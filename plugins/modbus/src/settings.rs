//! The settings of the drivers.

use std::net::{IpAddr, SocketAddr};
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::Duration;

use bumpless_plugin::driver::{About, DriverConfig, Problem};
use bumpless_plugin::parse_duration;

use crate::serial::Line;
use crate::value::Order;

const DEFAULT_PORT: u16 = 502;
pub const DURATIONS: RangeInclusive<Duration> =
    Duration::from_millis(1)..=Duration::from_secs(3600);
pub const DEFAULT_TIMEOUT: Duration = Duration::from_millis(500);
/// 0 is for broadcasts, and the rest are reserved (serial line guide V1.02, 2.2).
pub const SERIAL_UNITS: RangeInclusive<u8> = 1..=247;

/// Takes each setting that a driver asks for, and afterwards knows which were not.
pub struct Settings<'a> {
    config: &'a DriverConfig,
    known: Vec<&'static str>,
    problems: Vec<Problem>,
}

/// `host:port`, from that or a bare host.
pub fn server(text: &str) -> Option<String> {
    if let Ok(ip) = text.parse::<IpAddr>() {
        return Some(SocketAddr::new(ip, DEFAULT_PORT).to_string());
    }
    let (host, port) = match text.rsplit_once(':') {
        Some((host, port)) => (host, port.parse().ok().filter(|port| *port != 0)?),
        None => (text, DEFAULT_PORT),
    };
    let is_name = host.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '.' | '-' | '_'))
        && host.contains(|c: char| c.is_ascii_alphabetic());
    let server = format!("{host}:{port}");
    (is_name || server.parse::<SocketAddr>().is_ok()).then_some(server)
}

impl<'a> Settings<'a> {
    pub fn new(config: &'a DriverConfig) -> Self {
        Self { config, known: Vec::new(), problems: Vec::new() }
    }

    pub fn get<T>(
        &mut self,
        key: &'static str,
        help: &str,
        parse: impl FnOnce(&str) -> Option<T>,
    ) -> Option<T> {
        self.known.push(key);
        let (text, about) = self.config.setting(key)?;
        let value = parse(text);
        self.problems.extend(
            value.is_none().then(|| about.problem(format!("{text:?} is no valid {key}"), help)),
        );
        value
    }

    pub fn required<T>(
        &mut self,
        key: &'static str,
        help: &str,
        parse: impl FnOnce(&str) -> Option<T>,
    ) -> Option<T> {
        if self.config.setting(key).is_none() {
            self.problems.push(About::Driver.problem(
                format!("the {key} is missing"),
                format!("add the setting {key}: {help}"),
            ));
        }
        self.get(key, help, parse)
    }

    pub fn number<T: FromStr + PartialOrd + std::fmt::Display>(
        &mut self,
        key: &'static str,
        range: RangeInclusive<T>,
    ) -> Option<T> {
        let help = format!("write a number from {} to {}", range.start(), range.end());
        self.get(key, &help, |text| text.parse().ok().filter(|own| range.contains(own)))
    }

    pub fn duration(&mut self, key: &'static str) -> Option<Duration> {
        let help = "write a duration from T#1ms to T#1h, such as T#100ms";
        self.get(key, help, |text| parse_duration(text).filter(|own| DURATIONS.contains(own)))
    }

    /// Whether the setting is the second of two words.
    pub fn choice(&mut self, key: &'static str, words: [&str; 2]) -> bool {
        let position = |text: &str| words.iter().position(|own| own.eq_ignore_ascii_case(text));
        self.get(key, &format!("write {} or {}", words[0], words[1]), position) == Some(1)
    }

    pub fn order(&mut self) -> Order {
        self.get("order", Order::HELP, Order::parse).unwrap_or_default()
    }

    /// The defaults are those of the serial line guide, 2.5.1 and 3.2.
    pub fn line(&mut self) -> Line {
        let is_path = |text: &str| text.contains('/').then(|| text.to_owned());
        let path = self
            .required("port", "write a path, such as /dev/ttyUSB0", is_path)
            .unwrap_or_default();
        let baud = self.number("baud", Line::BAUDS).unwrap_or(19_200);
        let parity = self.get("parity", "write even, odd or none", Line::parity);
        let stop_bits = self.number("stop_bits", 1..=2).unwrap_or(1);
        Line::new(&path, baud, parity.unwrap_or(tokio_serial::Parity::Even), stop_bits)
    }

    /// Those of settings in the order of the file, and then those of the driver.
    pub fn problems(mut self) -> Vec<Problem> {
        self.problems.extend(self.config.unknown_settings(&self.known));
        self.problems.sort_by_key(|own| {
            if let About::Setting(index) = own.about { index } else { usize::MAX }
        });
        self.problems
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_port_is_optional() {
        for (text, full) in [("press", "press:502"), ("::1", "[::1]:502"), ("[::1]:7", "[::1]:7")] {
            assert_eq!(server(text).as_deref(), Some(full));
        }
        for text in ["", ":502", "press:", "press:0", "10.0.0.256", "10.0.1:502", "tcp://press:1"] {
            assert_eq!(server(text), None, "{text}");
        }
    }
}
