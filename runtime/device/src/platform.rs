//! What this computer offers to containers.

use std::sync::{OnceLock, mpsc};

use bumpless_model::Nanos;

use crate::Clock;
use crate::bell::Bell;
use crate::os::{self, Policy};
use crate::scheduling::{grant_fifo, request_low_latency};

const SLEEP: Nanos = 200_000;
/// Since 6.12 the kernel reserves this much of each processor for ordinary threads.
const FAIR_SHARE: f64 = 0.05;

fn setting(path: &str) -> Option<String> {
    Some(std::fs::read_to_string(path).ok()?.trim().to_owned())
}

pub fn processors() -> u32 {
    std::thread::available_parallelism().map_or(1, |count| count.get() as u32)
}

/// The share of each processor that `SCHED_DEADLINE` threads can reserve.
pub fn reservable() -> f64 {
    let number =
        |name| setting(&format!("/proc/sys/kernel/sched_rt_{name}_us"))?.parse::<f64>().ok();
    let share =
        number("runtime").zip(number("period")).map_or(0.95, |(runtime, period)| runtime / period);
    // A negative runtime stands for no limit.
    (if share < 0.0 { 1.0 } else { share } - FAIR_SHARE).max(0.0)
}

/// Whether the process is kept off some of the processors.
pub(crate) fn is_pinned() -> bool {
    let status = setting("/proc/self/status").unwrap_or_default();
    let allowed = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:"));
    let count = |list: &str| -> Option<u32> {
        let size = |range: &str| {
            let (first, last) = range.split_once('-').unwrap_or((range, range));
            (last.parse::<u32>().ok()? + 1).checked_sub(first.parse().ok()?)
        };
        list.trim().split(',').map(size).sum()
    };
    let online = setting("/sys/devices/system/cpu/online").and_then(|own| count(&own));
    allowed.and_then(count).zip(online).is_some_and(|(allowed, online)| allowed < online)
}

/// Whether the kernel lets this process use `SCHED_DEADLINE`, tried on a thread that sleeps.
pub fn grants_reservations() -> bool {
    static ANSWER: OnceLock<bool> = OnceLock::new();
    *ANSWER.get_or_init(|| {
        let ((tell, id), (release, wait)) = (mpsc::channel(), mpsc::channel::<()>());
        let sleeper = std::thread::Builder::new().spawn(move || {
            _ = tell.send(os::thread_id());
            _ = wait.recv();
        });
        let is_granted = id.recv().is_ok_and(|thread| {
            let outcome =
                os::set_policy(thread, Policy::Deadline { runtime: 100_000, period: 100_000_000 });
            _ = os::set_policy(thread, Policy::Normal);
            // That the kernel has no room just now says nothing against the permission.
            outcome.err().is_none_or(|why| why.raw_os_error() == Some(libc::EBUSY))
        });
        drop(release);
        sleeper.into_iter().for_each(|thread| _ = thread.join());
        is_granted
    })
}

/// Of a real-time thread, or of an ordinary one where there is no other, that sleeps for 200 µs at a
/// time.
#[derive(Clone, Debug, Default)]
pub struct WakeUps {
    /// Sorted.
    pub latencies: Vec<Nanos>,
    /// The mean processor time of one sleep and wake-up.
    pub cost: Nanos,
}

pub fn wake_ups(count: usize) -> WakeUps {
    let measure = move || {
        let (_request, bell) = (request_low_latency(), Bell::default());
        let mut latencies = Vec::with_capacity(count);
        os::drop_timer_slack();
        grant_fifo(os::thread_id(), 0);
        let began = os::time(libc::CLOCK_THREAD_CPUTIME_ID);
        while latencies.len() < count {
            let due = Clock::Real.now() + SLEEP;
            bell.wait(Some(due));
            latencies.extend(Some(Clock::Real.now() - due).filter(|late| *late >= 0));
        }
        let cost = (os::time(libc::CLOCK_THREAD_CPUTIME_ID) - began) / count.max(1) as Nanos;
        latencies.sort_unstable();
        WakeUps { latencies, cost }
    };
    let thread = std::thread::Builder::new().name("wake-ups".into()).spawn(measure);
    thread.ok().and_then(|thread| thread.join().ok()).unwrap_or_default()
}

/// How late each of so many wake-ups was, sorted.
pub fn wake_up_latencies(count: usize) -> Vec<Nanos> {
    wake_ups(count).latencies
}
