//! One session with a server, made again for ever whenever it is lost.
//!
//! The library's own reconnection is off. Its users here build all that they need anew on each
//! session, so a restarted server is no different from a new one.

use std::sync::{Arc, Weak};
use std::time::Duration;

use bumpless_plugin::{Reactor, Task};
use opcua::client::Session;
use opcua::types::{NodeId, ReadValueId, StatusCode, TimestampsToReturn, VariableId};
use parking_lot::Mutex;
use tokio::sync::{Notify, watch};
use tokio::time::{sleep, timeout};

use crate::endpoint::{self, Endpoint};
use crate::services::Connection;

/// Cryptography takes milliseconds at a time, which other protocols must not wait for.
pub static REACTOR: Reactor = Reactor::new("plugin-opcua");
static PEERS: Mutex<Vec<Weak<Peer>>> = Mutex::new(Vec::new());

const RETRIES: (Duration, Duration) = (Duration::from_millis(250), Duration::from_secs(4));
/// On top of the timeout: a handshake has several round trips, and cryptography on both sides.
const HANDSHAKE: Duration = Duration::from_secs(10);
const HEARTBEAT: Duration = Duration::from_millis(500);
const CLOSE_LIMIT: Duration = Duration::from_millis(250);

/// `None` until the first attempt has ended.
type State = Option<Result<Connection, String>>;

/// All drivers and blocks with one endpoint share it. Keep it in a driver or a link, as a task.
pub struct Peer {
    endpoint: Endpoint,
    state: watch::Receiver<State>,
    closing: Arc<Notify>,
    task: Task,
}

/// A future's view of a peer.
#[derive(Clone)]
pub struct Sessions(watch::Receiver<State>);

impl Peer {
    pub fn of(endpoint: &Endpoint) -> Result<Arc<Self>, String> {
        let mut peers = PEERS.lock();
        peers.retain(|own| own.strong_count() > 0);
        if let Some(peer) =
            peers.iter().filter_map(Weak::upgrade).find(|own| own.endpoint == *endpoint)
        {
            return Ok(peer);
        }
        let ((sender, state), closing) = (watch::channel(None), Arc::<Notify>::default());
        let work = maintain(endpoint.clone(), sender, closing.clone());
        let task = Task::spawn_on(&REACTOR, work, |_| {})?;
        let peer = Arc::new(Self { endpoint: endpoint.clone(), state, closing, task });
        peers.push(Arc::downgrade(&peer));
        Ok(peer)
    }

    pub fn sessions(&self) -> Sessions {
        Sessions(self.state.clone())
    }
}

impl Drop for Peer {
    /// An open session would keep its place on the server until it times out.
    fn drop(&mut self) {
        self.closing.notify_one();
        self.task.wait(CLOSE_LIMIT);
    }
}

impl Sessions {
    /// The session, or why there is none. It waits only for the first attempt.
    pub async fn current(&mut self) -> Result<Connection, String> {
        let state = self.0.wait_for(Option::is_some).await.ok().and_then(|own| own.clone());
        state.unwrap_or_else(|| Err("the client has ended".into()))
    }

    /// Returns when [`Sessions::current`] has something new.
    pub async fn changed(&mut self) {
        if self.0.changed().await.is_err() {
            sleep(RETRIES.1).await;
        }
    }
}

async fn maintain(endpoint: Endpoint, state: watch::Sender<State>, closing: Arc<Notify>) {
    let mut pause = RETRIES.0;
    loop {
        // On a task of its own, a panic of the library's costs one session.
        let mut attempt = tokio::task::JoinSet::new();
        attempt.spawn(hold(endpoint.clone(), state.clone(), closing.clone()));
        let reason = match attempt.join_next().await {
            Some(Ok(Ok(()))) => return,
            Some(Ok(Err(reason))) => reason,
            _ => "the OPC UA library failed".into(),
        };
        let was_open = matches!(
            state.send_replace(Some(Err(format!("{}: {reason}", endpoint.url)))),
            Some(Ok(_))
        );
        pause = if was_open { RETRIES.0 } else { RETRIES.1.min(2 * pause) };
        if timeout(pause, closing.notified()).await.is_ok() {
            return;
        }
    }
}

fn explain(status: StatusCode) -> String {
    let folder = endpoint::folder().display();
    match status {
        StatusCode::BadCertificateUntrusted | StatusCode::BadSecurityChecksFailed => format!(
            "{status}; if the server's certificate is in {folder}/rejected, check it and move it to \
             {folder}/trusted, and let the server trust {folder}/own/cert.der"
        ),
        StatusCode::BadTcpEndpointUrlInvalid => {
            "the server offers no endpoint with this path, security and mode".into()
        }
        _ => format!("no session was granted: {status}"),
    }
}

/// Opens a session, and keeps it until it fails or is to close.
async fn hold(
    endpoint: Endpoint,
    state: watch::Sender<State>,
    closing: Arc<Notify>,
) -> Result<(), String> {
    let late = |_| "no answer in time".to_owned();
    // The library would report every failure to connect as BadCommunicationError.
    let probe = timeout(endpoint.timeout, tokio::net::TcpStream::connect(endpoint.address())).await;
    drop(probe.map_err(late)?.map_err(|error| format!("cannot connect: {error}"))?);
    let own = endpoint.clone();
    let (mut client, identity) = tokio::task::spawn_blocking(move || own.client())
        .await
        .map_err(|error| error.to_string())??;
    let (wanted, limit) =
        ((&*endpoint.url, endpoint.policy.to_str(), endpoint.mode()), endpoint.timeout + HANDSHAKE);
    let found = timeout(limit, client.connect_to_matching_endpoint(wanted, identity))
        .await
        .map_err(late)?;
    let (session, events) = found.map_err(|error| explain(error.status()))?;
    session.disable_reconnects();
    let mut events = Box::pin(events.run());
    tokio::select! {
        status = &mut events => return Err(explain(status)),
        opened = timeout(limit, session.wait_for_connection()) => opened.map_err(late)?,
    };
    state
        .send_replace(Some(Ok(Connection { session: session.clone(), timeout: endpoint.timeout })));
    tokio::select! {
        _ = &mut events => return Err("the connection was lost".into()),
        reason = heartbeat(&session, endpoint.timeout) => return Err(reason),
        () = closing.notified() => {}
    }
    tokio::select! {
        _ = &mut events => Ok(()),
        _ = session.disconnect() => Ok(()),
    }
}

/// Returns when the server is no longer there.
async fn heartbeat(session: &Session, limit: Duration) -> String {
    let state = [ReadValueId::from(NodeId::from(VariableId::Server_ServerStatus_State))];
    loop {
        sleep(HEARTBEAT).await;
        match timeout(limit, session.read(&state, TimestampsToReturn::Neither, 0.0)).await {
            Ok(Ok(_)) => {}
            Ok(Err(error)) => return format!("the session was lost: {}", error.status()),
            Err(_) => return format!("no answer within {limit:?}"),
        }
    }
}
