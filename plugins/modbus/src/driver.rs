//! The drivers `modbus-tcp` and `modbus-rtu`. One task polls one unit, whatever happens to the link.
//!
//! A poll writes every output and then reads every input. Writing outputs that have not changed
//! feeds the device's watchdog, and restores them after the device has restarted.

use std::ffi::CStr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use bumpless_plugin::Task;
use bumpless_plugin::driver::{DEFAULT_PATIENCE, Driver, DriverConfig, DriverHost, Problem};
use tokio::sync::Notify;
use tokio::time::{MissedTickBehavior, interval};

use crate::connection::{Failure, Server, Unit};
use crate::plan::{Batch, Plan, Rules};
use crate::settings::{self, DEFAULT_TIMEOUT, SERIAL_UNITS, Settings};

const DEFAULT_POLL: Duration = Duration::from_millis(100);

pub struct Client<const IS_SERIAL: bool> {
    shared: Arc<Shared>,
    running: Option<(Task, DriverHost)>,
    /// A connection lives on the tasks' thread, which this keeps for a successor.
    keeper: Option<Task>,
}

struct Shared {
    unit: Unit,
    plan: Plan,
    poll: Duration,
    /// Outputs are written only when they change, and after a failure.
    writes_changes_only: bool,
    /// The write and the read that share a request of function 23.
    exchanged: Option<(usize, usize)>,
    /// An output has changed, or `stopping` has.
    attention: Notify,
    stopping: AtomicBool,
}

struct Poller {
    shared: Arc<Shared>,
    host: DriverHost,
    /// For each write, what the device was last offered.
    offered: Vec<Vec<u16>>,
    /// The first failure since the latest poll began.
    failure: Option<Failure>,
}

impl<const IS_SERIAL: bool> Driver for Client<IS_SERIAL> {
    const NAME: &'static CStr = if IS_SERIAL { c"modbus-rtu" } else { c"modbus-tcp" };

    fn new(config: &DriverConfig) -> Result<Self, Vec<Problem>> {
        let mut own = Settings::new(config);
        let (server, units) = if IS_SERIAL {
            (Server::Serial(own.line()), SERIAL_UNITS)
        } else {
            let help = "write host:port, or a host alone for port 502";
            (
                Server::Tcp(own.required("address", help, settings::server).unwrap_or_default()),
                0..=255,
            )
        };
        let id = own.number("unit", units).unwrap_or(1);
        let poll = own.duration("poll").unwrap_or(DEFAULT_POLL);
        let timeout = own.duration("timeout").unwrap_or(DEFAULT_TIMEOUT);
        let rules = Rules {
            order: own.order(),
            gap: own.number("gap", 0..=123).unwrap_or(0),
            limit: own.number("limit", 4..=125),
            uses_function_23: own.choice("function_23", ["false", "true"]),
        };
        let writes_changes_only = own.choice("write", ["always", "changes"]);
        let mut problems = own.problems();
        let plan = Plan::new(&config.points, rules, &mut problems);
        if !problems.is_empty() {
            return Err(problems);
        }
        let holding = |all: &[Batch]| {
            (0..all.len())
                .filter(|at| rules.uses_function_23 && all[*at].is_of_holding_registers())
                .collect::<Vec<_>>()
        };
        // The last write goes with the first read, so that every write still comes before its effect is read.
        let exchanged =
            holding(&plan.writes).last().copied().zip(holding(&plan.reads).first().copied());
        let shared = Shared {
            unit: Unit::new(server, id, timeout, true),
            plan,
            poll,
            writes_changes_only,
            exchanged,
            attention: Notify::new(),
            stopping: false.into(),
        };
        Ok(Self { shared: Arc::new(shared), running: None, keeper: None })
    }

    fn device(&self) -> Option<String> {
        Some(format!("{}, unit {}", self.shared.unit.server, self.shared.unit.id))
    }

    fn patience(&self) -> Option<Duration> {
        let Shared { unit, plan, poll, .. } = &*self.shared;
        let requests = (plan.reads.len() + plan.writes.len()) as u32;
        // On a line, the time of a round depends on all the other units.
        (!IS_SERIAL).then(|| *poll + unit.timeout * (requests + 1) + DEFAULT_PATIENCE)
    }

    fn start(&mut self, host: DriverHost) -> Result<(), String> {
        let mut witness = Poller::new(&self.shared, &host);
        let on_panic = move |message: &str| {
            witness.lose_link(Failure::Link(message.into()));
            witness.report();
        };
        self.running = Some((Task::spawn(Poller::new(&self.shared, &host).run(), on_panic)?, host));
        Ok(())
    }

    fn outputs_changed(&mut self) {
        self.shared.attention.notify_one();
    }

    fn stop(&mut self, limit: Duration) -> Result<(), String> {
        let Some((polling, host)) = self.running.take() else { return Ok(()) };
        let began = Instant::now();
        self.keeper = Some(Task::spawn(async {}, |_| {})?);
        self.shared.stopping.store(true, Ordering::Release);
        self.shared.attention.notify_one();
        // A write that is under way should not land after the safe values, so it gets time to end.
        polling.wait(limit / 2);
        drop(polling);

        let (sender, outcome) = std::sync::mpsc::channel();
        let poller = Poller::new(&self.shared, &host);
        let _task = Task::spawn(async move { drop(sender.send(poller.finish().await)) }, |_| {})?;
        let outcome = outcome.recv_timeout(limit.saturating_sub(began.elapsed()));
        outcome.unwrap_or_else(|_| Err(format!("{}: no reply in time", self.shared.unit.server)))
    }
}

impl Poller {
    fn new(shared: &Arc<Shared>, host: &DriverHost) -> Self {
        let offered = vec![Vec::new(); shared.plan.writes.len()];
        Self { shared: shared.clone(), host: host.clone(), offered, failure: None }
    }

    async fn run(mut self) {
        let mut polls = interval(self.shared.poll);
        polls.set_missed_tick_behavior(MissedTickBehavior::Skip);
        let mut has_polled = false;
        loop {
            let is_poll = tokio::select! {
                biased;
                _ = polls.tick() => true,
                () = self.shared.attention.notified() => false,
            };
            if self.shared.stopping.load(Ordering::Acquire) {
                return;
            }
            let outcome = match self.failure {
                _ if is_poll => self.poll().await,
                // The first poll is due, and will write everything.
                _ if !has_polled => continue,
                // A change is worth reconnecting for: it may be a safe value.
                Some(Failure::Link(_)) => self.poll().await,
                _ if (0..self.offered.len()).all(|write| self.news(write).is_none()) => continue,
                _ => self.write_changes(None).await,
            };
            has_polled = true;
            outcome.unwrap_or_else(|failure| self.lose_link(failure));
            self.report();
        }
    }

    /// Writes every output once more.
    async fn finish(mut self) -> Result<(), String> {
        let mut outcome = self.write_all().await;
        if outcome.is_err() {
            // The connection may have died unnoticed since the last poll.
            self.shared.unit.retry_now().await;
            outcome = self.write_all().await;
        }
        let failure = outcome.err().or(self.failure);
        failure.map_or(Ok(()), |failure| Err(format!("{}: {failure}", self.shared.unit.server)))
    }

    async fn poll(&mut self) -> Result<(), Failure> {
        let shared = self.shared.clone();
        if self.failure.take().is_some() || !shared.writes_changes_only {
            self.offered.iter_mut().for_each(Vec::clear);
        }
        let (write, read) = shared.exchanged.unzip();
        self.write_changes(write).await?;
        let mut is_read = false;
        if let Some((write, read)) = shared.exchanged
            && let Some(cells) = self.news(write)
        {
            let batches = [&shared.plan.writes[write], &shared.plan.reads[read]];
            let outcome = shared.unit.exchange(batches[0].range, &cells, batches[1].range).await;
            self.mark(batches[0], outcome.is_ok());
            self.take(batches[1], outcome)?;
            (self.offered[write], is_read) = (cells, true);
        }
        for (_, batch) in
            shared.plan.reads.iter().enumerate().filter(|(at, _)| !is_read || Some(*at) != read)
        {
            self.take(batch, shared.unit.read(batch.range).await)?;
        }
        Ok(())
    }

    fn take(&mut self, batch: &Batch, outcome: Result<Vec<u16>, Failure>) -> Result<(), Failure> {
        match outcome {
            Ok(cells) => {
                batch.values(&cells).for_each(|(at, value)| self.host.set_input(at, value))
            }
            Err(failure) => self.refused(batch, failure)?,
        }
        Ok(())
    }

    async fn write_all(&mut self) -> Result<(), Failure> {
        self.failure = None;
        self.offered.iter_mut().for_each(Vec::clear);
        self.write_changes(None).await
    }

    /// The cells of a write, unless the device has been offered them.
    fn news(&self, write: usize) -> Option<Vec<u16>> {
        let cells = self.shared.plan.writes[write].cells(|point| self.host.output(point));
        cells.filter(|cells| *cells != self.offered[write])
    }

    async fn write_changes(&mut self, except: Option<usize>) -> Result<(), Failure> {
        let shared = self.shared.clone();
        for (index, batch) in shared.plan.writes.iter().enumerate() {
            let Some(cells) = self.news(index).filter(|_| Some(index) != except) else { continue };
            match shared.unit.write(batch.range, &cells).await {
                Ok(()) => self.mark(batch, true),
                Err(failure) => self.refused(batch, failure)?,
            }
            self.offered[index] = cells;
        }
        Ok(())
    }

    /// An exception spoils only its own request. Anything else ends the round.
    fn refused(&mut self, batch: &Batch, failure: Failure) -> Result<(), Failure> {
        if matches!(failure, Failure::Link(_)) {
            return Err(failure);
        }
        self.mark(batch, false);
        self.failure.get_or_insert(failure);
        Ok(())
    }

    fn lose_link(&mut self, failure: Failure) {
        let Plan { reads, writes } = &self.shared.plan;
        reads.iter().chain(writes).for_each(|batch| self.mark(batch, false));
        self.failure = Some(failure);
    }

    fn mark(&self, batch: &Batch, good: bool) {
        batch.points.iter().for_each(|(point, _)| self.host.set_good(*point, good));
    }

    fn report(&self) {
        let Unit { server, id, .. } = &self.shared.unit;
        match &self.failure {
            None => self.host.report(true, &format!("{server}, unit {id}")),
            Some(failure) => self.host.report(false, &format!("{server}: {failure}")),
        }
    }
}
