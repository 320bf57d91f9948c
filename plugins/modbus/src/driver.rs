//! The `modbus-tcp` driver. One task polls one unit, whatever happens to the connection.
//!
//! A poll writes every output and then reads every input. Writing outputs that have not changed
//! feeds the device's watchdog, and restores them after the device has restarted.

use std::ffi::CStr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use bumpless_plugin::Task;
use bumpless_plugin::driver::{Driver, DriverConfig, DriverHost, Problem};
use tokio::sync::Notify;
use tokio::time::{MissedTickBehavior, interval};

use crate::connection::{Failure, Unit};
use crate::plan::{Batch, Plan};
use crate::settings::Settings;

pub struct TcpDriver {
    shared: Arc<Shared>,
    running: Option<(Task, DriverHost)>,
}

struct Shared {
    unit: Unit,
    plan: Plan,
    poll: Duration,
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

impl Driver for TcpDriver {
    const NAME: &'static CStr = c"modbus-tcp";

    fn new(config: &DriverConfig) -> Result<Self, Vec<Problem>> {
        let mut problems = Vec::new();
        let Settings { server, unit, poll, timeout } =
            Settings::read(&config.settings, &mut problems);
        let plan = Plan::new(&config.points, &mut problems);
        if !problems.is_empty() {
            return Err(problems);
        }
        let unit = Unit { server, id: unit, timeout, connection: Arc::default() };
        let shared = Shared { unit, plan, poll, attention: Notify::new(), stopping: false.into() };
        Ok(Self { shared: Arc::new(shared), running: None })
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
                // A change is worth reconnecting for: it may be a safe value.
                Some(Failure::Link(_)) => self.poll().await,
                _ => self.write_changes().await,
            };
            outcome.unwrap_or_else(|failure| self.lose_link(failure));
            self.report();
        }
    }

    /// Writes every output once more, and closes the connection.
    async fn finish(mut self) -> Result<(), String> {
        let mut outcome = self.write_all().await;
        if outcome.is_err() {
            // The connection may have died unnoticed since the last poll.
            self.shared.unit.retry_now().await;
            outcome = self.write_all().await;
        }
        *self.shared.unit.connection.lock().await = Default::default();
        let failure = outcome.err().or(self.failure);
        failure.map_or(Ok(()), |failure| Err(format!("{}: {failure}", self.shared.unit.server)))
    }

    async fn poll(&mut self) -> Result<(), Failure> {
        self.write_all().await?;
        let shared = self.shared.clone();
        for batch in &shared.plan.reads {
            match shared.unit.read(batch.range).await {
                Ok(cells) => {
                    batch.values(&cells).for_each(|(at, value)| self.host.set_input(at, value))
                }
                Err(failure) => self.refused(batch, failure)?,
            }
        }
        Ok(())
    }

    async fn write_all(&mut self) -> Result<(), Failure> {
        self.failure = None;
        self.offered.iter_mut().for_each(Vec::clear);
        self.write_changes().await
    }

    async fn write_changes(&mut self) -> Result<(), Failure> {
        let shared = self.shared.clone();
        for (index, batch) in shared.plan.writes.iter().enumerate() {
            let cells = batch.cells(|point| self.host.output(point));
            let Some(cells) = cells.filter(|cells| *cells != self.offered[index]) else { continue };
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
