//! The `opc_ua` layer, for a server elsewhere. As on FORTE, a link is open before the server has been
//! reached, and outlasts outages.

use std::convert::Infallible;
use std::ffi::CStr;
use std::sync::Arc;
use std::time::Duration;

use bumpless_plugin::Task;
use bumpless_plugin::layer::{Event, Layer, LinkConfig, LinkHost, SendError};
use opcua::types::{NodeId, Variant};
use tokio::sync::mpsc;
use tokio::time::timeout;

use crate::endpoint::Endpoint;
use crate::id::{Action, Id};
use crate::peer::{Peer, REACTOR, Sessions};
use crate::services::{Connection, Outcome};
use crate::value::Shape;

const WAITING_REQUESTS: usize = 64;
const PUBLISHING_INTERVAL: Duration = Duration::from_millis(100);
/// The pause before a subscription that failed is made again.
const RETRY: Duration = Duration::from_secs(1);
/// How long closing waits for the requests that came before it.
const LINGER: Duration = Duration::from_millis(250);

pub struct Link {
    requests: Option<mpsc::Sender<Request>>,
    /// Each request that has not been answered holds a clone.
    unanswered: Arc<()>,
    task: Task,
    _peer: Arc<Peer>,
}

type Request = (Vec<u8>, Arc<()>);

impl Layer for Link {
    const NAME: &'static CStr = c"opc_ua";
    const CARRIES_VALUES: bool = true;

    fn open(config: &LinkConfig, host: LinkHost) -> Result<Self, String> {
        let id = Id::parse(config)?;
        let endpoint = id.endpoint.as_deref().ok_or(
            "this device has no OPC UA server; start it with --opcua, or name an endpoint",
        )?;
        let peer = Peer::of(&Endpoint::of_id(endpoint)?)?;
        let ((requests, waiting), sessions, own) =
            (mpsc::channel(WAITING_REQUESTS), peer.sessions(), host.clone());
        host.event(Event::Opened, "");
        let work = async move {
            if id.action == Action::Subscribe {
                follow(&id, sessions, &own).await
            } else {
                serve(&id, sessions, waiting, &own).await
            }
        };
        let task =
            Task::spawn_on(&REACTOR, work, move |message| host.event(Event::Broken, message))?;
        Ok(Self { requests: Some(requests), unanswered: Arc::default(), task, _peer: peer })
    }

    fn send(&mut self, message: &[u8]) -> Result<(), SendError> {
        let requests = self.requests.as_ref().ok_or(SendError::NoPeer)?;
        requests.try_send((message.into(), self.unanswered.clone())).or(Err(SendError::Failed))
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.requests = None;
        if Arc::strong_count(&self.unanswered) > 1 {
            self.task.wait(LINGER);
        }
    }
}

/// The RD pins' bytes, if each node has a good value that fits its pin.
fn message(id: &Id, outcomes: Vec<Outcome>) -> Result<Vec<u8>, String> {
    let named = |(at, status)| format!("{}: {status}", id.nodes[at]);
    let values =
        outcomes.into_iter().enumerate().map(|(at, own)| own.map_err(|status| named((at, status))));
    Shape::message(&id.received, &values.collect::<Result<Vec<_>, _>>()?).map_err(named)
}

async fn serve(
    id: &Id,
    mut sessions: Sessions,
    mut requests: mpsc::Receiver<Request>,
    host: &LinkHost,
) {
    let mut nodes = id.nodes.clone();
    nodes.extend((id.action == Action::CallMethod).then(|| id.nodes[0].parent()));
    let mut known: Option<(Connection, Vec<NodeId>)> = None;
    while let Some((sent, _unanswered)) = requests.recv().await {
        let answer = async {
            let connection = sessions.current().await?;
            let ids = match known.take().filter(|own| own.0.is(&connection)) {
                Some((_, ids)) => ids,
                None => connection.find(&nodes).await?,
            };
            let answer = request(id, &connection, &ids, Shape::variants(&id.sent, &sent)).await?;
            known = Some((connection, ids));
            Ok::<_, String>(answer)
        };
        // A request that failed is not tried again: later it may no longer be wanted.
        match answer.await {
            Ok(message) => _ = host.received(&message),
            Err(reason) if id.action == Action::Read => host.event(Event::ReceiveFailed, &reason),
            Err(reason) => host.event(Event::SendFailed, &reason),
        }
    }
}

async fn request(
    id: &Id,
    connection: &Connection,
    ids: &[NodeId],
    sent: Vec<Variant>,
) -> Result<Vec<u8>, String> {
    match id.action {
        Action::Read => message(id, connection.read(ids).await?),
        Action::Write => {
            let results = connection.write(ids.iter().cloned().zip(sent).collect()).await?;
            let refused = id.nodes.iter().zip(results).find(|(_, status)| !status.is_good());
            refused.map_or(Ok(Vec::new()), |(node, status)| Err(format!("{node}: {status}")))
        }
        _ => {
            let outputs = connection.call(ids[1].clone(), ids[0].clone(), sent).await?;
            if outputs.len() != id.received.len() {
                return Err(format!(
                    "the method gave {} values, and the block takes {}",
                    outputs.len(),
                    id.received.len()
                ));
            }
            Shape::message(&id.received, &outputs)
                .map_err(|(at, status)| format!("RD_{}: {status}", at + 1))
        }
    }
}

/// An outage, or a value that turns bad, is told once.
async fn follow(id: &Id, mut sessions: Sessions, host: &LinkHost) {
    let mut is_failing = false;
    let mut tell = |outcome: Result<Vec<u8>, String>| match (
        std::mem::replace(&mut is_failing, outcome.is_err()),
        outcome,
    ) {
        (_, Ok(message)) => _ = host.received(&message),
        (false, Err(reason)) => host.event(Event::ReceiveFailed, &reason),
        (true, Err(_)) => {}
    };
    loop {
        let reason = match sessions.current().await {
            Err(reason) => reason,
            Ok(connection) => tokio::select! {
                Err(reason) = listen(id, &connection, &mut tell) => reason,
                () = sessions.changed() => continue,
            },
        };
        tell(Err(reason));
        _ = timeout(RETRY, sessions.changed()).await;
    }
}

async fn listen(
    id: &Id,
    connection: &Connection,
    tell: &mut impl FnMut(Result<Vec<u8>, String>),
) -> Result<Infallible, String> {
    let mut subscription =
        connection.subscribe(&connection.find(&id.nodes).await?, PUBLISHING_INTERVAL).await?;
    if let Some((at, Err(status))) = subscription.refused.first() {
        return Err(format!("{}: {status}", id.nodes[*at]));
    }
    let mut latest: Vec<Option<Outcome>> = vec![None; id.nodes.len()];
    loop {
        for (at, outcome) in
            subscription.next().await?.into_iter().filter(|own| own.0 < id.nodes.len())
        {
            latest[at] = Some(outcome);
        }
        // No pin is shown before it has a value.
        latest
            .iter()
            .cloned()
            .collect::<Option<_>>()
            .into_iter()
            .for_each(|all| tell(message(id, all)));
    }
}
