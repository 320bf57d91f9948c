//! The Linux calls that the standard library lacks.

#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::os::fd::IntoRawFd;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU32, Ordering};

use bumpless_model::Nanos;

const SECOND: Nanos = 1_000_000_000;
const SCHED_DEADLINE: u32 = 6;

static IS_MEMORY_LOCKED: AtomicBool = AtomicBool::new(false);

pub type ThreadId = libc::pid_t;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Policy {
    Deadline {
        runtime: Nanos,
        period: Nanos,
    },
    Fifo {
        priority: u32,
    },
    RoundRobin {
        priority: u32,
    },
    #[default]
    Normal,
}

fn checked(result: libc::c_long) -> io::Result<()> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

pub fn timespec(time: Nanos) -> libc::timespec {
    libc::timespec { tv_sec: time / SECOND, tv_nsec: time % SECOND }
}

pub fn time(clock: libc::clockid_t) -> Nanos {
    let mut now = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the pointer is to a live timespec.
    unsafe { libc::clock_gettime(clock, &raw mut now) };
    now.tv_sec.saturating_mul(SECOND).saturating_add(now.tv_nsec)
}

/// That which a thread of this process has used.
pub fn processor_time(thread: ThreadId) -> Nanos {
    // The kernel's encoding of a thread's scheduler clock, as in `pthread_getcpuclockid`.
    time(!thread << 3 | 6)
}

/// Sleeps while `word` holds `expected`, at most until a time of `CLOCK_MONOTONIC`.
pub fn futex_wait(word: &AtomicU32, expected: u32, until: Option<Nanos>) {
    let until = until.map(timespec);
    let until = until.as_ref().map_or(std::ptr::null(), std::ptr::from_ref);
    // Of the wait operations, only this one takes an absolute time.
    let operation = libc::FUTEX_WAIT_BITSET | libc::FUTEX_PRIVATE_FLAG;
    // SAFETY: the word and the timespec outlive the call.
    unsafe {
        libc::syscall(
            libc::SYS_futex,
            word.as_ptr(),
            operation,
            expected,
            until,
            0usize,
            libc::FUTEX_BITSET_MATCH_ANY,
        )
    };
}

pub fn futex_wake(word: &AtomicU32) {
    // SAFETY: the word outlives the call.
    unsafe {
        libc::syscall(
            libc::SYS_futex,
            word.as_ptr(),
            libc::FUTEX_WAKE | libc::FUTEX_PRIVATE_FLAG,
            1,
        )
    };
}

pub fn thread_id() -> ThreadId {
    // SAFETY: it takes nothing and cannot fail.
    unsafe { libc::gettid() }
}

/// Without this, an ordinary thread's timers may fire 50 µs late.
pub fn drop_timer_slack() {
    // SAFETY: this option takes a number.
    unsafe { libc::prctl(libc::PR_SET_TIMERSLACK, 1 as libc::c_ulong) };
}

fn no_attributes() -> libc::sched_attr {
    // SAFETY: the struct is all integers.
    let zeroed: libc::sched_attr = unsafe { std::mem::zeroed() };
    libc::sched_attr { size: size_of::<libc::sched_attr>() as u32, ..zeroed }
}

pub fn set_policy(thread: ThreadId, policy: Policy) -> io::Result<()> {
    let mut attributes = no_attributes();
    attributes.sched_flags = libc::SCHED_FLAG_RESET_ON_FORK as u64;
    (attributes.sched_policy, attributes.sched_priority) = match policy {
        Policy::Deadline { runtime, period } => {
            attributes.sched_runtime = runtime as u64;
            (attributes.sched_deadline, attributes.sched_period) = (period as u64, period as u64);
            (SCHED_DEADLINE, 0)
        }
        Policy::Fifo { priority } => (libc::SCHED_FIFO as u32, priority),
        Policy::RoundRobin { priority } => (libc::SCHED_RR as u32, priority),
        Policy::Normal => (libc::SCHED_OTHER as u32, 0),
    };
    // SAFETY: the pointer is to a live struct that states its own size.
    checked(unsafe { libc::syscall(libc::SYS_sched_setattr, thread, &raw const attributes, 0) })
}

pub fn policy(thread: ThreadId) -> io::Result<Policy> {
    let mut attributes = no_attributes();
    // SAFETY: the pointer is to a live struct of the stated size.
    checked(unsafe {
        libc::syscall(libc::SYS_sched_getattr, thread, &raw mut attributes, attributes.size, 0)
    })?;
    let priority = attributes.sched_priority;
    Ok(match attributes.sched_policy {
        SCHED_DEADLINE => Policy::Deadline {
            runtime: attributes.sched_runtime as Nanos,
            period: attributes.sched_period as Nanos,
        },
        other if other == libc::SCHED_FIFO as u32 => Policy::Fifo { priority },
        other if other == libc::SCHED_RR as u32 => Policy::RoundRobin { priority },
        _ => Policy::Normal,
    })
}

/// Keeps a thread on one processor, or else on those of the process's first thread.
pub fn pin(thread: ThreadId, cpu: Option<u32>) -> io::Result<()> {
    const SIZE: usize = size_of::<libc::cpu_set_t>();
    // SAFETY: all zeroes are the empty set.
    let mut set: libc::cpu_set_t = unsafe { std::mem::zeroed() };
    match cpu {
        // SAFETY: the number is within the set.
        Some(cpu) if (cpu as usize) < 8 * SIZE => unsafe { libc::CPU_SET(cpu as usize, &mut set) },
        Some(_) => return Err(io::ErrorKind::InvalidInput.into()),
        None => {
            // SAFETY: the pointer is to a live set of the stated size.
            checked(unsafe { libc::sched_getaffinity(libc::getpid(), SIZE, &raw mut set) }.into())?
        }
    }
    // SAFETY: as above.
    checked(unsafe { libc::sched_setaffinity(thread, SIZE, &raw const set) }.into())
}

fn soft_limit(resource: u32) -> u64 {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: the pointer is to a live rlimit.
    unsafe { libc::getrlimit(resource as _, &raw mut limit) };
    limit.rlim_cur
}

/// The highest `SCHED_FIFO` priority that needs no privilege.
pub fn unprivileged_priority() -> u32 {
    soft_limit(libc::RLIMIT_RTPRIO as _).min(99) as u32
}

/// Keeps every page that the process has touched, or will touch, in memory.
pub fn lock_memory() -> io::Result<()> {
    const CAP_IPC_LOCK: u32 = 14;
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let effective = status
        .lines()
        .find_map(|line| u64::from_str_radix(line.strip_prefix("CapEff:")?.trim(), 16).ok());
    let is_privileged = effective.is_some_and(|bits| bits >> CAP_IPC_LOCK & 1 == 1);
    // Under a limit, locking future pages would make later allocations fail.
    if !is_privileged && soft_limit(libc::RLIMIT_MEMLOCK as _) != libc::RLIM_INFINITY {
        return Err(io::Error::other("it needs CAP_IPC_LOCK or an unlimited RLIMIT_MEMLOCK"));
    }
    let flags = libc::MCL_CURRENT | libc::MCL_FUTURE | libc::MCL_ONFAULT;
    // SAFETY: it takes only flags.
    checked(unsafe { libc::mlockall(flags) }.into())?;
    IS_MEMORY_LOCKED.store(true, Ordering::Relaxed);
    Ok(())
}

/// Has the allocator join small chunks as they are freed. It otherwise hands them out again in
/// scattered order, and each swap of a large project is slower than the one before.
pub fn join_free_memory() {
    // SAFETY: it takes only numbers.
    #[cfg(target_env = "gnu")]
    unsafe {
        libc::mallopt(libc::M_MXFAST, 0)
    };
}

/// Gives the allocator's free pages back to the system. That does not take locked ones, so the
/// lock is lifted meanwhile; pages that are in use stay where they are.
pub fn return_free_memory() {
    let was_locked = IS_MEMORY_LOCKED.load(Ordering::Relaxed);
    if was_locked {
        // SAFETY: it takes nothing.
        unsafe { libc::munlockall() };
    }
    // SAFETY: it takes only a size.
    #[cfg(target_env = "gnu")]
    unsafe {
        libc::malloc_trim(0)
    };
    if was_locked && let Err(why) = lock_memory() {
        log::warn!("memory is no longer locked, so paging may delay a cycle: {why}");
    }
}

/// From now on, a fatal signal appends a byte to the file before it ends the process.
pub fn mark_crashes(file: &File, mark: u8) -> io::Result<()> {
    /// A process may host this many devices' stores; each entry is a descriptor and its mark.
    static FILES: [AtomicI64; 64] = [const { AtomicI64::new(-1) }; 64];
    extern "C" fn handle(signal: libc::c_int) {
        for entry in FILES.iter().map(|own| own.load(Ordering::Relaxed)).filter(|own| *own >= 0) {
            // SAFETY: these calls are safe in a handler, and the descriptors are never closed.
            unsafe { libc::write((entry >> 8) as libc::c_int, [entry as u8].as_ptr().cast(), 1) };
        }
        // SAFETY: as above. The handler has been reset, so this ends the process once it returns.
        unsafe { libc::raise(signal) };
    }
    let entry = i64::from(file.try_clone()?.into_raw_fd()) << 8 | i64::from(mark);
    FILES
        .iter()
        .find(|own| own.compare_exchange(-1, entry, Ordering::Relaxed, Ordering::Relaxed).is_ok());
    // SAFETY: all zeroes are an action with no flags and an empty mask.
    let mut action: libc::sigaction = unsafe { std::mem::zeroed() };
    action.sa_sigaction = handle as extern "C" fn(libc::c_int) as usize;
    action.sa_flags = libc::SA_RESETHAND | libc::SA_ONSTACK;
    let signals = [libc::SIGSEGV, libc::SIGBUS, libc::SIGILL, libc::SIGFPE, libc::SIGABRT];
    signals.into_iter().try_for_each(|signal| {
        // SAFETY: the action is complete, and its handler makes only calls that are safe there.
        checked(unsafe { libc::sigaction(signal, &raw const action, std::ptr::null_mut()) }.into())
    })
}
