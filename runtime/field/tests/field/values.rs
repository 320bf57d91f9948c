//! Scaling, quality, age, groups and simulated points.

use std::ffi::CStr;
use std::time::Duration;

use bumpless_field::Mode;
use bumpless_model::project::{DriverSpec, OnLoss, Scale};
use bumpless_model::{DataType, Elementary};
use bumpless_plugin::Worker;
use bumpless_plugin::driver::{Driver, DriverConfig, DriverHost, Problem};

use crate::plant::Plant;
use crate::rig::{Rig, WORD, bundled, driver, eventually, literal};

const REAL: DataType = DataType::Elementary(Elementary::Real);

fn real(value: f32) -> u64 {
    value.to_bits().into()
}

fn retype(
    spec: &mut DriverSpec,
    data_type: Elementary,
    raw: Option<Elementary>,
    scale: Option<Scale>,
) {
    for point in &mut spec.points {
        (point.data_type, point.options.raw, point.options.scale) = (data_type, raw, scale);
    }
}

#[test]
fn scaled_outputs_stay_within_their_range_and_a_nan_is_safe() {
    let plant = Plant::new();
    let mut spec = plant.driver(&[], &[("Valve", "h0", Some(real(25.0))), ("Back", "i0", None)]);
    retype(
        &mut spec,
        Elementary::Real,
        Some(Elementary::Int),
        Some(Scale { raw: [4000.0, 20_000.0], value: [0.0, 100.0] }),
    );
    let rig = Rig::new(&[spec.clone()]);
    let (mut valve, mut back) =
        (rig.bound("output", "Valve", REAL), rig.bound("input", "Back", REAL));
    back.expect("IND OK", "IN", real(25.0));
    for (value, event, raw, shown) in [
        (50.0, "CNF OK", 12_000, 50.0),
        (250.0, "CNF OK", 20_000, 100.0),
        (f32::NAN, "CNF BAD_QUALITY", 8000, 25.0),
    ] {
        assert_eq!(valve.set("OUT", real(value)).request().next(), event);
        plant.await_cell(0, raw);
        back.expect("IND OK", "IN", real(shown));
    }
    assert_eq!(valve.block.notices, 1);
    spec.points[0].options.scale = Some(Scale { raw: [0.0, 10.0], value: [30.0, 40.0] });
    assert!(rig.swap(&[spec]).unwrap_err()[0].message.contains("cannot be given the safe value"));
}

/// M6
#[test]
fn each_point_has_its_own_word_order() {
    let plant = Plant::new();
    let orders = [
        ("A", "h0", [0x0102, 0x0304]),
        ("B", "h2:CDAB", [0x0304, 0x0102]),
        ("C", "h4:BADC", [0x0201, 0x0403]),
        ("D", "h6:DCBA", [0x0403, 0x0201]),
    ];
    let outputs = orders.map(|(name, address, _)| (name, address, Some(0x0102_0304)));
    let inputs = orders.map(|(_, address, _)| (address, address, None));
    let mut spec = plant.driver(&[], &[outputs, inputs].concat());
    retype(&mut spec, Elementary::Dword, None, None);
    let rig = Rig::new(&[spec]);
    for (address, ..) in inputs {
        rig.bound("input", address, Elementary::Dword.into()).expect("IND OK", "IN", 0x0102_0304);
    }
    assert_eq!(plant.state.lock().cells[..8], orders.map(|own| own.2).concat());
}

#[test]
fn a_point_may_have_its_own_substitute_and_grow_too_old() {
    let plant = Plant::new();
    plant.state.lock().cells[..2].copy_from_slice(&[5, 6]);
    let settings = [("poll", "T#1h"), ("on_loss", "zero")];
    let mut spec = plant
        .driver(&settings, &[("Other", "i0", None), ("Held", "i1", None), ("Ageless", "i2", None)]);
    let rig = Rig::new(&[spec.clone()]);
    let [mut other, mut held] = ["Other", "Held"].map(|name| rig.bound("input", name, WORD));
    other.expect("IND OK", "IN", 5);
    held.expect("IND OK", "IN", 6);
    for (point, on_loss) in
        spec.points.iter_mut().zip([OnLoss::Substitute(literal(99)), OnLoss::Hold])
    {
        (point.options.on_loss, point.options.max_age) = (Some(on_loss), Some(50_000_000));
    }
    rig.swap(&[spec]).unwrap();
    other.expect("IND BAD_QUALITY", "IN", 99);
    held.expect("IND BAD_QUALITY", "IN", 6);
    let pins = vec![("IN".into(), WORD), ("AGE".into(), Elementary::Time.into())];
    let mut aged =
        rig.create("input", "Aged", ("PARAMS", "Ageless"), pins).unwrap().started().initialised();
    assert_eq!(aged.request().next(), "CNF OK");
    assert!(aged.get("AGE") >= 50_000_000);
}

/// Gives all its points the number of the round, as fast as it can. With a setting it soon falls silent.
struct Counter(usize, bool, Option<Worker>);

impl Driver for Counter {
    const NAME: &'static CStr = c"counter";

    fn new(config: &DriverConfig) -> Result<Self, Vec<Problem>> {
        Ok(Self(config.points.len(), !config.settings.is_empty(), None))
    }

    fn patience(&self) -> Option<Duration> {
        self.1.then_some(Duration::from_millis(50))
    }

    fn start(&mut self, host: DriverHost) -> Result<(), String> {
        let (count, pause_time) = (self.0, Duration::from_secs(if self.1 { 3600 } else { 0 }));
        self.2 = Some(Worker::spawn("counter", move |pause| {
            for round in 1.. {
                (0..count).for_each(|point| host.set_input(point, round));
                host.report(true, "");
                if !pause.sleep(pause_time) {
                    return;
                }
            }
        })?);
        Ok(())
    }

    fn stop(&mut self, _: Duration) -> Result<(), String> {
        self.2 = None;
        Ok(())
    }
}

fn counting(settings: &[(&str, &str)]) -> Rig {
    let mut plugins = bundled();
    plugins.add_bundled(bumpless_plugin::plugin!(drivers: [Counter])).unwrap();
    let points = ["A", "B", "C", "D"].map(|name| (name, "x", None));
    Rig::with(plugins, &[driver("counter", settings, &points)], Mode::Real).unwrap()
}

#[test]
fn a_group_never_mixes_two_rounds() {
    let rig = counting(&[]);
    let pins = || {
        vec![
            ("IN_1".into(), WORD),
            ("IN_2".into(), Elementary::Dword.into()),
            ("IN_3".into(), WORD),
        ]
    };
    let mut group =
        rig.create("input", "Group", ("PARAMS", "d, B,A"), pins()).unwrap().started().initialised();
    let (mut rounds, mut last) = (0, 0);
    eventually(|| {
        for _ in 0..100 {
            group.request().poll();
            assert_eq!([group.get("IN_2"), group.get("IN_3")], [group.get("IN_1"); 2]);
            rounds += u32::from(std::mem::replace(&mut last, group.get("IN_1")) != last);
        }
        rounds > 300
    });
    let error = rig.create("input", "Group", ("PARAMS", "A, B"), pins()).err().unwrap();
    assert_eq!(error.message, "block Group: PARAMS names 2 points, and the block takes 3");
}

#[test]
fn the_points_of_a_silent_driver_go_bad() {
    let rig = counting(&[("silent", "")]);
    let mut input = rig.bound("input", "A", WORD);
    eventually(|| input.poll().as_deref() == Some("IND BAD_QUALITY"));
    assert_eq!(rig.field.status()[0].detail, "it has reported nothing for 50ms");
}

#[test]
fn blocks_play_the_plant_to_simulated_points() {
    for mode in [Mode::Real, Mode::Simulated] {
        let plant = Plant::new();
        plant.state.lock().cells[..2].copy_from_slice(&[50, 51]);
        let mut spec = plant
            .driver(&[], &[("Pump", "h0", Some(7)), ("Level", "i1", None), ("Real", "i2", None)]);
        spec.points[..2].iter_mut().for_each(|point| point.options.simulated = true);
        let rig = Rig::with(bundled(), &[spec], mode).unwrap();
        let (mut level, mut pump) =
            (rig.bound("input", "Level", WORD), rig.bound("output", "Pump", WORD));
        let (mut sensor, mut motor) =
            (rig.bound("output", "sim:Level", WORD), rig.bound("input", "sim:Pump", WORD));
        motor.expect("IND OK", "IN", 7);
        pump.set("OUT", 9).request();
        motor.expect("IND OK", "IN", 9);
        sensor.set("OUT", 4).request();
        level.expect("IND OK", "IN", 4);
        sensor.remove();
        level.expect("IND BAD_QUALITY", "IN", 4);
        if mode == Mode::Real {
            plant.await_requests(3);
        }
        assert!(plant.state.lock().requests.iter().all(|(_, function)| *function == 4));
    }
}

#[test]
fn a_container_that_is_held_has_safe_outputs_until_it_is_released() {
    let plant = Plant::new();
    let rig = Rig::new(&[plant.driver(&[("poll", "T#1h")], &[("Pump", "h0", Some(7))])]);
    plant.await_cell(0, 7);
    let mut pump = rig.bound("output", "Pump", WORD);
    rig.field.hold_safe("Another", true);
    pump.set("OUT", 100).request();
    for (is_held, value) in [(false, 100), (true, 7), (false, 100)] {
        rig.field.hold_safe("R", is_held);
        plant.await_cell(0, value);
    }
}
