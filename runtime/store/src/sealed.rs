//! Files that are written atomically, and that show whether they are whole.
//!
//! The first line is `bumpless KIND FORMAT SHA-256`, and the hash is that of the rest.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::PathBuf;

use serde::Serialize;
use serde::de::DeserializeOwned;
use sha2::{Digest, Sha256};

use crate::{Error, FORMAT, Store, failed};

/// More than the largest state that a device can hold.
const MAX_FILE_SIZE: u64 = 2 << 30;
/// Only the process that holds the store writes, and one file at a time.
const SCRATCH: &str = "incomplete";

#[derive(Clone, Copy)]
pub(crate) enum Kind {
    Head,
    Version,
    Project,
    Retained,
    Coordination,
    Recording,
}

impl Kind {
    fn name(self) -> &'static str {
        match self {
            Self::Head => "head",
            Self::Version => "version",
            Self::Project => "project",
            Self::Retained => "retained",
            Self::Coordination => "coordination",
            Self::Recording => "recording",
        }
    }
}

/// SHA-256, in hexadecimal.
pub fn hash(bytes: &[u8]) -> String {
    format!("{:x}", Sha256::digest(bytes))
}

/// `None` if there is no such file.
pub(crate) fn read(kind: Kind, path: PathBuf) -> Result<Option<Vec<u8>>, Error> {
    let mut bytes = Vec::new();
    match File::open(&path).and_then(|file| file.take(MAX_FILE_SIZE).read_to_end(&mut bytes)) {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(None),
        other => other.map_err(failed(&path))?,
    };
    let body = bytes.iter().take(200).position(|byte| *byte == b'\n').map_or(0, |end| end + 1);
    let header = String::from_utf8_lossy(&bytes[..body]);
    let why = match header.split_whitespace().collect::<Vec<_>>()[..] {
        ["bumpless", name, format, sum] if name == kind.name() => match format.parse() {
            Ok(FORMAT) if sum == hash(&bytes[body..]) => {
                return Ok(Some(bytes.split_off(body)));
            }
            Ok(found) if found > FORMAT => return Err(Error::LaterFormat { path, found }),
            _ => "its checksum is wrong",
        },
        _ => "its first line is not the store's",
    };
    Err(Error::Damaged { path, why: why.into() })
}

impl Store {
    pub(crate) fn path(&self, kind: Kind, key: &str) -> PathBuf {
        let key: String = key.chars().filter(char::is_ascii_alphanumeric).collect();
        self.folder.join(if key.is_empty() {
            kind.name().to_owned()
        } else {
            format!("{}-{key}", kind.name())
        })
    }

    pub(crate) fn keys(&self, kind: Kind) -> Vec<String> {
        let names = fs::read_dir(&self.folder)
            .into_iter()
            .flatten()
            .filter_map(|entry| entry.ok()?.file_name().into_string().ok());
        let keys = names
            .filter_map(|name| Some(name.strip_prefix(kind.name())?.strip_prefix('-')?.to_owned()));
        keys.filter(|key| key.chars().all(|own| own.is_ascii_alphanumeric())).collect()
    }

    pub(crate) fn write(&self, kind: Kind, key: &str, body: &[u8]) -> Result<(), Error> {
        let (scratch, path) = (self.folder.join(SCRATCH), self.path(kind, key));
        let write = || {
            let mut file = crate::private().write(true).truncate(true).open(&scratch)?;
            file.write_all(
                format!("bumpless {} {FORMAT} {}\n", kind.name(), hash(body)).as_bytes(),
            )?;
            file.write_all(body)?;
            file.sync_all()?;
            fs::rename(&scratch, &path)?;
            self.handle.sync_all()
        };
        write().inspect_err(|_| _ = fs::remove_file(&scratch)).map_err(failed(&path))
    }

    /// `None` if there is no such file.
    pub(crate) fn read(&self, kind: Kind, key: &str) -> Result<Option<Vec<u8>>, Error> {
        read(kind, self.path(kind, key))
    }

    pub(crate) fn damaged(&self, kind: Kind, key: &str, why: impl ToString) -> Error {
        Error::Damaged { path: self.path(kind, key), why: why.to_string() }
    }

    pub(crate) fn write_json(
        &self,
        kind: Kind,
        key: &str,
        value: &impl Serialize,
    ) -> Result<(), Error> {
        let body = serde_json::to_vec(value).map_err(|why| self.damaged(kind, key, why))?;
        self.write(kind, key, &body)
    }

    pub(crate) fn read_json<T: DeserializeOwned>(
        &self,
        kind: Kind,
        key: &str,
    ) -> Result<Option<T>, Error> {
        let parse = |body: Vec<u8>| {
            serde_json::from_slice(&body).map_err(|why| self.damaged(kind, key, why))
        };
        self.read(kind, key)?.map(parse).transpose()
    }
}
