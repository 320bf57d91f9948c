//! An ordinary thread that does what container threads must not.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, OnceLock};
use std::thread::{self, JoinHandle, Thread};
use std::time::Duration;

/// Ringing is wait-free: atomic swaps, and a futex wake if the worker sleeps.
#[derive(Default)]
pub struct Bell {
    /// The thread's own token will not do: whatever else parks during a round uses that up.
    rung: AtomicBool,
    thread: OnceLock<Thread>,
}

impl Bell {
    pub fn ring(&self) {
        if !self.rung.swap(true, SeqCst) {
            self.thread.get().into_iter().for_each(Thread::unpark);
        }
    }

    /// Starts a round of the one thread that this bell is for.
    pub fn listen(&self) {
        self.thread.get_or_init(thread::current);
        self.rung.swap(false, SeqCst);
    }

    /// Returns at once if the bell has rung since the round started.
    pub fn wait(&self, limit: Option<Duration>) {
        if !self.rung.load(SeqCst) {
            limit.map_or_else(thread::park, thread::park_timeout);
        }
    }
}

/// Dropping it ends the thread.
pub struct Worker {
    thread: Option<JoinHandle<()>>,
    bell: Arc<Bell>,
    ending: Arc<AtomicBool>,
}

impl Worker {
    /// Runs `round` once now, and again after each ring, or after the time that it returns.
    pub fn spawn(
        name: &str,
        bell: &Arc<Bell>,
        round: impl Fn() -> Option<Duration> + Send + 'static,
    ) -> Option<Self> {
        let (bell, ending) = (bell.clone(), Arc::new(AtomicBool::new(false)));
        let (own_bell, own_ending) = (bell.clone(), ending.clone());
        let spawned = thread::Builder::new().name(name.into()).spawn(move || {
            loop {
                own_bell.listen();
                if own_ending.load(SeqCst) {
                    return;
                }
                own_bell.wait(round());
            }
        });
        let thread = spawned.map_err(|error| log::error!("cannot start {name}: {error}")).ok()?;
        Some(Self { thread: Some(thread), bell, ending })
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.ending.store(true, SeqCst);
        self.bell.ring();
        // A panic has been printed already.
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ring_outlasts_a_round_that_parks() {
        let (bell, (sender, rounds)) = (Arc::<Bell>::default(), std::sync::mpsc::channel());
        let own = bell.clone();
        let round = move || {
            own.ring();
            thread::park_timeout(Duration::from_millis(1));
            sender.send(()).ok().and(None)
        };
        let _worker = Worker::spawn("parking", &bell, round);
        for _ in 0..3 {
            rounds.recv_timeout(Duration::from_secs(30)).unwrap();
        }
    }
}
