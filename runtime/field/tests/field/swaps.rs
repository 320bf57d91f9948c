//! Drivers and points that change while they run.

use crate::plant::Plant;
use crate::rig::{Instance, Rig, WORD, eventually};

const POINTS: [(&str, &str, Option<u64>); 2] = [("Pump", "h0", Some(7)), ("Level", "i5", None)];

/// The pump is at 100, and the level at 3.
fn running() -> (Plant, Rig, Instance, Instance) {
    let plant = Plant::new();
    plant.state.lock().cells[5] = 3;
    let rig = Rig::new(&[plant.driver(&[], &POINTS)]);
    let (mut pump, mut level) =
        (rig.bound("output", "Pump", WORD), rig.bound("input", "Level", WORD));
    level.expect("IND OK", "IN", 3);
    pump.set("OUT", 100).request().next();
    plant.await_cell(0, 100);
    (plant, rig, pump, level)
}

#[test]
fn the_connection_and_the_values_outlast_new_points_and_settings() {
    let (plant, rig, mut pump, mut level) = running();
    let more = [&POINTS[..], &[("Fan", "h1", Some(4))]].concat();
    for spec in [
        plant.driver(&[], &POINTS),
        plant.driver(&[], &more),
        plant.driver(&[("poll", "T#2ms")], &more),
    ] {
        rig.swap(&[spec]).unwrap();
        plant.await_requests(6);
        assert_eq!(level.poll(), None);
    }
    pump.set("OUT", 101).request();
    plant.await_cell(0, 101);
    plant.state.lock().cells[5] = 8;
    level.expect("IND OK", "IN", 8);
    let state = plant.state.lock();
    assert_eq!((state.accepted, &state.history[..], state.cells[1]), (1, &[7, 100, 101][..], 4));
}

#[test]
fn an_output_that_moves_leaves_its_old_place_safe() {
    let (plant, rig, _pump, mut level) = running();
    rig.swap(&[plant.driver(&[], &[("Pump", "h2", Some(7)), POINTS[1]])]).unwrap();
    plant.await_cell(2, 100);
    assert_eq!(plant.state.lock().cells[0], 7);

    let other = Plant::new();
    other.state.lock().cells[5] = 9;
    rig.swap(&[other.driver(&[], &POINTS)]).unwrap();
    other.await_cell(0, 100);
    assert_eq!(plant.state.lock().cells[2], 7);
    eventually(|| level.poll().as_deref() == Some("IND OK") && level.get("IN") == 9);
    eventually(|| plant.state.lock().connected == 0);

    rig.swap(&[]).unwrap();
    assert_eq!(other.state.lock().cells[0], 7);
    assert_eq!(level.request().next(), "CNF Waiting for handle..");
}

#[test]
fn a_block_whose_parameter_is_swapped_drives_only_its_new_point() {
    let (plant, rig, mut pump, _level) = running();
    rig.swap(&[plant.driver(&[], &[POINTS[0], ("Spare", "h1", Some(0))])]).unwrap();
    assert_eq!(pump.set_text("PARAMS", "Spare").set("OUT", 55).request().next(), "CNF OK");
    plant.await_cell(1, 55);
    plant.await_cell(0, 7);
    assert_eq!(plant.state.lock().history, [7, 100, 7]);
}
