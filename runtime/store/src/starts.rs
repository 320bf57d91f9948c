//! Counts the starts that ended badly, so that an application cannot crash its device for ever.
//!
//! The file has a letter for each event since the device last proved healthy.

use std::fs::File;
use std::io::{Read, Write};

use crate::{Error, Store, failed, private};

const FILE: &str = "starts-1";
const START_MARK: u8 = b's';
/// For the handler of a fatal signal to append.
pub const CRASH_MARK: u8 = b'c';

pub struct Starts {
    pub file: File,
    /// Earlier starts that did not last, and how many of them are known to have crashed.
    pub failed: usize,
    pub crashed: usize,
}

impl Store {
    pub fn note_start(&self) -> Result<Starts, Error> {
        let path = self.folder.join(FILE);
        let note = || {
            let (mut file, mut marks) =
                (private().read(true).append(true).open(&path)?, Vec::new());
            (&file).take(1 << 16).read_to_end(&mut marks)?;
            file.write_all(&[START_MARK])?;
            file.sync_data()?;
            let count = |mark| marks.iter().filter(|own| **own == mark).count();
            Ok(Starts { file, failed: count(START_MARK), crashed: count(CRASH_MARK) })
        };
        note().map_err(failed(&path))
    }
}

impl Starts {
    /// The device has run for a while, taken a new application or stopped cleanly.
    pub fn forget(&self) {
        _ = self.file.set_len(0);
    }
}
