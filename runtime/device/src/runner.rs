//! Drives one container. All of this is on the real-time path.

use std::any::Any;
use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use bumpless_engine::service::Doorbell;
use bumpless_engine::{Container, Slice};
use bumpless_model::Nanos;
use rtrb::{Consumer, Producer};

use crate::agent::Seat;
use crate::bell::Bell;
use crate::journal::Note;
use crate::meter::Meter;
use crate::stopwatch::Stopwatch;
use crate::{Clock, os};

/// Places in the incident ring that are kept for the faults that stop or restart a container.
const RESERVE: usize = 8;
/// How long a busy container goes without a look at its sockets, which takes a system call.
const SOCKET_INTERVAL: Nanos = 20_000;
const STACK_TO_PREFAULT: usize = 128 << 10;

thread_local! {
    static IS_REAL_TIME: Cell<bool> = const { Cell::new(false) };
}

/// Whether the calling thread is driving a container, and so must not allocate, lock or wait.
pub fn on_container_thread() -> bool {
    IS_REAL_TIME.try_with(Cell::get).unwrap_or(false)
}

/// Runs `work` with [`on_container_thread`] true.
pub fn as_container_thread(work: impl FnOnce()) {
    IS_REAL_TIME.set(true);
    work();
    IS_REAL_TIME.set(false);
}

/// Work for a container's thread, done between two blocks. It is sent back to be freed.
pub(crate) trait Job: Any + Send {
    /// Returns whether it is done. If `will_sleep`, nothing runs before the next call.
    fn attempt(&mut self, runner: &mut Runner, will_sleep: bool) -> bool;
}

/// Ends the thread.
pub(crate) struct Exit;

impl Job for Exit {
    fn attempt(&mut self, _: &mut Runner, _: bool) -> bool {
        true
    }
}

pub(crate) struct Runner {
    pub container: Container,
    pub clock: Clock,
    pub bell: Arc<Bell>,
    pub seat: Option<Seat>,
    /// The container's, for other threads to read.
    pub mode: Arc<AtomicUsize>,
    pub notes: Producer<Note>,
    pub monitor: Arc<Bell>,
    pub meter: Meter,
    pub slice: Slice,
    pub stopwatch: Option<Stopwatch>,
}

/// A container thread's ends of its rings. One job is under way at a time.
pub(crate) struct Mailbox {
    pub jobs: Consumer<Box<dyn Job>>,
    pub done: Producer<Box<dyn Job>>,
    pub answered: Arc<Bell>,
}

impl Runner {
    pub fn attempt(&mut self, job: &mut dyn Job, will_sleep: bool) -> bool {
        self.container.set_time(self.clock.now());
        self.report_incidents();
        let is_done = job.attempt(self, will_sleep);
        if is_done {
            self.seat.iter_mut().for_each(Seat::look_again);
            self.mode.store(self.container.mode(), Ordering::Relaxed);
            self.report_incidents();
        }
        is_done
    }

    /// Returns whether the container has switched to another mode.
    pub fn attend_agent(&mut self, will_sleep: bool) -> bool {
        let Some(seat) = &mut self.seat else { return false };
        let switched = seat.attend(&mut self.container, &self.clock, will_sleep);
        if let Some((from, to)) = switched {
            self.mode.store(to, Ordering::Relaxed);
            if seat.is_first() && self.notes.slots() > RESERVE / 2 {
                _ = self.notes.push(Note::Switch { board: seat.board.clone(), from, to });
                self.monitor.ring();
            }
        }
        self.report_incidents();
        switched.is_some()
    }

    pub fn next_due(&self) -> Option<Nanos> {
        self.container
            .next_due()
            .into_iter()
            .chain(self.seat.as_ref().and_then(|seat| seat.reminder))
            .min()
    }

    /// Releases what is due and runs a slice of the queue. Returns the work that it took.
    pub fn run_slice(&mut self, woken: bool) -> i64 {
        self.container.advance(self.clock.now(), woken);
        self.meter.watch(&mut self.container);
        // A service may have changed its outputs with an event that nothing is connected to.
        self.seat.iter_mut().filter(|_| woken).for_each(Seat::look_again);
        let interrupt = self.bell.flag();
        let reminder = self.seat.as_ref().and_then(|seat| seat.reminder);
        let work =
            if self.clock.is_real() { self.slice.next(&self.container) } else { Slice::SHORTEST };
        let left = match &mut self.stopwatch {
            Some(watch) => work - 1 + watch.time(&mut self.container, |own| own.run(1, interrupt)),
            None if self.clock.is_real() => self.container.run_ahead(work, interrupt, reminder),
            None => self.container.run(work, interrupt),
        };
        self.report_incidents();
        work - left
    }

    fn report_incidents(&mut self) {
        while let Some(incident) = self.container.take_incident() {
            if self.notes.slots() > if incident.may_repeat() { RESERVE } else { 0 } {
                _ = self.notes.push(Note::Incident(incident, self.container.program().clone()));
                self.monitor.ring();
            }
        }
        if self.notes.slots() > RESERVE / 2
            && let Some(recorder) = self.container.take_recording()
        {
            _ = self.notes.push(Note::Recording(recorder));
            self.monitor.ring();
        }
    }

    /// Runs until it is given an [`Exit`].
    pub fn serve(&mut self, mailbox: &mut Mailbox) {
        os::drop_timer_slack();
        prefault_stack();
        self.bell.attend();
        let mut job = None;
        as_container_thread(|| self.serve_until_exit(&mut job, mailbox));
    }

    fn serve_until_exit(&mut self, job: &mut Option<Box<dyn Job>>, mailbox: &mut Mailbox) {
        self.container.set_epoch(self.clock.epoch());
        self.meter.wake(self.clock.now(), None);
        let mut looked = 0;
        loop {
            let woken = self.bell.take();
            *job = job.take().or_else(|| mailbox.jobs.pop().ok());
            if job.as_deref().is_some_and(|job| (job as &dyn Any).is::<Exit>()) {
                return;
            }
            self.attend_agent(false);
            self.advance_job(job, mailbox, false);
            self.run_slice(woken);
            if self.container.now() - looked >= SOCKET_INTERVAL {
                looked = self.container.now();
                self.bell.look_for_data();
            }
            if self.container.is_idle()
                && !self.attend_agent(true)
                && !self.advance_job(job, mailbox, true)
            {
                self.rest();
            }
        }
    }

    fn rest(&mut self) {
        self.meter.rest(self.clock.now(), &mut self.container);
        self.report_incidents();
        if self.container.is_quiet() {
            self.container.tend_recorder(true);
            let due = self.next_due();
            self.slice = Slice::default();
            self.bell.wait_precisely(due, self.container.program().blueprint().settings.spin);
            self.meter.wake(self.clock.now(), due);
            self.container.set_epoch(self.clock.epoch());
        }
    }

    /// Returns whether a job was finished.
    fn advance_job(
        &mut self,
        job: &mut Option<Box<dyn Job>>,
        mailbox: &mut Mailbox,
        will_sleep: bool,
    ) -> bool {
        let Some(done) = job.take_if(|job| self.attempt(&mut **job, will_sleep)) else {
            return false;
        };
        _ = mailbox.done.push(done);
        mailbox.answered.ring();
        true
    }
}

#[inline(never)]
fn prefault_stack() {
    std::hint::black_box(&mut [1u8; STACK_TO_PREFAULT]);
}
