//! The armed timers of a container, earliest first, and in arming order among equals.
//!
//! A timer's state lives in its block. This is only an index, with a slot for each timer.

use bumpless_model::Nanos;

const UNARMED: u32 = u32::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Alarm {
    pub due: Nanos,
    pub order: u64,
    pub slot: u32,
}

/// A binary heap that knows where each slot is, so that one can leave early.
#[derive(Default)]
pub(crate) struct Timers {
    heap: Vec<Alarm>,
    positions: Vec<u32>,
    armings: u64,
}

impl Timers {
    pub fn new(slots: usize) -> Self {
        Self { heap: Vec::with_capacity(slots), positions: vec![UNARMED; slots], armings: 0 }
    }

    pub fn first(&self) -> Option<Alarm> {
        self.heap.first().copied()
    }

    pub fn armed(&self) -> &[Alarm] {
        &self.heap
    }

    pub fn arm(&mut self, slot: u32, due: Nanos) {
        self.disarm(slot);
        self.armings += 1;
        self.insert(Alarm { due, order: self.armings, slot });
    }

    /// Takes over the alarms of a smaller table.
    pub fn copy_from(&mut self, old: &Self) {
        self.armings = old.armings;
        self.heap.extend_from_slice(&old.heap);
        self.positions[..old.positions.len()].copy_from_slice(&old.positions);
    }

    pub fn disarm(&mut self, slot: u32) {
        let at = std::mem::replace(&mut self.positions[slot as usize], UNARMED);
        if at != UNARMED {
            self.heap.swap_remove(at as usize);
            if (at as usize) < self.heap.len() {
                self.settle(at as usize);
            }
        }
    }

    fn insert(&mut self, alarm: Alarm) {
        self.heap.push(alarm);
        self.settle(self.heap.len() - 1);
    }

    /// Moves the alarm at a position up or down to where it belongs.
    fn settle(&mut self, mut at: usize) {
        let alarm = self.heap[at];
        loop {
            let parent = at.checked_sub(1).map(|before| before / 2);
            let children = (2 * at + 1..self.heap.len()).take(2);
            let child = children.min_by_key(|child| self.heap[*child]);
            let above = parent.filter(|parent| self.heap[*parent] > alarm);
            let next = above.or(child.filter(|child| self.heap[*child] < alarm));
            self.heap[at] = next.map_or(alarm, |next| self.heap[next]);
            self.positions[self.heap[at].slot as usize] = at as u32;
            let Some(next) = next else { return };
            self.heap[next] = alarm;
            at = next;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_alarm_is_always_the_earliest_that_was_armed_first() {
        let (mut timers, mut plain) = (Timers::new(23), Vec::new());
        let mut seed = 7u64;
        for _ in 0..5000 {
            seed = seed.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
            let (slot, due) = ((seed >> 33) as u32 % 23, (seed >> 50) as i64 % 9);
            plain.retain(|(_, own)| *own != slot);
            if due == 0 {
                timers.disarm(slot);
            } else {
                timers.arm(slot, due);
                plain.push((due, slot));
            }
            let expected = plain.iter().min_by_key(|(due, _)| *due).copied();
            assert_eq!(timers.first().map(|alarm| (alarm.due, alarm.slot)), expected);
        }
    }
}
