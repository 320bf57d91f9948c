//! The settings of the `modbus-tcp` driver.

use std::net::{IpAddr, SocketAddr};
use std::ops::RangeInclusive;
use std::time::Duration;

use bumpless_plugin::driver::{About, Problem};
use bumpless_plugin::parse_duration;

const DEFAULT_PORT: u16 = 502;
pub const DURATIONS: RangeInclusive<Duration> =
    Duration::from_millis(1)..=Duration::from_secs(3600);
pub const DEFAULT_TIMEOUT: Duration = Duration::from_millis(500);

#[derive(Debug, PartialEq)]
pub struct Settings {
    pub server: String,
    pub unit: u8,
    pub poll: Duration,
    pub timeout: Duration,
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

impl Settings {
    pub fn read(settings: &[(String, String)], problems: &mut Vec<Problem>) -> Self {
        let poll = Duration::from_millis(100);
        let mut own = Self { server: String::new(), unit: 1, poll, timeout: DEFAULT_TIMEOUT };
        let duration = |text| parse_duration(text).filter(|own| DURATIONS.contains(own));
        let duration_help = "write a duration from T#1ms to T#1h, such as T#100ms";
        for (index, (key, value)) in settings.iter().enumerate() {
            let (about, value) = (About::Setting(index), value.trim());
            let (accepted, help) = match key.as_str() {
                "address" => (
                    server(value).map(|server| own.server = server),
                    "write host:port, or a host alone for port 502",
                ),
                "unit" => {
                    (value.parse().ok().map(|id| own.unit = id), "write a number from 0 to 255")
                }
                "poll" => (duration(value).map(|poll| own.poll = poll), duration_help),
                "timeout" => (duration(value).map(|limit| own.timeout = limit), duration_help),
                _ => {
                    let help = "the settings are address, unit, poll, timeout and on_loss";
                    problems.push(about.problem(format!("there is no setting {key:?}"), help));
                    continue;
                }
            };
            if accepted.is_none() {
                problems.push(about.problem(format!("{value:?} is no valid {key}"), help));
            }
        }
        if !settings.iter().any(|(key, _)| key == "address") {
            let help = "add the setting address, with the server's host:port";
            problems.push(About::Driver.problem("the address is missing", help));
        }
        own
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
