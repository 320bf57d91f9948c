//! Messages on their way to a block: a wait-free ring for each sender.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed};

use rtrb::{Consumer, Producer, RingBuffer};

use super::endpoint::Endpoint;

/// A record is a stamp and an image. The stamp is the message's number, above a byte for its kind.
const STAMP: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Data,
    /// Data in which a string was cut short.
    CutData,
    TypeError,
    ReceiveFailed,
}

/// One sender's way into an inbox. Using it never allocates or waits.
pub struct Chute {
    pub to: Arc<Endpoint>,
    ring: Producer<u8>,
    record: Vec<u8>,
}

#[derive(Default)]
pub struct Inbox(Vec<Consumer<u8>>);

impl Chute {
    pub fn new(to: &Arc<Endpoint>) -> Self {
        let record = [&[0; STAMP], &to.received.initial[..]].concat();
        let (ring, consumer) = RingBuffer::new(record.len() * to.received.depth());
        let mut inbox = to.lock_inbox();
        inbox.0.retain(|ring| !(ring.is_abandoned() && ring.is_empty()));
        inbox.0.push(consumer);
        drop(inbox);
        // The block may have found its inbox locked.
        to.waker.wake();
        Self { to: to.clone(), ring, record }
    }

    /// What the next [`Chute::post`] sends. It starts as the last one left it.
    pub fn image(&mut self) -> &mut [u8] {
        &mut self.record[STAMP..]
    }

    pub fn has_room(&self) -> bool {
        self.ring.slots() >= self.record.len() || !self.to.is_listening.load(Acquire)
    }

    /// A block that is not running hears nothing, so that it never acts on stale messages.
    pub fn post(&mut self, kind: Kind) {
        if self.to.is_listening.load(Acquire) {
            self.put(kind);
            self.to.waker.wake();
        }
    }

    /// As [`Chute::post`], by the block itself.
    pub fn put(&mut self, kind: Kind) {
        let stamp = self.to.arrivals.fetch_add(1, Relaxed) << 8 | kind as u64;
        self.record[..STAMP].copy_from_slice(&stamp.to_le_bytes());
        if self.ring.push_entire_slice(&self.record).is_err() {
            self.to.lost.add();
        }
    }
}

fn first_stamp(ring: &mut Consumer<u8>) -> Option<u64> {
    let chunk = ring.read_chunk(STAMP).ok()?;
    // The capacity is a whole number of records, so none wraps.
    Some(u64::from_le_bytes(*chunk.as_slices().0.first_chunk()?))
}

impl Inbox {
    /// Gives the waiting messages of a block's earlier service to the present one, if its RD pins are
    /// the same. Those that are still on their way follow.
    pub fn hand_over(from: &Endpoint, to: &Endpoint) {
        /// More messages than can come before the earlier service's chutes are gone.
        const MARGIN: u64 = 1 << 32;
        let [earlier, present] =
            [from, to].map(|own| own.received.slots.iter().map(|slot| &slot.data_type));
        if earlier.eq(present) {
            to.arrivals.store(from.arrivals.load(Relaxed) + MARGIN, Relaxed);
            let rings = std::mem::take(&mut from.lock_inbox().0);
            to.lock_inbox().0.extend(rings);
        }
    }

    /// Hands the oldest message, whose image has `size` bytes, to `take`.
    pub fn pop<T>(&mut self, size: usize, take: impl FnOnce(Kind, &[u8]) -> T) -> Option<T> {
        let waiting = self.0.iter_mut().filter_map(|ring| Some((first_stamp(ring)?, ring)));
        let (stamp, ring) = waiting.min_by_key(|(stamp, _)| *stamp)?;
        let kinds = [Kind::Data, Kind::CutData, Kind::TypeError, Kind::ReceiveFailed];
        let chunk = ring.read_chunk(STAMP + size).ok()?;
        let taken = take(kinds[usize::from(stamp as u8)], &chunk.as_slices().0[STAMP..]);
        chunk.commit_all();
        Some(taken)
    }

    /// Drops the waiting messages, and frees nothing.
    pub fn discard(&mut self) {
        for ring in &mut self.0 {
            let waiting = ring.slots();
            ring.read_chunk(waiting).into_iter().for_each(|chunk| chunk.commit_all());
        }
    }
}
