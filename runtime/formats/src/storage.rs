//! Where a load gets its files: from the disk, or from a bundle. Nothing else in a load does I/O.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bumpless_model::{Diagnostic, SourceFile};
use rustc_hash::FxHashSet;

use crate::files::{self, ECLIPSE_FILE, ROOT_MARKS, normal};
use crate::source::{cannot_read, decode, read_bytes};

/// By their [`normal`] paths.
pub type Files = BTreeMap<PathBuf, Vec<u8>>;

pub enum Storage<'a> {
    /// Notes all that a load from [`Self::Memory`] will need for the same result.
    Disk(&'a mut Files),
    Memory(BTreeMap<PathBuf, &'a [u8]>),
}

impl<'a> Storage<'a> {
    pub fn memory(files: &'a Files) -> Self {
        Self::Memory(files.iter().map(|(path, bytes)| (normal(path), bytes.as_slice())).collect())
    }

    pub fn read(&mut self, path: &Path) -> Result<Arc<SourceFile>, Diagnostic> {
        let key = normal(path);
        let name = key.to_string_lossy().into_owned();
        match self {
            Self::Disk(noted) => {
                let bytes = read_bytes(path)?;
                let file = decode(&name, &bytes);
                noted.insert(key, bytes);
                file
            }
            Self::Memory(files) => decode(
                &name,
                files.get(&key).ok_or_else(|| cannot_read(&key, &"it is not in the bundle"))?,
            ),
        }
    }

    /// On the disk, it stops one byte past the limit on a file's size.
    pub fn read_binary(&mut self, path: &Path) -> Result<Vec<u8>, Diagnostic> {
        let key = normal(path);
        match self {
            Self::Disk(noted) => {
                read_bytes(path).inspect(|bytes| _ = noted.insert(key, bytes.clone()))
            }
            Self::Memory(files) => files
                .get(&key)
                .map(|own| own.to_vec())
                .ok_or_else(|| cannot_read(&key, &"it is not in the bundle")),
        }
    }

    pub fn has(&self, file: &Path) -> bool {
        match self {
            Self::Disk(_) => file.exists(),
            Self::Memory(files) => files.contains_key(&normal(file)),
        }
    }

    pub fn lacks_folder(&self, folder: &Path) -> bool {
        matches!(self, Self::Disk(_)) && !folder.exists()
    }

    /// The readable files down to `depth`, sorted, and what could not be searched. A bundle has no
    /// folders, so there a missing one is empty.
    pub fn list(&self, folder: &Path, depth: usize) -> (Vec<PathBuf>, Vec<Diagnostic>) {
        let Self::Memory(files) = self else { return files::walk(folder, depth) };
        let folder = normal(folder);
        let is_inside = |path: &&PathBuf| {
            let rest = if folder == Path::new(".") {
                Ok(path.as_path())
            } else {
                path.strip_prefix(&folder)
            };
            rest.is_ok_and(|rest| {
                rest.is_relative()
                    && rest.iter().count() <= depth
                    && !rest.iter().any(files::is_hidden)
            })
        };
        (
            files
                .keys()
                .filter(is_inside)
                .filter(|path| files::is_readable(path))
                .cloned()
                .collect(),
            Vec::new(),
        )
    }

    /// Keeps the first of the paths that lead to one file.
    pub fn deduplicate(&self, paths: &mut Vec<PathBuf>) {
        let mut seen = FxHashSet::default();
        let is_disk = matches!(self, Self::Disk(_));
        let identity = |path: &Path| {
            is_disk.then(|| path.canonicalize().ok()).flatten().unwrap_or_else(|| normal(path))
        };
        paths.retain(|path| seen.insert(identity(path)));
    }

    /// The nearest folder above a file that is marked as a project's.
    pub fn marked_root(&mut self, file: &Path) -> Option<PathBuf> {
        match self {
            Self::Disk(noted) => {
                let root = files::marked_root(file)?;
                noted.entry(normal(&root.join(ECLIPSE_FILE))).or_default();
                Some(root)
            }
            Self::Memory(_) => files::folders_above(file)
                .find(|folder| ROOT_MARKS.iter().any(|mark| self.has(&folder.join(mark)))),
        }
    }
}
