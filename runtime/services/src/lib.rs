//! Management and utility service blocks.
//!
//! A service runs on its container's thread, so whatever allocates, logs or waits is a
//! [`relay::Task`] that a worker runs. There are two workers, so that a long transaction does not
//! hold up the console and files.

#![forbid(unsafe_code)]

mod command;
mod console;
mod csv;
mod device_manager;
mod instance_path;
mod member;
mod pins;
mod relay;
mod worker;

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Weak};

use bumpless_engine::service::{Provider, Service, ServiceSpec};
use bumpless_model::Diagnostic;
use bumpless_model::report::Management;
use parking_lot::Mutex;

use crate::worker::Worker;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Live,
    /// No thread is started, no file written and no socket opened. See [`Services::settle`].
    Simulated,
}

/// Opens a management server on an address. It serves until the result is dropped.
type Listener =
    dyn Fn(&str, Arc<dyn Management>) -> Result<Box<dyn Send>, Diagnostic> + Send + Sync;
type Created = Result<Box<dyn Service>, Diagnostic>;

/// The provider of these services for one device. Clones share their workers.
#[derive(Clone)]
pub struct Services {
    context: Arc<Context>,
    commands: Arc<Worker>,
    output: Arc<Worker>,
}

/// What tasks know of their surroundings.
struct Context {
    mode: Mode,
    device: Mutex<Option<Weak<dyn Management>>>,
    listener: Mutex<Option<Arc<Listener>>>,
    /// If there is one, blocks write files nowhere else.
    files: Mutex<Option<PathBuf>>,
    failed_conditions: AtomicU64,
    has_managers: AtomicBool,
}

impl Context {
    fn device(&self) -> Option<Arc<dyn Management>> {
        self.device.lock().as_ref()?.upgrade()
    }
}

impl Services {
    pub fn new(mode: Mode) -> Self {
        let (device, listener, files, failed_conditions, has_managers) = Default::default();
        Self {
            context: Arc::new(Context {
                mode,
                device,
                listener,
                files,
                failed_conditions,
                has_managers,
            }),
            commands: Arc::new(Worker::new("block-commands", mode)),
            output: Arc::new(Worker::new("block-output", mode)),
        }
    }

    /// Names the device that management blocks act on. Until then they answer `NOT_READY`.
    pub fn attach(&self, device: Weak<dyn Management>) {
        *self.context.device.lock() = Some(device);
    }

    /// Gives `DEV_MGR` its way to open a server, which must stop when the box is dropped.
    pub fn set_listener(
        &self,
        listener: impl Fn(&str, Arc<dyn Management>) -> Result<Box<dyn Send>, Diagnostic>
        + Send
        + Sync
        + 'static,
    ) {
        *self.context.listener.lock() = Some(Arc::new(listener));
    }

    /// Keeps the files that blocks write inside this absolute folder.
    pub fn confine_files(&self, folder: PathBuf) {
        *self.context.files.lock() = Some(folder);
    }

    /// In simulated mode, does the pending work on this thread and tells whether there was any. It
    /// calls the device, so the caller must not hold the device's lock.
    pub fn settle(&self) -> bool {
        self.output.settle() | self.commands.settle()
    }

    /// Writes pending output, closes files and servers, and ends the workers. Commands that have
    /// not begun are dropped. The caller must not hold the device's lock.
    pub fn shutdown(&self) {
        self.context.device.lock().take();
        self.commands.stop();
        self.output.stop();
    }

    /// Whether the application has had blocks that can change it.
    pub fn has_managers(&self) -> bool {
        self.context.has_managers.load(Ordering::Relaxed)
    }

    /// How often a `TEST_CONDITION` found its input false.
    pub fn failed_conditions(&self) -> u64 {
        self.context.failed_conditions.load(Ordering::Relaxed)
    }
}

impl Provider for Services {
    fn create(&self, spec: &ServiceSpec<'_>) -> Option<Created> {
        let is_manager = matches!(spec.implementation, "manager" | "command");
        self.context.has_managers.fetch_or(is_manager, Ordering::Relaxed);
        Some(match spec.implementation {
            "console" => console::console(self, spec),
            "test-condition" => console::test_condition(self, spec),
            "csv-writer" => csv::create(self, spec),
            "instance-path" => instance_path::create(spec),
            "get-member" => member::get(spec),
            "set-member" => member::set(spec),
            "end" => command::end(self, spec),
            "manager" => command::manager(self, spec),
            "command" => command::reconfiguration(self, spec),
            "device-manager" => device_manager::create(self, spec),
            _ => return None,
        })
    }
}
