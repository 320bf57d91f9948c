//! The `ip` layer: UDP for PUBLISH and SUBSCRIBE, TCP for CLIENT and SERVER.
//!
//! A socket listens on the address that its ID names, and on no other.

#![forbid(unsafe_code)]

mod address;
mod tcp;
mod udp;

use std::ffi::CStr;
use std::io;
use std::net::SocketAddr;
use std::os::fd::AsFd;

use bumpless_plugin::layer::{Event, Layer, LinkConfig, LinkHost, Role, SendError};
use bumpless_plugin::{Entry, Task};

use crate::address::Address;

pub static ENTRY: &Entry = bumpless_plugin::plugin!(layers: [Ip]);

/// What an open link still has to do.
type Work = std::pin::Pin<Box<dyn Future<Output = io::Result<()>> + Send>>;

#[derive(Clone)]
enum Side {
    Publisher(udp::Sender),
    Subscriber,
    Client(tcp::Peer),
    Server(tcp::Peer),
}

struct Ip {
    side: Side,
    _task: Option<Task>,
}

impl Side {
    /// Does at once all that needs no waiting, so that blocks open in the order of their INITs.
    fn open(&self, at: SocketAddr, address: &Address, host: &LinkHost) -> io::Result<Option<Work>> {
        let host = host.clone();
        Ok(match self {
            Self::Publisher(sender) => {
                sender.open(at, address.interface)?;
                host.event(Event::OpenedRealTime, "");
                None
            }
            Self::Subscriber => {
                let socket = udp::bind(at, address.interface)?;
                let is_taken = host.offer_datagrams(socket.as_fd());
                host.event(Event::Opened, "");
                (!is_taken).then(|| Box::pin(udp::receive(socket, host)) as Work)
            }
            Self::Client(peer) => Some(Box::pin(peer.clone().connect(at, host))),
            Self::Server(peer) => {
                let listener = tcp::listen(at)?;
                host.event(Event::OpenedStream, "");
                Some(Box::pin(peer.clone().serve(listener, host)))
            }
        })
    }
}

impl Layer for Ip {
    const NAME: &'static CStr = c"ip";

    fn open(config: &LinkConfig, host: LinkHost) -> Result<Self, String> {
        let address = Address::parse(&config.parameters)?;
        let side = match config.role {
            Role::Publisher => Side::Publisher(udp::Sender::default()),
            Role::Subscriber => Side::Subscriber,
            Role::Client => Side::Client(tcp::Peer::default()),
            Role::Server => Side::Server(tcp::Peer::default()),
        };
        let work = match address.literal() {
            Some(at) => side.open(at, &address, &host).map_err(|error| error.to_string())?,
            None => {
                let (side, host) = (side.clone(), host.clone());
                Some(Box::pin(async move {
                    let work = side.open(address.look_up().await?, &address, &host)?;
                    let Some(work) = work else { return Ok(()) };
                    work.await
                }) as Work)
            }
        };
        let spawn = |work: Work| {
            let own = host.clone();
            let report = move |error: io::Error| own.event(Event::Closed, &error.to_string());
            let work = async { work.await.unwrap_or_else(report) };
            Task::spawn(work, move |message| host.event(Event::Broken, message))
        };
        Ok(Self { side, _task: work.map(spawn).transpose()? })
    }

    fn send(&mut self, message: &[u8]) -> Result<(), SendError> {
        match &self.side {
            Side::Publisher(sender) => sender.send(message),
            Side::Subscriber => Err(SendError::NoPeer),
            Side::Client(peer) | Side::Server(peer) => peer.send(message),
        }
    }
}
