//! Who holds an output, and so whether it has its driven or its safe value.
//!
//! # Invariants
//! - An output is driven from a write until its last driver lets go. Then it is safe.
//! - The one exception is a driver that a swap removes: it leaves the output driven if there is an
//!   heir, a running block for the same point that has not had its INIT yet.
//! - No call waits for another thread. A release repeats only if another claim changed meanwhile.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

const DRIVEN: u64 = 1 << 63;
const COUNT: u64 = (1 << 21) - 1;

/// The discriminant is one claim in the count of its kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u64)]
pub enum Claim {
    /// A running block that is bound to the point.
    Driver = 1,
    /// A block that was started while another drove the point.
    Heir = 1 << 21,
    /// A block that may yet be started, and then be an heir.
    Candidate = 1 << 42,
}

#[derive(Default)]
pub struct Claims(AtomicU64);

fn count(word: u64, claim: Claim) -> u64 {
    (word / claim as u64) & COUNT
}

impl Claims {
    pub fn is_driven(&self) -> bool {
        self.0.load(SeqCst) & DRIVEN != 0
    }

    pub fn has(&self, claim: Claim) -> bool {
        count(self.0.load(SeqCst), claim) > 0
    }

    pub fn add(&self, claim: Claim) {
        self.0.fetch_add(claim as u64, SeqCst);
    }

    /// The caller is a driver or an heir, and the value is stored. Returns whether the output was safe.
    pub fn drive(&self) -> bool {
        self.0.fetch_or(DRIVEN, SeqCst) & DRIVEN == 0
    }

    /// Returns whether the output has become safe.
    pub fn release(&self, claim: Claim, to_heirs: bool) -> bool {
        let released = |word: u64| {
            let left = word - claim as u64;
            let is_inherited = (to_heirs || claim == Claim::Heir) && count(left, Claim::Heir) > 0;
            let is_held =
                claim == Claim::Candidate || count(left, Claim::Driver) > 0 || is_inherited;
            if is_held { left } else { left & !DRIVEN }
        };
        let before = self.0.update(SeqCst, SeqCst, released);
        before & !released(before) & DRIVEN != 0
    }
}
