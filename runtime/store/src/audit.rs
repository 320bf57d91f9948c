//! The audit log: one line of JSON for each entry. It is only ever appended to.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;

use bumpless_model::report::AuditEntry;

use crate::{Error, Store, failed, private};

const FILE: &str = "audit.jsonl";
/// How much of the log's end is searched for the latest entries.
const TAIL: u64 = 4 << 20;

/// Appends to the log of a store, which another process may be running on. With `is_durable`, the
/// entry is on the disk when this returns.
pub fn append_audit(folder: &Path, entry: &AuditEntry, is_durable: bool) -> Result<(), Error> {
    let path = folder.join(FILE);
    let append = || {
        let mut file = private().read(true).append(true).open(&path)?;
        // A line that a power failure or a full disk cut short must not spoil the next.
        let mut last = [b'\n'];
        file.read_at(&mut last, file.metadata()?.len().saturating_sub(1))?;
        let start = if last == [b'\n'] { "" } else { "\n" };
        file.write_all(format!("{start}{}\n", serde_json::to_string(entry)?).as_bytes())?;
        if is_durable { file.sync_data() } else { Ok(()) }
    };
    append().map_err(failed(&path))
}

/// The latest entries, oldest first.
pub fn read_audit(folder: &Path, limit: usize) -> Vec<AuditEntry> {
    let read = || -> io::Result<_> {
        let (mut file, mut tail) = (File::open(folder.join(FILE))?, Vec::new());
        file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(TAIL)))?;
        file.take(TAIL).read_to_end(&mut tail).map(|_| tail)
    };
    let tail = read().unwrap_or_default();
    let lines = tail.rsplit(|byte| *byte == b'\n');
    let mut entries: Vec<_> =
        lines.filter_map(|line| serde_json::from_slice(line).ok()).take(limit).collect();
    entries.reverse();
    entries
}

impl Store {
    pub fn append(&self, entry: &AuditEntry, is_durable: bool) -> Result<(), Error> {
        append_audit(&self.folder, entry, is_durable)
    }

    pub fn audit(&self, limit: usize) -> Vec<AuditEntry> {
        read_audit(&self.folder, limit)
    }
}
