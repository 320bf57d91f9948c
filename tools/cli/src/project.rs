//! A project with all that its devices share: types, the compiler and plugins.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use bumpless_compiler::Compiler;
use bumpless_field::Plugins;
use bumpless_linker::Linker;
use bumpless_model::catalog::Unreadable;
use bumpless_model::diagnostic::has_errors;
use bumpless_model::project::DeviceSpec;
use bumpless_model::{Catalog, Declaration, Diagnostic};

pub struct Loaded {
    pub devices: Vec<DeviceSpec>,
    /// Whether users' paths of pins start with the container's name.
    pub paths_name_containers: bool,
    pub linker: Arc<Linker>,
    pub plugins: Arc<Plugins>,
    pub warnings: Vec<Diagnostic>,
}

pub fn linker(types: Vec<Declaration>, unreadable: Vec<Unreadable>) -> Arc<Linker> {
    let mut catalog = Catalog::new(bumpless_library::builtins());
    catalog.add(types);
    catalog.add_unreadable(unreadable);
    Arc::new(Linker::new(Compiler::new(Arc::new(catalog))))
}

fn plugins(folders: &[PathBuf]) -> Result<Arc<Plugins>, Vec<Diagnostic>> {
    let mut plugins = Plugins::new();
    plugins.add_bundled(bumpless_modbus::ENTRY).map_err(|error| vec![error])?;
    plugins.add_bundled(bumpless_net::ENTRY).map_err(|error| vec![error])?;
    folders.iter().try_for_each(|folder| plugins.load_folder(folder))?;
    Ok(Arc::new(plugins))
}

/// Without a path, the project is one empty device.
pub fn load(
    path: Option<&Path>,
    type_folders: &[PathBuf],
    plugin_folders: &[PathBuf],
) -> Result<Loaded, Vec<Diagnostic>> {
    let (project, warnings) = match path {
        Some(path) => {
            bumpless_formats::load_project(path, type_folders, bumpless_library::builtins())
        }
        None => {
            let files = bumpless_formats::read_types(type_folders);
            let devices = vec![DeviceSpec { name: "Device".into(), ..DeviceSpec::default() }];
            let project = bumpless_model::Project {
                types: files.declarations,
                unreadable: files.unreadable,
                devices,
                paths_name_containers: true,
                ..Default::default()
            };
            (Some(project), files.diagnostics)
        }
    };
    let Some(project) = project.filter(|_| !has_errors(&warnings)) else { return Err(warnings) };
    Ok(Loaded {
        devices: project.devices,
        paths_name_containers: project.paths_name_containers,
        linker: linker(project.types, project.unreadable),
        plugins: plugins(plugin_folders)?,
        warnings,
    })
}
