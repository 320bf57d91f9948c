//! The simple way to a driver: one function that exchanges all points, and may wait.

use std::ffi::CStr;
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use crate::boundary::contain;
use crate::driver::{About, DEFAULT_PATIENCE, Driver, DriverConfig, DriverHost, Problem};
use crate::{Worker, parse_duration};

const POLL: &str = "poll";
const DEFAULT_PERIOD: Duration = Duration::from_millis(100);
const LONGEST_PERIOD: Duration = Duration::from_secs(3600);

/// List it in a plugin as `Polled<D>`, which adds the thread, the setting `poll` and the quality.
pub trait Device: Send + Sized + 'static {
    /// What projects call its driver.
    const NAME: &'static CStr;

    /// Checks a configuration. It opens nothing: the project may only be being checked.
    fn new(config: &DriverConfig) -> Result<Self, Vec<Problem>>;

    /// Writes every output and reads every input, within five seconds. It is called in each period,
    /// when an output changes, and once more at the end. An error or a panic makes all points bad
    /// until an exchange succeeds.
    fn exchange(&mut self, points: &DriverHost) -> Result<(), String>;
}

pub struct Polled<D> {
    device: Option<D>,
    /// All settings but the period.
    name: String,
    period: Duration,
    is_output: Vec<bool>,
    /// With the outcome of the last exchange.
    running: Option<(Worker, Receiver<Result<(), String>>)>,
}

impl<D: Device> Driver for Polled<D> {
    const NAME: &'static CStr = D::NAME;

    fn new(config: &DriverConfig) -> Result<Self, Vec<Problem>> {
        let (mut rest, mut period, mut problems) = (config.clone(), DEFAULT_PERIOD, Vec::new());
        let place = config.settings.iter().position(|(key, _)| key == POLL);
        if let Some(place) = place {
            let text = rest.settings.remove(place).1;
            let range = Duration::from_millis(1)..=LONGEST_PERIOD;
            match parse_duration(&text).filter(|own| range.contains(own)) {
                Some(own) => period = own,
                None => problems.push(About::Setting(place).problem(
                    format!("{text:?} is no valid {POLL}"),
                    "write a duration from T#1ms to T#1h, such as T#100ms",
                )),
            }
        }
        let device = match D::new(&rest) {
            Ok(device) if problems.is_empty() => device,
            outcome => {
                for mut problem in outcome.err().into_iter().flatten() {
                    if let About::Setting(index) = &mut problem.about {
                        *index += usize::from(place.is_some_and(|place| place <= *index));
                    }
                    problems.push(problem);
                }
                return Err(problems);
            }
        };
        let is_output = config.points.iter().map(|point| point.is_output).collect();
        rest.settings.sort();
        let name = format!("{:?}", rest.settings);
        Ok(Self { device: Some(device), name, period, is_output, running: None })
    }

    fn device(&self) -> Option<String> {
        Some(self.name.clone())
    }

    fn patience(&self) -> Option<Duration> {
        Some(self.period + DEFAULT_PATIENCE)
    }

    fn start(&mut self, host: DriverHost) -> Result<(), String> {
        let mut device = self.device.take().ok_or("it was started before")?;
        let (period, is_output) = (self.period, std::mem::take(&mut self.is_output));
        let (sender, last) = mpsc::channel();
        let worker = Worker::spawn("plugin-poll", move |pause| {
            let mut due = Instant::now();
            while pause.sleep(due.saturating_duration_since(Instant::now())) {
                let began = Instant::now();
                _ = round(&mut device, &host, &is_output);
                if due <= began {
                    // Missed periods do not pile up.
                    due = (due + period).max(began + period / 2);
                }
            }
            _ = sender.send(round(&mut device, &host, &is_output));
        })?;
        self.running = Some((worker, last));
        Ok(())
    }

    fn outputs_changed(&mut self) {
        self.running.iter().for_each(|(worker, _)| worker.wake());
    }

    fn stop(&mut self, _: Duration) -> Result<(), String> {
        // A thread cannot be cut short. The host leaves behind a driver that takes too long.
        let Some((worker, last)) = self.running.take() else { return Ok(()) };
        drop(worker);
        last.try_recv().map_err(|_| "its thread has ended")?
    }
}

fn round(device: &mut impl Device, host: &DriverHost, is_output: &[bool]) -> Result<(), String> {
    let points = || 0..is_output.len();
    points().filter(|point| is_output[*point]).for_each(|point| host.set_good(point, true));
    let outcome = contain(|| device.exchange(host)).flatten();
    if outcome.is_err() {
        points().for_each(|point| host.set_good(point, false));
    }
    host.report(outcome.is_ok(), outcome.as_ref().err().map_or("answering", String::as_str));
    outcome
}
