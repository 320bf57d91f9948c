//! The Modbus driver and layer, against a server that fails in the ways that devices do.

use std::time::{Duration, Instant};

use bumpless_field::Mode;
use bumpless_model::{DataType, Elementary};

use crate::plant::{Mischief, POISON, Plant};
use crate::rig::{Rig, WORD, bundled, driver, eventually};

#[test]
fn all_four_tables_are_exchanged() {
    let plant = Plant::new();
    plant.state.lock().cells[8..12].copy_from_slice(&[1, 1, 300, 400]);
    let inputs = [("C", "c8", None), ("D", "d9", None), ("I", "i10", None), ("H", "h11", None)];
    let outputs = [("c0", 1), ("c2", 0), ("c3", 1), ("h4", 40), ("h6", 60), ("h7", 70)];
    let outputs = outputs.map(|(address, safe)| (address, address, Some(safe)));
    let rig = Rig::new(&[plant.driver(&[], &[&inputs[..], &outputs].concat())]);
    for (point, data_type, value) in
        [("C", DataType::BOOL, 1), ("D", DataType::BOOL, 1), ("I", WORD, 300), ("H", WORD, 400)]
    {
        rig.bound("input", point, data_type).expect("IND OK", "IN", value);
    }
    let state = plant.state.lock();
    assert_eq!(state.cells[..8], [1, 0, 0, 1, 40, 0, 60, 70]);
    assert_eq!(
        state.requests[..8].iter().map(|own| own.1).collect::<Vec<_>>(),
        [5, 15, 6, 16, 1, 2, 4, 3]
    );
}

/// M1
#[test]
fn late_and_short_replies_are_never_data() {
    for mischief in [Mischief::Late, Mischief::Short] {
        let plant = Plant::new();
        plant.state.lock().cells[0] = 1;
        let rig = Rig::new(&[
            plant.driver(&[("poll", "T#50ms")], &[("A", "h0", None), ("B", "h1", None)])
        ]);
        let mut input = rig.bound("input", "A", WORD);
        input.expect("IND OK", "IN", 1);
        let mut state = plant.state.lock();
        (state.cells[0], state.mischief) = (2, vec![mischief]);
        drop(state);
        eventually(|| {
            input.request().poll();
            assert_ne!(input.get("IN"), u64::from(POISON));
            input.get("IN") == 2
        });
        // A client that stayed one reply behind would not follow at once, and never in step.
        for value in 3..6 {
            plant.state.lock().cells[0] = value;
            plant.await_requests(2);
            input.request().expect("CNF OK", "IN", value.into());
        }
        assert_eq!(plant.state.lock().accepted, 2);
    }
}

/// M2
#[test]
fn a_lost_link_flags_the_inputs_and_holds_or_clears_them() {
    for (choice, shown) in [("hold", 5), ("zero", 0)] {
        let plant = Plant::new();
        plant.state.lock().cells[1] = 5;
        let rig = Rig::new(&[
            plant.driver(&[("on_loss", choice)], &[("In", "i1", None), ("Out", "h0", Some(0))])
        ]);
        let (mut input, mut output) =
            (rig.bound("input", "In", WORD), rig.bound("output", "Out", WORD));
        input.expect("IND OK", "IN", 5);
        plant.state.lock().is_silent = true;
        input.expect("IND BAD_QUALITY", "IN", shown);
        input.request().expect("CNF BAD_QUALITY", "QO", 0);
        output.set("OUT", 9).request().expect("CNF BAD_QUALITY", "QO", 0);
        eventually(|| rig.field.status()[0].detail.contains("no reply within 300ms"));
        plant.state.lock().is_silent = false;
        input.expect("IND OK", "IN", 5);
        plant.await_cell(0, 9);
        eventually(|| rig.field.status()[0].healthy);
    }
}

/// M3
#[test]
fn a_hundred_breaks_leave_one_poller_at_its_rate() {
    let plant = Plant::new();
    plant.state.lock().mischief = vec![Mischief::HangUp; 100];
    let rig = Rig::new(&[plant.driver(&[], &[("A", "h0", None), ("B", "h2", None)])]);
    eventually(|| rig.field.status()[0].healthy);
    let began = Instant::now();
    plant.await_requests(100);
    let state = plant.state.lock();
    let requests = state.requests.iter().filter(|(when, _)| *when > began).count();
    let polls = began.elapsed().as_millis() as usize / 5 + 3;
    assert!(requests <= 2 * polls, "{requests} requests in {polls} polls");
    assert_eq!((state.accepted, state.connected), (101, 1));
    drop(state);
    rig.field.shutdown();
    eventually(|| plant.state.lock().connected == 0);
}

#[test]
fn an_exception_spoils_only_its_own_points() {
    let plant = Plant::new();
    plant.state.lock().cells[0] = 4;
    let rig = Rig::new(&[plant.driver(&[], &[("Absent", "i99", None), ("Present", "h0", None)])]);
    rig.bound("input", "Present", WORD).expect("IND OK", "IN", 4);
    rig.bound("input", "Absent", WORD).expect("IND BAD_QUALITY", "QO", 0);
    eventually(|| rig.field.status()[0].detail.contains("i99 was refused with exception 2"));
    assert_eq!(plant.state.lock().accepted, 1);
}

#[test]
fn shutdown_makes_outputs_safe_though_another_device_is_dead() {
    let (plant, dead) = (Plant::new(), Plant::new());
    dead.state.lock().is_silent = true;
    let mut first = dead.driver(&[("timeout", "T#1h")], &[("Other", "h0", Some(0))]);
    first.name.text = "Dead".into();
    let rig = Rig::new(&[first, plant.driver(&[("poll", "T#1h")], &[("Pump", "h0", Some(7))])]);
    let mut output = rig.bound("output", "Pump", WORD);
    output.set("OUT", 100).request();
    plant.await_cell(0, 100);
    // The connection turns out to be broken only when the safe value is written.
    plant.state.lock().mischief = vec![Mischief::HangUp];
    let began = Instant::now();
    rig.field.shutdown();
    assert!(began.elapsed() < Duration::from_secs(20));
    assert_eq!(plant.state.lock().cells[0], 7);
    let status = rig.field.status();
    assert!(status[0].detail.starts_with("the safe values were not written"), "{status:?}");
    assert_eq!(status[1].detail, "closed");
}

#[test]
fn all_mistakes_in_a_configuration_are_reported() {
    let settings = [("adress", "plc"), ("unit", "256"), ("poll", "10"), ("on_loss", "guess")];
    let points = [("A", "40001", None), ("a", "i0", Some(0))];
    let drivers = [driver("modbus-tcp", &settings, &points), driver("profibus", &[], &[])];
    let errors = Rig::with(bundled(), &drivers, Mode::Simulated).err().unwrap();
    let shown: Vec<_> =
        errors.iter().map(|error| format!("{} {}", error.code, error.message)).collect();
    let expected = [
        "E0613 there are two drivers named Plant",
        "E0613 there are two points named a",
        "E0611 driver Plant: \"guess\" is no valid on_loss",
        "E0611 driver Plant: there is no setting \"adress\"",
        "E0611 driver Plant: \"256\" is no valid unit",
        "E0611 driver Plant: \"10\" is no valid poll",
        "E0611 driver Plant: the address is missing",
        "E0612 point A: \"40001\" is no Modbus address",
        "E0612 point a: i0 cannot be written",
        "E0610 no plugin offers the driver \"profibus\"",
    ];
    assert_eq!(shown, expected);
    assert!(errors.iter().all(|error| error.help.is_some()));
}

#[test]
fn a_polling_client_reports_an_outage_once_and_recovers() {
    let (rig, plant) = (Rig::new(&[]), Plant::new());
    plant.state.lock().cells[2..4].copy_from_slice(&[0x1234, 0x5678]);
    let id = format!("modbus[{}:1:5:i2..3:h0:300]", plant.address);
    let mut client = rig.open("client", &id, &[WORD], &[Elementary::Dword.into()]);
    client.expect("CNF OK", "RD_1", 0x1234_5678);
    plant.state.lock().is_silent = true;
    eventually(|| client.next() == "CNF RECV_FAILED");
    assert_eq!(client.set("SD_1", 5).request().next(), "CNF SEND_FAILED");
    plant.state.lock().is_silent = false;
    client.expect("CNF OK", "QO", 1);
    assert_eq!(plant.state.lock().cells[0], 0, "a failed write is not repeated");
}

#[test]
fn clients_share_a_connection_and_finish_their_writes_before_they_close() {
    let (rig, plant) = (Rig::new(&[]), Plant::new());
    let id = |lists| format!("modbus[{}::0:{lists}]", plant.address);
    let mut reader = rig.open("client", &id("h0:"), &[], &[WORD]);
    let mut writer = rig.open("client", &id(":h0"), &[WORD], &[]);
    writer.set("SD_1", 8).request().init(false);
    plant.await_cell(0, 8);
    reader.request().expect("CNF OK", "RD_1", 8);
    let state = plant.state.lock();
    assert_eq!((state.accepted, state.requests.len()), (1, 2));
}
