//! A plugin as one project uses it: in this process, or isolated.

use std::sync::Arc;
use std::time::Duration;

use bumpless_model::plugin::PluginStatus;
use bumpless_plugin::driver::{About, DriverConfig, Problem};

use super::driver::{Description, DriverInstance};
use super::library::Library;
use super::manifest::Interface;
use super::service::{Audience, OpenService};
use crate::isolation;

#[derive(Clone)]
pub struct Member {
    pub library: Arc<Library>,
    /// Its file, or `bundled`.
    pub origin: String,
    /// If it is isolated: how long a call may take.
    pub isolation: Option<Duration>,
}

impl Member {
    pub fn name(&self) -> &str {
        &self.library.manifest.name
    }

    /// Whether both run the same code in the same way.
    pub fn is_like(&self, other: &Self) -> bool {
        (self.name(), &self.library.hash, self.isolation)
            == (other.name(), &other.library.hash, other.isolation)
    }

    pub fn create_driver(
        &self,
        index: usize,
        config: &DriverConfig,
    ) -> Result<(Box<dyn DriverInstance>, Description), Vec<Problem>> {
        if let Some(limit) = self.isolation {
            return isolation::create_driver(&self.library.source, limit, index, config);
        }
        let unloaded = |_| vec![About::Driver.problem("its plugin is not loaded", "load it again")];
        self.library.native().map_err(unloaded)?.drivers[index].create(config)
    }

    pub fn open_service(
        &self,
        index: usize,
        variables: &[u8],
        audience: Arc<dyn Audience>,
    ) -> Option<Box<dyn OpenService>> {
        let Library { source, manifest, .. } = &*self.library;
        match (self.isolation, &manifest.services[index]) {
            (Some(limit), _) => isolation::open_service(source, limit, index, variables, audience),
            (None, own) => {
                self.library.native().ok()?.services[index].open(own, variables, audience)
            }
        }
    }

    pub fn status(&self) -> PluginStatus {
        let manifest = &self.library.manifest;
        let names = |all: &[Arc<Interface>]| all.iter().map(|own| own.name.clone()).collect();
        PluginStatus {
            name: manifest.name.clone(),
            version: manifest.version.clone(),
            origin: self.origin.clone(),
            hash: self.library.hash.clone(),
            isolated: self.isolation.is_some(),
            blocks: names(&manifest.blocks),
            services: names(&manifest.services),
            drivers: manifest.drivers.clone(),
            layers: manifest.layers.iter().map(|(name, _)| name.clone()).collect(),
        }
    }
}
