//! Drives one container. All of this is on the real-time path.

use std::any::Any;
use std::cell::Cell;
use std::sync::Arc;

use bumpless_engine::service::Doorbell;
use bumpless_engine::{Container, Incident, Outcome, Program};
use rtrb::{Consumer, Producer};

use crate::bell::Bell;
use crate::{Clock, os};

/// Events and loop passes between two looks at the clock: a few microseconds' worth.
const SLICE: i64 = 512;
/// Places in the incident ring that are kept for the faults that stop or restart a container.
const RESERVE: usize = 8;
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
    fn attempt(&mut self, container: &mut Container, will_sleep: bool) -> bool;
}

/// Ends the thread.
pub(crate) struct Exit;

impl Job for Exit {
    fn attempt(&mut self, _: &mut Container, _: bool) -> bool {
        true
    }
}

pub(crate) struct Runner {
    pub container: Container,
    pub clock: Clock,
    pub bell: Arc<Bell>,
    /// With the program whose blocks they name.
    pub incidents: Producer<(Incident, Arc<Program>)>,
    pub monitor: Arc<Bell>,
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
        let is_done = job.attempt(&mut self.container, will_sleep);
        self.report_incidents();
        is_done
    }

    /// Releases what is due and runs a slice of the queue. Returns the work that it took.
    pub fn run_slice(&mut self, woken: bool) -> i64 {
        self.container.advance(self.clock.now(), woken);
        let left = self.container.run(SLICE, self.bell.flag());
        self.report_incidents();
        SLICE - left
    }

    fn report_incidents(&mut self) {
        while let Some(incident) = self.container.take_incident() {
            let may_repeat = matches!(incident.outcome, Outcome::Counted | Outcome::Raised);
            if self.incidents.slots() > if may_repeat { RESERVE } else { 0 } {
                _ = self.incidents.push((incident, self.container.program().clone()));
                self.monitor.ring();
            }
        }
    }

    /// Runs until it is given an [`Exit`].
    pub fn serve(&mut self, mailbox: &mut Mailbox) {
        os::drop_timer_slack();
        prefault_stack();
        let mut job = None;
        as_container_thread(|| self.serve_until_exit(&mut job, mailbox));
    }

    fn serve_until_exit(&mut self, job: &mut Option<Box<dyn Job>>, mailbox: &mut Mailbox) {
        self.container.set_epoch(self.clock.epoch());
        loop {
            let woken = self.bell.take();
            *job = job.take().or_else(|| mailbox.jobs.pop().ok());
            if job.as_deref().is_some_and(|job| (job as &dyn Any).is::<Exit>()) {
                return;
            }
            self.advance_job(job, mailbox, false);
            self.run_slice(woken);
            if self.container.is_idle() && !self.advance_job(job, mailbox, true) {
                self.bell.wait(self.container.next_due());
                self.container.set_epoch(self.clock.epoch());
            }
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
