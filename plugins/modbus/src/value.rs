//! Where a point's value lies in a device, and in which order.

use bumpless_plugin::driver::{About, Point, Problem};

use crate::address::{Range, Table};

/// Named by where the bytes of a 32-bit value go, A being the highest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Order {
    low_word_first: bool,
    low_byte_first: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub range: Range,
    order: Order,
    /// A BOOL that is one bit of a register.
    bit: Option<u8>,
}

impl Order {
    pub const HELP: &str = "write ABCD (highest byte first), CDAB, BADC or DCBA";

    pub fn parse(text: &str) -> Option<Self> {
        let index = ["ABCD", "BADC", "CDAB", "DCBA"]
            .iter()
            .position(|own| own.eq_ignore_ascii_case(text))?;
        Some(Self { low_word_first: index >= 2, low_byte_first: index % 2 == 1 })
    }
}

impl Place {
    /// Reads `h3`, `h3:CDAB` or `h3.15`. `is_written` says whether anything writes to the place.
    pub fn of(
        index: usize,
        point: &Point,
        usual: Order,
        is_written: bool,
    ) -> Result<Self, Problem> {
        let (about, text) = (About::Point(index), point.address.trim());
        let (address, order) = match text.split_once(':') {
            Some((address, order)) => {
                let unknown = || about.problem(format!("{order:?} is no order"), Order::HELP);
                (address.trim(), Some(Order::parse(order.trim()).ok_or_else(unknown)?))
            }
            None => (text, None),
        };
        let parse = || {
            let (cell, bit) =
                address.split_once('.').map_or((address, None), |(cell, bit)| (cell, Some(bit)));
            let (table, number) = Table::split(cell)?;
            Some((table, number.parse().ok()?, bit.map(str::parse::<u8>).transpose().ok()?))
        };
        let Some((table, start, bit)) = parse() else {
            let help = "write c (coil), d (discrete input), i (input register) or h (holding register) \
                        and a number from 0 to 65535; register 40001 is h0";
            return Err(about.problem(format!("{address:?} is no Modbus address"), help));
        };
        let count = if bit.is_some() {
            1
        } else {
            point.bits as usize / if table.holds_bits() { 1 } else { 16 }
        };
        let (flaw, help) = match bit {
            _ if is_written && !table.is_writable() => {
                ("cannot be written", "use a coil (c) or a holding register (h)")
            }
            _ if table.holds_bits() && (bit.is_some() || order.is_some()) => {
                ("is a single bit", "give a bit or an order only for a register")
            }
            Some(bit) if bit > 15 || point.bits != 1 => {
                ("is no bit of a register", "make the point a BOOL, and count bits from 0 to 15")
            }
            Some(_) if is_written => {
                ("cannot be written alone", "use the whole register, as a WORD")
            }
            _ if count == 0 => (
                "has 16 bits, and the point has fewer",
                "add `raw: \"WORD\"`, or name one bit, as in h0.15",
            ),
            _ => {
                let message = || format!("{count} addresses from {address} on reach past 65535");
                let range = Range::new(table, start, count)
                    .ok_or_else(|| about.problem(message(), "use a lower address"))?;
                return Ok(Self { range, order: order.unwrap_or(usual), bit });
            }
        };
        Err(about.problem(format!("{address} {flaw}"), help))
    }

    pub fn is_part_of_register(self) -> bool {
        self.bit.is_some()
    }

    /// Where a cell's bits are in the value. The first coil is the lowest bit.
    fn shift(self, cell: usize) -> usize {
        match self.range.table.holds_bits() {
            true => cell,
            false if self.order.low_word_first => 16 * cell,
            false => 16 * (self.range.count - 1 - cell),
        }
    }

    fn turned(self, cell: u16) -> u16 {
        match self.range.table.holds_bits() {
            true => cell & 1,
            false if self.order.low_byte_first => cell.swap_bytes(),
            false => cell,
        }
    }

    /// `cells` start at this place.
    pub fn value(self, cells: &[u16]) -> u64 {
        let parts =
            (0..self.range.count).map(|at| u64::from(self.turned(cells[at])) << self.shift(at));
        let value = parts.fold(0, |value, part| value | part);
        self.bit.map_or(value, |bit| value >> bit & 1)
    }

    pub fn cells(self, value: u64) -> impl Iterator<Item = u16> {
        (0..self.range.count).map(move |at| self.turned((value >> self.shift(at)) as u16))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn place(address: &str, bits: u32) -> Place {
        let (name, type_name) = Default::default();
        let point = Point { name, address: address.into(), type_name, bits, is_output: false };
        Place::of(0, &point, Order::default(), false).unwrap()
    }

    #[test]
    fn a_known_pattern_goes_both_ways_in_each_order() {
        let wide = 0x0102_0304_0506_0708;
        for (address, bits, value, cells) in [
            ("h0", 16, 0x0102, &[0x0102][..]),
            ("h0:CDAB", 16, 0x0102, &[0x0102]),
            ("h0:badc", 16, 0x0102, &[0x0201]),
            ("h0:ABCD", 32, 0x0102_0304, &[0x0102, 0x0304]),
            ("h0:CDAB", 32, 0x0102_0304, &[0x0304, 0x0102]),
            ("h0:BADC", 32, 0x0102_0304, &[0x0201, 0x0403]),
            ("h0:DCBA", 32, 0x0102_0304, &[0x0403, 0x0201]),
            ("h0:ABCD", 64, wide, &[0x0102, 0x0304, 0x0506, 0x0708]),
            ("h0:CDAB", 64, wide, &[0x0708, 0x0506, 0x0304, 0x0102]),
            ("h0:BADC", 64, wide, &[0x0201, 0x0403, 0x0605, 0x0807]),
            ("h0:DCBA", 64, wide, &[0x0807, 0x0605, 0x0403, 0x0201]),
            ("c0", 8, 0x03, &[1, 1, 0, 0, 0, 0, 0, 0]),
        ] {
            let place = place(address, bits);
            assert_eq!(place.cells(value).collect::<Vec<_>>(), cells, "{address}");
            assert_eq!(place.value(cells), value, "{address}");
        }
        assert_eq!(
            [0, 1, 15].map(|bit| place(&format!("i0.{bit}"), 1).value(&[0x8002])),
            [0, 1, 1]
        );
    }
}
