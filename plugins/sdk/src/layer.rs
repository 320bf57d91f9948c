//! Layers: they carry the messages of PUBLISH, SUBSCRIBE, CLIENT and SERVER blocks.

use std::ffi::{CStr, c_void};
use std::os::fd::{AsRawFd, BorrowedFd};

use crate::abi::{self, c_text, items, read_text};
use crate::boundary::{Loan, contain};

/// A value is one block's link, and dropping it closes the link. Other blocks wait for each call to
/// return, so none may wait for a peer.
pub trait Layer: Send + Sized + 'static {
    /// What IDs call it.
    const NAME: &'static CStr;

    /// False: the layer moves opaque bytes, below an encoding such as `fbdk[]`. True: it stands
    /// alone in an ID, and a message is the pins' values back to back.
    const CARRIES_VALUES: bool = false;

    /// Starts to open a link. Unless it fails here, the outcome is an [`Event`], now or later.
    fn open(config: &LinkConfig, host: LinkHost) -> Result<Self, String>;

    fn send(&mut self, message: &[u8]) -> Result<(), SendError>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
pub enum Role {
    Publisher = abi::ROLE_PUBLISHER,
    Subscriber = abi::ROLE_SUBSCRIBER,
    Client = abi::ROLE_CLIENT,
    Server = abi::ROLE_SERVER,
}

#[derive(Clone, Debug)]
pub struct LinkConfig {
    pub role: Role,
    /// What stands between the layer's brackets in the block's ID.
    pub parameters: String,
    pub sent: Vec<Pin>,
    pub received: Vec<Pin>,
}

/// An SD or RD pin. Numbers are little-endian, and BOOL is one byte, 0 or 1.
#[derive(Clone, Debug)]
pub struct Pin {
    /// As in IEC 61131-3, such as `INT`. For an array, that of its elements.
    pub type_name: String,
    /// The bytes of one element.
    pub size: usize,
    /// 1, unless it is an array.
    pub count: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
pub enum SendError {
    Failed = abi::FAILED,
    NoPeer = abi::NO_PEER,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
pub enum Event {
    /// The link is open, and carries whole messages.
    Opened = abi::LINK_OPENED,
    /// The same, and `send` never allocates, locks or waits, so a container's thread may call it.
    OpenedRealTime = abi::LINK_OPENED_REAL_TIME,
    /// The link is open, and carries a stream. Said again, it starts the stream of a new peer.
    OpenedStream = abi::LINK_OPENED_STREAM,
    /// The link could not be opened, or has ended for good.
    Closed = abi::LINK_CLOSED,
    /// A message that `send` had accepted did not get through.
    SendFailed = abi::LINK_SEND_FAILED,
    /// Expected data did not come.
    ReceiveFailed = abi::LINK_RECEIVE_FAILED,
    /// The plugin found a bug in itself. The block faults.
    Broken = abi::LINK_BROKEN,
}

/// A link's way to its block. It takes a lock, so a real-time `send` must not use it. Once the link
/// is closed it does nothing.
#[derive(Clone)]
pub struct LinkHost(Loan<abi::LinkHost>);

impl LinkHost {
    /// `detail` is for the log.
    pub fn event(&self, event: Event, detail: &str) {
        let detail = c_text(detail);
        // SAFETY: the table is on loan, and the text outlives the call.
        self.0.with(|host| unsafe { (host.event)(host.context, event as u32, detail.as_ptr()) });
    }

    /// Returns how many bytes were taken. A message is always taken whole. The rest of a stream must
    /// be offered again a little later.
    pub fn received(&self, bytes: &[u8]) -> usize {
        let (first, length) = (bytes.as_ptr(), bytes.len());
        // SAFETY: the table is on loan, and the bytes outlive the call.
        self.0
            .with(|host| unsafe { (host.received)(host.context, first, length) })
            .unwrap_or(length)
    }

    /// Offers a socket, each of whose datagrams is one message. If the host takes it, the block's own
    /// thread reads a duplicate until the link closes, and the plugin must read no more.
    pub fn offer_datagrams(&self, socket: BorrowedFd<'_>) -> bool {
        // SAFETY: the table is on loan, an extension has the type that its name stands for, and the
        // socket outlives the call.
        let offer = |host: &abi::LinkHost| unsafe {
            let table = (host.extension)(host.context, abi::EXT_DATAGRAMS.as_ptr());
            let table = table.cast::<abi::Datagrams>().as_ref();
            table.is_some_and(|table| (table.offer)(host.context, socket.as_raw_fd()))
        };
        self.0.with(offer).unwrap_or(false)
    }
}

#[doc(hidden)]
#[repr(transparent)]
pub struct Table(abi::Layer);

impl Table {
    pub const fn of<L: Layer>() -> Self {
        Self(abi::Layer {
            name: L::NAME.as_ptr(),
            carries_values: L::CARRIES_VALUES,
            open: Some(open::<L>),
            send: Some(send::<L>),
            close: Some(close::<L>),
        })
    }
}

struct Instance<L> {
    link: L,
    host: LinkHost,
}

/// # Safety
/// `config` is as the header describes it.
unsafe fn read_config(config: &abi::LinkConfig) -> Result<LinkConfig, String> {
    let roles = [Role::Publisher, Role::Subscriber, Role::Client, Role::Server];
    let role = roles.into_iter().find(|role| *role as u32 == config.role).ok_or("unknown role")?;
    // SAFETY: the caller's promise.
    unsafe {
        let pin = |pin: &abi::Pin| Pin {
            type_name: read_text(pin.type_name),
            size: pin.size,
            count: pin.count,
        };
        Ok(LinkConfig {
            role,
            parameters: read_text(config.parameters),
            sent: items(config.sent, config.sent_count).iter().map(pin).collect(),
            received: items(config.received, config.received_count).iter().map(pin).collect(),
        })
    }
}

unsafe extern "C" fn open<L: Layer>(
    config: *const abi::LinkConfig,
    host: *const abi::LinkHost,
) -> *mut c_void {
    // SAFETY: the host lends a whole configuration. The loan ends in `close`, or below on a failure.
    let (config, host) = unsafe { (read_config(&*config), LinkHost(Loan::new(host))) };
    match contain(|| L::open(&config?, host.clone())) {
        Ok(Ok(link)) => return Box::into_raw(Box::new(Instance { link, host })).cast(),
        Ok(Err(reason)) => host.event(Event::Closed, &reason),
        Err(reason) => host.event(Event::Broken, &reason),
    }
    host.0.end();
    std::ptr::null_mut()
}

unsafe extern "C" fn send<L: Layer>(link: *mut c_void, bytes: *const u8, length: usize) -> u32 {
    // SAFETY: `open` made the instance, calls on it never overlap, and the host lends the bytes.
    let (instance, message) = unsafe { (&mut *link.cast::<Instance<L>>(), items(bytes, length)) };
    match contain(|| instance.link.send(message)) {
        Ok(Ok(())) => abi::OK,
        Ok(Err(error)) => error as u32,
        Err(_) => abi::BROKEN,
    }
}

unsafe extern "C" fn close<L: Layer>(link: *mut c_void) {
    // SAFETY: `open` boxed the instance, and this is the last call on it.
    let Instance { link, host } = *unsafe { Box::from_raw(link.cast::<Instance<L>>()) };
    // The block has gone on without the link, so a panic has nobody to fault.
    let _ = contain(|| drop(link));
    host.0.end();
}
