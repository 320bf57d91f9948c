//! An ordinary thread that does what container threads must not.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::thread::{self, JoinHandle, Thread};
use std::time::Duration;

/// Ringing is wait-free: an atomic swap, and a futex wake if the worker sleeps.
#[derive(Default)]
pub struct Bell(OnceLock<Thread>);

impl Bell {
    pub fn ring(&self) {
        self.0.get().into_iter().for_each(Thread::unpark);
    }
}

/// Dropping it ends the thread.
pub struct Worker {
    thread: Option<JoinHandle<()>>,
    ending: Arc<AtomicBool>,
}

impl Worker {
    /// Runs `round` once now, and again after each ring, or after the time that it returns.
    pub fn spawn(
        name: &str,
        bell: &Bell,
        round: impl Fn() -> Option<Duration> + Send + 'static,
    ) -> Option<Self> {
        let ending = Arc::new(AtomicBool::new(false));
        let own = ending.clone();
        let spawned = thread::Builder::new().name(name.into()).spawn(move || {
            while !own.load(Ordering::Acquire) {
                round().map_or_else(thread::park, thread::park_timeout);
            }
        });
        let thread = spawned.map_err(|error| log::error!("cannot start {name}: {error}")).ok()?;
        bell.0.get_or_init(|| thread.thread().clone()).unpark();
        Some(Self { thread: Some(thread), ending })
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.ending.store(true, Ordering::Release);
        if let Some(thread) = self.thread.take() {
            thread.thread().unpark();
            // A panic has been printed already.
            let _ = thread.join();
        }
    }
}
