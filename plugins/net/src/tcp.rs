//! A client, and a server for one client at a time.

use std::io::{self, ErrorKind};
use std::net::{Shutdown, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use bumpless_plugin::layer::{Event, LinkHost, SendError};
use parking_lot::Mutex;
use socket2::{Domain, SockRef, Socket, TcpKeepalive, Type};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{sleep, timeout};

const CONNECT_LIMIT: Duration = Duration::from_secs(5);
/// A peer that answers nothing for this long is gone. Else it would lock others out of a server.
const SILENCE_LIMIT: Duration = Duration::from_secs(10);
const PROBE_INTERVAL: Duration = Duration::from_secs(2);
/// How long a block that is behind gets before it is offered the same bytes again.
const CATCH_UP: Duration = Duration::from_millis(1);
/// How long a second client waits for the first to turn out to have left.
const HANDOVER: Duration = Duration::from_millis(50);
const BACKLOG: i32 = 8;

/// The present connection, if any.
#[derive(Clone, Default)]
pub struct Peer(Arc<Mutex<Option<Arc<TcpStream>>>>);

pub fn listen(at: SocketAddr) -> io::Result<std::net::TcpListener> {
    let socket = Socket::new(Domain::for_address(at), Type::STREAM.nonblocking(), None)?;
    socket.set_reuse_address(true)?;
    socket.bind(&at.into())?;
    socket.listen(BACKLOG)?;
    Ok(socket.into())
}

/// Outlasts failures, such as a lack of file descriptors.
async fn accept(listener: &TcpListener) -> TcpStream {
    loop {
        match listener.accept().await {
            Ok((stream, _)) => return stream,
            Err(_) => sleep(HANDOVER).await,
        }
    }
}

impl Peer {
    /// The kernel's buffer is the only queue, so a peer that has stopped reading fails the send.
    pub fn send(&self, message: &[u8]) -> Result<(), SendError> {
        let stream = self.0.lock().clone().ok_or(SendError::NoPeer)?;
        let socket = SockRef::from(&*stream);
        match socket.send_with_flags(message, libc::MSG_NOSIGNAL) {
            Ok(sent) if sent == message.len() => Ok(()),
            Err(error) if error.kind() == ErrorKind::WouldBlock => Err(SendError::Failed),
            _ => {
                // After half a message the peer could not tell where the next begins.
                let _ = socket.shutdown(Shutdown::Both);
                Err(SendError::Failed)
            }
        }
    }

    pub async fn connect(self, to: SocketAddr, host: LinkHost) -> io::Result<()> {
        let stream = timeout(CONNECT_LIMIT, TcpStream::connect(to)).await;
        Err(self.converse(stream.or(Err(ErrorKind::TimedOut))??, &host).await)
    }

    pub async fn serve(self, listener: std::net::TcpListener, host: LinkHost) -> io::Result<()> {
        let listener = TcpListener::from_std(listener)?;
        let mut next = None;
        loop {
            let stream = match next.take() {
                Some(stream) => stream,
                None => accept(&listener).await,
            };
            let turn_away = async {
                loop {
                    next = Some(accept(&listener).await);
                    sleep(HANDOVER).await;
                    next = None;
                }
            };
            tokio::select! {
                biased;
                _ = self.converse(stream, &host) => {}
                _ = turn_away => {}
            }
        }
    }

    /// Returns why the connection ended.
    async fn converse(&self, stream: TcpStream, host: &LinkHost) -> io::Error {
        let stream = Arc::new(stream);
        *self.0.lock() = Some(stream.clone());
        let Err(reason) = relay(&stream, host).await;
        *self.0.lock() = None;
        reason
    }
}

async fn relay(stream: &TcpStream, host: &LinkHost) -> io::Result<std::convert::Infallible> {
    let socket = SockRef::from(stream);
    socket.set_tcp_nodelay(true)?;
    let probes = TcpKeepalive::new().with_time(PROBE_INTERVAL).with_interval(PROBE_INTERVAL);
    socket.set_tcp_keepalive(&probes)?;
    socket.set_tcp_user_timeout(Some(SILENCE_LIMIT))?;
    host.event(Event::OpenedStream, "");
    let mut buffer = vec![0; 4096];
    loop {
        stream.readable().await?;
        let mut rest = match stream.try_read(&mut buffer) {
            Ok(0) => return Err(io::Error::other("the peer closed the connection")),
            Ok(length) => &buffer[..length],
            Err(error) if error.kind() == ErrorKind::WouldBlock => continue,
            Err(error) => return Err(error),
        };
        loop {
            rest = &rest[host.received(rest)..];
            if rest.is_empty() {
                break;
            }
            sleep(CATCH_UP).await;
        }
        // `readable` never yields while there is data, and a flood must not starve the other links.
        tokio::task::coop::consume_budget().await;
    }
}
