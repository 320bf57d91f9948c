//! Looks at the containers from outside: for one that is stuck in a block, and at their load.

use std::sync::Weak;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::Duration;

use bumpless_model::Nanos;
use bumpless_model::literal::TimeLiteral;
use rustc_hash::FxHashMap;

use crate::os::{self, Policy, ThreadId};
use crate::station::Station;
use crate::{Clock, Device};

const SECOND: Nanos = 1_000_000_000;
const LONGEST_NAP: Nanos = SECOND / 4;
/// Of the processor time that a thread can get. The kernel throttles at 95 % of a processor.
const BUSY: f64 = 0.85;
const CALM: f64 = 0.7;

#[derive(Default)]
struct Watch {
    name: String,
    is_held: bool,
    is_reported: bool,
    /// The time, and the thread's processor time, when its load was last taken.
    sample: Option<(Nanos, Nanos)>,
}

pub(crate) fn keep_watch(device: &Weak<Device>) {
    let mut watches = FxHashMap::<ThreadId, Watch>::default();
    while let Some(device) = device.upgrade().filter(|own| !own.is_shut_down.load(SeqCst)) {
        let (stations, mut nap) = (device.stations(), LONGEST_NAP);
        for (_, gone) in
            watches.extract_if(|id, _| stations.iter().all(|own| own.thread != Some(*id)))
        {
            if gone.is_held {
                device.io().hold_safe(&gone.name, false);
            }
        }
        for (station, thread) in stations.iter().filter_map(|own| Some((own, own.thread?))) {
            let new = || Watch { name: station.name.clone(), ..Watch::default() };
            let (watch, limit) =
                (watches.entry(thread).or_insert_with(new), station.gauges.watchdog.load(Relaxed));
            watch.guard(&device, station, limit);
            watch.weigh(station, thread);
            nap = if limit > 0 { nap.min(limit / 2) } else { nap };
        }
        drop((stations, device));
        std::thread::sleep(Duration::from_nanos(nap as u64));
    }
}

impl Watch {
    /// The container itself makes it a fault once the block has ended.
    fn guard(&mut self, device: &Device, station: &Station, limit: Nanos) {
        let now = Clock::Real.now();
        let is_stuck =
            limit > 0 && now.saturating_sub(station.gauges.busy_since.load(SeqCst)) > limit;
        if std::mem::replace(&mut self.is_held, is_stuck) != is_stuck {
            device.io().hold_safe(&self.name, is_stuck);
            if is_stuck {
                let (name, limit) = (&self.name, TimeLiteral(limit));
                log::error!(
                    "{name} has not rested for {limit}: its outputs are held at their safe values"
                );
            }
        }
    }

    fn weigh(&mut self, station: &Station, thread: ThreadId) {
        let now = Clock::Real.now();
        if self.sample.is_some_and(|(then, _)| now - then < SECOND) {
            return;
        }
        let used = os::processor_time(thread);
        let Some((then, before)) = self.sample.replace((now, used)) else { return };
        let load = (used - before).max(0) as f64 / (now - then) as f64;
        station.gauges.load.store((load * 1e6) as u64, Relaxed);
        let (available, of) = match os::policy(thread) {
            Ok(Policy::Deadline { runtime, period }) => {
                (runtime as f64 / period as f64, "its reservation")
            }
            _ => (1.0, "a processor"),
        };
        let share = load / available;
        if share > BUSY && !self.is_reported {
            log::warn!(
                "{} takes {:.0} % of {of}, and will be held back if it takes more; look for a loop that never waits",
                self.name,
                100.0 * share.min(1.0)
            );
        }
        self.is_reported = share > if self.is_reported { CALM } else { BUSY };
        station.claim_awaited_reservation();
    }
}
