//! What stands between a client and the library's server.
//!
//! The library accepts any number of connections, buffers a chunk of any size, decrypts for any
//! stranger, and queues responses without bound for a client that does not read. So the gate owns
//! the public socket, and relays to the library only chunks that keep to our rules. It reads only
//! their headers, which are never encrypted.

mod chunk;
mod passage;

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use opcua::server::ServerHandle;
use opcua::types::StatusCode;
use parking_lot::Mutex;
use socket2::SockRef;
use tokio::io::{AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};
use tokio::time::{sleep, timeout};

use self::chunk::{Chunk, Kind, Opening};
pub use self::passage::deaf_listener;
use super::MAX_MESSAGE;
use super::login::POLICIES;
use crate::listen::{accept, blocking};
use crate::rate::Rate;
use crate::security::{Certificate, Guard, Login};

const MAX_CONNECTIONS: usize = 256;
const MAX_FROM_ONE_ADDRESS: usize = 128;
const CONNECTIONS_PER_SECOND: u32 = 100;
const REQUESTS_PER_SECOND: u32 = 5000;
/// With this many requests unanswered, a client's next one waits.
const MAX_UNANSWERED: usize = 128;
/// How long a client may stall inside a chunk, or leave one unread.
const STALL: Duration = Duration::from_secs(10);
/// The time that a client has to open a channel which may carry a session.
const HANDSHAKE: Duration = Duration::from_secs(20);
/// How often a connection's certificate and login are checked again.
const REVIEW: Duration = Duration::from_secs(1);
/// What headers, padding and signatures may add to a message.
const MAX_OVERHEAD: usize = 1 << 20;

pub struct Gate {
    guard: Arc<Guard>,
    /// By the number of their secure channel.
    channels: Mutex<HashMap<u32, Arc<Connection>>>,
    /// How many connections each address has.
    pub census: watch::Sender<HashMap<IpAddr, usize>>,
}

pub struct Connection {
    pub peer: SocketAddr,
    /// The logins that have made requests on it.
    logins: Mutex<Vec<Login>>,
    state: Mutex<State>,
    unanswered: Semaphore,
    reading: Arc<Semaphore>,
    /// Held while the client is being sent a chunk.
    sending: tokio::sync::Mutex<()>,
}

#[derive(Default)]
struct State {
    opening: Option<Opening>,
    certificate: Option<Certificate>,
    /// Set once the library has checked the client's signature, and agreed.
    channel: Option<u32>,
}

/// Why a connection ends.
pub enum End {
    Closed,
    Refused(StatusCode, String),
}

fn refused<T>(status: StatusCode, why: impl Into<String>) -> Result<T, End> {
    Err(End::Refused(status, why.into()))
}

impl From<std::io::Error> for End {
    fn from(_: std::io::Error) -> Self {
        Self::Closed
    }
}

impl Connection {
    /// For a request whose answer may be large. A client's take turns, and wait while it is not
    /// reading, so that neither its work nor its answers pile up.
    pub async fn turn(&self) -> Result<OwnedSemaphorePermit, StatusCode> {
        let turn = self.reading.clone().acquire_owned().await;
        drop(self.sending.lock().await);
        turn.map_err(|_| StatusCode::BadSecureChannelClosed)
    }

    pub fn note(&self, login: Login) {
        let mut logins = self.logins.lock();
        if !logins.contains(&login) {
            logins.push(login);
        }
    }
}

impl Gate {
    pub fn new(guard: Arc<Guard>) -> Self {
        Self { guard, channels: Mutex::default(), census: watch::Sender::default() }
    }

    pub fn connection(&self, channel: u32) -> Option<Arc<Connection>> {
        self.channels.lock().get(&channel).cloned()
    }

    pub async fn run(self: Arc<Self>, listener: TcpListener, library: ServerHandle) {
        let mut rate = Rate::new(CONNECTIONS_PER_SECOND, MAX_CONNECTIONS as u32);
        loop {
            rate.pace().await;
            let (stream, peer) = accept(&listener).await;
            tokio::spawn(self.clone().attend(stream, peer, library.clone()));
        }
    }

    async fn attend(
        self: Arc<Self>,
        mut client: TcpStream,
        peer: SocketAddr,
        library: ServerHandle,
    ) {
        let (logins, state, sending) = Default::default();
        let connection = Arc::new(Connection {
            peer,
            logins,
            state,
            unanswered: Semaphore::new(MAX_UNANSWERED),
            reading: Arc::new(Semaphore::new(1)),
            sending,
        });
        let has_room = self.census.send_if_modified(|census| {
            let has_room = census.values().sum::<usize>() < MAX_CONNECTIONS
                && census.get(&peer.ip()).is_none_or(|count| *count < MAX_FROM_ONE_ADDRESS);
            if has_room {
                *census.entry(peer.ip()).or_default() += 1;
            }
            has_room
        });
        let end = match has_room {
            true => self.relay(&mut client, &connection, &library).await,
            false => refused(StatusCode::BadTcpServerTooBusy, "there are too many connections"),
        };
        connection.reading.close();
        connection.state.lock().channel.iter().for_each(|own| _ = self.channels.lock().remove(own));
        if let Err(End::Refused(status, why)) = end {
            self.guard
                .refuse_stranger(format!("opcua {peer}"), format!("a connection: {why}"))
                .await;
            let farewell = async {
                client.write_all(&chunk::error(status, &why)).await?;
                client.shutdown().await?;
                // Closing with input unread would reset the connection, and lose the message.
                tokio::io::copy(&mut (&mut client).take(1 << 20), &mut tokio::io::sink()).await
            };
            _ = timeout(REVIEW, farewell).await;
        }
        self.census.send_modify(|census| {
            census.entry(peer.ip()).and_modify(|count| *count -= usize::from(has_room));
            census.retain(|_, count| *count > 0);
        });
    }

    async fn relay(
        &self,
        client: &mut TcpStream,
        connection: &Arc<Connection>,
        library: &ServerHandle,
    ) -> Result<(), End> {
        let cannot = |error: &_| log::error!("cannot reach the OPC UA server: {error}");
        let mut library = passage::connect(library).await.inspect_err(cannot)?;
        let ((mut from_client, mut to_client), (mut from_library, mut to_library)) =
            (client.split(), library.split());
        let requests = async {
            let mut rate = Rate::new(REQUESTS_PER_SECOND, REQUESTS_PER_SECOND);
            let (mut chunk, mut message_size) = (Chunk::default(), 0);
            loop {
                chunk.read(&mut from_client, STALL).await?;
                message_size += chunk.bytes.len();
                if message_size > MAX_MESSAGE + MAX_OVERHEAD {
                    let why = format!("a message is larger than {} MiB", MAX_MESSAGE >> 20);
                    return refused(StatusCode::BadTcpMessageTooLarge, why);
                }
                self.admit(&chunk, connection).await?;
                if !chunk.is_continued() {
                    message_size = 0;
                    rate.pace().await;
                }
                if chunk.is_final() {
                    connection.unanswered.acquire().await.map_err(|_| End::Closed)?.forget();
                }
                to_library.write_all(&chunk.bytes).await?;
            }
        };
        let responses = async {
            let mut chunk = Chunk::default();
            loop {
                // The library is never the one that stalls, but the machine may be.
                chunk.read(&mut from_library, Duration::MAX).await?;
                // The library's socket holds a short message back until the last is acknowledged.
                SockRef::from(from_library.as_ref()).set_tcp_quickack(true)?;
                if chunk.kind() == Kind::Open {
                    connection.state.lock().channel = Some(chunk.channel());
                    self.channels.lock().insert(chunk.channel(), connection.clone());
                }
                let _sending = connection.sending.lock().await;
                send(&mut to_client, &chunk).await?;
                connection.unanswered.add_permits(chunk.is_final().into());
            }
        };
        tokio::select! {
            end = requests => end,
            end = responses => end,
            end = self.review(connection) => end,
        }
    }

    async fn admit(&self, chunk: &Chunk, connection: &Connection) -> Result<(), End> {
        let needs_security = self.guard.security.is_some();
        match chunk.kind() {
            Kind::Hello | Kind::Close => Ok(()),
            Kind::Open => self.admit_opening(chunk.opening()?, connection).await,
            Kind::Message => match &*connection.state.lock() {
                State { channel: None, .. } => {
                    refused(StatusCode::BadTcpSecureChannelUnknown, "no channel is open")
                }
                State { certificate: None, .. } if needs_security && !chunk.is_discovery() => {
                    refused(
                        StatusCode::BadSecurityPolicyRejected,
                        "a session must be signed and encrypted",
                    )
                }
                _ => Ok(()),
            },
            Kind::Other => refused(StatusCode::BadTcpMessageTypeInvalid, "this is not OPC UA"),
        }
    }

    async fn admit_opening(&self, opening: Opening, connection: &Connection) -> Result<(), End> {
        match &connection.state.lock().opening {
            Some(first) if *first == opening => return Ok(()),
            // The library would let anyone on the path renew a channel without its security.
            Some(_) => {
                return refused(
                    StatusCode::BadSecurityChecksFailed,
                    "a renewal changes the security",
                );
            }
            None => {}
        }
        let is_offered = POLICIES.iter().any(|own| own.to_uri() == opening.policy);
        let certificate = match self.guard.security.clone().filter(|_| is_offered) {
            None if opening.is_plain() => None,
            None => {
                let why = format!("the policy {:.100} is not offered", opening.policy);
                return refused(StatusCode::BadSecurityPolicyRejected, why);
            }
            Some(security) => {
                let Some(certificate) = Certificate::from_der(&opening.certificate) else {
                    return refused(
                        StatusCode::BadCertificateInvalid,
                        "the certificate is unreadable",
                    );
                };
                let judge = move || {
                    if !security.trust.has_client(&certificate) {
                        security.trust.note_rejected(&certificate);
                    }
                    judge(&certificate, security.trust.has_client(&certificate))
                        .map(|()| certificate)
                };
                Some(blocking(judge).await.ok_or(End::Closed)??)
            }
        };
        *connection.state.lock() = State { opening: Some(opening), certificate, channel: None };
        Ok(())
    }

    /// Ends a connection that gets nowhere, or whose certificate or account has been taken away.
    async fn review(&self, connection: &Arc<Connection>) -> Result<(), End> {
        let began = std::time::Instant::now();
        loop {
            sleep(REVIEW).await;
            let (certificate, channel) = {
                let state = connection.state.lock();
                (state.certificate.clone(), state.channel)
            };
            let is_fit =
                channel.is_some() && certificate.is_some() == self.guard.security.is_some();
            if !is_fit && began.elapsed() > HANDSHAKE {
                return refused(
                    StatusCode::BadTimeout,
                    "it opened no channel for a session in time",
                );
            }
            let Some((certificate, security)) = certificate.zip(self.guard.security.clone()) else {
                continue;
            };
            let (guard, logins) = (self.guard.clone(), connection.logins.lock().clone());
            let check = move || {
                judge(&certificate, security.trust.has_client(&certificate))?;
                match logins.iter().find(|own| guard.caller(Some(own), String::new()).is_none()) {
                    Some(lapsed) => refused(
                        StatusCode::BadUserAccessDenied,
                        format!("the login of {} has lapsed", lapsed.name()),
                    ),
                    None => Ok(()),
                }
            };
            blocking(check).await.ok_or(End::Closed)??;
        }
    }
}

fn judge(certificate: &Certificate, is_trusted: bool) -> Result<(), End> {
    let name =
        || format!("the certificate {} ({:.100})", certificate.thumbprint(), certificate.subject());
    if !is_trusted {
        return refused(StatusCode::BadCertificateUntrusted, format!("{} is not trusted", name()));
    }
    if !certificate.is_current() {
        let why = format!("{} has expired, or is not yet valid by the device's clock", name());
        return refused(StatusCode::BadCertificateTimeInvalid, why);
    }
    Ok(())
}

async fn send(client: &mut (impl AsyncWrite + Unpin), chunk: &Chunk) -> Result<(), End> {
    match timeout(STALL, client.write_all(&chunk.bytes)).await {
        Ok(sent) => Ok(sent?),
        Err(_) => refused(StatusCode::BadTimeout, format!("it has read nothing for {STALL:?}")),
    }
}
