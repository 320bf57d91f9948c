//! The part of a version that comes from a project's files, and that commands do not change.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use bumpless_compiler::Compiler;
use bumpless_field::Plugins;
use bumpless_formats::Bundle;
use bumpless_linker::Linker;
use bumpless_model::catalog::{Builtins, Unreadable};
use bumpless_model::project::DeviceSpec;
use bumpless_model::timing::{Companions, Declared, Traffic};
use bumpless_model::{Catalog, Declaration, Diagnostic, Project};
use bumpless_store::hash;

use crate::agent::Conditions;

/// A project's files, with the types that they declare.
pub struct Sources {
    pub linker: Arc<Linker>,
    pub traffic: Traffic,
    pub companions: Companions,
    /// Empty unless there are several, whose timing may depend on each other.
    pub(crate) devices: Vec<DeviceSpec>,
    pub plugins: Arc<Plugins>,
    pub(crate) bundle: Bundle,
    types: Vec<Declaration>,
    hash: OnceLock<String>,
    fingerprint: OnceLock<String>,
}

pub fn linker(
    builtins: Arc<dyn Builtins>,
    types: Vec<Declaration>,
    unreadable: Vec<Unreadable>,
) -> Arc<Linker> {
    let mut catalog = Catalog::new(builtins);
    catalog.add(types);
    catalog.add_unreadable(unreadable);
    Arc::new(Linker::new(Compiler::new(Arc::new(catalog))))
}

impl Sources {
    /// `plugins` are those of [`Plugins::for_project`].
    pub fn new(
        project: &Project,
        bundle: Bundle,
        builtins: Arc<dyn Builtins>,
        plugins: Arc<Plugins>,
    ) -> Arc<Self> {
        let linker =
            linker(plugins.builtins(builtins), project.types.clone(), project.unreadable.clone());
        Arc::new(Self {
            linker,
            plugins,
            traffic: project.traffic.clone(),
            companions: project.companions.clone(),
            devices: if project.devices.len() > 1 { project.devices.clone() } else { Vec::new() },
            bundle,
            types: project.types.clone(),
            hash: OnceLock::new(),
            fingerprint: OnceLock::new(),
        })
    }

    /// The file that holds these measured times for the project's types as they are now.
    pub fn measured_text(&self, companions: &Companions) -> String {
        bumpless_formats::measured_text(companions, &self.types)
    }

    /// The bundle as it is stored, and the hash of that. The text is large, and is not kept.
    pub(crate) fn encoded(&self) -> (String, &String) {
        let encoded = self.bundle.encode();
        let hash = self.hash.get_or_init(|| hash(encoded.as_bytes()));
        (encoded, hash)
    }

    pub(crate) fn hash(&self) -> &String {
        self.hash.get().unwrap_or_else(|| self.encoded().1)
    }

    /// Tells whether two projects have the same files, wherever they lie.
    pub(crate) fn fingerprint(&self) -> &String {
        self.fingerprint.get_or_init(|| hash(&self.bundle.contents()))
    }

    /// The start of the hash of each type's file.
    pub(crate) fn type_hashes(&self) -> BTreeMap<String, String> {
        let mut by_file = BTreeMap::new();
        let entry = |declaration: &Declaration| {
            let file = declaration.name().span.file()?;
            let own = by_file
                .entry(Arc::as_ptr(file))
                .or_insert_with(|| hash(file.text().as_bytes())[..16].to_owned());
            Some((declaration.qualified_name(), own.clone()))
        };
        self.types.iter().filter_map(entry).collect()
    }
}

pub(crate) struct Edition {
    pub sources: Arc<Sources>,
    /// Without its networks.
    pub spec: DeviceSpec,
    /// `Some` if there is an agent.
    pub conditions: Option<Conditions>,
    /// By container.
    declared: BTreeMap<String, Arc<Declared>>,
}

impl Edition {
    pub fn new(sources: Arc<Sources>, spec: &DeviceSpec) -> Result<Arc<Self>, Vec<Diagnostic>> {
        let containers: Vec<_> = spec.containers.iter().map(|own| own.name.text.as_str()).collect();
        let conditions =
            spec.agent.as_ref().map(|agent| Conditions::new(agent, &containers)).transpose()?;
        let declared = spec
            .containers
            .iter()
            .map(|own| (own.name.text.clone(), own.declared.clone()))
            .collect();
        Ok(Arc::new(Self { sources, spec: spec.without_networks(), conditions, declared }))
    }

    pub fn declared(&self, container: &str) -> Arc<Declared> {
        self.declared.get(container).cloned().unwrap_or_default()
    }

    pub fn linker(&self) -> &Arc<Linker> {
        &self.sources.linker
    }
}
