//! What a device keeps on disk: its versions, retained values and the audit log.
//!
//! # Invariants
//! - A file appears whole or not at all, and only once all that it refers to is on the disk.
//! - `head` names the version to start. Replacing it is the one step that changes what starts.
//!
//! `docs/store.md` has the formats. They are a promise: a change needs a new number and a migration.

#![forbid(unsafe_code)]

mod audit;
mod flight;
mod retained;
mod sealed;
mod starts;
mod version;

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

pub use audit::{append_audit, read_audit};
pub use flight::{Flight, is_flight, read_flight};
pub use retained::Retained;
pub use sealed::hash;
pub use starts::{CRASH_MARK, Starts};
pub use version::{Block, Head, Resource, Version};

use crate::sealed::Kind;

/// The format of all files that this version writes.
pub const FORMAT: u32 = 1;
/// How many versions stay on disk.
pub const KEPT_VERSIONS: u64 = 64;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{}: {cause}", path.display())]
    Io { path: PathBuf, cause: io::Error },
    #[error("{} is damaged: {why}", path.display())]
    Damaged { path: PathBuf, why: String },
    #[error("{} has format {found}, and this version of Bumpless reads format {FORMAT}", path.display())]
    LaterFormat { path: PathBuf, found: u32 },
    #[error("{} is in use by another process", path.display())]
    InUse { path: PathBuf },
}

pub struct Store {
    folder: PathBuf,
    /// Locked, and synced after each change of names.
    handle: File,
}

fn failed(path: &Path) -> impl FnOnce(io::Error) -> Error {
    move |cause| Error::Io { path: path.to_owned(), cause }
}

/// Creates a file that only its owner can read, since a project may hold passwords.
fn private() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.create(true).mode(0o600);
    options
}

impl Store {
    /// Makes the folder if need be, and takes it for this process.
    pub fn open(folder: &Path) -> Result<Self, Error> {
        if !folder.is_dir() {
            let missing: Vec<_> = folder
                .ancestors()
                .take_while(|own| !own.as_os_str().is_empty() && !own.exists())
                .collect();
            fs::create_dir_all(folder).map_err(failed(folder))?;
            for parent in missing.into_iter().map(|own| own.join("..")) {
                File::open(&parent).and_then(|own| own.sync_all()).map_err(failed(&parent))?;
            }
        }
        let handle = File::open(folder).map_err(failed(folder))?;
        match handle.try_lock() {
            Ok(()) => Ok(Self { folder: folder.to_owned(), handle }),
            Err(TryLockError::WouldBlock) => Err(Error::InUse { path: folder.to_owned() }),
            Err(TryLockError::Error(cause)) => Err(failed(folder)(cause)),
        }
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// `None` if nothing has been stored yet.
    pub fn head(&self) -> Result<Option<Head>, Error> {
        self.read_json(Kind::Head, "")
    }

    pub fn version(&self, number: u64) -> Result<Option<Version>, Error> {
        self.read_json(Kind::Version, &number.to_string())
    }

    /// The encoded bundle with this hash.
    pub fn project(&self, hash: &str) -> Result<Vec<u8>, Error> {
        let path = self.path(Kind::Project, hash);
        self.read(Kind::Project, hash)?.ok_or_else(|| failed(&path)(io::ErrorKind::NotFound.into()))
    }

    /// The highest number that any stored version has.
    pub fn latest_number(&self) -> u64 {
        self.keys(Kind::Version).iter().filter_map(|key| key.parse().ok()).max().unwrap_or(0)
    }

    /// Puts a version on the disk, without making it the one to start. `bundle` is what its
    /// `project` is the hash of.
    pub fn stage(&self, version: &Version, bundle: &[u8]) -> Result<(), Error> {
        if self.read(Kind::Project, &version.project).ok().flatten().is_none_or(|own| own != bundle)
        {
            self.write(Kind::Project, &version.project, bundle)?;
        }
        self.write_json(Kind::Version, &version.number.to_string(), version)
    }

    pub fn activate(&self, head: &Head) -> Result<(), Error> {
        self.write_json(Kind::Head, "", head)
    }

    /// What the coordination between devices keeps here. `None` if it has kept nothing yet.
    pub fn coordination<T: serde::de::DeserializeOwned>(&self) -> Result<Option<T>, Error> {
        self.read_json(Kind::Coordination, "")
    }

    pub fn save_coordination(&self, value: &impl serde::Serialize) -> Result<(), Error> {
        self.write_json(Kind::Coordination, "", value)
    }

    /// Removes what no start and no rollback can need. What cannot be removed stays.
    pub fn prune(&self, head: &Head) {
        let remove = |kind, key: &str| _ = fs::remove_file(self.path(kind, key));
        let own = head.version.to_string();
        self.keys(Kind::Retained)
            .iter()
            .filter(|key| **key != own)
            .for_each(|key| remove(Kind::Retained, key));
        let (old, kept): (Vec<_>, Vec<_>) = (self.keys(Kind::Version).into_iter())
            .filter_map(|key| key.parse::<u64>().ok())
            .partition(|number| number.saturating_add(KEPT_VERSIONS) <= head.version);
        old.iter().for_each(|number| remove(Kind::Version, &number.to_string()));
        // Projects are few unless there have been many swaps, and finding the unused ones takes reading.
        let projects = self.keys(Kind::Project);
        if projects.len() as u64 > KEPT_VERSIONS + KEPT_VERSIONS / 2 {
            let used: Result<Vec<_>, _> =
                kept.into_iter().map(|number| self.version(number)).collect();
            let Ok(used) = used else { return };
            let is_used =
                |key: &&String| used.iter().flatten().any(|version| version.project == **key);
            projects.iter().filter(|key| !is_used(key)).for_each(|key| remove(Kind::Project, key));
        }
    }
}
