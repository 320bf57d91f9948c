//! A recorder's contents, in a form that outlasts its container.

use serde::{Deserialize, Serialize};

use super::{Bytes, Entry, Recorder};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Recording {
    pub fault: String,
    pub blocks: Vec<RecordedBlock>,
    pub entries: Vec<Entry<'static>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RecordedBlock {
    pub path: String,
    /// Where it lay, which depends on the versions before.
    pub address: u32,
    pub at_start: Bytes<'static>,
    pub at_fault: Bytes<'static>,
}

impl Recorder {
    /// `None` unless it holds a fault. Not for a container's thread.
    pub fn recording(&self) -> Option<Recording> {
        let fault = self.fault?.describe(&self.program);
        let [newer, older] = &self.reels;
        let (start, tapes) = match older.is_whole {
            true => (older, [&older.tape[..older.length], &newer.tape[newer.head..newer.length]]),
            false => (newer, [&newer.tape[..newer.length], &[]]),
        };
        let mut entries = Vec::new();
        for mut tape in tapes {
            while !tape.is_empty() {
                let (entry, rest) = postcard::take_from_bytes(tape).ok()?;
                entries.push(entry);
                tape = rest;
            }
        }
        let blocks = (0..).zip(&self.program.blueprint().blocks).map(|(index, block)| {
            let range = self.program.instance(index);
            RecordedBlock {
                path: block.path.clone(),
                address: range.start as u32,
                at_start: Bytes(start.memory[range.clone()].to_vec().into()),
                at_fault: Bytes(self.memory_at_fault[range].to_vec().into()),
            }
        });
        Some(Recording { fault, blocks: blocks.collect(), entries })
    }
}
