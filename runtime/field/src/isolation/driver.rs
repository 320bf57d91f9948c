//! An isolated driver. A thread of the parent's watches its process, and replaces it when it ends,
//! hangs in a call, or stops reporting.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use bumpless_plugin::driver::{About, DriverConfig, Problem};
use parking_lot::Mutex;

use super::protocol::{Answer, DriverMessage, Notice, Order, PointChange, Source};
use super::{Backoff, Child};
use crate::plugins::driver::{Description, DriverInstance, PointAccess};

/// How often an idle process is asked whether it is still there.
const PING_INTERVAL: Duration = Duration::from_millis(250);

#[derive(Clone)]
struct Recipe {
    source: Source,
    limit: Duration,
    index: usize,
    config: DriverMessage,
    point_count: usize,
    patience: Option<Duration>,
}

enum Call {
    Outputs,
    Ended,
    Stop(Duration),
}

struct Isolated {
    recipe: Recipe,
    /// Whether a [`Call::Outputs`] is on its way, so that they do not pile up behind a hang.
    is_stale: Arc<AtomicBool>,
    running: Option<(Sender<Call>, JoinHandle<bool>)>,
}

struct Supervisor {
    recipe: Recipe,
    points: Arc<dyn PointAccess>,
    is_stale: Arc<AtomicBool>,
    calls: (Sender<Call>, Receiver<Call>),
    reported: Arc<Mutex<Instant>>,
    /// Why the present process has ended.
    ended: Arc<Mutex<Option<String>>>,
}

pub fn create_driver(
    source: &Source,
    limit: Duration,
    index: usize,
    config: &DriverConfig,
) -> Result<(Box<dyn DriverInstance>, Description), Vec<Problem>> {
    let (source, point_count) = (source.clone(), config.points.len());
    let mut recipe =
        Recipe { source, limit, index, config: config.into(), point_count, patience: None };
    let (_, mut description) = recipe.create(|_| {})?;
    recipe.patience = description.patience.take();
    Ok((Box::new(Isolated { recipe, is_stale: Arc::default(), running: None }), description))
}

impl Recipe {
    fn create(
        &self,
        hear: impl FnMut(Notice) + Send + 'static,
    ) -> Result<(Child, Description), Vec<Problem>> {
        let broken = |reason: String| {
            vec![About::Driver.problem(reason, "report this to the plugin's author")]
        };
        let mut child = Child::start(&self.source, hear).map_err(broken)?;
        match child
            .call(&Order::CreateDriver(self.index, self.config.clone()), self.limit)
            .map_err(broken)?
        {
            Answer::Created(Ok(description)) => Ok((child, description)),
            Answer::Created(Err(problems)) if !problems.is_empty() => {
                Err(problems.into_iter().map(Into::into).collect())
            }
            _ => Err(broken(Child::GARBLED.into())),
        }
    }
}

impl DriverInstance for Isolated {
    fn start(&mut self, points: Arc<dyn PointAccess>) -> bool {
        let supervisor = Supervisor {
            recipe: self.recipe.clone(),
            points,
            is_stale: self.is_stale.clone(),
            calls: mpsc::channel(),
            reported: Arc::new(Mutex::new(Instant::now())),
            ended: Arc::default(),
        };
        let calls = supervisor.calls.0.clone();
        let thread = std::thread::Builder::new()
            .name("plugin-driver".into())
            .spawn(move || supervisor.run());
        self.running = thread.ok().map(|thread| (calls, thread));
        self.running.is_some()
    }

    fn outputs_changed(&mut self) {
        if !self.is_stale.swap(true, Ordering::SeqCst) {
            self.running.iter().for_each(|(calls, _)| _ = calls.send(Call::Outputs));
        }
    }

    fn stop(&mut self, limit: Duration) -> bool {
        let Some((calls, thread)) = self.running.take() else { return false };
        _ = calls.send(Call::Stop(limit));
        thread.join().unwrap_or(false)
    }
}

impl Drop for Isolated {
    fn drop(&mut self) {
        self.stop(Duration::ZERO);
    }
}

impl Supervisor {
    /// Returns whether the device got its last values.
    fn run(self) -> bool {
        let mut backoff = Backoff::new();
        let limit = 'life: loop {
            let reason =
                match self.launch().and_then(|mut child| Ok((self.attend(&mut child)?, child))) {
                    Ok((limit, child)) => match self.stop(child, limit) {
                        Ok(is_written) => return is_written,
                        Err(_) => break limit,
                    },
                    Err(reason) => reason,
                };
            self.points.lose(&reason);
            let again = backoff.next(Instant::now());
            while let Ok(call) =
                self.calls.1.recv_timeout(again.saturating_duration_since(Instant::now()))
            {
                if let Call::Stop(limit) = call {
                    break 'life limit;
                }
            }
        };
        // The device may still have what the dead process gave it.
        self.launch().and_then(|child| self.stop(child, limit)).unwrap_or(false)
    }

    fn values(&self) -> Vec<u64> {
        self.is_stale.store(false, Ordering::SeqCst);
        (0..self.recipe.point_count).map(|point| self.points.output(point)).collect()
    }

    fn launch(&self) -> Result<Child, String> {
        let (points, calls) = (self.points.clone(), self.calls.0.clone());
        let (reported, ended) = (self.reported.clone(), self.ended.clone());
        *ended.lock() = None;
        let hear = move |notice| match notice {
            Notice::Round(changes, healthy, detail) => {
                *reported.lock() = Instant::now();
                for (point, change) in changes {
                    match change {
                        PointChange::Input(value) => points.set_input(point, value),
                        PointChange::Good(good) => points.set_good(point, good),
                    }
                }
                points.report(healthy, &detail);
            }
            Notice::Ended(reason) => {
                *ended.lock() = Some(reason);
                _ = calls.send(Call::Ended);
            }
            _ => {}
        };
        let (mut child, _) = self.recipe.create(hear).map_err(|mut all| all.remove(0).message)?;
        *self.reported.lock() = Instant::now();
        let is_started = child.command(&Order::Start(self.values()), self.recipe.limit)?;
        if is_started { Ok(child) } else { Err("it did not start".into()) }
    }

    /// Until the driver is to stop within a limit, or has failed.
    fn attend(&self, child: &mut Child) -> Result<Duration, String> {
        loop {
            let order = match self.calls.1.recv_timeout(PING_INTERVAL) {
                Ok(Call::Stop(limit)) => return Ok(limit),
                Ok(Call::Outputs) => Order::Outputs(self.values()),
                Ok(Call::Ended)
                | Err(RecvTimeoutError::Timeout | RecvTimeoutError::Disconnected) => Order::Ping,
            };
            self.ended.lock().take().map_or(Ok(()), Err)?;
            child.command(&order, self.recipe.limit)?;
            if let Some(patience) =
                self.recipe.patience.filter(|own| self.reported.lock().elapsed() > *own)
            {
                return Err(format!(
                    "it reported nothing for {patience:?}, so its process was ended"
                ));
            }
        }
    }

    fn stop(&self, mut child: Child, limit: Duration) -> Result<bool, String> {
        child.command(&Order::Stop(self.values(), limit), limit + PING_INTERVAL)
    }
}
