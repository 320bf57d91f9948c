//! A thread that runs the tasks of many blocks, in the order in which a container asked for them.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::thread::{self, JoinHandle, Thread};

use parking_lot::Mutex;

use crate::Mode;
use crate::relay::Job;

/// Commands are planned and compiled on the worker's thread.
const STACK_SIZE: usize = 16 << 20;

pub struct Worker {
    mode: Mode,
    queue: Arc<Queue>,
    thread: Mutex<Option<JoinHandle<()>>>,
}

#[derive(Default)]
struct Queue {
    tickets: Arc<AtomicU64>,
    stopping: AtomicBool,
    /// Apart from `jobs`, because a task's command may create services.
    arrivals: Mutex<Vec<Job>>,
    jobs: Mutex<Vec<Job>>,
}

/// Wait-free for containers. It rings once more when dropped, so that its job is cleared away.
pub struct Bell {
    tickets: Arc<AtomicU64>,
    thread: Option<Thread>,
}

impl Bell {
    pub fn ticket(&self) -> u64 {
        // Pairs with `Queue::pass`: who sees a ticket taken sees that thread's earlier requests.
        self.tickets.fetch_add(1, Ordering::Release)
    }

    pub fn ring(&self) {
        self.thread.iter().for_each(Thread::unpark);
    }
}

impl Drop for Bell {
    fn drop(&mut self) {
        self.ring();
    }
}

impl Worker {
    pub fn new(name: &str, mode: Mode) -> Self {
        let queue = Arc::new(Queue::default());
        let spawn = || {
            let queue = queue.clone();
            let builder = thread::Builder::new().name(name.into()).stack_size(STACK_SIZE);
            let spawned = builder.spawn(move || {
                while !queue.stopping.load(Ordering::Acquire) {
                    if !queue.pass() {
                        thread::park();
                    }
                }
                queue.finish();
            });
            spawned.inspect_err(|error| log::error!("cannot start the thread {name}: {error}")).ok()
        };
        let thread = Mutex::new(if mode == Mode::Live { spawn() } else { None });
        Self { mode, queue, thread }
    }

    /// How many requests of a size one block may have waiting. A simulation settles only between
    /// event chains, so it gets more.
    pub fn depth(&self, size: usize) -> usize {
        let bytes = if self.mode == Mode::Live { 64 << 10 } else { 4 << 20 };
        (bytes / size).max(2)
    }

    pub fn bell(&self) -> Bell {
        let thread = self.thread.lock().as_ref().map(|handle| handle.thread().clone());
        Bell { tickets: self.queue.tickets.clone(), thread }
    }

    pub fn add(&self, job: Job) {
        self.queue.arrivals.lock().push(job);
    }

    pub fn settle(&self) -> bool {
        self.mode == Mode::Simulated && self.queue.pass()
    }

    pub fn stop(&self) {
        self.queue.stopping.store(true, Ordering::Release);
        let handle = self.thread.lock().take();
        match handle {
            // A task may hold the last reference to the device, and so to this worker.
            Some(handle) if handle.thread().id() == thread::current().id() => {}
            Some(handle) => {
                handle.thread().unpark();
                let _ = handle.join();
            }
            None => self.queue.finish(),
        }
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.stop();
    }
}

impl Queue {
    /// Runs the requests that were made before now. Tells whether there were any.
    fn pass(&self) -> bool {
        // A pass is under way if a task calls back, and then that one goes on.
        let Some(mut jobs) = self.jobs.try_lock() else { return false };
        let horizon = self.tickets.load(Ordering::Acquire);
        jobs.append(&mut self.arrivals.lock());
        let next = |index: usize, job: &mut Job| {
            job.next_ticket().filter(|&ticket| ticket < horizon).map(|t| Reverse((t, index)))
        };
        let mut due: BinaryHeap<_> =
            jobs.iter_mut().enumerate().filter_map(|(index, job)| next(index, job)).collect();
        let any = !due.is_empty();
        while let Some(Reverse((_, index))) = due.pop() {
            jobs[index].run();
            due.extend(next(index, &mut jobs[index]));
        }
        jobs.retain(|job| !job.is_over());
        any
    }

    fn finish(&self) {
        self.pass();
        if let Some(mut jobs) = self.jobs.try_lock() {
            jobs.clear();
        }
    }
}
