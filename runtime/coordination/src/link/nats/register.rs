//! The ledger as the one message of a JetStream stream. A write names the message that it replaces,
//! and the servers refuse it if that is no longer the latest.
//!
//! The client's key-value store would do the same, but cannot make its bucket on NATS 2.9.

use std::time::Duration;

use async_nats::Client;
use async_nats::jetstream::message::PublishMessage;
use async_nats::jetstream::stream::LastRawMessageErrorKind;
use async_nats::jetstream::{self, Context, ErrorCode};
use serde_json::{Value, json};

use super::{NatsOptions, decode, encode};
use crate::link::Arrival;
use crate::protocol::{Access, Ledger};

const TIMEOUT: Duration = Duration::from_secs(1);
/// Making a replicated stream includes an election.
const CREATION_TIMEOUT: Duration = Duration::from_secs(5);
const REPLICAS: usize = 3;

pub(super) struct Register {
    context: Context,
    stream: String,
    subject: String,
    replicas: usize,
    last_complaint: Option<String>,
}

async fn within<T>(
    time: Duration,
    work: impl Future<Output = Result<T, String>>,
) -> Result<T, String> {
    tokio::time::timeout(time, work).await.map_err(|_| "JetStream does not answer")?
}

impl Register {
    pub fn new(client: Client, options: &NatsOptions) -> Self {
        Self {
            context: jetstream::new(client),
            stream: format!("bumpless-{}", options.system),
            subject: format!("bumpless.{}.ledger", options.system),
            replicas: if options.servers.len() >= REPLICAS { REPLICAS } else { 1 },
            last_complaint: None,
        }
    }

    pub async fn answer(&mut self, access: Access) -> Arrival {
        match access {
            Access::Read => {
                let found = match within(TIMEOUT, self.read()).await {
                    Ok(None) => within(CREATION_TIMEOUT, self.create()).await,
                    other => other.map(Option::unwrap_or_default),
                };
                Arrival::Read(self.heed(found, "read"))
            }
            Access::Write(revision, ledger) => {
                let revision = within(TIMEOUT, self.write(revision, &ledger)).await;
                Arrival::Written(self.heed(revision, "write"))
            }
        }
    }

    /// Makes no stream.
    pub async fn look(&self) -> Result<Ledger, String> {
        Ok(self.read().await?.ok_or(format!("the servers have no stream {}", self.stream))?.1)
    }

    fn heed<T>(&mut self, outcome: Result<T, String>, verb: &str) -> Option<T> {
        let complaint = outcome.as_ref().err().cloned();
        if let Some(why) = complaint.as_ref().filter(|_| complaint != self.last_complaint) {
            log::warn!("cannot {verb} the ledger in {}: {why}", self.stream);
        }
        self.last_complaint = complaint;
        outcome.ok()
    }

    async fn create(&self) -> Result<(u64, Ledger), String> {
        let config = json!({
            "name": self.stream, "subjects": [self.subject], "storage": "file",
            "max_msgs_per_subject": 1, "num_replicas": self.replicas,
        });
        let request = self.context.request(format!("STREAM.CREATE.{}", self.stream), &config);
        let answer: Value = request.await.map_err(|why| why.to_string())?;
        answer
            .get("error")
            .map_or(Ok(Default::default()), |why| Err(why["description"].to_string()))
    }

    /// `None` if there is no stream.
    async fn read(&self) -> Result<Option<(u64, Ledger)>, String> {
        let stream = self.context.get_stream_no_info(&self.stream).await;
        let stream = stream.map_err(|why| why.to_string())?;
        match stream.get_last_raw_message_by_subject(&self.subject).await {
            Ok(message) => Ok(Some((message.sequence, decode(&message.payload)?))),
            Err(why) => match why.kind() {
                LastRawMessageErrorKind::NoMessageFound => Ok(Some(Default::default())),
                LastRawMessageErrorKind::JetStream(own)
                    if own.error_code() == ErrorCode::STREAM_NOT_FOUND =>
                {
                    Ok(None)
                }
                _ => Err(why.to_string()),
            },
        }
    }

    async fn write(&self, revision: u64, ledger: &Ledger) -> Result<u64, String> {
        let message = PublishMessage::build().payload(encode(ledger).into());
        let message = message.expected_last_subject_sequence(revision);
        let sent = self.context.send_publish(self.subject.clone(), message).await;
        let confirmed = sent.map_err(|why| why.to_string())?.await;
        confirmed.map(|own| own.sequence).map_err(|why| why.to_string())
    }
}
