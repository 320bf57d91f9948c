//! Whole projects: a `project.ron`, a 4diac system or a boot file, with the types around it.

mod agent;
mod bridges;
mod bundle;
mod changes;
mod companions;
mod container;
mod coordination;
mod deployment;
mod device;
mod io;
mod items;
mod node;
mod placeholders;
mod plugins;
mod simulate;
mod timing;
mod verify;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use bumpless_model::catalog::Builtins;
use bumpless_model::diagnostic::has_errors;
use bumpless_model::project::DeviceSpec;
use bumpless_model::{Catalog, Diagnostic, Project, SourceFile, Span};

pub use self::bundle::Bundle;
pub use self::companions::{MEASURED_FILE, REMEDY_FILE, measured_text, remedy_text};
use self::node::Node;
pub use self::simulate::parse_arrivals;
use crate::files::{FileKind, PROJECT_FILE, folder_of, normal};
use crate::source::{cannot_read, start_of};
use crate::storage::{Files, Storage};
use crate::types::TypeFiles;
use crate::{MAX_ERRORS, boot, codes, too_many_errors, xml};

/// The `format` of `project.ron` that this version reads.
pub const FORMAT_VERSION: u32 = 1;
/// The largest `project.ron`, in bytes.
pub const MAX_PROJECT_SIZE: usize = 8 << 20;
/// The name of a project's only device, unless the project gives one.
const IMPLIED_DEVICE: &str = "Device";

/// Loads a project's folder, a `.ron` file, a `.sys` file or a boot file. There is a project only
/// if there is no error.
pub fn load_project(
    path: &Path,
    type_folders: &[PathBuf],
    builtins: Arc<dyn Builtins>,
) -> (Option<Project>, Vec<Diagnostic>) {
    let (project, diagnostics, _) = record_project(Some(path), type_folders, builtins);
    (project, diagnostics)
}

/// As [`load_project`], and notes the files that were read.
pub fn record_project(
    path: Option<&Path>,
    type_folders: &[PathBuf],
    builtins: Arc<dyn Builtins>,
) -> (Option<Project>, Vec<Diagnostic>, Bundle) {
    let mut files = Files::new();
    let (project, diagnostics) = load(Storage::Disk(&mut files), path, type_folders, builtins);
    (
        project,
        diagnostics,
        Bundle { project: path.map(Path::to_owned), type_folders: type_folders.to_vec(), files },
    )
}

/// Gives what [`record_project`] gave, and never touches the disk.
pub fn load_bundle(
    bundle: &Bundle,
    builtins: Arc<dyn Builtins>,
) -> (Option<Project>, Vec<Diagnostic>) {
    load(Storage::memory(&bundle.files), bundle.project.as_deref(), &bundle.type_folders, builtins)
}

fn load(
    storage: Storage<'_>,
    path: Option<&Path>,
    type_folders: &[PathBuf],
    builtins: Arc<dyn Builtins>,
) -> (Option<Project>, Vec<Diagnostic>) {
    let project = Project { paths_name_containers: true, ..Project::default() };
    let mut loader = Loader {
        storage,
        type_folders,
        catalog: Catalog::new(builtins),
        project,
        crossings: Vec::new(),
        diagnostics: Vec::new(),
    };
    match path {
        Some(path) => loader.load(path).unwrap_or_else(|error| loader.diagnostics.push(error)),
        None => {
            loader.read_types(&[]);
            loader.project.devices.push(implied_device());
        }
    }
    ((!has_errors(&loader.diagnostics)).then_some(loader.project), loader.diagnostics)
}

fn implied_device() -> DeviceSpec {
    DeviceSpec { name: IMPLIED_DEVICE.into(), ..DeviceSpec::default() }
}

struct Loader<'a> {
    storage: Storage<'a>,
    type_folders: &'a [PathBuf],
    catalog: Catalog,
    project: Project,
    /// They await their bridges.
    crossings: Vec<bridges::Crossing>,
    diagnostics: Vec<Diagnostic>,
}

impl Loader<'_> {
    fn load(&mut self, path: &Path) -> Result<(), Diagnostic> {
        let (path, kind) = self.main_file(path)?;
        let file = self.storage.read(&path)?;
        let folder = folder_of(&path);
        let named = if kind == FileKind::Project {
            normal(folder).file_name().map(Into::into)
        } else {
            None
        };
        let named: PathBuf = named.unwrap_or_else(|| path.file_stem().unwrap_or_default().into());
        self.project.name = named.to_string_lossy().into_owned();
        match kind {
            FileKind::Project => return self.project_file(&file, folder),
            FileKind::System => {
                let root = self.storage.marked_root(&path).unwrap_or_else(|| folder.to_owned());
                self.read_types(&[(root, usize::MAX)]);
                self.system(&file, folder)?;
                self.build_bridges(false);
            }
            _ => {
                // Boot files lie anywhere, and the folders below one may hold anything.
                let root = self.storage.marked_root(&path).map(|root| (root, usize::MAX));
                self.read_types(&[root.unwrap_or_else(|| (folder.to_owned(), 1))]);
                let (boot, diagnostics) = boot::parse(&file);
                self.diagnostics.extend(diagnostics);
                self.project.devices.push(DeviceSpec { boot, ..implied_device() });
            }
        }
        Ok(())
    }

    /// In a folder, that is its `project.ron`, else its only system, else its only boot file.
    fn main_file(&self, path: &Path) -> Result<(PathBuf, FileKind), Diagnostic> {
        const KINDS: [FileKind; 3] = [FileKind::Project, FileKind::System, FileKind::Boot];
        let (mut files, problems) = self.storage.list(path, 1);
        if let Some(problem) = problems.into_iter().next() {
            return Err(problem);
        }
        if files.is_empty() && self.storage.has(path) {
            files.push(path.to_owned());
        }
        let refuse = |message: String, help: String| {
            Diagnostic::error(
                codes::WRONG_KIND_OF_FILE,
                &start_of(&path.to_string_lossy()),
                message,
            )
            .help(help)
        };
        for kind in KINDS {
            match files.iter().filter(|own| FileKind::of(own) == Some(kind)).collect::<Vec<_>>()[..]
            {
                [] => {}
                [only] => return Ok((only.clone(), kind)),
                [first, second, ..] => {
                    let message =
                        format!("both {} and {} are projects", first.display(), second.display());
                    return Err(refuse(message, "name the file instead of its folder".into()));
                }
            }
        }
        let help =
            format!("name a {PROJECT_FILE}, a .sys file, a .fboot file, or the folder of one");
        Err(refuse(format!("{} is not a project", path.display()), help))
    }

    /// `own` are the project's folders, each with the depth to which it is searched.
    fn read_types(&mut self, own: &[(PathBuf, usize)]) {
        let own = own.iter().map(|(folder, depth)| (folder.as_path(), *depth));
        let given = self.type_folders.iter().map(|folder| (folder.as_path(), usize::MAX));
        let TypeFiles { declarations, unreadable, diagnostics } =
            TypeFiles::read(&mut self.storage, own.chain(given));
        self.catalog.add(declarations.iter().cloned());
        self.catalog.add_unreadable(unreadable.iter().cloned());
        (self.project.types, self.project.unreadable) = (declarations, unreadable);
        self.diagnostics.extend(diagnostics);
    }

    fn system(&mut self, file: &Arc<SourceFile>, folder: &Path) -> Result<(), Diagnostic> {
        let (system, diagnostics) = xml::system::parse(file);
        let system = system.filter(|_| !has_errors(&diagnostics));
        self.diagnostics.extend(diagnostics);
        let Some(system) = system else { return Ok(()) };
        self.project.name.clone_from(&system.name.text);
        self.project.paths_name_containers = false;
        self.project.devices = self.deploy(system);
        let definitions = folder.join("virtualDNS.dns");
        if self.storage.has(&definitions) {
            let (values, diagnostics) =
                xml::eclipse::placeholders(&self.storage.read(&definitions)?);
            self.diagnostics.extend(diagnostics);
            placeholders::fill(&mut self.project.devices, &values);
        }
        Ok(())
    }

    fn project_file(&mut self, file: &Arc<SourceFile>, folder: &Path) -> Result<(), Diagnostic> {
        let root = Node::root(file)?;
        let pairs = node::versioned_pairs(root)?;
        let keys = [
            &["format", "name", "types", "system", "devices", "links", "bounds"][..],
            &["connections", "coordination", "simulate"],
            &device::KEYS,
            &plugins::KEYS,
        ]
        .concat();
        let fields = self.known_fields(pairs, &keys);
        let beside = |name: &str| folder.join(name.replace('\\', "/"));

        let system = fields.get("system").and_then(|node| self.name(node));
        let mut folders = Vec::new();
        for name in fields.get("types").map(|node| self.names(node)).unwrap_or_default() {
            let path = beside(&name.text);
            if self.storage.lacks_folder(&path) {
                self.diagnostics.push(missing(&path, &name.span));
            } else {
                folders.push((path, usize::MAX));
            }
        }
        if fields.get("types").is_none() {
            folders.push((folder.to_owned(), usize::MAX));
            if let Some(path) =
                system.as_ref().map(|name| beside(&name.text)).filter(|path| self.storage.has(path))
            {
                folders.push((
                    self.storage.marked_root(&path).unwrap_or_else(|| folder_of(&path).to_owned()),
                    usize::MAX,
                ));
            }
        }
        self.read_types(&folders);

        if let Some(name) = &system {
            let path = beside(&name.text);
            let file = if self.storage.has(&path) {
                self.storage.read(&path)
            } else {
                Err(missing(&path, &name.span))
            };
            file.and_then(|file| self.system(&file, folder_of(&path)))
                .unwrap_or_else(|error| self.diagnostics.push(error));
        }
        if let Some(name) = fields.get("name").and_then(|node| self.name(node)) {
            self.project.name = name.text;
        }
        self.devices(&fields, system.is_some());
        self.crossings(&fields);
        self.build_bridges(system.is_none() || fields.get("connections").is_some());
        self.coordination(fields.get("coordination"));
        self.project.traffic = self.traffic(&fields);
        self.project.plugins = self.plugins(&fields, folder);
        self.project.simulate =
            fields.get("simulate").map(|own| self.simulate(own)).unwrap_or_default();
        self.companions(folder);
        Ok(())
    }

    /// Finding a column takes time, so nothing is built that would not be listed.
    fn report(&mut self, code: &str, span: &Span, message: String, help: &str) {
        let is_error = code.starts_with('E');
        let listed = self.diagnostics.iter().filter(|own| own.is_error() == is_error).count();
        match (listed, is_error) {
            (..MAX_ERRORS, true) => {
                self.diagnostics.push(Diagnostic::error(code, span, message).help(help))
            }
            (..MAX_ERRORS, false) => {
                self.diagnostics.push(Diagnostic::warning(code, span, message).help(help))
            }
            (MAX_ERRORS, true) => self.diagnostics.push(too_many_errors(span)),
            _ => {}
        }
    }
}

fn missing(path: &Path, named_at: &Span) -> Diagnostic {
    let Diagnostic { message, .. } = cannot_read(&normal(path), &"it does not exist");
    Diagnostic::error(codes::UNREADABLE_FILE, named_at, message)
        .help("a path here starts at the project's folder")
}
