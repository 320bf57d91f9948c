//! Files that only their owner can read, and that appear whole or not at all.

use std::fmt::Display;
use std::fs::{DirBuilder, File};
use std::io::{self, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;

use bumpless_model::Diagnostic;

use crate::codes;

pub fn unusable<E: Display>(path: &Path) -> impl FnOnce(E) -> Diagnostic {
    move |cause| {
        codes::error(codes::UNUSABLE_FILE, format!("cannot use {}: {cause}", path.display()))
            .help("see that it is whole and belongs to the user that runs Bumpless")
    }
}

pub fn make_folder(folder: &Path) -> Result<(), Diagnostic> {
    DirBuilder::new().recursive(true).mode(0o700).create(folder).map_err(unusable(folder))
}

pub fn write_private(path: &Path, bytes: &[u8]) -> Result<(), Diagnostic> {
    let write = || -> io::Result<()> {
        let folder = path.parent().unwrap_or(path);
        // A temporary file has the mode 0600 from the start.
        let mut file = tempfile::NamedTempFile::new_in(folder)?;
        file.write_all(bytes)?;
        file.as_file().sync_all()?;
        file.persist(path)?;
        File::open(folder)?.sync_all()
    };
    write().map_err(unusable(path))
}

/// Keeps other writers out of the folder until the result is dropped.
pub fn lock(folder: &Path) -> Result<File, Diagnostic> {
    File::open(folder).and_then(|file| file.lock().map(|()| file)).map_err(unusable(folder))
}
