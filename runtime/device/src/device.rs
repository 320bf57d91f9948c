//! The device, and how its clients reach it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};

use bumpless_engine::service::{Doorbell, Provider};
use bumpless_field::{Field, Mode, Plugins};
use bumpless_model::catalog::Builtins;
use bumpless_model::command::{Command, Reading, Refusal, Reply};
use bumpless_model::coordination::{CoordinationSpec, CoordinationStatus, Request};
use bumpless_model::plugin::PluginFile;
use bumpless_model::project::DeviceSpec;
use bumpless_model::report::{
    AuditEntry, Intent, Management, Report, Status, StoreStatus, SwapRequest, VariableInfo, Verdict,
};
use bumpless_model::st::Name;
use bumpless_model::supervision::Listener;
use bumpless_model::{Diagnostic, Nanos, Project, Span};
use indexmap::IndexMap;
use parking_lot::{Mutex, RwLock};

use crate::agent::Board;
use crate::application::Application;
use crate::bell::Bell;
use crate::change::{Change, Edit, Manner};
use crate::coordinated::Herald;
use crate::edition::{Edition, Sources};
use crate::history::History;
use crate::inspection::Portrait;
use crate::keeper::Keeper;
use crate::lease::Lease;
use crate::planner::Planner;
use crate::probation::Watch;
use crate::station::Station;
use crate::transaction::{Analyst, Kind, Proposal, Standing};
use crate::{Clock, Verifier, background, codes};

pub type AdmitPlugin = Box<dyn Fn(&PluginFile) -> Result<(), Diagnostic> + Send + Sync>;

pub struct Setup {
    pub name: String,
    pub builtins: Arc<dyn Builtins>,
    /// The bundled ones, and the folders that each version's are read from.
    pub plugins: Arc<Plugins>,
    /// Judges a library that a swap brings, before any of its code runs.
    pub admit_plugin: AdmitPlugin,
    pub verifier: Arc<dyn Verifier>,
    /// Judges the properties that span devices. An error refuses a start or a swap.
    pub judge_system: fn(&Arc<CoordinationSpec>) -> Vec<Diagnostic>,
    /// Makes the services that are neither the engine's nor the field's.
    pub services: Arc<dyn Provider>,
    /// Called when a client kills the device. Its owner then shuts it down.
    pub on_kill: Box<dyn Fn() + Send + Sync>,
    /// Under a virtual one, nothing reaches outside the process.
    pub clock: Clock,
}

/// Locks are taken in this order: `manager`, `keeper`, `probation`, a station's link, its journal.
pub struct Device {
    pub(crate) setup: Setup,
    pub(crate) started: Nanos,
    /// Tells this run from any other.
    pub(crate) run: String,
    /// Held for a whole transaction.
    pub(crate) manager: Mutex<Manager>,
    pub(crate) keeper: Mutex<Keeper>,
    pub(crate) probation: Mutex<Option<Watch>>,
    pub(crate) field: Arc<Field>,
    /// The rest is changed only by transactions, and is here for those who only read.
    pub(crate) stations: RwLock<Arc<[Arc<Station>]>>,
    /// Read it through [`Self::board`]. No `RwLock`, under which a second read blocks only now and then.
    pub(crate) board: Mutex<Option<Arc<Board>>>,
    /// The mode that the latest decision between devices has given it.
    pub(crate) agreed: Mutex<Option<String>>,
    pub(crate) coordination: Mutex<CoordinationStatus>,
    pub(crate) requests: Mutex<Arc<[Request]>>,
    pub(crate) portrait: RwLock<Arc<Portrait>>,
    pub(crate) leases: Mutex<Vec<Lease>>,
    pub(crate) herald: Arc<Herald>,
    pub(crate) store_status: Arc<Mutex<StoreStatus>>,
    pub(crate) version: AtomicU64,
    pub(crate) variables: Mutex<Option<Arc<[VariableInfo]>>>,
    pub(crate) writable: RwLock<Vec<Name>>,
    pub(crate) listeners: RwLock<Vec<Listener>>,
    pub(crate) is_shut_down: AtomicBool,
    pub(crate) is_measuring: AtomicBool,
    /// The size of a flight recorder's tape; 0 for none.
    pub(crate) tape: AtomicUsize,
    pub(crate) analyst: RwLock<Option<Arc<dyn Analyst>>>,
    pub(crate) oversight: bumpless_proof::Oversight,
    pub(crate) monitor: Arc<Bell>,
}

pub(crate) type Resources = IndexMap<String, Resource>;

pub(crate) struct Manager {
    pub edition: Arc<Edition>,
    pub resources: Resources,
    pub history: History,
    pub standing: Arc<Standing>,
    /// Of the change that made the running version.
    pub proven: crate::transaction::Proven,
    /// The version that a rollback returns to.
    pub previous: Option<u64>,
    /// By a STOP of the device itself.
    pub is_stopped: bool,
}

pub(crate) struct Resource {
    pub station: Arc<Station>,
    pub application: Arc<Application>,
    /// Commands that came while it was not running, and await one transaction.
    pub draft: Option<Edit>,
    /// Whether it is meant to run. A fault may have stopped it all the same.
    pub is_started: bool,
}

impl Resource {
    /// Where a further change starts from.
    pub fn next(&self) -> Edit {
        self.draft.clone().unwrap_or_else(|| Edit::new(self.application.clone(), Some(self)))
    }
}

impl Manager {
    pub fn planner(&self, manner: Manner) -> Planner<'_> {
        Planner {
            resources: &self.resources,
            linker: self.edition.linker(),
            manner,
            change: Change::new(),
        }
    }

    pub fn stopped(&self) -> Vec<String> {
        self.resources
            .iter()
            .filter(|(_, own)| !own.is_started)
            .map(|(name, _)| name.clone())
            .collect()
    }
}

impl Device {
    /// A device without resources or types, until [`Device::start`].
    pub fn new(setup: Setup) -> Result<Arc<Self>, Vec<Diagnostic>> {
        let sources = Sources::new(
            &Project::default(),
            Default::default(),
            setup.builtins.clone(),
            setup.plugins.clone(),
        );
        let mode = if setup.clock.is_real() { Mode::Real } else { Mode::Simulated };
        let edition = Edition::new(
            sources,
            &DeviceSpec { name: setup.name.clone(), ..DeviceSpec::default() },
        )?;
        let keeper = Keeper::default();
        let manager = Manager {
            edition,
            resources: Resources::new(),
            history: History::default(),
            standing: Arc::default(),
            proven: Default::default(),
            previous: None,
            is_stopped: false,
        };
        let device = Arc::new(Self {
            started: setup.clock.now(),
            run: format!("{:x}-{:x}", Clock::Real.epoch() + Clock::Real.now(), std::process::id()),
            field: Field::new(setup.plugins.clone(), mode),
            portrait: RwLock::new(Portrait::of(&manager, 0)),
            manager: Mutex::new(manager),
            requests: Mutex::default(),
            leases: Mutex::default(),
            store_status: keeper.status.clone(),
            keeper: Mutex::new(keeper),
            probation: Mutex::default(),
            stations: RwLock::default(),
            board: Mutex::default(),
            agreed: Mutex::default(),
            coordination: Mutex::default(),
            herald: Arc::default(),
            version: AtomicU64::new(0),
            variables: Mutex::default(),
            writable: RwLock::default(),
            listeners: RwLock::default(),
            is_shut_down: AtomicBool::new(false),
            is_measuring: AtomicBool::new(false),
            tape: AtomicUsize::new(0),
            analyst: RwLock::default(),
            oversight: Default::default(),
            monitor: Arc::default(),
            setup,
        });
        device.field.start();
        if device.setup.clock.is_real() {
            let cannot = |why| {
                vec![Diagnostic::error(
                    codes::NOT_READY,
                    &Span::default(),
                    format!("cannot start a thread: {why}"),
                )]
            };
            background::spawn(&device).map_err(cannot)?;
        }
        Ok(device)
    }

    pub fn name(&self) -> &str {
        &self.setup.name
    }

    /// The plugins, the drivers and their points.
    pub fn io(&self) -> Arc<Field> {
        self.field.clone()
    }

    pub(crate) fn version(&self) -> u64 {
        self.version.load(Ordering::Relaxed)
    }

    pub(crate) fn stations(&self) -> Arc<[Arc<Station>]> {
        self.stations.read().clone()
    }

    pub(crate) fn board(&self) -> Option<Arc<Board>> {
        self.board.lock().clone()
    }

    fn submit(&self, commands: &[Command], intent: Intent) -> Report {
        let mut manager = self.manager.lock();
        self.judge_probation(&mut manager);
        let (began, mut planner) = (Clock::Real.now(), manager.planner(Manner::Batch));
        let diagnostics = planner.add_commands(commands);
        let proposal =
            Proposal { diagnostics, began, ..manager.propose(Kind::Apply, intent, planner.change) };
        self.transact(&mut manager, proposal).report
    }

    /// Stops every container for good, puts the outputs in their safe state, and saves the retained
    /// values.
    pub fn shut_down(&self) {
        if self.is_shut_down.swap(true, Ordering::SeqCst) {
            return;
        }
        self.oversight.cancel();
        let stop = || {
            // No output waits for a container that is stuck in a block.
            for station in self.stations().iter() {
                self.field.hold_safe(&station.name, true);
                station.is_ending.store(true, Ordering::SeqCst);
            }
            self.stations().iter().for_each(|station| station.stop());
            self.field.stop_drivers();
        };
        // Outputs must not wait for a verification under way, but that may yet start something.
        stop();
        let _manager = self.manager.lock();
        stop();
        *self.probation.lock() = None;
        let mut keeper = self.keeper.lock();
        keeper.save_retained(|| self.retained_values());
        keeper.forget_failed_starts();
        drop(keeper);
        self.stations().iter().for_each(|station| station.close());
        self.field.shutdown();
        self.log_incidents();
        self.store_recordings();
        self.keeper.lock().store = None;
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        self.monitor.ring();
    }
}

impl Management for Device {
    fn execute(&self, command: &Command) -> Result<Reply, Refusal> {
        self.execute_audited(command)
    }

    fn apply(&self, commands: &[Command]) -> Report {
        self.submit(commands, Intent::Commit)
    }

    fn verify(&self, commands: &[Command]) -> Report {
        self.submit(commands, Intent::Trial)
    }

    fn rollback(&self) -> Report {
        self.when_idle(|manager, if_busy| self.roll_back(manager, if_busy, None))
    }

    fn swap(&self, request: &SwapRequest<'_>) -> Report {
        self.swap_project(request)
    }

    fn lease(&self, time: Option<Nanos>) {
        self.renew_lease(time);
    }

    fn edit(&self, block: &str, edits: &str, intent: Intent) -> Report {
        self.edit_block(block, edits, intent)
    }

    fn select_mode(&self, name: Option<&str>) -> Report {
        let mut manager = self.manager.lock();
        manager.proven.forget_state();
        let board = self.board();
        let mode = board
            .as_ref()
            .and_then(|board| name.map_or(Some(None), |name| board.spec.mode(name).map(Some)));
        let mut report = Report::refused(self.version(), Vec::new());
        if board.as_ref().zip(mode.flatten()).is_some_and(|(board, mode)| !board.can_reach(mode)) {
            let message = format!("only a decision leads to {}", name.unwrap_or_default());
            let error = Diagnostic::error(codes::BAD_MODE, &Span::default(), message);
            report
                .diagnostics
                .push(error.help("select a mode on a device that asks for its matrix"));
        } else if let Some((board, mode)) = board.as_ref().zip(mode) {
            board.select(mode);
            (report.accepted, report.verdict) = (true, Verdict::Holds);
        } else {
            let help = board.map_or("the project has no agent".into(), |own| {
                format!("the modes are {}", own.status().modes.join(", "))
            });
            let message = format!("there is no mode {}", name.unwrap_or("to leave"));
            report
                .diagnostics
                .push(Diagnostic::error(codes::BAD_MODE, &Span::default(), message).help(help));
        }
        let choice =
            name.map_or("the agent decides again".into(), |name| format!("held to {name} by hand"));
        self.audit("mode", report.accepted, vec![choice], true);
        report
    }

    fn history(&self, limit: usize) -> Vec<AuditEntry> {
        self.log_incidents();
        self.keeper.lock().audit(limit)
    }

    fn verification(&self) -> Option<bumpless_model::verification::Progress> {
        self.oversight.progress()
    }

    fn cancel_verification(&self) -> bool {
        self.oversight.cancel()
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

    fn points(&self) -> Vec<bumpless_model::report::PointStatus> {
        self.field.points()
    }
}
