//! Type files, one by one and by the folder.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use bumpless_model::catalog::Unreadable;
use bumpless_model::{Declaration, Diagnostic, SourceFile};
use rustc_hash::FxHashSet;

use crate::files::{FileKind, walk};
use crate::source::{cannot_read, read_source};
use crate::text;

/// What one file declares.
#[derive(Default)]
pub(crate) struct Contents {
    /// Only those without errors.
    pub declarations: Vec<Declaration>,
    /// The names of the others.
    pub broken: Vec<String>,
    pub diagnostics: Vec<Diagnostic>,
}

#[derive(Debug, Default)]
pub struct TypeFiles {
    pub declarations: Vec<Declaration>,
    /// Types with errors, which matter only if they are used.
    pub unreadable: Vec<Unreadable>,
    /// What stops a load, such as a missing folder.
    pub diagnostics: Vec<Diagnostic>,
}

/// Reads a file in the textual syntax or in XML. A declaration that has an error is left out.
pub fn read_type_file(path: &Path) -> (Vec<Declaration>, Vec<Diagnostic>) {
    let Contents { declarations, diagnostics, .. } = read(path);
    (declarations, diagnostics)
}

/// As [`read_type_file`], for a text that is already in memory.
pub fn parse_type_file(file: &Arc<SourceFile>) -> (Vec<Declaration>, Vec<Diagnostic>) {
    let Contents { declarations, diagnostics, .. } = parse(file);
    (declarations, diagnostics)
}

/// Reads every type file in these folders and below them, once. An entry may also be a file.
pub fn read_types(folders: &[PathBuf]) -> TypeFiles {
    let mut types = TypeFiles::default();
    let mut seen = FxHashSet::default();
    for folder in folders {
        if let Err(error) = folder.metadata() {
            types.diagnostics.push(cannot_read(folder, &error));
            continue;
        }
        let (files, problems) = walk(folder);
        types.diagnostics.extend(problems);
        for path in files.into_iter().filter(|path| FileKind::of(path) == Some(FileKind::Types)) {
            if seen.insert(path.canonicalize().unwrap_or_else(|_| path.clone())) {
                types.add(&path);
            }
        }
    }
    types
}

impl TypeFiles {
    fn add(&mut self, path: &Path) {
        let Contents { declarations, mut broken, mut diagnostics } = read(path);
        diagnostics.retain(Diagnostic::is_error);
        if !diagnostics.is_empty() {
            // An error may have hidden a declaration, and a file is mostly named after its type.
            let stem = path.file_stem().unwrap_or_default().to_string_lossy();
            let is_known = broken.iter().any(|name| name.eq_ignore_ascii_case(&stem))
                || declarations.iter().any(|own| own.name().is(&stem));
            broken.extend((!is_known).then(|| stem.into_owned()));
            let entry = |name| Unreadable { name, diagnostics: diagnostics.clone() };
            self.unreadable.extend(broken.into_iter().map(entry));
        }
        self.declarations.extend(declarations);
    }
}

fn read(path: &Path) -> Contents {
    match read_source(path) {
        Ok(file) => parse(&file),
        Err(error) => Contents { diagnostics: vec![error], ..Contents::default() },
    }
}

fn parse(file: &Arc<SourceFile>) -> Contents {
    text::contents(file)
}
