//! The process image: the latest value of every point, in atomics that any thread may use.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU64, AtomicUsize};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use bumpless_engine::service::Waker;
use bumpless_model::Elementary;
use parking_lot::Mutex;

use super::claims::{Claim, Claims};
use crate::Mode;
use crate::worker::Bell;

/// The containers of a swap commit on their own threads. A removed block's output keeps its value
/// for this long if its heir may be in one that has not committed yet.
const HANDOVER: Duration = Duration::from_millis(20);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quality {
    /// The driver has not yet tried.
    Unknown,
    Good,
    Bad,
}

pub struct Point {
    pub name: String,
    pub data_type: Elementary,
    pub driver: usize,
    /// An output's safe value. `None` for an input.
    pub safe: Option<u64>,
    /// Whether a bad input reads as zero instead of as its last good value.
    pub zero_when_bad: bool,
    pub cell: Cell,
}

#[derive(Default)]
pub struct Cell {
    value: AtomicU64,
    quality: AtomicU8,
    /// How often an input's value or quality has changed.
    changes: AtomicU64,
    pub claims: Claims,
    /// When an output's handover ends, on [`Image::now`]; 0 for none.
    handover: AtomicU64,
    /// The number of the container that wrote it last.
    writer: AtomicUsize,
}

/// An input block's wish to hear of changes.
pub struct Watcher {
    /// `usize::MAX` for none.
    pub point: AtomicUsize,
    seen: AtomicU64,
    pub waker: Waker,
}

pub struct Image {
    pub points: Vec<Point>,
    /// Indices of the points, in the order of their names in lower case.
    by_name: Vec<usize>,
    /// For each driver: an output has changed since it was last told.
    pub stale: Vec<AtomicBool>,
    pub bell: Arc<Bell>,
    /// From shutdown on, every output is safe whatever blocks do.
    pub is_ending: AtomicBool,
    /// A simulation must repeat exactly, so it has no clock and no handovers.
    epoch: Option<Instant>,
    /// The end of the latest handover that drivers have not been told of; 0 for none.
    handover: AtomicU64,
    /// Never locked by a container's thread.
    watchers: Mutex<Vec<Weak<Watcher>>>,
    /// By number: each container's name, and whether it is held.
    containers: Mutex<Vec<(String, bool)>>,
}

fn folded(name: impl Iterator<Item = char>) -> impl Iterator<Item = char> {
    name.map(|character| character.to_ascii_lowercase())
}

impl Point {
    pub fn bits(&self) -> u32 {
        if self.data_type == Elementary::Bool { 1 } else { 8 * self.data_type.size() as u32 }
    }

    pub fn quality(&self) -> Quality {
        [Quality::Unknown, Quality::Good, Quality::Bad]
            [usize::from(self.cell.quality.load(Acquire))]
    }

    /// An input as blocks see it.
    pub fn read(&self) -> (u64, Quality) {
        // Pairs with `set_quality`: a good input has the value that made it good, or a later one.
        let quality = self.quality();
        let is_zero = quality == Quality::Bad && self.zero_when_bad;
        (if is_zero { 0 } else { self.cell.value.load(Relaxed) }, quality)
    }

    /// Returns whether anything changed.
    pub fn set_input(&self, value: u64) -> bool {
        let value = value & (u64::MAX >> (64 - self.bits()));
        let is_new = self.cell.value.swap(value, Relaxed) != value;
        self.cell.changes.fetch_add(is_new.into(), SeqCst);
        self.set_quality(Quality::Good) || is_new
    }

    /// Returns whether it changed.
    pub fn set_quality(&self, quality: Quality) -> bool {
        let is_new = self.cell.quality.swap(quality as u8, Release) != quality as u8;
        self.cell.changes.fetch_add(is_new.into(), SeqCst);
        is_new
    }
}

impl Image {
    pub fn new(points: Vec<Point>, drivers: usize, mode: Mode) -> Self {
        let mut by_name: Vec<_> = (0..points.len()).collect();
        by_name.sort_by_cached_key(|point| points[*point].name.to_ascii_lowercase());
        Self {
            points,
            by_name,
            stale: (0..drivers).map(|_| AtomicBool::new(false)).collect(),
            bell: Arc::default(),
            is_ending: AtomicBool::new(false),
            epoch: (mode == Mode::Real).then(Instant::now),
            handover: AtomicU64::new(0),
            watchers: Mutex::default(),
            containers: Mutex::default(),
        }
    }

    /// Ignores letter case, and does not allocate.
    pub fn find<I: Iterator<Item = char>>(&self, name: impl Fn() -> I) -> Option<usize> {
        let order = |point: &usize| folded(self.points[*point].name.chars()).cmp(folded(name()));
        self.by_name.binary_search_by(order).ok().map(|at| self.by_name[at])
    }

    /// What the device must be given.
    pub fn output(&self, point: &Point) -> u64 {
        // In this order, because a handover starts before the claim ends.
        let is_held = point.cell.claims.is_driven() || self.is_handed_over(point);
        let writer = point.cell.writer.load(SeqCst);
        let is_stuck = self.containers.lock().get(writer).is_some_and(|own| own.1);
        let is_driven = is_held && !is_stuck && !self.is_ending.load(SeqCst);
        if is_driven { point.cell.value.load(SeqCst) } else { point.safe.unwrap_or(0) }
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
        self.stale.iter().for_each(|stale| stale.store(true, SeqCst));
        self.bell.ring();
    }

    /// The caller has a [`Claim::Driver`].
    pub fn write(&self, point: usize, value: u64, writer: usize) {
        let point = &self.points[point];
        point.cell.writer.store(writer, SeqCst);
        let is_new = point.cell.value.swap(value, SeqCst) != value;
        if point.cell.claims.drive() || is_new {
            self.announce(point);
        }
    }

    pub fn release(&self, point: usize, claim: Claim) {
        let point = &self.points[point];
        if point.cell.claims.release(claim, false) {
            point.cell.handover.store(0, SeqCst);
            self.announce(point);
        }
    }

    /// Ends the claim of a block that a swap has removed.
    pub fn bequeath(&self, point: usize, claim: Claim) {
        let point = &self.points[point];
        let Cell { claims, handover, .. } = &point.cell;
        let is_awaited = claim != Claim::Candidate && claims.has(Claim::Candidate);
        if is_awaited && claims.is_driven() && self.epoch.is_some() {
            let end = self.now() + HANDOVER.as_nanos() as u64;
            handover.store(end, SeqCst);
            self.handover.fetch_max(end, SeqCst);
            self.bell.ring();
        }
        if claims.release(claim, true) {
            self.announce(point);
        }
    }

    /// The caller has a [`Claim::Heir`]. Returns whether there is anything to inherit.
    pub fn inherit(&self, point: usize) -> bool {
        let point = &self.points[point];
        if !point.cell.claims.is_driven() && self.is_handed_over(point) {
            point.cell.claims.drive();
        }
        point.cell.claims.is_driven()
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
        let end = point.cell.handover.load(SeqCst);
        end != 0 && self.now() < end
    }

    fn now(&self) -> u64 {
        self.epoch.map_or(0, |epoch| epoch.elapsed().as_nanos() as u64)
    }

    fn announce(&self, point: &Point) {
        if !self.stale[point.driver].swap(true, SeqCst) {
            self.bell.ring();
        }
    }

    pub fn watch(&self, waker: Waker) -> Arc<Watcher> {
        let watcher = Arc::new(Watcher { point: usize::MAX.into(), seen: 0.into(), waker });
        let mut watchers = self.watchers.lock();
        if watchers.len() == watchers.capacity() {
            watchers.retain(|watcher| watcher.strong_count() > 0);
        }
        watchers.push(Arc::downgrade(&watcher));
        watcher
    }

    /// Reads a watcher's point, which from then on wakes it only if it changes again.
    pub fn catch_up(&self, watcher: &Watcher) -> Option<(u64, Quality)> {
        let point = self.points.get(watcher.point.load(SeqCst))?;
        watcher.seen.store(point.cell.changes.load(SeqCst), SeqCst);
        Some(point.read())
    }

    pub fn wake_watchers(&self) {
        for watcher in self.watchers.lock().iter().filter_map(Weak::upgrade) {
            let point = self.points.get(watcher.point.load(SeqCst));
            if point.is_some_and(|own| own.cell.changes.load(SeqCst) != watcher.seen.load(SeqCst)) {
                watcher.waker.wake();
            }
        }
    }
}
