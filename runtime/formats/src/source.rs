//! The one place where bytes become text.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;

use bumpless_model::{Diagnostic, SourceFile, Span};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::codes;

/// The largest file that is read, in bytes.
pub const MAX_FILE_SIZE: usize = 64 << 20;

/// Reads a file and [`decode`]s it.
pub fn read_source(path: &Path) -> Result<Arc<SourceFile>, Diagnostic> {
    decode(&path.to_string_lossy(), &read_bytes(path)?)
}

/// Stops one byte past the limit.
pub(crate) fn read_bytes(path: &Path) -> Result<Vec<u8>, Diagnostic> {
    let read = || {
        // Opening a pipe that has no writer would never return.
        if !path.metadata()?.is_file() {
            return Err(io::Error::other("it is not a regular file"));
        }
        let mut bytes = Vec::new();
        File::open(path)?.take(MAX_FILE_SIZE as u64 + 1).read_to_end(&mut bytes)?;
        Ok(bytes)
    };
    read().map_err(|error| cannot_read(path, &error))
}

/// Takes UTF-8 and UTF-16, with or without a byte-order mark. Anything else is in the encoding that
/// its XML declaration names, or in Windows-1252. Every line break becomes a line feed.
pub fn decode(path: &str, bytes: &[u8]) -> Result<Arc<SourceFile>, Diagnostic> {
    if bytes.len() > MAX_FILE_SIZE {
        let message = format!("the file is larger than {} MiB", MAX_FILE_SIZE >> 20);
        return Err(Diagnostic::error(codes::LIMIT, &start_of(path), message).help("split it"));
    }
    let (text, damaged_as) = characters(bytes);
    // Joining files leaves a byte-order mark in front, and DOS editors end with Ctrl-Z.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches(['\u{1a}', '\0']);
    let file = SourceFile::new(path, text.replace("\r\n", "\n").replace('\r', "\n"));
    let (at, message) = match (file.text().find('\0'), damaged_as) {
        (Some(at), _) => (
            file.span(at..at + 1),
            "this is a NUL character, as in a binary file or in UTF-32".to_owned(),
        ),
        (None, Some(encoding)) => {
            let at = file.text().find(char::REPLACEMENT_CHARACTER).unwrap_or(0);
            (file.span(at..at + 1), format!("these bytes are not valid {}", encoding.name()))
        }
        (None, None) => return Ok(file),
    };
    Err(Diagnostic::error(codes::ENCODING, &at, message).help("save the file as UTF-8 text"))
}

/// The text, and its encoding if some bytes do not fit that.
fn characters(bytes: &[u8]) -> (Cow<'_, str>, Option<&'static Encoding>) {
    let (encoding, mark) = match (Encoding::for_bom(bytes), bytes) {
        (Some(marked), _) => marked,
        (None, [1..=127, 0, ..]) => (UTF_16LE, 0),
        (None, [0, 1..=127, ..]) => (UTF_16BE, 0),
        // Editors convert a file and leave its declaration, and valid UTF-8 is no accident.
        (None, _) => match str::from_utf8(bytes) {
            Ok(text) => return (text.into(), None),
            Err(_) => (declared_code_page(bytes).unwrap_or_else(|| undeclared(bytes)), 0),
        },
    };
    let (text, damaged) = encoding.decode_without_bom_handling(&bytes[mark..]);
    (text, damaged.then_some(encoding))
}

/// Reading UTF-8 with a stray byte as a code page would garble all its other letters.
fn undeclared(bytes: &[u8]) -> &'static Encoding {
    let letters: usize =
        bytes.utf8_chunks().map(|own| own.valid().chars().filter(|c| !c.is_ascii()).count()).sum();
    let strays = bytes.utf8_chunks().filter(|own| !own.invalid().is_empty()).count();
    if letters >= strays { UTF_8 } else { WINDOWS_1252 }
}

fn declared_code_page(bytes: &[u8]) -> Option<&'static Encoding> {
    let declaration = bytes.strip_prefix(b"<?xml")?.split(|byte| *byte == b'>').next()?;
    let (_, rest) = str::from_utf8(declaration).ok()?.split_once("encoding")?;
    let encoding = Encoding::for_label_no_replacement(rest.split(['"', '\'']).nth(1)?.as_bytes())?;
    (!encoding.name().starts_with("UTF-")).then_some(encoding)
}

/// The offset of a line and a column in characters, both counted from 1.
pub(crate) fn offset_of(text: &str, line: usize, column: usize) -> usize {
    let start: usize = text.split_inclusive('\n').take(line.saturating_sub(1)).map(str::len).sum();
    start + text[start..].chars().take(column.saturating_sub(1)).map(char::len_utf8).sum::<usize>()
}

/// Where a finding about a whole file is shown.
pub(crate) fn start_of(path: &str) -> Span {
    SourceFile::new(path, "").span(0..0)
}

pub(crate) fn cannot_read(path: &Path, cause: &dyn std::fmt::Display) -> Diagnostic {
    let message = format!("cannot read {}: {cause}", path.display());
    Diagnostic::error(codes::UNREADABLE_FILE, &start_of(&path.to_string_lossy()), message)
        .help("check the path and its permissions")
}
