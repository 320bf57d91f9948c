//! Letters between a service block and its thread, through wait-free rings of bytes.

use rtrb::{Consumer, Producer, RingBuffer};

/// A ring holds about this many bytes, within the limits on its number of letters.
const RING_BYTES: usize = 64 << 10;
const DEPTHS: (usize, usize) = (8, 256);
const HEADER: usize = 16;

/// All letters of one ring have one size.
#[derive(Clone)]
pub struct Letter(Box<[u8]>);

impl Letter {
    pub fn new(content: usize) -> Self {
        Self(vec![0; HEADER + content].into())
    }

    pub fn ring(&self) -> (Producer<u8>, Consumer<u8>) {
        RingBuffer::new((RING_BYTES / self.0.len()).clamp(DEPTHS.0, DEPTHS.1) * self.0.len())
    }

    pub fn address(&mut self, event: u32, life: u32, session: u64) {
        self.0[..4].copy_from_slice(&event.to_le_bytes());
        self.0[4..8].copy_from_slice(&life.to_le_bytes());
        self.0[8..HEADER].copy_from_slice(&session.to_le_bytes());
    }

    fn field<const N: usize>(&self, at: usize) -> [u8; N] {
        self.0[at..].first_chunk().copied().unwrap_or([0; N])
    }

    pub fn event(&self) -> u32 {
        u32::from_le_bytes(self.field(0))
    }

    /// Counts the block's resets. What an earlier life emitted is not delivered.
    pub fn life(&self) -> u32 {
        u32::from_le_bytes(self.field(4))
    }

    /// Counts the block's starts.
    pub fn session(&self) -> u64 {
        u64::from_le_bytes(self.field(8))
    }

    pub fn content(&self) -> &[u8] {
        &self.0[HEADER..]
    }

    pub fn content_mut(&mut self) -> &mut [u8] {
        &mut self.0[HEADER..]
    }

    /// Returns whether there was room.
    pub fn send(&self, ring: &mut Producer<u8>) -> bool {
        ring.push_entire_slice(&self.0).is_ok()
    }

    /// Returns whether there was one.
    pub fn receive(&mut self, ring: &mut Consumer<u8>) -> bool {
        ring.pop_entire_slice(&mut self.0).is_ok()
    }
}
