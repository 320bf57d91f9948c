//! A driver's thread is stopped by a signal, wherever it happens to be and whatever it holds.

#![allow(unsafe_code)]

use std::ffi::{CStr, c_int};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

use bumpless_field::{Mode, Plugins};
use bumpless_model::Elementary;
use bumpless_plugin::Worker;
use bumpless_plugin::driver::{Driver, DriverConfig, DriverHost, Problem};

use crate::rig::{PATIENCE, Rig, driver, eventually};

const POINTS: usize = 64;
const SUSPENSIONS: usize = 100;

static THREAD: AtomicU64 = AtomicU64::new(0);
/// The latest round whose report has begun, and the latest whose report has returned.
static BEGUN: AtomicU64 = AtomicU64::new(0);
static ENDED: AtomicU64 = AtomicU64::new(0);
static IS_SUSPENDED: AtomicBool = AtomicBool::new(false);
static MAY_RESUME: AtomicBool = AtomicBool::new(false);

/// It gives up in the end, so that a block which waits for this thread fails the test.
extern "C" fn suspend(_: c_int) {
    let began = Instant::now();
    IS_SUSPENDED.store(true, SeqCst);
    while !MAY_RESUME.swap(false, SeqCst) && began.elapsed() < PATIENCE {
        std::thread::sleep(Duration::from_micros(100));
    }
    IS_SUSPENDED.store(false, SeqCst);
}

/// Gives all its points the number of the round, as fast as it can.
struct Racer(Option<Worker>);

impl Driver for Racer {
    const NAME: &'static CStr = c"racer";

    fn new(_: &DriverConfig) -> Result<Self, Vec<Problem>> {
        Ok(Self(None))
    }

    fn patience(&self) -> Option<Duration> {
        None
    }

    fn start(&mut self, host: DriverHost) -> Result<(), String> {
        self.0 = Some(Worker::spawn("racer", move |pause| {
            // SAFETY: it takes nothing and cannot fail.
            THREAD.store(unsafe { libc::pthread_self() }, SeqCst);
            for round in (1..).take_while(|_| pause.sleep(Duration::ZERO)) {
                (0..POINTS).for_each(|point| host.set_input(point, round));
                BEGUN.store(round, SeqCst);
                host.report(true, "");
                ENDED.store(round, SeqCst);
            }
        })?);
        Ok(())
    }

    fn stop(&mut self, _: Duration) -> Result<(), String> {
        self.0 = None;
        Ok(())
    }
}

/// T3
#[test]
fn a_block_goes_on_with_the_previous_round_while_a_driver_is_suspended_in_its_report() {
    let mut plugins = Plugins::new();
    plugins.add_bundled(bumpless_plugin::plugin!(drivers: [Racer])).unwrap();
    let names: Vec<_> = (1..=POINTS).map(|number| format!("IN_{number}")).collect();
    let points: Vec<_> = names.iter().map(|name| (name.as_str(), "x", None)).collect();
    let mut spec = driver("racer", &[], &points);
    spec.points.iter_mut().for_each(|point| point.data_type = Elementary::Lword);
    let rig = Rig::with(plugins, &[spec], Mode::Real).unwrap();
    let pins = names.iter().map(|name| (name.clone(), Elementary::Lword.into())).collect();
    let group = rig.create("input", "Group", ("PARAMS", &names.join(",")), pins);
    let mut group = group.unwrap().started().initialised();
    // SAFETY: the handler only reads the clock, sleeps and uses atomics.
    unsafe { libc::signal(libc::SIGUSR1, suspend as *const () as usize) };

    let (mut half_way, mut ended) = (0, 0);
    eventually(|| {
        eventually(|| ENDED.load(SeqCst) > ended);
        // SAFETY: the thread lives as long as the rig.
        unsafe { libc::pthread_kill(THREAD.load(SeqCst), libc::SIGUSR1) };
        eventually(|| IS_SUSPENDED.load(SeqCst));
        let (event, begun) = (group.request().poll(), BEGUN.load(SeqCst));
        let (has_waited, shown) = (!IS_SUSPENDED.load(SeqCst), group.get("IN_1"));
        ended = ENDED.load(SeqCst);
        MAY_RESUME.store(true, SeqCst);
        assert_eq!((event.as_deref(), has_waited), (Some("CNF OK"), false));
        assert!(names.iter().all(|name| group.get(name) == shown), "two rounds are mixed");
        assert!((ended..=begun).contains(&shown), "round {shown} is not the latest whole one");
        half_way += usize::from(shown < begun);
        half_way == SUSPENSIONS
    });
}
