//! The instances of one service block take turns, in the order of their versions.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use super::desk::Desk;

/// How long a successor waits for an instance that finishes no request.
const HANDOVER_LIMIT: Duration = Duration::from_secs(5);

/// By the block's path.
#[derive(Default)]
pub struct Seats(Mutex<HashMap<String, Weak<Seat>>>);

#[derive(Default)]
pub struct Seat {
    line: Mutex<Line>,
    moved: Condvar,
}

#[derive(Default)]
struct Line {
    /// The first has the seat, and has shown life at that time.
    waiting: VecDeque<Arc<Desk>>,
    progress: Option<Instant>,
    latest: Option<Arc<Desk>>,
}

impl Seats {
    pub fn of(&self, name: &str) -> Arc<Seat> {
        let mut seats = self.0.lock();
        seats.retain(|_, seat| seat.strong_count() > 0);
        let seat = seats.get(name).and_then(Weak::upgrade).unwrap_or_default();
        seats.insert(name.into(), Arc::downgrade(&seat));
        seat
    }
}

impl Seat {
    /// Waits for the desk's turn, and returns the desk that had the seat before.
    pub fn take(&self, desk: &Arc<Desk>) -> Option<Arc<Desk>> {
        let (mut line, came) = (self.line.lock(), Instant::now());
        line.waiting.push_back(desk.clone());
        while line.waiting.iter().skip(1).any(|own| Arc::ptr_eq(own, desk)) {
            let due = line.progress.map_or(came, |own| own.max(came)) + HANDOVER_LIMIT;
            if Instant::now() < due {
                self.moved.wait_until(&mut line, due);
            } else {
                line.waiting.pop_front();
                line.progress = Some(Instant::now());
                self.moved.notify_all();
            }
        }
        line.progress = Some(Instant::now());
        line.latest.replace(desk.clone())
    }

    pub fn note_progress(&self) {
        self.line.lock().progress = Some(Instant::now());
    }

    pub fn leave(&self, desk: &Arc<Desk>) {
        self.line.lock().waiting.retain(|own| !Arc::ptr_eq(own, desk));
        self.moved.notify_all();
    }
}
