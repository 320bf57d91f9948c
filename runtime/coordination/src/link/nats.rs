//! Messages over NATS, and the ledger in JetStream.

mod options;
mod register;

use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Duration;

use async_nats::connection::State;
use async_nats::{Client, Subscriber};
use futures_util::StreamExt;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::runtime::Runtime;
use tokio::sync::{mpsc, watch};

pub use self::options::NatsOptions;
use self::register::Register;
use super::{Arrival, Link, Packet};
use crate::protocol::{Access, Ledger};

/// Of messages and of the ledger.
const FORMAT: u32 = 1;
/// More packets than this wait only if the server is gone, and then they would come too late.
const BACKLOG: usize = 16_384;
const MAX_PACKET: usize = 16 << 10;
/// For reading the ledger outside a node.
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    format: u32,
    content: T,
}

fn encode(content: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec(&Versioned { format: FORMAT, content }).unwrap_or_default()
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, String> {
    let head: Versioned<serde::de::IgnoredAny> =
        serde_json::from_slice(bytes).map_err(|why| why.to_string())?;
    if head.format != FORMAT {
        return Err(format!("it has format {}, and this version reads {FORMAT}", head.format));
    }
    let whole: Versioned<T> = serde_json::from_slice(bytes).map_err(|why| why.to_string())?;
    Ok(whole.content)
}

fn subject(system: &str, to: Option<&str>) -> String {
    // A device of a 4diac system may have any name, and a subject may not.
    let escape = |byte: u8| match byte {
        b'-' | b'_' => char::from(byte).to_string(),
        _ if byte.is_ascii_alphanumeric() => char::from(byte).to_string(),
        _ => format!("%{byte:02X}"),
    };
    match to {
        Some(device) => {
            format!("bumpless.{system}.agent.{}", device.bytes().map(escape).collect::<String>())
        }
        None => format!("bumpless.{system}.coordinator"),
    }
}

#[derive(Clone)]
struct Inbox {
    arrivals: Sender<Arrival>,
    wake: Arc<dyn Fn() + Send + Sync>,
}

impl Inbox {
    fn post(&self, arrival: Arrival) {
        _ = self.arrivals.send(arrival);
        (self.wake)();
    }

    /// Listens for ever, or whenever `is_wanted` says so.
    async fn subscribe(
        self,
        client: Client,
        subject: String,
        mut is_wanted: Option<watch::Receiver<bool>>,
    ) {
        let mut until = async |wanted: bool| match &mut is_wanted {
            Some(own) => own.wait_for(|own| *own == wanted).await.is_ok(),
            None => wanted || std::future::pending().await,
        };
        while until(true).await {
            match client.subscribe(subject.clone()).await {
                Ok(subscriber) => tokio::select! {
                    () = self.listen(subscriber) => return,
                    _ = until(false) => {}
                },
                Err(why) => return log::error!("cannot subscribe to {subject}: {why}"),
            }
        }
    }

    async fn listen(&self, mut subscriber: Subscriber) {
        let mut has_complained = false;
        while let Some(message) = subscriber.next().await {
            let packet = match message.payload.len() {
                ..=MAX_PACKET => decode(&message.payload),
                length => Err(format!("it has {length} bytes")),
            };
            match packet {
                Ok(packet) => self.post(Arrival::Packet(packet)),
                Err(_) if std::mem::replace(&mut has_complained, true) => {}
                Err(why) => log::warn!("a message on {} is ignored: {why}", message.subject),
            }
        }
    }
}

pub struct NatsLink {
    packets: mpsc::Sender<Packet>,
    accesses: mpsc::UnboundedSender<Access>,
    arrivals: Receiver<Arrival>,
    _runtime: Runtime,
}

fn runtime() -> Result<Runtime, String> {
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    let built = builder.worker_threads(1).thread_name("nats").enable_all().build();
    built.map_err(|why| format!("cannot start a thread: {why}"))
}

async fn publish(client: Client, system: String, mut packets: mpsc::Receiver<Packet>) {
    while let Some(packet) = packets.recv().await {
        if client.connection_state() == State::Connected {
            let subject = subject(&system, packet.to.as_deref());
            _ = client.publish(subject, encode(&packet).into()).await;
        }
    }
}

impl NatsLink {
    /// Receives for `parties`: devices, and `None` for a coordinator. It connects in the background
    /// and for ever, and calls `wake` on each arrival.
    pub fn open(
        options: &NatsOptions,
        parties: &[Option<&str>],
        wake: Arc<dyn Fn() + Send + Sync>,
    ) -> Result<Self, String> {
        let runtime = runtime()?;
        let client = runtime.block_on(options.connect(true))?;
        let (sender, arrivals) = channel();
        let inbox = Inbox { arrivals: sender, wake };
        let is_claiming = watch::Sender::new(false);
        for party in parties {
            let (client, inbox) = (client.clone(), inbox.clone());
            let subject = subject(&options.system, *party);
            let is_wanted = party.is_none().then(|| is_claiming.subscribe());
            runtime.spawn(inbox.subscribe(client, subject, is_wanted));
        }
        let (packets, waiting) = mpsc::channel(BACKLOG);
        runtime.spawn(publish(client.clone(), options.system.clone(), waiting));
        let (accesses, mut waiting) = mpsc::unbounded_channel();
        let options = options.clone();
        runtime.spawn(async move {
            let mut register = Register::new(client, &options);
            while let Some(access) = waiting.recv().await {
                // A standby only reads. Were it to hear all votes, n standbys would cost n times as much.
                is_claiming.send_replace(matches!(access, Access::Write(..)));
                inbox.post(register.answer(access).await);
            }
        });
        Ok(Self { packets, accesses, arrivals, _runtime: runtime })
    }

    /// Reads a system's ledger once.
    pub fn ledger(options: &NatsOptions) -> Result<Ledger, String> {
        runtime()?.block_on(async {
            let read = async { Register::new(options.connect(false).await?, options).look().await };
            tokio::time::timeout(PATIENCE, read).await.map_err(|_| "NATS does not answer")?
        })
    }
}

impl Link for NatsLink {
    fn is_sole(&self) -> bool {
        false
    }

    fn send(&mut self, packet: Packet) {
        _ = self.packets.try_send(packet);
    }

    fn access(&mut self, access: Access) {
        _ = self.accesses.send(access);
    }

    fn arrivals(&mut self) -> Vec<Arrival> {
        self.arrivals.try_iter().collect()
    }
}
