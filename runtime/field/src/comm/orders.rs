//! What a block asks of the exchange, through a wait-free ring.
//!
//! # Invariant
//! Every order but a close leaves room for a close, so that a link can always be closed.

use rtrb::{Consumer, Producer, RingBuffer};

use super::layout::Layout;

/// The longest ID, in bytes of UTF-8.
pub const MAX_ID: usize = 2048;
/// The order's number, the length of its content and its verb.
const HEADER: usize = 8 + 4 + 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verb {
    /// With an ID.
    Open,
    /// As `Open`, but it carries on the link of the block's earlier service if there is one.
    TakeOver,
    /// With an image.
    Send,
    Close,
}

pub struct Order {
    /// Counts through all blocks of a device.
    pub number: u64,
    pub verb: Verb,
    pub content: Vec<u8>,
}

pub struct OrderPad {
    ring: Producer<u8>,
    record: Vec<u8>,
}

pub struct OrderTray(Consumer<u8>);

pub fn channel(sent: &Layout) -> (OrderPad, OrderTray) {
    let capacity = sent.depth() * (HEADER + sent.size()) + 2 * HEADER + MAX_ID;
    let (ring, tray) = RingBuffer::new(capacity);
    (OrderPad { ring, record: vec![0; HEADER + sent.size().max(MAX_ID)] }, OrderTray(tray))
}

impl OrderPad {
    /// Where the content of the next order is written.
    pub fn content(&mut self) -> &mut [u8] {
        &mut self.record[HEADER..]
    }

    pub fn has_room(&self, verb: Verb, length: usize) -> bool {
        self.ring.slots() >= HEADER + length + if verb == Verb::Close { 0 } else { HEADER }
    }

    /// The caller has checked for room.
    pub fn push(&mut self, number: u64, verb: Verb, length: usize) {
        self.record[..8].copy_from_slice(&number.to_le_bytes());
        self.record[8..12].copy_from_slice(&(length as u32).to_le_bytes());
        self.record[12] = verb as u8;
        let pushed = self.ring.push_entire_slice(&self.record[..HEADER + length]);
        debug_assert!(pushed.is_ok());
    }
}

impl OrderTray {
    pub fn pop(&mut self) -> Option<Order> {
        let mut header = [0; HEADER];
        self.0.pop_entire_slice(&mut header).ok()?;
        let mut content = vec![0; u32::from_le_bytes(*header[8..].first_chunk()?) as usize];
        self.0.pop_entire_slice(&mut content).ok()?;
        let verb = [Verb::Open, Verb::TakeOver, Verb::Send, Verb::Close][usize::from(header[12])];
        Some(Order { number: u64::from_le_bytes(*header.first_chunk()?), verb, content })
    }

    /// Whether the block has gone, so that no more orders will be added.
    pub fn is_abandoned(&self) -> bool {
        self.0.is_abandoned()
    }
}
