//! One device's connection to the world.

use std::sync::Arc;

use bumpless_engine::service::{Provider, Service, ServiceSpec};
use bumpless_model::project::DriverSpec;
use bumpless_model::report::DriverStatus;
use bumpless_model::st::ValueText;
use bumpless_model::{DataType, Diagnostic, Value};
use bumpless_plugin::layer::Role;
use parking_lot::Mutex;

use crate::Plugins;
use crate::comm::{CommBlock, Exchange};
use crate::io::{Drivers, Input, Output, SimulatedPlant};
use crate::worker::Worker;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Real,
    /// No socket and no thread, so runs repeat exactly. `loc[]` works, other communication blocks
    /// confirm without sending, and points only hold values. INIT allocates in this mode.
    Simulated,
}

/// Evaluates a safe value.
pub(crate) type Constant<'a> = &'a dyn Fn(&ValueText, &DataType) -> Result<Value, Diagnostic>;

/// Dropping it shuts it down.
pub struct Field {
    mode: Mode,
    drivers: Arc<Drivers>,
    exchange: Arc<Exchange>,
    stage: Mutex<Stage>,
}

enum Stage {
    New,
    Started(Vec<Worker>),
    Ended,
}

impl Field {
    /// Checks the drivers and their points. Nothing is opened.
    pub fn new(
        plugins: Arc<Plugins>,
        drivers: &[DriverSpec],
        mode: Mode,
        constant: Constant<'_>,
    ) -> Result<Self, Vec<Diagnostic>> {
        let drivers = Arc::new(Drivers::new(&plugins, drivers, mode, constant)?);
        let exchange = Arc::new(Exchange::new(plugins, mode));
        Ok(Self { mode, drivers, exchange, stage: Mutex::new(Stage::New) })
    }

    /// Starts the drivers, without waiting for their devices. Threads inherit the caller's
    /// scheduling policy, so it must be an ordinary one.
    pub fn start(&self) {
        let mut stage = self.stage.lock();
        if self.mode == Mode::Simulated || !matches!(*stage, Stage::New) {
            return;
        }
        self.drivers.start();
        // Outputs have a worker to themselves, so that a link that is slow to close delays none.
        let (drivers, exchange) = (self.drivers.clone(), self.exchange.clone());
        let outputs = move || drivers.announce_outputs();
        let links = move || {
            exchange.serve();
            None
        };
        let workers = [
            Worker::spawn("field-outputs", &self.drivers.image.bell, outputs),
            Worker::spawn("field-links", &self.exchange.bell, links),
        ];
        *stage = Stage::Started(workers.into_iter().flatten().collect());
    }

    pub fn status(&self) -> Vec<DriverStatus> {
        self.drivers.status()
    }

    /// While a container is held, the outputs that it wrote last have their safe values. Not for a
    /// container's thread.
    pub fn hold_safe(&self, container: &str, is_held: bool) {
        self.drivers.image.hold_safe(container, is_held);
    }

    /// The points as a test plays the plant to them. Real ones belong to their drivers.
    pub fn simulated(&self) -> Option<SimulatedPlant> {
        (self.mode == Mode::Simulated).then(|| SimulatedPlant(self.drivers.clone()))
    }

    /// Writes every output's safe value to its device, within a time limit, and then closes all
    /// drivers and links. A field does not start again.
    pub fn shutdown(&self) {
        let mut stage = self.stage.lock();
        if let Stage::Started(workers) = std::mem::replace(&mut *stage, Stage::Ended) {
            self.drivers.stop();
            drop(workers);
            self.exchange.close_all();
        }
    }
}

impl Drop for Field {
    fn drop(&mut self) {
        self.shutdown();
    }
}

impl Provider for Field {
    fn create(&self, spec: &ServiceSpec<'_>) -> Option<Result<Box<dyn Service>, Diagnostic>> {
        fn boxed(service: impl Service + 'static) -> Box<dyn Service> {
            Box::new(service)
        }
        let comm = |role| CommBlock::new(&self.exchange, role, spec).map(boxed);
        Some(match spec.implementation {
            "publish" => comm(Role::Publisher),
            "subscribe" => comm(Role::Subscriber),
            "client" => comm(Role::Client),
            "server" => comm(Role::Server),
            "input" => Input::new(&self.drivers.image, spec).map(boxed),
            "output" => Output::new(&self.drivers.image, spec).map(boxed),
            _ => return None,
        })
    }
}
