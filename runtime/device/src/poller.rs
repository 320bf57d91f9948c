//! Lets a container's thread sleep on its sockets, its doorbell and its next timer at once.
//!
//! Everything is edge-triggered, so the wake-up itself needs no read.

#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI64};

use bumpless_model::Nanos;

use crate::os;

/// A socket with a higher number cannot be watched.
const DESCRIPTORS: usize = 4096;
const NO_ALARM: Nanos = 0;
const BELL: u64 = u64::MAX;
const TIMER: u64 = u64::MAX - 1;

pub(crate) struct Poller {
    epoll: OwnedFd,
    bell: OwnedFd,
    timer: OwnedFd,
    /// The time at which the timer is yet to fire.
    alarm: AtomicI64,
    /// By descriptor: whether data has come.
    arrivals: Box<[AtomicBool]>,
}

/// # Safety
/// The result is that of a call that opens a descriptor.
unsafe fn opened(result: RawFd) -> Option<OwnedFd> {
    // SAFETY: nothing else owns it.
    (result >= 0).then(|| unsafe { OwnedFd::from_raw_fd(result) })
}

impl Poller {
    pub fn new() -> Option<Self> {
        // SAFETY: these calls take only numbers, and open descriptors.
        let (epoll, bell, timer) = unsafe {
            (
                opened(libc::epoll_create1(libc::EPOLL_CLOEXEC))?,
                opened(libc::eventfd(0, libc::EFD_CLOEXEC | libc::EFD_NONBLOCK))?,
                opened(libc::timerfd_create(libc::CLOCK_MONOTONIC, libc::TFD_CLOEXEC))?,
            )
        };
        let arrivals = (0..DESCRIPTORS).map(|_| std::hint::black_box(false).into()).collect();
        let own = Self { epoll, bell, timer, alarm: NO_ALARM.into(), arrivals };
        (own.add(own.bell.as_fd(), BELL) && own.add(own.timer.as_fd(), TIMER)).then_some(own)
    }

    fn add(&self, descriptor: BorrowedFd<'_>, name: u64) -> bool {
        let mut event =
            libc::epoll_event { events: (libc::EPOLLIN | libc::EPOLLET) as u32, u64: name };
        let (epoll, descriptor) = (self.epoll.as_raw_fd(), descriptor.as_raw_fd());
        // SAFETY: the pointer is to a live struct.
        let result =
            unsafe { libc::epoll_ctl(epoll, libc::EPOLL_CTL_ADD, descriptor, &raw mut event) };
        result == 0 || io::Error::last_os_error().kind() == io::ErrorKind::AlreadyExists
    }

    /// Until it is closed.
    pub fn watch(&self, socket: BorrowedFd<'_>) -> bool {
        let number = socket.as_raw_fd() as usize;
        number < DESCRIPTORS && self.add(socket, number as u64)
    }

    pub fn take_arrival(&self, socket: RawFd) -> bool {
        let arrival = self.arrivals.get(socket as usize);
        arrival.is_some_and(|own| own.load(Relaxed) && own.swap(false, Relaxed))
    }

    pub fn ring(&self) {
        // SAFETY: it takes only numbers.
        unsafe { libc::eventfd_write(self.bell.as_raw_fd(), 1) };
    }

    /// Sleeps at most until a time of `CLOCK_MONOTONIC`. Returns whether data has come.
    pub fn wait(&self, until: Option<Nanos>) -> bool {
        let alarm = until.map_or(NO_ALARM, |time| time.max(1));
        if self.alarm.swap(alarm, Relaxed) != alarm {
            let times =
                libc::itimerspec { it_interval: os::timespec(0), it_value: os::timespec(alarm) };
            let (timer, flags) = (self.timer.as_raw_fd(), libc::TFD_TIMER_ABSTIME);
            // SAFETY: the pointer is to a live struct.
            unsafe { libc::timerfd_settime(timer, flags, &raw const times, std::ptr::null_mut()) };
        }
        self.collect(-1)
    }

    /// Returns at once whether data has come.
    pub fn look(&self) -> bool {
        self.collect(0)
    }

    fn collect(&self, timeout: libc::c_int) -> bool {
        let mut events = [libc::epoll_event { events: 0, u64: 0 }; 16];
        let (epoll, room) = (self.epoll.as_raw_fd(), events.len() as libc::c_int);
        // SAFETY: the pointer is to as many events as stated.
        let count = unsafe { libc::epoll_wait(epoll, events.as_mut_ptr(), room, timeout) };
        let mut has_data = false;
        for name in events[..count.max(0) as usize].iter().map(|event| event.u64) {
            match name {
                BELL => {}
                TIMER => self.alarm.store(NO_ALARM, Relaxed),
                socket => {
                    self.arrivals[socket as usize].store(true, Relaxed);
                    has_data = true;
                }
            }
        }
        has_data
    }
}
