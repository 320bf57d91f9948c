//! The process image: how inputs are published, and when an output is driven.

use std::collections::HashMap;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, OnceLock, Weak};
use std::time::{Duration, Instant};

use bumpless_engine::service::Waker;
use parking_lot::Mutex;

use super::claims::{Claim, Claims};
use super::point::{Point, Reading};
use crate::Mode;
use crate::worker::Bell;

/// The containers of a swap commit on their own threads. A removed block's output keeps its value
/// for this long if its heir may be in one that has not committed yet.
const HANDOVER: Duration = Duration::from_millis(20);
/// Stations beyond this many share flags, and are told of each other's changes too.
pub const LANES: usize = 256;
/// A snapshot fails only if its reader is suspended for two rounds of a driver.
const SNAPSHOT_ATTEMPTS: usize = 4;

/// A block's wish to hear of changes.
pub struct Watcher {
    /// The ids of its points; 0 for none.
    points: Box<[AtomicU64]>,
    pub waker: Waker,
}

#[derive(Default)]
struct Watchers {
    all: Vec<Weak<Watcher>>,
    by_point: HashMap<u64, Vec<Weak<Watcher>>>,
}

pub struct Image {
    /// The number of the latest whole publication.
    published: AtomicU64,
    /// Held while publishing, and never by a container's thread.
    watchers: Mutex<Watchers>,
    is_rebound: AtomicBool,
    /// Counts the swaps, after each of which blocks look their points up again.
    revision: AtomicU64,
    /// By lane: an output has changed since its station was last told.
    pub stale: [AtomicBool; LANES],
    pub bell: Arc<Bell>,
    /// Stands in for the worker in a simulation, which has no threads.
    pub on_announcement: OnceLock<Box<dyn Fn() + Send + Sync>>,
    /// From shutdown on, every output is safe whatever blocks do.
    pub is_ending: AtomicBool,
    /// A simulation must repeat exactly, so it has no clock, no ages and no handovers.
    epoch: Option<Instant>,
    /// The end of the latest handover that drivers have not been told of; 0 for none.
    handover: AtomicU64,
    /// By number: each container's name, and whether its outputs are held safe.
    containers: Mutex<Vec<(String, bool)>>,
}

impl Image {
    pub fn new(mode: Mode) -> Self {
        Self {
            published: 0.into(),
            watchers: Mutex::default(),
            is_rebound: false.into(),
            revision: 0.into(),
            stale: [const { AtomicBool::new(false) }; _],
            bell: Arc::default(),
            on_announcement: OnceLock::new(),
            is_ending: false.into(),
            epoch: (mode == Mode::Real).then(Instant::now),
            handover: 0.into(),
            containers: Mutex::default(),
        }
    }

    pub fn now(&self) -> u64 {
        self.epoch.map_or(0, |epoch| epoch.elapsed().as_nanos() as u64)
    }

    /// Blocks see all these readings or none. No point may occur twice.
    pub fn publish(&self, readings: &[(&Point, Reading)]) {
        if readings.is_empty() {
            return;
        }
        let watchers = &mut *self.watchers.lock();
        let number = self.published.load(SeqCst) + 1;
        readings.iter().for_each(|(point, reading)| point.shown.write(number, *reading));
        self.published.store(number, SeqCst);
        // A block that binds after this test reads the point after it, too.
        if self.is_rebound.swap(false, SeqCst) {
            watchers.by_point.clear();
            for watcher in watchers.all.iter().filter_map(Weak::upgrade) {
                for id in watcher.points.iter().map(|id| id.load(SeqCst)).filter(|id| *id != 0) {
                    watchers.by_point.entry(id).or_default().push(Arc::downgrade(&watcher));
                }
            }
        }
        let concerned = readings.iter().filter_map(|(point, _)| watchers.by_point.get(&point.id));
        concerned.flatten().filter_map(Weak::upgrade).for_each(|watcher| watcher.waker.wake());
    }

    /// Calls `read` with the latest publication until that succeeds, a few times at most.
    pub fn snapshot(&self, mut read: impl FnMut(u64) -> bool) -> bool {
        (0..SNAPSHOT_ATTEMPTS).any(|_| read(self.published.load(SeqCst)))
    }

    pub fn watch(&self, waker: Waker, points: usize) -> Arc<Watcher> {
        let watcher = Arc::new(Watcher { points: (0..points).map(|_| 0.into()).collect(), waker });
        let all = &mut self.watchers.lock().all;
        if all.len() == all.capacity() {
            all.retain(|watcher| watcher.strong_count() > 0);
        }
        all.push(Arc::downgrade(&watcher));
        watcher
    }

    pub fn aim(&self, watcher: &Watcher, index: usize, point: Option<&Point>) {
        let id = point.map_or(0, |point| point.id);
        if watcher.points[index].swap(id, SeqCst) != id {
            self.is_rebound.store(true, SeqCst);
        }
    }

    pub fn revision(&self) -> u64 {
        self.revision.load(SeqCst)
    }

    pub fn revise(&self) {
        self.revision.fetch_add(1, SeqCst);
        let watchers = self.watchers.lock();
        watchers.all.iter().filter_map(Weak::upgrade).for_each(|watcher| watcher.waker.wake());
    }

    /// An output's value, unless it must be safe. Not for a container's thread.
    pub fn driven(&self, point: &Point) -> Option<u64> {
        // In this order, because a handover starts before the claim ends.
        let is_held = point.claims.is_driven() || self.is_handed_over(point);
        let is_stuck =
            || self.containers.lock().get(point.writer.load(SeqCst)).is_some_and(|own| own.1);
        (is_held && !self.is_ending.load(SeqCst) && !is_stuck()).then(|| point.value.load(SeqCst))
    }

    pub fn number_of(&self, container: &str) -> usize {
        let mut containers = self.containers.lock();
        containers.iter().position(|own| own.0 == container).unwrap_or_else(|| {
            containers.push((container.into(), false));
            containers.len() - 1
        })
    }

    pub fn hold_safe(&self, container: &str, is_held: bool) {
        let number = self.number_of(container);
        self.containers.lock()[number].1 = is_held;
        self.announce_all();
    }

    /// The caller has a [`Claim::Driver`].
    pub fn write(&self, point: &Point, value: u64, writer: usize) {
        let is_new = point.value.swap(value, SeqCst) != value;
        let is_taken_over = point.writer.swap(writer, SeqCst) != writer;
        if point.claims.drive() || is_new || is_taken_over {
            self.announce(point);
        }
    }

    pub fn release(&self, point: &Point, claim: Claim) {
        if point.claims.release(claim, false) {
            point.handover.store(0, SeqCst);
            self.announce(point);
        }
    }

    /// Ends the claim of a block that a swap has removed.
    pub fn bequeath(&self, point: &Point, claim: Claim) {
        let claims: &Claims = &point.claims;
        let is_awaited = claim != Claim::Candidate && claims.has(Claim::Candidate);
        if is_awaited && claims.is_driven() && self.epoch.is_some() {
            let end = self.now() + HANDOVER.as_nanos() as u64;
            point.handover.store(end, SeqCst);
            self.handover.fetch_max(end, SeqCst);
            self.bell.ring();
        }
        if claims.release(claim, true) {
            self.announce(point);
        }
    }

    /// The caller has a [`Claim::Heir`]. Returns whether there is anything to inherit.
    pub fn inherit(&self, point: &Point) -> bool {
        if !point.claims.is_driven() && self.is_handed_over(point) {
            point.claims.drive();
        }
        point.claims.is_driven()
    }

    /// Tells drivers of the handovers that have ended, or returns how long one still takes.
    pub fn end_handovers(&self) -> Option<Duration> {
        let end = Some(self.handover.load(SeqCst)).filter(|end| *end != 0)?;
        let left = Duration::from_nanos(end.saturating_sub(self.now()));
        if !left.is_zero() || self.handover.compare_exchange(end, 0, SeqCst, SeqCst).is_err() {
            return Some(left);
        }
        self.stale.iter().for_each(|stale| stale.store(true, SeqCst));
        None
    }

    fn is_handed_over(&self, point: &Point) -> bool {
        let end = point.handover.load(SeqCst);
        end != 0 && self.now() < end
    }

    pub fn announce_all(&self) {
        self.stale.iter().for_each(|stale| stale.store(true, SeqCst));
        self.call_worker();
    }

    fn announce(&self, point: &Point) {
        if !self.stale[point.lane.load(SeqCst)].swap(true, SeqCst) {
            self.call_worker();
        }
    }

    fn call_worker(&self) {
        self.on_announcement.get().map_or_else(|| self.bell.ring(), |stand_in| stand_in());
    }
}
