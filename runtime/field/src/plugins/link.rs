//! The calls of `bumpless.layer/1`.

use std::ffi::{CStr, c_char, c_void};
use std::os::fd::BorrowedFd;
use std::sync::Arc;

use bumpless_plugin::abi::{self, c_text, items, read_text};
use bumpless_plugin::layer::{LinkConfig, Pin};

use super::Lent;

/// What a link may say from any thread.
pub trait Listener: Send + Sync {
    /// `event` is one of `abi::LINK_*`, unchecked.
    fn event(&self, event: u32, detail: &str);
    fn received(&self, bytes: &[u8]) -> usize;
    /// Returns whether it reads the socket's datagrams itself from now on.
    fn take_socket(&self, _socket: BorrowedFd<'_>) -> bool {
        false
    }
    /// For the log: why a `send` fails.
    fn complain(&self, _reason: &str) {}
    /// Whether a message would reach its block now, instead of being dropped.
    fn is_ready(&self) -> bool {
        true
    }
}

#[derive(Clone, Copy)]
pub struct LayerCalls {
    pub carries_values: bool,
    open: unsafe extern "C" fn(*const abi::LinkConfig, *const abi::LinkHost) -> *mut c_void,
    send: unsafe extern "C" fn(*mut c_void, *const u8, usize) -> u32,
    close: unsafe extern "C" fn(*mut c_void),
}

/// Dropping it closes the link.
pub struct Link {
    calls: LayerCalls,
    link: *mut c_void,
    _host: (Lent<abi::LinkHost>, Lent<Arc<dyn Listener>>),
}

// SAFETY: any thread may make the calls, and `&mut self` keeps them from overlapping.
unsafe impl Send for Link {}

impl LayerCalls {
    pub(super) fn of(table: &abi::Layer) -> Option<(*const c_char, Self)> {
        let &abi::Layer { name, carries_values, open, send, close } = table;
        Some((name, Self { carries_values, open: open?, send: send?, close: close? }))
    }

    pub fn open(self, config: &LinkConfig, listener: Arc<dyn Listener>) -> Option<Link> {
        let pins = || config.sent.iter().chain(&config.received);
        let names: Vec<_> = pins().map(|pin| c_text(&pin.type_name)).collect();
        let pins = pins().zip(&names).map(|(&Pin { size, count, .. }, name)| abi::Pin {
            type_name: name.as_ptr(),
            size,
            count,
        });
        let (pins, parameters) = (pins.collect::<Vec<_>>(), c_text(&config.parameters));
        let (sent, read) = pins.split_at(config.sent.len());
        let config = abi::LinkConfig {
            role: config.role as u32,
            parameters: parameters.as_ptr(),
            sent: sent.as_ptr(),
            sent_count: sent.len(),
            received: read.as_ptr(),
            received_count: read.len(),
        };
        let listener = Lent::new(listener);
        let context = listener.0.cast();
        let table = Lent::new(abi::LinkHost { context, extension, event, received });
        // SAFETY: the configuration outlives the call, and the table is kept until `close` has returned.
        let link = unsafe { (self.open)(&config, table.0) };
        (!link.is_null()).then(|| Link { calls: self, link, _host: (table, listener) })
    }
}

impl Link {
    /// Returns a `bumpless_result`.
    pub fn send(&mut self, message: &[u8]) -> u32 {
        // SAFETY: the link has not been closed, and the message outlives the call.
        unsafe { (self.calls.send)(self.link, message.as_ptr(), message.len()) }
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        // SAFETY: this is the last call.
        unsafe { (self.calls.close)(self.link) };
    }
}

unsafe extern "C" fn extension(_: *mut c_void, id: *const c_char) -> *const c_void {
    static DATAGRAMS: abi::Datagrams = abi::Datagrams { offer };
    // SAFETY: the plugin passes text.
    let is_known = !id.is_null() && unsafe { CStr::from_ptr(id) } == abi::EXT_DATAGRAMS;
    if is_known { (&raw const DATAGRAMS).cast() } else { std::ptr::null() }
}

unsafe extern "C" fn offer(context: *mut c_void, socket: i32) -> bool {
    // SAFETY: the plugin calls only while the table is on loan, and lends the socket.
    socket >= 0
        && unsafe {
            (*context.cast::<Arc<dyn Listener>>()).take_socket(BorrowedFd::borrow_raw(socket))
        }
}

unsafe extern "C" fn event(context: *mut c_void, event: u32, detail: *const c_char) {
    // SAFETY: the plugin calls only while the table is on loan, and passes text.
    unsafe { (*context.cast::<Arc<dyn Listener>>()).event(event, &read_text(detail)) };
}

unsafe extern "C" fn received(context: *mut c_void, bytes: *const u8, length: usize) -> usize {
    // SAFETY: the plugin calls only while the table is on loan, and lends the bytes.
    unsafe { (*context.cast::<Arc<dyn Listener>>()).received(items(bytes, length)) }
}
