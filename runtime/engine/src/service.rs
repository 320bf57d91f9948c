//! How service blocks meet the engine.
//!
//! A [`Service`] runs on its container's thread, so it never allocates, frees, locks, logs or waits.
//! It hands slow work to other threads through wait-free rings, and they answer with a [`Waker`].
//! Services are created and dropped on the management thread.

use std::os::fd::{AsRawFd, BorrowedFd, RawFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI32, Ordering};

use bumpless_compiler::BlockCode;
use bumpless_compiler::direct::Direct;
use bumpless_compiler::machine::PluginCall;
use bumpless_model::command::RunState;
use bumpless_model::value::store_text;
use bumpless_model::{Diagnostic, Nanos, Span, ValueRef};

pub trait Service: Send {
    /// An event input occurred, and the pins that go WITH it have been sampled.
    fn on_event(&mut self, input: usize, block: &mut dyn Block);

    /// The waker was used. Delivers at most one message and returns whether more are waiting; the
    /// engine calls again once the receivers have run. Only running blocks are woken.
    fn on_wake(&mut self, _block: &mut dyn Block) -> bool {
        false
    }

    /// Why a call failed that the block has made by itself; see [`Provider::direct`].
    fn explain(&self, _call: &PluginCall) -> Option<&'static str> {
        None
    }

    /// The block's state changed. A fault and a shutdown stop it. A reset makes it idle.
    fn on_state(&mut self, _state: RunState, _block: &mut dyn Block) {}

    /// This service replaces one of the same block, whose pins changed their types in a swap. The
    /// variables were carried over, so it can take up what they show without a new `INIT`. The
    /// service that it replaces is dropped shortly after.
    fn on_takeover(&mut self, _block: &mut dyn Block) {}

    /// The block has left the program, in whatever state it was. The service is dropped once every
    /// container has committed, unless it is told of a new state: then its block has come back.
    fn on_remove(&mut self, block: &mut dyn Block) {
        self.on_state(RunState::Stopped, block);
    }
}

/// A service's own block. Variables are indices into [`BlockCode::variables`].
pub trait Block {
    fn code(&self) -> &BlockCode;
    fn value(&self, variable: usize) -> ValueRef<'_>;
    /// The variable's type, and its bytes to write.
    fn value_mut(&mut self, variable: usize) -> (&bumpless_model::DataType, &mut [u8]);
    /// All the block's bytes, in which each variable has its offset.
    fn instance(&mut self) -> &mut [u8];
    /// Publishes the pins that go WITH an event output, and queues its destinations.
    fn emit(&mut self, output: usize);
    /// The container's clock.
    fn now(&self) -> Nanos;
    /// Raises a fault, which the container's policy deals with after the call.
    fn fail(&mut self, cause: &'static str);
    /// Counts and logs a trouble that the block survives, such as a message cut short.
    fn notice(&mut self, cause: &'static str);

    fn flag(&self, variable: usize) -> bool {
        self.value(variable).bits() != 0
    }

    /// Sets a scalar variable to the low bytes of `bits`.
    fn set_bits(&mut self, variable: usize, bits: u64) {
        let (_, bytes) = self.value_mut(variable);
        bytes.iter_mut().zip(bits.to_le_bytes()).for_each(|(byte, new)| *byte = new);
    }

    /// Sets a STRING or WSTRING variable.
    fn set_text(&mut self, variable: usize, text: &str) {
        let (data_type, bytes) = self.value_mut(variable);
        if !store_text(data_type, bytes, text.chars()) {
            self.notice("a string was cut short");
        }
    }
}

/// Makes the services of the blocks whose implementation it knows.
pub trait Provider: Send + Sync {
    /// `None` if the implementation is another provider's. Making a service has no effect that
    /// anyone can see: the transaction may yet be refused, or be only a trial.
    fn create(&self, spec: &ServiceSpec<'_>) -> Option<Result<Box<dyn Service>, Diagnostic>>;

    /// A function that does what [`Service::on_event`] does for this type. Native code calls it instead.
    fn direct(&self, _code: &BlockCode) -> Option<Direct> {
        None
    }
}

pub struct ServiceSpec<'a> {
    pub implementation: &'a str,
    pub container: &'a str,
    /// The block's dotted name in its container.
    pub path: &'a str,
    pub code: &'a Arc<BlockCode>,
    /// The instance's initial bytes, parameters included.
    pub image: &'a [u8],
    pub span: &'a Span,
    pub waker: Waker,
}

/// Wakes a container's thread. `ring` is wait-free.
pub trait Doorbell: Send + Sync {
    fn ring(&self);

    /// Has new data on a socket wake the thread too, until it is closed. False if that cannot be done.
    fn watch(&self, _socket: BorrowedFd<'_>) -> bool {
        false
    }

    /// On the container's thread: whether new data has come on a watched socket since the last call.
    fn take_arrival(&self, _socket: RawFd) -> bool {
        false
    }
}

/// Asks for a call of [`Service::on_wake`]. Wait-free, so other containers may use it too.
#[derive(Clone)]
pub struct Waker {
    signal: Arc<Signal>,
    doorbell: Arc<dyn Doorbell>,
}

struct Signal {
    woken: AtomicBool,
    /// Negative for none.
    socket: AtomicI32,
}

impl Waker {
    pub fn new(doorbell: Arc<dyn Doorbell>) -> Self {
        Self { signal: Signal { woken: false.into(), socket: (-1).into() }.into(), doorbell }
    }

    /// Has new data on one socket count as a wake, so that no other thread need stand between. False
    /// if that cannot be done. Not for a container's thread.
    pub fn watch(&self, socket: BorrowedFd<'_>) -> bool {
        let is_watched = self.doorbell.watch(socket);
        if is_watched {
            self.signal.socket.store(socket.as_raw_fd(), Ordering::SeqCst);
            self.wake();
        }
        is_watched
    }

    /// To be called before the socket is closed, since another may get its number.
    pub fn forget_socket(&self) {
        self.signal.socket.store(-1, Ordering::SeqCst);
    }

    pub fn wake(&self) {
        // Pairs with `take`, so that the service sees what was written before the wake.
        self.signal.woken.store(true, Ordering::Release);
        self.doorbell.ring();
    }

    /// Whether there was a wake since the last call.
    pub fn take(&self) -> bool {
        let (woken, socket) = (&self.signal.woken, self.signal.socket.load(Ordering::SeqCst));
        (woken.load(Ordering::Relaxed) && woken.swap(false, Ordering::Acquire))
            | (socket >= 0 && self.doorbell.take_arrival(socket))
    }
}
