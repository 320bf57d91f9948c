//! The Modbus servers, against clients that misbehave.

use std::io::{Read, Write};
use std::net::TcpStream;

use bumpless_model::project::DriverSpec;
use serialport::{SerialPort, TTYPort};

use crate::rig::{PATIENCE, Rig, WORD, driver, eventually};
use crate::serial::with_checksum;

const POINTS: [(&str, &str, Option<u64>); 2] = [("Shown", "h0", Some(7)), ("Set", "h1", None)];

fn server(settings: &[(&str, &str)], points: &[(&str, &str, Option<u64>)]) -> DriverSpec {
    driver("modbus-tcp-server", &[&[("address", "127.0.0.1:0")], settings].concat(), points)
}

fn connect(rig: &Rig) -> TcpStream {
    eventually(|| rig.field.status()[0].healthy);
    let stream =
        TcpStream::connect(rig.field.status()[0].detail.trim_start_matches("listening on "))
            .unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream
}

#[track_caller]
fn ask(mut stream: &TcpStream, pdu: &[u8]) -> Vec<u8> {
    stream.write_all(&[&[0xBE, 0xEF, 0, 0, 0, pdu.len() as u8 + 1, 1], pdu].concat()).unwrap();
    let mut header = [0; 7];
    stream.read_exact(&mut header).unwrap();
    assert_eq!(header[..5], [0xBE, 0xEF, 0, 0, 0]);
    let mut reply = vec![0; usize::from(header[5]) - 1];
    stream.read_exact(&mut reply).unwrap();
    reply
}

fn is_closed(mut stream: &TcpStream) -> bool {
    stream.read(&mut [0]).map_or_else(
        |error| error.kind() == std::io::ErrorKind::ConnectionReset,
        |count| count == 0,
    )
}

/// M7. Drivers with one address share its port, so these take turns in one test.
#[test]
fn the_tcp_server_outlasts_bad_clients_and_swaps() {
    let rig = Rig::new(&[server(&[("timeout", "T#200ms")], &POINTS)]);
    let (mut stalled, good) = (connect(&rig), connect(&rig));
    stalled.write_all(&[0, 1, 0, 0, 0, 6, 1, 3]).unwrap();
    assert_eq!(ask(&good, &[3, 0, 0, 0, 2]), [3, 4, 0, 7, 0, 0]);
    assert_eq!(ask(&good, &[0x41, 1, 2]), [0xC1, 1]);
    assert!(is_closed(&stalled));
    let mut garbled = connect(&rig);
    garbled.write_all(b"GET / HTTP/1.1\r\n").unwrap();
    assert!(is_closed(&garbled));

    let mut input = rig.bound("input", "Set", WORD);
    assert_eq!(input.request().next(), "CNF BAD_QUALITY");
    assert_eq!(ask(&good, &[6, 0, 1, 0, 42]), [6, 0, 1, 0, 42]);
    input.expect("IND OK", "IN", 42);

    let more = [&POINTS[..], &[("New", "h2", Some(9))]].concat();
    rig.swap(&[server(&[("clients", "1")], &more)]).unwrap();
    assert_eq!(ask(&good, &[3, 0, 0, 0, 3]), [3, 6, 0, 7, 0, 42, 0, 9]);
    assert_eq!(input.poll(), None);
    assert!(is_closed(&connect(&rig)));
    rig.swap(&[server(&[("allow", "127.0.0.2, ::1")], &more)]).unwrap();
    assert!(is_closed(&connect(&rig)));
    rig.field.shutdown();
    assert!(is_closed(&good));
}

#[test]
fn the_rtu_server_answers_its_own_unit_alone_among_noise() {
    let (mut wire, other) = TTYPort::pair().unwrap();
    wire.set_timeout(PATIENCE).unwrap();
    let path = other.name().unwrap();
    let rig = Rig::new(&[driver(
        "modbus-rtu-server",
        &[("port", &path), ("parity", "none"), ("unit", "5")],
        &POINTS,
    )]);
    eventually(|| rig.field.status()[0].healthy);
    let mut input = rig.bound("input", "Set", WORD);
    wire.write_all(&with_checksum(&[0, 6, 0, 1, 0, 42])).unwrap();
    input.expect("IND OK", "IN", 42);
    let foreign = [with_checksum(&[6, 6, 0, 1, 0, 1]), vec![0xFF, 5, 6, 0, 1, 0, 2, 0, 0]].concat();
    for (request, reply) in [
        ([foreign, with_checksum(&[5, 3, 0, 0, 0, 2])].concat(), &[5, 3, 4, 0, 7, 0, 42][..]),
        (with_checksum(&[5, 0x41, 1]), &[5, 0xC1, 1]),
    ] {
        wire.write_all(&request).unwrap();
        let mut answer = vec![0; reply.len() + 2];
        wire.read_exact(&mut answer).unwrap();
        assert_eq!(answer, with_checksum(reply));
    }
}
