//! The device, and how its clients reach it.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::time::Duration;

use bumpless_engine::service::{Doorbell, Provider};
use bumpless_linker::Linker;
use bumpless_model::Nanos;
use bumpless_model::command::{Command, Reading, Refusal, Reply};
use bumpless_model::project::DeviceSpec;
use bumpless_model::report::{DriverStatus, Management, Report, Status, VariableInfo};
use indexmap::IndexMap;
use parking_lot::{Mutex, RwLock};

use crate::application::Application;
use crate::bell::Bell;
use crate::change::{Change, Edit, Manner};
use crate::history::History;
use crate::planner::Planner;
use crate::station::Station;
use crate::{Clock, Intent, Verifier};

/// The monitor rests this long after it has logged, so that a flood of incidents costs a container
/// few wake-up calls.
const MONITOR_REST: Duration = Duration::from_millis(20);

pub struct Setup {
    pub name: String,
    pub linker: Arc<Linker>,
    pub verifier: Arc<dyn Verifier>,
    pub providers: Vec<Arc<dyn Provider>>,
    pub io_status: Box<dyn Fn() -> Vec<DriverStatus> + Send + Sync>,
    /// Called when a client kills the device. Its owner then shuts it down.
    pub on_kill: Box<dyn Fn() + Send + Sync>,
    pub clock: Clock,
    /// Refuse a timed container that gets no real-time scheduling.
    pub strict: bool,
}

/// Locks are taken in this order: `manager`, `stations`, a station's link.
pub struct Device {
    pub(crate) setup: Setup,
    pub(crate) started: Nanos,
    /// Held for a whole transaction.
    pub(crate) manager: Mutex<Manager>,
    /// The manager's stations, for those who only read.
    pub(crate) stations: RwLock<Arc<[Arc<Station>]>>,
    pub(crate) version: AtomicU64,
    pub(crate) is_shut_down: AtomicBool,
    pub(crate) variables: Mutex<Option<Arc<[VariableInfo]>>>,
    pub(crate) monitor: Arc<Bell>,
}

pub(crate) type Resources = IndexMap<String, Resource>;

#[derive(Default)]
pub(crate) struct Manager {
    pub resources: Resources,
    pub history: History,
    /// By a STOP of the device itself.
    pub is_stopped: bool,
}

pub(crate) struct Resource {
    pub station: Arc<Station>,
    pub application: Arc<Application>,
    /// Commands that came while it was not running, and await one transaction.
    pub draft: Option<Edit>,
}

impl Resource {
    /// Where a further change starts from.
    pub fn next(&self) -> Edit {
        self.draft.clone().unwrap_or_else(|| Edit::new(self.application.clone(), Some(self)))
    }
}

impl Device {
    /// A device without resources.
    pub fn new(setup: Setup) -> std::io::Result<Arc<Self>> {
        let device = Arc::new(Self {
            started: setup.clock.now(),
            setup,
            manager: Mutex::default(),
            stations: RwLock::default(),
            version: AtomicU64::new(0),
            is_shut_down: AtomicBool::new(false),
            variables: Mutex::default(),
            monitor: Arc::default(),
        });
        if device.setup.clock.is_real() {
            let (weak, bell) = (Arc::downgrade(&device), device.monitor.clone());
            std::thread::Builder::new()
                .name("monitor".into())
                .spawn(move || monitor(&weak, &bell))?;
        }
        Ok(device)
    }

    pub fn name(&self) -> &str {
        &self.setup.name
    }

    pub(crate) fn version(&self) -> u64 {
        self.version.load(Ordering::Relaxed)
    }

    pub(crate) fn stations(&self) -> Arc<[Arc<Station>]> {
        self.stations.read().clone()
    }

    pub(crate) fn planner<'a>(&'a self, manager: &'a Manager, manner: Manner) -> Planner<'a> {
        Planner {
            resources: &manager.resources,
            linker: &self.setup.linker,
            manner,
            change: Change::new(),
        }
    }

    /// Creates and starts a project's containers and applies its boot file, as one transaction.
    pub fn load(&self, spec: &DeviceSpec, intent: Intent) -> Report {
        let mut manager = self.manager.lock();
        let mut planner = self.planner(&manager, Manner::Batch);
        let mut diagnostics: Vec<_> =
            spec.containers.iter().flat_map(|own| planner.add_container(own)).collect();
        diagnostics.extend(planner.add_commands(&spec.boot));
        let change = planner.change;
        self.transact(&mut manager, change, diagnostics, intent).report
    }

    fn submit(&self, commands: &[Command], intent: Intent) -> Report {
        let mut manager = self.manager.lock();
        let mut planner = self.planner(&manager, Manner::Batch);
        let diagnostics = planner.add_commands(commands);
        let change = planner.change;
        let outcome = self.transact(&mut manager, change, diagnostics, intent);
        manager.history.record(outcome.undo);
        outcome.report
    }

    /// Stops every container for good. It does not wait for a verification under way, so outputs
    /// can take their safe values at once.
    pub fn stop_containers(&self) {
        self.is_shut_down.store(true, Ordering::SeqCst);
        self.stations().iter().for_each(|station| station.close());
    }

    /// Also waits for a transaction under way, and stops what that may have started.
    pub fn shut_down(&self) {
        self.stop_containers();
        let _manager = self.manager.lock();
        self.stop_containers();
        self.log_incidents();
    }

    pub(crate) fn log_incidents(&self) {
        let now = self.setup.clock.now();
        self.stations().iter().for_each(|station| station.journal.lock().catch_up(now));
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        self.monitor.ring();
    }
}

fn monitor(device: &Weak<Device>, bell: &Bell) {
    loop {
        bell.take();
        let Some(()) = device.upgrade().map(|device| device.log_incidents()) else { return };
        std::thread::sleep(MONITOR_REST);
        bell.wait(None);
    }
}

impl Management for Device {
    fn execute(&self, command: &Command) -> Result<Reply, Refusal> {
        self.execute_one(command)
    }

    fn apply(&self, commands: &[Command]) -> Report {
        self.submit(commands, Intent::Commit)
    }

    fn verify(&self, commands: &[Command]) -> Report {
        self.submit(commands, Intent::Trial)
    }

    fn rollback(&self) -> Report {
        self.roll_back()
    }

    fn status(&self) -> Status {
        self.collect_status()
    }

    fn variables(&self) -> Arc<[VariableInfo]> {
        self.variables.lock().get_or_insert_with(|| self.list_variables()).clone()
    }

    fn read(&self, paths: &[&str]) -> Vec<Option<Reading>> {
        self.read_paths(paths)
    }
}
