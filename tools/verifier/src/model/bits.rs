//! Numbers packed into bits. A zero takes one bit.

pub struct Writer<'a> {
    bytes: &'a mut Vec<u8>,
    pending: u64,
    count: u32,
}

pub struct Reader<'a> {
    bytes: &'a [u8],
    pending: u64,
    count: u32,
}

impl<'a> Writer<'a> {
    /// Appends to `bytes`.
    pub fn new(bytes: &'a mut Vec<u8>) -> Self {
        Self { bytes, pending: 0, count: 0 }
    }

    /// `bits` has no more than `width` bits, and that is at most 32.
    #[inline]
    pub fn put(&mut self, bits: u64, width: u32) {
        self.pending |= bits << self.count;
        self.count += width;
        if self.count >= 32 {
            self.bytes.extend_from_slice(&(self.pending as u32).to_le_bytes());
            (self.pending, self.count) = (self.pending >> 32, self.count - 32);
        }
    }

    #[inline]
    pub fn flag(&mut self, flag: bool) {
        self.put(flag.into(), 1);
    }

    #[inline]
    pub fn number(&mut self, number: u64) {
        match number {
            0 => self.put(0, 1),
            1..16 => self.put(0b01 | number << 2, 6),
            _ => {
                let width = u64::BITS - number.leading_zeros();
                self.put(0b11 | u64::from(width - 1) << 2, 8);
                self.put(number & 0xFFFF_FFFF, width.min(32));
                self.put(number >> 32, width.saturating_sub(32));
            }
        }
    }

    pub fn finish(self) {
        self.bytes
            .extend_from_slice(&self.pending.to_le_bytes()[..self.count.div_ceil(8) as usize]);
    }
}

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, pending: 0, count: 0 }
    }

    pub fn bits_left(&self) -> usize {
        8 * self.bytes.len() + self.count as usize
    }

    #[inline]
    pub fn take(&mut self, width: u32) -> u64 {
        while self.count < width {
            let (first, rest) = self.bytes.split_first().unwrap_or((&0, &[]));
            self.pending |= u64::from(*first) << self.count;
            (self.bytes, self.count) = (rest, self.count + 8);
        }
        let bits = self.pending & ((1 << width) - 1);
        (self.pending, self.count) = (self.pending >> width, self.count - width);
        bits
    }

    #[inline]
    pub fn flag(&mut self) -> bool {
        self.take(1) == 1
    }

    #[inline]
    pub fn number(&mut self) -> u64 {
        if !self.flag() {
            return 0;
        } else if !self.flag() {
            return self.take(4);
        }
        let width = self.take(6) as u32 + 1;
        self.take(width.min(32)) | self.take(width.saturating_sub(32)) << 32
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_of_every_width_come_back() {
        let numbers = (0..64).flat_map(|shift| [1 << shift, (1u64 << shift) - 1]).chain([u64::MAX]);
        let mut bytes = Vec::new();
        let mut writer = Writer::new(&mut bytes);
        numbers.clone().for_each(|own| writer.number(own));
        writer.finish();
        let mut reader = Reader::new(&bytes);
        numbers.for_each(|own| assert_eq!(reader.number(), own));
    }
}
