//! Listening sockets.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, TcpListener};
use std::time::Duration;

use bumpless_model::Diagnostic;
use socket2::{SockRef, TcpKeepalive};
use tokio::net::TcpStream;
use tokio::runtime::Runtime;

use crate::codes;

/// The pause after a failed `accept`, which fails again at once while descriptors are short.
pub const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// Binds `host:port`. Accepted sockets inherit the options: no delay for small writes, and probes
/// that free the place of a client that vanished.
pub fn listen(address: &str) -> Result<(TcpListener, SocketAddr), Diagnostic> {
    let bind = || {
        let listener = TcpListener::bind(address)?;
        let probes = TcpKeepalive::new()
            .with_time(Duration::from_secs(60))
            .with_interval(Duration::from_secs(10));
        SockRef::from(&listener).set_tcp_nodelay(true)?;
        SockRef::from(&listener).set_tcp_keepalive(&probes)?;
        let local = listener.local_addr()?;
        Ok((listener, local))
    };
    bind().map_err(|error| cannot_listen(address, &error))
}

pub fn cannot_listen(address: &str, error: &io::Error) -> Diagnostic {
    let help = match error.kind() {
        ErrorKind::AddrInUse => "stop the program that has this port, or choose another port",
        ErrorKind::PermissionDenied => "choose a port above 1023",
        _ => "give an address of this machine as host:port, such as 127.0.0.1:61499",
    };
    let message = format!("cannot listen on `{}`: {error}", address.escape_debug());
    codes::error(codes::CANNOT_LISTEN, message).help(help)
}

/// One thread for a protocol. Calls into the device block, so they run on others.
pub fn runtime(name: &str) -> io::Result<Runtime> {
    tokio::runtime::Builder::new_multi_thread()
        .worker_threads(1)
        .max_blocking_threads(32)
        .thread_name(name)
        // Transactions are planned and compiled on these threads.
        .thread_stack_size(16 << 20)
        .enable_all()
        .build()
}

pub fn asynchronous(listener: TcpListener) -> io::Result<tokio::net::TcpListener> {
    listener.set_nonblocking(true)?;
    tokio::net::TcpListener::from_std(listener)
}

pub async fn accept(listener: &tokio::net::TcpListener) -> (TcpStream, SocketAddr) {
    loop {
        match listener.accept().await {
            Ok(accepted) => return accepted,
            Err(error) => log::warn!("cannot accept a client: {error}"),
        }
        tokio::time::sleep(ACCEPT_PAUSE).await;
    }
}

/// Runs work that may wait for the device or the disk. `None` if the server is ending.
pub async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Option<T> {
    tokio::task::spawn_blocking(work).await.ok()
}
