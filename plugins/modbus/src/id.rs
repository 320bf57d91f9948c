//! FORTE's `modbus[...]` parameters, and how a block's pins lie on the addresses that they list.

use std::time::Duration;

use bumpless_plugin::layer::{LinkConfig, Pin};

use crate::address::{Range, Table};
use crate::connection::Server;
use crate::serial::Line;
use crate::settings::{self, DEFAULT_TIMEOUT, DURATIONS, SERIAL_UNITS};

const FORM: &str = "the parameters must be host:port or rtu:device:baud:parity:dataBits:stopBits:flow, \
                    and then :unit:pollMs:read:write[:timeoutMs]";
/// What the TCP implementation guide gives a server that is no gateway.
const DEFAULT_UNIT: u8 = 255;
const NUMBERS: &str = "SINT INT DINT LINT USINT UINT UDINT ULINT BYTE WORD DWORD LWORD REAL LREAL";

#[derive(Debug)]
pub struct Id {
    pub server: Server,
    pub unit: u8,
    /// Without one, each request reads.
    pub poll: Option<Duration>,
    pub timeout: Duration,
    pub read: Mapping,
    pub write: Mapping,
}

/// The pins' values fill the listed cells in order. A bit takes one byte of them, a register two.
#[derive(Debug, Default)]
pub struct Mapping {
    /// Each fits in one request.
    pub requests: Vec<Range>,
    /// The size of each value, and whether it is a BOOL.
    values: Vec<(usize, bool)>,
}

impl Id {
    pub fn parse(config: &LinkConfig) -> Result<Self, String> {
        let fields: Vec<&str> = config.parameters.split(':').map(str::trim).collect();
        let (server, rest) = server(&fields)?;
        // The last field is a timeout between bytes, which the one for the whole reply covers.
        let [unit, poll, read, write, timeouts @ ..] = rest else { return Err(FORM.into()) };
        if timeouts.len() > 2 {
            return Err(FORM.into());
        }
        let unit = match &server {
            Server::Tcp(_) if unit.is_empty() => DEFAULT_UNIT,
            Server::Tcp(_) => unit.parse().or(Err("the unit must be a number from 0 to 255"))?,
            Server::Serial(_) => {
                let unit = unit.parse().ok().filter(|own| SERIAL_UNITS.contains(own));
                unit.ok_or("the unit must be a number from 1 to 247")?
            }
        };
        let id = Self {
            server,
            unit,
            poll: milliseconds(poll)?,
            timeout: milliseconds(timeouts.first().unwrap_or(&""))?.unwrap_or(DEFAULT_TIMEOUT),
            read: Mapping::new(read, &config.received, false)?,
            write: Mapping::new(write, &config.sent, true)?,
        };
        if id.read.requests.is_empty() && id.write.requests.is_empty() {
            return Err("there is nothing to read or to write".into());
        }
        Ok(id)
    }
}

/// With the fields that follow it.
fn server<'a>(fields: &'a [&'a str]) -> Result<(Server, &'a [&'a str]), String> {
    let is = |word: &str| fields[0].eq_ignore_ascii_case(word);
    match &fields[usize::from(is("tcp") || is("rtu"))..] {
        [path, baud, parity, data_bits, stop_bits, flow, rest @ ..] if is("rtu") => {
            let baud = baud
                .parse()
                .ok()
                .filter(|own| Line::BAUDS.contains(own))
                .ok_or(format!("{baud:?} is no baud rate"))?;
            let parity = Line::parity(parity).ok_or("the parity must be N, E or O")?;
            let stop_bits = stop_bits.parse().ok().filter(|own| (1..=2).contains(own));
            let stop_bits = stop_bits
                .filter(|_| *data_bits == "8")
                .ok_or("RTU has 8 data bits, and 1 or 2 stop bits")?;
            if !flow.is_empty() && !flow.eq_ignore_ascii_case("none") {
                return Err(format!("the flow control {flow:?} is not supported; leave it empty"));
            }
            Ok((Server::Serial(Line::new(path, baud, parity, stop_bits)), rest))
        }
        [host, port, rest @ ..] if !is("rtu") => {
            let address = format!("{host}:{port}");
            Ok((
                Server::Tcp(
                    settings::server(&address).ok_or(format!("{address:?} is no host:port"))?,
                ),
                rest,
            ))
        }
        _ => Err(FORM.into()),
    }
}

fn milliseconds(text: &str) -> Result<Option<Duration>, String> {
    match text.parse().map(Duration::from_millis) {
        Err(_) if text.is_empty() => Ok(None),
        Ok(Duration::ZERO) => Ok(None),
        Ok(duration) if DURATIONS.contains(&duration) => Ok(Some(duration)),
        _ => Err(format!("{text:?} is no number of milliseconds up to an hour")),
    }
}

fn range(text: &str) -> Option<Range> {
    let (table, rest) = Table::split(text).unwrap_or((Table::HoldingRegisters, text));
    let (first, last) = rest.split_once("..").unwrap_or((rest, rest));
    let last = Table::split(last).filter(|(own, _)| *own == table).map_or(last, |(_, rest)| rest);
    let (first, last) = (first.parse::<u16>().ok()?, last.parse::<u16>().ok()?);
    Range::new(table, first, usize::from(last.checked_sub(first)?) + 1)
}

fn cell_size(range: Range) -> usize {
    if range.table.holds_bits() { 1 } else { 2 }
}

impl Mapping {
    fn new(list: &str, pins: &[Pin], writing: bool) -> Result<Self, String> {
        let mut mapping = Self::default();
        if list.is_empty() {
            return Ok(mapping);
        }
        for pin in pins {
            let is_bool = pin.type_name == "BOOL";
            if !is_bool && !NUMBERS.split(' ').any(|name| name == pin.type_name) {
                return Err(format!("Modbus cannot carry a {}", pin.type_name));
            }
            mapping.values.extend(std::iter::repeat_n((pin.size, is_bool), pin.count));
        }
        // The bytes of the pins, each with its place in its value.
        let mut bytes = mapping.values.iter().flat_map(|&own| (0..own.0).map(move |at| (at, own)));
        for text in list.split(',').map(str::trim) {
            let mut rest = range(text).ok_or(format!("{text:?} is no address or range"))?;
            if writing && !rest.table.is_writable() {
                return Err(format!("{rest} cannot be written"));
            }
            let own: Vec<_> = bytes.by_ref().take(rest.count * cell_size(rest)).collect();
            if writing && own.len() < rest.count * cell_size(rest) {
                return Err(format!("the SD pins do not fill {rest}"));
            }
            let fits = |(index, &(at, (size, is_bool))): (usize, &(usize, (usize, bool)))| {
                if rest.table.holds_bits() {
                    size == 1
                } else {
                    !is_bool && (size == 1 || at % 2 == index % 2)
                }
            };
            if !own.iter().enumerate().all(fits) {
                return Err(format!("the pins' types do not fit {rest}"));
            }
            let (whole, limit) = (rest, rest.table.limit(writing));
            while rest.count > limit {
                // A value is never split over two requests.
                let cut = (whole.count - rest.count + limit) * cell_size(rest);
                let count = limit - own.get(cut).map_or(0, |(at, _)| at / 2);
                mapping.requests.push(Range { count, ..rest });
                rest =
                    Range { start: rest.start + count as u16, count: rest.count - count, ..rest };
            }
            mapping.requests.push(rest);
        }
        if bytes.next().is_some() {
            return Err(format!("the pins need more addresses than {list}"));
        }
        Ok(mapping)
    }

    /// The cells of each request.
    pub fn cells(&self, message: &[u8]) -> Vec<Vec<u16>> {
        let mut bytes = self.swap_words(message.to_vec()).into_iter();
        let mut byte = || bytes.next().unwrap_or_default();
        let mut cell = |is_bit| u16::from_le_bytes([byte(), if is_bit { 0 } else { byte() }]);
        let cells =
            |range: &Range| (0..range.count).map(|_| cell(range.table.holds_bits())).collect();
        self.requests.iter().map(cells).collect()
    }

    /// The inverse of [`Mapping::cells`].
    pub fn message(&self, cells: &[Vec<u16>]) -> Vec<u8> {
        let bytes = self.requests.iter().zip(cells).flat_map(|(range, cells)| {
            cells.iter().flat_map(|cell| cell.to_le_bytes().into_iter().take(cell_size(*range)))
        });
        self.swap_words(bytes.take(self.values.iter().map(|(size, _)| size).sum()).collect())
    }

    /// Pins are little-endian, and the first register of a value is its highest.
    fn swap_words(&self, mut bytes: Vec<u8>) -> Vec<u8> {
        let mut rest = &mut bytes[..];
        for (size, _) in &self.values {
            let Some(value) = rest.split_off_mut(..*size) else { break };
            value.as_chunks_mut::<2>().0.reverse();
        }
        bytes
    }
}

#[cfg(test)]
mod tests {
    use bumpless_plugin::layer::Role;

    use super::*;

    fn parse(parameters: &str, pins: &[(&str, usize, usize)]) -> Result<Id, String> {
        let pin = |&(name, size, count): &(&str, _, _)| Pin { type_name: name.into(), size, count };
        let sent: Vec<_> = pins.iter().map(pin).collect();
        let parameters = parameters.into();
        Id::parse(&LinkConfig { role: Role::Client, parameters, received: sent.clone(), sent })
    }

    #[test]
    fn pins_fill_the_cells_in_order() {
        let pins = [("BOOL", 1, 1), ("REAL", 4, 1), ("BYTE", 1, 2)];
        let id = parse("TCP:127.0.0.1:502::20:d1,i0..i9:c4,7..9:100:5", &pins).unwrap();
        assert_eq!((id.unit, id.timeout.as_millis()), (255, 100));
        let message = [1, 0, 0, 0xC0, 0x3F, 0x34, 0x12];
        assert_eq!(id.write.cells(&message), [vec![1], vec![0x3FC0, 0, 0x1234]]);
        assert_eq!(id.read.message(&[vec![1], vec![0x3FC0, 0, 0x1234, 9, 9]]), message);
    }

    #[test]
    fn long_ranges_are_split_between_values() {
        let id = parse("plc:502:1:0:0..139:0..139", &[("LREAL", 8, 35)]).unwrap();
        let shown = |own: &Mapping| own.requests.iter().map(Range::to_string).collect::<Vec<_>>();
        assert_eq!(shown(&id.read), ["h0..123", "h124..139"]);
        assert_eq!(shown(&id.write), ["h0..119", "h120..139"]);
    }

    #[test]
    fn mistakes_are_named() {
        for (parameters, word) in [
            ("plc:502:1:10:0", "must be host"),
            ("rtu:/dev/ttyS0:9600:N:7:1::1:10:0..1:", "8 data bits"),
            ("rtu:/dev/ttyS0:9600:N:8:1:arduino:1:10:0..1:", "flow"),
            ("rtu:/dev/ttyS0:9600:N:8:1::0:10:0..1:", "1 to 247"),
            ("plc:502:256:10:0..1:", "unit"),
            ("plc:502:1:fast:0..1:", "milliseconds"),
            ("plc:502:1:10:5..2:", "range"),
            ("plc:502:1:10::", "nothing"),
            ("plc:502:1:10::i0..1", "written"),
            ("plc:502:1:10::0..2", "fill"),
            ("plc:502:1:10:0:", "more addresses"),
            ("plc:502:1:10:c0..3:", "do not fit"),
        ] {
            assert!(
                parse(parameters, &[("DINT", 4, 1)]).unwrap_err().contains(word),
                "{parameters}"
            );
        }
        assert!(parse("plc:502:1:10:0..3:", &[("TIME", 8, 1)]).unwrap_err().contains("TIME"));
    }
}
