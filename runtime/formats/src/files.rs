//! Which files belong to a project, and where its folder is.

use std::ffi::OsStr;
use std::path::{Component, Path, PathBuf};

use bumpless_model::Diagnostic;
use walkdir::{DirEntry, WalkDir};

use crate::codes;
use crate::source::{cannot_read, start_of};

pub const PROJECT_FILE: &str = "project.ron";
/// 4diac IDE keeps this file in the folder of each project.
pub(crate) const ECLIPSE_FILE: &str = ".project";
/// The files that mark the folder of a project: ours, 4diac's and EcoStruxure's.
pub(crate) const ROOT_MARKS: [&str; 3] = [PROJECT_FILE, ECLIPSE_FILE, "IEC61499.dfbproj"];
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
    walk(folder, usize::MAX).0
}

pub(crate) fn is_hidden(name: &OsStr) -> bool {
    name.as_encoded_bytes().starts_with(b".")
}

/// Also tells what could not be searched.
pub(crate) fn walk(folder: &Path, depth: usize) -> (Vec<PathBuf>, Vec<Diagnostic>) {
    let is_visible = |entry: &DirEntry| entry.depth() == 0 || !is_hidden(entry.file_name());
    // 4diac links its libraries into a project.
    let entries =
        WalkDir::new(or_here(folder)).follow_links(true).max_depth(depth).sort_by_file_name();
    let (mut files, mut problems) = (Vec::new(), Vec::new());
    for (count, entry) in entries.into_iter().filter_entry(is_visible).enumerate() {
        if count == MAX_FOLDER_ENTRIES {
            let message = format!("the folder holds more than {MAX_FOLDER_ENTRIES} files");
            let error =
                Diagnostic::error(codes::LIMIT, &start_of(&folder.to_string_lossy()), message);
            problems.push(error.help("give the project a folder of its own"));
            break;
        }
        let file = match &entry {
            Ok(entry) => Some(entry.path()).filter(|_| !entry.file_type().is_dir()),
            Err(error) if error.depth() == 0 => {
                problems.push(cannot_read(
                    folder,
                    &error.io_error().map(ToString::to_string).unwrap_or_default(),
                ));
                None
            }
            // A link to a type file that is gone must not let a built-in take that type's place.
            Err(error) => error.path(),
        };
        files.extend(
            file.filter(|path| is_readable(path))
                .map(|path| path.strip_prefix(".").unwrap_or(path).to_owned()),
        );
    }
    (files, problems)
}

/// The folder whose types a file may use: the nearest one above it with a `project.ron`, 4diac's
/// `.project` or EcoStruxure's `IEC61499.dfbproj`, else its own.
pub fn project_root(file: &Path) -> PathBuf {
    marked_root(file).unwrap_or_else(|| folder_of(file).to_owned())
}

pub(crate) fn marked_root(file: &Path) -> Option<PathBuf> {
    folders_above(file).find(|folder| ROOT_MARKS.iter().any(|mark| folder.join(mark).is_file()))
}

/// The nearest ones first. A relative path stays relative, because messages show it.
pub(crate) fn folders_above(file: &Path) -> impl Iterator<Item = PathBuf> {
    let parent =
        |folder: &PathBuf| Some(normal(&folder.join(".."))).filter(|parent| parent != folder);
    std::iter::successors(Some(normal(folder_of(file))), parent).take(32)
}

/// The path without `.` and without `folder/..`, judged by its text alone.
pub(crate) fn normal(path: &Path) -> PathBuf {
    let mut normal = PathBuf::new();
    for component in path.components() {
        match (component, normal.components().next_back()) {
            (Component::CurDir, _) | (Component::ParentDir, Some(Component::RootDir)) => {}
            (Component::ParentDir, Some(Component::Normal(_))) => drop(normal.pop()),
            _ => normal.push(component),
        }
    }
    or_here(&normal).to_owned()
}

pub(crate) fn folder_of(file: &Path) -> &Path {
    or_here(file.parent().unwrap_or(file))
}

fn or_here(folder: &Path) -> &Path {
    if folder.as_os_str().is_empty() { Path::new(".") } else { folder }
}
