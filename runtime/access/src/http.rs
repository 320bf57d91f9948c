//! The HTTP listener, for the console and for metrics. One port takes both TLS and plain requests.

mod api;
mod assets;
mod change;
mod gate;
mod reply;
mod sessions;
mod tls;

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use bumpless_model::Diagnostic;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use socket2::SockRef;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Runtime;
use tokio::sync::{Mutex, Semaphore};
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use self::sessions::Sessions;
use crate::listen::{accept, asynchronous, cannot_listen, listen, runtime};
use crate::rate::Rate;
use crate::security::{Guard, Security};

const MAX_CLIENTS: usize = 128;
/// New connections, and requests on each.
const PER_SECOND: u32 = 200;
const MAX_HEAD: usize = 16 << 10;
/// For a request's head to arrive, and for a client to take more of a response.
const STALL: Duration = Duration::from_secs(5);
/// The first byte of a TLS connection (RFC 8446, 5.1).
const HANDSHAKE: u8 = 22;

/// The devices of one process, which share their accounts.
struct Site {
    /// With each device's name. There is at least one.
    devices: Vec<(String, Arc<Guard>)>,
    sessions: Sessions,
}

#[derive(Clone, Copy)]
struct Peer {
    address: SocketAddr,
    is_encrypted: bool,
}

/// Serves until it is dropped.
pub struct HttpServer {
    address: SocketAddr,
    runtime: Option<Runtime>,
}

impl HttpServer {
    /// Listens on `host:port`. Port 0 takes a free one. `first` is the device for requests that name
    /// none. With accounts, TLS is offered too.
    pub fn start(
        address: &str,
        first: Arc<Guard>,
        others: &[Arc<Guard>],
    ) -> Result<Self, Diagnostic> {
        let (listener, local) = listen(address)?;
        let tls = first.security.as_deref().map(tls::acceptor).transpose()?;
        let devices =
            [&[first], others].concat().into_iter().map(|own| (own.device.status().device, own));
        let site = Arc::new(Site { devices: devices.collect(), sessions: Sessions::default() });
        let start = || {
            let runtime = runtime("http")?;
            let listener = runtime.block_on(async { asynchronous(listener) })?;
            runtime.spawn(serve(listener, tls, site));
            Ok(Self { address: local, runtime: Some(runtime) })
        };
        start().map_err(|error| cannot_listen(address, &error))
    }

    /// Finds what is wrong with the certificate, before anything runs.
    pub fn check(security: &Security) -> Result<(), Diagnostic> {
        tls::acceptor(security).map(drop)
    }

    pub fn local_addr(&self) -> SocketAddr {
        self.address
    }
}

impl Drop for HttpServer {
    fn drop(&mut self) {
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

async fn serve(listener: TcpListener, tls: Option<TlsAcceptor>, site: Arc<Site>) {
    let places = Arc::new(Semaphore::new(MAX_CLIENTS));
    let mut rate = Rate::new(PER_SECOND, PER_SECOND);
    while let Ok(place) = places.clone().acquire_owned().await {
        rate.pace().await;
        let ((stream, address), tls, site) = (accept(&listener).await, tls.clone(), site.clone());
        tokio::spawn(async move {
            receive(stream, address, tls, site).await;
            drop(place);
        });
    }
}

async fn receive(
    stream: TcpStream,
    address: SocketAddr,
    tls: Option<TlsAcceptor>,
    site: Arc<Site>,
) -> Option<()> {
    // Else a client that stops reading would keep its place for ever.
    SockRef::from(&stream).set_tcp_user_timeout(Some(4 * STALL)).ok()?;
    let mut first = [0];
    timeout(STALL, stream.peek(&mut first)).await.ok()?.ok()?;
    match tls.filter(|_| first == [HANDSHAKE]) {
        Some(tls) => {
            let stream = timeout(STALL, tls.accept(stream)).await.ok()?.ok()?;
            converse(stream, Peer { address, is_encrypted: true }, site).await
        }
        None => converse(stream, Peer { address, is_encrypted: false }, site).await,
    }
}

async fn converse(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    peer: Peer,
    site: Arc<Site>,
) -> Option<()> {
    let rate = Mutex::new(Rate::new(PER_SECOND, PER_SECOND));
    let answer = service_fn(|request| async {
        rate.lock().await.pace().await;
        Ok::<_, Infallible>(gate::answer(request, peer, &site).await.into_response())
    });
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(STALL).max_buf_size(MAX_HEAD);
    builder.serve_connection(TokioIo::new(stream), answer).await.ok()
}
