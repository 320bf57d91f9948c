//! Listening sockets.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, TcpListener};
use std::time::Duration;

use bumpless_model::{Diagnostic, Span};
use socket2::{SockRef, TcpKeepalive};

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
    Diagnostic::error("E0550", &Span::default(), message).help(help)
}
