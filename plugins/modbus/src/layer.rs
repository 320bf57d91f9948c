//! The `modbus` layer: a CLIENT block writes on each REQ, and confirms each poll.

use std::ffi::CStr;
use std::sync::Arc;
use std::time::Duration;

use bumpless_plugin::Task;
use bumpless_plugin::layer::{Event, Layer, LinkConfig, LinkHost, Role, SendError};
use tokio::sync::mpsc;
use tokio::time::{MissedTickBehavior, interval};

use crate::connection::{Failure, Unit};
use crate::id::Id;

const WAITING_REQUESTS: usize = 64;
/// How long closing waits for the requests that came before it.
const LINGER: Duration = Duration::from_millis(250);

pub struct Client {
    requests: Option<mpsc::Sender<Request>>,
    /// Each request that has not been written holds a clone.
    unwritten: Arc<()>,
    task: Task,
}

type Request = (Vec<u8>, Arc<()>);

impl Layer for Client {
    const NAME: &'static CStr = c"modbus";
    const CARRIES_VALUES: bool = true;

    /// As on FORTE, the link is open before the server has been reached, and outlasts outages.
    fn open(config: &LinkConfig, host: LinkHost) -> Result<Self, String> {
        if config.role != Role::Client {
            return Err("Modbus needs a CLIENT block".into());
        }
        let id = Id::parse(config)?;
        // Small devices accept few connections, so all blocks that name one server share one.
        let unit = Unit::new(id.server.clone(), id.unit, id.timeout, false);
        let (requests, waiting) = mpsc::channel(WAITING_REQUESTS);
        host.event(Event::Opened, "");
        let work = run(id, unit, waiting, host.clone());
        let task = Task::spawn(work, move |message| host.event(Event::Broken, message))?;
        Ok(Self { requests: Some(requests), unwritten: Arc::default(), task })
    }

    fn send(&mut self, message: &[u8]) -> Result<(), SendError> {
        let requests = self.requests.as_ref().ok_or(SendError::NoPeer)?;
        requests.try_send((message.into(), self.unwritten.clone())).or(Err(SendError::Failed))
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        self.requests = None;
        if Arc::strong_count(&self.unwritten) > 1 {
            self.task.wait(LINGER);
        }
    }
}

async fn run(id: Id, unit: Unit, mut requests: mpsc::Receiver<Request>, host: LinkHost) {
    let period = id.poll.filter(|_| !id.read.requests.is_empty());
    let mut polls = interval(period.unwrap_or(id.timeout));
    polls.set_missed_tick_behavior(MissedTickBehavior::Skip);
    let mut is_failing = false;
    loop {
        tokio::select! {
            _ = polls.tick(), if period.is_some() => {}
            request = requests.recv() => {
                let Some((message, _unwritten)) = request else { return };
                // A write that failed is not tried again: later it may no longer be wanted.
                if let Err(failure) = write(&id, &unit, &message).await {
                    host.event(Event::SendFailed, &failure.to_string());
                    continue;
                }
                if period.is_some() || id.read.requests.is_empty() {
                    continue;
                }
                is_failing = false;
            }
        }
        let outcome = read(&id, &unit).await;
        match &outcome {
            Ok(message) => drop(host.received(message)),
            Err(_) if is_failing => {}
            Err(failure) => host.event(Event::ReceiveFailed, &failure.to_string()),
        }
        is_failing = outcome.is_err();
    }
}

async fn write(id: &Id, unit: &Unit, message: &[u8]) -> Result<(), Failure> {
    for (range, cells) in id.write.requests.iter().zip(id.write.cells(message)) {
        unit.write(*range, &cells).await?;
    }
    Ok(())
}

async fn read(id: &Id, unit: &Unit) -> Result<Vec<u8>, Failure> {
    let mut cells = Vec::new();
    for range in &id.read.requests {
        cells.push(unit.read(*range).await?);
    }
    Ok(id.read.message(&cells))
}
