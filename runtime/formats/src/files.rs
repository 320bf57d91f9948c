//! Which files belong to a project, and where its folder is.

use std::path::{Path, PathBuf};

use bumpless_model::Diagnostic;
use walkdir::{DirEntry, WalkDir};

use crate::codes;
use crate::source::{cannot_read, start_of};

pub const PROJECT_FILE: &str = "project.ron";
/// The most files and folders that a search for types looks at.
pub const MAX_FOLDER_ENTRIES: usize = 200_000;

const TYPE_EXTENSIONS: [&str; 12] =
    ["st", "fb", "fbt", "adp", "dtp", "dt", "sub", "app", "fct", "gcf", "res", "dev"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum FileKind {
    Types,
    Project,
    System,
    Boot,
}

impl FileKind {
    pub fn of(path: &Path) -> Option<Self> {
        match path.extension()?.to_str()?.to_ascii_lowercase().as_str() {
            "ron" => Some(Self::Project),
            "sys" => Some(Self::System),
            "fboot" => Some(Self::Boot),
            extension => TYPE_EXTENSIONS.contains(&extension).then_some(Self::Types),
        }
    }
}

/// Whether the name is that of a type file, a `project.ron`, a `.sys` file or a boot file.
pub fn is_readable(path: &Path) -> bool {
    FileKind::of(path).is_some_and(|kind| kind != FileKind::Project || is_project_file(path))
}

fn is_project_file(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.eq_ignore_ascii_case(PROJECT_FILE))
}

/// The [`is_readable`] files in a folder and below it, sorted. Hidden ones are left out.
pub fn find_files(folder: &Path) -> Vec<PathBuf> {
    walk(folder).0
}

/// Also tells what could not be searched.
pub(crate) fn walk(folder: &Path) -> (Vec<PathBuf>, Vec<Diagnostic>) {
    let is_visible = |entry: &DirEntry| {
        entry.depth() == 0 || !entry.file_name().as_encoded_bytes().starts_with(b".")
    };
    // 4diac links its libraries into a project.
    let entries = WalkDir::new(or_here(folder)).follow_links(true).sort_by_file_name();
    let (mut files, mut problems) = (Vec::new(), Vec::new());
    for (count, entry) in entries.into_iter().filter_entry(is_visible).enumerate() {
        if count == MAX_FOLDER_ENTRIES {
            let message = format!("the folder holds more than {MAX_FOLDER_ENTRIES} files");
            let error =
                Diagnostic::error(codes::LIMIT, &start_of(&folder.to_string_lossy()), message);
            problems.push(error.help("give the project a folder of its own"));
            break;
        }
        match entry {
            Ok(entry) if !entry.file_type().is_dir() && is_readable(entry.path()) => {
                let path = entry.path();
                files.push(path.strip_prefix(".").unwrap_or(path).to_owned());
            }
            Ok(_) => {}
            Err(error) if error.depth() == 0 => problems.push(cannot_read(folder, &error)),
            // A link to a type file that is gone must not let a built-in take that type's place.
            Err(error) => {
                files.extend(error.path().filter(|path| is_readable(path)).map(Path::to_owned))
            }
        }
    }
    (files, problems)
}

/// The folder whose types a file may use: the nearest one above it with a `project.ron` or with
/// 4diac's `.project`, else its own.
pub fn project_root(file: &Path) -> PathBuf {
    let own = folder_of(file);
    let is_root = |folder: &&Path| {
        let folder = or_here(folder);
        folder.join(".project").is_file() || project_file_in(folder).is_some()
    };
    // Paths stay relative where they can, because messages show them.
    let relative = own
        .ancestors()
        .take_while(|folder| !folder.ends_with(".."))
        .filter(|_| !own.starts_with(".."));
    let absolute = own.canonicalize().unwrap_or_default();
    let found = relative.chain(absolute.ancestors()).find(is_root);
    or_here(found.unwrap_or(own)).to_owned()
}

pub(crate) fn project_file_in(folder: &Path) -> Option<PathBuf> {
    let usual = folder.join(PROJECT_FILE);
    if usual.exists() {
        Some(usual)
    } else {
        entries(folder).into_iter().find(|path| is_project_file(path))
    }
}

/// What lies directly in a folder, sorted.
pub(crate) fn entries(folder: &Path) -> Vec<PathBuf> {
    let entries = folder.read_dir().into_iter().flatten().flatten().take(MAX_FOLDER_ENTRIES);
    let mut paths: Vec<_> = entries.map(|entry| entry.path()).collect();
    paths.sort_unstable();
    paths
}

pub(crate) fn folder_of(file: &Path) -> &Path {
    or_here(file.parent().unwrap_or(file))
}

fn or_here(folder: &Path) -> &Path {
    if folder.as_os_str().is_empty() { Path::new(".") } else { folder }
}
