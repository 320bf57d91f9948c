//! `loc[]`, and simulation.

use bumpless_field::Mode;
use bumpless_model::DataType;
use bumpless_model::command::RunState;

use crate::rig::{Rig, WORD, bundled, driver};

fn simulated() -> Rig {
    Rig::with(bundled(), &[], Mode::Simulated).unwrap()
}

fn both() -> [Rig; 2] {
    [Rig::new(&[]), simulated()]
}

#[test]
fn every_subscriber_hears_every_publisher_in_order() {
    for rig in both() {
        let mut early = rig.open("subscribe", "loc[a]", &[], &[WORD]);
        let mut publishers = [(); 2].map(|()| rig.open("publish", "loc[a]", &[WORD], &[]));
        let mut late = rig.open("subscribe", "loc[a]", &[], &[WORD]);
        let mut other = rig.open("subscribe", "loc[b]", &[], &[WORD]);
        for value in 0..100 {
            assert_eq!(
                publishers[value as usize % 3 / 2].set("SD_1", value).request().next(),
                "CNF OK"
            );
        }
        for value in 0..100 {
            early.expect("IND OK", "RD_1", value);
            late.expect("IND OK", "RD_1", value);
        }
        assert_eq!((early.poll(), other.poll()), (None, None));
    }
}

#[test]
fn a_subscriber_hears_what_is_sent_right_after_its_init() {
    let rig = Rig::new(&[]);
    let mut publisher = rig.open("publish", "loc[a]", &[WORD], &[]);
    let mut subscriber = rig.comm("subscribe", "S", "loc[a]", &[], &[WORD]);
    for value in 0..300 {
        subscriber.init(true);
        assert_eq!(publisher.set("SD_1", value).request().next(), "CNF OK");
        assert_eq!(subscriber.next(), "INITO OK");
        subscriber.expect("IND OK", "RD_1", value);
        assert_eq!(subscriber.init(false).next(), "INITO TERMINATED");
    }
}

#[test]
fn types_must_agree_but_string_capacities_need_not() {
    for rig in both() {
        let mut publisher = rig.open("publish", "loc[a]", &[DataType::STRING], &[]);
        for types in [vec![], vec![DataType::WSTRING], vec![DataType::STRING, WORD]] {
            rig.comm("subscribe", "S", "loc[a]", &[], &types).init(true).expect(
                "INITO INVALID_ID",
                "QO",
                0,
            );
        }
        let mut short =
            rig.open("subscribe", "loc[a]", &[], &[DataType::String { wide: false, capacity: 2 }]);
        publisher.set_text("SD_1", "Füll").request();
        assert_eq!(
            (short.next(), short.text("RD_1"), short.block.notices),
            ("IND OK".into(), "F".into(), 1)
        );
    }
}

#[test]
fn a_full_inbox_counts_what_it_loses() {
    let rig = simulated();
    let mut subscriber = rig.open("subscribe", "loc[a]", &[], &[WORD]);
    let mut publisher = rig.open("publish", "loc[a]", &[WORD], &[]);
    (publisher.may_allocate, subscriber.may_allocate) = (false, false);
    (0..1000).for_each(|value| {
        assert_eq!(publisher.set("SD_1", value).request().poll().unwrap(), "CNF OK")
    });
    (0..256).for_each(|value| subscriber.expect("IND OK", "RD_1", value));
    assert_eq!((subscriber.poll(), subscriber.block.notices), (None, 1000 - 256));
}

#[test]
fn a_block_that_starts_again_hears_nothing_stale() {
    for rig in both() {
        let mut subscriber = rig.open("subscribe", "loc[a]", &[], &[WORD]);
        let mut publisher = rig.open("publish", "loc[a]", &[WORD], &[]);
        for (value, state) in [(1, RunState::Stopped), (2, RunState::Running)] {
            publisher.set("SD_1", value).request().next();
            subscriber.enter(state);
        }
        publisher.set("SD_1", 3).request().next();
        subscriber.expect("IND OK", "RD_1", 3);
    }
}

#[test]
fn a_swap_can_change_the_types_of_a_whole_channel() {
    for rig in both() {
        let publisher = rig.open("publish", "loc[a]", &[WORD], &[]);
        let subscriber = rig.open("subscribe", "loc[a]", &[], &[WORD]);
        let mut new_publisher = rig.comm("publish", "publish", "", &[DataType::BOOL], &[]);
        let mut new_subscriber = rig.comm("subscribe", "subscribe", "", &[], &[DataType::BOOL]);
        new_publisher.replace(publisher);
        new_subscriber.replace(subscriber);
        assert_eq!(new_publisher.set("SD_1", 1).request().next(), "CNF OK");
        new_subscriber.expect("IND OK", "RD_1", 1);
    }
}

#[test]
fn a_simulation_answers_at_once_and_opens_nothing() {
    let peer = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    peer.set_nonblocking(true).unwrap();
    let address = peer.local_addr().unwrap().to_string();
    let plant = driver(
        "modbus-tcp",
        &[("address", &address)],
        &[("Level", "i0", None), ("Pump", "h0", Some(0))],
    );
    let rig = Rig::with(bundled(), &[plant], Mode::Simulated).unwrap();
    for (service, reply) in
        [("publish", Some("CNF OK")), ("client", Some("CNF OK")), ("server", None)]
    {
        let mut block = rig.comm(service, "B", &address, &[WORD], &[]);
        assert_eq!(block.init(true).poll().unwrap(), "INITO OK");
        assert_eq!(block.request().poll().as_deref(), reply);
    }
    assert_eq!(
        rig.comm("publish", "B", "fbdk[", &[], &[]).init(true).poll().unwrap(),
        "INITO INVALID_ID"
    );
    assert_eq!(rig.bound("input", "Level", WORD).request().poll().unwrap(), "CNF OK");
    assert_eq!(rig.bound("output", "Pump", WORD).request().poll().unwrap(), "CNF OK");
    assert!(rig.field.status()[0].healthy);
    rig.field.shutdown();
    assert!(peer.accept().is_err());
}
