//! Where a project's tests are.

use std::path::{Path, PathBuf};

use bumpless_formats::MAX_FOLDER_ENTRIES;
use bumpless_model::{Diagnostic, SourceFile, Span};
use walkdir::{DirEntry, WalkDir};

use super::codes;

const FOLDER: &str = "tests";

pub fn is_test_file(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("test"))
}

fn is_test_folder(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.eq_ignore_ascii_case(FOLDER))
}

pub fn project_folder(project: &Path) -> PathBuf {
    if project.is_dir() { project.to_owned() } else { bumpless_formats::project_root(project) }
}

/// The folder of the project that a test file belongs to.
pub fn owner(file: &Path) -> Result<PathBuf, Diagnostic> {
    let above = |file: &Path| {
        let folder = file.ancestors().find(|own| is_test_folder(own))?.parent()?;
        Some(if folder.as_os_str().is_empty() { Path::new(".") } else { folder }.to_owned())
    };
    above(file).or_else(|| above(&file.canonicalize().ok()?)).ok_or_else(|| {
        let start = SourceFile::new(file.to_string_lossy(), "").span(0..0);
        Diagnostic::error(codes::STRUCTURE, &start, "this file belongs to no project")
            .help("move it to the folder tests, beside project.ron")
    })
}

/// The test files of all projects in a folder and below it, sorted. Hidden ones are left out.
pub fn find_files(folder: &Path) -> Result<Vec<PathBuf>, Diagnostic> {
    let is_visible = |entry: &DirEntry| {
        entry.depth() == 0 || !entry.file_name().as_encoded_bytes().starts_with(b".")
    };
    let entries = WalkDir::new(folder).follow_links(true).sort_by_file_name();
    let mut files = Vec::new();
    for (count, entry) in entries.into_iter().filter_entry(is_visible).enumerate() {
        if count == MAX_FOLDER_ENTRIES {
            let message = format!("{} holds more than {count} files", folder.display());
            let error = Diagnostic::error(codes::LIMIT, &Span::default(), message);
            return Err(error.help("give the project a folder of its own"));
        }
        // Tests that cannot be read must not pass for absent ones, so they are left to the reader.
        let path = match &entry {
            Ok(entry) => Some(entry.path()).filter(|own| is_test_file(own) && !own.is_dir()),
            Err(error) if error.loop_ancestor().is_some() => None,
            Err(error) => error.path().filter(|own| is_test_file(own) || own.is_dir()),
        };
        let path = path.filter(|path| owner(path).is_ok());
        files.extend(path.map(|path| path.strip_prefix(".").unwrap_or(path).to_owned()));
    }
    Ok(files)
}

/// One project's test files. A project that lies among them has its own.
pub fn tests_of(project: &Path) -> Result<Vec<PathBuf>, Diagnostic> {
    let entries = project.read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
    let mut files = Vec::new();
    for folder in entries.filter(|path| is_test_folder(path)) {
        files.extend(find_files(&folder)?);
    }
    let is_own = |folder: PathBuf| folder.canonicalize().ok() == project.canonicalize().ok();
    files.retain(|file| owner(file).is_ok_and(is_own));
    files.sort();
    Ok(files)
}

pub fn none_in(project: &Path) -> Diagnostic {
    let message = format!("there are no tests in {}", project.join(FOLDER).display());
    Diagnostic::error(codes::NO_TESTS, &Span::default(), message)
        .help("put them there in files that end in .test; `bumpless new` makes an example")
}
