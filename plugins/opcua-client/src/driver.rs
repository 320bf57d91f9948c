//! The `opcua` driver. Inputs are subscribed to or read. Outputs are written when they change, on
//! each new session, and until the server takes them.

use std::convert::Infallible;
use std::ffi::CStr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bumpless_plugin::Task;
use bumpless_plugin::driver::{About, Driver, DriverConfig, DriverHost, Problem};
use bumpless_plugin::layer::Pin;
use opcua::crypto::SecurityPolicy;
use opcua::types::{NodeId, StatusCode};
use tokio::sync::Notify;
use tokio::time::{MissedTickBehavior, interval, timeout};

use crate::endpoint::{self, Endpoint};
use crate::node::Node;
use crate::peer::{Peer, REACTOR, Sessions};
use crate::services::{Connection, Outcome};
use crate::value::Shape;

/// How often nodes that the server lacks are looked for again, and the pause after a failed request.
const SEARCH_INTERVAL: Duration = Duration::from_secs(5);
const RETRY: Duration = Duration::from_millis(500);

pub struct Client {
    shared: Arc<Shared>,
    running: Option<(Task, DriverHost)>,
    /// Kept until the drop, so that a successor finds the session open.
    peer: Option<Arc<Peer>>,
}

struct Shared {
    endpoint: Endpoint,
    poll: Duration,
    subscribes: bool,
    inputs: Points,
    outputs: Points,
    attention: Notify,
}

/// Side by side: each point's index, node and type.
#[derive(Default)]
struct Points {
    indices: Vec<usize>,
    nodes: Vec<Node>,
    shapes: Vec<Shape>,
}

/// The exchange on one session.
struct Exchange<'a> {
    shared: &'a Shared,
    host: &'a DriverHost,
    connection: Connection,
    output_ids: Vec<NodeId>,
    /// `None` until the server has said.
    inputs: Vec<Option<Result<u64, StatusCode>>>,
    outputs: Vec<Option<Result<u64, StatusCode>>>,
}

impl Driver for Client {
    const NAME: &'static CStr = c"opcua";

    fn new(config: &DriverConfig) -> Result<Self, Vec<Problem>> {
        let mut problems =
            config.unknown_settings(&[&Endpoint::KEYS[..], &["poll", "read"]].concat());
        let (mut endpoint, mut poll, mut subscribes) =
            (Endpoint::new(SecurityPolicy::Basic256Sha256), Duration::from_millis(100), true);
        for (index, (key, value)) in config.settings.iter().enumerate() {
            let outcome = match (key.as_str(), value.trim()) {
                ("poll", text) => endpoint::duration(text).map(|own| poll = own),
                ("read", text) => {
                    subscribes = text.eq_ignore_ascii_case("subscribe");
                    if subscribes || text.eq_ignore_ascii_case("poll") {
                        Ok(())
                    } else {
                        Err("write subscribe or poll")
                    }
                }
                (key, text) if Endpoint::KEYS.contains(&key) => endpoint.set(key, text),
                _ => Ok(()),
            };
            problems.extend(outcome.err().map(|help| {
                About::Setting(index).problem(format!("this is no valid {key}"), help)
            }));
        }
        if config.setting("endpoint").is_none() {
            problems.push(About::Driver.problem(
                "the endpoint is missing",
                "add the setting endpoint: opc.tcp://host:port",
            ));
        }
        for key in ["mode", "user"].into_iter().filter(|_| endpoint.policy == SecurityPolicy::None)
        {
            problems.extend(config.setting(key).map(|(_, about)| {
                about.problem(format!("a {key} needs security"), "choose a policy under security")
            }));
        }
        let (mut inputs, mut outputs) = <(Points, Points)>::default();
        for (index, point) in config.points.iter().enumerate() {
            let pin = Pin {
                type_name: point.type_name.clone(),
                size: point.bits.div_ceil(8) as usize,
                count: 1,
            };
            let Some((node, shape)) =
                Node::of_address(point.address.trim()).zip(Shape::of(&pin).ok())
            else {
                let help = "write ns=2;s=Name, nsu=urn:example;i=5, or a path such as /Objects/2:Line/2:Speed";
                problems.push(
                    About::Point(index).problem(format!("{:?} names no node", point.address), help),
                );
                continue;
            };
            let own = if point.is_output { &mut outputs } else { &mut inputs };
            own.indices.push(index);
            own.nodes.push(node);
            own.shapes.push(shape);
        }
        let shared = Arc::new(Shared {
            endpoint,
            poll,
            subscribes,
            inputs,
            outputs,
            attention: Notify::new(),
        });
        if problems.is_empty() {
            Ok(Self { shared, running: None, peer: None })
        } else {
            Err(problems)
        }
    }

    fn device(&self) -> Option<String> {
        Some(self.shared.endpoint.url.clone())
    }

    fn patience(&self) -> Option<Duration> {
        Some(self.shared.poll + 8 * self.shared.endpoint.timeout + Duration::from_secs(60))
    }

    fn start(&mut self, host: DriverHost) -> Result<(), String> {
        let sessions = self.peer.insert(Peer::of(&self.shared.endpoint)?).sessions();
        let (shared, own) = (self.shared.clone(), host.clone());
        let work = run(self.shared.clone(), sessions, host.clone());
        self.running = Some((
            Task::spawn_on(&REACTOR, work, move |message| shared.lose(&own, message))?,
            host,
        ));
        Ok(())
    }

    fn outputs_changed(&mut self) {
        self.shared.attention.notify_one();
    }

    fn stop(&mut self, limit: Duration) -> Result<(), String> {
        let Some(((task, host), peer)) = self.running.take().zip(self.peer.as_ref()) else {
            return Ok(());
        };
        drop(task);
        if self.shared.outputs.nodes.is_empty() {
            return Ok(());
        }
        let (shared, mut sessions, (sender, outcome)) =
            (self.shared.clone(), peer.sessions(), std::sync::mpsc::channel());
        let finish = async move {
            let mut exchange = Exchange::new(&shared, &host, sessions.current().await?).await?;
            exchange.write(true).await?;
            exchange.trouble().map_or(Ok(()), Err)
        };
        let _task = Task::spawn_on(&REACTOR, async move { _ = sender.send(finish.await) }, |_| {})?;
        outcome.recv_timeout(limit).unwrap_or_else(|_| Err("no answer in time".into()))
    }
}

impl Shared {
    fn lose(&self, host: &DriverHost, reason: &str) {
        self.inputs
            .indices
            .iter()
            .chain(&self.outputs.indices)
            .for_each(|point| host.set_good(*point, false));
        host.report(false, reason);
    }
}

async fn run(shared: Arc<Shared>, mut sessions: Sessions, host: DriverHost) {
    loop {
        let reason = match sessions.current().await {
            Err(reason) => reason,
            Ok(connection) => tokio::select! {
                Err(reason) = exchange(&shared, &host, connection) => format!("{}: {reason}", shared.endpoint.url),
                () = sessions.changed() => continue,
            },
        };
        shared.lose(&host, &reason);
        _ = timeout(RETRY, sessions.changed()).await;
    }
}

async fn exchange(
    shared: &Shared,
    host: &DriverHost,
    connection: Connection,
) -> Result<Infallible, String> {
    let mut own = Exchange::new(shared, host, connection.clone()).await?;
    let mut polls = interval(shared.poll);
    polls.set_missed_tick_behavior(MissedTickBehavior::Skip);
    loop {
        let (ids, found) = (connection.find(&shared.inputs.nodes).await?, Instant::now());
        let mut subscription = None;
        if shared.subscribes && !ids.is_empty() {
            own.take(
                subscription.insert(connection.subscribe(&ids, shared.poll).await?).refused.clone(),
            );
        }
        let lacks_nodes = ids.iter().chain(&own.output_ids).any(NodeId::is_null)
            || subscription.as_ref().is_some_and(|it| !it.refused.is_empty());
        while !lacks_nodes || found.elapsed() < SEARCH_INTERVAL {
            tokio::select! {
                Some(changes) = async { Some(subscription.as_mut()?.next().await) } => own.take(changes?),
                () = shared.attention.notified() => own.write(false).await?,
                _ = polls.tick() => {
                    own.write(true).await?;
                    if !shared.subscribes {
                        own.take(connection.read(&ids).await?.into_iter().enumerate().collect());
                    }
                }
            }
            own.report();
        }
        own.output_ids = connection.find(&shared.outputs.nodes).await?;
    }
}

impl<'a> Exchange<'a> {
    async fn new(
        shared: &'a Shared,
        host: &'a DriverHost,
        connection: Connection,
    ) -> Result<Self, String> {
        let output_ids = connection.find(&shared.outputs.nodes).await?;
        let [inputs, outputs] =
            [&shared.inputs, &shared.outputs].map(|own| vec![None; own.nodes.len()]);
        Ok(Self { shared, host, connection, output_ids, inputs, outputs })
    }

    fn take(&mut self, changes: Vec<(usize, Outcome)>) {
        for (at, outcome) in
            changes.into_iter().filter(|own| own.0 < self.shared.inputs.nodes.len())
        {
            let bytes = outcome.and_then(|value| self.shared.inputs.shapes[at].bytes(&value));
            self.inputs[at] =
                Some(bytes.map(|own| own.iter().rfold(0, |all, byte| all << 8 | u64::from(*byte))));
        }
    }

    /// With `retries`, also the outputs that the server has refused.
    async fn write(&mut self, retries: bool) -> Result<(), String> {
        let points = &self.shared.outputs;
        let news = points.indices.iter().enumerate().filter_map(|(at, point)| {
            let value = self.host.output(*point)?;
            self.outputs[at]
                .is_none_or(|own| own.map_or(retries, |known| known != value))
                .then_some((at, value))
        });
        let news: Vec<_> = news.collect();
        let write = |&(at, value): &(usize, u64)| {
            (
                self.output_ids[at].clone(),
                points.shapes[at].variant(&value.to_le_bytes()[..points.shapes[at].size()]),
            )
        };
        let results = self.connection.write(news.iter().map(write).collect()).await?;
        for ((at, value), status) in news.into_iter().zip(results) {
            self.outputs[at] = Some(if status.is_good() { Ok(value) } else { Err(status) });
        }
        Ok(())
    }

    fn trouble(&self) -> Option<String> {
        let Shared { inputs, outputs, .. } = self.shared;
        let mut all =
            inputs.nodes.iter().zip(&self.inputs).chain(outputs.nodes.iter().zip(&self.outputs));
        all.find_map(|(node, own)| Some(format!("{node}: {}", own.as_ref()?.err()?)))
    }

    /// On a living subscription, a value that has not changed is as fresh as any.
    fn report(&self) {
        for (point, own) in self.shared.inputs.indices.iter().zip(&self.inputs) {
            match own {
                Some(Ok(value)) => self.host.set_input(*point, *value),
                Some(Err(_)) => self.host.set_good(*point, false),
                None => {}
            }
        }
        for (point, own) in self.shared.outputs.indices.iter().zip(&self.outputs) {
            own.iter().for_each(|own| self.host.set_good(*point, own.is_ok()));
        }
        let trouble = self.trouble();
        self.host.report(trouble.is_none(), trouble.as_ref().unwrap_or(&self.shared.endpoint.url));
    }
}
