//! The data model of Modbus (application protocol V1.1b3, 4.3). Addresses count from 0, as on the wire.

use std::fmt;

const ADDRESSES: usize = 1 << 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Table {
    Coils,
    DiscreteInputs,
    InputRegisters,
    HoldingRegisters,
}

impl Table {
    const ALL: [Self; 4] =
        [Self::Coils, Self::DiscreteInputs, Self::InputRegisters, Self::HoldingRegisters];

    fn prefix(self) -> char {
        ['c', 'd', 'i', 'h'][self as usize]
    }

    /// The table that an address starts with, and the rest of the address.
    pub fn split(text: &str) -> Option<(Self, &str)> {
        Self::ALL.into_iter().find_map(|table| {
            let rest = text.strip_prefix(|c: char| c.eq_ignore_ascii_case(&table.prefix()))?;
            Some((table, rest))
        })
    }

    pub fn holds_bits(self) -> bool {
        matches!(self, Self::Coils | Self::DiscreteInputs)
    }

    pub fn is_writable(self) -> bool {
        matches!(self, Self::Coils | Self::HoldingRegisters)
    }

    /// The most cells in one request (6.1 to 6.4, 6.11 and 6.12).
    pub fn limit(self, writing: bool) -> usize {
        match (self.holds_bits(), writing) {
            (true, false) => 2000,
            (true, true) => 1968,
            (false, false) => 125,
            (false, true) => 123,
        }
    }
}

/// Consecutive cells: bits or registers. There is at least one, and none lies past address 65535.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Range {
    pub table: Table,
    pub start: u16,
    pub count: usize,
}

impl Range {
    pub fn new(table: Table, start: u16, count: usize) -> Option<Self> {
        let range = Self { table, start, count };
        (count > 0 && range.end() <= ADDRESSES).then_some(range)
    }

    pub fn end(self) -> usize {
        usize::from(self.start) + self.count
    }
}

impl fmt::Display for Range {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.table.prefix(), self.start)?;
        if self.count > 1 { write!(f, "..{}", self.end() - 1) } else { Ok(()) }
    }
}
