//! Strings in a container's memory. Every operation keeps the bytes after the text zero.

use std::fmt::{self, Write};
use std::ops::Range;

use bumpless_model::data_type::STRING_HEADER;
use bumpless_model::{DataType, ValueRef};
use serde::{Deserialize, Serialize};

/// A string type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Text {
    pub wide: bool,
    pub capacity: u16,
}

impl From<Text> for DataType {
    fn from(Text { wide, capacity }: Text) -> Self {
        Self::String { wide, capacity }
    }
}

/// Appends to a string, whole characters only.
struct Writer<'a>(Text, &'a mut [u8]);

impl Text {
    pub fn of(data_type: &DataType) -> Option<Self> {
        match *data_type {
            DataType::String { wide, capacity } => Some(Self { wide, capacity }),
            _ => None,
        }
    }

    #[inline]
    fn unit(self) -> usize {
        1 + usize::from(self.wide)
    }

    #[inline]
    pub fn size(self) -> usize {
        STRING_HEADER + (usize::from(self.capacity) * self.unit()).next_multiple_of(2)
    }

    /// The bytes of the text of the string that `memory` starts with.
    #[inline]
    pub fn bytes(self, memory: &[u8]) -> &[u8] {
        let length = u16::from_le_bytes([memory[0], memory[1]]).min(self.capacity);
        &memory[STRING_HEADER..][..usize::from(length) * self.unit()]
    }

    pub(crate) fn units(self, memory: &[u8]) -> impl Iterator<Item = u16> {
        let units = self.bytes(memory).chunks_exact(self.unit());
        units.map(|unit| u16::from_le_bytes([unit[0], unit.get(1).copied().unwrap_or(0)]))
    }

    /// Returns whether all of it fitted. A source of the other width is taken whole.
    pub(crate) fn append(
        self,
        memory: &mut [u8],
        target: usize,
        (from, source): (Self, usize),
        positions: Range<i64>,
    ) -> bool {
        let data_type = from.into();
        let Some((target, source)) = self.apart(memory, target, (&data_type, source)) else {
            return false;
        };
        if from.wide != self.wide {
            let mut writer = Writer(self, target);
            return source.chars().all(|character| writer.write_char(character).is_ok());
        }
        self.extend(target, from.bytes(source.bytes), positions)
    }

    /// Appends part of a text of the same width, and returns whether all of that fitted.
    #[inline]
    pub fn extend(self, target: &mut [u8], bytes: &[u8], positions: Range<i64>) -> bool {
        let length = (bytes.len() / self.unit()) as i64;
        let start = positions.start.clamp(0, length);
        let end = positions.end.clamp(start, length);
        Writer(self, target).push(&bytes[start as usize * self.unit()..end as usize * self.unit()])
    }

    /// Returns whether all of it fitted.
    pub(super) fn format(
        self,
        memory: &mut [u8],
        target: usize,
        value: (&DataType, usize),
    ) -> bool {
        let Some((target, value)) = self.apart(memory, target, value) else { return false };
        write!(Writer(self, target), "{value}").is_ok()
    }

    /// Appends a number to a STRING, and returns whether all of it fitted. It is the commonest
    /// conversion, and `fmt` would take most of its time.
    #[inline]
    pub fn decimal(self, target: &mut [u8], is_negative: bool, mut magnitude: u64) -> bool {
        let (mut text, mut start) = ([b'-'; 21], 21);
        while start == text.len() || magnitude > 0 {
            start -= 1;
            (text[start], magnitude) = (b'0' + (magnitude % 10) as u8, magnitude / 10);
        }
        Writer(self, target).push(&text[start - usize::from(is_negative)..])
    }

    /// How many bytes of a text fit in less room than it needs, if no character is split.
    #[cold]
    fn cut(self, bytes: &[u8], room: usize) -> usize {
        let continues = |at: usize| match bytes[at..] {
            [_, high, ..] if self.wide => high & 0xFC == 0xDC,
            [byte, ..] => byte & 0xC0 == 0x80,
            [] => false,
        };
        let mut cuts = (room.saturating_sub(3)..=room).rev().step_by(self.unit());
        cuts.find(|at| !continues(*at)).unwrap_or(room)
    }

    /// The front end never lets a target overlap its source.
    fn apart<'a>(
        self,
        memory: &'a mut [u8],
        target: usize,
        (data_type, source): (&'a DataType, usize),
    ) -> Option<(&'a mut [u8], ValueRef<'a>)> {
        let ranges =
            [target..target + DataType::from(self).size(), source..source + data_type.size()];
        let [target, bytes] = memory.get_disjoint_mut(ranges).ok()?;
        Some((target, ValueRef { data_type, bytes }))
    }

    /// Where one text is in another, counted from 1, or 0.
    #[inline]
    pub fn find(self, whole: &[u8], part: &[u8]) -> u64 {
        let Some((first, rest)) = part.split_first() else { return 0 };
        let is_it = |at: &usize| {
            at.is_multiple_of(self.unit()) && whole[at + 1..].iter().zip(rest).all(|(a, b)| a == b)
        };
        let starts = &whole[..(whole.len() + 1).saturating_sub(part.len())];
        memchr::memchr_iter(*first, starts)
            .find(is_it)
            .map_or(0, |at| (at / self.unit()) as u64 + 1)
    }

    pub(super) fn change_case(self, memory: &mut [u8], upper: bool) {
        let length = self.bytes(memory).len();
        for unit in memory[STRING_HEADER..][..length].chunks_exact_mut(self.unit()) {
            match unit {
                [low] | [low, 0] if upper => low.make_ascii_uppercase(),
                [low] | [low, 0] => low.make_ascii_lowercase(),
                _ => {}
            }
        }
    }
}

impl Writer<'_> {
    /// In line, the width is mostly known, which makes it several times shorter.
    #[inline(always)]
    fn push(&mut self, bytes: &[u8]) -> bool {
        let Self(text, memory) = self;
        let used = text.bytes(memory).len();
        let room = usize::from(text.capacity) * text.unit() - used;
        let taken = if bytes.len() <= room { bytes.len() } else { text.cut(bytes, room) };
        copy(&mut memory[STRING_HEADER + used..][..taken], &bytes[..taken]);
        let length = ((used + taken) / text.unit()) as u16;
        memory[..STRING_HEADER].copy_from_slice(&length.to_le_bytes());
        taken == bytes.len()
    }
}

/// Most texts are so short that a call of `memcpy` would take longer than copying their two ends.
#[inline(always)]
fn copy(to: &mut [u8], from: &[u8]) {
    fn ends<const SIZE: usize>(to: &mut [u8], from: &[u8]) {
        let last = from.len() - SIZE;
        to[..SIZE].copy_from_slice(&from[..SIZE]);
        to[last..][..SIZE].copy_from_slice(&from[last..][..SIZE]);
    }
    match from.len() {
        0 => {}
        1 => ends::<1>(to, from),
        2..4 => ends::<2>(to, from),
        4..8 => ends::<4>(to, from),
        8..16 => ends::<8>(to, from),
        16..=32 => ends::<16>(to, from),
        _ => to.copy_from_slice(from),
    }
}

impl Write for Writer<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let whole = match self.0.wide {
            false => self.push(text.as_bytes()),
            true => text.chars().all(|character| {
                let mut units = [0; 2];
                let count = character.encode_utf16(&mut units).len();
                self.push(units.map(u16::to_le_bytes)[..count].as_flattened())
            }),
        };
        if whole { Ok(()) } else { Err(fmt::Error) }
    }
}
