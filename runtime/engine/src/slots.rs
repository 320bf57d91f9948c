//! Numbers timers and services so that those which stay in a swap keep their number, and the tables
//! that hold them need not be rebuilt.

/// Gives out the slots that the running program does not use.
pub(crate) struct Slots<'a> {
    running: &'a [Option<u32>],
    /// The block in each slot. It is never shorter than `running`.
    blocks: Vec<Option<u32>>,
    next: usize,
}

impl<'a> Slots<'a> {
    pub fn after(running: &'a [Option<u32>]) -> Self {
        Self { running, blocks: vec![None; running.len()], next: 0 }
    }

    pub fn assign(&mut self, block: u32, kept: Option<u32>) -> u32 {
        let slot = kept.map_or_else(|| self.free(), |slot| slot as usize);
        if slot >= self.blocks.len() {
            // With room to spare, so that most swaps need no larger table.
            self.blocks.resize(slot + slot / 4 + 4, None);
        }
        self.blocks[slot] = Some(block);
        slot as u32
    }

    fn free(&mut self) -> usize {
        self.next +=
            self.running.iter().skip(self.next).take_while(|own| own.is_some()).count() + 1;
        self.next - 1
    }

    pub fn into_blocks(self) -> Vec<Option<u32>> {
        self.blocks
    }
}

/// The slots that one program uses and the next does not.
pub(crate) fn vacated(old: &[Option<u32>], new: &[Option<u32>]) -> impl Iterator<Item = u32> {
    (0..)
        .zip(old.iter().zip(new))
        .filter(|(_, (old, new))| old.is_some() && new.is_none())
        .map(|(slot, _)| slot)
}
