//! One device's connection to the world.

use std::sync::Arc;

use bumpless_compiler::BlockCode;
use bumpless_compiler::direct::Direct;
use bumpless_engine::service::{Provider, Service, ServiceSpec};
use bumpless_linker::Blueprint;
use bumpless_model::plugin::PluginStatus;
use bumpless_model::project::DriverSpec;
use bumpless_model::report::{self, DriverStatus, PointStatus};
use bumpless_model::st::ValueText;
use bumpless_model::{DataType, Diagnostic, Value};
use bumpless_plugin::layer::Role;
use parking_lot::Mutex;

use crate::blocks::{self, Seats};
use crate::comm::{CommBlock, Exchange, SimulatedNetwork};
use crate::io::{Drivers, Input, Output, Plan, SimulatedPlant, Table, check_block};
use crate::plugins::{Layers, Member};
use crate::worker::Worker;
use crate::{OwnLayer, Plugins};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Real,
    /// No socket and no thread, so runs repeat exactly. `loc[]` and plugins' function blocks work,
    /// other communication blocks and services only confirm, and points only hold values. INIT
    /// allocates in this mode.
    Simulated,
}

/// Evaluates a safe value or a substitute.
pub(crate) type Constant<'a> = &'a dyn Fn(&ValueText, &DataType) -> Result<Value, Diagnostic>;

/// Dropping it shuts it down.
pub struct Field {
    drivers: Arc<Drivers>,
    layers: Arc<Layers>,
    exchange: Arc<Exchange>,
    seats: Seats,
    stage: Mutex<Stage>,
}

enum Stage {
    New,
    Started(Vec<Worker>),
    Ended,
}

/// Other plugins and drivers for a field. It makes the services of the blocks that come with them,
/// and has no effect until [`Change::begin`].
pub struct Change {
    field: Arc<Field>,
    plugins: Arc<Plugins>,
    table: Arc<Table>,
    plan: Mutex<Option<Plan>>,
}

impl Field {
    /// Without drivers, until a [`Change`] brings some.
    pub fn new(plugins: Arc<Plugins>, mode: Mode) -> Arc<Self> {
        let layers = Arc::new(Layers { plugins: plugins.into(), own: Default::default() });
        Arc::new(Self {
            drivers: Drivers::new(mode),
            exchange: Arc::new(Exchange::new(layers.clone(), mode)),
            layers,
            seats: Seats::default(),
            stage: Mutex::new(Stage::New),
        })
    }

    /// Before any block has opened a link.
    pub fn join(&self, network: &SimulatedNetwork) {
        self.exchange.join(network.clone());
    }

    pub fn add_layer(&self, layer: Arc<dyn OwnLayer>) {
        self.layers.own.write().push(layer);
    }

    /// Checks the drivers and their points. Nothing is opened.
    pub fn plan(
        self: &Arc<Self>,
        plugins: &Arc<Plugins>,
        drivers: &[DriverSpec],
        constant: Constant<'_>,
    ) -> Result<Arc<Change>, Vec<Diagnostic>> {
        let plan = Plan::new(&self.drivers, plugins, drivers, constant)?;
        let (field, plugins, table) = (self.clone(), plugins.clone(), plan.table.clone());
        Ok(Arc::new(Change { field, plugins, table, plan: Mutex::new(Some(plan)) }))
    }

    /// Starts the drivers, now and as they come, without waiting for their devices. Threads inherit
    /// the caller's scheduling policy, so it must be an ordinary one.
    pub fn start(&self) {
        let mut stage = self.stage.lock();
        if self.drivers.mode == Mode::Simulated || !matches!(*stage, Stage::New) {
            return;
        }
        self.drivers.start();
        // Points have a worker to themselves, so that a link that is slow to close delays no output.
        let (drivers, exchange) = (self.drivers.clone(), self.exchange.clone());
        let links = move || {
            exchange.serve();
            None
        };
        let workers = [
            Worker::spawn("field-points", &self.drivers.image.bell, move || drivers.attend()),
            Worker::spawn("field-links", &self.exchange.bell, links),
        ];
        *stage = Stage::Started(workers.into_iter().flatten().collect());
    }

    pub fn status(&self) -> Vec<DriverStatus> {
        self.drivers.status()
    }

    pub fn points(&self) -> Vec<PointStatus> {
        self.drivers.points()
    }

    pub fn plugins(&self) -> Vec<PluginStatus> {
        self.layers.plugins.read().status()
    }

    /// While a container is held, the outputs that it wrote last have their safe values. Not for a
    /// container's thread.
    pub fn hold_safe(&self, container: &str, is_held: bool) {
        self.drivers.image.hold_safe(container, is_held);
    }

    /// The points as a test plays the plant to them. Real ones belong to their drivers.
    pub fn simulated(&self) -> Option<SimulatedPlant> {
        (self.drivers.mode == Mode::Simulated).then(|| SimulatedPlant(self.drivers.clone()))
    }

    /// Writes every output's safe value to its device, within a time limit, and closes all drivers
    /// for good.
    pub fn stop_drivers(&self) {
        if matches!(*self.stage.lock(), Stage::Started(_)) {
            self.drivers.stop();
        }
    }

    /// Stops the drivers, and then closes all links. A field does not start again.
    pub fn shutdown(&self) {
        let mut stage = self.stage.lock();
        if let Stage::Started(workers) = std::mem::replace(&mut *stage, Stage::Ended) {
            self.drivers.stop();
            drop(workers);
            self.exchange.close_all();
        }
    }

    fn serve(
        &self,
        plugins: &Plugins,
        table: &Arc<Table>,
        spec: &ServiceSpec<'_>,
    ) -> Option<Result<Box<dyn Service>, Diagnostic>> {
        fn boxed(service: impl Service + 'static) -> Box<dyn Service> {
            Box::new(service)
        }
        let comm = |role| CommBlock::new(&self.exchange, role, spec).map(boxed);
        Some(match spec.implementation {
            "publish" => comm(Role::Publisher),
            "subscribe" => comm(Role::Subscriber),
            "client" => comm(Role::Client),
            "server" => comm(Role::Server),
            "input" => Input::new(&self.drivers.image, table, spec).map(boxed),
            "output" => Output::new(&self.drivers.image, table, spec).map(boxed),
            _ => return blocks::create(plugins, &self.seats, self.drivers.mode, spec),
        })
    }
}

impl Drop for Field {
    fn drop(&mut self) {
        self.shutdown();
    }
}

impl Provider for Field {
    fn create(&self, spec: &ServiceSpec<'_>) -> Option<Result<Box<dyn Service>, Diagnostic>> {
        let plugins = self.layers.plugins.read().clone();
        self.serve(&plugins, &self.drivers.table(), spec)
    }

    fn direct(&self, code: &BlockCode) -> Option<Direct> {
        blocks::direct(&self.layers.plugins.read(), code)
    }
}

impl Provider for Change {
    fn create(&self, spec: &ServiceSpec<'_>) -> Option<Result<Box<dyn Service>, Diagnostic>> {
        self.field.serve(&self.plugins, &self.table, spec)
    }

    fn direct(&self, code: &BlockCode) -> Option<Direct> {
        blocks::direct(&self.plugins, code)
    }
}

impl Change {
    /// The I/O blocks that would lack their points. Those that a swap leaves in place get no new
    /// service, which would find that out.
    pub fn check(&self, blueprint: &Blueprint) -> Vec<Diagnostic> {
        let is_io = |block: &u32| {
            matches!(blueprint.code(*block).service.as_deref(), Some("input" | "output"))
        };
        let blocks = (0..blueprint.blocks.len() as u32).filter(is_io);
        let modes = |block| (0..blueprint.modes.len().max(1)).map(move |mode| (mode, block));
        let check = |(mode, block): (usize, u32)| {
            let (own, image) = (blueprint.block_in(mode, block), blueprint.image(mode, block));
            check_block(&self.table, blueprint.code(block), &image, &own.path, &own.span).err()
        };
        blocks
            .flat_map(modes)
            .filter(|(mode, block)| blueprint.is_present(*mode, *block))
            .filter_map(check)
            .collect()
    }

    /// Lists the plugins and drivers that come, change and go.
    pub fn describe(&self, plan: &mut report::Plan) {
        let running = self.field.layers.plugins.read().clone();
        let version = |own: &Member| own.library.manifest.version.clone();
        for new in self.plugins.members() {
            let subject = format!("plugin {} {}", new.name(), version(new));
            let how = if new.isolation.is_some() { ", isolated" } else { "" };
            match running.members().iter().find(|old| old.name() == new.name()) {
                None => plan.added.push(format!("{subject}{how}")),
                Some(old) if !old.is_like(new) => {
                    plan.changed.push(format!("{subject}{how} (was {})", version(old)))
                }
                Some(_) => {}
            }
        }
        let is_gone =
            |old: &&Member| self.plugins.members().iter().all(|new| new.name() != old.name());
        plan.removed.extend(
            running.members().iter().filter(is_gone).map(|old| format!("plugin {}", old.name())),
        );
        if let Some([added, changed, removed]) =
            self.plan.lock().as_ref().map(|own| self.field.drivers.differences(own))
        {
            plan.added.extend(added);
            plan.changed.extend(changed);
            plan.removed.extend(removed);
        }
    }

    /// Before the containers switch, when they are sure to.
    pub fn begin(&self) {
        *self.field.layers.plugins.write() = self.plugins.clone();
        let early = self.plan.lock().take_if(|plan| self.field.drivers.introduce(plan));
        early.into_iter().for_each(|plan| self.field.drivers.install(plan));
    }

    /// After they have. It waits for the drivers that stop.
    pub fn finish(&self) {
        self.plan.lock().take().into_iter().for_each(|plan| self.field.drivers.install(plan));
        self.field.drivers.image.revise();
    }
}
