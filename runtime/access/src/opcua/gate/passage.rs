//! The way from the gate to the library, which speaks only TCP.
//!
//! If the library listened on loopback, any user of the machine could go round the gate. So it
//! listens nowhere, and calls the gate for each client (reverse connect, OPC 10000-6, 7.1.3).

use std::io;
use std::net::Ipv4Addr;

use opcua::crypto::random;
use opcua::server::{ReverseConnectTargetConfig, ServerHandle};
use socket2::{Domain, Socket, Type};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;

use super::HANDSHAKE;
use super::chunk::Chunk;

/// The library calls again and again, until this is dropped.
struct Invitation<'a>(&'a ServerHandle, &'a str);

impl Drop for Invitation<'_> {
    fn drop(&mut self) {
        self.0.remove_reverse_connect_target(self.1);
    }
}

/// The library insists on a listener. This one has no address, so nothing ever arrives.
pub fn deaf_listener() -> io::Result<std::net::TcpListener> {
    Socket::new(Domain::IPV4, Type::DGRAM, None).map(Into::into)
}

pub(super) async fn connect(library: &ServerHandle) -> io::Result<TcpStream> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
    let secret = random::byte_string(24).as_base64();
    let (address, endpoint_url, id) = (listener.local_addr()?, secret.clone(), secret.clone());
    library.add_reverse_connect_target(ReverseConnectTargetConfig { address, endpoint_url, id });
    let _invitation = Invitation(library, &secret);
    let (mut stream, _) = timeout(HANDSHAKE, listener.accept()).await??;
    // The greeting ends with the URL.
    let mut greeting = Chunk::default();
    match timeout(HANDSHAKE, greeting.read(&mut stream, HANDSHAKE)).await? {
        Ok(()) if greeting.bytes.ends_with(secret.as_bytes()) => {
            stream.set_nodelay(true).map(|()| stream)
        }
        _ => Err(io::Error::other("another program has answered in its place")),
    }
}
