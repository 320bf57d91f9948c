//! The plugin host, I/O points and communication blocks.

use std::path::Path;
use std::sync::Arc;

use bumpless_engine::service::{Provider, Service, ServiceSpec};
use bumpless_model::project::DriverSpec;
use bumpless_model::report::DriverStatus;
use bumpless_model::st::ValueText;
use bumpless_model::{DataType, Diagnostic, Value};
use bumpless_plugin::Entry;

#[derive(Default)]
pub struct Plugins {}

impl Plugins {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn add_bundled(&mut self, _entry: &'static Entry) -> Result<(), Diagnostic> {
        Ok(())
    }

    pub fn load_folder(&mut self, _folder: &Path) -> Result<(), Vec<Diagnostic>> {
        Ok(())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Real,
    Simulated,
}

pub struct Field {}

impl Field {
    pub fn new(
        _plugins: Arc<Plugins>,
        _drivers: &[DriverSpec],
        _mode: Mode,
        _constant: &dyn Fn(&ValueText, &DataType) -> Result<Value, Diagnostic>,
    ) -> Result<Self, Vec<Diagnostic>> {
        Ok(Self {})
    }

    pub fn start(&self) {}

    pub fn status(&self) -> Vec<DriverStatus> {
        Vec::new()
    }

    pub fn shutdown(&self) {}
}

impl Provider for Field {
    fn create(&self, _spec: &ServiceSpec<'_>) -> Option<Result<Box<dyn Service>, Diagnostic>> {
        None
    }
}
