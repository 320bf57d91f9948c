//! The life of a device's drivers.

mod simulated;

use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use bumpless_model::Diagnostic;
use bumpless_model::literal::OneLine;
use bumpless_model::project::DriverSpec;
use bumpless_model::report::DriverStatus;
use parking_lot::Mutex;

pub use self::simulated::SimulatedPlant;
use super::configure::Configuration;
use super::image::{Image, Point, Quality};
use crate::field::Constant;
use crate::plugins::{DriverInstance, PointAccess};
use crate::{Mode, Plugins};

/// The time that drivers get, all at once, to write their safe values.
const SAFE_WRITE_LIMIT: Duration = Duration::from_secs(2);
/// How much longer a driver is waited for before it is left behind.
const GRACE: Duration = Duration::from_millis(500);
/// A device that comes and goes is logged at most this often.
const LOG_INTERVAL: Duration = Duration::from_secs(1);

pub struct Drivers {
    pub image: Arc<Image>,
    all: Vec<Arc<Driver>>,
}

struct Driver {
    instance: Mutex<DriverInstance>,
    station: Arc<Station>,
}

/// A driver's part of the image, as its plugin sees it.
struct Station {
    image: Arc<Image>,
    points: Range<usize>,
    has_changes: AtomicBool,
    status: Mutex<DriverStatus>,
    /// The health that the log shows, and since when.
    logged: Mutex<Option<(bool, Instant)>>,
}

impl Drivers {
    pub fn new(
        plugins: &Plugins,
        specs: &[DriverSpec],
        mode: Mode,
        constant: Constant<'_>,
    ) -> Result<Self, Vec<Diagnostic>> {
        let mut own = Configuration { plugins, constant, points: Vec::new(), errors: Vec::new() };
        own.refuse_duplicates("driver", specs.iter().map(|spec| &spec.name));
        own.refuse_duplicates("point", specs.iter().flat_map(|spec| &spec.points).map(|p| &p.name));
        let instances = specs.iter().enumerate().filter_map(|(index, spec)| own.add(index, spec));
        let instances: Vec<_> = instances.collect();
        if !own.errors.is_empty() {
            return Err(own.errors);
        }
        let (image, is_simulated) =
            (Arc::new(Image::new(own.points, specs.len(), mode)), mode == Mode::Simulated);
        let mut end = 0;
        let all = specs.iter().zip(instances).map(|(spec, instance)| {
            end += spec.points.len();
            let station = Arc::new(Station {
                image: image.clone(),
                points: end - spec.points.len()..end,
                has_changes: AtomicBool::new(false),
                status: Mutex::new(DriverStatus {
                    name: spec.name.text.clone(),
                    driver: spec.driver.text.clone(),
                    healthy: is_simulated,
                    detail: if is_simulated { "simulated" } else { "not connected yet" }.into(),
                    ..DriverStatus::default()
                }),
                logged: Mutex::default(),
            });
            if is_simulated {
                station.mark_all(true);
            }
            Arc::new(Driver { instance: Mutex::new(instance), station })
        });
        Ok(Self { all: all.collect(), image })
    }

    pub fn start(&self) {
        for driver in &self.all {
            if !driver.instance.lock().start(driver.station.clone()) {
                driver.station.give_up("it did not start");
            }
        }
    }

    /// Returns when it must be called again at the latest.
    pub fn announce_outputs(&self) -> Option<Duration> {
        let next = self.image.end_handovers();
        for (driver, stale) in self.all.iter().zip(&self.image.stale) {
            // Only a driver that is starting or stopping is locked, and both write all outputs.
            if stale.swap(false, SeqCst)
                && let Some(mut instance) = driver.instance.try_lock()
            {
                instance.outputs_changed();
            }
        }
        next
    }

    pub fn status(&self) -> Vec<DriverStatus> {
        self.all.iter().map(|driver| driver.station.status.lock().clone()).collect()
    }

    /// Each driver stops on a thread of its own, so that a dead device takes no time from the others.
    pub fn stop(&self) {
        self.image.is_ending.store(true, SeqCst);
        let deadline = Instant::now() + SAFE_WRITE_LIMIT + GRACE;
        let stopping = self.all.iter().map(|driver| {
            let (own, (done, ended)) = (driver.clone(), mpsc::channel::<()>());
            let thread = std::thread::Builder::new().spawn(move || {
                own.stop();
                drop(done);
            });
            (driver, ended, thread.map_err(|_| driver.stop()).ok())
        });
        for (driver, ended, thread) in stopping.collect::<Vec<_>>() {
            match ended.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
                Err(mpsc::RecvTimeoutError::Timeout) => {
                    driver.station.give_up("it did not stop in time")
                }
                _ => drop(thread.map(std::thread::JoinHandle::join)),
            }
        }
    }
}

impl Driver {
    fn stop(&self) {
        let station = &self.station;
        let has_outputs = station.all().iter().any(|point| point.safe.is_some());
        if !self.instance.lock().stop(SAFE_WRITE_LIMIT) && has_outputs {
            return station.give_up("the safe values were not written");
        }
        station.mark_all(false);
        let mut status = station.status.lock();
        (status.healthy, status.detail) = (false, "closed".into());
    }
}

impl Station {
    fn all(&self) -> &[Point] {
        &self.image.points[self.points.clone()]
    }

    fn mark_all(&self, good: bool) {
        (0..self.points.len()).for_each(|point| self.set_good(point, good));
    }

    fn give_up(&self, reason: &str) {
        self.mark_all(false);
        self.image.wake_watchers();
        let mut status = self.status.lock();
        (status.healthy, status.detail) = (false, format!("{reason} ({})", status.detail));
        log::error!("driver {}: {}", OneLine(&status.name), OneLine(&status.detail));
    }
}

impl PointAccess for Station {
    fn output(&self, point: usize) -> u64 {
        self.all().get(point).map_or(0, |point| self.image.output(point))
    }

    fn set_input(&self, point: usize, value: u64) {
        let input = self.all().get(point).filter(|point| point.safe.is_none());
        self.has_changes.fetch_or(input.is_some_and(|input| input.set_input(value)), SeqCst);
    }

    fn set_good(&self, point: usize, good: bool) {
        let quality = if good { Quality::Good } else { Quality::Bad };
        let has_changed = self.all().get(point).is_some_and(|point| point.set_quality(quality));
        self.has_changes.fetch_or(has_changed, SeqCst);
    }

    fn report(&self, healthy: bool, detail: &str) {
        if self.has_changes.swap(false, SeqCst) {
            self.image.wake_watchers();
        }
        let mut status = self.status.lock();
        status.healthy = healthy;
        detail.clone_into(&mut status.detail);
        let mut logged = self.logged.lock();
        if logged.is_none_or(|(shown, since)| shown != healthy && since.elapsed() >= LOG_INTERVAL) {
            *logged = Some((healthy, Instant::now()));
            let (level, state) =
                if healthy { (log::Level::Info, "up") } else { (log::Level::Warn, "down") };
            log::log!(level, "driver {} is {state}: {}", OneLine(&status.name), OneLine(detail));
        }
    }
}
