//! All parties in one process, and the ledger in a local file.

use std::path::PathBuf;

use super::{Arrival, Link, Packet};
use crate::protocol::{Access, Ledger};
use crate::shelf::Shelf;

pub struct LocalLink {
    shelf: Shelf,
    revision: u64,
    ledger: Ledger,
    is_failing: bool,
    arrivals: Vec<Arrival>,
}

impl LocalLink {
    /// Without a folder, the ledger ends with the process.
    pub fn open(folder: Option<PathBuf>) -> Result<Self, bumpless_store::Error> {
        let (shelf, ledger) = Shelf::open(folder)?;
        Ok(Self { shelf, revision: 0, ledger, is_failing: false, arrivals: Vec::new() })
    }

    fn write(&mut self, ledger: Ledger) -> Option<u64> {
        let outcome = self.shelf.keep(&ledger);
        let was_failing = std::mem::replace(&mut self.is_failing, outcome.is_err());
        if let (Err(why), false) = (&outcome, was_failing) {
            log::error!("no mode can be agreed until the ledger can be written: {why}");
        }
        outcome.ok()?;
        (self.revision, self.ledger) = (self.revision + 1, ledger);
        Some(self.revision)
    }
}

impl Link for LocalLink {
    fn is_sole(&self) -> bool {
        true
    }

    fn send(&mut self, packet: Packet) {
        self.arrivals.push(Arrival::Packet(packet));
    }

    fn access(&mut self, access: Access) {
        let answer = match access {
            Access::Read => Arrival::Read(Some((self.revision, self.ledger.clone()))),
            Access::Write(revision, _) if revision != self.revision => Arrival::Written(None),
            Access::Write(_, ledger) => Arrival::Written(self.write(ledger)),
        };
        self.arrivals.push(answer);
    }

    fn arrivals(&mut self) -> Vec<Arrival> {
        std::mem::take(&mut self.arrivals)
    }
}
