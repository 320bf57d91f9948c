//! Recordings of faults. Each holds its project, so that it can be copied away and played anywhere.

use std::fs::{self, File};
use std::io::{ErrorKind, Read};
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::sealed::{self, Kind};
use crate::{Error, Resource, Store, failed};

const KEPT_RECORDINGS: u64 = 20;

#[derive(Serialize, Deserialize)]
pub struct Flight<R> {
    /// Of the fault, in RFC 3339.
    pub time: String,
    pub device: String,
    /// The encoded bundle, and the container as it was after all online changes.
    pub project: String,
    pub resource: Resource,
    pub recording: R,
}

impl Store {
    /// Removes the oldest ones. Returns where the new one is.
    pub fn save_flight(&self, flight: &Flight<impl Serialize>) -> Result<PathBuf, Error> {
        let kept: Vec<u64> =
            self.keys(Kind::Recording).iter().filter_map(|key| key.parse().ok()).collect();
        let number = kept.iter().max().map_or(1, |last| last.saturating_add(1));
        for old in kept.into_iter().filter(|own| number - own >= KEPT_RECORDINGS) {
            _ = fs::remove_file(self.path(Kind::Recording, &old.to_string()));
        }
        let key = number.to_string();
        self.write_json(Kind::Recording, &key, flight).map(|()| self.path(Kind::Recording, &key))
    }
}

/// By its first words, whatever its name.
pub fn is_flight(path: &Path) -> bool {
    const START: &[u8] = b"bumpless recording ";
    let mut start = [0; START.len()];
    path.is_file()
        && File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
        && start == START
}

pub fn read_flight<R: DeserializeOwned>(path: &Path) -> Result<Flight<R>, Error> {
    let body = sealed::read(Kind::Recording, path.to_owned())?;
    let body = body.ok_or_else(|| failed(path)(ErrorKind::NotFound.into()))?;
    serde_json::from_slice(&body)
        .map_err(|why| Error::Damaged { path: path.to_owned(), why: why.to_string() })
}
