//! The file in which `--cache` keeps results from one run to the next.

use std::io::{ErrorKind, Write};
use std::path::Path;

use bumpless_verifier::{Answer, Known};
use sha2::{Digest, Sha256};

use crate::exit::Failure;

const KIND: &[u8] = b"bumpless verification cache ";
const HEADER: &[u8] = b"bumpless verification cache 1\n";
/// A cache that has grown beyond this starts afresh.
const MAX_RESULTS: usize = 200_000;

pub struct Cache<'a> {
    path: Option<&'a Path>,
    known: Known,
}

impl<'a> Cache<'a> {
    /// One that is damaged or of another version counts as empty. Any other file is left alone.
    pub fn read(path: Option<&'a Path>) -> Result<Self, Failure> {
        let bytes = match path.map(|own| (own, std::fs::read(own))) {
            Some((_, Ok(bytes))) if bytes.is_empty() || bytes.starts_with(KIND) => bytes,
            Some((path, Ok(_))) => {
                return Err(Failure::usage(
                    format!("{} is no cache", path.display()),
                    "name a file that does not exist yet",
                ));
            }
            Some((path, Err(error))) if error.kind() != ErrorKind::NotFound => {
                return Err(Failure::system(&format!("cannot read {}", path.display()), &error));
            }
            _ => Vec::new(),
        };
        let sealed = bytes.strip_prefix(HEADER).and_then(|own| own.split_first_chunk::<32>());
        let body = sealed.filter(|(hash, body)| Sha256::digest(body)[..] == hash[..]);
        let known = body.and_then(|(_, own)| postcard::from_bytes::<Known>(own).ok());
        Ok(Self { path, known: known.filter(|own| own.len() < MAX_RESULTS).unwrap_or_default() })
    }

    pub fn known(&self) -> Known {
        self.known.clone()
    }

    pub fn learn(&mut self, answer: &Answer) {
        self.known.extend(answer.learned.iter().cloned());
    }

    pub fn write(&self) -> Result<(), Failure> {
        let Some(path) = self.path else { return Ok(()) };
        let write = || {
            let body = postcard::to_stdvec(&self.known).map_err(std::io::Error::other)?;
            let folder =
                path.parent().filter(|own| !own.as_os_str().is_empty()).unwrap_or(Path::new("."));
            let mut file = tempfile::NamedTempFile::new_in(folder)?;
            file.write_all(&[HEADER, &Sha256::digest(&body), &body].concat())?;
            file.persist(path).map(drop).map_err(|own| own.error)
        };
        write().map_err(|error: std::io::Error| {
            Failure::system(&format!("cannot write {}", path.display()), &error)
        })
    }
}
