//! The calls of `bumpless.driver/1`, in the order that the header allows.

use std::ffi::{CString, c_char, c_void};
use std::sync::Arc;
use std::time::Duration;

use bumpless_plugin::abi::{self, c_text, read_text};
use bumpless_plugin::driver::{About, DEFAULT_PATIENCE, DriverConfig, Problem};
use serde::{Deserialize, Serialize};

use super::{Lent, no_extension};

/// What a driver may do from any thread. Indices come unchecked from the plugin.
pub trait PointAccess: Send + Sync {
    fn output(&self, point: usize) -> u64;
    fn set_input(&self, point: usize, value: u64);
    fn set_good(&self, point: usize, good: bool);
    fn report(&self, healthy: bool, detail: &str);
    /// The driver's process has ended or hangs, and will be replaced.
    fn lose(&self, reason: &str) {
        self.report(false, reason);
    }
}

/// Dropping it stops and destroys it.
pub trait DriverInstance: Send {
    /// Returns whether it started.
    fn start(&mut self, points: Arc<dyn PointAccess>) -> bool;
    fn outputs_changed(&mut self);
    /// Returns whether the device has the outputs' values.
    fn stop(&mut self, limit: Duration) -> bool;
}

/// What a driver says of one configuration.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Description {
    /// Equal for all configurations that reach one device.
    pub device: String,
    /// The longest time between two reports.
    pub patience: Option<Duration>,
}

/// The context of a running `create`.
struct Findings {
    problems: Vec<Problem>,
    description: Description,
}

#[derive(Clone, Copy)]
pub struct DriverCalls {
    create: unsafe extern "C" fn(*const abi::DriverConfig) -> *mut c_void,
    start: unsafe extern "C" fn(*mut c_void, *const abi::DriverHost) -> u32,
    outputs_changed: unsafe extern "C" fn(*mut c_void) -> u32,
    stop: unsafe extern "C" fn(*mut c_void, u32) -> u32,
    destroy: unsafe extern "C" fn(*mut c_void),
}

/// The table that a started driver holds, and its context.
type Host = (Lent<abi::DriverHost>, Lent<Arc<dyn PointAccess>>);

struct Instance {
    calls: DriverCalls,
    instance: *mut c_void,
    was_started: bool,
    /// Between a successful start and stop.
    host: Option<Host>,
}

// SAFETY: any thread may make the calls, and `&mut self` keeps them from overlapping.
unsafe impl Send for Instance {}

impl DriverCalls {
    pub(super) fn of(table: &abi::Driver) -> Option<Self> {
        Some(Self {
            create: table.create?,
            start: table.start?,
            outputs_changed: table.outputs_changed?,
            stop: table.stop?,
            destroy: table.destroy?,
        })
    }

    pub fn create(
        self,
        config: &DriverConfig,
    ) -> Result<(Box<dyn DriverInstance>, Description), Vec<Problem>> {
        let mut texts: Vec<CString> = Vec::new();
        let mut keep = |text: &str| {
            texts.push(c_text(text));
            texts[texts.len() - 1].as_ptr()
        };
        let setting =
            |(key, value): &(String, String)| abi::Setting { key: keep(key), value: keep(value) };
        let settings: Vec<_> = config.settings.iter().map(setting).collect();
        let points = config.points.iter().map(|point| abi::Point {
            name: keep(&point.name),
            address: keep(&point.address),
            type_name: keep(&point.type_name),
            bits: point.bits,
            is_output: point.is_output,
        });
        let points: Vec<_> = points.collect();
        let mut sorted = config.settings.clone();
        sorted.sort();
        let description =
            Description { device: format!("{sorted:?}"), patience: Some(DEFAULT_PATIENCE) };
        let mut findings = Findings { problems: Vec::new(), description };
        let config = abi::DriverConfig {
            settings: settings.as_ptr(),
            setting_count: settings.len(),
            points: points.as_ptr(),
            point_count: points.len(),
            context: (&raw mut findings).cast(),
            problem,
            describe,
        };
        // SAFETY: all that the configuration points to outlives the call.
        let instance = unsafe { (self.create)(&config) };
        let created = || Instance { calls: self, instance, was_started: false, host: None };
        match (!instance.is_null()).then(created) {
            _ if !findings.problems.is_empty() => Err(findings.problems),
            Some(instance) => Ok((Box::new(instance), findings.description)),
            None => {
                let help = "see the plugin's documentation";
                Err(vec![About::Driver.problem("the plugin refused it, and gave no reason", help)])
            }
        }
    }
}

impl DriverInstance for Instance {
    fn start(&mut self, points: Arc<dyn PointAccess>) -> bool {
        if std::mem::replace(&mut self.was_started, true) {
            return false;
        }
        let points = Lent::new(points);
        let (context, extension) = (points.0.cast(), no_extension);
        let table =
            Lent::new(abi::DriverHost { context, extension, output, set_input, set_good, report });
        // SAFETY: this is the first start, and the table is kept until `stop` has returned.
        let started = unsafe { (self.calls.start)(self.instance, table.0) } == abi::OK;
        self.host = started.then_some((table, points));
        started
    }

    fn outputs_changed(&mut self) {
        if self.host.is_some() {
            // SAFETY: it is between start and stop. The plugin reports its own failures.
            unsafe { (self.calls.outputs_changed)(self.instance) };
        }
    }

    fn stop(&mut self, limit: Duration) -> bool {
        let Some(_host) = self.host.take() else { return false };
        // SAFETY: it was started, and the table outlives the call.
        unsafe { (self.calls.stop)(self.instance, limit.as_millis() as u32) == abi::OK }
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        self.stop(Duration::ZERO);
        // SAFETY: this is the last call.
        unsafe { (self.calls.destroy)(self.instance) };
    }
}

unsafe extern "C" fn problem(
    context: *mut c_void,
    about: u32,
    index: usize,
    message: *const c_char,
    help: *const c_char,
) {
    let about = match about {
        abi::ABOUT_SETTING => About::Setting(index),
        abi::ABOUT_POINT => About::Point(index),
        _ => About::Driver,
    };
    // SAFETY: the context is that of the running `create`, and the plugin passes text.
    unsafe {
        (*context.cast::<Findings>())
            .problems
            .push(about.problem(read_text(message), read_text(help)))
    };
}

unsafe extern "C" fn describe(context: *mut c_void, device: *const c_char, patience_ms: u32) {
    // SAFETY: as in `problem`.
    let (own, device) =
        unsafe { (&mut (*context.cast::<Findings>()).description, read_text(device)) };
    own.patience = (patience_ms > 0).then(|| Duration::from_millis(patience_ms.into()));
    if !device.is_empty() {
        own.device = device;
    }
}

/// # Safety
/// `context` is that of a table which is still on loan.
unsafe fn points<'a>(context: *mut c_void) -> &'a dyn PointAccess {
    // SAFETY: the caller's promise.
    unsafe { &**context.cast::<Arc<dyn PointAccess>>() }
}

unsafe extern "C" fn output(context: *mut c_void, point: usize) -> u64 {
    // SAFETY: the plugin calls only while the table is on loan.
    unsafe { points(context) }.output(point)
}

unsafe extern "C" fn set_input(context: *mut c_void, point: usize, value: u64) {
    // SAFETY: as in `output`.
    unsafe { points(context) }.set_input(point, value);
}

unsafe extern "C" fn set_good(context: *mut c_void, point: usize, good: bool) {
    // SAFETY: as in `output`.
    unsafe { points(context) }.set_good(point, good);
}

unsafe extern "C" fn report(context: *mut c_void, healthy: bool, detail: *const c_char) {
    // SAFETY: as in `output`, and the plugin passes text.
    unsafe { points(context).report(healthy, &read_text(detail)) };
}
