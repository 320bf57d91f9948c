//! Type files, one by one and by the folder.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use bumpless_model::catalog::Unreadable;
use bumpless_model::{Declaration, Diagnostic, SourceFile};
use rustc_hash::FxHashSet;

use crate::files::{ECLIPSE_FILE, FileKind, normal};
use crate::source::read_source;
use crate::storage::{Files, Storage};
use crate::{codes, text, xml};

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
    /// Errors only for what stops a load, such as a missing folder.
    pub diagnostics: Vec<Diagnostic>,
}

/// Reads a file in the textual syntax or in XML. A declaration that has an error is left out.
pub fn read_type_file(path: &Path) -> (Vec<Declaration>, Vec<Diagnostic>) {
    read_source(path).map_or_else(|error| (Vec::new(), vec![error]), |file| parse_type_file(&file))
}

/// As [`read_type_file`], for a text that is already in memory.
pub fn parse_type_file(file: &Arc<SourceFile>) -> (Vec<Declaration>, Vec<Diagnostic>) {
    let Contents { declarations, diagnostics, .. } = parse(file);
    (declarations, diagnostics)
}

/// Reads every type file in these folders and below them, once. An entry may also be a file.
pub fn read_types(folders: &[PathBuf]) -> TypeFiles {
    let folders = folders.iter().map(|folder| (folder.as_path(), usize::MAX));
    TypeFiles::read(&mut Storage::Disk(&mut Files::new()), folders)
}

impl TypeFiles {
    /// Each folder comes with the depth to which it is searched.
    pub(crate) fn read<'a>(
        storage: &mut Storage<'_>,
        folders: impl Iterator<Item = (&'a Path, usize)>,
    ) -> Self {
        let (mut types, mut paths) = (Self::default(), Vec::new());
        for (folder, depth) in folders {
            let (mut files, problems) = storage.list(folder, depth);
            types.diagnostics.extend(problems);
            // A library that is missing shows as the types that are unknown without it.
            files.extend(
                linked_folders(storage, folder)
                    .iter()
                    .flat_map(|linked| storage.list(linked, depth).0),
            );
            paths.extend(
                files.into_iter().filter(|path| FileKind::of(path) == Some(FileKind::Types)),
            );
        }
        storage.deduplicate(&mut paths);
        for path in paths {
            let unread = |error| Contents { diagnostics: vec![error], ..Contents::default() };
            types.add(&path, storage.read(&path).map_or_else(unread, |file| parse(&file)));
        }
        types.rename_copies();
        types
    }

    /// A copied XML file may keep the `Name` of its original. 4diac IDE goes by the file's name.
    fn rename_copies(&mut self) {
        let is_original =
            |own: &&Declaration| xml_file_stem(own).is_some_and(|stem| own.name().is(&stem));
        let originals: FxHashSet<_> =
            self.declarations.iter().filter(is_original).map(Declaration::qualified_name).collect();
        for declaration in
            self.declarations.iter_mut().filter(|own| originals.contains(&own.qualified_name()))
        {
            let Some(stem) = xml_file_stem(declaration).filter(|stem| !declaration.name().is(stem))
            else {
                continue;
            };
            let name = match declaration {
                Declaration::Block(own) => &mut Arc::make_mut(own).name,
                Declaration::Adapter(own) => &mut Arc::make_mut(own).name,
                Declaration::DataType(own) => &mut Arc::make_mut(own).name,
                Declaration::Constants(own) => &mut Arc::make_mut(own).name,
                // Its body assigns the result to the name.
                Declaration::Function(_) => continue,
            };
            let message = format!("{name} has a file of its own, so this type is called {stem}");
            let warning = Diagnostic::warning(codes::MISNAMED_TYPE, &name.span, message);
            self.diagnostics.push(warning.help("make the Name that of the file"));
            name.text = stem;
        }
    }

    fn add(
        &mut self,
        path: &Path,
        Contents { declarations, mut broken, mut diagnostics }: Contents,
    ) {
        diagnostics.retain(Diagnostic::is_error);
        if !diagnostics.is_empty() {
            // An error may have hidden a declaration, and a file is mostly named after its type.
            let stem = path.file_stem().unwrap_or_default().to_string_lossy();
            let is_known = broken.iter().any(|name| name.eq_ignore_ascii_case(&stem))
                || declarations.iter().any(|own| own.name().is(&stem));
            broken.extend((!is_known).then(|| stem.into_owned()));
            // A use of the type shows only the first error.
            let entry = |name| Unreadable { name, diagnostics: diagnostics[..1].to_vec() };
            self.unreadable.extend(broken.into_iter().map(entry));
        }
        self.declarations.extend(declarations);
    }
}

fn xml_file_stem(declaration: &Declaration) -> Option<String> {
    let file =
        declaration.name().span.file().filter(|file| file.text().trim_start().starts_with('<'))?;
    Some(Path::new(file.path()).file_stem()?.to_string_lossy().into_owned())
}

fn linked_folders(storage: &mut Storage<'_>, folder: &Path) -> Vec<PathBuf> {
    let links =
        storage.read(&folder.join(ECLIPSE_FILE)).map(|file| xml::eclipse::linked_folders(&file));
    links.unwrap_or_default().iter().map(|link| normal(&folder.join(link))).collect()
}

fn parse(file: &Arc<SourceFile>) -> Contents {
    let extension = Path::new(file.path()).extension().unwrap_or_default();
    let is_textual = ["st", "fb"].iter().any(|own| extension.eq_ignore_ascii_case(own));
    match file.text().trim_start().chars().next() {
        Some('<') => xml::contents(file),
        None if !is_textual => xml::contents(file),
        _ => text::contents(file),
    }
}
