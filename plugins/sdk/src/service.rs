//! Service blocks: they may wait, and raise events from threads of their own.

use std::ffi::c_void;
use std::marker::PhantomData;
use std::time::Duration;

use crate::abi::{self, c_text};
use crate::boundary::{Loan, contain, milliseconds};
use crate::{Interface, Pause, Worker};

/// Its calls come on a thread that serves no other block. Dropping it closes it. After an error or a
/// panic the host tells the application, and opens another instance a little later.
pub trait Service: Send + Sized + 'static {
    type Variables: Interface;

    /// The block has started, or was upgraded, or its last instance failed. The variables hold the
    /// state to go on from.
    fn open(
        variables: &Self::Variables,
        host: ServiceHost<Self::Variables>,
    ) -> Result<Self, String>;

    /// An event occurred with these inputs. Outputs and state are as last emitted.
    fn request(
        &mut self,
        event: <Self::Variables as Interface>::Input,
        variables: &Self::Variables,
    ) -> Result<(), String>;
}

/// A service's way to its block. Once the service is closed it does nothing.
#[derive(Clone)]
pub struct ServiceHost<V>(Loan<abi::ServiceHost>, PhantomData<fn(V)>);

impl<V: Interface> ServiceHost<V> {
    /// Gives the block these outputs and this state, and emits an event. While too many events are
    /// waiting, it waits too. Returns whether the event was taken.
    pub fn emit(&self, event: V::Output, variables: &V) -> bool {
        let (event, variables) = (V::index(event), std::ptr::from_ref(variables).cast());
        // SAFETY: the table is on loan, and the variables outlive the call.
        self.0.with(|host| unsafe { (host.emit)(host.context, event, variables) }) == Some(abi::OK)
    }

    /// The instance cannot go on.
    pub fn fail(&self, reason: &str) {
        let reason = c_text(reason);
        // SAFETY: the table is on loan, and the text outlives the call.
        self.0.with(|host| unsafe { (host.fail)(host.context, reason.as_ptr()) });
    }

    /// Promises another heartbeat within the limit, or none. To miss it is a failure.
    pub fn heartbeat(&self, limit: Option<Duration>) {
        // SAFETY: the table is on loan.
        self.0.with(|host| unsafe { (host.heartbeat)(host.context, milliseconds(limit)) });
    }

    /// Starts a thread whose error or panic is a failure of the service.
    pub fn spawn(
        &self,
        work: impl FnOnce(&Self, &Pause) -> Result<(), String> + Send + 'static,
    ) -> Result<Worker, String> {
        let host = self.clone();
        Worker::spawn("plugin-service", move |pause| {
            contain(|| work(&host, pause)).flatten().unwrap_or_else(|reason| host.fail(&reason));
        })
    }
}

#[doc(hidden)]
#[repr(transparent)]
pub struct Table(abi::Service);

impl Table {
    pub const fn of<S: Service>() -> Self {
        Self(abi::Service {
            interface: S::Variables::ABI,
            open: Some(open::<S>),
            request: Some(request::<S>),
            close: Some(close::<S>),
        })
    }
}

struct Instance<S: Service> {
    service: S,
    host: ServiceHost<S::Variables>,
}

unsafe extern "C" fn open<S: Service>(
    variables: *const c_void,
    host: *const abi::ServiceHost,
) -> *mut c_void {
    // SAFETY: the variables are as the interface describes. The loan ends in `close`, or below.
    let (variables, loan) = unsafe { (&*variables.cast(), Loan::new(host)) };
    let host = ServiceHost(loan, PhantomData);
    match contain(|| S::open(variables, host.clone())).flatten() {
        Ok(service) => return Box::into_raw(Box::new(Instance { service, host })).cast(),
        Err(reason) => host.fail(&reason),
    }
    host.0.end();
    std::ptr::null_mut()
}

unsafe extern "C" fn request<S: Service>(
    instance: *mut c_void,
    event: u32,
    variables: *const c_void,
) -> u32 {
    // SAFETY: `open` made the instance, calls on it never overlap, and the host lends the variables.
    let (instance, variables) =
        unsafe { (&mut *instance.cast::<Instance<S>>(), &*variables.cast()) };
    let event = S::Variables::INPUTS.get(event as usize).ok_or("there is no such event");
    let (result, reason) = match contain(|| instance.service.request(*event?, variables)) {
        Ok(Ok(())) => return abi::OK,
        Ok(Err(reason)) => (abi::FAILED, reason),
        Err(reason) => (abi::BROKEN, reason),
    };
    instance.host.fail(&reason);
    result
}

unsafe extern "C" fn close<S: Service>(instance: *mut c_void) {
    // SAFETY: `open` boxed the instance, and this is the last call on it.
    let Instance { service, host } = *unsafe { Box::from_raw(instance.cast::<Instance<S>>()) };
    contain(|| drop(service)).unwrap_or_else(|reason| host.fail(&reason));
    host.0.end();
}
