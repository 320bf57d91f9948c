//! The life of a device's drivers, through all its swaps.

use std::collections::HashMap;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use bumpless_model::report::{DriverStatus, PointStatus};
use bumpless_plugin::driver::DriverConfig;
use parking_lot::Mutex;

use super::channel::Channel;
use super::configure::Plan;
use super::image::{Image, LANES};
use super::point::{Quality, Table};
use super::station::{State, Station};
use crate::Mode;
use crate::plugins::Member;
use crate::plugins::driver::{Description, DriverInstance};

/// The time that drivers get, all at once, to write their safe values.
const SAFE_WRITE_LIMIT: Duration = Duration::from_secs(2);
/// How much longer a driver is waited for before it is left behind.
const GRACE: Duration = Duration::from_millis(500);

pub(super) type Running = (Arc<Table>, Arc<[Arc<Driver>]>);

pub struct Drivers {
    pub image: Arc<Image>,
    pub mode: Mode,
    running: Mutex<Running>,
    /// Whether drivers are to run. Held while any starts or stops.
    is_started: Mutex<bool>,
    made: AtomicUsize,
    /// When a point or a driver may next become too old, on the image's clock.
    next_expiry: AtomicU64,
}

/// All that a driver's plugin is told.
pub(super) struct Recipe {
    pub name: String,
    pub member: Member,
    pub index: usize,
    pub config: DriverConfig,
    /// All its points are simulated.
    pub is_idle: bool,
}

pub(super) struct Driver {
    pub recipe: Recipe,
    pub station: Arc<Station>,
    /// The driver's name in its plugin, and the device's name in that driver.
    device: (String, String),
    instance: Mutex<Option<Box<dyn DriverInstance>>>,
}

impl Recipe {
    pub fn is_like(&self, other: &Self) -> bool {
        let (own, theirs) = (&self.config.settings, &other.config.settings);
        (&self.name, self.index, self.is_idle) == (&other.name, other.index, other.is_idle)
            && self.member.is_like(&other.member)
            && self.config.points == other.config.points
            && own.len() == theirs.len()
            && own.iter().all(|setting| theirs.contains(setting))
    }
}

impl Drivers {
    pub fn new(mode: Mode) -> Arc<Self> {
        let (running, is_started, made, next_expiry) = Default::default();
        let own = Arc::new(Self {
            image: Arc::new(Image::new(mode)),
            mode,
            running,
            is_started,
            made,
            next_expiry,
        });
        if mode == Mode::Simulated {
            let weak = Arc::downgrade(&own);
            own.image.on_announcement.get_or_init(|| {
                Box::new(move || weak.upgrade().iter().for_each(|own| own.announce()))
            });
        }
        own
    }

    pub(super) fn running(&self) -> Running {
        self.running.lock().clone()
    }

    pub fn table(&self) -> Arc<Table> {
        self.running().0
    }

    pub(super) fn make(
        &self,
        recipe: Recipe,
        created: Option<(Box<dyn DriverInstance>, Description)>,
    ) -> Driver {
        let (instance, description) = created.unzip();
        let driver = recipe.member.library.manifest.drivers[recipe.index].clone();
        let is_simulated = self.mode == Mode::Simulated || recipe.is_idle;
        let mut state = State::default();
        state.status = DriverStatus {
            name: recipe.name.clone(),
            driver: driver.clone(),
            healthy: is_simulated,
            detail: if is_simulated { "simulated" } else { "not connected yet" }.into(),
            ..DriverStatus::default()
        };
        state.patience = description.as_ref().and_then(|own| Some(own.patience?.as_nanos() as u64));
        let lane = self.made.fetch_add(1, SeqCst) % LANES;
        Driver {
            recipe,
            station: Arc::new(Station {
                image: self.image.clone(),
                lane,
                state: Mutex::new(state),
            }),
            device: (driver, description.map(|own| own.device).unwrap_or_default()),
            instance: Mutex::new(instance),
        }
    }

    /// From now on blocks find the plan's points. Returns whether the rest of it may be carried out
    /// before they run, because that disturbs nothing.
    pub fn introduce(&self, plan: &Plan) -> bool {
        let mut running = self.running.lock();
        if !Arc::ptr_eq(&running.0, &plan.table) {
            running.0.continue_with(&plan.table);
            running.0 = plan.table.clone();
        }
        running.1.is_empty() || self.mode == Mode::Simulated
    }

    /// Replaces the drivers by those of an introduced plan.
    pub fn install(&self, plan: Plan) {
        let is_started = self.is_started.lock();
        let before = self.running().1;
        let is_in =
            |list: &[Arc<Driver>], own: &Arc<Driver>| list.iter().any(|it| Arc::ptr_eq(it, own));
        let (all, mut channels): (Vec<_>, Vec<_>) = plan.drivers.into_iter().unzip();
        let retired: Vec<_> = before.iter().filter(|own| !is_in(&all, own)).cloned().collect();
        let new: Vec<_> = all.iter().filter(|own| !is_in(&before, own)).cloned().collect();

        // No driver may report between handing its state on and getting its new channels.
        let mut states: Vec<_> = before.iter().map(|own| own.station.state.lock()).collect();
        let mut places = HashMap::new();
        for (driver, channels) in all.iter().zip(&mut channels) {
            for channel in channels {
                self.prepare(channel, driver);
                places.insert(channel.point.id, (&driver.device, channel));
            }
        }
        for (driver, state) in before.iter().zip(&mut states) {
            state.is_retired = !is_in(&all, driver);
            for earlier in &mut state.channels {
                let place = places.get_mut(&earlier.point.id);
                match place.filter(|(device, own)| {
                    own.continues(earlier) && (own.twin.is_some() || **device == driver.device)
                }) {
                    Some((_, channel)) => channel.take_over(earlier.state),
                    None => earlier.is_abandoned = true,
                }
            }
        }
        for (driver, channels) in all.iter().zip(channels) {
            let give = |state: &mut State| {
                state.channels = channels;
                state.publish_all(&self.image);
            };
            match before.iter().position(|own| Arc::ptr_eq(own, driver)) {
                Some(index) => give(&mut states[index]),
                None => give(&mut driver.station.state.lock()),
            }
        }
        drop(states);
        self.running.lock().1 = all.into();
        if *is_started {
            replace(&retired, &new);
        }
        self.next_expiry.store(0, SeqCst);
        self.image.announce_all();
    }

    fn prepare(&self, channel: &mut Channel, driver: &Driver) {
        let points = [Some(&channel.point), channel.twin.as_ref()].into_iter().flatten();
        points.for_each(|point| point.lane.store(driver.station.lane, SeqCst));
        if self.mode == Mode::Simulated {
            (channel.state.quality, channel.state.was_exchanged) = (Quality::Good, true);
        } else if channel.point.shown.quality() != Quality::Unknown && !channel.point.is_output {
            // If it has moved, blocks must hear that what they were shown no longer holds.
            channel.state.quality = Quality::Bad;
            channel.state.value = channel.point.shown.read(u64::MAX).map_or(0, |own| own.0);
        }
    }

    pub fn start(&self) {
        let mut is_started = self.is_started.lock();
        *is_started = true;
        replace(&[], &self.running().1);
    }

    pub fn stop(&self) {
        self.image.is_ending.store(true, SeqCst);
        let mut is_started = self.is_started.lock();
        if std::mem::take(&mut *is_started) {
            replace(&self.running().1, &[]);
        }
    }

    fn announce(&self) {
        let is_stale: [bool; LANES] = std::array::from_fn(|lane| {
            self.image.stale[lane].load(SeqCst) && self.image.stale[lane].swap(false, SeqCst)
        });
        for driver in self.running().1.iter().filter(|own| is_stale[own.station.lane]) {
            driver.station.mirror();
            // Only a driver that is starting or stopping is locked, and all are told again after that.
            if let Some(mut instance) = driver.instance.try_lock() {
                instance.iter_mut().for_each(|own| own.outputs_changed());
            }
        }
    }

    /// One round of the worker. Returns when the next is due at the latest.
    pub fn attend(&self) -> Option<Duration> {
        let (handover, now) = (self.image.end_handovers(), self.image.now());
        self.announce();
        if self.next_expiry.load(SeqCst) <= now {
            // An installation during the round leaves it at 0, for another.
            self.next_expiry.store(u64::MAX, SeqCst);
            let next = self.running().1.iter().filter_map(|own| own.station.expire(now)).min();
            self.next_expiry.fetch_min(next.unwrap_or(u64::MAX), SeqCst);
        }
        let expiry = Some(self.next_expiry.load(SeqCst)).filter(|own| *own != u64::MAX);
        expiry
            .map(|own| Duration::from_nanos(own.saturating_sub(now)))
            .into_iter()
            .chain(handover)
            .min()
    }

    pub fn status(&self) -> Vec<DriverStatus> {
        self.running().1.iter().map(|driver| driver.station.status()).collect()
    }

    pub fn points(&self) -> Vec<PointStatus> {
        self.running().1.iter().flat_map(|driver| driver.station.points()).collect()
    }

    /// What a plan does, in words: drivers that start, restart and stop.
    pub fn differences(&self, plan: &Plan) -> [Vec<String>; 3] {
        let (before, mut lists) = (self.running().1, <[Vec<String>; 3]>::default());
        for (driver, channels) in &plan.drivers {
            let name = &driver.recipe.name;
            let essence = |own: &Channel| (own.point.id, own.conversion, own.fallback, own.max_age);
            match before.iter().find(|own| own.recipe.name == *name) {
                None => lists[0].push(format!("driver {name}")),
                Some(old) if !Arc::ptr_eq(old, driver) => {
                    lists[1].push(format!("driver {name}, which restarts"))
                }
                Some(old)
                    if old
                        .station
                        .state
                        .lock()
                        .channels
                        .iter()
                        .map(essence)
                        .ne(channels.iter().map(essence)) =>
                {
                    lists[1].push(format!("points of driver {name}"));
                }
                Some(_) => {}
            }
        }
        let is_gone =
            |name: &&String| plan.drivers.iter().all(|(own, _)| own.recipe.name != **name);
        lists[2].extend(
            before
                .iter()
                .map(|own| &own.recipe.name)
                .filter(is_gone)
                .map(|name| format!("driver {name}")),
        );
        lists
    }
}

/// Each driver stops on a thread of its own, so that a dead device takes no time from the others. A
/// new one waits only for those that it may be the successor of.
fn replace(old: &[Arc<Driver>], new: &[Arc<Driver>]) {
    let deadline = Instant::now() + SAFE_WRITE_LIMIT + GRACE;
    let (sender, stopped) = mpsc::channel();
    for driver in old {
        let (own, done) = (driver.clone(), sender.clone());
        let stop = move || {
            own.stop();
            _ = done.send(own);
        };
        if std::thread::Builder::new().spawn(stop.clone()).is_err() {
            stop();
        }
    }
    let (mut stopping, mut waiting) = (old.to_vec(), new.to_vec());
    loop {
        let is_free = |new: &mut Arc<Driver>| {
            stopping
                .iter()
                .all(|old| old.recipe.name != new.recipe.name && old.device != new.device)
        };
        waiting.extract_if(.., is_free).for_each(|driver| driver.start());
        if stopping.is_empty() {
            break;
        }
        match stopped.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
            Ok(driver) => stopping.retain(|own| !Arc::ptr_eq(own, &driver)),
            Err(_) => {
                stopping.drain(..).for_each(|own| own.station.give_up("it did not stop in time"))
            }
        }
    }
    old.iter().filter_map(|driver| driver.instance.try_lock()?.take()).for_each(drop);
}

impl Driver {
    fn start(&self) {
        let station = &self.station;
        station.state.lock().reported = Some(station.image.now());
        if self.instance.lock().as_mut().is_some_and(|own| !own.start(station.clone())) {
            station.state.lock().patience = None;
            station.give_up("it did not start");
        }
        station.image.stale[station.lane].store(true, SeqCst);
        station.image.bell.ring();
    }

    fn stop(&self) {
        let station = &self.station;
        let is_written = self.instance.lock().as_mut().is_none_or(|own| own.stop(SAFE_WRITE_LIMIT));
        let mut state = station.state.lock();
        state.patience = None;
        if !is_written && self.recipe.config.points.iter().any(|point| point.is_output) {
            drop(state);
            return station.give_up("the safe values were not written");
        }
        state.mark_all(&station.image, Quality::Bad);
        (state.status.healthy, state.status.detail) = (false, "closed".into());
    }
}
