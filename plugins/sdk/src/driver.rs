//! I/O drivers: they move the values of named points to and from one device.

use std::ffi::{CStr, c_void};
use std::time::Duration;

use crate::abi::{self, c_text, items, read_text};
use crate::boundary::{Loan, contain, milliseconds};

/// The longest time between two reports of a driver that does not say.
pub const DEFAULT_PATIENCE: Duration = Duration::from_secs(5);

/// No call comes from a real-time thread. [`crate::Polled`] does all this for a simple device.
pub trait Driver: Send + Sized + 'static {
    /// What projects call it.
    const NAME: &'static CStr;

    /// Checks a configuration. It opens nothing and starts no thread.
    fn new(config: &DriverConfig) -> Result<Self, Vec<Problem>>;

    /// A name that is equal for all configurations that reach the same device, so that a swap can
    /// change other settings without making its outputs safe.
    fn device(&self) -> Option<String> {
        None
    }

    /// The longest time between two reports. A driver that is silent for longer counts as hung.
    fn patience(&self) -> Option<Duration> {
        Some(DEFAULT_PATIENCE)
    }

    /// Starts the exchange on a thread of the plugin's, without waiting for the device. From then
    /// on the driver reconnects by itself.
    fn start(&mut self, host: DriverHost) -> Result<(), String>;

    /// An output has a new value. Other devices wait for this to return.
    fn outputs_changed(&mut self) {}

    /// Writes all outputs once more, closes the device and ends the threads, within the limit. `Ok`
    /// says that the device has them. A successor starts between this and the drop.
    fn stop(&mut self, limit: Duration) -> Result<(), String>;
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct DriverConfig {
    /// Keys and values.
    pub settings: Vec<(String, String)>,
    pub points: Vec<Point>,
}

impl DriverConfig {
    /// A setting's value, and the place for a problem with it.
    pub fn setting(&self, key: &str) -> Option<(&str, About)> {
        let index = self.settings.iter().position(|(own, _)| own == key)?;
        Some((self.settings[index].1.trim(), About::Setting(index)))
    }

    /// A problem for each setting that is none of these.
    pub fn unknown_settings(&self, known: &[&str]) -> Vec<Problem> {
        let help = match known {
            [] => "remove it".into(),
            _ => format!("the driver's settings are {}", known.join(", ")),
        };
        let keys = self.settings.iter().map(|(key, _)| key).enumerate();
        keys.filter(|(_, key)| !known.contains(&key.as_str()))
            .map(|(at, key)| {
                About::Setting(at).problem(format!("there is no setting {key:?}"), &help)
            })
            .collect()
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Point {
    pub name: String,
    pub address: String,
    /// What the device has: BOOL, a bit string, an integer, REAL or LREAL.
    pub type_name: String,
    /// 1, 8, 16, 32 or 64. A value is the low bits of a `u64`.
    pub bits: u32,
    pub is_output: bool,
}

/// An index into a [`DriverConfig`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum About {
    Driver,
    Setting(usize),
    Point(usize),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problem {
    pub about: About,
    pub message: String,
    /// What to do about it.
    pub help: String,
}

impl About {
    pub fn problem(self, message: impl Into<String>, help: impl Into<String>) -> Problem {
        Problem { about: self, message: message.into(), help: help.into() }
    }
}

/// The points of one driver, by their index in its configuration. After `stop` it does nothing.
#[derive(Clone)]
pub struct DriverHost(Loan<abi::DriverHost>);

impl DriverHost {
    /// What an output must be now, or what an input was last given. `None` after `stop`.
    pub fn output(&self, point: usize) -> Option<u64> {
        // SAFETY: the table is on loan, and the host checks the index.
        self.0.with(|host| unsafe { (host.output)(host.context, point) })
    }

    /// An input was read. This also makes it good.
    pub fn set_input(&self, point: usize, value: u64) {
        // SAFETY: as in `output`.
        self.0.with(|host| unsafe { (host.set_input)(host.context, point, value) });
    }

    /// Whether the latest read or write of a point succeeded.
    pub fn set_good(&self, point: usize, good: bool) {
        // SAFETY: as in `output`.
        self.0.with(|host| unsafe { (host.set_good)(host.context, point, good) });
    }

    /// Ends a round. Only now do blocks see what was set in it, and they see all of it at once.
    /// `detail` is the error, or names the device.
    pub fn report(&self, healthy: bool, detail: &str) {
        let detail = c_text(detail);
        // SAFETY: the table is on loan, and the text outlives the call.
        self.0.with(|host| unsafe { (host.report)(host.context, healthy, detail.as_ptr()) });
    }
}

#[doc(hidden)]
#[repr(transparent)]
pub struct Table(abi::Driver);

impl Table {
    pub const fn of<D: Driver>() -> Self {
        Self(abi::Driver {
            name: D::NAME.as_ptr(),
            create: Some(create::<D>),
            start: Some(start::<D>),
            outputs_changed: Some(outputs_changed::<D>),
            stop: Some(stop::<D>),
            destroy: Some(destroy::<D>),
        })
    }
}

struct Instance<D> {
    driver: D,
    host: Option<DriverHost>,
}

impl<D> Instance<D> {
    fn call(&mut self, call: impl FnOnce(&mut D) -> Result<(), String>) -> u32 {
        let (result, reason) = match contain(|| call(&mut self.driver)) {
            Ok(Ok(())) => return abi::OK,
            Ok(Err(reason)) => (abi::FAILED, reason),
            Err(reason) => (abi::BROKEN, reason),
        };
        self.host.iter().for_each(|host| host.report(false, &reason));
        result
    }

    fn return_host(&mut self) {
        self.host.take().into_iter().for_each(|host| host.0.end());
    }
}

unsafe extern "C" fn create<D: Driver>(config: *const abi::DriverConfig) -> *mut c_void {
    // SAFETY: the host lends a whole configuration for this call.
    let (lent, config) = unsafe {
        let lent = &*config;
        let settings = items(lent.settings, lent.setting_count).iter();
        let settings = settings.map(|own| (read_text(own.key), read_text(own.value))).collect();
        let points = items(lent.points, lent.point_count).iter().map(|point| Point {
            name: read_text(point.name),
            address: read_text(point.address),
            type_name: read_text(point.type_name),
            bits: point.bits,
            is_output: point.is_output,
        });
        (lent, DriverConfig { settings, points: points.collect() })
    };
    let described = || D::new(&config).map(|own| (own.device(), own.patience(), own));
    let problems = match contain(described) {
        Ok(Ok((device, patience, driver))) => {
            let device = c_text(&device.unwrap_or_default());
            // SAFETY: still within `create`, and the text outlives the call.
            unsafe { (lent.describe)(lent.context, device.as_ptr(), milliseconds(patience)) };
            return Box::into_raw(Box::new(Instance { driver, host: None })).cast();
        }
        Ok(Err(problems)) => problems,
        Err(message) => vec![About::Driver.problem(message, "report this to the plugin's author")],
    };
    for problem in problems {
        let (about, index) = match problem.about {
            About::Driver => (abi::ABOUT_DRIVER, 0),
            About::Setting(index) => (abi::ABOUT_SETTING, index),
            About::Point(index) => (abi::ABOUT_POINT, index),
        };
        let (message, help) = (c_text(&problem.message), c_text(&problem.help));
        // SAFETY: still within `create`, and the texts outlive the call.
        unsafe { (lent.problem)(lent.context, about, index, message.as_ptr(), help.as_ptr()) };
    }
    std::ptr::null_mut()
}

unsafe extern "C" fn start<D: Driver>(instance: *mut c_void, host: *const abi::DriverHost) -> u32 {
    // SAFETY: `create` made the instance, and calls on it never overlap. The loan ends in `stop`,
    // or below on a failure.
    let (instance, loan) = unsafe { (&mut *instance.cast::<Instance<D>>(), Loan::new(host)) };
    instance.host = Some(DriverHost(loan.clone()));
    let result = instance.call(|driver| driver.start(DriverHost(loan)));
    if result != abi::OK {
        instance.return_host();
    }
    result
}

unsafe extern "C" fn outputs_changed<D: Driver>(instance: *mut c_void) -> u32 {
    // SAFETY: as in `start`.
    unsafe { &mut *instance.cast::<Instance<D>>() }.call(|driver| {
        driver.outputs_changed();
        Ok(())
    })
}

unsafe extern "C" fn stop<D: Driver>(instance: *mut c_void, limit_ms: u32) -> u32 {
    // SAFETY: as in `start`.
    let instance = unsafe { &mut *instance.cast::<Instance<D>>() };
    let result = instance.call(|driver| driver.stop(Duration::from_millis(limit_ms.into())));
    instance.return_host();
    result
}

unsafe extern "C" fn destroy<D: Driver>(instance: *mut c_void) {
    // SAFETY: `create` boxed the instance, and this is the last call on it.
    let instance = unsafe { Box::from_raw(instance.cast::<Instance<D>>()) };
    // Nobody is left to tell.
    let _ = contain(|| drop(instance));
}
