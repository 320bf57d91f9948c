//! Binding to points, and safe values as the device sees them.

use std::time::{Duration, Instant};

use bumpless_model::DataType;
use bumpless_model::command::RunState;

use crate::plant::Plant;
use crate::rig::{Instance, Rig, WORD};

const SAFE: u16 = 7;

/// A pump that a block drives at 100.
fn driven(poll: &str) -> (Rig, Plant, Instance) {
    let plant = Plant::new();
    let points = [("Pump", "h0", Some(SAFE.into())), ("Level", "i1", None), ("Switch", "d2", None)];
    let rig = Rig::new(&[plant.driver(&[("poll", poll)], &points)]);
    plant.await_cell(0, SAFE);
    let mut block = rig.bound("output", "pump", WORD);
    block.set("OUT", 100).request().next();
    plant.await_cell(0, 100);
    (rig, plant, block)
}

fn pump(rig: &Rig, path: &str) -> Instance {
    rig.io("output", path, "Pump", Some(WORD)).unwrap()
}

#[test]
fn an_output_is_safe_at_once_whenever_its_block_lets_go() {
    let endings: [fn(&mut Instance); 5] = [
        |block| _ = block.enter(RunState::Stopped),
        |block| _ = block.enter(RunState::Killed),
        |block| _ = block.init(false),
        |block| _ = block.set_text("PARAMS", "Elsewhere").init(true),
        Instance::remove,
    ];
    for ending in endings {
        for has_bystander in [false, true] {
            let (rig, plant, mut block) = driven("T#1h");
            let _never_started = has_bystander.then(|| pump(&rig, "Spare"));
            ending(&mut block);
            plant.await_cell(0, SAFE);
        }
    }
}

#[test]
fn a_block_that_starts_again_drives_only_from_its_next_request() {
    let (_rig, plant, mut block) = driven("T#5ms");
    block.enter(RunState::Stopped).enter(RunState::Running);
    plant.await_cell(0, SAFE);
    block.set("QI", 0).request().expect("CNF OK", "QO", 0);
    plant.await_requests(10);
    assert_eq!(plant.state.lock().cells[0], SAFE);
    assert_eq!(block.set("QI", 1).request().next(), "CNF OK");
    plant.await_cell(0, 100);
}

#[test]
fn a_swap_hands_an_output_over_without_a_flicker() {
    let swaps: [fn(&mut Instance, Instance); 3] = [
        |new, old| new.enter(RunState::Running).replace(old),
        |new, mut old| {
            new.enter(RunState::Running);
            old.remove();
        },
        // The heir's container commits a moment later.
        |new, mut old| {
            old.remove();
            new.enter(RunState::Running);
        },
    ];
    for swap in swaps {
        // A busy machine may stretch the moment beyond the handover. That is not the case to test.
        let attempt = || {
            let (rig, plant, old) = driven("T#5ms");
            let (mut new, began) = (pump(&rig, "New"), Instant::now());
            swap(&mut new, old);
            (began.elapsed() < Duration::from_millis(20)).then_some((plant, rig, new))
        };
        let (plant, _rig, mut new) = (0..20).find_map(|_| attempt()).unwrap();
        plant.await_requests(30);
        assert_eq!(new.set("OUT", 200).request().next(), "CNF OK");
        plant.await_cell(0, 200);
        new.enter(RunState::Stopped);
        plant.await_cell(0, SAFE);
        assert_eq!(plant.state.lock().history, [SAFE, 100, 200, SAFE]);
    }
}

#[test]
fn a_block_without_init_keeps_no_output_from_becoming_safe() {
    let (rig, plant, mut block) = driven("T#5ms");
    let mut bystander = pump(&rig, "New").started();
    assert_eq!(bystander.request().next(), "CNF Waiting for handle..");
    block.enter(RunState::Stopped);
    plant.await_cell(0, SAFE);
    assert_eq!(bystander.request().next(), "CNF Waiting for handle..");
}

#[test]
fn an_heir_that_is_disabled_lets_go() {
    let (rig, plant, mut old) = driven("T#1h");
    let mut heir = pump(&rig, "New").started();
    old.remove();
    heir.set("QI", 0).request();
    plant.await_cell(0, SAFE);
}

#[test]
fn a_block_binds_by_its_name_when_params_is_empty() {
    let (rig, plant, _pump) = driven("T#5ms");
    let input = |path| rig.io("input", path, "", Some(WORD)).unwrap().started();
    input("Other").init(true).expect("INITO Waiting for handle..", "QO", 0);
    let mut level = input("App.LEVEL").initialised();
    for value in [3, 0] {
        plant.state.lock().cells[1] = value;
        level.expect("IND OK", "IN", value.into());
    }
    plant.await_requests(10);
    assert_eq!(level.poll(), None);
}

#[test]
fn an_event_input_indicates_rising_edges() {
    let (rig, plant, _pump) = driven("T#5ms");
    let mut edges = rig.io("input", "Edges", "Switch", None).unwrap().started().initialised();
    for (level, event) in [(0, None), (1, Some("IND OK")), (0, None), (1, Some("IND OK"))] {
        plant.state.lock().cells[2] = level;
        plant.await_requests(7);
        assert_eq!(edges.poll().as_deref(), event);
    }
}

#[test]
fn a_parameter_that_names_no_fitting_point_is_an_error() {
    let (rig, _plant, _pump) = driven("T#1h");
    for (service, point, data_type, reason) in [
        ("output", "Pmup", WORD, "there is no point \"Pmup\""),
        ("output", "Level", WORD, "point Level is a WORD input"),
        ("input", "Level", DataType::BOOL, "point Level is a WORD input"),
    ] {
        let error = rig.io(service, "B", point, Some(data_type)).err().unwrap();
        assert_eq!((&*error.code, error.message), ("E0620", format!("block B: {reason}")));
    }
}
