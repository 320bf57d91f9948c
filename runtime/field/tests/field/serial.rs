//! Modbus RTU, against units that fail in the ways that devices do, on a pseudo-terminal.

use std::io::{Read, Write};
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use bumpless_model::project::DriverSpec;
use parking_lot::Mutex;
use serialport::{SerialPort, TTYPort};

use crate::rig::{Rig, WORD, driver, eventually};

#[derive(Default)]
struct State {
    /// The unit of each request.
    requests: Vec<u8>,
    silent: Option<u8>,
    /// The reply to the next read of this address comes only when another request has.
    late: Option<u8>,
    offset: u16,
}

/// Every unit's register holds 100 times the unit, plus its address and the offset.
struct Bus {
    path: String,
    state: Arc<Mutex<State>>,
    _held_open: TTYPort,
}

pub fn with_checksum(frame: &[u8]) -> Vec<u8> {
    let step = |sum: u16, _| if sum & 1 == 1 { sum >> 1 ^ 0xA001 } else { sum >> 1 };
    let sum = frame.iter().fold(0xFFFF, |sum, byte| (0..8).fold(sum ^ u16::from(*byte), step));
    [frame, &sum.to_le_bytes()].concat()
}

impl Bus {
    fn new() -> Self {
        let (mut wire, other) = TTYPort::pair().unwrap();
        let state = Arc::<Mutex<State>>::default();
        let shared = state.clone();
        wire.set_timeout(Duration::from_secs(60)).unwrap();
        thread::spawn(move || {
            let (mut request, mut withheld) = ([0; 8], None::<Vec<u8>>);
            while wire.read_exact(&mut request).is_ok() {
                let (unit, address, mut state) = (request[0], request[3], shared.lock());
                state.requests.push(unit);
                let [high, low] =
                    (100 * u16::from(unit) + u16::from(address) + state.offset).to_be_bytes();
                let reply = with_checksum(&[unit, 3, 2, high, low]);
                if state.late.take_if(|own| *own == address).is_some() {
                    withheld = Some(reply);
                } else if state.silent != Some(unit) {
                    drop(state);
                    if let Some(late) = withheld.take() {
                        _ = wire.write_all(&late);
                        thread::sleep(Duration::from_millis(20));
                    }
                    _ = wire.write_all(&reply);
                }
            }
        });
        Self { path: other.name().unwrap(), state, _held_open: other }
    }

    fn driver(&self, unit: &str, points: &[(&str, &str, Option<u64>)]) -> DriverSpec {
        let settings = [
            ("port", &*self.path),
            ("parity", "none"),
            ("baud", "115200"),
            ("unit", unit),
            ("poll", "T#5ms"),
            ("timeout", "T#300ms"),
        ];
        let mut spec = driver("modbus-rtu", &settings, points);
        spec.name.text += unit;
        spec
    }

    fn count(&self, unit: u8) -> usize {
        self.state.lock().requests.iter().filter(|own| **own == unit).count()
    }
}

/// M4
#[test]
fn a_silent_unit_is_backed_off_and_its_neighbour_goes_on() {
    let bus = Bus::new();
    let rig =
        Rig::new(&[bus.driver("1", &[("A", "h0", None)]), bus.driver("2", &[("B", "h0", None)])]);
    let [mut first, mut second] = ["A", "B"].map(|name| rig.bound("input", name, WORD));
    eventually(|| second.poll().is_some() && second.get("IN") == 200);
    let is_port = |entry: &std::fs::DirEntry| {
        entry.path().read_link().is_ok_and(|own| own.as_os_str() == &*bus.path)
    };
    let opened = std::fs::read_dir("/proc/self/fd").unwrap().flatten().filter(is_port).count();
    assert_eq!(opened, 2, "the test's own, and one for both drivers");

    bus.state.lock().silent = Some(2);
    eventually(|| second.poll().as_deref() == Some("IND BAD_QUALITY"));
    let before = [bus.count(1), bus.count(2)];
    eventually(|| bus.count(1) > before[0] + 100);
    assert!(bus.count(2) < before[1] + 20, "it was asked in every poll");
    bus.state.lock().offset = 1;
    eventually(|| first.poll().is_some() && first.get("IN") == 101);
    bus.state.lock().silent = None;
    eventually(|| second.poll().as_deref() == Some("IND OK") && second.get("IN") == 201);
}

/// M5. The reply is as late as it can be: just before that to the next request.
#[test]
fn a_late_reply_never_lands_in_other_points() {
    let bus = Bus::new();
    let rig = Rig::new(&[bus.driver("1", &[("A", "h0", None), ("B", "h10", None)])]);
    let mut inputs =
        [("A", 100), ("B", 110)].map(|(name, value)| (rig.bound("input", name, WORD), value));
    eventually(|| rig.field.status()[0].healthy);
    bus.state.lock().late = Some(10);
    let mut watch = |is_healthy: bool| {
        eventually(|| {
            for (input, value) in &mut inputs {
                input.request().poll();
                assert_eq!(input.get("IN"), *value);
            }
            let status = rig.field.status().remove(0);
            status.failed_rounds > 0 && (status.healthy || !is_healthy)
        });
    };
    watch(false);
    let requests = bus.count(1);
    while bus.count(1) < requests + 20 {
        watch(true);
    }
}
