//! One datagram for each message: unicast, multicast or broadcast.

use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, UdpSocket};
use std::sync::{Arc, OnceLock};

use bumpless_plugin::layer::{LinkHost, SendError};
use socket2::{Domain, Socket, Type};

const LARGEST_DATAGRAM: usize = 65_535;

/// Sending takes no lock and never waits.
#[derive(Clone, Default)]
pub struct Sender(Arc<OnceLock<(UdpSocket, SocketAddr)>>);

impl Sender {
    pub fn open(&self, to: SocketAddr, interface: Option<Ipv4Addr>) -> io::Result<()> {
        let socket = Socket::new(Domain::for_address(to), Type::DGRAM.nonblocking(), None)?;
        if to.is_ipv4() {
            socket.set_broadcast(true)?;
        }
        // Left to itself, the kernel would open the source port on every interface.
        if let Some(interface) = interface.filter(|_| to.is_ipv4() && to.ip().is_multicast()) {
            socket.set_multicast_if_v4(&interface)?;
            socket.bind(&SocketAddr::from((interface, 0)).into())?;
        } else if to.ip().is_loopback() {
            let local = if to.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { to.ip() };
            socket.bind(&SocketAddr::new(local, 0).into())?;
        }
        // It stays unconnected: a connected socket fails a send because an earlier one found no
        // subscriber.
        self.0.get_or_init(|| (socket.into(), to));
        Ok(())
    }

    pub fn send(&self, message: &[u8]) -> Result<(), SendError> {
        let (socket, to) = self.0.get().ok_or(SendError::NoPeer)?;
        socket.send_to(message, to).map(drop).or(Err(SendError::Failed))
    }
}

pub fn bind(at: SocketAddr, interface: Option<Ipv4Addr>) -> io::Result<UdpSocket> {
    let socket = Socket::new(Domain::for_address(at), Type::DGRAM.nonblocking(), None)?;
    socket.set_reuse_address(true)?;
    if at.is_ipv4() {
        // Otherwise it also hears the group on interfaces where only other sockets joined it.
        socket.set_multicast_all_v4(false)?;
    }
    // Bound to a group's address, a socket hears neither other groups nor unicast on its port.
    socket.bind(&at.into())?;
    match at.ip() {
        IpAddr::V4(group) if group.is_multicast() => {
            socket.join_multicast_v4(&group, &interface.unwrap_or(Ipv4Addr::UNSPECIFIED))?;
        }
        IpAddr::V6(group) if group.is_multicast() => socket.join_multicast_v6(&group, 0)?,
        _ => {}
    }
    Ok(socket.into())
}

pub async fn receive(socket: UdpSocket, host: LinkHost) -> io::Result<()> {
    let socket = tokio::net::UdpSocket::from_std(socket)?;
    let mut datagram = Vec::with_capacity(LARGEST_DATAGRAM);
    loop {
        datagram.clear();
        socket.recv_buf(&mut datagram).await?;
        host.received(&datagram);
        // `recv_buf` need not yield, and a flood must not starve the other links.
        tokio::task::coop::consume_budget().await;
    }
}
