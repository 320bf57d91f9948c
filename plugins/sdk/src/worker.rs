//! A thread of a plugin that ends with its owner.

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;
use std::time::Duration;

/// Dropping it asks the thread to end, and waits until it has.
pub struct Worker {
    pause: Arc<Pause>,
    thread: Option<JoinHandle<()>>,
}

/// How a worker's thread waits.
#[derive(Default)]
pub struct Pause {
    flags: Mutex<Flags>,
    changed: Condvar,
}

#[derive(Default)]
struct Flags {
    is_woken: bool,
    is_ending: bool,
}

impl Pause {
    /// Sleeps for this long, or until the worker is woken. Returns false if the thread must end.
    pub fn sleep(&self, time: Duration) -> bool {
        let is_calm = |own: &mut Flags| !own.is_woken && !own.is_ending;
        let waited = self.changed.wait_timeout_while(self.flags(), time, is_calm);
        let (mut flags, _) = waited.unwrap_or_else(PoisonError::into_inner);
        flags.is_woken = false;
        !flags.is_ending
    }

    fn flags(&self) -> MutexGuard<'_, Flags> {
        self.flags.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Worker {
    pub fn spawn(name: &str, work: impl FnOnce(&Pause) + Send + 'static) -> Result<Self, String> {
        let pause = Arc::<Pause>::default();
        let own = pause.clone();
        let thread = std::thread::Builder::new().name(name.into()).spawn(move || work(&own));
        let thread = thread.map_err(|error| format!("cannot start a thread: {error}"))?;
        Ok(Self { pause, thread: Some(thread) })
    }

    /// Cuts the thread's present or next sleep short.
    pub fn wake(&self) {
        self.pause.flags().is_woken = true;
        self.pause.changed.notify_one();
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.pause.flags().is_ending = true;
        self.pause.changed.notify_one();
        // A panic has been printed already.
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
