//! A project with all that its devices share: types, the compiler and plugins.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use bumpless_device::Sources;
use bumpless_field::Plugins;
use bumpless_linker::Linker;
use bumpless_model::catalog::Unreadable;
use bumpless_model::coordination::CoordinationSpec;
use bumpless_model::project::DeviceSpec;
use bumpless_model::simulation::SimulateSpec;
use bumpless_model::timing::Adjustment;
use bumpless_model::{Declaration, Diagnostic};
use bumpless_plugin::Entry;

pub struct Loaded {
    pub devices: Vec<DeviceSpec>,
    /// Whether users' paths of pins start with the container's name.
    pub paths_name_containers: bool,
    pub sources: Arc<Sources>,
    pub plugins: Arc<Plugins>,
    pub simulate: SimulateSpec,
    pub warnings: Vec<Diagnostic>,
}

impl Loaded {
    pub fn coordination(&self) -> Option<&Arc<CoordinationSpec>> {
        self.devices.first()?.coordination.as_ref()
    }
}

/// The plugins that are linked into the program.
pub fn bundled() -> [&'static Entry; 3] {
    [bumpless_modbus::ENTRY, bumpless_net::ENTRY, bumpless_opcua::ENTRY]
}

/// For type files by themselves. They may use the plugins of the folders, and of the project in `root`.
pub fn linker(
    root: &Path,
    plugin_folders: &[PathBuf],
    types: Vec<Declaration>,
    unreadable: Vec<Unreadable>,
) -> Result<Arc<Linker>, Vec<Diagnostic>> {
    let (library, file) = (bumpless_library::builtins(), root.join(bumpless_formats::PROJECT_FILE));
    let project = file
        .is_file()
        .then(|| bumpless_formats::load_project(&file, &[], library.clone()).0)
        .flatten();
    let (all, specs) =
        (plugins(plugin_folders)?, project.map(|own| own.plugins).unwrap_or_default());
    // What is wrong with the project's own plugins is reported with the project.
    let plugins = all
        .for_project(&specs, &*library)
        .or_else(|_| all.for_project(&Default::default(), &*library))?;
    Ok(bumpless_device::linker(plugins.builtins(library), types, unreadable))
}

fn plugins(folders: &[PathBuf]) -> Result<Arc<Plugins>, Vec<Diagnostic>> {
    let mut plugins = Plugins::new();
    bundled()
        .into_iter()
        .try_for_each(|entry| plugins.add_bundled(entry))
        .map_err(|error| vec![error])?;
    folders.iter().for_each(|folder| plugins.add_folder(folder));
    Ok(Arc::new(plugins))
}

/// Without a path, the project is one empty device.
pub fn load(
    path: Option<&Path>,
    type_folders: &[PathBuf],
    plugin_folders: &[PathBuf],
) -> Result<Loaded, Vec<Diagnostic>> {
    let builtins = bumpless_library::builtins();
    let (project, warnings, bundle) =
        bumpless_formats::record_project(path, type_folders, builtins.clone());
    let Some(project) = project else { return Err(warnings) };
    let plugins = plugins(plugin_folders)?;
    let own = plugins.for_project(&project.plugins, &*builtins)?;
    Ok(Loaded {
        sources: Sources::new(&project, bundle, builtins, own),
        devices: project.devices,
        paths_name_containers: project.paths_name_containers,
        simulate: project.simulate,
        plugins,
        warnings,
    })
}

/// A project's files, encoded for a swap, and its devices.
pub fn bundle(
    path: &Path,
    type_folders: &[PathBuf],
) -> Result<(String, Vec<DeviceSpec>), Vec<Diagnostic>> {
    let (project, diagnostics, bundle) =
        bumpless_formats::record_project(Some(path), type_folders, bumpless_library::builtins());
    project.map(|own| (bundle.encode(), own.devices)).ok_or(diagnostics)
}

/// The same with a remedy for one device, and the path and text of the file that holds the remedy.
pub fn with_remedy(
    path: &Path,
    type_folders: &[PathBuf],
    device: &str,
    adjustment: &Adjustment,
) -> Result<(String, (PathBuf, String)), Vec<Diagnostic>> {
    let (project, diagnostics, mut bundle) =
        bumpless_formats::record_project(Some(path), type_folders, bumpless_library::builtins());
    let companions = project.ok_or(diagnostics)?.companions;
    let file = companions.folder.clone().unwrap_or_default().join(bumpless_formats::REMEDY_FILE);
    let text = bumpless_formats::remedy_text(&companions, device, adjustment);
    bundle.files.retain(|own, _| own.file_name() != file.file_name());
    bundle.files.insert(file.clone(), text.clone().into_bytes());
    Ok((bundle.encode(), (file, text)))
}
