//! The keys of all states, numbered in the order of their arrival.

use std::hash::Hasher;

/// Offsets and numbers have 32 bits. A batch adds far less than the rest.
const MAX_BYTES: usize = 3 << 30;
const MAX_STATES: usize = 1 << 30;

#[derive(Default)]
pub struct Store {
    keys: Vec<u8>,
    /// By state.
    ends: Vec<u32>,
    /// Open addressing. A slot has a key's hash in its upper half, and one more than its number.
    slots: Vec<u64>,
}

#[inline]
pub fn hash(key: &[u8]) -> u32 {
    let mut hasher = rustc_hash::FxHasher::default();
    hasher.write(key);
    (hasher.finish().wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32) as u32
}

impl Store {
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// With what the next growth of the table takes.
    pub fn bytes(&self) -> usize {
        self.keys.len() + 4 * self.ends.len() + 3 * 8 * self.slots.len()
    }

    pub fn is_full(&self) -> bool {
        self.keys.len() > MAX_BYTES || self.len() > MAX_STATES
    }

    #[inline]
    pub fn key(&self, state: u32) -> &[u8] {
        let start = state.checked_sub(1).map_or(0, |before| self.ends[before as usize]);
        &self.keys[start as usize..self.ends[state as usize] as usize]
    }

    #[inline]
    fn home(&self, hash: u32) -> usize {
        ((u64::from(hash) * self.slots.len() as u64) >> 32) as usize
    }

    /// Reads the first slot that a search for this hash would.
    #[inline]
    pub fn touch(&self, hash: u32) -> u64 {
        self.slots.get(self.home(hash)).copied().unwrap_or(0)
    }

    /// Reads the start of the key that this slot leads to.
    #[inline]
    pub fn touch_key(&self, hash: u32) -> u64 {
        let before = (self.touch(hash) as u32 as usize).saturating_sub(2);
        let start = self.ends.get(before).copied().unwrap_or(0);
        self.keys.get(start as usize).copied().unwrap_or(0).into()
    }

    /// The key's state, or the free slot for it.
    #[inline]
    fn probe(&self, key: &[u8], hash: u32) -> Result<u32, usize> {
        let mut at = self.home(hash);
        while let Some(slot @ 1..) = self.slots.get(at) {
            if (slot >> 32) as u32 == hash && self.key(*slot as u32 - 1) == key {
                return Ok(*slot as u32 - 1);
            }
            at = (at + 1) & (self.slots.len() - 1);
        }
        Err(at)
    }

    #[inline]
    pub fn find(&self, key: &[u8], hash: u32) -> Option<u32> {
        self.probe(key, hash).ok()
    }

    /// Returns the state, and whether it is new.
    #[inline]
    pub fn insert(&mut self, key: &[u8], hash: u32) -> (u32, bool) {
        if 4 * self.len() >= 3 * self.slots.len() {
            self.grow();
        }
        let at = match self.probe(key, hash) {
            Ok(state) => return (state, false),
            Err(at) => at,
        };
        self.keys.extend_from_slice(key);
        self.ends.push(self.keys.len() as u32);
        self.slots[at] = u64::from(hash) << 32 | self.len() as u64;
        (self.len() as u32 - 1, true)
    }

    fn grow(&mut self) {
        let size = (2 * self.slots.len()).max(256);
        for slot in
            std::mem::replace(&mut self.slots, vec![0; size]).into_iter().filter(|own| *own != 0)
        {
            let mut at = self.home((slot >> 32) as u32);
            while self.slots[at] != 0 {
                at = (at + 1) & (size - 1);
            }
            self.slots[at] = slot;
        }
    }
}
