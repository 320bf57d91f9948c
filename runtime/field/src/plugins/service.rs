//! The calls of `bumpless.service/1`.

use std::ffi::{c_char, c_void};
use std::sync::Arc;

use bumpless_plugin::abi::{self, items, read_text};

use super::block::{Aligned, fits};
use super::manifest::Interface;
use super::{Lent, no_extension};

/// What a service may say from any thread. Events come unchecked from the plugin.
pub trait Audience: Send + Sync {
    /// `variables` has the size of the service's struct. Returns whether the event was taken.
    fn emit(&self, event: usize, variables: Vec<u8>) -> bool;
    fn fail(&self, reason: &str);
    fn heartbeat(&self, limit_ms: u32);
}

/// An open instance. Dropping it closes it. Each failure is told to its audience.
pub trait OpenService: Send {
    fn request(&mut self, event: usize, variables: &[u8]) -> bool;
}

#[derive(Clone, Copy)]
pub struct ServiceCalls {
    open: unsafe extern "C" fn(*const c_void, *const abi::ServiceHost) -> *mut c_void,
    request: unsafe extern "C" fn(*mut c_void, u32, *const c_void) -> u32,
    close: unsafe extern "C" fn(*mut c_void),
    size: usize,
}

struct Context {
    interface: Arc<Interface>,
    audience: Arc<dyn Audience>,
}

struct Instance {
    calls: ServiceCalls,
    instance: *mut c_void,
    audience: Arc<dyn Audience>,
    _host: (Lent<abi::ServiceHost>, Lent<Context>),
}

// SAFETY: any thread may make the calls, and `&mut self` keeps them from overlapping.
unsafe impl Send for Instance {}

impl ServiceCalls {
    pub(super) fn of(table: &abi::Service) -> Option<Self> {
        let size = table.interface.size;
        Some(Self { open: table.open?, request: table.request?, close: table.close?, size })
    }

    /// `interface` is this service's, and has been checked.
    pub fn open(
        self,
        interface: &Arc<Interface>,
        variables: &[u8],
        audience: Arc<dyn Audience>,
    ) -> Option<Box<dyn OpenService>> {
        let variables = Some(Aligned::of(variables)).filter(|own| fits(own, self.size))?;
        let lent = Lent::new(Context { interface: interface.clone(), audience: audience.clone() });
        let (context, extension) = (lent.0.cast(), no_extension);
        let table = Lent::new(abi::ServiceHost { context, extension, emit, fail, heartbeat });
        // SAFETY: the variables outlive the call, and the table is kept until `close` has returned.
        let instance = unsafe { (self.open)(variables.as_ptr().cast(), table.0) };
        if instance.is_null() {
            audience.fail("it did not open, and gave no reason");
            return None;
        }
        Some(Box::new(Instance { calls: self, instance, audience, _host: (table, lent) }))
    }
}

impl OpenService for Instance {
    fn request(&mut self, event: usize, variables: &[u8]) -> bool {
        let variables = Aligned::of(variables);
        // SAFETY: the instance has not been closed, and the variables outlive the call.
        let call = || unsafe {
            (self.calls.request)(self.instance, event as u32, variables.as_ptr().cast())
        };
        let is_done = fits(&variables, self.calls.size) && call() == abi::OK;
        if !is_done {
            self.audience.fail("a request failed, and it gave no reason");
        }
        is_done
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        // SAFETY: this is the last call.
        unsafe { (self.calls.close)(self.instance) };
    }
}

unsafe extern "C" fn emit(context: *mut c_void, event: u32, variables: *const c_void) -> u32 {
    // SAFETY: the plugin calls only while the table is on loan.
    let Context { interface, audience } = unsafe { &*context.cast() };
    let mut copy = vec![0; interface.size];
    if variables.is_null() && !copy.is_empty() {
        audience.fail("it emitted an event without variables");
        return abi::FAILED;
    }
    // One at a time, because padding may be uninitialised.
    for range in interface.variables.iter().map(|variable| variable.range()) {
        // SAFETY: the plugin lends its struct, within which each variable was found to lie.
        let bytes = unsafe { items(variables.cast::<u8>().add(range.start), range.len()) };
        copy[range].copy_from_slice(bytes);
    }
    if audience.emit(event as usize, copy) { abi::OK } else { abi::FAILED }
}

unsafe extern "C" fn fail(context: *mut c_void, reason: *const c_char) {
    // SAFETY: as in `emit`, and the plugin passes text.
    unsafe { (*context.cast::<Context>()).audience.fail(&read_text(reason)) };
}

unsafe extern "C" fn heartbeat(context: *mut c_void, limit_ms: u32) {
    // SAFETY: as in `emit`.
    unsafe { &*context.cast::<Context>() }.audience.heartbeat(limit_ms);
}
