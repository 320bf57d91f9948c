//! What compiled code sees of its container, besides the memory.

use bumpless_model::Nanos;

use crate::ir::{Site, Trouble};

/// Bits of [`Machine::flags`]. They tell the engine that a block left something to deal with.
pub mod flag {
    pub const FAULT: u32 = 1;
    pub const NOTICE: u32 = 2;
    pub const LOST: u32 = 4;
    pub const REQUEST: u32 = 8;
}

/// Native code reads and writes the plain fields in place.
///
/// # Invariants
/// - `slots.len()` is `mask + 1`, a power of two, and at least `limit`.
/// - The queue holds the edges from `head` to `tail`, which wrap; there are at most `limit`.
/// - Nothing here allocates after [`Machine::new`].
#[derive(Clone, Debug)]
#[repr(C)]
pub struct Machine {
    pub head: u32,
    pub tail: u32,
    mask: u32,
    limit: u32,
    pub flags: u32,
    /// Loop passes left to the running block.
    pub budget: u32,
    pub now: Nanos,
    /// The time since 1970 at which `now` was 0.
    pub epoch: Nanos,
    pub lenient: bool,
    /// Valid with [`flag::FAULT`].
    pub fault: (Trouble, Site),
    /// The latest notice, valid with [`flag::NOTICE`].
    pub notice: (Trouble, Site),
    pub notices: u32,
    /// Edges that did not fit in the queue.
    pub lost: u32,
    slots: Box<[u32]>,
    /// The latest call of a plugin. It explains a [`Trouble::Plugin`].
    pub plugin: PluginCall,
}

/// A `bumpless_call`, and after it the result.
#[derive(Clone, Debug)]
#[repr(C)]
pub struct PluginCall {
    pub now: Nanos,
    pub emit: u64,
    pub reason: [u8; 112],
    pub result: u32,
}

impl Machine {
    pub const MASK_OFFSET: usize = std::mem::offset_of!(Self, mask);
    pub const LIMIT_OFFSET: usize = std::mem::offset_of!(Self, limit);

    /// A machine whose queue holds `limit` edges.
    pub fn new(limit: u32) -> Self {
        let size = limit.next_power_of_two();
        Self {
            head: 0,
            tail: 0,
            mask: size - 1,
            limit,
            flags: 0,
            budget: 0,
            now: 0,
            epoch: 0,
            lenient: false,
            fault: (Trouble::LoopBudget, 0),
            notice: (Trouble::StringCut, 0),
            notices: 0,
            lost: 0,
            slots: vec![0; size as usize].into(),
            plugin: PluginCall { now: 0, emit: 0, reason: [0; _], result: 0 },
        }
    }

    #[inline]
    pub fn limit(&self) -> u32 {
        self.limit
    }

    #[inline]
    pub fn queued(&self) -> u32 {
        self.tail.wrapping_sub(self.head)
    }

    #[inline]
    pub fn slots_mut(&mut self) -> &mut [u32] {
        &mut self.slots
    }

    /// The edge at a position between `head` and `tail`.
    #[inline]
    pub fn edge_at(&self, position: u32) -> u32 {
        self.slots[(position & self.mask) as usize]
    }

    #[inline]
    pub fn pop(&mut self) -> Option<u32> {
        (self.head != self.tail).then(|| {
            self.head = self.head.wrapping_add(1);
            self.edge_at(self.head.wrapping_sub(1))
        })
    }

    /// Queues an edge for which there is room.
    #[inline]
    pub fn push(&mut self, edge: u32) {
        self.slots[(self.tail & self.mask) as usize] = edge;
        self.tail = self.tail.wrapping_add(1);
    }

    /// Exchanges the queue with that of a machine with as many slots, but leaves `reserved` of the
    /// places of the one that it takes unused. Doing it again with 0 undoes it.
    #[inline]
    pub fn exchange_queues(&mut self, other: &mut Self, reserved: u32) {
        assert_eq!(self.mask, other.mask);
        std::mem::swap(&mut self.slots, &mut other.slots);
        std::mem::swap(&mut self.head, &mut other.head);
        std::mem::swap(&mut self.tail, &mut other.tail);
        self.limit = other.limit.saturating_sub(reserved).max(self.queued());
    }

    /// Queues `count` consecutive edges, and counts those that do not fit.
    #[inline]
    pub fn emit(&mut self, first: u32, count: u32) {
        let fitting = count.min(self.limit - self.queued());
        (first..first + fitting).for_each(|edge| self.push(edge));
        self.lose(count - fitting);
    }

    #[inline]
    pub fn lose(&mut self, count: u32) {
        if count > 0 {
            self.lost = self.lost.saturating_add(count);
            self.flags |= flag::LOST;
        }
    }

    /// Records a trouble, and returns whether it is a fault.
    pub fn trap(&mut self, trouble: Trouble, site: Site) -> bool {
        let is_fault = trouble.is_fault(self.lenient);
        if is_fault {
            self.fault = (trouble, site);
            self.flags |= flag::FAULT;
        } else {
            self.notice = (trouble, site);
            self.notices = self.notices.saturating_add(1);
            self.flags |= flag::NOTICE;
        }
        is_fault
    }
}
