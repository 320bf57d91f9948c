//! The device's own threads. None keeps it alive.

use std::io;
use std::sync::{Arc, Weak};
use std::time::Duration;

use bumpless_model::Nanos;
use bumpless_model::supervision::Actor;

use crate::bell::Bell;
use crate::watchdog::keep_watch;
use crate::{Clock, Device};

/// The monitor rests after each round, so that a flood of incidents costs a container few wake-up calls.
const MONITOR_REST: Duration = Duration::from_millis(2);
/// How often a monitor that finds a transaction under way looks again.
const MONITOR_RETRY: Nanos = 10_000_000;
/// The longest that the saver sleeps, so that it notices a new rate and the device's end.
const SAVER_NAP: Nanos = 50_000_000;
/// How often a version that the disk has refused is offered again.
const STORE_RETRY: Nanos = 2_000_000_000;
/// A start that has lasted this long has not failed.
const HEALTHY_AFTER: Nanos = 10_000_000_000;

pub(crate) fn spawn(device: &Arc<Device>) -> io::Result<()> {
    let (weak, bell) = (Arc::downgrade(device), device.monitor.clone());
    // A rollback compiles, and so recurses as a client's thread may.
    std::thread::Builder::new()
        .name("monitor".into())
        .stack_size(16 << 20)
        .spawn(move || monitor(&weak, &bell))?;
    let weak = Arc::downgrade(device);
    std::thread::Builder::new().name("watchdog".into()).spawn(move || keep_watch(&weak))?;
    let weak = Arc::downgrade(device);
    std::thread::Builder::new().name("saver".into()).spawn(move || save(&weak)).map(drop)
}

fn monitor(device: &Weak<Device>, bell: &Bell) {
    loop {
        bell.take();
        let Some(until) = device.upgrade().map(|device| device.look_around()) else { return };
        std::thread::sleep(MONITOR_REST);
        bell.wait(until);
    }
}

fn save(device: &Weak<Device>) {
    let began = Clock::Real.now();
    let (mut saved, mut retried, mut is_healthy) = (began, began, false);
    while let Some(device) = device.upgrade() {
        let (now, mut keeper) = (Clock::Real.now(), device.keeper.lock());
        if device.is_shut_down.load(std::sync::atomic::Ordering::SeqCst) {
            return;
        }
        if now - saved >= keeper.retention.every {
            saved = now;
            keeper.save_retained(|| device.retained_values());
        }
        if now - began >= HEALTHY_AFTER && !std::mem::replace(&mut is_healthy, true) {
            keeper.forget_failed_starts();
        }
        let (next, is_behind) = (saved.saturating_add(keeper.retention.every), keeper.is_behind());
        drop(keeper);
        if is_behind && now - retried >= STORE_RETRY {
            retried = now;
            device.store_again();
        }
        device.store_recordings();
        drop(device);
        std::thread::sleep(Duration::from_nanos(
            (next - Clock::Real.now()).clamp(SAVER_NAP / 50, SAVER_NAP) as u64,
        ));
    }
}

impl Device {
    /// Judges a probation and logs what has happened. Returns when to do so again at the latest.
    fn look_around(&self) -> Option<Nanos> {
        let is_put_off = self.probation_end().is_some()
            && self.manager.try_lock().map(|mut own| self.judge_probation(&mut own)).is_none();
        self.end_leases();
        self.log_incidents();
        let retry = Clock::Real.now() + MONITOR_RETRY;
        let probation = if is_put_off { Some(retry) } else { self.probation_end() };
        probation.into_iter().chain(self.lease_end().map(|end| end.max(retry))).min()
    }

    pub(crate) fn log_incidents(&self) {
        let _acting = Actor::device().act();
        for station in self.stations().iter() {
            let mut journal = station.journal.lock();
            journal.catch_up(self.setup.clock.now());
            let switches = std::mem::take(&mut journal.switches);
            drop(journal);
            switches.into_iter().for_each(|switch| self.audit("mode", true, vec![switch], false));
        }
    }

    /// Apart from the log, since it waits for the disk and for the container.
    pub(crate) fn store_recordings(&self) {
        for station in self.stations().iter() {
            let recordings = std::mem::take(&mut station.journal.lock().recordings);
            recordings.into_iter().for_each(|own| self.land(station, own));
        }
    }

    fn store_again(&self) {
        let Some(manager) = self.manager.try_lock() else { return };
        let (mut keeper, version) = (self.keeper.lock(), self.version());
        let applications: Vec<_> =
            manager.resources.values().map(|own| &*own.application).collect();
        if keeper.stage(&manager.edition, (version, manager.previous), &applications) {
            keeper.adopt(version, manager.edition.spec.retention, || self.retained_values());
            keeper.activate(manager.stopped(), version);
        }
    }
}
