//! Asynchronous work of plugins, on threads that exist only while there is some.

use std::future::poll_fn;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::task::Poll;
use std::time::Duration;

use tokio::runtime::{Builder, Runtime};
use tokio::task::AbortHandle;

use crate::boundary::contain;

/// How long the last task waits for the thread. Only a stuck name lookup takes that long.
const THREAD_EXIT: Duration = Duration::from_millis(100);

static SHARED: Reactor = Reactor::new("plugin-io");

/// One thread for futures. Work that computes for long gets its own, so that it delays no other.
pub struct Reactor {
    name: &'static str,
    running: Mutex<Weak<Running>>,
}

struct Running(Option<Runtime>);

impl Drop for Running {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(|runtime| runtime.shutdown_timeout(THREAD_EXIT));
    }
}

/// A running future. Dropping this cancels it, and returns once it has let go of all that it held.
/// Keep it in a driver or a link, never in another future.
pub struct Task {
    abort: AbortHandle,
    /// Disconnects when the future has been dropped.
    ended: Mutex<Receiver<()>>,
    _reactor: Arc<Running>,
}

impl Task {
    /// If the future panics, it ends and `on_panic` gets the message.
    pub fn spawn(
        future: impl Future<Output = ()> + Send + 'static,
        on_panic: impl FnOnce(&str) + Send + 'static,
    ) -> Result<Self, String> {
        Self::spawn_on(&SHARED, future, on_panic)
    }

    pub fn spawn_on(
        reactor: &Reactor,
        future: impl Future<Output = ()> + Send + 'static,
        on_panic: impl FnOnce(&str) + Send + 'static,
    ) -> Result<Self, String> {
        let reactor = reactor.run().map_err(|error| format!("cannot start a thread: {error}"))?;
        let (alive, ended) = mpsc::channel();
        // A tuple's fields are dropped in order, so `alive` outlives the future.
        let mut work = (Box::pin(future), alive);
        let contained = poll_fn(move |context| {
            let (future, _) = { &mut work };
            match contain(|| future.as_mut().poll(context)) {
                Ok(poll) => poll.map(Ok),
                Err(message) => Poll::Ready(Err(message)),
            }
        });
        let runtime = reactor.0.as_ref().ok_or("the thread has ended")?;
        let task = runtime.spawn(async { contained.await.unwrap_or_else(|text| on_panic(&text)) });
        Ok(Self { abort: task.abort_handle(), ended: ended.into(), _reactor: reactor })
    }

    /// Whether the future has ended by itself within the limit.
    pub fn wait(&self, limit: Duration) -> bool {
        let ended = self.ended.lock().unwrap_or_else(PoisonError::into_inner);
        ended.recv_timeout(limit) == Err(RecvTimeoutError::Disconnected)
    }
}

impl Reactor {
    pub const fn new(name: &'static str) -> Self {
        Self { name, running: Mutex::new(Weak::new()) }
    }

    fn run(&self) -> std::io::Result<Arc<Running>> {
        let mut shared = self.running.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(reactor) = shared.upgrade() {
            return Ok(reactor);
        }
        let mut builder = Builder::new_multi_thread();
        let runtime = builder.worker_threads(1).thread_name(self.name).enable_all().build()?;
        let reactor = Arc::new(Running(Some(runtime)));
        *shared = Arc::downgrade(&reactor);
        Ok(reactor)
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        self.abort.abort();
        let _ = self.ended.get_mut().unwrap_or_else(PoisonError::into_inner).recv();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_dropped_task_has_let_go_of_what_it_held() {
        let held = Arc::new(());
        let _other = Task::spawn(std::future::pending(), |_| {}).unwrap();
        for _ in 0..100 {
            let own = held.clone();
            let future = async move {
                std::future::pending::<()>().await;
                drop(own);
            };
            let task = Task::spawn(future, |_| {}).unwrap();
            assert!(!task.wait(Duration::ZERO));
            drop(task);
            assert_eq!(Arc::strong_count(&held), 1);
        }
    }

    #[test]
    fn a_panic_is_reported() {
        let (sender, reports) = mpsc::channel();
        let on_panic = move |message: &str| sender.send(message.to_owned()).unwrap();
        let _task = Task::spawn(async { panic!("out of {}", "range") }, on_panic).unwrap();
        assert_eq!(reports.recv().unwrap(), "the plugin panicked: out of range");
    }
}
