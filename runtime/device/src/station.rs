//! A container as the rest of the device reaches it: through jobs for its thread.

use std::any::Any;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::thread::JoinHandle;
use std::time::Duration;

use bumpless_engine::service::Doorbell;
use bumpless_engine::{Container, Program, Slice, Step};
use bumpless_model::Nanos;
use bumpless_model::command::{Operation, RunState};
use bumpless_model::st::ValueText;
use indexmap::{IndexMap, IndexSet};
use parking_lot::Mutex;
use rtrb::{Consumer, Producer, RingBuffer};

use crate::Clock;
use crate::bell::Bell;
use crate::journal::Journal;
use crate::meter::{Gauges, Meter};
use crate::os::{self, ThreadId};
use crate::runner::{Exit, Job, Mailbox, Runner};
use crate::scheduling::Wish;
use crate::stopwatch::Stopwatch;

const INCIDENT_RING: usize = 64;
/// Native code keeps aggregates in the statics, so this is far more than it needs.
const STACK_SIZE: usize = 2 << 20;
/// How often a caller looks whether the thread that owes it an answer still lives.
const LIVENESS_CHECK: Nanos = 500_000_000;
/// A container that takes no job for this long is in a block that does not return. The kernel holds
/// one back for 4 s at most.
pub(crate) const SILENCE: Duration = Duration::from_secs(5);

/// By `Block.PIN`, as the types spell it.
pub(crate) type Forces = IndexMap<String, ValueText>;

pub(crate) struct Station {
    pub name: String,
    pub bell: Arc<Bell>,
    /// `None` under a virtual clock.
    pub thread: Option<ThreadId>,
    /// Held for one job. A transaction takes it only to commit, so reads never wait for a verifier.
    pub link: Mutex<Link>,
    pub journal: Mutex<Journal>,
    pub gauges: Arc<Gauges>,
    pub wish: Mutex<Wish>,
    /// From now on, whoever waits for a silent container leaves its thread behind.
    pub is_ending: Arc<AtomicBool>,
}

pub(crate) struct Link {
    /// The one that the container runs.
    pub program: Arc<Program>,
    pub forces: Forces,
    pub watches: IndexSet<String>,
    mode: Arc<AtomicUsize>,
    driver: Driver,
    is_ending: Arc<AtomicBool>,
    /// The job of a [`Link::consult`] has not come back.
    is_owing: bool,
}

enum Driver {
    Thread(Remote),
    Inline(Box<Runner>, Option<Box<dyn Job>>),
    Closed,
    /// Its thread was stuck when the device ended.
    Abandoned,
}

struct Remote {
    jobs: Producer<Box<dyn Job>>,
    done: Consumer<Box<dyn Job>>,
    bell: Arc<Bell>,
    answered: Arc<Bell>,
    thread: JoinHandle<()>,
}

struct Visit<T> {
    data: T,
    visit: fn(&mut Container, &mut T),
}

impl<T: Send + 'static> Job for Visit<T> {
    fn attempt(&mut self, runner: &mut Runner, _: bool) -> bool {
        (self.visit)(&mut runner.container, &mut self.data);
        true
    }
}

impl Station {
    pub fn open(
        name: &str,
        container: Container,
        bell: Arc<Bell>,
        clock: &Clock,
        monitor: &Arc<Bell>,
        is_measured: bool,
    ) -> io::Result<Self> {
        let mode = Arc::<AtomicUsize>::default();
        let (notes, journal) = RingBuffer::new(INCIDENT_RING);
        let program = container.program().clone();
        let runner = Runner {
            container,
            clock: clock.clone(),
            bell: bell.clone(),
            seat: None,
            mode: mode.clone(),
            notes,
            monitor: monitor.clone(),
            meter: Meter::new(),
            slice: Slice::default(),
            stopwatch: is_measured.then(Stopwatch::new),
        };
        let gauges = runner.meter.gauges.clone();
        let driver = match clock.is_real() {
            true => Driver::Thread(Remote::spawn(name, runner)?),
            false => Driver::Inline(Box::new(runner), None),
        };
        let is_ending = Arc::<AtomicBool>::default();
        let mut link = Link {
            program,
            forces: Forces::new(),
            watches: IndexSet::new(),
            mode,
            driver,
            is_ending: is_ending.clone(),
            is_owing: false,
        };
        let thread = link.visit(0, |_, id| *id = os::thread_id()).filter(|_| clock.is_real());
        Ok(Self {
            name: name.to_owned(),
            bell,
            thread,
            link: Mutex::new(link),
            journal: Mutex::new(Journal::new(journal)),
            gauges,
            wish: Mutex::default(),
            is_ending,
        })
    }

    pub fn program(&self) -> Arc<Program> {
        self.link.lock().program.clone()
    }

    pub fn state(&self) -> RunState {
        let state =
            self.link.lock().visit(RunState::Idle, |container, state| *state = container.state());
        state.unwrap_or(RunState::Killed)
    }

    /// Stops the application, which lets its outputs take their safe values.
    pub fn stop(&self) {
        self.link.lock().visit((), |container, ()| {
            container.take_step(&Step::Operate(Operation::Stop, None));
            // Blocks may have been started on their own.
            let blocks = 0..container.program().blueprint().blocks.len() as u32;
            blocks.for_each(|block| {
                container.take_step(&Step::Operate(Operation::Kill, Some(block)))
            });
        });
    }

    /// Also ends the thread.
    pub fn close(&self) {
        self.stop();
        let mut link = self.link.lock();
        link.send(Box::new(Exit));
        if let Driver::Thread(remote) = std::mem::replace(&mut link.driver, Driver::Closed) {
            _ = remote.thread.join();
        }
    }
}

impl Drop for Station {
    fn drop(&mut self) {
        self.close();
    }
}

impl Remote {
    fn spawn(name: &str, mut runner: Runner) -> io::Result<Self> {
        let ((jobs, inbox), (outbox, done)) = (RingBuffer::new(1), RingBuffer::new(1));
        let (bell, answered) = (runner.bell.clone(), Arc::<Bell>::default());
        let mut mailbox = Mailbox { jobs: inbox, done: outbox, answered: answered.clone() };
        let builder = std::thread::Builder::new().name(name.to_owned()).stack_size(STACK_SIZE);
        let thread = builder.spawn(move || runner.serve(&mut mailbox))?;
        Ok(Self { jobs, done, bell, answered, thread })
    }
}

impl Link {
    pub fn mode(&self) -> usize {
        self.mode.load(Ordering::Relaxed)
    }

    /// The user's blocks in the present mode.
    pub fn block_count(&self) -> usize {
        let (blueprint, mode) = (self.program.blueprint(), self.mode());
        (0..blueprint.blocks.len() as u32)
            .filter(|block| blueprint.is_present(mode, *block) && blueprint.probe != Some(*block))
            .count()
    }

    /// Hands over a job, which [`Link::receive`] must then get back.
    pub fn send(&mut self, mut job: Box<dyn Job>) {
        if std::mem::take(&mut self.is_owing) {
            self.receive::<Exit>();
        }
        match &mut self.driver {
            Driver::Thread(remote) => {
                _ = remote.jobs.push(job);
                remote.bell.ring();
            }
            Driver::Inline(runner, done) => *done = runner.attempt(&mut *job, false).then_some(job),
            Driver::Closed | Driver::Abandoned => {}
        }
    }

    /// Whether the job is over by `until`, one way or another.
    pub fn wait(&mut self, until: Nanos) -> bool {
        let Driver::Thread(remote) = &self.driver else { return true };
        loop {
            remote.answered.take();
            let is_over = !remote.done.is_empty() || remote.thread.is_finished();
            if is_over || Clock::Real.now() >= until {
                return is_over;
            }
            remote.answered.wait(Some(until));
        }
    }

    /// `None` if the container is gone.
    pub fn receive<T: Job>(&mut self) -> Option<Box<T>> {
        let limit = Clock::Real.now() + SILENCE.as_nanos() as Nanos;
        while !self.wait(Clock::Real.now() + LIVENESS_CHECK) {
            if self.is_ending.load(Ordering::SeqCst) && Clock::Real.now() > limit {
                log::error!("a container does not return from a block, and is left behind");
                self.driver = Driver::Abandoned;
            }
        }
        let job = match &mut self.driver {
            Driver::Thread(remote) => remote.done.pop().ok(),
            Driver::Inline(_, done) => done.take(),
            Driver::Closed | Driver::Abandoned => None,
        };
        (job? as Box<dyn Any>).downcast().ok()
    }

    /// Runs `visit` on the container's thread, where it must not allocate.
    pub fn visit<T: Send + 'static>(
        &mut self,
        data: T,
        visit: fn(&mut Container, &mut T),
    ) -> Option<T> {
        self.send(Box::new(Visit { data, visit }));
        Some(self.receive::<Visit<T>>()?.data)
    }

    /// Gives up on a silent container. The job may yet run later, so it must change nothing.
    pub fn consult<T: Job>(&mut self, job: T) -> Option<Box<T>> {
        if self.is_stuck() {
            return None;
        }
        self.send(Box::new(job));
        self.is_owing = !self.wait(Clock::Real.now() + SILENCE.as_nanos() as Nanos);
        if self.is_owing { None } else { self.receive() }
    }

    /// As [`Link::visit`], by way of [`Link::consult`].
    pub fn glance<T: Send + 'static>(
        &mut self,
        data: T,
        visit: fn(&mut Container, &mut T),
    ) -> Option<T> {
        Some(self.consult(Visit { data, visit })?.data)
    }

    /// It has not answered a [`Link::consult`], or was left behind.
    pub fn is_stuck(&mut self) -> bool {
        self.is_owing && !self.wait(0) || matches!(self.driver, Driver::Abandoned)
    }

    /// Under a virtual clock.
    pub fn runner(&mut self) -> Option<&mut Runner> {
        match &mut self.driver {
            Driver::Inline(runner, _) => Some(runner),
            _ => None,
        }
    }
}
